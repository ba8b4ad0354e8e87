"""The row that holds a large grid against a small one."""

import zlib
from importlib.util import find_spec
from xml.etree import ElementTree

import pytest

from tests.support import require
from v2vd.lab.bench import city, rows
from v2vd.lab.bench.rig import Rig
from v2vd.lab.sumo.scenario.preparing import prepare


@pytest.fixture(autouse=True)
def _sumo():
    require(find_spec("libsumo"), "needs the extra [sumo]")


def test_the_large_grid_has_ten_times_the_junctions_and_cars_and_trips_as_long(tmp_path):
    small, large = (prepare(city.write_grid(*grid, 15, tmp_path)) for grid in city.GRIDS)
    assert (small.junctions, len(small.cars[1]), large.junctions, len(large.cars[1])) == (9, 9, 90, 90)
    for scenario in small, large:
        routes = ElementTree.fromstring(zlib.decompress(scenario.routes)).iter("route")
        assert {len(route.get("edges").split()) for route in routes} == {city.TRIP_ROADS}


@pytest.mark.slow
def test_the_row_gives_the_cost_in_both_and_runs_only_when_named(tmp_path, monkeypatch):
    monkeypatch.setattr(city, "GRIDS", ((1, 2), (4, 5)))
    shares = []
    cost, cars, *_, failed = city.measure(Rig(tmp_path, 1, 0.05, shares.append))
    assert cost.most == city.MOST_RATIO * cost.yardstick > 0
    assert (cars.ratio, failed.value, shares[-1]) == (10, 0, 1)
    assert "city" not in rows.choose([])
