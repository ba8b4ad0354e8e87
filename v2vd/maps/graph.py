"""Makes lanes of a graph whose edges run between named nodes."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from itertools import product
from typing import NamedTuple

from v2vd.core.site.map import MAX_LANES, Place
from v2vd.maps.drawing import Drawing, DrawnLane, distinct, fingerprint
from v2vd.maps.errors import check_count, warnings_of

NEAR_M = 0.01  # nodes closer than this were meant to be one


class Edge(NamedTuple):
    start: str
    end: str
    speed_mps: float | None = None
    bends: tuple[complex, ...] = ()  # the points between the two nodes


def _name(edge: Edge) -> str:
    return f"{edge.start}>{edge.end}"


def _coincident(nodes: Mapping[str, complex]) -> list[tuple[str, str]]:
    """Return each node that is where an earlier one is, with that one."""
    squares: defaultdict[tuple[int, int], list[str]] = defaultdict(list)
    found = []
    for name in sorted(nodes):
        x, y = int(nodes[name].real // NEAR_M), int(nodes[name].imag // NEAR_M)
        around = (
            n for square in product((x - 1, x, x + 1), (y - 1, y, y + 1)) for n in squares.get(square, ())
        )
        if (first := next((n for n in around if abs(nodes[n] - nodes[name]) < NEAR_M), None)) is None:
            squares[x, y].append(name)
        else:
            found.append((name, first))
    return found


def _merged(
    nodes: Mapping[str, complex], edges: list[Edge], coincident: list[tuple[str, str]]
) -> dict[str, str]:
    """Return the node that stands for each: editors leave copies of a node, and edges of no length."""
    standing = {name: name for name in nodes}

    def root(name: str) -> str:
        while standing[name] != name:
            standing[name] = standing[standing[name]]
            name = standing[name]
        return name

    neighbours: defaultdict[str, set[tuple[str, bool]]] = defaultdict(set)
    for edge in edges:
        neighbours[edge.start].add((edge.end, True))
        neighbours[edge.end].add((edge.start, False))
    pairs = [
        edge[:2] for edge in edges if not edge.bends and abs(nodes[edge.start] - nodes[edge.end]) < NEAR_M
    ]
    for pair in pairs + [(a, b) for a, b in coincident if neighbours[a] == neighbours[b]]:
        first, second = sorted(map(root, pair))
        standing[second] = first
    return {name: root(name) for name in nodes}


def _once(edges: Iterable[Edge]) -> tuple[list[Edge], set[str]]:
    """Return the edges in order, each with the lowest of its speeds, and the names of the repeated ones."""
    kept: dict[tuple[str, str], Edge] = {}
    repeated = set()
    for edge in edges:
        if first := kept.get(edge[:2]):
            repeated.add(_name(edge))
            edge = first._replace(
                speed_mps=min(filter(None, (first.speed_mps, edge.speed_mps)), default=None)
            )
        kept[edge[:2]] = edge
    return [kept[key] for key in sorted(kept)], repeated


def drawing_of(every_node: Mapping[str, complex], given: Iterable[Edge]) -> Drawing:
    """Draw a lane for each edge. At a node a vehicle may take any lane that leaves it, the way back too."""
    edges, repeated = _once(given)
    check_count(len(edges), MAX_LANES, "lanes")
    nodes = {name: every_node[name] for name in sorted({name for edge in edges for name in edge[:2]})}
    source = fingerprint(
        {name: _pair(at) for name, at in nodes.items()},
        [(*edge[:3], [*map(_pair, edge.bends)]) for edge in edges],
    )
    coincident = _coincident(nodes)
    standing = _merged(nodes, edges, coincident)
    moved = [edge._replace(start=standing[edge.start], end=standing[edge.end]) for edge in edges]
    empty = [_name(edge) for edge in edges if edge.start == edge.end and not edge.bends]
    edges, _ = _once(edge for edge in moved if edge.start != edge.end or edge.bends)
    starting: defaultdict[str, list[int]] = defaultdict(list)
    ending: defaultdict[str, list[int]] = defaultdict(list)
    for index, edge in enumerate(edges):
        starting[edge.start].append(index)
        ending[edge.end].append(index)
    at = {name: Place(tuple(starting[name]), tuple(ending[name])) for name in set(standing.values())}
    lanes = tuple(
        DrawnLane(_name(e), distinct((nodes[e.start], *e.bends, nodes[e.end])), e.speed_mps, at[e.end].starts)
        for e in edges
    )
    places = {name: place for name in nodes if any((place := at[standing[name]])[:2])}
    notes = {
        "nodes on no lane are left out": [name for name in every_node if name not in places],
        "lanes that are given more than once count once, at their lowest speed": sorted(repeated),
        "lanes from a node to itself are left out": empty,
        "nodes at one point are taken as one": [f"{a} = {b}" for a, b in standing.items() if a != b],
        "nodes at one point are not joined, so their lanes only cross": [
            f"{a} and {b}" for a, b in coincident if standing[a] != standing[b]
        ],
    }
    return Drawing(lanes, places, source, warnings=warnings_of(notes))


def _pair(point: complex) -> tuple[float, float]:
    return point.real + 0.0, point.imag + 0.0  # which makes 0 of -0
