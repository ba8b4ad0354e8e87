"""The site of a run, and how to say where on it a car is."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

from v2vd.core.site.map import Lane, SiteMap
from v2vd.core.site.way import Way
from v2vd.daemon.records.site_drawing import DRAWING
from v2vd.errors import UsageError
from v2vd.lab.check.bodies import Pose
from v2vd.lab.report import words

# SUMO's names for lanes. A later part of a lane has a + added, and perhaps the metres at which it starts.
_OF_ROAD = re.compile(r"(.*)_\d+(\+\d*)*")
_IN_JUNCTION = re.compile(r":([^>]*)_\d+_\d+(\+\d*)*")
_LONGEST_CLUSTER = 24
# SUMO names a junction by all the nodes that it joined into it. A node is in only one, so the first will do.
_CLUSTER = re.compile(r"(cluster_)+[^_]+_")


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
        if road := self.road_of(lane):
            return f"on road {words.place(road)}"
        return f"on lane {words.place(lane.name)}"

    def junction(self, name: str) -> str:
        if self.edges and len(name) > _LONGEST_CLUSTER and (found := _CLUSTER.match(name)):
            name = f"{found[0]}…"
        return f"junction {words.place(name)}"

    def road_of(self, lane: Lane) -> str | None:
        found = _OF_ROAD.fullmatch(lane.name.partition(">")[0])
        return found[1] if found and found[1] in self.edges else None

    def junction_of(self, lane: Lane) -> str | None:
        """Return the junction of a road network that a lane lies in."""
        found = _IN_JUNCTION.fullmatch(lane.name) if self.edges else None
        return found[1] if found else None
