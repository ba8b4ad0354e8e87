"""A robot's states, from the poses that its daemon recorded."""

from collections.abc import Sequence
from itertools import pairwise

from v2vd.core.site.way import Way
from v2vd.lab.check.bodies import Pose
from v2vd.lab.report.lines import OwnPathLine
from v2vd.lab.report.run import Car, Run, Spell, State, spells


def _pieces(lines: Sequence[OwnPathLine]) -> list[Sequence[OwnPathLine]]:
    starts = [index for index, line in enumerate(lines) if line.way or line.own or not index]
    return [lines[first:end] for first, end in pairwise([*starts, len(lines)])]


def _marks(car: Car, lines: Sequence[OwnPathLine], run: Run) -> list[Spell[str]]:
    marks = dict.fromkeys(range(min(car.states), run.ticks), "no pose")
    for line in lines:
        marks[line.slot - run.zero_slot] = "pose has jumped" if line.jumped else "off its lane" * line.astray
    return spells(marks, str)


def add_own_path(car: Car, lines: Sequence[OwnPathLine], run: Run, source: str) -> None:
    """The ways of all its trips are laid end to end, and distances count along that."""
    site_map = run.site and run.site.map
    lanes: list[int] = []
    laid_m, front_m, digest = 0.0, 0.0, None
    for piece in _pieces(lines):
        top, shift_m = piece[0], 0.0
        digest = top.own.map if top.own else digest
        if run.site and top.way and site_map and digest == site_map.digest:
            way = run.site.way(top.way.lanes, source)
            assert way
            reach_m = max(max(line.front_m or 0.0, line.authority_m or 0.0) for line in piece)
            used = way.index_at(reach_m - top.way.from_m) + 1
            lanes += way.lanes[:used]
            shift_m, laid_m = laid_m - top.way.from_m, laid_m + way.starts_m[used]
        for line in piece:
            tick = line.slot - run.zero_slot
            front_m = front_m if line.front_m is None else line.front_m + shift_m
            car.states[tick] = State(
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
                car.orders += 1
    car.way = Way(site_map, tuple(lanes)) if site_map and lanes else None
    car.marks = _marks(car, lines, run)
