import pytest

from tests.core.bench import Held, talk
from v2vd.core.messages import MAX_ACKS, MAX_FINISHED, Stage, Stranger
from v2vd.core.safety.peers import MAX_PEERS, REMEMBERED_FINISHES
from v2vd.core.site.geometry import ARMS, TURNS
from v2vd.wire.codec import MAX_DATAGRAM, encode

TWO, THREE = {"roster": frozenset({1, 2})}, {"roster": frozenset({1, 2, 3})}


def test_the_earlier_car_commits_in_the_third_slot_and_the_other_when_its_zone_is_clear():
    first, second = cars = Held(1, "south", -30.0, **TWO), Held(2, "west", **TWO)
    talk(cars, 2)
    assert first.reason == "waits for car 2 to acknowledge its request"
    talk(cars)
    assert (first.command.phase, second.reason, second.authority_m) == ("cross", "yields to car 1", 0)
    first.front_m = 12.0  # still in the box, but its rear is past the other's lane
    talk(cars, 2)
    assert second.command.phase == "cross"


def test_a_tie_goes_to_the_higher_id():
    cars = Held(1, "south", **TWO), Held(2, "west", **TWO)
    talk(cars, 3)
    assert [car.command.phase for car in cars] == ["wait", "cross"]


def test_routes_that_do_not_conflict_cross_together():
    cars = Held(1, "south", **TWO), Held(2, "north", **TWO)
    talk(cars, 3)
    assert [car.command.phase for car in cars] == ["cross", "cross"]


def test_silence_grants_nothing():
    car = Held(1, "south", **TWO)
    talk([car], 5000)
    assert (car.authority_m, car.reason) == (-49, "has not heard car 2")


def test_a_lone_car_in_open_membership_listens_for_ten_slots():
    car = Held(1, "south")
    talk([car], 10)
    assert (car.authority_m, car.reason) == (0, "listens for other cars")
    talk([car])
    assert car.authority_m > 0


def test_an_older_message_does_not_replace_a_newer():
    first, second = cars = Held(1, "south", -30.0, **TWO), Held(2, "west", **TWO)
    talk(cars, 2)
    older = first.sent._replace(rank=10**6)
    talk(cars, 2)
    assert second.step([older]).phase == "wait"


def test_the_order_in_a_lane_survives_a_restart_and_estimates_that_have_crossed():
    leader, follower = cars = Held(1, "south", -20.0, **TWO), Held(2, "south", **TWO)
    talk(cars, 6)
    follower.restart()
    leader.front_m, follower.authority_m = -51.0, -50.0
    talk(cars, 30)  # until the jump no longer counts as backing up
    assert follower.reason == "follows car 1"


def test_a_finish_is_relayed_to_a_car_that_cannot_hear_it():
    first, second, _ = cars = (
        Held(1, "south", -30.0, **THREE),
        Held(2, "west", **THREE),
        Held(3, "north", -400.0, **THREE),
    )
    talk(cars, 4)
    first.left = True
    talk(cars, 2, deaf=lambda *link: link == (2, 1))
    assert second.reason == "yields to car 1"
    talk(cars, deaf=lambda *link: link == (2, 1))
    assert second.command.phase == "cross"


def test_a_relayed_finish_of_an_earlier_trip_frees_nobody():
    first, second, third = cars = (
        Held(1, "south", -30.0, **THREE),
        Held(2, "west", **THREE),
        Held(3, "north", -400.0, **THREE),
    )
    first.trip = 2
    talk(cars, 4)
    third.step()
    second.step([third.sent._replace(finished=((1, 1),))])
    assert second.reason == "yields to car 1"


def test_a_stranger_stops_the_car_until_two_seconds_after_its_last_message():
    car = Held(1, "south")
    talk([car], 12)
    car.step([Stranger(9)])
    assert car.authority_m < -49.9
    talk([car], 19)
    assert (car.sent.stage, car.reason) == (Stage.INBOUND, "hears car 9 but cannot use its messages")
    talk([car])
    assert car.authority_m > 0


def test_a_car_that_can_no_longer_stop_goes_on_despite_a_stranger():
    car = Held(1, "south", -5.0)
    talk([car], 12)
    assert car.step([Stranger(9)], speed_mps=13.0).phase == "cross"


def test_with_a_roster_a_stranger_changes_nothing():
    assert Held(1, "south", roster=frozenset({1})).step([Stranger(9)]).phase == "cross"


def test_twins_keep_whoever_hears_them_from_committing():
    first, second = cars = Held(1, "south", -30.0, **TWO), Held(2, "west", **TWO)
    talk(cars, 2)
    first.step([second.sent, second.sent._replace(nonce=77)])
    talk(cars, 19)
    assert first.reason == "hears two cars with id 2"
    talk(cars)
    assert first.command.phase == "cross"


def test_a_car_notices_its_own_twin():
    car = Held(1, "south", roster=frozenset({1}), range_m=10)
    car.step()
    car.step([car.sent._replace(nonce=77)], front_m=-5.0)
    assert (car.reason, car.sent.stage) == ("hears two cars with id 1", Stage.INBOUND)


def test_acknowledgements_take_turns_and_a_full_table_holds_the_car():
    car, other = Held(1, "south"), Held(2, "north")
    talk([car, other])
    crowd = [other.sent._replace(id=n) for n in range(2, MAX_PEERS + 3)]
    acked = set()
    for _ in range(8):
        car.step(crowd)
        assert len(car.sent.acks) == MAX_ACKS
        acked |= {peer for peer, *_ in car.sent.acks}
    assert acked == set(range(2, MAX_PEERS + 2))
    assert car.reason == f"has no room in its table for car {MAX_PEERS + 2}"


def test_two_hundred_cars_all_acknowledge_each_other_in_messages_that_fit():
    cars = [Held(n, ARMS[n % 4], -0.3 - 10 * (n // 4), range_m=600) for n in range(200)]
    talk(cars, 12)
    assert max(len(encode(car.sent)) for car in cars) <= MAX_DATAGRAM
    assert {len(car.car.protocol.peers.active) for car in cars} == {199}
    assert {car.id for car in cars if car.sent.stage == Stage.COMMITTED} == {3}
    assert [car.reason for car in cars[:3]] == [f"yields to car {n}" for n in (1, 2, 3)]


def test_a_stream_of_passing_cars_leaves_the_tables_bounded():
    car, other = Held(1, "south", -400.0), Held(2, "north")
    talk([car, other])
    for n in range(2, 1000):
        passing = other.sent._replace(id=n)
        car.step([passing])
        car.step([passing._replace(stage=Stage.FINISHED, counter=passing.counter + 1)])
    peers = car.car.protocol.peers
    assert (len(peers.active), len(peers.finished)) == (0, REMEMBERED_FINISHES)
    assert len(car.sent.finished) == MAX_FINISHED


def test_in_traffic_a_car_commits_only_as_it_nears_the_line():
    first, *_ = cars = [Held(n, arm, -30.0 * n, **THREE) for n, arm in enumerate(ARMS[:3], start=1)]
    talk(cars, 5)
    assert (first.authority_m, first.reason) == (0, "has a clear way, and will commit nearer the line")
    first.front_m = -0.3
    talk(cars)
    assert first.command.phase == "cross"


@pytest.mark.parametrize("arm", ["west", "north", "east"])
@pytest.mark.parametrize("turn", TURNS)
def test_an_unknown_turn_conflicts_with_every_route(arm, turn):
    first, second = cars = Held(1, "south", -30.0, turn=None, **TWO), Held(2, arm, turn=turn, **TWO)
    talk(cars, 4)
    first.front_m = 19.0  # its rear may still be in the box
    talk(cars, 2)
    assert second.reason == "yields to car 1"
    first.front_m = 20.0
    talk(cars, 2)
    assert second.command.phase == "cross"


@pytest.mark.parametrize("protocol", ["cumulative", "paper"])
@pytest.mark.parametrize(("front_m", "speed_mps"), [(1.0, 0.0), (-10.0, 13.0)], ids=["past", "too fast"])
def test_a_car_that_overruns_says_so_and_the_other_gives_way(protocol, front_m, speed_mps):
    first = Held(2, "west", -30.0, protocol=protocol, **TWO)
    second = Held(1, "south", protocol=protocol, **TWO)
    talk([first, second], 5)
    assert (first.command.phase, second.sent.overrun) == ("cross", 0)
    second.front_m, second.speed_mps = front_m, speed_mps
    talk([first, second], 2)
    assert (second.sent.overrun, second.sent.stage, second.authority_m) == (1, Stage.COMMITTED, 0)
    assert (first.authority_m, first.reason) == (0, "gives way to car 1, which has overrun its authority")


def test_a_lane_with_an_overrun_goes_first_once_the_others_have_given_way():
    leader, follower, _ = cars = (
        Held(1, "south", -0.3, **THREE),
        Held(2, "south", **THREE),
        Held(3, "west", -0.1, **THREE),
    )
    talk(cars, 5)
    assert leader.reason == "yields to car 3"
    follower.front_m, follower.speed_mps = -5.0, 1.0  # closer than it may come
    talk(cars, 12)
    assert leader.command.phase == "cross"


def test_a_vehicle_that_sends_only_bsms_holds_a_car_with_a_roster_too():
    car = Held(1, "south", roster=frozenset({1}))
    car.step()
    car.step([Stranger(0xBEEF, bsm_only=True)])
    assert car.authority_m < 0
    assert car.reason == "hears vehicle 0000BEEF, which sends only Basic Safety Messages"


def test_a_follower_that_creeps_up_and_stands_in_its_queue_holds_up_nobody():
    rules = {"roster": frozenset({1, 2, 3, 4})}
    places = ("south", -0.3), ("south", -50), ("west", -0.3), ("west", -50)
    cars = [Held(n, *place, **rules) for n, place in enumerate(places, start=1)]
    talk(cars, 6)
    for follower in cars[1::2]:
        follower.front_m, follower.speed_mps = follower.authority_m + 0.2, 1.0
    talk(cars, 10)
    assert [(car.sent.overrun, car.sent.rank) for car in cars[::2]] == [(0, 0)] * 2
    assert [car.sent.overrun for car in cars[1::2]] == [1, 1]
    for follower in cars[1::2]:
        follower.speed_mps = 0.0
    talk(cars, 12)
    assert min(car.sent.rank for car in cars if car.sent.stage != Stage.COMMITTED) > 0
    assert sorted(car.command.phase for car in cars[::2]) == ["cross", "wait"]


def test_an_overrun_into_the_box_outlasts_a_growing_sigma():
    car = Held(1, "south", -0.3, **TWO)
    car.step()
    car.front_m = 2.0
    car.step()
    car.step(sigma_m=5.0)
    assert car.sent.overrun


@pytest.mark.parametrize("roster", [None, frozenset({1, 2})], ids=["open", "roster"])
def test_a_car_that_cannot_tell_who_leads_holds_and_says_so(roster):
    # Car 2 is really behind, but the two errors of 2.5σ put it 2 m in front.
    cars = Held(1, "south", -42.0, roster=roster), Held(2, "south", -40.0, roster=roster)
    for car in cars:
        car.authority_m = 0.0
    for _ in range(15):
        air = [car.sent for car in cars if car.sent]
        for car in cars:
            car.step([message for message in air if message.id != car.id], sigma_m=2.0)
    assert cars[1].reason == "cannot tell whether car 1 is ahead of it in its lane"
    assert max(car.command.accel_mps2 for car in cars) <= 0


def test_in_open_membership_a_relay_frees_a_car_that_has_come_round_again():
    lapper, gone, witness = cars = Held(1, "south", -0.3), Held(2, "west", -60.0), Held(3, "east", -90.0)
    talk(cars, 5)
    lapper.left = gone.left = True
    talk(cars, 3, deaf=lambda listener, sender: listener == 1)
    lapper.trip, lapper.left, lapper.authority_m = 2, False, 0.0
    talk([lapper, witness], 15)
    assert lapper.command.phase == "cross"


def test_a_leader_with_the_highest_rank_on_the_wire_costs_nothing_lasting():
    leader, follower = cars = Held(1, "south", -20.0, **THREE), Held(2, "south", **THREE)
    talk(cars, 4)
    honest = follower.sent.rank
    leader.step()
    follower.step([leader.sent._replace(rank=2**64 - 1)])
    assert len(encode(follower.sent)) <= MAX_DATAGRAM
    talk(cars, 3)
    assert follower.sent.rank == honest


def test_in_a_crowd_a_car_says_little_but_answers_a_new_request_at_once_and_everyone_in_time():
    car, other = Held(1, "south"), Held(2, "north")
    talk([car, other])
    crowd = [other.sent._replace(id=n, request=5) for n in range(2, 62)]

    def listed(slots):
        lists = []
        for _ in range(slots):
            crowd[:] = [message._replace(counter=message.counter + 1) for message in crowd]
            car.step(crowd)
            lists.append({peer: request for peer, request, _ in car.sent.acks})
        return lists

    listed(20)
    settled = listed(15)
    assert max(map(len, settled)) == 4
    assert set().union(*settled) == set(range(2, 62))
    crowd[0] = crowd[0]._replace(request=6)
    assert [each.get(2) for each in listed(8)] == [6] * 8
