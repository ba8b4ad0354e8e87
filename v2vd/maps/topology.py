"""How lanes hang together: what comes before each, dead ends, and which lanes reach each other."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from v2vd.core.site.map import Lane
from v2vd.maps.drawing import SAME_POINT_M


class DeadEnd(NamedTuple):
    """A two-way stretch with no fork, at whose tip a vehicle can only turn round. Both lists start there."""

    way_in: tuple[int, ...]
    way_out: tuple[int, ...]
    is_closed: bool  # its other end is a tip too


def lanes_before(lanes: Sequence[Lane]) -> list[list[int]]:
    before: list[list[int]] = [[] for _ in lanes]
    for index, lane in enumerate(lanes):
        for other in lane.next:
            before[other].append(index)
    return before


def _groups(links: Sequence[Sequence[int]], order: Iterable[int]) -> list[list[int]]:
    """Return the lanes that each lane in turn is the first to reach."""
    groups, seen = [], set()
    for first in order:
        if first not in seen:
            seen.add(first)
            groups.append(group := [first])
            for lane in group:
                group += (fresh := [other for other in links[lane] if other not in seen])
                seen.update(fresh)
    return groups


class Topology:
    def __init__(self, lanes: Sequence[Lane]) -> None:
        self.lanes = lanes
        self.lengths_m = [lane.marks[-1] for lane in lanes]
        self.before = lanes_before(lanes)
        self.dead_ends = []
        for tip in filter(self._is_tip, range(len(lanes))):
            way_in, way_out = zip(*self._dead_end(tip), strict=True)
            self.dead_ends.append(DeadEnd(way_in, way_out, self._is_tip(way_out[-1])))

    def _is_tip(self, lane: int) -> bool:
        # If another lane leads to the way back, traffic passes through, and a parked vehicle would block it.
        back = self.reverse_of(lane)
        return back is not None and self.lanes[lane].next == (back,) and self.before[back] == [lane]

    def reverse_of(self, lane: int) -> int | None:
        points = self.lanes[lane].points
        for other in self.lanes[lane].next:
            back = self.lanes[other].points[::-1]
            if (
                other != lane
                and len(back) == len(points)
                and all(abs(a - b) < SAME_POINT_M for a, b in zip(points, back, strict=True))
            ):
                return other
        return None

    def _dead_end(self, lane: int) -> Iterator[tuple[int, int]]:
        """Yield the lanes in and out of the dead end, from its tip back to where the way forks."""
        while (back := self.reverse_of(lane)) is not None:
            yield lane, back
            earlier = [other for other in self.before[lane] if other != back]
            if len(earlier) != 1 or set(self.lanes[earlier[0]].next) != {lane, self.reverse_of(earlier[0])}:
                return
            lane = earlier[0]

    def in_line(self, lane: int, reach_m: float) -> Iterator[tuple[int, float]]:
        """Yield the lanes whose traffic all passes this one, and how far ahead of its start each starts."""
        yield lane, 0.0
        waiting = [(lane, self.lengths_m[lane])]
        while waiting:
            last, start_m = waiting.pop()
            for other in self.lanes[last].next:
                if len(self.before[other]) == 1 and start_m - self.lengths_m[lane] <= reach_m:
                    yield other, start_m
                    waiting.append((other, start_m + self.lengths_m[other]))
        waiting = [(lane, 0.0)]
        while waiting:
            last, end_m = waiting.pop()
            for other in self.before[last]:
                if len(self.lanes[other].next) == 1 and -end_m <= reach_m:
                    yield other, end_m - self.lengths_m[other]
                    waiting.append((other, end_m - self.lengths_m[other]))

    def parts(self) -> list[list[int]]:
        """Return the groups of lanes that are not joined to each other at all, the largest first."""
        # Two lanes that meet only at a node where both start, or both end, are one part for a person.
        at: dict[complex, int] = {}
        links: list[list[int]] = [
            [*lane.next, *before] for lane, before in zip(self.lanes, self.before, strict=True)
        ]
        for index, lane in enumerate(self.lanes):
            for end, onward in (lane.points[0], self.before[index]), (lane.points[-1], lane.next):
                if not onward and (other := at.setdefault(end, index)) != index:
                    links[index].append(other)
                    links[other].append(index)
        return sorted(_groups(links, range(len(links))), key=len, reverse=True)

    def circuits(self) -> list[list[int]]:
        """Return the groups in which every lane leads to every other and back, the largest first."""
        finished, seen = [], set()
        for first, lane in enumerate(self.lanes):
            path = [] if first in seen else [(first, iter(lane.next))]
            seen.add(first)
            while path:
                if (other := next((each for each in path[-1][1] if each not in seen), None)) is None:
                    finished.append(path.pop()[0])
                else:
                    seen.add(other)
                    path.append((other, iter(self.lanes[other].next)))
        groups = _groups(self.before, reversed(finished))
        return sorted((g for g in groups if g[1:] or g[0] in self.lanes[g[0]].next), key=len, reverse=True)
