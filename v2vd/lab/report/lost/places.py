"""Divides the ground into places: each junction, with the lanes that lead up to it."""

from collections import defaultdict
from itertools import groupby, pairwise
from statistics import fmean

import numpy as np

from v2vd.core.site.way import Way
from v2vd.lab.report.run import Car, Run
from v2vd.lab.report.site import Site
from v2vd.lab.report.timeline.spells import Ints

_FEWEST_ARMS = 3  # a node with fewer neighbours is only a point along a road


class Places:
    """`names` has a phrase for each place and each lane, such as "at junction “a”", by number."""

    def __init__(self, run: Run) -> None:
        self._site = site = run.site or Site()
        self.names: list[str] = []
        self._numbers: dict[str, int] = {}
        self.points: dict[int, tuple[float, float]] = {}  # of the junctions
        lanes = site.map.lanes if site.map else ()
        self._along = [*map(site.along, lanes)]
        self._is_inside = [bool(site.junction_of(lane)) for lane in lanes]
        self._nodes = [site.junction_of(lane) or site.names.get(lane.points[-1]) for lane in lanes]
        ends: defaultdict[str | None, list[complex]] = defaultdict(list)
        for node, lane in zip(self._nodes, lanes, strict=True):
            ends[node] += (lane.points[0], lane.points[-1]) if site.junction_of(lane) else lane.points[-1:]
        self._junctions: dict[str, int] = {}
        for node in self._find_junctions({car.way.lanes for car in run.cars.values() if car.way}):
            number = self._junctions[node] = len(self.names)  # two may have the same short name
            self.names.append(f"at {site.junction(node)}")
            self.points[number] = fmean(p.real for p in ends[node]), fmean(p.imag for p in ends[node])

    def _number(self, name: str) -> int:
        if name not in self._numbers:
            self._numbers[name] = len(self.names)
            self.names.append(name)
        return self._numbers[name]

    def junction(self, number: int) -> str | None:
        """Return the whole name of a place's junction."""
        return next((name for name, own in self._junctions.items() if own == number), None)

    def _find_junctions(self, ways: set[tuple[int, ...]]) -> list[str]:
        """Return the nodes at which the cars' ways meet or part."""
        neighbours: defaultdict[str, set[str]] = defaultdict(set)
        for way in ways:
            assert self._site.map
            start = self._site.names.get(self._site.map.lanes[way[0]].points[0]) or self._along[way[0]]
            stops = [start, *filter(None, (self._nodes[lane] for lane in way))]
            stops += () if self._nodes[way[-1]] else (self._along[way[-1]],)
            for one, other in pairwise(stop for stop, _ in groupby(stops)):
                neighbours[one].add(other)
                neighbours[other].add(one)
        nodes = {*self._nodes}
        return sorted(
            node for node, near in neighbours.items() if len(near) >= _FEWEST_ARMS and node in nodes
        )

    def _by_lane(self, way: Way) -> Ints:
        roads: list[int] = []  # a lane inside a junction goes with the one that leads into it
        for lane in way.lanes:
            roads.append(roads[-1] if roads and self._is_inside[lane] else lane)
        found: list[tuple[int, int, int]] = []
        ahead = None
        for lane, road in zip(reversed(way.lanes), reversed(roads), strict=True):
            own = self._number(self._along[lane])
            if (node := self._nodes[lane]) in self._junctions:
                ahead = self._junctions[node], self._number(self._along[road])
            place, arm = ahead or (own, own)
            found.append((place, own, arm))
        return np.array(found[::-1], np.int64)

    def of(self, car: Car) -> Ints:
        """For each row of a car's track, return the place, the lane, and the arm by which it comes there."""
        track = car.states
        if car.way:
            # By its tail, so that a car that stands half-way over a junction is still there.
            index = np.searchsorted(car.way.starts_m[1:-1], track.front_m - track.length_m, "right")
            return self._by_lane(car.way)[index].T
        place = np.full(len(track), self._number(f"on the {car.arm} arm" if car.arm else "on the site"))
        if car.arm:
            place[track.front_m > 0] = self._number("past the stop line")
        return np.array([place] * 3)
