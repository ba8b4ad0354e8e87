"""SUMO networks, OpenDRIVE, OpenStreetMap and J2735 MAP frames."""

import cmath
import gzip
import importlib.util
import socket
import sys
import xml.etree.ElementTree as ET
from copy import deepcopy
from itertools import pairwise
from math import cos, radians

import pytest

from tests.maps.rig import by_name, following, needs, read, refusal, shared, written
from v2vd.core.site.map import Lane
from v2vd.maps.drawing import length_of
from v2vd.maps.loading import load_map
from v2vd.maps.topology import Topology
from v2vd.wire.j2735 import read_header

CITIES = ["cologne1", "ingolstadt1", "cologne3", "ingolstadt7"]


def edge(name, start_m, end_m, lanes=1, **keys):
    more = "".join(f' {key}="{value}"' for key, value in keys.items())
    own = (
        f'<lane id="{name}_{n}" index="{n}" speed="10" '
        f'shape="{start_m},{3.2 * n} {end_m},{3.2 * n}"{more}/>\n'
        for n in range(lanes)
    )
    function = "internal" if name.startswith(":") else "normal"
    return f'<edge id="{name}" function="{function}">\n{"".join(own)}</edge>\n'


def link(start, end, start_lane=0, end_lane=0, via=""):
    return (
        f'<connection from="{start}" to="{end}" fromLane="{start_lane}" toLane="{end_lane}" via="{via}"/>\n'
    )


def net(*parts):
    return f"<net>\n{''.join(parts)}</net>\n"


def weave(length_m, **keys):
    """Traffic enters the middle edge on its right lane, and can leave only by the third."""
    edges = edge("in", -30, 0), edge("mid", 0, length_m, 3, **keys), edge("out", length_m, length_m + 30, 3)
    return net(*edges, link("in", "mid"), link("mid", "out", 2, 2))


def edges_after(drawing, name):
    """Return the edges that every way into an edge leads on to, whichever lane it takes."""
    starts = {lane: other for other, place in drawing.places.items() for lane in place.starts}
    own = set(drawing.places[name].starts)
    entries = [own & set(lane.next) for lane in drawing.lanes if own & set(lane.next)] or [own]
    found = []
    for entry in entries:
        reached, onward = set(), [other for lane in entry for other in drawing.lanes[lane].next]
        for lane in onward:
            if lane in starts:
                reached.add(starts[lane])
            else:
                onward += drawing.lanes[lane].next
        found.append(reached)
    return set.intersection(*found)


@pytest.mark.parametrize("city", CITIES)
def test_every_route_that_sumo_could_drive_is_connected(city):
    needs("sumolib")
    import sumolib

    path = shared(f"resco/{city}/{city}.net.xml")
    drawing, theirs = read(path), sumolib.net.readNet(str(path))
    turns = [
        (each.getID(), other.getID())
        for each in theirs.getEdges()
        for kind in ("passenger", "bus")
        for other in each.getAllowedOutgoing(kind)
    ]
    assert len(turns) > 15
    assert [turn for turn in turns if turn[1] not in edges_after(drawing, turn[0])] == []
    routes = ET.parse(path.with_name(f"{city}.rou.xml")).getroot()
    named = {trip.get(key) for trip in routes.iter("trip") for key in ("from", "to")}
    driven = {turn for route in routes.iter("route") for turn in pairwise(route.get("edges").split())}
    assert named <= drawing.places.keys()
    assert driven <= set(turns)
    assert named or driven


@pytest.mark.parametrize("city", CITIES)
def test_a_city_keeps_its_lanes_and_has_no_loop_but_by_a_junction(city):
    path = shared(f"resco/{city}/{city}.net.xml")
    drawing = read(path)
    theirs = {
        lane.get("id")
        for lane in ET.parse(path).iter("lane")
        if {"passenger", "bus"} & set(lane.get("allow", "bus").split())
    }
    assert {lane.name for lane in drawing.lanes if lane.role in ("lane", "junction")} == theirs
    cut = [Lane(n.name, n.points, 1, () if n.role == "junction" else n.next) for n in drawing.lanes]
    assert Topology(cut).circuits() == []


def test_most_of_each_long_edge_of_a_city_is_a_refuge():
    site = load_map(shared("resco/cologne1/cologne1.net.xml"), {})
    shares = []
    for name in site.places:
        own = [n for n, lane in enumerate(site.lanes) if lane.name in (f"{name}_0", f"{name}_0+")]
        if (length_m := sum(site.lengths_m[n] for n in own)) > 80:
            shares.append(sum(r.end_m - r.start_m for n in own for r in site.refuges[-1][n]) / length_m)
    assert len(shares) >= 3
    assert min(shares) > 0.6


@pytest.mark.parametrize("length_m", [0.1, 9, 19, 21, 200])
def test_a_needed_change_is_there_on_an_edge_of_any_length(tmp_path, length_m):
    drawing = read(written(tmp_path, "net", weave(length_m)))
    assert edges_after(drawing, "mid") == {"out"}
    assert following(drawing, "in_0") == {"mid_0", "mid_0>mid_2"}
    change = by_name(drawing)["mid_0>mid_2"].points
    assert change[-1] == pytest.approx(complex(18 if length_m >= 20 else length_m, 6.4))
    ends = {drawing.lanes[lane].points[-1].real for lane in drawing.places["mid"].ends}
    assert ends == {length_m}


def test_a_solid_line_forbids_a_change(tmp_path):
    assert edges_after(read(written(tmp_path, "net", weave(99, changeLeft="authority"))), "mid") == set()


def test_only_lanes_for_cars_or_buses_count(tmp_path):
    kinds = {
        "a": {"allow": "bus"},
        "b": {"allow": "bicycle"},
        "c": {"disallow": "all"},
        "d": {"disallow": "bus"},
    }
    text = net(
        *(edge(name, 0, 9, **keys) for name, keys in kinds.items()),
        edge(":j", 9, 12),
        link("b", "a", via=":j_0"),
    )
    drawing = read(written(tmp_path, "net", text))
    assert (set(by_name(drawing)), set(drawing.places)) == ({"a_0", "d_0"}, {"a", "d"})
    assert [each.rpartition(": ")[2] for each in drawing.warnings] == ["'a_0'", "'b_0', 'c_0'"]


@pytest.mark.parametrize(
    ("inside", "start_m", "after"),
    [((9.02, 14.9), 15, ":j_0"), ((11, 12), 15, ":j_0"), ((9, 9), 9, "b_0"), (None, 15, ":a_0>b_0")],
)
def test_gaps_are_closed_and_an_empty_lane_is_passed_over(tmp_path, inside, start_m, after):
    junction = (
        [edge(":j", *inside), link("a", "b", via=":j_0"), link(":j", "b")] if inside else [link("a", "b")]
    )
    drawing = read(written(tmp_path, "net", net(edge("a", 0, 9), edge("b", start_m, 30), *junction)))
    assert following(drawing, "a_0") == {after}
    assert sum(length_of(lane.points) for lane in drawing.lanes) == pytest.approx(30)


def test_a_network_is_the_same_packed_and_with_other_line_endings_or_comments(tmp_path):
    other = f"<!-- made today -->\n{weave(50)}".replace("\n", "\r\n")
    usual = read(written(tmp_path, "usual", weave(50)))
    assert read(written(tmp_path, "other.net.xml.gz", gzip.compress(other.encode("utf-16")))) == usual
    assert read(written(tmp_path, "longer", weave(51))).source != usual.source


OSM = """<?xml version="1.0" encoding="UTF-8"?>
<osm version="0.6" {}>
<node id="1" lat="57.7" lon="11.9"/>
<node id="2" lat="57.701" lon="11.9"/>
<node id="3" lat="57.699" lon="11.9"/>
<node id="4" lat="57.7" lon="11.902"/>
<node id="5" lat="57.7" lon="11.898"/>
<way id="10"><nd ref="3"/><nd ref="1"/><nd ref="2"/><tag k="highway" v="residential"/></way>
<way id="11"><nd ref="1"/><nd ref="4"/><tag k="highway" v="residential"/>
  <tag k="oneway" v="yes"/><tag k="maxspeed" v="36"/></way>
<way id="12"><nd ref="1"/><nd ref="5"/><tag k="highway" v="footway"/></way>
</osm>"""
ENTITIES = "".join(f'<!ENTITY e{n + 1} "{f"&e{n};" * 9}">' for n in range(12))
WRONG = {
    "line 3: lane 'a_0': y should be a number": net(edge("a", 0, 9).replace("9,0.0", "9,up")),
    "lane 'a_0' has no shape": net(edge("a", 0, 9).replace("shape", "form")),
    "lane 'a_0': speed should be a number": net(edge("a", 0, 9).replace('"10"', '"0"')),
    "lane 'a_0' is given twice": net(edge("a", 0, 9) * 2),
    "names lane '0' of edge 'b', and there is none": net(edge("a", 0, 9), link("a", "b")),
    "goes by lane ':j_0', and there is none": net(edge("a", 0, 9), link("a", "a", via=":j_0")),
    "no lane that cars or buses may use": net(edge("a", 0, 9, allow="tram")),
    "limit of 16 lanes": net(edge("a", 0, 9, 17)),
    "not valid XML": weave(9)[:-20],
    "nested too deeply": "<net>" * 1000,
    "no DOCTYPE": f'<!DOCTYPE net [<!ENTITY e0 "ha">{ENTITIES}]><net a="&e12;"/>',
    "no XML entities": '<!DOCTYPE osm [<!ENTITY e SYSTEM "other.xml">]><osm>&e;</osm>'.encode("utf-16"),
    "may not include another file": '<osm><include href="other.xml"/></osm>',
    "node '1': lat should be a number": OSM.format("").replace("57.7", "97.7", 1),
    "road '4': length should be a number": '<OpenDRIVE><road id="4" length="1e12"/></OpenDRIVE>',
    "its net-file names": "<configuration/>",
    "XML whose root is 'svg'": "<svg/>",
    "pairs of hex digits": "00124a38073000204bd",
}


@pytest.mark.parametrize("cause", WRONG)
def test_a_wrong_map_gets_its_file_its_place_and_its_cause(tmp_path, cause):
    assert cause in refusal(written(tmp_path, "map", WRONG[cause]))


def test_openstreetmap_is_in_metres_from_its_origin(tmp_path):
    needs("sumo")
    drawing = read(written(tmp_path, "map", OSM.format("")))
    assert drawing.origin == (57.7, 11.9)
    assert set(drawing.places) == {"10#0", "10#1", "-10#0", "-10#1", "11"}
    assert edges_after(drawing, "10#0") == {"10#1", "11"}
    east = by_name(drawing)["11_0"]
    assert (east.points[-1], east.speed_mps) == (pytest.approx(119.25, abs=0.1), 10)
    assert read(written(tmp_path, "other", OSM.format("").replace("\n", "\r\n"))) == drawing


def test_netconvert_fetches_no_schema(tmp_path):
    needs("sumo")
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.setblocking(False)
        schema = f'xsi:noNamespaceSchemaLocation="http://127.0.0.1:{server.getsockname()[1]}/osm.xsd"'
        read(
            written(
                tmp_path, "map", OSM.format(f'xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance" {schema}')
            )
        )
        with pytest.raises(BlockingIOError):
            server.accept()


def test_what_netconvert_cannot_read_is_said_in_one_line(tmp_path):
    needs("sumo")
    assert "netconvert cannot read it: No nodes loaded" in refusal(written(tmp_path, "map", "<OpenDRIVE/>"))


def test_opendrive_keeps_its_coordinates():
    needs("sumo")
    drawing = read(shared("maps/fabriksgatan.xodr"))
    assert len(drawing.places) == 8
    assert edges_after(drawing, "0") == {"-1", "2", "3"}
    # Road 0 starts here, between its two lanes.
    middle = (by_name(drawing)["-0_0"].points[0] + by_name(drawing)["0_0"].points[-1]) / 2
    assert middle == pytest.approx(27.245 - 10.189j, abs=0.5)


def test_a_missing_extra_is_named(tmp_path, monkeypatch):
    monkeypatch.setattr(importlib.util, "find_spec", lambda _: None)
    monkeypatch.setitem(sys.modules, "pycrate_asn1dir.ITS_IS", None)
    assert "the extra [roads]" in refusal(written(tmp_path, "map.osm", OSM.format('generator="none"')))
    assert "the extra [j2735]" in refusal(written(tmp_path, "map.uper", b"\x00\x12\x03abc"))


@pytest.mark.parametrize("name", ["ode_MAP_1", "stol_MAP_1", "stol_MAP_4"])
def test_a_map_frame_agrees_with_its_publishers_decoding(tmp_path, name):
    needs("pycrate_asn1dir")
    path = shared(f"j2735/{name}.hex")
    drawing, theirs = read(path), ET.parse(path.with_suffix(".xml"))
    latitude, longitude = (int(theirs.findtext(f".//refPoint/{key}")) / 1e7 for key in ("lat", "long"))
    assert drawing.origin == (latitude, longitude)
    lanes = [lane for lane in theirs.iter("GenericLane") if lane.find(".//vehicle") is not None]
    assert set(drawing.places) == {lane.findtext("laneID") for lane in lanes}
    for lane in lanes:
        deltas = [each[0] for each in lane.iter("delta")]
        if deltas[0].tag == "node-LatLon":
            east, north = (int(each.text) / 1e7 for each in deltas[-1])
            far = complex((east - longitude) * cos(radians(latitude)) * 111_467, (north - latitude) * 111_015)
        else:
            far = sum(complex(int(each[0].text), int(each[1].text)) for each in deltas) / 100
        number, is_way_in = lane.findtext("laneID"), lane.findtext(".//directionalUse") == "10"
        assert by_name(drawing)[number].points[0 if is_way_in else -1] == pytest.approx(far, abs=0.02)
        assert edges_after(drawing, number) == {each.text for each in lane.iterfind(".//connectingLane/lane")}
    padded = bytes.fromhex(path.read_text())
    frame = padded[: read_header(padded).end]
    wrapped = b"\x03\x80\x82" + len(frame).to_bytes(2) + frame
    for form in frame, padded * 3, wrapped, frame.hex(" ").upper() + "\r\n":
        assert read(written(tmp_path, "frame", form)) == drawing
    assert "cut short" in refusal(written(tmp_path, "frame", frame[:-9]))
    assert "no J2735 frame starts at byte" in refusal(written(tmp_path, "frame", frame + b"junk"))


def test_a_way_through_a_junction_leaves_and_joins_its_lanes_smoothly():
    needs("pycrate_asn1dir")
    drawing = read(shared("j2735/stol_MAP_1.hex"))
    turns = [
        cmath.phase((after.points[1] - after.points[0]) / (lane.points[-1] - lane.points[-2]))
        for lane in drawing.lanes
        for after in map(drawing.lanes.__getitem__, lane.next)
    ]
    assert len(turns) == 24
    assert max(map(abs, turns)) < radians(12)


def test_computed_lanes_speeds_and_a_second_junction(tmp_path):
    needs("pycrate_asn1dir")
    from pycrate_asn1dir.ITS_IS import DSRC

    def lane(number, use, nodes):
        attributes = {"directionalUse": (use, 2), "sharedWith": (0, 10), "laneType": ("vehicle", (0, 8))}
        return {"laneID": number, "laneAttributes": attributes, "nodeList": nodes}

    line = "nodes", [{"delta": ("node-XY6", {"x": x, "y": 0})} for x in (1000, 3000)]
    beside = "computed", {"referenceLaneId": 1, "offsetXaxis": ("small", 0), "offsetYaxis": ("small", -350)}
    first = {
        "id": {"id": 7},
        "revision": 1,
        "refPoint": {"lat": 0, "long": -1},
        "speedLimits": [{"type": "vehicleMaxSpeed", "speed": 400}],
        "laneSet": [lane(1, 2, line), lane(2, 3, beside)],
    }
    second = deepcopy(first) | {"id": {"id": 8}, "refPoint": {"lat": 10_000, "long": -1}}
    body = DSRC.MapData.to_uper({"msgIssueRevision": 0, "intersections": [first, second]})
    lanes = by_name(read(written(tmp_path, "frame", b"\x00\x12" + bytes([len(body)]) + body)))
    assert lanes["7/2-out"][1:3] == ((10 - 3.5j, 40 - 3.5j), 8)
    assert lanes["7/2-in"].points == (40 - 3.5j, 10 - 3.5j)
    assert lanes["8/1"].points[-1] == pytest.approx(10 + 110.574j, abs=0.002)
