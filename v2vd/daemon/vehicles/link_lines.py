"""The lines of the vehicle link (docs/vehicle-link.md)."""

import json
from collections.abc import Callable
from typing import ClassVar, Literal, Self, TypeVar

from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from v2vd.config.site import Laps
from v2vd.core.car import Command, Measurement
from v2vd.core.messages import MAX_ID
from v2vd.core.settings import Rules
from v2vd.core.site.geometry import ARMS, Arm, Turn, entry_arm, route_of, turn_of
from v2vd.core.site.map import SiteMap
from v2vd.core.site.routes import MAX_WAY_M, NoWayError, way_past
from v2vd.core.site.way import Way
from v2vd.daemon.vehicles.report_checks import BadReportError as BadReportError
from v2vd.daemon.vehicles.report_checks import check_report as check_report

VERSION = 1
MAX_LINE = 4096
_FAR_M = 100_000


class Line(BaseModel):
    model_config = ConfigDict(strict=True, extra="forbid", allow_inf_nan=False)

    version: Literal[1]


class _Signal(Line):
    turn: Turn | None


class _Clear(Line):
    clear: int = Field(ge=0, le=MAX_ID)


class _Report(Line):
    _NEEDS: ClassVar[set[str]] = {"arm", "turn"}

    time_s: float = Field(ge=0)
    trip: int = Field(ge=0, lt=2**32)
    arm: Arm = "north"
    turn: Turn | None = None
    front_m: float | None = Field(default=None, ge=-_FAR_M, le=_FAR_M)
    sigma_m: float = Field(default=0.0, ge=0, le=1000)
    speed_mps: float = Field(default=0.0, ge=-100, le=100)
    accel_mps2: float = Field(default=0.0, ge=-100, le=100)
    authority_m: float = Field(default=0.0, ge=-_FAR_M, le=_FAR_M)
    left: bool = False
    ended: int = Field(default=0, ge=0, lt=2**32)

    @model_validator(mode="after")
    def _complete(self) -> Self:
        needed = self._NEEDS | {"front_m", "sigma_m", "speed_mps", "authority_m"}
        if self.trip and (missing := needed - self.model_fields_set):
            raise ValueError(f"a vehicle on the road must give {', '.join(sorted(missing))}")
        if self.left and not self.trip:
            raise ValueError("a vehicle that has left must name its trip")
        if self.trip and self.ended == self.trip:
            raise ValueError("ended names an earlier trip, and not the one that the vehicle is on")
        return self


class _SiteReport(_Report):
    _NEEDS: ClassVar[set[str]] = {"route"}

    route: tuple[str, ...] = Field(default=(), min_length=1)
    laps: Laps = 1
    end: Literal["leave", "park"] = "leave"
    joining: bool = False
    front_m: float | None = Field(default=None, ge=-MAX_WAY_M, le=2 * MAX_WAY_M)
    authority_m: float = Field(default=0.0, ge=-MAX_WAY_M, le=2 * MAX_WAY_M)

    @model_validator(mode="after")
    def _has_no_arm(self) -> Self:
        if self.model_fields_set & _Report._NEEDS:
            raise ValueError("this daemon is on a site, where a vehicle gives its route, and no arm or turn")
        return self


L = TypeVar("L", bound=Line)


def parse_line(model: type[L], line: bytes, most: int = MAX_LINE) -> L:
    if len(line) > most:
        raise BadReportError(f"the line is longer than {most} bytes")
    try:
        return model.model_validate_json(line)
    except ValidationError as error:
        first = error.errors(include_url=False)[0]
        key = "".join(f"{part!r:.40}: " for part in first["loc"])
        raise BadReportError(key + first["msg"].removeprefix("Value error, ")) from None


def parse_turn(line: bytes) -> Turn | None:
    """Read all that a vehicle has to say when its position comes from gpsd."""
    return parse_line(_Signal, line).turn


def parse_clear(line: bytes) -> int:
    return parse_line(_Clear, line).clear


def parse_report(line: bytes) -> Measurement:
    return parse_report_and_end(line)[0]


def parse_report_and_end(
    line: bytes, site_map: SiteMap | None = None, find_way: Callable[..., Way] = way_past
) -> tuple[Measurement, int]:
    """Return a report, and the trip that it says has ended, or 0."""
    r = parse_line(_SiteReport if site_map else _Report, line)
    motion = r.time_s, r.front_m, r.sigma_m, r.speed_mps, r.accel_mps2
    report = Measurement(r.trip, route_of(r.arm, r.turn), *motion, r.authority_m, r.left)
    if isinstance(r, _SiteReport) and r.trip:
        try:
            way = find_way(site_map, r.route, r.laps, r.end == "park")
        except NoWayError as error:
            raise BadReportError(f"route: {error}") from None
        report = report._replace(route=way.checksum, way=way, joining=r.joining)
    return report, r.ended


def report_line(measurement: Measurement, ended: int = 0) -> bytes:
    """Write a report, as a vehicle would."""
    fields = measurement._asdict()
    route = fields.pop("route")
    for name in Measurement._fields[Measurement._fields.index("age_s") :]:  # the daemon adds these
        del fields[name]
    where: dict[str, object] = {}
    if way := measurement.way:
        where = {"route": way.places, "laps": way.laps, "end": "park" if way.parks else "leave"}
        where["joining"] = measurement.joining
    elif measurement.trip:
        where = {"arm": ARMS[entry_arm(route)], "turn": turn_of(route)}
    line = {"version": VERSION, **where, **fields} | ({"ended": ended} if ended else {})
    return json.dumps(line).encode() + b"\n"


def checked_in(command: Command, rules: Rules) -> dict[str, object]:
    """Return the key that an answer has only where there are voters."""
    return {"checked_in": command.checked_in} if rules.voters else {}


def answer_line(slot: int, expires_s: float, command: Command, **more: object) -> bytes:
    answer = {
        "version": VERSION,
        "slot": slot,
        "expires_s": expires_s,
        "trip": command.trip,
        "authority_m": command.authority_m,
        "accel_mps2": None if command.authority_m is None else command.accel_mps2,
        "phase": command.phase,
        "control": command.control,
        "reason": str(command.blocker) if command.blocker else None,
    }
    return json.dumps(answer | more).encode() + b"\n"


def advice_line(
    slot: int,
    expires_s: float,
    command: Command,
    measurement: Measurement | None,
    refused: str | None,
    **more: object,
) -> bytes:
    """Answer a vehicle that does not know where it is on its route, and so has to be told that too."""
    state: dict[str, object] = dict.fromkeys(("arm", "turn", "front_m", "sigma_m", "speed_mps"))
    if measurement and measurement.front_m is not None:
        state = {"arm": ARMS[entry_arm(measurement.route)], "turn": turn_of(measurement.route)}
        state |= {key: getattr(measurement, key) for key in ("front_m", "sigma_m", "speed_mps")}
    return answer_line(slot, expires_s, command, **state, refused=refused, **more)
