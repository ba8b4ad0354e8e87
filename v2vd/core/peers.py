"""What a car knows of the others."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import TypeVar

from v2vd.core.messages import (
    ABSENT,
    COMMITTED,
    ENTER,
    FINISHED,
    LAPSED,
    MAX_ACKS,
    MAX_FINISHED,
    Message,
)
from v2vd.core.zones import Link, Relation

MAX_PEERS = 256
REMEMBERED_FINISHES = 256

T = TypeVar("T")


@dataclass(slots=True)
class Peer:
    counter: int = 0
    trip: int = 0  # as heard during our own trip
    message: Message | None = None  # the newest, if heard since we were placed or restarted
    acked: int = 0  # the newest of our requests that it has acknowledged
    ahead: bool = False  # on a lane that we share
    was_cleared: bool = False  # and has been heard again


def has_cleared(message: Message, link: Link) -> bool:
    """Whether the sender has left the conflict zone, or has turned off our path."""
    return message.tail_mm >= link.clear_m * 1000


def is_ahead(peer: Peer, message: Message, link: Link, own_front_m: float) -> bool:
    """Judge who leads, from where both cars were when the message was sent.

    Judged later, a deaf follower that reaches the last heard position of a stalled leader would take
    itself to be in front. Nobody overtakes, so a judgement stands and drifting estimates cannot flip it.
    """
    last = peer.message if peer.trip == message.trip else None
    if link.relation is Relation.LANE:
        if last is not None:
            return peer.ahead
    elif link.relation is not Relation.MERGE or message.stage != COMMITTED:
        return False
    elif last is not None and peer.ahead and has_cleared(last, link):
        return True
    return message.front_mm / 1000 + link.shift_m > own_front_m


def take_turns(items: list[T], most: int, turn: int) -> tuple[T, ...]:
    """Return all of `items` if they fit, or else the next `most` of them."""
    if len(items) <= most:
        return tuple(items)
    first = turn * most % len(items)
    return tuple((items + items)[first : first + most])


class Peers:
    """The peers that may still matter, and those known to have finished. Silence removes nobody."""

    def __init__(self, own_id: int, roster: Iterable[int], stored: Iterable[tuple[int, int]]) -> None:
        self.own_id = own_id
        self.roster = tuple(sorted(set(roster) - {own_id}))
        self.active = {peer_id: Peer() for peer_id in self.roster}
        self.active.update((peer_id, Peer(trip=trip)) for peer_id, trip in stored)
        self.finished: dict[int, tuple[int, int]] = {}  # trip and counter, the oldest first

    def newest(self, peer_id: int) -> int:
        """Return the counter of the newest message taken in from a peer."""
        peer = self.active.get(peer_id)
        return peer.counter if peer else self.finished.get(peer_id, (0, 0))[1]

    def hear(self, message: Message, links: Sequence[Link], own_front_m: float) -> bool:
        """Take in a message. Return False if the table is full; no peer is ever evicted to make room."""
        peer = self.active.get(message.id)
        # A view only moves forward, or an old "ranks after you" could follow a newer "committed".
        if message.counter <= self.newest(message.id):
            return True
        if message.stage == FINISHED:
            self._finish(message.id, message.trip, message.counter)
        elif message.stage == LAPSED:
            self._hear_of_finish(message.id, message.trip, message.counter)
        else:
            if peer is None:
                if len(self.active) >= MAX_PEERS:
                    return False
                ended = self.finished.pop(message.id, None)
                peer = self.active[message.id] = Peer(was_cleared=ended is not None and not ended[0])
            peer.ahead = message.stage != ABSENT and is_ahead(
                peer, message, links[message.route], own_front_m
            )
            peer.counter, peer.trip, peer.message = message.counter, message.trip, message
            for acked_id, request in message.acks:
                if acked_id == self.own_id:
                    peer.acked = request
        for gone_id, trip in message.finished:
            self._hear_of_finish(gone_id, trip)
        return True

    def _hear_of_finish(self, peer_id: int, trip: int, counter: int = 0) -> None:
        # Only a trip that we heard during our own counts: the car may have come round again since.
        if (peer := self.active.get(peer_id)) and peer.trip == trip != 0:
            self._finish(peer_id, trip, counter or peer.counter)

    def clear(self, peer_id: int) -> bool:
        """Take someone's word that a peer is gone, until it is heard again. Return whether it mattered."""
        if peer := self.active.get(peer_id):
            self._finish(peer_id, 0, peer.counter)  # with no trip, so that it is not relayed
        return peer is not None

    def _finish(self, peer_id: int, trip: int, counter: int) -> None:
        self.active.pop(peer_id, None)
        self.finished[peer_id] = trip, counter
        if len(self.finished) > REMEMBERED_FINISHES:
            del self.finished[next(iter(self.finished))]

    def start_over(self, same_trip: bool) -> None:
        """Require everyone to be heard again: any of them might now be just ahead."""
        self.active = {
            peer_id: Peer(peer.counter, peer.trip if same_trip else 0)
            for peer_id, peer in self.active.items()
        }
        for peer_id in self.roster:
            if peer_id not in self.active:
                self.active[peer_id] = Peer(self.finished.pop(peer_id, (0, 0))[1])

    def acks(self, turn: int) -> tuple[tuple[int, int], ...]:
        requests = [
            (peer_id, message.request)
            for peer_id, peer in self.active.items()
            if (message := peer.message) and message.kind == ENTER
        ]
        return take_turns(requests, MAX_ACKS, turn)

    def relays(self, turn: int) -> tuple[tuple[int, int], ...]:
        if not self.finished:
            return ()
        trips = [(peer_id, trip) for peer_id, (trip, _) in self.finished.items() if trip]
        return take_turns(trips, MAX_FINISHED, turn)
