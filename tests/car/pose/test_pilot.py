"""Robots that give only a pose and an order drive safely, whatever happens to them."""

from cmath import rect

import pytest

from tests.car.pose.yard import Yard
from tests.sites import AISLE, CROSS, EIGHT, LINE, site
from v2vd.car.pose.matching import Pose
from v2vd.car.pose.orders import Order, plan

SIDE_BY_SIDE = site({"a": (0, 0), "b": (8, 0), "c": (8, 0.7), "d": (0, 0.7)}, "ab", "cd")
TWO_WAYS = site(
    {"a": (0, 0), "b": (2, 0), "c": (4, 2), "d": (4, -2), "e": (6, 0), "f": (8, 0)}, "abcef", "bde"
)


@pytest.fixture
def yard(tmp_path):
    return lambda where, **keys: Yard(where, tmp_path, **keys)


def crossing(yard, **keys):
    here = yard(CROSS, roster=[1, 2])
    return here, here.add(1, "w", "e", **keys).go("we"), here.add(2, "s", "n", **keys).go("sn")


def test_robots_that_obey_the_limit_cross_and_those_that_do_not_collide(yard):
    here, first, second = crossing(yard)
    assert here.finish()
    assert not here.contacts
    here.run(0.3)
    assert first.pilot.has_arrived
    assert second.pilot.has_arrived
    here, *_ = crossing(yard, obeys=False)
    here.finish()
    assert here.contacts


@pytest.mark.parametrize(
    "membership", [{"roster": [1, 2, 3]}, {}, {"roster": [1, 2, 3, 4], "voters": [1, 2, 3, 4]}]
)
@pytest.mark.parametrize(
    "driving", [{}, {"reach_m": 0.15, "on_the_spot": 0.6, "sigma_m": 0.02}], ids=["neat", "sloppy"]
)
def test_robots_lap_a_figure_of_eight_through_loss_and_restarts(yard, membership, driving):
    here = yard(EIGHT, loss=0.3, **membership)
    robots = [
        here.add(n, route[0], ahead, **driving).go(route, 2)
        for n, route, ahead in ((1, "ada", "b"), (2, "dad", "e"), (3, "cfc", "d"))
    ]
    for robot in robots * 2:
        here.run(6)
        robot.kill()
        here.run(here.random.choice((0.1, 2)))
        robot.start()
    assert here.finish(200)
    assert not here.contacts
    assert all(len(robot.trips - {0}) == 1 for robot in robots)


def test_a_robot_with_no_route_stands_and_is_waited_for(yard):
    here = yard(CROSS, roster=[1, 2])
    idle, other = here.add(1, 0j, "e"), here.add(2, "s", "n").go("sn")
    assert not here.finish(20)
    assert (idle.advice.max_speed_mps, idle.reason) == (0, "stops: it has been given no route")
    assert "car 1" in other.reason
    idle.go("ve")
    assert here.finish()
    assert not here.contacts


def test_robots_turn_on_the_spot_in_bays_and_meet_head_on(yard):
    here = yard(AISLE, roster=[1, 2])
    first, second = here.add(1, "a", 3j), here.add(2, "c", 6 + 3j)  # both face the wall
    for one, other in ("ad", "cb"), ("da", "bc"), ("ada", "cbc"):
        first.go(one), second.go(other)
        assert here.finish(), (first.reason, second.reason)
    assert not here.contacts


def test_a_new_goal_in_mid_trip_begins_once_the_robot_stands(yard):
    here = yard(TWO_WAYS)
    robot = here.add(1, "a", "b").go("acf")
    here.run(20, lambda: robot.at.real > 0.6)
    robot.go("adf")
    here.run(0.1)
    assert robot.advice.max_speed_mps == 0
    assert here.finish()
    assert len(robot.trips - {0}) == 2
    assert not any("left its way" in reason for reason in robot.reasons if reason)


def test_a_new_goal_behind_the_robot_turns_it_round_on_a_two_way_lane(yard):
    here = yard(AISLE)
    robot = here.add(1, "a", "x").go("ad")
    here.run(30, lambda: robot.at.real > 2)
    robot.go("yb", order=Order(("b",)))
    assert here.finish(40), robot.reason
    assert abs(robot.at - here.nodes["b"]) < 0.1


def test_a_robot_that_takes_another_way_than_expected_is_followed(yard):
    for taken in "acf", "adf":
        here = yard(TWO_WAYS)
        robot = here.add(1, "a", "b").go(taken, order=Order(("f",)))
        assert here.finish(60), robot.reason


def test_the_same_path_again_does_not_stop_a_robot(yard):
    here = yard(TWO_WAYS)
    robot = here.add(1, "a", "b")
    robot.go("adf", order=Order(path=(0j, 2 + 0j, 4 - 2j, 6 + 0j, 7 + 0j)))
    robot.corners[-1] = 7 + 0j
    while not here.finish(1):
        assert here.slot < 10_400, robot.reason
        robot.pilot.tell(Order(path=(robot.at, *robot.corners)))
    assert len(robot.trips - {0}) == 1
    assert not any("new order" in reason for reason in robot.reasons if reason)


def test_a_goal_in_the_middle_of_a_lane_is_not_overshot(yard):
    here = yard(LINE)
    robot = here.add(1, "a", "b").go("ac", order=Order(path=(5 + 0.1j,)))
    here.run(20)
    assert 4.95 < robot.at.real < 5.08
    assert robot.pilot.has_arrived


def test_the_same_lap_again_is_another_lap(yard):
    here = yard(EIGHT)
    robot = here.add(1, "a", "b", reach_m=0.12)
    for _ in range(3):
        robot.go("ada")
        assert here.run(60, lambda: not robot.corners), robot.reason
    assert len(robot.trips - {0}) == 3


@pytest.mark.parametrize(
    ("order", "cause"),
    [
        (Order(("nowhere",)), "route: the map has no place 'nowhere'"),
        (Order(path=(0j, 3 + 2j)), "or more from every lane at"),
        (Order(path=(9 + 0j, 4 + 0j)), "no lane leads its way at"),
        (Order(("a",)), "no way leads from where it stands to 'a'"),
    ],
)
def test_an_order_that_cannot_be_carried_out_stops_the_robot_and_says_why(yard, order, cause):
    here = yard(LINE)
    robot = here.add(1, "a", "b").go("ac")
    here.run(3)
    robot.pilot.tell(order)
    here.run(3)
    assert cause in robot.reason
    assert robot.speed_mps == robot.advice.max_speed_mps == 0


def test_a_paused_robot_lets_others_go_first(yard):
    here, first, second = crossing(yard)
    assert here.run(20, lambda: any(robot.reason and "yields" in robot.reason for robot in (first, second)))
    waiting, going = (first, second) if first.reason and "yields" in first.reason else (second, first)
    going.pilot.is_paused = True
    assert here.run(30, lambda: waiting.is_done)
    assert (going.reason, going.speed_mps) == ("is paused", 0)
    going.pilot.is_paused = False
    assert here.finish()
    assert not here.contacts


def test_a_robot_that_is_carried_off_frees_its_lane_and_goes_on_where_it_is_put_down(yard):
    here = yard(LINE, roster=[1, 2])
    leader, follower = here.add(1, "b", "c").go("bc"), here.add(2, "a", "b").go("ac")
    follower.corners = [12 + 0j]
    here.run(3)
    leader.stalls = True
    here.run(3)
    for _ in range(30):
        leader.at += 0.05j
        here.run(0.1)
    assert here.run(30, lambda: follower.is_done)
    assert (leader.reason, leader.advice.max_speed_mps) == ("stops: it is on no lane", 0)
    leader.at, leader.stalls = 20 + 0j, False
    assert here.finish()
    assert not here.contacts


def test_a_jump_in_localisation_frees_nothing_and_is_forgotten_when_it_is_undone(yard):
    here = yard(LINE, roster=[1, 2])
    leader, follower = here.add(1, "b", "c").go("bc"), here.add(2, "a", "b").go("ac")
    follower.corners = [25 + 0j]
    here.run(5)
    leader.error = 8 + 0j
    here.run(5)
    assert "jumped" in leader.reason
    assert leader.speed_mps == 0
    assert follower.at.real < leader.at.real - 0.5
    leader.error = 0j
    assert here.finish()
    assert not here.contacts
    assert len(leader.trips - {0}) == 1


def test_a_robot_that_is_put_down_elsewhere_goes_on_from_there(yard):
    here = yard(EIGHT)
    robot = here.add(1, "a", "b").go("ada")
    here.run(3)
    robot.is_mute = True
    here.run(3)
    robot.at, robot.yaw, robot.is_mute = 1 + 3j, 2.356, False
    del robot.corners[:3]
    assert here.finish(40), robot.reason


def test_others_keep_clear_of_a_robot_that_has_strayed_into_their_lane(yard):
    here = yard(SIDE_BY_SIDE)
    stray, other = here.add(1, "a", "b").go("ab"), here.add(2, "c", "d")
    stray.corners, stray.obeys = [2 + 0j, 3 + 0.45j], False
    here.run(5)
    other.go("cd")
    here.run(15)
    assert "car 1" in other.reason
    assert not here.contacts
    stray.at, stray.yaw, stray.obeys, stray.corners = 3 + 0j, 0.0, True, [8 + 0j]
    assert here.finish()


def test_a_robot_that_strays_a_little_creeps_and_is_kept_clear_of(yard):
    here = yard(SIDE_BY_SIDE)
    stray, other = here.add(1, "a", "b").go("ab"), here.add(2, "c", "d")
    stray.corners = [2 + 0.31j, 3 + 0.31j]
    assert here.finish()
    assert "has strayed from its lane, and creeps until it is back on it" in stray.reasons
    other.go("cd")
    here.run(15)
    assert other.reason == "keeps clear of car 1, which has strayed from its lane"
    stray.corners = [3.4 + 0j, 8 + 0j]
    assert here.finish(), (stray.reason, other.reason)
    assert not here.contacts


def test_a_robot_that_backs_up_is_announced(yard):
    here = yard(LINE, roster=[1, 2])
    leader, follower = here.add(1, "b", "c").go("bc"), here.add(2, "a", "b").go("ac")
    follower.corners = [25 + 0j]
    here.run(2)
    leader.backs_up = True
    here.run(3)
    assert leader.sent.overrun
    assert "backing up" in leader.reason
    leader.backs_up = False
    assert here.finish()
    assert not here.contacts


def test_a_robot_that_leaves_is_off_the_site_past_its_goal(yard):
    here = yard(LINE, roster=[1, 2])
    leader, follower = here.add(1, "b", "c").go("bc", parks=False), here.add(2, "a", "b").go("ac")
    leader.corners = [33 + 0j]
    assert here.finish()
    assert leader.pilot.has_left
    assert not here.contacts
    assert follower.at.real > 29.9


def test_a_robot_that_has_left_still_pauses(yard):
    here = yard(LINE)
    robot = here.add(1, 29 + 0j, "c").go("bc", parks=False)
    robot.corners = [40 + 0j]
    assert here.run(10, lambda: robot.pilot.has_left)
    robot.pilot.is_paused = True
    here.run(0.1)
    assert (robot.reason, robot.advice.max_speed_mps) == ("is paused", 0)


def test_a_robot_that_is_put_back_at_its_start_drives_its_whole_route_again(yard):
    here = yard(TWO_WAYS)
    robot = here.add(1, "a", "b")
    for route in "acf", "adf":
        for _ in range(2):
            robot.at, robot.yaw = 0j, 0.0
            robot.go(route)
            assert here.finish(40), robot.reason
    assert "stops: it has left its way" not in robot.reasons


def test_a_robot_whose_daemon_has_lost_its_way_goes_on_from_where_it_is(yard, tmp_path):
    here = yard(TWO_WAYS)
    robot = here.add(1, "a", "b").go("abdf")
    here.run(20, lambda: robot.at.real > 4.5)
    robot.kill()
    (tmp_path / "1.json").unlink()
    robot.start()
    robot.pilot.tell(Order(tuple("abdf")))
    assert here.finish(20), robot.reason


def test_an_order_that_cannot_be_read_stops_the_robot_until_one_can(yard):
    here = yard(LINE)
    robot = here.add(1, "a", "b").go("ac")
    here.run(3)
    robot.pilot.refuse("route: not a list")
    robot.kill(), robot.start()
    here.run(2)
    assert (robot.reason, robot.speed_mps) == ("stops: route: not a list", 0)
    robot.pilot.tell(Order(("a", "c")))
    assert here.run(3, lambda: robot.speed_mps == 1)
    assert len(robot.trips - {0}) == 1


@pytest.mark.parametrize("order", [None, Order(path=(3 + 0.5j, 4 + 0.5j, 5 + 0j, 7 + 0j))])
def test_a_robot_that_has_gone_round_an_obstacle_creeps_back_to_its_lane(yard, order):
    here = yard(LINE)
    robot = here.add(1, 3 + 0.5j, "c").go("bc", order=order)
    robot.corners = [4 + 0.5j, 5 + 0j, 7 + 0j]
    assert here.finish(20), robot.reason


def test_a_robot_that_is_pushed_past_its_goal_claims_its_new_place(yard):
    here = yard(LINE)
    robot = here.add(1, "b", "c")
    here.run(1)
    robot.corners, robot.obeys = [5 + 0j], False
    here.run(6)
    assert robot.unclaimed_m() < 0.05
    assert not robot.sent.overrun


def test_a_path_that_passes_the_robot_twice_is_joined_the_first_time(yard):
    site_map, at = yard(EIGHT).rules.map, 3.94 + 3.92j  # just before a corner
    order = Order(path=(at, 6 + 2j, 4 + 0j, 4j, -2 + 2j, 0j, 4 + 4j))
    assert plan(site_map, order, Pose(0, at, (1 + 1j) / 2**0.5, 0.01, 0)).length_m > 22


@pytest.mark.parametrize(
    ("first", "yaw", "length_m"), [(2.04 + 1.97j, 0.8, 14.1), (0j, 0.8, 14.1), (0j, 2.3, 2.8)]
)
def test_a_robot_on_a_crossing_joins_the_pass_of_its_path_that_it_is_on(yard, first, yaw, length_m):
    order = Order(path=(first, 4 + 4j, 6 + 2j, 4 + 0j, 4j))
    pose = Pose(0, 2.04 + 1.97j, rect(1, yaw), 0.01, 0)  # nearer to the second pass
    assert plan(yard(EIGHT).rules.map, order, pose).length_m == pytest.approx(length_m, abs=0.1)


def test_a_path_down_a_two_way_lane_does_not_lead_back_to_its_start(yard):
    order, pose = Order(path=(0j, 6 + 0j)), Pose(0, 0.5 + 0j, 1, 0.01, 0)
    assert plan(yard(AISLE).rules.map, order, pose).length_m == pytest.approx(5.5)


def test_a_stale_pose_allows_nothing(yard):
    here = yard(LINE)
    robot = here.add(1, "a", "b").go("ac")
    here.run(4)
    robot.is_mute = True
    here.run(0.5)
    assert robot.advice.max_speed_mps == 0
    assert robot.sent is None
    assert "last pose" in robot.reason
