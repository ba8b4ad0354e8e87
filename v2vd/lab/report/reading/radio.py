"""Who heard whom, from radio traces. No daemon knows what it missed, but the others know what they sent."""

from collections.abc import Mapping, Sequence
from math import dist
from sys import intern

from v2vd.lab.check.bodies import Pose
from v2vd.lab.check.timing import slots_ahead
from v2vd.lab.report.reading.lines import StepLine
from v2vd.lab.report.run import Car, Run
from v2vd.lab.report.timeline.steps import Step, Steps
from v2vd.lab.report.timeline.track import State, Track


def align(lines: Sequence[StepLine]) -> None:
    """Move a daemon's lines, in the order in which it wrote them, from its own clock to the vehicles'."""
    for line, ahead_slots in zip(lines, slots_ahead(lines), strict=True):
        if ahead_slots or line.ahead_slots:
            line.slot, line.ahead_slots = line.slot - ahead_slots, ahead_slots


def _announced(run: Run, lines: Sequence[StepLine], steps: Mapping[int, Step]) -> Track:
    states: dict[int, State] = {}
    driven_m, last = 0.0, None
    for line in lines:
        if (tick := line.slot - run.zero_slot) not in steps:
            continue
        reason, speed_mps = next(iter(steps[tick].reasons), None), line.speed_mps or 0
        if line.pose and run.site:
            driven_m, last = driven_m + dist(last or line.pose[:2], line.pose[:2]), line.pose[:2]
            states[tick] = State(Pose(tick, *line.pose), driven_m, speed_mps, None, reason=reason)
        elif line.front_m is not None:
            states[tick] = State(None, line.front_m, speed_mps, line.authority_m, reason=reason)
    return Track(dict(sorted(states.items())))


def add_radio(run: Run, car: Car, lines: Sequence[StepLine]) -> None:
    """Give a car its steps. Without a vehicle trace in the run, give it the states that it announced."""
    steps = {}
    reasons: tuple[str, ...] = ()
    for index, line in enumerate(lines):
        reasons = reasons if line.reasons is None else tuple(map(intern, line.reasons))
        if line.roster:
            run.roster.update(line.roster)
        car.point = line.point or car.point
        tick = line.slot - run.zero_slot
        if line.sent and -1 <= tick < run.ticks:
            run.senders.setdefault(tick, []).append(car.id)
        if not 0 <= tick < run.ticks:
            continue
        heard = line.heard if index and not line.is_a_start else None
        car.lost += line.lost
        steps[tick] = Step(
            line.sent,
            None if heard is None else len(heard),
            (),
            heard or (),
            line.late + line.early,
            reasons,
            line.ahead_slots if run.has_vehicles else 0,
            line.by_repeat or (),
            line.repeats or (),
        )
    car.steps = Steps(dict(sorted(steps.items())), car.id, run.senders, run.is_city)
    if not run.has_vehicles:
        car.states = _announced(run, lines, steps)


def add_steps(run: Run, radios: Mapping[int, Sequence[StepLine]]) -> None:
    for car_id, lines in radios.items():
        add_radio(run, run.cars[car_id], lines)
