"""A robot's states, from the poses that its daemon recorded."""

from collections.abc import Sequence
from itertools import pairwise

from v2vd.core.site.way import MAX_PASSAGE_LANES, Way
from v2vd.lab.check.bodies import Pose
from v2vd.lab.report.reading.lines import OwnPathLine
from v2vd.lab.report.run import Car, Run
from v2vd.lab.report.timeline.spells import Spell, spells
from v2vd.lab.report.timeline.track import State, Track


class _Road:
    """The ways of all a robot's trips, laid end to end. Its distances count along this."""

    def __init__(self) -> None:
        self.lanes: list[int] = []
        self._starts_m = [0.0]

    def lay(self, way: Way, from_m: float, to_m: float) -> float:
        """Add a stretch of a way that starts at `from_m`. Return what to add to a distance on that way."""
        # The shortest overlap, since a longer one would lie a whole lap back.
        overlaps = range(1, min(len(self.lanes), len(way.lanes), MAX_PASSAGE_LANES) + 1)
        laid = next((n for n in overlaps if tuple(self.lanes[-n:]) == way.lanes[:n]), 0)
        start_m = self._starts_m[-1 - laid]
        for index in range(laid, way.index_at(to_m - from_m) + 1):
            self.lanes.append(way.lanes[index])
            self._starts_m.append(start_m + way.starts_m[index + 1])
        return start_m - from_m


def _pieces(lines: Sequence[OwnPathLine]) -> list[Sequence[OwnPathLine]]:
    starts = [index for index, line in enumerate(lines) if line.way or line.own or not index]
    return [lines[first:end] for first, end in pairwise([*starts, len(lines)])]


def _marks(car: Car, lines: Sequence[OwnPathLine], run: Run) -> list[Spell[str]]:
    marks = dict.fromkeys(range(min(car.states), run.ticks), "no pose")
    for line in lines:
        marks[line.slot - run.zero_slot] = "pose has jumped" if line.jumped else "off its lane" * line.astray
    return spells(marks, str)


def add_own_path(car: Car, lines: Sequence[OwnPathLine], run: Run, source: str) -> None:
    site_map = run.site and run.site.map
    road = _Road()
    front_m, digest, states = 0.0, None, {}
    for piece in _pieces(lines):
        top, shift_m = piece[0], 0.0
        digest = top.own.map if top.own else digest
        if run.site and top.way and site_map and digest == site_map.digest:
            way = run.site.way(top.way.lanes, source)
            assert way
            reach_m = max(max(line.front_m or 0.0, line.authority_m or 0.0) for line in piece)
            shift_m = road.lay(way, top.way.from_m, reach_m)
        for line in piece:
            tick = line.slot - run.zero_slot
            front_m = front_m if line.front_m is None else line.front_m + shift_m
            states[tick] = State(
                Pose(tick, line.x_m, line.y_m, line.heading_deg % 360, line.length_m, line.width_m),
                front_m,
                abs(line.speed_mps),
                front_m if line.authority_m is None else line.authority_m + shift_m,
                line.phase,
                line.control,
                line.reason,
                has_left=line.arrived,
            )
            if order := line.order:
                car.places, car.laps, car.parks = order.route, order.route_laps, order.end == "park"
                car.orders += not (order.under_way and car.orders)
    car.states = Track(states)
    car.way = Way(site_map, tuple(road.lanes)) if site_map and road.lanes else None
    car.marks = _marks(car, lines, run)
