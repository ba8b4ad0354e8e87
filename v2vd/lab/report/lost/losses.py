"""Shares one car's delay among the slots of its trace (docs/report.md, "Time lost")."""

from dataclasses import dataclass
from math import ceil

import numpy as np

from v2vd.lab.check.own.robot import STILL
from v2vd.lab.report.holds import holds_of, is_handshake
from v2vd.lab.report.lost.causes import ENTERS, SLOWS, STANDS, UNSEEN, Cause, cause_of
from v2vd.lab.report.meanings import understand
from v2vd.lab.report.run import Car, Run
from v2vd.lab.report.timeline.spells import Flags, Floats, Ints, Spell, among

_FREE = 0  # the index of SLOWS among a car's reasons
_MOST_STRETCH = 2.0  # a delay that is larger than the slots' losses by more than this is not theirs alone
_RISE = 0.001  # of its top speed, in a slot
_NOTICEABLE = 0.01  # of a slot


@dataclass
class Losses:
    """Each array has an entry for each row of the car's track, and then for what it lost off the road."""

    reasons: list[str]
    reason: Ints  # among those
    cause: Ints
    ticks: Ints
    lost_s: Floats
    row: Ints  # of the track, at which it was lost; -1 if there is no track
    held_row: Ints  # at which the reason held: a later one as the car slows, an earlier one as it speeds up
    is_held: Flags  # the reason holds in this very tick

    @property
    def total_s(self) -> float:
        return float(self.lost_s.sum())

    @property
    def held_ticks(self) -> Ints:
        """The tick in which each entry's reason held."""
        return np.where(self.is_held, self.ticks, self.ticks[self.held_row])

    def worst(self, chosen: Flags) -> tuple[float, int]:
        """Return the most that was lost in one go among some entries, and the entry that shows it best."""
        (entries,) = np.nonzero(chosen)
        wait = np.cumsum(np.abs(np.diff(self.ticks[entries], prepend=self.ticks[entries[0]])) > 1)
        totals_s = np.bincount(wait, self.lost_s[entries])
        entries = entries[wait == totals_s.argmax()]
        entries = entries[self.is_held[entries]] if self.is_held[entries].any() else entries
        entries = entries[
            self.reason[entries] == np.bincount(self.reason[entries], self.lost_s[entries]).argmax()
        ]
        slowest = entries[self.lost_s[entries] >= 0.98 * self.lost_s[entries].max()]
        return float(totals_s.max()), int(slowest[len(slowest) // 2])


def standing(run: Run, car: Car) -> Flags:
    """For a real robot this is the rule of `check`, so that the two agree."""
    track = car.states
    return (track.speed_mps <= (STILL * track.length_m if run.is_own else run.standing_mps)) & ~track.has_left


class _Reasons(dict[str, int]):
    def __missing__(self, reason: str) -> int:
        return self.setdefault(reason, len(self))


def _latest(flags: Flags) -> Ints:
    """Return for each row the last one up to it that is set, or -1."""
    return np.maximum.accumulate(np.where(flags, np.arange(len(flags)), -1))


def _next(flags: Flags) -> Ints:
    """Return for each row the first one from it on that is set, or the number of rows."""
    return len(flags) - 1 - _latest(flags[::-1])[::-1]


def _blame(
    run: Run, car: Car, holds: list[Spell[str]], reasons: _Reasons, is_slow: Flags
) -> tuple[Ints, Ints]:
    """Return each row's reason, and the nearest row at which that held."""
    track, rows = car.states, np.arange(len(car.states))
    reason, is_brief = np.full(len(rows), _FREE), np.zeros(len(rows), bool)
    bounds = np.searchsorted(track.ticks, [hold[:2] for hold in holds]).tolist()
    for hold, (first, end) in zip(holds, bounds, strict=True):
        if cause_of(hold.value) is not Cause.BENDS:
            reason[first:end], is_brief[first:end] = reasons[hold.value], is_handshake(hold)
    if run.is_own:
        return reason, rows
    # A hold goes on costing time until the car is back at speed, and a handshake does not end that.
    is_held = (reason != _FREE) & ~is_brief
    is_rising = np.diff(track.speed_mps, append=0.0) > _RISE * car.top_mps
    is_over = ~(is_held | is_brief | is_rising) | track.has_left
    if not run.is_sumo and not track.speed_mps[0]:  # it would have had to set off from rest anyway
        is_over |= ~is_held & (track.front_m == track.front_m[0])
    held_row = _latest(is_held)
    is_blamed = held_row > _latest(is_over)
    # A planner slows the car for a hold that it foresees.
    stands = standing(run, car)
    # SUMO counts the rest as lost in bends, but no car stands for a bend. It has hung back, and edges on.
    hangs_back = stands & (track.front_m > track.front_m[0]) & run.is_sumo
    edges_on = _latest(hangs_back) > _latest(~is_slow)
    is_free = ~is_held & ((is_rising & ~edges_on) | ~is_slow)
    next_held = _next(is_held)
    held_row = np.select([is_blamed, next_held < _next(is_free)], [held_row, next_held], rows)
    reason = np.where(is_held[held_row] | stands, reason[held_row], _FREE)
    if (is_unexplained := hangs_back & (reason == _FREE)).any():
        reason[is_unexplained] = reasons[STANDS]
    return reason, held_row


def _free_mps(run: Run, car: Car) -> Floats:
    """Return the speed against which each row loses time."""
    if way := car.way:
        limits_mps = np.array([way.map.lanes[lane].speed_mps or np.inf for lane in way.lanes])
        along_m = car.states.front_m - car.states.length_m / 2
        limit_mps = limits_mps[np.searchsorted(way.starts_m[1:-1], along_m, "right")]
        if run.is_sumo and np.isfinite(limits_mps).all():  # SUMO counts a bend as time lost too
            return limit_mps
    else:
        limit_mps = np.full(len(car.states), np.inf)
    free_mps: Floats = np.minimum(limit_mps, run.pace.best_mps(car.states))
    return free_mps.clip(max=car.top_mps)


def _slowness(run: Run, car: Car) -> Floats:
    """Return the share of each slot that was lost."""
    track = car.states
    if run.is_own:
        return np.where(standing(run, car), 1.0, 0.0)
    share = 1 - track.speed_mps / np.maximum(_free_mps(run, car), 1e-9)
    share[track.backed_m > 0] = 1
    share[(share < _NOTICEABLE) | track.has_left] = 0
    if car.arm and car.returns and car.delay_s is not None:  # there, a trip that it gave up is no delay
        trip = np.searchsorted(car.returns, track.ticks, "right")
        share[~np.isin(trip, trip[track.has_left])] = 0
    return share


def _on_road(run: Run, car: Car, holds: list[Spell[str]], reasons: _Reasons) -> tuple[Ints, Ints, Floats]:
    """Return each row's reason, the nearest row at which that held, and the seconds that it lost."""
    if not car.states:
        return np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0)
    share = _slowness(run, car)
    reason, held_row = _blame(run, car, holds, reasons, share > 0)
    if not run.is_sumo and (car.delay_s is None or share[reason != _FREE].any()):
        share[reason == _FREE] = 0  # alone, it would have slowed there too
    return reason, held_row, share * run.slot_s


def _off_road(run: Run, car: Car, holds: list[Spell[str]], off_s: float) -> list[tuple[int, str, float]]:
    """Return the tick, the reason and the seconds of each slot in which the car waited with no body."""
    track = car.states
    if not track:
        held = [hold for hold in holds if cause_of(hold.value) is not Cause.BENDS]
        return [(tick, hold.value, run.slot_s) for hold in held for tick in hold.ticks]
    if not off_s:
        return []
    is_on_road = among(np.array([hold.start for hold in holds], np.int64), track.ticks)
    asking = [
        hold for hold, is_on in zip(holds, is_on_road, strict=True) if not is_on and hold.start < track.last
    ]
    # A car may ask before it is due, which costs nothing.
    slots = [(tick, hold.value) for hold in asking for tick in hold.ticks][-ceil(off_s / run.slot_s) :]
    if not slots:
        return [(car.returns[0] if car.returns and not car.waited_s else int(track.ticks[0]), ENTERS, off_s)]
    return [(tick, reason, off_s / len(slots)) for tick, reason in slots]


def losses_of(run: Run, car: Car) -> Losses:
    """With a delay, the entries add up to it. Without one, they are an estimate of what it has lost."""
    track, holds, reasons = car.states, holds_of(car), _Reasons({SLOWS: _FREE})
    rows = np.arange(len(track))
    reason, held_row, lost_s = _on_road(run, car, holds, reasons)
    off_s = max(0.0, car.waited_s + car.kept_off_s)
    off_s = off_s if car.delay_s is None else min(off_s, max(car.delay_s, 0.0))
    extra = _off_road(run, car, holds, off_s) if track or car.delay_s is None else []
    entering = len(extra) if run.has_vehicles else 0
    if car.delay_s is not None:
        due_s, seen_s = max(car.delay_s, 0.0) - sum(entry[2] for entry in extra), float(lost_s.sum())
        lost_s *= min(max(due_s, 0.0) / seen_s, _MOST_STRETCH) if seen_s else 0
        if (unseen_s := due_s - float(lost_s.sum())) > 1e-9:
            extra.append((int(track.ticks[lost_s.argmax()]) if track else 0, UNSEEN, unseen_s))
    extra_ticks = np.array([tick for tick, _, _ in extra], np.int64)
    extra_rows = np.minimum(np.searchsorted(track.ticks, extra_ticks), len(track) - 1)
    is_held = np.append((held_row == rows) & (reason != _FREE), np.ones(len(extra), bool))
    reason = np.append(reason, np.array([reasons[text] for _, text, _ in extra], np.int64))
    cause = np.array([*map(cause_of, reasons)], np.int64)[reason]
    cause[len(track) : len(track) + entering] = Cause.ENTERING
    return Losses(
        [*reasons],
        reason,
        cause,
        np.append(track.ticks, extra_ticks),
        np.append(lost_s, [entry[2] for entry in extra]),
        np.append(rows, extra_rows),
        np.append(held_row, extra_rows),
        is_held,
    )


def peers_of(losses: Losses) -> Ints:
    """Return the id of the car that each entry's reason names, or -1."""
    peers = (understand(reason).peer for reason in losses.reasons)
    return np.array([-1 if peer is None else peer for peer in peers], np.int64)[losses.reason]
