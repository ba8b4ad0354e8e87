"""How fast a car that has a site to itself drives along its way."""

from cmath import phase
from functools import lru_cache
from itertools import pairwise
from math import ceil, floor, sqrt
from typing import NamedTuple

from v2vd.core.kinematics import braking_distance, most_acceleration
from v2vd.core.site.way import Way

_CORNER = 0.5  # radians; a vehicle turns this or more within its own length
_BLOCK = 128  # steps of a table of speeds


class Speeds(NamedTuple):
    """The top speed at each step of a stretch, with braking for what lies ahead."""

    from_m: float
    step_m: float
    tops_mps: list[float]

    def at(self, along_m: float) -> float:
        from_m, step_m, tops_mps = self
        step = int((along_m - from_m) / step_m)
        return tops_mps[step if 0 <= step < len(tops_mps) else -1 if step > 0 else 0]


class Pace:
    """The speed limits of a way for one body, each with the position from which it holds."""

    def __init__(self, way: Way, length_m: float, lateral_mps2: float, slot_s: float) -> None:
        self._way, self._length_m, self._lateral_mps2, self._slot_s = way, length_m, lateral_mps2, slot_s
        self._found: dict[int, list[tuple[float, float, float]]] = {}
        self._step_m = length_m / 2
        self._tables: dict[tuple[int, float], list[float]] = {}

    def _limits(self, index: int) -> list[tuple[float, float, float]]:
        """Return the start, the end and the speed of each limit that one lane brings."""
        if (limits := self._found.get(index)) is None:
            way, length_m = self._way, self._length_m
            start_m, end_m = way.starts_m[index : index + 2]
            lane_mps = way.map.lanes[way.lanes[index]].speed_mps
            if way.map.governed:  # by the lane that its front is on
                return [(start_m - length_m / 2, end_m - length_m / 2, lane_mps)]
            limits = [(start_m, end_m, lane_mps)]
            for (from_m, at_m, _, before, _), (_, to_m, _, after, _) in pairwise(
                way.stretches(start_m, end_m + 1e-6)
            ):
                if turn := abs(phase(after / before)):
                    over_m = min((to_m - from_m) / 2, length_m * (2 if turn < _CORNER else 0.5))
                    top_mps = sqrt(self._lateral_mps2 * over_m / turn)
                    if turn >= _CORNER:  # it takes two slots or more to turn
                        top_mps = min(top_mps, length_m / 8 / self._slot_s)
                    if top_mps < lane_mps:
                        limits.append((at_m - length_m / 8, at_m + length_m / 8, top_mps))
            if len(self._found) > 64:
                self._found.clear()
            self._found[index] = limits
        return limits

    def _block(self, block: int, brake_mps2: float) -> list[float]:
        way, step_m = self._way, self._step_m
        count = _BLOCK + ceil(braking_distance(way.map.top_mps, brake_mps2) / step_m)
        from_m, tops = block * _BLOCK * step_m, [way.map.top_mps] * count
        last = way.index_at(from_m + count * step_m + self._length_m)
        for index in range(way.index_at(from_m - self._length_m), last + 1):
            for start_m, end_m, top_mps in self._limits(index):
                first = max(round((start_m - from_m) / step_m), 0) if index else 0
                stop = ceil((end_m - from_m) / step_m) if index + 1 < len(way.lanes) else count
                for at in range(first, min(stop, count)):
                    tops[at] = min(tops[at], top_mps)
        for at in reversed(range(count - 1)):
            tops[at] = min(tops[at], sqrt(tops[at + 1] ** 2 + 2 * brake_mps2 * step_m))
        return tops[:_BLOCK]

    def speeds(self, from_m: float, to_m: float, brake_mps2: float) -> Speeds:
        block_m, tops = _BLOCK * self._step_m, list[float]()
        first = floor(from_m / block_m)
        if len(self._tables) > 64:
            self._tables.clear()
        for block in range(first, floor(to_m / block_m) + 1):
            if (key := (block, brake_mps2)) not in self._tables:
                self._tables[key] = self._block(*key)
            tops += self._tables[key]
        return Speeds(first * block_m, self._step_m, tops)

    def accel(
        self, centre_m: float, sigma_m: float, speed_mps: float, response_s: float, gentle_mps2: float
    ) -> float:
        way, ahead_m, behind_m = self._way, centre_m + 2 * sigma_m, centre_m - 2 * sigma_m
        sight_m = (
            ahead_m + self._length_m + 2 * speed_mps * response_s + braking_distance(speed_mps, gentle_mps2)
        )
        accel_mps2 = (way.map.top_mps - speed_mps) / response_s
        for index in range(way.index_at(behind_m - self._length_m / 8), way.index_at(sight_m) + 1):
            for start_m, end_m, top_mps in self._limits(index):
                if end_m >= min(behind_m, way.starts_m[-1]):
                    allowed_mps2 = (top_mps - speed_mps) / response_s
                    if start_m > ahead_m:
                        room_m = start_m - ahead_m + braking_distance(top_mps, gentle_mps2)
                        allowed_mps2 = max(
                            allowed_mps2, most_acceleration(speed_mps, response_s, room_m, gentle_mps2)
                        )
                    accel_mps2 = min(accel_mps2, allowed_mps2)
        return max(accel_mps2, -gentle_mps2)


pace_of = lru_cache(maxsize=512)(Pace)
