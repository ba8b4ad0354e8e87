"""A clearance reaches every car, and lasts until its car is heard again."""

import pytest

from tests.core.bench import Held, talk
from tests.core.safety.voting.test_check_in import ARMS, goes, leave, lose_state, only
from v2vd.core.safety.clearances import FRESH

ROSTER = frozenset({1, 2, 3})


@pytest.fixture(
    params=[{"roster": ROSTER}, {}, {"roster": ROSTER, "voters": ROSTER}], ids=["all", "open", "majority"]
)
def cars(request, monkeypatch):
    """Car 3 has committed and fallen silent, and car 2 waits for it."""
    monkeypatch.setattr("v2vd.core.planning.patience.PATIENCE_S", 1000)  # these vehicles never move
    cars = [
        Held(car, arm, -5.0, **request.param)
        for car, arm in zip((1, 2, 3), (ARMS[2], ARMS[1], ARMS[0]), strict=True)
    ]
    cars[0].trip = cars[1].trip = 0
    talk(cars, 25)
    cars[1].trip = 1
    talk(cars, 15)
    assert [goes(car) for car in cars] == [False, False, True]
    return cars


def cleared(car):
    return [*car.car.protocol.peers.clearances.counters]


def test_it_reaches_the_others_and_lasts_over_laps_and_restarts(cars):
    first, second, _ = cars
    talk(cars[:2], 10)
    assert first.car.protocol.clear(3)
    talk(cars[:2], 5)
    assert goes(second)
    for trip in 2, 3:
        leave(second)
        talk(cars[:2], 3)
        first.restart(), second.restart()
        second.trip, second.left, second.front_m, second.authority_m = trip, False, -5.0, -4.0
        talk(cars[:2], 25)
        assert goes(second)


def test_it_holds_although_another_car_heard_the_very_last_message(cars):
    first, second, _ = cars
    talk(cars, 3, only({1, 2}, {2, 3}))
    talk(cars[:2], 1, only())
    first.car.protocol.clear(3)
    talk(cars[:2], 2 * FRESH)
    assert (cleared(first), cleared(second), goes(second)) == ([3], [3], True)


def test_it_is_void_everywhere_if_any_car_still_hears_the_cleared_one(cars):
    first, second, _ = cars
    talk(cars, 5, only({1, 2}, {2, 3}))
    first.car.protocol.clear(3)
    for _ in range(2 * FRESH):
        talk(cars, 1, only({1, 2}, {2, 3}))
        assert not (goes(second) and cars[2].authority_m > 0)
    assert cleared(first) == cleared(second) == []


@pytest.mark.parametrize(
    "mishap", [lambda car: None, lambda car: lose_state(car, 0)], ids=["", "with lower counters"]
)
def test_it_ends_when_the_car_is_heard_again(cars, mishap):
    first, second, third = cars
    talk(cars[:2], 10)
    first.car.protocol.clear(3)
    talk(cars[:2], 2 * FRESH)
    mishap(third)
    third.trip, third.authority_m = 2, -4.0
    talk(cars, 1, only())
    talk(cars, 100)
    assert cleared(first) == cleared(second) == []
    assert [goes(second), goes(third)].count(True) == 1


def test_a_car_that_learns_that_it_was_cleared_stops(cars):
    first, _, third = cars
    talk(cars[:2], 10)
    first.car.protocol.clear(3)
    talk(cars[:2], 2 * FRESH)
    talk(cars, 1, only())
    talk(cars, 5)
    assert any("was cleared although it is there" in str(blocker) for blocker in third.car.blockers)
    assert third.authority_m <= 0


def test_an_old_clearance_from_a_car_that_was_off_does_not_end_a_later_trip(cars):
    first, second, third = cars
    talk(cars[:2], 10)
    first.car.protocol.clear(3)
    talk(cars[:2], 2 * FRESH, only())
    third.trip = 2
    talk(cars[1:], 15)
    second.restart()
    talk(cars[:2], 30)
    assert cleared(first) == cleared(second) == []


def test_with_voters_a_fresh_clearance_does_not_reach_into_a_later_stay():
    first, second, third = cars = [Held(n + 1, ARMS[n], -5.0, roster=ROSTER, voters=ROSTER) for n in range(3)]
    second.trip = third.trip = 0
    talk(cars, 30)
    first.trip, first.authority_m = 0, -4.0
    talk(cars, 1, only())
    second.car.protocol.clear(1)
    first.trip, first.sent = 2, None
    talk(cars, 6, only({1, 3}))
    second.trip = 1
    talk(cars[1:], 40)
    assert (goes(first), goes(second)) == (True, False)


def test_a_roster_changes_without_a_restart_but_keeps_a_car_that_is_on_the_road():
    first, second = cars = [Held(n + 1, ARMS[n], -5.0, roster=ROSTER) for n in range(2)]
    first.trip = 0
    talk(cars, 10)
    assert second.reason == "has not heard car 3"
    for car in cars:
        car.car.protocol.change_roster(frozenset({1, 2}), None)
    talk(cars, 5)
    assert goes(second)
    first.trip = 1
    talk([first], 2)
    first.car.protocol.change_roster(frozenset({1}), None)
    talk([first], 5)
    assert first.reason == "has not heard car 2"
    first.car.protocol.change_roster(frozenset({1, 4}), None)
    leave(second)
    talk(cars, 8)
    assert first.reason == "has not heard car 4"
