"""Drives SUMO's cars across the four arms. SUMO inserts each, and its daemon starts then."""

from collections.abc import Callable, Sequence
from math import inf
from pathlib import Path
from typing import Any

from v2vd.car.simulated_vehicle import Vehicle
from v2vd.car.station import Station
from v2vd.config.common import Start
from v2vd.core.planning.scheduler import Scheduler
from v2vd.core.settings import Rules
from v2vd.lab.sumo.driving import (
    GRIDLOCK_S,
    PROGRESS_TICKS,
    SPEED_MODE,
    Daemons,
    Member,
    Settings,
    check_braking,
)
from v2vd.lab.sumo.four_arms.lanes import read_layout
from v2vd.lab.sumo.four_arms.study import ARM_M, BODY, DRAIN_S, Arrival
from v2vd.lab.sumo.programs import STEP_S
from v2vd.lab.sumo.radio import FIRST_SLOT, SLOT_MS, Radio, Sent
from v2vd.lab.virtual.medium import Airtime

_LEFT_SLOTS = 3  # see Fleet._retire


class _Member(Member):
    def __init__(self, station: Station, vehicle: Vehicle, traces: Path | None) -> None:
        super().__init__(station, vehicle, traces)
        self.name, self.start_m = str(self.id), vehicle.front_m


class Fleet:
    def __init__(
        self,
        sumo: Any,
        network: Path,
        cars: Sequence[Arrival],
        seed: int,
        settings: Settings,
        traces: Path | None,
        scheduler: type[Scheduler] | None = None,
    ) -> None:
        self._sumo = sumo
        self._layout = read_layout(network)
        # Cars request as soon as they appear, which gives them the whole arm to sort out their order.
        self._rules = Rules(
            settings.protocol, None, self._layout, slot_ms=SLOT_MS, range_m=ARM_M, repeat=settings.repeat
        )
        self._body = settings.stating(BODY)
        self._cars = cars
        self._daemons = Daemons(self._rules, seed, scheduler)
        self._settings = settings
        self._traces = traces
        self._members: dict[str, _Member] = {}
        self._radio = Radio(settings.channel(inf), seed)

    def run(self, duration_s: float, progress: Callable[[float], None] = lambda _: None) -> Airtime | None:
        """Run until every car has arrived, or never will."""
        simulation, tick, moving = self._sumo.simulation, 0, 0
        try:
            while simulation.getMinExpectedNumber() and tick * STEP_S < duration_s + DRAIN_S:
                self._sumo.simulationStep()
                arrived = simulation.getArrivedIDList()
                for name in arrived:
                    if member := self._members.pop(name, None):
                        member.close()
                moving = tick if arrived or not self._members else moving
                if (tick - moving) * STEP_S > GRIDLOCK_S:
                    break
                for name in simulation.getDepartedIDList():
                    self._join(name, tick)
                self._slot(tick)
                tick += 1
                if not tick % PROGRESS_TICKS:
                    progress(tick * STEP_S)
        finally:
            for member in self._members.values():
                member.close()
        return self._radio.close()

    def _join(self, name: str, tick: int) -> None:
        """Start a car's daemon. SUMO vouches for its start, a second or more behind the car ahead."""
        index, cars = int(name), self._sumo.vehicle
        cars.setSpeedMode(name, SPEED_MODE)
        start = Start(
            arm=self._cars[index].arm,
            turn=self._cars[index].turn,
            distance_m=self._layout.approach_m - cars.getLanePosition(name),
            speed_mps=cars.getSpeed(name),
            position_sigma_m=self._settings.sigma_m,
        )
        station, random = self._daemons.start(index, self._body, tick)
        member = self._members[name] = _Member(station, Vehicle(start, self._rules, 1, random), self._traces)
        member.entered(tick, cars.getDepartDelay(name))

    def _slot(self, tick: int) -> None:
        slot, cars, sent = FIRST_SLOT + tick, self._sumo.vehicle, []
        for member in self._members.values():
            vehicle, name = member.vehicle, member.name
            member.place = complex(*cars.getPosition(name))
            vehicle.front_m = member.start_m + cars.getDistance(name)
            vehicle.speed_mps, vehicle.accel_mps2 = cars.getSpeed(name), cars.getAcceleration(name)
            if not vehicle.left:
                check_braking(name, vehicle.accel_mps2, self._body, tick * STEP_S)
            report = vehicle.measure(tick * STEP_S)
            # Once a car has left, SUMO's own driving keeps its followers off it.
            report = report._replace(front_m=None) if vehicle.left else report
            message, datagram, command = member.step(slot, report)
            if message and datagram:
                sent.append((member, message, datagram))
            if not vehicle.left:
                vehicle.drive(command)  # only for the speed that it asks for: SUMO has the last word
                cars.setSpeed(name, -1 if vehicle.left else vehicle.speed_mps)
        self._retire()
        members = self._members.values()
        self._radio.carry(
            slot, [Sent(*each, members) for each in sent], members if self._rules.repeat else ()
        )

    def _retire(self) -> None:
        """Stop the daemon of a car that has left, once it has said so and no car still waits for it.

        That only makes the run quicker. To the others it is a loss of messages that they do not need.
        """
        members = self._members.values()
        for member in [member for member in members if member.vehicle.left]:
            member.left_slots += 1
            if member.left_slots > _LEFT_SLOTS and not any(
                member.id in other.station.car.protocol.peers.active and not other.vehicle.left
                for other in members
            ):
                self._members.pop(member.name).close()
