"""Keeps the trip and the authority of a vehicle that gives only its pose and its orders (docs/robots.md).

| It is       | Because                       | Its peers hear                  | Until                     |
|-------------|-------------------------------|---------------------------------|---------------------------|
| following   | its poses keep to its way     | where it is on that             |                           |
| changing    | it has a new order            | the same                        | it stands                 |
| off its way | it has left that, or turned   | its old claim, and its body     | it has stood for 1 s      |
| in doubt    | its pose has jumped           | its old claim, and the new pose | it jumps back, or for 5 s |
| lost        | a restart has lost its way    | nothing, so they keep its claim | it has stood for 1 s      |
| gone        | its trip ended by leaving     | that it has left                | it is back on a lane      |

It may move only in the first and the last. A trip begins only at rest, at the place where the vehicle stands.
"""

from collections import deque
from collections.abc import Callable
from enum import Enum
from math import hypot, inf
from typing import Any, NamedTuple

from v2vd.car.pose import orders
from v2vd.car.pose.following import SIDEWAYS_SIGMAS, Fit, follow
from v2vd.car.pose.matching import Pose
from v2vd.car.pose.orders import Order, Plan
from v2vd.car.pose.speed import furthest, speed_limit, worst_of
from v2vd.car.pose.steadiness import MAX_POSE_SLOTS, Steadiness
from v2vd.core.car import IN_FLIGHT_SLOTS, Command, Measurement
from v2vd.core.kinematics import braking_distance, clamp
from v2vd.core.reasons import Blocker, Why
from v2vd.core.safety.claims import Placed
from v2vd.core.safety.guard import nearest_stop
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
    is_beside: bool = False  # the vehicle is on no lane or has yet to stand, and this only announces its body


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
        self.unread: str | None = None  # why a later order could not be read
        self.trouble: str | None = None  # why there is no measurement
        self.measurement: Measurement | None = None
        self._rest: tuple[Way, float] | None = None  # the way that it was taken off, and how far it had come
        self._laps_again = False
        self._astray_until_s = -inf
        self._limits_mps = deque([0.0], maxlen=IN_FLIGHT_SLOTS)  # which its pose may not show yet
        self._begin(None, None)

    def _begin(self, trip: Trip | None, along_m: float | None, authority_m: float = 0.0) -> None:
        self.trip, self.has_left = trip, False
        self.along_m = along_m  # unknown after a restart, until a pose fits
        self._authority_m = authority_m  # of its centre
        self._fit: Fit | None = None
        self._is_off = bool(trip and trip.is_beside)  # its way
        self._is_lost = False
        self._was_away = False  # from the place at which it has left
        self._is_vouched_for = False  # the vehicle has confirmed where it is, after a jump
        self._asked: Pose | None = None  # for which a way is being worked out

    def resume(
        self, order: Order, is_due: bool, trip: Trip | None, claim_m: float | None, has_left: bool
    ) -> None:
        """Go on after a restart. `claim_m` is where the stored claim ends, if there is one."""
        self._begin(trip, None, claim_m or 0.0)
        self.order, self.due = order, Due.A_TRIP if is_due or trip is None or trip.is_beside else Due.NOTHING
        self.has_left, self._is_lost = has_left and trip is not None, trip is None and claim_m is not None

    # What the vehicle says

    def tell(self, order: Order, may_repeat: bool = False) -> None:
        """Take an order. With `may_repeat`, the same one again means nothing, as after a reconnection."""
        self.unread = None
        if order != self.order:
            self.order, self.refused, self._asked, self._laps_again = order, None, None, False
            self.due = Due.A_TRIP if self.due is Due.A_TRIP else Due.A_LOOK
        elif order.is_a_lap and self.trip and self.along_m and self.due is Due.NOTHING and not may_repeat:
            self._laps_again |= self.along_m > self.trip.way.goal_m * (1 - 0.5 / order.laps)

    def refuse(self, cause: str) -> None:
        """Note an order that could not be read. The vehicle stands until it has given one that can."""
        self.unread = cause

    def vouch(self) -> None:
        """Take the vehicle's word that it has really been moved."""
        self._is_vouched_for = self.poses.is_in_doubt

    def see(self, pose: Pose) -> None:
        pose = self.poses.see(pose)
        self._is_vouched_for &= self.poses.is_in_doubt  # or the word would cover the next jump too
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
            stop_m = self.along_m + braking_distance(pose.speed_mps, body.brake_mps2)
            self._authority_m = min(stop_m, self._authority_m)
        moved_m = min(abs(pose.centre - way.point(self.along_m)), self.poses.moved_m + body.length_m)
        fit = self._fit = follow(way, self.along_m, moved_m, pose, body)
        is_still_off = self._is_off and fit.speed_mps <= 0
        self._is_off = trip.is_beside or fit.is_off or fit.is_turned_back or is_still_off
        self.has_left = not way.parks and fit.along_m >= way.goal_m - 1e-6
        if not fit.is_off:
            self.along_m = fit.along_m
        if fit.is_astray:
            self._astray_until_s = pose.time_s + ASTRAY_S

    # From one trip to the next

    def _move_on(self, pose: Pose) -> None:
        """Begin a new trip, if one is called for and the vehicle stands."""
        poses = self.poses
        if self._laps_again and self._is_at_goal(pose):  # standing or not: it may be driving on already
            self.due, self._laps_again = Due.A_TRIP, False
        if self.trip and self.has_left:
            self._watch_for_return(self.trip.way, pose)
        if self.trip is None and not self._is_lost:  # even while it moves, its body must be announced
            self._set_out(pose, is_ready=self._is_at_rest())
        elif poses.is_in_doubt or self._is_off or self._is_lost:
            if self._is_at_rest(DOUBT_S if poses.is_in_doubt and not self._is_vouched_for else SETTLE_S):
                self._set_out(pose)
        elif self.trip and self.along_m is not None:
            if self.due is Due.A_LOOK:
                self._look(self.trip.way, self.along_m, pose)
            if self.due is Due.A_TRIP and self._is_at_rest():
                self._set_out(pose)
        if not poses.has_stood() and self.due is not Due.A_LOOK:
            self._asked = None

    def _is_at_rest(self, time_s: float = 0.0) -> bool:
        """A vehicle that was allowed to move may have set off since its pose."""
        return self.poses.has_stood(time_s) and not max(self._limits_mps)

    def _watch_for_return(self, way: Way, pose: Pose) -> None:
        """A vehicle that has left drives as it likes, and so must never do that on the lanes again."""
        near_m = 2 * self._body.length_m + self._rules.margin_sigmas * pose.sigma_m
        self._was_away |= abs(pose.centre - way.point(way.goal_m)) > near_m
        self.poses.accept()
        if self.due is not Due.NOTHING or (self._was_away and orders.lanes_under(self._map, pose)):
            self.due = Due.A_TRIP
            self._begin(None, None)

    def _look(self, way: Way, along_m: float, pose: Pose) -> None:
        """A planner sends its path again and again, and that must not stop the vehicle."""
        self._asked = self._asked or pose
        try:
            plan = self._planner(orders.plan, self._map, self.order, self._asked)
            is_same = orders.is_what_is_left(plan, way, along_m)
        except NotYetError:
            return
        except NoWayError:
            is_same = False
        self.due, self._asked = Due.NOTHING if is_same else Due.A_TRIP, None

    def _set_out(self, pose: Pose, is_ready: bool = True) -> None:
        old = self.trip
        if old and not (old.is_beside or self.refused):
            self._rest = old.way, self._authority_m if self.along_m is None else self.along_m
        was_carried = old is None or old.is_beside or self.poses.is_in_doubt
        if was_carried and orders.begins_at(self._map, self.order, pose):
            self._rest = None  # it has been put back at its start
        is_beside = not (is_ready and orders.lanes_under(self._map, pose))
        margin_m = self._rules.margin_sigmas * pose.sigma_m
        try:
            plan = orders.beside(self._map, pose, margin_m) if is_beside else self._plan(pose)
        except NotYetError:
            return
        room_m = self._room_m(margin_m)
        self.poses.accept()
        if plan is None:
            self._begin(None, None)
        elif not (is_beside and self._is_beside_at(plan.way.point(plan.start_m))):
            new = Trip(self._new_trip(), plan.way, is_beside)
            self._begin(new, plan.start_m, min(plan.start_m + room_m, plan.way.goal_m))
            self._follow(new, pose)

    def _is_beside_at(self, point: complex) -> bool:
        trip = self.trip
        if not (trip and trip.is_beside and self.along_m is not None):
            return False
        return abs(point - trip.way.point(trip.way.goal_m)) < self._body.length_m

    def _room_m(self, margin_m: float) -> float:
        """Return the authority with which a trip begins. No peer agrees to it, so it must be short."""
        room_m = min(margin_m, self._body.length_m)
        if self.along_m is None or self.poses.is_in_doubt or self._is_off:
            return room_m
        return clamp(self._authority_m - self.along_m, 0.0, room_m)  # no more than it had

    def _plan(self, pose: Pose) -> Plan:
        asked = self._asked = self._asked or pose
        try:
            if self.due is Due.NOTHING and self._rest and self.has_a_goal:
                plan = self._planner(orders.rejoin, *self._rest, asked)
            else:
                self._rest = None
                plan = self._planner(orders.plan, self._map, self.order, asked)
            self.refused = None
        except NoWayError as error:
            self.refused = f"{'path' if self.order.path else 'route'}: {error}"
            plan = orders.plan(self._map, Order(), pose)
        self.due = Due.NOTHING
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

    @property
    def has_a_goal(self) -> bool:
        return bool(self.order.places or self.order.path)

    @property
    def has_arrived(self) -> bool:
        """Whether it stands at the goal of its last order, within half its length or its margin."""
        pose = self.poses.pose
        if self.due is not Due.NOTHING or pose is None:
            return False
        return self.has_left or (self.poses.has_stood() and self._is_at_goal(pose) and not self._halt())

    def _is_at_goal(self, pose: Pose) -> bool:
        if self.trip is None or self.along_m is None:
            return False
        near_m = max(self._body.length_m / 2, self._rules.margin_sigmas * pose.sigma_m)
        return self.trip.way.goal_m - self.along_m <= near_m

    def _halt(self) -> Blocker | None:
        """Return why the vehicle may not move, whatever its authority."""
        pose = self.poses.pose
        if self.poses.is_in_doubt:
            cause = "its pose has jumped, so it stands until that is undone or has lasted"
        elif self.trip is None or self.trip.is_beside:
            is_on_a_lane = pose and orders.lanes_under(self._map, pose)
            cause = "its trip begins once it has stood for a while" if is_on_a_lane else "it is on no lane"
        elif self._is_off and not self.has_left:
            cause = "it has left its way"
        elif self.due is Due.A_TRIP:
            cause = "it has a new order, which begins once it stands"
        elif self.unread or self.refused or not self.has_a_goal:
            cause = self.unread or self.refused or "it has been given no route"
        else:
            return Blocker(Why.PAUSED) if self.is_paused else None
        return Blocker(Why.HALTED, cause)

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
