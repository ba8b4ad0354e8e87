"""How much of its route did a body on a site drive? Only its true positions count."""

from cmath import rect
from collections.abc import Sequence
from itertools import pairwise, product
from math import radians
from typing import NamedTuple

from v2vd.lab.check.bodies import Pose
from v2vd.lab.check.reading import RunFacts

_BESIDE = 1 / 4  # of its width: how far from a place a body's centre may pass
_SHORT = 1 / 50  # of its length: how far short of its last place it may stop
_STILL = 1 / 1000  # of its length in a slot
_SAME_M = 0.001


class Driven(NamedTuple):
    laps: int
    next_place: str | None  # None once it has driven the whole route


class _Stop(NamedTuple):
    name: str
    points: list[complex]
    reach_m: float
    is_return: bool  # it lies where the stop before it does, so the body must go away first


class _Route:
    """The places to pass, in order and with every lap."""

    def __init__(self, run: RunFacts, width_m: float) -> None:
        assert run.route
        assert run.points
        self._reach_m = _BESIDE * width_m
        places = [
            (name, [complex(*point) for point in points])
            for name, points in zip(run.route, run.points, strict=True)
        ]
        entry = [(run.route[0], [complex(*point) for point in run.entry])] if run.entry else []
        stops = self._stops([*entry, *places])
        self._lead, self._lap = stops[: len(entry) + 1], stops[len(entry) + 1 :]
        self._laps, self.first_lap = run.route_laps, len(stops)
        self.count = len(self._lead) + len(self._lap) * self._laps

    def _stops(self, places: Sequence[tuple[str, list[complex]]]) -> list[_Stop]:
        stops, before = [], list[complex]()
        for name, points in places:
            apart_m = min((abs(a - b) for a, b in product(before, points)), default=3 * self._reach_m)
            # A body that stands at one place must not be at the next as well, however near that is.
            is_return = bool(before) and apart_m < _SAME_M
            reach_m = self._reach_m if is_return else min(self._reach_m, apart_m / 3)
            stops.append(_Stop(name, points, reach_m, is_return))
            before = points
        return stops

    def stop(self, index: int) -> _Stop:
        later = index - len(self._lead)
        return self._lead[index] if later < 0 else self._lap[later % len(self._lap)]

    def driven(self, passed: int) -> Driven:
        if passed == self.count:
            return Driven(self._laps, None)
        return Driven(max(0, passed - len(self._lead)) // max(1, len(self._lap)), self.stop(passed).name)


def _distance_m(point: complex, start: complex, end: complex) -> float:
    """Return how near a straight move comes to a point."""
    share = min(max(((point - start) / (end - start)).real, 0.0), 1.0) if end != start else 0.0
    return abs(start + share * (end - start) - point)


def _is_level_with(pose: Pose, point: complex) -> bool:
    ahead_m = ((point - complex(pose.x_m, pose.y_m)) * rect(1, radians(pose.heading_deg - 90))).real
    return ahead_m <= _SHORT * pose.length_m


def _passed(route: _Route, trip: Sequence[Pose]) -> int:
    centres = [complex(pose.x_m, pose.y_m) for pose in trip]
    passed, stop, has_gone_away = 0, route.stop(0), False
    befores, afters = [centres[0], *centres], [*centres[1:], centres[-1]]
    for pose, before, centre, after in zip(trip, befores, centres, afters, strict=False):
        next_m = abs(after - centre)
        cut_m = max(abs(centre - before), next_m) / 2  # the line from slot to slot cuts a corner
        most = passed + route.first_lap
        while True:
            near = [p for p in stop.points if _distance_m(p, before, centre) <= stop.reach_m + cut_m]
            has_gone_away = has_gone_away or not near
            if not near or (stop.is_return and not has_gone_away):
                break
            if passed == route.count - 1:
                # Its way may cross the last place earlier on, so it must stop there, or leave the site.
                if next_m <= _STILL * pose.length_m and any(_is_level_with(pose, p) for p in near):
                    return route.count
                break
            passed += 1
            stop, has_gone_away = route.stop(passed), False
            if passed == most:  # however long a move is, it makes one lap at most
                break
    return passed


def driven(run: RunFacts, trips: Sequence[Sequence[Pose]]) -> Driven:
    """Judge the trip that got furthest, since a car that has pulled out begins its route again."""
    route = _Route(run, trips[0][0].width_m)
    return route.driven(max(_passed(route, trip) for trip in trips))


def driven_in_sumo(run: RunFacts, trip: Sequence[Pose], has_arrived: bool) -> Driven:
    """SUMO puts a car down part of the way along its first edge, and takes it off along its last.

    It also swings the body of a long car wide of its lane, so a place may be passed further off.
    """
    assert run.route
    assert run.points
    ends = [[complex(*point) for point in points] for points in run.points[:-1]]
    passed, reach_m = 0, trip[0].length_m / 2
    for move in pairwise(complex(pose.x_m, pose.y_m) for pose in (trip[0], *trip)):
        while passed < len(ends) and any(_distance_m(point, *move) <= reach_m for point in ends[passed]):
            passed += 1
    return Driven(1, None) if has_arrived and passed == len(ends) else Driven(0, run.route[passed])
