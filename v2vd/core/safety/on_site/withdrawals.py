"""When a car on a site gives back a part of its claim (docs/sites.md, "Withdrawing").

To give a claim back is always safe, once the vehicle has given back its authority. These rules decide only
who has to wait.
"""

from collections.abc import Sequence
from math import inf
from typing import NamedTuple

from v2vd.core.reasons import Blocker, Why
from v2vd.core.safety.on_site.claims import Passage, Progress
from v2vd.core.safety.on_site.rival import Rival
from v2vd.core.safety.on_site.rivals import Rivals, least_gain_m


class Withdrawal(NamedTuple):
    keeps_m: float  # where the claim is to end
    why: Blocker


def _least_m(own: Progress, held_m: float) -> float:
    """Return the shortest claim that the vehicle is sure to stay within."""
    return max(min(held_m, own.stop_m), own.tail_m)


def _line_m(own: Progress, held_m: float, end_m: float) -> float | None:
    """Return the end of the refuge that the car is in, if it can still stop there."""
    refuge = own.way.next_stop(own.size, own.tail_m, own.place_m, end_m - own.tail_m)
    is_inside = refuge.start_m <= own.tail_m and _least_m(own, held_m) <= refuge.end_m
    return refuge.end_m if is_inside and not own.joining else None


def forced(
    ahead: Rival | None, passages: Sequence[Passage], own: Progress, held_m: float, under_way_m: float
) -> Withdrawal | None:
    """Give way to a car that will stand in our claim, as one may that begins a new trip or loses its state.

    Its next passage would otherwise wait for our claim, for good. `under_way_m` is where a withdrawal that
    has begun would end, or −∞.
    """
    end_m = passages[-1].end_m
    if ahead is None or (room_m := ahead.stands_in(passages, own)) >= end_m:
        return None
    # Unless it can queue behind that car, it stays where it is. Head-on, the other could never get past it.
    if ahead.meeting.in_line(ahead.end_m, own.tail_m) is None:
        room_m = -inf
    keeps_m = under_way_m if under_way_m >= min(held_m, own.stop_m) else max(room_m, _least_m(own, held_m))
    return Withdrawal(keeps_m, Blocker(Why.SHUT_IN, ahead.id)) if keeps_m < end_m else None


def unheard(
    other: Rival, passages: Sequence[Passage], own: Progress, held_m: float, under_way_m: float
) -> Withdrawal | None:
    """Give way to a car that has stopped in our claim, since one of us committed without hearing the other.

    It has the later turn, and would wait there for our claim for good.
    """
    if other.message.speed and under_way_m == -inf:
        return None
    keeps_m = under_way_m if under_way_m >= min(held_m, own.stop_m) else _least_m(own, held_m)
    return Withdrawal(keeps_m, Blocker(Why.UNAGREED, other.id)) if keeps_m < passages[-1].end_m else None


def voluntary(
    rivals: Rivals, last: Passage, own: Progress, held_m: float, under_way_m: float, pause: Blocker | None
) -> Withdrawal | None:
    """Withdraw for a `pause`, such as a rest, or with a car ahead.

    A car that has left its refuge keeps its whole claim, or others could take the room that it needs.
    """
    left = rivals.left_by_withdrawals(own, *last) if rivals.withdrawing else None
    if not (pause or left) or (line_m := _line_m(own, held_m, last.end_m)) is None:
        return None
    keeps_m, why, least_m = line_m, pause or Blocker(Why.RESTING), _least_m(own, held_m)
    if left:
        keeps_m, why = max(least_m, min(line_m, left[0])), Blocker(Why.WITH_LEADER, left[1])
    if under_way_m >= least_m:
        keeps_m = under_way_m
    return Withdrawal(keeps_m, why) if keeps_m < last.end_m - own.way.map.cell_m else None


def would_help(rivals: Rivals, own_id: int, own: Progress, end_m: float) -> bool:
    """Whether a car other than a follower waits for a part of our claim that we could give up."""
    line_m = _line_m(own, inf, end_m)
    if line_m is None or line_m >= end_m - least_gain_m(own):
        return False
    return any(own_id in rival.claim.waits_for and not rival.follows(own) for rival in rivals.near)
