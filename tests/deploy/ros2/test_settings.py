import re
from dataclasses import fields
from math import nan

import pytest
import yaml
from v2vd_gate import UnusableError
from v2vd_gate.settings import Settings, read_settings

from tests.deploy.ros2.rig import settings
from tests.deploy.tools import DEPLOY, ROOT


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"brake_mps2": 0}, "brake_mps2: must be from 0.01 to 20"),
        ({"brake_mps2": nan}, "brake_mps2: must be from"),
        ({"brake_mps2": "1,5"}, "brake_mps2: must be a number"),
        ({"laps": True}, "laps: must be a whole number"),
        ({"route": ["a", "b"]}, "route: must be text"),
        ({"stamped_in": 1}, "stamped_in: must be true or false"),
        ({"pose_source": "amcl"}, "pose_source: must be one of odometry, pose, pose_and_odometry"),
        ({"map_frame": ""}, "map_frame: must not be empty"),
        ({"center_x_m": 0.1}, "center_x_m: unknown parameter; did you mean centre_x_m?"),
        ({"center_x_m": 0.1, "centre_x_m": 0, "centre_y_m": 0}, "did you mean centre_x_m?"),
        ({"socket": "/" + "é" * 54}, "socket: a socket's path has at most 107 bytes"),
        ({"rate_hz": 10, "base_timeout_s": 0.1}, "rate_hz: must give the base at least two commands"),
    ],
)
def test_a_wrong_parameter_is_named(keys, cause):
    with pytest.raises(UnusableError, match=re.escape(cause)):
        settings(**keys)


def test_the_robots_own_figures_have_no_defaults():
    with pytest.raises(
        UnusableError, match="socket, length_m, accel_mps2, brake_mps2, base_timeout_s: required"
    ):
        read_settings({"use_sim_time": False})


def test_other_nodes_parameters_and_a_place_that_is_a_number_are_accepted():
    assert settings(use_sim_time=True, robot_radius=0.2, route=7).route == "7"


def test_the_example_is_valid_and_the_manual_lists_every_parameter():
    (node,) = yaml.safe_load((DEPLOY / "ros2/v2vd_gate/config/gate.yaml").read_text()).values()
    names = {each.name for each in fields(Settings)}
    assert read_settings(node["ros__parameters"]).pose_source == "pose_and_odometry"
    assert node["ros__parameters"].keys() <= names
    table = (ROOT / "docs/ros2.md").read_text().partition("## Parameters")[2].partition("\n## ")[0]
    assert set(re.findall(r"`(\w+)`", "".join(re.findall(r"^\| ([^|]*)", table, re.MULTILINE)))) == names
