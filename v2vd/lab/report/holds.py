"""The reasons for which a car held, and when."""

from collections.abc import Iterator

import numpy as np

from v2vd.core.reasons import Why
from v2vd.core.safety.protocol import Phase
from v2vd.lab.faults import PullOut, Reverse, Stall
from v2vd.lab.report.meanings import BACKS_UP, OFFLINE, PULLS_OUT, STALLED, UNTOLD, understand
from v2vd.lab.report.run import Car, Run
from v2vd.lab.report.timeline.spells import Spell, among, joined, runs_of
from v2vd.lab.report.timeline.steps import Saying
from v2vd.lab.report.timeline.track import Mode, State

_ROUTINE_SLOTS = 3
OWN_DOING: dict[type, str] = {Stall: STALLED, PullOut: PULLS_OUT, Reverse: BACKS_UP}


def reason_of(state: State | Mode) -> str | None:
    if state.has_left:
        return None
    for kind, reason in OWN_DOING.items() if state.faults else ():
        if kind in map(type, state.faults):
            return reason
    if state.phase == "offline":
        return OFFLINE
    return state.reason or (UNTOLD if state.phase == Phase.WAIT else None)


def _first_reason(saying: Saying) -> str | None:
    return saying.reasons[0] if saying.reasons else None


def _joining(car: Car) -> Iterator[tuple[int, int, Saying]]:
    """On a site, a car asks before it has a body."""
    ticks = car.steps.ticks
    for start, end, _ in runs_of(ticks[np.logical_not(among(ticks, car.states.ticks))]):
        for spell in car.steps.sayings:
            if spell.start < end and spell.end > start:
                yield max(spell.start, start), min(spell.end, end), spell.value


def holds_of(car: Car) -> list[Spell[str]]:
    """Return the reasons that the vehicle drove on or, if it left no trace, those that its daemon gave."""
    if not car.states.has_poses:
        return joined(car.steps.sayings, _first_reason)
    held = joined(car.states.modes, reason_of)
    return held if car.arm else sorted(held + joined(_joining(car), _first_reason))


def is_handshake(hold: Spell[str]) -> bool:
    """Whether this is no more than the wait for an answer that follows every request."""
    return hold.end - hold.start <= _ROUTINE_SLOTS and understand(hold.value).why in (
        Why.NO_ACK,
        Why.VOTES,
    )


def is_routine(run: Run, hold: Spell[str]) -> bool:
    """Every passage on a site begins with a handshake, so it is not worth a look."""
    return bool(run.site) and is_handshake(hold)
