"""A scenario in virtual time. Each car is the daemon's own `Station`: the real core, codec and slot rules."""

from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple

from v2vd.car.station import Station
from v2vd.core.messages import Kind
from v2vd.daemon.records.traces import RadioTrace
from v2vd.lab.actor import Pole
from v2vd.lab.check.bodies import Contact, contacts
from v2vd.lab.faults import Freeze, Skew, is_cued
from v2vd.lab.results import run_directory
from v2vd.lab.scenario import Scenario
from v2vd.lab.site_world import world_of
from v2vd.lab.virtual.agenda import Agenda
from v2vd.lab.virtual.assumptions import Assumptions
from v2vd.lab.virtual.audit import Audit
from v2vd.lab.virtual.channel import LATENCY_NS, Datagram, range_of
from v2vd.lab.virtual.cues import Cues
from v2vd.lab.virtual.hearing import HearingJudge
from v2vd.lab.virtual.heedless import start_any_car
from v2vd.lab.virtual.medium import Airtime, Medium
from v2vd.lab.virtual.process import CarFactory as CarFactory
from v2vd.lab.virtual.process import Process
from v2vd.lab.virtual.site_assumptions import SiteAssumptions
from v2vd.lab.world import Observer, World

EPOCH_MS = 1_797_500_000_000  # any fixed moment will do; this one gives slot numbers their real size
JUDGED_SLOTS = 10_000  # at a time, or a day-long run would fill the memory with poses


class Outcome(NamedTuple):
    contacts: list[Contact]
    unfinished: list[int]
    car_slots: int  # slots in which a car's daemon ran or its vehicle was on the road, summed over cars
    unheard: dict[frozenset[int], str]  # the pairs that broke open membership's assumptions, and how
    lapses: tuple[str, ...] = ()  # cars that passed their authority, or told their peers what was not so
    airtime: Airtime | None = None  # with a bit rate

    @property
    def outside_promise(self) -> str | None:
        return next(iter(self.unheard.values()), None)


class _Simulation:
    def __init__(
        self,
        scenario: Scenario,
        world: World,
        processes: list[Process],
        hearing: HearingJudge | None,
        bit_rate_mbps: float | None,
    ) -> None:
        self.rules = scenario.rules
        self.world = world
        self.processes = processes
        self.hearing = hearing
        self.slot_ns = scenario.slot_ms * 1_000_000
        self.first_slot = EPOCH_MS // scenario.slot_ms
        self.skewed = Skew in map(type, scenario.faults)
        self.car_slots = 0
        self.audit = Audit()
        self.medium = Medium(bit_rate_mbps, self.slot_ns) if bit_rate_mbps else None
        self._agenda = Agenda()
        self._cues = Cues(scenario, world.hosts) if any(map(is_cued, scenario.faults)) else None
        self._repeats = self.rules.repeat and len(processes) > 2
        self._contacts: dict[tuple[int, int], Contact] = {}

    def judge(self) -> list[Contact]:
        """Return the first contact of each pair so far, and forget the poses that have been looked at."""
        for contact in contacts({actor.id: actor.poses for actor in self.world.actors}):
            self._contacts.setdefault(contact.cars, contact)
        for actor in self.world.actors:
            del actor.poses[:-1]  # the last is needed for what happens between it and the next
        return [*self._contacts.values()]

    def tick(self, tick: int) -> None:
        if tick and not tick % JUDGED_SLOTS:
            self.judge()
        self.world.place(tick)
        processes = self.processes
        for process in processes:
            process.faults, process.next_faults = process.next_faults, process.host.faults(tick + 1)
            process.command = None
            if process.reports:
                process.reports.note(tick)
            if self.hearing and process.host.placed == tick:
                self.hearing.placed(process.host.id)
            if self.skewed and (process.faults or process.skew_ns):
                process.skew_ns = sum(round(f.ms * 1e6) for f in process.faults if type(f) is Skew)
        if self.skewed:  # each steps at its own boundary
            processes = sorted(processes, key=lambda process: -process.skew_ns % self.slot_ns)
        for process in processes:
            now_ns = (self.first_slot + tick) * self.slot_ns + -process.skew_ns % self.slot_ns
            self._agenda.run_until(now_ns)
            if station := process.wake(now_ns):
                self._step(process, station, tick, now_ns)
            if process.actor and (station or process.actor.on_road):
                self.car_slots += 1
        self._agenda.run_until((self.first_slot + tick + 1) * self.slot_ns)
        if self._cues:
            self._take_cues(self._cues, tick)
        for process in self.processes:
            if actor := process.actor:
                self.world.drive(actor, tick, self.first_slot + tick, process.command, process.faults)
                self.audit.moved(actor, tick, process.faults)
        if self._cues and self.rules.protocol != "none":
            self._audit_crossings(self._cues, tick)
        if self.hearing:
            self.hearing.moved()

    def _audit_crossings(self, cues: Cues, tick: int) -> None:
        unheard = self.hearing.broken if self.hearing else {}
        for actor, other in cues.too_soon():
            if frozenset((actor.id, other.id)) not in unheard:
                self.audit.came_too_soon(actor, tick, other)

    def _take_cues(self, cues: Cues, tick: int) -> None:
        cues.strike(tick, {each.host.id: each.command for each in self.processes})
        for process in self.processes:
            process.faults, process.next_faults = process.host.faults(tick), process.host.faults(tick + 1)
            if process.actor:
                process.command = cues.obeyed(process.actor, tick, process.command)

    def _step(self, process: Process, station: Station, tick: int, now_ns: int) -> None:
        if (said := process.step(station, tick, now_ns)) is None:
            return
        message, payload = said
        if message and payload:
            if process.actor:
                self.audit.said(process.actor, tick, message)
            if process.antenna.first_enter is None and message.kind == Kind.ENTER:
                process.antenna.first_enter = tick
            sent_ns, datagram = now_ns + process.offset_ns, Datagram.of(payload, process.host, tick)
            if self.medium:  # which has to be asked in the order of time
                self._agenda.at(sent_ns, self._send, process, datagram)
            else:
                self._send(sent_ns, process, datagram)
        if self._repeats:
            self._agenda.at(now_ns + process.repeat_offset_ns, self._repeat, process, station)
        if process.trace:
            process.trace.write(station, message, round(process.skew_ns / self.slot_ns))

    def _repeat(self, now_ns: int, process: Process, station: Station) -> None:
        if process.station is station and Freeze not in map(type, process.faults):
            process.listen(station, now_ns)
            for datagram in station.repeats(now_ns + process.skew_ns):
                assert isinstance(datagram, Datagram)
                self._send(now_ns, process, datagram)

    def _send(self, ready_ns: int, process: Process, datagram: Datagram) -> None:
        host, sent_ns = process.host, ready_ns
        if self.medium:
            due_ns = (datagram.message.slot + 1) * self.slot_ns - process.skew_ns - LATENCY_NS
            is_repeat, range_m = host is not datagram.author, range_of(process.faults)
            ends_ns = self.medium.transmit(len(datagram), ready_ns, due_ns, is_repeat, host.point, range_m)
            if ends_ns is None:
                return
            sent_ns = ends_ns
        for other in self.processes:
            if other is not process and other.host is not datagram.author:
                other.antenna.send(host, datagram.message, datagram.tick, sent_ns, other.faults, datagram)


def simulate(
    scenario: Scenario,
    out: Path | None = None,
    observer: Observer | None = None,
    start_car: CarFactory = start_any_car,
    title: str | None = None,
    world: World | None = None,
    bit_rate_mbps: float | None = None,
) -> Outcome:
    """Run a scenario, leaving its traces in `out`. The same scenario and seed give the same bytes.

    A `world` of the caller's can move the vehicles in a way of its own. Without a bit rate, datagrams take no
    airtime.
    """
    with ExitStack() as stack:
        if out:
            out = stack.enter_context(run_directory(Path(out)))
        world = world or world_of(scenario, out, live=False, observer=observer, title=title)
        stack.callback(world.close)
        judge = SiteAssumptions if scenario.site else Assumptions
        hearing = judge(world.actors) if scenario.rules.rests_on_hearing else None
        processes = []
        for host in world.hosts:
            point = host.point if type(host) is Pole else None
            trace = RadioTrace(out, host.id, False, False, point is not None, point=point) if out else None
            if trace:
                stack.callback(trace.close)
            processes.append(Process(host, scenario, start_car, trace, hearing))
        simulation = _Simulation(scenario, world, processes, hearing, bit_rate_mbps)
        for tick in range(world.ticks):
            simulation.tick(tick)
            if world.over:
                break
    return Outcome(
        simulation.judge(),
        [actor.id for actor in world.actors if actor.laps_left],
        simulation.car_slots,
        hearing.broken if hearing else {},
        tuple(simulation.audit.lapses.values()),
        simulation.medium.close() if simulation.medium else None,
    )
