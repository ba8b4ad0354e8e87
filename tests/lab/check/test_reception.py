"""The terminal, the summary and the report give one count of lost messages, and one time for a collision."""

import json
import re

import pytest

import v2vd
from tests import support
from tests.lab.report.runs import bare
from tests.support import car, fault, scenario
from v2vd.lab.check.summary import check

TWO = car(1, "south", 60), car(2, "west", 58)


@pytest.mark.parametrize(
    ("faults", "lost", "late"),
    [
        ([], [0, 0], [0, 0]),
        ([fault("blackout", at_s=0, for_s=3)], [30, 30], [0, 0]),
        ([fault("blackout", at_s=1, for_s=1.7, car=2)], [0, 17], [0, 0]),
        ([fault("delay", ms=250, at_s=1, for_s=2, car=1)], [0, 0], [20, 0]),
        ([fault("delay", ms=250, at_s=2, for_s=2, car=1), fault("blackout", for_s=1)], [10, 10], [20, 0]),
        ([fault("crash", at_s=1, for_s=2, car=1)], [0, 0], [0, 0]),
        ([fault("freeze", at_s=1, for_s=1, car=1), fault("blackout", for_s=0.5)], [5, 5], [10, 0]),
        ([fault("skew", ms=15, car=1)], [0, 0], [0, 0]),
        ([fault("skew", ms=-15, car=1)], [0, 0], [0, 0]),
    ],
    ids=lambda value: "+".join(one["kind"] for one in value if isinstance(one, dict)) or None,
)
def test_each_message_that_never_came_counts_once_everywhere(tmp_path, faults, lost, late):
    run = v2vd.simulate(scenario(*TWO, faults=faults), out=tmp_path)
    assert ([one.lost for one in run.cars], [one.late for one in run.cars]) == (lost, late)
    report = v2vd.report(run)
    told = re.findall(r"(?:cars missed|counted) (\d+)", " ".join(report.account))
    assert sum(map(int, told)) == sum(lost)
    assert re.findall(r'"number">(\d+) of \d+', report.path.read_text()) == [*map(str, lost)]


def test_a_blackout_that_never_ends_is_counted():
    run = v2vd.simulate(scenario(*TWO, faults=[fault("blackout", at_s=1)], duration_s=4))
    assert [one.lost for one in run.cars] == [29, 29]  # what is sent in the last slot is not due yet


def test_the_terminal_shows_the_reports_count():
    assert re.findall(r"yes +[\d.]+ s +(\d+)", support.v2vd("sim", "blackout").stdout) == ["70", "70"]


@pytest.mark.parametrize(("start_s", "slot_ms"), [(0, 100), (3, 100), (2, 50)])
def test_a_collision_is_given_in_seconds_into_the_run(tmp_path, start_s, slot_ms):
    cars = [one | {"start_s": start_s} for one in TWO]
    run = v2vd.simulate(scenario(*cars, protocol="none", slot_ms=slot_ms), out=tmp_path)
    time_s = run.contacts[0].time_s
    assert time_s == pytest.approx(start_s + 4.7, abs=0.3)
    assert f"COLLISION: cars 1 and 2, {time_s:g} s into the run" in support.v2vd("check", tmp_path).stdout
    assert float(re.match(r"At ([\d.]+) s", v2vd.report(run).account[0])[1]) == time_s
    assert json.loads((tmp_path / "summary.json").read_text())["contacts"][0].keys() == {
        "cars",
        "slot",
        "time_s",
        "after_jump",
    }


def test_no_time_is_made_up_for_traces_that_do_not_give_their_slots_length(tmp_path):
    v2vd.simulate("crossing", protocol="none", out=tmp_path)
    assert check(bare(tmp_path)).contacts[0].time_s is None
