"""Clearances that a vehicle gives on its link."""

import json
import os
import signal
import time

import pytest

from tests.daemon.rig import PARKED, granted, wait_for
from v2vd.daemon.vehicles.perception import MAX_PER_SLOT, Perception


def line(car_id, **more):
    return json.dumps({"version": 1, "clear": car_id, **more}).encode() + b"\n"


def test_a_clearance_deep_in_a_backlog_frees_the_car_and_a_wrong_one_is_refused(daemon, connect):
    car = daemon(roster=[1, 2]).start()
    vehicle = connect(car)
    vehicle.until(lambda answer: answer["reason"] == "has not heard car 2")
    car.process.send_signal(signal.SIGSTOP)
    os.waitid(os.P_PID, car.process.pid, os.WSTOPPED | os.WNOWAIT)
    report = json.dumps({"time_s": time.monotonic(), **vehicle.state}).encode() + b"\n"
    vehicle.socket.sendall(line(2) + line(7) + report * 100)
    car.process.send_signal(signal.SIGCONT)
    taken, refused = vehicle.until(lambda answer: "clearances" in answer)["clearances"]
    assert taken == {"id": 2, "cleared": True, "error": None}
    assert (refused["id"], refused["cleared"], "not among the peers" in refused["error"]) == (7, False, True)
    assert "clearances" not in vehicle.until(granted)

    for _ in range(5):
        vehicle.socket.sendall(line(2))
        assert vehicle.until(lambda answer: "clearances" in answer)["clearances"] == [taken]
    assert [event["by"] for event in car.events("cleared a peer")] == ["vehicle"]
    assert not car.events("refused a report from the vehicle")

    daemon(2, roster=[1, 2], vehicle=PARKED).start()
    vehicle.until(lambda _: car.events("undid a clearance"))

    def refusal():
        vehicle.socket.sendall(line(2))
        return vehicle.until(lambda answer: "clearances" in answer)["clearances"][0]["error"]

    assert "still being heard" in wait_for(refusal)


@pytest.mark.parametrize(
    ("bad", "cause"),
    [
        (line(-1), "greater than"),
        (line(2**32), "less than"),
        (line("2"), "integer"),
        (line(True), "integer"),
        (line(2, trip=0), "trip"),
        (line(2, version=2), "version"),
        (line(2)[:-3], "JSON"),
        (line(2) + b" " * 5000, "longer than"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_malformed_clearance_clears_nobody(bad, cause):
    perception = Perception(pytest.fail)
    assert perception.sift([bad]) == []
    (outcome,) = perception.settle()["clearances"]
    assert (outcome["id"], outcome["cleared"], cause in outcome["error"]) == (None, False, True)


def test_a_flood_is_bounded_and_a_place_may_be_called_clear():
    cleared = []
    perception = Perception(cleared.append)
    report = json.dumps({"route": ["clear", '"clear":']}).encode()
    assert perception.sift([*map(line, [0] * 100 + [*range(100)]), report]) == [report]
    assert "send the others again" in perception.settle()["clearances"][-1]["error"]
    assert cleared == [*range(MAX_PER_SLOT)]
    assert perception.settle() == {}
