"""Where a car is on a site, in the names of its map."""

from bisect import bisect_right
from functools import lru_cache
from typing import TypedDict

from v2vd.core.car import Measurement
from v2vd.core.kinematics import clamp
from v2vd.core.site.way import Way


class Whereabouts(TypedDict):
    lane: str
    x_m: float  # of its centre, in the map's frame
    y_m: float
    heads_for: str  # the next place of its route
    goal: str
    lap: int
    laps: int
    to_go_m: float
    joining: bool
    parks: bool


@lru_cache(maxsize=1)
def _passings_m(way: Way) -> list[float]:
    """Return where the way passes each place after its start, lap by lap, except for the goal."""
    places, later = way.map.places, way.places[1:]
    passings_m: list[float] = []
    first = 0
    if way.places and (start := places[way.places[0]]).is_edge:  # it may have yet to pass that edge's end
        first = 1 + next((n for n, lane in enumerate(way.lanes) if lane in start.ends), -1)
    ends, most = [places[name].ends for name in later], len(later) * way.laps - 1
    for index in range(first, len(way.lanes)):
        if len(passings_m) < most and way.lanes[index] in ends[len(passings_m) % len(later)]:
            passings_m.append(way.starts_m[index + 1])
    return passings_m


def whereabouts(vehicle: Measurement, length_m: float) -> Whereabouts | None:
    way = vehicle.way
    if way is None or vehicle.front_m is None or vehicle.left:
        return None
    along_m = 0.0 if vehicle.joining else clamp(vehicle.front_m - length_m / 2, 0.0, way.goal_m)
    point, goal = way.point(along_m), way.point(way.goal_m)
    later = way.places[1:] or way.places or (f"({goal.real:z.2f}, {goal.imag:z.2f})",)  # a path names none
    laps_done, passed = divmod(bisect_right(_passings_m(way), along_m), len(later))
    return {
        "lane": way.map.lanes[way.lanes[way.index_at(along_m)]].name,
        "x_m": round(point.real, 3),
        "y_m": round(point.imag, 3),
        "heads_for": later[passed],
        "goal": later[-1],
        "lap": laps_done + 1,
        "laps": way.laps,
        "to_go_m": round(way.goal_m - along_m, 3),
        "joining": vehicle.joining,
        "parks": way.parks,
    }
