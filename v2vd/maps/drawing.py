"""What every importer gives: lanes and named places, with nothing worked out yet."""

import hashlib
import json
from collections.abc import Iterable, Mapping, Sequence
from itertools import pairwise
from typing import Literal, NamedTuple

from v2vd.core.site.map import MAX_LANES, Lane, Place
from v2vd.maps.anchor import Anchor
from v2vd.maps.errors import MapError, check_count, number, quoted

MAX_POINTS = 500_000
MAX_LANE_POINTS = 5_000
MAX_LANE_M = 100_000  # the tables hold sums of two positions as millimetres, in 32 bits
MAX_COORDINATE_M = 1e8
MAX_NEXT = 64
MAX_NAME = 1_000
SLOWEST_MPS, FASTEST_MPS = 0.01, 70.0
SAME_POINT_M = 0.001  # messages and tables cannot tell closer points apart

# A lane of the source, one through a junction, the rest of a lane that was split, or a lane change.
Role = Literal["lane", "junction", "rest", "change"]


class DrawnLane(NamedTuple):
    name: str
    points: tuple[complex, ...]  # at least two, and no two in a row alike
    speed_mps: float | None  # None takes the site's speed limit
    next: tuple[int, ...]  # each starts where this one ends
    role: Role = "lane"


class Limits(NamedTuple):
    """What a map is compiled for."""

    max_length_m: float
    max_width_m: float
    speed_limit_mps: float  # for lanes that have none
    stray_m: float | None = None  # None is an eighth of the width

    def numbers(self) -> tuple[float, float, float, float]:
        stray_m = self.max_width_m / 8 if self.stray_m is None else self.stray_m
        return float(self.max_length_m), float(self.max_width_m), float(self.speed_limit_mps), float(stray_m)


ROBOTS = Limits(0.5, 0.4, 1.0)
CARS = Limits(5.0, 2.0, 13.89)


class Drawing(NamedTuple):
    lanes: tuple[DrawnLane, ...]
    places: Mapping[str, Place]
    source: str  # sums up the source, and is the same on every machine: it covers no computed float
    defaults: Limits = ROBOTS
    warnings: tuple[str, ...] = ()  # what the importer left out or changed
    anchor: Anchor | None = None  # where on the Earth it is, if the map says

    @property
    def origin(self) -> tuple[float, float] | None:
        """The latitude and longitude of (0, 0)."""
        if self.anchor is None:
            return None
        latitude_deg, longitude_deg = self.anchor.to_earth(0j)
        return round(latitude_deg, 9), round(longitude_deg, 9)

    def site_lanes(self, speed_limit_mps: float) -> tuple[Lane, ...]:
        return tuple(Lane(n.name, n.points, n.speed_mps or speed_limit_mps, n.next) for n in self.lanes)


def fingerprint(*read: object) -> str:
    """Return a `Drawing.source` for the values that were read, so that the file's layout does not count."""
    return hashlib.sha256(json.dumps(read, sort_keys=True).encode()).hexdigest()


def length_of(points: Iterable[complex]) -> float:
    return sum(abs(b - a) for a, b in pairwise(points))


def distinct(points: Sequence[complex]) -> tuple[complex, ...]:
    """Return the line without its repeated points. Both ends stay where they are."""
    kept = [points[0]]
    for each in points[1:-1]:
        if abs(each - kept[-1]) >= SAME_POINT_M:
            kept.append(each)
    while len(kept) > 1 and abs(points[-1] - kept[-1]) < SAME_POINT_M:
        kept.pop()
    return (*kept, points[-1])


def point(pair: object, where: str) -> complex:
    """Return the point that a file gives as x, y and whatever else."""
    if not isinstance(pair, list) or len(pair) < 2:
        raise MapError(f"{where}: a point should have an x and a y, not {quoted(pair)}")
    x = number(pair[0], f"{where}: x", -MAX_COORDINATE_M, MAX_COORDINATE_M)
    return complex(x, number(pair[1], f"{where}: y", -MAX_COORDINATE_M, MAX_COORDINATE_M))


def is_true_to_scale(anchor: Anchor, lanes: Iterable[DrawnLane]) -> bool:
    return all(anchor.is_true_at(lane.points[0]) for lane in lanes)


def _fault_of(lane: DrawnLane, lanes: Sequence[DrawnLane]) -> str | None:
    if not 2 <= len(lane.points) <= MAX_LANE_POINTS:
        return f"should have from 2 to {MAX_LANE_POINTS:,} points, not {len(lane.points):,}"
    if not all(abs(p.real) <= MAX_COORDINATE_M and abs(p.imag) <= MAX_COORDINATE_M for p in lane.points):
        return f"a coordinate is not a number within {MAX_COORDINATE_M:,.0f} m of the origin"
    if any(abs(b - a) < SAME_POINT_M / 2 for a, b in pairwise(lane.points)):
        return "two points in a row are at the same place"
    if length_of(lane.points) > MAX_LANE_M:
        return f"longer than the limit of {MAX_LANE_M // 1000} km; is the map in metres?"
    if lane.speed_mps is not None and not SLOWEST_MPS <= lane.speed_mps <= FASTEST_MPS:
        return f"its speed limit should be from {SLOWEST_MPS} to {FASTEST_MPS:g} m/s, not {lane.speed_mps:g}"
    if len(lane.next) > MAX_NEXT:
        return f"more than the limit of {MAX_NEXT} lanes follow it"
    for other in lane.next:
        if not 0 <= other < len(lanes):
            return f"it leads to lane number {other}, and there is none"
        if lanes[other].points[:1] != lane.points[-1:]:
            return f"it leads to {quoted(lanes[other].name)}, which does not start where it ends"
    return None


def check(drawing: Drawing) -> None:
    """Raise `MapError` unless the drawing is all that the compiler and the cars take it to be."""
    lanes = drawing.lanes
    if not lanes:
        raise MapError("it has no lane to drive on")
    check_count(len(lanes), MAX_LANES, "lanes")
    check_count(sum(len(lane.points) for lane in lanes), MAX_POINTS, "points")
    names: set[str] = set()
    for lane in lanes:
        if fault := "another lane has the same name" if lane.name in names else _fault_of(lane, lanes):
            raise MapError(f"lane {quoted(lane.name)}: {fault}")
        names.add(lane.name)
    for name in (*names, *drawing.places):
        if not 0 < len(name) <= MAX_NAME or not name.isprintable():
            raise MapError(f"{quoted(name)}: a name should be from 1 to {MAX_NAME:,} printable characters")
    for name, place in drawing.places.items():
        own = place.starts + place.ends
        if not own or not all(0 <= lane < len(lanes) for lane in own):
            raise MapError(f"place {quoted(name)}: it is on no lane of the map")
