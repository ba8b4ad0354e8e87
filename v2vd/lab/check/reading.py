"""Reads the files that a run leaves (docs/traces.md)."""

import codecs
import io
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Annotated, Literal, Self, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, model_validator

from v2vd.errors import UsageError

_MAX_LINE = 1 << 24  # the first line holds a whole route
Metres = Annotated[float, Field(ge=-1e9, le=1e9)]
Points = Annotated[list[tuple[Metres, Metres]], Field(min_length=1, max_length=256)]


def _whole(value: object) -> object:
    """Tools that hold every number as a float write a slot as 17.0."""
    return int(value) if isinstance(value, float) and value.is_integer() else value


Whole = Annotated[int, BeforeValidator(_whole)]
Slot = Annotated[int, Field(ge=-(2**63), lt=2**64), BeforeValidator(_whole)]


class _Line(BaseModel):
    model_config = ConfigDict(strict=True, allow_inf_nan=False)


class RunFacts(_Line):
    format: Literal[1]
    box_m: float | None = Field(default=None, gt=0)
    slot_ms: int = Field(gt=0, le=10**6)
    finish_m: Metres
    alone_s: float
    waited_s: float
    start_s: float | None = Field(default=None, ge=0, le=1e6)
    laps: int = Field(default=1, ge=1)
    # On a site, in place of a box.
    route: list[str] | None = Field(default=None, min_length=1, max_length=1000)
    route_laps: int = Field(default=1, ge=1, le=10**6)
    points: list[Points] | None = None  # for each place of the route: it is passed at any one of these
    entry: Points | None = None  # where the route begins, if that is not where its first place is passed

    @model_validator(mode="after")
    def _can_be_judged(self) -> Self:
        if self.route is None and self.box_m is None:
            raise ValueError("it needs box_m, or on a site route and points")
        if len(self.route or ()) != len(self.points or ()):
            raise ValueError("points needs one entry for each place of route")
        return self


class Placed(_Line):
    waited_s: float = 0.0


class VehicleLine(_Line):
    slot: Slot
    x_m: Metres
    y_m: Metres
    heading_deg: float = Field(ge=-1e6, le=1e6)
    length_m: float = Field(gt=0, le=1000)
    width_m: float = Field(gt=0, le=1000)
    front_m: Metres | None = None
    reason: str | None = None
    run: RunFacts | None = None
    placed: Placed | None = None  # anew, after a time off the road


class RadioLine(_Line):
    format: Literal[1] = 1
    slot: Slot
    sent: str | None
    agreed: bool
    late: int = 0
    early: int = 0
    lost: int = 0
    repeated: int = 0
    slot_ms: Whole | None = Field(default=None, gt=0, le=10**6)
    heard: list[Whole] | None = None
    by_repeat: list[Whole] | None = None  # those of `heard` that came only as repeats
    repeats: list[Whole] | None = None  # the cars whose datagrams it sent again
    station: bool = False
    ahead_slots: Whole = Field(default=0, ge=-(2**63), lt=2**63)
    scheduler: str | None = None
    reasons: list[str] | None = None
    map: Whole | None = None  # on a site


class KernelLine(_Line):
    format: Literal[1]
    drops: int


L = TypeVar("L", bound=_Line)


def _encoding(head: bytes) -> str:
    """A trace that has been through PowerShell or an editor may no longer be plain UTF-8."""
    if head.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if head[:2].count(0) == 1:
        return "utf-16-be" if head[0] == 0 else "utf-16-le"
    return "utf-8"


def _read(path: Path, model: type[L]) -> list[L]:
    lines = []
    try:
        with path.open("rb") as raw, io.TextIOWrapper(raw, _encoding(raw.peek(4)), "replace") as file:
            for number, line in enumerate(iter(lambda: file.readline(_MAX_LINE), ""), start=1):
                try:
                    if text := line.strip().strip("\ufeff\x1a"):
                        lines.append(model.model_validate_json(text))
                except ValidationError as error:
                    first = error.errors(include_url=False)[0]
                    cut_off = not line.endswith("\n") and len(line) < _MAX_LINE
                    if cut_off and lines and first["type"] == "json_invalid" and "EOF" in first["msg"]:
                        break  # the writer was killed in the middle of its last line
                    key = "".join(f"{part}: " for part in first["loc"])
                    cause = first["msg"].replace("line 1 column", "column").removeprefix("Value error, ")
                    raise UsageError(f"{path}: line {number}: {key}{cause}") from None
    except OSError as error:
        raise UsageError(f"{path}: {error.strerror}") from None
    return lines


class Traces(Mapping[int, list[L]]):
    """Every `prefix-ID.jsonl`. A file is read when it is asked for, so only one need be in memory."""

    def __init__(self, directory: Path, prefix: str, model: type[L]) -> None:
        try:
            paths = sorted(directory.iterdir())
        except OSError as error:
            raise UsageError(f"{directory}: {error.strerror}") from None
        self._model = model
        self._paths: dict[int, Path] = {}
        for path in paths:
            if found := re.fullmatch(rf"{prefix}-(?:(\d+)|.*)\.jsonl", path.name, re.ASCII | re.IGNORECASE):
                if not found[1] or int(found[1]) in self._paths:  # passing over it could hide a collision
                    raise UsageError(f"{path}: the name must be {prefix}-ID.jsonl, with each id used once")
                self._paths[int(found[1])] = path

    def __getitem__(self, car: int) -> list[L]:
        return _read(self._paths[car], self._model)

    def __iter__(self) -> Iterator[int]:
        return iter(self._paths)

    def __len__(self) -> int:
        return len(self._paths)


def read_all(directory: Path, prefix: str, model: type[L]) -> dict[int, list[L]]:
    return dict(Traces(directory, prefix, model))
