"""A vehicle's way over a map. A position on it is that of the body's centre, in metres from its start."""

import zlib
from bisect import bisect_left, bisect_right
from cmath import phase, rect
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate
from math import inf

from v2vd.core.site.map import Refuge, SiteMap

MAX_PASSAGE_LANES = 160  # so that a message can name them all
_JOINED_M = 1e-6
_ROUNDING_M = 0.003  # touches and claims are both rounded outwards, and must not meet at the edge of a refuge


@dataclass(frozen=True, eq=False)
class Way:
    map: SiteMap
    lanes: tuple[int, ...]
    parks: bool = False  # the body stays at the goal; or else it is off the site there
    stays_put: bool = False  # the goal is the start
    places: tuple[str, ...] = ()  # the names that it was made from,
    laps: int = 1  # and how often it passes them
    ends_at_m: float | None = None  # the goal, if that is part of the way along the last lane
    # Refuges in which it leaves room for one more vehicle behind it, so that a loop of them never fills.
    loop_entries: tuple[tuple[float, float], ...] = ()

    @cached_property
    def starts_m(self) -> tuple[float, ...]:
        """Where each lane starts, and where the last ends."""
        return (0.0, *accumulate(self.map.lengths_m[lane] for lane in self.lanes))

    @cached_property
    def goal_m(self) -> float:
        if self.ends_at_m is not None:
            return self.ends_at_m
        return 0.0 if self.stays_put else self.starts_m[-1]

    @cached_property
    def checksum(self) -> int:
        goal = self.stays_put if self.ends_at_m is None else self.ends_at_m
        return zlib.crc32(repr((self.map.digest, self.lanes, self.parks, goal)).encode())

    def index_at(self, along_m: float) -> int:
        """Return which of the lanes holds a position. Off either end, that is the nearest."""
        return bisect_right(self.starts_m, along_m, 1, len(self.lanes)) - 1

    def limit_at(self, along_m: float) -> float:
        return self.map.lanes[self.lanes[self.index_at(along_m)]].speed_mps

    def stretches(self, from_m: float, to_m: float) -> Iterator[tuple[float, float, complex, complex, float]]:
        """Yield the straight pieces between two positions: start, end, first point, direction and limit."""
        for index in range(self.index_at(from_m), self.index_at(to_m) + 1):
            lane, marks, start_m = (
                self.map.lanes[self.lanes[index]],
                self.map.marks[self.lanes[index]],
                self.starts_m[index],
            )
            first = bisect_right(marks, from_m - start_m, 1, len(marks) - 1) - 1
            for at in range(first, bisect_left(marks, to_m - start_m, first + 1, len(marks) - 1)):
                direction = (lane.points[at + 1] - lane.points[at]) / (marks[at + 1] - marks[at])
                yield start_m + marks[at], start_m + marks[at + 1], lane.points[at], direction, lane.speed_mps

    def _stretch(self, along_m: float) -> tuple[complex, complex, float]:
        """Return the point at a position, the direction there, and how far it is to the nearest bend."""
        index = self.index_at(along_m)
        lane, on_m = self.lanes[index], along_m - self.starts_m[index]
        points, marks = self.map.lanes[lane].points, self.map.marks[lane]
        last = bisect_right(marks, on_m, 1, len(marks) - 1)
        past_m, short_m = on_m - marks[last - 1], marks[last] - on_m
        direction = (points[last] - points[last - 1]) / (marks[last] - marks[last - 1])
        return points[last - 1] + past_m * direction, direction, past_m if past_m < short_m else short_m

    def point(self, along_m: float) -> complex:
        return self._stretch(along_m)[0]

    def pose(self, along_m: float, length_m: float) -> tuple[complex, complex]:
        """Return the centre and direction of a body that turns evenly over a quarter of its length."""
        point, direction, straight_m = self._stretch(along_m)
        if straight_m > length_m / 8:
            return point, direction
        from_m, to_m = along_m - length_m / 8, along_m + length_m / 8
        (_, _, _, direction, _), *later = self.stretches(from_m, to_m)
        before, turned = direction, 0.0
        for start_m, _, _, after, _ in later:
            turned, before = turned + phase(after / before) * (to_m - start_m) / (to_m - from_m), after
        return point, direction * rect(1, turned)

    def _refuges(self, size: int, first: int, last: int, after_m: float, most_m: float) -> Iterator[Refuge]:
        """Yield the refuges on some of the lanes, joined where they meet, and cut short `most_m` on."""
        joined = None
        for index in range(first, last + 1):
            start_m = self.starts_m[index]
            for from_m, to_m, is_bay in self.map.refuges[size][self.lanes[index]]:
                if joined and start_m + from_m - joined.end_m < _JOINED_M and is_bay == joined.is_bay:
                    joined = joined._replace(end_m=start_m + to_m)
                else:
                    if joined:
                        yield joined
                    joined = Refuge(start_m + from_m, start_m + to_m, is_bay)
                far_m = max(joined.start_m, after_m) + most_m
                if not is_bay and joined.end_m > far_m + most_m / 2:  # or the rest is hardly worth a request
                    yield joined._replace(end_m=far_m)
                    return
        if joined:
            yield joined

    def next_stop(self, size: int, after_m: float, place_m: float, most_m: float = inf) -> Refuge:
        """Return the first refuge that reaches past `after_m`, and has room for a place of `place_m`.

        Where there is none, the goal or the longest passage has to do, as a bay of no length.
        """
        first = self.index_at(after_m - place_m)
        last = min(self.index_at(after_m) + MAX_PASSAGE_LANES, len(self.lanes)) - 1
        for start_m, end_m, is_bay in self._refuges(size, first, last, after_m, most_m + place_m):
            if start_m > self.goal_m:
                break
            for from_m, to_m in self.loop_entries:
                if from_m < end_m and start_m < to_m:
                    start_m = max(start_m, from_m + self.map.spacing_m(size, 0) + place_m)
            start_m += _ROUNDING_M if start_m else 0.0
            end_m -= _ROUNDING_M if end_m < self.goal_m - _JOINED_M else 0.0
            is_long_enough = end_m - start_m >= place_m or not start_m
            if end_m > after_m + _JOINED_M and (is_long_enough or end_m >= self.goal_m):
                return Refuge(min(start_m, self.goal_m), min(end_m, self.goal_m), is_bay)
        end_m = min(self.starts_m[last + 1], self.goal_m)
        return Refuge(end_m, end_m, is_bay=True)
