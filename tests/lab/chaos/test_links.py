"""`v2vd chaos run` with stations, and with faults of single links."""

import pytest

from tests.lab.chaos.rig import FILTERS, run
from tests.lab.chaos.test_run import first_slot, heard, undisturbed
from tests.lab.live.voting import SITE, WITNESS, assert_both_crossed, assert_nobody_went, places
from tests.support import car, fault, read_lines

BUILDING = fault("blackout", between=[1, 2])
REPEATER = {"stations": WITNESS["stations"]}  # on a roster that needs everyone


def assert_heard_only_through_repeats(summary):
    for keys, other in zip(summary["cars"], (2, 1), strict=True):
        lines = [line for line in keys["radio"] if other in line["heard"]]
        assert lines
        assert all(other in line.get("by_repeat", ()) for line in lines)
        assert keys["kernel_drops"]


def station(tmp_path, kind="radio"):
    return read_lines(tmp_path / "out" / f"{kind}-9.jsonl")


@places(quick=SITE)
def test_two_cars_that_cannot_hear_each_other_cross_through_a_witness_under_loss(tmp_path, place):
    faults = [BUILDING, fault("loss", rate=0.2)]
    summary = run(tmp_path, place | WITNESS | {"faults": faults}, "nft")
    assert (summary["status"], summary["crossed"]) == (0, 2)
    assert_both_crossed(tmp_path / "out")
    assert_heard_only_through_repeats(summary)
    assert station(tmp_path, "kernel")[0]["drops"]


@places()
@pytest.mark.parametrize("backend", FILTERS)
def test_they_cross_through_a_station_that_only_repeats(tmp_path, place, backend):
    summary = run(tmp_path, place | REPEATER | {"faults": [BUILDING]}, backend)
    assert summary["status"] == 0
    assert_both_crossed(tmp_path / "out")
    assert_heard_only_through_repeats(summary)
    assert station(tmp_path, "kernel")[0]["drops"] == 0


@places()
def test_with_no_repeats_they_do_not(tmp_path, place):
    keys = {"repeat": False, "duration_s": 5, "slot_ms": 200, "faults": [BUILDING]}
    summary = run(tmp_path, place | REPEATER | keys, "nft")
    assert [keys["reason"][-19:] for keys in summary["cars"]] == [f"has not heard car {n}" for n in (2, 1)]
    assert_nobody_went(tmp_path / "out")
    assert all(heard({"radio": station(tmp_path)}, n) for n in (1, 2))


@places()
def test_with_a_witness_and_no_repeats_they_never_hear_each_other_and_never_touch(tmp_path, place):
    summary = run(tmp_path, place | WITNESS | {"repeat": False, "faults": [BUILDING]}, "nft")
    one, two = summary["cars"]
    assert (summary["status"], heard(one, 2), heard(two, 1)) == (0, set(), set())
    assert_both_crossed(tmp_path / "out")


@pytest.mark.slow
@pytest.mark.parametrize("backend", FILTERS)
def test_cars_out_of_range_agree_through_a_station_between_them(tmp_path, backend):
    cars = [car(1, "south", 30, speed_mps=0), car(2, "north", 30, "left", speed_mps=0)]
    keys = {"cars": cars, "stations": [{"id": 9}], "faults": [fault("range", metres=50)]}
    summary = run(tmp_path, keys, backend)
    assert summary["status"] == 0
    ways = [2 in line.get("by_repeat", ()) for line in summary["cars"][0]["radio"] if 2 in line["heard"]]
    assert ways[0]
    assert not all(ways)  # once they are near


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["crash", "off", "freeze", "blackout", "skew"])
def test_nobody_goes_while_the_only_witness_is_out_and_both_cross_afterwards(tmp_path, kind):
    out = fault(kind, car=9, at_s=0.1, for_s=3, **({"ms": 5000} if kind == "skew" else {}))
    cars = [keys | {"start_s": 1} for keys in SITE["cars"]]
    summary = run(tmp_path, SITE | WITNESS | {"cars": cars, "faults": [out]}, "nft")
    assert summary["status"] == 0
    assert_both_crossed(tmp_path / "out")
    assert min(keys["car"][0]["slot"] for keys in summary["cars"]) >= first_request(summary) + 20
    assert sum("format" in line for line in station(tmp_path)) == (2 if kind in ("crash", "off") else 1)


def first_request(summary):
    return min(line["slot"] for keys in summary["cars"] for line in keys["radio"] if line["sent"] == "ENTER")


@pytest.mark.slow
@pytest.mark.parametrize(("distance_m", "after", "begins"), [(195, 0, 0), (40, 3, 3), (40, 0, 2)])
def test_with_voters_a_burst_counts_from_the_enter_after_checking_in(tmp_path, distance_m, after, begins):
    cars = [car(1, "south", distance_m), car(2, "west", 60)]
    faults = [fault("burst", car=1, slots=3, after_slots=after)]
    summary = undisturbed(tmp_path, {"cars": cars, "quorum": "majority", "faults": faults}, "nft", ticks=26)
    one = summary["cars"][0]
    enter = next(line["slot"] for line in one["radio"] if line["sent"] == "ENTER")
    assert enter > first_slot(summary)
    assert set(range(enter - 1, enter + 8)) - heard(one, 2) == set(range(enter + begins, enter + begins + 3))
    assert ("cannot be foreseen" in summary["said"]) == (begins > after)
