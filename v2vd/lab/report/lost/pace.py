"""How fast a car can drive at each spot, judging by the fastest that did."""

from collections.abc import Sequence

import numpy as np

from v2vd.lab.report.timeline.spells import Floats, Ints
from v2vd.lab.report.timeline.track import Track

_FEWEST_PASSES = 4  # of fewer, all may have been held up
_SIGHT = 5  # lengths; a car slows down this far before a bend
_DIRECTIONS = 8
_CELLS = 1 << 26  # along each axis, after which they repeat


class Pace:
    def __init__(self, tracks: Sequence[Track]) -> None:
        tracks = [track for track in tracks if track.has_poses]
        self.cell_m = max(min((float(track.length_m[0]) for track in tracks), default=1.0), 0.01)
        spots = np.concatenate([np.zeros(0, np.int64), *map(self._spots_of, tracks)])
        self._spots, which = np.unique(spots, return_inverse=True)
        self._best_mps = np.zeros(len(self._spots))
        np.maximum.at(self._best_mps, which, np.concatenate([[], *(track.speed_mps for track in tracks)]))
        passes = np.bincount(which[np.diff(which, prepend=-1) != 0], minlength=len(self._spots))
        self._best_mps[passes < _FEWEST_PASSES] = np.inf

    def _spots_of(self, track: Track) -> Ints:
        """A spot is a cell of the ground, a direction, and the direction that the car is about to take."""
        east, north = ((m / self.cell_m * 2).astype(np.int64) % _CELLS for m in (track.x_m, track.y_m))
        direction: Ints = np.rint(track.heading_deg * _DIRECTIONS / 360).astype(np.int64) % _DIRECTIONS
        driven_m = np.maximum.accumulate(track.front_m)
        ahead = np.minimum(np.searchsorted(driven_m, driven_m + _SIGHT * self.cell_m), len(track) - 1)
        spots: Ints = ((east * _CELLS + north) * _DIRECTIONS + direction) * _DIRECTIONS + direction[ahead]
        return spots

    def best_mps(self, track: Track) -> Floats:
        """Return a speed for each row of one of the tracks. It is infinite where too few cars passed."""
        if not track.has_poses:
            return np.full(len(track), np.inf)
        return self._best_mps[np.searchsorted(self._spots, self._spots_of(track))]
