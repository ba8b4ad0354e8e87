"""The protocol on a site: a car requests each passage of its way, and commits to them in order.

The handshake is that of `cumulative`, so of two cars whose passages touch, the later to commit has heard
the earlier one's commit. It takes a later turn, and its authority ends short of what is left of that passage.
Turns only ever wait for lower turns, so committed cars cannot wait for each other in a circle.

| The request  | `wanted_m` is      | Once every car that is asked has acknowledged it                     |
|--------------|--------------------|----------------------------------------------------------------------|
| a passage    | past the claim     | it is committed, unless a request that touches it ranks first        |
| a withdrawal | short of its end   | the claim ends there, unless a later claim runs through that place   |
"""

from collections.abc import Iterator, Mapping, Sequence
from math import ceil, floor, inf
from operator import attrgetter

from v2vd.core.equations import has_priority
from v2vd.core.kinematics import clamp, least, most
from v2vd.core.messages import (
    ENTER,
    FAR_MM,
    HB,
    MAX_PASSAGES,
    MAX_PATH,
    MAX_RANK,
    MAX_SITE_ACKS,
    Claim,
    Forecast,
    Kind,
    Message,
    Record,
    SiteMessage,
    Stranger,
)
from v2vd.core.reasons import Blocker, Why
from v2vd.core.safety import astray, hearsay, withdrawals
from v2vd.core.safety.check_in import CheckIn
from v2vd.core.safety.claims import AIR_M, ECHO_M, Passage, Progress, Rival
from v2vd.core.safety.far import FarCars
from v2vd.core.safety.peer import Peer, Standpoint
from v2vd.core.safety.protocol import UNANSWERED, Phase, Protocol, Situation, Stored
from v2vd.core.safety.rivals import Rivals, lanes_near
from v2vd.core.safety.roll import first_touch
from v2vd.core.safety.room import take_turns
from v2vd.core.safety.withdrawals import Withdrawal
from v2vd.core.settings import Rules
from v2vd.core.site.map import Refuge

STOPS_AHEAD = 3  # refuges that one request may reach, where they come too quickly to ask for each
# At the speed limit there: how much of a long refuge a car claims at a time. Much more, and it would hold up
# cars that want to join there, or that pass there on a loop, long before it.
CLAIM_S = 5.0
ANNOUNCE_S = 15.0  # at the top speed: how far past that it announces its path, in open membership
LISTEN_S = 8.0  # with a horizon: how far past what it announces it listens for other cars
# With voters, a car that has been silent for so long must hold up only those that need its very place.
SILENT_SLOTS = 30
_FREE_M = attrgetter("free_m")


def _next_stop(own: Progress, after_m: float) -> Refuge:
    way = own.way
    refuge = way.next_stop(own.size, after_m, own.place_m, CLAIM_S * way.map.top_mps)
    if (limit_mps := way.limit_at(most(refuge.start_m, after_m) + own.place_m)) == way.map.top_mps:
        return refuge
    most_m = most(CLAIM_S * limit_mps, least(2 * way.map.spacing_m(own.size, -1), CLAIM_S * way.map.top_mps))
    return way.next_stop(own.size, after_m, own.place_m, most_m)


class Passages(Protocol):
    most_acks = MAX_SITE_ACKS

    def __init__(self, car_id: int, rules: Rules, stored: Stored, nonce: int, now_s: int) -> None:
        super().__init__(car_id, rules, stored, nonce, now_s)
        self.passages = [Passage(*each) for each in stored.passages]
        self.waits_for: int | None = None
        self.elsewhere: dict[int, SiteMessage] = {}  # in this slot, in open membership
        self.far = FarCars()
        self._has_horizon = rules.rests_on_hearing and rules.horizon_s is not None
        self._own: Progress | None = None
        self._centre_m = 0.0
        self._forecast: Forecast = ()  # with its position on the whole way
        self._has_checked_in = False  # since the daemon started

    def _clear_trip(self) -> None:
        super()._clear_trip()
        self.rivals = Rivals()
        self.window = range(0)  # counts the lanes of our way that we announce
        self.near: frozenset[int] = frozenset()  # a car that announces none of these lanes is elsewhere
        self._lanes: tuple[int, ...] = ()  # those of the window
        self._grown: tuple[tuple[int, int], ...] = ()  # with a horizon: since when it has listened how far
        self.wanted_m = 0.0
        self._stops: list[Refuge] = []  # the next few past the claim
        self._no_room: Blocker | None = None
        self._held_by: int | None = None  # the car that last ended the authority
        self._first_rank: int | None = None  # since it began to need the next passage
        self._stay_m = 0.0, -inf  # with voters: the stretch within which it has been since its stay began
        self._is_astray = False  # with voters: in the last slot
        self._unanswered = 0  # with voters: the slots for which its request has waited for an answer
        self._held_for: Why | None = None  # by `_held_by`, in the last slot

    @property
    def end_m(self) -> float:
        """Where the claim ends."""
        return self.passages[-1].end_m if self.passages else 0.0

    @property
    def may_cross(self) -> bool:
        return bool(self.passages)

    # Hearing

    def hear(self, own: Situation, inbox: Sequence[Message | Stranger]) -> None:
        if not self.rules.asks_everyone:
            self._note_elsewhere(own, inbox)
        super().hear(own, inbox)
        for peer_id, message in self.elsewhere.items():
            if (peer := self.peers.active.get(peer_id)) and peer.message is message:
                del self.peers.active[peer_id]
        # With voters the roll knows of them, and with a horizon they have to be heard in time.
        if self.rules.rests_on_hearing and not self._has_horizon:
            self.far.note(inbox, self.elsewhere)
            if own.progress and not (self._own and self._own.way is own.progress.way):
                self.far.recall(lanes_near(own.progress.way, own.progress.size), self.peers)
        self._own, self._centre_m = own.progress, own.front_m
        if own.progress is None:
            self.passages, self.rivals, self.window, self._grown = [], Rivals(), range(0), ()
            self.rivals.update(self.peers.active, None, self.window, self.id)
            return
        if not (self.passages or own.progress.joining):
            self._put_down(own.progress, own.held_m)
        self._look_ahead(own.progress)
        if self.check_in:
            self._has_checked_in |= not self.lack
            self._forget_those_gone(self.check_in.roll.records, own.progress)
        self.rivals.update(self.peers.active, own.progress, self.window, self.id)

    def _note_elsewhere(self, own: Situation, inbox: Sequence[Message | Stranger]) -> None:
        """Keep no car whose path is nowhere near our route, unless it needs a word from us."""
        if not (progress := own.progress):
            self.near = frozenset()
        elif not (self._has_horizon and self._own and self._own.way is progress.way):
            self.near = lanes_near(progress.way, progress.size)
        near = self.near
        self.elsewhere = {
            each.id: each
            for each in inbox
            if type(each) is SiteMessage and near.isdisjoint(each.claim.lanes) and self.is_elsewhere(each)
        }

    def is_elsewhere(self, message: SiteMessage) -> bool:
        claim = message.claim
        return self.near.isdisjoint(claim.lanes) and self.id not in claim.waits_for and not claim.astray_mm

    def _concerning(self, inbox: Sequence[Message | Stranger]) -> Sequence[Message | Stranger]:
        if not (elsewhere := self.elsewhere):
            return inbox
        return [each for each in inbox if elsewhere.get(each.id) is not each or self.peers.knows(each.id)]

    def _follow_roll(self, check_in: CheckIn, was_asking: bool) -> None:
        """A car on the roll matters only where it touches a claim or a request: see `_asked` and `limit`."""
        hearsay.dismiss_the_gone(self.peers, check_in)

    def _forget_those_gone(self, records: Mapping[int, Record], own: Progress) -> None:
        """Forget each peer that the roll shows to have moved away from our path since we last heard it."""
        for peer_id, peer in [*self.peers.active.items()]:
            record = records.get(peer_id)
            is_newer = record and record.counter > peer.counter and self._is_quiet(peer_id)
            if (
                record
                and is_newer
                and not record.astray
                and self._first_touch(own, own.tail_m, inf, record) == inf
            ):
                del self.peers.active[peer_id]

    def _is_quiet(self, peer_id: int) -> bool:
        return self.check_in is not None and self.check_in.is_silent(peer_id, self.counter)

    def _put_down(self, own: Progress, held_m: float) -> None:
        """Claim the place at which the vehicle stands. Whoever has put it there vouches for it."""
        self.passages = [Passage(0, clamp(least(held_m, own.stop_m), own.tail_m, own.way.goal_m))]
        self._stops = []

    def _begin(self, own: Situation) -> None:
        # What was heard on the last trip stays true, since no order was judged from where we were.
        heard = dict(self.peers.active) if self._own else {}
        # After a power cut it may use the number again, and others have long since followed its old tail.
        if self.is_new_trip(own.trip, own.route, own.left) or (own.progress and own.progress.joining):
            self.passages = []
        super()._begin(own)
        self.peers.active.update(heard)

    def _standpoint(self, own: Situation) -> Standpoint | None:
        if own.progress is None:
            return None
        # An old message from a peer that we wait for could hide a passage that goes before ours.
        unheard = [peer_id for peer_id, peer in self.peers.active.items() if peer.message is None]
        return Standpoint((), 0.0, 0.0, 0.0, 0.0, False, self._recent(), self.counter, unheard)

    def _look_ahead(self, own: Progress) -> None:
        """Find the next refuges, and the lanes that we announce."""
        way = own.way
        if not self._stops:
            after_m = self.end_m
            # Others count on it to move up to its first stop, which it could not if that were behind it.
            if own.joining and way.map.governed and not self.passages:
                after_m = own.head_m + own.place_m / 4
            while len(self._stops) < STOPS_AHEAD and (
                after_m < way.goal_m or not (self._stops or self.passages)
            ):
                self._stops.append(_next_stop(own, after_m))
                after_m = self._stops[-1].end_m
        end_m, sight_m = self.end_m, own.sight_m
        if self._has_horizon:  # it announces each passage so long before it would ask for it
            sight_m += (self.rules.horizon_s or 0.0) * way.limit_at(own.head_m)
        in_sight = self._in_sight(sight_m) if sight_m >= end_m or not self._has_horizon else None
        last_m = max(end_m, own.stop_m, self.wanted_m, in_sight[-1].end_m if in_sight else 0.0)
        last_m += way.map.spacing_m(own.size, -1)  # a car that stands there keeps ours back
        if self.rules.rests_on_hearing and not self._has_horizon:
            last_m += ANNOUNCE_S * way.map.top_mps
        first = way.index_at(least(own.tail_m, end_m))
        stop = way.index_at(last_m) + 1
        if self._has_horizon and stop < self.window.stop:  # or it would have to listen again after slowing
            stop = self.window.stop
        window = range(first, min(stop, first + MAX_PATH))
        if window != self.window:
            self.window, self._lanes = window, way.lanes[window.start : window.stop]
            if self._has_horizon:
                stop = way.index_at(last_m + LISTEN_S * way.limit_at(last_m)) + 1
                stop = max([stop, window.stop, *(known for _, known in self._grown)])
                self.near = way.map.near(own.size, way.lanes[first:stop])
                self._grown = (*self._grown[-self.rules.listen_slots :], (self.counter, stop))

    def _in_sight(self, sight_m: float) -> list[Refuge]:
        """Return the next refuge, and each after it that the car would otherwise have to ask for at once."""
        stops, count = self._stops, 1
        while count < len(stops) and stops[count - 1].end_m <= sight_m:
            count += 1
        return stops[:count]

    # Deciding

    def decide(
        self, own: Situation, rank: int, holds: Sequence[Blocker] = (), ready: bool = True
    ) -> list[Blocker]:
        if own.progress is None:
            return []
        self.through, self._forecast = own.through, own.forecast
        self._negotiate(own, rank)
        if self.check_in:
            self._renew_stay(self.check_in, own.progress)
        blockers = self._try_to_commit(own, holds, ready or bool(self.withdrawing))
        if self.check_in and self._unanswered < SILENT_SLOTS:
            is_waiting = self.request and any(blocker.why in UNANSWERED for blocker in blockers)
            self._unanswered = self._unanswered + 1 if is_waiting else 0
        if self.committed:  # for a moment only: the claim holds what has been committed
            self._settle(own.progress)
        return blockers

    def _renew_stay(self, check_in: CheckIn, own: Progress) -> None:
        """Votes hold for as long as the stretch that the car has claimed or asks for only shrinks."""
        from_m, to_m = self._stay_m
        reach_m = max(self.end_m if self.passages else -inf, self.wanted_m if self.request else -inf)
        was_astray, self._is_astray = self._is_astray, bool(own.placed and own.placed.astray_m)
        if reach_m > to_m or own.tail_m < from_m - ECHO_M or self._is_astray > was_astray:
            check_in.begin(self.counter + 1)
            from_m = own.tail_m
        self._stay_m = max(from_m, own.tail_m), reach_m

    def _negotiate(self, own: Situation, rank: int) -> None:
        assert own.progress
        self._no_room = None
        if withdrawal := self._withdrawal(own, own.progress):
            keeps_m, why = withdrawal
            if why != self.withdrawing or keeps_m > self.wanted_m:
                self._renew(rank)
                self.withdrawing, self.wanted_m = why, keeps_m
            return
        if self.withdrawing:
            self.request, self.withdrawing = 0, None
        # Another car must not take the refuge that it needs, and then wait to pass.
        if is_stranded := self._is_stranded(own.progress):
            rank = 0
        if self._unanswered >= SILENT_SLOTS:  # or all whose requests touch its own would wait with it
            rank, self._first_rank = MAX_RANK - 1, None
        if own.wants_m is None or is_stranded:
            sight_m = own.progress.sight_m
            is_near = sight_m >= self.end_m or bool(self.request)
        else:
            sight_m, is_near = own.wants_m, own.wants_m >= self.end_m
        offer_m = (
            self._offer(own.progress, sight_m) if is_near and not (own.resting or own.reversing) else None
        )
        if self._no_room and self._first_rank is None:
            self._first_rank = rank
        if offer_m is None:  # a rank that it cannot use would hold up the very traffic that makes room
            self.request = self.rank = 0
        elif not self.request:  # under a new number, since others may have committed past the old one
            self._renew(rank if self._first_rank is None else min(rank, self._first_rank))
            self.wanted_m = offer_m
        else:  # what has been acknowledged may shrink, but never grow
            self.wanted_m = min(self.wanted_m, offer_m)
            if rank != self.rank:
                self._renew(rank)

    def _is_stranded(self, own: Progress) -> bool:
        """Whether it still stands where it was put down, and that is outside a refuge."""
        if not self.passages or self.passages[-1].turn or not self._stops:
            return False
        return own.way.next_stop(own.size, self.end_m - ECHO_M, own.place_m, 0.0).start_m > self.end_m

    def _offer(self, own: Progress, sight_m: float) -> float | None:
        """Return where the next passage could end: in a refuge, and short of where any car will stand."""
        offer_m = None
        if not self._stops or sum(passage.end_m >= own.tail_m for passage in self.passages) >= MAX_PASSAGES:
            return None
        for rival in self.rivals.near if self.passages else ():
            # It waits for us to move on, so we must not take a turn after it. It will give up its way.
            if rival.turn_at(self.end_m, self.end_m) > self.passages[-1].turn:
                self._no_room = Blocker(Why.CLAIMED, rival.id)
                return None
        # With a horizon, it asks only for lanes on which it has listened for other cars for a while.
        known = self.window.stop
        for since, stop in reversed(self._grown):
            known = min(known, stop)
            if self.counter - since >= self.rules.listen_slots:
                break
        known_m = own.way.starts_m[known]
        for refuge in self._in_sight(sight_m)[: 1 if self._unanswered >= SILENT_SLOTS else None]:
            if refuge.end_m > known_m:
                break
            end_m, blocker = self.rivals.room(own, self.end_m, refuge)
            offer_m = offer_m if end_m is None else end_m
            if blocker:
                self._no_room = blocker if offer_m is None else None
                break
        return offer_m

    def _withdrawal(self, situation: Situation, own: Progress) -> Withdrawal | None:
        if not self.passages:
            return None
        now = own, situation.held_m, self.wanted_m if self.withdrawing else -inf
        ahead = self.rivals.of(self._held_by)
        forced = withdrawals.forced(ahead, self.passages, *now)
        if (
            ahead
            and not forced
            and Why.UNAGREED in (self._held_for, self.withdrawing and self.withdrawing.why)
        ):
            forced = withdrawals.unheard(ahead, self.passages, *now)
        pause = Blocker(Why.RESTING) if situation.resting else None
        if self.check_in and self._held_for and self._held_by is not None and self._is_silent(self._held_by):
            pause = Blocker(Why.SILENT, self._held_by)  # or those that cross our claim would wait too
        return forced or withdrawals.voluntary(self.rivals, self.passages[-1], *now, pause)

    def _is_silent(self, peer_id: int) -> bool:
        return (
            self.check_in is not None
            and self.check_in.is_silent(peer_id, self.counter, SILENT_SLOTS)
            and self.counter - self.placed_at > SILENT_SLOTS
        )

    def is_wanted(self) -> bool:
        return self._own is not None and withdrawals.would_help(self.rivals, self.id, self._own, self.end_m)

    def _blockers(self, own: Situation) -> Iterator[Blocker]:
        """The commit rule."""
        assert own.progress
        if self._no_room:
            yield self._no_room
        if not self.request:
            yield from [Blocker(Why.UNHEARD, car) for car in self._off_roll()]
            return
        from_m, to_m = sorted((self.end_m, self.wanted_m))
        near = {rival.id: rival for rival in self.rivals.near if rival.is_near(from_m, to_m)}
        if lack := self.lack:
            yield lack
        for peer_id, peer in self._asked(own.progress, from_m, to_m).items():
            rival = near.get(peer_id)
            is_asked = rival or not self.rules.rests_on_hearing
            if peer is None or peer.message is None:
                yield Blocker(Why.UNHEARD, peer_id)
            elif is_asked and peer.acked != self.request:
                yield Blocker(Why.NO_ACK, peer_id)
            elif rival and self._is_relied_on_by(rival, own.progress):
                yield Blocker(Why.RELIED_ON, peer_id)
            elif rival and self._is_outranked_by(rival):
                yield Blocker(Why.OUTRANKED, peer_id)
        if self.withdrawing and own.held_m > self.wanted_m + ECHO_M:  # the vehicle has yet to give it back
            yield self.withdrawing

    def _asked(self, own: Progress, from_m: float, to_m: float) -> Mapping[int, Peer | None]:
        """Return the cars that a request may have to wait for; None for one that is not heard on its stay."""
        if self.check_in is None:
            return self.peers.active
        asked: dict[int, Peer | None] = {car: self.peers.active[car] for car in self._off_roll()}
        for record in self.check_in.present():
            # To withdraw is always safe, so it need not wait for a car that may never answer.
            if self._first_touch(own, from_m, to_m, record) < inf and not (
                self.withdrawing and self._is_silent(record.id)
            ):
                peer = self.peers.active.get(record.id)
                asked[record.id] = peer if peer and peer.counter >= record.stay else None
        return asked

    def _first_touch(self, own: Progress, from_m: float, to_m: float, record: Record) -> float:
        way, origin_m = own.way, self.origin_m(own)
        if record.lanes and lanes_near(way, own.size).isdisjoint(record.lanes):
            return inf
        return origin_m + first_touch(
            way.map, self._lanes, own.size, from_m - origin_m, to_m - origin_m, record
        )

    def _off_roll(self) -> list[int]:
        """Return the unheard peers that were stored before there were voters. They could be anywhere."""
        records = self.check_in.roll.records if self.check_in else {}
        return [car for car, peer in self.peers.active.items() if peer.message is None and car not in records]

    def unplaced(self) -> Blocker | None:
        """With voters, the roll says how near each car that is not heard could be: see `limit`."""
        if self.lack and not self._has_checked_in:  # its stored claim may have been cleared meanwhile
            return self.lack
        unheard = self._off_roll()
        return Blocker(Why.UNHEARD, unheard[0]) if unheard else None

    def _is_outranked_by(self, rival: Rival) -> bool:
        """Whether it asks for a passage that touches the one that we ask for, and ranks first."""
        competes = not self.withdrawing and rival.asks_for(self.end_m, self.wanted_m)
        return competes and has_priority(rival.message.rank, rival.id, self.rank, self.id)

    def _is_relied_on_by(self, rival: Rival, own: Progress) -> bool:
        """Whether a later passage of its runs through the place to which we would withdraw by choice."""
        if not self.withdrawing or self.withdrawing.why in (Why.SHUT_IN, Why.UNAGREED):
            return False
        return rival.turn_at(self.wanted_m - own.place_m, self.wanted_m) > self._turn_at(self.wanted_m)

    def _turn_at(self, along_m: float) -> int:
        return next(passage.turn for passage in self.passages if passage.end_m >= along_m)

    def _settle(self, own: Progress) -> None:
        """Make the request a part of the claim."""
        passages, wanted_m = self.passages, self.wanted_m
        if self.withdrawing:
            turn = self._turn_at(wanted_m)
        else:
            turn = max(self.rivals.turn_after(self.end_m, wanted_m), passages[-1].turn if passages else 1, 1)
        kept = [each for each in passages if own.tail_m <= each.end_m < wanted_m and each.turn < turn]
        self.passages = [*kept, Passage(turn, wanted_m)]
        self.agreed, self.committed, self.withdrawing = True, False, None
        self.request, self.rank, self._first_rank, self._stops = 0, 0, None, []
        self._unanswered = 0

    def limit(self, own: Progress, past_goal_m: float = 0.0) -> tuple[float, Blocker | None]:
        """Return where the authority should end, and who makes that short of the end of the claim."""
        if not self.passages:
            return -inf, None
        end_m, cause = self.wanted_m if self.withdrawing else self.end_m, None
        if end_m >= own.way.goal_m:
            end_m += past_goal_m
        for rival in sorted(self.rivals.near, key=_FREE_M):
            limit_m, why = rival.limit(self.passages, own, self.id, end_m)
            if limit_m < end_m:
                end_m, cause, self._held_by = limit_m, Blocker(why, rival.id), rival.id
        for record in self.check_in.present() if self.check_in else ():
            if (
                self.peers.last_message(record.id) is None
                and (touch_m := self._first_touch(own, own.tail_m, min(end_m, self.end_m), record) - AIR_M)
                < end_m
            ):
                end_m, cause, self._held_by = touch_m, Blocker(Why.UNHEARD, record.id), record.id
        self._held_for = cause.why if cause else None
        may_be_astray = self.rivals.any_astray or self.check_in
        if may_be_astray and (strays := astray.strays(self.peers, self.check_in, self.rules.slot_s)):
            clear_m, stray = astray.limit(own, min(end_m, self.end_m), strays)
            if clear_m < end_m:
                return clear_m, stray
        return end_m, cause

    # Telling

    def _unconcerned(self) -> Sequence[int]:
        """Return the peers that we neither answer nor store. On a roster there are none."""
        return () if self.rules.asks_everyone else self.rivals.apart

    def stored(self) -> Stored:
        return self._stored(self._unconcerned(), tuple(self.passages))

    def _acks(self, room: int) -> tuple[tuple[int, int, int], ...]:
        """Answer first the peers that have asked for something."""
        acks = self.peers.all_acks(self._unconcerned())
        if len(acks) <= room:
            return tuple(acks)
        asking = take_turns([ack for ack in acks if ack[1]], room - 4, self.counter)
        return asking + take_turns([ack for ack in acks if not ack[1]], room - len(asking), self.counter)

    def origin_m(self, own: Progress) -> float:
        """Return the position that this slot's message calls 0."""
        return own.way.starts_m[self.window.start]

    def _completed(self, message: Message, own: Progress | None, blind: bool) -> Message:
        whole = SiteMessage.of(message, self._claim(own) if own else Claim())
        if self.check_in is None:
            return whole
        wanted = {self.waits_for, self._held_by if self._held_for else None} if own else set()
        return whole._replace(
            ballot=self._ballot(self.check_in, whole, blind, [car for car in wanted if car is not None])
        )

    def _claim(self, progress: Progress) -> Claim:
        way, origin_m = progress.way, self.origin_m(progress)

        def ahead_mm(along_m: float) -> int:
            ahead = ceil((along_m - origin_m) * 1000)
            return ahead if ahead < FAR_MM else FAR_MM

        passages = self.passages
        while len(passages) > 1 and passages[0].end_m < progress.tail_m:
            passages = passages[1:]
        left = tuple([(turn, ahead_mm(end_m)) for turn, end_m in passages])
        placed = progress.placed
        point = placed.centre if placed else way.point(self._centre_m)
        return Claim(
            self._lanes,
            progress.size,
            left,
            left[-1][1] if left and not self.request else ahead_mm(self.wanted_m if self.request else 0.0),
            ahead_mm(way.goal_m),
            int(way.parks),
            ceil(least(progress.place_m * 1000, FAR_MM)),
            () if self.waits_for is None else (self.waits_for,),
            floor(clamp(point.real * 100, -FAR_MM, FAR_MM)),
            floor(clamp(point.imag * 100, -FAR_MM, FAR_MM)),
            min(ceil(placed.astray_m * 1000), 65535) if placed else 0,
            progress.sure_brake,
            int(placed is not None),
            (forecast[0], ahead_mm(forecast[1] / 1000), forecast[2]) if (forecast := self._forecast) else (),
        )

    def phase(self, own: Situation, blockers: Sequence[Blocker]) -> Phase:
        if not own.trip:
            return Phase.ABSENT
        if own.left or self.through:
            return Phase.EXIT
        for blocker in blockers:
            if blocker.why in UNANSWERED:
                return Phase.ENTER
        return Phase.CROSS if not blockers or blockers[0].why is Why.FOLLOWING else Phase.WAIT

    def _kind(self) -> Kind:
        return ENTER if self.request else HB
