"""Cuts lanes into cells, each a convex shape that holds every body whose centre is on that stretch.

A body's centre is within `stray_m` of the centre line. It points in any direction that its way takes within
a quarter of its length of there, or between two such. So the shape covers a car's swing in a bend, and a
robot that turns on the spot at a node.
"""

from cmath import phase
from collections.abc import Iterator, Sequence
from heapq import heappop, heappush
from itertools import accumulate, pairwise
from math import ceil, inf, pi
from typing import NamedTuple

import numpy as np
import shapely
from numpy.typing import NDArray

from v2vd.core.site.map import Lane, Size
from v2vd.maps.topology import lanes_before

SWING = 0.25  # of the length
_STEP = pi / 12  # between the headings that are drawn
_AIR_M = 0.003  # for the rounding of positions to millimetres, here and in messages


class Cells(NamedTuple):
    """Every array has an entry for each cell. The cells of a lane are in order, and all are equally long."""

    lane: NDArray[np.int64]
    start_m: NDArray[np.float64]
    end_m: NDArray[np.float64]
    middle: NDArray[np.complex128]  # between its two ends
    chord: NDArray[np.complex128]  # from one to the other

    def bounds(self) -> NDArray[np.intp]:
        """Return the first cell of each lane, and then the number of cells."""
        return np.searchsorted(self.lane, np.arange(self.lane[-1] + 2))


class _Line:
    def __init__(self, lane: Lane) -> None:
        self.points = np.array(lane.points)
        self.pieces_m = [abs(b - a) for a, b in pairwise(lane.points)]
        self.marks = np.array(lane.marks)
        self.directions = [(b - a) / abs(b - a) for a, b in pairwise(lane.points)]
        self.length_m = float(self.marks[-1])
        turns = (phase(b / a) for a, b in pairwise(self.directions))
        self.headings = np.array([*accumulate(turns, initial=phase(self.directions[0]))])  # with no jump


def half_of(size: Size, stray_m: float) -> complex:
    """Return the front left corner of what a body may cover, as seen from the centre line."""
    return complex(size.length_m / 2 + stray_m + _AIR_M, size.width_m / 2 + stray_m + _AIR_M)


def cut(lanes: Sequence[Lane], cell_m: float) -> Cells:
    parts = []
    for index, line in enumerate(map(_Line, lanes)):
        # Rounded, or a whole number of cells could become one more on another machine.
        bounds_m = np.linspace(0, line.length_m, max(ceil(round(line.length_m / cell_m, 6)), 1) + 1)
        ends = np.interp(bounds_m, line.marks, line.points)
        lane = np.full(len(ends) - 1, index)
        parts.append((lane, bounds_m[:-1], bounds_m[1:], (ends[:-1] + ends[1:]) / 2, np.diff(ends)))
    return Cells(*map(np.concatenate, zip(*parts, strict=True)))


def _beyond(
    lines: Sequence[_Line], links: Sequence[Sequence[int]], lane: int, reach_m: float, step: int
) -> Iterator[tuple[float, float]]:
    """Yield each heading within reach of one end of a lane, and how far from that end it begins."""
    edge = -1 if step > 0 else 0
    own = float(lines[lane].headings[edge])
    waiting = [(0.0, lane, own)]
    seen = set()
    while waiting:
        gone_m, last, heading = heappop(waiting)
        # Half a turn shows every heading already, so a tiny loop need not be followed round.
        if (key := (last, round(heading * 100))) in seen or abs(heading - own) >= pi:
            continue
        seen.add(key)
        for other in links[last]:
            beyond = lines[other]
            turned, before, at_m = heading, lines[last].directions[edge], gone_m
            for each, length_m in zip(beyond.directions[::step], beyond.pieces_m[::step], strict=True):
                if at_m > reach_m:
                    break
                turned, before = turned + phase(each / before), each
                yield at_m, turned
                at_m += length_m
            else:
                heappush(waiting, (at_m, other, turned))


def _extremes(
    stretches: list[tuple[float, float, float]], from_m: NDArray[np.float64], to_m: NDArray[np.float64]
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Return the least and greatest heading in each range. Stretches are in order: start, end, heading."""
    starts_m, ends_m, headings = np.array([*stretches, (inf, inf, 0.0)]).T
    ranges = np.column_stack(
        [np.searchsorted(ends_m, from_m), np.searchsorted(starts_m, to_m, "right")]
    ).ravel()
    return np.minimum.reduceat(headings, ranges)[::2], np.maximum.reduceat(headings, ranges)[::2]


def _outlines(
    points: NDArray[np.complex128], low: NDArray[np.float64], high: NDArray[np.float64], half: complex
) -> NDArray[np.object_]:
    """Return the hull of a rectangle at each row of `points`, turned from `low` to `high`."""
    spans = np.minimum(high - low, pi)
    counts = np.ceil(spans / _STEP - 1e-9).astype(np.int64)
    corners = np.array([half, half.conjugate(), -half, -half.conjugate()])
    shapes = np.empty(len(points), dtype=object)
    for count in np.unique(counts):
        chosen = counts == count
        headings = low[chosen, None] + spans[chosen, None] * np.linspace(0, 1, count + 1)
        # A corner's arc bulges beyond the line between two of its drawn places.
        bulge = 1 / np.cos(spans[chosen, None] / (2 * max(count, 1)))
        reach = ((np.exp(1j * headings) * bulge)[:, :, None] * corners).reshape(chosen.sum(), -1)
        outline = (points[chosen, :, None] + reach[:, None, :]).reshape(chosen.sum(), -1)
        shapes[chosen] = shapely.convex_hull(shapely.linestrings(outline.real, outline.imag))
    return shapes


def shapes_of(lanes: Sequence[Lane], cells: Cells, size: Size, stray_m: float) -> NDArray[np.object_]:
    lines = [_Line(lane) for lane in lanes]
    after, before = [lane.next for lane in lanes], lanes_before(lanes)
    reach_m = SWING * size.length_m
    low, high = np.empty(len(cells.lane)), np.empty(len(cells.lane))
    first, last = np.empty_like(cells.lane), np.empty_like(cells.lane)
    bounds = cells.bounds()
    on_line, taken = [], 0
    for index, line in enumerate(lines):
        own = slice(bounds[index], bounds[index + 1])
        start_m, end_m = cells.start_m[own], cells.end_m[own]
        stretches = [
            *sorted((-inf, -m, heading) for m, heading in _beyond(lines, before, index, reach_m, -1)),
            *zip(line.marks[:-1], line.marks[1:], line.headings, strict=True),
            *sorted(
                (line.length_m + m, inf, heading) for m, heading in _beyond(lines, after, index, reach_m, 1)
            ),
        ]
        low[own], high[own] = _extremes(stretches, start_m - reach_m, end_m + reach_m)
        # Each cell's ends, and the bends between them.
        along_m = np.union1d(start_m, line.marks)
        first[own], last[own] = (
            taken + np.searchsorted(along_m, start_m),
            taken + np.searchsorted(along_m, end_m),
        )
        on_line.append(np.interp(along_m, line.marks, line.points))
        taken += len(along_m)
    points, half = np.concatenate(on_line), half_of(size, stray_m)
    shapes = np.empty(len(cells.lane), dtype=object)
    for count in np.unique(last - first):
        chosen = last - first == count
        shapes[chosen] = _outlines(
            points[first[chosen, None] + np.arange(count + 1)], low[chosen], high[chosen], half
        )
    return shapes
