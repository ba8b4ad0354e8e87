"""`v2vd demo`: real daemons on loopback."""

import json
import os
import shutil
import signal
import struct
import subprocess
import tomllib
from collections import defaultdict
from itertools import pairwise
from pathlib import Path
from statistics import median

import msgpack
import pytest

from tests.lab.watch import assert_crossed_without_contact, family
from tests.support import V2VD, car, read_lines, require, v2vd
from v2vd.lab.scenario import to_toml


def write(path, *ids):
    cars = [car(ids[0], "south", 32), car(ids[1], "west", 32)]
    path.write_text(to_toml({"cars": [keys | {"speed_mps": 10.0} for keys in cars]}))
    return path


def test_both_protocols_cross_and_two_demos_at_once_do_not_hear_each_other(tmp_path):
    def demo(protocol, *ids):
        path = write(tmp_path / f"{protocol}.toml", *ids)
        return family([*V2VD, "demo", path, "--protocol", protocol, "--out", tmp_path / protocol, "--json"])

    with demo("cumulative", 1, 2) as first, demo("paper", 3, 4) as second:
        for run, protocol, ids in ((first, "cumulative", {1, 2}), (second, "paper", {3, 4})):
            output, errors = run.process.communicate()
            assert run.process.returncode == 0, errors
            assert json.loads(output)["crossed"] == 2
            assert not run.members()
            assert_crossed_without_contact(tmp_path / protocol)
            lines = [line for i in ids for line in read_lines(tmp_path / protocol / f"radio-{i}.jsonl")]
            assert {sender for line in lines for sender in line["heard"]} == ids
            assert not any("other_settings" in line for line in lines)  # as the other's would be counted


def packets(pcap):
    """Yield the time and the UDP payload of each frame."""
    at = 24
    while at < len(pcap):
        seconds, microseconds, size, _ = struct.unpack_from("=4I", pcap, at)
        yield seconds + microseconds / 1e6, pcap[at + 16 + 14 + 20 + 8 : at + 16 + size]
        at += 16 + size


def test_a_capture_shows_msgpack_datagrams_a_slot_apart():
    tcpdump = shutil.which("tcpdump")
    require(tcpdump and os.geteuid() == 0, "capturing needs tcpdump and root")
    with family([*V2VD, "demo"]) as demo:
        demo.wait_for("requests")
        config = tomllib.loads(Path(next(iter(demo.daemons().values()))[5]).read_text())["network"]
        ours = f"udp and dst host {config['group']} and port {config['port']}"
        command = [tcpdump, "-i", "lo", "--immediate-mode", "-c", "40", "-w", "-", ours]
        pcap = subprocess.run(command, capture_output=True, check=True, timeout=120).stdout
    sent = defaultdict(list)
    for time_s, payload in packets(pcap):
        version, _, slot, _, sender, *_ = msgpack.unpackb(payload)
        assert version == 1
        assert time_s >= (slot + 0.25) / 10 - 1e-3
        sent[sender].append((slot, time_s))
    assert sorted(sent) == [1, 2]
    for messages in sent.values():  # a busy machine may skip a slot or hold a message up, but not most
        assert all(a < b for (a, _), (b, _) in pairwise(messages))
        assert median(b - a for (a, _), (b, _) in pairwise(messages)) == 1
        assert median(int(time_s * 10) - slot for slot, time_s in messages) == 0


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL], ids=lambda n: n.name)
def test_a_signal_leaves_no_process(number):
    with family([*V2VD, "demo"]) as demo:
        demo.wait_for("requests")
        daemons = demo.daemons()
        assert len(daemons) == 2
        os.killpg(demo.process.pid, number)  # as a terminal does
        assert "Traceback" not in demo.process.communicate()[1]
        assert demo.process.returncode in (128 + number, -signal.SIGKILL)
        assert number == signal.SIGKILL or not demo.members()
        demo.assert_gone()
    scratch = Path(next(iter(daemons.values()))[5]).parent
    if number == signal.SIGKILL:
        shutil.rmtree(scratch)
    assert not scratch.exists()


def test_a_scenario_with_faults_is_refused_and_pointed_at_chaos_run():
    done = v2vd("demo", "blackout")
    assert (done.returncode, done.stdout) == (2, "")
    assert "v2vd chaos run" in done.stderr


@pytest.mark.slow
def test_eight_daemons_cross(tmp_path):
    done = v2vd("demo", "rush-hour", "--out", tmp_path, "--json")
    assert (done.returncode, json.loads(done.stdout)["crossed"]) == (0, 8)
    assert_crossed_without_contact(tmp_path, 8)
