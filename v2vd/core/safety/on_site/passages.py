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
from math import inf
from operator import attrgetter

from v2vd.core.equations import has_priority
from v2vd.core.kinematics import clamp, least, most
from v2vd.core.messages import (
    ENTER,
    HB,
    MAX_PASSAGES,
    MAX_RANK,
    MAX_SITE_ACKS,
    Claim,
    Forecast,
    Kind,
    Message,
    SiteMessage,
    Stranger,
)
from v2vd.core.reasons import Blocker, Why
from v2vd.core.safety.on_site import astray, withdrawals
from v2vd.core.safety.on_site.claims import ECHO_M, Passage, Progress, claim_of
from v2vd.core.safety.on_site.outlook import Outlook
from v2vd.core.safety.on_site.rival import Rival
from v2vd.core.safety.on_site.rivals import Rivals
from v2vd.core.safety.on_site.withdrawals import Withdrawal
from v2vd.core.safety.peer import Peer, Standpoint
from v2vd.core.safety.protocol import UNANSWERED, Phase, Protocol, Situation, Stored
from v2vd.core.safety.room import take_turns
from v2vd.core.settings import Rules
from v2vd.core.site.map import Refuge

STOPS_AHEAD = 3  # refuges that one request may reach, where they come too quickly to ask for each
# At the speed limit there: how much of a long refuge a car claims at a time. Much more, and it would hold up
# cars that want to join there, or that pass there on a loop, long before it.
CLAIM_S = 5.0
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
    has_voters = False

    def __init__(self, car_id: int, rules: Rules, stored: Stored, nonce: int, now_s: int) -> None:
        if self.has_voters != bool(rules.voters):  # it would not ask the cars that the voters name
            raise ValueError("a site with voters needs VotedPassages, and one without them Passages")
        self.outlook = Outlook(car_id, rules)
        super().__init__(car_id, rules, stored, nonce, now_s)
        self.passages = [Passage(*each) for each in stored.passages]
        self.waits_for: int | None = None
        self._own: Progress | None = None
        self._centre_m = 0.0
        self._forecast: Forecast = ()  # with its position on the whole way

    def _clear_trip(self) -> None:
        super()._clear_trip()
        self.outlook.start_over()
        self.rivals = Rivals()
        self.wanted_m = 0.0
        self._stops: list[Refuge] = []  # the next few past the claim
        self._no_room: Blocker | None = None
        self._held_by: int | None = None  # the car that last ended the authority
        self._held_for: Why | None = None  # by `_held_by`, in the last slot
        self._first_rank: int | None = None  # since it began to need the next passage

    @property
    def end_m(self) -> float:
        """Where the claim ends."""
        return self.passages[-1].end_m if self.passages else 0.0

    @property
    def may_cross(self) -> bool:
        return bool(self.passages)

    # Hearing

    def hear(self, own: Situation, inbox: Sequence[Message | Stranger]) -> None:
        outlook, progress = self.outlook, own.progress
        is_new_way = not (progress and self._own and self._own.way is progress.way)
        inbox = outlook.without_far_strangers(inbox, self.peers)
        outlook.sort(inbox, progress, is_new_way)
        super().hear(own, inbox)
        outlook.forget(inbox, progress, is_new_way, self.peers)
        self._own, self._centre_m = progress, own.front_m
        if progress is None:
            self.passages, self.rivals = [], Rivals()
            outlook.start_over()
        else:
            if not (self.passages or progress.joining):
                self._put_down(progress, own.held_m)
            self._look_ahead(progress)
        self._meet_rivals(progress)

    def overhear(self, inbox: Sequence[Message | Stranger]) -> None:
        super().overhear(self.outlook.without_far_strangers(inbox, self.peers))

    def _concerning(self, inbox: Sequence[Message | Stranger]) -> Sequence[Message | Stranger]:
        return self.outlook.concerning(inbox, self.peers)

    def _meet_rivals(self, own: Progress | None) -> None:
        self.rivals.update(self.peers.active, own, self.outlook.window, self.id)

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
            if own.joining and not self.passages:
                after_m = own.head_m + own.place_m / 4
            while len(self._stops) < STOPS_AHEAD and (
                after_m < way.goal_m or not (self._stops or self.passages)
            ):
                self._stops.append(_next_stop(own, after_m))
                after_m = self._stops[-1].end_m
        end_m, sight_m, horizon_s = self.end_m, own.sight_m, self.outlook.horizon_s
        if horizon_s is not None:  # it announces each passage so long before it would ask for it
            sight_m += horizon_s * way.limit_at(own.head_m)
        in_sight = self._in_sight(sight_m) if sight_m >= end_m or horizon_s is None else None
        last_m = max(end_m, own.stop_m, self.wanted_m, in_sight[-1].end_m if in_sight else 0.0)
        self.outlook.announce(own, least(own.tail_m, end_m), last_m, self.counter)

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
        blockers = self._try_to_commit(own, holds, ready or bool(self.withdrawing))
        if self.committed:  # for a moment only: the claim holds what has been committed
            self._settle(own.progress)
        return blockers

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
        if self._asks_in_vain():  # or all whose requests touch its own would wait with it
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
        known_m = self.outlook.known_m(own, self.counter)
        for refuge in self._in_sight(sight_m)[: 1 if self._asks_in_vain() else None]:
            if refuge.end_m > known_m:
                break
            end_m, blocker = self.rivals.room(own, self.end_m, refuge)
            offer_m = offer_m if end_m is None else end_m
            if blocker:
                if not self.passages and offer_m is not None and offer_m < self._centre_m:
                    offer_m = None  # a car that joins takes no place in a queue that is behind it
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
        return forced or withdrawals.voluntary(self.rivals, self.passages[-1], *now, self._pause(situation))

    def _pause(self, own: Situation) -> Blocker | None:
        """Return a reason to give back what the car can of its claim."""
        return Blocker(Why.RESTING) if own.resting else None

    def _asks_in_vain(self) -> bool:
        """Whether its request has waited for so long that it should keep out of the others' way."""
        return False

    def is_wanted(self) -> bool:
        return self._own is not None and withdrawals.would_help(self.rivals, self.id, self._own, self.end_m)

    def _blockers(self, own: Situation) -> Iterator[Blocker]:
        """The commit rule."""
        assert own.progress
        if self._no_room:
            yield self._no_room
        if not self.request:
            yield from [Blocker(Why.UNHEARD, car) for car in self._anywhere()]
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
        """Return the cars that a request may have to wait for; None for one that is known of, but unheard."""
        return self.peers.active

    def _anywhere(self) -> list[int]:
        """Return the peers that could be anywhere."""
        return [car for car, peer in self.peers.active.items() if peer.message is None]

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

    def limit(self, own: Progress, past_goal_m: float = 0.0) -> tuple[float, Blocker | None]:
        """Return where the authority should end, and who makes that short of the end of the claim."""
        if not self.passages:
            return -inf, None
        end_m = self.wanted_m if self.withdrawing else self.end_m
        end_m, cause = self._after_others(own, end_m + past_goal_m if end_m >= own.way.goal_m else end_m)
        self._held_for = cause.why if cause else None
        if cause:
            self._held_by = int(cause.subject)
        may_be_astray = self.rivals.any_astray or self.check_in
        if may_be_astray and (strays := astray.strays(self.peers, self.check_in, self.rules.slot_s)):
            clear_m, stray = astray.limit(own, min(end_m, self.end_m), strays)
            if clear_m < end_m:
                return clear_m, stray
        return end_m, cause

    def _after_others(self, own: Progress, end_m: float) -> tuple[float, Blocker | None]:
        """Cut an authority short of what is left of each earlier passage."""
        cause = None
        for rival in sorted(self.rivals.near, key=_FREE_M):
            limit_m, why = rival.limit(self.passages, own, self.id, end_m)
            if limit_m < end_m:
                end_m, cause = limit_m, Blocker(why, rival.id)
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

    def _completed(self, message: Message, own: Progress | None, blind: bool) -> SiteMessage:
        if own is None:
            return SiteMessage.of(message, Claim())
        wanted_m, window = self.wanted_m if self.request else None, self.outlook.window
        claim = claim_of(own, self._centre_m, window, self.passages, wanted_m, self.waits_for, self._forecast)
        return SiteMessage.of(message, claim)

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
