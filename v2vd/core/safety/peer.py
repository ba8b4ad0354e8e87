"""What a car knows of one peer, and when it believes that peer's message (docs/protocol.md, "Peers").

| State    | Means                                                        | It ends with                   |
|----------|--------------------------------------------------------------|--------------------------------|
| unheard  | No message of its has been believed since we were placed or  | a message that `is_believed`   |
|          | restarted. It could be anywhere, even just ahead.            |                                |
| unproven | On a roster: all that it has said could be a recording from  | a message that knows us        |
|          | before our daemon started. A peer can be heard and unproven. |                                |
| heard    | `message` is its newest.                                     | a finish that `ends_its_trip`, |
|          |                                                              | a relay, or a clearance        |

The slot does not prove that a message is new, since a clock error can cancel a delay. What proves it is the
counter of ours that the message lists: it cannot have been written before we sent that one.
"""

from collections.abc import Container, Sequence
from dataclasses import dataclass
from enum import IntEnum

from v2vd.core.messages import ABSENT, Message
from v2vd.core.site.zones import Link, Relation


class Proof(IntEnum):
    """How new a message is shown to be. Each proves the one before it too."""

    NOTHING = 0
    KNOWS_US = 1  # it was written after our daemon started
    ANSWERS_US = 2  # it was written a moment ago, and during our trip


NOTHING, KNOWS_US, ANSWERS_US = Proof


@dataclass(slots=True)
class Standpoint:
    """Where the car itself was when the messages that it now takes in were sent."""

    links: Sequence[Link]  # none on a site, where turns say who leads and no position is judged
    front_m: float
    sigma_m: float
    margin_sigmas: float
    held_m: float
    committed: bool
    recent: int  # a peer that has heard this counter of ours, or a later one, spoke a moment ago
    newest: int = 2**64  # of our counters; a higher one is from a start whose stored state was lost
    must_answer: Container[int] = ()  # the peers of which nothing else is believed

    def proof(self, listed: int) -> Proof:
        """Judge a message that lists this counter of ours."""
        if listed > self.newest:
            return NOTHING
        if listed >= self.recent:
            return ANSWERS_US
        return KNOWS_US if listed >> 32 >= self.recent >> 32 else NOTHING

    def shares_lane(self, message: Message) -> bool:
        return bool(self.links) and self.links[message.route].relation is Relation.LANE


@dataclass(slots=True)
class Peer:
    counter: int = 0
    trip: int = 0  # as heard during our own trip
    ahead: bool = False  # on a lane that we share, during that trip
    message: Message | None = None  # the newest, if heard since we were placed or restarted
    acked: int = 0  # the newest of our requests that it has acknowledged
    was_cleared: bool = False  # and has been heard again
    in_doubt: bool = False  # it is taken to be ahead although it seemed to be behind
    earlier_trip: int = 0  # as heard before our own trip, in open membership, until it is heard again
    unproven: bool = False  # on a roster: all that it has said may be a recording from before our start
    nonce: int = 0  # of the start that `counter` is from
    heard_at: int = 0  # our own counter when we took that one in
    outlived_relay: bool = False  # it uses a trip's number again, so a relay may mean an earlier trip
    floor: int = 0  # if it was last heard on the road, a counter of that trip; an older clearance is void

    def unheard(self) -> "Peer":
        """Return the peer with nothing kept but what orders its messages."""
        return Peer(self.counter, nonce=self.nonce, heard_at=self.heard_at, floor=self.floor)

    def is_on(self, trip: int) -> bool:
        """Whether we have heard it on this very trip during our own."""
        return self.trip == trip != 0

    def is_new_to_us(self, message: Message) -> bool:
        """Whether nothing that we have believed of it backs this message."""
        return self.message is None and not self.is_on(message.trip)

    def is_believed(self, message: Message, proof: Proof, own: Standpoint, ahead: bool) -> bool:
        """Whether a message becomes its newest. An old one must not hide a car that is now just ahead."""
        says_not_ahead = message.stage == ABSENT or (own.shares_lane(message) and not ahead)
        if message.id in own.must_answer:
            return proof is ANSWERS_US
        return proof is ANSWERS_US or not (says_not_ahead and self.is_new_to_us(message))

    def ends_its_trip(self, finish: Message, proof: Proof) -> bool:
        """Whether its own word that it has finished is believed. It might have come round again since."""
        may_be_a_recording = self.unproven and proof is NOTHING
        return proof is ANSWERS_US or (self.trip == finish.trip and not may_be_a_recording)

    def is_ended_by_relay(self, trip: int) -> bool:
        """Whether another car's word that this trip is over frees us from the peer.

        With a roster, only a trip that we heard during our own counts: the car may have come round again
        since. In open membership that makes it a newcomer, and it may well be gone for good.
        """
        return not self.unproven and not self.outlived_relay and (self.trip or self.earlier_trip) == trip != 0
