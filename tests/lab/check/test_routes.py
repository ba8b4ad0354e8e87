"""A run on a site is judged by where the bodies were."""

import json
from importlib.util import find_spec
from itertools import pairwise
from math import atan2, ceil, degrees

import pytest

from tests.lab.check.sites import BAYS, EIGHT, on_site, robot
from tests.lab.report.runs import rewrite, simulated
from tests.support import fault, read_lines, require, v2vd
from v2vd.errors import UsageError
from v2vd.lab.check.summary import check

PLACES = {"a": [[0, 0]], "b": [[4, 0]], "c": [[4, 3]], "near": [[0.05, 0]], "road": [[9, 0], [9, 1]]}
A, B, C = 0j, 4 + 0j, 4 + 3j


def judged(directory, route, corners, step_m=0.13, **facts):
    """Judge a body that goes from corner to corner at an even speed, and claims to have finished."""
    marks = [0.0]
    for start, end in pairwise(corners):
        marks.append(marks[-1] + abs(end - start))
    lines = []
    for slot in range(ceil(marks[-1] / step_m) + 1):
        along_m = min(slot * step_m, marks[-1])
        leg = max(n for n in range(len(marks) - 1) if marks[n] <= along_m)
        way = corners[leg + 1] - corners[leg]
        at = corners[leg] + (way and way / abs(way)) * (along_m - marks[leg])
        pose = {"x_m": at.real, "y_m": at.imag, "heading_deg": degrees(atan2(way.real, way.imag))}
        lines.append({"slot": slot, **pose, "length_m": 0.5, "width_m": 0.4, "front_m": 99.0 * slot})
    lines[0]["run"] = {"format": 1, "slot_ms": 100, "finish_m": 9, "alone_s": 1, "waited_s": 0}
    lines[0]["run"] |= {"route": route, "points": [PLACES[name] for name in route], **facts}
    (directory / "car-1.jsonl").write_text("".join(json.dumps(line) + "\n" for line in lines))
    return check(directory).cars[0]


@pytest.mark.parametrize(
    ("route", "corners", "facts", "reason"),
    [
        ("a b c", [A, B, C], {}, None),
        ("a b c", [A, C], {}, "has yet to reach 'b'"),
        ("a b c", [A, C, B], {}, "has yet to reach 'c'"),
        ("a b c", [1 + A, B, C], {}, "has yet to reach 'a'"),
        ("a b", [A, B - 0.005], {}, None),
        ("a b", [A, B - 0.03], {}, "has yet to reach 'b'"),
        ("a b", [A + 0.05j, B + 0.05j], {}, None),
        ("a b", [A, B, C], {}, "has yet to reach 'b'"),
        ("a b a", [A, A], {}, "has yet to reach 'b'"),
        ("a near a", [A, A], {}, "has yet to reach 'near'"),
        ("a b a", [A, B, A, B, A], {"route_laps": 2}, None),
        ("a b a", [A, B, A], {"route_laps": 2}, "made 1 of its 2 laps; has yet to reach 'b'"),
        ("a b a", [A, B, A, B, A + 1], {"route_laps": 2}, "made 1 of its 2 laps; has yet to reach 'a'"),
        ("a", [A, A], {}, None),
        ("a", [B, B], {}, "has yet to reach 'a'"),
        ("road", [A, 9 + 1j], {"entry": [[0, 0], [0, 1]]}, None),
        ("road", [A, 8 + 0j], {"entry": [[0, 0], [0, 1]]}, "has yet to reach 'road'"),
        ("road", [9 + 0j, 9 + 0j], {"entry": [[0, 0], [0, 1]]}, "has yet to reach 'road'"),
        ("a", [A, A], {"entry": [[0, 0]]}, "has yet to reach 'a'"),  # an edge that is a ring
        ("a", [A, B, C, A], {"entry": [[0, 0]]}, None),
    ],
)
def test_a_car_has_crossed_once_its_body_has_passed_each_place_in_order(
    tmp_path, route, corners, facts, reason
):
    car = judged(tmp_path, route.split(), corners, **facts)
    assert (car.crossed, car.reason) == (reason is None, reason)
    assert car.crossed or car.delay_s is None


@pytest.mark.parametrize("step_m", [0.01, 0.37, 0.9, 1.5])
def test_a_corner_or_a_turn_back_counts_although_no_slot_shows_the_body_there(tmp_path, step_m):
    assert judged(tmp_path, [*"abcba"], [A, B, C, B, A], step_m).crossed


@pytest.mark.parametrize(
    ("facts", "cause"),
    [
        ({"points": [[[0, 0]]]}, "run: points needs one entry for each place"),
        ({"points": [[[0, 0]], []]}, "run: points: 1: List should have at least 1"),
    ],
)
def test_a_route_that_cannot_be_judged_is_refused(tmp_path, facts, cause):
    with pytest.raises(UsageError, match=rf"car-1\.jsonl: line 1: {cause}"):
        judged(tmp_path, ["a", "b"], [A, B], **facts)


def test_a_long_route_with_long_names_fits_in_a_line(tmp_path):
    names = ["a" * 100, "b" * 100]
    site = {"nodes": {names[0]: [0, 0], names[1]: [2, 0]}, "ways": [{"nodes": names, "two_way": True}]}
    summary = check(simulated(tmp_path, on_site(site, robot(1, *names * 500), duration_s=0.3)))
    assert summary.cars[0].reason.startswith("has yet to reach 'bbb")


@pytest.mark.parametrize("end", ["leave", "park"])
def test_a_car_alone_loses_only_the_time_that_it_waits_to_join(tmp_path, end):
    late = robot(1, "west", "east", "west", laps=2, end=end, start_s=2)
    (car,) = check(simulated(tmp_path, on_site(BAYS, late, faults=[fault("crash", for_s=5)]))).cars
    waited_s = read_lines(tmp_path / "car-1.jsonl")[0]["run"]["waited_s"]
    assert car.crossed
    assert 3 <= waited_s < 3.5
    assert car.delay_s == pytest.approx(waited_s, abs=0.3)


def test_standing_parked_is_no_delay_and_two_cars_have_no_agreement_to_count(tmp_path):
    cars = robot(1, "west", "east", end="park"), robot(2, "north", "west", start_s=20)
    summary = check(simulated(tmp_path, on_site(BAYS, *cars)))
    assert (summary.passed, summary.agreement_slots) == (True, None)
    assert summary.cars[0].delay_s < 0.6
    together = robot(1, "a", "b"), robot(2, "d", "e")
    assert check(simulated(tmp_path, on_site(EIGHT, *together))).agreement_slots is None


def test_a_car_that_pulls_out_begins_again_and_has_lost_that_time(tmp_path):
    pulls_out = [fault("pull_out", at_s=3, for_s=4)]
    simulated(tmp_path, on_site(EIGHT, robot(1, "a", "d"), faults=pulls_out))
    assert any("placed" in line for line in read_lines(tmp_path / "car-1.jsonl"))
    (car,) = check(tmp_path).cars
    assert (car.crossed, car.delay_s) == (True, pytest.approx(7, abs=0.6))


def test_a_parked_body_has_crossed_and_can_be_hit(tmp_path):
    cars = robot(1, "west", "east"), robot(2, "hub", end="park")
    summary = check(simulated(tmp_path, on_site(BAYS, *cars, protocol="none")))
    assert ([contact.cars for contact in summary.contacts], summary.crossed) == ([(1, 2)], 2)
    assert summary.cars[1].delay_s == 0


def test_a_car_that_never_appeared_says_what_it_waited_for(tmp_path):
    cars = robot(1, "west", "east"), robot(2, "west", "north", start_s=1)
    summary = check(simulated(tmp_path, on_site(BAYS, *cars, faults=[fault("stall", car=1)], duration_s=3)))
    assert summary.crossed == 0
    assert summary.cars[1].reason.startswith("never appeared; ")
    assert "car 1" in summary.cars[1].reason


def test_the_distance_that_a_trace_claims_does_not_count(tmp_path):
    simulated(tmp_path, on_site(EIGHT, robot(1, "a", "d", "a")))
    assert check(tmp_path).passed
    assert not check(rewrite(tmp_path, "car-*", lambda line: line | {"x_m": 0, "y_m": 0})).passed


@pytest.mark.slow
def test_a_car_that_sumo_puts_down_and_takes_off_within_an_edge_has_crossed_with_sumos_delay(tmp_path):
    require(find_spec("libsumo"), "needs the extra [sumo]")
    done = v2vd("sumo", "--scenario", "town", "--duration", 6, "--out", tmp_path, "--json")
    delays_s = {car["id"]: car["delay_s"] for car in json.loads(done.stdout)["cars"]}
    summary = check(tmp_path)
    assert (summary.passed, len(delays_s) > 1) == (True, True)
    assert {car.id: car.delay_s for car in summary.cars} == pytest.approx(delays_s, abs=0.25)
    assert {car.lost for car in summary.cars} == {None}  # no trace says to whom a message was handed
    assert v2vd("check", tmp_path).stdout.split()[:5] == ["car", "crossed", "delay", "late", "0"]
    path = tmp_path / "car-0.jsonl"
    path.write_text("".join(path.read_text().splitlines(keepends=True)[:-3]))
    assert [car.id for car in check(tmp_path).cars if not car.crossed] == [0]
