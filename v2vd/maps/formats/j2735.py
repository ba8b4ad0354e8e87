"""Reads SAE J2735 MAP frames, which give each lane up to a junction and which lanes it connects to."""

import cmath
import re
from collections import defaultdict
from typing import Any, NamedTuple

from v2vd.maps.anchor import Anchor
from v2vd.maps.drawing import CARS, FASTEST_MPS, Drawing, distinct, fingerprint
from v2vd.maps.errors import MapError, check_size, warnings_of
from v2vd.maps.formats.roads import Strip, lanes_of, rounded, slower
from v2vd.reading import decode_text
from v2vd.wire.envelopes import find_frames
from v2vd.wire.j2735 import START, FrameError, read_header

MAX_BYTES = 1 << 20
MAX_FRAMES = 64  # that differ: a unit sends the same one every second
_MAP = b"\x00\x12"
_PADDING = b"\0\r\n"
_DEGREE = 10**7
_SPEED_MPS, _NO_SPEED = 0.02, 8191
_NO_ANGLE = 28800
_INGRESS, _EGRESS = 2, 1
_CURVE_STEPS = 12

Value = dict[str, Any]


def from_hex(raw: bytes) -> bytes:
    check_size(len(raw), 4 * MAX_BYTES)
    try:
        return bytes.fromhex(re.sub(r"0[xX]|[\s,:]", "", decode_text(raw)))
    except ValueError:
        raise MapError("this should be pairs of hex digits, and nothing else") from None


def frames_in(data: bytes) -> list[bytes]:
    """Return the MAP frames, which stand back to back or in envelopes."""
    if not data.startswith(_MAP):
        return [each.frame for each in find_frames(data, MAX_FRAMES) if each.frame.startswith(_MAP)]
    frames, start = [], 0
    while start < len(data):
        if not START.match(data, start):
            if data[start] not in _PADDING:
                raise MapError(f"no J2735 frame starts at byte {start}")
            start += 1
            continue
        try:
            end = read_header(data, start).end
        except FrameError as error:
            raise MapError(f"the frame at byte {start}: {error}") from None
        frames.append(data[start:end])
        start = end
    return [frame for frame in frames if frame.startswith(_MAP)]


def _decoded(frame: bytes, count: int) -> Value:
    try:
        from pycrate_asn1dir.ITS_IS import DSRC
    except ImportError:
        raise MapError("a J2735 MAP needs pycrate: install v2vd with the extra [j2735]") from None
    try:
        header = read_header(frame)
        if len(frame) < header.end:
            raise FrameError(f"cut short: {len(frame)} of {header.end} bytes")
        DSRC.MapData.from_uper(frame[header.body : header.end])
    except Exception as error:  # pycrate raises built-in errors too, on a damaged frame
        raise MapError(f"MAP frame {count} cannot be decoded: {str(error)[:200]}") from None
    value: Value = DSRC.MapData.get_val()
    return value


def _degrees(latitude: int, longitude: int, where: str) -> tuple[float, float]:
    longitude += 1  # pycrate has the ISO range, which starts one below J2735's
    if abs(latitude) > 90 * _DEGREE or abs(longitude) > 180 * _DEGREE:
        raise MapError(f"{where}: its latitude or longitude is unavailable")
    return latitude / _DEGREE, longitude / _DEGREE


def _speeds_mps(limits: list[Value]) -> list[float]:
    chosen = (each["speed"] for each in limits if each["type"] == "vehicleMaxSpeed")
    return [min(speed * _SPEED_MPS, FASTEST_MPS) for speed in chosen if 0 < speed < _NO_SPEED]


class _Line(NamedTuple):
    points: list[complex]  # from the junction outwards
    speeds_mps: list[float]


class _Junction:
    def __init__(self, prefix: str, given: Value, lanes: dict[int, Value], anchor: Anchor) -> None:
        self._prefix, self._lanes, self._anchor = prefix, lanes, anchor
        self._id, self._where = given["id"]["id"], f"intersection {given['id']['id']}"
        self._centre, self._north = anchor.to_map(*_reference(given))
        self._speeds_mps = _speeds_mps(given.get("speedLimits", []))

    def _offset(self, east_cm: int, north_cm: int) -> complex:
        """Meridians converge, so north at this junction is not quite north at the first."""
        return complex(north_cm, -east_cm) / 100 * self._north

    def _line(self, lane: Value) -> _Line:
        where = f"{self._where}: lane {lane['laneID']}"
        kind, nodes = lane["nodeList"]
        if kind == "computed":
            other = self._lanes.get(nodes["referenceLaneId"])
            if not other or other["nodeList"][0] != "nodes":
                raise MapError(
                    f"{where}: it is computed from lane {nodes['referenceLaneId']}, which has no nodes"
                )
            if nodes.get("rotateXY", 0) % _NO_ANGLE or nodes.get("scaleXaxis") or nodes.get("scaleYaxis"):
                raise MapError(f"{where}: a computed lane that is rotated or scaled is not supported")
            shift, line = self._offset(nodes["offsetXaxis"][1], nodes["offsetYaxis"][1]), self._line(other)
            return line._replace(points=[each + shift for each in line.points])
        if kind != "nodes":
            raise MapError(f"{where}: its nodes are in a form that is not supported")
        line, at = _Line([], []), self._centre
        for node in nodes:
            form, delta = node["delta"]
            if form == "node-LatLon":
                at = self._anchor.to_map(*_degrees(delta["lat"], delta["lon"], where))[0]
            elif form.startswith("node-XY"):
                at += self._offset(delta["x"], delta["y"])
            else:
                raise MapError(f"{where}: a node is in a regional form, which is not supported")
            line.points.append(at)
            for name, limits in node.get("attributes", {}).get("data", []):
                line.speeds_mps.extend(_speeds_mps(limits) if name == "speedLimits" else [])
        return line

    def strips(self, notes: defaultdict[str, list[str]]) -> list[Strip]:
        found: dict[tuple[int, int], Strip] = {}
        for number, lane in self._lanes.items():
            name, attributes = f"{self._prefix}{number}", lane["laneAttributes"]
            use = attributes["directionalUse"][0]
            if attributes["laneType"][0] != "vehicle" or not use:
                notes["lanes that vehicles do not drive on are left out"].append(name)
                continue
            line = self._line(lane)
            points = distinct([*map(rounded, line.points)])
            if len(set(points)) < 2:
                raise MapError(f"{self._where}: lane {number}: all its nodes are at one point")
            speed_mps = min(line.speeds_mps or self._speeds_mps, default=None)
            for way, suffix, step in (_INGRESS, "-in", -1), (_EGRESS, "-out", 1):
                if use & way:
                    found[number, way] = Strip(
                        name + (suffix if use != way else ""), points[::step], speed_mps
                    )
        curves: dict[str, Strip] = {}
        for number, lane in self._lanes.items():
            for connection in lane.get("connectsTo", []):
                other = connection["connectingLane"]["lane"]
                name = f"{self._prefix}{number}>{other}"
                start, end = found.get((number, _INGRESS)), found.get((other, _EGRESS))
                if connection.get("remoteIntersection", {"id": self._id})["id"] != self._id:
                    notes["connections to another intersection are left out"].append(name)
                elif not start or not end:
                    notes["connections that lead from no way in, or to no way out, are left out"].append(name)
                elif name not in curves:
                    curves[name] = Strip(name, _curve(start, end), slower(start, end), "junction", [end])
                    start.next.append(curves[name])
        return [*found.values(), *curves.values()]


def _reference(junction: Value) -> tuple[float, float]:
    place = junction["refPoint"]
    return _degrees(place["lat"], place["long"], f"intersection {junction['id']['id']}")


def _curve(way_in: Strip, way_out: Strip) -> tuple[complex, ...]:
    """A frame has no line through the junction. This one is an arc where an arc fits both lanes."""
    start, end = way_in.points[-1], way_out.points[0]
    leaving, arriving = start - way_in.points[-2], way_out.points[1] - end
    handle_m = abs(end - start) / (3 * abs(cmath.cos(cmath.phase(arriving / leaving) / 4)) ** 2)
    first, second = start + handle_m * leaving / abs(leaving), end - handle_m * arriving / abs(arriving)
    shares = (step / _CURVE_STEPS for step in range(1, _CURVE_STEPS))
    between = (
        (1 - t) ** 3 * start + 3 * t * (1 - t) * ((1 - t) * first + t * second) + t**3 * end for t in shares
    )
    return (start, *map(rounded, between), end)


def read(data: bytes) -> Drawing:
    check_size(len(data), MAX_BYTES)
    frames = list(dict.fromkeys(frames_in(data)))
    if not 0 < len(frames) <= MAX_FRAMES:
        raise MapError(
            f"it should hold from 1 to {MAX_FRAMES} different J2735 MAP frames, not {len(frames):,}"
        )
    notes: defaultdict[str, list[str]] = defaultdict(list)
    junctions: dict[int, tuple[Value, dict[int, Value]]] = {}
    for count, frame in enumerate(frames, 1):
        value = _decoded(frame, count)
        if "roadSegments" in value:
            notes["road segments are left out"] += [str(each["id"]["id"]) for each in value["roadSegments"]]
        for given in value.get("intersections", []):
            # A large junction comes in several frames, which have one revision.
            number, lanes = given["id"]["id"], {lane["laneID"]: lane for lane in given["laneSet"]}
            if len(lanes) < len(given["laneSet"]):
                raise MapError(f"intersection {number}: two lanes have the same laneID")
            first, known = junctions.setdefault(number, (given, {}))
            if any(first[key] != given[key] for key in ("id", "revision", "refPoint")):
                raise MapError(f"intersection {number} is given in two revisions; keep one")
            known.update(lanes)
    if not junctions:
        raise MapError("its MAP frames have no intersection")
    anchor = Anchor(*_reference(junctions[min(junctions)][0]))
    strips = []
    for number, (given, lanes) in sorted(junctions.items()):
        prefix = f"{number}/" if len(junctions) > 1 else ""
        strips += _Junction(prefix, given, lanes, anchor).strips(notes)
    edges = {strip.name: [strip] for strip in strips if strip.role == "lane"}
    source = fingerprint([frame.hex() for frame in frames])
    return Drawing(*lanes_of(strips, edges), source, CARS, warnings_of(notes), anchor)
