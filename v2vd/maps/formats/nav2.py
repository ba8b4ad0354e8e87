"""Reads the route graph of Nav2's route server: GeoJSON points and directed edges, in metres."""

import json
from typing import Any, NamedTuple

from v2vd.core.site.map import MAX_LANES
from v2vd.maps.drawing import FASTEST_MPS, SLOWEST_MPS, Drawing, point
from v2vd.maps.errors import MapError, check_count, number, quoted, warnings_of
from v2vd.maps.graph import Edge, drawing_of
from v2vd.reading import decode_text

MAX_BRACKETS = 2_000_000
_ON_NODE_M = 0.25  # editors draw an edge by hand, so its ends may miss their nodes a little


class _Feature(NamedTuple):
    where: str
    kind: object
    coordinates: object
    properties: dict[str, Any]


def _table(value: object) -> dict[str, Any]:
    return value if isinstance(value, dict) else {}


def _features(raw: bytes) -> list[_Feature]:
    # Counted first, as a file of nothing but brackets takes thirty times its size once it is parsed.
    check_count(raw.count(b"[") + raw.count(b"{"), MAX_BRACKETS, "lists and objects")
    try:
        found = _table(json.loads(decode_text(raw))).get("features")
    except json.JSONDecodeError as error:
        raise MapError(f"line {error.lineno}: not valid JSON: {error.msg}") from None
    except RecursionError:
        raise MapError("nested too deeply") from None
    except ValueError:
        raise MapError("a number in it is too large") from None
    if not isinstance(found, list):
        raise MapError('this JSON has no list of "features", so it is no Nav2 route graph')
    check_count(len(found), 3 * MAX_LANES, "features")
    features = []
    for count, each in enumerate(map(_table, found), 1):
        geometry, properties = _table(each.get("geometry")), _table(each.get("properties"))
        kind = geometry.get("type")
        is_named = properties.get("id") is not None
        what = "node" if kind == "Point" else "edge"
        where = f"{what} {quoted(properties['id'])}" if is_named else f"feature {count}"
        features.append(_Feature(where, kind, geometry.get("coordinates"), properties))
    return features


def _id(feature: _Feature, key: str) -> str:
    value = feature.properties.get(key)
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if value is None:
        raise MapError(f'{feature.where}: it has no "{key}" among its properties, as a Nav2 route graph has')
    if type(value) not in (int, str):
        raise MapError(f'{feature.where}: "{key}" should be a whole number, not {quoted(value)}')
    return str(value)


def _bends(edge: _Feature, start: complex, end: complex) -> tuple[complex, ...]:
    """Return the points between an edge's ends. Many files give an edge no points at all."""
    lines = edge.coordinates if edge.kind == "MultiLineString" else [edge.coordinates]
    parts = [line for line in lines if isinstance(line, list)] if isinstance(lines, list) else []
    pairs = [pair for line in parts for pair in line if isinstance(pair, list)]
    if len(pairs) <= 2:
        return ()
    points = [point(pair, edge.where) for pair in pairs]
    for line in points, points[::-1]:  # the way back is often a copy of the way there
        if abs(line[0] - start) <= _ON_NODE_M and abs(line[-1] - end) <= _ON_NODE_M:
            return tuple(line[1:-1])
    raise MapError(f"{edge.where}: its line does not run from its start node to its end node")


def _edge(feature: _Feature, nodes: dict[str, complex]) -> Edge:
    start, end = _id(feature, "startid"), _id(feature, "endid")
    for name in start, end:
        if name not in nodes:
            raise MapError(f"{feature.where}: there is no node {quoted(name)}")
    speed_mps = _table(feature.properties.get("metadata")).get("abs_speed_limit") or None
    if speed_mps is not None:
        speed_mps = number(speed_mps, f"{feature.where}: abs_speed_limit", SLOWEST_MPS, FASTEST_MPS)
    return Edge(start, end, speed_mps, _bends(feature, nodes[start], nodes[end]))


def read(raw: bytes) -> Drawing:
    features = _features(raw)
    nodes: dict[str, complex] = {}
    for node in (each for each in features if each.kind == "Point"):
        at = point(node.coordinates, node.where)
        if nodes.setdefault(_id(node, "id"), at) != at:
            raise MapError(f"{node.where}: another node has the same id")
    others = [each for each in features if each.kind != "Point"]
    is_edge = [e.kind in ("LineString", "MultiLineString") or "startid" in e.properties for e in others]
    lines = [each for each, chosen in zip(others, is_edge, strict=True) if chosen]
    edges = [_edge(each, nodes) for each in lines]
    frames = {str(each.properties["frame"]) for each in features if each.properties.get("frame")}
    if len(frames) > 1:
        raise MapError(f"its nodes should be in one frame, not in {quoted(sorted(frames))}")
    notes = {
        "features that are neither nodes nor edges are left out": [
            str(each.kind) for each, chosen in zip(others, is_edge, strict=True) if not chosen
        ],
        "edges with bends are followed as drawn, though Nav2 itself drives straight from node to node": [
            f"{edge.start}>{edge.end}" for edge in edges if edge.bends
        ],
        "speed_limit is a share of a robot's own top speed, and is left to the robot": [
            f"{edge.start}>{edge.end}"
            for edge, each in zip(edges, lines, strict=True)
            if "speed_limit" in _table(each.properties.get("metadata")) and edge.speed_mps is None
        ],
    }
    drawing = drawing_of(nodes, edges)
    return drawing._replace(warnings=drawing.warnings + warnings_of(notes))
