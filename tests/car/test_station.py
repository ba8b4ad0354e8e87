import pytest

from v2vd.car.station import MAX_INBOX, Count, Station, send_offset_ns
from v2vd.config.keys import Security
from v2vd.core.car import Car, Measurement
from v2vd.core.messages import NO_HEADING, NO_LAT, NO_LONG, Kind, Message, Stage
from v2vd.core.reasons import Why
from v2vd.core.safety.protocol import Stored
from v2vd.core.settings import Body, Rules, digest_of
from v2vd.core.site.geometry import Site
from v2vd.daemon.network.gate import Gate
from v2vd.daemon.records.link_quality import Hearing
from v2vd.wire.codec import decode, encode

SLOT_NS = 100_000_000
STANDING = Measurement(trip=1, route=7, front_m=-10.0, sigma_m=0.1, authority_m=-10.0)


def station(roster=None, site=None):
    rules = Rules(roster=roster and frozenset(roster), site=site)
    return Station(Car.start(1, Body(), rules, Stored(), nonce=11, now_s=1000))


def heard(slot, counter=None, **changes):
    """A message from car 2, which is not on the road."""
    message = Message(Kind.HB, slot, 0, 2, digest_of(Rules()), 22, counter or slot, 0, 0, 0, 0, 0, 0, (), ())
    return encode(message._replace(**{"length_cm": 450, "width_cm": 180, "brake": 450} | changes))


def receive(station, datagram, time_ns):
    Gate(station, Hearing(station.car.rules), Security()).receive(datagram, time_ns)


def middle(slot):
    return slot * SLOT_NS + SLOT_NS // 2


def play(station, slot, measurement=STANDING, save=True):
    station.step(slot, measurement._replace(time_s=slot / 10))
    if save and station.unsaved is not None:
        station.saving()
        station.saved(station.unsaved)
    return station.release()


def counts(station):
    return {count: total for count, total in station.counts.items() if total}


@pytest.mark.parametrize(
    ("time_ns", "count"),
    [(50 * SLOT_NS - 1, "early"), (50 * SLOT_NS, None), (51 * SLOT_NS - 1, None), (51 * SLOT_NS, "late")],
)
def test_a_message_counts_only_in_the_slot_that_it_names(time_ns, count):
    car = station()
    receive(car, heard(50), time_ns)
    play(car, 51)
    assert (car.heard, counts(car)) == (([], {count: 1}) if count else ([2], {}))


def test_a_message_of_this_slot_waits_for_the_next_step():
    car = station()
    receive(car, heard(50), middle(50))
    play(car, 50)
    assert car.heard == []
    play(car, 51)
    assert car.heard == [2]


def test_late_early_repeated_and_lost_are_counted_apart():
    car = station()
    for slot, received in [(50, 50), (50, 50), (50, 51), (55, 55), (52, 55), (52, 55), (56, 55)]:
        receive(car, heard(slot), middle(received))
    assert counts(car) == {"repeated": 3, "lost": 3, "late": 1, "early": 1}  # 51, 53 and 54 never came


def test_a_peers_restart_is_not_counted_as_loss():
    car = station()
    receive(car, heard(50, 1 << 32), middle(50))
    receive(car, heard(51, 2 << 32, nonce=23), middle(51))
    assert counts(car) == {}


STRANGERS = {
    "late": lambda slot: heard(slot - 2),
    "early": lambda slot: heard(slot + 6000),
    "other_settings": lambda slot: heard(slot, digest=1),
    "other_version": lambda slot: heard(slot)[:3] + b"\x02" + heard(slot)[4:],
}


@pytest.mark.parametrize("count", STRANGERS)
def test_a_stranger_holds_an_open_car_for_two_seconds(count):
    car = station()
    receive(car, STRANGERS[count](49), middle(49))
    for slot in range(50, 70):
        command = play(car, slot).command
        assert command.blocker == (Why.STRANGER, 2)
        assert command.authority_m <= -10
    assert play(car, 70).command.authority_m > 0
    assert counts(car) == {count: 1}


@pytest.mark.parametrize(
    ("datagram", "count"),
    [
        (b"noise", "garbage"),
        (heard(49, junction=5), "other_junction"),
        (heard(40, stage=Stage.FINISHED), "late"),
    ],
)
def test_what_shows_no_car_at_this_junction_is_only_counted(datagram, count):
    car = station()
    receive(car, datagram, middle(49))
    assert [play(car, slot) for slot in range(50, 61)][-1].command.authority_m > 0
    assert counts(car) == {count: 1}


def test_its_own_echo_is_ignored_but_a_twin_holds_it():
    car = station()
    receive(car, play(car, 50).datagram, middle(50))
    assert play(car, 51).command.blocker.why is Why.LISTENING
    assert (car.heard, counts(car)) == ([], {})
    receive(car, heard(51, id=1), middle(51))
    assert {play(car, slot).command.blocker for slot in range(52, 72)} == {(Why.TWINS, 1)}


def test_a_full_inbox_is_counted_and_holds_the_car():
    car = station()
    for counter in range(1, MAX_INBOX + 1):
        receive(car, heard(49, counter), middle(49))
    receive(car, heard(49, id=3), middle(49))
    assert play(car, 50).command.blocker == (Why.STRANGER, 3)
    assert counts(car) == {"inbox_full": 1}


def test_a_peer_is_not_acknowledged_until_it_is_saved():
    car = station()
    play(car, 50)
    receive(car, heard(50, kind=Kind.ENTER, stage=Stage.INBOUND, trip=4, request=9), middle(50))
    assert play(car, 51, save=False)[:2] == (None, None)
    assert car.unsaved.peers == ((2, 4),)
    car.saved(car.unsaved)
    assert decode(car.release().datagram).acks[0][:2] == (2, 9)


def test_a_grant_that_was_withheld_does_not_leak_out_in_later_slots():
    car = station(roster=[1])
    rolling = STANDING._replace(speed_mps=9.0, authority_m=0.0)  # by the worst case, too fast to stop
    for slot in range(50, 56):
        release = play(car, slot, rolling, save=False)
        car.store_fault = "No space left on device"
        assert release.datagram is None
        assert release.command.authority_m is None or release.command.authority_m <= 0
        assert release.command.blocker.why is Why.STORE


def test_a_car_off_the_road_also_says_why_it_is_silent():
    car = station()
    car.store_fault = "damaged"
    assert play(car, 50, Measurement(), save=False).command.blocker == (Why.STORE, "damaged")


def test_a_slow_write_that_turns_out_to_be_current_ends_the_hold():
    car = station(roster=[1])
    for slot in range(45, 51):
        play(car, slot, save=False)
    writing, car.store_fault = car.unsaved, "slow"
    car.saving()
    receive(car, heard(50, stage=Stage.INBOUND, trip=4), middle(50))
    play(car, 51, save=False)
    car.saved(writing)
    receive(car, heard(51, stage=Stage.FINISHED, trip=4), middle(51))
    play(car, 52)
    assert play(car, 53).command.blocker is None


def test_after_oversleeping_old_messages_are_late_and_one_message_leaves():
    car = station()
    play(car, 50)
    for slot in range(50, 55):
        receive(car, heard(slot), middle(slot))
    assert play(car, 55).message.slot == 55
    assert car.heard == [2]
    assert counts(car) == {Count.SLOTS_SKIPPED: 4, Count.LATE: 4}


def test_a_small_step_back_is_waited_out_and_a_large_one_is_followed():
    car = station()
    before = play(car, 6050).message
    assert [slot for slot in range(6045, 6053) if not car.is_due(slot)] == [6047, 6048, 6049, 6050]
    car.step(50, STANDING._replace(time_s=605.1))
    after = car.release().message
    assert (after.slot, after.counter) == (50, before.counter + 1)


def test_cars_send_at_different_moments_in_the_second_quarter_of_the_slot():
    offsets = [send_offset_ns(car_id, SLOT_NS) for car_id in (*range(250), 2**32 - 1)]
    assert len(set(offsets)) == len(offsets)
    assert SLOT_NS / 4 <= min(offsets) <= max(offsets) < SLOT_NS / 2


EQUATOR = Site(0, 0, (0, 90, 180, 270))
UNAVAILABLE = NO_LAT, NO_LONG, NO_HEADING


@pytest.mark.parametrize(
    ("site", "measurement", "sent"),
    [
        # The centre is 19.75 m south and 1.75 m east, where a degree is 110,574 m and 111,319 m.
        (EQUATOR, STANDING, (-1786, 157, 0)),
        (EQUATOR, STANDING._replace(route=14), (-1786, 157, 0)),
        (EQUATOR, STANDING._replace(route=14, front_m=10.0), UNAVAILABLE),
        (EQUATOR, Measurement(), UNAVAILABLE),
        (None, STANDING, UNAVAILABLE),
    ],
)
def test_a_message_says_where_on_the_earth_the_car_is_if_that_is_known(site, measurement, sent):
    message = decode(play(station(site=site), 50, measurement).datagram)
    assert (message.lat, message.long, message.heading) == sent
