"""One car as a finite machine: the real `Protocol`, and a vehicle reduced to a few facts.

States and broadcasts are numbered as they are found, and each transition is worked out only once.
"""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterator
from functools import cache
from itertools import product
from typing import Any, Generic, NamedTuple, Self, TypeVar

from v2vd.core.messages import Message, Record
from v2vd.core.safety.protocol import Protocol, Stored
from v2vd.lab.verify import finite
from v2vd.lab.verify.cases import Case

Numbers = tuple[int, ...]
F = TypeVar("F", bound=Hashable)


class Broadcast(NamedTuple):
    """What the others get from a car in one slot, and what the search must know even if they get nothing."""

    message: Message | None = None
    renewer: int | None = None  # the car's id, if its request is new in this slot
    is_old: bool = False  # the message is a recording that has got past the slot rule
    spare: tuple[Record, ...] = ()  # with voters: the records that it would have passed on, if asked


class State(NamedTuple):
    facts: Any  # what is true of the car, whatever its daemon believes
    protocol: Protocol
    sent: Broadcast


class Air:
    """Numbers the broadcasts of all cars."""

    def __init__(self) -> None:
        self.broadcasts: list[Broadcast] = []
        self.recordings: dict[int, int] = {}  # by car: a broadcast that may be heard again at any time
        self._numbers: dict[Broadcast, int] = {}

    def number(self, broadcast: Broadcast) -> int:
        number = self._numbers.setdefault(broadcast, len(self.broadcasts))
        if number == len(self.broadcasts):
            self.broadcasts.append(broadcast)
        return number

    def losses(self, sent: Numbers) -> Iterator[Numbers]:
        """Yield every way to lose some of these, starting with none."""
        lost = (self.number(Broadcast(None, self.broadcasts[number].renewer)) for number in sent)
        return product(*map(dict.fromkeys, zip(sent, lost, strict=True)))


class Automaton(ABC, Generic[F]):
    """In each slot it is given what the others sent, and a `leader`: how far the car ahead lets it go."""

    violation: str  # what a clash means

    def __init__(self, case: Case, index: int, air: Air) -> None:
        self.id = index + 1
        self.states: list[State] = []
        self.facts: list[F] = []
        self.sent: list[int] = []
        self._air = air
        self._rules = case.rules
        self._others = frozenset(range(1, case.cars + 1)) - {self.id}
        self._numbers: dict[Hashable, int] = {}
        self.after = cache(self._after)
        self.successors = cache(self._successors)
        self.healed = cache(self._healed)

    def _start(self, stored: Stored) -> Protocol:
        protocol = self._protocol_type()(self.id, self._rules, stored, self.id, now_s=0)
        finite.rename_start(protocol)
        return protocol

    def _key(self, state: State) -> Hashable:
        return state.facts, finite.fingerprint(state.protocol), state.sent

    def _number(self, state: State) -> int:
        number = self._numbers.setdefault(self._key(state), len(self.states))
        if number == len(self.states):
            self.states.append(state)
            self.facts.append(state.facts)
            self.sent.append(self._air.number(state.sent))
        return number

    def _prepare(self, number: int, inbox: Numbers) -> tuple[Protocol, list[Message]]:
        _, protocol, sent = self.states[number]
        protocol = finite.clone(protocol)
        broadcasts = [self._air.broadcasts[n] for n in inbox]
        finite.age_requests(protocol, [b.renewer for b in broadcasts if b.renewer])
        heard = [b.message for b in broadcasts if b.message]
        # What they acknowledged in the slot of our new request was an older one.
        return protocol, [finite.age_acks(message, self.id) for message in heard] if sent.renewer else heard

    def _is_deaf(self, inbox: Numbers) -> bool:
        return not any(self._air.broadcasts[n].message for n in inbox)

    def _asleep(self, number: int, facts: F, inbox: Numbers) -> int:
        asleep, _ = self._prepare(number, inbox)
        asleep.skip()
        asleep.answers_from = 0
        return self._number(State(facts, asleep, Broadcast()))

    def _killed(self, number: int, facts: F) -> int:
        """After a lost message and a missed command, this is a kill at any point of that slot."""
        return self._number(State(facts, self._start(self.states[number].protocol.stored()), Broadcast()))

    def inboxes(self, sent: Numbers) -> Iterator[Numbers]:
        """Yield all that it could hear of what the others sent."""
        return self._air.losses(sent)

    def _successors(self, number: int, sent: Numbers, leader: int) -> frozenset[int]:
        """Return every state that can follow, whichever of the others' messages are lost."""
        return frozenset[int]().union(*(self.after(number, inbox, leader) for inbox in self.inboxes(sent)))

    def leader(self, first: F) -> int:
        """Return what holds it back apart from its authority, given the facts of the first car."""
        return 0

    @abstractmethod
    def _protocol_type(self) -> type[Protocol]: ...

    @abstractmethod
    def _after(self, number: int, inbox: Numbers, leader: int) -> frozenset[int]:
        """Return every state that can follow when exactly `inbox` is heard."""

    @abstractmethod
    def _healed(self, number: int, sent: Numbers, leader: int) -> int:
        """Return the state that follows when nothing fails and the vehicle moves as soon as it may."""

    @abstractmethod
    def conflicts_with(self, other: Self) -> bool:
        """Whether the two cars need to be judged together at all."""

    @abstractmethod
    def judge(self, own: F, other: Self, theirs: F) -> tuple[bool, bool]:
        """Return whether the two cars are inside the promise, and whether their authorities clash."""

    @abstractmethod
    def has_finished(self, facts: F) -> bool: ...
