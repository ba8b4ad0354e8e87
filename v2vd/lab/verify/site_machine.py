"""A car on a site with no voters."""

from collections.abc import Hashable, Iterator
from functools import cache
from typing import Self

from v2vd.core.safety.on_site.passages import Passages
from v2vd.core.safety.protocol import Protocol, Stored
from v2vd.lab.verify import finite
from v2vd.lab.verify.automaton import Air, Automaton, Broadcast, Numbers, State
from v2vd.lab.verify.cases import SiteCase, Trouble
from v2vd.lab.verify.site_vehicle import SiteFacts, SiteVehicle


class SiteMachine(Automaton[SiteFacts]):
    violation = SiteVehicle.violation

    def __init__(self, case: SiteCase, index: int, air: Air) -> None:
        super().__init__(case, index, air)
        self._case = case
        self._plan = plan = case.plans[index]
        self._vehicle = SiteVehicle(case.sketch, plan, case.halfway)
        self._step = cache(self._hear)
        self._decided = cache(self._decide)
        self._all_outcomes = cache(self._outcomes)
        self._informed: dict[Hashable, int] = {}
        self._undecided: list[tuple[SiteFacts, Passages, float]] = []
        protocol = self._start(Stored(finite.START))
        first = self._vehicle.first
        self._number(State(first, protocol, Broadcast()))
        # What it says in its first slot, having heard nobody.
        air.recordings[self.id] = self.sent[self._decided(self._step(0, first, (), 0.0), 0, False)]

    def _protocol_type(self) -> type[Protocol]:
        return Passages

    def _key(self, state: State) -> Hashable:
        facts, _, sent = state
        if facts.left:  # `_decide` lets such a car remember nothing
            return facts, sent
        return super()._key(state)

    def conflicts_with(self, other: Self) -> bool:
        return True

    def judge(self, own: SiteFacts, other: Self, theirs: SiteFacts) -> tuple[bool, bool]:
        if other.id in own.blind and self.id in theirs.blind:
            return False, False
        return True, self._vehicle.clashes(own, other._vehicle, theirs)

    def has_finished(self, facts: SiteFacts) -> bool:
        return self._vehicle.has_finished(facts)

    def inboxes(self, sent: Numbers) -> Iterator[Numbers]:
        if Trouble.LOSS not in self._plan.trouble:
            yield sent
            return
        yield from super().inboxes(sent)
        if Trouble.OLD_MESSAGES in self._plan.trouble:
            *_, silence = super().inboxes(sent)
            for index, car in enumerate(sorted(self._others)):
                old = self._air.broadcasts[self._air.recordings[car]].message
                renewer = self._air.broadcasts[sent[index]].renewer
                number = self._air.number(Broadcast(old, renewer, is_old=True))
                yield (*silence[:index], number, *silence[index + 1 :])

    def _hear(self, number: int, facts: SiteFacts, inbox: Numbers, sight_m: float) -> int:
        """Number the state halfway through a slot. Many merge here, as a message replaces the last."""
        protocol, heard = self._prepare(number, inbox)
        assert isinstance(protocol, Passages)
        protocol.hear(self._vehicle.situation(facts, sight_m), heard)
        finite.forget_heard(protocol)
        if self._rules.roster is None and not facts.left:
            facts = facts._replace(heard=facts.heard | {message.id for message in heard})
        found = self._informed.setdefault(
            (facts, finite.fingerprint(protocol), sight_m), len(self._undecided)
        )
        if found == len(self._undecided):
            self._undecided.append((facts, protocol, sight_m))
        return found

    def _decide(self, informed: int, rank: int, resting: bool) -> int:
        """Finish the slot."""
        facts, before, sight_m = self._undecided[informed]
        protocol = finite.clone(before)
        own = self._vehicle.situation(facts, sight_m, resting)
        facts, motion = self._vehicle.decide(facts, protocol, own, rank)
        if self._rules.roster is None and protocol.end_m > before.end_m:
            facts = facts._replace(blind=facts.blind | (self._others - facts.heard))
        renewed = finite.rename_request(protocol)
        message = finite.rename_counters(protocol.compose(own, 0, 0, motion))
        finite.forget_spent(protocol)
        then = self._start(protocol.stored()._replace(peers=())) if facts.left else protocol
        return self._number(State(facts, then, Broadcast(message, self.id if renewed else None)))

    def _outcomes(self, informed: int) -> frozenset[int]:
        """Return every way to finish a slot."""
        facts, protocol, _ = self._undecided[informed]
        trouble = self._plan.trouble
        usual = self._decided(informed, protocol.rank, False)
        if facts.left:
            return frozenset({usual})
        choices = [(protocol.rank, False)]
        # The last car wins a tie. So that it can also go last, it always picks the rank of a new request.
        picks = Trouble.RANKS in trouble or (self.id == self._case.cars and not protocol.request)
        if picks and self.states[usual].protocol.request:
            choices += ((rank, False) for rank in (0, 1) if rank != protocol.rank)
        if Trouble.RESTS in trouble and self._has_turns_left(protocol):
            choices.append((protocol.rank, True))
        found = {self._decided(informed, rank, resting) for rank, resting in choices}
        if Trouble.MISSED_COMMANDS in trouble:
            found |= {self._missed(number, facts) for number in found}
        return frozenset(found)

    def _has_turns_left(self, protocol: Protocol) -> bool:
        return all(turn <= self._plan.last_turn for turn, _ in protocol.stored().passages)

    def _missed(self, number: int, before: SiteFacts) -> int:
        state = self.states[number]
        if state.facts.authority_m == before.authority_m:
            return number
        return self._number(state._replace(facts=state.facts._replace(authority_m=before.authority_m)))

    def _after(self, number: int, inbox: Numbers, leader: int) -> frozenset[int]:
        facts, protocol, _ = self.states[number]
        for broadcast in map(self._air.broadcasts.__getitem__, inbox):
            # After any newer message its counter would give it away, which the renaming hides.
            if broadcast.is_old and broadcast.message and protocol.peers.newest(broadcast.message.id):
                return frozenset()
        found, trouble = set[int](), self._plan.trouble
        for moved in {facts, self._vehicle.onward(facts)}:
            for sight_m in self._plan.sights_m:
                found |= self._all_outcomes(self._step(number, moved, inbox, sight_m))
            if not self._is_deaf(inbox) or moved.left:
                continue
            if Trouble.RESTARTS in trouble:
                found |= {self._asleep(number, moved, inbox), self._killed(number, moved)}
            if Trouble.NEW_TRIPS in trouble and moved.is_solid and self._has_turns_left(protocol):
                anew = self._start(protocol.stored()._replace(closed=True))
                found.add(self._number(State(moved._replace(authority_m=moved.centre_m), anew, Broadcast())))
        if self._rules.roster is None and not number:  # its daemon starts at any time
            found.add(number)
        return frozenset(found)

    def _healed(self, number: int, sent: Numbers, leader: int) -> int:
        informed = self._step(number, self._vehicle.onward(self.facts[number]), sent, self._plan.sights_m[0])
        return self._decided(informed, self._undecided[informed][1].rank, False)
