"""Tells the car where a vehicle that gives only its pose is, and tells the vehicle how fast it may go."""

from math import hypot, inf
from typing import NamedTuple

from v2vd.car.pose.following import SIDEWAYS_SIGMAS
from v2vd.car.pose.matching import Pose
from v2vd.car.pose.speed import furthest, speed_limit, worst_of
from v2vd.car.pose.steadiness import MAX_POSE_SLOTS
from v2vd.car.pose.trips import ASTRAY_S, Trips
from v2vd.core.car import Command, Measurement
from v2vd.core.reasons import Blocker, Why
from v2vd.core.safety.guard import nearest_stop
from v2vd.core.safety.on_site.claims import Placed


class Advice(NamedTuple):
    command: Command
    max_speed_mps: float = 0.0
    may_turn: bool = False


class Pilot(Trips):
    """Give it poses and orders as they come. Each slot, `measure`, step the car, and `advise`."""

    trouble: str | None = None  # why there is no measurement
    measurement: Measurement | None = None

    def measure(self, now_s: float) -> Measurement | None:
        pose, self.trouble = self.poses.pose, None
        if pose is None:
            self.trouble = "it has given no pose"
        elif now_s - pose.time_s > MAX_POSE_SLOTS * self._rules.slot_s:
            self.trouble = f"its last pose is over {MAX_POSE_SLOTS} slots old"
        else:
            self._move_on(pose)
            if self.trip is None and self._asked:
                self.trouble = "its way is still being worked out"
            elif self._is_lost:
                self.trouble = "its way was lost when the daemon stopped, and it has to stand for a while"
            elif self.trip and self.along_m is None and not self.has_left:
                self.trouble = "it is not where it was when the daemon stopped, and has to stand for a while"
        self.measurement = self._measurement(pose, now_s) if pose and not self.trouble else None
        return self.measurement

    def _measurement(self, pose: Pose, now_s: float) -> Measurement:
        trip, fit, half_m = self.trip, self._fit, self._body.length_m / 2
        if trip is None:
            return Measurement(time_s=now_s)
        if self.has_left or self.along_m is None:
            return Measurement(trip.number, trip.way.checksum, now_s, left=True, way=trip.way)
        speed_mps = fit.speed_mps if fit and not (self.poses.is_in_doubt or fit.is_off) else 0.0
        whole_age_s = max(now_s - pose.time_s, 0.0)
        age_s = min(whole_age_s, self._rules.slot_s)
        # The car takes no older pose than that. What the vehicle may have done before widens its margin.
        late_m = self._stop_m(speed_mps, whole_age_s) - self._stop_m(speed_mps, age_s)
        direction = pose.direction or (fit.direction if fit else 1)
        return Measurement(
            trip.number,
            trip.way.checksum,
            now_s - age_s,
            self.along_m + half_m,
            pose.sigma_m + late_m / self._rules.margin_sigmas,
            speed_mps,
            authority_m=self._authority_m + half_m,
            age_s=age_s,
            way=trip.way,
            placed=Placed(pose.centre, direction, self._astray_m(pose), self.is_paused or bool(self.unread)),
        )

    def _stop_m(self, speed_mps: float, age_s: float) -> float:
        """Return how far from a pose of this age the vehicle can promise to stand."""
        worst = furthest(speed_mps, max(self._limits_mps), age_s + self._rules.slot_s, self._body)
        return nearest_stop(worst, self._body)

    def _astray_m(self, pose: Pose) -> float:
        """Return how far round its body the others are to keep clear, or 0 if it keeps to its lane."""
        if not (self.poses.is_in_doubt or self._is_off or pose.time_s <= self._astray_until_s):
            return 0.0
        body, room_m = self._body, 0.001
        is_turning = pose.direction is None or pose.time_s - self.poses.turned_s <= ASTRAY_S
        if pose.speed_mps < 0:
            room_m = body.length_m
        elif is_turning and not pose.speed_mps:
            room_m = (hypot(body.length_m, body.width_m) - body.width_m) / 2
        return SIDEWAYS_SIGMAS * pose.sigma_m + room_m

    def advise(self, command: Command) -> Advice:
        """Take the car's command for this slot, and return what the vehicle is told."""
        advice = self._advice(command)
        self._limits_mps.append(advice.max_speed_mps)
        return advice

    def _advice(self, command: Command) -> Advice:
        at, halt, limit_mps = self.measurement, self._halt(), 0.0
        if at is None:
            return Advice(command._replace(blocker=Blocker(Why.VEHICLE, self.trouble or "")))
        if at.left and not halt:  # its own driving has taken over
            return Advice(command, self._map.top_mps, True)
        if at.front_m is not None and command.authority_m is not None and command.trip == at.trip:
            self._take_authority(at, command.authority_m)
            if not halt:
                limit_mps = speed_limit(
                    at, command.authority_m, max(self._limits_mps), self._body, self._rules
                )
        blocker = halt or command.blocker
        if blocker is None and at.placed and at.placed.astray_m:
            blocker = Blocker(Why.STRAYING)
        elif blocker is None and not limit_mps and not self.has_arrived:
            blocker = Blocker(Why.HALTED, "it is at the end of its authority")
        return Advice(command._replace(blocker=blocker), limit_mps, command.may_turn and not halt)

    def _take_authority(self, at: Measurement, authority_m: float) -> None:
        """It gives back only what it can do without. In doubt, it may be anywhere within what it held."""
        worst = worst_of(at, max(self._limits_mps), self._body, self._rules)
        needed_m = inf if self.poses.is_in_doubt else nearest_stop(worst, self._body)
        half_m = self._body.length_m / 2
        self._authority_m = max(authority_m, min(self._authority_m + half_m, needed_m)) - half_m
