"""The time lost in each square of the ground, for the map."""

from typing import NamedTuple

import numpy as np

from v2vd.lab.report.timeline.spells import Floats

_STEPS_S = [step * 10.0**power for power in range(-1, 9) for step in (1, 3)]
_LEVELS = 4
_MOST_DOTS = 20_000
_CELLS = 1 << 30  # along each axis, after which they repeat


class Heat(NamedTuple):
    cell_m: float
    levels: list[tuple[float, list[tuple[float, float]]]]  # from so many seconds on, the squares' middles


def _cells(x_m: Floats, y_m: Floats, lost_s: Floats, cell_m: float) -> tuple[Floats, Floats, Floats]:
    """Return the middle of what was lost in each square, which keeps it on its lane, and how much that is."""
    x_m, y_m, lost_s = x_m[lost_s > 0], y_m[lost_s > 0], lost_s[lost_s > 0]
    east, north = (np.floor(m / cell_m).astype(np.int64) % _CELLS for m in (x_m, y_m))
    _, cell = np.unique(east * _CELLS + north, return_inverse=True)
    sums_s = np.bincount(cell, lost_s).astype(float)
    return np.bincount(cell, lost_s * x_m) / sums_s, np.bincount(cell, lost_s * y_m) / sums_s, sums_s


def hottest(x_m: Floats, y_m: Floats, lost_s: Floats, cell_m: float) -> tuple[float, float]:
    x_m, y_m, lost_s = _cells(x_m, y_m, lost_s, cell_m)
    return float(x_m[lost_s.argmax()]), float(y_m[lost_s.argmax()])


def heat_of(x_m: Floats, y_m: Floats, lost_s: Floats, cell_m: float) -> Heat:
    x_m, y_m, lost_s = _cells(x_m, y_m, lost_s, cell_m)
    most = np.argsort(-lost_s)[:_MOST_DOTS]
    points, lost_s = np.column_stack([x_m[most], y_m[most]]).round(3), lost_s[most]
    top_s = lost_s[len(lost_s) // 50]  # not the very most: all the waits to enter a road lie in one square
    steps_s = [step_s for step_s in _STEPS_S if step_s <= top_s * 0.8][-_LEVELS:] or _STEPS_S[:1]
    level = np.searchsorted(steps_s, lost_s, "right") - 1
    return Heat(cell_m, [(step_s, points[level == n].tolist()) for n, step_s in enumerate(steps_s)])
