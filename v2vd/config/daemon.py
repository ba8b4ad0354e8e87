"""A daemon's configuration: a TOML file, overridden by V2VD_ variables."""

import ipaddress
import os
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, field_validator, model_validator

from v2vd.config.addresses import NTP_PORT, is_shared, split_numeric, split_server
from v2vd.config.common import (
    MAX_CARS,
    AnyCase,
    CarId,
    Common,
    fitted,
    fold_case,
    refuse_repeats,
)
from v2vd.config.environment import override
from v2vd.config.keys import Security
from v2vd.config.site import with_map_found
from v2vd.config.vehicles import GPSD_PORT as GPSD_PORT
from v2vd.config.vehicles import Gpsd as Gpsd
from v2vd.config.vehicles import GpsdOnSite, NoVehicle, OnLink, Posed, SimulatedOnSite, with_robot_brakes
from v2vd.config.vehicles import Linked as Linked
from v2vd.config.vehicles import Simulated as Simulated
from v2vd.core.settings import Rules
from v2vd.reading import BadKeyError, Key, SystemName, Table, read_toml, validate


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
        if not isinstance(self.vehicle, OnLink):
            return None
        return path.parent / (self.vehicle.socket or Path(self.state_dir, f"vehicle-{self.id}.sock"))


class SiteConfig(Config):
    vehicle: Annotated[  # type: ignore[assignment]
        SimulatedOnSite | Linked | Posed | GpsdOnSite | NoVehicle,
        Field(discriminator="source"),
        BeforeValidator(with_robot_brakes),
        BeforeValidator(_with_source),  # which runs first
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


def model_for(data: Mapping[str, Any]) -> type[Config]:
    return SiteConfig if "site" in data else Config


def config_from(data: dict[str, Any], path: Path, origins: Mapping[Key, str] | None = None) -> Config:
    """Check the keys of the file at `path`, and load its map."""
    return validate(model_for(data), with_map_found(data, path), path, origins)


def _read(path: Path, environment: Mapping[str, str]) -> tuple[dict[str, Any], dict[Key, str]]:
    data = read_toml(path)
    return data, override(data, environment, model_for(data))


def load_config(path: Path, environment: Mapping[str, str] = os.environ) -> Config:
    data, origins = _read(path, environment)
    return config_from(data, path, origins)


def load_without_map(path: Path, environment: Mapping[str, str] = os.environ) -> Config:
    """Load as much as it takes to reach the running daemon. Its map may be broken, gone or slow to load."""
    data, origins = _read(path, environment)
    if data.pop("site", None) is not None:
        data.pop("range_m", None)  # which would be checked against a junction
        data["vehicle"] = {"source": "none"}
    return config_from(data, path, origins)
