"""A daemon's configuration: a TOML file, overridden by V2VD_ variables."""

import difflib
import ipaddress
import os
import tomllib
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from v2vd.core.settings import Rules
from v2vd.daemon.files import BadKeyError, Key, Table, keys_of, read_toml, validate
from v2vd.daemon.tables import MAX_CARS, AnyCase, BodyKeys, CarId, Common, Start, fold_case
from v2vd.errors import UsageError

_PREFIX = "V2VD_"
# Taken as they are, even if they look like numbers.
_TEXT_KEYS = {"state_dir", "interface", "group", "socket"}


class Network(Table):
    interface: str = Field(min_length=1)
    group: str = "239.255.27.35"
    port: int = Field(default=27350, ge=1, le=65535)

    @field_validator("group")
    @classmethod
    def _multicast(cls, text: str) -> str:
        address = ipaddress.ip_address(text.strip())
        if not address.is_multicast or "%" in text:
            raise ValueError(f"{text!r} is no multicast group, such as 239.255.27.35 or ff12::2735")
        if address.version == 6 and address.packed[1] & 0xF != 2:
            raise ValueError(f"{text!r} is not link-local, as ff12::2735 is")
        return str(address)


class Clock(Table):
    offset_ms: float = Field(default=0.0, ge=-1e11, le=1e11)


class Simulated(Start):
    source: Literal["simulated"]
    seed: int | None = None


class Linked(BodyKeys):
    source: Literal["socket"]
    socket: str | None = Field(default=None, min_length=1)


def _with_source(table: object) -> object:
    return (
        {**table, "source": fold_case(table.get("source", "simulated"))} if isinstance(table, dict) else table
    )


class Config(Common):
    id: CarId
    roster: list[CarId] | None = Field(default=None, min_length=1, max_length=MAX_CARS)
    protocol: Annotated[Literal["cumulative", "paper"], AnyCase] = "cumulative"
    state_dir: str = Field(default="state", min_length=1)
    network: Network
    clock: Clock = Field(default_factory=Clock)
    vehicle: Annotated[Simulated | Linked, Field(discriminator="source"), BeforeValidator(_with_source)]

    @cached_property
    def rules(self) -> Rules:
        return self.rules_for(self.roster)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.roster is not None:
            if self.id not in self.roster:
                raise BadKeyError(f"must include this car's own id, {self.id}", "roster")
            if repeated := [car for car in self.roster if self.roster.count(car) > 1]:
                raise BadKeyError(f"id {repeated[0]} is repeated", "roster")
        if self.protocol == "paper" and len(self.roster or ()) != 2:
            raise BadKeyError("the paper's protocol needs a roster of exactly two cars", "roster")
        self.vehicle.check(self.rules, "vehicle")
        return self


def _override(data: dict[str, Any], environment: Mapping[str, str]) -> dict[Key, str]:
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
    origins = _override(data, environment)
    return validate(Config, data, path, origins)
