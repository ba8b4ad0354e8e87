"""How a car that has to yield arrives rolling, and not from a standstill at the line.

It must be able to stop at a line until some moment. It loses least if it is speeding up through a certain
speed just then: any faster and it has to be too far back, any slower and it takes too long to get going.
"""

from math import sqrt

from v2vd.core.kinematics import braking_distance, least, most, most_acceleration
from v2vd.core.planning.scheduler import COMFORT, RESPONSE_SLOTS
from v2vd.core.settings import Body


class RunUp:
    def __init__(self, body: Body, slot_s: float) -> None:
        self._accel_mps2, self._brake_mps2 = body.accel_mps2, body.brake_mps2
        self._response_s, self._gentle_mps2 = RESPONSE_SLOTS * slot_s, COMFORT * body.brake_mps2
        self.latency_s = slot_s * (1 + body.accel_mps2 / body.brake_mps2)  # as the guard allows for it

    def stopping_m(self, speed_mps: float) -> float:
        return speed_mps * (self.latency_s + speed_mps / (2 * self._brake_mps2))

    def speed_within(self, room_m: float, from_rest: bool = False) -> float:
        """Return the speed from which it can stop within `room_m`, which may have to hold the run-up too."""
        if room_m <= 0:
            return 0.0
        square = 1 / self._brake_mps2 + from_rest / self._accel_mps2
        return (sqrt(self.latency_s**2 + 2 * square * room_m) - self.latency_s) / square

    def start_m(self, line_m: float, rolling_mps: float) -> float:
        """Return where the ideal run-up starts from a standstill."""
        return line_m - self.stopping_m(rolling_mps) - braking_distance(rolling_mps, self._accel_mps2)

    def accel(self, line_m: float, wait_s: float, speed_mps: float, rolling_mps: float) -> float:
        """Return the most that keeps the car behind the ideal run-up: full power, and rolling in `wait_s`."""
        accel_mps2, step_s = self._accel_mps2, least(self._response_s, wait_s)
        start_m = self.start_m(line_m, rolling_mps)
        ideal_mps = rolling_mps - accel_mps2 * wait_s  # below zero if the run-up has yet to begin
        closing_mps, closing_mps2 = speed_mps - ideal_mps, self._gentle_mps2 + accel_mps2
        if speed_mps * closing_mps2 < self._gentle_mps2 * closing_mps:  # it would stand before they meet
            joins_mps2 = most_acceleration(speed_mps, step_s, start_m, self._gentle_mps2)
        else:
            behind_m = start_m + braking_distance(ideal_mps, accel_mps2)
            joins_mps2 = accel_mps2 + most_acceleration(closing_mps, step_s, behind_m, closing_mps2)
        # A car that is already ahead of the run-up sets off as soon as full power would not overshoot.
        end_mps = speed_mps + accel_mps2 * wait_s
        over_m = (speed_mps + end_mps) / 2 * wait_s + self.stopping_m(end_mps) - line_m
        lever_s2 = step_s * (wait_s - step_s / 2 + end_mps / self._brake_mps2 + self.latency_s)
        return most(joins_mps2, accel_mps2 - over_m / lever_s2)
