"""What each back end really does to datagrams. `pytest -s` shows the measured rates."""

import time
from collections import Counter

import pytest

from tests.lab.chaos.rig import ALL, FILTERS, V4, V6, assert_share, broadcast, chances, loss, until
from v2vd.core.messages import Message
from v2vd.lab.chaos.rules import Author, Effect, Rule
from v2vd.wire.codec import encode

SLOTS = range(17_975_000_000, 17_975_003_000)
FAMILIES = pytest.mark.parametrize("network", [V4, V6], ids=["IPv4", "IPv6"])


def settle(backend, radios, sent):
    """Every datagram is either heard or counted by the kernel."""
    until(lambda: len(radios[0].listen()) + backend.drops() >= sent)
    assert len(radios[0].listen()) + backend.drops() == sent


@pytest.mark.parametrize("name", ALL)
@pytest.mark.parametrize(("rate", "xi", "network"), [(0.3, None, V4), (0.1, 0.7, V4), (0.5, 0.1, V6)])
def test_loss_has_its_rate_and_each_sender_its_own_correlation(air, name, rate, xi, network):
    backend = air.install(name, loss(rate, xi), network=network, known=network is V4)
    radios = air.radios(network)
    # nft forgets a loss if 16 of a sender's are waiting to be tidied away, which takes a flood.
    broadcast(radios, SLOTS, pause_s=0.003 if name == "nft" and xi else 0)
    settle(backend, radios, 2 * len(SLOTS))
    first, second = (chances(radios[0].slots(sender), SLOTS) for sender in (1, 2))
    for after, chance in enumerate((rate, rate if xi is None else xi)):
        assert_share(first[after][0] + second[after][0], first[after][1] + second[after][1], chance)


@pytest.mark.parametrize("name", ALL)
def test_overlapping_losses_each_see_every_message(air, name):
    # The second fault loses every other message, and would lose step if the first hid any from it.
    backend = air.install(name)
    radios = air.radios()
    for batch in range(1, 6):  # each with a new memory, and so short that nft never has to tidy it up
        air.host.run(backend.update([loss(0.4), loss(1, 0, fault=batch)]))
        broadcast(radios, SLOTS[24 * (batch - 1) : 24 * batch])
        settle(backend, radios, 48 * batch)
    assert len({slot % 2 for _, slot in radios[0].heard}) == 1
    assert 0 < len(radios[0].heard) < 120


@pytest.mark.parametrize("name", ALL)
@FAMILIES
def test_a_rule_is_exact_to_the_slot_and_the_sender_and_spares_the_car_s_own(air, name, network):
    slots = range(2**34 - 20, 2**34 + 20)  # where the lower 32 bits start again
    rules = loss(1, slots=slots[13:27]), loss(1, fault=1, sender=air.address(2, network), slots=slots[30:31])
    backend = air.install(name, *rules, network=network)
    radios = air.radios(network)
    broadcast(radios, slots, senders=[0, 1, 2])
    settle(backend, radios, 120)
    assert sorted(radios[0].slots(0)) == list(slots)
    assert sorted(radios[0].slots(1)) == [*slots[:13], *slots[27:]]
    assert sorted(radios[0].slots(2)) == [*slots[:13], *slots[27:30], *slots[31:]]
    until(lambda: sorted(radios[1].slots(2)) == list(slots))  # one car misses what another gets


@pytest.mark.parametrize("name", ALL)
def test_counts_and_the_memory_of_a_loss_survive_new_rules(air, name):
    for_good = loss(1, 1, slots=SLOTS[:5]) if name in FILTERS else loss(1, slots=SLOTS[:5])
    backend = air.install(name, for_good)
    radios = air.radios()
    broadcast(radios, SLOTS[:10], senders=[1])
    settle(backend, radios, 10)
    # Now only a sender that has lost its last message loses any. A netem's memory goes with its rates.
    again = loss(0, 1) if name in FILTERS else loss(1, sender=air.address(1))
    air.host.run(backend.update([again]))
    broadcast(radios, SLOTS[10:20])
    settle(backend, radios, 30)
    assert (sorted(radios[0].slots(1)), sorted(radios[0].slots(2))) == (list(SLOTS[5:10]), list(SLOTS[10:20]))
    air.host.run(backend.update([]))
    broadcast(radios, SLOTS[20:30])
    settle(backend, radios, 50)
    assert backend.drops() == 15


@pytest.mark.parametrize("name", FILTERS)
@pytest.mark.parametrize(
    ("network", "junction", "own_id", "other_id"),
    [(V4, 0, 9, 1), (V4, 300, 2**32 - 1, 2**32 - 2), (V6, 128, 256, 1)],
)
def test_a_repeat_goes_by_its_link_s_memory_and_leaves_it_alone(
    air, name, network, junction, own_id, other_id
):
    # Of the transmitter's own messages, this loses every other one.
    author = Author.of(air.address(1, network), junction, own_id)
    backend = air.install(name, loss(1, 0), network=network, authors=[author])
    radios = air.radios(network)
    for number, slot in enumerate(SLOTS[:6]):
        for car_id in (own_id, *[other_id] * number):
            message = Message(0, slot, junction, car_id, 0, 0, 0, 0, 0, 0, 0, 0, 0, (), ())
            radios[1].socket.sendto(encode(message), radios[1].address)
    settle(backend, radios, 21)
    # So its repeats get through exactly in the slots in which its own message did not.
    assert Counter(slot - SLOTS[0] for _, slot in radios[0].heard) == {1: 1, 2: 2, 3: 1, 4: 4, 5: 1}


@pytest.mark.netem
def test_netem_duplicates(air):
    air.install("netem", Rule(0, Effect(duplicate=0.25)))
    radios = air.radios()
    broadcast(radios, SLOTS, senders=[1])
    until(lambda: set(radios[0].slots(1)) == set(SLOTS))
    assert_share(len(radios[0].heard) - len(SLOTS), len(SLOTS), 0.25)


@pytest.mark.netem
def test_netem_adds_up_delays_and_jitter_reorders(air):
    air.install("netem", Rule(0, Effect(delay_ms=300)), Rule(1, Effect(delay_ms=700, jitter_ms=400)))
    radios = air.radios()
    started = time.monotonic()
    broadcast(radios, SLOTS[:100], senders=[1])
    until(radios[0].listen)
    assert time.monotonic() - started >= 0.6
    until(lambda: len(radios[0].listen()) == 100)
    assert radios[0].slots(1) != sorted(radios[0].slots(1)) == list(SLOTS[:100])
