"""`v2vd sumo --scenario`, judged by SUMO's own files."""

import json
import os
import signal
import subprocess
from statistics import fmean
from xml.etree import ElementTree

import pytest

import v2vd as package
from tests.lab.sumo.town import ACROSS, SHARED, rebuild, trip, trips, write
from tests.support import V2VD, v2vd
from v2vd.lab.sumo import figures, runs
from v2vd.lab.sumo.comparing import remarks

FILES = {"tripinfo.xml", "collisions.xml", "v2vd.net.xml", "v2vd.rou.xml", "summary.json"}
MINE = """import v2vd
class Mine(v2vd.Scheduler):
    def rank(self, motion):
        print("ranked")
        return self.protocol.id
"""


def sumo(*words, **options):
    done = v2vd("sumo", "--json", *words, **options)
    assert done.stdout, done.stderr
    return done.returncode, json.loads(done.stdout)


def collided(directory):
    events = ElementTree.parse(directory / "collisions.xml").iter("collision")
    return {frozenset((event.get("collider"), event.get("victim"))) for event in events}


def names(directory):
    return {path.name for path in directory.iterdir()}


def test_a_run_leaves_sumos_files_and_a_summary_that_agrees_with_them(tmp_path):
    out = tmp_path / "a, b: é"
    words = "--xi", 0.5, "--sigma", 0.2, "--bit-rate-mbps", 6, "--hardest-brake-mps2", 7, "--channel", "open"
    status, result = sumo("--scenario", "town", "--duration", 10, "--out", out, *words)
    assert (status, result["collisions"], collided(out), result["left_out"]) == (0, 0, set(), [])
    assert result == json.loads((out / "summary.json").read_text())
    delays_s = trips(out)
    assert {"bus.0", "u_turn.0", "parked.0"} < delays_s.keys()
    assert {car["name"]: car["delay_s"] for car in result["cars"]} == pytest.approx(delays_s, abs=0.006)
    assert result["mean_delay_s"] == round(fmean(delays_s.values()), 2)
    assert FILES | {f"car-{car['id']}.jsonl" for car in result["cars"]} <= names(out)
    assert result["scenario"] == {
        "name": "town",
        "begin_s": 25200,
        "duration_s": 10,
        "junctions": 3,
        "lights": 3,
    }
    assert result["conditions"] == {
        "protocol": "cumulative",
        "channel": "open",
        "xi": 0.5,
        "sigma_m": 0.2,
        "bit_rate_mbps": 6,
        "range_m": 750,
        "hardest_brake_mps2": 7,
        "repeat": True,
        "seeds": [1],
    }
    assert (result["scheduler"], result["airtime"]["messages"] > 0) == ("Planner", True)
    assert result["car_slots"] > 100 * len(delays_s)
    assert min(result["us_per_car_slot"], result["peak_memory_mb"]) > 0


@pytest.mark.slow
def test_the_whole_town_has_less_than_half_the_delay_of_its_best_light_or_sign(tmp_path):
    done = v2vd("sumo", "--scenario", "town", "--compare", "--no-traces", "--out", tmp_path)
    result = json.loads((tmp_path / "summary.json").read_text())
    assert (done.returncode, collided(tmp_path), names(tmp_path)) == (0, set(), FILES | {"delays.png"})
    own, *others = result["rows"]
    delays_s = {row["control"]: row["mean_delay_s"] for row in others if row["control"] != "free_flow"}
    assert list(delays_s) == ["as_given", "allway_stop", "priority", "actuated", "delay_based"]
    assert {row["crossed"] for row in result["rows"]} == {len(trips(tmp_path))}
    assert own["best"] == min(delays_s, key=delays_s.get)
    assert own["share_of_best"] == round(own["mean_delay_s"] / min(delays_s.values()), 3) < 0.5
    assert f"The best light or sign is {own['best']}" in done.stdout


def test_with_no_protocol_cars_collide(tmp_path):
    words = "--protocol", "none", "--no-traces", "--out", tmp_path
    status, result = sumo("--scenario", "town", "--duration", 15, "--scale", 2, *words)
    name = {car["id"]: car["name"] for car in result["cars"]}
    assert status == 1
    assert (
        {frozenset(map(name.get, each["cars"])) for each in result["contacts"]} == collided(tmp_path) != set()
    )
    assert all(0 < each["time_s"] < 120 for each in result["contacts"])


@pytest.mark.slow
def test_a_network_with_no_lights_is_compared_too_and_what_is_left_out_is_shown_as_text(tmp_path):
    rebuild(tmp_path, nodes=("traffic_light", "priority"))
    cars = trip("car", 0, 'from="hill_mill" to="mill_river"') + '<person id="[red]a&#10;b" depart="0"/>'
    done = v2vd("sumo", "--scenario", write(tmp_path, cars), "--compare", "--plot", "a.svg", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert "Left out: persons (1): [red]a?b\n" in done.stdout
    assert "no lights to replace" in done.stdout
    assert "allway_stop" in (tmp_path / "a.svg").read_text()


@pytest.mark.slow
def test_python_runs_each_scale_with_each_seed_and_a_later_run_clears_them(tmp_path):
    flow = '<flow id="a" begin="0" end="4" period="2" from="hill_mill" to="mill_river" arrivalPos="9"/>'
    path, out = write(tmp_path, flow + '<person id="&lt;b&gt;" depart="0"/>'), tmp_path / "out"
    result = package.sumo(scenario=path, scale=[0.5, 2], seed=[1, 2], out=out)
    assert names(out) == {"0.5-1", "0.5-2", "2-1", "2-2", "summary.json"}
    assert [(row.scale, row.crossed, row.unfinished) for row in result.rows] == [(0.5, 2, 0), (2, 8, 0)]
    assert len(trips(out / "2-1")) == 4
    assert "persons (1): &lt;b&gt;" in result._repr_html_()
    package.sumo(scenario=str(path), duration_s=1, out=out, traces=False)
    assert names(out) == FILES
    package.sumo(duration_s=1, out=out, traces=False)
    assert not names(out) & {"v2vd.net.xml", "v2vd.rou.xml"}


def test_the_best_control_strands_nobody_and_its_collisions_are_told():
    def run(control, delays_s, contacts=()):
        return runs.Run(runs.Job(control, 9, 1, 60, scale=1), delays_s, dict.fromkeys(contacts, 1.0), 60, 1)

    others = [run("free_flow", [0, 0]), run("priority", [1, None]), run("allway_stop", [9, 9])]
    others.append(run("as_given", [7, 9], [(0, 1)]))
    result = figures.result_of([run("cumulative", [1, 3]), *others])
    assert [row.control for row in result.rows if row.is_marked] == ["as_given"]
    assert remarks(result)[-1] == (
        "The best light or sign is as_given, although cars collide under it, with a mean delay of 8.00 s. "
        "v2vd's 2.00 s is 25% of that."
    )
    assert "cannot be compared" in remarks(figures.result_of([run("cumulative", [1, None]), *others]))[-1]


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("--scenario town --demand 300", "--demand: a scenario has its own cars"),
        ("--range-m 200", "--range-m: only a scenario"),
        ("--scale 2", "--scale: only a scenario"),
        ("--scenario town --scale 1,nan", "--scale: 'nan'"),
        ("--scenario towm", "no such file or example"),
    ],
)
def test_a_wrong_call_is_refused_by_name(words, cause):
    done = v2vd("sumo", *words.split())
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (2, "", 1)
    assert cause in done.stderr


@pytest.mark.parametrize("words", [("--scenario", "town", "--scale", 1.5), ("--duration", 120)], ids=str)
@pytest.mark.slow
def test_a_single_run_shows_its_progress_and_ctrl_c_leaves_nothing(tmp_path, words):
    command, settings = [*V2VD, "sumo", *map(str, words)], os.environ | {"TMPDIR": str(tmp_path)}
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, env=settings, process_group=0) as child:
        assert " %, with 0 of 1 runs done" in child.stderr.readline()
        os.killpg(child.pid, signal.SIGINT)
        assert "Traceback" not in child.stderr.read()
    assert (child.returncode, names(tmp_path)) == (130, set())
    with pytest.raises(ProcessLookupError):
        os.killpg(child.pid, 0)


@pytest.mark.slow
def test_a_cluster_whose_worker_has_two_threads_does_the_same_work(tmp_path):
    from distributed import LocalCluster

    (tmp_path / "mine.py").write_text(MINE)
    write(tmp_path, f'<flow id="a" begin="0" end="6" period="3" {ACROSS}/>')
    # By a relative path, which means nothing where the worker is.
    words = "--scenario", "my.sumocfg", "--seed", "1,2", "--scheduler", "mine.py:Mine", "--out"
    with LocalCluster(host="127.0.0.1", n_workers=1, threads_per_worker=2, dashboard_address=None) as cluster:
        _, remote = sumo(*words, "there", "--cluster", cluster.scheduler_address, cwd=tmp_path)
        assert cluster.scheduler.n_tasks == 2
    _, local = sumo(*words, "here", cwd=tmp_path)
    assert (remote["scheduler"], remote["crossed"], remote["car_slots"]) == ("Mine", 4, local["car_slots"])
    for run in "1-1", "1-2":
        assert trips(tmp_path / "there" / run) == trips(tmp_path / "here" / run)


@pytest.mark.slow
@pytest.mark.skipif(not SHARED.exists(), reason="needs the reference data beside the project")
@pytest.mark.parametrize("name", ["cologne1", "ingolstadt1", "cologne3", "ingolstadt7"])
def test_the_first_minutes_of_real_streets_pass_without_a_collision(tmp_path, name):
    path = SHARED / f"data/resco/{name}/{name}.sumocfg"
    status, result = sumo("--scenario", path, "--duration", 120, "--no-traces", "--out", tmp_path)
    due = {car.get("id") for car in ElementTree.parse(tmp_path / "v2vd.rou.xml").iter("vehicle")}
    assert (status, collided(tmp_path), result["left_out"]) == (0, set(), [])
    assert trips(tmp_path).keys() == due != set()
