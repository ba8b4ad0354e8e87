"""Robots that know only their pose and obey `max_speed_mps`, through real daemons."""

import json
import socket
import time
from contextlib import closing, suppress
from itertools import combinations
from math import atan2, degrees

import pytest

from tests.car.pose.strangers import Line
from tests.daemon.rig import PATIENCE_S
from v2vd.lab.check import bodies
from v2vd.lab.scenario import to_toml

NODES = {"w": [-2, 0], "e": [2, 0], "s": [0, -2], "n": [0, 2]}
MAP = {"nodes": NODES, "ways": [{"nodes": ["w", "e"]}, {"nodes": ["s", "n"]}]}


class Robot:
    """It is at its limit at once, and sends its route only on its first connection."""

    def __init__(self, daemon, route):
        self._path, self._route = str(daemon.socket), list(route)
        self._line = Line([complex(*NODES[name]) for name in route])
        self._socket, self._partial, self._time_s = None, b"", time.monotonic()
        self.along_m, self.speed_mps, self.answer = 0.0, 0.0, {"expires_s": 0}

    @property
    def is_there(self):
        return self.along_m >= self._line.marks[-1]

    def body(self):
        at, direction = self._line.point(self.along_m), self._line.direction(0)
        return bodies.Pose(0, at.real, at.imag, 90 - degrees(atan2(direction.imag, direction.real)), 0.5, 0.4)

    def step(self, may_go):
        last_s, self._time_s = self._time_s, time.monotonic()
        driven_s = max(min(self._time_s, self.answer["expires_s"]) - last_s, 0)
        self.along_m += self.speed_mps * driven_s
        try:
            self._exchange()
        except OSError:
            self.close()
        is_in_force = may_go and time.monotonic() < self.answer["expires_s"] and not self.is_there
        self.speed_mps = self.answer["max_speed_mps"] if is_in_force else 0.0

    def _exchange(self):
        if self._socket is None:
            self._socket, self._partial = socket.socket(socket.AF_UNIX), b""
            self._socket.connect(self._path)
            self._socket.setblocking(False)
        if self._route:
            self._send(route=self._route)
            self._route = None
        at, direction = self._line.point(self.along_m), self._line.direction(0)
        pose = {"x_m": at.real, "y_m": at.imag, "yaw_rad": atan2(direction.imag, direction.real)}
        self._send(time_s=self._time_s, **pose, sigma_m=0, speed_mps=self.speed_mps)
        with suppress(BlockingIOError):
            *lines, self._partial = (self._partial + self._socket.recv(1 << 16)).split(b"\n")
            self.answer = json.loads(lines[-1]) if lines else self.answer

    def _send(self, **keys):
        self._socket.sendall(json.dumps({"version": 1, **keys}).encode() + b"\n")

    def close(self):
        if self._socket:
            self._socket.close()
        self._socket = None


def drive(robots, until, may_go=True):
    deadline_s = time.monotonic() + PATIENCE_S
    while not until():
        assert time.monotonic() < deadline_s, [(robot.along_m, robot.answer) for robot in robots]
        for robot in robots:
            robot.step(may_go)
        assert not any(bodies.overlap(a.body(), b.body()) for a, b in combinations(robots, 2))
        time.sleep(0.02)


@pytest.mark.parametrize(
    "membership",
    [{"roster": [1, 2]}, {"roster": None}, {"roster": [1, 2, 3], "quorum": "majority"}],
    ids=["roster", "open", "majority"],
)
def test_two_robots_cross_although_the_first_loses_its_daemon_on_the_way(
    daemon, directory, stack, membership
):
    (directory / "map.toml").write_text(to_toml(MAP))
    keys = {"slot_ms": 100, "intersection": None, "site": {"map": "map.toml"}, "vehicle": {"source": "pose"}}
    daemons = [daemon(car_id, **keys, **membership).start() for car_id in (1, 2)]
    robots = [stack.enter_context(closing(Robot(*each))) for each in zip(daemons, ("we", "sn"), strict=True)]
    # Both set off together, so they would meet in the middle.
    drive(robots, lambda: all(robot.answer.get("max_speed_mps") for robot in robots), may_go=False)
    drive(robots, lambda: any(robot.along_m > 1.7 for robot in robots))
    first = max((0, 1), key=lambda index: robots[index].along_m)
    trip, other = robots[first].answer["trip"], robots[1 - first]
    daemons[first].kill()
    drive(robots, lambda: other.answer.get("reason") and not other.answer["max_speed_mps"])
    daemons[first].start()
    drive(robots, lambda: all(robot.is_there and robot.answer["arrived"] for robot in robots))
    assert robots[first].answer["trip"] == trip
    for each in daemons:
        each.stop()
