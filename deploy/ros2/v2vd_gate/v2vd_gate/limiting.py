"""Brings the velocity to what is wanted and allowed, no faster than the daemon takes the robot to be able to.

Speeds are those of the body's centre. Braking is a ramp even when the robot's own controller wants to stop
at once, because a follower's authority may count on the distance that its leader needs to stop.
"""

from math import inf

from v2vd_gate.messages import Velocity
from v2vd_gate.settings import Settings

_MAX_RISE_S = 0.1  # a gate that was held up does not make up for that in one jump


class Limiter:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._time_s: float | None = None
        self.velocity = Velocity()

    @property
    def speed_mps(self) -> float:
        return self._speed_mps(self.velocity)

    def _speed_mps(self, velocity: Velocity) -> float:
        return abs(velocity.at(self._settings.centre))

    def step(self, now_s: float, wanted: Velocity, limit_mps: float, true_mps: float = inf) -> Velocity:
        """`true_mps` is the most that braking starts from: it must not set a stopped robot moving."""
        settings, had_mps = self._settings, self.speed_mps
        elapsed_s, self._time_s = 0.0 if self._time_s is None else now_s - self._time_s, now_s
        least_mps = max(min(had_mps, true_mps) - settings.brake_mps2 * elapsed_s, 0.0)
        kept_mps = max(had_mps - settings.brake_mps2 * max(elapsed_s - settings.base_timeout_s, 0.0), 0.0)
        most_mps = kept_mps + settings.accel_mps2 * min(elapsed_s, _MAX_RISE_S)
        wanted_mps = self._speed_mps(wanted)
        if least_mps > wanted_mps or (had_mps and not self._goes_on(wanted)):
            self.velocity = self._braking(wanted, least_mps)
        elif wanted_mps:
            self.velocity = wanted.scaled(max(min(wanted_mps, limit_mps, most_mps), least_mps) / wanted_mps)
        else:
            self.velocity = wanted
        return self.velocity

    def _goes_on(self, wanted: Velocity) -> bool:
        centre = self._settings.centre
        return (wanted.at(centre) * self.velocity.at(centre).conjugate()).real > 0

    def _braking(self, wanted: Velocity, speed_mps: float) -> Velocity:
        """It is faster than is wanted. It keeps to its last curve, unless its controller still steers."""
        slower = self.velocity.scaled(speed_mps / self.speed_mps)
        if not (wanted.linear and self._goes_on(wanted)):
            return slower
        # Scaled up like the rest, the turn could be any size.
        steered = Velocity(wanted.linear / abs(wanted.linear) * abs(slower.linear), wanted.angular)
        return steered.scaled(speed_mps / max(self._speed_mps(steered), speed_mps))
