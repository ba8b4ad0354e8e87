from dataclasses import replace

import pytest

from tests.daemon.site_rig import eight
from v2vd.core.car import Measurement
from v2vd.core.site.map import Place
from v2vd.core.site.routes import way_past
from v2vd.core.site.way import Way
from v2vd.daemon.operator.whereabouts import whereabouts

LAP_M = 16 * 2**0.5


def at(way, centre_m, **keys):
    return whereabouts(Measurement(1, front_m=centre_m + 0.25, way=way, **keys), 0.5)


@pytest.mark.parametrize(
    ("centre_m", "lane", "heads_for", "lap"),
    [
        (-0.1, "a>b", "d", 1),
        (6, "b>c", "d", 1),
        (12, "d>e", "a", 1),
        (LAP_M + 1, "a>b", "d", 2),
        (3 * LAP_M + 1, "f>a", "a", 3),
    ],
)
def test_the_lane_the_next_place_and_the_lap(centre_m, lane, heads_for, lap):
    found = at(way_past(eight().map, tuple("ada"), 3), centre_m)
    assert (found["lane"], found["heads_for"], found["lap"], found["goal"]) == (lane, heads_for, lap, "a")
    assert found["to_go_m"] == pytest.approx(min(max(3 * LAP_M - centre_m, 0), 3 * LAP_M), abs=0.001)


def test_a_car_that_stays_put_or_has_left():
    found = at(way := way_past(eight().map, ("c",), 1, True), 0)
    assert (found["x_m"], found["y_m"], found["heads_for"], found["to_go_m"]) == (6, 2, "c", 0)
    assert at(way, 0, left=True) is None


def test_a_route_of_edges_begins_its_next_lap_at_the_end_of_its_first():
    roads = replace(eight().map, places={"one": Place((0,), (0,), True), "two": Place((3,), (3,), True)})
    way = way_past(roads, ("one", "two", "one"), 2)
    found = [at(way, centre_m) for centre_m in (1, 18, LAP_M + 1, LAP_M + 7)]
    assert [(each["heads_for"], each["lap"]) for each in found] == [
        ("two", 1),
        ("one", 1),
        ("one", 1),
        ("two", 2),
    ]


def test_a_way_that_names_no_place_heads_for_its_end():
    named = way_past(eight().map, tuple("ac"))
    found = at(Way(named.map, named.lanes), 1)
    assert (found["lane"], found["heads_for"], found["goal"], found["lap"]) == (
        "a>b",
        *["(6.00, 2.00)"] * 2,
        1,
    )
