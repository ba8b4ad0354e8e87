"""Makes a site of the lanes that a scenario's cars use, with SUMO's own lengths and bodies."""

import zlib
from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from itertools import pairwise
from math import ceil, floor
from typing import NamedTuple

from v2vd.core.site.map import MAX_LANES, Lane, Place, SiteMap, Size, spacing_m
from v2vd.core.site.way import Way
from v2vd.errors import UsageError
from v2vd.lab.sumo.city.bodies import Bodies, Collisions, Figure, Track, parts_of
from v2vd.lab.sumo.city.courses import Course, Leg
from v2vd.lab.sumo.city.departures import Departure, Kind
from v2vd.lab.sumo.city.loops import Loops
from v2vd.lab.sumo.city.roads import Road, line_through
from v2vd.maps.cells import cut
from v2vd.maps.compiling import tables_of

MOST_SIZES = 4
FINEST_M, COARSEST_M = 0.5, 2.0  # of a cell
USUAL_CELLS, MOST_CELLS = 40_000, 250_000
LONGEST_M = 70.0  # of a lane. Cars announce whole lanes, and should mind only those that are near
_LEAST_REST_M = 1.0
_MOST_LENGTHS = 12  # of vehicles, that are each drawn exactly


class _Piece(NamedTuple):
    """A lane of the site: a stretch of one of SUMO's lanes, or a change from one to another."""

    leg: Leg
    from_m: float
    to_m: float

    def lane(self, following: Collection[int]) -> Lane:
        first, last = self.leg
        if first is last:
            name, points = (
                first.name + f"+{self.from_m:.0f}" * bool(self.from_m),
                first.between(self.from_m, self.to_m),
            )
        else:
            name, points = (
                f"{first.name}>{last.name}",
                line_through([first.point(0.0), last.point(self.to_m)]),
            )
        speed_mps = min(first.speed_mps, last.speed_mps)
        return Lane(name, points, speed_mps, tuple(sorted(following)), self.to_m - self.from_m)


def _sizes(kinds: Collection[Kind]) -> tuple[Size, ...]:
    """Return the classes: lengths that differ little share one, and each holds those before it."""
    lengths_m = sorted({kind.body.length_m for kind in kinds})
    steps = sorted(((b / a, a) for a, b in pairwise(lengths_m) if b / a > 1.2), reverse=True)
    tops_m = sorted([*(length_m for _, length_m in steps[: MOST_SIZES - 1]), lengths_m[-1]])
    return tuple(
        Size(top_m, max(k.body.width_m for k in kinds if k.body.length_m <= top_m)) for top_m in tops_m
    )


def _figures(kind: Kind, size: Size, is_varied: bool) -> list[Figure]:
    """Where each car has a length of its own, it would take minutes to draw them all.

    The whole metres on either side do as well, since a cell's outline is the hull of all that is drawn in it.
    """
    length_m = kind.body.length_m
    lengths_m = {floor(length_m) or length_m, min(ceil(length_m), size.length_m)} if is_varied else {length_m}
    return [Figure(each, size.width_m, ceil(kind.gap_m * 2) / 2, kind.is_jointed) for each in lengths_m]


class CitySite:
    def __init__(self, cars: Sequence[Departure]) -> None:
        uses = Counter((course, car.kind) for car in cars for course in car.courses)
        self._cuts_m = self._cuts(uses)
        self._numbers: dict[_Piece, int] = {}
        self._lanes = {
            course: tuple(
                self._numbers.setdefault(piece, len(self._numbers)) for piece in self._pieces(course)
            )
            for course, _ in uses
        }
        self._ways: dict[tuple[Course, float], Way] = {}
        self.map = self._compile(uses)

    @staticmethod
    def _cuts(uses: Collection[tuple[Course, Kind]]) -> dict[Road, float]:
        """Return where each lane is cut that cars change into. All changes on an edge end side by side."""
        changes = {
            (leg, kind.body.length_m) for course, kind in uses for leg in course if leg.first is not leg.last
        }
        ends_m: dict[str, float] = {}
        for leg, length_m in changes:
            end_m = (
                max(leg.change_at_m(length_m) + leg.changing_m - length_m / 2, length_m / 2) + _LEAST_REST_M
            )
            ends_m[leg.last.edge] = max(ends_m.get(leg.last.edge, 0.0), end_m)
        cuts_m = {leg.last: ends_m[leg.last.edge] for leg, _ in changes}
        return {road: cut_m for road, cut_m in cuts_m.items() if cut_m + _LEAST_REST_M < road.length_m}

    def _pieces(self, course: Course) -> Iterator[_Piece]:
        for leg in course:
            road, from_m = leg.last, self._cuts_m.get(leg.last, 0.0)
            if from_m or leg.first is not road:
                yield _Piece(leg, 0.0, from_m := from_m or road.length_m)
            count = ceil((road.length_m - from_m) / LONGEST_M)
            cuts_m = [from_m + (road.length_m - from_m) * part / count for part in range(count)]
            yield from (_Piece(Leg(road, road), *ends) for ends in pairwise([*cuts_m, road.length_m]))

    def _places(self) -> dict[str, Place]:
        ends: dict[str, tuple[list[int], list[int]]] = {}
        for (leg, from_m, to_m), number in self._numbers.items():
            if not leg.last.edge.startswith(":"):
                starts, lasts = ends.setdefault(leg.last.edge, ([], []))
                starts += [number] * (not from_m)
                lasts += [number] * (to_m == leg.last.length_m)
        return {
            name: Place(tuple(starts), tuple(lasts), is_edge=True) for name, (starts, lasts) in ends.items()
        }

    def _compile(self, uses: Mapping[tuple[Course, Kind], int]) -> SiteMap:
        following: list[set[int]] = [set() for _ in self._numbers]
        for numbers in self._lanes.values():
            for first, second in pairwise(numbers):
                following[first].add(second)
        lanes = tuple(piece.lane(following[number]) for piece, number in self._numbers.items())
        total_m = sum(piece.to_m - piece.from_m for piece in self._numbers)
        if len(lanes) > MAX_LANES or total_m > MOST_CELLS * COARSEST_M:
            raise UsageError(
                f"its cars use {len(lanes):,} lanes of {total_m / 1000:,.0f} km in all, and the limits are "
                f"{MAX_LANES:,} and {MOST_CELLS * COARSEST_M / 1000:,.0f} km"
            )
        cell_m = min(max(FINEST_M, total_m / USUAL_CELLS), COARSEST_M)
        cells, kinds = cut(lanes, cell_m), {kind for _, kind in uses}
        bounds = cells.bounds().tolist()
        sizes = _sizes(kinds)
        bodies = [Bodies(cells) for _ in sizes]
        is_varied = len({kind.body.length_m for kind in kinds}) > _MOST_LENGTHS
        for course, kind in uses:
            body, track, start_m = kind.body, Track(course), 0.0
            size = next(
                n for n, each in enumerate(sizes) if body.length_m <= each[0] and body.width_m <= each[1]
            )
            figures = _figures(kind, sizes[size], is_varied)
            for number in self._lanes[course]:
                for figure in figures:
                    for part in parts_of(range(*bounds[number : number + 2]), cell_m, figure):
                        bodies[size].draw(track, figure, part, start_m)
                start_m += lanes[number].length_m or 0.0
        gap_m = max(kind.gap_m for kind in kinds)
        spacings_m = [[spacing_m(own, other, 0.0) + gap_m + 2 * cell_m for other in sizes] for own in sizes]
        rows, refuges = tables_of(lanes, cells, Collisions(bodies, len(cells.lane)).pairs, spacings_m)
        ways = Counter[tuple[int, ...]]()
        for (course, _), count in uses.items():
            ways[self._lanes[course]] += count
        self._loops = Loops(refuges[0], ways, [lane.marks[-1] for lane in lanes], spacings_m[0][0])
        refuges = [*map(self._loops.kept, refuges)]
        digest = zlib.crc32(ascii((lanes, sizes)).encode())
        return SiteMap(lanes, self._places(), sizes, 0.0, cell_m, rows, refuges, digest, governed=True)

    def way(self, car: Departure, course: Course) -> Way:
        # One that enters past its arrivalPos is there for a step all the same.
        front_m = max(sum(leg.last.length_m for leg in course) - (car.short_m or 0.0), car.front_m)
        goal_m = max(front_m - car.kind.body.length_m / 2, 0.01)
        if (course, goal_m) not in self._ways:
            edges = tuple(leg.last.edge for leg in course if not leg.last.edge.startswith(":"))
            lanes = self._lanes[course]
            self._ways[course, goal_m] = Way(
                self.map, lanes, places=edges, ends_at_m=goal_m, loop_entries=self._loops.entries(lanes)
            )
        return self._ways[course, goal_m]
