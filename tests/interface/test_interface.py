"""What `import v2vd` gives."""

import json
import pickle
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest

import v2vd
from tests import support
from tests.support import car, require
from tests.wire.test_codec import SAMPLE
from v2vd.lab.scenario import EXAMPLES

MARKUP = "<img src=x onerror=alert(1)>"


def python(*words, **options):
    return subprocess.run([sys.executable, *words], capture_output=True, text=True, check=False, **options)


def test_importing_it_loads_no_library_and_a_daemon_never_loads_the_interface():
    code = """
import sys, v2vd
assert "simulate" in dir(v2vd) and not hasattr(v2vd, "simulat")
assert not {"pydantic", "msgpack", "v2vd.core.car"} & sys.modules.keys()
import v2vd.cli, v2vd.daemon.run, v2vd.daemon.service
assert not {"v2vd.interface", "v2vd.lab.plugin", "v2vd.lab.virtual", "jinja2"} & sys.modules.keys()
from v2vd import *
assert not {"matplotlib", "libsumo", "distributed", "cloudpickle"} & sys.modules.keys()
"""
    assert python("-c", code).stderr == ""


@pytest.mark.slow
def test_a_type_checker_knows_the_interface(tmp_path):
    (tmp_path / "use.py").write_text(
        'import v2vd\nreveal_type(v2vd.simulate("crossing", out="x").cars[0].delay_s)\nv2vd.simulat\n'
    )
    root = Path(v2vd.__file__).parents[1]
    lines = python("-m", "mypy", tmp_path / "use.py", "--no-error-summary", cwd=root).stdout.splitlines()
    assert len(lines) == 2
    assert "float | None" in lines[0]
    assert 'no attribute "simulat"' in lines[1]


def test_a_run_tells_of_a_lapse_so_that_a_campaigns_failure_can_be_replayed():
    too_fast, no_daemon = car(1, "south", 60, authority_m=-59.5), {"kind": "crash"}
    run = v2vd.simulate(v2vd.build_scenario(cars=[too_fast], faults=[no_daemon], duration_s=1))
    assert run.lapses == ["car 1 passed the end of its authority, in slot 0 of the run"]
    assert str(run).endswith(f"A lapse: {run.lapses[0]}.")
    assert v2vd.simulate("crossing").lapses == []


def test_a_harder_brake_than_a_message_can_carry_is_refused():
    with pytest.raises(v2vd.UsageError, match=r"hardest_brake_mps2.* 20"):
        v2vd.sumo(300, duration_s=5, hardest_brake_mps2=50)


def test_a_run_is_the_command_lines_and_is_silent(tmp_path, capfd):
    run = v2vd.simulate("blackout", seed=np.int64(3), out=str(tmp_path / "python"))
    assert capfd.readouterr() == ("", "")
    support.v2vd("sim", "blackout", "--seed", 3, "--out", tmp_path / "command")
    files = [{path.name: path.read_bytes() for path in out.iterdir()} for out in tmp_path.iterdir()]
    assert files[0] == files[1]
    assert run.model_dump(mode="json") == json.loads(files[0]["summary.json"])
    assert (run.collisions, run.crossed, run.passed) == (0, 2, True)
    assert min(one.delay_s for one in run.cars) > 5
    assert pickle.loads(pickle.dumps(run)) == run


def test_a_name_a_path_and_a_scenario_are_the_same_run():
    path = EXAMPLES / "crossing.toml"
    runs = [
        v2vd.simulate(one, seed=2) for one in ("crossing", path, str(path), v2vd.load_scenario("crossing"))
    ]
    assert runs == [runs[0]] * 4
    assert v2vd.simulate(v2vd.load_scenario("crossing"), protocol="none").collisions == 1


@pytest.mark.parametrize("name", v2vd.examples())
def test_a_scenario_can_be_changed_and_rebuilt(name):
    scenario = v2vd.load_scenario(name)
    assert v2vd.load_scenario(scenario, slot_ms=50).rules == v2vd.load_scenario(name, slot_ms=50).rules
    assert v2vd.build_scenario(**scenario.model_dump(exclude_unset=True)) == scenario
    assert v2vd.load_scenario(scenario, cars=tuple(scenario.cars)) == scenario


def test_a_second_run_leaves_nothing_of_the_first_and_all_of_the_users(tmp_path):
    own = {"notes.txt", "tripinfo.xml", "delays.png"}
    for name in own:
        (tmp_path / name).write_text("mine")
    v2vd.report(v2vd.simulate("rush-hour", out=tmp_path))
    v2vd.simulate("crossing", out=tmp_path)
    traces = {f"{kind}-{car_id}.jsonl" for kind in ("car", "radio") for car_id in (1, 2)}
    assert {path.name for path in tmp_path.iterdir()} == own | traces | {"summary.json"}


@pytest.mark.slow
def test_a_second_study_leaves_nothing_of_the_first_and_all_of_the_users(tmp_path):
    require(find_spec("libsumo"), "needs the extra [sumo]")
    first = v2vd.sumo(np.array([100, 200]), duration_s=10, compare=True, out=str(tmp_path))
    assert {path.name for path in tmp_path.iterdir()} == {"100-1", "200-1", "delays.png", "summary.json"}
    assert first.model_dump(mode="json") == json.loads((tmp_path / "summary.json").read_text())
    assert "allway_stop" in first._repr_html_()
    (tmp_path / "200-1/notes.txt").write_text("mine")
    apart = v2vd.sumo(1500, duration_s=5, out=tmp_path / "300-7")
    v2vd.sumo(400, seed=range(2), duration_s=5, out=tmp_path)
    assert {path.name for path in tmp_path.iterdir()} == {"200-1", "300-7", "400-0", "400-1", "summary.json"}
    assert [path.name for path in (tmp_path / "200-1").iterdir()] == ["notes.txt"]
    assert v2vd.report(apart).passed
    assert max(one.delay_s for one in apart.cars) == apart.max_delay_s > 0


@pytest.mark.slow
def test_a_second_campaign_replaces_the_failures_of_its_own_seed_only(tmp_path):
    first = v2vd.campaign(30, seed=2, protocol="none", out=str(tmp_path))
    assert (first.passed, first.scheduler) == (False, "Scheduler")
    saved = {Path(failure.file) for failure in first.failures if failure.file}
    (own := tmp_path / "stuck-2-999.toml").write_text("# mine\n")
    v2vd.campaign(1, seed=3, out=tmp_path)
    assert set(tmp_path.iterdir()) == saved | {own} != {own}
    assert v2vd.campaign(2, seed=2, out=tmp_path).passed
    assert list(tmp_path.iterdir()) == [own]


def test_a_report_can_be_opened_as_a_path(tmp_path):
    v2vd.simulate("crossing", protocol="none", out=tmp_path)
    report = v2vd.report(str(tmp_path))
    assert (report.passed, report.verdict) == (False, "1 collision; 2 of 2 crossed")
    assert report.verdict in Path(report).read_text()


@pytest.mark.slow
def test_a_notebook_shows_each_delay_and_users_text_as_text(tmp_path):
    scheduler, out = type(MARKUP, (v2vd.Scheduler,), {}), tmp_path / MARKUP
    run = v2vd.simulate("blackout", scheduler=scheduler, out=out)
    assert all(f"<td>{one.delay_s:.2f}</td>" in run._repr_html_() for one in run.cars)
    report = v2vd.report(run)
    tally = v2vd.campaign(10, seed=2, protocol="none", scheduler=scheduler, out=out)
    assert tally.failures
    for page in (run._repr_html_(), report._repr_html_(), tally._repr_html_(), report.path.read_text()):
        assert "&lt;img src=x" in page
        assert "<img src=x" not in page


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: v2vd.simulate("blackuot"), "did you mean blackout?"),
        (lambda: v2vd.simulate(None), "scenario: should be a path"),
        (lambda: v2vd.simulate({"cars": []}), "build_scenario"),
        (lambda: v2vd.simulate("crossing", seed=-1), "seed"),
        (lambda: v2vd.simulate("crossing", out="/dev/null/x"), "^out: /dev/null/x"),
        (lambda: v2vd.simulate("crossing", out=""), "^out: should be a path"),
        (lambda: v2vd.simulate("crossing", scheduler=len), "scheduler len: it is not a subclass"),
        (lambda: v2vd.build_scenario(cars=[car(1, "sooth", 40)]), r"cars\[1\].arm"),
        (lambda: v2vd.load_scenario("crossing", slot=50), "did you mean slot_ms?"),
        (lambda: v2vd.campaign(0), "runs"),
        (lambda: v2vd.campaign(1, cars=1), "cars"),
        (lambda: v2vd.campaign(1, protocol="papr"), "protocol"),
        (lambda: v2vd.sumo([]), "demand"),
        (lambda: v2vd.sumo("300"), "demand"),
        (lambda: v2vd.sumo(seed=range(1001)), "^seed: .* more than 1000 runs"),
        (lambda: v2vd.sumo(sigma_m=float("nan")), "sigma_m"),
        (lambda: v2vd.report(v2vd.simulate("crossing")), "run it with out="),
        (lambda: v2vd.report("/dev/null/x"), "/dev/null/x"),
    ],
)
def test_a_wrong_call_gets_its_cause(call, cause):
    with pytest.raises(v2vd.UsageError, match=cause):
        call()


def test_a_message_comes_back_from_any_kind_of_bytes():
    datagram = v2vd.encode(SAMPLE)
    assert [v2vd.decode(kind(datagram)) for kind in (bytes, bytearray, memoryview)] == [SAMPLE] * 3
    with pytest.raises(v2vd.GarbageError):
        v2vd.decode(datagram[:-1])


@pytest.mark.parametrize(
    "change", [{"rank": 1.5}, {"rank": 2**64}, {"slot": -1}, {"speed": 9000}, {"id": None}]
)
def test_a_message_that_every_car_would_refuse_is_not_encoded(change):
    with pytest.raises(v2vd.GarbageError):
        v2vd.encode(SAMPLE._replace(**change))
    assert v2vd.decode(v2vd.encode(SAMPLE)) == SAMPLE
