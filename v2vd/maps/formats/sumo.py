"""Reads a SUMO network, NAME.net.xml, in its own coordinates and with its own names."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

from v2vd.core.site.map import MAX_LANES
from v2vd.maps.anchor import Anchor
from v2vd.maps.drawing import (
    CARS,
    FASTEST_MPS,
    MAX_LANE_POINTS,
    MAX_POINTS,
    SLOWEST_MPS,
    Drawing,
    DrawnLane,
    fingerprint,
    is_true_to_scale,
    point,
)
from v2vd.maps.errors import MapError, check_count, number, quoted, warnings_of
from v2vd.maps.formats import proj
from v2vd.maps.formats.roads import MAX_ABREAST, Strip, lanes_of, rounded
from v2vd.maps.formats.xml import Element, elements

_CLASSES = "passenger", "bus"
_UNPROJECTED = "!"
NO_PLACE = "the map has no place on the Earth, as its projection cannot be used"
_SHORTEST_M = 0.1  # SUMO's own least length of a lane


def _names(classes: str, vehicle_class: str) -> bool:
    return not {vehicle_class, "all"}.isdisjoint(classes.split())


def permits(lane: Mapping[str, str], vehicle_class: str) -> bool:
    """Whether a lane or a connection with these attributes is open to a class of vehicle."""
    allowed, barred = lane.get("allow") or "all", lane.get("disallow", "")
    return _names(allowed, vehicle_class) and not _names(barred, vehicle_class)


def is_driven(lane: Mapping[str, str]) -> bool:
    """Whether it is open to cars or to buses. No other belongs to a site."""
    return any(permits(lane, each) for each in _CLASSES)


def _needed(element: Element, key: str) -> str:
    if not (value := element.attributes.get(key)):
        name = f" {quoted(element.attributes['id'])}" if element.attributes.get("id") else ""
        raise MapError(f"line {element.line}: {element.tag}{name} has no {key}")
    return value


def _strip(lane: Element, is_internal: bool) -> Strip:
    name = _needed(lane, "id")
    where = f"line {lane.line}: lane {quoted(name)}"
    pairs = _needed(lane, "shape").split()
    if not 2 <= len(pairs) <= MAX_LANE_POINTS:
        raise MapError(
            f"{where}: its shape should have from 2 to {MAX_LANE_POINTS:,} points, not {len(pairs):,}"
        )
    points = tuple(rounded(point(pair.split(","), where)) for pair in pairs)
    speed_mps = min(number(_needed(lane, "speed"), f"{where}: speed", SLOWEST_MPS, 1e6), FASTEST_MPS)
    # Each key names the classes that may change to that side, as `allow` does.
    right, left = (
        is_driven({"allow": lane.attributes.get(key, "")}) for key in ("changeRight", "changeLeft")
    )
    return Strip(name, points, speed_mps, "junction" if is_internal else "lane", may_change=(right, left))


class _Network:
    def __init__(self, raw: bytes) -> None:
        self.names: dict[tuple[str, str], str] = {}  # of every lane, by its edge and index
        self.every: set[str] = set()
        self.strips: dict[str, Strip] = {}
        self.edges: defaultdict[str, list[Strip]] = defaultdict(list)
        self.notes: defaultdict[str, list[str]] = defaultdict(list)
        self.location: dict[str, str] = {}
        self._points = 0
        connections, edge, index = [], None, 0
        for element in elements(raw):
            if element.depth == 1:
                edge, index = element if element.tag == "edge" else None, 0
                if element.tag == "connection":
                    connections.append(element)
                elif element.tag == "location":
                    self.location = element.attributes
                elif element.tag == "tlLogic":
                    self.notes["traffic lights are left out"].append(element.attributes.get("id", ""))
            elif edge and element.tag == "lane":
                self._add(edge, element, element.attributes.get("index", str(index)))
                index += 1
        for connection in connections:
            self._connect(connection)

    def _add(self, edge: Element, lane: Element, index: str) -> None:
        key, name = (_needed(edge, "id"), index), _needed(lane, "id")
        if key in self.names or name in self.every:
            raise MapError(f"line {lane.line}: lane {quoted(name)} is given twice")
        self.names[key] = name
        self.every.add(name)
        function = edge.attributes.get("function", "normal")
        if function not in ("normal", "internal") or not is_driven(lane.attributes):
            if function == "normal":
                self.notes["lanes that neither cars nor buses may use are left out"].append(name)
            elif function == "crossing":
                self.notes["pedestrian crossings are left out"].append(name)
            return
        self.strips[name] = strip = _strip(lane, function == "internal")
        self._points += len(strip.points)
        check_count(len(self.strips), MAX_LANES, "lanes")
        check_count(self._points, MAX_POINTS, "points")
        if function == "normal":
            self.edges[key[0]].append(strip)
            if len(self.edges[key[0]]) > MAX_ABREAST:
                raise MapError(f"edge {quoted(key[0])} has more than the limit of {MAX_ABREAST} lanes")
            if not permits(lane.attributes, "passenger"):
                self.notes["lanes for buses only are open to every vehicle"].append(name)
            if any(pair.count(",") > 1 for pair in lane.attributes["shape"].split()):
                self.notes["heights are left out, so a bridge is in conflict with the road below"].append(
                    name
                )

    def _connect(self, connection: Element) -> None:
        where, names = f"line {connection.line}: a connection", []
        for side in "from", "to":
            key = _needed(connection, side), _needed(connection, f"{side}Lane")
            if key not in self.names:
                raise MapError(
                    f"{where} names lane {quoted(key[1])} of edge {quoted(key[0])}, and there is none"
                )
            names.append(self.names[key])
        if via := connection.attributes.get("via"):
            if via not in self.every:
                raise MapError(f"{where} goes by lane {quoted(via)}, and there is none")
            names.insert(1, via)
        if is_driven(connection.attributes) and all(name in self.strips for name in names):
            start, following = self.strips[names[0]], self.strips[names[1]]
            if following not in start.next:
                start.next.append(following)

    def used(self) -> list[Strip]:
        """Return all lanes but those in a junction that no open road leads into."""
        reached = [lane for lanes in self.edges.values() for lane in lanes]
        seen = set(reached)
        for strip in reached:
            reached += [other for other in strip.next if other not in seen]
            seen.update(strip.next)
        return [strip for strip in self.strips.values() if strip in seen]


def _give_length(strips: list[Strip]) -> None:
    """An edge between two junctions that touch may be drawn as a point. It goes on as it was entered."""
    entered = {other: strip.points[-1] - strip.points[0] for strip in strips for other in strip.next}
    for strip in strips:
        if strip.role == "lane" and len(set(strip.points)) == 1:
            way = entered.get(strip) or 1
            strip.points = strip.points[0], rounded(strip.points[0] + _SHORTEST_M * way / abs(way))


def _anchor(location: dict[str, str], lanes: Sequence[DrawnLane]) -> Anchor | None:
    text = location.get("projParameter", "").strip()
    if text in ("", _UNPROJECTED):
        return None
    anchor = proj.anchor_of(text, point(location.get("netOffset", "0,0").split(","), "netOffset"))
    if not is_true_to_scale(anchor, lanes):
        raise MapError("it is not true to scale where the lanes are")
    return anchor


def read(raw: bytes) -> Drawing:
    network = _Network(raw)
    strips = network.used()
    if not strips:
        raise MapError("it has no lane that cars or buses may use")
    source = fingerprint(
        [
            (
                s.name,
                [(p.real, p.imag) for p in s.points],
                s.speed_mps,
                s.may_change,
                [n.name for n in s.next],
            )
            for s in strips
        ],
        {name: [lane.name for lane in lanes] for name, lanes in network.edges.items()},
    )
    _give_length(strips)
    drawing = Drawing(*lanes_of(strips, network.edges), source, CARS, warnings_of(network.notes))
    try:
        return drawing._replace(anchor=_anchor(network.location, drawing.lanes))
    except MapError as error:  # only a car with a satellite receiver needs it
        return drawing._replace(warnings=(*drawing.warnings, f"{NO_PLACE}: {error}"))
