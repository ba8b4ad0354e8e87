import json
import stat
import subprocess
import sys
import time
from pathlib import Path

import pytest

from tests.daemon.rig import granted, wait_for, whole_lines
from v2vd.core.settings import Rules

EXAMPLE = Path(__file__).parents[3] / "deploy" / "examples" / "vehicle.py"


def says(words):
    return lambda answer: words in (answer["reason"] or "")


def test_only_owner_and_group_can_open_it_and_either_side_reconnects(daemon, connect):
    car = daemon().start(umask=0)
    first = connect(car)
    assert stat.S_IMODE(car.socket.stat().st_mode) == 0o660
    answer = first.until(granted)
    assert (answer["version"], answer["trip"], answer["phase"], answer["reason"]) == (1, 7, "cross", None)
    assert answer["accel_mps2"] > 0
    assert answer["expires_s"] <= time.monotonic() + 0.05

    second = connect(car)  # the first never closed its end
    wait_for(lambda: first.answer() is None)
    second.until(granted)
    second.close()
    car.logs("holds", "it has disconnected")
    connect(car).until(granted)

    car.kill()
    assert car.socket.is_socket()
    connect(car.start()).until(granted)


def test_every_answer_tells_how_far_a_starting_authority_may_reach(daemon, connect):
    car = daemon(intersection={"max_length_m": 12, "max_width_m": 2.5}, roster=[1, 2]).start()
    vehicle = connect(car)
    assert vehicle.until(lambda answer: answer["phase"] == "absent", trip=0)["hold_m"] == -6
    answer = vehicle.until(says("cuts it back"), authority_m=0.0)
    assert answer["authority_m"] == answer["hold_m"] == -6
    wait_for(lambda: any(line["sent"] == "ENTER" for line in car.slots()))


def test_a_vehicle_that_has_connected_anew_must_name_the_trip_that_it_gives_up(daemon, connect):
    """Its software may have restarted, and know no better than "not on the road"."""
    car = daemon().start()
    connect(car).until(granted)
    vehicle = connect(car)
    assert vehicle.until(says('"ended": 7'), trip=0)["authority_m"] is None
    vehicle.until(lambda answer: answer["phase"] == "absent", trip=0, ended=7)
    assert vehicle.until(granted, trip=7, authority_m=-10.0)["trip"] == 7
    vehicle.until(lambda answer: answer["phase"] == "absent", trip=0)


def test_stale_or_impossible_input_extends_nothing_and_silences_the_car(daemon, connect):
    car = daemon().start()
    vehicle = connect(car)
    for changes, cause in [
        ({"time_s": time.monotonic() + 1e6}, "in the future"),
        ({"time_s": 1.0}, "went backwards"),
        ({"front_m": 5000.0}, "position jumped"),
        ({"front_m": 5000.0, "left": True}, "position jumped"),
        ({"left": True}, "not past the box"),
        ({"sigma_m": float("nan")}, "sigma_m"),
        ({"padding": "x" * 70_000}, "longer than 4096"),
    ]:
        vehicle.until(granted)
        answer = vehicle.until(says(cause), **changes)
        assert (answer["authority_m"], answer["accel_mps2"]) == (None, None)
        car.runs_on(2)
        assert [line["sent"] for line in car.slots() if line["slot"] == answer["slot"]] == [None]

    vehicle.until(granted)
    assert (
        wait_for(lambda: says("none is fresh")(answer := vehicle.answer()) and answer)["authority_m"] is None
    )
    assert len(car.events("refused a report from the vehicle")) < 8


def test_a_vehicle_cannot_grant_itself_the_box(daemon, connect):
    vehicle = connect(daemon(roster=[1, 2]).start())
    answer = vehicle.until(says("cuts it back"), authority_m=50.0)
    assert (answer["authority_m"], answer["phase"]) == (0, "enter")


def test_a_report_may_arrive_in_pieces(daemon, connect):
    vehicle = connect(daemon().start())

    def in_pieces():
        for byte in json.dumps({"time_s": time.monotonic(), **vehicle.state}).encode() + b"\r\n":
            vehicle.socket.sendall(bytes([byte]))
        return granted(vehicle.answer())

    assert wait_for(in_pieces)


@pytest.mark.slow
def test_the_example_vehicles_stop_while_their_daemons_are_dead_and_then_cross_in_turn(daemon, stack):
    cars = [daemon(car_id, roster=[1, 2], slot_ms=100, intersection={}).start() for car_id in (1, 2)]
    paths = [car.path.with_suffix(".states") for car in cars]
    for car, arm, path in zip(cars, ("south", "west"), paths, strict=True):
        with path.open("w") as states:
            client = subprocess.Popen(
                [sys.executable, "-IS", EXAMPLE, car.socket, arm, "straight", "3"], stdout=states
            )
        stack.callback(client.wait)
        stack.callback(client.kill)

    def newest():
        return [state for path in paths for state in whole_lines(path)[-1:]]

    wait_for(lambda: any(state["speed_mps"] > 1 for state in newest()))
    for car in cars:
        car.kill()
    killed_s = time.monotonic()
    wait_for(lambda: [(s["speed_mps"], s["time_s"] > killed_s + 0.3) for s in newest()] == [(0, True)] * 2)
    for car in cars:
        car.start()
    wait_for(lambda: [state["trip"] for state in newest()] == [0, 0], cars[0].log.read_text)

    # Each lane crosses the other 9.25 or 5.75 m past the line, and the bodies are 4.5 by 1.8 m.
    spans = []
    for path, lane_m in zip(paths, (5.75, 9.25), strict=True):
        states = [state for state in whole_lines(path) if state["trip"]]
        assert all(state["left"] or state["front_m"] <= state["authority_m"] for state in states)
        assert states[-1]["left"]
        assert states[-1]["front_m"] - 4.5 > Rules().run_out_m(0)
        enters_s = min(state["time_s"] for state in states if state["front_m"] >= lane_m - 0.9)
        clears_s = max(state["time_s"] for state in states if state["front_m"] <= lane_m + 0.9 + 4.5)
        spans.append((enters_s, clears_s))
    assert min(spans)[1] < max(spans)[0]


def test_the_example_vehicle_does_not_start_past_the_line(daemon):
    car = daemon(intersection={"max_length_m": 12, "max_width_m": 2.5}).start()
    command = [sys.executable, "-IS", EXAMPLE, car.socket, "south", "straight", "3"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=60)
    assert (done.returncode, done.stdout) == (2, "")
    assert "at least 6 m before the stop line" in done.stderr
    assert not any(line["sent"] for line in car.slots())
