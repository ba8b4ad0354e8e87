"""A car at one junction, with its vehicle reduced to six places."""

from collections.abc import Hashable
from enum import IntEnum
from functools import cache
from typing import Any, NamedTuple, Self

from v2vd.core.car import PROTOCOLS
from v2vd.core.messages import FAR_MM, Kind
from v2vd.core.safety.no_return import Thrust
from v2vd.core.safety.protocol import Protocol, Situation, Stored
from v2vd.core.site.zones import Relation
from v2vd.lab.verify import finite
from v2vd.lab.verify.automaton import Air, Automaton, Broadcast, Numbers, State
from v2vd.lab.verify.cases import Case

__all__ = ["Air", "Broadcast", "Facts", "Machine", "Numbers", "Place", "State"]

# At 14 m/s with its rear on the line, it rolls over 20 m while a car at rest 10 m out reaches the box.
_RUSHING: dict[str, Any] = {"tail_mm": 0, "speed": 700, "brake": 450}
_AT_REST = Thrust(-10.0, 0.0, 2.6)


class Place(IntEnum):
    ABSENT = 0
    FAR = 1
    NEAR = 2  # COND1 holds
    INSIDE = 3  # it can no longer stop at the line
    THROUGH = 4  # COND2 holds
    LEFT = 5


class Facts(NamedTuple):
    """What is true of a car, whatever its daemon believes."""

    place: Place
    trip: int
    released: bool = False  # its vehicle's authority reaches past the line
    heard: frozenset[int] = frozenset()  # kept in open membership only
    blind: frozenset[int] = frozenset()  # the cars that it had not heard when it committed
    rushes: bool = False  # in the box, too fast for the brakes that its messages give to stop it in the zone


class Machine(Automaton[Facts]):
    violation = "two cars on conflicting routes may both cross"

    def __init__(self, case: Case, index: int, air: Air) -> None:
        super().__init__(case, index, air)
        self._case = case
        self._troubled = index < case.troubled
        self._states_brake = self.id > case.cars - case.stating
        self._route = case.routes[index]
        self._follows = case.queue and self.id == case.cars
        self._front_m = -50.0 if self._follows else -10.0
        self._step = cache(self._run_protocol)
        first = Facts(Place.ABSENT, 0) if case.staggered else Facts(Place.NEAR, 1)
        self._number(State(first, self._start(Stored(finite.START)), Broadcast()))

    def _protocol_type(self) -> type[Protocol]:
        return PROTOCOLS[self._case.protocol][0]

    def _start(self, stored: Stored) -> Protocol:
        protocol = super()._start(stored)
        protocol.states_hardest_brake = self._states_brake
        return protocol

    def _key(self, state: State) -> Hashable:
        facts, _, sent = state
        # Of two cars, one that has left for good matters only by its EXIT, and whether that answers.
        if facts.place is Place.LEFT and facts.trip > self._case.laps and self._case.cars == 2:
            return facts.place, sent.message and bool(sent.message.acks)
        return super()._key(state)

    def leader(self, first: Facts) -> int:
        return first.place if self._follows else Place.LEFT

    def conflicts_with(self, other: Self) -> bool:
        return self._rules.zones.links[self._route][other._route].conflict

    def judge(self, own: Facts, other: Self, theirs: Facts) -> tuple[bool, bool]:
        if own.place >= Place.THROUGH or theirs.place >= Place.THROUGH:
            return True, False
        if other.id in own.blind and self.id in theirs.blind:
            return False, False
        is_gone_in_time = (own.rushes and self._states_brake) or (theirs.rushes and other._states_brake)
        if is_gone_in_time and self._rules.zones.links[self._route][other._route].relation is Relation.CROSS:
            return True, False
        return True, own.released and theirs.released

    def has_finished(self, facts: Facts) -> bool:
        return facts.place is Place.LEFT

    def _onward(self, facts: Facts, leader: int) -> Facts:
        """Move the vehicle to its next place, if its authority and the car ahead allow."""
        if facts.place >= leader or (facts.place is Place.NEAR and not facts.released):
            return facts
        place = Place(facts.place + 1)
        if self._case.brief and place in (Place.FAR, Place.THROUGH):
            place = Place(place + 1)
        return facts._replace(place=place, trip=facts.trip or 1, rushes=False)

    def _moves(self, facts: Facts, leader: int) -> set[Facts]:
        moves = {facts, self._onward(facts, leader)}
        if facts.place is Place.ABSENT and leader >= Place.NEAR:  # it may appear within range
            moves.add(facts._replace(place=Place.NEAR, trip=1))
        if facts.place is Place.INSIDE and self._case.stating:
            moves.add(facts._replace(rushes=True))
        if facts.place is Place.LEFT and facts.trip <= self._case.laps:
            moves.add(facts._replace(place=Place.FAR, trip=facts.trip + 1, released=False))
        return moves

    def _run_protocol(
        self,
        number: int,
        facts: Facts,
        inbox: Numbers,
        choice: int,
        leader: int,
        ready: bool = True,
        resting: bool = False,
    ) -> int:
        """Step for one slot. `choice` is the rank that the scheduler wants, or the MTI."""
        place, is_open = facts.place, self._case.rules.roster is None
        if is_open and place is Place.ABSENT:  # its daemon has not started
            return number
        own = Situation(
            facts.trip,
            self._route,
            left=place is Place.LEFT,
            near=place >= Place.NEAR,
            through=place >= Place.THROUGH,
            can_stop=place <= Place.NEAR,
            released=facts.released and place is not Place.LEFT,
            front_m=self._front_m,
            mti_ms=choice if self._case.protocol == "paper" else 0,
            resting=resting,
            thrust=_AT_REST if place <= Place.NEAR else None,
        )
        protocol, heard = self._prepare(number, inbox)
        was_committed = protocol.committed
        protocol.hear(own, heard)
        protocol.decide(own, choice, ready=ready)
        renewed = finite.rename_request(protocol)
        message = finite.rename_counters(protocol.compose(own, 0, 0))._replace(
            front_mm=int(self._front_m * 1000), tail_mm=FAR_MM if own.through else -FAR_MM
        )
        if facts.rushes:
            message = message._replace(**_RUSHING)
        if message.mti_ms and message.kind != Kind.ENTER:
            message = message._replace(mti_ms=0)
        finite.forget_spent(protocol)
        ever_heard, blind = facts.heard, facts.blind
        if is_open:
            ever_heard |= {message.id for message in heard}
            if not protocol.committed:
                blind = frozenset()
            elif not was_committed and not facts.released:
                blind = self._others - ever_heard
        # A follower's authority ends behind its leader, and no authority shrinks once the car cannot stop.
        released = place > Place.NEAR or (protocol.may_cross and leader > Place.NEAR)
        facts = Facts(place, facts.trip, released, ever_heard, blind, facts.rushes)
        return self._number(State(facts, protocol, Broadcast(message, self.id if renewed else None)))

    def _choices(self, facts: Facts, protocol: Protocol) -> Numbers:
        if facts.place is not Place.NEAR or protocol.committed or self._case.brief:
            return (protocol.rank,)
        if self._troubled or self._case.protocol == "paper" or not protocol.request:
            return tuple({0, 1, protocol.rank})
        return (protocol.rank,)

    def _after(self, number: int, inbox: Numbers, leader: int) -> frozenset[int]:
        facts, protocol, _ = self.states[number]
        deaf = self._is_deaf(inbox)
        found = set()
        for moved in self._moves(facts, leader):
            for choice in self._choices(moved, protocol):
                found.add(stepped := self._step(number, moved, inbox, choice, leader))
                state = self.states[stepped]
                if self._troubled and state.protocol.committed and not protocol.committed:
                    found.add(self._step(number, moved, inbox, choice, leader, ready=False))
                if self._troubled:
                    found.add(self._missed(stepped, moved))
            if self._troubled and moved.place is Place.NEAR and self._case.protocol == "cumulative":
                rested = self._step(number, moved, inbox, protocol.rank, leader, resting=True)
                found |= {rested, self._missed(rested, moved)}
            if self._troubled and deaf and (protocol.begun or protocol.trip):
                found |= {self._asleep(number, moved, inbox), self._killed(number, moved)}
        return frozenset(found)

    def _missed(self, number: int, before: Facts) -> int:
        """Return the state if the vehicle misses the command that led to it."""
        state = self.states[number]
        if state.facts.released == before.released:
            return number
        return self._number(state._replace(facts=state.facts._replace(released=before.released)))

    def _healed(self, number: int, sent: Numbers, leader: int) -> int:
        facts, protocol, _ = self.states[number]
        return self._step(number, self._onward(facts, leader), sent, protocol.rank, leader)
