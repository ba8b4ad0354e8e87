"""A scheduler in a user's file, script or notebook: on the command line, on all cores and on a cluster."""

import json
import shlex
import subprocess
import sys
from importlib.util import find_spec

import pytest

from tests.support import require, v2vd

MINE = """
from dataclasses import dataclass
from functools import cache

import v2vd
from weights import weight

print("loading")


@dataclass
class Tuning:
    top: int = 1000


@cache
def place(car_id):
    return Tuning().top - weight(car_id)


class Mine(v2vd.Scheduler):
    def rank(self, motion):
        return place(self.protocol.id) % 1000


class Never(v2vd.Scheduler):
    def accel(self, *_):
        return -9


class Broken(v2vd.Scheduler):
    def rank(self, motion):
        print("thinking")
        return motion.front_m


class Other:
    pass
"""


@pytest.fixture
def home(tmp_path):
    (tmp_path / "my files").mkdir()
    (tmp_path / "my files/mine.py").write_text(MINE)
    (tmp_path / "my files/weights.py").write_text("def weight(car_id):\n    return car_id\n")
    return tmp_path / "my files"


@pytest.fixture(scope="module")
def cluster():
    """Its workers were started elsewhere, and cannot import the test's files."""
    from distributed import LocalCluster

    with LocalCluster(host="127.0.0.1", n_workers=1, threads_per_worker=1, dashboard_address=None) as made:
        yield made.scheduler_address


def result(*words, cwd):
    done = v2vd(*words, "--json", cwd=cwd)
    assert done.returncode in (0, 1), done.stderr
    return json.loads(done.stdout)


def python(*words, cwd):
    done = subprocess.run([sys.executable, *words], cwd=cwd, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.slow
def test_a_file_and_a_module_give_the_same_run_and_every_output_names_it(home):
    by_file = result(
        "sim", "crossing", "--scheduler", "my files/mine.py:Mine", "--out", home / "o", cwd=home.parent
    )
    default = result("sim", "crossing", cwd=home)
    assert (by_file["scheduler"], default["scheduler"]) == ("Mine", "Planner")
    assert by_file["cars"] != default["cars"]
    assert by_file == result("sim", "crossing", "--scheduler", "mine:Mine", cwd=home)
    assert by_file == json.loads((home / "o/summary.json").read_text()) == result("check", "o", cwd=home)
    assert "Scheduler: Mine." in v2vd("sim", "crossing", "--scheduler", "mine:Mine", cwd=home).stdout
    assert "Scheduler: Mine." in v2vd("report", "o", cwd=home).stdout
    assert "scheduler: Mine" in (home / "o/report.html").read_text()


@pytest.mark.parametrize(
    ("spec", "cause"),
    [
        ("mine.py", "write FILE.py:CLASS or MODULE:CLASS"),
        ("", "write FILE.py:CLASS"),
        ("mien.py:Mine", "No such file"),
        ("mien:Mine", "no such module"),
        ("mine.py:Mien", "did you mean Mine?"),
        ("mine.py:Other", "not a subclass"),
        ("slip.py:Mine", "SyntaxError: expected ':' (slip.py, line 2)"),
        ("needs:Mine", "No module named 'not_here' (needs.py, line 1)"),
        ("leaves.py:Mine", "SystemExit"),
    ],
)
def test_a_scheduler_that_cannot_be_loaded_is_named_and_the_last_run_is_kept(home, spec, cause):
    (home / "slip.py").write_text("import v2vd\nclass Mine(v2vd.Scheduler)\n")
    (home / "needs.py").write_text("import not_here\n")
    (home / "leaves.py").write_text("raise SystemExit(0)\n")
    (home / "summary.json").write_text("{}")
    done = v2vd("sim", "crossing", "--scheduler", spec, "--out", ".", "--json", cwd=home)
    assert (done.returncode, done.stdout, (home / "summary.json").exists()) == (2, "", True)
    assert f"v2vd: scheduler {spec}: " in done.stderr
    assert cause in done.stderr


@pytest.mark.parametrize("words", ["sim crossing", "campaign --runs 4", "sumo --duration 20", "cluster"])
def test_a_wrong_answer_ends_each_command_with_its_cause(home, request, words):
    require("sumo" not in words or find_spec("libsumo"), "needs the extra [sumo]")
    if words == "cluster":
        words = f"campaign --runs 2 --cluster {request.getfixturevalue('cluster')}"
    done = v2vd(*words.split(), "--scheduler", "mine.py:Broken", "--json", cwd=home)
    assert (done.returncode, done.stdout) == (2, "")
    assert "scheduler Broken, in car" in done.stderr
    assert "it must return an int, not a float" in done.stderr
    assert "Traceback" not in done.stderr


@pytest.mark.parametrize("remote", [False, True])
def test_a_worker_that_dies_is_an_error_without_a_traceback(home, stack, remote):
    from distributed import LocalCluster

    (home / "dies.py").write_text(
        "import os, v2vd\nclass Dies(v2vd.Scheduler):\n rank = lambda *_: os._exit(1)\n"
    )
    words = ["campaign", "--runs", 1, "--scheduler", "dies.py:Dies"]
    if remote:
        options = {"dashboard_address": None, "scheduler_kwargs": {"allowed_failures": 0}}
        own = stack.enter_context(LocalCluster(host="127.0.0.1", n_workers=1, **options))
        words += "--cluster", own.scheduler_address
    done = v2vd(*words, cwd=home)
    assert done.returncode == 2
    assert "a worker process died" in done.stderr
    assert "Traceback" not in done.stderr


@pytest.mark.slow
def test_sumo_uses_it_and_names_it(home):
    require(find_spec("libsumo"), "needs the extra [sumo]")
    mine = result("sumo", "--duration", 30, "--scheduler", "mine.py:Mine", "--out", "o", cwd=home)
    default = result("sumo", "--duration", 30, cwd=home)
    assert (mine["scheduler"], default["scheduler"], mine["collisions"]) == ("Mine", "Planner", 0)
    assert mine["mean_delay_s"] > default["mean_delay_s"]
    assert result("report", "o", cwd=home)["scheduler"] == "Mine"


@pytest.mark.slow
def test_a_saved_failure_is_replayed_with_the_scheduler_that_failed(home):
    words = ("--runs", 1, "--scheduler", "my files/mine.py:Never", "--out", "bad runs")
    (failure,) = result("campaign", *words, cwd=home.parent)["failures"]
    assert failure["replay"] in (home.parent / failure["file"]).read_text()
    replayed = result(*shlex.split(failure["replay"])[1:], cwd=home.parent)
    assert (replayed["scheduler"], replayed["crossed"]) == ("Never", 0)
    assert result("sim", failure["file"], cwd=home.parent)["crossed"]


@pytest.mark.parametrize("spec", ["mine.py:Mine", "mine:Mine"])
@pytest.mark.slow
def test_a_cluster_without_the_file_does_the_same_work(home, cluster, spec):
    remote = result("campaign", "--runs", 6, "--scheduler", spec, "--cluster", cluster, cwd=home)
    local = result("campaign", "--runs", 6, "--scheduler", spec, cwd=home)
    assert (remote["scheduler"], remote["car_slots"]) == ("Mine", local["car_slots"])
    assert remote["car_slots"] != result("campaign", "--runs", 6, cwd=home)["car_slots"]


@pytest.mark.parametrize("way", ["script", "notebook"])
@pytest.mark.slow
def test_a_class_in_the_main_program_needs_no_guard(home, cluster, way):
    code = f"""{MINE}
def made_in_a_function():
    class Inner(Mine):
        pass
    return Inner

places = (None, {cluster!r})
tallies = [v2vd.campaign(4, scheduler=s, cluster=c) for s in (Mine, made_in_a_function()) for c in places]
assert len({{tally.car_slots for tally in tallies}}) == 1
(failure,) = v2vd.campaign(1, scheduler=Never, out="bad").failures
assert eval(failure.replay).crossed == 0
"""
    (home / "script.py").write_text(code)
    assert python(*(["script.py"] if way == "script" else ["-c", code]), cwd=home) == "loading\n"


def test_what_cannot_be_sent_to_a_cluster_is_named(home, cluster):
    (home / "held.py").write_text(
        "import threading, v2vd\nclass Held(v2vd.Scheduler):\n lock = threading.Lock()\n"
    )
    done = v2vd("campaign", "--runs", 2, "--scheduler", "held.py:Held", "--cluster", cluster, cwd=home)
    assert done.returncode == 2
    assert "scheduler Held: it cannot be sent to the cluster" in done.stderr


def test_a_file_that_tries_itself_out_loads_and_an_edit_counts(home):
    (home / "own.py").write_text(MINE + "v2vd.simulate('crossing', scheduler='own.py:Mine')\n")
    code = """
import pathlib, v2vd
before = v2vd.simulate("crossing", scheduler="own.py:Mine")
file = pathlib.Path("own.py")
file.write_text(file.read_text().replace("top - weight", "top + weight"))
assert v2vd.simulate("crossing", scheduler="own.py:Mine") != before
"""
    assert python("-c", code, cwd=home) == "loading\n" * 2
