"""The testbed with no daemons, so that the test moves the cars and sends as much as it needs."""

from math import exp
from types import SimpleNamespace

import pytest

from tests.lab.chaos.rig import FILTERS, V4, Radio, assert_share, broadcast, has, need, until
from tests.support import car, fault, read_lines, scenario
from v2vd.lab.chaos.host import Host
from v2vd.lab.chaos.testbed import KernelTestbed
from v2vd.lab.world import World

FIRST_SLOT = 17_975_000_000
DAEMONS = [SimpleNamespace(answered=True)] * 3


@pytest.fixture
def start():
    opened = []

    def start(backend, *faults, distances_m=(30, 60, 300)):
        need(backend)
        arms = zip(("south", "west", "north"), distances_m, strict=True)
        played = scenario(*(car(n, *place) for n, place in enumerate(arms, start=1)), faults=faults)
        testbed = KernelTestbed(played, backend, print)
        opened.append(testbed)
        testbed.open()
        world = World(played, None, live=False)
        world.place(0)
        testbed.begin(world, FIRST_SLOT, DAEMONS)
        radios = [Radio(Host(testbed.prefix(n)), V4) for n in (1, 2, 3)]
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
