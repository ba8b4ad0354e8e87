"""Drives SUMO's cars. Each has a `Station` of its own, and knows the others only by what it hears."""

from collections.abc import Sequence
from dataclasses import replace
from math import inf
from pathlib import Path
from random import Random
from typing import Any, NamedTuple

from v2vd.car.simulated_vehicle import Vehicle
from v2vd.car.station import Station
from v2vd.config.common import Start
from v2vd.core.planning.scheduler import Scheduler
from v2vd.core.safety.protocol import Stored
from v2vd.core.settings import Body, Rules
from v2vd.daemon.records.traces import RadioTrace, VehicleTrace
from v2vd.errors import UsageError
from v2vd.lab.plugin.checked import starter
from v2vd.lab.sumo.lanes import read_layout
from v2vd.lab.sumo.radio import FIRST_SLOT, SLOT_MS, Channel, Node, Radio, Sent
from v2vd.lab.sumo.study import ARM_M, BODY, DRAIN_S, STEP_S, Arrival
from v2vd.lab.virtual.medium import Airtime

# Follow the car ahead, and keep to the motor, the brakes and the lanes' speeds, but give way to nobody.
SPEED_MODE = 0b100111
GRIDLOCK_S = 300  # a run ends if there are cars, and none has left for this long
_LEFT_SLOTS = 3  # see Fleet._retire
_ROUNDING_MPS2 = 1e-6  # SUMO works out an acceleration from two speeds


class Settings(NamedTuple):
    protocol: str = "cumulative"
    decay_per_m: float = 0.0  # a link delivers e^(−λd) of its messages
    xi: float | None = None  # the chance of a loss after a loss; None for independent losses
    sigma_m: float = 0.1
    bit_rate_mbps: float | None = None  # without one, datagrams take no airtime
    repeat: bool = True
    hardest_brake_mps2: float | None = None  # what the cars state; None is the hardest that SUMO lets them do
    range_m: float | None = None  # of the radio; None is no limit on the four arms, and RANGE_M in a scenario

    def channel(self, usual_range_m: float) -> Channel:
        return Channel(self.decay_per_m, self.xi, self.bit_rate_mbps, self.range_m or usual_range_m)


def check_braking(name: str, accel_mps2: float, body: Body, time_s: float) -> None:
    """End a run in which a car has broken its word, for the others have relied on that."""
    if -accel_mps2 > body.most_brake_mps2 + _ROUNDING_MPS2:
        raise UsageError(
            f"SUMO braked car {name} at {-accel_mps2:.2f} m/s² after {time_s:.1f} s, "
            f"but the car had stated that it never brakes harder than {body.most_brake_mps2:g} m/s²"
        )


class _Member(Node):
    def __init__(self, index: int, vehicle: Vehicle, station: Station, traces: Path | None) -> None:
        super().__init__(station)
        self.name = str(index)
        self.vehicle = vehicle
        self.start_m = vehicle.front_m
        self.left_slots = 0
        self.path_trace = VehicleTrace(traces, index, live=False, title="sumo") if traces else None
        self.radio_trace = RadioTrace(traces, index, append=False, live=False) if traces else None

    def close(self) -> None:
        for trace in (self.path_trace, self.radio_trace):
            if trace:
                trace.close()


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
        self._start_car = starter(scheduler)
        self._sumo = sumo
        self._layout = read_layout(network)
        # Cars request as soon as they appear, which gives them the whole arm to sort out their order.
        self._rules = Rules(
            settings.protocol, None, self._layout, slot_ms=SLOT_MS, range_m=ARM_M, repeat=settings.repeat
        )
        self._body = replace(BODY, hardest_brake_mps2=settings.hardest_brake_mps2 or BODY.hardest_brake_mps2)
        self._cars = cars
        self._seed = seed
        self._settings = settings
        self._traces = traces
        self._members: dict[str, _Member] = {}
        self._radio = Radio(settings.channel(inf), seed)

    def run(self, duration_s: float) -> Airtime | None:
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
        random = Random(f"{self._seed}/noise/{index}")
        now_s = (FIRST_SLOT + tick) * SLOT_MS // 1000
        car = self._start_car(index, self._body, self._rules, Stored(), random.getrandbits(32), now_s)
        vehicle = Vehicle(start, self._rules, 1, random)
        member = self._members[name] = _Member(index, vehicle, Station(car), self._traces)
        if member.path_trace:
            member.path_trace.placed(tick * STEP_S, cars.getDepartDelay(name))

    def _slot(self, tick: int) -> None:
        slot, cars, sent = FIRST_SLOT + tick, self._sumo.vehicle, []
        for member in self._members.values():
            vehicle, station, name = member.vehicle, member.station, member.name
            member.place = complex(*cars.getPosition(name))
            vehicle.front_m = member.start_m + cars.getDistance(name)
            vehicle.speed_mps, vehicle.accel_mps2 = cars.getSpeed(name), cars.getAcceleration(name)
            if not vehicle.left:
                check_braking(name, vehicle.accel_mps2, self._body, tick * STEP_S)
            report = vehicle.measure(tick * STEP_S)
            # Once a car has left, SUMO's own driving keeps its followers off it.
            station.step(slot, report._replace(front_m=None) if vehicle.left else report)
            if station.unsaved is not None:
                station.saved(station.unsaved)
            message, datagram, command = station.release()
            if message and datagram:
                sent.append((member, message, datagram))
            if member.radio_trace:
                member.radio_trace.write(station, message)
            if not vehicle.left:
                if member.path_trace:
                    member.path_trace.write(slot, vehicle, command)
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
