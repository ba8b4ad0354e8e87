"""The gate's parameters."""

from collections.abc import Mapping
from dataclasses import MISSING, dataclass, fields
from difflib import get_close_matches
from os import fsencode
from typing import Any

from v2vd_gate import UnusableError

_MAX_SOCKET_PATH = 107
_RANGES = {
    "length_m": (0.01, 40),
    "accel_mps2": (0.01, 20),
    "brake_mps2": (0.01, 20),
    "base_timeout_s": (0.01, 5),
    "centre_x_m": (-20, 20),
    "centre_y_m": (-20, 20),
    "min_sigma_m": (0, 50),
    "carry_m": (0.01, 100),
    "drift": (0, 1),
    "pose_timeout_s": (0.01, 6),
    "command_timeout_s": (0.01, 5),
    "rate_hz": (10, 500),
    "laps": (1, 10_000),
}
_CHOICES = {"pose_source": ("odometry", "pose", "pose_and_odometry"), "end": ("park", "leave")}
_KINDS: dict[object, str] = {float: "a number", int: "a whole number", str: "text", bool: "true or false"}


@dataclass(frozen=True)
class Settings:
    # Safety rests on the robot's own figures, so they have no defaults.
    socket: str
    length_m: float
    accel_mps2: float
    brake_mps2: float
    base_timeout_s: float
    map_frame: str = "map"
    base_frame: str = "base_link"
    centre_x_m: float = 0.0
    centre_y_m: float = 0.0
    pose_source: str = "odometry"
    min_sigma_m: float = 0.0
    carry_m: float = 0.5
    drift: float = 0.05
    stamped_in: bool = True
    stamped_out: bool = True
    pass_hard_braking: bool = False
    pose_timeout_s: float = 0.3
    command_timeout_s: float = 0.25
    rate_hz: float = 50.0
    route: str = ""
    laps: int = 1
    end: str = "park"

    @property
    def centre(self) -> complex:
        """Where the body's centre is, in the base frame."""
        return complex(self.centre_x_m, self.centre_y_m)


def _checked(name: str, kind: object, value: Any) -> Any:
    if type(value) is int and (kind is float or name == "route"):  # YAML reads 1, and a place "1", as such
        value = float(value) if kind is float else str(value)
    if type(value) is not kind:
        raise UnusableError(f"{name}: must be {_KINDS[kind]}, not {value!r}")
    if name in _RANGES and not _RANGES[name][0] <= value <= _RANGES[name][1]:
        raise UnusableError(f"{name}: must be from {_RANGES[name][0]} to {_RANGES[name][1]}, not {value}")
    if name in _CHOICES and value not in _CHOICES[name]:
        raise UnusableError(f"{name}: must be one of {', '.join(_CHOICES[name])}, not {value!r}")
    if value == "" and name != "route":
        raise UnusableError(f"{name}: must not be empty")
    return value


def read_settings(given: Mapping[str, Any]) -> Settings:
    """A file may give its parameters to every node, so an unknown name counts only if it looks misspelt."""
    kinds = {field.name: field.type for field in fields(Settings)}
    for name in sorted(given.keys() - kinds.keys()):
        if meant := get_close_matches(name, kinds, 1, 0.85):
            raise UnusableError(f"{name}: unknown parameter; did you mean {meant[0]}?")
    if missing := [
        each.name for each in fields(Settings) if each.default is MISSING and each.name not in given
    ]:
        raise UnusableError(f"{', '.join(missing)}: required; see config/gate.yaml")
    settings = Settings(**{name: _checked(name, kinds[name], given[name]) for name in kinds if name in given})
    if len(fsencode(settings.socket)) > _MAX_SOCKET_PATH:
        raise UnusableError(f"socket: a socket's path has at most {_MAX_SOCKET_PATH} bytes")
    if settings.rate_hz * settings.base_timeout_s < 2:
        raise UnusableError("rate_hz: must give the base at least two commands in base_timeout_s")
    return settings
