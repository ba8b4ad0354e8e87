"""A daemon of the first release and today's cross together, over real UDP."""

import shutil
import subprocess
import sys
import tempfile
import tomllib
from contextlib import ExitStack
from functools import partial
from pathlib import Path

import pytest

from tests.released.release import COMMIT, INPUTS, copy_keys, json_lines
from tests.released.rig import Daemon, ask, environment, own_network, run, side_by_side

ROOT = Path(__file__).parents[2]
# Which car runs the release, the protocol, and each car's [security].
CASES = {
    "no-key": (1, "cumulative", lambda car: {}),
    "own-keys": (2, "cumulative", lambda car: {"key": f"car-{car}.key", "trusted": ["trusted.keys"]}),
    "paper-with-a-fleet-key": (2, "paper", lambda car: {"key": "fleet.key"}),
}


@pytest.fixture(scope="module")
def release(tmp_path_factory):
    """The variables under which Python finds the released package."""
    asked = ["git", "cat-file", "-e", COMMIT]
    if (
        not shutil.which("git")
        or subprocess.run(asked, cwd=ROOT, capture_output=True, check=False).returncode
    ):
        # Not `require`: a source archive or a shallow clone lacks it on any machine.
        pytest.skip(f"needs the git history, with commit {COMMIT[:7]}")
    directory = tmp_path_factory.mktemp("release")
    run("git", "archive", "--output", directory / "release.tar", COMMIT, "v2vd", cwd=ROOT)
    run("tar", "-xf", "release.tar", cwd=directory)
    variables = {"PYTHONPATH": str(directory), "PYTHONSAFEPATH": "1"}
    found = run(sys.executable, "-c", "import v2vd; print(v2vd.__file__)", env=environment(**variables))
    assert Path(found.strip()).is_relative_to(directory)
    return variables


def cross(release, case):
    """Return the verdict of `check`, and each daemon's last status with its radio trace."""
    released_id, protocol, keys = CASES[case]
    scenario = tomllib.loads((INPUTS / "short.toml").read_text(encoding="utf-8"))
    with ExitStack() as stack:
        directory = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="v2vd-")))
        copy_keys(directory)
        # On a roster neither can go without the other's answer, whichever starts first.
        common = {"roster": [1, 2], "protocol": protocol, "slot_ms": 50, "network": own_network(stack)}
        common["intersection"] = scenario["intersection"]
        daemons = []
        for car in scenario["cars"]:
            car_id = car.pop("id")
            config = common | {"id": car_id, "security": keys(car_id), "vehicle": car | {"seed": 1}}
            daemons.append(Daemon(stack, directory, config, **(release if car_id == released_id else {})))
        statuses = [daemon.shows(lambda status: status["finished"]) for daemon in daemons]
        for daemon in daemons:
            daemon.stop()
        out = directory / "out"
        cars = [(status, json_lines(out / f"radio-{status['id']}.jsonl")) for status in statuses]
        return ask("check", out, statuses=[0, 1]), cars


@pytest.fixture(scope="module")
def crossings(request, release):
    with side_by_side(request, partial(cross, release)) as started:
        yield started


@pytest.mark.xdist_group("released-crossings")
@pytest.mark.parametrize("case", CASES)
def test_a_released_daemon_and_todays_agree_and_cross(crossings, case):
    summary, cars = crossings[case].result()
    assert (summary["collisions"], summary["crossed"]) == (0, 2)
    for status, slots in cars:
        counts = status["counts"]
        assert counts["other_version"] == counts["other_settings"] == counts["unauthentic"] == 0
        assert any(3 - status["id"] in slot["heard"] for slot in slots)
        assert any(slot["agreed"] for slot in slots)
