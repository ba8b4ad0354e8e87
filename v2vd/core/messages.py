"""The message that a car sends once a slot, in the units of the wire (docs/wire.md).

Each message is a full snapshot, so any one of them is enough. Fields are in their order on the wire, and
the codec enforces the ranges given here.
"""

from enum import IntEnum
from operator import itemgetter
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple, Self

from annotated_types import Interval, MaxLen

from v2vd.core.site.geometry import UNKNOWN_TURNS

MAX_ID = 2**32 - 1
MAX_ACKS = 32
MAX_FINISHED = 16
MAX_SITE_ACKS = 16
MAX_SITE_FINISHED = 4
MAX_VOTES = 6
MAX_RECORDS = 2
MAX_MISSES = 3
MAX_PATH = 200  # lanes
MAX_PASSAGES = 8
FORECAST_S = 12
MAX_RANK = 2**63
NEVER_MS = 2**32 - 1  # the MTI of a car that will not arrive
FAR_MM = 2**31 - 1

# SAE J2735's units.
ACCURACY_M = 0.05
SPEED_MPS = 0.02
HEADING_DEG = 0.0125
ACCEL_MPS2 = 0.01
LAT_LONG_DEG = 1e-7
# What it gives for "unavailable".
NO_LAT = 900_000_001
NO_LONG = 1_800_000_001
NO_HEADING = 28_800

Id = Annotated[int, Interval(ge=0, le=MAX_ID)]
U32 = Annotated[int, Interval(ge=0, le=2**32 - 1)]
U64 = Annotated[int, Interval(ge=0, le=2**64 - 1)]
I32 = Annotated[int, Interval(ge=-FAR_MM, le=FAR_MM)]
Flag = Annotated[int, Interval(ge=0, le=1)]


class Kind(IntEnum):
    HB = 0
    ENTER = 1
    EXIT = 2


class Stage(IntEnum):
    ABSENT = 0  # not on the road yet
    INBOUND = 1
    COMMITTED = 2
    FINISHED = 3


class Where(IntEnum):
    OFF = 0  # it has signed off
    ON = 1
    RUN_OUT = 2  # it has left a junction, and its body is still in the exit lane


class Standing(IntEnum):
    """Whether a daemon's roll can be relied on. Only a settled one votes, or checks its car in."""

    SETTLED = 0
    NEW = 1  # it has just started with no stored state
    LOST = 2  # it is a voter, and has learnt that it once had stored state
    CHANGING = 3  # it has been given other voters


# By their bare names, because Python 3.11 is slow to look a member up on its enum.
HB, ENTER, EXIT = Kind
ABSENT, INBOUND, COMMITTED, FINISHED = Stage
OFF, ON, RUN_OUT = Where
SETTLED, NEW, LOST, CHANGING = Standing


class Message(NamedTuple):
    kind: Annotated[int, Interval(ge=0, le=max(Kind).value)]
    slot: U64
    junction: Annotated[int, Interval(ge=0, le=65535)]
    id: Id
    digest: U32
    nonce: U32
    counter: U64
    # The negotiation.
    stage: Annotated[int, Interval(ge=0, le=max(Stage).value)]
    trip: U32  # names one approach to the junction; 0 while absent
    route: Annotated[int, Interval(ge=0, le=max(UNKNOWN_TURNS))]
    request: U64  # 0 while not requesting
    rank: U64
    mti_ms: U32
    acks: Annotated[tuple[tuple[Id, U64, U64], ...], MaxLen(MAX_ACKS)]  # id, request and counter
    finished: Annotated[tuple[tuple[Id, U32], ...], MaxLen(MAX_FINISHED)]  # id and trip
    # Progress along the route.
    front_mm: I32 = 0  # the best estimate
    tail_mm: I32 = 0  # the rear has certainly passed this: the position margin is already taken off
    authority_mm: I32 = 0
    overrun: Flag = 0  # it has not kept to its authority
    # The paper's Θ, the body and its brakes. The core leaves the place on the Earth to its driver.
    lat: Annotated[int, Interval(ge=-900_000_000, le=NO_LAT)] = NO_LAT
    long: Annotated[int, Interval(ge=-1_799_999_999, le=NO_LONG)] = NO_LONG
    heading: Annotated[int, Interval(ge=0, le=NO_HEADING)] = NO_HEADING
    accuracy: Annotated[int, Interval(ge=0, le=255)] = 0
    speed: Annotated[int, Interval(ge=0, le=8190)] = 0
    accel: Annotated[int, Interval(ge=-2000, le=2000)] = 0
    length_cm: Annotated[int, Interval(ge=0, le=4095)] = 0
    width_cm: Annotated[int, Interval(ge=0, le=1023)] = 0
    brake: Annotated[int, Interval(ge=0, le=2000)] = 0  # the hardest, which followers allow for


# The lowest byte of a slot, where the car was then, and how far it expects to go in each second after.
Forecast = (
    tuple[()] | tuple[Annotated[int, Interval(ge=0, le=255)], I32, Annotated[bytes, MaxLen(FORECAST_S)]]
)


class Claim(NamedTuple):
    """What a car on a site says of its way. Positions are of its centre, from the start of the first lane."""

    lanes: tuple[int, ...] = ()  # its path, from its tail on; none while it is on no trip
    size: Annotated[int, Interval(ge=0, le=15)] = 0  # its class
    # The turn and the end of each that it has committed to. There is none before its body may appear.
    passages: Annotated[tuple[tuple[U64, I32], ...], MaxLen(MAX_PASSAGES)] = ()
    wanted_mm: I32 = 0  # where the claim would end if its request were granted
    goal_mm: I32 = 0
    parks: Flag = 0  # it stays at the goal
    place_mm: Annotated[int, Interval(ge=0, le=FAR_MM)] = 0  # it will stand within this of the claim's end
    waits_for: Annotated[tuple[Id, ...], MaxLen(1)] = ()
    x_cm: I32 = 0  # of its centre, in the map's frame
    y_cm: I32 = 0
    # Above 0 if its body has strayed from its lane: how far round that body the others are to keep clear.
    astray_mm: Annotated[int, Interval(ge=0, le=65535)] = 0
    # The braking that it can always deliver, if it has stated its hardest. With 0, `brake` stands for both.
    sure_brake: Annotated[int, Interval(ge=0, le=2000)] = 0
    gives_pose: Flag = 0  # it steers for itself, so that it can stop making way without braking
    forecast: Forecast = ()  # advice for the others' schedulers, on which safety never rests


class Record(NamedTuple):
    """Where a car could be, by its message with this counter. The higher counter wins."""

    id: Id
    life: U32
    knows_loss: Flag
    stay: U64
    counter: U64
    where: Annotated[int, Interval(ge=0, le=max(Where).value)] = OFF
    # On a site: its class of size, its path, and the stretch of that which it has claimed or asks for.
    # In a junction's run-out: its route, and its tail.
    kind: Annotated[int, Interval(ge=0, le=15)] = 0
    lanes: tuple[int, ...] = ()
    from_mm: I32 = 0
    to_mm: I32 = 0
    astray: tuple[()] | tuple[I32, I32, Annotated[int, Interval(ge=0, le=65535)]] = ()  # a disc, in cm


class Ballot(NamedTuple):
    """What a daemon says to check its car in, and to vote for others (docs/check-in.md)."""

    voters: U32 = 0  # a digest of their ids
    came_from: U32 = 0  # a digest of all the voters that it has had before, or 0
    life: U32 = 0  # drawn when its stored state was first made
    knows_loss: Flag = 0  # it has learnt of an earlier life, and counts on from above it
    standing: Annotated[int, Interval(ge=0, le=max(Standing).value)] = SETTLED
    stay: U64 = 0  # the counter since which the places where it could be have only shrunk
    asks: Flag = 0  # for votes on that stay
    blind: Flag = 0  # its vehicle does not report, so this message says nothing of where it is
    votes: Annotated[tuple[tuple[Id, U64], ...], MaxLen(MAX_VOTES)] = ()  # id and stay
    records: Annotated[tuple[Record, ...], MaxLen(MAX_RECORDS)] = ()
    misses: Annotated[tuple[Id, ...], MaxLen(MAX_MISSES)] = ()  # silent cars whose records it would like


_BALLOT = len(Message._fields)


class Message2(Message):
    """A message of wire version 2: a `Message`, then a `Ballot` if there are voters, or else None."""

    __slots__ = ()
    _parts: tuple[str, ...] = ("ballot",)

    @classmethod
    def joined(cls, message: Message, *parts: Ballot | Claim | None) -> Self:
        return tuple.__new__(cls, (*message[:_BALLOT], *parts))

    if TYPE_CHECKING:
        ballot: Ballot | None
    else:  # a getter in Python takes five times as long, and these are read for each message
        ballot = property(itemgetter(_BALLOT))

    @property
    def head(self) -> Message:
        return tuple.__new__(Message, self[:_BALLOT])

    def _replace(self, /, **changes: Any) -> Self:
        parts = [changes.pop(name, getattr(self, name)) for name in self._parts]
        return self.joined(self.head._replace(**changes), *parts)

    def __reduce__(self) -> tuple[Any, ...]:
        return self.joined, (self.head, *self[_BALLOT:])

    def __repr__(self) -> str:
        parts = "".join(f", {name}={getattr(self, name)}" for name in self._parts)
        return f"{type(self).__name__}{repr(self.head).removeprefix('Message')[:-1]}{parts})"


class SiteMessage(Message2):
    """A message of wire version 2 that ends with a `Claim`. Its positions are as in the claim."""

    __slots__ = ()
    _parts = ("ballot", "claim")

    @classmethod
    def of(cls, message: Message, claim: Claim, ballot: Ballot | None = None) -> "SiteMessage":
        return tuple.__new__(cls, (*message[:_BALLOT], ballot, claim))

    if TYPE_CHECKING:
        claim: Claim
    else:
        claim = property(itemgetter(_BALLOT + 1))


def ballot_of(message: Message) -> Ballot | None:
    return message.ballot if isinstance(message, Message2) else None


def is_blind(message: Message) -> bool:
    """Whether the sender only votes, and its message says nothing of its vehicle."""
    ballot = ballot_of(message)
    return ballot is not None and bool(ballot.blind)


def states_hardest_brake(message: Message) -> bool:
    """Whether the sender vouches that it can slow no faster than `brake`, along its route.

    At a junction it says so by listing itself first in `finished`, with trip 0. Every release ignores that.
    """
    if type(message) is SiteMessage:
        return bool(message.claim.sure_brake) and not message.claim.gives_pose
    return bool(message.finished) and message.finished[0] == (message.id, 0)


def lingers(message: Message) -> bool:
    """Whether the sender has left, but says where it is because its body is still in the run-out."""
    return message.stage == FINISHED and message.front_mm > 0


def is_gone(message: Message) -> bool:
    """Whether the sender says that its trip is over, and its body of no more concern."""
    return message.stage == FINISHED and not lingers(message)


def may_be_there(message: Message) -> bool:
    """Whether the message shows that it would be wrong to take the sender's vehicle for gone."""
    return not (is_gone(message) or is_blind(message))


class Stranger(NamedTuple):
    """A well-formed message for this junction that cannot be used: all it tells us is that a car is there."""

    id: int
    bsm_only: bool = False  # it does not run v2vd, so no roster can list it
    unreadable: str = ""  # why not even its id is known
    message: Message | None = None  # if it is authentic, and only its slot or its settings are wrong
    timely: bool = False  # it cannot be an old recording, by its slot

    @classmethod
    def of(cls, message: Message, timely: bool) -> "Stranger":
        return cls(message.id, message=message, timely=timely)
