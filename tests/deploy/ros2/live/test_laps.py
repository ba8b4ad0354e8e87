"""Four IR-SIM robots lap a figure of eight through ROS 2, the gate and real daemons."""

import json
import os
import shutil
import subprocess
import tomllib
from pathlib import Path

import pytest

from tests.deploy.tools import ROOT, need
from tests.support import v2vd

(MAP,) = (ROOT / "v2vd").rglob("maps/figure-eight.toml")
TRACK = tomllib.loads(MAP.read_text())
RING = TRACK["ways"][0]["nodes"][:-1]
LAPS = 2
BODY = {"length_m": 0.5, "accel_mps2": 1.0, "brake_mps2": 1.0}
WIDTH_M, BASE_TIMEOUT_S = 0.4, 0.3
# `dash` makes straight for its next goal, so it cuts a corner or swings wide by up to `stray_m`.
SITE = {"map": str(MAP), "stray_m": 0.3, "speed_limit_mps": 0.6, "max_lateral_mps2": 0.5}
# Robots 1 and 2 are equally far from the crossing, and so are 3 and 4. Each uses the gate in another way.
ROBOTS = {
    1: {"start": "southwest", "stamped": True, "pose_source": "odometry", "centre_x_m": 0.05},
    2: {"start": "southeast", "stamped": False, "pose_source": "pose"},
    3: {"start": "northeast", "stamped": True, "pose_source": "pose_and_odometry", "plans": True},
    4: {"start": "northwest", "stamped": False, "pose_source": "odometry"},
}


def lap(start):
    return [*RING[RING.index(start) :], *RING[: RING.index(start) + 1]]


def robot(number):
    keys = {"name": f"robot{number}", "centre_x_m": 0.0, "plans": False, **BODY, **ROBOTS[number]}
    places = [keys["start"], *lap(keys["start"])[1:] * LAPS]
    goals = [TRACK["nodes"][place] for place in places]
    return keys | {"goals": goals, "width_m": WIDTH_M, "base_timeout_s": BASE_TIMEOUT_S}


def start_world(ros, directory, *words):
    (path := directory / "robots.json").write_text(json.dumps([robot(number) for number in ROBOTS]))
    return ros.script("world", path, *words)


def start_gate(ros, number, socket):
    keys = robot(number)
    parameters = {name: keys[name] for name in (*BODY, "base_timeout_s", "pose_source", "centre_x_m")}
    parameters |= {"stamped_in": keys["stamped"], "stamped_out": keys["stamped"], "rate_hz": 20}
    if not keys["plans"]:
        parameters |= {"route": ", ".join(lap(keys["start"])), "laps": LAPS}
    return ros.gate(keys["name"], parameters | {"socket": str(socket)})


@pytest.fixture
def hosts(namespace, needs_nft):
    """A namespace for each daemon, on one bridge. The kernel of each drops 30 % of what it receives."""
    switch = namespace()
    switch.ip("link add air up type bridge mcast_snooping 0")
    made = {number: namespace(inside=switch) for number in ROBOTS}
    for number, host in made.items():
        switch.ip(f"link add port{number} up master air type veth peer name radio netns {host.pid}")
        host.sh(f"ip address add 10.27.35.{number}/24 dev radio; ip link set radio up")
        rule = (
            f"meta l4proto udp ip saddr != 10.27.35.{number} counter numgen random mod 100 < 30 counter drop"
        )
        host.run("nft", f"table ip loss {{ chain in {{ type filter hook input priority 0; {rule}; }}; }}")
    return made


def received_and_dropped(host):
    listed = json.loads(subprocess.check_output([*host.prefix, need("nft"), "-j", "list", "ruleset"]))
    (rule,) = (each["rule"] for each in listed["nftables"] if "rule" in each)
    return [each["counter"]["packets"] for each in rule["expr"] if "counter" in each]


@pytest.fixture
def kept(directory, stack):
    """With ROS_OUT, the traces and logs are copied there, whether or not the test passes."""
    if out := os.environ.get("ROS_OUT"):
        ignore = shutil.ignore_patterns("*.sock")
        stack.callback(shutil.copytree, directory, Path(out), ignore=ignore, dirs_exist_ok=True)


@pytest.mark.timeout(0)  # each wait has a limit of its own
def test_robots_finish_their_laps_untouched_despite_loss_and_restarts(kept, ros, hosts, daemon, directory):
    vehicle = {"source": "pose", "width_m": WIDTH_M, **BODY}
    daemons = {}
    for number, host in hosts.items():
        made = daemons[number] = daemon(number, host.prefix)
        made.config = {"id": number, "roster": [*ROBOTS], "network": {"interface": "radio"}}
        made.write(site=SITE, vehicle=vehicle)
        made.start()
    gates = {number: start_gate(ros, number, each.socket) for number, each in daemons.items()}
    for each in daemons.values():
        each.logs("started")
    world = start_world(ros, directory)

    def until(number, condition):
        def look(line):
            assert not any(each["collided"] for each in line["robots"]), line
            return condition(line["robots"][number - 1])

        return world.until(look)["robots"][number - 1]

    def nears_the_crossing(state):
        x_m, y_m, _ = state["at"]
        return state["speed_mps"] > 0 and abs(complex(x_m, y_m)) < 1.2

    # Each is killed as its robot drives into the crossing, and is started again once the robot stands.
    until(2, nears_the_crossing)
    daemons[2].kill()
    until(2, lambda state: "cannot reach the daemon" in state["reason"] and not state["speed_mps"])
    daemons[2].start().logs("started")
    until(4, nears_the_crossing)
    gates[4].kill()
    until(4, lambda state: not state["speed_mps"])
    gates[4].start()

    # Patience is for each goal, so a slow machine only takes longer.
    for number in ROBOTS:
        left = LAPS * len(RING) + 1
        while left:
            left = until(number, lambda state, left=left: state["goals_left"] < left)["goals_left"]
        until(number, lambda state: not state["speed_mps"])

    last = world.last
    received, dropped = map(sum, zip(*map(received_and_dropped, hosts.values()), strict=True))
    print(f"{last}\nThe kernel dropped {dropped} of {received} datagrams.")
    assert not any(each["collided"] for each in last["robots"])
    assert 0.25 < dropped / received < 0.35
    for each in daemons.values():
        each.stop()
    # How long a robot went without a pose depends on the machine.
    verdict = json.loads(v2vd("check", directory / "out", "--json", "--allow-unjudged-s", 3600).stdout)
    judged = verdict["own_positions"]
    print(f"The least gap was {judged['least_gap']['gap_m']} m.")
    assert verdict["collisions"] == 0
    assert [each["id"] for each in judged["robots"] if each["driven_m"] > LAPS * 15] == [*ROBOTS]


def test_with_the_gate_bypassed_they_collide(ros, directory):
    world = start_world(ros, directory, "bypass")
    last = world.until(
        lambda line: (
            any(each["collided"] for each in line["robots"])
            or not any(each["goals_left"] for each in line["robots"])
        )
    )
    print(last)
    assert any(each["collided"] for each in last["robots"])
