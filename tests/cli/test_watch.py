import fcntl
import json
import os
import pty
import resource
import signal
import socket
import struct
import subprocess
import sys
import termios
import time
from pathlib import Path

import pytest

from tests.daemon.rig import built_in, plug
from tests.lab.capture.rig import pcap_of, tshark
from tests.support import V2VD, v2vd
from tests.wire.test_codec import by_hand
from v2vd.config.keys import write_key
from v2vd.daemon.network.sockets import REPEAT_CLASS
from v2vd.lab.capture.reading import read_capture
from v2vd.lab.scenario import to_toml

CHECKSUMS = ("-oip.check_checksum:TRUE", "-oudp.check_checksum:TRUE", "-Tfields", "-eudp.checksum.status")


@pytest.fixture
def options(network):
    return [word for key, value in network.items() for word in (f"--{key}", str(value))]


@pytest.fixture
def start(stack):
    def start(*words, prefix=(), **keys):
        streams = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        process = stack.enter_context(subprocess.Popen([*prefix, *V2VD, *map(str, words)], **streams | keys))
        stack.callback(process.kill)
        return process

    return start


@pytest.fixture
def send(group, network):
    return lambda datagram: group.sendto(datagram, (network["group"], network["port"]))


def until(stream, text):
    lines = []
    for line in stream:
        lines.append(line)
        if text in line:
            return "".join(lines)
    pytest.fail(f"never saw {text!r} in {lines}")


def test_two_real_cars_are_followed_with_their_configuration_and_without(daemon, directory, options, start):
    key = write_key(directory / "fleet.key")
    keys = {"roster": [1, 2], "security": {"key": "fleet.key"}}
    cars = [daemon(1, vehicle=built_in("south"), **keys), daemon(2, vehicle=built_in("west"), **keys)]
    bare, keyed = start("watch", *options), start("watch", cars[0].path, "--json")
    until(bare.stdout, "listening")
    until(keyed.stderr, "listening")
    for car in cars:
        car.start()
    told = until(bare.stdout, "has left") + until(bare.stdout, "has left")
    assert "car 2 goes: from the west, straight" in told
    assert "has left (authentic)" in until(keyed.stderr, "has left") + until(keyed.stderr, "has left")
    bare.send_signal(signal.SIGINT)
    keyed.terminate()
    summary, errors = bare.communicate()
    assert (bare.returncode, errors, summary.count(f"{key.id:08x}")) == (0, "", 2)
    result = json.loads(keyed.communicate()[0])
    assert [(car["id"], car["phase"], car["authentic"], car["slot_ms"]) for car in result["cars"]] == [
        (1, "finished", True, 50),
        (2, "finished", True, 50),
    ]
    assert (keyed.returncode, result["unheard"], list(result["counts"])) == (0, [], ["messages"])


def test_it_sends_nothing_and_takes_no_unicast_from_a_daemon(daemon, namespace, start):
    place = namespace()
    place.ip("link set lo up")
    car = daemon(prefix=place.prefix, network={"interface": "lo", "peers": ["127.0.0.2"]}).start()
    car.shows()  # with no vehicle, it says nothing
    # The socket that binds last is the one that would get unicast.
    watch = start("watch", car.path, "--json", prefix=place.prefix)
    until(watch.stderr, "listening")
    place.run(sys.executable, "-c", "import socket; socket.socket(2, 2).sendto(b'?', ('127.0.0.1', 27350))")
    car.shows(lambda status: status["counts"]["garbage"] == 1)
    watch.terminate()
    assert json.loads(watch.communicate()[0]) == {"cars": [], "unheard": [1], "cleared": [], "counts": {}}
    names, totals = (
        line.split()
        for line in Path(f"/proc/{place.pid}/net/snmp").read_text().splitlines()
        if line.startswith("Udp:")
    )
    assert totals[names.index("OutDatagrams")] == "1"


def test_a_recording_survives_a_kill_and_has_the_kernels_times(options, start, group, send, tmp_path):
    path = tmp_path / "run.pcap"
    watch = start("watch", *options, "--pcap", path)
    until(watch.stdout, "listening")
    watch.send_signal(signal.SIGSTOP)
    os.waitpid(watch.pid, os.WUNTRACED)
    before_ns = time.time_ns()
    for datagram in (by_hand(), b"\xff" * 3001, by_hand(id=2)):
        send(datagram)
    assert [len(group.recv(4000)) for _ in range(3)][1] == 3001  # so the kernel has delivered them
    after_ns = time.time_ns()
    watch.send_signal(signal.SIGCONT)
    until(watch.stdout, "car 2")
    watch.kill()
    first, junk, _ = read_capture(path, None)
    assert before_ns <= first["time_ns"] <= after_ns
    assert (first["source"], junk.cause) == ("127.0.0.1", "from 127.0.0.1: too long: over 1200 bytes")
    sizes = [len(by_hand()) + 8, 3009, len(by_hand()) + 8]
    assert tshark(path, *CHECKSUMS, "-eip.checksum.status", "-eudp.length") == [f"1\t1\t{n}" for n in sizes]


def test_a_recording_is_overwritten_only_when_asked_and_only_by_a_call_that_works(options, tmp_path):
    path = tmp_path / "run.pcap"
    path.write_text("precious")
    call = ("watch", *options, "--duration", 0, "--pcap", path)
    refused = v2vd(*call)
    assert (refused.returncode, "give --force" in refused.stderr) == (2, True)
    assert v2vd(*call, "--force", "--group", "10.0.0.1").stderr.startswith("v2vd: --group: '10.0.0.1' is no")
    assert path.read_text() == "precious"
    done = v2vd(*call, "--force")
    assert (done.returncode, "No car was heard" in done.stdout, path.read_bytes()) == (0, True, pcap_of([]))


def test_a_recording_that_can_grow_no_more_is_named_and_keeps_what_it_has(options, start, send, tmp_path):
    path = tmp_path / "run.pcap"
    watch = start("watch", *options, "--pcap", path)
    until(watch.stdout, "listening")
    resource.prlimit(watch.pid, resource.RLIMIT_FSIZE, (300, 300))
    send(by_hand())
    send(by_hand())
    assert (watch.wait(), watch.stderr.read()) == (
        2,
        f"v2vd: {path}: File too large; the recording ends here\n",
    )
    record, problem = read_capture(path, None)
    assert (record["id"], problem.where) == (1, "after packet 1")


def test_a_closed_pipe_ends_it_quietly_even_with_nothing_to_say(options, start):
    watch = start("watch", *options)
    until(watch.stdout, "listening")
    watch.stdout.close()
    assert (watch.wait(), watch.stderr.read()) == (0, "")


def test_a_terminal_gets_a_live_screen_and_is_given_back(options, start, send, stack):
    ours, theirs = pty.openpty()
    terminal = stack.enter_context(os.fdopen(ours, errors="replace"))
    fcntl.ioctl(theirs, termios.TIOCSWINSZ, struct.pack("4H", 24, 80, 0, 0))
    watch = start("watch", *options, stdin=theirs, stdout=theirs, env={"TERM": "xterm"})
    os.close(theirs)
    assert "\x1b[?1049h" in until(terminal, "Ctrl-C ends")
    send(by_hand())
    until(terminal, "S straight    -60.0   13.9")
    until(terminal, "arms 100 m")
    watch.send_signal(signal.SIGINT)
    assert "\x1b[?25h" in until(terminal, "\x1b[?1049l") + until(terminal, "cars 1, messages 1")
    assert (watch.wait(), watch.stderr.read()) == (0, "")


def test_it_hears_ipv6_and_goes_on_when_its_interface_comes_back(places, start, tmp_path):
    here, there = places
    plug(here, there)
    path = tmp_path / "run.pcap"
    watch = start(
        "watch", "--interface", "radio", "--group", "ff12::2735", "--pcap", path, prefix=there.prefix
    )
    until(watch.stdout, "listening")
    here.ip("link delete radio")
    until(watch.stdout, "radio is gone")
    plug(here, there)
    here.ip("address add fe80::1/64 dev radio nodad")
    until(watch.stdout, "listening")
    link = "__import__('socket').socket(10, 2)"
    here.run(sys.executable, "-c", f"{link}.sendto({by_hand()!r}, ('ff12::2735', 27350, 0, 50))")
    until(watch.stdout, "car 1 requests")
    (record,) = read_capture(path, None)
    assert (record["source"][:6], tshark(path, *CHECKSUMS)) == ("fe80::", ["1"])


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (("--interface", "l0"), "--interface: there is no interface 'l0'"),
        (("missing.toml",), "missing.toml: No such file"),
        (("--interface", "lo", "--duration", "-1"), "--duration"),
    ],
)
def test_a_wrong_call_gets_its_cause_and_status_2(words, cause, tmp_path):
    result = v2vd("watch", *words, "--json", cwd=tmp_path)
    assert (result.returncode, result.stdout) == (2, "")
    assert cause in result.stderr


def test_with_a_broken_map_it_says_why_and_keeps_the_network_and_the_keys(network, start, send, tmp_path):
    write_key(tmp_path / "fleet.key")
    (tmp_path / "track.toml").write_text("[nodes")
    keys = {"id": 1, "roster": [1], "network": network, "security": {"key": "fleet.key"}}
    keys |= {"site": {"map": "track.toml", "id": 7}, "vehicle": {"source": "pose"}}
    (tmp_path / "car.toml").write_text(to_toml(keys))
    watch = start("watch", tmp_path / "car.toml", "--json")
    warning, _ = until(watch.stderr, "listening").splitlines()
    assert "track.toml" in warning
    assert warning.endswith("only its network and keys are used")
    send(by_hand())
    until(watch.stderr, "NOT authentic")
    watch.terminate()
    assert list(json.loads(watch.communicate()[0])["cars"][0]["troubles"]) == ["unauthentic"]

    (tmp_path / "car.toml").write_text(to_toml(keys | {"slot_ms": "fast"}))
    refused = v2vd("watch", tmp_path / "car.toml")
    assert (refused.returncode, refused.stderr.count("\n"), "slot_ms" in refused.stderr) == (2, 1, True)


@pytest.mark.slow
def test_after_a_demo_its_cars_are_gone(start):
    demo = start("demo", env=os.environ | {"PYTHONUNBUFFERED": "1"})
    watch = start(*until(demo.stdout, "v2vd watch").splitlines()[-1].split()[1:])
    demo.communicate()
    for _ in range(2):
        until(watch.stdout, "is gone")
    watch.terminate()
    rows = [line.split() for line in watch.communicate()[0].splitlines() if line[:4].strip().isdigit()]
    assert [row[:2] for row in rows if len(row[0]) == 1] == [["1", "gone"], ["2", "gone"]]


def test_a_repeat_is_counted_and_recorded_as_one(options, start, group, send, tmp_path):
    watch = start("watch", *options, "--pcap", tmp_path / "run.pcap", "--json")
    until(watch.stderr, "listening")
    send(by_hand())
    group.setsockopt(socket.IPPROTO_IP, socket.IP_TOS, REPEAT_CLASS)
    send(by_hand())
    send(by_hand(id=2))
    until(watch.stderr, "car 2")
    watch.terminate()
    assert json.loads(watch.communicate()[0])["counts"] == {"messages": 1, "repeats": 2}
    assert [record.get("repeat") for record in read_capture(tmp_path / "run.pcap", None)] == [
        None,
        True,
        True,
    ]
