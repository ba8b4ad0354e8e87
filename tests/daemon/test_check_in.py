"""What real daemons with voters do, and tell their operators."""

import socket

import pytest

from tests.daemon.operator.test_metrics import scrape
from tests.daemon.rig import STATION, built_in
from tests.daemon.site_rig import EIGHT, ROBOT
from tests.support import v2vd


def test_a_car_waits_for_its_majority_says_so_and_crosses_while_the_third_is_off(daemon, stack):
    reserved = stack.enter_context(socket.socket())
    reserved.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    reserved.bind(("127.0.0.1", 0))
    port, keys = reserved.getsockname()[1], {"roster": [1, 2, 3], "quorum": "majority"}
    car = daemon(vehicle=built_in("south"), metrics={"port": port}, **keys).start()
    assert "1 of the 2" in car.logs("has no majority")["reason"]
    assert car.shows()["check_in"] == {
        "voters": [1, 2, 3],
        "standing": "settled",
        "checked_in": False,
        "votes": 1,
        "votes_needed": 2,
        "roll": [],
    }
    assert "check-in   NOT checked in; has 1 of the 2 votes" in car.cli("status").stdout
    values = scrape(port)
    assert [values[(f"v2vd_{name}",)] for name in ("checked_in", "votes", "votes_needed", "voters")] == [
        0,
        1,
        2,
        3,
    ]
    assert values["v2vd_standing", "settled"] == 1
    assert not car.events("goes")

    other = daemon(2, vehicle=built_in("west"), **keys).start()
    for each in (car, other):
        each.shows(lambda status: status["finished"])
    assert car.logs("cars are on the lanes")["peers"] == [2]
    assert car.events("has checked in")
    values = scrape(port)
    assert values["v2vd_messages_total", "direct"] > 0
    assert sum(values["v2vd_roll_cars", where] for where in ("on", "run_out", "off")) == 1
    for each in (car, other):
        each.stop()
    assert v2vd("check", car.out).returncode == 0


@pytest.mark.slow
def test_a_witness_on_a_site_shows_its_roll_and_routine_votes_get_no_line(daemon):
    keys = {"roster": None, "witnesses": [9], "intersection": None, "site": EIGHT | {"speed_limit_mps": 8}}
    station = daemon(9, vehicle=STATION, **keys).start()
    station.shows()
    robot = {"route": ["a", "d", "a"], "end": "park", "accel_mps2": 8, "brake_mps2": 8, **ROBOT}
    car = daemon(vehicle=robot | {"position_sigma_m": 0.02}, **keys).start()
    car.logs("is through")
    text = station.cli("status").stdout
    assert text.startswith("station 9: has no vehicle\n")
    assert "voters     9; this is one of them\nroll       on the lanes: 1\n" in text
    assert station.slots()[0]["station"]
    asked = sum("votes" in "".join(line.get("reasons", ())) for line in car.slots())
    assert sum("votes" in line.get("reason", "") for line in car.events()) < asked / 2
    assert station.events("serves as a station")
    assert len(station.events("cars are on the lanes")) == 1
    assert len(car.events("has checked in")) <= 1 + len(car.events("has no majority"))


def test_a_station_tells_the_report_where_it_stands(daemon):
    station = daemon(9, vehicle=STATION | {"x_m": 0, "y_m": -7.5}, roster=None, witnesses=[9]).start()
    assert station.until(station.slots)[0]["point"] == [0, -7.5]
