"""A compiled map: directed lanes, where bodies on them could touch, and where a body can stand.

A point is a complex number, east + i·north, in metres. A position on a lane is that of the body's centre, in
metres from the lane's start. The tables are drawn for a few classes of size, and a body takes the smallest
class that holds it (docs/maps.md, "What is drawn").
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import accumulate, pairwise
from math import hypot
from typing import NamedTuple

MAX_LANES = 65_535  # a message names a lane in two bytes
ROW = 10  # numbers in a row of a table of touches: two lanes, and a `Touch` in millimetres
# Round a square corner, two bodies touch at up to √2 times the distance at which two discs do.
SPACING = 1.45


class Lane(NamedTuple):
    name: str
    points: tuple[complex, ...]  # the centre line: at least two, and no two in a row alike
    speed_mps: float
    next: tuple[int, ...]  # the lanes that may follow it, each of which starts where it ends
    length_m: float | None = None  # as its vehicles count it, where that is not the length of its line

    @property
    def marks(self) -> tuple[float, ...]:
        """The position of each of its points."""
        drawn = (0.0, *accumulate(abs(b - a) for a, b in pairwise(self.points)))
        return drawn if self.length_m is None else tuple(mark * self.length_m / drawn[-1] for mark in drawn)


class Place(NamedTuple):
    """A name that a route can use: a node, or an edge of a road network."""

    starts: tuple[int, ...]  # a route from here begins at the start of one of these lanes
    ends: tuple[int, ...]  # a route has passed it at the end of one of these
    is_edge: bool = False  # so a route that begins here has yet to pass it


class Size(NamedTuple):
    length_m: float
    width_m: float


class Touch(NamedTuple):
    """Bounds on the positions at which two bodies could touch: `own` on one lane, and `other` on another.

    Their difference is bounded tightly where two lanes run together, and their sum where they meet head-on.
    """

    own_from: float
    own_to: float
    other_from: float
    other_to: float
    difference_from: float  # own − other
    difference_to: float
    sum_from: float
    sum_to: float

    def moved(self, own_m: float, other_m: float) -> "Touch":
        """Return the bounds for lanes that start at these positions."""
        a, b, c, d, e, f, g, h = self
        less_m, more_m = own_m - other_m, own_m + other_m
        bounds = (
            a + own_m,
            b + own_m,
            c + other_m,
            d + other_m,
            e + less_m,
            f + less_m,
            g + more_m,
            h + more_m,
        )
        return tuple.__new__(Touch, bounds)


class Refuge(NamedTuple):
    """A stretch in which a standing body is in nobody's way but its followers'."""

    start_m: float
    end_m: float
    is_bay: bool = False  # the way out of a dead end, which holds one vehicle


def spacing_m(first: Size, second: Size, stray_m: float) -> float:
    """Return the distance along a lane at which a follower is clear of whatever turn its leader makes."""
    return SPACING * sum(hypot(*(side + 2 * stray_m for side in size)) / 2 for size in (first, second))


@dataclass(frozen=True, eq=False)
class SiteMap:
    lanes: tuple[Lane, ...]
    places: Mapping[str, Place]
    sizes: tuple[Size, ...]  # the smallest first
    stray_m: float  # how far a body's centre may be from the centre line
    cell_m: float  # the tables err on the large side by up to this much for each body
    # By own size, the other's size and own lane: rows of `ROW` numbers, which are read when first needed.
    rows: Sequence[Sequence[Sequence[Sequence[int]]]]
    refuges: Sequence[Sequence[Sequence[Refuge]]]  # by size and lane
    digest: int  # of all that it was compiled from
    governed: bool = False  # its vehicles keep to the lanes' speeds by themselves
    _touches: dict[tuple[int, int, int], dict[int, list[Touch]]] = field(default_factory=dict, repr=False)
    _near: dict[tuple[int, int], frozenset[int]] = field(default_factory=dict, repr=False)

    @cached_property
    def marks(self) -> tuple[tuple[float, ...], ...]:
        """By lane: the position of each of its points."""
        return tuple(lane.marks for lane in self.lanes)

    @cached_property
    def lengths_m(self) -> tuple[float, ...]:
        return tuple(marks[-1] for marks in self.marks)

    @cached_property
    def top_mps(self) -> float:
        return max(lane.speed_mps for lane in self.lanes)

    def size_of(self, length_m: float, width_m: float) -> int:
        return next(
            index
            for index, size in enumerate(self.sizes)
            if length_m <= size.length_m and width_m <= size.width_m
        )

    def spacing_m(self, first: int, second: int) -> float:
        return self._spacings_m[first][second]

    @cached_property
    def _spacings_m(self) -> list[list[float]]:
        return [[spacing_m(a, b, self.stray_m) + 2 * self.cell_m for b in self.sizes] for a in self.sizes]

    def near(self, size: int, lanes: Iterable[int]) -> frozenset[int]:
        """Return the lanes on which a body of any size could touch one on these."""
        found: set[int] = set()
        for lane in lanes:
            if (key := (size, lane)) not in self._near:
                self._near[key] = frozenset(other for rows in self.rows[size] for other in rows[lane][1::ROW])
            found |= self._near[key]
        return frozenset(found)

    def touches(self, own_size: int, other_size: int, lane: int) -> Mapping[int, Sequence[Touch]]:
        """Return, by the other's lane, where a body on `lane` could touch another."""
        key = own_size, other_size, lane
        if (found := self._touches.get(key)) is None:
            found, numbers = {}, self.rows[own_size][other_size][lane]
            for first in range(0, len(numbers), ROW):
                touch = Touch._make(number / 1000 for number in numbers[first + 2 : first + ROW])
                found.setdefault(numbers[first + 1], []).append(touch)
            self._touches[key] = found
        return found
