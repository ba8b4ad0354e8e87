"""The client for robots, against a socket that the test answers on, with a clock that the test sets."""

import ast
import json
import math
import shutil
import socket
import subprocess
import sys
from types import SimpleNamespace

import pytest

from v2vd import client as module
from v2vd.client import Client
from v2vd.daemon.vehicles.pose.lines import parse_pose_line

WAY = [[0.0, 0.0], [4.0, 0.0]]


class Link:
    """A client, and the daemon's end of its link."""

    def __init__(self, path, stack):
        self.path, self.client, self.now_s, self._stack = path, Client(path), 100.0, stack
        stack.callback(self.client.close)

    def listen(self):
        self.listener = self._stack.enter_context(socket.socket(socket.AF_UNIX))
        self.listener.bind(str(self.path))
        self.listener.listen()

    def pose(self, x_m=0.0, **keys):
        self.client.pose(x_m, 0, 0, 0, 0.01, **keys)

    def connect(self):
        self.now_s += 1
        self.pose()
        self.end, self._partial = self._stack.enter_context(self.listener.accept()[0]), b""
        self.end.setblocking(False)

    def read(self):
        """Return the lines that have come. Each must be one that the daemon takes."""
        try:
            *lines, self._partial = (self._partial + self.end.recv(1 << 24)).split(b"\n")
        except BlockingIOError:
            return []
        return [parse_pose_line(line) for line in lines]

    def line(self, **keys):
        answer = {"version": 1, "expires_s": self.now_s + 0.1, "max_speed_mps": 0.5, "may_turn": False}
        return json.dumps(answer | {"reason": None, "way": WAY, **keys}).encode() + b"\n"

    def answer(self, **keys):
        self.end.sendall(self.line(**keys))


@pytest.fixture
def unserved(directory, stack, monkeypatch):
    link = Link(directory / "v.sock", stack)
    monkeypatch.setattr(module, "time", SimpleNamespace(monotonic=lambda: link.now_s))
    return link


@pytest.fixture
def link(unserved):
    unserved.listen()
    unserved.connect()
    unserved.read()
    return unserved


def test_a_copy_needs_only_the_standard_library_and_the_grammar_of_python_3_8(tmp_path):
    copy = shutil.copy(module.__file__, tmp_path)
    ast.parse((tmp_path / copy).read_text(), feature_version=(3, 8))
    code = "from client import Client; assert Client('none').limit(1, 1) == (0, 0)"
    subprocess.run([sys.executable, "-E", "-S", "-c", code], cwd=tmp_path, check=True)


def test_importing_it_from_v2vd_loads_no_library():
    code = "import sys, v2vd.client; assert not {'pydantic', 'v2vd.core.car'} & {*sys.modules}"
    subprocess.run([sys.executable, "-c", code], check=True)


def test_with_no_daemon_it_stands_and_says_why_and_sends_its_order_once_there_is_one(unserved):
    client = unserved.client
    client.route([1, 2, 1], laps=3)
    unserved.pose(moved=True)
    assert (client.limit(1, 1), client.way, client.arrived, client.may_turn) == ((0, 0), [], False, False)
    assert "v.sock: No such file" in client.reason
    unserved.listen()
    unserved.connect()
    order, pose = unserved.read()
    assert (order.route, order.laps, pose.time_s) == (("1", "2", "1"), 3, unserved.now_s)
    assert client.reason == "the daemon does not answer"


@pytest.mark.parametrize(
    ("wanted", "may_turn", "allowed"),
    [
        ((0.4, 1), False, (0.4, 1)),
        ((1, -1), False, (0.5, -0.5)),
        ((-2, 1), False, (-0.5, 0.25)),
        ((0, 1), False, (0, 0)),
        ((0.01, 1), False, (0, 0)),
        ((0, 1), True, (0, 1)),
        ((0, 0), False, (0, 0)),
        ((math.nan, 0), True, (0, 0)),
        ((0.1, math.inf), True, (0, 0)),
    ],
)
def test_a_velocity_is_limited_along_its_curve(link, wanted, may_turn, allowed):
    link.answer(may_turn=may_turn)
    assert link.client.limit(*wanted) == allowed


def test_with_a_limit_of_0_it_may_still_turn_on_the_spot(link):
    link.answer(max_speed_mps=0, may_turn=True)
    assert (link.client.limit(0.001, 1), link.client.limit(1, 1)) == ((0, 1), (0, 0))


def test_an_answer_grants_nothing_once_it_has_expired(link):
    client = link.client
    link.answer(may_turn=True, reason="follows car 2")
    assert (client.max_speed_mps, client.may_turn, client.way) == (0.5, True, [(0, 0), (4, 0)])
    link.now_s += 0.101
    assert (client.max_speed_mps, client.may_turn, client.limit(1, 0)) == (0, False, (0, 0))
    assert client.reason == "follows car 2"
    link.now_s += 1
    assert (client.reason, client.way) == ("the daemon does not answer", [])


def test_it_goes_by_the_newest_whole_answer(link):
    last = link.line(max_speed_mps=0.1)
    link.end.sendall(link.line() + link.line(max_speed_mps=0.2) + last[:20])
    assert link.client.max_speed_mps == 0.2
    link.end.sendall(last[20:])
    assert link.client.max_speed_mps == 0.1


@pytest.mark.parametrize(
    "spoil",
    [
        lambda line: b"\xff" + line,
        lambda line: b"[1]\n",
        lambda line: line.replace(b"max_speed_mps", b"hold_m"),
        lambda line: line.replace(b"0.5", b"NaN"),
        lambda line: line.replace(b'"version": 1', b'"version": 2'),
    ],
)
def test_an_answer_that_it_cannot_use_takes_the_last_one_back(link, spoil):
    link.answer()
    assert link.client.max_speed_mps
    link.end.sendall(spoil(link.line()))
    assert (link.client.limit(1, 0), 'source = "pose"' in link.client.reason) == ((0, 0), True)


def test_it_has_not_arrived_by_answers_that_were_about_the_last_order(link):
    for _ in range(3):
        link.answer(arrived=True, refused="an old cause")
    link.client.route("dock")
    link.answer(arrived=True, refused="an old cause")  # worked out just before the order came
    assert (link.client.arrived, link.client.refused, link.client.is_heard) == (False, None, False)
    link.answer(arrived=True)
    assert link.client.arrived
    assert [line.route for line in link.read()] == [("dock",)]


def test_a_pause_acts_at_once_and_is_sent_again_with_the_order_after_a_reconnection(link):
    link.answer(may_turn=True)
    link.client.path([(0, 0, 9), (1, 2, 9)], end="leave")
    link.client.pause()
    assert (link.client.limit(1, 0), link.client.limit(0, 1)) == ((0, 0), (0, 0))
    link.client.resume()
    assert link.client.max_speed_mps == 0.5
    link.end.close()
    assert (link.client.max_speed_mps, link.client.reason) == (0, "the daemon has hung up")
    link.connect()
    pause, order, _ = link.read()
    assert (pause.pause, order.path, order.end) == (False, ((0, 0), (1, 2)), "leave")
    link.client.cancel()
    link.pose(moved=True)
    cancel, pose, moved = link.read()
    assert (cancel.route, pose.time_s, moved.moved) == ((), link.now_s, True)


def test_a_daemon_that_does_not_read_neither_blocks_it_nor_costs_it_an_order(link):
    for x_m in range(20_000):
        link.pose(x_m)
    link.client.path([(n / 7, n / 3) for n in range(4000)])
    lines = link.read()
    assert 0 < len(lines) < 19_000
    for _ in range(10):
        link.pose(-1)
        lines += link.read()
    assert [len(line.path) for line in lines if line.path] == [4000]
    assert lines[-1].x_m == -1
