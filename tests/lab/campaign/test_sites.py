import json
import tomllib
from pathlib import Path

import pytest

import v2vd as package
from tests.sites import AISLE, EIGHT, LINE, on, robot
from tests.support import v2vd
from v2vd.lab.campaign.fleets import can_finish
from v2vd.lab.campaign.generate import generate
from v2vd.lab.campaign.run import run_batch
from v2vd.lab.campaign.sites import RUNS_PER_MAP, generate_site
from v2vd.lab.campaign.sketches import KINDS
from v2vd.lab.scenario import scenario_from


@pytest.mark.slow
def test_runs_on_every_kind_of_map_end_well():
    tally = run_batch(lambda index: generate_site(0, index * RUNS_PER_MAP), range(2 * len(KINDS)))
    assert tally.failures == []
    assert tally.outside_promise < 3
    assert tally.car_slots > 100 * tally.runs


def test_scenarios_vary_in_everything_and_every_fault_ends():
    drawn = [scenario_from(generate_site(0, index), "test") for index in range(len(KINDS) * RUNS_PER_MAP)]
    faults, cars = [f for one in drawn for f in one.faults], [car for one in drawn for car in one.cars]
    at_junctions = {fault["kind"] for index in range(300) for fault in generate(0, index)["faults"]}
    assert {fault.kind for fault in faults} == at_junctions
    assert all(fault.for_s for fault in faults)
    assert all(map(can_finish, drawn))
    assert len({one.rules.map.digest for one in drawn}) == len(KINDS)
    assert {len(one.cars) for one in drawn} >= {2, 3, 4}
    assert len({(one.membership, one.slot_ms) for one in drawn}) == 8
    assert {car.laps for car in cars} == {1, 2}
    assert len({(car.end, bool(car.start_s)) for car in cars}) == 4


@pytest.mark.slow
def test_a_failure_is_shrunk_to_a_file_that_holds_its_map(tmp_path):
    words = ("--runs", 3, "--seed", 8, "--cars", 3, "--protocol", "none", "--out", tmp_path, "--json")
    result = v2vd("campaign", "--sites", *words)
    assert result.returncode == 1
    failure = next(failure for failure in json.loads(result.stdout)["failures"] if failure["file"])
    assert json.loads(v2vd("sim", failure["file"], "--json").stdout)["collisions"] == 1
    saved = tomllib.loads(Path(failure["file"]).read_text())
    assert len(saved["cars"]) == 2
    assert len(str(saved)) < len(str(generate_site(8, failure["run"], 3, "none"))) - 200


def test_the_papers_protocol_is_refused():
    with pytest.raises(package.UsageError, match="not for sites"):
        package.campaign(1, sites=True, protocol="paper")


@pytest.mark.parametrize(
    ("where", "cars", "expected"),
    [
        (AISLE, [robot(1, "ac"), robot(2, "db")], True),
        (AISLE, [robot(1, "aca"), robot(2, "dcd")], True),
        (AISLE, [robot(1, "ac"), robot(2, "ca", start_s=1)], False),
        (LINE, [robot(1, "ab", end="park", start_s=1), robot(2, "bc")], False),
        (LINE, [robot(n, "ac", start_s=n) for n in range(40)], True),
        (EIGHT, [robot(n, ("ad", "da")[n % 2], start_s=n) for n in range(40)], False),
        (EIGHT, [robot(n, "ada", laps=2, start_s=n) for n in range(3)], True),
        (EIGHT, [robot(n, "ada", laps=2, start_s=n) for n in range(40)], False),
    ],
)
def test_only_a_fleet_that_cannot_block_itself_must_finish(where, cars, expected):
    assert can_finish(on(where, *cars)) == expected
