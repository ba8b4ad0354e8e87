import asyncio
import os
import random
import subprocess
import sys
import threading
import time
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import pytest

from tests.daemon.rig import built_in, granted, whole_lines
from tests.daemon.site_rig import eight
from v2vd.car.station import Station
from v2vd.core.car import Car, Measurement
from v2vd.core.messages import ON, Record
from v2vd.core.safety.protocol import Handshake, Pair, Stored
from v2vd.core.safety.voting.check_in import Kept
from v2vd.core.safety.voting.electorate import Electorate
from v2vd.core.settings import Body, Rules
from v2vd.daemon.state.saver import Keeper
from v2vd.daemon.state.store import DamagedError, Store, from_bytes, to_bytes

# Written by release 0.1.0. Never write it again: cars in the field have files like it.
FORMAT_1 = (Path(__file__).parent / "fixtures" / "state-format-1.json").read_bytes()
STORED = Stored(1797500000, 7, ((2, 4), (3, 0)), Handshake(4, Pair(4860, 4720, 10), True), (2,))

SAVE_FOR_EVER = """
import itertools, os, pathlib, sys
from v2vd.core.safety.protocol import Stored
from v2vd.daemon.state.store import Store

for _ in sys.stdin:
    if pid := os.fork():
        os.waitpid(pid, 0)
        os.write(1, b"dead\\n")
        continue
    store = Store(pathlib.Path(sys.argv[1]), 1)
    for start in itertools.count(store.load().start + 1):
        store.save(Stored(start, 1, ((2, start),) * 200))
        os.write(1, b"%d %d\\n" % (os.getpid(), start))
"""


def test_format_1_is_still_read():
    assert from_bytes(FORMAT_1) == STORED
    assert from_bytes(to_bytes(STORED)) == STORED


def test_no_cut_and_no_flipped_bit_is_taken_for_another_state():
    spoilt = [FORMAT_1[:length] for length in range(len(FORMAT_1) - 1)]
    spoilt += [
        FORMAT_1[:at] + bytes([byte ^ 1 << bit]) + FORMAT_1[at + 1 :]
        for at, byte in enumerate(FORMAT_1)
        for bit in range(8)
    ]
    for raw in [*spoilt, bytes(100), b"[]", b"null", b"[" * 60_000]:
        with pytest.raises(DamagedError):
            from_bytes(raw)


def test_a_later_format_is_named():
    with pytest.raises(DamagedError, match="has format 3, and this v2vd reads formats 1 and 2"):
        from_bytes(b'{"format": 3}')


def test_sigkill_at_any_moment_leaves_a_whole_file_with_all_that_was_saved(tmp_path):
    chance = random.Random(1)
    command = [sys.executable, "-c", SAVE_FOR_EVER, tmp_path]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0) as parent:
        for _ in range(30):
            parent.stdin.write(b"\n")
            pid, saved = map(int, parent.stdout.readline().split())
            time.sleep(chance.uniform(0, 0.005))
            os.kill(pid, 9)
            for line in iter(parent.stdout.readline, b"dead\n"):
                saved = int(line.split()[1])
            with closing(Store(tmp_path, 1)) as store:
                loaded = store.load()
            assert loaded.start in (saved, saved + 1)
            assert loaded.peers == ((2, loaded.start),) * 200


def test_a_slow_disk_holds_the_car_without_blocking_the_loop(tmp_path):
    go_on = threading.Event()

    class Slow(Store):
        def save(self, stored):
            go_on.wait()
            super().save(stored)

    async def main(store):
        keeper, station = Keeper(store), Station(Car.start(1, Body(), Rules(), Stored(), 1, 1000))
        station.step(1, Measurement())
        await keeper.save(station, 0.001)
        held = station.release()
        go_on.set()
        await keeper.finish()
        return held, station.release()

    with closing(Slow(tmp_path, 1)) as store:
        held, later = asyncio.run(main(store))
        assert store.load().start == 1000
    assert held.datagram is None
    assert "takes longer than a slot allows" in str(held.command.blocker)
    assert later.datagram


def test_a_killed_daemon_remembers_a_peer_that_has_since_gone_silent(daemon, connect):
    peer = daemon(2, roster=None, vehicle=built_in("west") | {"distance_m": 10_000}).start()
    car = daemon(roster=None).start()
    vehicle = connect(car)
    vehicle.until(lambda _: car.state.exists() and from_bytes(car.state.read_bytes()).peers)
    car.kill()
    peer.kill()
    before = from_bytes(car.state.read_bytes())
    vehicle = connect(car.start())
    for _ in range(15):  # longer than it listens
        answer = vehicle.until(lambda answer: answer["authority_m"] is not None)
        assert answer["authority_m"] <= -10
    vehicle.until(lambda answer: answer["reason"] == "has not heard car 2")
    assert from_bytes(car.state.read_bytes()).start > before.start


def test_a_damaged_file_holds_the_car_and_is_left_for_a_person(daemon):
    car = daemon(vehicle=built_in("south"))
    car.state.parent.mkdir()
    car.state.write_bytes(FORMAT_1[:40])
    car.start().logs("holds", f"{car.state} is damaged")
    car.runs_on(40)
    assert not any(line["sent"] for line in car.slots())
    assert max(line["authority_m"] for line in whole_lines(car.out / "car-1.jsonl")) <= 0
    assert car.state.read_bytes() == FORMAT_1[:40]
    assert len(car.events("holds")) <= 2


def test_a_full_disk_holds_the_car_until_there_is_room(daemon, connect, namespace, directory):
    place = namespace()
    place.ip("link set lo up")
    (directory / "state").mkdir()
    place.run("mount", "-t", "tmpfs", "-o", "size=16k", "tmpfs", directory / "state")
    place.run(
        "sh", "-c", 'head -c 1000000 /dev/zero > "$0" 2>/dev/null; test -s "$0"', directory / "state/fill"
    )
    car = daemon(1, place.prefix, vehicle={"source": "socket", "socket": "link"}).start()
    car.socket = directory / "link"
    vehicle = connect(car)
    vehicle.until(lambda answer: "No space left on device" in (answer["reason"] or ""))
    for _ in range(10):
        assert not granted(vehicle.until(lambda _: True))
    car.logs("holds", "No space left on device")
    assert not any(line["sent"] for line in car.slots())
    place.run("rm", directory / "state/fill")
    vehicle.until(granted)
    vehicle.until(lambda _: any(line["sent"] for line in car.slots()))


def test_a_claim_is_stored_in_format_2_and_must_be_in_order():
    stored = Stored(5, 1, route=2**31, passages=((1, 2.5), (3, 7.0)))
    assert b'"format": 2' in to_bytes(stored)
    assert from_bytes(to_bytes(stored)) == stored
    for passages in (((3, 1.0), (1, 2.0)), ((1, 2.0), (1, 1.0)), ((1, -1.0),), ((1, 1.0),) * 9):
        with pytest.raises(DamagedError, match="wrong fields"):
            from_bytes(to_bytes(stored._replace(passages=passages)))


ON_SITE = Record(3, 33, 0, 7, 9, ON, 1, (0, 1), 100, 2000)
ROLL = Kept(5, 1, Electorate((1, 2, 3), ((1, 2),), 77), (ON_SITE,))


def test_a_roll_floors_and_clearances_come_back_whole():
    stored = Stored(5, peers=((3, 4),), floors=((3, 2**64 - 1),), cleared=((4, 0),), roll=ROLL)
    assert b'"format": 2' in to_bytes(stored)
    assert from_bytes(to_bytes(stored)) == stored


@pytest.mark.parametrize(
    "changes",
    [
        *(
            {key: (pair,)}
            for key in ("floors", "cleared")
            for pair in ((-1, 1), (2**32, 1), (1, -1), (1, 2**64))
        ),
        *({"roll": ROLL._replace(**{key: n})} for key in ("life", "knows_loss") for n in (-1, 2**32)),
        *({"roll": ROLL._replace(electorate=Electorate(ids))} for ids in ((), (2, 1), (1, 1), (2**32,))),
        {"roll": ROLL._replace(electorate=Electorate((1,), ((),)))},
        {"roll": ROLL._replace(electorate=Electorate((1,), came_from=-1))},
        {"roll": ROLL._replace(records=(ON_SITE, ON_SITE))},
        *(
            {"roll": ROLL._replace(records=(ON_SITE._replace(**{key: value}),))}
            for key, value in (("lanes", (-1,)), ("lanes", (0,) * 201), ("where", 3), ("counter", 2**64))
        ),
    ],
)
def test_a_number_that_no_message_could_carry_is_damage(changes):
    with pytest.raises(DamagedError, match="wrong fields"):
        from_bytes(to_bytes(Stored(5, **changes)))


def test_a_roll_that_does_not_fit_the_map_that_it_names_is_refused(tmp_path):
    def load(rules, record):
        with closing(Store(tmp_path, 1, replace(rules, voters=frozenset([1, 2, 3])))) as store:
            store.save(Stored(5, roll=ROLL._replace(records=(record,), map=rules.map and rules.map.digest)))
            return store.load().roll.records

    signed_off = Record(*ON_SITE[:5])
    assert load(eight(), ON_SITE) == (ON_SITE,)
    assert load(eight(), signed_off) == load(Rules(), signed_off) == (signed_off,)
    for rules, record in (
        (eight(), ON_SITE._replace(lanes=(6,))),
        (Rules(), ON_SITE),
    ):
        with pytest.raises(DamagedError, match="is damaged: its record of car 3"):
            load(rules, record)
