"""Begins and ends the trips of a vehicle that gives only its pose and its orders (docs/robots.md).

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
from math import inf
from typing import Any, NamedTuple

from v2vd.car.pose import orders
from v2vd.car.pose.following import Fit, follow
from v2vd.car.pose.matching import Pose
from v2vd.car.pose.orders import Order, Plan
from v2vd.car.pose.steadiness import Steadiness
from v2vd.core.car import IN_FLIGHT_SLOTS
from v2vd.core.kinematics import braking_distance, clamp
from v2vd.core.reasons import Blocker, Why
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


class Trips:
    """The part of a pilot that knows which trip the vehicle is on, and where."""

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

    # How it stands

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
