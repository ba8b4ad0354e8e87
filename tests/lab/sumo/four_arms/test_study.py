"""The junction and the arrivals that every control faces."""

import runpy
from itertools import combinations
from xml.etree import ElementTree

import pytest
from shapely import LineString, STRtree

from tests.lab.sumo.town import SHARED
from v2vd.core.site.geometry import ROUTES, route_of
from v2vd.core.site.zones import Relation, zones_of
from v2vd.lab.sumo.four_arms import study
from v2vd.lab.sumo.four_arms.lanes import read_layout

REFERENCE = SHARED / "baselines" / "sumo_baselines.py"


@pytest.fixture(scope="module")
def layout(tmp_path_factory):
    return read_layout(study.build_network(study.WATCHED, tmp_path_factory.mktemp("network")))


def elements(path):
    return [(element.tag, element.attrib) for element in ElementTree.parse(path).iter()]


def test_the_published_arrivals_stay_as_they_are():
    counts = [sum(len(study.arrivals(n, seed, 1800)) for seed in range(1, 6)) for n in range(100, 700, 100)]
    assert counts == [957, 2034, 2964, 3960, 5047, 6056]


@pytest.mark.skipif(not REFERENCE.exists(), reason="needs the reference script beside the project")
def test_networks_arrivals_and_options_are_those_of_the_reference_script(tmp_path):
    theirs = runpy.run_path(str(REFERENCE))
    controls = theirs["controls"]([20, 30, 40, 60])
    assert {c.name: (c.node_type, c.options) for c in controls} == study.CONVENTIONAL
    network = study.build_network(study.WATCHED, tmp_path)
    assert elements(network) == elements(theirs["build_network"](controls[3], tmp_path))
    theirs["write_routes"](theirs["arrivals"](450, 17, 900), tmp_path / "theirs.xml")
    routes = study.write_routes(study.arrivals(450, 17, 900), tmp_path)
    assert routes.read_text() == (tmp_path / "theirs.xml").read_text()
    assert study.sumo_options(network, routes, tmp_path) == theirs["sumo_options"](network, routes, tmp_path)


def test_the_paths_have_sumo_s_lengths_and_speeds(layout):
    paths = [layout.paths[route_of("south", turn)] for turn in ("left", "straight", "right")]
    assert [(path.length_m, path.top_mps) for path in paths] == [(14.13, 8.01), (15, 13.89), (9.27, 6.62)]


def test_bodies_as_sumo_draws_them_touch_only_inside_the_zones(layout):
    fronts_m = [step / 5 for step in range(-30, 130)]
    bodies = [
        [
            LineString([(p.real, p.imag) for p in map(path.point, (m - 4.5, m))]).buffer(
                0.9, cap_style="flat"
            )
            for m in fronts_m
        ]
        for path in layout.paths[: len(ROUTES)]
    ]
    zones, touching = zones_of(layout), set()
    for other in ROUTES:
        tree = STRtree(bodies[other])
        for own in ROUTES:
            link = zones.links[own][other]
            for i, j in tree.query(bodies[own], "intersects").T.tolist():
                front_m, rear_m = fronts_m[i], fronts_m[j] - 4.5
                touching.add((own, other))
                assert link.relation is Relation.LANE or front_m > link.entry_m >= zones.hold_m
                assert link.relation is Relation.MERGE or rear_m < link.clear_m
                if link.relation is Relation.LANE or rear_m >= link.clear_m:
                    assert front_m + link.gap_m > rear_m + link.shift_m
    conflicts = {(a, b) for a, b in combinations(ROUTES, 2) if zones.links[a][b].conflict}
    assert conflicts <= touching
    assert len(conflicts) == 28
