"""The compiled file (docs/maps.md, "The compiled file"). Reading it takes no geometry library."""

import hashlib
import struct
import sys
from array import array
from collections.abc import Iterator, Sequence
from itertools import chain, islice, product
from operator import gt
from typing import Annotated, NamedTuple

from pydantic import Field, ValidationError

from v2vd.core.site.map import ROW, Place, Refuge, SiteMap, Size
from v2vd.maps import version
from v2vd.maps.anchor import Anchor
from v2vd.maps.drawing import SAME_POINT_M, Drawing, DrawnLane, Limits, Role, check
from v2vd.maps.errors import MapError, quoted
from v2vd.reading import Table, spell

MAGIC = b"\x89v2vd-site"
FORMAT = 1
_PREFIX = struct.Struct("<10sH32s")  # the magic, the format, and the SHA-256 of all that follows
_LENGTH = struct.Struct("<I")
_AGAIN = "make it again with `v2vd map import`"

Positive = Annotated[float, Field(gt=0)]
Distance = Annotated[float, Field(ge=0)]
Degrees = Annotated[float, Field(ge=-360, le=360)]


class Compiled(NamedTuple):
    drawing: Drawing  # whose `defaults` are the limits that it was compiled for
    site_map: SiteMap


class _Head(Table):
    compiler: int
    digest: int
    source: str
    limits: tuple[Positive, Positive, Positive, Distance | None]
    anchor: tuple[Degrees, Degrees, Degrees, Positive, float, float] | None
    warnings: tuple[str, ...]
    lanes: list[tuple[str, list[tuple[float, float]], float | None, tuple[int, ...], Role]]
    places: dict[str, tuple[tuple[int, ...], tuple[int, ...], bool]]
    sizes: list[tuple[Positive, Positive]] = Field(min_length=1, max_length=8)
    cell_m: Positive
    refuges: list[list[list[tuple[Distance, Distance, bool]]]]
    rows: list[Annotated[int, Field(ge=0)]]  # how many, by own size, the other's size and lane


def _little_endian(numbers: "array[int]") -> "array[int]":
    if sys.byteorder == "big":
        numbers.byteswap()
    return numbers


def sealed(body: bytes) -> bytes:
    return _PREFIX.pack(MAGIC, FORMAT, hashlib.sha256(body).digest()) + body


def encode(compiled: Compiled) -> bytes:
    drawing, site = compiled
    tables = [rows for by_other in site.rows for by_lane in by_other for rows in by_lane]
    head = _Head(
        compiler=version.COMPILER,
        digest=site.digest,
        source=drawing.source,
        limits=(*drawing.defaults.numbers()[:3], drawing.defaults.stray_m),
        anchor=drawing.anchor and (*drawing.anchor,),
        warnings=drawing.warnings,
        lanes=[
            (n.name, [(p.real, p.imag) for p in n.points], n.speed_mps, n.next, n.role) for n in drawing.lanes
        ],
        places={name: (*place,) for name, place in drawing.places.items()},
        sizes=[(*size,) for size in site.sizes],
        cell_m=site.cell_m,
        refuges=[[[(*refuge,) for refuge in own] for own in by_lane] for by_lane in site.refuges],
        rows=[len(rows) // ROW for rows in tables],
    )
    text = head.model_dump_json().encode()
    numbers = _little_endian(array("i", chain.from_iterable(tables)))
    return sealed(_LENGTH.pack(len(text)) + text + numbers.tobytes())


def _drawing(head: _Head) -> Drawing:
    lanes = tuple(
        DrawnLane(name, tuple(complex(*point) for point in points), speed_mps, following, role)
        for name, points, speed_mps, following, role in head.lanes
    )
    places = {name: Place(*place) for name, place in head.places.items()}
    anchor = head.anchor and Anchor(*head.anchor)
    drawing = Drawing(lanes, places, head.source, Limits(*head.limits), head.warnings, anchor)
    check(drawing)
    return drawing


def _tables(head: _Head, raw: bytes) -> Iterator["array[int]"]:
    lanes = len(head.lanes)
    if len(head.rows) != len(head.sizes) ** 2 * lanes or sum(head.rows) * ROW * 4 != len(raw):
        raise MapError("the table of touches has the wrong length")
    numbers = _little_endian(array("i", raw))
    if any(any(map(gt, numbers[low::ROW], numbers[low + 1 :: ROW])) for low in range(2, ROW, 2)):
        raise MapError("a touch ends before it starts")
    first = 0
    for count, (_, lane) in zip(head.rows, product(range(len(head.sizes) ** 2), range(lanes)), strict=True):
        rows = numbers[first : first + count * ROW]
        others = rows[1::ROW]
        # Two bodies at one spot touch, so every lane is among its own.
        if rows[::ROW].count(lane) != count or lane not in others or min(others) < 0 or max(others) >= lanes:
            raise MapError(f"lane {quoted(head.lanes[lane][0])}: its touches name the wrong lanes")
        yield rows
        first += len(rows)


def _check_refuges(site: SiteMap) -> None:
    if [len(by_lane) for by_lane in site.refuges] != [len(site.lanes)] * len(site.sizes):
        raise MapError("the table of refuges has the wrong length")
    for by_lane in site.refuges:
        for lane, length_m, refuges in zip(site.lanes, site.lengths_m, by_lane, strict=True):
            marks = [*(mark for refuge in refuges for mark in refuge[:2]), length_m + SAME_POINT_M]
            if marks != sorted(marks):
                raise MapError(f"lane {quoted(lane.name)}: its refuges are not in order along it")


def _site_map(head: _Head, drawing: Drawing, raw: bytes) -> SiteMap:
    length_m, width_m, speed_mps, stray_m = drawing.defaults.numbers()
    sizes = tuple(Size(*size) for size in head.sizes)
    if sizes[-1] != (length_m, width_m) or list(sizes) != sorted(sizes):
        raise MapError("its sizes are not those of its limits")
    if head.digest != version.digest_of(drawing, drawing.defaults):
        raise MapError("its digest is not that of its lanes and limits")
    lanes = drawing.site_lanes(speed_mps)
    tables = _tables(head, raw)
    rows: Sequence[Sequence[Sequence[Sequence[int]]]] = [
        [list(islice(tables, len(lanes))) for _ in sizes] for _ in sizes
    ]
    refuges = [[[Refuge(*refuge) for refuge in own] for own in by_lane] for by_lane in head.refuges]
    site = SiteMap(lanes, drawing.places, sizes, stray_m, head.cell_m, rows, refuges, head.digest)
    _check_refuges(site)
    return site


def decode(raw: bytes) -> tuple[Drawing, SiteMap | None]:
    """Return the drawing, and its tables unless another version of the compiler made them."""
    start = _PREFIX.size + _LENGTH.size
    if len(raw) < start:
        raise MapError(f"this compiled map is cut short; {_AGAIN}")
    _, found, checksum = _PREFIX.unpack_from(raw)
    if found != FORMAT:
        raise MapError(f"this compiled map has format {found}, and this v2vd reads format {FORMAT}; {_AGAIN}")
    if hashlib.sha256(memoryview(raw)[_PREFIX.size :]).digest() != checksum:
        raise MapError(f"this compiled map is damaged or was edited, as its checksum is wrong; {_AGAIN}")
    end = start + _LENGTH.unpack_from(raw, _PREFIX.size)[0]
    try:
        head = _Head.model_validate_json(raw[start:end])
        drawing = _drawing(head)
        return drawing, _site_map(head, drawing, raw[end:]) if head.compiler == version.COMPILER else None
    except ValidationError as failure:
        error = failure.errors(include_url=False, include_input=False)[0]
        cause = f"{spell(error['loc']) or 'its head'}: {error['msg']}"
    except MapError as fault:
        cause = str(fault)
    raise MapError(f"this compiled map is damaged: {cause}; {_AGAIN}")
