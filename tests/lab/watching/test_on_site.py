"""`watch` on a site."""

from dataclasses import replace

import pytest

from tests.car.test_station import middle
from tests.daemon.site_rig import AISLE, Robot, eight, together
from tests.lab.watching.air import Air
from v2vd.config.common import Common
from v2vd.core.planning.scheduler import Scheduler
from v2vd.lab.watching.sketch import site_sketch
from v2vd.lab.watching.views import phase_change, screen

MAP = r"""
     e         b
    / \       / \
 //     \\ //     \\
f         \         c
 \\     // \\     //
    \ /1     2\ /
     a         d
""".strip("\n")


def watched(air, robots, slots):
    """Return the lines for the changes of phase."""
    changes = []
    for slot in together(robots, slots):
        air.now_s = slot / 10
        changes += (air.board.take(robot.release.datagram, middle(slot), "10.27.35.1") for robot in robots)
    return [phase_change(car) for car in changes if car]


def pair(rules=None):
    return [Robot(1, rules or eight(), "ad"), Robot(2, rules or eight(), "de", end="park")]


@pytest.mark.parametrize(
    ("air", "lanes"),
    [
        (Air, [None, None]),
        (lambda: Air(eight()), ["a>b", "d>e"]),
        (lambda: Air(site_map=eight().map), ["a>b", "d>e"]),
    ],
    ids=["no map", "a configuration", "a map"],
)
def test_the_place_comes_from_the_messages_and_the_lane_from_a_map(air, lanes):
    watched(air := air(), robots := pair(), range(1, 25))
    for car, robot, lane in zip(air.board.cars(), robots, lanes, strict=True):
        site, (x_m, y_m, heading_deg) = car["site"], robot.vehicle.pose()
        assert (site["x_m"], site["y_m"], site["heading_deg"]) == pytest.approx(
            (x_m, y_m, heading_deg), abs=0.2
        )
        assert (site["lane"], car["version"], car["arm"], car["front_m"]) == (lane, 2, None, None)
        assert car["troubles"].keys() <= {"clock"}
    assert screen(air.board, "", 120, 30)[3].plain.split()[:5] == ["car", "phase", "lane", "x,", "y"]


def test_a_request_is_no_change_of_phase_and_a_parked_car_is_never_gone():
    air, robots = Air(eight()), pair()
    robots[1].vehicle.ask_to_join()
    for car in (robot.station.car for robot in robots):  # the default would spare car 2 its stop
        car.scheduler = Scheduler(car.protocol, car.body)
    lines = [line.partition(":")[0] for line in watched(air, robots, range(1, 200))]
    assert [line for line in lines if line.startswith("car 2")] == [
        "car 2 asks to join",
        "car 2 goes",
        "car 2 waits for car 1",
        "car 2 goes",
        "car 2 has parked",
    ]
    air.now_s += 60
    assert [(car["phase"], car["gone"]) for car in air.board.cars()] == [
        ("finished", True),
        ("parked", False),
    ]


def test_the_lanes_are_drawn_with_the_cars_on_them():
    watched(air := Air(eight()), pair(), range(1, 25))
    assert "\n".join(site_sketch(air.board.cars(), air.board.site_map, 5)[:-2]).strip("\n") == MAP


@pytest.mark.parametrize(
    ("air", "cause"),
    [
        (lambda: Air(replace(eight(), slot_ms=50)), "its slot_ms, its map or the sizes"),
        (lambda: Air(replace(eight(), map=None)), "it is on a [site], and we are at an [intersection]"),
        (lambda: Air(site_map=Common.model_validate({"site": AISLE}).site.compiled), "not where our map"),
    ],
)
def test_other_settings_are_named(air, cause):
    watched(air := air(), pair(), range(1, 25))
    assert all(cause in car["troubles"]["settings"] for car in air.board.cars())


@pytest.mark.parametrize(("slots", "gone"), [(30, False), (62, True)])
def test_the_last_car_may_fall_silent_at_the_goal_where_it_leaves(slots, gone):
    watched(air := Air(eight()), [robot := Robot(1, eight(1), "ab")], range(1, slots))
    air.now_s += 60
    assert not robot.vehicle.left
    assert (air.only()["gone"], "silent" in air.only()["troubles"]) == (gone, not gone)
