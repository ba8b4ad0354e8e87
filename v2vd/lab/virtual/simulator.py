"""A scenario in virtual time. Each car is the daemon's own `Station`: the real core, codec and slot rules."""

from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from random import Random
from typing import NamedTuple

from v2vd.car.station import Station, repeat_offset_ns, send_offset_ns
from v2vd.core.car import Car, Command, Measurement
from v2vd.core.messages import ABSENT, Kind, Message
from v2vd.core.safety.protocol import Stored
from v2vd.core.settings import Body, Rules
from v2vd.daemon.records.traces import RadioTrace
from v2vd.daemon.state import store
from v2vd.lab.actor import Actor, Host, Pole
from v2vd.lab.check.bodies import Contact, contacts
from v2vd.lab.faults import Crash, Freeze, Skew, Unplug, Wipe, is_cued
from v2vd.lab.results import run_directory
from v2vd.lab.scenario import Scenario
from v2vd.lab.site_world import world_of
from v2vd.lab.virtual.agenda import Agenda
from v2vd.lab.virtual.assumptions import Assumptions
from v2vd.lab.virtual.audit import Audit
from v2vd.lab.virtual.channel import LATENCY_NS, Antenna, Datagram, Packet, range_of
from v2vd.lab.virtual.cues import Cues
from v2vd.lab.virtual.heedless import start_any_car
from v2vd.lab.virtual.medium import Airtime, Medium
from v2vd.lab.virtual.reports import Reports
from v2vd.lab.virtual.site_assumptions import SiteAssumptions
from v2vd.lab.world import Observer, World

EPOCH_MS = 1_797_500_000_000  # any fixed moment will do; this one gives slot numbers their real size
JUDGED_SLOTS = 10_000  # at a time, or a day-long run would fill the memory with poses

CarFactory = Callable[[int, Body, Rules, Stored, int, int], Car]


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


class _Process:
    """One daemon: running, suspended or dead. A crash loses everything but `disk`."""

    def __init__(self, host: Host, scenario: Scenario, trace: RadioTrace | None) -> None:
        self.host = host
        self.actor = actor = host if isinstance(host, Actor) else None
        self.antenna = Antenna(host, scenario.seed)
        self.random = Random(f"{scenario.seed}/daemon/{host.id}")
        self.trace = trace
        self.station: Station | None = None
        self.disk: bytes | None = None
        self.faults = self.next_faults = host.faults(0)
        self.offset_ns = send_offset_ns(host.id, scenario.slot_ms * 1_000_000)
        self.repeat_offset_ns = repeat_offset_ns(host.id, scenario.slot_ms * 1_000_000)
        self.skew_ns = 0
        self.command: Command | None = None
        self.heard: list[tuple[int, Message]] = []  # each with its slot, if it came in that
        self.reports = Reports(actor) if actor and actor.is_slow_to_act else None

    def measure(self, tick: int, since_s: float) -> Measurement | None:
        if self.actor is None:
            return Measurement()
        if Unplug in map(type, self.faults):
            return None
        if self.reports:
            return self.reports.report(self.faults, since_s)
        return self.actor.measure(tick * self.actor.vehicle.rules.slot_s, since_s)


class _Simulation:
    def __init__(
        self,
        scenario: Scenario,
        world: World,
        processes: list[_Process],
        start_car: CarFactory,
        bit_rate_mbps: float | None,
    ) -> None:
        self.rules = scenario.rules
        self.world = world
        self.processes = processes
        self.start_car = start_car
        judge = SiteAssumptions if scenario.site else Assumptions
        self.assumptions = judge(world.actors) if self.rules.rests_on_hearing else None
        self.slot_ns = scenario.slot_ms * 1_000_000
        self.first_slot = EPOCH_MS // scenario.slot_ms
        self.skewed = Skew in map(type, scenario.faults)
        self.car_slots = 0
        self.audit = Audit()
        self.medium = Medium(bit_rate_mbps, self.slot_ns) if bit_rate_mbps else None
        self._agenda = Agenda()
        hosts = [process.host for process in processes]
        self._cues = Cues(scenario, hosts) if any(map(is_cued, scenario.faults)) else None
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
            if self.assumptions and process.host.placed == tick:
                self.assumptions.placed(process.host.id)
            if self.skewed and (process.faults or process.skew_ns):
                process.skew_ns = sum(round(f.ms * 1e6) for f in process.faults if type(f) is Skew)
        if self.skewed:  # each steps at its own boundary
            processes = sorted(processes, key=lambda process: -process.skew_ns % self.slot_ns)
        for process in processes:
            now_ns = (self.first_slot + tick) * self.slot_ns + -process.skew_ns % self.slot_ns
            self._agenda.run_until(now_ns)
            if station := self._wake(process, now_ns):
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
        if isinstance(self.assumptions, Assumptions):
            self.assumptions.moved()

    def _audit_crossings(self, cues: Cues, tick: int) -> None:
        unheard = self.assumptions.broken if self.assumptions else {}
        for actor, other in cues.too_soon():
            if frozenset((actor.id, other.id)) not in unheard:
                self.audit.came_too_soon(actor, tick, other)

    def _take_cues(self, cues: Cues, tick: int) -> None:
        cues.strike(tick, {each.host.id: each.command for each in self.processes})
        for process in self.processes:
            process.faults, process.next_faults = process.host.faults(tick), process.host.faults(tick + 1)
            if process.actor:
                process.command = cues.obeyed(process.actor, tick, process.command)

    def _wake(self, process: _Process, now_ns: int) -> Station | None:
        """Return the process's station if it runs in this slot, starting it if need be."""
        actor, kinds = process.actor, [*map(type, process.faults)]
        is_off = kinds and process.host.is_off(process.faults)
        if Crash in kinds or is_off or (self.rules.roster is None and actor and not actor.has_appeared):
            process.station = None
        elif Freeze not in kinds:
            if process.station is None:
                process.antenna.overflow(now_ns, listening=False)
                process.station = self._start(process, now_ns)
            return process.station
        process.antenna.overflow(now_ns, listening=process.station is not None)
        return None

    def _start(self, process: _Process, now_ns: int) -> Station:
        actor, now_s = process.actor, (now_ns + process.skew_ns) // 1_000_000_000
        for fault in process.faults:
            if type(fault) is Wipe:
                process.disk, now_s = None, now_s + fault.clock_s
                if isinstance(self.assumptions, Assumptions):
                    self.assumptions.forgot(process.host.id)
                break
        if actor and isinstance(self.assumptions, SiteAssumptions):
            self.assumptions.started(actor.id)
        process.heard = []
        stored = store.from_bytes(process.disk) if process.disk else Stored()
        nonce = process.random.getrandbits(32)
        body = (
            actor or self.world.actors[0]
        ).vehicle.body  # a station never uses it, but it must fit the map
        return Station(self.start_car(process.host.id, body, self.rules, stored, nonce, now_s))

    def _count_heard(self, process: _Process, packets: list[Packet]) -> None:
        """Note who is heard on the trip that it is on, by a message that is usable or at least timely."""
        for packet in packets:
            message, placed = packet.message, packet.author.placed
            slots_late = (packet.arrives_ns + process.skew_ns) // self.slot_ns - message.slot
            is_on_trip = placed is not None and packet.tick >= placed and message.stage != ABSENT
            if is_on_trip and slots_late <= self.rules.alarm_slots:
                process.heard.append((message.slot if not slots_late else -1, message))

    def _listen(self, process: _Process, station: Station, now_ns: int) -> None:
        packets, skew_ns = process.antenna.receive(now_ns), process.skew_ns
        for packet in packets:
            station.take(
                packet.message, packet.arrives_ns + skew_ns, packet.datagram or b"", packet.is_repeat
            )
        if self.assumptions and process.actor:
            self._count_heard(process, packets)

    def _step(self, process: _Process, station: Station, tick: int, now_ns: int) -> None:
        actor, slot_ns = process.actor, self.slot_ns
        self._listen(process, station, now_ns)
        slot = (now_ns + process.skew_ns) // slot_ns
        if not station.is_due(slot):
            return
        station.step(slot, process.measure(tick, now_ns % slot_ns / 1e9))
        heard = [each for sent_in, each in process.heard if sent_in != slot]
        process.heard = [each for each in process.heard if each[0] == slot]  # which the next step takes in
        # A kill can come at any moment of the last slot: before the save, the command or the send.
        done = process.random.randrange(4) if Crash in map(type, process.next_faults) else 3
        if done < 1:
            return
        if station.unsaved is not None:
            process.disk = store.to_bytes(station.unsaved)
            station.saved(station.unsaved)
        if actor and isinstance(self.assumptions, SiteAssumptions):
            self.assumptions.stepped(actor.id, heard, station.car.protocol)
        elif actor and isinstance(self.assumptions, Assumptions):
            self.assumptions.stepped(actor.id, (each.id for each in heard), station.car.protocol.committed)
        if done < 2:
            return
        message, payload, process.command = station.release()
        if actor and isinstance(self.assumptions, Assumptions) and message:
            self.assumptions.commanded(actor.id, {each.id for each in heard} & set(station.heard))
        if done < 3:
            return
        if message and payload:
            if actor:
                self.audit.said(actor, tick, message)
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
            process.trace.write(station, message, round(process.skew_ns / slot_ns))

    def _repeat(self, now_ns: int, process: _Process, station: Station) -> None:
        if process.station is station and Freeze not in map(type, process.faults):
            self._listen(process, station, now_ns)
            for datagram in station.repeats(now_ns + process.skew_ns):
                assert isinstance(datagram, Datagram)
                self._send(now_ns, process, datagram)

    def _send(self, ready_ns: int, process: _Process, datagram: Datagram) -> None:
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
        processes = []
        for host in (*world.actors, *(Pole(station, scenario) for station in scenario.stations)):
            point = host.point if type(host) is Pole else None
            trace = RadioTrace(out, host.id, False, False, point is not None, point=point) if out else None
            if trace:
                stack.callback(trace.close)
            processes.append(_Process(host, scenario, trace))
        simulation = _Simulation(scenario, world, processes, start_car, bit_rate_mbps)
        for tick in range(world.ticks):
            simulation.tick(tick)
            if world.over:
                break
    return Outcome(
        simulation.judge(),
        [actor.id for actor in world.actors if actor.laps_left],
        simulation.car_slots,
        simulation.assumptions.broken if simulation.assumptions else {},
        tuple(simulation.audit.lapses.values()),
        simulation.medium.close() if simulation.medium else None,
    )
