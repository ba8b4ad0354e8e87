"""The site of a run, from the drawing that lies beside its traces."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from v2vd.core.site.map import MAX_LANES, Lane, Refuge, SiteMap, Size
from v2vd.core.site.way import Way
from v2vd.daemon.records.site_drawing import DRAWING
from v2vd.errors import UsageError
from v2vd.lab.check.bodies import Pose
from v2vd.lab.check.reading import Metres
from v2vd.lab.report import words

MAX_DRAWING_BYTES = 64_000_000
# SUMO's names for lanes. The importer adds a + to the part of a lane that follows its lane changes.
_OF_ROAD = re.compile(r"(.*)_\d+\+?")
_IN_JUNCTION = re.compile(r":([^>]*)_\d+_\d+")
_LONGEST_JUNCTION = 32  # SUMO names a junction by all the nodes that it joined into it
_Side = Annotated[float, Field(gt=0, le=1000)]


class _Part(BaseModel):
    model_config = ConfigDict(strict=True, allow_inf_nan=False)


class _Lane(_Part):
    name: str
    points: list[tuple[Metres, Metres]] = Field(min_length=2)
    refuges: list[list[tuple[Metres, Metres, bool]]]  # by size
    speed_mps: float = Field(default=0.0, ge=0)  # 0 if it is not known
    length_m: float | None = Field(default=None, gt=0, le=1e9)  # if it is not that of its line


class _Place(_Part):
    name: str
    point: tuple[Metres, Metres]
    is_edge: bool


class _Drawing(_Part):
    format: Literal[1]
    map: int
    sizes: list[tuple[_Side, _Side]] = Field(min_length=1, max_length=16)
    stray_m: float = Field(ge=0, le=1000)
    lanes: list[_Lane] = Field(min_length=1, max_length=MAX_LANES)
    places: list[_Place]


@dataclass
class Site:
    map: SiteMap | None = None  # with lanes and refuges, and no touches; None if the drawing is missing
    nodes: Mapping[str, complex] = field(default_factory=dict)
    edges: Mapping[str, complex] = field(default_factory=dict)  # with a point in the middle of each

    @cached_property
    def names(self) -> dict[complex, str]:
        return {point: name for name, point in self.nodes.items()}

    def way(self, lanes: Sequence[int] | None, source: str) -> Way | None:
        if not self.map or not lanes:
            return None
        if max(lanes) >= len(self.map.lanes):
            raise UsageError(f"{source}: run: lanes: {DRAWING} has no lane {max(lanes)}")
        return Way(self.map, tuple(lanes))

    def where(self, way: Way | None, front_m: float, pose: Pose) -> str:
        # A real robot may have been carried off, or be beside the lanes.
        if way is None or abs(way.point(front_m) - complex(pose.x_m, pose.y_m)) > 2 * pose.length_m:
            return f"at ({pose.x_m:.1f}, {pose.y_m:.1f})"
        lane = way.map.lanes[way.lanes[way.index_at(front_m - pose.length_m / 2)]]
        centre, ends = complex(pose.x_m, pose.y_m), (lane.points[0], lane.points[-1])
        nearest = min(ends, key=lambda end: abs(end - centre))
        if nearest in self.names and abs(nearest - centre) <= pose.length_m / 2:
            return f"at {words.place(self.names[nearest])}"
        return self.along(lane)

    def along(self, lane: Lane) -> str:
        ends = lane.points[0], lane.points[-1]
        if all(end in self.names for end in ends):
            return "between {} and {}".format(*(words.place(self.names[end]) for end in ends))
        if junction := self.junction_of(lane):
            return f"in {self.junction(junction)}"
        if (found := _OF_ROAD.fullmatch(lane.name.partition(">")[0])) and found[1] in self.edges:
            return f"on road {words.place(found[1])}"
        return f"on lane {words.place(lane.name)}"

    def junction(self, name: str) -> str:
        return f"junction {words.place(words.short(name, _LONGEST_JUNCTION) if self.edges else name)}"

    def junction_of(self, lane: Lane) -> str | None:
        """Return the junction of a road network that a lane lies in."""
        found = _IN_JUNCTION.fullmatch(lane.name) if self.edges else None
        return found[1] if found else None


def _read(path: Path) -> _Drawing | None:
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_DRAWING_BYTES + 1)
        if len(raw) > MAX_DRAWING_BYTES:
            raise UsageError(f"{path}: larger than the limit of {MAX_DRAWING_BYTES // 10**6} MB")
        return _Drawing.model_validate_json(raw)
    except FileNotFoundError:
        return None
    except OSError as error:
        raise UsageError(f"{path}: {error.strerror}") from None
    except ValidationError as error:
        first = error.errors(include_url=False)[0]
        raise UsageError(": ".join(map(str, (path, *first["loc"], first["msg"])))) from None


def read_site(directory: Path, digests: set[int]) -> Site:
    """`digests` are those of the maps that the traces name."""
    path = directory / DRAWING
    if (drawing := _read(path)) is None:
        return Site()
    if digests - {drawing.map}:
        raise UsageError(f"{path}: map: a trace is from another map; delete this file to report without it")
    if any(len(lane.refuges) != len(drawing.sizes) for lane in drawing.lanes):
        raise UsageError(f"{path}: lanes: refuges: each lane needs a list for each of the sizes")
    lanes = tuple(
        Lane(n.name, tuple(complex(*p) for p in n.points), n.speed_mps, (), n.length_m) for n in drawing.lanes
    )
    sizes = tuple(map(Size._make, drawing.sizes))
    refuges = [[[*map(Refuge._make, n.refuges[size])] for n in drawing.lanes] for size in range(len(sizes))]
    return Site(
        SiteMap(lanes, {}, sizes, drawing.stray_m, 0.0, (), refuges, drawing.map),
        {place.name: complex(*place.point) for place in drawing.places if not place.is_edge},
        {place.name: complex(*place.point) for place in drawing.places if place.is_edge},
    )
