"""Typed maps, Nav2 route graphs and Open-RMF navigation graphs."""

import gzip
import json

import pytest

from tests.maps.rig import EIGHT, by_name, drawn, following, read, refusal, shared, written
from v2vd.maps.errors import MapError

RMF = """
building_name: lab
levels:
  L1:
    vertices:
    - [0, 0, {name: dock}]
    - [4, 0, &plain {name: ''}]
    - [4, 3e0, {name: no}]
    lanes:
    - [0, 1, {speed_limit: 0.0}]
    - [1, 0, {speed_limit: 0.3}]
    - [1, 2, {is_bidirectional: true, door_name: front}]
"""
UPSTAIRS = """
  L2:
    vertices: [[0, 0, {name: desk}], [0, 5, *plain]]
    lanes: [[0, 1, {}]]
"""


def node(name, x, y):
    return {
        "type": "Feature",
        "properties": {"id": name},
        "geometry": {"type": "Point", "coordinates": [x, y]},
    }


def edge(start, end, line=None, **metadata):
    geometry = {"type": "MultiLineString"} | ({"coordinates": [line]} if line else {})
    return {
        "properties": {"id": 90, "startid": start, "endid": end, "metadata": metadata},
        "geometry": geometry,
    }


def nav2(*features):
    return json.dumps(
        {"type": "FeatureCollection", "features": [node(0, 0, 0), node(1, 4, 0), *features]}, indent=1
    )


def test_ways_join_at_a_shared_node_and_only_cross_elsewhere(tmp_path):
    drawing = read(written(tmp_path, "map.toml", EIGHT))
    assert (following(drawing, "a>b"), following(drawing, "d>e")) == ({"b>c"}, {"e>f"})
    assert drawing.warnings == ()


def test_nodes_may_be_numbers(tmp_path):
    text = 'ways = [{nodes = [1, "2"], two_way = true}]\n[nodes]\n1 = [0, 0]\n2 = [3, 0.5]'
    assert by_name(read(written(tmp_path, "map", text)))["2>1"].points == (3 + 0.5j, 0)


def test_a_repeated_lane_counts_once_at_its_lowest_speed(tmp_path):
    more = "".join(f'[[ways]]\nnodes = ["a", "b"]\nspeed_mps = {speed}\n' for speed in (0.3, 0.5))
    drawing = read(written(tmp_path, "map.toml", EIGHT + more))
    assert (len(drawing.lanes), by_name(drawing)["a>b"].speed_mps) == (6, 0.3)
    assert "more than once" in drawing.warnings[0]


def test_unused_nodes_and_nodes_that_nearly_meet_are_named():
    drawing = drawn({"a": (0, 0), "b": (2, 0), "c": (2.004, -0.003), "d": (4, 0), "e": (9, 9)}, ["ab", "cd"])
    assert drawing.warnings == (
        "nodes on no lane are left out: 'e'",
        "nodes at one point are not joined, so their lanes only cross: 'c and b'",
    )
    assert set(drawing.places) == set("abcd")


def test_the_source_follows_the_map_and_not_how_it_is_written():
    usual = drawn({"a": (0, 0), "b": (2, 0), "c": (2, 2)}, two_way=["abc"])
    assert drawn({"c": (2.0, 2), "b": (2, -0.0), "a": (0, 0)}, ["ba", "ab"], ["cb"])[:3] == usual[:3]
    assert drawn({"a": (0, 0), "b": (2, 0), "c": (2, 2.001)}, two_way=["abc"]).source != usual.source
    assert usual.source.startswith("19fc8d054224")  # or cars of two releases would be strangers


@pytest.mark.parametrize("text", [EIGHT, RMF, nav2(edge(0, 1))], ids=["typed", "rmf", "nav2"])
@pytest.mark.parametrize(
    ("name", "encoding"), [("map", "utf-8-sig"), ("map.xml", "utf-16"), ("m.toml", "ascii")]
)
def test_the_kind_is_told_by_content_with_any_line_ending(tmp_path, text, name, encoding):
    usual = read(written(tmp_path, "usual", text))
    assert read(written(tmp_path, name, text.replace("\n", "\r\n").encode(encoding))) == usual


def test_a_nav2_edge_has_its_speed_and_its_bends(tmp_path):
    line = [[0, 0.1], [2, 1], [4, 0]]
    text = nav2(edge(0, 1, line, abs_speed_limit=0.4), edge(1, 0, line, speed_limit=50))
    drawing = read(written(tmp_path, "g.geojson.gz", gzip.compress(text.encode())))
    assert [lane[:4] for lane in drawing.lanes] == [
        ("0>1", (0, 2 + 1j, 4), 0.4, (1,)),
        ("1>0", (4, 2 + 1j, 0), None, (0,)),
    ]
    assert [each.split()[0] for each in drawing.warnings] == ["edges", "speed_limit"]


@pytest.mark.parametrize("edges", [[(0, 1), (1, 2), (2, 3)], [(0, 1), (0, 2), (1, 3), (2, 3), (3, 3)]])
def test_copies_of_a_node_are_one_place_under_both_names(tmp_path, edges):
    drawing = read(
        written(tmp_path, "g", nav2(node(2, 4, 0), node(3, 4, 4), *(edge(*each) for each in edges)))
    )
    assert ([lane.name for lane in drawing.lanes], following(drawing, "0>1")) == (["0>1", "1>3"], {"1>3"})
    assert drawing.places["1"] == drawing.places["2"]


def test_an_rmf_vertex_goes_by_its_name_or_else_its_number(tmp_path):
    drawing = read(written(tmp_path, "0.yaml", RMF))
    speeds = {lane.name: lane.speed_mps for lane in drawing.lanes}
    assert speeds == {"dock>1": None, "1>dock": 0.3, "1>no": None, "no>1": None}
    assert drawing.warnings == ("doors are left to the robots: 'front'",)


def test_rmf_levels_share_a_plane_unless_one_is_chosen(tmp_path):
    path = written(tmp_path, "0.yaml", RMF + UPSTAIRS)
    assert set(read(path).places) == {"dock", "L1/1", "no", "desk", "L2/1"}
    assert any("--level" in each for each in read(path).warnings)
    assert [lane[:2] for lane in read(path, "L2").lanes] == [("desk>1", (0, 5j))]
    with pytest.raises(MapError, match="no level 'L3'; choose from 'L1', 'L2'"):
        read(path, "L3")


def test_the_real_graphs():
    warehouse, office = read(shared("maps/warehouse_graph.geojson")), read(shared("maps/office_nav.yaml"))
    assert (len(warehouse.lanes), len(warehouse.places), warehouse.warnings) == (172, 96, ())
    assert by_name(warehouse)["1>13"].points == (2 - 23.5j, 3.5 - 23.5j)
    assert (len(office.lanes), len(office.places)) == (54, 24)
    pantry = office.lanes[office.places["pantry"].starts[0]].points[0]
    assert pantry == pytest.approx(16.846 - 5.404j, abs=0.001)


LAUGHS = "levels:\n  a0: &a0 [x, x]\n" + "".join(f"  a{n + 1}: &a{n + 1} [*a{n}, *a{n}]\n" for n in range(60))
WRONG = {
    "there is no node 'g'": EIGHT.replace('"f", "a"', '"g"'),
    "ways[1].nodes: nodes 'a' and 'b' are at the same point": EIGHT.replace("[4, 4]", "[0.001, 0]"),
    "node 'a' comes twice in a row": EIGHT.replace('"f", "a"', '"a", "a"'),
    "a way needs at least two nodes": EIGHT + "[[ways]]\nnodes = ['a']",
    "nodes.b: should be two numbers": EIGHT.replace("[4, 4]", "[4,5, 4]"),
    "nodes.b[1]: should be a finite number": EIGHT.replace("[4, 4]", "[nan, 4]"),
    "put a name that has a dot in quotes": EIGHT.replace("b =", "b.1 ="),
    "and no >": EIGHT.replace("f =", '"f>" ='),
    "did you mean two_way?": EIGHT + "twoway = true",
    "more than the limit of 65,535 lanes": EIGHT + "[[ways]]\nnodes = [" + '"a","b",' * 33_000 + "]",
    "edge 90: there is no node '7'": nav2(edge(0, 7)),
    'edge 90: it has no "endid"': nav2(edge(0, None)),
    "node 1: another node has the same id": nav2(node(1, 5, 5)),
    "node 2: y should be a number": nav2(node(2, 5, float("nan"))),
    "edge 90: abs_speed_limit should be a number": nav2(edge(0, 1, abs_speed_limit="fast")),
    "edge 90: its line does not run": nav2(edge(0, 1, [[0, 0], [2, 1], [9, 9]])),
    "it has no lane to drive on": nav2(),
    "2,000,000 lists and objects": '{"features": [' + "[]," * 2_000_000,
    "not valid JSON": nav2()[:-9],
    "nested too deeply": '{"features":' + "[" * 100_000,
    "lanes[2]: there is no vertex '3'": RMF.replace("[1, 2,", "[1, 3,"),
    "lanes[2]: there is no vertex '-1'": RMF.replace("[1, 2,", "[1, -1,"),
    "level 'L1': vertices[2]: y should be a number": RMF.replace("3e0", ".nan"),
    "building_map_generator": RMF.replace("{name: dock}", "0, dock"),
    "not valid YAML": RMF + "  - [",
    "the key 'L1' is given twice": RMF + UPSTAIRS.replace("L2", "L1"),
    "aliases written out": LAUGHS,
    "more than the limit of 500,000 values": "levels: &a [*a]",
    "too deeply": "levels: " + "[" * 40,
    "occupancy grid": "image: map.pgm\nresolution: 0.05",
    "the file is empty": " \n",
    "this is not a typed map": "Dear reader",
    "as PBF": b"\0\0\0\x0d\x0a\x09OSMHeader",
    "gzip packing is damaged": gzip.compress(nav2().encode())[:-12],
    "larger than the limit of 32 MiB": gzip.compress(bytes(1 << 20)) * 2000,
}


@pytest.mark.parametrize("cause", WRONG)
def test_a_wrong_map_gets_its_file_its_place_and_its_cause(tmp_path, cause):
    assert cause in refusal(written(tmp_path, "map", WRONG[cause]))
