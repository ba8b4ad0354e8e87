"""Keeps the trip and the authority of a vehicle that gives only its pose and its orders (docs/robots.md).

| It is       | Because                       | Its peers hear                  | Until                     |
|-------------|-------------------------------|---------------------------------|---------------------------|
| following   | its poses keep to its way     | where it is on that             |                           |
| changing    | it has a new order            | the same                        | it stands                 |
| off its way | it has left that, or turned   | its old claim, and its body     | it has stood for 1 s      |
| in doubt    | its pose has jumped           | its old claim, and the new pose | it jumps back, or for 5 s |

In all but the first it may not move. A trip begins only at rest, at the place where the vehicle stands.
"""

from collections.abc import Callable
from enum import Enum
from math import hypot, inf
from typing import Any, NamedTuple

from v2vd.car.pose import orders
from v2vd.car.pose.following import SIDEWAYS_SIGMAS, Fit, follow
from v2vd.car.pose.matching import Pose
from v2vd.car.pose.orders import Order, Plan
from v2vd.car.pose.speed import speed_limit
from v2vd.car.pose.steadiness import MAX_POSE_SLOTS, Steadiness, is_still
from v2vd.core.car import Command, Measurement
from v2vd.core.kinematics import braking_distance
from v2vd.core.reasons import Blocker, Why
from v2vd.core.safety.claims import Placed
from v2vd.core.safety.guard import nearest_stop, worst_case
from v2vd.core.settings import Body, Rules
from v2vd.core.site.routes import NotYetError, NoWayError
from v2vd.core.site.way import Way

SETTLE_S, DOUBT_S = 1.0, 5.0  # for how long it must stand in a new place: carried there, and after a jump
ASTRAY_S = 0.5  # for so long after the last sign of it, a vehicle counts as astray or as turning

Planner = Callable[..., Plan]  # calls a function with the arguments after it, or raises NotYetError


def _at_once(function: Callable[..., Plan], *arguments: Any) -> Plan:
    return function(*arguments)


class Due(Enum):
    """What the last order still calls for."""

    NOTHING = 0
    A_LOOK = 1  # it may only repeat the rest of the way
    A_TRIP = 2


class Trip(NamedTuple):
    number: int
    way: Way
    is_beside: bool = False  # the vehicle is on no lane, and the trip only announces its body


class Advice(NamedTuple):
    command: Command
    max_speed_mps: float = 0.0
    may_turn: bool = False


class Pilot:
    """Give it poses and orders as they come. Each slot, `measure`, step the car, and `advise`."""

    def __init__(
        self, body: Body, rules: Rules, new_trip: Callable[[], int], planner: Planner = _at_once
    ) -> None:
        assert rules.map
        self._body, self._rules, self._map = body, rules, rules.map
        self._new_trip, self._planner = new_trip, planner
        self.poses = Steadiness(body, rules)
        self.order, self.due, self.is_paused = Order(), Due.A_TRIP, False
        self.refused: str | None = None  # why the order cannot be carried out
        self.trouble: str | None = None  # why there is no measurement
        self.measurement: Measurement | None = None
        self._rest: tuple[Way, float] | None = None  # the way that it was taken off, and how far it had come
        self._laps_again = False
        self._astray_until_s = -inf
        self._begin(None, None)

    def _begin(self, trip: Trip | None, along_m: float | None, authority_m: float = 0.0) -> None:
        self.trip, self.has_left = trip, False
        self.along_m = along_m  # unknown after a restart, until a pose fits
        self._authority_m = authority_m  # of its centre
        self._fit: Fit | None = None
        self._is_off = bool(trip and trip.is_beside)  # its way
        self._is_vouched_for = False  # the vehicle has confirmed where it is, after a jump
        self._asked: Pose | None = None  # for which a way is being worked out

    def resume(self, order: Order, is_due: bool, trip: Trip | None, claim_m: float, has_left: bool) -> None:
        """Go on after a restart. `claim_m` is where the stored claim of that trip ends."""
        self._begin(trip, None, claim_m)
        self.order, self.due = order, Due.A_TRIP if is_due or trip is None or trip.is_beside else Due.NOTHING
        self.has_left = has_left

    # What the vehicle says

    def tell(self, order: Order, may_repeat: bool = False) -> None:
        """Take an order. With `may_repeat`, the same one again means nothing, as after a reconnection."""
        if order != self.order:
            self.order, self.refused, self._asked, self._laps_again = order, None, None, False
            self.due = Due.A_TRIP if self.due is Due.A_TRIP else Due.A_LOOK
            self.vouch()
        elif order.is_a_lap and self.trip and self.along_m and self.due is Due.NOTHING and not may_repeat:
            self._laps_again |= self.along_m > self.trip.way.goal_m * (1 - 0.5 / order.laps)

    def refuse(self, cause: str) -> None:
        """Note an order that could not be read. The vehicle stands until it has given another."""
        self.tell(Order())
        self.refused = cause

    def vouch(self) -> None:
        """Take the vehicle's word that it has really been moved."""
        self._is_vouched_for = self.poses.is_in_doubt

    def see(self, pose: Pose) -> None:
        self.poses.see(pose)
        if self.trip and not (self.poses.is_in_doubt or self.has_left):
            self._follow(self.trip, pose)

    def _follow(self, trip: Trip, pose: Pose) -> None:
        way, body = trip.way, self._body
        if self.along_m is None:
            self.along_m = orders.place_within(way, self._authority_m, pose)
            if self.along_m is None:
                self.poses.is_in_doubt = True
                return
            # Its old authority is not stored. It has kept within that, and its peers still respect that.
            self._authority_m = min(
                self.along_m + braking_distance(pose.speed_mps, body.brake_mps2), self._authority_m
            )
        moved_m = min(abs(pose.centre - way.point(self.along_m)), self.poses.moved_m + body.length_m)
        fit = self._fit = follow(way, self.along_m, moved_m, pose, body)
        self.has_left = not way.parks and fit.along_m >= way.goal_m - 1e-6
        self._is_off = (
            trip.is_beside or fit.is_off or fit.is_turned_back or (self._is_off and fit.speed_mps <= 0)
        )
        if not fit.is_off:
            self.along_m = fit.along_m
        if fit.is_astray:
            self._astray_until_s = pose.time_s + ASTRAY_S

    # From one trip to the next

    def _move_on(self, pose: Pose) -> None:
        """Begin a new trip, if one is called for and the vehicle stands."""
        poses, trip = self.poses, self.trip
        if self._laps_again and self.has_arrived:
            self.due, self._laps_again = Due.A_TRIP, False
        if trip is None:  # even while it moves, its body must be announced
            poses.accept()
            self._set_out(pose, is_ready=poses.has_stood())
        elif self.has_left:
            poses.accept()
            if self.due is not Due.NOTHING and poses.has_stood():
                self._set_out(pose)
        elif poses.is_in_doubt or self._is_off:
            is_doubtful = poses.is_in_doubt and not self._is_vouched_for and not trip.is_beside
            if poses.has_stood(DOUBT_S if is_doubtful else SETTLE_S):
                self._set_out(pose)
        elif self.along_m is not None:
            if self.due is Due.A_LOOK:
                self._look(trip.way, self.along_m, pose)
            if self.due is Due.A_TRIP and poses.has_stood():
                self._set_out(pose)
        if not poses.has_stood() and self.due is not Due.A_LOOK:
            self._asked = None

    def _look(self, way: Way, along_m: float, pose: Pose) -> None:
        """A planner sends its path again and again, and that must not stop the vehicle."""
        self._asked = self._asked or pose
        try:
            is_same = orders.is_what_is_left(
                self._planner(orders.plan, self._map, self.order, self._asked), way, along_m
            )
        except NotYetError:
            return
        except NoWayError:
            is_same = False
        self.due, self._asked = Due.NOTHING if is_same else Due.A_TRIP, None

    def _set_out(self, pose: Pose, is_ready: bool = True) -> None:
        trip, margin_m = self.trip, self._rules.margin_sigmas * pose.sigma_m
        is_moved = self.poses.is_in_doubt or self._is_off
        if trip and not (trip.is_beside or self.has_left or self.refused):
            self._rest = trip.way, self._authority_m if self.along_m is None else self.along_m
        is_beside = not (is_ready and orders.lanes_under(self._map, pose))
        try:
            plan = orders.beside(self._map, pose, margin_m) if is_beside else self._plan(pose)
        except NotYetError:
            return None
        self.poses.accept()
        if plan is None:
            return self._begin(None, None)
        if (
            is_beside
            and trip
            and trip.is_beside
            and abs(plan.way.point(plan.start_m) - trip.way.point(trip.way.goal_m)) < self._body.length_m
        ):
            return None
        if (
            trip and self.along_m is not None and not (is_moved or self.has_left)
        ):  # it has no more than it had
            margin_m = max(min(margin_m, self._authority_m - self.along_m), 0.0)
        new = Trip(self._new_trip(), plan.way, is_beside)
        self._begin(new, plan.start_m, min(plan.start_m + margin_m, plan.way.goal_m))
        return self._follow(new, pose)

    def _plan(self, pose: Pose) -> Plan:
        asked = self._asked = self._asked or pose
        try:
            if self.due is Due.NOTHING and self._rest and not self.refused and self.has_a_goal:
                plan = self._planner(orders.rejoin, *self._rest, asked)
            else:
                plan = self._planner(orders.plan, self._map, self.order, asked)
            self.refused = None if self.has_a_goal else self.refused
        except NoWayError as error:
            self.refused = f"{'path' if self.order.path else 'route'}: {error}"
            plan = orders.plan(self._map, Order(), pose)
        self.due, self._rest = Due.NOTHING, None
        return plan

    # Each slot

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
            elif self.trip and self.along_m is None and not self.has_left:
                self.trouble = "it is not where it was when the daemon stopped, and has to stand for a while"
        self.measurement = self._measurement(pose, now_s) if pose and not self.trouble else None
        return self.measurement

    def _measurement(self, pose: Pose, now_s: float) -> Measurement:
        trip, along_m, fit, body, rules = self.trip, self.along_m, self._fit, self._body, self._rules
        if trip is None:
            return Measurement(time_s=now_s)
        if self.has_left or along_m is None:
            return Measurement(trip.number, trip.way.checksum, now_s, left=True, way=trip.way)
        speed_mps = fit.speed_mps if fit and not (self.poses.is_in_doubt or fit.is_off) else 0.0
        age_s, sigma_m = max(now_s - pose.time_s, 0.0), pose.sigma_m
        if (
            late_s := age_s - rules.slot_s
        ) > 0:  # it has gone on, at somewhere between braking and full power
            along_m += max(speed_mps, 0.0) * late_s
            sigma_m += (
                max(body.accel_mps2, body.brake_mps2)
                * late_s
                * (late_s / 2 + rules.slot_s)
                / rules.margin_sigmas
            )
            age_s = rules.slot_s
        half_m = body.length_m / 2
        motion = now_s - age_s, along_m + half_m, sigma_m, speed_mps, 0.0, self._authority_m + half_m
        placed = Placed(
            pose.centre, pose.direction or (fit.direction if fit else 1), self._astray_m(pose), self.is_paused
        )
        return Measurement(trip.number, trip.way.checksum, *motion, False, age_s, trip.way, False, placed)

    def _astray_m(self, pose: Pose) -> float:
        """Return how far round its body the others are to keep clear, or 0 if it keeps to its lane."""
        if not (self.poses.is_in_doubt or self._is_off or pose.time_s <= self._astray_until_s):
            return 0.0
        body, room_m = self._body, 0.001
        if not is_still(pose, body):
            room_m = body.length_m if pose.speed_mps < 0 else room_m
        elif pose.direction is None or pose.time_s - self.poses.turned_s <= ASTRAY_S:
            room_m = (hypot(body.length_m, body.width_m) - body.width_m) / 2
        return SIDEWAYS_SIGMAS * pose.sigma_m + room_m

    @property
    def has_a_goal(self) -> bool:
        return bool(self.order.places or self.order.path)

    @property
    def has_arrived(self) -> bool:
        """Whether it stands at the goal of its last order, within half its length or its margin."""
        pose = self.poses.pose
        if self.due is not Due.NOTHING or not (self.trip and pose):
            return False
        if self.has_left or self.along_m is None or self._halt() or not self.poses.has_stood():
            return self.has_left
        near_m = max(self._body.length_m / 2, self._rules.margin_sigmas * pose.sigma_m)
        return self.trip.way.goal_m - self.along_m <= near_m

    def _halt(self) -> Blocker | None:
        """Return why the vehicle may not move, whatever its authority."""
        if self.poses.is_in_doubt:
            cause = "its pose has jumped, so it stands until that is undone or has lasted"
        elif self.trip is None or self.trip.is_beside:
            cause = "it is on no lane"
        elif self._is_off:
            cause = "it has left its way"
        elif self.due is Due.A_TRIP or self.has_left:
            cause = "it has a new order, which begins once it stands"
        elif self.refused or not self.has_a_goal:
            cause = self.refused or "it has been given no route"
        else:
            return Blocker(Why.PAUSED) if self.is_paused else None
        return Blocker(Why.HALTED, cause)

    def advise(self, command: Command) -> Advice:
        """Take the car's command for this slot, and return what the vehicle is told."""
        at, body, rules = self.measurement, self._body, self._rules
        if at is None:
            return Advice(command._replace(blocker=Blocker(Why.VEHICLE, self.trouble or "")))
        if at.left and self.due is Due.NOTHING:  # its own driving has taken over
            return Advice(command, self._map.top_mps, True)
        limit_mps, halt = 0.0, self._halt()
        if at.front_m is not None and command.authority_m is not None and command.trip == at.trip:
            margin_m, half_m = rules.margin_sigmas * at.sigma_m, body.length_m / 2
            worst = worst_case(at.front_m, margin_m, max(at.speed_mps, 0.0), at.age_s + rules.slot_s, body)
            # While its pose is in doubt, it may be anywhere that it was allowed to be.
            stop_m = inf if self.poses.is_in_doubt else nearest_stop(worst, body) - half_m
            self._authority_m = max(command.authority_m - half_m, min(self._authority_m, stop_m))
            limit_mps = 0.0 if halt else speed_limit(at, command.authority_m, body, rules)
        blocker = halt or command.blocker
        if blocker is None and at.placed and at.placed.astray_m:
            blocker = Blocker(Why.STRAYING)
        elif blocker is None and not limit_mps and not self.has_arrived:
            blocker = Blocker(Why.HALTED, "it is at the end of its authority")
        return Advice(command._replace(blocker=blocker), limit_mps, command.may_turn and not halt)
