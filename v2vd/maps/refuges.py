"""Finds where a body can stand in nobody's way but its followers'."""

from itertools import groupby

import numpy as np
from numpy.typing import NDArray

from v2vd.core.site.map import Refuge
from v2vd.maps.cells import Cells
from v2vd.maps.topology import Topology
from v2vd.maps.touches import Runs

CONFLICT, BAY, REFUGE = range(3)  # what a cell is; the lowest of its verdicts counts


def verdicts(runs: Runs, cells: Cells, topology: Topology, spacing_m: float) -> NDArray[np.int64]:
    """Judge each cell by the bodies that could touch one on it."""
    own_lane, other_lane = cells.lane[runs.own], cells.lane[runs.first]
    nearest_m = cells.start_m[runs.first] - cells.end_m[runs.own]
    furthest_m = cells.end_m[runs.last] - cells.start_m[runs.own]
    keys = own_lane * len(topology.lanes) + other_lane  # in rising order
    follows = np.zeros(len(keys), dtype=bool)
    for lane in range(len(topology.lanes)):
        for other, ahead_m in topology.in_line(lane, spacing_m):
            key = lane * len(topology.lanes) + other
            pair = slice(np.searchsorted(keys, key), np.searchsorted(keys, key, "right"))
            follows[pair] |= (nearest_m[pair] + ahead_m >= -spacing_m) & (
                furthest_m[pair] + ahead_m <= spacing_m
            )
    bays, leads_out = np.full(len(topology.lanes), -1), np.zeros(len(topology.lanes), dtype=bool)
    for number, dead_end in enumerate(topology.dead_ends):
        bays[[*dead_end.way_in, *dead_end.way_out]], leads_out[[*dead_end.way_out]] = number, True
    bay = bays[own_lane]
    # A body that stood on the way in would shut in one that is further in.
    is_private = (bay == bays[other_lane]) & leads_out[own_lane]
    verdict = np.where(
        bay >= 0,
        np.where(is_private, BAY, CONFLICT),
        np.where(follows, REFUGE, CONFLICT),
    )
    found = np.full(len(cells.lane), REFUGE)
    np.minimum.at(found, runs.own, verdict)
    return found


def _one_bay_each(verdict: NDArray[np.int64], cells: Cells, topology: Topology, spacing_m: float) -> None:
    """Keep only the innermost bay of a dead end that a lane crosses, as a body in another shuts it in."""
    bounds = cells.bounds()
    for dead_end in topology.dead_ends:
        own = np.concatenate([np.arange(bounds[lane], bounds[lane + 1]) for lane in dead_end.way_out])
        is_bay = verdict[own] == BAY
        is_bay &= np.cumsum(np.diff(is_bay, prepend=False)) == 1
        if dead_end.is_closed:
            from_tip_m = np.cumsum(cells.end_m[own] - cells.start_m[own])
            is_bay &= from_tip_m <= (from_tip_m[-1] - spacing_m) / 2
        verdict[own[~is_bay]] = CONFLICT


def refuges_of(
    verdict: NDArray[np.int64], cells: Cells, topology: Topology, spacing_m: float
) -> list[list[Refuge]]:
    _one_bay_each(verdict, cells, topology, spacing_m)
    found: list[list[Refuge]] = [[] for _ in topology.lanes]
    first = 0
    for (lane, kind), group in groupby(zip(cells.lane.tolist(), verdict.tolist(), strict=True)):
        last = first + len(list(group)) - 1
        if kind != CONFLICT:
            found[lane].append(Refuge(float(cells.start_m[first]), float(cells.end_m[last]), kind == BAY))
        first = last + 1
    return found
