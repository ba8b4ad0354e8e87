"""A robot that stays at (1, 0) in simulated time at half speed, and reports what its gate publishes.

    probe.py REPORTS.jsonl

Each line of its input is a JSON object that changes `says`.
"""

import json
import sys
from pathlib import Path
from threading import Thread

import rclpy
from geometry_msgs.msg import PoseStamped, Twist, TwistStamped
from nav_msgs.msg import Odometry
from rclpy.qos import DurabilityPolicy, QoSProfile
from rclpy.time import Time
from rosgraph_msgs.msg import Clock
from std_msgs.msg import Bool, Header, String
from visualization_msgs.msg import MarkerArray

STEP_S = 0.05


class Probe:
    def __init__(self, node, out):
        self.says = {"runs": True, "goal": None, "frame": "map", "route": None, "pause": None}
        self.seen, self.time_s = {"reason": "", "markers": {}, "arrived": None}, 10.0
        self.node, self.out = node, out
        kinds = {"/clock": Clock, "odom": Odometry, "cmd_vel_smoothed": Twist, "goal_pose": PoseStamped}
        kinds |= {"v2vd_gate/route": String, "v2vd_gate/pause": Bool}
        self.publishers = {topic: node.create_publisher(kind, topic, 1) for topic, kind in kinds.items()}
        kept = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        node.create_subscription(
            String, "v2vd_gate/reason", lambda got: self.seen.update(reason=got.data), kept
        )
        node.create_subscription(
            Bool, "v2vd_gate/arrived", lambda got: self.seen.update(arrived=got.data), kept
        )
        node.create_subscription(MarkerArray, "v2vd_gate/markers", self.look, 1)
        node.create_subscription(TwistStamped, "cmd_vel_gated", self.report, 1)
        node.create_timer(STEP_S, self.step)

    def look(self, array):
        shown = [each for each in array.markers if each.action == each.ADD]
        self.seen["markers"] = {each.ns: each.text or [[at.x, at.y] for at in each.points] for each in shown}

    def report(self, message):
        velocity = {"linear": message.twist.linear.x, "angular": message.twist.angular.z}
        print(
            json.dumps(self.seen | velocity | {"frame": message.header.frame_id}), file=self.out, flush=True
        )

    def step(self):
        says, publishers = self.says, self.publishers
        self.time_s += STEP_S / 2 * says["runs"]
        stamp = Time(seconds=self.time_s).to_msg()
        publishers["/clock"].publish(Clock(clock=stamp))
        odometry, wanted = Odometry(header=Header(stamp=stamp, frame_id="map")), Twist()
        odometry.pose.pose.position.x, odometry.pose.covariance[0] = 1.0, 1e-4
        publishers["odom"].publish(odometry)
        wanted.linear.x, wanted.angular.z = 2.0, 0.5
        publishers["cmd_vel_smoothed"].publish(wanted)
        if says["goal"]:
            goal = PoseStamped(header=Header(frame_id=says["frame"]))
            goal.pose.position.x = says["goal"]
            publishers["goal_pose"].publish(goal)
        if says["route"]:
            publishers["v2vd_gate/route"].publish(String(data=says["route"]))
        if says["pause"] is not None:
            publishers["v2vd_gate/pause"].publish(Bool(data=says["pause"]))

    def listen(self):
        for line in sys.stdin:
            self.says |= json.loads(line)


if __name__ == "__main__":
    rclpy.init()
    with Path(sys.argv[1]).open("w") as reports:
        probe = Probe(rclpy.create_node("probe", namespace="robot"), reports)
        Thread(target=probe.listen, daemon=True).start()
        rclpy.spin(probe.node)
