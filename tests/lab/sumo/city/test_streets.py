"""On odd but ordinary streets every car arrives, none collides, and each stays inside what was drawn."""

from cmath import rect
from math import pi, radians

import numpy as np
import pytest
import shapely

from tests.lab.sumo.city.rig import car, network, run
from v2vd.lab.sumo.city import site
from v2vd.lab.sumo.city.vehicle import CityVehicle

ONE, TWO, THREE = {}, {"numLanes": 2}, {"numLanes": 3}
LINE = {"a": (0, 0), "b": (50, 0), "c": (70, 0), "d": (90, 0), "e": (140, 0)}
CROSS = {"w": (-50, 0), "e": (50, 0), "s": (0, -50), "n": (0, 50), "X": (0, 0)}
ARMS = {name: ONE for arm in "wesn" for name in (arm + "X", "X" + arm)}
AT_ONCE = [car("wXn"), car("eXw", type="bus"), car("sXw"), car("nXe"), car("wXw", 2), car("sXs", 2, "bus")]
FORK = {"a": (0, 0), "b": (50, 0), "c": (70, 0), "l": (110, 30), "r": (110, -30)}
FORKED = ["ab0 bc0", "ab1 bc1", "bc0 cr0", "bc1 cl0"]
SWAPS = [car("abcl", departLane=0), car("abcr", departLane=1), car("abcl", 2, "bus", departLane=0)]
MERGE = {"a": (0, 15), "b": (0, -15), "X": (60, 0), "c": (120, 0)}


def fork(first_m=None, second_m=None):
    first, second = (TWO | {"length": m} if m else TWO for m in (first_m, second_m))
    return {
        "nodes": FORK,
        "edges": {"ab": first, "bc": second, "cl": ONE, "cr": ONE},
        "links": FORKED,
    }


def cross(edges=None, **keys):
    return {"nodes": CROSS, "edges": ARMS | (edges or {}), **keys}


CASES = {
    "left-hand traffic": (cross(options=["--lefthand"]), AT_ONCE),
    "left-hand lane changes": (fork() | {"options": ["--lefthand"]}, SWAPS),
    "short first and last edges": (
        {
            "nodes": CROSS | {"w": (-8, 0), "n": (0, 9)},
            "edges": ARMS,
        },
        [*AT_ONCE, car("wXe", 1, "bus"), car("eXn", 3, "bus"), car("nXw", 3)],
    ),
    "trips that end at once": (
        cross({"wX": {"length": 0.1}, "Xe": {"length": 3}}),
        [car("wX"), car("wX", 0, "bus"), car("Xe"), car("sXe"), car("sX", arrivalPos=2), car("wXe", 1)],
    ),
    "lengths unlike the shapes": (
        cross({"wX": {"length": 15}, "Xn": {"length": 120}, "sX": {"length": 100}, "Xw": {"length": 8}}),
        AT_ONCE,
    ),
    "a change on an edge of 0.1 m": (fork(second_m=0.1), SWAPS),
    "a change just after entering": (
        {
            "nodes": FORK | {"a": (42, 0), "c": (52, 0)},
            "edges": {"ab": ONE, "bc": TWO | {"length": 0.1}, "cl": ONE, "cr": ONE},
            "links": ["ab0 bc0", "bc0 cr0", "bc1 cl0"],
        },
        [car("abcl", departSpeed="max"), car("abcr", 1), car("abcl", 12, "bus", departSpeed="max")],
    ),
    "a change on a short first edge": (fork(first_m=14, second_m=3), SWAPS),
    "a start past the place of the change": (
        {
            "nodes": LINE | {"r": (90, -30)},
            "edges": {"ab": TWO, "bc": TWO | {"length": 5}, "cd": TWO, "de": ONE},
            "links": ["ab0 bc0", "ab1 bc1", "bc0 cd0", "bc1 cd1", "cd1 de0"],
        },
        [car("abcde", departPos=30, departLane=0), car("abc", departPos=30), car("abcde", departPos=30)],
    ),
    "changes on two short edges in a row": (
        {
            "nodes": LINE,
            "edges": {"ab": ONE, "bc": THREE | {"length": 4}, "cd": THREE | {"length": 2}, "de": ONE},
            "links": ["ab0 bc0", "bc2 cd2", "cd0 de0"],
        },
        [car("abcde"), car("abcde", 1, "bus"), car("abcde", 2), car("bcde", 4), car("cde", 5)],
    ),
    "two links to one edge": (
        {
            "nodes": LINE | {"s": (50, -40), "r": (90, -30)},
            "edges": {"ab": ONE, "sb": ONE, "bc": THREE, "cd": THREE, "de": ONE, "dr": ONE},
            "links": [
                *("ab0 bc0", "ab0 bc1", "ab0 bc2", "sb0 bc0", "sb0 bc1"),
                *("bc0 cd0", "bc1 cd1", "bc1 cd2", "bc2 cd2", "cd2 de0", "cd0 dr0"),
            ],
        },
        [car(way, n) for n, way in enumerate(("abcde", "sbcde", "abcdr", "sbcd", "abc", "abcd"))],
    ),
    "articulated buses": (
        cross(),
        [car("wXs", type="bent"), car("sXw", 1), car("eXs", 0, "bent"), car("sXe", 4), car("nXw", 1, "bent")],
    ),
    "a bus that changes lanes just after a turn": (
        {
            "nodes": FORK | {"s": (50, -40), "c": (52, 0)},
            "edges": {"ab": TWO, "sb": ONE, "bc": TWO | {"length": 0.2}, "cl": ONE, "cr": ONE},
            "links": [*FORKED, "sb0 bc0"],
        },
        [car("sbcl", 0, "bus"), car("abcl", 1), car("sbcl", 3), car("abcr", 2, "bus", departLane=1)],
    ),
    "a zipper": (
        {"nodes": MERGE, "edges": {"aX": ONE, "bX": ONE, "Xc": ONE}, "kind": "zipper"},
        [car("aXc"), car("bXc"), car("aXc", 1, "bus"), car("bXc", 1)],
    ),
    "an edge passed twice": (cross(), [car("wXeXwXn", arrivalPos=9), car("eXwXe"), car("sXeXs", 3)]),
    "a bridge": (
        {"nodes": {name: CROSS[name] for name in "wesn"}, "edges": {"we": ONE, "sn": ONE}},
        [car("we"), car("sn"), car("we", 2, "bus"), car("sn", 2)],
    ),
    "a motorway": (
        {
            "nodes": {"a": (0, 0), "b": (200, -40), "X": (400, 0), "c": (600, 0), "d": (700, 0)},
            "edges": {"aX": TWO | {"speed": 44}, "bX": {"speed": 22}, "Xc": THREE | {"speed": 44}}
            | {"cd": {"speed": 8}},
        },
        [car("aXcd", departSpeed="max"), car("aXcd", departSpeed="max"), car("bXcd"), car("aXcd", 1, "bus")],
    ),
    "cars above the limit": (
        fork(),
        [car("abcl", departLane=0, speedFactor=1.8), car("abcr", departLane=1, speedFactor=1.8)] * 2,
    ),
    "a loop of two short links": (
        {
            "nodes": {"a": (-50, 0), "b": (0, 0), "c": (25, 0), "d": (75, 0)},
            "edges": dict.fromkeys(("ab", "ba", "bc", "cb", "cd", "dc"), ONE),
            "links": ["ab0 bc0", "bc0 cb0", "cb0 ba0", "dc0 cb0", "cb0 bc0", "bc0 cd0"],
        },
        [car(way, n) for n in range(3) for way in ("abcba", "dcbcd")],
    ),
}


@pytest.fixture
def outside(monkeypatch):
    """Collect the moments at which a part of SUMO's body is outside the outline of its car's cell."""
    found, drawn, follow = [], [], CityVehicle.follow

    class Kept(site.Bodies):
        def __init__(self, cells):
            super().__init__(cells)
            self.cells, self.outlines = cells, None
            drawn.append(self)

    def checked(vehicle, time_s):
        follow(vehicle, time_s)
        way, body = vehicle.way, vehicle.body
        size = way.map.size_of(body.length_m, body.width_m)
        bodies = drawn[size - len(way.map.sizes)]
        bodies.outlines = bodies.outlines or dict(zip(*bodies.shapes(), strict=True))
        index = way.index_at(centre_m := vehicle.front_m - body.length_m / 2)
        cells = np.flatnonzero(bodies.cells.lane == way.lanes[index])
        cell = cells[np.searchsorted(bodies.cells.start_m[cells][1:], centre_m - way.starts_m[index])]
        along = rect(1, pi / 2 - radians(vehicle.pose()[2]))
        # SUMO does not tell where the rear is, and in a tight turn the body is much shorter than the car.
        corners = [
            vehicle.front() - along * complex(back * body.length_m, side * body.width_m)
            for back in (0, 0.2)
            for side in (-0.5, 0.5)
        ]
        points = shapely.points([(corner.real, corner.imag) for corner in corners])
        if not (out_m := shapely.distance(bodies.outlines.get(cell), points).max()) < 0.01:
            found.append((vehicle.name, round(time_s, 1), vehicle.road.name, round(float(out_m), 2)))

    monkeypatch.setattr(site, "Bodies", Kept)
    monkeypatch.setattr(CityVehicle, "follow", checked)
    return found


@pytest.mark.parametrize("case", CASES)
def test_every_car_arrives_untouched(tmp_path, outside, case):
    streets, cars = CASES[case]
    outcome = run(network(tmp_path, **streets), cars)
    assert (outcome.collisions, outcome.unfinished, outside) == ([], [], [])


@pytest.mark.parametrize(
    "case", ["short first and last edges", "changes on two short edges in a row", "a loop of two short links"]
)
def test_every_car_arrives_with_poor_positions(tmp_path, case):
    streets, cars = CASES[case]
    outcome = run(network(tmp_path, **streets), cars, sigma_m=1.5, end_s=200)
    assert (outcome.collisions, outcome.unfinished) == ([], [])


def test_cars_that_each_have_their_own_length_stay_inside_the_few_that_are_drawn(tmp_path, outside):
    types = "".join(f'<vType id="t{n}" length="{3.6 + n / 7}" sigma="0" speedDev="0"/>' for n in range(14))
    cars = [car(("abcl", "abcr")[n % 2], n, f"t{n}", departLane=n // 2 % 2) for n in range(14)]
    outcome = run(network(tmp_path, **fork()), cars, types)
    assert (outcome.collisions, outcome.unfinished, outside) == ([], [], [])
