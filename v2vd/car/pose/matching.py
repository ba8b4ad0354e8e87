"""Finds where on the lanes, or on a way, a point is."""

from collections.abc import Iterator
from functools import lru_cache
from itertools import pairwise, product
from math import ceil, floor
from typing import NamedTuple

from v2vd.core.kinematics import clamp
from v2vd.core.site.map import SiteMap
from v2vd.core.site.way import Way

WIDE = 2  # leeways: a vehicle that is on no lane may still creep back from so far
_SQUARE_LENGTHS = 4  # the side of a square of the index, in lengths of the largest vehicle


class Pose(NamedTuple):
    """The centre of a body, in the map's frame."""

    time_s: float
    centre: complex
    direction: complex | None  # of length 1; None if it is unknown, as from a receiver that stands
    sigma_m: float
    speed_mps: float  # in that direction, so negative when it moves tail first
    sideways_sigma_m: float | None = None  # if less, as for a pose that was moved on along its way


class Foot(NamedTuple):
    """The point of a lane or a way that is nearest to some other."""

    along_m: float
    offset_m: float  # to the other point
    direction: complex
    lane: int = 0


def _foot(point: complex, start: complex, direction: complex, length_m: float) -> tuple[float, float]:
    along_m = clamp(((point - start) / direction).real, 0.0, length_m)
    return along_m, abs(point - start - along_m * direction)


def feet_on(way: Way, from_m: float, to_m: float, point: complex) -> Iterator[Foot]:
    """Yield the nearest point of each straight piece of a stretch."""
    for start_m, end_m, start, direction, _ in way.stretches(from_m, to_m):
        first_m, last_m = max(start_m, from_m), min(end_m, to_m)
        if first_m <= last_m:
            along_m, offset_m = _foot(
                point, start + (first_m - start_m) * direction, direction, last_m - first_m
            )
            yield Foot(first_m + along_m, offset_m, direction)


class LaneIndex:
    def __init__(self, site_map: SiteMap) -> None:
        self._map, self._side_m = site_map, _SQUARE_LENGTHS * site_map.sizes[-1].length_m
        self._squares: dict[tuple[int, int], list[tuple[int, int]]] = {}
        for number, lane in enumerate(site_map.lanes):
            for piece, (start, end) in enumerate(pairwise(lane.points)):
                steps = ceil(abs(end - start) / self._side_m)
                for square in {self._square(start + (end - start) * n / steps) for n in range(steps + 1)}:
                    self._squares.setdefault(square, []).append((number, piece))

    def _square(self, point: complex) -> tuple[int, int]:
        return floor(point.real / self._side_m), floor(point.imag / self._side_m)

    def near(self, point: complex, within_m: float) -> list[Foot]:
        """Return the nearest point of each lane that comes so near, the nearest first."""
        reach = complex(1, 1) * (within_m + self._side_m / 2)  # a piece is listed at points a side apart
        (west, south), (east, north) = self._square(point - reach), self._square(point + reach)
        found: dict[int, Foot] = {}
        for square in product(range(west, east + 1), range(south, north + 1)):
            for lane, piece in self._squares.get(square, ()):
                start, end = self._map.lanes[lane].points[piece : piece + 2]
                direction = (end - start) / abs(end - start)
                along_m, offset_m = _foot(point, start, direction, abs(end - start))
                if offset_m <= within_m and (lane not in found or offset_m < found[lane].offset_m):
                    found[lane] = Foot(self._map.marks[lane][piece] + along_m, offset_m, direction, lane)
        return sorted(found.values(), key=lambda foot: (foot.offset_m, foot.lane))

    def under(self, point: complex) -> list[Foot]:
        """Return the lanes on which a vehicle at a point could be taken to drive."""
        near_m = leeway_m(self._map)
        return self.near(point, near_m) or self.near(point, WIDE * near_m)


index_of = lru_cache(maxsize=4)(LaneIndex)


def leeway_m(site_map: SiteMap) -> float:
    """Return how far from a lane's line a vehicle can be and still be taken to drive on it."""
    return site_map.stray_m + site_map.sizes[-1].length_m / 2


def agreement(direction: complex | None, other: complex) -> float:
    """Return the cosine of the angle between two directions, or 0 if the first is unknown."""
    return 0.0 if direction is None else (direction / other).real
