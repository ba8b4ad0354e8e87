"""Finds the pairs of cells in which SUMO would count two cars as having collided.

SUMO's body is a rectangle between two points of its lanes, and it changes lanes at a stroke. On a lane, a gap
below `minGap` counts as a collision too. Each class of size is drawn only where its cars drive.
"""

from array import array
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from itertools import accumulate, pairwise, product
from math import ceil
from typing import NamedTuple

import numpy as np
import shapely
from numpy.typing import NDArray

from v2vd.lab.sumo.city.courses import Course
from v2vd.lab.sumo.city.roads import Road
from v2vd.maps.cells import Cells

_AIR_M = 0.08  # round a body, for the corners of a lane that lie between the places at which it is drawn
_STEP_M = 0.25  # between the places of a car that has entered with its centre short of the first cell
_EARLY_M = 0.1  # a change may come so much early, if SUMO brakes in that step


class Figure(NamedTuple):
    """What is drawn for a vehicle."""

    length_m: float
    width_m: float
    gap_m: float
    is_jointed: bool  # SUMO bends it at the ends of lanes


def _direction(start: complex, end: complex, otherwise: complex) -> complex:
    return (end - start) / abs(end - start) if end != start else otherwise


def _behind(road: Road, over_m: float) -> Iterator[tuple[Road, float]]:
    """Yield each lane that could lie under a rear which hangs over this one's start, and where it is."""
    for before in road.before:
        yield before, before.length_m - over_m
        if over_m > before.length_m:
            yield from _behind(before, over_m - before.length_m)


class Track:
    """A course with its positions."""

    def __init__(self, course: Course) -> None:
        self.course = course
        self.starts_m = [0.0, *accumulate(leg.first.length_m for leg in course)]

    def index_at(self, along_m: float) -> int:
        return bisect_right(self.starts_m, along_m, 1, len(self.course)) - 1

    def roads(self, index: int, front_m: float, length_m: float) -> Sequence[Road]:
        """Return the lanes of a leg on which the body could be, when its front is there."""
        for later in range(self.index_at(front_m + _EARLY_M), index, -1):
            leg = self.course[later]
            # SUMO then moves the rear to a lane that leads into the new one, if there is any.
            if leg.first is not leg.last and front_m + _EARLY_M >= self.starts_m[later] + leg.change_at_m(
                length_m
            ):
                return self.course[index].first.abreast
        leg = self.course[index]
        if leg.first is leg.last:
            return (leg.first,)
        past_m = front_m - self.starts_m[index] - leg.change_at_m(length_m)
        return (leg.first,) if past_m < -_EARLY_M else (leg.last,) if past_m > leg.changing_m else leg.crossed

    def points(self, along_m: float, front_m: float, length_m: float) -> list[complex]:
        index, found = self.index_at(along_m), list[complex]()
        if along_m < 0:  # its first edge is shorter than it is
            for road in self.roads(0, front_m, length_m):
                found += self._hanging(road, -along_m, front_m - along_m, front_m, length_m)
        else:
            short_m = self.starts_m[index + 1] - along_m
            found += [road.point(road.length_m - short_m) for road in self.roads(index, front_m, length_m)]
        for later in range(index + 1, self.index_at(front_m) + 1):
            leg = self.course[later]
            # After a change on a very short edge, SUMO may lay the rear as if the car had just entered there.
            if leg.first is not leg.last and not leg.change_at_m(length_m):
                over_m = self.starts_m[later] - along_m
                for road in leg.crossed:
                    if road is not leg.first:
                        found += self._hanging(road, over_m, front_m - along_m, front_m, length_m)
        return found

    def _hanging(
        self, road: Road, over_m: float, back_m: float, front_m: float, length_m: float
    ) -> Iterator[complex]:
        """Yield where a point could be that is `over_m` before a lane, and `back_m` behind the front."""
        for under, at_m in (road, -over_m), *_behind(road, over_m):
            if at_m >= 0:
                yield under.point(at_m)
                continue
            # Where SUMO finds no lane for the rear, it lays the body through the start of the last.
            for front in self.points(front_m, front_m, length_m):
                yield front + _direction(front, under.points[0], under.point(-1) - under.points[0]) * back_m

    def covered(self, front_m: float, figure: Figure) -> Iterator[tuple[Road, float, float]]:
        """Yield the stretches of lane that the body and its gap take up."""
        from_m, to_m = front_m - figure.length_m, front_m + figure.gap_m
        for road, at_m in _behind(self.course[0].first, -from_m) if from_m < 0 else ():
            yield road, max(at_m, 0.0), road.length_m
        for index in range(self.index_at(from_m), self.index_at(to_m) + 1):
            end_m = self.starts_m[index + 1]
            for road in self.roads(index, front_m, figure.length_m):
                yield road, max(road.length_m + from_m - end_m, 0.0), road.length_m + min(to_m - end_m, 0.0)


class Bodies:
    """The bodies of one class of size."""

    def __init__(self, cells: Cells) -> None:
        self._starts_m, self._ends_m = cells.start_m.tolist(), cells.end_m.tolist()
        self._drawn: set[object] = set()
        self._cell, self._corners = array("i"), array("d")
        self._covered: dict[tuple[int, Road], tuple[float, float]] = {}

    def draw(self, track: Track, figure: Figure, cells: range, start_m: float) -> None:
        """Draw a vehicle in some cells of a lane of the map, which begins at `start_m` of its track."""
        half_m = figure.length_m / 2
        first = track.index_at(start_m + self._starts_m[cells[0]] - half_m)
        last = track.index_at(start_m + self._ends_m[cells[-1]] + half_m + figure.gap_m + _EARLY_M)
        key = cells, figure, track.course[first : last + 1], not first, last + 1 == len(track.course)
        if key in self._drawn:
            return
        self._drawn.add(key)
        # It enters with its whole body on its first lane if that has room, and leaves as its front arrives.
        least_m, most_m = min(figure.length_m, track.starts_m[1]), track.starts_m[-1]
        for cell in cells:
            from_m, to_m = start_m + self._starts_m[cell] + half_m, start_m + self._ends_m[cell] + half_m
            steps = 2
            if not start_m and not self._starts_m[cell] and least_m < from_m:
                from_m, steps = least_m, steps + ceil((from_m - least_m) / _STEP_M)
            if to_m >= least_m and from_m <= most_m:
                for step in range(steps + 1):
                    front_m = from_m + (to_m - from_m) * step / steps
                    self._draw_at(cell, track, figure, min(max(front_m, least_m), most_m))

    def _draw_at(self, cell: int, track: Track, figure: Figure, front_m: float) -> None:
        length_m = figure.length_m
        rear_m = front_m - length_m
        fronts, rears = track.points(front_m, front_m, length_m), track.points(rear_m, front_m, length_m)
        axes = [*product(fronts, rears)]
        if figure.is_jointed:
            ends_m = track.starts_m[track.index_at(rear_m) + 1 : track.index_at(front_m) + 1]
            for joint_m in (*ends_m, front_m - length_m / 2):
                joints = track.points(joint_m, front_m, length_m)
                axes += [*product(fronts, joints), *product(joints, rears)]
        for front, rear in axes:
            along = _direction(rear, front, 1)
            front, rear, side = (
                front + along * _AIR_M,
                rear - along * _AIR_M,
                along * 1j * (figure.width_m / 2 + _AIR_M),
            )
            for corner in (front + side, front - side, rear - side, rear + side):
                self._corners.extend((corner.real, corner.imag))
            self._cell.append(cell)
        for road, from_m, to_m in track.covered(front_m, figure):
            low_m, high_m = self._covered.get((cell, road), (from_m, to_m))
            self._covered[cell, road] = min(low_m, from_m), max(high_m, to_m)

    def shapes(self) -> tuple[NDArray[np.int64], NDArray[np.object_]]:
        """Return the cells that were drawn, and the outline in each."""
        cell = np.repeat(np.array(self._cell), 4)
        order = np.argsort(cell, kind="stable")
        drawn, indices = np.unique(cell[order], return_inverse=True)
        corners = np.array(self._corners).reshape(-1, 2)[order]
        return drawn, shapely.convex_hull(shapely.linestrings(corners, indices=indices))

    def stretches(self, numbers: dict[Road, int]) -> tuple[NDArray[np.int64], NDArray[np.object_]]:
        """Return cells, and what they cover as lines in a plane where each of SUMO's lanes has a row."""
        rows = [numbers.setdefault(road, len(numbers)) for _, road in self._covered]
        from_m, to_m = np.array([*self._covered.values()]).T
        ends = np.stack([np.column_stack([from_m, rows]), np.column_stack([to_m, rows])], axis=1)
        return np.array([cell for cell, _ in self._covered]), shapely.linestrings(ends)


def parts_of(cells: range, cell_m: float, figure: Figure) -> list[range]:
    """Cut a long lane's cells in three, so that its middle is drawn once, whatever comes before and after."""
    reach = int((figure.length_m + figure.gap_m) / cell_m) + 2
    if len(cells) <= 2 * reach:
        return [cells]
    return [cells[a:b] for a, b in pairwise((0, reach, -reach, None))]


class Collisions:
    def __init__(self, bodies: Sequence[Bodies], cells: int) -> None:
        numbers: dict[Road, int] = {}
        self._cells = cells
        self._shapes = [each.shapes() for each in bodies]
        self._stretches = [each.stretches(numbers) for each in bodies]
        self._found: dict[tuple[int, int], NDArray[np.int64]] = {}

    def _find(self, own: int, other: int) -> NDArray[np.int64]:
        if (found := self._found.get((other, own))) is not None:
            return np.sort(found % self._cells * self._cells + found // self._cells)
        (own_cells, own_lines), (other_cells, other_lines) = self._stretches[own], self._stretches[other]
        first, second = shapely.STRtree(other_lines).query(own_lines)
        in_line = np.unique(own_cells[first] * self._cells + other_cells[second])
        (own_cells, own_shapes), (other_cells, other_shapes) = self._shapes[own], self._shapes[other]
        first, second = shapely.STRtree(other_shapes).query(own_shapes)
        near = own_cells[first].astype(np.int64) * self._cells + other_cells[second]
        unsure = ~np.isin(near, in_line)
        shapely.prepare(own_shapes)
        meets = shapely.intersects(own_shapes[first[unsure]], other_shapes[second[unsure]])
        return np.union1d(in_line, near[unsure][meets])

    def pairs(self, own: int, other: int) -> tuple[NDArray[np.int32], NDArray[np.int32]]:
        if (own, other) not in self._found:
            self._found[own, other] = self._find(own, other)
        first, second = np.divmod(self._found[own, other], self._cells)
        return first.astype(np.int32), second.astype(np.int32)
