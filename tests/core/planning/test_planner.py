"""The junction's planner among cars that state their hardest braking, and cars that do not."""

from dataclasses import replace
from math import inf
from random import Random

import pytest

from tests.core.bench import Held, talk
from v2vd.car.simulated_vehicle import Vehicle
from v2vd.config.common import Start
from v2vd.core.car import Car
from v2vd.core.planning import planner
from v2vd.core.planning.planner import Planner
from v2vd.core.planning.scheduler import COMFORT, RANKS_PER_SLOT, Motion
from v2vd.core.planning.timetable import Booking, Timetable
from v2vd.core.safety.protocol import Stored
from v2vd.core.settings import Body, Rules
from v2vd.core.site.geometry import route_of

RULES = Rules(range_m=300)
SOUTH, WEST = route_of("south", "straight"), route_of("west", "straight")


def yielding(first, hardest_mps2, own_mps2, distance_m=150):
    """Drive a car from the south that has to yield to `first`. Return its delay and its hardest braking."""
    second = Start(arm="south", turn="straight", distance_m=distance_m, position_sigma_m=0.1)
    starts, random = (first, second), Random(1)
    cars = [
        Car.start(n, replace(start.body, hardest_brake_mps2=stated), RULES, Stored(), n, 0)
        for n, (start, stated) in enumerate(zip(starts, (hardest_mps2, own_mps2), strict=True))
    ]
    vehicles = [Vehicle(start, RULES, 1, random) for start in starts]
    alone_s, air, braking_mps2 = vehicles[1].time_alone(), [], 0.0
    for slot in range(400):
        steps = [
            car.step(slot, vehicle.measure(slot / 10), [message for message in air if message.id != n])
            for n, (car, vehicle) in enumerate(zip(cars, vehicles, strict=True))
        ]
        air = [message for message, _ in steps]
        for vehicle, (_, command) in zip(vehicles, steps, strict=True):
            vehicle.drive(command)
        braking_mps2 = max(braking_mps2, -vehicles[1].accel_mps2)
        if vehicles[1].left:
            return slot / 10 - alone_s, braking_mps2
    pytest.fail("the car did not cross")


def from_the_west(distance_m=143, **keys):
    return Start(arm="west", turn="straight", distance_m=distance_m, position_sigma_m=0.1, **keys)


@pytest.mark.parametrize("own_mps2", [None, 4.5])
def test_a_car_loses_less_the_less_hard_the_other_can_brake_and_never_brakes_hard(monkeypatch, own_mps2):
    monkeypatch.setattr(planner, "MOST_MOVES", 0)
    runs = [yielding(from_the_west(), hardest_mps2, own_mps2) for hardest_mps2 in (None, 9.0, 4.5)]
    (unstated_s, hard_s, gentle_s), braking_mps2 = zip(*runs, strict=True)
    assert gentle_s + 0.2 < hard_s < unstated_s - 0.4
    assert max(braking_mps2) <= COMFORT * Body().brake_mps2


def test_a_car_does_not_count_on_a_slow_car_being_bound_to_go():
    slow = from_the_west(distance_m=2, speed_mps=0)
    assert yielding(slow, 4.5, 4.5, distance_m=55)[1] <= COMFORT * Body().brake_mps2


def test_stated_braking_shortens_the_gap_at_a_crossing_but_not_at_a_merge():
    table = Timetable(RULES, Body(), 0.6)

    def gap_s(route, hardest_mps2):
        return max(table.times([Booking(0, 0.0, 1, route, hardest_mps2), Booking(1, 0.0, 2, SOUTH)]))

    assert gap_s(WEST, 4.5) < gap_s(WEST, inf) - 1
    assert gap_s(route_of("east", "right"), 4.5) == gap_s(route_of("east", "right"), inf) > 2


def test_a_car_that_turns_rolls_up_at_the_speed_that_gets_it_across_soonest():
    table, route = Timetable(RULES, Body(), 0.6), route_of("south", "left")
    speeds_mps = [RULES.layout.paths[route].top_mps * tenths / 10 for tenths in range(11)]
    runs_s = [table.alone_s(route, RULES.zones.hold_m - 0.6 - table.stopping_m(v), v) for v in speeds_mps]
    assert table.run_s[route] < min(runs_s) + 0.05 < runs_s[-1]


def test_a_car_that_is_too_far_back_to_slow_makes_no_forecast_and_drives_the_same(monkeypatch):
    forecasts, wait_s = [], Planner._wait_s
    monkeypatch.setattr(Planner, "_wait_s", lambda *given: forecasts.append(1) or wait_s(*given))
    first = from_the_west(distance_m=249)
    sparing, few = yielding(first, 4.5, 4.5, 250), len(forecasts)
    monkeypatch.setattr(Planner, "_is_short_of_run_up", lambda *_: False)
    assert yielding(first, 4.5, 4.5, 250) == pytest.approx(sparing, abs=0.11)
    assert len(forecasts) - few > 2 * few


def standing(car):
    return Motion(car.slot, car.route, car.front_m, 0.0, 0.0, car.front_m)


@pytest.mark.parametrize("other_id", [1, 3])
def test_the_forecast_breaks_a_tie_of_ranks_as_the_protocol_does(other_id):
    car, other = Held(2, "south", -60.0, range_m=300), Held(other_id, "west", -40.0, range_m=300)
    for each in (car, other):
        each.car.scheduler.rank = lambda _: 7
    talk([car, other], 15)
    _, own = car.car.scheduler._order(standing(car))
    assert (own == 1) == (car.reason == f"yields to car {other_id}") == (other_id == 3)


def test_a_follower_leaves_room_in_the_order_behind_a_leader_that_moves_back():
    leader, follower = Held(1, "south", -40.0, range_m=300), Held(2, "south", -60.0, range_m=300)
    leader.car.scheduler.is_ready = lambda _: False
    talk([leader, follower], 5)
    later = follower.sent.rank + 50 * RANKS_PER_SLOT
    leader.car.scheduler.rank = lambda _: later
    talk([leader, follower], 5)
    assert later + 100 < follower.sent.rank < later + RANKS_PER_SLOT // 100
