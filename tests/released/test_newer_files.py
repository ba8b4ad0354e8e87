"""A file of a later format is refused for that, and is left as it is."""

import json
import re
import shutil
import sys

import pytest

import v2vd
from tests.released import stand_ins
from tests.released.release import FIRST, SECOND
from tests.released.rig import Daemon, environment, own_network, run
from tests.released.test_together import release as release
from tests.released.uses import ROBOT, TRACK
from v2vd.daemon.gnss.source import read_trip
from v2vd.daemon.store import DamagedError, read_state

LATER = 99
# Prints why it refuses each state file or directory of traces, or else null.
RELEASED_READER = """
import json, pathlib, sys
from v2vd.daemon.store import DamagedError, read_state
from v2vd.errors import UsageError
from v2vd.lab.check.summary import check

def refusal(path):
    try:
        (check if path.is_dir() else read_state)(path)
    except (DamagedError, UsageError) as error:
        return str(error)

print(json.dumps([refusal(pathlib.Path(name)) for name in sys.argv[1:]]))
"""


def make_later(path, number=LATER):
    """Give the file another format, in which a key has another name."""
    text = re.sub(r'"format": ?\d', f'"format": {number}', path.read_text())
    path.write_text(text := re.sub(r'"(x_m|sent|trip|lanes|crossed)":', r'"new_\1":', text))
    return text


@pytest.mark.parametrize(
    ("source", "read", "number"),
    [
        (SECOND.fixtures / "stored/car-checked-in.json", read_state, LATER),
        (FIRST.fixtures / "stored/trip-begun.json", read_trip, 2),  # which only a state can have
    ],
)
def test_a_later_state_or_trip_is_named(tmp_path, source, read, number):
    make_later(path := shutil.copy(source, tmp_path / "file.json"), number)
    with pytest.raises(DamagedError, match=f"has format {number}, and this v2vd reads"):
        read(path)


def test_a_robot_with_later_files_stands_and_leaves_them_until_it_gives_an_order(directory, stack):
    kept = shutil.copytree(SECOND.fixtures / "journeys/second-lap", directory / "state")
    texts = {path: make_later(path) for path in kept.iterdir()}
    daemon = Daemon(stack, directory, ROBOT | {"network": own_network(stack)})
    answers = stand_ins.vehicle(stack, daemon, pose := stand_ins.standing_at(0, 0))
    daemon.until(lambda: sum(bool(answer["trip"]) for answer in answers) > 3)  # on which it stays put
    status = daemon.request("status")
    assert f"car-1.json has format {LATER}" in str(status["blockers"])
    assert f"journey-1.json has format {LATER}" in daemon.log.read_text()
    assert not any(answer["max_speed_mps"] for answer in answers)
    assert {path: path.read_text() for path in texts} == texts
    pose["route"] = ["b"]
    daemon.until(lambda: '"places": ["b"]' in (kept / "journey-1.json").read_text())
    assert (kept / "car-1.json").read_text() == texts[kept / "car-1.json"]


@pytest.mark.parametrize(
    ("name", "file"),
    [
        ("site", "car-1.jsonl"),
        ("site", "radio-9.jsonl"),
        ("site", "site-drawing.json"),
        ("robot", "car-1.jsonl"),
        ("series", "summary.json"),
    ],
)
def test_a_later_file_of_a_run_is_named(tmp_path, name, file):
    directory = shutil.copytree(SECOND.fixtures / "traces" / name, tmp_path / "run")
    make_later(directory / file)
    with pytest.raises(v2vd.UsageError, match=rf"{re.escape(file)}: .*\bformat\b"):
        v2vd.report(directory)


@pytest.mark.parametrize(
    ("source", "old", "new"),
    [
        (TRACK, b"format = 1", b"format = 2"),
        (SECOND.fixtures / "compiled/track.toml.site", b"v2vd-site\x01", b"v2vd-site\x63"),
    ],
)
def test_a_later_map_is_named(tmp_path, source, old, new):
    (path := tmp_path / source.name).write_bytes(source.read_bytes().replace(old, new))
    with pytest.raises(v2vd.UsageError, match=rf"{re.escape(path.name)}: .*\bformat\b"):
        v2vd.build_scenario(site={"map": str(path)}, cars=[{"id": 1, "route": ["a", "b"]}])


def test_the_first_release_refuses_every_later_state_and_a_simulated_site(release):
    own = FIRST.fixtures / "stored/car-left.json", FIRST.fixtures / "traces/faults"
    later = [SECOND.fixtures / "traces" / name for name in ("site", "streets")]
    later += SECOND.fixtures.glob("stored/*.json")
    printed = run(sys.executable, "-c", RELEASED_READER, *own, *later, env=environment(**release))
    assert [bool(refusal) for refusal in json.loads(printed)] == [False] * len(own) + [True] * len(later)
