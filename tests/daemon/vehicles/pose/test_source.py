"""The lines of the pose link, and the file in which a journey outlasts the daemon."""

import pytest

from tests.daemon.vehicles.pose.rig import Desk, line
from tests.sites import LINE, site
from v2vd.daemon.vehicles.pose import source

ROUTE = line(route=["a", "c"])


@pytest.fixture
def desk(tmp_path):
    desk = Desk(tmp_path).say(ROUTE)
    assert desk.run()["max_speed_mps"] > 0
    return desk


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (line(x_m=1), "a pose must also give sigma_m, speed_mps, time_s, y_m, yaw_rad"),
        (line(), "the line says nothing"),
        (line(laps=2), "laps goes with a route"),
        (line(pause="yes"), "'pause': Input should be a valid boolean"),
        (b"x" * 200_000, "the line is longer than"),
    ],
    ids=range(5),
)
def test_a_bad_line_is_refused_once_and_changes_nothing(desk, text, cause):
    assert cause in desk.say(text).run(1)["refused"]
    answer = desk.run(1)
    assert (answer["refused"], answer["max_speed_mps"] > 0) == (None, True)


@pytest.mark.parametrize("text", [line(route=[1, 2]), line(route="a"), line(route=["c"], path=[[0, 0]])])
def test_an_order_that_cannot_be_read_stops_the_robot_even_after_a_restart(desk, tmp_path, text):
    trip = desk.say(text).run()["trip"]
    desk = Desk(tmp_path, desk.stored)
    answer = desk.run()
    assert (answer["max_speed_mps"], answer["reason"]) == (0, f"stops: {answer['refused']}")
    answer = desk.say(ROUTE).run()
    assert (answer["max_speed_mps"] > 0, answer["trip"], answer["refused"]) == (True, trip, None)


@pytest.mark.parametrize(("time_s", "cause"), [(0, "went backwards"), (1e12, "is in the future")])
def test_a_refused_pose_takes_neither_the_order_nor_the_pause_in_its_line_with_it(desk, time_s, cause):
    answer = desk.say(desk.pose(time_s=time_s, route=["a", "c"])).run(1)
    assert (cause in answer["refused"], answer["max_speed_mps"] > 0) == (True, True)
    assert desk.say(desk.pose(time_s=time_s, pause=True)).run(1)["reason"] == "is paused"


def test_a_first_line_may_have_a_byte_order_mark_and_a_carriage_return(tmp_path):
    assert Desk(tmp_path).say(b"\xef\xbb\xbf" + ROUTE + b"\r").run()["way"][-1] == [6, 2]


def test_a_backlog_of_poses_loses_no_order_and_no_pause(desk):
    desk.say(line(route=["a", "d"]), line(pause=True), *[desk.pose()] * 100)
    answer = desk.run(8)
    assert (answer["way"][-1], answer["reason"]) == ([4, 0], "is paused")


def test_the_trip_and_the_pause_outlast_the_daemon(desk, tmp_path):
    before = desk.say(line(pause=True)).run()
    after = Desk(tmp_path, desk.stored).run()
    assert (after["trip"], after["way"], after["reason"]) == (before["trip"], before["way"], "is paused")


@pytest.mark.parametrize("content", [b"", b"{}", b'{"format": 9, "state": 1}'])
def test_a_damaged_journey_costs_the_route_and_a_second(desk, tmp_path, content):
    desk.journey.write_bytes(content)
    desk = Desk(tmp_path, desk.stored)
    assert "its way was lost" in desk.run()["reason"]
    assert desk.run(10)["reason"] == "stops: it has been given no route"
    assert desk.say(ROUTE).run()["max_speed_mps"] > 0


def test_a_journey_from_another_map_is_planned_afresh_or_refused(desk, tmp_path):
    stored, trip, journey = desk.stored, desk.answers[-1]["trip"], desk.journey.read_bytes()
    answer = Desk(tmp_path, stored, site({"a": (0, 0), "c": (9, 9)}, "ac")).run(15)
    assert (answer["trip"] != trip, answer["way"]) == (True, [[1, 1], [9, 9]])
    desk.journey.write_bytes(journey)
    assert Desk(tmp_path, stored, LINE).run(15)["reason"] == "stops: it is on no lane"


def test_a_journey_that_cannot_be_stored_stops_nothing_and_is_tried_again(tmp_path, monkeypatch):
    monkeypatch.setattr(source, "_RETRY_S", 0)
    (scratch := tmp_path / "journey.new").symlink_to("/dev/full")
    desk = Desk(tmp_path).say(ROUTE)
    assert (desk.run()["max_speed_mps"] > 0, desk.journey.exists()) == (True, False)
    scratch.unlink()
    desk.run(1)
    assert desk.journey.exists()
