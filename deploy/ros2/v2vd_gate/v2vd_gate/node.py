"""Connects the gate to ROS 2."""

import signal
import sys
import time
from contextlib import ExitStack
from math import inf
from typing import Any

import rclpy
from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped, Twist, TwistStamped
from nav_msgs.msg import Odometry, Path
from rcl_interfaces.msg import SetParametersResult
from rclpy.clock import Clock, ClockType
from rclpy.executors import SingleThreadedExecutor
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.signals import SignalHandlerOptions
from std_msgs.msg import Bool, Header, String
from visualization_msgs.msg import MarkerArray

from v2vd_gate import UnusableError
from v2vd_gate.clock import Now
from v2vd_gate.gate import Gate, Output
from v2vd_gate.link import Link
from v2vd_gate.markers import markers
from v2vd_gate.settings import read_settings

NAME = "v2vd_gate"
# It suits every publisher, and leaves no backlog of old messages to be taken for new ones.
_NEWEST = QoSProfile(depth=1, reliability=ReliabilityPolicy.BEST_EFFORT)
_KEPT = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
_SHOW_S = 0.2


class GateNode:
    def __init__(self, node: Any) -> None:
        self._node = node
        given = {name: each.value for name, each in node.get_parameters_by_prefix("").items()}
        settings = self._settings = read_settings(given)
        node.add_on_set_parameters_callback(
            lambda _: SetParametersResult(successful=False, reason="restart the gate to change a parameter")
        )
        if node.resolve_topic_name("cmd_vel_in") == node.resolve_topic_name("cmd_vel_out"):
            raise UnusableError("cmd_vel_in and cmd_vel_out are the same topic, so nothing would be gated")
        gate = self.gate = Gate(settings, Link(settings.socket), given.get("use_sim_time") is True)

        self._velocities = node.create_publisher(
            TwistStamped if settings.stamped_out else Twist, "cmd_vel_out", 1
        )
        self._reasons = node.create_publisher(String, "~/reason", _KEPT)
        self._arrivals = node.create_publisher(Bool, "~/arrived", _KEPT)
        self._markers = node.create_publisher(MarkerArray, "~/markers", 1)
        self._reason: str | None = None
        self._has_arrived: bool | None = None
        self._place, self._shown_s = 0j, -inf

        listen, wanted = node.create_subscription, TwistStamped if settings.stamped_in else Twist
        listen(wanted, "cmd_vel_in", lambda message: gate.command(message, self._now()), _NEWEST)
        if settings.pose_source != "pose":
            listen(Odometry, "odom", lambda message: gate.odometry(message, self._now()), _NEWEST)
        if settings.pose_source != "odometry":
            listen(
                PoseWithCovarianceStamped, "pose", lambda message: gate.pose(message, self._now()), _NEWEST
            )
        listen(Path, "plan", gate.path, 1)
        listen(PoseStamped, "goal_pose", gate.goal, 1)
        listen(String, "~/route", lambda message: gate.route(message.data), 1)
        listen(Bool, "~/pause", lambda message: gate.pause(message.data), 1)
        # On the node's own clock, the gate would stop with a simulator's /clock, and not stop the robot.
        node.create_timer(1 / settings.rate_hz, self._tick, clock=Clock(clock_type=ClockType.STEADY_TIME))

    def _now(self) -> Now:
        return Now(time.monotonic(), self._node.get_clock().now().nanoseconds / 1e9)

    def _tick(self) -> None:
        stamp, now = self._node.get_clock().now().to_msg(), self._now()
        output = self.gate.tick(now)
        twist, (linear, angular) = Twist(), output.velocity
        twist.linear.x, twist.linear.y, twist.angular.z = linear.real, linear.imag, float(angular)
        if self._settings.stamped_out:
            twist = TwistStamped(header=Header(stamp=stamp, frame_id=self._settings.base_frame), twist=twist)
        self._velocities.publish(twist)
        if now.monotonic_s - self._shown_s >= _SHOW_S:
            self._shown_s = now.monotonic_s
            self._show(output, Header(stamp=stamp, frame_id=self._settings.map_frame))

    def _show(self, output: Output, header: Any) -> None:
        if output.reason != self._reason:
            self._reason = output.reason
            self._reasons.publish(String(data=output.reason))
            self._node.get_logger().info(f"holds: {output.reason!r}" if output.reason else "is free to go")
        if output.answer and output.answer.has_arrived != self._has_arrived:
            self._has_arrived = output.answer.has_arrived
            self._arrivals.publish(Bool(data=self._has_arrived))
        self._place = output.pose.centre if output.pose else self._place
        if self._markers.get_subscription_count():
            self._markers.publish(markers(output, self._place, self._settings.length_m, header))


def _spin(node: Any) -> None:
    gated, executor = GateNode(node), SingleThreadedExecutor()
    executor.add_node(node)
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: setattr(gated.gate, "is_ending", True))
    while not (gated.gate.is_ending and gated.gate.is_parked):
        executor.spin_once()


def main() -> int:
    with ExitStack() as stack:
        try:
            # With rclpy's own handlers, nothing could be published after a signal, not even a stop.
            rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
        except RuntimeError as error:
            print(f"{NAME}: {' '.join(str(error).split())}", file=sys.stderr)
            return 2
        stack.callback(rclpy.shutdown)
        node = rclpy.create_node(NAME, automatically_declare_parameters_from_overrides=True)
        stack.callback(node.destroy_node)
        try:
            _spin(node)
        except UnusableError as error:
            print(f"{NAME}: {error}", file=sys.stderr)
            return 2
    return 0
