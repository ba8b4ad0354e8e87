"""A daemon among voters: a car at a junction or on a site, or one with no vehicle."""

from collections.abc import Hashable, Iterator
from enum import Enum
from functools import cache
from itertools import chain, combinations, product
from typing import Any, NamedTuple, Self

from v2vd.core.messages import Message, Message2, Record
from v2vd.core.safety.cumulative import Cumulative
from v2vd.core.safety.passages import Passages
from v2vd.core.safety.protocol import Protocol, Situation, Stored
from v2vd.lab.verify import finite_votes
from v2vd.lab.verify.automaton import Air, Automaton, Broadcast, Numbers, State
from v2vd.lab.verify.cases import VoteCase
from v2vd.lab.verify.vote_vehicles import vehicle_of

_TOWED = 1  # the id of the car that may be
_SETTLING_SLOTS = 4


class Event(Enum):
    BLIND = "has no report from its vehicle"
    CLEARS = f"is told that car {_TOWED} is gone"
    RESTARTS = "is killed and restarts"
    FORGETS = "restarts with its state lost"
    FORGETS_ALL = "restarts with its state and its clock lost"
    STOPS = "is switched off"
    TOWED = "is switched off and towed away"
    WAKES = "is switched on"


class VoteFacts(NamedTuple):
    vehicle: Any
    restarts: int  # that are left
    replays: int
    said: Hashable = None
    tape: Message | None = None  # one that it has missed, and may yet hear
    is_off: bool = False


class Slot(NamedTuple):
    """All that happens to a daemon in one slot."""

    facts: VoteFacts  # once the vehicle has moved
    inbox: tuple[Message, ...] = ()
    expired: tuple[str, ...] = ()
    event: Event | None = None


def _subsets(items: list[Any]) -> Iterator[tuple[Any, ...]]:
    return chain.from_iterable(combinations(items, size) for size in range(len(items) + 1))


def _protocol_type(case: VoteCase) -> type[Protocol]:
    return Passages if case.sketch else Cumulative


def _settled(case: VoteCase) -> list[tuple[Protocol, Message, Hashable]]:
    """Start all daemons afresh, and let them hear each other before any vehicle comes."""
    protocols = [_protocol_type(case)(car, case.rules, Stored(), car, 0) for car in range(1, case.cars + 1)]
    ended: list[tuple[Any, Hashable]] = [(None, None)] * case.cars
    for _ in range(_SETTLING_SLOTS):
        air = [message for message, _ in ended if message]
        for index, (protocol, part) in enumerate(zip(protocols, case.parts, strict=True)):
            finite_votes.wind(protocol, finite_votes.timers(protocol, ()))
            protocol.hear(Situation(), [message for message in air if message.id != protocol.id])
            message = protocol.compose(Situation(), 0, 0)
            may_restart = bool(part.restarts or part.towed)
            ended[index] = finite_votes.end_slot(protocol, message, ended[index][1], may_restart)
    return [(protocol, *end) for protocol, end in zip(protocols, ended, strict=True)]


@cache
def _with_records(message: Message2, records: tuple[Record, ...]) -> Message:
    assert message.ballot
    return message._replace(ballot=message.ballot._replace(records=records, misses=()))


class VoteMachine(Automaton[VoteFacts]):
    """Its `leader` is whether the first car has been towed away."""

    def __init__(self, case: VoteCase, index: int, air: Air) -> None:
        super().__init__(case, index, air)
        self._case, self._part = case, case.parts[index]
        self._vehicle = vehicle_of(case, index)
        self.violation = self._vehicle.violation
        # What follows a state does not depend on what it has just sent, so states share the work.
        self._first_alike: dict[Hashable, int] = {}
        self._alike: list[int] = []
        self._step = cache(self._run)
        self._outcomes = cache(self._all_after)
        self._versions = cache(self._all_versions)
        self._healed_alike = cache(self._run_healed)
        protocol, message, said = _settled(case)[index]
        facts = VoteFacts(self._vehicle.first, self._part.restarts, self._part.replays, said)
        self._add(facts, protocol, message)

    def _protocol_type(self) -> type[Protocol]:
        return _protocol_type(self._case)

    def _key(self, state: State) -> Hashable:
        key = state.facts, finite_votes.fingerprint(state.protocol)
        self._last_alike = self._first_alike.setdefault(key, len(self.states))
        return self._last_alike, state.sent

    def _add(self, facts: VoteFacts, protocol: Protocol, message: Message | None) -> int:
        spare = tuple(sorted(finite_votes.roll_of(protocol).values())) if message else ()
        number = self._number(State(facts, protocol, Broadcast(message, spare=spare)))
        if number == len(self._alike):
            self._alike.append(self._last_alike)
        return number

    def leader(self, first: VoteFacts) -> int:
        return self._part.clears and first.is_off

    def conflicts_with(self, other: Self) -> bool:
        return bool(self._part.trips and other._part.trips)

    def judge(self, own: VoteFacts, other: Self, theirs: VoteFacts) -> tuple[bool, bool]:
        return True, self._vehicle.clashes(own.vehicle, other._vehicle, theirs.vehicle)

    def has_finished(self, facts: VoteFacts) -> bool:
        return facts.is_off or self._vehicle.has_finished(facts.vehicle)

    # What can happen

    def _in_range(self, sent: Numbers) -> Iterator[tuple[int, Message]]:
        for number in sent:
            message = self._air.broadcasts[number].message
            if message and message.id in (self._part.hears or self._others):
                yield number, message

    def _all_versions(self, number: int, sent: int) -> list[Message]:
        """Return a message with any further records that the sender could have been asked to pass on.

        That stands for its `misses`, whose timers would otherwise multiply the states.
        """
        message, *_, spare = self._air.broadcasts[sent]
        assert isinstance(message, Message2) and message.ballot
        protocol, passed = self.states[number].protocol, message.ballot.records
        roll = finite_votes.roll_of(protocol)
        news = [each for each in spare if each.id != self.id and each not in (*passed, roll.get(each.id))]
        return [
            finite_votes.as_heard(_with_records(message, (*passed, *more)), protocol)
            for more in _subsets(news)
        ]

    def _inboxes(self, number: int, sent: Numbers) -> Iterator[tuple[Message, ...]]:
        choices = ([None, *self._versions(number, each)] for each, _ in self._in_range(sent))
        return (tuple(filter(None, inbox)) for inbox in product(*choices))

    def _tapes(
        self, number: int, inbox: tuple[Message, ...]
    ) -> Iterator[tuple[VoteFacts, tuple[Message, ...]]]:
        """Yield the facts and the inbox, without the recording and with it."""
        facts = self.facts[number]
        if facts.tape and any(message.id == facts.tape.id for message in inbox):
            facts = facts._replace(tape=None)  # its counter would give it away, which the renaming hides
        yield facts, inbox
        if facts.tape:
            yield facts._replace(tape=None, replays=facts.replays - 1), (*inbox, facts.tape)

    def _slots(self, number: int, inbox: tuple[Message, ...], leader: int) -> Iterator[Slot]:
        part, protocol = self._part, self.states[number].protocol
        if (facts := self.facts[number]).is_off:
            yield Slot(facts)
            if not self._vehicle.has_finished(facts.vehicle):
                yield Slot(facts._replace(vehicle=self._vehicle.onward(facts.vehicle)), event=Event.WAKES)
            return
        # A daemon that has seen its vehicle leave goes on saying so.
        events = [None, *[Event.BLIND] * (part.blind and not (protocol.begun and protocol.closed))]
        events += [Event.CLEARS] * leader
        for facts, heard in self._tapes(number, inbox):
            timers = finite_votes.timers(protocol, [message.id for message in heard])
            for vehicle in dict.fromkeys((facts.vehicle, self._vehicle.onward(facts.vehicle))):
                moved = facts._replace(vehicle=vehicle)
                for expired, event in product(_subsets(timers), events):
                    yield Slot(moved, heard, expired, event)
                if not heard:
                    yield from (Slot(moved, event=event) for event in self._ends(moved))

    def _ends(self, facts: VoteFacts) -> Iterator[Event]:
        """Yield the ways in which the daemon can end."""
        if facts.restarts and not self._part.forgets:
            yield Event.RESTARTS
        # With an authority past the line, the car would count as one that overruns.
        elif facts.restarts and not facts.vehicle.released:
            yield from (Event.FORGETS, Event.FORGETS_ALL)
        if self._part.stops:
            yield Event.STOPS
        if self._part.towed and facts.vehicle.trip == 1:
            yield Event.TOWED

    def _all_after(self, number: int, inbox: tuple[Message, ...], leader: int) -> frozenset[int]:
        return frozenset([self._run(number, slot) for slot in self._slots(number, inbox, leader)])

    def _taping(self, number: int, then: int, inbox: tuple[Message, ...], sent: Numbers) -> Iterator[int]:
        """Yield the states that are like `then`, but for a missed vote that will come as a recording."""
        facts, protocol, broadcast = self.states[then]
        for each, message in self._in_range(sent) if facts.replays and not facts.tape else ():
            assert isinstance(message, Message2) and message.ballot
            is_missed = all(heard.id != message.id for heard in inbox)
            if is_missed and (message.ballot.records or self.id in dict(message.ballot.votes)):
                tape = self._versions(number, each)[0]
                yield self._add(facts._replace(tape=tape), protocol, broadcast.message)

    def _successors(self, number: int, sent: Numbers, leader: int) -> frozenset[int]:
        return self.after(self._alike[number], tuple(each for each, _ in self._in_range(sent)), leader)

    def _after(self, number: int, inbox: Numbers, leader: int) -> frozenset[int]:
        """Here any of `inbox` may yet be lost."""
        found = set[int]()
        for heard in self._inboxes(number, inbox):
            found |= (outcomes := self._outcomes(number, heard, leader))
            if self.facts[number].replays:
                found.update(*(self._taping(number, then, heard, inbox) for then in outcomes))
        return frozenset(found)

    def _healed_slot(self, number: int, sent: Numbers, leader: int) -> Slot:
        facts, protocol, _ = self.states[number]
        if facts.is_off:
            return Slot(facts)
        inbox = tuple(finite_votes.as_heard(message, protocol) for _, message in self._in_range(sent))
        expired = finite_votes.timers(protocol, [message.id for message in inbox])
        facts = facts._replace(vehicle=self._vehicle.onward(facts.vehicle), tape=None)
        return Slot(facts, inbox, tuple(expired), Event.CLEARS if leader else None)

    def _run_healed(self, number: int, sent: Numbers, leader: int) -> int:
        return self._step(number, self._healed_slot(number, sent, leader))

    def _healed(self, number: int, sent: Numbers, leader: int) -> int:
        return self._healed_alike(self._alike[number], sent, leader)

    def slot_between(self, number: int, sent: Numbers, leader: int, then: int) -> Slot:
        """Return what happened in a slot of a transcript."""
        number = self._alike[number]
        if self._healed(number, sent, leader) == then:
            return self._healed_slot(number, sent, leader)
        for inbox in self._inboxes(number, sent):
            for slot in self._slots(number, inbox, leader):
                if then in (found := self._run(number, slot), *self._taping(number, found, inbox, sent)):
                    return slot
        raise AssertionError

    # One slot

    def _run(self, number: int, slot: Slot) -> int:
        facts, inbox, expired, event = slot
        protocol = self.states[number].protocol
        if facts.is_off or event not in (None, Event.BLIND, Event.CLEARS):
            return self._add(*self._ended(facts, protocol, event), None)
        protocol = finite_votes.clone(protocol)
        finite_votes.wind(protocol, expired)
        if event is Event.CLEARS:
            protocol.clear(_TOWED)
        vehicle = facts.vehicle
        if event is Event.BLIND:
            protocol.overhear(inbox)
            message = protocol.compose_blind(0, 0)
            assert message
        else:
            vehicle, message = self._vehicle.step(vehicle, protocol, inbox)
        may_restart = bool(facts.restarts or self._part.towed)
        message, said = finite_votes.end_slot(protocol, message, facts.said, may_restart)
        return self._add(facts._replace(vehicle=vehicle, said=said), protocol, message)

    def _ended(self, facts: VoteFacts, old: Protocol, event: Event | None) -> tuple[VoteFacts, Protocol]:
        """Return the facts and the daemon after a slot in which it does not run."""
        if facts.is_off:
            return facts._replace(is_off=event is not Event.WAKES), old
        if event is Event.STOPS:
            return self.facts[0]._replace(is_off=True), self.states[0].protocol
        stored, now_s, facts = old.stored(), 0, facts._replace(said=None)
        if event is Event.TOWED:
            facts = facts._replace(vehicle=self._vehicle.towed(facts.vehicle), is_off=True)
        else:
            facts = facts._replace(restarts=facts.restarts - 1)
        if event in (Event.FORGETS, Event.FORGETS_ALL):
            stored, now_s = Stored(), old.start + 1 if event is Event.FORGETS else 0
        return facts, self._protocol_type()(self.id, self._rules, stored, old.nonce + self._case.cars, now_s)
