"""Joins the lanes of a road network end to start, and adds the lane changes that its routes need."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import accumulate, pairwise, permutations

from v2vd.core.site.map import MAX_LANES, Place
from v2vd.maps.drawing import SAME_POINT_M, DrawnLane, Role, distinct, length_of
from v2vd.maps.errors import check_count

MAX_ABREAST = 16
CHANGE_M = 12.0  # along the road, for a change to the next lane
FURTHER_M = 6.0  # more for each further lane
ROOMY_M = 60.0  # an edge this long has every change, and a shorter one only those that a route may need
_LEAST_REST_M = 2.0
_NUDGE_M = 0.5  # a wider gap gets a piece of line of its own


@dataclass(eq=False)
class Strip:
    """A lane while the network is put together."""

    name: str
    points: tuple[complex, ...]
    speed_mps: float | None
    role: Role = "lane"
    next: list["Strip"] = field(default_factory=list, repr=False)
    may_change: tuple[bool, bool] = (True, True)  # towards the lane before it on its edge, and the one after


def rounded(point: complex) -> complex:
    """So that two points are either the same or a millimetre apart."""
    return complex(round(point.real, 3), round(point.imag, 3))


def slower(first: Strip, second: Strip) -> float | None:
    return min(filter(None, (first.speed_mps, second.speed_mps)), default=None)


def _before(strips: Iterable[Strip]) -> defaultdict[Strip, list[Strip]]:
    before = defaultdict(list)
    for strip in strips:
        for other in strip.next:
            before[other].append(strip)
    return before


def _from(start: complex, points: tuple[complex, ...]) -> tuple[complex, ...]:
    return (start, *points[abs(points[0] - start) < _NUDGE_M :])


def _close_gaps(strips: list[Strip]) -> list[Strip]:
    """Stretch the lanes in junctions to meet their neighbours, and add one where there is none."""
    before, added = _before(strips), []
    for strip in strips:
        for index, other in enumerate(strip.next):
            end, start = strip.points[-1], other.points[0]
            if end == start:
                continue
            if other.role == "junction" and len(before[other]) == 1:
                other.points = _from(end, other.points)
            elif strip.role == "junction" and len(strip.next) == 1:
                strip.points = _from(start, strip.points[::-1])[::-1]
            else:
                name = f":{strip.name}>{other.name}"
                strip.next[index] = Strip(name, (end, start), slower(strip, other), "junction", [other])
                added.append(strip.next[index])
    return strips + added


def _without_empty(strips: list[Strip]) -> list[Strip]:
    """Where one road runs straight on into the next, the lane between them may be a single point."""
    empty = {strip for strip in strips if strip.role == "junction" and len(set(strip.points)) == 1}
    for strip in strips:
        onward, seen = list(strip.next), set(strip.next)
        for other in onward:
            if other in empty:
                onward += [each for each in other.next if each not in seen]
                seen.update(other.next)
        strip.next = [other for other in onward if other not in empty]
    return [strip for strip in strips if strip not in empty]


def _split(points: Sequence[complex], share: float) -> tuple[tuple[complex, ...], tuple[complex, ...]]:
    marks = [0.0, *accumulate(abs(b - a) for a, b in pairwise(points))]
    at_m = share * marks[-1]
    index = min(bisect_right(marks, at_m), len(points) - 1)
    part = (at_m - marks[index - 1]) / max(marks[index] - marks[index - 1], SAME_POINT_M / 2)
    cut = points[index - 1] + (points[index] - points[index - 1]) * part
    # A sliver beside a bend could point anywhere once it is rounded.
    head = [each for each in points[1:index] if abs(each - cut) > 0.05]
    tail = [each for each in points[index:-1] if abs(each - cut) > 0.05]
    return (points[0], *head, cut), (cut, *tail, points[-1])


def _swerve(start: Sequence[complex], end: Sequence[complex]) -> tuple[complex, ...]:
    """Return an S from the start of one line to the end of the one beside it."""
    steps = 6 if length_of(start) > CHANGE_M / 2 else 1
    between = []
    for share in (step / steps for step in range(1, steps)):
        here, there = _split(start, share)[1][0], _split(end, share)[1][0]
        between.append(here + (there - here) * share * share * (3 - 2 * share))
    return (start[0], *between, end[-1])


def _edges_after(strip: Strip, edge_of: Mapping[Strip, str]) -> set[str]:
    onward, seen = list(strip.next), set(strip.next)
    for other in onward:
        if other not in edge_of:
            onward += [each for each in other.next if each not in seen]
            seen.update(other.next)
    return {edge_of[other] for other in onward if other in edge_of}


def _wanted(
    lanes: Sequence[Strip], entered: Sequence[bool], leads: Sequence[set[str]]
) -> list[tuple[int, int]]:
    """Return the changes on one edge, each from a lane that traffic enters to one that leads somewhere."""
    possible = [
        (a, b)
        for a, b in permutations(range(len(lanes)), 2)
        if entered[a]
        and leads[b]
        and all(lanes[n].may_change[b > a] for n in range(a, b, 1 if b > a else -1))
    ]
    if min(round(length_of(lane.points), 2) for lane in lanes) >= ROOMY_M:
        return possible
    needed, reached = [], [set(each) for each in leads]
    for a, b in sorted(possible, key=lambda pair: abs(pair[0] - pair[1])):
        if leads[b] - reached[a]:
            reached[a] |= leads[b]
            needed.append((a, b))
    return sorted(needed)


def _add_changes(
    lanes: Sequence[Strip], wanted: Sequence[tuple[int, int]], before: Mapping[Strip, list[list[Strip]]]
) -> tuple[list[Strip], list[Strip]]:
    """Return the changes, and the rest of each lane that one of them joins.

    Every change starts where the edge does and goes forward. So none can follow another round a loop, and
    all of the edge beyond them is one refuge, up to the next junction.
    """
    edge_m = min(round(length_of(lane.points), 2) for lane in lanes)
    along_m = CHANGE_M + FURTHER_M * (max(abs(a - b) for a, b in wanted) - 1)
    share = along_m / edge_m if edge_m >= along_m + _LEAST_REST_M else None
    heads = [_split(lane.points, share)[0] if share else lane.points for lane in lanes]
    rests = []
    for index in sorted({b for _, b in wanted}) if share else ():
        lane = lanes[index]
        rest = Strip(f"{lane.name}+", _split(lane.points, share or 1)[1], lane.speed_mps, "rest", lane.next)
        lane.points, lane.next = heads[index], [rest]
        rests.append(rest)
    changes = []
    for a, b in wanted:
        name, speed_mps = f"{lanes[a].name}>{lanes[b].name}", slower(lanes[a], lanes[b])
        # The list is shared, since the changes of the next edge may yet be added to it.
        changes.append(Strip(name, _swerve(heads[a], heads[b]), speed_mps, "change", lanes[b].next))
    for (a, _), change in zip(wanted, changes, strict=True):
        for following in before[lanes[a]]:
            following.append(change)
    return changes, rests


def lanes_of(
    given: Iterable[Strip], edges: Mapping[str, Sequence[Strip]]
) -> tuple[tuple[DrawnLane, ...], dict[str, Place]]:
    """Return the lanes, and a place for each edge. `edges` has the lanes of each, from right to left."""
    strips = _without_empty(_close_gaps(list(given)))
    # By lane: the lists that name it. They stay the same lists when the lanes that own them are split.
    before = defaultdict(list, {s: [each.next for each in found] for s, found in _before(strips).items()})
    edge_of = {lane: name for name, lanes in edges.items() for lane in lanes}
    leads = {lane: _edges_after(lane, edge_of) for lane in edge_of}
    ends: dict[str, tuple[list[Strip], list[Strip]]] = {}
    for name, lanes in edges.items():
        wanted = _wanted(lanes, [bool(before[lane]) for lane in lanes], [leads[lane] for lane in lanes])
        changes, rests = _add_changes(lanes, wanted, before) if wanted else ([], [])
        strips += changes + rests
        check_count(len(strips), MAX_LANES, "lanes, with its lane changes")
        whole = [lane for lane in lanes if not set(lane.next) & set(rests)]
        ends[name] = [*lanes, *changes], whole + (rests or changes)
    index = {strip: number for number, strip in enumerate(strips)}
    drawn = tuple(
        DrawnLane(s.name, distinct(s.points), s.speed_mps, tuple(index[n] for n in s.next), s.role)
        for s in strips
    )
    places = {
        name: Place(tuple(index[s] for s in first), tuple(index[s] for s in last), is_edge=True)
        for name, (first, last) in ends.items()
    }
    return drawn, places
