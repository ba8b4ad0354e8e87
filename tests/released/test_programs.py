"""Programs that were written against a release still run."""

import json
import subprocess
import sys
import time

import pytest

from tests.released.release import FIRST, SECOND
from tests.released.rig import PATIENCE_S, Daemon, own_network, run
from tests.released.samples import ON_A_SITE
from tests.released.uses import ROBOT


def test_a_script_that_patches_protocols_decides_who_crosses_first():
    assert json.loads(run(sys.executable, FIRST.inputs / "scheduler.py", "crossing")) == [[1, 2], [2, 1]]


def test_a_script_that_passes_its_scheduler_decides_who_crosses_first():
    script = SECOND.inputs / "scheduler.py"
    assert json.loads(run(sys.executable, script, "crossing", ON_A_SITE)) == [[1, 2], [2, 1]]


def test_the_released_example_vehicle_crosses_within_its_authority(directory, stack):
    vehicle = {"source": "socket", "accel_mps2": 10}
    daemon = Daemon(
        stack, directory, {"id": 1, "roster": [1], "network": own_network(stack), "vehicle": vehicle}
    )
    command = [sys.executable, FIRST.fixtures / "vehicle.py", daemon.link, "south", "straight", "2"]
    process = stack.enter_context(subprocess.Popen(command, stdout=subprocess.PIPE))
    stack.callback(process.kill)
    deadline_s = time.monotonic() + PATIENCE_S
    for state in map(json.loads, process.stdout):
        if state["left"]:
            break
        assert state["front_m"] <= state["authority_m"]
        assert time.monotonic() < deadline_s, daemon.log.read_text()
    assert state["left"]
    daemon.shows(lambda status: status["finished"])


# With these flags Python finds no v2vd, so the robot takes the released client that lies beside it.
@pytest.mark.slow
@pytest.mark.parametrize("flags", [("-B", "-E", "-S"), ()], ids=["its-own-client", "todays-client"])
def test_the_released_example_robot_drives_to_its_goal(directory, stack, flags):
    daemon = Daemon(stack, directory, ROBOT | {"network": own_network(stack)})
    command = [
        sys.executable,
        *flags,
        SECOND.fixtures / "laps.py",
        daemon.link,
        "a",
        "--at",
        "-0.4",
        "0",
        "0",
    ]
    with (said := directory / "said").open("w") as out:
        stack.callback(stack.enter_context(subprocess.Popen(command, stdout=out)).kill)
    daemon.until(lambda: "has arrived" in said.read_text())
    assert daemon.request("status")["robot"]["pose"]["x_m"] > -0.25
