"""The rule of no return."""

from dataclasses import replace
from math import inf

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.core.bench import Held, talk
from tests.wire.test_codec import SAMPLE
from tests.wire.test_site_codec import site_changed
from v2vd.core.car import Car
from v2vd.core.safety.clearances import announced
from v2vd.core.safety.no_return import Thrust, bound_to_go_m
from v2vd.core.safety.protocol import Stored
from v2vd.core.settings import Body

TWO = {"roster": frozenset({1, 2})}
STATED = SAMPLE._replace(finished=((SAMPLE.id, 0),), speed=700, brake=600)  # 14 m/s, and 6 m/s²
AT_REST = Thrust(0.0, 0.0, 2.5)


@pytest.mark.parametrize(("to_m", "goes_m"), [(-1, 0), (0, 0), (1.25, 11), (5, 16), (500, 16.33), (inf, 0)])
def test_the_other_car_goes_as_far_as_its_hardest_braking_takes_it_until_we_can_be_there(to_m, goes_m):
    assert bound_to_go_m(STATED, AT_REST, to_m) == pytest.approx(goes_m, abs=0.01)


@pytest.mark.parametrize(
    "other",
    [
        STATED._replace(finished=()),
        STATED._replace(finished=((SAMPLE.id + 1, 0),)),
        STATED._replace(overrun=1),
        STATED._replace(speed=0),
        site_changed(sure_brake=0),
        site_changed(sure_brake=100, gives_pose=1),
    ],
    ids=["not stated", "a clearance", "overrun", "standing", "not stated on a site", "a pose"],
)
def test_such_a_car_is_never_bound_to_go(other):
    assert bound_to_go_m(site_changed(sure_brake=100), AT_REST, 5) > 0
    assert bound_to_go_m(other, AT_REST, 5) == 0


SHARES = st.lists(st.floats(0, 1), min_size=1, max_size=5)


@given(st.floats(0, 20), st.floats(0.5, 30), SHARES, SHARES)
def test_however_the_two_drive_the_other_has_gone_so_far_when_we_arrive(own_mps, to_m, motor, brakes):
    goes_m = bound_to_go_m(STATED, Thrust(0.0, own_mps, 2.5), to_m)
    own_m, other_m, other_mps, step_s = 0.0, 0.0, 14.0, 0.01
    for step in range(1000):
        own_mps += 2.5 * motor[step // 50 % len(motor)] * step_s
        other_mps = max(other_mps - 6 * brakes[step // 50 % len(brakes)] * step_s, 0)
        own_m, other_m = own_m + own_mps * step_s, other_m + other_mps * step_s
        if own_m >= to_m:
            break
    assert other_m >= goes_m - 0.2  # for the steps


def rushing(hardest_mps2=6.0, turn="straight"):
    """Car 1 has committed and is 4 m past its line at 14 m/s. Car 2 waits at its own."""
    first, second = cars = Held(1, "south", -1.0, **TWO), Held(2, "east", -2.0, turn, **TWO)
    body = replace(Body(), hardest_brake_mps2=hardest_mps2)
    first.car = Car.start(1, body, first.car.rules, Stored(), 1, 0)
    second.trip = 0
    talk(cars, 6)
    second.trip = 1
    talk(cars, 6)
    assert (first.command.phase, second.reason) == ("cross", "yields to car 1")
    first.front_m, first.speed_mps = 4.0, 14.0
    return cars


def test_a_car_commits_while_another_is_still_in_the_zone_and_that_one_drives_on():
    first, second = cars = rushing()
    talk(cars, 3)
    assert first.sent.tail_mm < 0
    assert (first.command.phase, second.command.phase) == ("cross", "cross")


@pytest.mark.parametrize(
    "keys",
    [{"hardest_mps2": None}, {"hardest_mps2": 20.0}, {"turn": "right"}, {"turn": None}],
    ids=["not stated", "it could stop in the zone", "a merge", "an unknown turn, which could be a merge"],
)
def test_it_waits_as_ever(keys):
    _, second = cars = rushing(**keys)
    talk(cars, 3)
    assert second.reason == "yields to car 1"


def test_it_waits_if_its_own_speed_is_only_a_prediction():
    first, second = rushing()
    first.step()
    assert second.step([first.sent], is_predicted=True).phase == "wait"
    assert second.step().phase == "cross"


def test_the_commit_outlasts_silence_but_not_the_news_that_the_other_has_stopped_dead():
    first, second = cars = rushing()
    talk(cars, 3)
    talk([second], 20)
    assert second.command.phase == "cross"
    first.speed_mps = 0.0
    talk(cars, 8)
    assert (second.reason, second.authority_m <= 0) == ("yields to car 1", True)


def test_the_mark_is_no_clearance_even_if_its_car_lists_a_twin():
    assert announced(STATED._replace(acks=((SAMPLE.id, 0, 2**40),))) == {}
