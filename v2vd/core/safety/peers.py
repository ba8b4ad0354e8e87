"""The table of peers: who may still matter, and who is known to have finished."""

from collections.abc import Container, Iterable, Sequence

from v2vd.core.messages import (
    ABSENT,
    EXIT,
    FINISHED,
    MAX_ACKS,
    MAX_FINISHED,
    RUN_OUT,
    Message,
    Record,
    is_gone,
    lingers,
)
from v2vd.core.safety.clearances import Clearances
from v2vd.core.safety.order import has_cleared, is_ahead, is_behind, was_put_back
from v2vd.core.safety.peer import ANSWERS_US, NOTHING, Peer, Proof, Standpoint
from v2vd.core.safety.room import take_turns
from v2vd.core.safety.strangers import Strangers

__all__ = ["MAX_PEERS", "Peer", "Peers", "Standpoint", "has_cleared", "is_ahead", "is_behind"]

MAX_PEERS = 256
REMEMBERED_FINISHES = 256

_UNPROVEN = "it says that the car is off the road, but may be old: it does not answer us"


class Peers:
    """The peers that may still matter, and those known to have finished. Silence removes nobody."""

    def __init__(
        self, own_id: int, roster: Iterable[int], stored: Iterable[tuple[int, int]], ahead: Sequence[int]
    ) -> None:
        self.own_id = own_id
        self.own_counter = 0  # of our last message
        self.roster = tuple(sorted(set(roster) - {own_id}))
        self.active = {peer_id: Peer() for peer_id in self.roster}
        self.active.update((peer_id, Peer(0, trip, peer_id in ahead)) for peer_id, trip in stored)
        self.finished: dict[int, tuple[int, int]] = {}  # trip and counter, the oldest first
        self.lingering: dict[int, Message] = {}  # those of them whose bodies are still in the run-out
        self.strangers = Strangers()
        self.unused: list[tuple[int, str]] = []  # the senders of this slot's other messages, and why
        self.starts: dict[int, tuple[int, int]] = {}  # the `nonce` and `heard_at` of the finished
        self.clearances = Clearances()
        self._dropped: dict[int, Peer] = {}  # the peers that a clearance has taken from us

    def restore(self, floors: Iterable[tuple[int, int]], cleared: Iterable[tuple[int, int]]) -> None:
        """Take in the rest of the stored state."""
        for peer_id, floor in floors:
            if peer := self.active.get(peer_id):
                peer.floor = floor
        for peer_id, counter in cleared:
            self.clearances.add(peer_id, counter)
            self._drop(peer_id)

    def change_roster(self, roster: Iterable[int]) -> None:
        """A car that is taken off the roster counts until it has left, if it was last heard on the road."""
        former, self.roster = self.roster, tuple(sorted(set(roster) - {self.own_id}))
        for peer_id in set(former) - set(self.roster):
            if (peer := self.active.get(peer_id)) and not (peer.trip or peer.floor):
                self._finish(peer_id, 0, peer.counter)
        for peer_id in set(self.roster) - set(former):
            if peer_id not in self.active and peer_id not in self.clearances:
                self._wait_again(peer_id)

    def newest(self, peer_id: int) -> int:
        """Return the counter of the newest message taken in from a peer."""
        peer = self.active.get(peer_id)
        return peer.counter if peer else self.finished.get(peer_id, (0, 0))[1]

    def knows(self, peer_id: int) -> bool:
        return peer_id in self.active or peer_id in self.strangers.seen

    def last_message(self, peer_id: int) -> Message | None:
        peer = self.active.get(peer_id)
        return peer.message if peer else self.lingering.get(peer_id)

    def _start_of(self, peer_id: int) -> tuple[int, int]:
        peer = self.active.get(peer_id)
        return (peer.nonce, peer.heard_at) if peer else self.starts.get(peer_id, (0, 0))

    def is_news(self, message: Message) -> bool:
        """Whether a message may be later than all that we have taken in from its sender."""
        return message.counter > self.newest(message.id) or message.nonce != self._start_of(message.id)[0]

    def lists_us_since(self, message: Message, counter: int) -> bool:
        """Whether a message was written after we sent the one with this counter."""
        return any(car == self.own_id and counter <= n <= self.own_counter for car, _, n in message.acks)

    def hear(self, message: Message, own: Standpoint | None) -> bool:
        """Take in a message. Return False if the table is full; no peer is ever evicted to make room.

        `own` is None while our vehicle is off the road.
        """
        # A view only moves forward, or an old "ranks after you" could follow a newer "committed".
        peer = self.active.get(message.id)
        if message.counter <= (peer.counter if peer else self.newest(message.id)):
            if not self._has_started_anew(message, own):
                self.unused.append((message.id, "its counter is below one that was heard before"))
                return True
            peer = self.active.get(message.id)
        acked, proof = self._acknowledgement(message, own)
        if message.stage == FINISHED:
            if peer is None or peer.ends_its_trip(message, proof):
                self._take_its_word(message, message.trip)
            else:
                self.unused.append((message.id, _UNPROVEN))
        elif message.stage == ABSENT and message.id not in self.roster:
            # It is a newcomer if it ever comes, and may well be switched off first.
            if peer is None or peer.message or proof is ANSWERS_US:
                self._take_its_word(message, peer.trip if peer else self.finished.get(message.id, (0, 0))[0])
            else:
                self.unused.append((message.id, _UNPROVEN))
        elif peer := peer or self._admit(message):
            peer.counter, peer.nonce, peer.heard_at = message.counter, message.nonce, self.own_counter
            peer.acked, peer.earlier_trip = acked or peer.acked, 0
            if proof is not NOTHING:
                peer.unproven = False
            elif self.roster and peer.is_new_to_us(message):
                peer.unproven = True  # or a whole old trip, EXIT and all, could free us
            self._place(peer, message, own, proof)
            if self.strangers.seen:
                self.strangers.end(message.id)
        else:
            self.unused.append((message.id, f"the table is full, with {MAX_PEERS} peers"))
            return False
        for gone_id, trip in message.finished:
            if (gone_id in self.active or self.strangers.seen) and gone_id != message.id:
                self._hear_relay(gone_id, trip)
        return True

    def hear_farewell(self, message: Message) -> None:
        """Believe a peer that the trip on which we know it is over, even if the message is late or early."""
        peer = self.active[message.id]
        if is_gone(message) and peer.is_ended_by_relay(message.trip) and message.counter > peer.counter:
            self._take_its_word(message, message.trip)

    def _has_started_anew(self, message: Message, own: Standpoint | None) -> bool:
        """Whether a counter went back because the sender lost its stored state. If so, forget its last start.

        The message must be shown to be later than the newest that we have: it lists a counter that we sent
        after that one came. Until then its sender is a stranger.
        """
        nonce, heard_at = self._start_of(message.id)
        if message.nonce == nonce:
            return False
        if own and not self.lists_us_since(message, heard_at + 1):
            self.strangers.note(message, genuine=True, slots=2)
            return False
        if peer := self.active.get(message.id):
            self.active[message.id] = Peer(
                trip=peer.trip, ahead=peer.ahead, was_cleared=peer.was_cleared, floor=peer.floor
            )
        return True

    def _acknowledgement(self, message: Message, own: Standpoint | None) -> tuple[int, Proof]:
        """Return which of our requests a message acknowledges, and how new it is shown to be."""
        # Off the road a car needs no proof: once it is placed, it starts over.
        acked, proof = 0, NOTHING if own else ANSWERS_US
        own_id = self.own_id
        for ack in message.acks:
            if ack[0] == own_id:
                acked = ack[1] or acked
                if own and (shown := own.proof(ack[2])) > proof:
                    proof = shown
        return acked, proof

    def _admit(self, message: Message) -> Peer | None:
        if len(self.active) >= MAX_PEERS:
            return None
        peer = self.active[message.id] = Peer()
        if ended := self._unfinish(message.id):
            peer.outlived_relay = ended.trip == message.trip != 0
            peer.was_cleared = peer.outlived_relay or message.id in self.clearances
        return peer

    def _hear_relay(self, gone_id: int, trip: int) -> None:
        self.strangers.end(gone_id, trip)
        if (gone := self.active.get(gone_id)) and gone.is_ended_by_relay(trip):
            if gone.heard_at == self.own_counter:  # it is on that trip in this very slot
                gone.outlived_relay = True
            else:
                self._finish(gone_id, trip, gone.counter)

    def _take_its_word(self, message: Message, trip: int) -> None:
        """Believe a peer that it is off the road, and that `trip` is over."""
        self._finish(message.id, trip, message.counter)
        self.starts[message.id] = message.nonce, self.own_counter
        if self.strangers.seen:
            self.strangers.end(message.id)
        if lingers(message) and message.id in self.finished:
            self.lingering[message.id] = message
        else:
            self.lingering.pop(message.id, None)

    def _place(self, peer: Peer, message: Message, own: Standpoint | None, proof: Proof) -> None:
        """Make this the peer's newest message, if it is believed."""
        ahead = False
        if own and own.links:
            ahead = message.stage != ABSENT and is_ahead(peer, message, own)
            if ahead and proof is ANSWERS_US and own.shares_lane(message):
                ahead = not was_put_back(message, own)
            if peer.message is None and not peer.is_believed(message, proof, own, ahead):
                return
            if peer.trip != message.trip and own.shares_lane(message):
                peer.in_doubt = ahead and message.front_mm / 1000 <= own.front_m
        elif own and peer.message is None and not peer.is_believed(message, proof, own, ahead):
            return
        if peer.trip != message.trip or not message.trip:
            peer.floor = message.trip and message.counter
        peer.trip, peer.ahead, peer.message = message.trip, ahead, message

    def expect(self, record: Record) -> None:
        """Wait for a car that the roll says is at the junction, unless we have heard it on that stay."""
        if (peer := self.active.get(record.id)) is None:
            self._wait_again(record.id)
        elif peer.message and peer.counter < record.stay:
            anew = self.active[record.id] = peer.unheard()
            anew.trip, anew.ahead = peer.trip, peer.ahead

    def dismiss(self, record: Record) -> None:
        """Believe the roll that a car has signed off, or has left and is in the run-out."""
        body = self.lingering.get(record.id)
        if body and record.where == RUN_OUT and body.counter >= record.counter:
            return
        self.strangers.end(record.id)
        self._finish(record.id, 0, max(record.counter, self.newest(record.id)))
        self.lingering.pop(record.id, None)
        if record.where == RUN_OUT:  # for all that we know, it stands there
            head = EXIT, 0, 0, record.id, 0, 0, record.counter, FINISHED, 0, record.kind
            self.lingering[record.id] = Message(*head, 0, 0, 0, (), (), 1, record.from_mm)

    def clear(self, peer_id: int, heard: int = 0) -> bool:
        """Take someone's word that a peer is gone, until it is heard again. Return whether it mattered.

        `heard` is its last counter, if that is known from elsewhere.
        """
        peer, sighting = self.active.get(peer_id), self.strangers.seen.get(peer_id)
        last = max(
            heard,
            self.newest(peer_id),
            peer.floor if peer else 0,
            sighting.message.counter if sighting else 0,
        )
        mattered = self._drop(peer_id)
        if mattered or heard or peer_id in self.roster:
            self.clearances.give(peer_id, last, self.own_counter)
        return mattered

    def _drop(self, peer_id: int) -> bool:
        mattered = self.strangers.end(peer_id) | self._forget_body(peer_id)
        if peer := self.active.get(peer_id):
            self._dropped = {car: each for car, each in self._dropped.items() if car in self.clearances}
            self._dropped[peer_id] = peer
            self._finish(peer_id, 0, peer.counter)  # with no trip, so that it is not relayed
        return mattered or peer is not None

    def undo_clear(self, peer_id: int) -> None:
        """Wait again for a cleared peer that is there after all, even if its messages cannot be used."""
        if peer_id in self.clearances:
            self.clearances.void(peer_id, self.newest(peer_id), self.own_counter)
        if peer_id not in self.active:
            peer = self._wait_again(peer_id)
            peer.was_cleared, peer.floor = True, self.clearances.floor(peer_id)
            if dropped := self._dropped.pop(peer_id, None):  # so that a relay can end it
                peer.earlier_trip = 0 if self.roster else dropped.trip or dropped.earlier_trip

    def void(self, peer_id: int, later: int) -> None:
        """End a clearance, since this later counter of its car has been heard, here or by a peer."""
        self.clearances.void(peer_id, later, self.own_counter)
        if peer_id in self.roster or peer_id in self._dropped:
            self.undo_clear(peer_id)

    def adopt(self, peer_id: int, counter: int, heard: int) -> None:
        """Take a clearance that is passed on, unless a later counter is known, here or as `heard`."""
        peer, sighting = self.active.get(peer_id), self.strangers.seen.get(peer_id)
        known = [heard, self.clearances.floor(peer_id), *((peer.counter, peer.floor) if peer else ())]
        known += (
            each.counter for each in (self.lingering.get(peer_id), sighting and sighting.message) if each
        )
        if max(known) > counter:
            self.clearances.refute(peer_id, counter, max(known), self.own_counter)
        else:
            self.clearances.add(peer_id, counter)
            self._drop(peer_id)

    def _forget_body(self, peer_id: int) -> bool:
        """Stop following a body. It may be there still, so its trip is not relayed."""
        if body := self.lingering.pop(peer_id, None):
            self.finished[peer_id] = 0, body.counter
        return body is not None

    def _finish(self, peer_id: int, trip: int, counter: int) -> None:
        if peer := self.active.pop(peer_id, None):
            self.starts[peer_id] = peer.nonce, peer.heard_at
        self.finished[peer_id] = trip, counter
        if len(self.finished) > REMEMBERED_FINISHES:
            self._unfinish(next((n for n in self.finished if n not in self.lingering), peer_id))

    def _unfinish(self, peer_id: int) -> Peer | None:
        """Take a peer off the list of the finished, and return what we knew of it."""
        if peer_id not in self.finished:
            return None
        self.lingering.pop(peer_id, None)
        (trip, counter), (nonce, heard_at) = self.finished.pop(peer_id), self.starts.pop(peer_id, (0, 0))
        return Peer(counter, trip, nonce=nonce, heard_at=heard_at)

    def _wait_again(self, peer_id: int) -> Peer:
        peer = self.active[peer_id] = (self._unfinish(peer_id) or Peer()).unheard()
        return peer

    def start_over(self, same_trip: bool) -> None:
        """Require everyone to be heard again: any of them might now be just ahead."""
        for peer_id, peer in self.active.items():
            anew = self.active[peer_id] = peer.unheard()
            if same_trip:
                anew.trip, anew.ahead, anew.unproven = peer.trip, peer.ahead, peer.unproven
            elif not self.roster:
                anew.earlier_trip = peer.trip or peer.earlier_trip
        # One that stands may be parked and switched off. One that moved may have gone, unheard.
        for peer_id in [peer_id for peer_id, body in self.lingering.items() if body.speed]:
            self._forget_body(peer_id)
        for peer_id in self.roster:
            if peer_id not in self.active and peer_id not in self.clearances:
                self._wait_again(peer_id)

    def acks(self, turn: int, room: int = MAX_ACKS) -> tuple[tuple[int, int, int], ...]:
        return take_turns(self.all_acks(), room, turn)

    def all_acks(self, but: Container[int] = ()) -> list[tuple[int, int, int]]:
        # A stranger's counter is listed so that it can tell that we are no recording.
        seen = self.strangers.seen
        heard = [(car, 0, sighting.message.counter) for car, sighting in seen.items()] if seen else []
        for peer_id, peer in self.active.items():
            if peer.counter and peer_id not in but:
                heard.append((peer_id, peer.message.request if peer.message else 0, peer.counter))
        return heard

    def relays(self, turn: int, room: int = MAX_FINISHED) -> tuple[tuple[int, int], ...]:
        if not self.finished:
            return ()
        # A relay would free a follower that has not heard where the body is.
        trips = [
            (car, trip) for car, (trip, _) in self.finished.items() if trip and car not in self.lingering
        ]
        return take_turns(trips, room, turn)
