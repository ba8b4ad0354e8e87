"""Stand-ins for ROS messages, and a gate in virtual time whose lines are read by the daemon's own parser."""

import json
import socket
from contextlib import suppress
from math import cos, sin
from types import SimpleNamespace as Message

from v2vd_gate.clock import Now
from v2vd_gate.gate import Gate
from v2vd_gate.link import Link
from v2vd_gate.settings import read_settings

from v2vd.daemon.vehicles.pose.lines import parse_pose_line

ROBOT = {"socket": "/run/none", "length_m": 0.5, "accel_mps2": 1, "brake_mps2": 2, "base_timeout_s": 0.2}
TICK_S, TICKS_IN_SLOT = 0.02, 5
EPOCH_S = 5000.0  # by which ROS time is ahead


def settings(**keys):
    return read_settings(ROBOT | keys)


def header(stamp_s=0.0, frame="map"):
    return Message(stamp=Message(sec=int(stamp_s), nanosec=round(stamp_s % 1 * 1e9)), frame_id=frame)


def placed(at, yaw=0.0):
    turned = Message(x=0.0, y=0.0, z=sin(yaw / 2), w=cos(yaw / 2))
    return Message(position=Message(x=at.real, y=at.imag), orientation=turned)


def twist(linear=0.0, angular=0.0):
    return Message(linear=Message(x=linear.real, y=linear.imag), angular=Message(z=angular))


def pose(stamp_s, at=0.0, yaw=0.0, frame="map", xx=1e-4, yy=1e-4, xy=0.0, yaw_variance=0.0):
    covariance = [0.0] * 36
    covariance[0], covariance[1], covariance[6], covariance[7], covariance[35] = xx, xy, xy, yy, yaw_variance
    return Message(header=header(stamp_s, frame), pose=Message(pose=placed(at, yaw), covariance=covariance))


def odometry(stamp_s, at=0.0, yaw=0.0, linear=0.0, angular=0.0, child="base_link", **keys):
    message = pose(stamp_s, at, yaw, **keys)
    message.child_frame_id, message.twist = child, Message(twist=twist(linear, angular))
    return message


def goal(at, frame="map"):
    return Message(header=header(frame=frame), pose=placed(at))


def path(points, frame="map"):
    return Message(header=header(frame=frame), poses=[goal(at, "") for at in points])


class Bench:
    """A robot that does exactly as it is told on a lane along x. Tests change what each side says."""

    def __init__(self, directory, stack, **keys):
        self._stack, self.path = stack, directory / "vehicle.sock"
        self.link = Link(str(self.path))
        stack.callback(self.link.close)
        self.gate = Gate(settings(**keys), self.link)
        self.ticks, self.x_m, self.yaw, self.output = 0, 0.0, 0.0, None
        self.wanted, self.odometry, self.answer, self.authority_m = (1.0, 0.0), {}, {}, 100.0
        self.lines, self._partial, self._fronts_m = [], b"", [0.25]
        self.start_daemon()

    @property
    def now(self):
        return Now(100 + self.ticks * TICK_S, 100 + EPOCH_S + self.ticks * TICK_S)

    def start_daemon(self):
        self.path.unlink(missing_ok=True)
        self._listener, self.daemon = self._stack.enter_context(socket.socket(socket.AF_UNIX)), None
        self._listener.bind(str(self.path))
        self._listener.listen()
        self._listener.setblocking(False)
        self.is_reading, self._partial = True, b""

    def kill_daemon(self):
        self.daemon.close()
        self._listener.close()
        self.daemon = self._listener = None

    def _serve(self):
        with suppress(BlockingIOError):
            if self.daemon is None and self._listener:
                self.daemon = self._stack.enter_context(self._listener.accept()[0])
                self.daemon.setblocking(False)
            if self.daemon and self.is_reading:
                *lines, self._partial = (self._partial + self.daemon.recv(1 << 20)).split(b"\n")
                self.lines += map(parse_pose_line, lines)
        if self.daemon and self.answer is not None and self.ticks % TICKS_IN_SLOT == 0:
            self._fronts_m.append(self.x_m + 0.25)
            slot = {"slot": self.ticks // TICKS_IN_SLOT, "expires_s": self.now.monotonic_s + 0.1}
            keys = {"version": 1, **slot, "authority_m": self.authority_m, "front_m": self._fronts_m[-2]}
            keys |= {"max_speed_mps": 1.0, "may_turn": False, "arrived": False, "reason": None}
            keys |= {"refused": None, "way": [[self.x_m, 0], [200, 0]]}
            self.daemon.sendall(json.dumps(keys | self.answer).encode() + b"\n")

    def run(self, seconds):
        """Return the velocity of each tick. A side whose keys are None is silent."""
        velocities = []
        for _ in range(round(seconds / TICK_S)):
            self.ticks += 1
            now, (linear, angular) = self.now, self.output.velocity if self.output else (0.0, 0.0)
            self.x_m += linear.real * TICK_S
            if self.odometry is not None:
                keys = {"stamp_s": now.ros_s, "at": self.x_m, "yaw": self.yaw}
                keys |= {"linear": linear, "angular": angular}
                self.gate.odometry(odometry(**keys | self.odometry), now)
            if self.wanted is not None:
                self.gate.command(Message(header=header(now.ros_s, ""), twist=twist(*self.wanted)), now)
            self._serve()
            self.output = self.gate.tick(now)
            velocities.append(self.output.velocity)
        return velocities

    @property
    def orders(self):
        return [line.order() for line in self.lines if line.order() is not None]
