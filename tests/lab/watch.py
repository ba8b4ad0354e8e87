"""Judges real runs from outside: their geometry with shapely, and their processes through /proc."""

import os
import secrets
import signal
import subprocess
import time
from contextlib import contextmanager, suppress
from itertools import combinations
from pathlib import Path

from shapely import affinity, box

from tests.support import read_lines

BOX = box(-7.5, -7.5, 7.5, 7.5)


def body(line):
    shape = box(-line["width_m"] / 2, -line["length_m"] / 2, line["width_m"] / 2, line["length_m"] / 2)
    return affinity.translate(affinity.rotate(shape, -line["heading_deg"]), line["x_m"], line["y_m"])


def assert_crossed_without_contact(out, cars=2):
    tracks = [{line["slot"]: body(line) for line in read_lines(path)} for path in out.glob("car-*.jsonl")]
    assert len(tracks) == cars
    for track in tracks:
        first, *between, last = track.values()
        assert any(shape.intersects(BOX) for shape in between)
        assert not first.intersects(BOX)
        assert last.distance(BOX) > 10
    for a, b in combinations(tracks, 2):
        assert a.keys() & b.keys()
        assert not any(a[slot].intersects(b[slot]) for slot in a.keys() & b.keys())


def heed_ctrl_c():
    """A shell starts a background job with SIGINT ignored, and the tests' children would inherit that."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)


class Family:
    """A command and all that it starts, known by a variable that they inherit."""

    def __init__(self, command, **options):
        self._mark = secrets.token_hex(8)
        environment = os.environ | {"TEST_FAMILY": self._mark} | options.pop("env", {})
        self.process = subprocess.Popen(
            list(map(str, command)),
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
            env=environment,
            start_new_session=True,
            preexec_fn=heed_ctrl_c,
            **options,
        )

    def members(self):
        found = {}
        for path in Path("/proc").glob("[0-9]*"):
            with suppress(OSError):
                if self._mark.encode() in (path / "environ").read_bytes():
                    found[int(path.name)] = (path / "cmdline").read_text().split("\0")
        return found

    def daemons(self):
        return {
            pid: words for pid, words in self.members().items() if words[1:5] == ["-P", "-m", "v2vd", "run"]
        }

    def wait_for(self, text):
        assert any(text in line for line in self.process.stdout), self.process.stderr.read()

    def assert_gone(self):
        deadline = time.monotonic() + 60
        while members := self.members():
            assert time.monotonic() < deadline, members
            time.sleep(0.02)


@contextmanager
def family(command, **options):
    started = Family(command, **options)
    with started.process:
        try:
            yield started
        finally:
            started.process.terminate()
