"""A simulated vehicle on a site."""

from random import Random

from v2vd.car.simulated_vehicle import Vehicle
from v2vd.config.common import Routed, Start
from v2vd.core.car import Command, Measurement
from v2vd.core.kinematics import most_acceleration, travel
from v2vd.core.planning.scheduler import COMFORT, cruise_on
from v2vd.core.settings import Rules
from v2vd.core.site.geometry import heading_deg


class SiteVehicle(Vehicle):
    """It starts at rest with its centre at the start of its way. One that is `joining` asks first."""

    def __init__(self, start: Routed, rules: Rules, trip: int, random: Random) -> None:
        self._start, self.way = start, start.way(rules)
        self.told_route = self.way.checksum
        self.size = self.way.map.size_of(start.length_m, start.width_m)
        self.joining = False
        self._half_m = start.length_m / 2
        self._goal_m = self.way.goal_m + self._half_m
        self.finish_m = self._goal_m - (start.length_m / 100 if self.way.parks else 0.0)
        self.front_m, self.speed_mps = self._half_m, 0.0
        self.authority_m = self._half_m
        self._set_out(start.body, start.position_sigma_m, rules, trip, random)

    def ask_to_join(self) -> None:
        self.joining, self.authority_m = True, -self._half_m

    @property
    def has_arrived(self) -> bool:
        is_parked = self.way.parks and self.front_m >= self.finish_m and not self.speed_mps
        return self.left or (is_parked and not self.joining)

    def measure(self, time_s: float, age_s: float = 0.0) -> Measurement:
        return super().measure(time_s, age_s)._replace(way=self.way, joining=self.joining)

    def pose(self) -> tuple[float, float, float]:
        # One that leaves is taken off at its goal, which it passes between two slots.
        front_m = self.front_m if self.way.parks else min(self.front_m, self._goal_m)
        centre, direction = self.way.pose(front_m - self._half_m, self.body.length_m)
        return centre.real, centre.imag, heading_deg(direction)

    def _may_leave(self, fix_m: float) -> bool:
        return not self.way.parks

    def back_up(self, speed_mps: float) -> None:
        super().back_up(min(speed_mps, (self.front_m - self._half_m) / self.rules.slot_s))

    def _cruise(self, front_m: float, speed_mps: float) -> float:
        return cruise_on(self.way, front_m, self.sigma_m, speed_mps, self.body, self.rules)

    def drive(
        self, command: Command | None, stalled: bool = False, lag_s: float = 0.0, brake_mps2: float = 0.0
    ) -> None:
        if not self.joining:
            return super().drive(command, stalled, lag_s, brake_mps2)
        if command and command.trip == self.trip and command.authority_m is not None:
            self.authority_m = command.authority_m
            self.joining = self.authority_m < self.front_m
        return super()._move(0.0)

    def _docking(self, front_m: float, speed_mps: float, time_s: float) -> float:
        """Return the most that lets it stop at its goal, which it sees for itself."""
        if not self.way.parks:
            return self.body.accel_mps2
        return most_acceleration(speed_mps, time_s, self._goal_m - front_m, COMFORT * self.body.brake_mps2)

    def _move(self, accel_mps2: float, lag_s: float = 0.0) -> None:
        if self.way.parks:
            moved_m, speed_mps = travel(self.speed_mps, self.last_move.accel_mps2, lag_s)
            docking_mps2 = self._docking(self.front_m + moved_m, speed_mps, self.rules.slot_s)
            accel_mps2 = min(accel_mps2, max(docking_mps2, -self.body.brake_mps2))
        super()._move(accel_mps2, lag_s)

    def time_alone(self) -> float:
        if self.way.laps <= 3:
            return super().time_alone()
        # To drive them all would take seconds, and those in the middle are alike.
        fewer = (self._start.model_copy(update={"laps": laps}) for laps in (2, 3))
        two_s, three_s = (SiteVehicle(start, self.rules, 0, Random()).time_alone() for start in fewer)
        return two_s + (self.way.laps - 2) * (three_s - two_s)

    def _alone(self, front_m: float, speed_mps: float) -> float:
        wanted_mps2 = min(
            self._cruise(front_m, speed_mps), self._docking(front_m, speed_mps, self.rules.slot_s)
        )
        return max(wanted_mps2, -self.body.brake_mps2)


def vehicle_for(start: Start | Routed, rules: Rules, trip: int, random: Random) -> Vehicle:
    if isinstance(start, Routed):
        return SiteVehicle(start, rules, trip, random)
    return Vehicle(start, rules, trip, random)
