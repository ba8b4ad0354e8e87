"""The protocol on a site with voters (docs/check-in.md).

The roll says where each car that is not heard could be. So a silent car holds up only the requests and the
authorities that touch that place, and those that wait for it keep out of the way of the rest.
"""

from collections.abc import Mapping, Sequence
from math import inf

from v2vd.core.messages import Message, Record, SiteMessage
from v2vd.core.reasons import Blocker, Why
from v2vd.core.safety import hearsay
from v2vd.core.safety.on_site.claims import AIR_M, ECHO_M, Progress
from v2vd.core.safety.on_site.passages import Passages
from v2vd.core.safety.on_site.rivals import lanes_near
from v2vd.core.safety.peer import Peer
from v2vd.core.safety.protocol import UNANSWERED, Situation, Stored
from v2vd.core.safety.voting.check_in import CheckIn
from v2vd.core.safety.voting.roll import first_touch
from v2vd.core.settings import Rules

SILENT_SLOTS = 30  # a car that has been silent for so long must hold up only those that need its very place


def passages_for(rules: Rules) -> type[Passages]:
    return VotedPassages if rules.voters else Passages


class VotedPassages(Passages):
    has_voters = True
    check_in: CheckIn

    def __init__(self, car_id: int, rules: Rules, stored: Stored, nonce: int, now_s: int) -> None:
        super().__init__(car_id, rules, stored, nonce, now_s)
        self._has_checked_in = False  # since the daemon started

    def _clear_trip(self) -> None:
        super()._clear_trip()
        self._stay_m = 0.0, -inf  # the stretch within which it has been since its stay began
        self._is_astray = False  # in the last slot
        self._unanswered = 0  # the slots for which its request has waited for an answer

    # Hearing

    def _follow_roll(self, check_in: CheckIn, was_asking: bool) -> None:
        """A car on the roll matters only where it touches a request or a claim, so none is expected."""
        hearsay.dismiss_the_gone(self.peers, check_in)

    def _meet_rivals(self, own: Progress | None) -> None:
        if own:
            self._has_checked_in |= not self.lack
            for peer_id, peer in [*self.peers.active.items()]:
                if self._has_moved_away(own, peer_id, peer):
                    del self.peers.active[peer_id]
        super()._meet_rivals(own)

    def _has_moved_away(self, own: Progress, peer_id: int, peer: Peer) -> bool:
        """Whether the roll shows a peer to have left our path since we last heard it."""
        record = self.check_in.roll.records.get(peer_id)
        if not (record and record.counter > peer.counter and self.check_in.is_silent(peer_id, self.counter)):
            return False
        return not record.astray and self._first_touch(own, own.tail_m, inf, record) == inf

    def _first_touch(self, own: Progress, from_m: float, to_m: float, record: Record) -> float:
        way, window, origin_m = own.way, self.outlook.window, self.outlook.origin_m(own)
        if record.lanes and lanes_near(way, own.size).isdisjoint(record.lanes):
            return inf
        lanes = way.lanes[window.start : window.stop]
        return origin_m + first_touch(way.map, lanes, own.size, from_m - origin_m, to_m - origin_m, record)

    def _is_long_silent(self, peer_id: int) -> bool:
        has_listened = self.counter - self.placed_at > SILENT_SLOTS
        return has_listened and self.check_in.is_silent(peer_id, self.counter, SILENT_SLOTS)

    # Deciding

    def _negotiate(self, own: Situation, rank: int) -> None:
        super()._negotiate(own, rank)
        assert own.progress
        self._renew_stay(own.progress)

    def _renew_stay(self, own: Progress) -> None:
        """Votes hold for as long as the stretch that the car has claimed or asks for only shrinks."""
        from_m, to_m = self._stay_m
        reach_m = max(self.end_m if self.passages else -inf, self.wanted_m if self.request else -inf)
        was_astray, self._is_astray = self._is_astray, bool(own.placed and own.placed.astray_m)
        if reach_m > to_m or own.tail_m < from_m - ECHO_M or self._is_astray > was_astray:
            self.check_in.begin(self.counter + 1)
            from_m = own.tail_m
        self._stay_m = max(from_m, own.tail_m), reach_m

    def _try_to_commit(self, own: Situation, holds: Sequence[Blocker], ready: bool) -> list[Blocker]:
        blockers = super()._try_to_commit(own, holds, ready)
        if self.committed or not self._asks_in_vain():
            is_waiting = self.request and any(blocker.why in UNANSWERED for blocker in blockers)
            self._unanswered = self._unanswered + 1 if is_waiting else 0
        return blockers

    def _asks_in_vain(self) -> bool:
        return self._unanswered >= SILENT_SLOTS

    def _pause(self, own: Situation) -> Blocker | None:
        if self._held_for and self._held_by is not None and self._is_long_silent(self._held_by):
            return Blocker(Why.SILENT, self._held_by)  # or those that cross our claim would wait too
        return super()._pause(own)

    def _asked(self, own: Progress, from_m: float, to_m: float) -> Mapping[int, Peer | None]:
        """It asks the cars whose records touch the request, and counts only what they say on that stay."""
        asked: dict[int, Peer | None] = {car: self.peers.active[car] for car in self._anywhere()}
        for record in self.check_in.present():
            # To withdraw is always safe, so it need not wait for a car that may never answer.
            if self._first_touch(own, from_m, to_m, record) < inf and not (
                self.withdrawing and self._is_long_silent(record.id)
            ):
                peer = self.peers.active.get(record.id)
                asked[record.id] = peer if peer and peer.counter >= record.stay else None
        return asked

    def _anywhere(self) -> list[int]:
        """Those are only the unheard peers that were stored before there were voters."""
        return [car for car in super()._anywhere() if car not in self.check_in.roll.records]

    def unplaced(self) -> Blocker | None:
        if self.lack and not self._has_checked_in:  # its stored claim may have been cleared meanwhile
            return self.lack
        unheard = self._anywhere()
        return Blocker(Why.UNHEARD, unheard[0]) if unheard else None

    def _after_others(self, own: Progress, end_m: float) -> tuple[float, Blocker | None]:
        """It also keeps short of wherever a car on the roll could be, for as long as that is unheard."""
        end_m, cause = super()._after_others(own, end_m)
        for record in self.check_in.present():
            if self.peers.last_message(record.id) is None:
                touch_m = self._first_touch(own, own.tail_m, min(end_m, self.end_m), record) - AIR_M
                if touch_m < end_m:
                    end_m, cause = touch_m, Blocker(Why.UNHEARD, record.id)
        return end_m, cause

    # Telling

    def _completed(self, message: Message, own: Progress | None, blind: bool) -> SiteMessage:
        whole = super()._completed(message, own, blind)
        wanted = {self.waits_for, self._held_by if self._held_for else None} if own else set()
        ballot = self._ballot(self.check_in, whole, blind, [car for car in wanted if car is not None])
        return whole._replace(ballot=ballot)
