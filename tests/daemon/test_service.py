import os
import pty
import signal
import subprocess
import time
from pathlib import Path

import msgpack
import pytest

from tests.daemon.rig import built_in, cross, wait_for
from tests.support import v2vd


def next_slot(group):
    return msgpack.unpackb(group.recv(2000))[2]


@pytest.mark.parametrize("protocol", ["cumulative", "paper"])
def test_two_daemons_cross_over_loopback_and_log_events_not_slots(daemon, protocol):
    cars = [
        daemon(car_id, roster=[1, 2], protocol=protocol, vehicle=built_in(arm)).start()
        for car_id, arm in ((1, "south"), (2, "west"))
    ]
    cross(*cars)
    assert any("yields to car" in line.get("reason", "") for car in cars for line in car.events())
    for car in cars:
        said = [(line["event"], line.get("reason")) for line in car.events() if "slot" in line]
        assert {"goes", "is through"} <= {event for event, _ in said}
        assert len(said) < len(car.slots()) / 2
        assert all(line["car"] == car.id and line["level"] and line["timestamp"] for line in car.events())


def test_two_daemons_cross_over_ipv6_link_local(daemon, namespace):
    here = namespace()
    there = namespace(inside=here)
    here.ip(f"link add radio type veth peer name radio netns {there.pid}")
    network = {"interface": "radio", "group": "ff12::2735"}
    cars = []
    for car_id, arm, place in ((1, "south", here), (2, "west", there)):
        place.ip("link set radio up")
        cars.append(
            daemon(car_id, place.prefix, roster=[1, 2], network=network, vehicle=built_in(arm)).start()
        )
    cross(*cars)


def test_it_sends_once_a_slot_and_never_a_backlog(daemon, group):
    car = daemon(vehicle=built_in("south")).start()
    slots = [next_slot(group) for _ in range(3)]
    car.process.send_signal(signal.SIGSTOP)
    os.waitid(os.P_PID, car.process.pid, os.WSTOPPED | os.WNOWAIT)
    stopped = time.time_ns() // 50_000_000
    wait_for(lambda: time.time_ns() // 50_000_000 > stopped + 6)
    car.process.send_signal(signal.SIGCONT)
    while slots[-1] < stopped + 10:
        slots.append(next_slot(group))
    assert slots == sorted(set(slots))
    assert not [slot for slot in slots if stopped < slot <= stopped + 6]
    assert car.stop()["slots_skipped"] >= 6


def test_garbage_is_counted_warned_of_once_and_survived(daemon, group):
    car = daemon(vehicle=built_in("south")).start()
    car.logs("started")
    for datagram in (b"", b"\xc1", b"\x1b[2J", bytes(1201), bytes(30_000), b"\x91" * 1000):
        group.sendto(datagram, group.getsockname())
    car.until(lambda: sum(line.get("garbage", 0) for line in car.slots()) == 6)
    car.logs("is through")
    assert car.stop()["garbage"] == 6
    assert len(car.events("discards messages")) == 1


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT], ids=lambda number: number.name)
def test_a_signal_ends_it_cleanly_however_often_it_comes(daemon, number):
    car = daemon().start()
    car.logs("started")
    wait_for(lambda: car.process.send_signal(number) or car.process.poll() is not None)
    assert car.process.returncode == 0
    assert car.events()[-1]["event"] == "stopped"
    assert not car.socket.exists()


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT, signal.SIGHUP], ids=lambda n: n.name)
def test_during_start_up_a_signal_does_what_it_does_later(daemon, number):
    car = daemon()
    text = car.path.read_text()
    car.path.unlink()
    os.mkfifo(car.path)  # keeps the daemon in its start-up for as long as we like
    car.start()
    with car.path.open("w") as pipe:
        car.process.send_signal(number)
        if number != signal.SIGHUP:
            assert car.process.wait() == 0
            assert car.log.read_text() == ""
            return
        car.path.unlink()
        car.write()
        pipe.write(text)
    car.logs("read its clock offset")
    car.stop()


def test_sighup_moves_the_clock_either_way_and_a_bad_file_changes_nothing(daemon, group):
    car = daemon(vehicle=built_in("south")).start()
    car.logs("started")

    def hours_off():
        return round((next_slot(group) * 0.05 - time.time()) / 3600)

    for hours in (1, -1):
        car.write(clock={"offset_ms": hours * 3_600_000}, range_m=99)
        car.process.send_signal(signal.SIGHUP)
        car.until(lambda hours=hours: hours_off() == hours)
    assert car.logs("needs a restart to use other changes")["keys"] == ["range_m"]
    car.path.write_text("id = ")
    car.process.send_signal(signal.SIGHUP)
    car.logs("keeps its settings", "line 1")
    assert round((car.runs_on(2)[-1]["slot"] * 0.05 - time.time()) / 3600) == -1


def test_on_a_terminal_the_log_is_for_people(daemon):
    screen, terminal = pty.openpty()
    daemon().start(stderr=terminal)
    os.close(terminal)
    with open(screen, "rb") as lines:  # noqa: PTH123 (a descriptor)
        line = lines.readline()
    assert b"started" in line
    assert b"{" not in line


def test_a_log_that_cannot_be_written_does_not_end_it(daemon):
    with Path("/dev/full").open("w") as full:
        car = daemon(vehicle=built_in("south")).start(stderr=full)
    car.until(lambda: any(line["sent"] == "EXIT" for line in car.slots()))
    car.process.terminate()
    assert car.process.wait() == 0


def test_the_environment_overrides_the_file(daemon):
    car = daemon().start(env=os.environ | {"V2VD_ID": "5", "V2VD_ROSTER": "[5, 6]"})
    assert (car.logs("started")["car"], car.logs("started")["roster"]) == (5, [5, 6])


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (
            {"network": {"interface": "lo0"}},
            "network.interface: there is no interface 'lo0'; did you mean lo?",
        ),
        ({"state_dir": "car-1.toml"}, "car-1.toml: not a directory"),
        ({"vehicle": {"source": "socket", "socket": "no/v.sock"}}, "no/v.sock: No such file or directory"),
        ({"vehicle": {"source": "socket", "socket": "car-1.toml"}}, "car-1.toml: Address already in use"),
        ({"slot_ms": 1}, "slot_ms: should be greater than or equal to 10, not 1"),
    ],
)
def test_what_cannot_start_gets_one_line_and_status_2(daemon, keys, message):
    car = daemon(**keys)
    result = subprocess.run(car.command, capture_output=True, text=True, check=False)
    assert (result.returncode, result.stdout, result.stderr.count("\n")) == (2, "", 1)
    assert result.stderr.startswith(f"v2vd: {car.path}: {next(iter(keys))}")
    assert result.stderr.endswith(message + "\n")
    assert car.path.is_file()


def test_a_second_daemon_for_the_same_car_is_refused_and_harms_nothing(daemon):
    car = daemon().start()
    car.logs("started")
    result = v2vd("run", car.path)
    assert result.returncode == 2
    assert "another daemon already runs car 1" in result.stderr
    result = v2vd("run", daemon(2, vehicle={"source": "socket", "socket": str(car.socket)}).path)
    assert result.returncode == 2
    assert "another program listens" in result.stderr
    assert car.socket.is_socket()
