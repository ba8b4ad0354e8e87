"""Vehicles and the junction, from vehicle traces. What a bare trace lacks is worked out from its poses."""

from collections.abc import Sequence
from math import cos, hypot, inf, radians, sin
from pathlib import Path
from statistics import median
from typing import Literal

from v2vd.core.site.geometry import ARMS, TURNS, Arm, Layout, Turn
from v2vd.lab.check.bodies import Pose
from v2vd.lab.check.summary import DEFAULT_BOX_M
from v2vd.lab.check.travels import Travels
from v2vd.lab.faults import Burst, Fault
from v2vd.lab.report.reading.lines import PathLine, Setting
from v2vd.lab.report.run import Car, Run
from v2vd.lab.report.timeline.track import State, Track


def _side(line: PathLine) -> int:
    """Return the index of the arm that is nearest."""
    if abs(line.y_m) >= abs(line.x_m):
        return ARMS.index("north" if line.y_m > 0 else "south")
    return ARMS.index("east" if line.x_m > 0 else "west")


def _route(lines: Sequence[PathLine], box_m: float) -> tuple[Arm, Turn | None]:
    first, last = lines[0], lines[-1]
    if first.run and first.run.arm:
        return first.run.arm, first.run.turn
    way = (_side(last) - _side(first)) % len(ARMS)
    is_out = max(abs(last.x_m), abs(last.y_m)) > box_m / 2
    return ARMS[_side(first)], TURNS[way - 1] if way and is_out else None


def layout_of(firsts: Sequence[PathLine], setting: Setting | None, box_m: float) -> Layout:
    if setting and setting.lane_width_m and setting.drive_on:
        return Layout(box_m, min(setting.lane_width_m, box_m / 2), drive_on=setting.drive_on)
    right_m = median(
        n.x_m * cos(radians(n.heading_deg)) - n.y_m * sin(radians(n.heading_deg)) for n in firsts
    )
    drive_on: Literal["right", "left"] = "right" if right_m >= 0 else "left"
    return Layout(box_m, min(max(2 * abs(right_m), firsts[0].width_m), box_m / 2), drive_on=drive_on)


def _backed_m(line: PathLine, after: PathLine) -> float:
    if line.front_m is None or after.front_m is None or after.slot != line.slot + 1 or after.placed:
        return 0.0
    return max(0.0, line.front_m - after.front_m)


def add_path(car: Car, lines: Sequence[PathLine], run: Run, box_m: float) -> None:
    """Give a car its states. Its steps come first, since a burst is timed from its first ENTER."""
    before = lines[0]
    if not run.site:
        car.arm, car.turn = _route(lines, box_m)
    elif before.run:
        car.places, car.parks = before.run.route or (), before.run.end == "park"
    car.waited_s = before.run.waited_s if before.run else 0.0
    car.kept_off_s = sum(line.placed.waited_s for line in lines if line.placed)
    car.returns = [line.slot - run.zero_slot for line in lines if line.placed]
    if before.run:
        car.laps = before.run.route_laps if before.run.route else before.run.laps
    finish_m = before.run.finish_m if before.run else inf
    front_m = before.length_m / 2 + (0 if run.site else box_m / 2 - max(abs(before.x_m), abs(before.y_m)))
    entered = next((spell.start for spell in car.steps.sayings if spell.value.sent == "ENTER"), None)
    faults: list[Fault] = []
    states = {}

    def bites(fault: Fault, tick: int) -> bool:
        if not isinstance(fault, Burst):
            return True
        return entered is not None and 0 <= tick - entered - fault.after_slots < fault.slots

    for line, after in zip(lines, [*lines[1:], lines[max(0, len(lines) - 2)]], strict=True):
        tick = line.slot - run.zero_slot
        front_m += hypot(line.x_m - before.x_m, line.y_m - before.y_m)
        speed_mps = line.speed_mps
        if speed_mps is None:
            apart_s = max(1, abs(after.slot - line.slot)) * run.slot_s
            speed_mps = hypot(after.x_m - line.x_m, after.y_m - line.y_m) / apart_s
        backed_m = _backed_m(line, after)
        faults = faults if line.faults is None else line.faults
        states[tick] = State(
            Pose(tick, line.x_m, line.y_m, line.heading_deg % 360, line.length_m, line.width_m),
            front_m if line.front_m is None else line.front_m,
            abs(speed_mps) or backed_m / run.slot_s,
            line.authority_m,
            line.phase,
            line.control,
            line.reason,
            tuple(fault for fault in faults if bites(fault, tick)) if faults else (),
            line.front_m is not None and line.front_m >= finish_m,
            backed_m,
        )
        before = line
    car.states = Track(states)


def add_vehicle(
    run: Run, car: Car, lines: Sequence[PathLine], travels: Travels | None, directory: Path
) -> None:
    """Give a car its states and its way, and with `travels` how far it got."""
    box_m = run.layout.box_m if run.layout else DEFAULT_BOX_M
    add_path(car, lines, run, box_m)
    if travels:
        car.laps_made = travels.laps_made(box_m)
        car.next_place = travels.driven.next_place if travels.driven else None
    if run.site and (setting := lines[0].run):
        car.way = run.site.way(setting.lanes, str(directory / f"car-{car.id}.jsonl"))
