"""How near did bodies come? Takes all of them through the run together, some minutes at a time."""

from collections import Counter
from collections.abc import Iterator, Mapping
from itertools import combinations
from math import hypot
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from v2vd.lab.check.bodies import Pose, touch_between

# A pose's six numbers; its σ; whether it drove there from the slot before; is moving; has jumped.
Sample = tuple[int, float, float, float, float, float, float, bool, bool, bool]
_SLOT, _X, _Y, _HEADING, _LENGTH, _WIDTH, _SIGMA, _SWEPT, _MOVES, _JUMPED = range(10)
_BATCH = 2048  # slots

Rows = NDArray[np.float64]


class Nearest(NamedTuple):
    gap_m: float
    slot: int
    cars: tuple[int, int]
    sigma_m: float


class Touch(NamedTuple):
    slot: int
    cars: tuple[int, int]
    after_jump: bool


def _seen_from(own: Rows, other: Rows) -> tuple[Rows, NDArray[np.bool_]]:
    """Return how far the other's nearest corner is from this body, and whether a side of it parts them."""
    facing, others = (np.exp(1j * np.radians(90 - rows[:, _HEADING])) for rows in (own, other))
    centre = (other[:, _X] - own[:, _X] + 1j * (other[:, _Y] - own[:, _Y])) / facing
    half = [(a * other[:, _LENGTH] + 1j * b * other[:, _WIDTH]) / 2 for a in (1, -1) for b in (1, -1)]
    corners = centre + np.array(half) * others / facing
    ahead_m, aside_m = own[:, _LENGTH] / 2, own[:, _WIDTH] / 2
    beyond = np.maximum(abs(corners.real) - ahead_m, 0), np.maximum(abs(corners.imag) - aside_m, 0)
    sides = (
        (corners.real, ahead_m),
        (-corners.real, ahead_m),
        (corners.imag, aside_m),
        (-corners.imag, aside_m),
    )
    return np.hypot(*beyond).min(axis=0), np.any([at.min(axis=0) > edge for at, edge in sides], axis=0)


def gaps_m(one: Rows, other: Rows) -> Rows:
    """Return the distance between two rectangles in each row, which is 0 where they overlap."""
    (first_m, first_parts), (second_m, second_parts) = _seen_from(one, other), _seen_from(other, one)
    return np.where(first_parts | second_parts, np.minimum(first_m, second_m), 0.0)


def _pose(row: Rows) -> Pose:
    return Pose(int(row[_SLOT]), *row[_X:_SIGMA].tolist())


def _reach_m(rows: Rows) -> Rows:
    return np.hypot(rows[:, _LENGTH], rows[:, _WIDTH]) / 2


def _moved_m(rows: Rows) -> Rows:
    """Return the furthest that any point of a body drove into each row but the first."""
    steps = np.diff(rows, axis=0)
    turned = np.radians(abs((steps[:, _HEADING] + 180) % 360 - 180))
    return np.hypot(steps[:, _X], steps[:, _Y]) + turned * _reach_m(rows[1:])


class _Body:
    def __init__(self, samples: Iterator[Sample]) -> None:
        self._samples = samples
        self.ahead = next(samples, None)
        self.first = self.ahead[0] if self.ahead else None
        self.last: Sample | None = None

    def rows(self, start: int) -> Rows:
        """Return a row for each slot of a batch, after one for the slot before. Unknown ones are NaN."""
        taken = [self.last] if self.last and self.last[0] == start - 1 else []
        while self.ahead and self.ahead[0] < start + _BATCH:
            taken.append(self.ahead)
            self.ahead = next(self._samples, None)
        rows = np.full((_BATCH + 1, 10), np.nan)
        if taken:
            self.last, known = taken[-1], np.array(taken, dtype=float)
            rows[[sample[0] - start + 1 for sample in taken]] = known
        return rows


class Encounters:
    def __init__(self, samples: Mapping[int, Iterator[Sample]]) -> None:
        """Each body's samples are in the order of their slots."""
        self.nearest: Nearest | None = None
        self._touches: dict[tuple[int, int], Touch] = {}
        # For how many slots others drove before a body's first pose, and after its last.
        self.before_first: Counter[int] = Counter()
        self.after_last: Counter[int] = Counter()
        bodies = {car: _Body(samples[car]) for car in sorted(samples)}
        while due := [body.ahead[0] for body in bodies.values() if body.ahead]:
            start = min(due)
            rows = {car: body.rows(start) for car, body in bodies.items()}
            driving = start + np.flatnonzero(
                np.any([each[1:, _MOVES] == 1 for each in rows.values()], axis=0)
            )
            for car, body in bodies.items():
                if body.first is not None:
                    self.before_first[car] += int((driving < body.first).sum())
                if body.last and not body.ahead:
                    self.after_last[car] += int((driving > body.last[0]).sum())
            present = [car for car, body in bodies.items() if body.last and body.last[0] >= start]
            moved_m = {car: _moved_m(rows[car]) for car in present}
            for one, other in combinations(present, 2):
                if (one, other) not in self._touches:
                    self._meet((one, other), rows[one], rows[other], moved_m[one] + moved_m[other])

    @property
    def touches(self) -> list[Touch]:
        """The first of each pair, the earliest first."""
        return sorted(self._touches.values())

    def _meet(self, cars: tuple[int, int], one: Rows, other: Rows, moved_m: Rows) -> None:
        a, b = one[1:], other[1:]
        is_swept = (a[:, _SWEPT] == 1) & (b[:, _SWEPT] == 1)
        moved_m = np.where(is_swept, moved_m, 0.0)
        at_least_m = np.hypot(a[:, _X] - b[:, _X], a[:, _Y] - b[:, _Y]) - _reach_m(a) - _reach_m(b)
        near = np.flatnonzero(
            at_least_m <= np.maximum(moved_m, self.nearest.gap_m if self.nearest else np.inf)
        )
        if not near.size:
            return
        apart_m = gaps_m(a[near], b[near])
        self._note(cars, float(apart_m.min()), a[near[apart_m.argmin()]], b[near[apart_m.argmin()]])
        for index, gap_m in zip(*(each[apart_m <= moved_m[near]] for each in (near, apart_m)), strict=True):
            poses = (_pose(rows[at]) for rows in (one, other) for at in (index, index + 1))
            if not gap_m or touch_between(*poses):
                row = index + (not gap_m)  # a contact between two slots is told in the first
                jumped = bool(one[row, _JUMPED] or other[row, _JUMPED])
                self._touches[cars] = Touch(int(one[row, _SLOT]), cars, jumped)
                self._note(cars, 0.0, one[row], other[row])
                return

    def _note(self, cars: tuple[int, int], gap_m: float, a: Rows, b: Rows) -> None:
        found = Nearest(gap_m, int(a[_SLOT]), cars, hypot(a[_SIGMA], b[_SIGMA]))
        self.nearest = min(self.nearest or found, found)
