"""The rows about the shared channel."""

import pytest

from tests.support import require
from v2vd.errors import UsageError
from v2vd.lab.bench import air, rows
from v2vd.lab.bench.rig import Rig


@pytest.mark.slow
def test_the_most_cars_are_the_last_with_no_message_late(tmp_path, monkeypatch):
    monkeypatch.setattr(air, "BIT_RATE_MBPS", 0.3)
    monkeypatch.setattr(air, "CROWDS", (4,))
    monkeypatch.setattr(air, "SEARCHED", range(2, 17, 2))
    found = {each.name: each for each in air.measure_airtime(Rig(tmp_path, 1, 1, lambda _: None))}
    most = found["v1_cars"].yardstick
    assert air.crowd(most, 1, False).late_messages == 0 < air.crowd(most + 2, 1, False).late_messages
    assert found["v1_4"].value > found["v1_4"].yardstick > 0


@pytest.mark.slow
def test_bursts_are_held_against_independent_loss(tmp_path, monkeypatch):
    monkeypatch.setattr(air, "SEEDS", [1])
    delay, airtime, failed = [*air.measure_bursts(Rig(tmp_path, 1, 0.25, lambda _: None)), None, None][:3]
    require(delay.value is not None, "needs SUMO")
    assert delay.most == 1.3 * delay.yardstick
    assert airtime.value > airtime.yardstick > 0
    assert failed.met


def test_without_sumo_bursts_are_not_measured(tmp_path, monkeypatch):
    def missing():
        raise UsageError("no SUMO")

    monkeypatch.setattr(air.programs, "require_sumo", missing)
    assert [each.met for each in air.measure_bursts(Rig(tmp_path, 1, 1, lambda _: None))] == [None]


def test_these_rows_run_only_when_named():
    assert {"bursts", "airtime"}.isdisjoint(rows.choose([]))
    assert rows.choose(["Airtime"]) == ["airtime"]
