"""IR-SIM's robots as ROS 2 nodes, in real time. It runs in the ROS environment, and knows nothing of v2vd.

    world.py REPORTS.jsonl ROBOTS.json [bypass]

IR-SIM moves the bodies, steers them from goal to goal with its `dash` behaviour, and checks for collisions.
Each report is the state of all robots. With `bypass`, each base takes the wanted velocity as it is.
"""

import json
import sys
import time
from cmath import phase, rect
from itertools import count
from math import cos, sin
from pathlib import Path
from random import Random

import irsim
import numpy as np
import rclpy
from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped, Twist, TwistStamped
from irsim.lib.behavior.behavior_methods import DiffDash
from nav_msgs.msg import Odometry
from nav_msgs.msg import Path as Plan
from rclpy.executors import SingleThreadedExecutor
from rclpy.qos import DurabilityPolicy, QoSProfile
from rclpy.time import Time
from std_msgs.msg import Header, String

STEP_S = 0.05
TOP = np.array([[0.6], [1.5]])  # metres and radians a second
ANGULAR_ACCEL = 6.0
SIGMA_M = 0.01
NEAR_M = 0.15  # to a goal, which then counts as reached
FIX_M = 0.25  # a robot with wheel odometry is localised once in so far, as with AMCL


def place(pose, point, yaw):
    pose.position.x, pose.position.y = point.real, point.imag
    pose.orientation.z, pose.orientation.w = sin(yaw / 2), cos(yaw / 2)


def described(keys):
    goals = keys["goals"]
    back_m, front_m = (keys["centre_x_m"] + side * keys["length_m"] / 2 for side in (-1, 1))
    side_m = keys["width_m"] / 2
    return {
        "kinematics": {"name": "diff"},
        "shape": {
            "name": "polygon",
            "vertices": [[back_m, -side_m], [front_m, -side_m], [front_m, side_m], [back_m, side_m]],
        },
        "state": [*goals[0], phase(complex(*goals[1]) - complex(*goals[0]))],
        "vel_max": [1, 3],
        "vel_min": [-1, -3],
        "acce": [keys["brake_mps2"], ANGULAR_ACCEL],
    }


class Robot:
    def __init__(self, keys, body, is_bypassed):
        self.keys, self.body, self.random = keys, body, Random(keys["name"])
        self.goals = [complex(*goal) for goal in keys["goals"][1:]]
        self.velocity, self.given_s, self.reason, self.driven_m = [0.0, 0.0], 0.0, "", 0.0
        self.fixed_m, self.fixed_s, self.planned_s = 0.0, 0.0, 0.0
        node = self.node = rclpy.create_node("robot", namespace=keys["name"], start_parameter_services=False)
        self.kind = TwistStamped if keys["stamped"] else Twist
        self.wanted = node.create_publisher(self.kind, "cmd_vel_smoothed", 1)
        self.odometry = node.create_publisher(Odometry, "odom", 1)
        self.pose = node.create_publisher(PoseWithCovarianceStamped, "amcl_pose", 1)
        self.plan = node.create_publisher(Plan, "plan", 1)
        node.create_subscription(
            self.kind, "cmd_vel_smoothed" if is_bypassed else "cmd_vel_gated", self.obey, 1
        )
        kept = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        node.create_subscription(
            String, "v2vd_gate/reason", lambda text: setattr(self, "reason", text.data), kept
        )

    @property
    def point(self):
        return complex(*self.body.state[:2, 0])

    def obey(self, message, info):
        twist = message.twist if self.keys["stamped"] else message
        # The timeout runs from when it was sent, so it does not depend on how soon this program gets to run.
        self.velocity, self.given_s = [twist.linear.x, twist.angular.z], info["source_timestamp"] / 1e9

    def action(self, now_s):
        return self.velocity if now_s - self.given_s <= self.keys["base_timeout_s"] else [0.0, 0.0]

    def moved(self):
        self.driven_m += abs(self.body.velocity[0, 0]) * STEP_S
        if self.goals and abs(self.goals[0] - self.point) < NEAR_M:
            del self.goals[0]

    def publish(self, now_s):
        stamp = Time(nanoseconds=int(now_s * 1e9)).to_msg()
        self._locate(stamp, now_s)
        if self.keys["plans"] and self.goals and now_s - self.planned_s >= 1:
            self.planned_s, plan = now_s, Plan(header=Header(stamp=stamp, frame_id="map"))
            for point in (self.point, *self.goals):
                plan.poses.append(PoseStamped())
                place(plan.poses[-1].pose, point, 0.0)
            self.plan.publish(plan)
        twist = Twist()
        if self.goals:
            goal = np.array([[self.goals[0].real], [self.goals[0].imag]])
            dash = DiffDash(self.body.state, goal, TOP, NEAR_M, 0.03, ANGULAR_ACCEL / 3, STEP_S)
            twist.linear.x, twist.angular.z = map(float, dash[:, 0])
        self.wanted.publish(
            TwistStamped(header=Header(stamp=stamp), twist=twist) if self.keys["stamped"] else twist
        )

    def _locate(self, stamp, now_s):
        source, yaw = self.keys["pose_source"], float(self.body.state[2, 0])
        fix = PoseWithCovarianceStamped(header=Header(stamp=stamp, frame_id="map"))
        place(fix.pose.pose, self.point + complex(*(self.random.gauss(0, SIGMA_M) for _ in "xy")), yaw)
        fix.pose.covariance[[0, 7, 35]] = SIGMA_M**2
        odometry = Odometry(header=fix.header, child_frame_id="base_link", pose=fix.pose)
        odometry.twist.twist.linear.x, odometry.twist.twist.angular.z = map(float, self.body.velocity[:, 0])
        if source == "odometry":
            self.odometry.publish(odometry)
        elif source == "pose":
            self.pose.publish(fix)
        else:
            if self.driven_m - self.fixed_m >= FIX_M or now_s - self.fixed_s >= 2:
                self.fixed_m, self.fixed_s = self.driven_m, now_s
                self.pose.publish(fix)
            odometry.header.frame_id = "odom"
            place(odometry.pose.pose, (self.point + 7) * rect(1.02, 1.0), yaw + 1.0)  # wheels 2 % too large
            self.odometry.publish(odometry)

    def state(self):
        return {
            "at": [round(float(each), 3) for each in self.body.state[:3, 0]],
            "speed_mps": round(float(self.body.velocity[0, 0]), 3),
            "driven_m": round(float(self.driven_m), 2),
            "goals_left": len(self.goals),
            "collided": bool(self.body.collision),
            "reason": self.reason,
        }


def main(out, path, mode=None):
    given = json.loads(path.read_text())
    world = {"height": 20, "width": 20, "offset": [-10, -10], "step_time": STEP_S, "collision_mode": "stop"}
    path.with_suffix(".yaml").write_text(json.dumps({"world": world, "robot": [*map(described, given)]}))
    env = irsim.make(str(path.with_suffix(".yaml")), display=False, disable_all_plot=True)
    rclpy.init()
    robots = [Robot(keys, body, mode == "bypass") for keys, body in zip(given, env.robot_list, strict=True)]
    executor = SingleThreadedExecutor()
    for robot in robots:
        executor.add_node(robot.node)
    start_s = time.time()
    for step in count(1):
        now_s = start_s + step * STEP_S
        # When it is behind, the bodies catch up on the commands that they had.
        while (left_s := now_s - time.time()) > 0:
            executor.spin_once(left_s)
        actions = [robot.action(now_s) for robot in robots]
        if step == 1 or any(map(any, actions)) or any(robot.body.velocity.any() for robot in robots):
            env.step(actions, action_id=[robot.body.id for robot in robots])
        is_on_time = time.time() - now_s < STEP_S
        for robot in robots:
            robot.moved()
            if is_on_time:
                robot.publish(now_s)
        if step % 4 == 0:
            print(
                json.dumps({"time_s": round(step * STEP_S, 2), "robots": [each.state() for each in robots]}),
                file=out,
                flush=True,
            )


if __name__ == "__main__":
    with Path(sys.argv[1]).open("w") as reports:
        main(reports, Path(sys.argv[2]), *sys.argv[3:])
