"""Works out a map's tables from its geometry alone, whatever the map calls a junction."""

from array import array
from collections.abc import Callable, Sequence
from itertools import combinations_with_replacement, pairwise
from math import sqrt

import numpy as np
from numpy.typing import NDArray

from v2vd.core.site.map import Lane, Refuge, SiteMap, Size, spacing_m
from v2vd.maps.cells import Cells, cut, half_of, shapes_of
from v2vd.maps.drawing import Drawing, Limits, check, length_of
from v2vd.maps.errors import MapError, quoted
from v2vd.maps.overlaps import Overlaps
from v2vd.maps.refuges import REFUGE, refuges_of, verdicts
from v2vd.maps.topology import Topology
from v2vd.maps.touches import Pieces, mirrored, pieces_of, rows_of, runs_of
from v2vd.maps.version import digest_of

# Shares of the largest length and width. For a 12 m bus, the smallest class is a car.
CLASSES = ((0.42, 0.8), (0.7, 0.9), (1.0, 1.0))
FINEST, COARSEST = 1 / 12, 1 / 3  # a cell's length, as a share of the largest vehicle's
USUAL_CELLS, MOST_CELLS = 30_000, 200_000
USUAL_PAIRS, MOST_PAIRS = 2_000_000, 5_000_000  # of cells in one square, as wide as the largest shape

# By own size and the other's: own cell and the other's, for each pair that overlaps, sorted.
Pairs = Callable[[int, int], tuple[NDArray[np.int32], NDArray[np.int32]]]


def _crowding(cells: Cells, square_m: float) -> tuple[float, int]:
    """Return how many pairs of cells share a square, which sets the work, and a lane in the fullest."""
    squares = np.floor(cells.middle.real / square_m) + 1j * np.floor(cells.middle.imag / square_m)
    _, firsts, counts = np.unique(squares, return_index=True, return_counts=True)
    return float(np.square(counts, dtype=float).sum()), int(cells.lane[firsts[counts.argmax()]])


def _cut(lanes: Sequence[Lane], largest: Size, stray_m: float) -> tuple[Cells, float]:
    """Return the cells and their greatest length, which grows with the map so that the work stays bounded."""
    total_m, coarsest_m = sum(length_of(lane.points) for lane in lanes), COARSEST * largest.length_m
    if total_m > MOST_CELLS * coarsest_m:
        raise MapError(
            f"its lanes are {total_m / 1000:,.1f} km long in all, and the limit for vehicles of "
            f"{largest.length_m:g} m is {MOST_CELLS * coarsest_m / 1000:,.1f} km; is the map in metres?"
        )
    cell_m = min(max(FINEST * largest.length_m, total_m / USUAL_CELLS), coarsest_m)
    cells, square_m = cut(lanes, cell_m), 2 * abs(half_of(largest, stray_m)) + coarsest_m
    pairs, lane = _crowding(cells, square_m)
    if pairs > USUAL_PAIRS:
        cell_m = min(cell_m * sqrt(pairs / USUAL_PAIRS), coarsest_m)
        cells = cut(lanes, cell_m)
        pairs, lane = _crowding(cells, square_m)
    if pairs > MOST_PAIRS:
        raise MapError(
            f"too many lanes lie within reach of each other for vehicles of {largest.length_m:g} m, most of "
            f"all near lane {quoted(lanes[lane].name)}; is the map in metres?"
        )
    return cells, cell_m


def _by_lane(rows: NDArray[np.int32], lanes: int) -> list[Sequence[int]]:
    rows = np.unique(rows, axis=0)
    bounds = np.searchsorted(rows[:, 0], np.arange(lanes + 1))
    return [array("i", rows[first:end].tobytes()) for first, end in pairwise(bounds)]


def _rows(
    pairs: Pairs, cells: Cells, pieces: Sequence[Pieces], lanes: int
) -> list[list[list[Sequence[int]]]]:
    """Draw each patch once. If two cars differed on whether they touch, each could wait for the other."""
    rows: list[list[list[Sequence[int]]]] = [[[] for _ in pieces] for _ in pieces]
    for own, other in combinations_with_replacement(range(len(pieces)), 2):
        own_cells, other_cells = pairs(own, other)
        if own == other:
            once = pieces[own][own_cells] <= pieces[own][other_cells]
            own_cells, other_cells = own_cells[once], other_cells[once]
        found = rows_of(
            runs_of(own_cells, other_cells, pieces[own], pieces[other]), cells, pieces[own], pieces[other]
        )
        if own == other:
            rows[own][own] = _by_lane(np.concatenate([found, mirrored(found)]), lanes)
        else:
            rows[own][other], rows[other][own] = _by_lane(found, lanes), _by_lane(mirrored(found), lanes)
    return rows


def tables_of(
    lanes: Sequence[Lane], cells: Cells, pairs: Pairs, spacings_m: Sequence[Sequence[float]]
) -> tuple[list[list[list[Sequence[int]]]], list[list[list[Refuge]]]]:
    """Return a map's rows and refuges. `spacings_m` are by own size and the other's."""
    topology, refuges = Topology(lanes), []
    for own, reaches_m in enumerate(spacings_m):
        verdict = np.full(len(cells.lane), REFUGE)
        for other, reach_m in enumerate(reaches_m):
            runs = runs_of(*pairs(own, other), cells.lane, cells.lane)
            verdict = np.minimum(verdict, verdicts(runs, cells, topology, reach_m))
        refuges.append(refuges_of(verdict, cells, topology, reaches_m[-1]))
    return _rows(pairs, cells, [pieces_of(cells, each) for each in refuges], len(lanes)), refuges


def compile_map(drawing: Drawing, limits: Limits) -> SiteMap:
    check(drawing)
    length_m, width_m, speed_mps, stray_m = limits.numbers()
    lanes = drawing.site_lanes(speed_mps)
    sizes = tuple(Size(along * length_m, across * width_m) for along, across in CLASSES)
    cells, cell_m = _cut(lanes, sizes[-1], stray_m)
    shapes = [shapes_of(lanes, cells, size, stray_m) for size in sizes]
    overlaps = Overlaps(cells, shapes, [half_of(size, stray_m) for size in sizes])
    spacings_m = [[spacing_m(own, other, stray_m) + 2 * cell_m for other in sizes] for own in sizes]
    rows, refuges = tables_of(lanes, cells, overlaps.pairs, spacings_m)
    return SiteMap(lanes, drawing.places, sizes, stray_m, cell_m, rows, refuges, digest_of(drawing, limits))
