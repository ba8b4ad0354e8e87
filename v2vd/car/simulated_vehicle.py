"""A simulated vehicle. It knows the truth, but drives only on its commands and its own noisy fixes."""

from math import exp, sqrt
from random import Random
from typing import NamedTuple

from v2vd.config.common import Start
from v2vd.core import equations
from v2vd.core.car import Command, Measurement
from v2vd.core.kinematics import clamp, travel
from v2vd.core.planning.scheduler import COMFORT, cruise
from v2vd.core.safety.authority import starting_authority
from v2vd.core.safety.guard import guard, worst_case
from v2vd.core.settings import Body, Rules
from v2vd.core.site.geometry import heading_deg, route_of

DRIFT_S = 10.0  # the correlation time of the position error


class Move(NamedTuple):
    """One slot's driving: the last command goes on for `lag_s`, and then the new one acts."""

    before_mps2: float
    lag_s: float
    accel_mps2: float

    def after(self, speed_mps: float, time_s: float) -> tuple[float, float]:
        """Return the distance covered in `time_s`, and the speed then."""
        if not self.lag_s:
            return travel(speed_mps, self.accel_mps2, time_s)
        moved_m, speed_mps = travel(speed_mps, self.before_mps2, min(time_s, self.lag_s))
        further_m, speed_mps = travel(speed_mps, self.accel_mps2, max(0.0, time_s - self.lag_s))
        return moved_m + further_m, speed_mps


class Vehicle:
    def __init__(self, start: Start, rules: Rules, trip: int, random: Random) -> None:
        self.route = route_of(start.arm, start.turn)
        self.told_route = self.route if start.signals else route_of(start.arm, None)
        self.path = rules.layout.paths[self.route]
        self.finish_m = self.path.length_m + rules.layout.exit_m + start.length_m
        self.front_m = -start.distance_m
        self.speed_mps = start.speed_mps
        margin_m = rules.margin_sigmas * start.position_sigma_m
        self.authority_m = starting_authority(self.front_m, margin_m, self.speed_mps, start.body, rules)
        self._set_out(start.body, start.position_sigma_m, rules, trip, random)

    def _set_out(self, body: Body, sigma_m: float, rules: Rules, trip: int, random: Random) -> None:
        self.rules = rules
        self.trip = trip
        self.body = body
        self.sigma_m = sigma_m
        self.margin_m = rules.margin_sigmas * sigma_m
        self.accel_mps2 = 0.0
        self.left = False
        self._backing_mps = 0.0
        # Until its first command acts, the vehicle keeps to its authority by itself.
        worst = self.front_m + self.margin_m, self.speed_mps
        self.last_move = Move(0.0, 0.0, guard(0.0, worst, self.authority_m, self.body, rules.slot_s))
        self._gauss = random.gauss
        self._kept = exp(-rules.slot_s / DRIFT_S)
        self._fresh_m = self.sigma_m * sqrt(1 - self._kept**2)
        self._error_m = random.gauss(0, self.sigma_m)

    @property
    def has_arrived(self) -> bool:
        return self.left

    def measure(self, time_s: float, age_s: float = 0.0) -> Measurement:
        return Measurement(
            self.trip,
            self.told_route,
            time_s,
            self.front_m + self._error_m,
            self.sigma_m,
            self.speed_mps - self._backing_mps,
            self.accel_mps2,
            self.authority_m,
            self.left,
            age_s,
        )

    def pose(self) -> tuple[float, float, float]:
        """Return the true x and y of the body's centre, and its heading."""
        centre, direction = self.path.pose(self.front_m - self.body.length_m / 2)
        return centre.real, centre.imag, heading_deg(direction)

    def most_within(self, authority_m: float, latency_s: float) -> float:
        """Return the most acceleration that keeps to an authority, whatever the speed limit."""
        worst = worst_case(self.front_m + self._error_m, self.margin_m, self.speed_mps, latency_s, self.body)
        return guard(self.body.accel_mps2, worst, authority_m, self.body, self.rules.slot_s)

    def drive(
        self, command: Command | None, stalled: bool = False, lag_s: float = 0.0, brake_mps2: float = 0.0
    ) -> None:
        """Move on by one slot, or leave the road. The command acts after `lag_s`.

        A vehicle that has stalled brakes its hardest, unless `brake_mps2` says how hard.
        """
        rules, body = self.rules, self.body
        fix_m = self.front_m + self._error_m
        if self.front_m >= self.finish_m and self._may_leave(fix_m):
            self.left = True
            return
        if command and command.trip == self.trip and command.authority_m is not None:
            self.authority_m, accel_mps2 = command.authority_m, command.accel_mps2
        else:  # it rolls on, and stops at the end of its authority
            wanted_mps2 = self._cruise(fix_m, self.speed_mps)
            worst = worst_case(fix_m, self.margin_m, self.speed_mps, rules.slot_s, body)
            accel_mps2 = guard(wanted_mps2, worst, self.authority_m, body, rules.slot_s)
        accel_mps2 = clamp(accel_mps2, -body.brake_mps2, body.accel_mps2)
        self._move(-(brake_mps2 or body.most_brake_mps2) if stalled else accel_mps2, lag_s)

    def _may_leave(self, fix_m: float) -> bool:
        through_m = self.rules.zones.through_m[self.told_route]
        return equations.cond2(fix_m - self.body.length_m, self.sigma_m, through_m, self.rules.epsilon)

    def _cruise(self, front_m: float, speed_mps: float) -> float:
        return cruise(front_m, self.sigma_m, speed_mps, self.path, self.body, self.rules)

    def _alone(self, front_m: float, speed_mps: float) -> float:
        return self._cruise(front_m, speed_mps)

    def drive_on(self, room_m: float, stall_mps2: float = 0.0, parks: bool = False) -> None:
        """Move on by one slot after leaving, by its own driving, which sees where it has to stop."""
        rules, body = self.rules, self.body
        wanted_mps2 = cruise(self.front_m, 0.0, self.speed_mps, self.path, body, rules)
        if parks:
            wanted_mps2 = -body.brake_mps2 * COMFORT
        accel_mps2 = guard(wanted_mps2, (self.front_m, self.speed_mps), room_m, body, rules.slot_s)
        self._move(-stall_mps2 or accel_mps2)

    def back_up(self, speed_mps: float) -> None:
        """Move back for one slot, from a standstill."""
        self.front_m -= speed_mps * self.rules.slot_s
        self._move(0.0)
        self._backing_mps = speed_mps

    def _move(self, accel_mps2: float, lag_s: float = 0.0) -> None:
        self._backing_mps = 0.0
        self.last_move = Move(self.last_move.accel_mps2, lag_s, accel_mps2)
        moved_m, self.speed_mps = self.last_move.after(self.speed_mps, self.rules.slot_s)
        self.front_m += moved_m
        self.accel_mps2 = accel_mps2 if self.speed_mps else 0.0
        self._error_m = self._kept * self._error_m + self._gauss(0, self._fresh_m)

    def time_alone(self) -> float:
        """Return how long the way from here to the finish takes with the road to oneself."""
        front_m, speed_mps, time_s, slot_s = self.front_m, self.speed_mps, 0.0, self.rules.slot_s
        while front_m < self.finish_m:
            accel_mps2 = self._alone(front_m, speed_mps)
            moved_m, speed_mps = travel(speed_mps, accel_mps2, slot_s)
            if front_m + moved_m >= self.finish_m:
                return time_s + slot_s * (self.finish_m - front_m) / moved_m
            front_m, time_s = front_m + moved_m, time_s + slot_s
        return time_s
