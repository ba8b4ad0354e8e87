"""Real daemons, their vehicles' ends of the link, and namespaces to run them in."""

import json
import os
import socket
import subprocess
import time

from tests.support import V2VD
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


class Daemon:
    def __init__(self, directory, config, prefix):
        self.id = config["id"]
        self.config = config
        self.path = directory / f"car-{self.id}.toml"
        self.log = directory / f"daemon-{self.id}.log"
        self.out = directory / "out"
        self.state = directory / "state" / f"car-{self.id}.json"
        self.socket = directory / "state" / f"vehicle-{self.id}.sock"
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

    def ip(self, command):
        self.run("ip", *command.split())

    def close(self):
        self._holder.communicate()
