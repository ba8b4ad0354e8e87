"""Reads the map that a person types: nodes, and ways through them."""

from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from v2vd.core.site.map import MAX_LANES
from v2vd.maps.drawing import FASTEST_MPS, MAX_COORDINATE_M, SLOWEST_MPS, Drawing
from v2vd.maps.errors import quoted
from v2vd.maps.graph import NEAR_M, Edge, drawing_of
from v2vd.reading import BadKeyError, Table, suggest

_MAX_NAME = 100


def _spelt(name: object) -> object:
    """TOML reads the key in `1 = [0, 0]` as text, so a way may name that node as 1 too."""
    return str(name) if type(name) is int else name


def _two(point: object) -> object:
    if isinstance(point, list) and len(point) != 2:
        raise ValueError(f"should be two numbers, [x, y], with a decimal point if any, not {quoted(point)}")
    if isinstance(point, dict):
        raise ValueError("should be [x, y]; put a name that has a dot in quotes")
    return point


Metres = Annotated[float, Field(ge=-MAX_COORDINATE_M, le=MAX_COORDINATE_M)]


class TypedWay(Table):
    nodes: list[Annotated[str, BeforeValidator(_spelt)]]
    two_way: bool = False
    speed_mps: float | None = Field(default=None, ge=SLOWEST_MPS, le=FASTEST_MPS)


class TypedMap(Table):
    format: Literal[1] = 1
    nodes: dict[str, Annotated[list[Metres], BeforeValidator(_two)]]
    ways: list[TypedWay] = Field(min_length=1)

    def _fault_of(self, way: TypedWay) -> str | None:
        if len(way.nodes) < 2:
            return "a way needs at least two nodes"
        for name in way.nodes:
            if name not in self.nodes:
                advice = suggest(name, list(self.nodes)[:50]) if self.nodes else "[nodes] is empty"
                return f"there is no node {quoted(name)}; {advice}"
        for start, end in pairwise(way.nodes):
            if start == end:
                return f"node {quoted(start)} comes twice in a row"
            if abs(complex(*self.nodes[start]) - complex(*self.nodes[end])) < NEAR_M:
                return f"nodes {quoted(start)} and {quoted(end)} are at the same point, to within {NEAR_M} m"
        return None

    @model_validator(mode="after")
    def _joined(self) -> Self:
        for name in self.nodes:
            if not 0 < len(name) <= _MAX_NAME or not name.isprintable() or ">" in name:
                raise BadKeyError(
                    f"a name has 1 to {_MAX_NAME} printable characters, and no >", "nodes", name
                )
        for index, way in enumerate(self.ways):
            if fault := self._fault_of(way):
                raise BadKeyError(fault, "ways", index, "nodes")
        if sum((len(way.nodes) - 1) * (1 + way.two_way) for way in self.ways) > MAX_LANES:
            raise BadKeyError(f"they make more than the limit of {MAX_LANES:,} lanes", "ways")
        return self

    def drawing(self) -> Drawing:
        edges = []
        for way in self.ways:
            for start, end in pairwise(way.nodes):
                edges.append(Edge(start, end, way.speed_mps))
                if way.two_way:
                    edges.append(Edge(end, start, way.speed_mps))
        return drawing_of({name: complex(*at) for name, at in self.nodes.items()}, edges)
