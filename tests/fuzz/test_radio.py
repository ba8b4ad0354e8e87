"""Whatever comes over the air, through the gate and into the car."""

import json
from contextlib import closing
from math import isfinite

import pytest
from hypothesis import strategies as st
from structlog.testing import capture_logs

from tests.car.test_station import STANDING, middle, play
from tests.core.bench import Held
from tests.daemon.network.bsm.test_onboard import SITE, udp, vehicle
from tests.daemon.network.test_gate import FLEET, INBOUND, OTHER, OWN, PER_CAR, gated, signed
from tests.fuzz.spoil import fuzz, spoilt
from tests.wire import frames
from tests.wire.frames import SPAT, with_parts
from tests.wire.test_codec import RANGES
from v2vd.car.station import Station
from v2vd.config.daemon import BsmKeys
from v2vd.config.keys import Security
from v2vd.core.car import Car
from v2vd.core.messages import Message
from v2vd.core.safety.protocol import Stored
from v2vd.core.settings import Body, Rules
from v2vd.daemon.network.bsm.onboard import Onboard
from v2vd.daemon.network.gate import Gate
from v2vd.daemon.records.link_quality import Hearing
from v2vd.daemon.records.log import Journal
from v2vd.daemon.state.store import from_bytes, to_bytes
from v2vd.wire import j2735
from v2vd.wire.auth import Keyring
from v2vd.wire.codec import decode, encode

PAIR = frozenset([1, 2])
RULES = [Rules(), Rules(roster=PAIR), Rules("paper", PAIR)]
FIELDS = st.one_of(
    st.tuples(st.just(name), st.sampled_from([low, high, min(2, high)]) | st.integers(low, high))
    for name, (low, high) in RANGES.items()
)
ROUTES = st.integers(*RANGES["route"])


def knowledge(station):
    peers = station.car.protocol.peers
    return vars(peers) | {"clearances": vars(peers.clearances)}


@pytest.mark.parametrize(("keyring", "key"), [(Keyring(FLEET), FLEET), (PER_CAR, OWN[2])])
@fuzz(st.data())
def test_without_the_key_no_datagram_changes_what_the_car_knows_or_does(keyring, key, data):
    car, undisturbed = (gated(keyring, roster=[1, 2]) for _ in range(2))
    for each in (car, undisturbed):
        each.receive(signed(key, 49, **INBOUND), middle(49))
        sent = play(each, 50).message
    grant = INBOUND | {"acks": ((1, sent.request, sent.counter),)}
    genuine = signed(key, 50, **grant)
    forged = st.builds(
        lambda wrong, fields: encode(decode(genuine)._replace(**dict(fields)), wrong),
        st.sampled_from([None, OTHER, PER_CAR.own if key is FLEET else FLEET]),
        st.lists(FIELDS, max_size=3),
    )
    for datagram in data.draw(st.lists(spoilt(genuine) | forged, min_size=1, max_size=4)):
        if datagram != genuine:
            car.receive(datagram, middle(50))
    assert play(car, 51) == play(undisturbed, 51)
    assert knowledge(car) == knowledge(undisturbed)
    car.receive(signed(key, 51, **grant), middle(51))
    assert play(car, 52).command.authority_m > 0


@fuzz(
    st.sampled_from(RULES),
    st.sampled_from([None, FLEET]),
    st.lists(st.tuples(ROUTES, st.booleans(), st.lists(FIELDS, max_size=4)), min_size=1, max_size=8),
)
def test_no_lie_crashes_the_car_or_spoils_what_it_sends_and_stores(rules, key, lies):
    station, hearing = Station(Car.start(1, Body(), rules, Stored(), 11, 1000)), Hearing(rules)
    gate = Gate(station, hearing, Security(), key and Keyring(key))
    sent = play(station, 50).message
    for slot, (route, acknowledges, fields) in enumerate(lies, start=50):
        acks = ((1, sent.request, sent.counter),) * acknowledges
        lie = sent._replace(id=2, nonce=22, route=route, acks=acks, front_mm=-5000, finished=((2, 2),))
        gate.receive(encode(lie._replace(**dict(fields)), key), middle(slot))
        sent, datagram, command = play(station, slot + 1)
        assert decode(datagram) == Message(*sent)
        assert isfinite(command.accel_mps2 + command.authority_m)
        assert command.authority_m >= STANDING.authority_m
        assert from_bytes(to_bytes(stored := station.car.protocol.stored())) == stored
        json.dumps(hearing.status(), allow_nan=False)


NEAR = vehicle("east", 30)
WRAPPED = frames.wsmp(frames.signed(j2735.encode(NEAR)), "0b 01 0f01ac 00 20")


@fuzz(
    st.lists(
        spoilt(j2735.encode(NEAR), with_parts(NEAR, [b"abc"], [b"d"], [b"e"]), SPAT, WRAPPED), max_size=4
    )
)
def test_every_frame_from_the_on_board_unit_is_counted_and_hides_no_other(datagrams):
    car = Held(1, "south", -10.0, site=SITE)
    car.step()
    with closing(udp()) as probe:
        address = probe.getsockname()
    keys = BsmKeys(listen_on=f"127.0.0.1:{address[1]}")
    with capture_logs(), closing(Onboard(keys, car.car, Journal(1))) as onboard, closing(udp()) as unit:
        onboard.send(car.sent)
        for frame in (*datagrams, j2735.encode(NEAR)):
            unit.sendto(frame, address)
        waited_for = set()
        while onboard.counts.total() <= len(datagrams):
            waited_for |= {stranger.id for stranger in onboard.strangers()}
    assert NEAR.id in waited_for
