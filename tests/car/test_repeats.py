"""A station between cars that miss each other."""

import pytest

from v2vd.car import repeats
from v2vd.car.airtime import airtime_ns
from v2vd.car.misses import Misses
from v2vd.car.repeats import MAX_REPEATS, MINDED
from v2vd.car.station import Count, Station, Tally, repeat_offset_ns, send_offset_ns
from v2vd.core.car import Car, Measurement
from v2vd.core.messages import ENTER, FINISHED, INBOUND, MAX_ACKS, Message
from v2vd.core.safety.protocol import Stored
from v2vd.core.settings import Body, Rules, digest_of
from v2vd.wire.codec import decode, encode

SLOT_NS = 100_000_000
DIGEST = digest_of(Rules())


def pole(own_id=999, **rules):
    return Station(Car.start(own_id, Body(), Rules(**rules), Stored(), nonce=11, now_s=1000))


def says(car, slot, hears=(), **changes):
    """Its counter is the slot, and it has heard the last message of each car in `hears`."""
    acks = tuple((other, 7, slot - 1) for other in hears if other != car)
    return Message(ENTER, slot, 0, car, DIGEST, car, slot, INBOUND, 1, 0, 7, 0, 0, acks, ())._replace(
        **changes
    )


def at(slot, share):
    return slot * SLOT_NS + round(share * SLOT_NS)


def give(station, message, is_repeat=False, slot=None):
    station.take(message, at(slot or message.slot, 0.4), encode(message), is_repeat)


def play(station, slot, messages, as_repeats=(), measurement=None):
    """Return the authors of what the station repeats in this slot."""
    station.step(slot, (measurement or Measurement())._replace(time_s=slot / 10))
    if station.unsaved is not None:
        station.saved(station.unsaved)
    station.release()
    for message in messages:
        give(station, message)
    for message in as_repeats:
        give(station, message, is_repeat=True)
    sent = station.repeats(at(slot, 0.7))
    assert set(sent) <= set(map(encode, messages))
    return sorted(decode(datagram).id for datagram in sent)


def deaf_pair(station):
    assert play(station, 10, [says(1, 10), says(2, 10)]) == []  # neither could have acknowledged yet
    return says(1, 11), says(2, 11)


def test_cars_that_have_never_heard_each_other_are_both_repeated_once():
    station = pole()
    assert play(station, 11, deaf_pair(station)) == sorted(station.repeated) == [1, 2]
    assert station.repeats(at(11, 0.75)) == []
    assert station.tally == Tally(direct=4, repeats_sent=2)


@pytest.mark.parametrize(("listed", "repeated"), [(10, []), (7, [2])])
def test_a_stale_counter_shows_who_is_missed(listed, repeated):
    assert play(pole(), 11, [says(1, 11, acks=((2, 7, listed),)), says(2, 11, [1])]) == repeated


def test_nothing_is_repeated_with_repeats_off():
    station = pole(repeat=False)
    assert play(station, 11, deaf_pair(station)) == []
    assert not station.minds(1)


def test_a_repeat_is_used_but_never_repeated():
    station = pole()
    one, two = deaf_pair(station)
    assert play(station, 11, [one], as_repeats=[two]) == [1]
    play(station, 12, [])
    assert (station.heard, station.heard_through_repeats) == ([1, 2], [2])
    assert station.tally == Tally(direct=3, through_repeats=1, repeats_sent=1)
    play(station, 13, [])
    assert station.heard_through_repeats == []


def test_what_another_has_repeated_is_left_but_a_forgery_cannot_claim_that():
    station = pole()
    one, two = deaf_pair(station)
    assert play(station, 11, [one, two], as_repeats=[one, two._replace(front_mm=5)]) == [2]
    assert (station.tally.spare_repeats, station.counts[Count.REPEATED]) == (2, 0)


@pytest.mark.parametrize(
    "changes", [{"slot": 10}, {"slot": 12}, {"counter": 10}, {"digest": 1}, {"junction": 1}], ids=str
)
def test_a_late_early_replayed_or_foreign_message_is_not_repeated(changes):
    station = pole()
    one, two = deaf_pair(station)
    station.step(11, Measurement())
    for message in (one, says(3, 11, acks=((1, 7, 2), (2, 7, 2)))):
        give(station, message)
    give(station, two._replace(**changes), slot=11)
    assert station.repeats(at(11, 0.7)) == [encode(one)]


@pytest.mark.parametrize("share", [0.95, 1.6])
def test_a_driver_that_is_late_gets_nothing(share):
    station = pole()
    messages = deaf_pair(station)
    station.step(11, Measurement())
    for message in messages:
        give(station, message)
    assert not station.repeats(at(11, share))


def test_a_full_list_takes_turns_so_absence_from_it_shows_nothing():
    station, full = pole(), range(100, 100 + MAX_ACKS)
    assert [play(station, n, [says(1, n, full), says(2, n, [1])]) for n in (10, 11)] == [[], []]


def test_no_repeat_goes_to_a_listener_that_does_not_hear_us():
    def repeated(hears_us):
        station, standing = (
            pole(),
            Measurement(trip=1, route=7, front_m=-10.0, sigma_m=0.1, authority_m=-10.0),
        )
        for slot in (10, 11):
            us = ((999, 0, station.car.protocol.counter),) * hears_us
            last = play(station, slot, [says(1, slot, acks=us), says(2, slot, [1])], measurement=standing)
        return last

    assert (repeated(True), repeated(False)) == ([2], [])


@pytest.mark.parametrize(("relays", "repeated"), [(((2, 1),), []), ((), [2])])
def test_a_finish_is_repeated_until_it_is_relayed_even_where_the_daemon_drops_relays(relays, repeated):
    station = pole()
    for slot in (10, 11):
        station.step(slot, Measurement())
        listener = says(1, slot, finished=relays)
        station.take(listener._replace(finished=()), at(slot, 0.4), encode(listener))
        give(station, says(2, slot, [1], stage=FINISHED))
    assert [decode(datagram).id for datagram in station.repeats(at(11, 0.7))] == repeated


def test_repeats_in_vain_leave_every_third_slot_to_others():
    station = pole()
    sent = [play(station, slot, [says(1, slot), says(2, slot, [1])]) for slot in range(10, 17)]
    assert sent == [[], [2], [2], [], [2], [2], []]


def crowd(station, cars, slots):
    """Return how many repeats it sends in each slot, among cars that all miss each other."""
    ids = range(1, cars + 1)
    acks = tuple((car, 1 << 60, 1) for car in ids[: MAX_ACKS - 1])
    return [len(play(station, slot, [says(car, slot, acks=acks) for car in ids])) for slot in slots]


def test_repeats_are_few_and_fewer_in_a_crowd():
    few, many, throng = (crowd(pole(), cars, range(10, 50)) for cars in (6, 40, 100))
    assert max(few) == MAX_REPEATS
    assert sum(few) > 2 * sum(many) > 4 * sum(throng)


def test_daemons_in_a_crowd_do_not_all_repeat_in_the_same_slot():
    sent = [crowd(pole(own_id), 40, range(10, 16)) for own_id in range(900, 912)]
    by_slot = [sum(each) for each in zip(*sent, strict=True)]
    assert 0 < max(by_slot) - 3 <= min(by_slot) <= max(by_slot) < len(sent)


def test_among_200_peers_it_reads_only_a_few_lists_a_slot(monkeypatch):
    read = []
    monkeypatch.setattr(Misses, "of", lambda _, listener: read.append(listener) or [])
    monkeypatch.setattr(repeats, "_LEAST", 10)  # as if the air had room
    station = pole()
    crowd(station, 200, range(10, 36))
    assert len(read) == 26 * MINDED
    assert len({listener.id for listener in read}) == 200
    assert sum(map(station.minds, range(1, 201))) == MINDED


def test_repeats_come_after_every_turn_and_in_time_for_a_clock_a_fifth_ahead():
    turns, later = (
        [offset(car, SLOT_NS) for car in range(300)] for offset in (send_offset_ns, repeat_offset_ns)
    )
    assert max(turns) < min(later) < max(later) <= 0.8 * SLOT_NS


@pytest.mark.parametrize(("size", "rate", "symbols"), [(300, 6, 62), (300, 3, 123), (1400, 27, 55)])
def test_airtime_is_whole_symbols_after_the_wait_and_the_preamble(size, rate, symbols):
    assert airtime_ns(size, rate) == 110_000 + 97_500 + 40_000 + 8000 * symbols
