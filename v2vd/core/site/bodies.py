"""Bodies as rectangles: for the zones of a junction, and for a vehicle that has strayed from its lane."""

from cmath import phase
from itertools import pairwise
from math import hypot, inf, pi
from typing import NamedTuple

from v2vd.core.site.way import Way

SWING = 0.25  # of its length: a body may point in any direction that its way takes within this


class Outline(NamedTuple):
    centre: complex
    direction: complex  # of length 1
    half_length_m: float
    half_width_m: float

    @property
    def radius_m(self) -> float:
        return hypot(self.half_length_m, self.half_width_m)

    def grown(self, all_round_m: float, ahead_m: float = 0.0) -> "Outline":
        """Return it with room on every side, and more ahead; or behind, if `ahead_m` is negative."""
        return Outline(
            self.centre + self.direction * ahead_m / 2,
            self.direction,
            self.half_length_m + all_round_m + abs(ahead_m) / 2,
            self.half_width_m + all_round_m,
        )

    def extent_m(self, axis: complex) -> float:
        """Return how far it reaches from its centre along a direction."""
        turned = self.direction / axis
        return self.half_length_m * abs(turned.real) + self.half_width_m * abs(turned.imag)

    def overlaps(self, other: "Outline") -> bool:
        """Two rectangles overlap unless one of their four axes separates them."""
        centre, direction, length_m, width_m = self
        its_centre, its_direction, its_length_m, its_width_m = other
        turn, apart = its_direction / direction, its_centre - centre
        cos, sin, from_ours, from_its = (
            abs(turn.real),
            abs(turn.imag),
            apart / direction,
            apart / its_direction,
        )
        return (
            abs(from_ours.real) <= length_m + its_length_m * cos + its_width_m * sin
            and abs(from_ours.imag) <= width_m + its_length_m * sin + its_width_m * cos
            and abs(from_its.real) <= its_length_m + length_m * cos + width_m * sin
            and abs(from_its.imag) <= its_width_m + length_m * sin + width_m * cos
        )

    def is_near(self, point: complex, radius_m: float) -> bool:
        local = (point - self.centre) / self.direction
        beyond = max(abs(local.real) - self.half_length_m, 0), max(abs(local.imag) - self.half_width_m, 0)
        return hypot(*beyond) <= radius_m

    def has_behind(self, point: complex) -> bool:
        return ((point - self.centre) / self.direction).real < -self.half_length_m


def swing(way: Way, along_m: float, length_m: float) -> tuple[complex, float, float]:
    """Return a direction of the way near a position, and the least and most that it turns from that there."""
    directions = [each[3] for each in way.stretches(along_m - SWING * length_m, along_m + SWING * length_m)]
    turned, turns = 0.0, [0.0]
    for before, after in pairwise(directions):
        turned += phase(after / before)
        turns.append(turned)
    return directions[0], min(turns), max(turns)


def beyond_swing(way: Way, along_m: float, length_m: float, direction: complex) -> float:
    """Return the angle by which a body is turned further than the map allows for. Its two ends look alike."""
    first, least, most = swing(way, along_m, length_m)
    off = (phase(direction / first) - (least + most) / 2 + pi / 2) % pi - pi / 2
    return max(abs(off) - (most - least) / 2, 0.0)


def first_overlap(way: Way, from_m: float, to_m: float, body: Outline, other: Outline) -> float:
    """Return how far a body of this size can go along a way before it could touch the other, or infinity.

    It can always drive away from a body that is behind it.
    """
    length_m = 2 * body.half_length_m
    step_m, along_m = length_m / 16, from_m
    body, reach_m = body.grown(step_m / 2), body.radius_m + step_m + other.radius_m
    while along_m <= to_m + step_m:
        gap_m = abs(way.point(along_m) - other.centre) - reach_m
        if gap_m <= 0:
            centre, direction = way.pose(along_m, length_m)
            here = body._replace(centre=centre, direction=direction)
            _, least, most = swing(way, along_m, length_m)
            turns = most - least > pi / 6
            if not here.has_behind(other.centre) and (
                other.is_near(centre, body.radius_m) if turns else here.overlaps(other)
            ):
                return along_m - step_m
        along_m += max(gap_m, step_m)
    return inf
