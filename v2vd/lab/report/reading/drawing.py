"""The site, from the drawing that lies beside the traces."""

from pathlib import Path
from typing import Annotated, Literal

from pydantic import Field, ValidationError

from v2vd.core.site.map import MAX_LANES, Lane, Refuge, SiteMap, Size
from v2vd.daemon.records.site_drawing import DRAWING
from v2vd.errors import UsageError
from v2vd.lab.check.reading import Metres, Strict
from v2vd.lab.report.site import Site

MAX_DRAWING_BYTES = 64_000_000
_Side = Annotated[float, Field(gt=0, le=1000)]


class _Lane(Strict):
    name: str
    points: list[tuple[Metres, Metres]] = Field(min_length=2)
    refuges: list[list[tuple[Metres, Metres, bool]]]  # by size
    speed_mps: float = Field(default=0.0, ge=0)  # 0 if it is not known
    length_m: float | None = Field(default=None, gt=0, le=1e9)  # if it is not that of its line


class _Place(Strict):
    name: str
    point: tuple[Metres, Metres]
    is_edge: bool


class _Drawing(Strict):
    format: Literal[1]
    map: int
    sizes: list[tuple[_Side, _Side]] = Field(min_length=1, max_length=16)
    stray_m: float = Field(ge=0, le=1000)
    lanes: list[_Lane] = Field(min_length=1, max_length=MAX_LANES)
    places: list[_Place]


def _read(path: Path) -> _Drawing | None:
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_DRAWING_BYTES + 1)
        if len(raw) > MAX_DRAWING_BYTES:
            raise UsageError(f"{path}: larger than the limit of {MAX_DRAWING_BYTES // 10**6} MB")
        return _Drawing.model_validate_json(raw)
    except FileNotFoundError:
        return None
    except OSError as error:
        raise UsageError(f"{path}: {error.strerror}") from None
    except ValidationError as error:
        first = error.errors(include_url=False)[0]
        raise UsageError(": ".join(map(str, (path, *first["loc"], first["msg"])))) from None


def read_site(directory: Path, digests: set[int]) -> Site:
    """`digests` are those of the maps that the traces name."""
    path = directory / DRAWING
    if (drawing := _read(path)) is None:
        return Site()
    if digests - {drawing.map}:
        raise UsageError(f"{path}: map: a trace is from another map; delete this file to report without it")
    if any(len(lane.refuges) != len(drawing.sizes) for lane in drawing.lanes):
        raise UsageError(f"{path}: lanes: refuges: each lane needs a list for each of the sizes")
    lanes = tuple(
        Lane(n.name, tuple(complex(*p) for p in n.points), n.speed_mps, (), n.length_m) for n in drawing.lanes
    )
    sizes = tuple(map(Size._make, drawing.sizes))
    refuges = [[[*map(Refuge._make, n.refuges[size])] for n in drawing.lanes] for size in range(len(sizes))]
    return Site(
        SiteMap(lanes, {}, sizes, drawing.stray_m, 0.0, (), refuges, drawing.map),
        {place.name: complex(*place.point) for place in drawing.places if not place.is_edge},
        {place.name: complex(*place.point) for place in drawing.places if place.is_edge},
    )
