"""One car or station of a scenario: the faults that it suffers, and a car's vehicle on each lap."""

from abc import ABC, abstractmethod
from bisect import bisect_right
from collections.abc import Sequence
from math import ceil
from pathlib import Path
from random import Random

from v2vd.car.simulated_vehicle import Vehicle
from v2vd.car.site_vehicle import vehicle_for
from v2vd.core.car import Measurement
from v2vd.daemon.records.traces import VehicleTrace
from v2vd.lab.check.bodies import Pose
from v2vd.lab.faults import Fault, Lag, Off, Stale, is_cued, strikes
from v2vd.lab.scenario import Scenario, ScenarioCar, ScenarioStation, SiteCar

PAUSE_SLOTS = 5  # off the road, between two trips


class Host(ABC):
    """Whatever carries a daemon and a radio."""

    def __init__(self, host_id: int, scenario: Scenario) -> None:
        self.id = host_id
        self.placed: int | None = None  # the tick at which its vehicle began its trip
        own = [fault for fault in scenario.faults if strikes(fault, host_id) and not is_cued(fault)]
        self._plan([(*fault.window(scenario.rules.slot_s), fault) for fault in own])

    def suffer(self, fault: Fault, first: int, end: float) -> None:
        """Add a fault whose time was not known before the run."""
        self._plan([*self._windows, (first, end, fault)])

    def _plan(self, windows: list[tuple[int, float, Fault]]) -> None:
        self._windows = windows
        self._changes = sorted({tick for first, end, _ in windows for tick in (first, end)})
        self._spans = [
            [],
            *([f for first, end, f in windows if first <= tick < end] for tick in self._changes),
        ]

    def faults(self, tick: int) -> Sequence[Fault]:
        return self._spans[bisect_right(self._changes, tick)]

    def is_off(self, faults: Sequence[Fault]) -> bool:
        return Off in map(type, faults)

    @property
    @abstractmethod
    def point(self) -> complex:
        """Where its radio is."""

    def distance_to(self, other: "Host") -> float:
        return abs(self.point - other.point)


class Pole(Host):
    """Carries a station."""

    def __init__(self, station: ScenarioStation, scenario: Scenario) -> None:
        super().__init__(station.id, scenario)
        self._point = complex(station.x_m, station.y_m)

    @property
    def point(self) -> complex:
        return self._point


class Actor(Host):
    """A car waits off the road, is placed, leaves, and drives on until its body is gone or parked."""

    def __init__(
        self, car: ScenarioCar | SiteCar, scenario: Scenario, out: Path | None, live: bool, title: str | None
    ) -> None:
        super().__init__(car.id, scenario)
        rules = scenario.rules
        # Counting the one that it is on, until it has left. On a site its laps are all one way.
        self.laps_left = car.laps if isinstance(car, ScenarioCar) else 1
        self.parks = car.end == "park"
        self._car, self._rules = car, rules
        self._noise = Random(f"{scenario.seed}/noise/{car.id}")
        self.vehicle = self._new_vehicle(trip=1)
        self.due = ceil(car.start_s / rules.slot_s - 1e-9)
        self.has_appeared = self.has_come_round = False
        self.is_solid = False  # its body is on a lane
        self.has_checked_in = False  # on this trip
        self.poses: list[Pose] = []
        self.trace = VehicleTrace(out, car.id, live, title) if out else None
        self.traced_faults: Sequence[Fault] = []
        self.is_slow_to_act = any(type(f) in (Lag, Stale) and strikes(f, car.id) for f in scenario.faults)

    def _new_vehicle(self, trip: int) -> Vehicle:
        vehicle = vehicle_for(self._car, self._rules, trip, self._noise)
        if isinstance(self._car, ScenarioCar) and self._car.authority_m is not None:
            vehicle.authority_m = self._car.authority_m
        return vehicle

    @property
    def on_road(self) -> bool:
        return self.is_solid and not self.vehicle.left

    @property
    def point(self) -> complex:
        return complex(*self.vehicle.pose()[:2])

    def is_off(self, faults: Sequence[Fault]) -> bool:
        """Whether the car is switched off, which waits until it has gone or stands parked."""
        is_done = not self.is_solid or (self.parks and not self.laps_left and not self.vehicle.speed_mps)
        return is_done and super().is_off(faults)

    def place(self, tick: int) -> None:
        self.placed, self.has_appeared, self.is_solid = tick, True, True
        self.has_checked_in = self._rules.voters is None

    def set_out(self, car: SiteCar) -> None:
        """Begin another trip, from where the vehicle has parked."""
        self._car, self.vehicle = car, vehicle_for(car, self._rules, self.vehicle.trip + 1, self._noise)

    def come_round(self, tick: int) -> None:
        """Take the vehicle back to its start, off the road, for another trip."""
        self.vehicle = self._new_vehicle(self.vehicle.trip + 1)
        self.placed, self.is_solid, self.due = None, False, tick + PAUSE_SLOTS
        self.has_come_round = True

    def measure(self, time_s: float, age_s: float = 0.0) -> Measurement:
        if self.placed is None:
            return Measurement(time_s=time_s, age_s=age_s)
        return self.vehicle.measure(time_s, age_s)
