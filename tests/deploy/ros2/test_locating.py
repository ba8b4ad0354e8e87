from cmath import rect
from math import pi
from random import Random

import pytest
from v2vd_gate import UnusableError
from v2vd_gate.locating import FromBoth, FromOdometry, FromPoses
from v2vd_gate.messages import Velocity

from tests.deploy.ros2.rig import odometry, pose, settings


def test_the_pose_is_the_centre_and_its_sigma_takes_in_the_lever():
    locator = FromOdometry(settings(centre_x_m=0.3, centre_y_m=0.4))
    found = locator.odometry(odometry(1, 1 + 1j, pi / 2, linear=0.8, angular=1.0, yaw_variance=0.01))
    assert found == pytest.approx((1, 0.6 + 1.3j, 1j, 0.01 + 0.5 * 0.1, 0.5))


@pytest.mark.parametrize(
    ("covariance", "least_m", "sigma_m"),
    [
        ({"xx": 0.01, "yy": 0.04}, 0, 0.2),
        ({"xx": 0.05, "yy": 0.05, "xy": -0.04}, 0, 0.3),
        ({"xx": 0, "yy": 0}, 0.1, 0.1),
    ],
)
def test_sigma_is_that_of_the_worst_direction(covariance, least_m, sigma_m):
    found = FromOdometry(settings(min_sigma_m=least_m)).odometry(odometry(1, **covariance))
    assert found.sigma_m == pytest.approx(sigma_m)


@pytest.mark.parametrize(("linear", "speed_mps"), [(-0.5, -0.5), (0.3 + 0.4j, 0.5), (-0.001 + 0.5j, 0.5)])
def test_sideways_motion_counts_as_speed(linear, speed_mps):
    found = FromOdometry(settings()).odometry(odometry(1, linear=linear))
    assert found.speed_mps == pytest.approx(speed_mps, abs=1e-5)


def test_an_orientation_of_zeros_is_refused():
    message = odometry(1)
    message.pose.pose.orientation.w = 0.0
    with pytest.raises(UnusableError, match="no unit quaternion"):
        FromOdometry(settings()).odometry(message)


@pytest.mark.parametrize("speed_mps", [1.0, -1.0])
def test_speed_comes_from_differences_but_not_across_a_gap(speed_mps):
    locator = FromPoses(settings())
    found = [locator.pose(pose(n / 8, rect(speed_mps * n / 8, 2), 2)) for n in (0, 1, 2, 10)]
    assert [each and round(each.speed_mps, 6) for each in found] == [None, None, speed_mps, None]
    assert found[2].sigma_m == pytest.approx(0.01 + 0.125 / 6)


@pytest.mark.parametrize("speed_mps", [0.0, 0.03])
def test_noise_in_the_poses_is_not_taken_for_motion_or_for_backing_up(speed_mps):
    locator, noise = FromPoses(settings()), Random(1).gauss
    locator.commanded = Velocity(speed_mps)
    found = [
        locator.pose(pose(n / 20, speed_mps * n / 20 + complex(noise(0, 0.01), noise(0, 0.01))))
        for n in range(200)
    ]
    assert {each.speed_mps for each in found[5:]} == {speed_mps}


def test_a_base_that_does_not_follow_its_command_does_not_seem_to_back_up():
    locator = FromPoses(settings())
    locator.commanded = Velocity(1.0)
    assert [locator.pose(pose(time_s, x_m)) for time_s, x_m in ((0, 0.01), (0.25, 0.0))][-1].speed_mps == 0


def roll(locator, *times_s):
    """The wheels go along their own x at 1 m/s."""
    for time_s in times_s:
        try:
            found = locator.odometry(odometry(time_s, 7 + time_s, linear=1.0, frame="odom", xx=0, yy=0))
        except UnusableError as error:
            found = str(error)
    return found


@pytest.mark.parametrize("comes_first", [False, True])
def test_odometry_carries_a_pose_on_from_its_stamp_but_only_so_far(comes_first):
    locator = FromBoth(settings())
    assert (
        roll(locator, *([1.0] if comes_first else [1.0, 1.1, 1.2]))
        == "no pose on the map has come since it began"
    )
    locator.pose(pose(1.05, 5j, pi / 2, yaw_variance=0.01))
    sigma_m = 0.01 + 0.25 * 0.1 + 0.3 * 0.05
    assert roll(locator, 1.3) == pytest.approx((1.3, 5.25j, 1j, sigma_m, 1.0))
    assert roll(locator, 1.6) == "no pose on the map has come for 0.5 m"


def test_a_robot_that_stands_needs_no_new_pose():
    locator = FromBoth(settings())
    roll(locator, 1.0)
    locator.pose(pose(1.0, 3))
    found = [locator.odometry(odometry(time_s, 8.0, frame="odom")) for time_s in range(2, 100)]
    assert found[-1] == (99, 3, 1, 0.01, 0)


def test_a_pose_that_no_odometry_covers_is_not_used():
    locator = FromBoth(settings())
    locator.pose(pose(0.5))
    locator.pose(pose(1e9))
    assert roll(locator, 1.0, 1.1) == "no pose on the map has come since it began"


def test_the_last_pose_is_dropped_after_a_bad_one_or_when_time_starts_again():
    locator = FromBoth(settings())
    roll(locator, 1.0, 1.1)
    locator.pose(pose(1.1))
    assert roll(locator, 1.2).centre == pytest.approx(0.1)
    locator.pose(pose(1.2, frame="world"))
    assert "it has the frame 'world'" in roll(locator, 1.3)
    locator.pose(pose(1.3))
    assert roll(locator, 1.4).centre == pytest.approx(0.1)
    assert roll(locator, 0.1) == "no pose on the map has come since its stamps went back"
