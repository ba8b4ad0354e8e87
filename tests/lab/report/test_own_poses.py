import json
from itertools import pairwise

import pytest

from tests.lab.check.recorded import recording, standing, write_traces
from tests.lab.check.sites import EIGHT
from tests.lab.report.runs import simulated
from tests.support import v2vd
from v2vd.errors import UsageError
from v2vd.lab.check.reading import Traces
from v2vd.lab.report.page import write_report
from v2vd.lab.report.reading import excerpt
from v2vd.lab.report.reading.load import load


@pytest.fixture
def long_run(tmp_path, monkeypatch):
    monkeypatch.setattr(excerpt, "MOST_STEPS", 400)
    mover = standing(range(700), 3) + standing(range(700, 705), 0.2) + standing(range(705, 1000), 3)
    return write_traces(tmp_path, standing(range(1000), 0), mover)


def test_of_a_long_run_the_part_around_the_worst_moment_is_replayed(long_run):
    run, _ = load(long_run)
    assert (run.zero_slot, run.ticks, len(run.cars[2].states)) == (600, 200, 200)
    first, *rest = write_report(long_run).account.story
    assert (first.text, first.tick) == ("At 70.0\xa0s, cars 1 and 2 collided.", 100)
    assert any("20.0\xa0s of the 100.0\xa0s, from 60.0\xa0s on" in each.text for each in rest)


def test_the_verdict_is_of_the_whole_run_whatever_part_is_replayed(long_run):
    report = write_report(long_run, from_s=10)
    assert (report.verdict.collisions, report.account.story[0].tick) == (1, None)
    with pytest.raises(UsageError, match=r"--from-s: the traces end at 100\.0 s"):
        write_report(long_run, from_s=100)


def test_no_trace_of_a_long_run_is_ever_held_whole(long_run, monkeypatch):
    (long_run / "radio-1.jsonl").write_text('{"slot": 700, "sent": null, "agreed": false}\n')
    monkeypatch.setattr(Traces, "__getitem__", lambda *_: pytest.fail("it read a whole trace"))
    assert write_report(long_run).verdict.collisions == 1


def test_a_robots_distance_goes_on_across_a_restart(tmp_path):
    with recording(EIGHT, tmp_path, roster=[1]) as yard:
        robot = yard.add(1, "c", "d").go("cfc", 2)
        yard.run(30)
        robot.kill()
        robot.start()
        yard.run(5)
    car = load(yard.out)[0].cars[1]
    fronts_m = [state.front_m for state in car.states.values()]
    assert max(abs(after - before) for before, after in pairwise(fronts_m)) < 0.3
    assert (fronts_m[-1] > 15, car.orders) == (True, 1)


def test_a_simulated_run_has_no_parts_to_choose(tmp_path):
    with pytest.raises(UsageError, match="replayed whole"):
        write_report(simulated(tmp_path, "crossing"), from_s=1)


def test_the_page_and_the_json_say_what_the_verdict_rests_on(tmp_path):
    write_traces(tmp_path, standing([*range(9), 30], 0, reason="<script>x"), standing(range(31), 2))
    done = v2vd("report", tmp_path, "--json")
    result, page = json.loads(done.stdout), (tmp_path / "report.html").read_text()
    assert (done.returncode, result["passed"], result["collisions"]) == (1, False, 0)
    assert result["own_positions"]["robots"][0]["no_pose_s"] == 2.1
    assert "own positions" in result["verdict"]
    assert ("rests on the robots" in page, "&lt;script&gt;x" in page, "<script>x" in page) == (
        True,
        True,
        False,
    )
