"""Carries a message's stamp from ROS time to CLOCK_MONOTONIC, on which the daemon judges a pose's age."""

from collections import deque
from typing import NamedTuple

from v2vd_gate import UnusableError

_AHEAD_S = 0.02  # how far another computer's clock may be ahead
_SIMULATED_AHEAD_S = 0.1  # /clock comes in steps, and may come after a message of the same step
_KEPT_S = 2.0
_TOO_FAST = 1.1


class Now(NamedTuple):
    """Read the monotonic clock first: a delay between the two then makes a message older, not newer."""

    monotonic_s: float
    ros_s: float


class Clock:
    def __init__(self, is_simulated: bool) -> None:
        self._is_simulated = is_simulated
        self._readings: deque[Now] = deque()

    def note(self, now: Now) -> None:
        readings = self._readings
        if readings and now.ros_s < readings[-1].ros_s:  # the simulation has started again
            readings.clear()
        readings.append(now)
        while len(readings) > 1 and readings[1].monotonic_s < now.monotonic_s - _KEPT_S:
            readings.popleft()

    def monotonic_s(self, stamp_s: float, now: Now) -> float:
        """Return when something was stamped, or a little earlier."""
        ahead_s = stamp_s - now.ros_s
        if ahead_s > (_SIMULATED_AHEAD_S if self._is_simulated else _AHEAD_S):
            raise UnusableError("its stamp is in the future; check the clocks, and use_sim_time")
        time_s = now.monotonic_s + min(ahead_s, 0.0)
        if not self._is_simulated:
            return time_s
        # Simulated time may crawl or stand, so it is the last time at which the clock had not got that far.
        self.note(now)
        first = self._readings[0]
        if (
            now.ros_s - first.ros_s
            > _TOO_FAST * (now.monotonic_s - first.monotonic_s) + 2 * _SIMULATED_AHEAD_S
        ):
            raise UnusableError("simulated time runs faster than the daemon's, which is real")
        before = next((each for each in reversed(self._readings) if each.ros_s < stamp_s), None)
        if before is None:
            raise UnusableError("its stamp is too old, or simulated time stands still")
        return min(time_s, before.monotonic_s)
