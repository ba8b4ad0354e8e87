"""The gate without ROS: give it messages as they come, and `tick` it at a steady rate."""

from cmath import phase
from collections.abc import Callable
from math import inf
from typing import Any, NamedTuple

from v2vd_gate import UnusableError, orders
from v2vd_gate.answers import Answer
from v2vd_gate.clock import Clock, Now
from v2vd_gate.limiting import Limiter
from v2vd_gate.link import Link
from v2vd_gate.locating import LOCATORS, Pose
from v2vd_gate.messages import Velocity, check_frame, read_velocity, stamp_s
from v2vd_gate.settings import Settings

_SPOT = 0.25  # of its length: a curve with a smaller radius is a turn on the spot
_STILL = 0.04  # of its length in a second: less is not meant as motion
_HERE_M = 0.001
_PARKED_S = 0.4  # of zero velocity, after which the base has had it and obeyed


class Output(NamedTuple):
    velocity: Velocity
    reason: str  # why it holds; empty if nothing holds it
    answer: Answer | None  # that is in force
    pose: Pose | None


class Gate:
    def __init__(self, settings: Settings, link: Link, is_time_simulated: bool = False) -> None:
        self._settings, self._link = settings, link
        self._clock, self._limiter = Clock(is_time_simulated), Limiter(settings)
        self._locator = LOCATORS[settings.pose_source](settings)
        self._pose: Pose | None = None
        self._wanted = Velocity()
        self._pose_s = self._wanted_s = -inf
        self._pose_trouble: str | None = "no pose has come"
        self._wanted_trouble: str | None = "no velocity is wanted"
        self._order_trouble: str | None = None
        self._moved_s: float | None = None
        self.is_ending = self.is_parked = False
        if settings.route:
            self.route(settings.route)

    # What the robot says

    def odometry(self, message: Any, now: Now) -> None:
        self._locate("odometry", self._locator.odometry, message, now)

    def pose(self, message: Any, now: Now) -> None:
        self._locate("pose", self._locator.pose, message, now)

    def _locate(self, kind: str, locate: Callable[[Any], Pose | None], message: Any, now: Now) -> None:
        try:
            if (pose := locate(message)) is None:
                return
            time_s = self._clock.monotonic_s(pose.stamp_s, now)
            if now.monotonic_s - time_s > self._settings.pose_timeout_s:
                raise UnusableError("its stamp is too old; if that lasts, check the clocks and use_sim_time")
        except UnusableError as error:
            self._pose_trouble = f"the {kind} is unusable: {error}"
            return
        if time_s < self._pose_s or (self._pose and pose.stamp_s == self._pose.stamp_s):
            return
        self._pose, self._pose_s, self._pose_trouble = pose, time_s, None
        place = {"x_m": pose.centre.real, "y_m": pose.centre.imag, "yaw_rad": phase(pose.direction)}
        self._link.say(
            "pose", {"time_s": time_s, **place, "sigma_m": pose.sigma_m, "speed_mps": pose.speed_mps}
        )

    def command(self, message: Any, now: Now) -> None:
        settings, time_s = self._settings, now.monotonic_s
        try:
            if settings.stamped_in:
                header, message = message.header, message.twist
                if header.frame_id:
                    check_frame(header.frame_id, settings.base_frame, "base_frame")
                if stamp_s(header):  # many programs leave it out
                    time_s = self._clock.monotonic_s(stamp_s(header), now)
            self._wanted, self._wanted_s, self._wanted_trouble = read_velocity(message), time_s, None
        except UnusableError as error:
            self._wanted_trouble = f"the wanted velocity is unusable: {error}"

    def path(self, message: Any) -> None:
        self._order("path", orders.from_path, message)

    def goal(self, message: Any) -> None:
        self._order("goal", orders.from_goal, message)

    def route(self, text: str) -> None:
        self._order("route", orders.from_route, text)

    def _order(self, kind: str, read: Callable[[Any, Settings], orders.Order], given: Any) -> None:
        try:
            order, self._order_trouble = read(given, self._settings), None
        except UnusableError as error:  # the robot no longer means to drive its old way
            order, self._order_trouble = orders.STAY, f"the {kind} is unusable: {error}"
        self._link.say("order", order, stands=True)

    def pause(self, is_paused: bool) -> None:
        self._link.say("pause", {"pause": is_paused}, stands=True)

    # What it may do

    def tick(self, now: Now) -> Output:
        now_s, settings, link = now.monotonic_s, self._settings, self._link
        self._clock.note(now)
        link.poll(now_s)
        answer = link.answer if link.answer and now_s < link.answer.overdue_s else None
        age_s = now_s - self._pose_s
        pose = self._pose if age_s <= settings.pose_timeout_s and not self._pose_trouble else None
        wanted, objection = self._allowed(now_s, answer, pose)
        limit_mps = 0.0
        if self.is_ending:
            reason = "the gate is shutting down"
        elif pose is None:
            reason = self._pose_trouble or "the pose is stale"
        elif answer is None:
            reason = "the daemon's answer is overdue" if link.answer else link.trouble
        elif self._order_trouble:
            reason = self._order_trouble
        else:
            reason, limit_mps = answer.reason or "", answer.speed_limit(pose.sigma_m, settings)
            if objection and (limit_mps or not reason):
                reason = objection
            if now_s > answer.expires_s:
                limit_mps = min(limit_mps, self._limiter.speed_mps)
        true_mps = abs(pose.speed_mps) + settings.accel_mps2 * age_s if pose else inf
        if settings.pose_source == "pose":  # a speed from differences lags
            true_mps = inf
        if settings.pass_hard_braking and not objection:
            true_mps = min(true_mps, abs(wanted.at(settings.centre)))
        velocity = self._locator.commanded = self._limiter.step(now_s, wanted, limit_mps, true_mps)
        if velocity != Velocity() or self._moved_s is None:
            self._moved_s = now_s
        self.is_parked = now_s - self._moved_s > _PARKED_S
        return Output(velocity, reason, answer, pose)

    def _allowed(self, now_s: float, answer: Answer | None, pose: Pose | None) -> tuple[Velocity, str | None]:
        """Return the wanted velocity if the robot may have some of it. Otherwise return none, and why."""
        wanted, settings = self._wanted, self._settings
        if self._wanted_trouble or now_s - self._wanted_s > settings.command_timeout_s:
            return Velocity(), self._wanted_trouble or "the wanted velocity is stale"
        motion = wanted.linear * pose.direction if pose else 0j
        if abs(wanted.linear) < _SPOT * settings.length_m * abs(wanted.angular):
            if not (answer and pose and answer.may_turn) or self._order_trouble or self.is_ending:
                return Velocity(), "it may not turn on the spot here"
            # A limit of 0 would stop the turn too, and a step back would be announced as backing up.
            if abs(motion) <= _STILL * settings.length_m or answer.is_against_way(motion, _HERE_M):
                return Velocity(0j, wanted.angular), None
        if answer and answer.is_against_way(motion, settings.length_m / 2):
            return Velocity(), "it may not move against its way"
        return wanted, None
