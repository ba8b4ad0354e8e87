"""docs/robots.md, run as it is written: the example's robots, the client and real daemons."""

import json
import os
import re
import shlex
import subprocess
import sys
from bisect import bisect
from cmath import phase
from importlib import import_module
from itertools import count
from math import hypot
from types import SimpleNamespace

import pytest
from shapely import affinity, box

from tests.daemon.rig import wait_for, whole_lines
from tests.deploy.tools import DEPLOY, ROOT
from tests.support import V2VD
from tests.test_docs import blocks
from v2vd.client import Client
from v2vd.daemon.vehicles.pose.lines import PoseLine, parse_pose_line

PAGE = ROOT / "docs/robots.md"


def commands():
    text = "".join(blocks(PAGE, "console")).replace("\\\n", "")
    return [line[2:] for line in text.splitlines() if line.startswith("$ ")]


class Shell:
    def __init__(self, directory, port, stack):
        (directory / "deploy").symlink_to(DEPLOY)
        self._options = {
            "cwd": directory,
            "env": os.environ | {"V2VD_NETWORK__PORT": str(port)},
            "text": True,
        }
        self._stack = stack

    def _words(self, line):
        program, _, rest = line.partition(" ")
        words = {"v2vd": V2VD, "python3": [sys.executable]}[program]
        return ["sh", "-c", f"exec {shlex.join(words)} {rest.removesuffix('&')}"]

    def run(self, line):
        return subprocess.run(self._words(line), capture_output=True, check=False, **self._options)

    def start(self, line):
        process = self._stack.enter_context(subprocess.Popen(self._words(line), **self._options))
        self._stack.callback(process.kill)
        return process


def outline(pose):
    _, x_m, y_m, yaw_rad = pose
    turned = affinity.rotate(box(-0.2, -0.15, 0.2, 0.15), yaw_rad, use_radians=True)
    return affinity.translate(turned, x_m, y_m)


def least_gap_m(ours, theirs):
    times_s = [pose[0] for pose in theirs]
    return min(outline(pose).distance(outline(theirs[max(bisect(times_s, pose[0]) - 1, 0)])) for pose in ours)


@pytest.mark.timeout(600)
@pytest.mark.slow
def test_two_robots_lap_with_no_contact_although_a_daemon_is_killed(directory, network, stack):
    shell, lines = Shell(directory, network["port"], stack), commands()
    first, *_, last = (number for number, line in enumerate(lines) if line.endswith("&"))
    for line in lines[:first]:
        assert shell.run(line).returncode == 0, line
    *daemon_lines, one, two = lines[first : last + 1]
    daemons = [shell.start(line) for line in daemon_lines]
    for car, line in enumerate((one, two), start=1):
        shell.start(line.replace("--laps 2", f"--laps 1 --truth truth-{car} >said-{car}"))

    def truth(car):
        return whole_lines(directory / f"truth-{car}")

    def said(car):
        return (directory / f"said-{car}").read_text()

    wait_for(lambda: any(y_m > 1 for _, _, y_m, _ in truth(1)[-1:]))
    daemons[0].kill()
    wait_for(lambda: "cannot reach the daemon" in said(1).rpartition("drives")[2])
    shell.start(daemon_lines[0])
    for car in (1, 2):
        wait_for(lambda car=car: "has arrived" in said(car), lambda: said(1) + said(2))

    assert least_gap_m(truth(1), truth(2)) > 0
    for car, bay_m in ((1, -1.5), (2, 4.5)):
        for x_m, y_m in ((0, 0), (3, 3), (3, 0), (0, 3)):
            assert min(hypot(pose[1] - x_m, pose[2] - y_m) for pose in truth(car)) < 0.1
        assert truth(car)[-1][1:3] == pytest.approx([bay_m, 0], abs=0.2)
    *asking, checking, reporting = lines[last + 1 :]
    status, doctor = map(shell.run, asking)
    assert "route      has arrived at west" in status.stdout
    assert all(re.search(rf"^ok +{name} ", doctor.stdout, re.M) for name in ("map", "stray", "refuges"))
    checked = shell.run(f"{checking} --json --allow-unjudged-s 600")  # for the daemon that was down
    summary = json.loads(checked.stdout)
    assert (checked.returncode, summary["collisions"], summary["crossed"]) == (0, 0, 2)
    assert shell.run(reporting).stderr == ""
    assert (directory / "out/laps/report.html").is_file()


def test_the_same_robots_collide_if_they_are_not_limited(monkeypatch):
    """So the judge above can fail, and the routes do meet."""
    monkeypatch.syspath_prepend(DEPLOY / "examples")
    example = import_module("laps")

    def drive(*way):
        clock = SimpleNamespace(monotonic=count(0, example.LOOP_S).__next__)
        monkeypatch.setattr(example, "time", clock)
        start, ahead = complex(*way[0]), complex(*way[1])
        body, driver = example.Body(start, phase(ahead - start)), example.Driver()
        for _ in range(400):
            body.move(*driver.wanted(way, body))
            yield body.time_s, body.centre.real, body.centre.imag, body.yaw_rad

    assert least_gap_m([*drive((-1.5, 0), (0, 0), (3, 3))], [*drive((4.5, 0), (3, 0), (0, 3))]) == 0


def test_the_page_names_every_key_and_call_and_its_lines_are_taken():
    named = set(re.findall(r"`(\w+)[`(]", PAGE.read_text()))
    public = {name for name in vars(Client) if not name.startswith("_")}
    assert {*PoseLine.model_fields, *public} - named == {"version"}
    lines = blocks(PAGE, "json")[0].encode().splitlines()
    assert [parse_pose_line(line).model_fields_set for line in lines] == [
        {*json.loads(line)} for line in lines
    ]
