"""Breadth-first search of all the cars together, so that a violation comes with its shortest transcript."""

import gc
from collections import defaultdict
from collections.abc import Callable, Hashable
from itertools import combinations, pairwise
from typing import Any, NamedTuple

from v2vd.lab.verify.automaton import Air, Automaton, Numbers
from v2vd.lab.verify.cases import Case, SiteCase, VoteCase
from v2vd.lab.verify.machine import Machine
from v2vd.lab.verify.site_machine import SiteMachine
from v2vd.lab.verify.transcript import describe, describe_vote
from v2vd.lab.verify.vote_machine import VoteMachine

World = Numbers  # each car's state
_MACHINES: dict[type[Case], Callable[[Any, int, Air], Automaton[Any]]] = {
    Case: Machine,
    SiteCase: SiteMachine,
    VoteCase: VoteMachine,
}


class Verdict(NamedTuple):
    case: Case
    states: int
    safe: bool
    live: bool | None  # None if the search ended at a violation of safety
    transcript: list[str]


class _Search:
    def __init__(self, case: Case) -> None:
        self.case = case
        self.air = Air()
        self.machines: list[Automaton[Any]] = [
            _MACHINES[type(case)](case, index, self.air) for index in range(case.cars)
        ]
        pairs = combinations(enumerate(self.machines), 2)
        self.conflicts = [(i, a, j, b) for (i, a), (j, b) in pairs if a.conflicts_with(b)]
        # By all cars' states but the last, then by the last: a whole set of successors is sifted at once.
        self.parents: defaultdict[World, dict[int, World | None]] = defaultdict(dict)
        self.heals_to: dict[World, World] = {}
        self._tried: defaultdict[Hashable, set[int]] = defaultdict(set)

    def inputs(self, world: World) -> list[tuple[Automaton[Any], int, Numbers, int]]:
        """Return each machine with its state, what the others sent, and the place of the car ahead."""
        machines = self.machines
        sent = tuple([machines[i].sent[number] for i, number in enumerate(world)])
        first = machines[0].facts[world[0]]
        return [
            (machines[i], number, sent[:i] + sent[i + 1 :], machines[i].leader(first))
            for i, number in enumerate(world)
        ]

    def judge(self, world: World) -> tuple[bool, bool]:
        """Return whether this state is inside the promise, and whether two authorities conflict in it."""
        clash = False
        for i, a, j, b in self.conflicts:
            inside, clashes = a.judge(a.facts[world[i]], b, b.facts[world[j]])
            if not inside:
                return False, False
            clash |= clashes
        return True, clash

    def explore(self) -> World | None:
        """Visit every reachable state inside the promise, or return the first that is unsafe."""
        start = (0,) * self.case.cars
        self.parents[start[:-1]][0] = None
        queue = [start]
        for world in queue:
            inputs = self.inputs(world)
            self.heals_to[world] = tuple(
                [m.healed(number, sent, leader) for m, number, sent, leader in inputs]
            )
            choices = tuple([m.successors(number, sent, leader) for m, number, sent, leader in inputs])
            for head in self._new_heads((), choices):
                known = self.parents[head]
                for last in choices[-1].difference(known):
                    known[last] = world
                    inside, clash = self.judge(found := (*head, last))
                    if clash:
                        return found
                    if inside:
                        queue.append(found)
        return None

    def _new_heads(self, head: World, choices: tuple[frozenset[int], ...]) -> list[World]:
        """Return each way to go on from `head` up to the last car, but for those that have been tried."""
        rest = choices[1:]
        tried = self._tried[head, rest]
        new = choices[0] - tried
        tried |= new
        if len(rest) == 1:
            return [(*head, number) for number in new]
        return [each for number in new for each in self._new_heads((*head, number), rest)]

    def find_stuck(self) -> list[World] | None:
        """Return a run on a healed network that ends in a clash, or comes round without all cars having left.

        Such a run can go beyond what was explored, where a case limits who hears whom until then.
        """
        finishes: set[World] = set()
        for world in self.heals_to:
            run: dict[World, None] = {}
            while world not in finishes and world not in run:
                run[world] = None
                if world not in self.heals_to and self.judge(world)[1]:
                    return [*run]
                world = self.heals_to.get(world) or tuple(
                    m.healed(number, sent, leader) for m, number, sent, leader in self.inputs(world)
                )
            if (
                world in run
                and self.judge(world)[0]
                and not all(m.has_finished(m.facts[n]) for m, n in zip(self.machines, world, strict=True))
            ):
                return [*run, world]
            finishes.update(run)
        return None

    def path_to(self, world: World) -> list[World]:
        path = [world]
        while parent := self.parents[path[-1][:-1]][path[-1][-1]]:
            path.append(parent)
        return path[::-1]

    def transcript(self, path: list[World], healed_from: int | None = None) -> list[str]:
        lines = []
        for slot, (before, after) in enumerate(pairwise(path), start=1):
            if slot == healed_from:
                lines.append("from here on nothing fails")
            is_healed = healed_from is not None and slot >= healed_from
            for given, then in zip(self.inputs(before), after, strict=True):
                lines.append(f"slot {slot:>2}  car {given[0].id} {self._describe(*given, then, is_healed)}")
        return lines

    def _describe(
        self, machine: Automaton[Any], number: int, sent: Numbers, leader: int, then: int, is_healed: bool
    ) -> str:
        before, after = machine.states[number], machine.states[then]
        offered = [self.air.broadcasts[n].message for n in sent]
        if isinstance(machine, VoteMachine):
            slot = machine.slot_between(number, sent, leader, then, is_healed)
            return describe_vote(before, after, offered, slot, [machine.messages[n] for n in slot.inbox])
        heard = next(i for i in machine.inboxes(sent) if then in machine.after(number, i, leader))
        return describe(before, after, offered, [self.air.broadcasts[n].message for n in heard])


def verify(case: Case) -> Verdict:
    search = _Search(case)
    gc.collect()  # the last search, whose machines and caches refer to each other
    gc.disable()  # nothing becomes garbage, and looking for it among millions of objects doubles the time
    try:
        unsafe = search.explore()
        stuck = None if unsafe else search.find_stuck()
    finally:
        gc.enable()
    states = len(search.heals_to)
    if unsafe:
        lines = [*search.transcript(search.path_to(unsafe)), search.machines[0].violation]
        return Verdict(case, states, False, None, lines)
    if stuck:
        lead = search.path_to(stuck[0])
        lines = search.transcript(lead + stuck[1:], len(lead))
        if search.judge(stuck[-1])[1]:
            return Verdict(case, states, False, None, [*lines, search.machines[0].violation])
        return Verdict(case, states, True, False, [*lines, "and so on for ever: not every car leaves"])
    return Verdict(case, states, True, True, [])
