"""Check-in at a junction, with the test deciding who hears whom."""

import pytest

from tests.core.bench import Held, talk
from tests.wire.test_codec import SAMPLE
from v2vd.core.car import Car
from v2vd.core.messages import CHANGING, LOST, OFF, ON, SETTLED, Ballot, Message2, Record
from v2vd.core.safety.protocol import Stored
from v2vd.core.safety.voting.check_in import LOST_SLOTS, VOTE_SLOTS, CheckIn, Kept
from v2vd.core.safety.voting.electorate import Electorate, digest, outvote
from v2vd.core.safety.voting.roll import MAX_PRESENT
from v2vd.core.settings import Body, Rules

ARMS = ("south", "west", "north", "east")


def fleet(ids, voters, roster=True):
    """Return daemons that have heard each other, with no vehicle on the road yet."""
    rules = {"voters": frozenset(voters), "roster": frozenset(voters) if roster else None}
    cars = [Held(car, ARMS[index % 4], -5.0, **rules) for index, car in enumerate(ids)]
    for car in cars:
        car.trip = 0
    talk(cars, 10)
    return cars


def only(*groups):
    return lambda listener, sender: not any({listener, sender} <= group for group in groups)


def goes(car):
    return car.car.protocol.may_cross


def standing(car):
    return car.car.protocol.check_in.electorate.standing


def unplug(car):
    step = car.step
    car.step = lambda inbox=(), holds=(): step(inbox, holds, age_s=9.0)


def leave(car):
    car.left, car.front_m = True, 500.0


def lose_state(car, now_s=500):
    car.car = Car.start(car.id, Body(), car.car.rules, Stored(), car.car.protocol.nonce + 1000, now_s)
    car.sent = None


def change(cars, voters):
    for car in cars:
        car.car.protocol.change_roster(None, frozenset(voters))


def test_two_of_three_take_turns_while_the_third_is_off():
    first, second = cars = fleet([1, 2], [1, 2, 3])
    first.trip = second.trip = 1
    talk(cars, 10)
    assert [goes(first), goes(second)].count(True) == 1
    ahead, waiting = (first, second) if goes(first) else (second, first)
    leave(ahead)
    talk(cars, 3)
    assert goes(waiting)


def test_a_car_without_its_majority_holds_and_counts_its_votes():
    (car,) = fleet([1], [1, 2, 3])
    car.trip = 1
    talk([car], 50)
    assert (car.reason, car.authority_m) == ("has 1 of the 2 votes that it needs to check in", -4)
    assert (car.command.checked_in, car.sent.request) == (False, 0)


def test_a_car_learns_from_a_voter_of_one_that_it_cannot_hear():
    first, second, _ = cars = fleet([1, 2, 3], [1, 2, 3])
    first.trip = 1
    talk(cars, 10, only({1, 3}))
    second.trip = 1
    talk(cars, 30, only({2, 3}))
    assert (goes(first), goes(second), second.reason) == (True, False, "has not heard car 1")


@pytest.mark.parametrize("restarts", [False, True])
def test_a_sign_off_that_only_a_voter_heard_frees_the_rest(restarts):
    first, second, voter = cars = fleet([1, 2, 3], [1, 2, 3])
    first.trip = 1
    talk(cars, 10)
    second.trip = 1
    talk(cars, 10)
    leave(first)
    talk(cars, 3, only({1, 3}))
    for car in (second, voter) * restarts:
        car.restart()
    talk([second, voter], 20)
    assert goes(second)


def test_a_voter_whose_vehicle_is_off_still_votes():
    car, voter = cars = fleet([1, 2], [1, 2, 3])
    unplug(voter)
    car.trip = 1
    talk(cars, 10)
    assert goes(car)


@pytest.mark.parametrize("mishap", [lambda car: None, Held.restart, lose_state])
def test_such_a_voter_does_not_hide_its_own_car(mishap):
    first, second, _ = cars = fleet([1, 2, 3], [1, 2, 3])
    first.trip = 1
    talk(cars, 10, only({1, 3}))
    mishap(first)
    unplug(first)
    talk(cars, 2, only())
    talk(cars, 100, only({1, 3}, {1, 2}))
    second.trip = 1
    talk(cars, 20, only({1, 2}))
    assert first.authority_m > 0
    assert not goes(second)


def test_a_car_that_checks_in_while_its_vehicle_is_silent_still_waits_for_those_that_were_named():
    first, second, _ = cars = fleet([1, 2, 3], [1, 2, 3])
    first.trip = 1
    talk(cars, 10, only({1, 3}))
    second.trip = 1
    talk(cars, 2, only({2, 3}))
    unplug(second)
    talk(cars, 10, only({2, 3}))
    del second.step
    talk(cars, 20, only({2, 3}))
    assert (goes(second), second.reason) == (False, "has not heard car 1")


def test_a_car_that_parks_in_the_run_out_holds_only_those_that_leave_by_its_lane():
    parked, crossing, following, voter = fleet([1, 2, 3, 9], [9], roster=False)
    following.route = parked.route
    parked.trip = 1
    talk([parked, voter], 10)
    parked.left, parked.front_m = True, 45.0
    talk([parked, voter], 3)
    crossing.trip = 1
    talk([crossing, voter], 12)
    assert crossing.authority_m > 100
    leave(crossing)
    following.trip = 1
    talk([crossing, following, voter], 12)
    assert 0 < following.authority_m < 45 - Body().length_m


def test_votes_that_are_far_apart_make_no_majority():
    car, *voters = cars = fleet([1, 7, 8, 9], [7, 8, 9], roster=False)
    car.trip = 1
    talk(cars, 5, only({1, 7}))
    talk(cars, VOTE_SLOTS, only())
    talk(cars, 5, only({1, 8}))
    assert not goes(car)
    talk([car, *voters], 5)
    assert goes(car)


@pytest.mark.parametrize("now_s", [500, 0], ids=["a later start", "the same start"])
def test_a_voter_that_has_lost_its_state_abstains_until_it_has_caught_up(now_s):
    first, second, voter = cars = fleet([1, 2, 3], [1, 2, 3])
    first.trip = 1
    talk(cars, 10, only({1, 3}))
    lose_state(voter, now_s)
    second.trip = 1
    talk(cars, LOST_SLOTS + 30, only({2, 3}))
    assert (standing(voter), goes(second)) == (LOST, False)
    assert voter.reason == "has lost its stored state, and has 1 of the 2 votes that it needs to catch up"
    talk(cars, 20, only({2, 3}, {1, 3}))
    assert (standing(voter), goes(second), second.reason) == (SETTLED, False, "has not heard car 1")


def test_a_lone_witness_that_has_lost_its_state_needs_an_operator():
    car, witness = cars = fleet([1, 9], [9], roster=False)
    lose_state(witness)
    car.trip = 1
    talk(cars, LOST_SLOTS + 30)
    assert not goes(car)
    assert witness.car.protocol.check_in.vouch(witness.car.protocol.counter)
    talk(cars, 10)
    assert goes(car)


def test_when_all_of_a_roster_have_lost_their_state_they_catch_up_from_each_other():
    cars = fleet([1, 2, 3], [1, 2, 3])
    for car in cars[:2]:
        lose_state(car)
        talk(cars, 5)
    cars[0].trip = 1
    talk(cars, LOST_SLOTS + 30)
    assert goes(cars[0])


def test_a_change_of_voters_needs_a_majority_of_the_former_ones_and_carries_their_roll():
    first, second, *voters = cars = fleet([1, 2, 7, 8, 9], [7, 8, 9], roster=False)
    first.trip = 1
    talk(cars, 10, only({1, 7}, {1, 8}))
    change([second, voters[2]], [9])
    second.trip = 1
    talk(cars[1:], 30, only({2, 9}))
    assert (standing(second), goes(second)) == (CHANGING, False)
    second.restart()
    change(cars[1:], [9])
    talk(cars[1:], 30)
    assert (standing(second), goes(second), second.reason) == (SETTLED, False, "has not heard car 1")
    change([first], [9])
    leave(first)
    talk([first, second, voters[2]], 20)
    assert goes(second)
    assert standing(first) == SETTLED  # although the former voters have gone


def test_a_change_that_is_undone_and_made_again_is_not_taken_for_the_first():
    first, second, one, _, _, five = cars = fleet([2, 7, 1, 3, 4, 5], [1, 2, 3], roster=False)
    change(cars, [1, 4, 5])
    talk(cars, 20)
    change(cars[:-1], [1, 2, 3])
    talk(cars, 20)
    first.trip = 1
    talk(cars, 20, only({2, 3}))
    change([second, one], [1, 4, 5])
    second.trip = 1
    talk(cars, 30, only({7, 1, five.id}))
    assert (goes(first), goes(second)) == (True, False)


def test_added_voters_must_not_be_a_majority():
    assert [outvote({9}, each) for each in ({10}, {9, 10}, {9, 10, 11})] == [True, False, True]


def test_a_voter_with_a_full_roll_does_not_hide_its_own_car():
    first, second, _ = cars = fleet([1, 2, 3], [1, 2, 3])
    records = first.car.protocol.check_in.roll.records
    del records[1]  # as when its vehicle has not reported since its state was made
    crowd = {car: Record(car, 1, 0, 1, 1, ON) for car in range(100, 100 + MAX_PRESENT)}
    records |= crowd
    first.trip = 1
    first.step()
    first.sent = None
    for car in crowd:
        del records[car]
    unplug(first)
    second.trip = 1
    talk(cars, 20, only({1, 2}))
    assert (goes(second), second.reason) == (False, "has not heard car 1")


def test_a_blind_voters_record_is_not_lost_behind_a_higher_counter_of_its_earlier_life():
    voters, start = frozenset([1, 2, 3]), 5 << 32
    signed_off = Record(1, 70, 0, start + 290, start + 300, OFF)
    kept = Kept(9, 0, Electorate((1, 2, 3)), (signed_off,))
    check_in = CheckIn(2, Rules(voters=voters), kept, 9, start, ())
    crossing = Record(1, 71, 1, start + 190, start + 200, ON)
    ballot = Ballot(digest(voters), 0, 71, 1, SETTLED, start + 190, 0, 1, ((2, check_in.stay),), (crossing,))
    check_in.hear([Message2.joined(SAMPLE._replace(id=1, stage=0, counter=start + 400), ballot)], start)
    assert (check_in.lack, [*check_in.present()]) == (None, [crossing])
