"""Did two bodies overlap, and did a body get across?"""

from array import array
from bisect import bisect_left
from collections.abc import Iterable, Mapping, Sequence
from itertools import accumulate, pairwise
from math import cos, hypot, inf, radians, sin
from operator import attrgetter
from typing import NamedTuple

_FINEST_M = 0.001  # between two slots, no contact deeper than this is missed
_MOST_STEPS = 10_000  # which reaches that depth for up to 10 m of movement in a slot


class Pose(NamedTuple):
    slot: int
    x_m: float
    y_m: float
    heading_deg: float
    length_m: float
    width_m: float


class Contact(NamedTuple):
    cars: tuple[int, int]
    slot: int


Point = tuple[float, float]


def corners(pose: Pose) -> list[Point]:
    """Return the body's corners, anticlockwise."""
    east, north = sin(radians(pose.heading_deg)), cos(radians(pose.heading_deg))
    ahead, aside = pose.length_m / 2, pose.width_m / 2
    return [
        (pose.x_m + f * ahead * east + r * aside * north, pose.y_m + f * ahead * north - r * aside * east)
        for f, r in ((1, 1), (1, -1), (-1, -1), (-1, 1))
    ]


def _gap_m(a: Pose, b: Pose) -> float:
    """Return the widest gap along an axis of either body: at most their distance, and above 0 if apart."""
    east_m, north_m = b.x_m - a.x_m, b.y_m - a.y_m
    between = radians(a.heading_deg - b.heading_deg)
    along, across = abs(cos(between)), abs(sin(between))
    gaps = []
    for own, other in ((a, b), (b, a)):
        east, north = sin(radians(own.heading_deg)), cos(radians(own.heading_deg))
        ahead_m, aside_m = abs(east_m * east + north_m * north), abs(east_m * north - north_m * east)
        gaps.append(ahead_m - (own.length_m + other.length_m * along + other.width_m * across) / 2)
        gaps.append(aside_m - (own.width_m + other.length_m * across + other.width_m * along) / 2)
    return max(gaps)


def overlap(a: Pose, b: Pose) -> bool:
    return _gap_m(a, b) <= 0


def _turn_deg(start: Pose, end: Pose) -> float:
    return (end.heading_deg - start.heading_deg + 180) % 360 - 180


def _between(start: Pose, end: Pose, share: float) -> Pose:
    return start._replace(
        x_m=start.x_m + share * (end.x_m - start.x_m),
        y_m=start.y_m + share * (end.y_m - start.y_m),
        heading_deg=start.heading_deg + share * _turn_deg(start, end),
    )


def touch_between(a: Pose, a_next: Pose, b: Pose, b_next: Pose) -> bool:
    """Look between the slots too: at speed, two corners can meet and part within one."""
    moved_m = hypot(a_next.x_m - a.x_m - b_next.x_m + b.x_m, a_next.y_m - a.y_m - b_next.y_m + b.y_m)
    a_reach_m, b_reach_m = hypot(a.length_m, a.width_m) / 2, hypot(b.length_m, b.width_m) / 2
    if hypot(a.x_m - b.x_m, a.y_m - b.y_m) > a_reach_m + b_reach_m + moved_m:
        return False
    # No point of one body moves further than this relative to the other, so a gap cannot close any sooner.
    moved_m += radians(abs(_turn_deg(a, a_next)) * a_reach_m + abs(_turn_deg(b, b_next)) * b_reach_m)
    share = 0.0
    while (gap_m := _gap_m(_between(a, a_next, share), _between(b, b_next, share))) > 0:
        if not moved_m or (share := share + max(max(gap_m, _FINEST_M) / moved_m, 1 / _MOST_STEPS)) >= 1:
            return False
    return True


def _moved_m(start: Pose, end: Pose) -> float:
    """Return the furthest that any point of a body can have gone."""
    _, x_m, y_m, heading_deg, length_m, width_m = start
    moved_m = hypot(end.x_m - x_m, end.y_m - y_m) + abs(end.length_m - length_m) + abs(end.width_m - width_m)
    if end.heading_deg == heading_deg:
        return moved_m
    return moved_m + radians(abs(_turn_deg(start, end))) * hypot(length_m, width_m) / 2


class Stretch:
    """A body in slots that follow each other, packed so that hours of many cars fit in memory."""

    def __init__(self, car: int, poses: Sequence[Pose]) -> None:
        self.car, self.first, self.last = car, poses[0].slot, poses[-1].slot
        _, *columns = zip(*poses, strict=True)
        self._columns = [array("d", column) for column in columns]
        self._odometer_m = array("d", accumulate(map(_moved_m, poses, poses[1:]), initial=0.0))

    def at(self, slot: int) -> Pose:
        return Pose(slot, *[column[slot - self.first] for column in self._columns])

    def stays_within(self, slot: int, reach_m: float) -> int:
        """Return the last slot up to which no point of the body goes `reach_m` from where it is in `slot`."""
        index = slot - self.first
        return self.first + bisect_left(self._odometer_m, self._odometer_m[index] + reach_m, index + 1) - 1


def stretches_of(car: int, track: Sequence[Pose]) -> list[Stretch]:
    breaks = [index for index, (a, b) in enumerate(pairwise(track), start=1) if b.slot != a.slot + 1]
    return [Stretch(car, track[first:end]) for first, end in pairwise([0, *breaks, len(track)]) if track]


def _first_touch(one: Stretch, other: Stretch) -> int | None:
    slot, last = max(one.first, other.first), min(one.last, other.last)
    while slot < last:
        a, b = one.at(slot), other.at(slot)
        share_m = (_gap_m(a, b) - _FINEST_M) / 2  # to touch, one of them must cover half of the gap
        if (apart_until := min(one.stays_within(slot, share_m), other.stays_within(slot, share_m))) > slot:
            slot = min(apart_until, last)
        elif touch_between(a, one.at(slot + 1), b, other.at(slot + 1)):
            return slot
        else:
            slot += 1
    return last if overlap(one.at(last), other.at(last)) else None  # nothing is known of what came next


def contacts_among(stretches: Iterable[Stretch]) -> list[Contact]:
    """Return the first contact of each pair of cars that touched, the earliest first."""
    found: dict[tuple[int, int], int] = {}
    present: list[Stretch] = []
    for new in sorted(stretches, key=attrgetter("first")):
        present = [each for each in present if each.last >= new.first]
        for each in present:
            one, other = (new, each) if new.car < each.car else (each, new)
            known = found.get((one.car, other.car), inf)
            if one.car != other.car and new.first < known:
                slot = _first_touch(one, other)
                if slot is not None and slot < known:
                    found[one.car, other.car] = slot
        present.append(new)
    return sorted((Contact(cars, slot) for cars, slot in found.items()), key=attrgetter("slot", "cars"))


def contacts(tracks: Mapping[int, Sequence[Pose]]) -> list[Contact]:
    return contacts_among(each for car, track in tracks.items() for each in stretches_of(car, track))


def _arm(points: Sequence[Point], box_m: float) -> str | None:
    """Name the side of the box beyond which all the points lie."""
    sides = {"north": (0, 1), "east": (1, 0), "south": (0, -1), "west": (-1, 0)}
    side = max(sides, key=lambda name: sides[name][0] * points[0][0] + sides[name][1] * points[0][1])
    east, north = sides[side]
    return side if all(east * x + north * y >= box_m / 2 for x, y in points) else None


def crossed(track: Sequence[Pose], box_m: float) -> bool:
    """Whether the car began on one arm and ended with its whole body on another."""
    if not track:
        return False
    came_from, went_to = _arm([(track[0].x_m, track[0].y_m)], box_m), _arm(corners(track[-1]), box_m)
    return came_from is not None and went_to not in (None, came_from)
