"""Watches a vehicle's poses for a jump, a standstill and a turn."""

from math import copysign, inf

from v2vd.car.pose.matching import Pose
from v2vd.core.kinematics import braking_distance
from v2vd.core.settings import Body, Rules

MAX_POSE_SLOTS = 3  # an older pose is of no use
STILL = 0.04  # of its length in a second: a slower vehicle stands
# A pose gives no σ for its speed. That is taken to be the position's σ in a second, up to a point.
_NOISE_SIGMAS, _MOST_NOISE_MPS = 5, 0.3
_MEAN_S = 1.0  # over which a slow speed stands out from noise
_TURNED = 0.1  # radians


class Steadiness:
    def __init__(self, body: Body, rules: Rules) -> None:
        self._body, self._rules = body, rules
        self.pose: Pose | None = None  # the newest, with a speed of 0 while the vehicle stands
        self.moved_m = 0.0  # since the pose before
        self.is_in_doubt = False  # the pose has jumped, and not back again
        self.turned_s = -inf  # when it had last turned
        self._given: Pose | None = None  # the newest, as it came
        self._trusted: Pose | None = None  # the last pose before that jump
        self._still: Pose | None = None  # the first since it has stood where it stands
        self._direction: complex | None = None  # when it had last turned
        self._sense = 0.0  # 1 while it moves nose first, −1 tail first, and 0 while it stands
        self._mean_mps = 0.0  # while it stands

    def see(self, pose: Pose) -> Pose:
        """Take in a pose, and return it with the noise taken out of a standstill."""
        last, self._given = self._given or pose, pose
        self._note_jump(last, pose)
        self._note_motion(pose, pose.time_s - last.time_s)
        if pose.direction and self._direction and abs(pose.direction - self._direction) > _TURNED:
            self._direction, self.turned_s = None, pose.time_s
        self._direction = self._direction or pose.direction
        self.pose = pose if self._sense else pose._replace(speed_mps=0.0)
        return self.pose

    def accept(self) -> None:
        """Take the vehicle to be where it says."""
        self.is_in_doubt, self._trusted = False, None

    def has_stood(self, time_s: float = 0.0) -> bool:
        return bool(self.pose and self._still and self.pose.time_s - self._still.time_s >= time_s)

    def _note_jump(self, last: Pose, pose: Pose) -> None:
        self.moved_m = abs(pose.centre - last.centre)
        top_mps = max(abs(last.speed_mps), abs(pose.speed_mps))
        if self._could_get(last, pose, top_mps, pose.time_s - last.time_s):
            return
        if not self.is_in_doubt:
            self.is_in_doubt, self._trusted = True, last
        elif self._trusted and self._could_get(self._trusted, pose, abs(self._trusted.speed_mps), inf):
            self.accept()

    def _note_motion(self, pose: Pose, elapsed_s: float) -> None:
        """Taken at its word, a noisy speed would never stand, and would often back up."""
        speed_mps, still_mps = pose.speed_mps, STILL * self._body.length_m
        noise_mps = min(_NOISE_SIGMAS * pose.sigma_m, _MOST_NOISE_MPS)
        if abs(speed_mps) > still_mps + noise_mps:
            self._sense = copysign(1, speed_mps)
        elif not self._sense:
            self._mean_mps += (speed_mps - self._mean_mps) * min(elapsed_s / _MEAN_S, 0.1)
            if abs(self._mean_mps) > still_mps + noise_mps / _NOISE_SIGMAS:
                self._sense = copysign(1, self._mean_mps)
        if self._sense and speed_mps * self._sense <= still_mps:
            self._sense = self._mean_mps = 0.0
        if self._sense:
            self._still = None
        elif self._still is None or abs(pose.centre - self._still.centre) > self._slack_m(self._still, pose):
            self._still = pose  # its wheels stand while it is carried

    def _slack_m(self, first: Pose, second: Pose) -> float:
        return self._rules.margin_sigmas * (first.sigma_m + second.sigma_m) + self._body.length_m / 10

    def _could_get(self, first: Pose, second: Pose, speed_mps: float, elapsed_s: float) -> bool:
        """With no pose the vehicle gets no answer, and brakes. So a long gap explains little more."""
        body, driven_s = self._body, min(elapsed_s, (MAX_POSE_SLOTS + 2) * self._rules.slot_s)
        speed_mps += body.accel_mps2 * driven_s / 2
        braked_m = braking_distance(speed_mps, body.brake_mps2) if elapsed_s > driven_s else 0.0
        reach_m = speed_mps * driven_s + braked_m + self._slack_m(first, second)
        return abs(second.centre - first.centre) <= reach_m
