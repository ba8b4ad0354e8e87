"""What a peer's claim on a site means for our own (docs/sites.md, "The rules")."""

from collections.abc import Sequence
from math import inf
from typing import NamedTuple

from v2vd.core.kinematics import braking_distance, least, most
from v2vd.core.messages import ACCEL_MPS2, SPEED_MPS, SiteMessage, states_hardest_brake
from v2vd.core.reasons import Why
from v2vd.core.safety.no_return import bound_to_go_m
from v2vd.core.safety.on_site.claims import AIR_M, Passage, Progress
from v2vd.core.safety.order import rolls_on_m
from v2vd.core.site.meeting import Meeting
from v2vd.core.site.way import Way

_ROLL_M = braking_distance(SPEED_MPS, ACCEL_MPS2)  # for a speed and a braking of 1 in a message
_SLIP_M = 0.1  # a car whose nearest stop comes back by more than this has braked harder than it said
_OUTRANKED, _FOLLOWING = Why.OUTRANKED, Why.FOLLOWING  # Python 3.11 is slow to look a member up on its enum


class _Known(NamedTuple):
    """How our claim and a rival's bear on each other."""

    passages: Sequence[Passage]
    tail_m: float  # ours, when this was worked out
    # From, to and its `earlier_until`, for each of our passages
    earlier: list[tuple[float, float, float]]  # that it goes before,
    later: list[tuple[float, float, float]]  # and that a later passage of its touches


class Rival:
    """A peer's newest message, laid beside our way."""

    __slots__ = (
        "_known",
        "_rests_m",
        "claim",
        "end_m",
        "free_m",
        "id",
        "meeting",
        "message",
        "tail_m",
        "wanted_m",
    )

    def __init__(self, message: SiteMessage, meeting: Meeting, last: "Rival | None" = None) -> None:
        self.id, self.message, self.meeting = message.id, message, meeting
        claim = self.claim = message.claim
        self.tail_m = message.tail_mm / 1000
        self.end_m = claim.passages[-1][1] / 1000 if claim.passages else 0.0
        self.wanted_m = claim.wanted_mm / 1000
        rests_m = self._rests_m = self.tail_m + message.speed * message.speed * _ROLL_M / (message.brake or 1)
        # As long as both claims stay as they are and both cars move on, its earlier passages only give way.
        self._known: _Known | None = None
        self.free_m = -inf  # how far they let us go when we last looked
        if (
            last
            and last.meeting is meeting
            and last.tail_m <= self.tail_m
            and last.claim.passages == claim.passages
            and last.message.trip == message.trip
            and not message.overrun
            and rests_m >= last._rests_m - _SLIP_M
        ):
            self._known, self.free_m = last._known, last.free_m
            self._rests_m = rests_m if rests_m > last._rests_m else last._rests_m

    @property
    def is_withdrawing(self) -> bool:
        return bool(self.message.request) and self.wanted_m < self.end_m

    @property
    def is_parked(self) -> bool:
        """Whether its claim ends where it will stay."""
        return bool(self.claim.parks) and self.end_m >= self.claim.goal_mm / 1000

    def follows(self, own: Progress) -> bool:
        """Whether its path runs through where we are."""
        return own.way.lanes[own.way.index_at(own.tail_m)] in self.claim.lanes

    def is_near(self, from_m: float, to_m: float) -> bool:
        """Whether any of the path that it announces touches a stretch of ours."""
        return self.meeting.first_touch(from_m, to_m, self.tail_m, inf) < inf

    def asks_for(self, from_m: float, to_m: float) -> bool:
        """Whether it has requested a passage that touches a stretch of ours."""
        is_asking = (
            self.message.request and self.meeting.first_touch(from_m, to_m, self.end_m, self.wanted_m) < inf
        )
        return bool(is_asking) and not self.is_withdrawing

    def turn_at(self, from_m: float, to_m: float) -> int:
        """Return the last of its turns that touches a stretch of ours, or -1."""
        passages = self.claim.passages
        for index in reversed(range(len(passages))):
            start_m = max(passages[index - 1][1] / 1000, self.tail_m) if index else self.tail_m
            if self.meeting.first_touch(from_m, to_m, start_m, passages[index][1] / 1000) < inf:
                return passages[index][0]
        return -1

    def standing_room(self, from_m: float, to_m: float, own_size: int, way: Way) -> float:
        """Return how far a claim from `from_m` may reach and stay out of where this car will stand."""
        if not self.claim.passages:
            return inf
        room_m = inf
        if self.claim.parks or self.end_m < self.claim.goal_mm / 1000:  # or it drives off the site
            room_m = self.room_behind(self.end_m, from_m, to_m, own_size, way)
        if self.is_withdrawing:
            room_m = min(room_m, self.room_behind(self.wanted_m, from_m, to_m, own_size, way))
        return room_m

    def stands_in(self, passages: Sequence[Passage], own: Progress) -> float:
        """If it goes before us and will stand in our claim, return how far that claim could reach."""
        turn, end_m = self.claim.passages[-1][0] if self.claim.passages else inf, passages[-1].end_m
        # Our earlier passages may well run through its place: it follows us there.
        from_m = max([own.tail_m, *[its_end_m for its_turn, its_end_m in passages if its_turn < turn]])
        from_m = max(from_m, own.stop_m) if self._was_put_down_behind(own, self.end_m) else from_m
        if from_m >= end_m or self.meeting.first_touch(from_m, end_m, self.end_m, self.end_m) == inf:
            return inf
        return self.standing_room(from_m, end_m, own.size, own.way)

    def room_behind(self, stands_m: float, from_m: float, to_m: float, own_size: int, way: Way) -> float:
        rear_m = min(max(self.tail_m, stands_m - self.claim.place_mm / 1000), stands_m)
        spacing_m = way.map.spacing_m(own_size, self.claim.size)
        room_m = self.meeting.first_touch(from_m, to_m + spacing_m, rear_m, stands_m) - AIR_M
        if self.is_parked or room_m == inf:
            return room_m
        # Any nearer, and our place could be in the way of its swing when it drives on.
        if in_line := self.meeting.in_line(stands_m, from_m):
            return min(room_m, in_line[0] - spacing_m)
        near_m = max(from_m, room_m - spacing_m)
        return min(room_m, self.meeting.first_touch(near_m, to_m, stands_m, stands_m + spacing_m) - AIR_M)

    def earlier_until(self, turn: int, own_id: int) -> float:
        """Return where its passages end that go before one of ours. Two that were put down both wait."""
        until_m = -inf
        for its_turn, end_mm in self.claim.passages:
            if its_turn < turn or (its_turn == turn and (self.id > own_id or not turn)):
                until_m = end_mm / 1000
        return until_m

    def _was_put_down_behind(self, own: Progress, until_m: float) -> bool:
        """Whether only the place where it was put down goes before our passage, and that is behind us."""
        passages = self.claim.passages
        if not passages or passages[0][0] or passages[0][1] != round(max(until_m, 0.0) * 1000):
            return False
        length_m = own.way.map.sizes[own.size].length_m
        centre, direction = own.way.pose(own.tail_m, length_m)
        return ((complex(self.claim.x_cm, self.claim.y_cm) / 100 - centre) / direction).real < -length_m / 2

    def _compare(self, passages: Sequence[Passage], own: Progress, own_id: int) -> _Known:
        known, from_m = _Known(passages, own.tail_m, [], []), own.tail_m
        for turn, end_m in passages:
            until_m = self.earlier_until(turn, own_id)
            if self.meeting.first_touch(from_m, end_m, self.tail_m, until_m) < inf:
                known.earlier.append((from_m, end_m, until_m))
            if (
                self.meeting.first_touch(from_m, end_m, most(self.tail_m, until_m), inf) < inf
                or self.message.overrun
            ):
                known.later.append((from_m, end_m, until_m))
            from_m = most(from_m, end_m)
        return known

    def limit(
        self, passages: Sequence[Passage], own: Progress, own_id: int, below_m: float = inf
    ) -> tuple[float, Why]:
        """Return how far our authority may reach because of this car, and why, if that is `below_m`."""
        known, tail_m = self._known, own.tail_m
        if known is None or known.tail_m > tail_m or known.passages != passages:
            known, self.free_m = self._compare(passages, own, own_id), -inf
            self._known = known
        limit_m, why = inf, _OUTRANKED
        if self.free_m - AIR_M < below_m:
            for from_m, end_m, until_m in known.earlier:
                touch_m, its_why = self._after(own, most(from_m, tail_m), end_m, until_m)
                if touch_m < limit_m:
                    limit_m, why = touch_m, its_why
            self._known, self.free_m = _Known(passages, tail_m, known.earlier, known.later), limit_m
        message = self.message
        held_m = message.authority_mm / 1000
        for from_m, end_m, until_m in known.later:
            # A later car never holds authority in our way, unless it has overrun or committed unheard.
            if held_m > until_m or message.overrun:
                ahead_m = most(from_m, tail_m if message.overrun else most(tail_m, own.stop_m))
                its_m = self.tail_m if message.overrun else most(self.tail_m, until_m)
                if (touch_m := self.meeting.first_touch(ahead_m, end_m, its_m, held_m)) < limit_m:
                    limit_m, why = touch_m, Why.OVERRUN if message.overrun else Why.UNAGREED
        return limit_m - AIR_M, why

    def _after(self, own: Progress, from_m: float, to_m: float, until_m: float) -> tuple[float, Why]:
        """Return how far we can go on a stretch after what is left of its claim up to `until_m`, and why."""
        # Two that were put down close together in a queue would otherwise wait for each other for good.
        first_m = most(from_m, own.stop_m) if self._was_put_down_behind(own, until_m) else from_m
        if (touch_m := self.meeting.first_touch(first_m, to_m, self.tail_m, until_m)) == inf:
            return inf, _OUTRANKED
        if (behind_m := self._following(own, from_m, to_m, until_m)) is not None:
            return most(touch_m, behind_m), _FOLLOWING
        return self._past_return(own, touch_m, to_m, until_m), _OUTRANKED

    def _past_return(self, own: Progress, touch_m: float, to_m: float, until_m: float) -> float:
        """The rule of no return: return the first touch with where it could still be when we get there.

        So we pass a crossing that it is bound to have left, but not a place where it could stop in our way.
        """
        if not self.tail_m:  # a body that is longer than its first lane may not have got that far yet
            return touch_m
        for _ in range(2):  # the further we have to go, the further it will have gone
            if touch_m == inf or not (goes_m := bound_to_go_m(self.message, own.thrust, touch_m)):
                break
            touch_m = self.meeting.first_touch(touch_m, to_m, min(self.tail_m + goes_m, until_m), until_m)
        return touch_m

    def _following(self, own: Progress, from_m: float, to_m: float, until_m: float) -> float | None:
        """If it is ahead on our way, return the point behind where it would stand, had it braked at once."""
        in_line = self.meeting.in_line(self.tail_m, own.head_m)
        if in_line is None:
            return None
        ahead_m, shared_m = in_line
        rolls_m = least(rolls_on_m(self.message, own.brake_mps2), least(shared_m, until_m - self.tail_m))
        # Robots often stop dead when their limit lapses, however weak the brakes that they can count on.
        may_stop_dead = self.claim.gives_pose or (own.placed and not states_hardest_brake(self.message))
        if may_stop_dead or not self.tail_m:  # with its tail at 0 it may be short of that: see `_past_return`
            rolls_m = 0.0
        stands_m = self.tail_m + rolls_m
        gap_m = self.meeting.gap_m(own.tail_m, ahead_m - self.tail_m, self.tail_m, stands_m)
        if ahead_m - own.head_m < gap_m:  # a bend could then bring us together before either has stopped
            return -inf
        return least(ahead_m + rolls_m - gap_m, self.meeting.first_touch(from_m, to_m, stands_m, until_m))
