"""Cars that lap, park, stand, pull out and are switched off, and a radio with a range."""

import pytest
from pydantic import ValidationError

from tests.support import car, fault, read_lines, scenario, v2vd
from v2vd.core.car import Car, Measurement
from v2vd.core.reasons import Why
from v2vd.lab.check.summary import check
from v2vd.lab.scenario import to_toml
from v2vd.lab.virtual.simulator import simulate

BOTH = pytest.mark.parametrize("membership", ["roster", "open"])


def run(out, *cars, **keys):
    outcome = simulate(scenario(*cars, **keys), out)
    summary = check(out)
    assert (summary.collisions, outcome.lapses) == (0, ())
    return {one.id: one for one in summary.cars}


@BOTH
def test_cars_come_round_again_and_each_lap_is_judged(membership, tmp_path):
    cars = run(tmp_path, car(1, "south", 60, laps=3), car(2, "west", 58, laps=2), membership=membership)
    assert all(one.crossed and one.delay_s is not None for one in cars.values())
    assert sum("placed" in line for line in read_lines(tmp_path / "car-1.jsonl")) == 2
    assert v2vd("report", tmp_path).returncode == 0


def test_a_car_with_a_lap_to_go_has_not_crossed(tmp_path):
    assert not run(tmp_path, car(1, "south", 60, laps=2), faults=[fault("off", at_s=1)])[1].crossed


@BOTH
def test_a_parked_body_stays_and_shuts_only_its_own_lane(membership, tmp_path):
    parks = car(1, "south", 1, speed_mps=0, accel_mps2=0.1, end="park")
    others = car(2, "east", 60, "right", start_s=40), car(3, "west", 60, "right", start_s=40)
    cars = run(tmp_path, parks, *others, membership=membership, duration_s=80)
    assert (cars[2].delay_s, cars[3].delay_s < 1) == (None, True)
    assert len(read_lines(tmp_path / "car-1.jsonl")) == 800
    assert "still in the exit lane" in read_lines(tmp_path / "car-2.jsonl")[-1]["reason"]


def test_a_body_that_has_left_is_hit_by_a_car_that_ignores_it():
    cars = car(1, "south", 1, speed_mps=0, accel_mps2=0.1, end="park"), car(2, "south", 60, start_s=40)
    assert simulate(scenario(*cars, protocol="none")).contacts


@BOTH
@pytest.mark.parametrize("distance_m", [40, 140])
def test_a_car_that_stands_gives_up_its_place_for_itself_and_its_queue(membership, distance_m, tmp_path):
    queue = car(1, "south", distance_m), car(2, "south", distance_m + 40)
    crossing = [car(10 + n, ("west", "east")[n % 2], 100, start_s=12 + 4 * n) for n in range(8)]
    stall = fault("stall", car=1, at_s=0.6, for_s=55)
    cars = run(tmp_path, *queue, *crossing, faults=[stall], membership=membership, duration_s=200)
    assert all(one.crossed for one in cars.values())
    assert max(cars[one["id"]].delay_s for one in crossing) < 8


@BOTH
def test_a_car_behind_one_that_stands_in_nobodys_way_gives_up_its_place(membership, tmp_path):
    cars = car(1, "south", 110, "right", speed_mps=0), car(2, "south", 130, speed_mps=0)
    stall = fault("stall", car=1, for_s=50)
    cars = run(tmp_path, *cars, car(3, "east", 100, start_s=10), faults=[stall], membership=membership)
    assert cars[3].delay_s < 8


def test_a_daemon_that_misses_the_start_of_the_next_lap_says_nothing_untrue(tmp_path):
    lapping = car(1, "north", 27, "right", speed_mps=0, laps=2)
    assert run(tmp_path, lapping, faults=[fault("unplug", at_s=15.3, for_s=8)])[1].crossed


def test_a_vehicle_that_moves_only_once_it_may_cross_is_not_starved(monkeypatch):
    step = Car.step

    def waits_for_green(self, slot, measurement: Measurement, *rest):
        message, command = step(self, slot, measurement, *rest)
        if self.protocol.id == 1 and command.phase != "cross" and measurement.front_m < 0:
            command = command._replace(accel_mps2=-4.5)
        return message, command

    monkeypatch.setattr(Car, "step", waits_for_green)
    stream = [car(10 + n, "west", 100, start_s=3 * n) for n in range(30)]
    stall = fault("stall", car=1, for_s=25)
    cars = car(1, "south", 8, speed_mps=0), *stream
    assert 1 not in simulate(scenario(*cars, faults=[stall], membership="open", duration_s=85)).unfinished


@BOTH
def test_a_car_that_pulls_out_before_the_line_frees_the_junction_and_comes_again(membership, tmp_path):
    faults = [fault("pull_out", car=1, at_s=1.2, for_s=30)]
    cars = run(tmp_path, car(1, "south", 60), car(2, "west", 100), faults=faults, membership=membership)
    assert (cars[1].crossed, cars[2].delay_s < 1) == (True, True)


def test_in_open_membership_a_car_that_is_switched_off_between_laps_blocks_nobody(tmp_path):
    off = fault("off", car=1, at_s=12.7, for_s=60)
    cars = run(
        tmp_path, car(1, "south", 40, laps=2), car(2, "west", 60, start_s=12), faults=[off], membership="open"
    )
    assert (cars[1].crossed, cars[2].delay_s < 1) == (True, True)


def test_a_follower_stops_short_of_a_car_that_backs_up(tmp_path):
    faults = [fault("reverse", car=1, at_s=2, for_s=10, speed_mps=1)]
    cars = run(tmp_path, car(1, "south", 5, speed_mps=0, accel_mps2=0.2), car(2, "south", 140), faults=faults)
    assert all(one.crossed for one in cars.values())
    assert any("backing up" in line.get("reason", "") for line in read_lines(tmp_path / "car-2.jsonl"))


FAR_APART = car(1, "south", 200), car(2, "north", 200)


def test_a_roster_that_starts_out_of_range_is_refused():
    with pytest.raises(ValidationError, match=r"cars 1 and 2 start 419\.5 m apart, out of this radio range"):
        scenario(*FAR_APART, faults=[fault("range", metres=300)])


def test_the_range_of_one_link_is_held_against_that_link_alone():
    keys = {"stations": [{"id": 9}], "repeat": False}
    to_the_station = scenario(*FAR_APART, faults=[fault("range", metres=300, between=[1, 9])], **keys)
    assert to_the_station.faults[0].between == [1, 9]
    with pytest.raises(ValidationError, match="cars 1 and 2 start"):
        scenario(*FAR_APART, faults=[fault("range", metres=300, between=[2, 1])], **keys)


def test_in_open_membership_cars_come_into_range(tmp_path):
    cars = run(tmp_path, *FAR_APART, faults=[fault("range", metres=300)], membership="open")
    assert all(one.crossed and one.lost > 30 for one in cars.values())


def test_a_car_that_stands_far_out_and_unheard_suggests_the_range(tmp_path):
    cars = run(tmp_path, *FAR_APART, faults=[fault("range", metres=300, for_s=60)], duration_s=30)
    assert cars[1].reason == Why.OUT_OF_RANGE.value.format(2)


def test_a_second_run_leaves_no_trace_of_the_first(tmp_path):
    simulate(scenario(car(1, "south", 60), car(2, "west", 58), protocol="none"), tmp_path)
    assert list(run(tmp_path, car(1, "south", 60))) == [1]


@pytest.mark.parametrize("kind", [fault("lag", ms=10), fault("stale", ms=10), fault("wipe")])
def test_real_daemons_refuse_the_faults_that_only_the_simulator_makes(kind, tmp_path):
    path = tmp_path / "late.toml"
    path.write_text(to_toml({"cars": [car(1, "south", 60)], "faults": [kind]}))
    result = v2vd("chaos", "run", path)
    assert (result.returncode, f"only `v2vd sim` can make `{kind['kind']}`" in result.stderr) == (2, True)
