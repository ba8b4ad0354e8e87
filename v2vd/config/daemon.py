"""A daemon's configuration: a TOML file, overridden by V2VD_ variables."""

import difflib
import ipaddress
import os
import tomllib
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, field_validator, model_validator

from v2vd.config.addresses import NTP_PORT, is_shared, split_numeric, split_server
from v2vd.config.common import (
    MAX_CARS,
    AnyCase,
    BodyKeys,
    CarId,
    Common,
    Routed,
    Start,
    fitted,
    fold_case,
    refuse_repeats,
)
from v2vd.config.keys import Security
from v2vd.config.site import Places, with_map_found
from v2vd.core.settings import Body, Rules
from v2vd.core.site.geometry import Turn
from v2vd.core.site.routes import NoWayError, check_places, way_past
from v2vd.errors import UsageError
from v2vd.reading import BadKeyError, Key, SystemName, Table, keys_of, read_toml, validate

_PREFIX = "V2VD_"
# Taken as they are, even if they look like numbers.
_TEXT_KEYS = {"key", "state_dir", "interface", "group", "socket", "ntp", "address", "gpsd", "device", "map"}
GPSD_PORT = 2947


class Network(Table):
    interface: SystemName
    group: str = "239.255.27.35"
    port: int = Field(default=27350, ge=1, le=65535)
    peers: list[str] = Field(default=[], max_length=MAX_CARS)

    @field_validator("peers")
    @classmethod
    def _unicast(cls, texts: list[str]) -> list[str]:
        peers: list[str] = []
        for index, text in enumerate(texts):
            try:
                address = ipaddress.ip_address(text.strip())
            except ValueError:
                cause = f"{text!r:.60} is no IP address; give one such as 10.27.35.2, with no port"
                raise BadKeyError(cause, index) from None
            if is_shared(address) or address.is_unspecified:
                raise BadKeyError(f"{address} is not the address of one machine", index)
            if "%" in text:
                raise BadKeyError("leave out the % and what follows: `interface` says that", index)
            if str(address) in peers:
                raise BadKeyError(f"{address} is repeated", index)
            peers.append(str(address))
        return peers

    @model_validator(mode="after")
    def _one_family(self) -> Self:
        for index, peer in enumerate(self.peers):
            if (":" in peer) != (":" in self.group):
                raise BadKeyError(
                    f"must be IPv{6 if ':' in self.group else 4}, as `group` is", "peers", index
                )
        return self

    @field_validator("group")
    @classmethod
    def _multicast(cls, text: str) -> str:
        try:
            address = ipaddress.ip_address(text.strip())
        except ValueError:
            address = None
        if not address or not address.is_multicast or "%" in text:
            raise ValueError(f"{text!r:.60} is no multicast group, such as 239.255.27.35 or ff12::2735")
        if address.version == 6 and address.packed[1] & 0xF != 2:
            raise ValueError(f"{text!r:.60} is not link-local, as ff12::2735 is")
        return str(address)


class Clock(Table):
    offset_ms: float = Field(default=0.0, ge=-1e11, le=1e11)
    ntp: str | None = None

    @field_validator("ntp")
    @classmethod
    def _server(cls, text: str | None) -> str | None:
        # Empty is none, so that a variable can switch it off.
        if text := text and text.strip():
            split_server(text, NTP_PORT)
        return text or None


class Metrics(Table):
    port: int = Field(ge=1, le=65535)
    address: str = "127.0.0.1"

    @field_validator("address")
    @classmethod
    def _numeric(cls, text: str) -> str:
        try:
            return str(ipaddress.ip_address(text.strip()))
        except ValueError:
            raise ValueError(f"{text!r:.60} is no IP address, such as 127.0.0.1 or 0.0.0.0") from None


class BsmKeys(Table):
    send_to: str | None = None
    listen_on: str | None = None
    hold_for_unreadable: bool = True

    @field_validator("send_to", "listen_on")
    @classmethod
    def _address(cls, text: str | None) -> str | None:
        # Empty is none, so that a variable can switch it off.
        if text := text and text.strip():
            address, _ = split_numeric(text)
            if is_shared(address):
                raise ValueError(f"{address} is not the address of one machine")
        return text or None

    @model_validator(mode="after")
    def _somewhere(self) -> Self:
        if self.send_to and split_numeric(self.send_to)[0].is_unspecified:
            raise BadKeyError("give the on-board unit's own address", "send_to")
        return self


class Simulated(Start):
    source: Literal["simulated"]
    seed: int | None = None


class SimulatedOnSite(Routed):
    source: Literal["simulated"]
    seed: int | None = None


class NoVehicle(Table):
    """A station: it votes and repeats, and has no body on the lanes."""

    source: Literal["none"]

    @property
    def body(self) -> Body:
        return Body(0.01, 0.01)

    def check(self, rules: Rules, *key: int | str) -> None:
        """Any place will do for it."""


class _OnLink(BodyKeys):
    socket: SystemName | None = None


class Linked(_OnLink):
    source: Literal["socket"]


class Posed(_OnLink):
    source: Literal["pose"]
    min_sigma_m: float | None = Field(default=None, ge=0.001, le=50)

    @property
    def least_sigma_m(self) -> float:
        return self.min_sigma_m or self.length_m / 50

    def check(self, rules: Rules, *key: int | str) -> None:
        if rules.map is None:
            raise BadKeyError('"pose" needs a map: give [site] in place of [intersection]', *key, "source")
        super().check(rules, *key)


class Gpsd(_OnLink):
    source: Literal["gpsd"]
    gpsd: str = f"127.0.0.1:{GPSD_PORT}"
    device: str | None = Field(default=None, min_length=1)
    turn: Annotated[Turn | None, AnyCase] = None
    antenna_m: float | None = Field(default=None, ge=0)
    min_sigma_m: float = Field(default=0.2, ge=0.001, le=50)
    error_sigmas: float = Field(default=1.0, ge=0.5, le=3)
    rtk_sigma_m: float | None = Field(default=None, ge=0.001, le=50)
    allow_2d: bool = False

    @property
    def address(self) -> tuple[str, int]:
        return split_server(self.gpsd, GPSD_PORT)

    @field_validator("gpsd")
    @classmethod
    def _server(cls, text: str) -> str:
        split_server(text.strip(), GPSD_PORT)
        return text.strip()

    def check(self, rules: Rules, *key: int | str) -> None:
        super().check(rules, *key)
        if rules.site is None and rules.map is None:
            raise BadKeyError(
                'is missing: source = "gpsd" needs latitude_deg, longitude_deg and bearing_deg',
                "intersection",
                "latitude_deg",
            )
        if (self.antenna_m or 0) > self.length_m:
            raise BadKeyError(f"must be at most length_m, {self.length_m:g} m", *key, "antenna_m")


class GpsdOnSite(Gpsd):
    route: Places | None = None
    laps: int = Field(default=1, ge=1, le=10_000)
    end: Annotated[Literal["leave", "park"], AnyCase] = "park"

    def check(self, rules: Rules, *key: int | str) -> None:
        assert rules.map
        super().check(rules, *key)
        if self.turn:
            raise BadKeyError("is for an [intersection]; on a site, give a route", *key, "turn")
        if self.route is None:
            for name in sorted({"laps", "end"} & self.model_fields_set):
                raise BadKeyError("goes with a route", *key, name)
            return
        try:
            check_places(rules.map, tuple(self.route), self.laps)
            if len(self.route) > 1:  # the way to its first place depends on where the vehicle stands
                way_past(rules.map, tuple(self.route))
        except NoWayError as error:
            raise BadKeyError(str(error), *key, "route") from None


def _with_source(table: object) -> object:
    return (
        {**table, "source": fold_case(table.get("source", "simulated"))} if isinstance(table, dict) else table
    )


class Config(Common):
    id: CarId
    roster: list[CarId] | None = Field(default=None, min_length=1, max_length=MAX_CARS)
    protocol: Annotated[Literal["cumulative", "paper"], AnyCase] = "cumulative"
    state_dir: SystemName = "state"
    network: Network
    clock: Clock = Field(default_factory=Clock)
    security: Security = Field(default_factory=Security)
    metrics: Metrics | None = None
    bsm: BsmKeys | None = None
    vehicle: Annotated[
        Simulated | Linked | Posed | Gpsd | NoVehicle,
        Field(discriminator="source"),
        BeforeValidator(_with_source),
    ]

    @cached_property
    def rules(self) -> Rules:
        return self.rules_for(self.roster)

    @model_validator(mode="before")
    @classmethod
    def _witness_needs_no_vehicle(cls, data: Any) -> Any:
        witnesses = data.get("witnesses") if isinstance(data, dict) else None
        is_witness = isinstance(witnesses, list) and data.get("id") in witnesses
        return {"vehicle": {"source": "none"}} | data if is_witness else data

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.roster is not None:
            if self.id not in self.roster and self.vehicle.source != "none":
                raise BadKeyError(f"must include this car's own id, {self.id}", "roster")
            refuse_repeats(self.roster, "roster")
        self.check_voters(self.roster)
        if self.protocol == "paper" and len(self.roster or ()) != 2:
            raise BadKeyError("the paper's protocol needs a roster of exactly two cars", "roster")
        if self.protocol == "paper" and self.vehicle.source == "none":
            raise BadKeyError(
                "the paper's protocol is for two cars alone, and has no stations", "vehicle", "source"
            )
        if self.bsm and self.site:
            raise BadKeyError("is for an [intersection], and not for a site", "bsm")
        if self.bsm and self.rules.site is None:
            raise BadKeyError("needs latitude_deg, longitude_deg and bearing_deg in [intersection]", "bsm")
        self.vehicle.check(self.rules, "vehicle")
        return self

    def link_path(self, path: Path) -> Path | None:
        """Return where the vehicle connects, if it does. `path` is the configuration's own."""
        if not isinstance(self.vehicle, _OnLink):
            return None
        return path.parent / (self.vehicle.socket or Path(self.state_dir, f"vehicle-{self.id}.sock"))


class SiteConfig(Config):
    vehicle: Annotated[  # type: ignore[assignment]
        SimulatedOnSite | Linked | Posed | GpsdOnSite | NoVehicle,
        Field(discriminator="source"),
        BeforeValidator(_with_source),
        AfterValidator(fitted),
    ]

    @model_validator(mode="after")
    def _on_the_earth(self) -> Self:
        if isinstance(self.vehicle, Gpsd) and self.site and self.site.anchor is None:
            raise BadKeyError(
                'is missing: source = "gpsd" needs the latitude_deg and longitude_deg of the map\'s (0, 0), '
                "as this map has no place on the Earth",
                "site",
                "latitude_deg",
            )
        return self


def override(data: dict[str, Any], environment: Mapping[str, str]) -> dict[Key, str]:
    """Apply the variables to `data`, and return which variable set which key."""
    origins: dict[Key, str] = {}
    for name, text in environment.items():
        if not name.startswith(_PREFIX):
            continue
        *tables, last = key = tuple(name.removeprefix(_PREFIX).lower().split("__"))
        head, _, tail = key[0].partition("_")
        if tail in keys_of(Config, head):
            raise UsageError(f"{name}: write {_PREFIX}{head.upper()}__{tail.upper()}, with two underscores")
        # A near miss is passed on, to be refused as a misspelling. Anything else is some script's own.
        if not difflib.get_close_matches(key[0], Config.model_fields, cutoff=0.85):
            continue
        table = data
        for part in tables:
            table = table.setdefault(part, {})
            if not isinstance(table, dict):
                raise UsageError(f"{name}: {part} is not a table")
        try:
            table[last] = text if last in _TEXT_KEYS else tomllib.loads(f"value = {text}")["value"]
        except (ValueError, RecursionError):
            table[last] = text
        origins[key] = name
    return origins


def load_config(path: Path, environment: Mapping[str, str] = os.environ) -> Config:
    data = read_toml(path)
    origins = override(data, environment)
    return validate(SiteConfig if "site" in data else Config, with_map_found(data, path), path, origins)
