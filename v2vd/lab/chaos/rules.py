"""What a back end is asked to do, in terms that all three share."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import ClassVar, NamedTuple

import msgpack

from v2vd.config.daemon import Network
from v2vd.lab.chaos.host import Host, Step
from v2vd.wire.codec import SLOT_OFFSET

NAME_PATTERN = "v2vd[0-9a-f]{8}"
SLOT_IN_UDP = 8 + SLOT_OFFSET  # bytes from the start of the UDP header
# A loss marks the packet, and it is dropped only after the last rule, so that each of several faults sees
# every message, as in the simulator. No packet that goes on has its mark changed.
DOOMED = int.from_bytes(b"v2vd")


class Effect(NamedTuple):
    loss: float = 0.0
    xi: float | None = None  # takes the place of `loss` after that sender's own last message was lost
    delay_ms: float = 0.0
    jitter_ms: float = 0.0
    duplicate: float = 0.0

    @property
    def correlated(self) -> bool:
        return self.xi is not None and self.xi != self.loss


class Rule(NamedTuple):
    """Part of a fault. Rules of one fault never match the same message, and share its memory of losses."""

    fault: int
    effect: Effect
    sender: str | None = None  # an address; None for every sender
    slots: range | None = None  # as the message itself names them; None for all


class Author(NamedTuple):
    """Tells a daemon's own messages from its repeats, which leave its link's memory of losses alone.

    Or else each repeat would be a step towards the end of a burst, and make it shorter in time.
    """

    address: str
    id_at: int  # bytes from the start of the UDP header
    id_bytes: bytes

    @classmethod
    def of(cls, address: str, junction_id: int, own_id: int) -> "Author":
        return cls(address, SLOT_IN_UDP + 8 + len(msgpack.packb(junction_id)), msgpack.packb(own_id))


class Target(NamedTuple):
    """One receiver: the only packets that a back end may touch, and the name of all that it makes."""

    name: str
    network: Network
    own: Sequence[str] = ()  # addresses whose messages are the car's own, looped back
    senders: Sequence[str] | None = None  # the addresses of all others, where they are known
    for_s: float | None = None
    token: str = "v2vd"  # tells this installation from a later one of the same name
    authors: Sequence[Author] = ()  # of the senders, where their ids are known

    @property
    def ipv6(self) -> bool:
        return ":" in self.network.group


class Backend(ABC):
    """Methods return the steps to take, so that a caller can run, print or queue them."""

    name: ClassVar[str]
    tool: ClassVar[str]
    kinds: ClassVar[tuple[str, ...]]

    def __init__(self, host: Host, target: Target) -> None:
        self.host = host
        self.target = target

    @abstractmethod
    def install(self, rules: Sequence[Rule]) -> list[Step]: ...

    @abstractmethod
    def update(self, rules: Sequence[Rule]) -> list[Step]:
        """Replace the rules with no gap, keeping the counters and the memory of losses."""

    @abstractmethod
    def drops(self) -> int | None:
        """Read the kernel's count, or return None if this installation has been cleared or replaced."""

    @classmethod
    @abstractmethod
    def removal(cls, host: Host, prefix: str) -> list[Step]:
        """Undo every installation whose name starts with `prefix`."""
