"""Runs with stations, repeats and voters, as `check` and the report tell them."""

import re
import shutil

import pytest

from tests.lab.check.sites import EIGHT, on_site, robot
from tests.lab.report.runs import queued, rewrite, simulated, without
from tests.lab.report.test_account import told, waits
from tests.support import car, fault, read_lines, scenario
from v2vd.lab.check.summary import check
from v2vd.lab.report.page import write_report


@pytest.fixture(scope="module")
def corner(tmp_path_factory):
    return simulated(tmp_path_factory.mktemp("corner"), "blind-corner")


def total(directory, pattern, key):
    return sum(len(line.get(key, ())) for path in directory.glob(pattern) for line in read_lines(path))


def test_a_station_need_not_cross_and_repeats_are_counted_apart(corner):
    summary = check(corner)
    (station,) = summary.stations
    assert (summary.passed, [car.id for car in summary.cars], station.id) == (True, [1, 2], 9)
    assert summary.agreement_slots is not None
    assert station.repeats_sent == total(corner, "radio-9*", "repeats") > 0
    assert summary.cars[0].by_repeat == total(corner, "radio-1*", "by_repeat") > 0


def test_a_daemon_that_once_had_a_vehicle_is_no_station(corner, tmp_path):
    directory = shutil.copytree(corner, tmp_path / "run")
    last = read_lines(directory / "radio-9.jsonl")[-1]
    rewrite(directory, "radio-9*", lambda line: line | {"format": 1} if line == last else line)
    summary = check(directory)
    assert (summary.passed, summary.stations, summary.cars[-1].reason) == (False, [], "never appeared")


def test_the_account_tells_of_the_station_the_link_and_the_repeats(corner):
    account, story = told(corner)
    assert account.headline == "No contact, and 2 of 2 crossed"
    assert [journey.id for journey in account.journeys] == [1, 2]
    for words in (
        "Station 9 took part with no vehicle.",
        "both cars heard nothing (a blackout) on the link between 1 and 2.",
        f"{total(corner, 'radio-*', 'by_repeat')} messages got through only because another daemon",
        f"Station 9 sent all {total(corner, 'radio-*', 'repeats')} repeats.",
    ):
        assert words in " ".join(story)


def test_a_stations_own_trace_is_enough_for_a_page(corner, tmp_path):
    directory = without(without(shutil.copytree(corner, tmp_path / "run"), "car-*"), "radio-[12]*")
    assert write_report(directory).account.headline == "No verdict: only the radio was traced"


def test_the_page_says_when_it_cannot_draw_a_station(corner, tmp_path):
    note = "No trace says where the stations stand."
    assert note not in write_report(corner).path.read_text()
    directory = rewrite(shutil.copytree(corner, tmp_path / "run"), "radio-9*", lambda n: n | {"point": None})
    assert note in write_report(directory).path.read_text()


def test_in_a_crowd_the_longest_silence_is_told_above_the_map(tmp_path):
    faults = [fault("freeze", car=1, at_s=3, for_s=2), fault("freeze", car=2, at_s=6, for_s=4)]
    page = write_report(queued(tmp_path, faults=faults, duration_s=12)).path.read_text()
    (lead,) = re.findall(r'<section id="lead">.*?</section>', page, re.DOTALL)
    assert re.findall(r"Car (\d) was silent", lead) == ["2"]
    assert "Car 1 was silent" in page


def test_a_car_of_the_roster_that_nobody_heard_is_told_with_what_it_cost(tmp_path):
    absent = "Car 3 of the roster was absent: nobody heard it."
    assert f"{absent} No car lost time waiting for it." in told(simulated(tmp_path, "one-switched-off"))[1]
    cars = car(1, "south", 40), car(2, "west", 38)
    simulated(tmp_path, scenario(*cars, roster=[1, 2, 3], duration_s=8))
    account, story = told(tmp_path)
    (wait,) = account.journeys[1].waits
    cost = f"{absent} Waiting for it cost 1 car {wait.lost_s:.1f} s."
    assert cost in story
    rewrite(tmp_path, "radio-*", lambda line: line | {"roster": None})  # as the release wrote it
    assert cost in told(tmp_path)[1]


def test_a_silent_car_is_told_with_its_time_and_a_run_with_none_says_nothing(tmp_path, corner):
    cars = car(1, "south", 40), car(2, "west", 38)
    story = told(simulated(tmp_path, scenario(*cars, faults=[fault("freeze", car=2, at_s=1, for_s=4)])))[1]
    (silent,) = (sentence for sentence in story if "silent" in sentence)
    assert silent.startswith("Car 2 was silent from 1.0 s to 5.0 s. Waiting for it cost 1 car ")
    assert not [sentence for sentence in told(corner)[1] if "silent" in sentence or "absent" in sentence]


def test_a_car_that_never_appears_for_want_of_a_majority_says_so(tmp_path):
    cars = robot(1, "a", "d", "a"), robot(2, "d", "a", "d")
    simulated(tmp_path, on_site(EIGHT, *cars, roster=[1, 2, 3, 4], quorum="majority", duration_s=3))
    lack = "has 2 of the 3 votes that it needs to check in"
    assert [car.reason for car in check(tmp_path).cars] == [f"never appeared; {lack}"] * 2
    account, story = told(tmp_path)
    assert f"Car 1 never appeared. In the end, at 2.9 s, it {lack}." in story
    assert lack in waits(account, 1)
