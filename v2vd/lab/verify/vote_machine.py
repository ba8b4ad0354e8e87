"""A daemon among voters: a car at a junction or on a site, or one with no vehicle."""

from collections.abc import Collection, Hashable, Iterator, Sequence
from enum import Enum
from functools import cache
from itertools import chain, combinations, product
from typing import Any, NamedTuple, Self

from v2vd.core.messages import Message, Record
from v2vd.core.safety.cumulative import Cumulative
from v2vd.core.safety.on_site.voted_passages import VotedPassages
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
    tape: int | None = None  # a message that it has missed, and may yet hear
    is_off: bool = False


class Slot(NamedTuple):
    """All that happens to a daemon in one slot."""

    facts: VoteFacts  # once the vehicle has moved
    inbox: Numbers = ()
    expired: tuple[str, ...] = ()
    event: Event | None = None


def _subsets(items: Sequence[Any]) -> Iterator[tuple[Any, ...]]:
    return chain.from_iterable(combinations(items, size) for size in range(len(items) + 1))


def _protocol_type(case: VoteCase) -> type[Protocol]:
    return VotedPassages if case.sketch else Cumulative


def _settled(case: VoteCase) -> list[tuple[Protocol, Message]]:
    """Start all daemons afresh, and let them hear each other before any vehicle comes."""
    protocols = [_protocol_type(case)(car, case.rules, Stored(), car, 0) for car in range(1, case.cars + 1)]
    air: list[Message] = []
    for _ in range(_SETTLING_SLOTS):
        heard, air = air, []
        for protocol, part in zip(protocols, case.parts, strict=True):
            said = finite_votes.roll_of(protocol).get(protocol.id)
            finite_votes.wind(protocol, finite_votes.timers(protocol, ()))
            protocol.hear(Situation(), [message for message in heard if message.id != protocol.id])
            message = protocol.compose(Situation(), 0, 0)
            air.append(finite_votes.end_slot(protocol, message, said, bool(part.restarts or part.towed)))
    return list(zip(protocols, air, strict=True))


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
        self.messages: list[Message] = []  # as it reads them
        self._message_number = cache(self._add_message)
        self._read = cache(self._as_read)
        self._healed_after = cache(self._run_healed)
        self._choices = cache(self._all_choices)
        self._sets: dict[frozenset[int], frozenset[int]] = {}
        self._versions = cache(self._all_versions)
        protocol, message = _settled(case)[index]
        facts = VoteFacts(self._vehicle.first, self._part.restarts, self._part.replays)
        self._add(facts, protocol, message)

    def _protocol_type(self) -> type[Protocol]:
        return _protocol_type(self._case)

    def _key(self, state: State) -> Hashable:
        key = state.facts, finite_votes.fingerprint(state.protocol)
        self._last_alike = self._first_alike.setdefault(key, len(self.states))
        return self._last_alike, state.sent

    def _add(self, facts: VoteFacts, protocol: Protocol, message: Message | None) -> int:
        others = (each for each in finite_votes.roll_of(protocol).values() if each.id != self.id)
        spare = tuple(sorted(others)) if message else ()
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

    def _add_message(self, message: Message) -> int:
        self.messages.append(message)
        return len(self.messages) - 1

    def _as_read(self, sent: int, start: int, more: tuple[Record, ...] | None = None) -> int:
        """Number a broadcast as this daemon reads it. `more` records take the place of its `misses`."""
        message: Any = self._air.broadcasts[sent].message
        if more is not None:
            records = (*message.ballot.records, *more)
            message = message._replace(ballot=message.ballot._replace(records=records, misses=()))
        has_clearances = any(part.clears for part in self._case.parts)
        return self._message_number(finite_votes.as_read(message, self.id, start, has_clearances))

    def _from(self, senders: Collection[int], sent: Numbers) -> Numbers:
        broadcasts = self._air.broadcasts
        return tuple([n for n in sent if (message := broadcasts[n].message) and message.id in senders])

    def _all_versions(self, number: int, sent: int) -> Numbers:
        """Return a message with any further records that its sender could have been asked to pass on.

        That stands for the `misses` of all daemons, whose timers would otherwise multiply the states.
        """
        broadcast: Any = self._air.broadcasts[sent]
        protocol = self.states[number].protocol
        known = (*broadcast.message.ballot.records, *finite_votes.roll_of(protocol).values())
        news = [each for each in broadcast.spare if each.id != self.id and each not in known]
        return tuple(self._read(sent, protocol.start, more) for more in _subsets(news))

    def _inboxes(self, offered: tuple[Numbers, ...]) -> Iterator[Numbers]:
        for senders in _subsets(offered):
            if self._case.at_once or len(senders) < 2:
                yield from product(*senders)

    def _senders(self, inbox: Numbers) -> list[int]:
        return [self.messages[each].id for each in inbox]

    def _tapes(self, number: int, inbox: Numbers) -> Iterator[tuple[VoteFacts, Numbers]]:
        """Yield the facts and the inbox, without the recording and with it."""
        facts = self.facts[number]
        if facts.tape is not None and self.messages[facts.tape].id in self._senders(inbox):
            facts = facts._replace(tape=None)  # its counter would give it away, which the renaming hides
        yield facts, inbox
        if facts.tape is not None:
            yield facts._replace(tape=None, replays=facts.replays - 1), (*inbox, facts.tape)

    def _slots(self, number: int, inbox: Numbers, leader: int) -> Iterator[Slot]:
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
            timers = finite_votes.timers(protocol, self._senders(heard))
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

    def _after(self, number: int, inbox: Numbers, leader: int) -> frozenset[int]:
        return frozenset([self._run(number, slot) for slot in self._slots(number, inbox, leader)])

    def _taping(self, then: int, inbox: Numbers, offered: tuple[Numbers, ...]) -> Iterator[int]:
        """Yield the states that are like `then`, but for a missed vote or record that may yet come."""
        facts, protocol, sent = self.states[then]
        for tape, *_ in offered if facts.replays and facts.tape is None else ():
            message: Any = self.messages[tape]
            if message.id not in self._senders(inbox) and (message.ballot.votes or message.ballot.records):
                yield self._add(facts._replace(tape=tape), protocol, sent.message)

    def _offered(self, number: int, sent: Numbers) -> tuple[Numbers, ...]:
        in_range = self._from(self._part.hears or self._others, sent)
        return tuple([self._versions(number, each) for each in in_range])

    def _successors(self, number: int, sent: Numbers, leader: int) -> frozenset[int]:
        return self._choices(self._alike[number], self._offered(self._alike[number], sent), leader)

    def _all_choices(self, number: int, offered: tuple[Numbers, ...], leader: int) -> frozenset[int]:
        found = set[int]()
        for inbox in self._inboxes(offered):
            found |= (outcomes := self.after(number, inbox, leader))
            if self.facts[number].replays:
                found.update(*(self._taping(then, inbox, offered) for then in outcomes))
        choices = frozenset(found)
        return self._sets.setdefault(choices, choices)  # equal sets are one object, which compares quickly

    def _healed_inbox(self, number: int, sent: Numbers) -> Numbers:
        start = self.states[number].protocol.start
        return tuple([self._read(each, start) for each in self._from(self._others, sent)])

    def _healed_slot(self, number: int, inbox: Numbers, leader: int) -> Slot:
        """Every timer runs out at once, the operator goes on clearing, and a towed car stays away."""
        facts, protocol, _ = self.states[number]
        if facts.is_off:
            return Slot(facts)
        expired = finite_votes.timers(protocol, self._senders(inbox))
        facts = facts._replace(vehicle=self._vehicle.onward(facts.vehicle), tape=None)
        return Slot(facts, inbox, tuple(expired), Event.CLEARS if leader else None)

    def _run_healed(self, number: int, inbox: Numbers, leader: int) -> int:
        return self._run(number, self._healed_slot(number, inbox, leader))

    def _healed(self, number: int, sent: Numbers, leader: int) -> int:
        return self._healed_after(self._alike[number], self._healed_inbox(number, sent), leader)

    def slot_between(self, number: int, sent: Numbers, leader: int, then: int, is_healed: bool) -> Slot:
        """Return what happened in a slot of a transcript."""
        number = self._alike[number]
        if is_healed:
            return self._healed_slot(number, self._healed_inbox(number, sent), leader)
        offered = self._offered(number, sent)
        return next(
            slot
            for inbox in self._inboxes(offered)
            for slot in self._slots(number, inbox, leader)
            if then in (found := self._run(number, slot), *self._taping(found, inbox, offered))
        )

    # One slot

    def _run(self, number: int, slot: Slot) -> int:
        facts, heard, expired, event = slot
        protocol = self.states[number].protocol
        if facts.is_off or event not in (None, Event.BLIND, Event.CLEARS):
            return self._add(*self._ended(facts, protocol, event), None)
        said, protocol = finite_votes.roll_of(protocol).get(self.id), finite_votes.clone(protocol)
        inbox = tuple(finite_votes.answering(self.messages[each], protocol.counter) for each in heard)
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
        message = finite_votes.end_slot(protocol, message, said, may_restart)
        return self._add(facts._replace(vehicle=vehicle), protocol, message)

    def _ended(self, facts: VoteFacts, old: Protocol, event: Event | None) -> tuple[VoteFacts, Protocol]:
        """Return the facts and the daemon after a slot in which it does not run."""
        if facts.is_off:
            return facts._replace(is_off=event is not Event.WAKES), old
        if event is Event.STOPS:
            return self.facts[0]._replace(is_off=True), self.states[0].protocol
        stored, now_s = old.stored(), 0
        if event is Event.TOWED:
            facts = facts._replace(vehicle=self._vehicle.towed(facts.vehicle), is_off=True)
        else:
            facts = facts._replace(restarts=facts.restarts - 1)
        if event in (Event.FORGETS, Event.FORGETS_ALL):
            stored, now_s = Stored(), old.start + 1 if event is Event.FORGETS else 0
        return facts, self._protocol_type()(self.id, self._rules, stored, old.nonce + self._case.cars, now_s)
