"""The braking that SUMO's cars state, and what SUMO lets them do."""

from contextlib import contextmanager

import pytest

from v2vd.core.messages import ACCEL_MPS2, states_hardest_brake
from v2vd.errors import UsageError
from v2vd.lab.sumo import MAX_BRAKE_MPS2
from v2vd.lab.sumo.driving import Settings
from v2vd.lab.sumo.four_arms import fleet, study
from v2vd.lab.sumo.four_arms.fleet import Fleet
from v2vd.lab.sumo.four_arms.study import BODY, Arrival
from v2vd.lab.sumo.programs import simulation, sumo_options

CROSSING = [Arrival(0.0, "south", "straight"), Arrival(0.0, "west", "straight")]


@contextmanager
def started(cars, directory):
    network = study.build_network(study.WATCHED, directory)
    with simulation(sumo_options(network, study.write_routes(cars, directory), directory)) as sumo:
        yield sumo, network


@pytest.mark.parametrize("is_driven", [True, False])
def test_only_a_car_that_is_left_to_sumo_brakes_harder_than_stated(tmp_path, is_driven):
    with started([CROSSING[0], CROSSING[0]._replace(time_s=1.6)], tmp_path) as (sumo, _):
        sumo.simulationStep(5)
        cars, braking_mps2 = sumo.vehicle, []
        cars.setSpeedMode("0", 0)  # so that it can stop dead in front of the other
        cars.setSpeed("0", 0)
        cars.setSpeedMode("1", fleet.SPEED_MODE)
        cars.setSpeed("1", 13.89 if is_driven else -1)
        for _ in range(20):
            sumo.simulationStep()
            braking_mps2.append(-cars.getAcceleration("1"))
    if is_driven:
        assert max(braking_mps2) == pytest.approx(BODY.hardest_brake_mps2)
    else:
        assert max(braking_mps2) > 7


@pytest.mark.parametrize(
    ("setting", "stated_mps2"), [(None, 4.5), (1.0, 4.5), (9.0, 9.0), (MAX_BRAKE_MPS2, 20.0)]
)
def test_the_cars_state_their_hardest_braking(tmp_path, monkeypatch, setting, stated_mps2):
    said, planned_mps2, release = [], set(), fleet.Station.release

    def noted(station):
        planned_mps2.add(station.car.body.hardest_brake_mps2)
        said.append(release(station))
        return said[-1]

    monkeypatch.setattr(fleet.Station, "release", noted)
    with started(CROSSING, tmp_path) as (sumo, network):
        Fleet(sumo, network, CROSSING, 1, Settings(hardest_brake_mps2=setting), None).run(1)
    message = said[0].message
    assert states_hardest_brake(message)
    assert message.brake * ACCEL_MPS2 == pytest.approx(stated_mps2)
    assert planned_mps2 == {stated_mps2}


def test_a_run_ends_when_a_car_brakes_harder_than_it_stated(tmp_path, monkeypatch):
    cars = [Arrival(0.0, "south", "right")]
    monkeypatch.setattr(study, "_TYPE", study._TYPE.replace('decel="4.5"', 'decel="6"'))
    with started(cars, tmp_path) as (sumo, network), pytest.raises(UsageError, match=r"car 0 .* 4\.5 m/s²"):
        Fleet(sumo, network, cars, 1, Settings(), None).run(1)
