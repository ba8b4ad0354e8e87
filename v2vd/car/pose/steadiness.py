"""Watches a vehicle's poses for a jump, a standstill and a turn."""

from math import inf

from v2vd.car.pose.matching import Pose
from v2vd.core.kinematics import braking_distance
from v2vd.core.settings import Body, Rules

MAX_POSE_SLOTS = 3  # an older pose is of no use
STILL = 0.04  # of its length in a second: a slower vehicle stands, and its speed is noise
_TURNED = 0.1  # radians


def is_still(pose: Pose, body: Body) -> bool:
    return abs(pose.speed_mps) <= STILL * body.length_m


class Steadiness:
    def __init__(self, body: Body, rules: Rules) -> None:
        self._body, self._rules = body, rules
        self.pose: Pose | None = None
        self.moved_m = 0.0  # since the pose before
        self.is_in_doubt = False  # the pose has jumped, and not back again
        self.turned_s = -inf  # when it had last turned
        self._trusted: Pose | None = None  # the last pose before that jump
        self._still: Pose | None = None  # the first since it has stood where it stands
        self._direction: complex | None = None  # when it had last turned

    def see(self, pose: Pose) -> None:
        last, self.pose = self.pose, pose
        self.moved_m = abs(pose.centre - last.centre) if last else 0.0
        if last and self.moved_m > self._driven_m(last, pose) + self._slack_m(last, pose):
            if not self.is_in_doubt:
                self.is_in_doubt, self._trusted = True, last
            elif self._trusted and self._could_have_stopped_at(self._trusted, pose):
                self.accept()
        if not is_still(pose, self._body):
            self._still = None
        elif self._still is None or abs(pose.centre - self._still.centre) > self._slack_m(self._still, pose):
            self._still = pose  # its wheels stand while it is carried
        if pose.direction and self._direction and abs(pose.direction - self._direction) > _TURNED:
            self._direction, self.turned_s = None, pose.time_s
        self._direction = self._direction or pose.direction

    def accept(self) -> None:
        """Take the vehicle to be where it says."""
        self.is_in_doubt, self._trusted = False, None

    def has_stood(self, time_s: float = 0.0) -> bool:
        return bool(self.pose and self._still and self.pose.time_s - self._still.time_s >= time_s)

    def _slack_m(self, first: Pose, second: Pose) -> float:
        return self._rules.margin_sigmas * (first.sigma_m + second.sigma_m) + self._body.length_m / 10

    def _driven_m(self, last: Pose, pose: Pose) -> float:
        """With no pose the vehicle gets no answer, and brakes. So a long gap explains little more."""
        top_mps, elapsed_s = max(abs(last.speed_mps), abs(pose.speed_mps)), pose.time_s - last.time_s
        driven_s = min(elapsed_s, (MAX_POSE_SLOTS + 2) * self._rules.slot_s)
        top_mps += self._body.accel_mps2 * driven_s / 2
        return top_mps * driven_s + (
            braking_distance(top_mps, self._body.brake_mps2) if elapsed_s > driven_s else 0.0
        )

    def _could_have_stopped_at(self, trusted: Pose, pose: Pose) -> bool:
        long_after = trusted._replace(time_s=inf)
        return abs(pose.centre - trusted.centre) <= self._driven_m(trusted, long_after) + self._slack_m(
            trusted, pose
        )
