"""Did two bodies overlap, and did a body get across?"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import combinations
from math import ceil, cos, hypot, radians, sin
from typing import NamedTuple

_MOST_STEPS = 200  # between two slots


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


def _has_all_outside(polygon: list[Point], others: list[Point]) -> bool:
    """Whether some edge of `polygon` has all of `others` on its outer side."""
    for (x0, y0), (x1, y1) in zip(polygon, polygon[1:] + polygon[:1], strict=True):
        if all((x1 - x0) * (y - y0) < (y1 - y0) * (x - x0) for x, y in others):
            return True
    return False


def overlap(a: Pose, b: Pose) -> bool:
    first, second = corners(a), corners(b)
    return not _has_all_outside(first, second) and not _has_all_outside(second, first)


def _between(start: Pose, end: Pose, share: float) -> Pose:
    turn_deg = (end.heading_deg - start.heading_deg + 180) % 360 - 180
    return start._replace(
        x_m=start.x_m + share * (end.x_m - start.x_m),
        y_m=start.y_m + share * (end.y_m - start.y_m),
        heading_deg=start.heading_deg + share * turn_deg,
    )


def _touch(a: Pose, a_next: Pose, b: Pose, b_next: Pose) -> bool:
    """Look between the slots too: at speed, two corners can meet and part within one."""
    moved_m = hypot(a_next.x_m - a.x_m - b_next.x_m + b.x_m, a_next.y_m - a.y_m - b_next.y_m + b.y_m)
    reach_m = (hypot(a.length_m, a.width_m) + hypot(b.length_m, b.width_m)) / 2
    if hypot(a.x_m - b.x_m, a.y_m - b.y_m) > reach_m + moved_m:
        return False
    steps = max(1, min(ceil(4 * moved_m / min(a.width_m, b.width_m)), _MOST_STEPS))
    return any(overlap(_between(a, a_next, i / steps), _between(b, b_next, i / steps)) for i in range(steps))


def contacts(tracks: Mapping[int, Sequence[Pose]]) -> list[Contact]:
    """Return the first contact of each pair of cars that touched."""
    by_slot: defaultdict[int, list[tuple[int, Pose, Pose]]] = defaultdict(list)
    for car, track in sorted(tracks.items()):
        for pose, after in zip(track, [*track[1:], *track[-1:]], strict=True):
            by_slot[pose.slot].append((car, pose, after))
    found: dict[tuple[int, int], int] = {}
    for slot in sorted(by_slot):
        for (first, a, a_next), (second, b, b_next) in combinations(by_slot[slot], 2):
            if not a_next.slot == b_next.slot == slot + 1:  # nothing is known of what came next
                a_next, b_next = a, b
            if first != second and (first, second) not in found and _touch(a, a_next, b, b_next):
                found[first, second] = slot
    return [Contact(cars, slot) for cars, slot in found.items()]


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
