import pytest

from tests.core.bench import Held, talk
from v2vd.core.messages import Kind, Stage
from v2vd.core.reasons import Blocker, Why

ALONE = {"roster": frozenset({1})}


def test_with_a_stale_report_the_car_is_silent_and_extends_nothing():
    car = Held(1, "south", **ALONE)
    command = car.step(age_s=0.16)
    assert (car.sent, command.authority_m, command.blocker.why) == (None, None, Why.VEHICLE)


def test_a_car_that_has_left_goes_on_sending_exit_without_its_vehicle():
    car = Held(1, "south", **ALONE)
    car.step()
    car.step(left=True)
    message, _ = car.car.step(3, None, [])
    assert (message.kind, message.stage) == (Kind.EXIT, Stage.FINISHED)


def test_an_exit_that_the_vehicle_no_longer_backs_frees_only_those_that_heard_the_trip():
    """The vehicle may have come round again with a broken link, and stand just ahead of a newcomer."""
    roster = {"roster": frozenset({1, 2})}
    gone, waiting = cars = Held(1, "south", -30.0, **roster), Held(2, "west", **roster)
    newcomer = Held(2, "south", **roster)
    talk(cars, 4)
    gone.step(left=True)
    for slot in range(6, 12):
        lapsed, _ = gone.car.step(slot, None, [])
        waiting.step([lapsed])
        newcomer.step([lapsed])
    assert (waiting.command.phase, newcomer.reason) == ("cross", "has not heard car 1")


@pytest.mark.parametrize("protocol", ["cumulative", "paper"])
def test_a_cleared_peer_blocks_nobody_until_it_is_heard_again(protocol):
    rules = {"roster": frozenset({1, 2}), "protocol": protocol}
    car, missing = Held(1, "south", **rules), Held(2, "west", **rules)
    talk([car], 3)
    assert car.car.protocol.peers.clear(2)
    assert car.step().phase == "cross"
    assert car.sent.finished == ((2, 0),)  # as a clearance, which no daemon takes for the end of a trip
    missing.step()
    assert car.step([missing.sent]).authority_m == 0
    talk([car, missing], 12)
    assert sorted(one.command.phase for one in (car, missing)) == ["cross", "wait"]


@pytest.mark.parametrize("protocol", ["cumulative", "paper"])
def test_a_car_withdraws_when_a_cleared_peer_turns_up_with_messages_that_cannot_be_used(protocol):
    car = Held(1, "south", roster=frozenset({1, 2}), protocol=protocol)
    car.step()
    car.car.protocol.peers.clear(2)
    assert car.step().authority_m > 0
    car.car.protocol.peers.undo_clear(2)
    assert (car.step().authority_m, car.reason) == (0, "has not heard car 2")


def test_a_vehicle_cannot_award_itself_an_authority():
    car = Held(1, "south", roster=frozenset({1, 2}))
    car.step()
    assert car.step(authority_m=30.0, speed_mps=30.0).authority_m == -49


@pytest.mark.parametrize("restarts", [False, True])
@pytest.mark.parametrize(
    ("front_m", "speed_mps", "end_m"), [(-50.0, 0.0, 0), (-5.0, 9.0, 5.5), (3.0, 0.0, 3.1)]
)
def test_a_starting_authority_past_the_line_is_cut_back_as_far_as_it_can_be(
    front_m, speed_mps, end_m, restarts
):
    car = Held(1, "south", front_m, roster=frozenset({1, 2}))
    car.speed_mps = speed_mps
    if restarts:  # before the vehicle has had the answer
        car.step(authority_m=30.0)
        car.restart()
    assert car.step(authority_m=30.0).authority_m <= end_m
    assert (car.command.blocker.why, car.sent.overrun) == (Why.UNGRANTED, 1)
    talk([car], 5)
    assert car.authority_m <= end_m
    assert car.sent.overrun == (end_m > 0)


def test_a_car_that_loses_its_state_past_the_box_drives_on():
    car = Held(1, "south", 25.0, **ALONE)
    assert car.step(authority_m=100.0).authority_m >= 100
    assert not car.sent.overrun


def test_each_trip_has_a_name_of_its_own_on_the_wire_and_keeps_it_over_a_restart():
    car, names = Held(1, "south", **ALONE), []
    for changes in {}, {"left": True}, {}, {"route": 0}:
        car.authority_m = -49.0
        car.step(**changes)
        car.restart()
        before = car.sent.trip
        car.step(**changes)
        assert car.sent.trip == before
        names.append(before)
    assert names[0] == names[1]
    assert len(set(names)) == 3


def test_a_trip_that_is_given_up_is_announced_as_finished():
    first, second = cars = [
        Held(n, arm, -30.0 * n, roster=frozenset({1, 2})) for n, arm in ((1, "south"), (2, "west"))
    ]
    talk(cars, 5)
    trip, first.trip = first.sent.trip, 0
    assert second.reason == "yields to car 1"
    talk(cars, 2)
    assert (first.sent.stage, first.sent.trip, first.command.phase) == (Stage.FINISHED, trip, "absent")
    assert second.command.phase == "cross"


@pytest.mark.parametrize(("roster", "phase"), [(None, "wait"), (frozenset({1}), "cross")])
def test_a_deaf_radio_takes_a_commit_back_where_any_car_may_come(roster, phase):
    car = Held(1, "south", roster=roster)
    talk([car], 12)
    assert car.command.phase == "cross"
    for _ in range(5):
        car.step(holds=[Blocker(Why.RADIO, "deaf")])
    assert (car.command.phase, car.authority_m > 0) == (phase, phase == "cross")


def test_with_no_fix_the_growing_margin_stops_the_car_short():
    car = Held(1, "south", -3.0, roster=frozenset({1, 2}))
    assert car.step().accel_mps2 > 0
    for _ in range(100):
        car.step(front_m=None)
    assert car.command.accel_mps2 < 0
    assert car.sent.accuracy > 0


def test_a_fault_in_the_store_freezes_the_authority():
    car = Held(1, "south", **ALONE)
    assert car.step(holds=[Blocker(Why.STORE, "full")]).authority_m == -49
    assert car.step().authority_m > 0


def test_a_message_carries_theta_in_j2735_units():
    car = Held(1, "west", -80.0, **ALONE)
    car.step(speed_mps=13.89, accel_mps2=-1.5, sigma_m=0.5)
    sent = car.sent
    assert (sent.speed, sent.accel) == (694, -150)
    assert (sent.accuracy, sent.length_cm, sent.width_cm, sent.brake) == (10, 450, 180, 450)
    assert (sent.front_mm, sent.tail_mm) == (-80_000, -87_499)


def test_a_car_that_comes_round_again_asks_again():
    first, second = cars = [Held(n, arm, roster=frozenset({1, 2})) for n, arm in ((1, "south"), (2, "west"))]
    talk(cars, 3)
    second.left = True
    talk(cars, 2)
    second.trip, second.left, second.authority_m = 2, False, -49.0
    talk(cars, 5)
    assert (first.command.phase, second.reason) == ("cross", "yields to car 1")


@pytest.mark.parametrize("sigma_m", [0.0, 1.0])
def test_two_cars_that_seem_to_stand_in_one_place_suggest_that_they_are_at_two_junctions(sigma_m):
    cars = [Held(n, "south", -50.0 - n / 10) for n in (1, 2)]
    for _ in range(60):
        air = [car.sent for car in cars if car.sent]
        for car in cars:
            car.step([message for message in air if message.id != car.id], sigma_m=sigma_m)
    assert "give each junction its own intersection.id" in cars[1].reason
