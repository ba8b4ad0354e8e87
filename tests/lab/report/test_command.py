import json
import shlex
from importlib.util import find_spec

import pytest

from tests.lab.report.runs import in_a_circle, rewrite, simulated, without
from tests.support import require, v2vd
from v2vd.errors import UsageError
from v2vd.lab.report.page import write_report
from v2vd.lab.report.reading import load


def test_a_run_says_how_to_get_its_report_and_the_next_removes_it(tmp_path):
    assert "add --out DIR" in v2vd("sim", "blackout").stdout.splitlines()[-1]
    hint = v2vd("sim", "blackout", "--out=-my run", cwd=tmp_path).stdout.splitlines()[-1]
    done = v2vd(*shlex.split(hint.partition(": v2vd ")[2]), cwd=tmp_path)
    assert (done.returncode, done.stderr) == (0, "")
    assert "both cars heard nothing" in done.stdout
    page = tmp_path / "-my run" / "report.html"
    assert "v2vd sim blackout" in page.read_text()
    simulated(page.parent, "crossing")
    assert not page.exists()


@pytest.mark.parametrize(
    ("protocol", "removed", "status", "passed", "collisions"),
    [("paper", "nothing", 0, True, 0), ("none", "nothing", 1, False, 1), ("none", "car-*", 0, None, None)],
)
def test_the_status_is_the_runs_and_the_page_is_written_anyway(
    tmp_path, protocol, removed, status, passed, collisions
):
    without(simulated(tmp_path, "crossing", protocol=protocol), removed)
    (tmp_path / "summary.json").write_text('{"collisions": 0, "crossed": 2}')
    done = v2vd("report", tmp_path, "--json")
    result = json.loads(done.stdout)
    assert (done.returncode, result["passed"], result["collisions"]) == (status, passed, collisions)
    assert result["report"] == str(tmp_path / "report.html")
    assert result["verdict"] in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize("name", ["summary.json", "site-drawing.json"])
@pytest.mark.parametrize("keys", [{}, {"rows": []}])
def test_a_later_format_is_named_before_any_key_that_it_lacks(tmp_path, name, keys):
    (in_a_circle(tmp_path, duration_s=0.1) / name).write_text(json.dumps(keys | {"format": 2}))
    with pytest.raises(UsageError, match=f"{name}: format: "):
        write_report(tmp_path)


def test_a_directory_with_no_run_is_refused(tmp_path):
    done = v2vd("report", tmp_path, "--json")
    assert (done.returncode, done.stdout, list(tmp_path.iterdir())) == (2, "", [])
    assert done.stderr.startswith(f"v2vd: {tmp_path}: holds no traces")


@pytest.mark.parametrize(
    ("pattern", "change", "message"),
    [
        ("car-2*", lambda line: line | {"speed_mps": "fast"}, r"car-2\.jsonl: line 1: speed_mps: "),
        ("radio-1*", lambda line: line | {"heard": 2}, r"radio-1\.jsonl: line 1: heard: "),
        ("car-2*", lambda line: line | {"slot": line["slot"] * 2}, "where a collision could hide"),
        ("car-2*", lambda line: line | {"slot": line["slot"] + 10**12}, "are they from one run"),
    ],
)
def test_a_wrong_trace_is_refused_with_its_cause(tmp_path, pattern, change, message):
    with pytest.raises(UsageError, match=message):
        write_report(rewrite(simulated(tmp_path, "crossing"), pattern, change))


def test_too_much_is_refused_before_it_is_read(tmp_path):
    with (tmp_path / "car-1.jsonl").open("wb") as sparse:
        sparse.truncate(load.MAX_BYTES + 1)
    with pytest.raises(UsageError, match="at most 400 MB"):
        write_report(tmp_path)


def test_traces_that_are_too_much_together_are_refused_before_they_are_read(tmp_path):
    for car_id in range(load.MAX_RUN_BYTES // load.MAX_BYTES + 1):
        with (tmp_path / f"car-{car_id}.jsonl").open("wb") as sparse:
            sparse.truncate(load.MAX_BYTES)
    with pytest.raises(UsageError, match="holds 2400 MB, and a report shows at most 2000 MB"):
        write_report(tmp_path)


def test_lines_in_any_order_give_the_same_account(tmp_path):
    expected = write_report(simulated(tmp_path, "crossing")).account
    for path in tmp_path.glob("car-*"):
        path.write_text("".join(reversed(path.read_text().splitlines(keepends=True))))
    assert write_report(tmp_path).account == expected


def test_a_page_that_cannot_be_written_leaves_nothing_behind(tmp_path):
    (simulated(tmp_path, "crossing") / "report.html").mkdir()
    before = set(tmp_path.iterdir())
    with pytest.raises(UsageError, match=r"report\.html: Is a directory"):
        write_report(tmp_path)
    assert set(tmp_path.iterdir()) == before


@pytest.mark.parametrize("seeds", ["1", "1,2"])
def test_a_run_in_sumo_has_sumos_verdict_with_or_without_traces(tmp_path, seeds):
    require(find_spec("libsumo"), "needs the extra [sumo]")
    done = v2vd("sumo", "--duration", 12, "--seed", seeds, "--out", tmp_path)
    assert f"v2vd report {tmp_path}" in done.stdout
    path = tmp_path / "summary.json"
    summary = json.loads(path.read_text())
    report = write_report(tmp_path)
    assert (report.verdict.passed, report.verdict.crossed) == (True, summary["crossed"])
    assert ('id="replay"' in report.path.read_text()) == (seeds == "1")
    path.write_text(json.dumps(summary | {"collisions": 2}))
    assert write_report(tmp_path).account.headline.startswith("2 collisions")
    path.write_text(json.dumps(summary | {"rows": 3}))
    with pytest.raises(UsageError, match=r"summary\.json: rows: "):
        write_report(tmp_path)
