"""The releases that these tests pin, and their recordings. Each holds only what its release added."""

import gzip
import json
from pathlib import Path
from typing import NamedTuple

import pytest

from tests.released.data import merged

COMMIT = "8759520ed84baa60595ca6cf5b138df4ccf38038"  # of the first release
FIXTURES = Path(__file__).parent / "fixtures"
INPUTS = Path(__file__).parent / "inputs"


class Release(NamedTuple):
    version: str
    lacks: tuple[str, ...] = ()  # the kinds of recording of which it has none

    @property
    def fixtures(self):
        return FIXTURES / self.version

    @property
    def inputs(self):
        return INPUTS / self.version

    @property
    def earlier(self):
        return RELEASES[: RELEASES.index(self)]

    def recorded(self, kind):
        path = self.fixtures / f"{kind}.json"
        return {} if kind in self.lacks else json.loads(path.read_text(encoding="utf-8"))

    def inherited(self, kind):
        """Return what the earlier releases have recorded, as one."""
        return merged(*(release.recorded(kind) for release in self.earlier))

    def settings_files(self, kind):
        """Return its own "configurations" or "scenarios", and those written to use every setting."""
        places = self.fixtures, self.inputs
        return {path.stem: path for place in places for path in sorted(place.glob(f"{kind}/*.toml"))}


RELEASES = (
    Release("0.1.0", lacks=("maps", "journeys", "gate")),
    Release("0.2.0", lacks=("keys", "trips")),
)
FIRST, SECOND, *_ = RELEASES


def for_each(kind, is_wanted=lambda was: True):
    """Run a test for each entry of each release's recording, as `release`, `name` and what it `was`."""
    cases = [
        pytest.param(release, name, was, id=f"{release.version}-{name}")
        for release in RELEASES
        for name, was in release.recorded(kind).items()
        if is_wanted(was)
    ]
    assert cases
    return pytest.mark.parametrize(("release", "name", "was"), cases)


def copy_keys(directory):
    """Git keeps no file private, and v2vd refuses a secret that every user can read."""
    for path in (FIRST.fixtures / "keys").iterdir():
        (directory / path.name).write_bytes(path.read_bytes())
        (directory / path.name).chmod(0o600)


def json_lines(path):
    """Return a file's lines, after those of its packed parts."""
    parts = sorted(path.parent.glob(f"{path.name}.*.gz"), key=lambda part: int(part.suffixes[-2][1:]))
    raw = b"".join(gzip.decompress(part.read_bytes()) for part in parts) + path.read_bytes()
    return [json.loads(line) for line in raw.decode().splitlines()]
