"""Real daemons, their vehicles' ends of the link, and namespaces to run them in."""

import json
import os
import socket
import struct
import subprocess
import threading
import time

from tests.support import V2VD, v2vd
from v2vd.daemon.operator.control import NoAnswerError, request
from v2vd.lab.scenario import to_toml

PATIENCE_S = 120  # only to end a test that hangs
# A short way at a small junction, so that a crossing takes a few seconds.
BRISK = {"slot_ms": 50, "intersection": {"exit_m": 1}}


def wait_for(condition, explain=lambda: ""):
    deadline_s = time.monotonic() + PATIENCE_S
    while not (result := condition()):
        assert time.monotonic() < deadline_s, f"it never happened\n{explain()}"
        time.sleep(0.01)
    return result


def whole_lines(path):
    """Read the JSON lines of a file that is still being written."""
    return [json.loads(line) for line in path.read_text().split("\n")[:-1]] if path.exists() else []


def built_in(arm, distance_m=6, speed_mps=5):
    place = {"arm": arm, "turn": "straight", "distance_m": distance_m, "speed_mps": speed_mps}
    return {**place, "position_sigma_m": 0.05, "accel_mps2": 8, "brake_mps2": 8, "seed": 1}


# A vehicle that is never placed: its daemon only talks.
PARKED = built_in("south") | {"start_s": 86_400}
STATION = {"source": "none"}


def cross(first, second):
    """Wait until both have left, and return `check`'s verdict."""
    for car in (first, second):
        car.logs("peers have finished")
    for car in (first, second):
        car.stop()
    result = v2vd("check", first.out, "--json")
    summary = json.loads(result.stdout)
    assert (result.returncode, summary["collisions"], summary["crossed"]) == (0, 0, 2)
    return summary


class Daemon:
    def __init__(self, directory, config, prefix):
        self.id = config["id"]
        self.config = config
        self.path = directory / f"car-{self.id}.toml"
        self.log = directory / f"daemon-{self.id}.log"
        self.out = directory / "out"
        self.state = directory / "state" / f"car-{self.id}.json"
        self.socket = directory / "state" / f"vehicle-{self.id}.sock"
        self.control = directory / "state" / f"control-{self.id}.sock"
        self.prefix = prefix
        self.command = [*prefix, *V2VD, "run", str(self.path), "--out", str(self.out)]
        self.process = None
        self.write()

    def write(self, **changes):
        self.path.write_text(to_toml(self.config | changes))

    def start(self, **options):
        with self.log.open("w") as log:
            self.process = subprocess.Popen(self.command, **{"stderr": log, **options})
        return self

    def events(self, event=None):
        return [line for line in whole_lines(self.log) if event in (None, line["event"])]

    def until(self, condition):
        def alive_and():
            assert self.process.poll() is None, self.log.read_text()
            return condition()

        return wait_for(alive_and, self.log.read_text)

    def logs(self, event, saying=""):
        return self.until(lambda: [line for line in self.events(event) if saying in json.dumps(line)])[0]

    def shows(self, condition=lambda status: True):
        """Wait for a status that meets the condition."""

        def ask():
            try:
                status = request(self.control, "status", 1)
            except NoAnswerError:
                return None
            return condition(status) and status

        return self.until(ask)

    def cli(self, *words):
        """Run a command on this car's configuration, where the car runs."""
        command = [*self.prefix, *V2VD, *map(str, words), str(self.path)]
        return subprocess.run(command, capture_output=True, text=True, check=False)

    def slots(self):
        return whole_lines(self.out / f"radio-{self.id}.jsonl")

    def runs_on(self, slots):
        """Wait for that many more slots, and return their lines in the radio trace."""
        before = len(self.slots())
        self.until(lambda: len(self.slots()) >= before + slots)
        return self.slots()[before:]

    def stop(self):
        """Return the counts that it logs at its end."""
        self.process.terminate()
        assert self.process.wait() == 0, self.log.read_text()
        return self.events("stopped")[0]

    def kill(self):
        if self.process:
            self.process.kill()
            self.process.wait()


class LinkedVehicle:
    """A vehicle that stands ten metres before the line, and says whatever a test wants."""

    def __init__(self, daemon):
        self.state = {"version": 1, "trip": 7, "arm": "south", "turn": "straight", "front_m": -10.0}
        self.state |= {"sigma_m": 0.1, "speed_mps": 0.0, "authority_m": -10.0}
        self.socket = socket.socket(socket.AF_UNIX)
        daemon.until(lambda: self.socket.connect_ex(str(daemon.socket)) == 0)
        self.socket.settimeout(PATIENCE_S)
        self._lines = self.socket.makefile("rb")

    def report(self, **changes):
        self.socket.sendall(
            json.dumps({"time_s": time.monotonic(), **self.state, **changes}).encode() + b"\n"
        )

    def answer(self):
        line = self._lines.readline()
        return json.loads(line) if line else None

    def until(self, condition, **changes):
        """Report once for each answer, until one meets the condition."""

        def exchange():
            self.report(**changes)
            return condition(answer := self.answer()) and answer

        return wait_for(exchange)

    def close(self):
        self._lines.close()
        self.socket.close()


def has_saved(status):
    """On a busy machine a save can take longer than a slot, and is a blocker until it ends."""
    return all(blocker["why"] != "store" for blocker in status["blockers"])


def granted(answer):
    return answer["authority_m"] is not None and answer["authority_m"] > 0


class Namespace:
    """Network and mount namespaces of our own, which last until `close`."""

    def __init__(self, inside=None):
        unshare = [*inside.prefix, "unshare", "-nm"] if inside else ["unshare", "-Urnm"]
        self._holder = subprocess.Popen(
            [*unshare, "sh", "-c", "echo; exec cat"], stdin=subprocess.PIPE, stdout=subprocess.PIPE
        )
        self.works = bool(self._holder.stdout.readline())
        self.pid = self._holder.pid
        self.prefix = ["nsenter", f"--target={self.pid}", "-U", "-n", "-m", "--preserve-credentials"]

    def run(self, *words):
        path = f"{os.environ['PATH']}:/usr/sbin:/sbin"
        subprocess.run([*self.prefix, *map(str, words)], check=True, env=os.environ | {"PATH": path})

    def sh(self, script):
        self.run("sh", "-ec", script)

    def ip(self, command):
        self.run("ip", *command.split())

    def close(self):
        self._holder.communicate()


def plug(here, there, index=50):
    here.ip(f"link add radio index {index} type veth peer name radio index {index + 1} netns {there.pid}")
    for number, place in enumerate((here, there), start=1):
        place.ip(f"address add 10.27.35.{number}/24 dev radio")
        place.ip("link set radio up")


class TimeServer:
    """An NTP server on loopback whose answers a test can spoil."""

    def __init__(self):
        self.socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self.socket.bind(("127.0.0.1", 0))
        self.name = f"127.0.0.1:{self.socket.getsockname()[1]}"
        self.fields = {}
        self.spoil = lambda reply: [reply]
        self._thread = threading.Thread(target=self._serve)
        self._thread.start()

    def _serve(self):
        while (asked := self.socket.recvfrom(100))[0]:
            for reply in self.spoil(ntp_reply(time.time_ns(), asked[0][40:], **self.fields)):
                self.socket.sendto(reply, asked[1])

    def close(self):
        self.socket.sendto(b"", self.socket.getsockname())
        self._thread.join()
        self.socket.close()


def ntp_reply(unix_ns, token=bytes(8), ahead_s=0, held_s=0, **changes):
    fields = {"flags": 0x24, "stratum": 2, "delay_s": 0, "dispersion_s": 0, "code": b"TEST"} | changes
    got = ((unix_ns + (2_208_988_800 + ahead_s) * 10**9) << 32) // 10**9
    head = struct.pack(">BBbb", fields["flags"], fields["stratum"], 0, -20)
    root = struct.pack(">II", int(fields["delay_s"] * 65536), int(fields["dispersion_s"] * 65536))
    times = struct.pack(">QQ", got % 2**64, (got + int(held_s * 2**32)) % 2**64)
    return head + root + fields["code"] + bytes(8) + token + times
