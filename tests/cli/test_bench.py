"""`v2vd bench` runs and reports. Whether it meets its targets is the machine's affair."""

import json
import os
import signal
import subprocess
from pathlib import Path

import pytest
from typer.testing import CliRunner

from tests.daemon.rig import wait_for
from tests.support import V2VD, v2vd
from v2vd.cli import app
from v2vd.lab.bench import day, rows
from v2vd.lab.bench.figures import Figure
from v2vd.lab.bench.rig import Rig


@pytest.mark.slow
def test_real_daemons_are_measured_and_nothing_is_left(tmp_path):
    chosen = ["decode", "lateness", "peers", "start", "flood"]
    result = v2vd("bench", *chosen, "--seconds", 1, "--json", env=os.environ | {"TMPDIR": str(tmp_path)})
    report = json.loads(result.stdout)
    figures = report["figures"]
    assert list(dict.fromkeys(name.partition(".")[0] for name in figures)) == chosen
    assert report["missed"] == [name for name, figure in figures.items() if figure["met"] is False]
    assert result.returncode == (0 if report["met"] else 1) == bool(report["missed"])
    for name in ("decode.hmac", "lateness.p99", "start.start"):
        assert figures[name]["ratio"] == figures[name]["value"] / figures[name]["yardstick"] > 0
    for name in ("decode.ed25519", "peers.used", "peers.resident", "flood.refused", "flood.slots"):
        assert figures[name]["value"] > 0
    assert figures["flood.collisions"]["value"] == 0
    assert not list(tmp_path.iterdir())


def test_the_day_runs_in_a_process_of_its_own(tmp_path, monkeypatch):
    monkeypatch.setattr(day, "WARM_UP_SLOTS", day.SAMPLE_SLOTS)
    figures = {figure.name: figure for figure in day.measure(Rig(tmp_path, 1, 0.05, lambda _: None))}
    assert figures["used"].met
    assert figures["trips"].met
    assert figures["blocks"].met is False  # with so short a warm-up, the tables are still filling


@pytest.mark.parametrize(
    ("value", "status", "words"), [(3, 0, "1.50 ≤ 2 × met"), (5, 1, "2.50 ≤ 2 × MISSED")]
)
def test_a_miss_is_shown_and_sets_the_exit_status(monkeypatch, value, status, words):
    figures = [
        Figure("hmac", "a message", value, "µs", 4, None, 2, "bare", "2 ×"),
        Figure("cam", "a message", None, "µs", against="needs FlexStack"),
    ]
    monkeypatch.setitem(rows.ROWS, "decode", lambda _: figures)
    result = CliRunner().invoke(app, ["bench", "Decode"])
    assert result.exit_code == status
    assert f"a message {value} µs 2 µs bare {words} a message none needs FlexStack" in " ".join(
        result.stdout.split()
    )


@pytest.mark.parametrize(
    ("words", "cause"),
    [(["flod"], "did you mean flood?"), (["--seconds", "nan"], "--seconds"), (["--hours", "0"], "--hours")],
)
def test_a_wrong_call_is_refused(words, cause):
    result = v2vd("bench", *words)
    assert (result.returncode, result.stdout) == (2, "")
    assert cause in result.stderr


def test_ctrl_c_leaves_no_daemon_and_no_file(tmp_path):
    with subprocess.Popen(
        [*V2VD, "bench", "lateness", "--seconds", "600"],
        env=os.environ | {"TMPDIR": str(tmp_path)},
        stderr=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as bench:
        try:
            wait_for(lambda: list(tmp_path.glob("*/tmp*/state/control-1.sock")))
            children = Path(f"/proc/{bench.pid}/task/{bench.pid}/children").read_text().split()
        finally:
            bench.send_signal(signal.SIGINT)
        errors = bench.communicate()[1]
    assert (bench.returncode, b"Traceback" in errors) == (130, False)
    assert [Path("/proc", pid).exists() for pid in children] == [False, False]
    assert not list(tmp_path.iterdir())
