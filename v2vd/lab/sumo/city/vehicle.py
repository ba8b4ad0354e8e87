"""One of SUMO's cars, as its daemon sees and commands it."""

from cmath import rect
from math import pi, radians, sqrt
from random import Random
from typing import Any

from v2vd.car.site_vehicle import SiteVehicle
from v2vd.core.car import Command, Measurement
from v2vd.core.kinematics import least, most, most_acceleration
from v2vd.core.planning.scheduler import Entry
from v2vd.core.settings import Rules
from v2vd.core.site.way import Way
from v2vd.errors import UsageError
from v2vd.lab.sumo.city.bodies import Track
from v2vd.lab.sumo.city.courses import Course
from v2vd.lab.sumo.city.departures import Departure
from v2vd.lab.sumo.city.roads import Road
from v2vd.lab.sumo.driving import SPEED_MODE, check_braking
from v2vd.lab.sumo.programs import STEP_S
from v2vd.maps.errors import quoted

_NO_CHANGES = 0  # of lane, but for those that it is told to make
# It waits outside no longer by choice, since the car that it would let go first may be waiting for it.
_PATIENCE_S = 15.0
_ROUNDING = 1e-6
_SHORT_M = 0.1  # SUMO stops a car so far before the end of a lane


class CityVehicle(SiteVehicle):
    """It waits outside the network until it is due, and its daemon lets it in."""

    def __init__(
        self,
        sumo: Any,
        car: Departure,
        course: Course,
        way: Way,
        sigma_m: float,
        rules: Rules,
        random: Random,
    ) -> None:
        self._sumo, self._cars, self.name, self.car = sumo, sumo.vehicle, car.name, car
        self.way, self.told_route = way, way.checksum
        self.road = course[0].first  # the lane that its front is on
        self._track, self._leg = Track(course), 0
        self._half_m = car.kind.body.length_m / 2
        self.finish_m = way.goal_m + self._half_m
        self.front_m, self.speed_mps = most(car.front_m, self._half_m), 0.0
        self._changes = [
            (start_m + leg.change_at_m(car.kind.body.length_m), index)
            for index, (leg, start_m) in enumerate(zip(course, self._track.starts_m, strict=False))
            if leg.first is not leg.last
        ][::-1]
        self._entry_mps = 0.0  # at which it could have entered in the last slot
        self._wish_mps = self._dallied_s = 0.0
        self._top_mps: float = min(sumo.vehicle.getMaxSpeed(car.name), self._most_entry_mps())
        self._quoted = quoted(car.name)
        self.ask_to_join()
        self._set_out(car.kind.body, sigma_m, rules, 1, random)

    def _most_entry_mps(self) -> float:
        """SUMO has to be able to brake for a slower lane, and for the end of one that the car must leave.

        It would stop the car dead there, if the lane is too short to change on at speed.
        """
        brake_mps2, most_mps = self.car.kind.body.brake_mps2, self.road.speed_mps
        for leg, start_m in zip(self._track.course, self._track.starts_m, strict=False):
            ahead_m = start_m - self.car.front_m
            most_mps = min(most_mps, sqrt(leg.first.speed_mps**2 + 2 * brake_mps2 * max(ahead_m, 0.0)))
            if leg.first is not leg.last:
                room_m = max(ahead_m + leg.first.length_m - _SHORT_M, 0.0)
                most_mps = min(most_mps, max(sqrt(2 * brake_mps2 * room_m) - brake_mps2 * STEP_S, 0.0))
        return most_mps

    def report(self, time_s: float) -> Measurement:
        """`time_s` is SUMO's."""
        self._error_m = self._kept * self._error_m + self._gauss(0, self._fresh_m)
        entry = None
        if self.joining:
            # As SUMO would have it enter.
            wish_mps = self.car.speed_mps
            if wish_mps is None:
                wish_mps = self._sumo.lane.getLastStepMeanSpeed(self.road.name)
            self._wish_mps = min(wish_mps, self._top_mps)
            in_s = self.car.due_s - time_s
            entry = Entry(in_s if in_s > _ROUNDING else 0.0, self._wish_mps)
        return Measurement(
            1,
            self.told_route,
            time_s,
            self.front_m + self._error_m,
            self.sigma_m,
            self.speed_mps,
            self.accel_mps2,
            self.authority_m,
            self.left,
            0.0,
            self.way,
            self.joining,
            None,
            False,
            entry,
        )

    def enter(self, command: Command | None) -> bool:
        """Enter the network if the authority allows, unless it would lose less time by waiting a moment."""
        body, slot_s = self.body, self.rules.slot_s
        room_m = self.authority_m - (self.front_m + self._error_m + self.margin_m)
        if room_m <= 0 or command is None:
            return False
        # From this speed it can still stop, after two slots at full power.
        gain_mps = 2 * slot_s * body.accel_mps2
        safe_mps = most_acceleration(0.0, 4 * slot_s, room_m, body.brake_mps2) * 4 * slot_s - gain_mps
        speed_mps, last_mps = least(most(safe_mps, 0.0), self._wish_mps), self._entry_mps
        self._entry_mps, top_mps = speed_mps, self.road.speed_mps
        saved_s = (speed_mps - last_mps) * (top_mps - speed_mps) / (body.accel_mps2 * top_mps)
        self._dallied_s += slot_s
        is_early = command.accel_mps2 <= 0 or (speed_mps < self._wish_mps and saved_s > slot_s)
        if is_early and self._dallied_s < _PATIENCE_S:
            return False
        cars, name = self._cars, self.name
        self._put(self.road, self.car.front_m)
        cars.setActionStepLength(name, slot_s)
        cars.setSpeedMode(name, SPEED_MODE)
        cars.setLaneChangeMode(name, _NO_CHANGES)
        cars.setPreviousSpeed(name, speed_mps, 0.0)
        self.joining, self.front_m, self.speed_mps = False, self.car.front_m, speed_mps
        return True

    def _put(self, road: Road, along_m: float) -> None:
        self._cars.moveTo(self.name, road.name, along_m)
        if self.car.short_m is not None:  # that has made SUMO forget where it is to arrive
            # A new route makes it remember. The car's own may be a copy's, which has no name to set it by.
            route = f"v2vd {self.name} {road.name} {self._leg}"
            self._sumo.route.add(route, self._cars.getRoute(self.name))
            self._cars.setRouteID(self.name, route)

    def obey(self, command: Command) -> None:
        """Have SUMO drive the next step as commanded, as far as its own driving allows."""
        slot_s, accel_mps2 = self.rules.slot_s, -self.body.brake_mps2
        if command.authority_m is not None:
            self.authority_m, accel_mps2 = command.authority_m, command.accel_mps2
        if self.joining:
            return
        speed_mps = self.speed_mps + accel_mps2 * slot_s
        self._cars.setSpeed(self.name, speed_mps if speed_mps > 0 else 0.0)
        if self._changes:
            at_m, index = self._changes[-1]
            last = self._track.course[index].last
            if self._leg > index or self.road is last:
                self._changes.pop()
            elif self.front_m + (self.speed_mps + most(speed_mps, 0.0)) / 2 * slot_s >= at_m:
                self._cars.changeLane(self.name, last.index, slot_s / 2)

    def follow(self, time_s: float) -> None:
        """Take in the step that SUMO has made."""
        cars, name, track = self._cars, self.name, self._track
        if (lane := cars.getLaneID(name)) != self.road.name:
            self._find(lane)
        along_m, speed_mps = cars.getLanePosition(name), cars.getSpeed(name)
        self.accel_mps2 = (speed_mps - self.speed_mps) / self.rules.slot_s
        self.front_m, self.speed_mps = track.starts_m[self._leg] + along_m, speed_mps
        check_braking(self._quoted, self.accel_mps2, self.body, time_s)

    def _find(self, lane: str) -> None:
        course, edge = self._track.course, lane.rpartition("_")[0]
        for index in range(self._leg, len(course)):
            leg = course[index]
            if road := next((each for each in leg.crossed if each.name == lane), None):
                self._leg, self.road = index, road
                return
            if leg.first.edge == edge:
                break
        else:
            raise UsageError(
                f"SUMO has driven vehicle {quoted(self.name)} off its route, to lane {quoted(lane)}"
            )
        # SUMO has chosen another of two links to the same edge. They have only just parted.
        self._put(leg.first, least(self._cars.getLanePosition(self.name), leg.first.length_m))
        self._leg, self.road = index, leg.first

    def front(self) -> complex:
        return complex(*self._cars.getPosition(self.name))

    def pose(self) -> tuple[float, float, float]:
        heading_deg = self._cars.getAngle(self.name)
        centre = self.front() - rect(self._half_m, pi / 2 - radians(heading_deg))
        return centre.real, centre.imag, heading_deg

    def time_alone(self) -> float:
        """Return the time at the speed limits, from which SUMO counts its time loss."""
        track, time_s = self._track, 0.0
        for leg, start_m in zip(track.course, track.starts_m, strict=False):
            on_it_m = least(start_m + leg.last.length_m, self.finish_m) - most(start_m, self.car.front_m)
            time_s += most(on_it_m, 0.0) / leg.last.speed_mps
        return time_s
