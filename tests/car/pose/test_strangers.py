"""Robots that obey only `max_speed_mps` all get there, with no contact, however they drive."""

from math import pi

import pytest

from tests.car.pose import campaign
from tests.car.pose.campaign import CASES
from tests.car.pose.strangers import Habits, Stranger
from tests.car.pose.yard import Yard
from tests.maps.rig import shared
from tests.sites import AISLE, site
from v2vd.core.settings import Body

SHORT_BAYS = site(
    AISLE["nodes"] | {"a": (0, 3), "c": (6, 3), "p": (-1, 1.8), "q": (7, 1.8)}, "=axb", "=xy", "=cyd", "pq"
)


def judge(yard, have_finished):
    state = [(robot.habits, robot.at, robot.reason) for robot in yard.robots]
    assert not yard.contacts, state
    assert have_finished, state
    # At its goal a robot may go on for as far as the map lets it stray, and for one step more.
    assert max(robot.most_unclaimed_m for robot in yard.robots) <= yard.rules.map.stray_m + 0.01, state


def drive(directory, case, habits):
    where, errands = CASES[case]
    yard = Yard(where, directory, roster=range(1, len(errands) + 1))
    for car_id, routes in enumerate(errands, start=1):
        Stranger(yard, car_id, habits, [(route, 1) for route in routes.split()])
    judge(yard, yard.finish(150))
    return yard


@pytest.mark.parametrize("seed", range(len(CASES)))
def test_a_small_campaign(tmp_path, seed):
    judge(*campaign.on_a_typed_map(seed, tmp_path))


@pytest.mark.slow
@pytest.mark.parametrize("first", range(1000, 1400, 20))
def test_a_large_campaign(tmp_path_factory, first):
    for seed in range(first, first + 20):
        judge(*campaign.on_a_typed_map(seed, tmp_path_factory.mktemp(f"seed-{seed}-")))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(8))
def test_robots_in_a_warehouse(tmp_path, seed):
    judge(*campaign.between_bays(shared("maps/warehouse_graph.geojson"), seed, tmp_path))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(16))
def test_cars_in_a_town(tmp_path, seed):
    judge(*campaign.through_streets(shared("resco/ingolstadt1/ingolstadt1.net.xml"), seed, tmp_path))


@pytest.mark.parametrize("every", [1, 5])
def test_noise_in_the_speed_is_not_taken_for_backing_up(tmp_path, every):
    yard = drive(tmp_path, "cross", Habits("spot", sigma_m=0.05, memory=0.0, every=every, turned=pi))
    assert not [reason for robot in yard.robots for reason in robot.reasons if "back" in str(reason)[:10]]


def test_robots_that_are_put_down_close_behind_each_other_set_off(tmp_path):
    drive(tmp_path, "convoy", Habits(sigma_m=0.05))


def test_the_first_of_them_does_not_give_up_its_way_to_the_one_behind(tmp_path):
    """With voters and loss, it is held for a moment by that one, before it has heard it."""
    where, habits = CASES["convoy"][0], Habits(sigma_m=0.05, told=Body(0.4, 0.3, 0.5, 1.0))
    for seed in range(12):
        yard = Yard(where, tmp_path, [1, 2, 3], 0.5, seed, [1, 2, 3])
        *_, first = (Stranger(yard, n, habits, [(route, 1)]) for n, route in enumerate(("ad", "be", "cf"), 1))
        assert yard.run(15, lambda first=first: first.at.real > 2.2), (seed, first.reason)


def test_a_robot_that_does_not_stop_between_laps_is_stopped_and_goes_on(tmp_path):
    drive(tmp_path, "square", Habits(waits=False, repeats=True))


@pytest.mark.parametrize("habits", [Habits(), Habits(motor="eager", told=Body(0.3, 0.3, 2.0, 2.0))])
@pytest.mark.parametrize("where", [AISLE, SHORT_BAYS], ids=["in its bay", "out of its bay"])
def test_a_robot_stays_back_while_an_oncoming_one_begins_a_new_trip(tmp_path, where, habits):
    yard = Yard(where, tmp_path, roster=[1, 2])
    robots = Stranger(yard, 1, habits, [("ad", 1)]), Stranger(yard, 2, habits, [("cb", 1)])
    assert yard.run(20, lambda: any(2 < robot.at.real < 4 for robot in robots))
    first = next(robot for robot in robots if 2 < robot.at.real < 4)
    first.has_cancelled = True
    yard.run(4)
    first.has_cancelled = False
    judge(yard, yard.finish(40))


def test_robots_that_turn_well_short_of_each_corner_get_round(tmp_path):
    drive(tmp_path, "legs", Habits("spot", sigma_m=0.05, memory=0.0, short_m=0.2))
