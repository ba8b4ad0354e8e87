"""Forged, altered, replayed and impossible messages."""

import hashlib
import hmac

import pytest

from tests.car.test_station import STANDING, counts, heard, middle, play, station
from tests.support import car as scenario_car
from tests.support import fault, scenario
from v2vd.car.station import Station
from v2vd.config.keys import Security
from v2vd.core.messages import Stage
from v2vd.core.reasons import Why
from v2vd.core.safety.peers import MAX_PEERS
from v2vd.daemon.network.gate import MAX_IN_VAIN, Gate
from v2vd.daemon.network.plausible import impossibility
from v2vd.daemon.records.link_quality import Hearing
from v2vd.lab.virtual.simulator import simulate
from v2vd.wire.auth import FleetKey, Keyring, PrivateKey, PublicKey
from v2vd.wire.codec import decode, encode, unpack

FLEET, OTHER = FleetKey(b"f" * 32), FleetKey(b"o" * 32)
OWN = {n: PrivateKey(n, bytes([n]) * 32) for n in (1, 2, 3)}
PER_CAR = Keyring(OWN[1], [PublicKey(n, key.public) for n, key in OWN.items()])
BOTH = pytest.mark.parametrize(("keyring", "key"), [(Keyring(FLEET), FLEET), (PER_CAR, OWN[2])])
INBOUND = {"stage": Stage.INBOUND, "trip": 4, "route": 10, "front_mm": -50_000, "tail_mm": -56_000}


def gated(keyring=None, roster=None, **security):
    car = station(roster)
    car.hearing = Hearing(car.car.rules, lambda: 0.0)
    car.receive = Gate(car, car.hearing, Security(key="any", **security), keyring).receive
    return car


def signed(key, slot, counter=None, **changes):
    return encode(decode(heard(slot, counter, **changes)), key)


def test_the_tag_is_the_hmac_of_all_before_it_and_the_id_is_as_documented():
    datagram = signed(FLEET, 50)
    assert datagram[-34:] == b"\xc4\x20" + hmac.digest(b"f" * 32, datagram[:-32], "sha256")
    assert unpack(datagram)[1] == int.from_bytes(hashlib.sha256(b"v2vd key id" + b"f" * 32).digest()[:4])


@BOTH
def test_no_bit_of_a_message_can_be_changed(keyring, key):
    datagram, car = signed(key, 50, **INBOUND), gated(keyring)
    for bit in range(8 * len(datagram)):
        altered = (int.from_bytes(datagram) ^ 1 << bit).to_bytes(len(datagram))
        car.receive(altered, middle(49))  # or the checks in vain would run out
        car.receive(altered, middle(50))
    play(car, 51)
    assert (car.heard, car.car.protocol.peers.active) == ([], {})
    assert not {"late", "early", "lost", "other_settings", "impossible"} & counts(car).keys()
    car.receive(signed(key, 51, **INBOUND), middle(51))
    play(car, 52)
    assert car.heard == [2]


@pytest.mark.parametrize(
    ("keyring", "key", "cause"),
    [
        (Keyring(FLEET), None, "it has no key"),
        (Keyring(FLEET), OTHER, f"its key, {OTHER.id:08x}, is not trusted for that car"),
        (PER_CAR, OWN[3], f"its key, {OWN[3].id:08x}, is not trusted for that car"),
    ],
)
def test_a_message_without_its_senders_key_is_refused_with_the_cause(keyring, key, cause):
    car = gated(keyring)
    car.receive(signed(key, 50), middle(50))
    play(car, 51)
    assert (car.heard, counts(car), car.hearing.status()[0]["trouble"]) == ([], {"unauthentic": 1}, cause)


@BOTH
def test_a_forged_counter_does_not_silence_the_real_car(keyring, key):
    car = gated(keyring)
    car.receive(signed(key, 49), middle(49))
    car.receive(signed(key, 50, 2**60)[:-1] + b"x", middle(50))
    car.receive(signed(key, 50), middle(50))
    play(car, 51)
    assert (car.heard, car.hearing.status()[0]["trouble"]) == ([2], None)


def test_two_keys_are_good_at_once():
    car = gated(Keyring(FLEET, [OTHER]))
    car.receive(signed(FLEET, 50), middle(50))
    car.receive(signed(OTHER, 50, id=3), middle(50))
    assert unpack(play(car, 51).datagram)[1] == FLEET.id
    assert car.heard == [2, 3]


@pytest.mark.parametrize(
    ("hold_for", "held"), [("anyone", [True, True]), ("key-holders", [False, True]), ("nobody", [False] * 2)]
)
def test_whose_unusable_messages_hold_the_car_is_a_setting(hold_for, held):
    def holds(datagram):
        car = gated(Keyring(FLEET), hold_for=hold_for)
        car.receive(datagram, middle(49))
        return play(car, 50).command.blocker.why is Why.STRANGER

    assert [holds(signed(OTHER, 49)), holds(signed(FLEET, 20))] == held


def test_recordings_of_a_finished_car_and_of_ourselves_do_not_hold_the_car():
    car = gated()
    car.receive(heard(300, **INBOUND), middle(300))
    play(car, 301)
    car.receive(heard(301, stage=Stage.FINISHED, trip=4), middle(301))
    for slot in range(302, 315):
        command = play(car, slot).command
        for old in heard(slot - 200, **INBOUND), heard(slot - 200, nonce=5, **INBOUND), heard(9, id=1):
            car.receive(old, middle(slot))
    assert command.authority_m > 0


def test_an_old_acknowledgement_grants_nothing_when_the_clock_is_set_back_to_it():
    car = gated(Keyring(FLEET), roster=[1, 2])
    for slot in range(48, 51):
        sent = play(car, slot).message
    recording = signed(FLEET, 50, acks=((1, sent.request, sent.counter),))
    car.receive(recording, middle(50))
    assert play(car, 51).command.authority_m > 0
    again = Station(type(car.car).start(1, car.car.body, car.car.rules, car.car.protocol.stored(), 11, 1000))
    for slot in range(48, 51):
        play(again, slot)
    Gate(again, Hearing(car.car.rules), Security(), Keyring(FLEET)).receive(recording, middle(50))
    assert play(again, 51).command.authority_m == STANDING.authority_m
    assert again.heard == [2]


@pytest.mark.parametrize(("believe_relays", "peers"), [(None, {2}), (True, set())])
def test_with_a_key_each_no_car_can_say_that_another_has_finished(believe_relays, peers):
    car = gated(PER_CAR, believe_relays=believe_relays)
    car.receive(signed(OWN[2], 50, **INBOUND), middle(50))
    play(car, 51)
    car.receive(signed(OWN[3], 51, id=3, finished=((2, 4),)), middle(51))
    play(car, 52)
    assert car.car.protocol.peers.active.keys() == peers


def test_signatures_checked_in_vain_are_bounded_and_a_recording_crowds_out_nothing():
    car = gated(PER_CAR)
    for slot in range(1, 201):
        car.receive(signed(OWN[3], slot, id=3), middle(500))
    car.receive(signed(OWN[2], 500), middle(500))
    for counter in range(600, 800):
        car.receive(signed(OWN[2], 500, counter)[:-64] + bytes(64), middle(500))
    play(car, 501)
    assert car.heard == [2]
    assert counts(car) == {
        "late": MAX_IN_VAIN,
        "unauthentic": MAX_IN_VAIN,
        "unchecked": 400 - 2 * MAX_IN_VAIN,
    }


def test_invented_senders_displace_nothing_that_is_known_of_a_real_one():
    car = gated(Keyring(FLEET), roster=[1, 2])
    car.receive(signed(FLEET, 50), middle(50))
    for sender in range(2, 5000):
        car.receive(signed(None, 50, 99, id=sender), middle(50))
    play(car, 51)
    assert (len(car.hearing.peers), car.hearing.peers[2].unusable) == (MAX_PEERS, None)
    assert car.car.protocol.peers.active.keys() == {2}


@pytest.mark.parametrize(
    ("lie", "cause"),
    [
        ({"speed": 6000}, "it claims over 100 m/s"),
        ({"front_mm": 30_000, "tail_mm": 25_000}, "it has moved at over 100 m/s"),
        ({"tail_mm": 25_000}, "its rear is ahead of its front"),
        ({"length_cm": 0}, "no size"),
        ({"trip": 0}, "no trip"),
    ],
)
def test_what_cannot_be_true_is_refused_and_counted(lie, cause):
    car = gated()
    car.receive(heard(50, **INBOUND), middle(50))
    play(car, 51)
    car.receive(heard(51, **INBOUND | lie), middle(51))
    play(car, 52)
    assert (car.heard, counts(car)) == ([], {"impossible": 1})
    assert cause in impossibility(
        decode(heard(51, **INBOUND | lie)), decode(heard(50, **INBOUND)), car.car.rules
    )


def test_no_honest_message_is_impossible(monkeypatch):
    admit, verdicts = Station.admit, []

    def judging(self, message, *how):
        peer = self.car.protocol.peers.active.get(message.id)
        verdicts.append(impossibility(message, peer and peer.message, self.car.rules))
        admit(self, message, *how)

    monkeypatch.setattr(Station, "admit", judging)
    cars = [
        scenario_car(n, arm, 120, position_sigma_m=3 * n) for n, arm in enumerate(("south", "west", "east"))
    ]
    faults = [fault(kind, car=n, at_s=2, for_s=3) for n, kind in enumerate(("crash", "freeze", "stall"))]
    simulate(scenario(*cars, faults=[*faults, fault("skew", car=1, at_s=4, for_s=3, ms=-600_000)]))
    assert len(verdicts) > 500
    assert set(verdicts) == {None}


@pytest.mark.parametrize("ours", [(), ((1, 7, 9),)])
@pytest.mark.parametrize(("finished", "is_cut"), [((), True), (((40, 3),), True), (((40, 0),), False)])
def test_of_a_crowds_acknowledgements_only_ours_is_kept_unless_they_bear_on_a_clearance(
    ours, finished, is_cut
):
    car = gated(Keyring(FLEET))
    car.minds = lambda _: False
    acks = ((3, 5, 6), *ours, *((n, 8, 2) for n in range(20, 41)))
    datagram = signed(FLEET, 50, acks=acks, finished=finished, **INBOUND)
    car.receive(datagram, middle(50))
    play(car, 51)
    peers = car.car.protocol.peers
    assert peers.active[2].message == decode(datagram)._replace(acks=ours if is_cut else acks)
    assert peers.active[2].acked == (7 if ours else 0)
    assert (40 in peers.clearances) != is_cut
    car.receive(signed(FLEET, 51, acks=(*acks[:-1], (40, 0, 3)), **INBOUND), middle(51))
    play(car, 52)
    assert 40 not in peers.clearances


@pytest.mark.parametrize("believe_relays", [None, False])
def test_a_cars_word_on_its_own_braking_is_kept_where_relays_are_not(believe_relays):
    car = gated(PER_CAR, believe_relays=believe_relays)
    car.receive(signed(OWN[2], 50, **INBOUND, finished=((2, 0), (3, 4))), middle(50))
    play(car, 51)
    assert car.car.protocol.peers.active[2].message.finished == ((2, 0),)
