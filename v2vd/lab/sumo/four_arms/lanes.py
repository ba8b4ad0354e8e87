"""The junction as SUMO draws it. Its left turn cuts the corner, so quarter circles would miss conflicts."""

from bisect import bisect_right
from dataclasses import dataclass
from itertools import accumulate, pairwise
from pathlib import Path as File
from xml.etree import ElementTree

from v2vd.core.site.geometry import ROUTES, Layout, Path
from v2vd.lab.sumo.four_arms.study import BODY, edges


@dataclass(frozen=True, slots=True)
class Lane(Path):
    """A polyline through the box. SUMO puts both bumpers on it, so a body lies along a chord."""

    corners: tuple[complex, ...]  # with one more on the lane in, and one on the lane out
    corners_m: tuple[float, ...]  # their positions along the path

    def point(self, along_m: float) -> complex:
        last = bisect_right(self.corners_m, along_m, 1, len(self.corners) - 1)
        start_m, end_m = self.corners_m[last - 1 : last + 1]
        start, end = self.corners[last - 1 : last + 1]
        return start + (end - start) * (along_m - start_m) / (end_m - start_m)

    def pose(self, along_m: float) -> tuple[complex, complex]:
        rear, front = self.point(along_m - BODY.length_m / 2), self.point(along_m + BODY.length_m / 2)
        return (rear + front) / 2, (front - rear) / abs(front - rear)


@dataclass(frozen=True)
class SumoLayout(Layout):
    lanes: tuple[Lane, ...] = ()
    approach_m: float = 0.0

    def _path(self, route: int) -> Path:
        return self.lanes[route]


def _shape(lane: ElementTree.Element) -> list[complex]:
    return [complex(*map(float, point.split(","))) for point in lane.attrib["shape"].split()]


def read_layout(network: File) -> SumoLayout:
    root = ElementTree.parse(network)
    by_id = {lane.attrib["id"]: lane for lane in root.iter("lane")}
    via = {(link.get("from"), link.get("to")): link.get("via", "") for link in root.iter("connection")}
    lanes = []
    for route in ROUTES:
        way_in, way_out = (_shape(by_id[f"{edge}_0"]) for edge in edges(route))
        lane = by_id[via[edges(route)]]
        corners, length_m = _shape(lane), float(lane.attrib["length"])
        drawn_m = list(accumulate((abs(b - a) for a, b in pairwise(corners)), initial=0.0))
        approach_m, leaving_m = abs(way_in[-1] - way_in[0]), abs(way_out[-1] - way_out[0])
        direction = (way_in[-1] - way_in[0]) / approach_m
        turned = (way_out[-1] - way_out[0]) / leaving_m / direction
        lanes.append(
            Lane(
                corners[0],
                direction,
                round(turned.imag) / length_m,
                length_m,
                float(lane.attrib["speed"]),
                (way_in[0], *corners, way_out[-1]),
                (-approach_m, *(m * length_m / drawn_m[-1] for m in drawn_m), length_m + leaving_m),
                governed=True,
            )
        )
    return SumoLayout(
        box_m=lanes[1].length_m,
        max_length_m=BODY.length_m,
        max_width_m=BODY.width_m,
        lanes=tuple(lanes),
        approach_m=approach_m,
    )
