"""Sums up which cells overlap as a few bounds for each pair of lanes."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from v2vd.core.site.map import ROW, Refuge
from v2vd.maps.cells import Cells

Pieces = NDArray[np.integer[Any]]  # by cell: a number that rises from each piece of a lane to the next


class Runs(NamedTuple):
    """For each cell, the stretches of consecutive cells of one lane that it overlaps."""

    own: NDArray[np.int32]
    first: NDArray[np.int32]
    last: NDArray[np.int32]


def runs_of(own: NDArray[np.int32], other: NDArray[np.int32], own_piece: Pieces, other_piece: Pieces) -> Runs:
    """Return the runs in pairs of cells that are sorted, ordered by own piece, the other's and own cell."""
    if not len(own):  # two sizes may share no road
        return Runs(own, other, other)
    breaks = (np.diff(own) != 0) | (np.diff(other) != 1) | (np.diff(other_piece[other]) != 0)
    starts = np.flatnonzero(np.concatenate([[True], breaks]))
    own, first, last = own[starts], other[starts], other[np.append(starts[1:], len(other)) - 1]
    order = np.lexsort((first, own, other_piece[first], own_piece[own]))
    return Runs(own[order], first[order], last[order])


def pieces_of(cells: Cells, refuges: Sequence[Sequence[Refuge]]) -> Pieces:
    """Cut the lanes where a refuge begins or ends.

    Bounds that span such an edge could reach from a conflict into the refuge, and cars there would block.
    """
    begins = cells.start_m == 0
    for (first, end), found in zip(pairwise(cells.bounds()), refuges, strict=True):
        edges = first + np.searchsorted(
            cells.start_m[first:end], [m - 1e-6 for each in found for m in each[:2]]
        )
        begins[edges[edges < end]] = True
    return np.cumsum(begins)


def mirrored(rows: NDArray[np.int32]) -> NDArray[np.int32]:
    """Return the rows as the other body sees them."""
    return rows[:, [1, 0, 4, 5, 2, 3, 7, 6, 8, 9]] * np.array([1] * 6 + [-1, -1, 1, 1], dtype=np.int32)


def rows_of(runs: Runs, cells: Cells, own_piece: Pieces, other_piece: Pieces) -> NDArray[np.int32]:
    """Return a row for each patch of runs that hang together: two lanes, and a `Touch` in millimetres."""
    if not len(runs.own):
        return np.empty((0, ROW), dtype=np.int32)
    own_lane, other_lane = cells.lane[runs.own], cells.lane[runs.first]
    joins = (
        (np.diff(own_piece[runs.own]) == 0)
        & (np.diff(other_piece[runs.first]) == 0)
        & (np.diff(runs.own) == 1)
        & (runs.first[1:] <= runs.last[:-1] + 1)
        & (runs.last[1:] >= runs.first[:-1] - 1)
    )
    starts = np.flatnonzero(np.concatenate([[True], ~joins]))
    own_from, own_to = cells.start_m[runs.own], cells.end_m[runs.own]
    other_from, other_to = cells.start_m[runs.first], cells.end_m[runs.last]
    columns = [own_lane[starts], other_lane[starts]]
    for low, high in (
        (own_from, own_to),
        (other_from, other_to),
        (own_from - other_to, own_to - other_from),
        (own_from + other_from, own_to + other_to),
    ):
        columns.append(np.floor(1000 * np.minimum.reduceat(low, starts)))
        columns.append(np.ceil(1000 * np.maximum.reduceat(high, starts)))
    return np.column_stack(columns).astype(np.int32)
