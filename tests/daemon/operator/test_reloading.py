"""SIGHUP with another roster or other voters, and `v2vd vouch`."""

import json
import signal

import pytest

from tests.daemon.rig import STATION, granted
from v2vd.daemon.operator.control import request


def reload(car, **changes):
    before = len(car.events("read its clock offset"))
    car.write(**changes)
    car.process.send_signal(signal.SIGHUP)
    car.until(lambda: len(car.events("read its clock offset")) > before)
    return car.shows()


def standing(name):
    return lambda status: status["check_in"]["standing"] == name


def test_a_car_is_taken_off_the_roster_and_put_back(daemon, connect):
    car = daemon(roster=[1, 2]).start()
    vehicle = connect(car)
    vehicle.until(lambda answer: answer["reason"] == "has not heard car 2")
    assert reload(car, roster=[1])["roster"] == []
    vehicle.until(granted)
    assert reload(car)["roster"] == [2]
    vehicle.until(lambda answer: answer["reason"] == "has not heard car 2", trip=8, ended=7)
    assert [line["roster"] for line in car.events("read its roster")] == [[1], [1, 2]]
    assert not car.events("needs a restart to use other changes")


def test_another_kind_of_membership_needs_a_restart(daemon):
    car = daemon(roster=[1, 2]).start()
    car.shows()
    for changes, cause in [
        ({"roster": None}, "from a roster with no voters to no roster needs a restart"),
        ({"roster": [1, 3], "quorum": "majority"}, "to voters with a roster needs a restart"),
        ({"roster": [5, 6], "id": 5}, "for another car"),
        ({"roster": [1, 3], "protocol": "paper"}, "paper's protocol"),
    ]:
        assert reload(car, **changes)["roster"] == [2]
        car.logs("keeps its roster", cause)


def test_a_witness_is_replaced_in_two_steps_and_not_in_one(daemon, connect):
    keys = {"roster": None, "witnesses": [9]}
    car, old = daemon(**keys).start(), daemon(9, vehicle=STATION, **keys).start()
    vehicle = connect(car)
    vehicle.until(granted)
    assert reload(car, witnesses=[10])["check_in"]["voters"] == [9]
    car.logs("keeps its roster", "add fewer at a time")

    assert reload(car, witnesses=[9, 10])["check_in"]["standing"] == "changing"
    reload(car, witnesses=[10])
    car.logs("keeps its roster", "has not caught up")
    reload(old, witnesses=[9, 10])
    new = daemon(10, vehicle=STATION, roster=None, witnesses=[9, 10]).start()
    for each in (car, old, new):
        vehicle.until(lambda _, each=each: standing("settled")(each.shows()))
    for each in (car, old, new):
        assert reload(each, witnesses=[10])["check_in"]["voters"] == [10]
    for each in (car, new):
        vehicle.until(lambda _, each=each: standing("settled")(each.shows()))
    old.stop()
    vehicle.until(lambda answer: answer["trip"] == 8 and granted(answer), trip=8, ended=7)
    assert len(car.events("has caught up")) == 2


def test_an_operator_vouches_for_a_daemon_whose_former_voter_is_gone_for_good(daemon, connect):
    car = daemon(witnesses=[9]).start()
    car.runs_on(12)
    result = car.cli("vouch")
    assert (result.returncode, "cannot replace a majority" in result.stderr) == (1, True)
    car.stop()
    car.write(witnesses=[1])
    car.start().logs("the added voters alone are a majority")
    vehicle = connect(car)
    vehicle.until(lambda answer: "is changing its voters" in (answer["reason"] or ""))
    assert "check-in   is changing its voters; has 0 of the 1 votes" in car.cli("status").stdout
    car.runs_on(10)
    assert json.loads(car.cli("vouch", "--json").stdout) == {"vouched": True, "error": None}
    assert vehicle.until(granted)["checked_in"]
    assert "uid" in car.logs("was vouched for")


@pytest.mark.parametrize(
    ("keys", "cause"), [({}, "has no voters"), ({"witnesses": [9], "slot_ms": 1000}, "for 10 slots")]
)
def test_vouching_is_refused_without_voters_and_before_it_has_listened(daemon, keys, cause):
    car = daemon(**keys).start()
    car.logs("started")
    assert cause in request(car.control, "vouch", 1)["error"]
