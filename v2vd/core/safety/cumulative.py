"""The default protocol, for any number of cars: every message repeats the request and all acknowledgements.

Why the commit rule is safe. A peer that has acknowledged our request knows of us, so it will not commit
on any request of its own without our acknowledgement. If its present request ranks after ours, our messages
hold it back. If it makes a new one, our answer either says that we have committed, or comes after we have
seen the new rank and given way to it.
"""

from collections.abc import Container, Iterator, Sequence

from v2vd.core.equations import has_priority
from v2vd.core.messages import (
    ABSENT,
    COMMITTED,
    ENTER,
    HB,
    INBOUND,
    MAX_RANK,
    Kind,
    Message,
    Stranger,
)
from v2vd.core.reasons import Blocker, Why
from v2vd.core.safety.no_return import bound_to_go_m, least_roll_m
from v2vd.core.safety.order import is_in_the_way, why_overrun
from v2vd.core.safety.peer import Peer
from v2vd.core.safety.protocol import Protocol, Situation
from v2vd.core.site.zones import Link, Relation


def blocks(
    peer: Peer, links: Sequence[Link], own_id: int, request: int, rank: int, going: Container[int] = ()
) -> Why | None:
    """The commit rule: return why this peer keeps the car from committing, if it does.

    `going` are the cars that are bound to have left our path before we can reach it.
    """
    message = peer.message
    if message is None:
        return Why.UNHEARD
    if not request:
        return None
    # This holds for a peer that is not requesting too: without it, that peer may know nothing of us.
    if peer.acked != request:
        return Why.NO_ACK
    if message.stage == ABSENT:
        return None
    link = links[message.route]
    if link.relation is Relation.LANE:
        return Why.LEADER if peer.ahead and message.stage != COMMITTED else None
    if not is_in_the_way(message, link) or message.id in going:
        return None
    # A committed peer wins whatever its rank: it may have committed before we requested.
    if message.stage == COMMITTED:
        return why_overrun(message) if message.overrun else Why.OUTRANKED
    if message.request and has_priority(message.rank, message.id, rank, own_id):
        return Why.OUTRANKED
    return None


class Cumulative(Protocol):
    links: Sequence[Link] = ()

    def _clear_trip(self) -> None:
        super()._clear_trip()
        self.going: dict[int, int] = {}  # by the rule of no return: the trip of each such car

    def hear(self, own: Situation, inbox: Sequence[Message | Stranger]) -> None:
        super().hear(own, inbox)
        self.links = self.rules.zones.links[own.route]
        if self.request and not self.agreed:
            self.agreed = any(peer.acked for peer in self.peers.active.values())
        self.going = {
            peer_id: peer.trip
            for peer_id, peer in self.peers.active.items()
            if peer.message and self._is_going(peer.message, own)
        }

    def _is_going(self, message: Message, own: Situation) -> bool:
        """The rule of no return. After a merge, the other car could leave the zone and stop in our way."""
        link = self.links[message.route]
        if message.stage != COMMITTED or link.relation is not Relation.CROSS:
            return False
        to_clear_m = link.clear_m - message.tail_mm / 1000
        # Whatever it said before: a car that has hit something stops harder than it vouched for.
        if not 0 < to_clear_m <= least_roll_m(message):
            return False
        # What was bound to happen stays so, although its last message grows old while we come nearer.
        if self.going.get(message.id) == message.trip:
            return True
        return bound_to_go_m(message, own.thrust, link.entry_m) >= to_clear_m

    def _uncommitted_leaders(self) -> list[Message]:
        return [
            message
            for peer in self.peers.active.values()
            if peer.ahead and (message := peer.message) and message.stage == INBOUND
        ]

    def _lane_is_overrun(self) -> bool:
        for peer in self.peers.active.values():
            message = peer.message
            if message and message.overrun and self.links[message.route].relation is Relation.LANE:
                return True
        return False

    def _negotiate(self, own: Situation, rank: int) -> None:
        if self.committed and self.request:
            return
        leaders = self._uncommitted_leaders()
        # A car that cannot go must not hold a place, and nor must those behind it.
        is_shut_in = own.resting or self.lack or (leaders and not all(leader.request for leader in leaders))
        if is_shut_in and not (own.overrun or self.committed):
            self.request = self.rank = 0
        elif own.near or own.overrun or self.request or self.committed:
            # Crossing traffic already waits for this lane, so to wait for that traffic would be a deadlock.
            if own.overrun or self._lane_is_overrun():
                rank = 0
            # A car that ranked before its leader would hold up the very traffic that its leader waits for.
            for leader in leaders:
                rank = max(rank, min(leader.rank, MAX_RANK) + 1)
            if rank != self.rank or not self.request:
                self._renew(rank)

    def _blockers(self, own: Situation) -> Iterator[Blocker]:
        if lack := self.lack:
            yield lack
        for peer_id, peer in self.peers.active.items():
            if why := blocks(peer, self.links, self.id, self.request, self.rank, self.going):
                yield Blocker(why, peer_id)

    def _doubt(self, own: Situation) -> Blocker | None:
        # Stuck behind a leader that waits, a committed car would hold up the traffic that it waits for.
        for leader in self._uncommitted_leaders():
            return Blocker(Why.LEADER, leader.id)
        for peer_id, peer in self.peers.active.items():
            if why := self._contests(peer):
                return Blocker(why, peer_id)
        return super()._doubt(own)

    def _contests(self, peer: Peer) -> Why | None:
        """The rule for withdrawing: return why this peer puts our commit in doubt, if it does."""
        message = peer.message
        if message is None:
            return Why.UNHEARD if peer.was_cleared else None
        if message.stage == ABSENT or not is_in_the_way(message, self.links[message.route]):
            return None
        if message.overrun:
            return why_overrun(message)
        # In open membership two cars can each commit alone during a blackout, and then hear each other in
        # good time. With a roster, a car that was cleared by mistake can turn up.
        may_be_unasked = self.rules.rests_on_hearing or peer.was_cleared
        if may_be_unasked and peer.acked != self.request:
            return Why.NO_ACK
        # It was out of our way when we committed, so it has backed into the zone again.
        return Why.OUTRANKED if message.stage == COMMITTED and message.id not in self.going else None

    def is_wanted(self) -> bool:
        for peer in self.peers.active.values():
            if (
                (message := peer.message)
                and message.request
                and is_in_the_way(message, self.links[message.route])
            ):
                return True
        return False

    def _kind(self) -> Kind:
        return ENTER if self.request else HB
