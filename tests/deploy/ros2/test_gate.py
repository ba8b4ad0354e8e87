from cmath import rect
from itertools import pairwise
from math import inf, nan, pi

import pytest
from v2vd_gate.messages import Velocity

from tests.deploy.ros2.rig import TICK_S, Bench, Message, goal, header, odometry, path, twist
from v2vd.car.pose.orders import Order


@pytest.fixture
def make(directory, stack):
    return lambda **keys: Bench(directory, stack, **keys)


@pytest.fixture
def bench(make):
    """At full speed."""
    made = make()
    assert made.run(2)[-1] == (1, 0)
    assert made.output.reason == ""
    return made


def changes_mps2(velocities):
    return [(after.linear.real - before.linear.real) / TICK_S for before, after in pairwise(velocities)]


@pytest.mark.parametrize("linear", [2.0, 1.2 + 1.6j])
def test_a_velocity_is_limited_along_its_own_curve_and_rises_no_faster_than_allowed(make, linear):
    bench = make()
    bench.wanted, bench.answer = (linear, 1.0), {"max_speed_mps": 0.5}
    velocities = bench.run(1)
    assert velocities[-1] == pytest.approx((linear / 4, 0.25))
    assert all(each.linear == pytest.approx(each.angular * linear) for each in velocities)
    assert max(abs(b.linear) - abs(a.linear) for a, b in pairwise(velocities)) == pytest.approx(TICK_S)


def test_the_limit_is_for_the_centre_of_the_body(make):
    bench = make(centre_x_m=0.4)
    bench.wanted, bench.answer = (0.6, 2.0), {"max_speed_mps": 0.5}
    assert bench.run(1)[-1] == pytest.approx((0.3, 1.0))


@pytest.mark.parametrize(
    ("side", "says", "reason", "after_s"),
    [
        ("answer", None, "the daemon's answer is overdue", 0.15),
        ("answer", {"max_speed_mps": 0, "reason": "yields to car 2"}, "yields to car 2", 0.1),
        ("answer", {"max_speed_mps": nan}, "cannot be read", 0.1),
        ("answer", {"max_speed_mps": inf}, "cannot be read", 0.1),
        ("answer", {"max_speed_mps": True}, "cannot be read", 0.1),
        ("answer", {"way": [1]}, "cannot be read", 0.1),
        ("answer", {"version": 2}, "do not have version 1", 0.1),
        ("answer", {"expires_s": 1e6}, "CLOCK_MONOTONIC is not the gate's", 0.1),
        ("odometry", None, "the pose is stale", 0.3),
        ("odometry", {"frame": "odom"}, "it has the frame 'odom', but map_frame is 'map'", 0),
        ("odometry", {"child": "laser"}, "but base_frame is 'base_link'", 0),
        ("odometry", {"stamp_s": 0}, "its stamp is too old", 0),
        ("odometry", {"stamp_s": 1e9}, "its stamp is in the future", 0),
        ("odometry", {"at": nan}, "not a number", 0),
        ("odometry", {"yaw": nan}, "no unit quaternion", 0),
        ("odometry", {"linear": inf}, "not a number", 0),
        ("odometry", {"xx": 0, "yy": 0}, "covariance is zero", 0),
        ("odometry", {"xx": -1}, "covariance is negative", 0),
        ("odometry", {"xx": 1e308, "yy": 1e308}, "its σ is over", 0),
        ("wanted", None, "the wanted velocity is stale", 0.25),
        ("wanted", (nan, 0), "the wanted velocity is unusable", 0),
        ("wanted", (1, inf), "the wanted velocity is unusable", 0),
        ("wanted", (-1, 0), "it may not move against its way", 0),
        ("wanted", (0, 1), "it may not turn on the spot here", 0),
        ("wanted", (0, 0), "", 0),
    ],
)
def test_it_brakes_as_configured_stays_at_zero_says_why_and_goes_on_afterwards(
    bench, side, says, reason, after_s
):
    said = getattr(bench, side)
    setattr(bench, side, says)
    velocities = bench.run(1.5)
    assert min(changes_mps2([Velocity(1), *velocities])) == pytest.approx(-2)
    assert set(velocities[round((after_s + 0.5) / TICK_S) + 1 :]) == {Velocity()}
    assert reason in bench.output.reason
    setattr(bench, side, said)
    assert bench.run(1.5)[-1] == (1, 0)


def test_it_keeps_to_its_curve_while_it_brakes_without_a_command(bench):
    bench.wanted = 1.0, 0.5
    bench.run(0.1)
    bench.wanted = None
    assert all(each.angular == pytest.approx(each.linear.real / 2) for each in bench.run(1))


def test_a_controller_that_slows_too_fast_still_steers_and_its_turn_is_not_scaled_up(bench):
    bench.wanted = 0.2, 1.0
    assert bench.run(0.1)[-1] == pytest.approx((0.8, 1.0))


@pytest.mark.parametrize(("wanted", "speed_mps"), [((0.0, 0.0), 0), ((0.3, 0.0), 0.3), ((nan, 0.0), 0.96)])
def test_if_so_configured_the_controllers_own_braking_goes_straight_through(make, wanted, speed_mps):
    bench = make(pass_hard_braking=True)
    bench.run(2)
    bench.wanted = wanted
    assert bench.run(TICK_S)[0].linear == pytest.approx(speed_mps)


def test_braking_does_not_move_a_robot_that_something_else_has_stopped(bench):
    bench.odometry, bench.wanted = {"linear": 0.0}, (0.0, 0.0)
    assert bench.run(TICK_S) == [Velocity()]


def test_a_gate_that_was_held_up_starts_again_from_the_rest_to_which_its_base_came(bench):
    bench.ticks += 99
    assert bench.run(TICK_S)[0].linear == pytest.approx(0.1)


def test_the_moment_between_two_answers_neither_brakes_nor_speeds_up(make):
    bench = make()
    assert changes_mps2(bench.run(0.68))[-1] == pytest.approx(1)
    bench.answer = None  # the last expires at the next tick
    assert changes_mps2(bench.run(0.08)) == pytest.approx([0, 0, -2])


@pytest.mark.parametrize("linear", [0.0, 0.01, -0.1])
def test_a_turn_on_the_spot_needs_leave_but_no_speed(make, linear):
    bench = make()
    bench.wanted = linear, 1.0
    assert set(bench.run(0.5)) == {Velocity()}
    bench.answer = {"may_turn": True, "max_speed_mps": 0}
    assert bench.run(0.5)[-1] == (0, 1)
    bench.odometry = None
    assert bench.run(0.5)[-1] == (0, 0)


def test_a_turn_that_swings_the_centre_needs_speed_too(make):
    bench = make(centre_x_m=0.2)
    bench.wanted, bench.answer = (0.0, 1.0), {"may_turn": True, "max_speed_mps": 0.1}
    assert bench.run(0.5)[-1] == pytest.approx((0, 0.5))


def test_it_reverses_along_its_way_and_stops_before_it_changes_direction(bench):
    bench.wanted, bench.yaw = (-0.5, 0.0), pi
    velocities = bench.run(1.5)
    assert velocities[-1] == (-0.5, 0)
    assert min(changes_mps2([Velocity(1), *velocities])) == pytest.approx(-2)
    assert bench.lines[-1].speed_mps == -0.5


@pytest.mark.parametrize(("corner_m", "speed_mps"), [(0.1, 0.3), (1.0, 0.0)])
def test_where_the_way_doubles_back_it_may_set_off_only_near_the_corner(make, corner_m, speed_mps):
    bench = make()
    bench.wanted, bench.answer = (-0.3, 0.0), {"way": [[0, 0], [corner_m, 0], [-5, 0]]}
    assert bench.run(1)[-1].linear == -speed_mps


@pytest.mark.parametrize("base_timeout_s", [0.1, 0.5, 2.0])
def test_killed_at_any_moment_it_leaves_the_base_room_to_time_out_and_brake(make, base_timeout_s):
    bench = make(base_timeout_s=base_timeout_s)
    bench.authority_m, margin_m = 3.0, 0.06
    for _ in range(1000):
        room_m = max(bench.authority_m - bench.x_m - 0.25 - margin_m, 0.0)
        bench.answer = {"max_speed_mps": min(1.0, (0.4**2 + 4 * room_m) ** 0.5 - 0.4)}  # with no allowance
        speed_mps = bench.run(TICK_S)[0].linear.real
        assert bench.x_m + 0.25 + margin_m + speed_mps * base_timeout_s + speed_mps**2 / 4 <= 3.0 + 1e-3
    assert bench.x_m > 2.65


def test_it_connects_again_and_repeats_its_order_and_its_pause(make):
    bench = make(route='a, "b, c", a', laps=3)
    bench.gate.pause(False)
    bench.run(2)
    bench.kill_daemon()
    assert bench.run(1)[-1] == (0, 0)
    assert bench.output.reason == f"cannot reach the daemon at {bench.path}: Connection refused"
    bench.start_daemon()
    assert bench.run(2)[-1] == (1, 0)
    assert bench.orders == [Order(("a", "b, c", "a"), laps=3)] * 2
    assert [line.pause for line in bench.lines if line.pause is not None] == [False] * 2


def test_a_daemon_that_does_not_read_blocks_nothing_and_gets_whole_lines_later(bench):
    bench.is_reading = False
    for end in range(20):
        bench.gate.path(path([*range(3900), 4000 + end]))
        bench.run(TICK_S)
    bench.is_reading = True
    bench.run(0.2)
    assert len(bench.orders) < 20
    assert bench.orders[-1].path[-1] == 4019


def test_a_pose_reaches_the_daemon_with_its_true_time_and_only_once(bench):
    now, bench.odometry = bench.now, None
    bench.run(0.2)
    before = len(bench.lines)
    for stamp_s in (0.05, 0.05, 0.01):
        bench.gate.odometry(odometry(now.ros_s + stamp_s, 1 + 2j, 0.5), bench.now)
    bench.run(TICK_S)
    (line,) = bench.lines[before:]
    assert (line.time_s, line.x_m, line.y_m, line.yaw_rad) == pytest.approx(
        (now.monotonic_s + 0.05, 1, 2, 0.5)
    )


def test_a_command_is_as_old_as_its_stamp_and_in_the_base_frame(bench):
    bench.wanted = None
    for given, reason in [
        (header(bench.now.ros_s - 1, "base_link"), "the wanted velocity is stale"),
        (header(0, ""), ""),
        (
            header(0, "map"),
            "the wanted velocity is unusable: it has the frame 'map', but base_frame is 'base_link'",
        ),
    ]:
        bench.gate.command(Message(header=given, twist=twist(1.0)), bench.now)
        bench.run(TICK_S)
        assert bench.output.reason == reason


def test_a_plain_twist_works_too(make):
    bench = make(stamped_in=False)
    bench.wanted = None
    bench.run(0.2)
    bench.gate.command(twist(0.05, 0.1), bench.now)
    assert bench.run(0.1)[-1] == (0.05, 0.1)


def test_paths_goals_and_routes_become_orders(make):
    bench = make(laps=2, end="leave")
    bench.run(0.1)
    for tell, given in [
        (bench.gate.path, path([n / 100 for n in range(31)], "/map")),
        (bench.gate.goal, goal(1 + 2j)),
        (bench.gate.route, "a,b"),
        (bench.gate.path, path([], "")),
        (bench.gate.route, " "),
    ]:
        tell(given)
        bench.run(TICK_S)
    leaving = [Order(path=(0, 0.13, 0.26, 0.3)), Order(path=(1 + 2j,)), Order(("a", "b"))]
    assert bench.orders == [*(each._replace(parks=False) for each in leaving), Order(), Order()]


def test_the_longest_path_fits_in_a_line(bench):
    bench.gate.path(path([complex(-9e6, -9e6) - n * rect(1, 1) for n in range(4000)]))
    bench.run(0.1)
    assert len(bench.orders[0].path) == 4000


@pytest.mark.parametrize(
    ("kind", "given", "cause"),
    [
        ("path", path([0, 1], "odom"), "it has the frame 'odom'"),
        ("path", Message(header=header(), poses=[goal(0), goal(1, "odom")]), "it has the frame 'odom'"),
        ("path", path([0, nan, 1]), "a position is not a number"),
        ("path", path(range(4001)), "it has over 4,000 points"),
        ("goal", goal(1, ""), "it has the frame ''"),
        ("route", "a" * 10_001, "it has over 10,000 characters"),
        ("route", "a\nb", "it must be one line"),
    ],
    ids=range(7),
)
def test_an_unusable_order_cancels_the_old_one_and_holds_until_the_next(bench, kind, given, cause):
    getattr(bench.gate, kind)(given)
    assert bench.run(0.6)[-1] == (0, 0)
    assert bench.output.reason.startswith(f"the {kind} is unusable: {cause}")
    assert bench.orders == [Order()]
    bench.gate.goal(goal(5))
    assert bench.run(1.1)[-1] == (1, 0)


def test_it_brakes_before_it_ends(bench):
    bench.gate.is_ending = True
    velocities = [Velocity(1)]
    while not bench.gate.is_parked:
        velocities += bench.run(TICK_S)
    assert min(changes_mps2(velocities)) == pytest.approx(-2)
    assert velocities[-10:] == [Velocity()] * 10


def test_a_daemon_with_another_source_is_named(make):
    bench = make()
    bench.answer = None
    bench.run(0.1)
    bench.daemon.sendall(b'{"version": 1, "slot": 1, "authority_m": 5}\n')
    bench.run(TICK_S)
    assert 'it needs source = "pose"' in bench.output.reason


def test_the_granted_line_ends_with_the_authority(bench):
    bench.answer = {"way": [[0, 0], [0, 0], [1, 0], [1, 5]], "front_m": 2.0, "authority_m": 3.5}
    bench.run(0.1)
    assert bench.output.answer.granted() == [0, 1, 1 + 0.5j]
