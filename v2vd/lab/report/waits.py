"""Why each car waited."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from v2vd.core.reasons import Why
from v2vd.lab.faults import Duplicate, Fault, Off, RadioFault, Wipe
from v2vd.lab.report import words
from v2vd.lab.report.holds import OWN_DOING
from v2vd.lab.report.holds import holds_of as holds_of
from v2vd.lab.report.holds import reason_of as reason_of
from v2vd.lab.report.lost.causes import Cause, cause_of
from v2vd.lab.report.lost.losses import Losses, losses_of
from v2vd.lab.report.lost.tally import parts_of
from v2vd.lab.report.meanings import understand
from v2vd.lab.report.run import Car, Run
from v2vd.lab.report.timeline.spells import Ints, among, joined
from v2vd.lab.report.timeline.track import Mode

MOST_WAITS = 4  # that the page lists for a car; the rest are added up
_NOTABLE = 0.25  # of a wait: a fault or a loss that covers less is not named as its cause


class Wait(NamedTuple):
    """All that a car lost for one kind of reason."""

    reason: str  # the one of that kind that cost most
    ticks: list[int]  # in which that reason held
    cost: float  # in ticks
    worst: int  # the tick that shows it best
    causes: list[str]  # the faults and losses while that reason held
    kind: Cause = Cause.UNKNOWN
    lost_s: float = 0.0  # in whole tenths, which add up to those of the car's delay
    reason_s: float = 0.0  # the part of that which is the one reason's


def _may_delay(fault: Fault, mode: Mode) -> bool:
    """A car that is due to be switched off drives as ever until it has left."""
    return mode.has_left if type(fault) is Off else type(fault) not in (Duplicate, Wipe)


def _faults(car: Car, ticks: Ints, of_radio: bool) -> list[str]:
    names: Counter[str] = Counter()
    for start, end, faults in joined(car.states.modes, lambda m: [f for f in m.faults if _may_delay(f, m)]):
        slots = int(ticks.searchsorted(end) - ticks.searchsorted(start))
        names.update(
            {
                words.fault(fault)[0]: slots
                for fault in faults
                if of_radio or not isinstance(fault, RadioFault)
            }
        )
    return [name for name, slots in names.items() if slots >= _NOTABLE * len(ticks)]


def _silence(listener: Car, sender: Car, ticks: Ints) -> str | None:
    sent = ticks[among(ticks, listener.steps.listening) & among(ticks - 1, sender.steps.sending)]
    missed = len(sent) - int(among(sent, listener.steps.hearing(sender.id)).sum())
    if missed < max(2, _NOTABLE * len(sent)):
        return None
    share = f"{missed} of" if missed < len(sent) else "all"
    return f"missed {share} {len(sent)} messages"


def _unheard(run: Run, car: Car, peer: Car, why: Why | None, ticks: Ints) -> str | None:
    silent = len(ticks) - int(among(ticks, peer.steps.sending).sum())
    if peer.steps and silent >= max(2, _NOTABLE * len(ticks)):
        return f"car {peer.label} sent nothing for {run.seconds(silent)}"
    if lost := _silence(car, peer, ticks):
        return f"{lost} from it"
    if why is Why.NO_ACK and (lost := _silence(peer, car, ticks)):
        return f"car {peer.label} {lost} from this one"
    return None


def _causes(run: Run, car: Car, reason: str, ticks: Ints) -> list[str]:
    """Name the faults that were made during a wait, and what the radio traces show of it."""
    if reason in OWN_DOING.values() or not len(ticks):
        return []
    why, peer_id, _ = understand(reason)
    peer = None if peer_id is None else run.cars.get(peer_id)
    unheard = peer and _unheard(run, car, peer, why, ticks)
    # A lossy radio is no cause of a wait whose length is fixed, or in which the two heard each other well.
    of_radio = bool(unheard) or (cause_of(reason) is Cause.NO_ANSWER and why is not Why.LISTENING)
    causes = _faults(car, ticks, of_radio)
    if peer:
        causes += [
            f"{name} at car {peer.label}" for name in _faults(peer, ticks, of_radio) if name not in causes
        ]
    return [*causes, unheard] if unheard else causes


def waits_of(run: Run, car: Car, losses: Losses | None = None) -> list[Wait]:
    """Return a wait for each kind of reason that cost the car time, the costliest first."""
    losses = losses or losses_of(run, car)
    total_s, waits = losses.total_s if car.delay_s is None else max(car.delay_s, 0.0), []
    for kind, lost_s, _ in parts_of(losses.cause, losses.lost_s, total_s):
        is_of_kind = (losses.cause == kind) & (losses.lost_s > 0)
        by_reason = np.bincount(losses.reason[is_of_kind], losses.lost_s[is_of_kind])
        is_main = (losses.cause == kind) & (losses.reason == by_reason.argmax())
        reason, ticks = losses.reasons[by_reason.argmax()], losses.ticks[is_main & losses.is_held]
        waits.append(
            Wait(
                reason,
                ticks.tolist(),
                float(by_reason.sum()) / run.slot_s,
                int(losses.ticks[losses.worst(is_main & is_of_kind)[1]]),
                _causes(run, car, reason, ticks),
                kind,
                lost_s,
                round(lost_s * float(by_reason.max() / by_reason.sum()), 1),
            )
        )
    return waits
