"""What the fleets of the four arms and of a city share.

Each car has a `Station` of its own, and knows the others only by what it hears.
"""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from random import Random
from typing import NamedTuple

from v2vd.car.simulated_vehicle import Vehicle
from v2vd.car.station import Release, Station
from v2vd.core.car import Measurement
from v2vd.core.planning.scheduler import Scheduler
from v2vd.core.safety.protocol import Stored
from v2vd.core.settings import Body, Rules
from v2vd.daemon.records.traces import RadioTrace, VehicleTrace
from v2vd.errors import UsageError
from v2vd.lab.plugin.checked import starter
from v2vd.lab.sumo.programs import STEP_S
from v2vd.lab.sumo.radio import FIRST_SLOT, SLOT_MS, Channel, Node
from v2vd.lab.virtual.medium import Airtime

# Follow the car ahead, and keep to the motor, the brakes and the lanes' speeds, but give way to nobody.
SPEED_MODE = 0b100111
GRIDLOCK_S = 300  # a run ends if there are cars, and none has left for this long
PROGRESS_TICKS = 100  # between two reports of how far a run has come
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

    def stating(self, body: Body) -> Body:
        """Return the body with its hardest braking stated. SUMO may use its `brake_mps2`, so never less."""
        return replace(body, hardest_brake_mps2=max(self.hardest_brake_mps2 or 0.0, body.brake_mps2))

    def channel(self, usual_range_m: float) -> Channel:
        return Channel(self.decay_per_m, self.xi, self.bit_rate_mbps, self.range_m or usual_range_m)


class Driven(NamedTuple):
    names: Sequence[str]  # SUMO's, by the id of each car's daemon
    airtime: Airtime | None = None
    notes: Sequence[str] = ()
    car_slots: int = 0  # steps of all the daemons
    driving_s: float = 0.0  # of processor time


def check_braking(name: str, accel_mps2: float, body: Body, time_s: float) -> None:
    """End a run in which a car has broken its word, for the others have relied on that."""
    if -accel_mps2 > body.most_brake_mps2 + _ROUNDING_MPS2:
        raise UsageError(
            f"SUMO braked car {name} at {-accel_mps2:.2f} m/s² after {time_s:.1f} s, "
            f"but the car had stated that it never brakes harder than {body.most_brake_mps2:g} m/s²"
        )


class Daemons:
    """Starts the daemons of one run."""

    def __init__(self, rules: Rules, seed: int, scheduler: type[Scheduler] | None) -> None:
        self._rules, self._seed, self._start_car = rules, seed, starter(scheduler)

    def start(self, index: int, body: Body, tick: int) -> tuple[Station, Random]:
        """Return a car's station, and the source of its position errors."""
        random, now_s = Random(f"{self._seed}/noise/{index}"), (FIRST_SLOT + tick) * SLOT_MS // 1000
        car = self._start_car(index, body, self._rules, Stored(), random.getrandbits(32), now_s)
        return Station(car), random


class Member(Node):
    """A car of a fleet: its daemon, its vehicle and their traces."""

    def __init__(self, station: Station, vehicle: Vehicle, traces: Path | None) -> None:
        super().__init__(station)
        self.vehicle, self._traces = vehicle, traces
        self.left_slots = 0  # for which its daemon has run since the vehicle left
        self._radio_trace = RadioTrace(traces, self.id, append=False, live=False) if traces else None
        self._path_trace: VehicleTrace | None = None

    def entered(self, tick: int, waited_s: float) -> None:
        """Begin the vehicle's trace. The daemon may have run before."""
        if self._traces:
            self._path_trace = VehicleTrace(self._traces, self.id, live=False, title="sumo")
            self._path_trace.placed(tick * STEP_S, waited_s)

    def step(self, slot: int, report: Measurement) -> Release:
        """Run a slot of the daemon, on a disk that never fails."""
        station = self.station
        station.step(slot, report)
        if station.unsaved is not None:
            station.saved(station.unsaved)
        release = station.release()
        if self._radio_trace:
            self._radio_trace.write(station, release.message)
        if self._path_trace and not self.vehicle.left:
            self._path_trace.write(slot, self.vehicle, release.command)
        return release

    def close(self) -> None:
        for trace in (self._path_trace, self._radio_trace):
            if trace:
                trace.close()
