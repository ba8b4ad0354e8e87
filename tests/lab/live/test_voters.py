"""`v2vd demo` with voters and stations."""

import json

import pytest

from tests.lab.live.voting import JUNCTION, SITE, WITNESS, assert_both_crossed, assert_nobody_went, places
from tests.support import car, fault, read_lines, scenario, v2vd
from v2vd.lab.live.cast import remarks
from v2vd.lab.scenario import to_toml


def demo(tmp_path, keys):
    (tmp_path / "s.toml").write_text(to_toml(keys))
    return v2vd("demo", tmp_path / "s.toml", "--out", tmp_path, "--json")


@places(quick=SITE)
def test_two_cars_of_a_roster_of_three_cross_while_the_third_is_switched_off(tmp_path, place):
    done = demo(tmp_path, place | {"roster": [1, 2, 3], "quorum": "majority"})
    assert (done.returncode, json.loads(done.stdout)["crossed"]) == (0, 2), done.stderr
    assert "Switched off: 3." in done.stderr
    assert_both_crossed(tmp_path)


@places(quick=JUNCTION)
@pytest.mark.parametrize(
    "voters",
    [
        pytest.param({"roster": [1, 2, 3, 4], "quorum": "majority"}, marks=pytest.mark.slow),
        WITNESS | {"witnesses": [7, 8, 9]},
    ],
    ids=["two of four cars", "one of three witnesses"],
)
def test_with_no_majority_nobody_goes_and_the_run_says_why(tmp_path, place, voters):
    done = demo(tmp_path, place | voters | {"duration_s": 3, "slot_ms": 200})
    summary = json.loads(done.stdout)
    assert (done.returncode, summary["crossed"], [keys["id"] for keys in summary["cars"]]) == (1, 0, [1, 2])
    assert "No car can check in" in done.stderr
    assert all("votes that it needs to check in" in keys["reason"] for keys in summary["cars"])
    assert_nobody_went(tmp_path)
    for station in voters.get("stations", ()):  # so that the report can draw it
        assert read_lines(tmp_path / f"radio-{station['id']}.jsonl")[0]["point"] == [3, 3]


@pytest.mark.slow
def test_a_station_on_the_roster_makes_up_the_majority(tmp_path):
    voters = {"roster": [1, 2, 3, 9], "quorum": "majority", "stations": [{"id": 9}]}
    done = demo(tmp_path, SITE | voters)
    assert done.returncode == 0, done.stderr
    assert_both_crossed(tmp_path)


def test_a_follower_is_placed_only_once_its_leader_has_checked_in(tmp_path):
    cars = [car(1, "south", 20, speed_mps=0), car(2, "south", 60, speed_mps=0)]
    done = demo(tmp_path, {"cars": cars, "duration_s": 1, "membership": "open", "witnesses": [9]})
    assert done.returncode == 1
    assert [bool(read_lines(tmp_path / f"car-{n}.jsonl")) for n in (1, 2)] == [True, False]


@pytest.mark.slow
def test_a_follower_crosses_behind_a_leader_that_has_checked_in(tmp_path):
    cars = [car(1, "south", 5, speed_mps=0), car(2, "south", 30, speed_mps=0)]
    done = demo(tmp_path, WITNESS | {"cars": cars})
    assert done.returncode == 0, done.stderr
    leader, follower = (read_lines(tmp_path / f"car-{n}.jsonl") for n in (1, 2))
    assert follower[0]["slot"] > max(line["slot"] for line in leader if "votes" in line.get("reason", ""))


@pytest.mark.parametrize("cut", [fault("blackout", between=[1, 2]), fault("range", metres=500)])
def test_a_link_cannot_be_cut_on_loopback(tmp_path, cut):
    done = demo(tmp_path, JUNCTION | WITNESS | {"faults": [cut]})
    assert (done.returncode, done.stdout) == (2, "")
    assert "s.toml: faults: demo makes none; use `v2vd chaos run`" in done.stderr


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({}, []),
        ({"roster": [1, 2, 3]}, ["Switched off: 3.", "No car can go"]),
        ({"roster": [1, 2, 3], "stations": [{"id": 3}]}, ["Daemons with no vehicle: 3."]),
        ({"roster": [1, 2, 3], "quorum": "majority"}, ["Switched off: 3."]),
        (
            {"roster": [*range(1, 21)], "quorum": "majority"},
            ["10 and 10 more.", "needs 11 votes, and can get only 2"],
        ),
        (WITNESS | {"witnesses": [8, 9]}, ["9.", "Switched off: 8.", "needs 2 votes, and can get only 1"]),
    ],
)
def test_a_run_says_beforehand_who_is_missing_and_whether_that_stops_it(keys, expected):
    said = list(remarks(scenario(*JUNCTION["cars"], **keys)))
    assert all(part in line for part, line in zip(expected, said, strict=True))
