"""Where `chaos run` puts its daemons: each in a namespace whose kernel rules make that one's faults."""

import json
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from v2vd.config.daemon import Network
from v2vd.core.safety.protocol import Phase
from v2vd.errors import UsageError
from v2vd.lab.chaos.backends import candidates, first_that_works
from v2vd.lab.chaos.clocks import EVER
from v2vd.lab.chaos.host import find
from v2vd.lab.chaos.namespaces import INTERFACE, Node, address, make_network
from v2vd.lab.chaos.netem import Netem
from v2vd.lab.chaos.plan import Plan
from v2vd.lab.chaos.rules import Author, Backend, Rule, Target
from v2vd.lab.chaos.updater import Updater
from v2vd.lab.faults import Burst, Loss, Range
from v2vd.lab.live.launcher import Testbed
from v2vd.lab.live.processes import DaemonProcess, signals_deferred
from v2vd.lab.scenario import Scenario
from v2vd.lab.site_world import world_of
from v2vd.lab.world import World


def _loses(rule: Rule) -> bool:
    return bool(rule.effect.loss or rule.effect.xi)


class KernelTestbed(Testbed):
    """`tell` gets what a person should know: which back end was chosen, and where a fault was not exact."""

    def __init__(self, scenario: Scenario, backend: str | None, tell: Callable[[str], None]) -> None:
        self.network = Network(interface=INTERFACE)
        self._scenario = scenario
        self._candidates = candidates(backend, {fault.kind for fault in scenario.faults})
        self._tell = tell
        self._stack = ExitStack()
        self._nodes: dict[int, Node] = {}
        self._updaters: dict[int, list[Updater]] = {}
        # Until the daemons are up, the run is taken to begin in the far future. So the faults that it
        # starts with are in force from the first message, and the kernel has seen every kind of rule.
        self._first_slot = int(time.time() / scenario.rules.slot_s) + EVER // 2

    def open(self) -> None:
        """Build the network, or say what is missing before anything has started."""
        self._cast(world_of(self._scenario, None, live=False))
        backend = first_that_works(self._candidates, self._build)
        scenario = self._scenario
        self._tell(f"A daemon for each car, speaking {scenario.protocol}, with faults made by {backend}")
        may_repeat = scenario.repeat and len(self._nodes) > 2
        if backend == Netem.name and may_repeat and any(type(f) is Loss and f.xi for f in scenario.faults):
            self._tell("netem counts repeats towards the end of a burst of losses, which nft and sim do not.")

    def _cast(self, world: World) -> None:
        self._world = world
        self._plan = Plan(self._scenario, world, {host.id: address(n) for n, host in enumerate(world.hosts)})

    def _build(self, backend: type[Backend]) -> str:
        find(backend.tool)
        ends = self._plan.ends
        self._updaters = {}  # of a back end that was tried before
        with ExitStack() as stack:
            hub, nodes = make_network(stack, len(ends))
            self._nodes = {end.id: node for end, node in zip(ends, nodes, strict=True)}
            junction_id = self._scenario.rules.junction_id
            authors = [Author.of(node.address, junction_id, own_id) for own_id, node in self._nodes.items()]
            for end, node in zip(ends, nodes, strict=True):
                others = [author for author in authors if author.address != node.address]
                senders = [other.address for other in others]
                target = Target(f"v2vd{end.id:08x}", self.network, [node.address], senders, authors=others)
                wanted = list(self._plan.rules(end, 0, self._first_slot))
                # A link that is out of range would hide a mix of faults that netem refuses, until mid-run.
                rules = [rule for rule in wanted if type(self._scenario.faults[rule.fault]) is not Range]
                if backend is Netem and any(rule.effect.duplicate for rule in rules):
                    # One netem cannot do both, so the losses come first, at the bridge's end of the link.
                    port = target._replace(network=Network(interface=node.port))
                    updaters = [
                        Updater(Netem(hub, port, "egress"), rules, _loses),
                        Updater(Netem(node.host, target), rules, lambda rule: not _loses(rule)),
                    ]
                else:
                    updaters = [Updater(backend(node.host, target), rules, lambda _: True)]
                self._updaters[end.id] = updaters
                for updater in updaters:
                    stack.callback(updater.close)
                    updater.want(wanted)
            self._settle()
            self._stack = stack.pop_all()
        return backend.name

    def prefix(self, car_id: int) -> Sequence[str]:
        return self._nodes[car_id].host.prefix

    def begin(self, world: World, first_slot: int, daemons: Sequence[DaemonProcess]) -> None:
        self._cast(world)
        self._first_slot = first_slot
        self.prepare(-1, daemons)
        self._settle()

    def _settle(self) -> None:
        while not self.settled:
            time.sleep(0.005)

    @property
    def settled(self) -> bool:
        """Whether all the rules that are wanted are in force."""
        busy = [updater.advance() for updaters in self._updaters.values() for updater in updaters]
        return not any(busy)

    def answered(self, car_id: int, answer: dict[str, Any], tick: int) -> None:
        if (enter := self._plan.first_enters.get(car_id)) and not enter.seen:
            enter.observe(answer["slot"] - self._first_slot, Phase(answer["phase"]), tick)
            if enter.miss_slots:
                self._tell(
                    f"Car {car_id}'s daemon sent its first ENTER {enter.miss_slots:+} slots from when it was "
                    "due, so its burst may be out by as many."
                )
            elif late_slots := self._plan.burst_late_slots(car_id):
                self._tell(
                    f"Car {car_id} sent its first ENTER as it checked in, which cannot be foreseen, so its "
                    f"burst begins {late_slots:+} slots from when it was due."
                )
            enter.may_ask |= answer.get("checked_in", False) and answer["trip"] > 0

    def is_ready(self, car_id: int, tick: int) -> bool:
        """Keep back the report that would bring on a first ENTER, until its burst is in force."""
        enter = self._plan.first_enters.get(car_id)
        if enter is None or enter.seen or enter.near is None or tick < enter.near:
            return True
        if enter.report is None:
            return False
        if tick == enter.report:
            (updater,) = self._updaters[car_id]
            updater.advance()
            faults = self._scenario.faults
            if any(type(faults[rule.fault]) is Burst for rule in updater.pending):
                enter.postpone()
        return tick >= enter.report

    def prepare(self, tick: int, daemons: Sequence[DaemonProcess]) -> None:
        for actor, daemon in zip(self._world.actors, daemons, strict=True):
            if enter := self._plan.first_enters.get(actor.id):
                enter.foresee(max(tick + 1, 0), daemon)
        for end in self._plan.ends:
            rules = list(self._plan.rules(end, max(tick - 1, 0), self._first_slot))
            for updater in self._updaters[end.id]:
                updater.want(rules)

    def record(self, out: Path) -> None:
        for car_id, updaters in self._updaters.items():
            drops = sum(updater.backend.drops() or 0 for updater in updaters)
            try:
                line = json.dumps({"format": 1, "drops": drops}) + "\n"
                (out / f"kernel-{car_id}.jsonl").write_text(line, encoding="utf-8")
            except OSError as error:
                raise UsageError(f"--out: {out}: {error.strerror}") from None

    def close(self) -> None:
        with signals_deferred():
            self._stack.close()
