"""Keeps traffic from filling a loop, such as a roundabout.

If every refuge round a loop is full, and the first car in each wants the next, all wait for good. So a car
that enters a loop leaves room for one more behind it, which only the cars in the loop may take. That works
for one way into each refuge. Where two loops need different ways in, one of them loses a refuge.
"""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from heapq import heappop, heappush
from itertools import pairwise
from math import log
from typing import NamedTuple

from v2vd.core.site.map import Refuge

# A loop's risk is that of each place in it being taken, times the share of cars that go on round it at each
# refuge. It is a rough figure, which only has to tell a roundabout from a block of houses.
TAKEN = 0.75
SMALL_RISK = 1e-6  # above this, cars leave room
GREAT_RISK = 1e-3  # above this, a loop in which they cannot loses a refuge
_JOINED_M = 1e-6

_Part = tuple[int, Refuge]  # a lane, and a refuge on it
_Onward = Mapping[_Part, list[tuple[float, _Part]]]


class _Stop(NamedTuple):
    """A refuge on a way. Its last part names it."""

    parts: tuple[_Part, ...]
    start_m: float
    end_m: float


def _stops(
    lanes: Sequence[int], refuges: Sequence[Sequence[Refuge]], lengths_m: Sequence[float]
) -> list[_Stop]:
    stops: list[_Stop] = []
    lane_m = 0.0
    for lane in lanes:
        for refuge in refuges[lane]:
            stop = _Stop(((lane, refuge),), lane_m + refuge.start_m, lane_m + refuge.end_m)
            if stops and stop.start_m - stops[-1].end_m < _JOINED_M:
                last = stops.pop()
                stop = _Stop(last.parts + stop.parts, last.start_m, stop.end_m)
            stops.append(stop)
        lane_m += lengths_m[lane]
    return stops


def _loops_through(first: _Part, onward: _Onward) -> list[tuple[float, tuple[_Part, ...]]]:
    """Return the riskiest loop for each way into a refuge, with the negative logarithm of its risk."""
    waiting: list[tuple[float, tuple[_Part, ...]]] = [(0.0, (first,))]
    seen, loops = set(), []
    while waiting:
        cost, path = heappop(waiting)
        if path[-1] == first and len(path) > 1:
            loops.append((cost, path))
        elif path[-1] not in seen:
            seen.add(path[-1])
            for step, following in onward.get(path[-1], ()):
                if cost + step < -log(SMALL_RISK):
                    heappush(waiting, (cost + step, (*path, following)))
    return loops


class Loops:
    """`ways` counts the cars on each. Loops are judged by the smallest class, which has the most refuges."""

    def __init__(
        self,
        refuges: Sequence[Sequence[Refuge]],
        ways: Mapping[tuple[int, ...], int],
        lengths_m: Sequence[float],
        spacing_m: float,
    ) -> None:
        self._ways, self._spacing_m = ways, spacing_m
        self._stops = {lanes: _stops(lanes, refuges, lengths_m) for lanes in ways}
        self._gone: defaultdict[int, set[Refuge]] = defaultdict(set)
        self._before: dict[_Part, _Part] = {}  # in each loop that is kept from filling
        while lost := self._protect():
            for stops in self._stops.values():
                for lane, refuge in (part for stop in stops if stop.parts[-1] in lost for part in stop.parts):
                    self._gone[lane].add(refuge)
                stops[:] = [stop for stop in stops if stop.parts[-1] not in lost]

    def _protect(self) -> set[_Part]:
        """Protect the loops, the riskiest first. Return the refuges that have to go for the rest."""
        turns, cars, places = Counter[tuple[_Part, _Part]](), Counter[_Part](), dict[_Part, int]()
        for lanes, stops in self._stops.items():
            for stop, following in pairwise(stops):
                turns[stop.parts[-1], following.parts[-1]] += self._ways[lanes]
                cars[stop.parts[-1]] += self._ways[lanes]
                places[stop.parts[-1]] = 1 + int((stop.end_m - stop.start_m) / self._spacing_m)
        onward = defaultdict(list)
        for (start, end), count in turns.items():
            onward[start].append((-log(count / cars[start]) - places[start] * log(TAKEN), end))
        self._before, lost = {}, set[_Part]()
        for cost, loop in sorted(each for first in onward for each in _loops_through(first, onward)):
            before = {end: start for start, end in pairwise(loop)}
            if all(self._before.get(end, start) == start for end, start in before.items()):
                self._before |= before
            elif cost < -log(GREAT_RISK) and lost.isdisjoint(loop):
                lost.add(min(loop, key=places.__getitem__))
        return lost

    def kept(self, refuges: Sequence[Sequence[Refuge]]) -> list[list[Refuge]]:
        """Return what is left of the refuges of any class."""
        return [
            [
                each
                for each in found
                if not any(a < each.end_m and each.start_m < b for a, b, _ in self._gone[lane])
            ]
            for lane, found in enumerate(refuges)
        ]

    def entries(self, lanes: tuple[int, ...]) -> tuple[tuple[float, float], ...]:
        """Return the refuges in which a way enters a loop."""
        stops = self._stops[lanes]
        return tuple(
            (stop.start_m, stop.end_m)
            for last, stop in zip([None, *(each.parts[-1] for each in stops)], stops, strict=False)
            if self._before.get(stop.parts[-1], last) != last
        )
