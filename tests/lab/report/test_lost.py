"""Time lost: its parts add up to the delays that the terminal gives, and lie where it was lost."""

import json
import re
import shutil
from importlib.util import find_spec

import pytest

from tests.lab.check.recorded import recording
from tests.lab.check.sites import EIGHT, on_site, robot
from tests.lab.report.runs import as_from_sumo, queued, simulated
from tests.lab.report.test_account import plain, told
from tests.lab.report.test_thinning import data_of
from tests.support import fault, require, v2vd
from v2vd.core.reasons import Blocker, Why
from v2vd.core.site.map import Lane
from v2vd.lab.check.bodies import Pose
from v2vd.lab.check.summary import check
from v2vd.lab.report.lost.causes import Cause, cause_of
from v2vd.lab.report.page import write_report
from v2vd.lab.report.reading.load import load
from v2vd.lab.report.run import Car, Run, State
from v2vd.lab.report.site import Site
from v2vd.lab.report.waits import waits_of
from v2vd.lab.report.words import apportioned

NAMES = "Bus.1", "<b>2</b>", "car 1", "north_flow.17", "5", "x" * 200


@pytest.fixture(scope="module")
def queue(tmp_path_factory):
    return queued(tmp_path_factory.mktemp("queue"))


@pytest.fixture(scope="module")
def city(queue, tmp_path_factory):
    return as_from_sumo(shutil.copytree(queue, tmp_path_factory.mktemp("city") / "run"), NAMES)


def tenths(parts):
    return sum(round(10 * part.lost_s) for part in parts)


def assert_that_all_adds_up(account, delays_s):
    for journey in account.journeys:
        assert journey.delay_s == delays_s[journey.id]
        assert f"lost {journey.delay_s:.1f} s" in plain(journey.outcome)
        if journey.waits:
            assert f"{tenths(journey.waits) / 10:.1f}" == f"{journey.delay_s:.1f}"
            assert journey.main_wait is journey.waits[0]
    tally = account.tally
    assert tally.total_s == pytest.approx(sum(delays_s.values()))
    total = round(10 * round(tally.total_s, 1))
    assert tenths(tally.parts) == tenths(tally.places) + round(10 * tally.elsewhere_s) == total > 0
    assert sum(place.percent for place in tally.places) + tally.elsewhere_percent == 100
    assert [tenths(place.parts) for place in tally.places] == [tenths([place]) for place in tally.places]
    for part in tally.parts:
        own_s = sum(
            wait.lost_s for each in account.journeys for wait in each.waits if wait.kind is part.cause
        )
        assert own_s == pytest.approx(part.lost_s, abs=0.1 * len(delays_s) + 0.25)


@pytest.mark.parametrize("name", ["blackout", "rush-hour", "stall-in-box", "warehouse"])
def test_the_parts_add_up_to_the_delays_of_check(tmp_path, name):
    summary = check(simulated(tmp_path, name))
    assert_that_all_adds_up(told(tmp_path)[0], {car.id: car.delay_s for car in summary.cars})


def test_the_parts_add_up_with_a_wait_to_enter_and_with_the_delays_of_sumo(queue, city):
    assert_that_all_adds_up(told(queue)[0], {car.id: car.delay_s for car in check(queue).cars})
    summary, (account, story) = json.loads((city / "summary.json").read_text()), told(city)
    assert_that_all_adds_up(account, {car["id"]: car["delay_s"] for car in summary["cars"]})
    assert f"A car lost {summary['mean_delay_s']:.2f} s on average" in " ".join(story)
    assert Cause.ENTERING in [part.cause for part in account.tally.parts]


def test_the_page_gives_each_car_one_main_cause_and_parts_that_add_up(queue):
    page = plain(write_report(queue).path.read_text())
    cards = re.findall(r"<article>.*?>(Car \d)</a>.*?lost ([\d.]+) s(.*?)</article>", page, re.DOTALL)
    assert len(cards) >= 5
    for name, lost_s, rest in cards:
        parts = re.findall(r'"amount">([\d.]+) s</span>\s*<span>(?:<a[^>]*>)?([^<]*)', rest)
        assert sum(float(part_s) for part_s, _ in parts) == pytest.approx(float(lost_s))
        (row,) = re.findall(rf'<th scope="row"><a[^>]*>{name}</a>.*?</tr>', page, re.DOTALL)
        assert f">{lost_s} s<" in row
        assert ">{} s {}<".format(*parts[0]) in row


def test_a_queue_is_put_at_its_junction_and_traced_to_its_first_car(queue):
    account, story = told(queue)
    place, waits = account.tally.places[0], {each.id: each.main_wait for each in account.journeys}
    assert (place.name, place.point, place.cars) == ("at junction “y”", (6, 0), 5)
    assert place.percent > 80
    assert [waits[n].kind for n in (1, 2, 3)] == [Cause.ITSELF, Cause.GIVING_WAY, Cause.FOLLOWING]
    assert waits[1].lost_s == pytest.approx(10, abs=0.3)
    assert (place.parts[0].cause, place.head.cause, place.head.place) == (
        Cause.FOLLOWING,
        Cause.GIVING_WAY,
        None,
    )
    assert any("was lost at junction “y”, above all following another car" in each for each in story)
    assert place.yielding.text == "Cars between “x” and “y” gave way most, to cars between “s2” and “y”."
    hottest = account.tally.heat.levels[-1][1]
    assert any(abs(complex(*dot) - 6) < 1 for dot in hottest)
    assert all(abs(complex(*dot) - 6) < 4 or dot[0] < -5.9 for dot in hottest)  # cars wait to enter there
    assert account.opening == account.tally.worst[:2]
    assert 62 < account.opening[1] < 162


def test_the_bends_that_a_car_takes_alone_are_not_time_lost(tmp_path):
    stall = fault("stall", car=1, at_s=5, for_s=4)
    simulated(tmp_path, on_site(EIGHT, robot(1, "a", "d", "a", laps=2), faults=[stall]))
    tally = told(tmp_path)[0].tally
    assert (tally.places[0].name, tally.parts[0].cause) == ("between “a” and “b”", Cause.ITSELF)
    assert tally.places[0].lost_s == pytest.approx(4, abs=0.3)


def waits_in_sumo(speeds_mps, yields_in):
    """Each slot lasts a second, and the limit is 10 m/s."""
    reasons = dict.fromkeys(yields_in, "yields to car 2")
    states = {
        tick: State(Pose(tick, 9 * tick, 0, 90, 4, 2), tick, mps, None, reason=reasons.get(tick))
        for tick, mps in enumerate(speeds_mps)
    }
    car = Car(1, states, delay_s=sum(1 - mps / 10 for mps in speeds_mps))
    waits = waits_of(Run({1: car}, len(states), slot_s=1.0, has_vehicles=True, is_sumo=True), car)
    return [(wait.kind, wait.lost_s, wait.ticks) for wait in waits]


def test_slowing_down_for_a_hold_and_speeding_up_after_it_belong_to_it():
    """A planner slows its car before it gives a reason. The first dip here is a bend."""
    assert waits_in_sumo([10, 5, 10, 10, 8, 6, 4, 2, 0, 0, 5, 10], yields_in=[8, 9]) == [
        (Cause.GIVING_WAY, 4.5, [8, 9]),
        (Cause.BENDS, 0.5, []),
    ]


def test_a_car_that_stands_with_no_reason_is_not_said_to_slow_for_a_bend():
    hangs_back = [10, 5, 0, 0, 0, 3, 5, 0, 0, 5, 10]
    assert waits_in_sumo(hangs_back, yields_in=[7, 8]) == [(Cause.GIVING_WAY, 7.2, [7, 8])]
    assert waits_in_sumo(hangs_back, yields_in=[])[0][:2] == (Cause.UNKNOWN, 5.0)
    sets_off = [0, 5, 8, 0, 10]
    assert waits_in_sumo(sets_off, yields_in=[3]) == [(Cause.BENDS, 1.5, []), (Cause.GIVING_WAY, 1.2, [3])]


def test_the_roads_that_the_page_tells_of_are_named_on_its_map(city, tmp_path):
    path = shutil.copytree(city, tmp_path / "run") / "site-drawing.json"
    drawing = json.loads(path.read_text())
    drawing["places"] = [place for place in drawing["places"] if place["name"] == "y"]
    for lane in drawing["lanes"]:
        road = lane["name"].replace(">", "-")
        lane["name"] = f"{road}_0"
        drawing["places"].append({"name": road, "point": lane["points"][0], "is_edge": True})
    path.write_text(json.dumps(drawing))
    report = write_report(path.parent)
    assert report.account.tally.places[0].yielding == ("on road “x-y”", "on road “s2-y”")
    named = {name: point for name, point, _ in data_of(report)["site"]["places"]}
    assert (named["x-y"], named["s2-y"], "x-n" in named) == ([3, 0], [6, -3], False)


def test_the_json_gives_the_same_figures(queue):
    lost, tally = json.loads(v2vd("report", queue, "--json").stdout)["time_lost"], told(queue)[0].tally
    assert lost["total_s"] == round(tally.total_s, 1) == pytest.approx(sum(lost["causes"].values()))
    first = lost["places"][0]
    assert (first["place"], first["causes"]["following"]) == (
        "at junction “y”",
        tally.places[0].parts[0].lost_s,
    )


def test_a_real_robot_loses_the_time_that_check_says_that_it_waited(tmp_path):
    with recording(EIGHT, tmp_path, roster=[1, 2]) as yard:
        yard.add(1, "a", "b").go("ab")
        yard.add(2, "d", "e").go("de")
        yard.run(8)
    waited_s = {each.id: each.waited_s for each in check(yard.out).own_positions.robots}
    assert max(waited_s.values()) > 0.5
    assert {each.id: each.lost_s for each in told(yard.out)[0].journeys} == pytest.approx(waited_s)


def test_cars_go_by_their_sumo_names(city):
    report = write_report(city)
    text, page = " ".join(each.text for each in report.account.story), report.path.read_text()
    assert "car Bus.1 stalled" in text
    assert "It yields to car Bus.1: stall at car Bus.1." in page
    assert "it follows car &lt;b&gt;2&lt;/b&gt;" in page.lower()
    assert ("<b>2</b>" in page, "x" * 81 in page) == (False, False)


@pytest.mark.parametrize(
    ("name", "phrase"),
    [
        ("-12#3_0", "on road “-12#3”"),
        ("-12#3_1+", "on road “-12#3”"),
        ("-12#3_1+58", "on road “-12#3”"),
        ("-12#3_1++58", "on road “-12#3”"),
        ("-12#3_0>-12#3_1", "on road “-12#3”"),
        (":cluster_7_8_10_0", "in junction “cluster_7_8”"),
        (":cluster_2415878664_254486231_359566_#2more_10_0", "in junction “cluster_2415878664_…”"),
        ("other", "on lane “other”"),
    ],
)
def test_the_lanes_of_a_road_network_are_named_by_their_roads_and_junctions(name, phrase):
    assert Site(edges={"-12#3": 0j}).along(Lane(name, (0j, 1j), 1.0, ())) == phrase


@pytest.mark.slow
def test_each_lane_of_a_real_sumo_run_is_known_as_a_road_or_a_junction(tmp_path):
    require(find_spec("libsumo"), "needs the extra [sumo]")
    assert v2vd("sumo", "--scenario", "town", "--duration", 5, "--out", tmp_path).returncode == 0
    site = load(tmp_path)[0].site
    assert any("+" in lane.name for lane in site.map.lanes)
    assert {site.along(lane).partition(" “")[0] for lane in site.map.lanes} == {"on road", "in junction"}


def test_every_reason_has_a_cause():
    assert Cause.UNKNOWN not in {cause_of(str(Blocker(why, 4))) for why in Why if why is not Why.QUOTED}


def test_rounded_parts_keep_their_sum():
    assert apportioned([0.26, 0.27, 0.25, 0.26], 1.04, 0.1) == pytest.approx([0.3, 0.3, 0.2, 0.2])
