"""Reads the files that a run leaves (docs/traces.md)."""

import codecs
import gzip
import io
import re
import zlib
from collections.abc import Generator, Iterator, Mapping
from contextlib import closing
from functools import partial
from itertools import chain
from math import inf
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


# Not strict, which takes 17.0 too at a fraction of the cost: a city's traces name tens of millions of ids.
Ids = list[Annotated[int, Field(ge=0, lt=2**32, strict=False)]]
Whole = Annotated[int, BeforeValidator(_whole)]
Slot = Annotated[int, Field(ge=-(2**63), lt=2**64), BeforeValidator(_whole)]


class Strict(BaseModel):
    model_config = ConfigDict(strict=True, allow_inf_nan=False)


class RunFacts(Strict):
    format: Literal[1]
    box_m: float | None = Field(default=None, gt=0)
    slot_ms: int = Field(gt=0, le=10**6)
    finish_m: Metres
    alone_s: float
    waited_s: float
    start_s: float | None = Field(default=None, ge=0, le=1e6)
    laps: int = Field(default=1, ge=1)
    title: str | None = None
    # On a site, in place of a box.
    route: list[str] | None = Field(default=None, min_length=1, max_length=1000)
    route_laps: int = Field(default=1, ge=1, le=10**6)
    points: list[Points] | None = None  # for each place of the route: it is passed at any one of these
    entry: Points | None = None  # where the route begins, if that is not where its first place is passed

    @property
    def is_from_sumo(self) -> bool:
        return (self.title or "").partition(" ")[0] == "sumo"

    @model_validator(mode="after")
    def _can_be_judged(self) -> Self:
        if self.route is None and self.box_m is None:
            raise ValueError("it needs box_m, or on a site route and points")
        if len(self.route or ()) != len(self.points or ()):
            raise ValueError("points needs one entry for each place of route")
        return self


class Placed(Strict):
    waited_s: float = 0.0


class VehicleLine(Strict):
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


class RadioLine(Strict):
    format: Literal[1] = 1
    slot: Slot
    sent: str | None
    agreed: bool
    late: int = 0
    early: int = 0
    lost: int = 0
    repeated: int = 0
    slot_ms: Whole | None = Field(default=None, gt=0, le=10**6)
    heard: Ids | None = None
    by_repeat: Ids | None = None  # those of `heard` that came only as repeats
    repeats: Ids | None = None  # the cars whose datagrams it sent again
    station: bool = False
    ahead_slots: Whole = Field(default=0, ge=-(2**63), lt=2**63)
    scheduler: str | None = None
    reasons: list[str] | None = None
    map: Whole | None = None  # on a site
    since_slot: Slot | None = None  # at the top of a later part: where the trace began

    @property
    def is_a_start(self) -> bool:
        """Whether this is the first line of a daemon's life."""
        return "format" in self.model_fields_set and self.since_slot is None


class KernelLine(Strict):
    format: Literal[1]
    drops: int


L = TypeVar("L", bound=Strict)
M = TypeVar("M", bound=Strict)


def _encoding(head: bytes) -> str:
    """A trace that has been through PowerShell or an editor may no longer be plain UTF-8."""
    if head.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if head[:2].count(0) == 1:
        return "utf-16-be" if head[0] == 0 else "utf-16-le"
    return "utf-8"


def _open(path: Path) -> io.BufferedReader | gzip.GzipFile:
    if path.suffix == ".gz":
        return gzip.GzipFile(path)
    try:
        return path.open("rb")
    except FileNotFoundError:
        if not path.suffix[1:].isdecimal():
            raise
        return gzip.GzipFile(f"{path}.gz")  # a daemon that still runs has packed it meanwhile


def lines_in(path: Path, model: type[L]) -> Generator[L, None, None]:
    has_read, validate = False, model.__pydantic_validator__.validate_json
    try:
        with _open(path) as raw, io.TextIOWrapper(raw, _encoding(raw.peek(4)), "replace") as file:
            for number, line in enumerate(iter(partial(file.readline, _MAX_LINE), ""), start=1):
                try:
                    if text := line.strip().strip("\ufeff\x1a"):
                        yield validate(text)
                        has_read = True
                except ValidationError as error:
                    # A later format is the cause of whatever else is wrong.
                    first = min(error.errors(include_url=False), key=lambda e: e["loc"][-1:] != ("format",))
                    cut_off = not line.endswith("\n") and len(line) < _MAX_LINE
                    if cut_off and has_read and first["type"] == "json_invalid" and "EOF" in first["msg"]:
                        break  # the writer was killed in the middle of its last line
                    key = "".join(f"{part}: " for part in first["loc"])
                    cause = first["msg"].replace("line 1 column", "column").removeprefix("Value error, ")
                    raise UsageError(f"{path}: line {number}: {key}{cause}") from None
    except (EOFError, gzip.BadGzipFile, zlib.error):
        raise UsageError(f"{path}: damaged or cut short; copy it again, or delete it") from None
    except OSError as error:
        raise UsageError(f"{path}: {error.strerror}") from None


def first_in(path: Path, model: type[L]) -> L | None:
    with closing(lines_in(path, model)) as lines:
        return next(lines, None)


class Traces(Mapping[int, list[L]]):
    """Every `prefix-ID.jsonl`, with its earlier parts. A trace is read only when it is asked for."""

    def __init__(self, directory: Path, prefix: str, model: type[L]) -> None:
        try:
            paths = sorted(directory.iterdir())
        except OSError as error:
            raise UsageError(f"{directory}: {error.strerror}") from None
        self._model = model
        parts: dict[int, dict[float, Path]] = {}
        name = re.compile(rf"{prefix}-(?:(\d+)|.*)\.jsonl(?:\.(\d+)(?:\.gz)?)?", re.ASCII | re.IGNORECASE)
        for path in paths:
            if found := name.fullmatch(path.name):
                own = parts.setdefault(int(found[1] or 0), {})
                if not found[1] or (not found[2] and inf in own):  # passing over it could hide a collision
                    raise UsageError(f"{path}: the name must be {prefix}-ID.jsonl, with each id used once")
                own[int(found[2]) if found[2] else inf] = path  # while it is packed, a part is there twice
        self.files = {car: [own[number] for number in sorted(own)] for car, own in parts.items()}

    def stream(self, car: int, model: type[M]) -> Iterator[M]:
        return chain.from_iterable(lines_in(path, model) for path in self.files[car])

    def first(self, car: int, model: type[M]) -> M | None:
        return next(filter(None, (first_in(path, model) for path in self.files[car])), None)

    def __getitem__(self, car: int) -> list[L]:
        return [*self.stream(car, self._model)]

    def __contains__(self, car: object) -> bool:
        return car in self.files  # Mapping would read the whole trace to find out

    def __iter__(self) -> Iterator[int]:
        return iter(self.files)

    def __len__(self) -> int:
        return len(self.files)


def read_all(directory: Path, prefix: str, model: type[L]) -> dict[int, list[L]]:
    return dict(Traces(directory, prefix, model))
