"""Drives a scenario's cars. Each waits outside the network until its daemon lets it in."""

import gc
import time
from collections import defaultdict, deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from math import inf
from pathlib import Path
from typing import Any

from v2vd.car.station import Station
from v2vd.core.car import Command
from v2vd.core.messages import Message, SiteMessage
from v2vd.core.planning.scheduler import Scheduler
from v2vd.core.safety.on_site.passages import Passages
from v2vd.core.safety.on_site.rival import Rival
from v2vd.core.settings import Rules
from v2vd.core.site.geometry import Layout
from v2vd.core.site.meeting import Meeting
from v2vd.daemon.records.site_drawing import save_drawing
from v2vd.lab.sumo import RANGE_M
from v2vd.lab.sumo.city.audiences import Audiences
from v2vd.lab.sumo.city.courses import Course
from v2vd.lab.sumo.city.departures import Departure, Departures
from v2vd.lab.sumo.city.roads import Road, Roads
from v2vd.lab.sumo.city.site import CitySite
from v2vd.lab.sumo.city.vehicle import CityVehicle
from v2vd.lab.sumo.driving import GRIDLOCK_S, PROGRESS_TICKS, Daemons, Driven, Member, Settings
from v2vd.lab.sumo.programs import STEP_S, simulation
from v2vd.lab.sumo.radio import FIRST_SLOT, SLOT_MS, Radio, Sent
from v2vd.lab.virtual.medium import Airtime
from v2vd.maps.errors import warnings_of

# SUMO loads every car at once and inserts none, so that each can wait for its daemon. The lights are off.
OWN_OPTIONS = ("--route-steps=0", "--max-num-vehicles=0", "--tls.all-off")
EARLY_S = 4.0  # a car's daemon starts so long before the car is due
HORIZON_S = 4.0
MOST_WAITING = 3  # daemons for each lane; the cars behind them in the queue to enter start theirs later
_PLACE_SLOTS = 4  # between looks at where a car's antenna is
_RANGE_SLOTS = 21  # between looks for cars that need to hear each other and cannot
_LEFT_SLOTS = 300  # a daemon stays on for so long after its car has arrived, if others still wait for it


class _Member(Member):
    vehicle: CityVehicle

    def __init__(self, station: Station, vehicle: CityVehicle, traces: Path | None) -> None:
        super().__init__(station, vehicle, traces)
        self.place = vehicle.road.point(vehicle.car.front_m)
        assert isinstance(station.car.protocol, Passages)
        self.protocol = station.car.protocol
        self.command: Command | None = None

    def touches(self, message: Message) -> bool:
        """Whether its claim touches the one in a message."""
        assert type(message) is SiteMessage
        claim, way, body, protocol = message.claim, self.vehicle.way, self.vehicle.body, self.protocol
        if self.vehicle.left or not (claim.passages and protocol.passages):
            return False
        size = way.map.size_of(body.length_m, body.width_m)
        rival = Rival(message, Meeting(way, protocol.outlook.window, size, claim.lanes, claim.size))
        return rival.turn_at(self.vehicle.front_m - body.length_m / 2, protocol.end_m) >= 0


class Fleet:
    def __init__(
        self,
        sumo: Any,
        cars: Sequence[Departure],
        seed: int,
        settings: Settings,
        traces: Path | None,
        scheduler: type[Scheduler] | None,
    ) -> None:
        self._sumo, self._cars, self._settings, self._traces = sumo, cars, settings, traces
        self._site = CitySite(cars)
        site_map = self._site.map
        self._rules = Rules(
            settings.protocol,
            layout=Layout(speed_limit_mps=site_map.top_mps),
            slot_ms=SLOT_MS,
            map=site_map,
            repeat=settings.repeat,
            horizon_s=HORIZON_S,
        )
        self._daemons = Daemons(self._rules, seed, scheduler)
        if traces:
            save_drawing(traces, site_map)
        channel = settings.channel(RANGE_M)
        self._radio, self._range_m = Radio(channel, seed), channel.range_m
        self._members: dict[int, _Member] = {}
        self._audiences = Audiences()
        self._driving: dict[str, _Member] = {}  # by SUMO's name
        self._due = 0  # counts the cars that have been given a lane
        self._queues: defaultdict[Road, deque[tuple[int, Course]]] = defaultdict(deque)  # to enter each lane
        self._last_due_s: dict[Road, float] = {}
        self._begin_s: float = sumo.simulation.getTime()
        self.car_slots = 0
        self._out_of_range: set[int] = set()  # cars that could not hear one whose claim touched their own

    def run(self, end_s: float, progress: Callable[[float], None]) -> Airtime | None:
        """Run until every car has arrived, or never will."""
        tick, moved, to_arrive = 0, 0, len(self._cars)
        try:
            for early in range(-round(EARLY_S / STEP_S), 0):  # for the daemons of the first cars
                self._slot(early)
            while to_arrive and (time_s := self._begin_s + tick * STEP_S) < end_s:
                self._slot(tick)
                self._sumo.simulationStep()
                for name in (arrived := self._sumo.simulation.getArrivedIDList()):
                    self._driving.pop(name).vehicle.left = True
                for member in self._driving.values():
                    member.vehicle.follow(time_s)
                to_arrive -= len(arrived)
                moved = tick if arrived or not self._members else moved
                if (tick - moved) * STEP_S > GRIDLOCK_S and not self._is_moving():
                    break
                tick += 1
                if not tick % PROGRESS_TICKS:
                    progress(tick * STEP_S)
        finally:
            for member in self._members.values():
                member.close()
        return self._radio.close()

    def notes(self, airtime: Airtime | None) -> list[str]:
        """Say where the radio fell short of what the cars' safety rests on."""
        unheard = f"cars were out of the radio's range ({self._range_m:g} m) of one whose claim met their own"
        notes = [*warnings_of({unheard: [self._cars[car].name for car in sorted(self._out_of_range)]})]
        if airtime and airtime.late_messages:
            notes.append(
                f"the radio ran out of airtime: {airtime.late_messages:,} of {airtime.messages:,} messages "
                "did not fit in their slot"
            )
        return notes

    def _check_range(self, sent: Sequence[Sent]) -> None:
        for author, message, _, audience in sent:
            for node in audience:
                if abs(node.place - author.place) > self._range_m and self._members[node.id].touches(message):
                    self._out_of_range.add(node.id)

    def _is_moving(self) -> bool:
        return any(member.vehicle.speed_mps > 1 for member in self._driving.values())

    def _queue_up(self, time_s: float) -> None:
        """Give each car that is nearly due the lane that has been free for longest, of those that suit it."""
        while self._due < len(self._cars) and (car := self._cars[self._due]).due_s <= time_s + EARLY_S:
            course = min(
                car.courses,
                key=lambda each: (
                    len(self._queues.get(each[0].first, ())),
                    self._last_due_s.get(each[0].first, -inf),
                ),
            )
            self._queues[course[0].first].append((self._due, course))
            self._last_due_s[course[0].first] = car.due_s
            self._due += 1

    def _let_in(self, tick: int, time_s: float) -> None:
        for road, queue in [*self._queues.items()]:
            for place in range(min(len(queue), MOST_WAITING)):
                if queue[place][0] not in self._members:
                    self._start(*queue[place], tick)
            for entry in [*queue][:MOST_WAITING]:
                member = self._members[entry[0]]
                vehicle = member.vehicle
                if vehicle.car.due_s <= time_s + 1e-6 and vehicle.enter(member.command):
                    queue.remove(entry)
                    self._driving[vehicle.name] = member
                    member.entered(tick, max(time_s - vehicle.car.due_s, 0.0))
            if not queue:
                del self._queues[road]

    def _start(self, index: int, course: Course, tick: int) -> None:
        car = self._cars[index]
        station, random = self._daemons.start(index, car.kind.body, tick)
        way = self._site.way(car, course)
        vehicle = CityVehicle(self._sumo, car, course, way, self._settings.sigma_m, self._rules, random)
        member = self._members[index] = _Member(station, vehicle, self._traces)
        self._audiences.add(member, member.protocol)

    def _slot(self, tick: int) -> None:
        time_s = self._begin_s + tick * STEP_S
        self._queue_up(time_s)
        self._let_in(tick, time_s)
        slot, said, audiences = FIRST_SLOT + tick, [], self._audiences
        for member in self._members.values():
            vehicle = member.vehicle
            if not (tick + member.id) % _PLACE_SLOTS and not (vehicle.joining or vehicle.left):
                member.place = vehicle.front()
            message, datagram, member.command = member.step(slot, vehicle.report(time_s))
            audiences.update(member.id, member.protocol.outlook.near)
            if message and datagram:
                said.append((member, message, datagram))
            if not vehicle.left:
                vehicle.obey(member.command)
        self.car_slots += len(said)
        sent = [Sent(member, message, datagram, audiences.of(message)) for member, message, datagram in said]
        if not tick % _RANGE_SLOTS:
            self._check_range(sent)
        self._radio.carry(slot, sent, self._members.values() if self._rules.repeat else ())
        for (member, _, _), each in zip(said, sent, strict=True):
            if member.vehicle.left:
                member.left_slots += 1
                if not each.audience or member.left_slots > _LEFT_SLOTS:
                    self._members.pop(member.id).close()
                    audiences.remove(member.id)


@contextmanager
def _few_collections() -> Iterator[None]:
    """A slot makes thousands of tuples, which would otherwise set off the garbage collector many times."""
    thresholds = gc.get_threshold()
    gc.set_threshold(50_000)
    try:
        yield
    finally:
        gc.set_threshold(*thresholds)


def drive(
    routes: Path,
    options: Sequence[str],
    end_s: float,
    seed: int,
    settings: Settings,
    traces: Path | None,
    scheduler: type[Scheduler] | None,
    progress: Callable[[float], None],
) -> Driven:
    """Run SUMO with these options until all cars have arrived, or until `end_s`."""
    with simulation([*options, *OWN_OPTIONS]) as sumo:
        demand = Departures(sumo, Roads(sumo), routes, seed, settings)
        if not demand.cars:
            return Driven([], notes=demand.notes)
        fleet = Fleet(sumo, demand.cars, seed, settings, traces, scheduler)
        started_s = time.process_time()
        with _few_collections():
            airtime = fleet.run(end_s, progress)
        took_s = time.process_time() - started_s
        notes = [*demand.notes, *fleet.notes(airtime)]
        return Driven([car.name for car in demand.cars], airtime, notes, fleet.car_slots, took_s)
