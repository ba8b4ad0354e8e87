"""The testbed with no daemons, so that the test moves the cars and sends as much as it needs."""

from itertools import product
from math import exp
from types import SimpleNamespace

import pytest

from tests.lab.chaos.rig import ALL, FILTERS, V4, Radio, assert_share, broadcast, has, need, until
from tests.support import car, fault, read_lines, scenario
from v2vd.errors import UsageError
from v2vd.lab.chaos.host import Host
from v2vd.lab.chaos.testbed import KernelTestbed
from v2vd.lab.world import World

FIRST_SLOT = 17_975_000_000
IDS = (1, 2, 3, 9)
DAEMONS = [SimpleNamespace(answered=True)] * 3


@pytest.fixture
def start():
    opened = []

    def start(backend, *faults, distances_m=(30, 60, 300), stations=()):
        need(backend)
        arms = zip(("south", "west", "north"), distances_m, strict=True)
        cars = [car(n, *place) for n, place in enumerate(arms, start=1)]
        played = scenario(*cars, faults=faults, stations=list(stations))
        testbed = KernelTestbed(played, backend, print)
        opened.append(testbed)
        testbed.open()
        world = World(played, None, live=False)
        world.place(0)
        testbed.begin(world, FIRST_SLOT, DAEMONS)
        radios = [Radio(Host(testbed.prefix(n)), V4) for n in (1, 2, 3, *(keys["id"] for keys in stations))]
        opened.extend(radio.socket for radio in radios)
        return testbed, world, radios

    yield start
    for thing in opened:
        thing.close()


@pytest.mark.parametrize("backend", FILTERS)
def test_distance_follows_each_sender_as_it_moves(start, tmp_path, backend):
    testbed, world, radios = start(backend, fault("distance", car=1, decay_per_m=0.005))
    receiver, *senders = world.actors
    for tick in (0, 1):
        slots = range(2000 * tick, 2000 * (tick + 1))
        broadcast(radios, slots)
        for number, sender in enumerate(senders, start=1):
            heard = sum(slot in slots for slot in radios[0].slots(number))
            assert_share(heard, 2000, exp(-0.005 * receiver.distance_to(sender)))
        senders[0].vehicle.front_m, senders[1].vehicle.front_m = -400.0, -5.0
        testbed.prepare(tick, DAEMONS)
        until(lambda: testbed.settled)
    testbed.record(tmp_path)
    lost = 8000 - len(radios[0].listen())
    assert [read_lines(tmp_path / f"kernel-{n}.jsonl")[0]["drops"] for n in (1, 2)] == [lost, 0]


def cut_links(testbed, radios, tick, directory):
    """Have each radio send once, and return each receiver and transmitter between which that was lost."""

    def missing():
        pairs = product(enumerate(radios), range(len(radios)))
        return {(IDS[n], IDS[other]) for (n, radio), other in pairs if slot not in radio.slots(other)}

    def drops():
        testbed.record(directory)
        return sum(read_lines(path)[0]["drops"] for path in directory.glob("kernel-*.jsonl"))

    slot, before = FIRST_SLOT + tick, drops()
    for number, radio in enumerate(radios):
        radio.send(number, slot)
    until(lambda: drops() - before == len(missing()))
    return missing()


@pytest.mark.parametrize("backend", ALL)
def test_a_fault_between_two_ends_touches_only_that_link(start, tmp_path, backend):
    faults = [
        fault("blackout", between=[1, 2]),
        fault("loss", rate=1, xi=1, between=[9, 3], at_s=1, for_s=1),
        fault("blackout", between=[1, 9], car=9, at_s=2),
    ]
    testbed, _, radios = start(backend, *faults, stations=[{"id": 9}])
    always = {(1, 2), (2, 1)}
    for tick, cut in ((9, set()), (10, {(3, 9), (9, 3)}), (20, {(9, 1)})):
        assert cut_links(testbed, radios, tick, tmp_path) == always | cut


@pytest.mark.parametrize("backend", ALL)
def test_range_cuts_every_longer_link_as_the_cars_move(start, tmp_path, backend):
    limit = fault("range", metres=200, for_s=60)
    testbed, world, radios = start(backend, limit, stations=[{"id": 9, "y_m": 150}])
    assert cut_links(testbed, radios, 0, tmp_path) == {(1, 3), (3, 1), (2, 3), (3, 2)}
    world.actors[0].vehicle.front_m, world.actors[2].vehicle.front_m = -100.0, -5.0
    testbed.prepare(0, DAEMONS)
    until(lambda: testbed.settled)
    assert cut_links(testbed, radios, 1, tmp_path) == {(1, 9), (9, 1)}


@pytest.mark.netem
def test_a_mix_that_netem_cannot_make_is_refused_although_the_link_starts_out_of_range(start):
    bursts = [fault("loss", rate=0.1, xi=0.5, between=[1, 3])] * 2
    with pytest.raises(UsageError, match="cannot overlap two losses that have xi"):
        start("netem", fault("range", metres=100, for_s=60), *bursts)


def test_a_slow_tool_holds_up_no_vehicle_and_the_first_enter_waits_for_its_burst(
    start, tmp_path, monkeypatch
):
    testbed, world, radios = start("nft", fault("burst", car=1, slots=2), distances_m=(300, 60, 60))
    gate, slow = tmp_path / "gate", tmp_path / "nft"
    slow.write_text(f'#!/bin/sh\nuntil [ -e "{gate}" ]; do sleep 0.02; done\nexec "{has("nft")}" "$@"\n')
    slow.chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path), prepend=":")
    tick = 0
    while testbed.settled:  # until the next report is the one that brings on the ENTER
        assert testbed.is_ready(1, tick)
        world.actors[0].vehicle.front_m += 1.389
        testbed.prepare(tick, DAEMONS)
        tick += 1
    assert not testbed.is_ready(1, tick)
    assert testbed.is_ready(2, tick)
    gate.touch()
    while not testbed.is_ready(1, tick):
        testbed.prepare(tick, DAEMONS)
        until(lambda: testbed.settled)
        tick += 1
    slots = range(FIRST_SLOT + tick - 3, FIRST_SLOT + tick + 4)
    broadcast(radios, slots, senders=[1])
    until(lambda: slots[-1] in radios[0].slots(1))
    assert set(slots) - set(radios[0].slots(1)) == {FIRST_SLOT + tick, FIRST_SLOT + tick + 1}
