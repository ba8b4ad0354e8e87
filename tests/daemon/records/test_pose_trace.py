"""What real pilots leave behind, and what `check` makes of it."""

import json
import socket
import time

import pytest

from tests.lab.check.recorded import recording
from tests.lab.check.sites import BAYS, EIGHT
from tests.support import read_lines, v2vd
from v2vd.car.pose.orders import Order
from v2vd.lab.check.reading import RadioLine, read_all
from v2vd.lab.check.reception import receptions
from v2vd.lab.check.summary import check


def test_laps_go_on_across_a_restart_and_clocks_need_only_the_daemons_offsets(tmp_path):
    with recording(EIGHT, tmp_path, roster=[1, 2], loss=0.3) as yard:
        first = yard.add(1, "c", "d").go("cfc", 2)
        yard.add(2, "f", "a").go("fcf", 2)
        yard.run(8)
        first.kill()
        yard.run(3)
        first.start()
        yard.run(5)
        assert not check(yard.out).crossed
        assert yard.finish()
        yard.robots[1].go("fa")
        assert yard.finish()
        yard.run(1)
    summary = check(yard.out)
    assert (summary.collisions, summary.crossed, summary.passed) == (0, 2, False)
    done = [(robot.trips, robot.laps, round(robot.no_pose_s)) for robot in summary.own_positions.robots]
    assert done == [(1, 2, 3), (2, 2, 0)]
    radios = read_all(yard.out, "radio", RadioLine)
    for line in (line for lines in radios.values() for line in lines):
        line.ahead_slots = 0
    assert [car.lost for car in summary.cars] == [each.lost for each in receptions(radios).values()]


def test_robots_that_ignore_their_limits_are_seen_to_collide(tmp_path):
    with recording(BAYS, tmp_path, roster=[1, 2]) as yard:
        yard.add(1, "west", "hub", obeys=False).go(["west", "east"])
        yard.add(2, "north", "hub", obeys=False).go(["north", "west"])
        yard.run(6)
    assert [contact.cars for contact in check(yard.out).contacts] == [*yard.contacts] == [(1, 2)]
    for path in yard.out.glob("*-2.jsonl"):  # as if its directory had not been copied
        path.unlink()
    assert check(yard.out).own_positions.untraced == [2]


def test_a_pause_a_jump_and_a_silence_all_show(tmp_path):
    with recording(EIGHT, tmp_path, roster=[1]) as yard:
        robot = yard.add(1, "a", "b").go("ac")
        yard.run(2)
        robot.pilot.is_paused = True
        yard.run(3)
        robot.error = 1j
        yard.run(1)
        robot.error = 0j
        yard.run(1)
        robot.is_mute = True
        yard.run(2)
        robot.is_mute = False
        yard.run(1)
    summary = check(yard.out)
    (told,) = summary.own_positions.robots
    assert (summary.crossed, told.jumps) == (0, 2)
    assert (told.no_pose_s, told.paused_s) == pytest.approx((2, 6.3), abs=0.25)
    assert told.astray_s >= 1
    assert sum("jumped" in line for line in read_lines(yard.out / "car-1.jsonl")) == 10


@pytest.mark.parametrize("between_s", [0, 1])
def test_the_same_route_after_a_cancel_is_a_new_order(tmp_path, between_s):
    with recording(EIGHT, tmp_path, roster=[1]) as yard:
        robot = yard.add(1, "c", "d").go("cfc")
        assert yard.finish()
        yard.run(1)
        robot.pilot.tell(Order())
        yard.run(between_s)
        robot.go("cfc")
        yard.run(6)
    assert sum("order" in line for line in read_lines(yard.out / "car-1.jsonl")) == 2
    assert check(yard.out).cars[0].reason.startswith("has yet to reach 'f'")


def test_a_path_that_is_sent_again_and_again_is_one_order(tmp_path):
    with recording(EIGHT, tmp_path, roster=[1]) as yard:
        robot = yard.add(1, "c", "d")
        robot.go("cfc", order=Order(path=tuple(yard.nodes[name] for name in "cdefabc")))
        while not yard.run(2, lambda: robot.is_done):
            robot.pilot.tell(Order(path=(robot.at, *robot.corners)))
            assert yard.now_s < 1100
        yard.run(1)
    summary = check(yard.out)
    assert sum("order" in line for line in read_lines(yard.out / "car-1.jsonl")) == 1
    assert (summary.passed, summary.own_positions.robots[0].laps) == (True, 1)


def test_real_daemons_record_on_the_shared_clock(daemon, stack):
    vehicle, cars = {"source": "pose", "length_m": 0.5, "width_m": 0.4}, []
    for car_id in (1, 2):
        car = daemon(car_id, roster=[1, 2], vehicle=vehicle, site=EIGHT, clock={"offset_ms": 60_000})
        del car.config["intersection"]
        car.write()
        car.command += ["--keep-mb", "1"]
        cars.append((car.start(), stack.enter_context(socket.socket(socket.AF_UNIX))))
    for car, link in cars:
        car.until(lambda car=car, link=link: link.connect_ex(str(car.socket)) == 0)

    def have_been_seen_together():
        for car, link in cars:
            place = {"x_m": 3.0 * car.id - 3, "y_m": 3.0 * car.id - 3, "yaw_rad": 0.7854}
            line = {"version": 1, "time_s": time.monotonic(), "sigma_m": 0.02, "speed_mps": 0} | place
            link.sendall(json.dumps(line).encode() + b"\n")
        return all((car.out / f"car-{car.id}.jsonl").read_text().count("\n") > 20 for car, _ in cars)

    first = cars[0][0]
    first.until(have_been_seen_together)
    for car, _ in cars:
        car.stop()
    own = json.loads(v2vd("check", first.out, "--json").stdout)["own_positions"]
    assert own["least_gap"]["gap_m"] == pytest.approx(18**0.5 - 0.5, abs=0.002)
    assert own["first_slot"] in [line["slot"] for car, _ in cars for line in car.slots()]
