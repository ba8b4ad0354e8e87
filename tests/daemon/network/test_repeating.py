"""Repeats on real sockets."""

import os
import time
from collections import Counter
from contextlib import closing
from types import SimpleNamespace

import pytest

from tests.car.test_station import SLOT_NS, middle, play
from tests.daemon.network.test_gate import INBOUND, OTHER, OWN, PER_CAR, gated, signed
from tests.daemon.rig import STATION, built_in
from tests.released.test_together import release  # noqa: F401
from tests.support import v2vd
from v2vd.car.repeats import MAX_REPEATS
from v2vd.config.daemon import Network
from v2vd.config.keys import write_key
from v2vd.daemon.network.repeating import Repeating
from v2vd.daemon.network.sockets import Radio
from v2vd.daemon.operator.control import request
from v2vd.wire.auth import PublicKey
from v2vd.wire.codec import decode

IPV4, IPV6 = ("239.255.27.35", "ip", "10.27.35.{}"), ("ff12::2735", "ip6", "fe80::{}")
KEYS = {
    "none": lambda car: {},
    "fleet": lambda car: {"key": "fleet.key"},
    "own": lambda car: {"key": f"car-{car}.key", "trusted": [f"car-{other}.pub" for other in (1, 2, 9)]},
}


@pytest.fixture
def corner(daemon, namespace, needs_nft):
    """Make station 9 and cars 1 and 2 on one switch. The kernel drops all that one car sends to the other."""

    def make(family=IPV4, unicast=False, keys="none", roster=(1, 2)):
        (group, ip, address), switch, daemons = family, namespace(), []
        switch.ip("link add air up type bridge mcast_snooping 0")
        for car_id, vehicle in ((9, STATION), (1, built_in("south")), (2, built_in("west"))):
            host = namespace(inside=switch)
            switch.ip(f"link add port{car_id} up master air type veth peer name radio netns {host.pid}")
            host.sh(f"ip address add 10.27.35.{car_id}/24 dev radio; ip link set radio addrgenmode none up")
            host.ip(f"address add fe80::{car_id}/64 dev radio nodad")
            rules = f"{ip} saddr {address.format(3 - car_id)} drop;" * (car_id != 9)
            rules += f"{ip} daddr {group} drop;" * unicast
            host.run("nft", f"table inet t {{ chain c {{ type filter hook input priority 0; {rules} }}; }}")
            peers = [address.format(other) for other in (1, 2, 9) if other != car_id and unicast]
            settings = {"network": {"interface": "radio", "group": group, "peers": peers}, "vehicle": vehicle}
            daemons.append(
                daemon(car_id, host.prefix, roster=[*roster], security=KEYS[keys](car_id), **settings)
            )
        return daemons

    return make


def cross_through(station, cars):
    for car in cars:
        car.shows(lambda status: status["finished"])
    assert station.stop()["repeats_sent"] > 0
    assert {car for line in station.slots() for car in line.get("repeats", ())} == {1, 2}
    counts = [car.stop() for car in cars]
    assert v2vd("check", station.out).returncode == 0
    return counts


@pytest.mark.parametrize(
    ("family", "unicast", "keys"),
    [(IPV4, False, "own"), (IPV6, False, "fleet"), (IPV4, True, "none"), (IPV6, True, "none")],
    ids=["IPv4", "IPv6", "IPv4 unicast", "IPv6 unicast"],
)
def test_two_cars_that_cannot_hear_each_other_cross_through_a_station(
    corner, directory, family, unicast, keys
):
    write_key(directory / "fleet.key")
    for car_id in (1, 2, 9) if keys == "own" else ():
        assert v2vd("keygen", "--car", car_id, cwd=directory).returncode == 0
    station, *cars = (each.start() for each in corner(family, unicast, keys))
    status = cars[0].shows(lambda status: status["messages"]["through_repeats"] > 5)
    other = next(peer for peer in status["peers"] if peer["id"] == 2)
    assert (other["loss"], other["offset_ms"], other["latency_ms"], other["trouble"]) == (1, None, None, None)
    assert other["by_repeat"] > 0
    cross_through(station, cars)
    for car in cars:
        for line in car.slots():
            assert (3 - car.id in line["heard"]) == (3 - car.id in line.get("by_repeat", ()))
        assert not [line for line in car.events("discards messages") if line["count"] == "repeated"]


def test_a_released_daemon_crosses_among_repeats_and_clearances(corner, release):  # noqa: F811
    station, ours, released = corner(roster=(1, 2, 3))
    ours.start()
    released.start(env=os.environ | release)
    station.start().shows()
    assert request(station.control, "clear 3", 1)["cleared"]
    ours.logs("was told of a clearance")
    status = released.shows(lambda status: 1 in [peer["id"] for peer in status["peers"]])
    assert ("messages" not in status, status["unheard"]) == (True, [3])  # it has to be told itself
    assert request(released.control, "clear 3", 1)["cleared"]
    for counts in cross_through(station, [ours, released]):
        assert (
            counts["garbage"]
            == counts["other_version"]
            == counts["other_settings"]
            == counts["impossible"]
            == 0
        )
    assert not ours.events("undid a clearance")


def test_a_flood_of_copies_forgeries_and_recordings_is_not_amplified(
    daemon, directory, network, group, stack
):
    """Cars 2 and 3 miss each other, so the station has every reason to repeat."""
    key = write_key(directory / "fleet.key")
    keys = {"slot_ms": 100, "intersection": {}, "security": {"key": "fleet.key"}}
    station = daemon(9, roster=[2, 3], vehicle=STATION, **keys).start()
    radio = stack.enter_context(closing(Radio(Network(**network))))
    radio.socket.connect(("127.0.0.1", network["port"]))  # so that it hears only the station
    station.shows()
    genuine, repeats, last = [], [], 0

    def one_slot():
        nonlocal last
        slot = time.time_ns() // SLOT_NS
        if slot > last:
            last, recordings = slot, genuine[-20:]
            genuine.extend(signed(key, slot, id=car, **INBOUND) for car in (2, 3))
            forged = [signed(OTHER, slot, id=car, nonce=5, **INBOUND) for car in range(2, 22)]
            stale = [signed(key, slot - 50, id=car, **INBOUND) for car in range(30, 40)]
            for datagram in forged + stale + recordings + genuine[-2:] * 20:
                group.sendto(datagram, group.getsockname())
        repeats.extend(datagram for datagram, _, is_repeat in radio.receive_marked(100) if is_repeat)
        return len(repeats) >= 15

    station.until(one_slot)
    assert set(repeats) <= set(genuine)
    assert len(set(repeats)) == len(repeats)
    assert max(Counter(decode(datagram).slot for datagram in repeats).values()) <= MAX_REPEATS
    counts = station.stop()
    assert min(counts["repeated"], counts["unauthentic"], counts["late"]) > len(repeats)


def test_a_copy_costs_no_second_check_of_its_signature(monkeypatch):
    checks, vouches = [], PublicKey.vouches
    monkeypatch.setattr(PublicKey, "vouches", lambda *given: checks.append(1) or vouches(*given))
    car, datagram = gated(PER_CAR), signed(OWN[2], 50, **INBOUND)
    play(car, 50)
    for is_repeat in (True, False, True):
        car.receive(datagram, middle(50), is_repeat)
    play(car, 51)
    assert (len(checks), car.heard, car.heard_through_repeats) == (1, [2], [2])


@pytest.mark.parametrize(
    ("share", "step", "sent"), [(0.6, 0, 2), (0.6, 0.4, 1), (0.96, 0, 0), (1.6, 0, 0), (-0.4, 0, 0)]
)
def test_a_repeat_leaves_in_its_own_slot_or_not_at_all(share, step, sent):
    """`step` is how much of a slot each send takes."""
    station, left = gated(roster=[1, 2, 3]), []
    for slot in range(40, 51):
        play(station, slot)
        for car in (2, 3):
            acks = ((1, 0, station.car.protocol.counter),)  # each hears only us
            station.receive(signed(None, slot, id=car, acks=acks, **INBOUND), middle(slot))
    channel = SimpleNamespace(receive=lambda _: 0, repeat=lambda datagram: not left.append(datagram))
    Repeating(station, channel, lambda: round((50 + share + step * len(left)) * SLOT_NS)).send(50 * SLOT_NS)
    assert len(left) == station.tally.repeats_sent == len(station.repeated) == sent
