"""What goes into a protocol each slot, what it calls its progress, and what it stores."""

from dataclasses import dataclass
from enum import StrEnum
from typing import NamedTuple

from v2vd.core.messages import NEVER_MS, Forecast
from v2vd.core.safety.no_return import Thrust
from v2vd.core.safety.on_site.claims import Progress
from v2vd.core.safety.voting.check_in import Kept


class Phase(StrEnum):
    ABSENT = "absent"
    APPROACH = "approach"  # the paper's "before ENTER"
    ENTER = "enter"
    WAIT = "wait"  # the paper's "wait for EXIT"
    CROSS = "cross"
    EXIT = "exit"


class Control(StrEnum):
    CRUISE = "cruise"
    SAFE = "safe"
    MAIN = "main"


@dataclass(slots=True)
class Situation:
    trip: int = 0  # 0 while not on the road
    route: int = 0
    left: bool = False
    near: bool = False  # COND1
    through: bool = False  # COND2
    can_stop: bool = True  # at the line
    released: bool = False  # the vehicle may hold an authority past the line
    front_m: float = 0.0  # in the last slot, when the messages now in the inbox were sent
    sigma_m: float = 0.0
    held_m: float = 0.0  # the most authority that the vehicle may hold
    mti_ms: int = NEVER_MS
    overrun: bool = False  # the vehicle is past its authority, or too fast to stop at the line
    lapsed: bool = False  # `left` is only the last that the vehicle said: it may have come round again
    ungranted: bool = False  # the trip began with an authority past the line, which the vehicle still holds
    reversing: bool = False
    resting: bool = False  # it has stood for too long, and lets others go first
    progress: Progress | None = None  # on a site, where `front_m` and `held_m` are of the centre
    thrust: Thrust | None = None  # at a junction, of the front
    wants_m: float | None = None  # on a site: how far its scheduler would like the claim to reach by now
    forecast: Forecast = ()


class Pair(NamedTuple):
    """The two ENTERs of one slot, on which the paper's MAINCTRL decides."""

    own_mti_ms: int
    peer_mti_ms: int
    peer_route: int


class Handshake(NamedTuple):
    """How far the paper's handshake has come, once the car has requested."""

    peer_trip: int = 0
    pair: Pair | None = None
    decided: bool = False


class Stored(NamedTuple):
    """What must be on disk before the message or command of the same slot may leave the daemon."""

    start: int = 0
    trip: int = 0
    peers: tuple[tuple[int, int], ...] = ()  # id and trip
    handshake: Handshake | None = None
    ahead: tuple[int, ...] = ()  # the peers that lead us
    wire_trip: int = 0  # what messages call the trip; 0 if that is the vehicle's own number
    route: int | None = None
    closed: bool = False  # a vehicle that is on the road under this number is on a new trip
    passages: tuple[tuple[int, float], ...] = ()  # on a site: the turn and the end of each
    floors: tuple[tuple[int, int], ...] = ()  # the id and the `floor` of the peers that have one
    cleared: tuple[tuple[int, int], ...] = ()  # id and counter
    roll: Kept | None = None  # with voters
