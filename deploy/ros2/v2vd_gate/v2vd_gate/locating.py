"""Makes the pose of the body's centre on the map, from what the robot publishes."""

from cmath import phase, rect
from collections import deque
from itertools import pairwise
from math import copysign
from typing import Any, NamedTuple

from v2vd_gate import UnusableError
from v2vd_gate.answers import MARGIN_SIGMAS
from v2vd_gate.messages import (
    Placement,
    Velocity,
    check_frame,
    read_placement,
    read_sigmas,
    read_velocity,
    stamp_s,
)
from v2vd_gate.settings import Settings

_MAX_SIGMA_M = 1000  # that the daemon takes
_BASELINE_S = 0.2  # over any less, noise in the poses would look like speed
_NOISE_SIGMAS = 6
_KEPT_S = 5.0  # of odometry: a localiser may take a while over a scan
_MAX_KEPT = 5000


class Pose(NamedTuple):
    stamp_s: float  # in ROS time
    centre: complex
    direction: complex
    sigma_m: float
    speed_mps: float  # of the centre; negative when it moves tail first


class _Fix(NamedTuple):
    stamp_s: float
    base: Placement
    sigma_m: float
    sigma_rad: float


class _Step(NamedTuple):
    stamp_s: float
    base: Placement
    rolled_m: float = 0.0  # by the wheels, since the gate started


def _read_fix(message: Any, settings: Settings) -> _Fix:
    check_frame(message.header.frame_id, settings.map_frame, "map_frame")
    sigmas = read_sigmas(message.pose.covariance, settings.min_sigma_m)
    return _Fix(stamp_s(message.header), read_placement(message.pose.pose), *sigmas)


def _read_motion(odometry: Any, settings: Settings) -> complex:
    if odometry.child_frame_id:
        check_frame(odometry.child_frame_id, settings.base_frame, "base_frame")
    return read_velocity(odometry.twist.twist).at(settings.centre)


def _pose(fix: _Fix, motion: complex, settings: Settings) -> Pose:
    """`motion` is the velocity of the centre, in the base frame. What is sideways counts as speed too."""
    sigma_m = fix.sigma_m + abs(settings.centre) * fix.sigma_rad
    if not sigma_m <= _MAX_SIGMA_M:
        raise UnusableError(f"its σ is over {_MAX_SIGMA_M} m")
    speed_mps = copysign(abs(motion), motion.real + abs(motion) / 5)  # sideways, noise must not flip the sign
    point, direction = fix.base
    return Pose(fix.stamp_s, point + settings.centre * direction, direction, sigma_m, speed_mps)


class Locator:
    """Each method takes a message, and returns a new pose or None, or raises UnusableError."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self.commanded = Velocity()  # what the gate last let through

    def odometry(self, message: Any) -> Pose | None:
        return None

    def pose(self, message: Any) -> Pose | None:
        return None


class FromOdometry(Locator):
    """The odometry is in the map's frame."""

    def odometry(self, message: Any) -> Pose:
        settings = self._settings
        return _pose(_read_fix(message, settings), _read_motion(message, settings), settings)


class FromPoses(Locator):
    """Poses come often, and speed is their difference."""

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self._fixes: deque[_Fix] = deque(maxlen=_MAX_KEPT)

    def pose(self, message: Any) -> Pose | None:
        fix, fixes, settings = _read_fix(message, self._settings), self._fixes, self._settings
        if fixes and not 0 <= fix.stamp_s - fixes[-1].stamp_s <= settings.pose_timeout_s:
            fixes.clear()  # a mean over a gap says little of the speed now
        fixes.append(fix)
        while len(fixes) > 1 and fix.stamp_s - fixes[1].stamp_s >= _BASELINE_S:
            fixes.popleft()
        first = fixes[0]
        if (elapsed_s := fix.stamp_s - first.stamp_s) < _BASELINE_S:
            return None
        turned = phase(fix.base.direction / first.base.direction)
        moved = (fix.base.point - first.base.point) / (first.base.direction * rect(1, turned / 2))
        motion = Velocity(moved, turned).at(settings.centre) / elapsed_s
        # Noise would make it seem to back up, and never to stand. So the command counts if the poses fit it,
        # or else the share of it that a base reaches which is slow to follow.
        commanded, noise_mps = self.commanded.at(settings.centre), _NOISE_SIGMAS * fix.sigma_m / elapsed_s
        share = max((motion / commanded).real, 0.0) if commanded else 0.0
        fitting = (each for each in (commanded, share * commanded) if abs(motion - each) <= noise_mps)
        motion = next(fitting, motion)
        # The mean lags behind the true speed. The margin has to cover what that does to the braking distance.
        lag_m = abs(motion) * elapsed_s / 2 * max(settings.accel_mps2 / settings.brake_mps2, 1.0)
        return _pose(fix._replace(sigma_m=fix.sigma_m + lag_m / MARGIN_SIGMAS), motion, settings)


class FromBoth(Locator):
    """Poses may come seldom and late, as AMCL's do. Odometry, in any frame, carries the last one on."""

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self._steps: deque[_Step] = deque(maxlen=_MAX_KEPT)
        self._waiting: deque[_Fix] = deque(maxlen=100)  # for odometry that is as new
        self._anchor: tuple[_Fix, _Step] | None = None
        self._trouble = "no pose on the map has come since it began"

    def pose(self, message: Any) -> None:
        try:
            self._waiting.append(_read_fix(message, self._settings))
        except UnusableError as error:  # the localiser no longer stands by its last pose
            self._lose(f"the pose on the map is unusable: {error}")

    def _lose(self, trouble: str) -> None:
        self._anchor, self._trouble = None, trouble
        self._waiting.clear()

    def _step_at(self, time_s: float) -> _Step | None:
        for after, before in pairwise(reversed(self._steps)):
            if before.stamp_s <= time_s <= after.stamp_s:
                share = (time_s - before.stamp_s) / (after.stamp_s - before.stamp_s)
                turn = rect(1, share * phase(after.base.direction / before.base.direction))
                point = before.base.point + share * (after.base.point - before.base.point)
                return _Step(time_s, Placement(point, before.base.direction * turn), before.rolled_m)
        return None

    def _note(self, step: _Step) -> None:
        steps = self._steps
        if steps and step.stamp_s < steps[-1].stamp_s:
            steps.clear()
            self._lose("no pose on the map has come since its stamps went back")
        if steps:
            last = steps[-1]
            turned_m = abs(phase(step.base.direction / last.base.direction)) * self._settings.length_m / 2
            step = step._replace(rolled_m=last.rolled_m + abs(step.base.point - last.base.point) + turned_m)
            if step.stamp_s == last.stamp_s:
                steps.pop()
        steps.append(step)
        while steps[0].stamp_s < step.stamp_s - _KEPT_S:
            steps.popleft()

    def odometry(self, message: Any) -> Pose:
        settings = self._settings
        motion = _read_motion(message, settings)
        self._note(_Step(stamp_s(message.header), read_placement(message.pose.pose)))
        now = self._steps[-1]
        for fix in [each for each in self._waiting if each.stamp_s <= now.stamp_s]:
            self._waiting.remove(fix)
            if then := self._step_at(fix.stamp_s):
                self._anchor = fix, then
        if self._anchor is None:
            raise UnusableError(self._trouble)
        fix, then = self._anchor
        if (rolled_m := now.rolled_m - then.rolled_m) > settings.carry_m:
            raise UnusableError(f"no pose on the map has come for {settings.carry_m:g} m")
        turn = fix.base.direction / then.base.direction
        moved = (now.base.point - then.base.point) * turn
        base = Placement(fix.base.point + moved, now.base.direction * turn)
        sigma_m = fix.sigma_m + abs(moved) * fix.sigma_rad + rolled_m * settings.drift
        return _pose(_Fix(now.stamp_s, base, sigma_m, fix.sigma_rad), motion, settings)


LOCATORS = {"odometry": FromOdometry, "pose": FromPoses, "pose_and_odometry": FromBoth}
