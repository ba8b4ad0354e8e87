"""Two namespaces joined by a veth pair, with things happening to the interface."""

import pytest

from tests.daemon.rig import built_in

NETWORK = {"interface": "radio"}
# A vehicle that is never placed: its daemon only talks.
PARKED = built_in("south") | {"start_s": 86_400}


@pytest.fixture
def places(namespace):
    here = namespace()
    return here, namespace(inside=here)


def plug(here, there, index=50):
    here.ip(f"link add radio index {index} type veth peer name radio index {index + 1} netns {there.pid}")
    for number, place in enumerate((here, there), start=1):
        place.ip(f"address add 10.27.35.{number}/24 dev radio")
        place.ip("link set radio up")


def hear_each_other(cars):
    for car in cars:
        car.runs_on(2)  # past anything heard before
        car.until(lambda car=car: car.slots()[-1]["heard"])


@pytest.mark.parametrize("group", ["239.255.27.35", "ff12::2735"])
def test_it_survives_an_interface_that_goes_down_or_is_replaced(daemon, places, group):
    here, there = places
    plug(here, there)
    cars = [
        daemon(
            car_id, place.prefix, roster=[1, 2], network=NETWORK | {"group": group}, vehicle=PARKED
        ).start()
        for car_id, place in enumerate(places, start=1)
    ]
    hear_each_other(cars)

    here.ip("link set radio down")
    cars[0].logs("has no radio", "radio is down")
    cars[0].logs("cannot send", "the interface")
    cars[1].logs("has no radio", "radio has no carrier")
    here.ip("link set radio up")
    hear_each_other(cars)

    for index in (50, 60):  # under its old index, and under a new one
        here.ip("link delete radio")
        for car in cars:
            assert not car.runs_on(4)[-1]["heard"]
        plug(here, there, index)
        hear_each_other(cars)
    assert len(cars[0].events("rejoined the group")) == 2
    assert cars[0].stop()["send_failed"] > 0


@pytest.mark.parametrize(("end", "cause"), [(0, "radio is down"), (1, "radio has no carrier")])
def test_in_open_membership_a_car_with_a_dead_radio_does_not_commit(daemon, places, end, cause):
    plug(*places)
    places[end].ip("link set radio down")
    car = daemon(1, places[0].prefix, roster=None, network=NETWORK, vehicle=built_in("south")).start()
    car.logs("has no radio", cause)
    car.logs("holds", "cannot rely on its radio")
    car.runs_on(25)
    assert not car.events("goes")
    places[end].ip("link set radio up")
    car.logs("goes")
