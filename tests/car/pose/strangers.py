"""Robots by somebody who has read only that a robot sends its pose and keeps to `max_speed_mps`."""

from cmath import phase, rect
from itertools import accumulate, pairwise
from math import inf, sqrt
from typing import NamedTuple

from tests.car.pose.yard import SLOT_S, STEPS, Robot
from v2vd.car.pose.matching import Pose
from v2vd.car.pose.orders import Order
from v2vd.core.kinematics import clamp
from v2vd.core.settings import Body
from v2vd.core.site.routes import way_past

_CANCEL = Order()


class Habits(NamedTuple):
    # On a `rail` its yaw snaps at a corner. `spot` stops there and turns, and `pursuit` cuts the corner.
    steering: str = "rail"
    # `at once` has no inertia. `eager` is at the limit at once, but brakes only as its configuration says.
    motor: str = "as told"
    told: Body = Body(0.5, 0.4, 1.0, 1.0)
    sigma_m: float = 0.02
    memory: float | None = None  # how much of its error is left in the next pose; None for no error
    every: int = 2  # steps between two poses
    late: int = 0  # steps until it acts on an answer
    repeats: bool = False  # it sends its route with every pose
    short_m: float = 0.0  # it takes itself to be at a node when it is so near
    sight_m: float = 0.3  # for pursuit
    turned: float = 0.0  # at the start, from its lane
    waits: bool = True  # it stands before it sends its next route


class Line:
    def __init__(self, points):
        self.points = points
        self.marks = [0.0, *accumulate(abs(b - a) for a, b in pairwise(points))]

    def piece(self, along_m):
        return next((n for n, at_m in enumerate(self.marks[1:]) if along_m < at_m), len(self.marks) - 2)

    def direction(self, piece):
        return (self.points[piece + 1] - self.points[piece]) / (self.marks[piece + 1] - self.marks[piece])

    def point(self, along_m):
        piece = self.piece(along_m := min(along_m, self.marks[-1]))
        return self.points[piece] + (along_m - self.marks[piece]) * self.direction(piece)


def lines_of(site_map, route, laps):
    """Return the points of a route, cut wherever it turns back."""
    way = way_past(site_map, tuple(route), laps)
    points = [way.point(0.0), *(point for lane in way.lanes for point in site_map.lanes[lane].points[1:])]
    turns = [phase((c - b) / (b - a)) for a, b, c in zip(points, points[1:], points[2:], strict=False)]
    cuts = [0, *(n for n, turn in enumerate(turns, start=1) if abs(turn) > 2.3), len(points) - 1]
    return [Line(points[first : last + 1]) for first, last in pairwise(cuts)]


class Stranger(Robot):
    """`errands` are routes with their laps. It sends each once it has driven the one before."""

    def __init__(self, yard, car_id, habits, errands):
        self.habits, self.told, self.errands = habits, habits.told, list(errands)
        self._steps, self._limit_mps, self._is_turning = car_id, 0.0, True
        self.has_cancelled = False
        self.most_unclaimed_m = 0.0  # measured only on rails, where it keeps exactly to its lanes
        self._next_errand(yard.rules.map)
        line = self.lines[0]
        super().__init__(yard, car_id, line.points[0], phase(line.direction(0)) + habits.turned)
        yard.robots.append(self)

    def start(self):
        super().start()
        self._has_ordered, self._sent_order = False, None

    def _next_errand(self, site_map):
        route, laps = self.errands.pop(0)
        self.lines, self.order = lines_of(site_map, route, laps), Order(tuple(route), laps=laps)
        self._along_m = 0.0

    @property
    def is_done(self):
        return not (self.lines or self.errands or self.speed_mps)

    def report(self, step):
        habits, gauss = self.habits, self.yard.random.gauss
        self._steps += 1
        if self._steps % habits.every or not self.station or self.is_mute:
            return
        order = _CANCEL if self.has_cancelled else self.order
        if habits.repeats or order is not self._sent_order:
            self.pilot.tell(order, may_repeat=not self._has_ordered)
            self._has_ordered, self._sent_order = True, order
        sigma = 0.0 if habits.memory is None else habits.sigma_m
        if sigma:
            fresh = complex(gauss(0, sigma), gauss(0, sigma))
            self._noise = habits.memory * self._noise + sqrt(1 - habits.memory**2) * fresh
        sigma = min(sigma, 0.05)
        centre, direction = self.at + self._noise + self.error, rect(1, gauss(self.yaw, sigma))
        sigma_m = max(habits.sigma_m, self.told.length_m / 50)
        self.pilot.see(Pose(self.yard.now_s, centre, direction, sigma_m, gauss(self.speed_mps, sigma)))

    def drive(self, time_s):
        habits = self.habits
        if round(self.yard.now_s / SLOT_S * STEPS - 1) % STEPS == habits.late:
            if self.said and habits.steering == "rail":
                self.most_unclaimed_m = max(self.most_unclaimed_m, self.unclaimed_m())
            self._limit_mps = self.advice.max_speed_mps if self.advice else 0.0
        if not self.lines and self.errands and not (habits.waits and self.speed_mps):
            self._next_errand(self.yard.rules.map)
        steer = {"rail": self._on_rails, "spot": self._from_node_to_node, "pursuit": self._in_pursuit}
        if self.lines:
            steer[habits.steering](self.lines[0], time_s)
        else:
            self._roll(0.0, time_s)

    def _speed_up(self, room_m, time_s):
        """Keep to the limit, and stop within a distance."""
        told, motor = self.told, self.habits.motor
        wanted_mps = 0.0 if self.stalls else min(self._limit_mps, sqrt(told.brake_mps2 * max(room_m, 0.0)))
        most_mps = self.speed_mps + told.accel_mps2 * time_s if motor == "as told" else inf
        least_mps = 0.0 if motor == "at once" else self.speed_mps - told.brake_mps2 * time_s
        self.speed_mps = clamp(wanted_mps, max(least_mps, 0.0), most_mps)

    def _roll(self, room_m, time_s):
        self._speed_up(room_m, time_s)
        self.at += rect(self.speed_mps * time_s, self.yaw)

    def _end_line(self):
        del self.lines[0]
        self._along_m, self._is_turning = 0.0, True

    def _on_rails(self, line, time_s):
        is_last = len(self.lines) == 1
        self._speed_up(line.marks[-1] - self._along_m if is_last else inf, time_s)
        if self.speed_mps:
            self._along_m += self.speed_mps * time_s
            self.at, self.yaw = line.point(self._along_m), phase(line.direction(line.piece(self._along_m)))
        if self._along_m >= line.marks[-1] - 1e-4:
            self.speed_mps *= not is_last
            self._end_line()

    def _turn_towards(self, point, time_s):
        """Return whether it may drive."""
        off = phase((point - self.at) / rect(1, self.yaw))
        self._is_turning = abs(off) > (0.05 if self._is_turning else 1.2)
        if not (self._is_turning and self.speed_mps):
            self.yaw += clamp(8 * off, -2.0, 2.0) * time_s
        return not self._is_turning

    def _from_node_to_node(self, line, time_s):
        piece = line.piece(self._along_m)
        node = line.points[piece + 1]
        room_m = abs(node - self.at) - self.habits.short_m
        self._roll(room_m if self._turn_towards(node, time_s) else 0.0, time_s)
        if room_m < 0.01:
            self._along_m, self._is_turning = line.marks[piece + 1], True
            if piece + 2 == len(line.points):
                self._end_line()

    def _in_pursuit(self, line, time_s):
        sight_m = self.habits.sight_m
        if not self._along_m:  # it may have stopped short of this line's start, and so be on the line already
            self._along_m = abs(line.points[0] - self.at) + sight_m / 20
        while self._along_m < line.marks[-1] and abs(line.point(self._along_m) - self.at) < sight_m:
            self._along_m += sight_m / 20
        aim = line.point(self._along_m)
        room_m = abs(aim - self.at) + max(line.marks[-1] - self._along_m, 0.0) - self.habits.short_m
        is_past = self._along_m >= line.marks[-1] and ((aim - self.at) / rect(1, self.yaw)).real < 0
        if room_m < 0.02 or (is_past and not self._is_turning):
            self._end_line()
        elif self._is_turning or abs(phase((aim - self.at) / rect(1, self.yaw))) > 1.2:
            self._roll(room_m if self._turn_towards(aim, time_s) else 0.0, time_s)
        else:
            self._roll(room_m, time_s)
            self.yaw += (
                2
                * ((aim - self.at) / rect(1, self.yaw)).imag
                / abs(aim - self.at) ** 2
                * (self.speed_mps * time_s)
            )
