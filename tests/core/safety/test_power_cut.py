"""A vehicle loses power on its trip, is carried back, and uses the trip's number again."""

import pytest

from tests.core.bench import Held, talk
from v2vd.core.car import Measurement
from v2vd.core.site.geometry import route_of
from v2vd.daemon.vehicles.report_checks import uses_number_again

TWO = {"roster": frozenset({1, 2})}


def carry_back(car, front_m, daemon_dies):
    car.slot, car.front_m, car.authority_m = car.slot + 300, front_m, front_m
    if daemon_dies:
        car.restart()


@pytest.mark.parametrize("daemon_dies", [False, True])
def test_the_leader_of_a_lane_becomes_its_follower(daemon_dies):
    first, second = cars = Held(1, "south", -40.0, **TWO), Held(2, "south", -60.0, **TWO)
    talk(cars, 8)
    assert second.authority_m < -44
    carry_back(first, -100.0, daemon_dies)
    for _ in range(15):
        talk(cars)
        assert first.authority_m < -64
    assert (second.authority_m > 0, first.authority_m > -70) == (True, True)


def test_a_kept_handshake_does_not_let_it_into_a_car_that_has_cleared_it():
    rules = {**TWO, "protocol": "paper"}
    first, second = cars = Held(2, "south", -10.0, **rules), Held(1, "west", -10.0, **rules)
    talk(cars, 8)
    assert (first.authority_m > 0, second.authority_m) == (True, 0)
    second.car.protocol.peers.clear(2)
    talk([second], 3)
    second.front_m = 5.0
    assert second.authority_m > 5
    carry_back(first, -60.0, daemon_dies=True)
    talk(cars, 15)
    assert (first.authority_m <= 0, first.reason) == (True, "yields to car 1")


def test_the_link_knows_a_number_that_is_used_again():
    last = Measurement(1, route_of("south", "straight"))
    assert uses_number_again(last, last._replace(left=True))
    assert uses_number_again(last._replace(route=route_of("south", "left")), last)
    assert not uses_number_again(last, last)
