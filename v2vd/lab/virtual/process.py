"""The daemon of a car or a station in the simulator: when it runs, and what outlasts it."""

from collections.abc import Callable
from random import Random

from v2vd.car.station import Station, repeat_offset_ns, send_offset_ns
from v2vd.core.car import Car, Command, Measurement
from v2vd.core.messages import Message
from v2vd.core.safety.protocol import Stored
from v2vd.core.settings import Body, Rules
from v2vd.daemon.records.traces import RadioTrace
from v2vd.daemon.state import store
from v2vd.lab.actor import Actor, Host
from v2vd.lab.faults import Crash, Freeze, Unplug, Wipe
from v2vd.lab.scenario import Scenario
from v2vd.lab.virtual.channel import Antenna
from v2vd.lab.virtual.hearing import HearingJudge
from v2vd.lab.virtual.reports import Reports

CarFactory = Callable[[int, Body, Rules, Stored, int, int], Car]


class Process:
    """One daemon: running, suspended or dead. A crash loses everything but what it has saved."""

    def __init__(
        self,
        host: Host,
        scenario: Scenario,
        start_car: CarFactory,
        trace: RadioTrace | None,
        hearing: HearingJudge | None,
    ) -> None:
        self.host = host
        self.actor = actor = host if isinstance(host, Actor) else None
        self.antenna = Antenna(host, scenario.seed)
        self.trace = trace
        self.station: Station | None = None
        self.faults = self.next_faults = host.faults(0)
        self.offset_ns = send_offset_ns(host.id, scenario.slot_ms * 1_000_000)
        self.repeat_offset_ns = repeat_offset_ns(host.id, scenario.slot_ms * 1_000_000)
        self.skew_ns = 0
        self.command: Command | None = None
        self.reports = Reports(actor) if actor and actor.is_slow_to_act else None
        self._rules, self._start_car = scenario.rules, start_car
        # A station never uses its body, but that must fit the map.
        self._body = actor.vehicle.body if actor else scenario.cars[0].body
        self._hearing = hearing if actor else None
        self._random = Random(f"{scenario.seed}/daemon/{host.id}")
        self._disk: bytes | None = None

    def wake(self, now_ns: int) -> Station | None:
        """Return the station if the daemon runs in this slot, starting it if need be."""
        actor, kinds = self.actor, [*map(type, self.faults)]
        is_off = kinds and self.host.is_off(self.faults)
        if Crash in kinds or is_off or (self._rules.roster is None and actor and not actor.has_appeared):
            self.station = None
        elif Freeze not in kinds:
            if self.station is None:
                self.antenna.overflow(now_ns, listening=False)
                self.station = self._start(now_ns)
            return self.station
        self.antenna.overflow(now_ns, listening=self.station is not None)
        return None

    def _start(self, now_ns: int) -> Station:
        now_s = (now_ns + self.skew_ns) // 1_000_000_000
        wipe = next((fault for fault in self.faults if type(fault) is Wipe), None)
        if wipe:
            self._disk, now_s = None, now_s + wipe.clock_s
        if self._hearing:
            self._hearing.started(self.host.id, has_lost_state=wipe is not None)
        stored = store.from_bytes(self._disk) if self._disk else Stored()
        nonce = self._random.getrandbits(32)
        return Station(self._start_car(self.host.id, self._body, self._rules, stored, nonce, now_s))

    def listen(self, station: Station, now_ns: int) -> None:
        packets, skew_ns = self.antenna.receive(now_ns), self.skew_ns
        for packet in packets:
            station.take(
                packet.message, packet.arrives_ns + skew_ns, packet.datagram or b"", packet.is_repeat
            )
        if self._hearing:
            self._hearing.received(self.host.id, station, packets, skew_ns)

    def _measure(self, tick: int, since_s: float) -> Measurement | None:
        if self.actor is None:
            return Measurement()
        if Unplug in map(type, self.faults):
            return None
        if self.reports:
            return self.reports.report(self.faults, since_s)
        return self.actor.measure(tick * self._rules.slot_s, since_s)

    def step(self, station: Station, tick: int, now_ns: int) -> tuple[Message | None, bytes | None] | None:
        """Step, save, and command the vehicle. Return what is to be sent, or None if it gets no further."""
        self.listen(station, now_ns)
        slot = (now_ns + self.skew_ns) // station.slot_ns
        if not station.is_due(slot):
            return None
        station.step(slot, self._measure(tick, now_ns % station.slot_ns / 1e9))
        # A kill can come at any moment of the last slot: before the save, the command or the send.
        done = self._random.randrange(4) if Crash in map(type, self.next_faults) else 3
        if done < 1:
            return None
        if station.unsaved is not None:
            self._disk = store.to_bytes(station.unsaved)
            station.saved(station.unsaved)
        if self._hearing:
            self._hearing.saved(self.host.id, station)
        if done < 2:
            return None
        message, payload, self.command = station.release()
        if self._hearing and message:
            self._hearing.released(self.host.id, station)
        return None if done < 3 else (message, payload)
