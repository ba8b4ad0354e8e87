"""The installed node, in real ROS 2."""

import json

import pytest

LANE = {"nodes": {"a": [0, 0], "b": [9, 0]}, "ways": [{"nodes": ["a", "b"]}]}


def test_topics_in_simulated_time_with_a_real_daemon(ros, daemon):
    car = daemon()
    car.config = {key: car.config[key] for key in ("id", "roster", "network")}
    car.write(
        site=LANE,
        vehicle={"source": "pose", "length_m": 0.5, "width_m": 0.4, "accel_mps2": 1, "brake_mps2": 1},
    )
    car.start().logs("started")
    parameters = {"socket": str(car.socket), "pose_source": "odometry", "stamped_in": False, "rate_hz": 20}
    gate, probe = ros.gate("robot", parameters, use_sim_time="true"), ros.script("probe")

    def say(**keys):
        probe.process.stdin.write(json.dumps(keys).encode() + b"\n")
        probe.process.stdin.flush()

    def holds(reason):
        probe.until(
            lambda seen: (
                reason in seen["reason"]
                and not seen["linear"]
                and seen["markers"].get("reason") == seen["reason"]
            )
        )

    def drives_to(x_m):
        return probe.until(lambda seen: seen["linear"] and seen["markers"].get("way", [0])[-1] == [x_m, 0])

    holds("no route")
    say(goal=1.0)
    probe.until(lambda seen: seen["arrived"])
    say(goal=5.0)
    seen = drives_to(5)
    assert seen["linear"] <= 1
    assert (seen["angular"], seen["frame"]) == (pytest.approx(seen["linear"] / 4), "base_link")
    say(frame="odom")
    holds("the goal is unusable: it has the frame 'odom'")
    say(goal=None, route="b")
    drives_to(9)
    say(pause=True)
    holds("paused")
    say(pause=False)
    drives_to(9)
    say(runs=False)
    holds("simulated time stands still")
    say(runs=True)
    drives_to(9)
    gate.process.terminate()
    assert gate.process.wait() == 0
    assert "Traceback" not in gate.log.read_text()


@pytest.mark.parametrize(
    ("parameters", "arguments", "cause"),
    [
        ({"brake_mps2": -1}, {}, "brake_mps2: must be from 0.01 to 20"),
        ({}, {"cmd_vel_in": "/robot/cmd_vel", "cmd_vel_out": "cmd_vel"}, "are the same topic"),
        ({}, {"params_file": "missing.yaml"}, "missing.yaml"),
    ],
)
def test_a_wrong_setting_ends_it_with_its_cause(ros, directory, parameters, arguments, cause):
    gate = ros.gate("robot", parameters | {"socket": str(directory / "none.sock")}, **arguments)
    assert gate.process.wait() == 2
    assert cause in gate.log.read_text().splitlines()[-1]
    assert "Traceback" not in gate.log.read_text()
