"""Who heard whom, from radio traces. No daemon knows what it missed, but the others know what they sent."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from math import dist

from v2vd.lab.check.bodies import Pose
from v2vd.lab.check.timing import slots_ahead
from v2vd.lab.report.lines import StepLine
from v2vd.lab.report.run import Run, State, Step


def align(lines: Sequence[StepLine]) -> None:
    """Move a daemon's lines, in the order in which it wrote them, from its own clock to the vehicles'."""
    for line, ahead_slots in zip(lines, slots_ahead(lines), strict=True):
        line.slot, line.ahead_slots = line.slot - ahead_slots, ahead_slots


def add_steps(run: Run, radios: Mapping[int, Sequence[StepLine]]) -> None:
    """Give each car its steps. Without a vehicle trace in the run, give it the states that it announced."""
    senders: defaultdict[int, set[int]] = defaultdict(set)
    for car_id, lines in radios.items():
        for line in lines:
            if line.sent:
                senders[line.slot].add(car_id)
    for car_id, lines in radios.items():
        car = run.cars[car_id]
        steps, states = {}, {}
        reasons: tuple[str, ...] = ()
        driven_m, last = 0.0, None
        for index, line in enumerate(lines):
            reasons = reasons if line.reasons is None else tuple(line.reasons)
            if not 0 <= (tick := line.slot - run.zero_slot) < run.ticks:
                continue
            listened = line.heard is not None and index > 0 and not line.is_a_start
            car.lost += line.lost
            heard = set(line.heard or ())
            sent = senders[line.slot - 1] - {car_id} if listened else set()
            steps[tick] = Step(
                line.sent,
                len(heard) if listened else None,
                tuple(sorted(sent - heard)),
                tuple(sorted(heard - sent)) if listened else (),
                line.late + line.early,
                reasons,
                line.ahead_slots if run.has_vehicles else 0,
                tuple(sorted(line.by_repeat or ())),
                tuple(sorted(line.repeats or ())),
            )
            if run.has_vehicles:
                continue
            reason = reasons[0] if reasons else None
            if line.pose and run.site:
                driven_m, last = driven_m + dist(last or line.pose[:2], line.pose[:2]), line.pose[:2]
                states[tick] = State(
                    Pose(tick, *line.pose), driven_m, line.speed_mps or 0, None, reason=reason
                )
            elif line.front_m is not None:
                states[tick] = State(None, line.front_m, line.speed_mps or 0, line.authority_m, reason=reason)
        car.steps, car.states = dict(sorted(steps.items())), dict(sorted(states.items()))
