import json
import socket

import pytest

from tests.support import v2vd
from v2vd.lab.campaign.generate import generate
from v2vd.lab.scenario import Scenario, load_scenario


def campaign(*words):
    result = v2vd("campaign", "--json", *words)
    return result.returncode, json.loads(result.stdout)


def test_hundreds_of_two_car_runs_end_well(tmp_path):
    status, tally = campaign("--runs", 300, "--seed", 11, "--out", tmp_path)
    assert (status, tally["runs"], tally["collisions"], tally["stuck"], tally["lapses"]) == (0, 300, 0, 0, 0)
    assert tally["car_slots"] > 300 * 100
    assert tally["outside_promise"] < 15


@pytest.mark.slow
def test_runs_with_many_cars_end_well(tmp_path):
    status, tally = campaign("--runs", 12, "--cars", 12, "--seed", 11, "--out", tmp_path)
    assert (status, tally["collisions"], tally["stuck"]) == (0, 0, 0)


@pytest.mark.slow
def test_a_failure_is_shrunk_and_saved_as_a_file_that_replays_it(tmp_path):
    status, tally = campaign("--runs", 60, "--seed", 2, "--protocol", "none", "--out", tmp_path)
    assert status == 1
    failure = next(failure for failure in tally["failures"] if failure["file"])
    assert json.loads(v2vd("sim", failure["file"], "--json").stdout)["collisions"] == 1
    drawn = Scenario.model_validate(generate(2, failure["run"], protocol="none"))
    assert (
        len(load_scenario(failure["file"]).model_dump_json(exclude_unset=True))
        < len(drawn.model_dump_json(exclude_unset=True)) - 100
    )


def test_scenarios_vary_in_everything_and_every_fault_ends():
    drawn = [Scenario.model_validate(generate(0, index)) for index in range(300)]
    faults = [fault for one in drawn for fault in one.faults]
    assert len({fault.kind for fault in faults}) == 17
    assert {(car.laps, car.end) for one in drawn for car in one.cars} == {
        (laps, end) for laps in (1, 2) for end in ("leave", "park")
    }
    assert all(fault.for_s for fault in faults)
    assert len({(one.protocol, one.membership) for one in drawn}) == 3
    assert len({(car.arm, car.turn) for one in drawn for car in one.cars}) == 12


@pytest.mark.slow
def test_a_dask_cluster_does_the_same_work():
    from distributed import LocalCluster

    with LocalCluster(host="127.0.0.1", n_workers=2, threads_per_worker=1, dashboard_address=None) as cluster:
        _, remote = campaign("--runs", 20, "--cluster", cluster.scheduler_address)
        assert cluster.scheduler.n_tasks == 20
    _, local = campaign("--runs", 20)
    assert (remote["runs"], remote["car_slots"]) == (20, local["car_slots"])


@pytest.mark.slow
def test_a_cluster_that_does_not_answer_is_named():
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        result = v2vd("campaign", "--runs", 2, "--cluster", address)
    assert result.returncode == 2
    assert f"no Dask scheduler answers at {address}" in result.stderr
