"""Turns an authority into a speed limit, for a vehicle that knows nothing else of it."""

from math import sqrt

from v2vd.core.car import Measurement
from v2vd.core.kinematics import most_acceleration
from v2vd.core.planning.pace import pace_of
from v2vd.core.planning.scheduler import COMFORT, RESPONSE_SLOTS
from v2vd.core.safety.guard import worst_case
from v2vd.core.settings import Body, Rules

CREEPING = 0.5  # of its length in a second
_LEAST = 0.02  # of its length in a second: it is better to stand than to go any slower


def speed_within(room_m: float, time_s: float, brake_mps2: float) -> float:
    """Return the speed that can be held for `time_s`, if braking afterwards must end within `room_m`."""
    lost_mps = brake_mps2 * time_s
    return sqrt(lost_mps * lost_mps + 2 * brake_mps2 * max(room_m, 0.0)) - lost_mps


def furthest(speed_mps: float, allowed_mps: float, time_s: float, body: Body) -> tuple[float, float]:
    """Return how far a vehicle can get in a time, and its speed then.

    Its motor may be stronger than it is said to be, so it may be at once at the speed that it was allowed.
    """
    moved_m, speed_mps = worst_case(0.0, 0.0, max(speed_mps, 0.0), time_s, body)
    return max(moved_m, allowed_mps * time_s), max(speed_mps, allowed_mps)


def worst_of(at: Measurement, allowed_mps: float, body: Body, rules: Rules) -> tuple[float, float]:
    """Return the furthest that the front can be, and the highest speed, when this slot's answer acts."""
    assert at.front_m is not None
    moved_m, speed_mps = furthest(at.speed_mps, allowed_mps, at.age_s + rules.slot_s, body)
    return at.front_m + rules.margin_sigmas * at.sigma_m + moved_m, speed_mps


def speed_limit(at: Measurement, authority_m: float, allowed_mps: float, body: Body, rules: Rules) -> float:
    """Return the most that a vehicle may do until the end of this slot, after `allowed_mps` in the last few.

    The first bound is the guard's, and the last resort. The second is gentler, and leaves room for a vehicle
    that is at the limit at once.
    """
    assert at.way
    assert at.front_m is not None
    way, speed_mps, slot_s = at.way, max(at.speed_mps, 0.0), rules.slot_s
    response_s, gentle_mps2 = RESPONSE_SLOTS * slot_s, COMFORT * body.brake_mps2
    worst_m, worst_mps = worst_of(at, allowed_mps, body, rules)
    centre_m = at.front_m - body.length_m / 2
    pace = pace_of(way, body.length_m, rules.layout.max_lateral_mps2, slot_s)
    bounds_mps = [
        worst_mps + slot_s * most_acceleration(worst_mps, slot_s, authority_m - worst_m, body.brake_mps2),
        speed_within(authority_m - at.front_m - rules.margin_sigmas * at.sigma_m, response_s, gentle_mps2),
        speed_mps + response_s * pace.accel(centre_m, at.sigma_m, speed_mps, response_s, gentle_mps2),
        way.map.lanes[way.lanes[way.index_at(centre_m)]].speed_mps,
    ]
    if way.parks:  # a little past its goal, so that it gets there
        bounds_mps.append(speed_within(way.goal_m + way.map.stray_m - centre_m, response_s, gentle_mps2))
    if at.placed and at.placed.astray_m:
        bounds_mps.append(CREEPING * body.length_m)
    limit_mps = min(bounds_mps)
    return limit_mps if limit_mps >= _LEAST * body.length_m else 0.0
