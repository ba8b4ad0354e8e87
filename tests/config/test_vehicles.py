from pathlib import Path

import pytest

from tests.daemon.site_rig import EIGHT
from v2vd.config.daemon import config_from
from v2vd.errors import UsageError

ANCHOR = {"latitude_deg": 57.7, "longitude_deg": 11.9}
ROAD = {"nodes": {"a": [0, 0], "b": [60, 0]}, "ways": [{"nodes": ["a", "b"]}], "max_length_m": 3}


def vehicle_of(site=EIGHT, **vehicle):
    keys = {"id": 1, "network": {"interface": "lo"}, "site": site, "vehicle": vehicle}
    return config_from(keys, Path("car.toml")).vehicle


@pytest.mark.parametrize(
    ("keys", "brake_mps2"),
    [
        ({"source": "Pose"}, 0.5),
        ({"source": "pose", "hardest_brake_mps2": 2}, 0.5),
        ({"source": "pose", "brake_mps2": 3}, 3),
        ({"source": "pose", "site": ROAD, "length_m": 1}, 0.5),
        ({"source": "pose", "site": ROAD}, 4.5),
        ({"source": "gpsd", "route": ["a", "d"], "site": EIGHT | ANCHOR}, 0.5),
        ({"source": "socket"}, 4.5),
        ({"route": ["a", "d"]}, 4.5),
    ],
)
def test_a_small_robot_that_gives_its_pose_is_not_trusted_with_a_cars_brakes(keys, brake_mps2):
    body = vehicle_of(**keys).body
    assert (body.brake_mps2, body.accel_mps2) == (brake_mps2, 2.6)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"source": "pose", "hardest_brake_mps2": 0.4}, "must be at least brake_mps2, 0.5"),
        ({"source": "pose", "length_m": "1"}, "vehicle.length_m: should be a number"),
        ({"source": "none", "x_m": 0}, "vehicle.y_m: is missing"),
        ({"source": "none", "y_m": 0}, "vehicle.x_m: is missing"),
    ],
)
def test_a_wrong_key_is_named(keys, cause):
    with pytest.raises(UsageError, match=cause):
        vehicle_of(**keys)
