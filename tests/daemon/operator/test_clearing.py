"""A clearance, given once, among real daemons."""

import json

import pytest

from tests.daemon.rig import STATION, granted
from tests.daemon.site_rig import Robot, eight, together
from v2vd.core.car import Measurement
from v2vd.daemon.operator.clearing import Clearances
from v2vd.daemon.operator.control import request
from v2vd.daemon.records.log import Journal


def waits_for_3(answer):
    return "car 3" in (answer["reason"] or "") and not granted(answer)


@pytest.mark.parametrize("keys", [{}, {"witnesses": [9]}], ids=["roster", "voters"])
def test_given_at_a_station_it_lasts_over_trips_and_restarts_until_the_car_is_heard(daemon, connect, keys):
    station = daemon(9, roster=[1, 3], vehicle=STATION, **keys).start()
    car, gone = (daemon(car_id, roster=[1, 3], **keys).start() for car_id in (1, 3))
    connect(gone).until(lambda _: any(3 in line.get("peers", ()) for line in station.events()), arm="west")
    gone.kill()
    vehicle = connect(car)
    vehicle.until(waits_for_3)

    station.until(lambda: request(station.control, "clear 3", 1)["cleared"])
    vehicle.until(granted)
    assert car.logs("was told of a clearance")["peer"] == 3
    assert "cleared    car 3 (passed on by another daemon)" in car.cli("status").stdout
    vehicle.until(lambda answer: answer["trip"] == 8 and granted(answer), trip=8, ended=7)

    for each in (station, car):
        each.kill()
        assert each.start().logs("restored its clearances")["peers"] == [3]
    assert car.shows()["clearances"] == [{"id": 3, "origin": "restored"}]
    connect(car).until(lambda answer: answer["trip"] == 9 and granted(answer), trip=9, ended=8)

    connect(gone.start()).until(lambda _: car.events("undid a clearance"), arm="west")
    status = json.loads(car.cli("status", "--json").stdout)
    assert (status["cleared"], status["clearances_voided"]) == ([], 1)
    station.shows(lambda status: not status["cleared"])


def test_a_car_whose_daemon_only_votes_can_be_cleared_and_stays_so(daemon, connect):
    car, parked = (daemon(car_id, roster=[1, 3], quorum="majority").start() for car_id in (1, 3))
    towed = connect(parked)
    towed.until(granted, arm="west")
    towed.close()
    vehicle = connect(car)
    vehicle.until(waits_for_3)
    car.until(lambda: request(car.control, "clear 3", 1)["cleared"])
    vehicle.until(granted)
    assert any(3 in line["heard"] for line in car.runs_on(30))
    assert car.shows()["cleared"] == [3]


def test_on_an_open_site_a_daemon_can_clear_a_car_that_it_has_only_heard_elsewhere():
    robot, bystander = Robot(1, eight(), "abc"), Robot(2, eight(), "def")
    bystander.vehicle.measure, bystander.vehicle.drive = lambda _: Measurement(), lambda _: None
    list(together([robot, bystander], range(5)))
    protocol, now_s = bystander.station.car.protocol, bystander.hearing.now_s()
    bystander.hearing.now_s = lambda: now_s + 1
    assert not protocol.peers.active
    clearances = Clearances(protocol.peers, bystander.hearing, Journal(2), 0.1, protocol)
    assert clearances.clear(1, 0) is None
    assert protocol.peers.clearances.counters == {1: robot.station.car.protocol.counter}
    assert "not among the peers" in clearances.clear(5, 0)
