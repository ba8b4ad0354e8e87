"""Runs any version of v2vd from outside, as a user does: by its command line, its files and its sockets.

The other tests' rig follows today's code. This one uses only what was released, so it never has to change.
"""

import json
import os
import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

from v2vd.lab.scenario import to_toml

PATIENCE_S = 120  # only to end a test that hangs
V2VD = (sys.executable, "-m", "v2vd")


def environment(**variables):
    return {name: value for name, value in os.environ.items() if not name.startswith("V2VD_")} | variables


def run(*command, statuses=(0,), **options):
    """Return what a command prints."""
    options = {"env": environment(), "timeout": PATIENCE_S} | options
    result = subprocess.run([*map(str, command)], capture_output=True, text=True, check=False, **options)
    assert result.returncode in statuses, result.stdout + result.stderr
    return result.stdout


def ask(*words, command=V2VD, **options):
    return json.loads(run(*command, *words, "--json", **options))


def ask_here(*words, statuses=(0,)):
    """As `ask`, in this process. That saves half a second, but takes over standard output meanwhile."""
    from typer.testing import CliRunner

    from v2vd.cli import app

    result = CliRunner().invoke(app, [*map(str, words), "--json"], catch_exceptions=False)
    assert result.exit_code in statuses, result.output
    return json.loads(result.stdout)


@contextmanager
def side_by_side(request, work):
    """Start `work` for each `case` that was selected in a test module, since most of it is waiting."""
    cases = [item.callspec.params["case"] for item in request.session.items if item.path == request.path]
    with ThreadPoolExecutor(4) as pool:
        yield {case: pool.submit(work, case) for case in cases}


def bound(stack, kind=socket.SOCK_DGRAM):
    """Return a socket on a free loopback port."""
    made = stack.enter_context(socket.socket(socket.AF_INET, kind))
    made.bind(("127.0.0.1", 0))
    return made


def own_network(stack):
    return {"interface": "lo", "group": "239.255.27.37", "port": bound(stack).getsockname()[1]}


class Daemon:
    """A daemon that runs until `stack` closes."""

    def __init__(self, stack, directory, config, command=V2VD, **variables):
        car_id = config["id"]
        self.path = directory / f"car-{car_id}.toml"
        self.log = directory / f"daemon-{car_id}.log"
        self.out = directory / "out"
        self.link = directory / "state" / f"vehicle-{car_id}.sock"
        self._control = directory / "state" / f"control-{car_id}.sock"
        self.path.write_text(to_toml(config))
        with self.log.open("w") as log:
            command = [*command, "run", self.path, "--out", self.out]
            self._process = subprocess.Popen(command, stderr=log, cwd=directory, env=environment(**variables))
        stack.callback(self._process.wait)
        stack.callback(self._process.kill)

    def until(self, condition):
        deadline_s = time.monotonic() + PATIENCE_S
        while not (result := condition()):
            assert self._process.poll() is None, self.log.read_text()
            assert time.monotonic() < deadline_s, f"it never happened\n{self.log.read_text()}"
            time.sleep(0.01)
        return result

    def connect(self, path):
        link = socket.socket(socket.AF_UNIX)
        self.until(lambda: link.connect_ex(str(path)) == 0)
        link.settimeout(PATIENCE_S)
        return link

    def request(self, line):
        def attempt():  # a daemon that is kept from running for seconds hangs up
            with self.connect(self._control) as link, link.makefile("rb") as lines:
                try:
                    link.sendall(f"{line}\n".encode())
                    return lines.readline().strip()
                except ConnectionError:
                    return None

        return json.loads(self.until(attempt))

    def shows(self, condition):
        """Wait for a status that meets the condition."""
        return self.until(lambda: condition(status := self.request("status")) and status)

    def stop(self):
        self._process.terminate()
        assert self._process.wait() == 0, self.log.read_text()
