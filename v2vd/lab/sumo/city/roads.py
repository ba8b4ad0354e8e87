"""The lanes of a network, as the running SUMO has them."""

from bisect import bisect_right
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

from v2vd.core.site.map import Lane
from v2vd.maps.drawing import SAME_POINT_M


@dataclass(eq=False)
class Road:
    """One of SUMO's lanes. Positions on it are SUMO's, and its drawn line is stretched to fit them."""

    name: str
    edge: str
    length_m: float
    speed_mps: float
    points: tuple[complex, ...]
    barred: frozenset[str]  # classes of vehicle
    abreast: list["Road"] = field(default_factory=list, repr=False)  # its edge's lanes, from the right
    links: list[tuple["Road", ...]] = field(default_factory=list, repr=False)  # each leads to the next edge
    before: list["Road"] = field(default_factory=list, repr=False)

    def __post_init__(self) -> None:
        self.marks = Lane(self.name, self.points, self.speed_mps, (), self.length_m).marks

    @property
    def index(self) -> int:
        return self.abreast.index(self)

    def point(self, along_m: float) -> complex:
        """Off either end, the line goes straight on."""
        points, marks = self.points, self.marks
        last = bisect_right(marks, along_m, 1, len(marks) - 1)
        step = points[last] - points[last - 1]
        if along_m < 0 or along_m > self.length_m:
            end, beyond_m = (points[0], along_m) if along_m < 0 else (points[-1], along_m - self.length_m)
            return end + step / abs(step) * beyond_m
        return points[last - 1] + step * (along_m - marks[last - 1]) / (marks[last] - marks[last - 1])

    def between(self, from_m: float, to_m: float) -> tuple[complex, ...]:
        inner = (p for p, mark in zip(self.points, self.marks, strict=True) if from_m < mark < to_m)
        return line_through([self.point(from_m), *inner, self.point(to_m)])


def line_through(points: list[complex]) -> tuple[complex, ...]:
    """Return a line that has a length, although SUMO may draw a lane as one point."""
    kept = (points[0], *(b for a, b in pairwise(points) if abs(b - a) >= SAME_POINT_M))
    return kept if len(kept) > 1 else (points[0], points[0] + SAME_POINT_M)


class Roads:
    def __init__(self, sumo: Any) -> None:
        self._lanes = lanes = sumo.lane
        self.by_name: dict[str, Road] = {}
        self.edges: dict[str, list[Road]] = {}
        for name in sorted(lanes.getIDList(), key=lambda name: int(name.rpartition("_")[2])):
            road = self.by_name[name] = Road(
                name,
                lanes.getEdgeID(name),
                lanes.getLength(name),
                lanes.getMaxSpeed(name),
                line_through([complex(*point[:2]) for point in lanes.getShape(name)]),
                frozenset(lanes.getDisallowed(name)),
            )
            road.abreast = self.edges.setdefault(road.edge, [])
            road.abreast.append(road)
        for road in self.by_name.values():
            if not road.name.startswith(":"):
                road.links = [self._link(link) for link in lanes.getLinks(road.name)]
            for link in road.links:
                for first, second in pairwise((road, *link)):
                    second.before.append(first)

    def _link(self, link: tuple[Any, ...]) -> tuple[Road, ...]:
        """Return the lanes through the junction, and the one to which they lead."""
        to_name, via, inside = link[0], link[4], []
        while via:
            inside.append(self.by_name[via])
            via = next((each[4] for each in self._lanes.getLinks(via)), "")
        return (*inside, self.by_name[to_name])

    def may_change(self, start: Road, end: Road, vehicle_class: str) -> bool:
        step = 1 if end.index > start.index else -1
        return all(
            vehicle_class in self._lanes.getChangePermissions(start.abreast[index].name, step)
            and vehicle_class not in start.abreast[index + step].barred
            for index in range(start.index, end.index, step)
        )
