"""Chooses the lanes on which a car drives its route, and where it changes between them."""

from collections.abc import Sequence
from math import inf
from typing import NamedTuple

from v2vd.core.kinematics import braking_distance
from v2vd.lab.sumo.city.roads import Road, Roads

_ROOMY_M = 40.0  # a change on a shorter edge is avoided, since it takes up the room to stand there
_BRAKE_MPS2 = 4.0
_AIR_M = 0.15
_STEP_S = 0.15  # more than a step of SUMO, for a car that is above the limit


class Leg(NamedTuple):
    """An edge or a lane through a junction, which a car enters on one lane and may leave on another."""

    first: Road
    last: Road

    @property
    def crossed(self) -> list[Road]:
        low, high = sorted((self.first.index, self.last.index))
        return self.first.abreast[low : high + 1]

    @property
    def changing_m(self) -> float:
        """How far a car goes while it changes. SUMO moves it over at once, by one lane in each step."""
        return (len(self.crossed) - 1) * _STEP_S * max(road.speed_mps for road in self.crossed) + _AIR_M

    def change_at_m(self, length_m: float) -> float:
        """Return where the front is when the change begins.

        Best is with the rear out of the junction. But until then SUMO brakes for the end of the wrong lane.
        """
        room_m = self.first.length_m - self.changing_m
        if room_m >= length_m + braking_distance(self.first.speed_mps, _BRAKE_MPS2):
            return length_m + _AIR_M
        return length_m / 2 + _AIR_M if room_m >= length_m / 2 else 0.0


Course = tuple[Leg, ...]
_Link = tuple[Road, ...]


def _links(
    edges: Sequence[Sequence[Road]], vehicle_class: str
) -> tuple[list[dict[Road, _Link]], dict[Road, float]]:
    """Return the link that SUMO takes from each lane, and how far each first lane leads with no change.

    Of several links to the next edge, it takes the one that leads furthest, and then the rightmost.
    """
    reach_m = {road: road.length_m for road in edges[-1]}
    chosen: list[dict[Road, _Link]] = []
    for roads in reversed(edges[:-1]):
        links, best = {}, [road.index for road, m in reach_m.items() if m == max(reach_m.values())]
        for road in roads:
            open_links = [
                (-reach_m[link[-1]], min(abs(link[-1].index - n) for n in best), link[-1].index, number)
                for number, link in enumerate(road.links)
                if link[-1] in reach_m and not any(vehicle_class in each.barred for each in link)
            ]
            if open_links:
                links[road] = road.links[min(open_links)[-1]]
        reach_m = {road: road.length_m + (reach_m[links[road][-1]] if road in links else 0) for road in roads}
        chosen.insert(0, links)
    return chosen, reach_m


def _cost(leg: Leg) -> float:
    return (len(leg.crossed) - 1) * (1 + max(_ROOMY_M / leg.first.length_m - 1, 0))


def courses_of(
    roads: Roads, route: Sequence[str], vehicle_class: str
) -> tuple[dict[Road, Course], list[Road]]:
    """Return the course with the fewest changes from each lane of the first edge, and the best such lanes."""
    edges = [[road for road in roads.edges[name] if vehicle_class not in road.barred] for name in route]
    if not all(edges):
        return {}, []
    links, reach_m = _links(edges, vehicle_class)
    onward: dict[Road, tuple[float, Course]] = {road: (0.0, (Leg(road, road),)) for road in edges[-1]}
    for lanes, leaving in zip(reversed(edges[:-1]), reversed(links), strict=True):
        later, onward = onward, {}
        for first in lanes:
            for last, link in leaving.items():
                if link[-1] in later and (first is last or roads.may_change(first, last, vehicle_class)):
                    cost, rest = later[link[-1]]
                    cost += (
                        _cost(Leg(first, last)) * 1.001
                    )  # so that of two equal changes, the later is taken
                    if cost < onward.get(first, (inf,))[0]:
                        onward[first] = cost, (Leg(first, last), *(Leg(n, n) for n in link[:-1]), *rest)
    furthest_m = max((reach_m[road] for road in onward), default=0.0)
    return {road: each[1] for road, each in onward.items()}, [r for r in onward if reach_m[r] == furthest_m]
