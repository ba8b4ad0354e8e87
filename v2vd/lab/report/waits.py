"""Why each car waited."""

from collections import Counter, defaultdict
from typing import NamedTuple

from v2vd.core.reasons import Why
from v2vd.core.safety.protocol import Phase
from v2vd.lab.faults import Duplicate, Fault, Off, PullOut, Reverse, Stall, Wipe
from v2vd.lab.report import words
from v2vd.lab.report.run import Car, Run, Spell, State, Step, spells

MOST_WAITS = 4
_NOTABLE = 0.25  # of a wait: a fault or a loss that covers less is not named as its cause
_SLIGHT = 0.03  # of all the time that a car lost while it held
_ROUTINE_SLOTS = 3
_OWN_DOING: dict[type, str] = {Stall: words.STALLED, PullOut: words.PULLS_OUT, Reverse: words.BACKS_UP}


class Wait(NamedTuple):
    """All the ticks in which a car held for one reason."""

    reason: str
    ticks: list[int]
    cost: float  # ticks lost against its top speed
    worst: int  # the tick that shows it best
    causes: list[str]


def reason_of(state: State) -> str | None:
    if state.has_left:
        return None
    for kind, reason in _OWN_DOING.items() if state.faults else ():
        if kind in map(type, state.faults):
            return reason
    if state.phase == "offline":
        return words.OFFLINE
    return state.reason or (words.UNTOLD if state.phase == Phase.WAIT else None)


def _first_reason(step: Step) -> str | None:
    return step.reasons[0] if step.reasons else None


def holds_of(car: Car) -> list[Spell[str]]:
    """Return the reasons that the vehicle drove on or, if it left no trace, those that its daemon gave."""
    if not any(state.pose for state in car.states.values()):
        return spells(car.steps, _first_reason)
    held = spells(car.states, reason_of)
    if car.arm:
        return held
    joining = {tick: step for tick, step in car.steps.items() if tick not in car.states}
    return sorted(held + spells(joining, _first_reason))  # on a site, a car asks before it has a body


def is_routine(run: Run, hold: Spell[str]) -> bool:
    """Whether this is no more than the wait for an answer, with which every passage on a site begins."""
    is_short = len(hold.ticks) <= _ROUTINE_SLOTS
    return bool(run.site) and is_short and words.understand(hold.value).why in (Why.NO_ACK, Why.VOTES)


def _may_delay(fault: Fault, state: State) -> bool:
    """A car that is due to be switched off drives as ever until it has left."""
    return state.has_left if type(fault) is Off else type(fault) not in (Duplicate, Wipe)


def _faults(run: Run, car_id: int, ticks: list[int]) -> list[str]:
    states = run.states(car_id, ticks)
    names = Counter(words.fault(f)[0] for state in states for f in state.faults if _may_delay(f, state))
    return [name for name, slots in names.items() if slots >= _NOTABLE * len(ticks)]


def _silence(listener: Car, sender: Car, ticks: list[int]) -> str | None:
    sent = [t for t in ticks if t in listener.steps and t - 1 in sender.steps and sender.steps[t - 1].sent]
    missed = sum(sender.id in listener.steps[tick].missed for tick in sent)
    if missed < max(2, _NOTABLE * len(sent)):
        return None
    share = f"{missed} of" if missed < len(sent) else "all"
    return f"missed {share} {len(sent)} messages"


def _causes(run: Run, car: Car, reason: str, ticks: list[int]) -> list[str]:
    """Name the faults that were made during a wait, and what the radio traces show of it."""
    why, peer_id, _ = words.understand(reason)
    causes = _faults(run, car.id, ticks)
    if peer_id is not None and (peer := run.cars.get(peer_id)):
        causes += (f"{name} at car {peer_id}" for name in _faults(run, peer_id, ticks) if name not in causes)
        silent = sum(tick not in peer.steps or not peer.steps[tick].sent for tick in ticks)
        if peer.steps and silent >= max(2, _NOTABLE * len(ticks)):
            causes.append(f"car {peer_id} sent nothing for {run.seconds(silent)}")
        elif lost := _silence(car, peer, ticks):
            causes.append(f"{lost} from it")
        elif why is Why.NO_ACK and (lost := _silence(peer, car, ticks)):
            causes.append(f"car {peer_id} {lost} from this one")
    return [] if reason in _OWN_DOING.values() else causes


def waits_of(run: Run, car: Car) -> list[Wait]:
    """Return the waits that cost the most, in the order in which they began."""
    by_reason: defaultdict[str, list[int]] = defaultdict(list)
    for spell in holds_of(car):
        if not is_routine(run, spell):
            by_reason[spell.value] += spell.ticks

    def slowness(tick: int) -> float:
        return 1 - car.states[tick].speed_mps / car.top_mps if car.top_mps and tick in car.states else 1.0

    costs = {
        reason: sum(map(slowness, ticks))
        for reason, ticks in by_reason.items()
        if words.understand(reason).why is not Why.EARLY
    }
    waits = []
    for reason in sorted(costs, key=lambda reason: -costs[reason])[:MOST_WAITS]:
        if costs[reason] > _SLIGHT * sum(costs.values()):
            ticks = by_reason[reason]
            most = max(map(slowness, ticks))
            slowest = [tick for tick in ticks if slowness(tick) >= most - 0.02]
            causes = _causes(run, car, reason, ticks)
            waits.append(Wait(reason, ticks, costs[reason], slowest[len(slowest) // 2], causes))
    return sorted(waits, key=lambda wait: wait.ticks[0])
