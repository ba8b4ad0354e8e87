"""The radio between a scenario's cars loses what it is said to lose."""

from itertools import pairwise
from math import exp
from statistics import fmean
from types import SimpleNamespace

import pytest

from v2vd.lab.sumo import radio
from v2vd.lab.sumo.radio import SLOT_NS, Channel, Node, Radio, Sent
from v2vd.lab.virtual.medium import Medium

DECAY_PER_M, APART_M = 0.002, 100
CHANCE = 1 - exp(-DECAY_PER_M * APART_M)


@pytest.fixture(autouse=True)
def _plain_datagrams(monkeypatch):
    monkeypatch.setattr(radio, "decode", lambda datagram: SimpleNamespace(slot=int(datagram)))


def losses(channel, every=1, count=10_000):
    """Return whether each message on one link was lost."""
    heard = set()
    sender, receiver = (
        Node(SimpleNamespace(car=SimpleNamespace(protocol=SimpleNamespace(id=n)))) for n in (1, 2)
    )
    receiver.place, receiver.station.take = APART_M, lambda message, *_: heard.add(message.slot)
    air, slots = Radio(channel, seed=1), range(0, count * every, every)
    for slot in slots:
        air.carry(slot, [Sent(sender, SimpleNamespace(slot=slot), b"%d" % slot, [receiver])], ())
    return [slot not in heard for slot in slots]


def after(lost, was_lost):
    return fmean(second for first, second in pairwise(lost) if first == was_lost)


@pytest.mark.parametrize("xi", [None, 0.8])
def test_the_chance_of_a_loss_follows_the_distance_and_the_last_message(xi):
    lost = losses(Channel(DECAY_PER_M, xi))
    assert (after(lost, False), after(lost, True)) == pytest.approx((CHANCE, xi or CHANCE), abs=0.03)


@pytest.mark.parametrize("every", [3, 40])
def test_a_burst_runs_its_course_while_a_link_is_not_used(every):
    expected = 1.0
    for _ in range(every):
        expected = expected * 0.8 + (1 - expected) * CHANCE
    assert after(losses(Channel(DECAY_PER_M, 0.8), every), True) == pytest.approx(expected, abs=0.03)


@pytest.mark.parametrize(("range_m", "is_lost"), [(APART_M, False), (APART_M - 1, True)])
@pytest.mark.parametrize("bit_rate_mbps", [None, 6])
def test_nothing_is_heard_beyond_the_range(range_m, is_lost, bit_rate_mbps):
    assert set(losses(Channel(bit_rate_mbps=bit_rate_mbps, range_m=range_m), count=20)) == {is_lost}


def test_a_sender_waits_only_for_those_within_its_range():
    medium = Medium(6, SLOT_NS)
    first, far, near = (medium.transmit(200, 0, SLOT_NS, False, place, 500) for place in (0, 2000, 400))
    assert (far, near) == (first, 2 * first)
    assert medium.close().peak_share == pytest.approx(2 * first / SLOT_NS, abs=1e-4)
