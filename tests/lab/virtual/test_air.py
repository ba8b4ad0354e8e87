"""Stations, faults of single links, repeats and the shared channel, in the simulator."""

import json
from itertools import combinations

import pytest

import v2vd as library
from tests.sites import AISLE, CROSS, on, robot
from tests.support import car, fault, read_lines, scenario, v2vd
from v2vd.car.airtime import airtime_ns
from v2vd.errors import UsageError
from v2vd.lab.virtual.medium import Medium
from v2vd.lab.virtual.simulator import simulate

TWO = car(1, "south", 80), car(2, "west", 80)
POLE = {"stations": [{"id": 9}]}
CUT = fault("blackout", between=[1, 2])
SLOT_NS = 100_000_000
PLACES = {
    "junction": lambda **keys: scenario(*TWO, duration_s=30, **keys),
    "cross": lambda **keys: on(CROSS, robot(1, "we"), robot(2, "sn"), duration_s=40, **keys),
    "aisle": lambda **keys: on(AISLE, robot(1, "ad"), robot(2, "cb"), duration_s=40, **keys),
}
MEMBERSHIPS = {
    "roster": {},
    "open": {"membership": "open"},
    "majority": {"roster": [1, 2, 9], "quorum": "majority"},
    "witness": {"membership": "open", "witnesses": [9]},
}


def finish(plan):
    """Return the sum of the times at which the cars were through, and the airtime."""
    last_s = {}
    outcome = simulate(plan, observer=lambda time_s, car, _: last_s.update({car: time_s}), bit_rate_mbps=6)
    assert (outcome.contacts, outcome.unfinished, outcome.lapses, outcome.unheard) == ([], [], (), {})
    return sum(last_s.values()), outcome.airtime


def heard(out, car_id):
    return [line["heard"] for line in read_lines(out / f"radio-{car_id}.jsonl")]


@pytest.mark.parametrize("membership", MEMBERSHIPS)
@pytest.mark.parametrize("place", PLACES)
def test_cars_that_never_hear_each_other_cross_through_a_station_with_little_delay(place, membership):
    keys = POLE | MEMBERSHIPS[membership]
    (clear_s, clear), (cut_s, cut) = (finish(PLACES[place](faults=faults, **keys)) for faults in ([], [CUT]))
    assert clear.repeats == 0 < cut.repeats
    assert cut_s < clear_s + 1


def test_without_repeats_they_wait_for_good_or_in_open_membership_collide():
    assert simulate(PLACES["junction"](faults=[CUT], repeat=False, **POLE)).unfinished == [1, 2]
    outcome = simulate(PLACES["junction"](faults=[CUT], repeat=False, membership="open", **POLE))
    assert outcome.contacts
    assert outcome.outside_promise


@pytest.mark.parametrize("deaf", [{}, {"car": 1}, {"car": 2}], ids=str)
def test_a_third_car_serves_as_well_lap_after_lap(deaf):
    cars = car(1, "south", 80, laps=2), car(2, "west", 80, "left", laps=2), car(3, "north", 90, laps=2)
    assert finish(scenario(*cars, faults=[CUT | deaf], duration_s=70))[1].repeats


@pytest.mark.parametrize("place", ["junction", "cross"])
def test_a_car_that_hears_no_voter_gets_its_votes_through_a_neighbour(place):
    keys = {"faults": [fault("blackout", between=[1, 9])], **POLE, **MEMBERSHIPS["witness"]}
    assert finish(PLACES[place](**keys))[1].repeats
    assert 1 in simulate(PLACES[place](**keys, repeat=False)).unfinished


def test_a_hidden_pair_gets_through_on_a_busy_channel_too():
    stations = [{"id": n} for n in range(100, 120)]
    slots = {"slot_ms": 50, "stations": stations}
    (clear_s, _), (cut_s, cut) = (
        finish(PLACES["junction"](faults=faults, **slots)) for faults in ([], [CUT])
    )
    assert cut.mean_share > 0.2
    assert cut_s < clear_s + 1


def test_a_witness_serves_four_arms_that_are_hidden_from_each_other():
    cars = [car(n, arm, 60) for n, arm in enumerate(("south", "west", "north", "east"), 1)]
    faults = [fault("blackout", between=[*pair]) for pair in combinations(range(1, 5), 2)]
    assert finish(scenario(*cars, faults=faults, duration_s=30, **POLE, **MEMBERSHIPS["witness"]))[1].repeats


@pytest.mark.parametrize(
    "cut",
    [
        fault("blackout"),
        fault("loss", rate=1),
        fault("distance", decay_per_m=1000),
        fault("range", metres=1, at_s=0.01),
        fault("delay", ms=150),
        fault("burst", slots=100),
    ],
    ids=lambda cut: cut["kind"],
)
def test_a_fault_between_two_spares_every_other_link(cut, tmp_path):
    faults = [cut | {"between": [1, 2]}]
    simulate(scenario(*TWO, faults=faults, repeat=False, duration_s=1, **POLE), tmp_path)
    assert [sorted(heard(tmp_path, each)[-1]) for each in (1, 2, 9)] == [[9], [9], [1, 2]]


def test_a_duplicate_on_a_link_is_only_of_that_link():
    faults = [fault("duplicate", rate=1, between=[2, 9])]
    run = library.simulate(scenario(*TWO, faults=faults, duration_s=1, **POLE))
    assert [each.repeated for each in run.cars[:2]] == [0, 9]


@pytest.mark.parametrize("spoilt", [fault("blackout"), fault("delay", ms=50)], ids=["lost", "late"])
def test_a_repeat_suffers_the_faults_of_its_transmitters_link(spoilt, tmp_path):
    faults = [CUT, spoilt | {"between": [9, 1], "car": 1}]
    simulate(scenario(*TWO, faults=faults, duration_s=2, **POLE), tmp_path)
    assert not any(2 in each for each in heard(tmp_path, 1))
    assert any(1 in each for each in heard(tmp_path, 2))


@pytest.mark.parametrize(
    "down", [fault("crash"), fault("freeze"), fault("off"), fault("skew", ms=300), fault("blackout")], ids=str
)
def test_nobody_goes_while_the_only_witness_is_down(down):
    keys = POLE | MEMBERSHIPS["witness"]
    assert simulate(scenario(*TWO, faults=[down | {"car": 9}], duration_s=15, **keys)).unfinished == [1, 2]
    finish(scenario(*TWO, faults=[down | {"car": 9, "for_s": 5}], duration_s=30, **keys))


def test_a_wiped_witness_has_to_catch_up(tmp_path):
    faults = [fault(kind, car=9, at_s=2, for_s=for_s) for kind, for_s in (("off", 1), ("wipe", 2))]

    def reasons(faults):
        simulate(scenario(*TWO, faults=faults, **POLE, **MEMBERSHIPS["witness"]), tmp_path)
        return any(line.get("reasons") for line in read_lines(tmp_path / "radio-9.jsonl"))

    assert (reasons(faults[:1]), reasons(faults)) == (False, True)


def test_a_station_is_heard_from_its_own_place(tmp_path):
    stations = [{"id": 8, "x_m": 500}, {"id": 9, "y_m": -60}]
    faults = [fault("range", metres=200)]
    simulate(scenario(*TWO, faults=faults, stations=stations, duration_s=1), tmp_path)
    assert sorted(heard(tmp_path, 1)[-1]) == [2, 9]


def test_a_run_with_a_station_is_checked_and_reported(tmp_path):
    run = library.simulate(scenario(*TWO, faults=[CUT], **POLE), out=tmp_path)
    assert (run.passed, [each.id for each in run.cars], library.report(run).passed) == (True, [1, 2], True)
    assert not (tmp_path / "car-9.jsonl").exists()
    assert any(line.get("by_repeat") == [2] for line in read_lines(tmp_path / "radio-1.jsonl"))


def test_datagrams_queue_for_the_air_and_are_late_or_dropped_where_it_is_full():
    medium, each_ns = Medium(6, SLOT_NS), airtime_ns(1000 + 36, 6)
    ends_ns = [medium.transmit(1000, SLOT_NS // 4, SLOT_NS, n >= 50) for n in range(70)]
    assert ends_ns == [SLOT_NS // 4 + n * each_ns for n in range(1, 59)] + [None] * 12
    airtime = medium.close()
    assert (airtime.messages, airtime.late_messages, airtime.repeats, airtime.late_repeats) == (50, 7, 20, 20)
    assert airtime.peak_share == airtime.mean_share == pytest.approx(70 * each_ns / SLOT_NS, abs=1e-4)


def test_transmitters_out_of_range_do_not_share_air():
    medium, each_ns = Medium(6, SLOT_NS), airtime_ns(100 + 36, 6)
    ends_ns = [medium.transmit(100, 0, SLOT_NS, False, place, 300) for place in (0j, 1000j, 200j)]
    assert ends_ns == [each_ns, each_ns, 2 * each_ns]
    assert medium.close().peak_share == pytest.approx(2 * each_ns / SLOT_NS, abs=1e-4)


def test_the_range_fault_parts_the_air_but_that_of_one_link_does_not():
    def share(**keys):
        faults = [fault("range", metres=500, **keys)]
        plan = scenario(*TWO, faults=faults, stations=[{"id": 9, "x_m": 5000}], duration_s=1)
        return simulate(plan, bit_rate_mbps=6).airtime.peak_share

    assert share() < 0.75 * share(between=[1, 9])


def test_on_too_slow_a_channel_messages_are_late_and_cars_hold():
    run = library.simulate(scenario(*TWO, duration_s=15, slot_ms=20), bit_rate_mbps=0.1)
    assert (run.collisions, run.crossed) == (0, 0)
    assert run.airtime.mean_share > 1
    assert run.airtime.late_messages > 0 < run.cars[0].late


def test_sim_reports_the_airtime_only_with_a_bit_rate(tmp_path):
    shown = v2vd("sim", "crossing", "--bit-rate-mbps", 6, "--out", tmp_path)
    saved = json.loads((tmp_path / "summary.json").read_text())
    assert f"Airtime at 6 Mb/s: {saved['airtime']['mean_share']:.1%} of a slot" in shown.stdout
    assert json.loads(library.simulate("crossing", bit_rate_mbps=6).model_dump_json()) == saved
    assert "airtime" not in library.simulate("crossing").model_dump()


@pytest.mark.parametrize("rate", [0, float("nan"), 1e9])
def test_an_impossible_bit_rate_is_refused(rate):
    result = v2vd("sim", "crossing", "--bit-rate-mbps", rate)
    assert (result.returncode, "--bit-rate-mbps" in result.stderr) == (2, True)
    with pytest.raises(UsageError, match="bit_rate_mbps"):
        library.simulate("crossing", bit_rate_mbps=rate)
