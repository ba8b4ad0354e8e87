"""Follows a vehicle along its way from one pose to the next, and says how well it keeps to that."""

from cmath import rect
from math import copysign, inf
from typing import NamedTuple

from v2vd.car.pose.matching import WIDE, Foot, Pose, agreement, feet_on, index_of, leeway_m
from v2vd.core.settings import Body
from v2vd.core.site.bodies import Outline, beyond_swing
from v2vd.core.site.map import SiteMap
from v2vd.core.site.way import Way

SIDEWAYS_SIGMAS = 3  # well short of the margin, since a false alarm costs only time
_WRONG_WAY = -0.5  # the cosine of the angle between its motion and its way


class Fit(NamedTuple):
    along_m: float
    offset_m: float
    speed_mps: float  # along the way
    direction: complex  # of the body, or of the way if that is unknown
    is_astray: bool  # its body is outside what the map was drawn for
    is_off: bool  # it is too far from its way to be taken to drive on it
    is_turned_back: bool  # it drives nose first against its way


def _nearest(way: Way, along_m: float, reach_m: float, pose: Pose, motion: complex | None) -> Foot:
    """Where the way doubles back on itself, only the vehicle's motion says which half it is on."""
    length_m, along_m = way.map.sizes[-1].length_m, min(along_m, way.starts_m[-1])
    direction = next(way.stretches(along_m, along_m))[3]

    def cost_m(foot: Foot) -> float:
        turned = 1 - agreement(motion, foot.direction) if motion else 0.0
        # Inside a corner both lanes are about as near, and noise must not take it back to the first.
        back_m = max(along_m - foot.along_m, 0.0) if agreement(motion, direction) >= 0 else 0.0
        return foot.offset_m + 0.7 * back_m + (abs(foot.along_m - along_m) + length_m * turned * 2) / 20

    from_m, to_m = max(along_m - reach_m, 0.0), min(along_m + reach_m + 2 * length_m, way.starts_m[-1])
    feet = [*feet_on(way, from_m, to_m, pose.centre)]
    # Having turned back, it does not take its turn back: its followers have been told that it has passed.
    onward = [
        foot for foot in feet if foot.along_m >= along_m - 1e-9 or agreement(direction, foot.direction) > -0.9
    ]
    return min(onward or feet, key=cost_m)


def follow(way: Way, along_m: float, moved_m: float, pose: Pose, body: Body) -> Fit:
    """Match a pose to the way near `along_m`. The vehicle has moved by about `moved_m` since it was there."""
    near_m, noise_m = leeway_m(way.map), SIDEWAYS_SIGMAS * pose.sigma_m
    motion = pose.direction * copysign(1, pose.speed_mps) if pose.direction and pose.speed_mps else None
    foot = _nearest(way, along_m, 2 * moved_m + near_m, pose, motion)
    # In a corner it may point across both lanes, and does not back up by that.
    is_against = agreement(motion, foot.direction) < _WRONG_WAY
    direction = pose.direction or foot.direction
    sideways_m = SIDEWAYS_SIGMAS * (pose.sideways_sigma_m or pose.sigma_m)
    along_m, offset_m = foot.along_m, max(foot.offset_m - sideways_m, 0.0)
    if along_m >= way.starts_m[-1] - 1e-9:  # or one that overshoots would always seem to be just there
        along_m += max(((pose.centre - way.point(along_m)) / foot.direction).real, 0.0)
    is_past_goal = way.parks and along_m - way.goal_m > near_m + noise_m
    return Fit(
        along_m,
        foot.offset_m,
        -abs(pose.speed_mps) if is_against else abs(pose.speed_mps),
        direction,
        _excess_m(way, foot.along_m, offset_m, direction, body) > 0,
        is_past_goal or _is_off(way.map, pose, offset_m),
        is_against and pose.speed_mps > 0,
    )


def _is_off(site_map: SiteMap, pose: Pose, offset_m: float) -> bool:
    """Where no other lane is near, it has further in which to find its way back."""
    near_m = leeway_m(site_map)
    if not near_m < offset_m <= WIDE * near_m:
        return offset_m > near_m
    return bool(index_of(site_map).near(pose.centre, near_m))


def _excess_m(way: Way, along_m: float, offset_m: float, direction: complex, body: Body) -> float:
    """Return how far a body reaches out of what the map was drawn for, or less than 0."""
    site_map = way.map
    if offset_m > site_map.stray_m:
        return inf
    size = site_map.sizes[site_map.size_of(body.length_m, body.width_m)]
    turned = rect(1, beyond_swing(way, along_m, size.length_m, direction))
    outline = Outline(0j, turned, body.length_m / 2, body.width_m / 2)
    ahead_m, beside_m = outline.extent_m(1) - size.length_m / 2, outline.extent_m(1j) - size.width_m / 2
    return max(ahead_m, beside_m + offset_m) - site_map.stray_m
