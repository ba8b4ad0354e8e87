"""The manual's robots, run as it says: with the client and real daemons."""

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
from tests.test_docs import LEARN, blocks, not_printed, save_files, steps
from v2vd.client import Client
from v2vd.daemon.vehicles.pose.lines import PoseLine, parse_pose_line

PAGE, LESSON = ROOT / "docs/robots.md", LEARN / "your-map.md"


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


@pytest.fixture
def lesson(directory, network, stack):
    """The lesson's files and configurations, and the commands that follow them."""
    shell, shown = Shell(directory, network["port"], stack), dict(steps(LESSON))
    save_files(LESSON, directory)

    def lines(start):
        return [line for line in shown if line.startswith(start)]

    for line in lines("v2vd init"):
        assert shell.run(line).returncode == 0, line
    *_, status, doctor, check, report = shown
    return SimpleNamespace(
        shell=shell,
        shown=shown,
        daemons=lines("v2vd run"),
        robots=lines("python3"),
        status=status,
        doctor=doctor,
        check=f"{check} --allow-unjudged-s 600",  # for a daemon that was down, or a machine that stalled
        verdict=shown[check],
        report=report,
    )


def outline(pose):
    _, x_m, y_m, yaw_rad = pose
    turned = affinity.rotate(box(-0.25, -0.2, 0.25, 0.2), yaw_rad, use_radians=True)
    return affinity.translate(turned, x_m, y_m)


def least_gap_m(ours, theirs):
    times_s = [pose[0] for pose in theirs]
    return min(outline(pose).distance(outline(theirs[max(bisect(times_s, pose[0]) - 1, 0)])) for pose in ours)


@pytest.mark.timeout(600)
@pytest.mark.slow
def test_the_lessons_robots_lap_its_map(directory, lesson):
    shell, program = lesson.shell, directory / "robot.py"
    program.write_text(program.read_text().replace("laps=2", "laps=1"))
    said = directory / "said"
    said.touch()
    for line in lesson.daemons + lesson.robots:
        shell.start(line.replace("&", ">>said &"))
    wait_for(lambda: said.read_text().count("has arrived") == 2, said.read_text)

    assert not re.search("strayed|stops:|backing up", said.read_text())
    assert "route      has arrived at dock" in shell.run(lesson.status).stdout
    doctor = shell.run(lesson.doctor).stdout
    assert all(re.search(rf"^ok +{name} ", doctor, re.M) for name in ("map", "stray", "refuges"))
    checked = shell.run(lesson.check)
    assert (checked.returncode, not_printed(lesson.verdict, checked.stdout)) == (0, [])
    assert not_printed(lesson.shown[lesson.report], shell.run(lesson.report).stdout) == []
    assert (directory / "out/real/report.html").is_file()


@pytest.mark.timeout(600)
@pytest.mark.slow
def test_two_robots_lap_with_no_contact_although_a_daemon_is_killed(directory, lesson):
    shell = lesson.shell
    daemons = [shell.start(line) for line in lesson.daemons]
    for car, (line, _) in enumerate(steps(PAGE), start=1):
        shell.start(line.replace("--laps 2", f"--laps 1 --truth truth-{car} >said-{car}"))

    def truth(car):
        return whole_lines(directory / f"truth-{car}")

    def said(car):
        return (directory / f"said-{car}").read_text()

    wait_for(lambda: any(x_m > 1 for _, x_m, _, _ in truth(1)[-1:]))
    daemons[0].kill()
    wait_for(lambda: "cannot reach the daemon" in said(1).rpartition("drives")[2])
    shell.start(lesson.daemons[0])
    for car in (1, 2):
        wait_for(lambda car=car: "has arrived" in said(car), lambda: said(1) + said(2))

    assert least_gap_m(truth(1), truth(2)) > 0
    for car, bay in ((1, [-1.5, 0]), (2, [2, 3.5])):
        for x_m, y_m in ((0, 0), (4, 0), (4, 2), (2, 2), (2, -2), (0, -2)):
            assert min(hypot(pose[1] - x_m, pose[2] - y_m) for pose in truth(car)) < 0.1
        assert truth(car)[-1][1:3] == pytest.approx(bay, abs=0.25)
    checked = shell.run(f"{lesson.check} --json")
    summary = json.loads(checked.stdout)
    assert (checked.returncode, summary["collisions"], summary["crossed"]) == (0, 0, 2)
    assert shell.run(lesson.report).stderr == ""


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

    assert least_gap_m([*drive((-1.5, 0), (0, 0), (4, 0))], [*drive((2, 3.5), (2, 2), (2, -2))]) == 0


def test_the_page_names_every_key_and_call_and_its_lines_are_taken():
    named = set(re.findall(r"`(\w+)[`(]", PAGE.read_text()))
    public = {name for name in vars(Client) if not name.startswith("_")}
    assert {*PoseLine.model_fields, *public} - named == {"version"}
    lines = blocks(PAGE, "json")[0].encode().splitlines()
    assert [parse_pose_line(line).model_fields_set for line in lines] == [
        {*json.loads(line)} for line in lines
    ]
