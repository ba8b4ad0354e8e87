"""Makes a way from where a vehicle stands, and from where it says that it wants to go."""

from collections.abc import Iterable, Sequence
from math import hypot
from typing import NamedTuple

from v2vd.car.pose.matching import WIDE, Foot, Pose, agreement, feet_on, index_of, leeway_m
from v2vd.car.pose.paths import lanes_along
from v2vd.core.site.map import SiteMap
from v2vd.core.site.routes import NoWayError, check_places, lanes_past, lanes_to, way_past
from v2vd.core.site.way import Way

_REJOIN_LANES = 200
_STAYING_SIGMAS = 6
_LEADS_IN = 0.5  # a lane that leads to a path ranks after the first lane of that, and before the second
_MOST_MARGIN_LENGTHS = 20  # to look any further for a lane would take too much of a slot


class Order(NamedTuple):
    """With no places and no path, the vehicle is to stay where it is. A path of one point is a goal."""

    places: tuple[str, ...] = ()
    path: tuple[complex, ...] = ()
    laps: int = 1
    parks: bool = True

    @property
    def is_a_lap(self) -> bool:
        if self.path:
            return len(self.path) > 2 and abs(self.path[0] - self.path[-1]) < 1e-6
        return len(self.places) > 1 and self.places[0] == self.places[-1]


class Plan(NamedTuple):
    way: Way
    start_m: float  # where on it the vehicle is

    @property
    def length_m(self) -> float:
        return self.way.goal_m - self.start_m


def _way(site_map: SiteMap, lanes: Sequence[int], end_m: float | None, order: Order) -> Way:
    """`end_m` is on the last lane."""
    whole = Way(site_map, tuple(lanes), order.parks, False, order.places, order.laps)
    if end_m is None:
        return whole
    return Way(
        site_map, whole.lanes, order.parks, False, order.places, order.laps, whole.starts_m[-2] + end_m
    )


def staying(site_map: SiteMap, foot: Foot, ahead_m: float = 0.0) -> Plan:
    """A claim ends at the goal, so that lies `ahead_m` on, for a vehicle that is further than it knows."""
    end_m = min(foot.along_m + ahead_m, site_map.lengths_m[foot.lane])
    return Plan(_way(site_map, [foot.lane], end_m, Order()), foot.along_m)


def beside(site_map: SiteMap, pose: Pose, margin_m: float) -> Plan | None:
    """Return the nearest place on the lanes, if a body there could touch the vehicle."""
    length_m, width_m = site_map.sizes[-1]
    feet = index_of(site_map).near(
        pose.centre,
        hypot(length_m, width_m) + site_map.stray_m + min(margin_m, _MOST_MARGIN_LENGTHS * length_m),
    )
    return staying(site_map, feet[0]) if feet else None


def _cost_m(site_map: SiteMap, pose: Pose, foot: Foot) -> float:
    """Return what it counts against a lane that the vehicle is beside it, or is turned away from it."""
    beside_m = max(foot.offset_m - site_map.stray_m, 0.0)
    turned = 1 - agreement(pose.direction, foot.direction)
    return 2 * foot.offset_m + 100 * beside_m + site_map.sizes[-1].length_m * turned / 4


def lanes_under(site_map: SiteMap, pose: Pose) -> list[Foot]:
    """Return the lanes on which the vehicle could be, the likeliest first."""
    feet = index_of(site_map).under(pose.centre)
    nearly_m = feet[0].offset_m + site_map.stray_m + 3 * pose.sigma_m if feet else 0.0
    return sorted(
        (foot for foot in feet if foot.offset_m <= nearly_m), key=lambda foot: _cost_m(site_map, pose, foot)
    )


def _past_places(site_map: SiteMap, order: Order, pose: Pose, foot: Foot) -> Plan:
    """A vehicle that is already on its way from the first place to the second does not go back for it."""
    places = order.places
    names = [*places, *places[1:] * (order.laps - 1)]
    first = site_map.places[places[0]]
    if len(places) > 1 and first.starts:
        first_leg = way_past(site_map, places[:2]).lanes
        sets_out = foot.lane in first.starts and foot.along_m <= leeway_m(site_map)
        if foot.lane in first_leg and (sets_out or agreement(pose.direction, foot.direction) >= 0):
            names = names[1:]
    elif not first.is_edge and foot.lane in first.starts and foot.along_m <= leeway_m(site_map):
        return staying(site_map, foot)  # it is there
    try:
        lanes = lanes_past(site_map, [foot.lane], "where it stands", names)
    except NoWayError:  # it may be further on, as when its daemon has lost its way
        whole = way_past(site_map, places, order.laps).lanes if len(places) > 1 else ()
        if foot.lane not in whole:
            raise
        lanes = whole[whole.index(foot.lane) :]
    return Plan(_way(site_map, lanes, None, order), foot.along_m)


def _to_point(site_map: SiteMap, order: Order, foot: Foot) -> Plan:
    point, near_m = order.path[0], leeway_m(site_map)
    goals, plans = index_of(site_map).near(point, near_m), []
    if not goals:
        raise NoWayError(f"({point.real:.2f}, {point.imag:.2f}) is {near_m:.2g} m or more from every lane")
    for goal in (each for each in goals if each.offset_m <= goals[0].offset_m + site_map.stray_m):
        is_behind = goal.lane == foot.lane and goal.along_m < foot.along_m
        if is_behind and foot.along_m - goal.along_m <= near_m:
            return staying(site_map, foot)
        if lanes := lanes_to(site_map, foot.lane, [goal.lane], again=is_behind):
            plans.append(Plan(_way(site_map, lanes, goal.along_m, order), foot.along_m))
    if not plans:
        raise NoWayError(f"no way leads from where it stands to ({point.real:.2f}, {point.imag:.2f})")
    return min(plans, key=lambda plan: plan.length_m)


def _on_path(site_map: SiteMap, order: Order, pose: Pose, feet: list[Foot]) -> Plan:
    """The path may begin behind the vehicle, which drove on while it was planned, or just ahead of it.

    Where it passes the vehicle more than once, the first time counts, or a lap would be skipped.
    """
    lanes, end_m = lanes_along(site_map, order.path)
    starts: list[tuple[float, Foot]] = [(lanes.index(foot.lane), foot) for foot in feet if foot.lane in lanes]
    leading = [foot for foot in feet if lanes[0] in site_map.lanes[foot.lane].next]
    if starts and not order.is_a_lap:
        near_m = WIDE * leeway_m(site_map)
        leading = [foot for foot in leading if site_map.lengths_m[foot.lane] - foot.along_m <= near_m]
    starts += ((_LEADS_IN, foot) for foot in leading)
    if not starts:
        raise NoWayError("it does not pass where the vehicle is")
    if not begins_at(site_map, order, pose):  # then only the way that it faces can tell two passes apart
        starts = [each for each in starts if agreement(pose.direction, each[1].direction) > 0.5] or starts
    first, foot = min(starts, key=lambda each: each[0])
    lanes = (foot.lane, *lanes) if first == _LEADS_IN else lanes[int(first) :]
    end_m = max(end_m, foot.along_m) if len(lanes) == 1 else end_m
    return Plan(_way(site_map, lanes, end_m, order), foot.along_m)


def _best(site_map: SiteMap, pose: Pose, plans: Iterable[tuple[Foot, Plan]]) -> Plan:
    return min(plans, key=lambda each: each[1].length_m + _cost_m(site_map, pose, each[0]))[1]


def plan(site_map: SiteMap, order: Order, pose: Pose) -> Plan:
    """Return the shortest way from the vehicle that carries out an order, or raise NoWayError."""
    if order.places:
        check_places(site_map, order.places, order.laps)
    feet = lanes_under(site_map, pose)
    if not feet:
        raise NoWayError("the vehicle is on no lane")
    if len(order.path) > 1:
        return _on_path(site_map, order, pose, feet)
    if not (order.places or order.path):
        return staying(site_map, feet[0], min(_STAYING_SIGMAS * pose.sigma_m, site_map.sizes[-1].length_m))
    plans, errors = [], []
    for foot in feet:
        try:
            plans.append(
                (
                    foot,
                    _to_point(site_map, order, foot)
                    if order.path
                    else _past_places(site_map, order, pose, foot),
                )
            )
        except NoWayError as error:
            errors.append(error)
    if not plans:
        raise errors[0]
    return _best(site_map, pose, plans)


def begins_at(site_map: SiteMap, order: Order, pose: Pose) -> bool:
    """Whether the vehicle is at the first of an order's several places or points."""
    starts = order.path[:1] if len(order.path) > 1 else ()
    if len(order.places) > 1 and (first := site_map.places.get(order.places[0])):
        starts = tuple(site_map.lanes[lane].points[0] for lane in first.starts)
    return any(abs(pose.centre - start) <= leeway_m(site_map) for start in starts)


def rejoin(way: Way, along_m: float, pose: Pose) -> Plan:
    """Return the shortest way back to what is left of another, in the direction that the vehicle faces."""
    site_map, first = way.map, way.index_at(along_m)
    ahead = way.lanes[first : first + _REJOIN_LANES]
    feet, plans = lanes_under(site_map, pose), []
    last_m = way.goal_m - way.starts_m[-2]
    for foot in [each for each in feet if agreement(pose.direction, each.direction) > 0.5] or feet:
        is_past = len(ahead) == 1 and foot.lane == ahead[0] and foot.along_m > last_m + leeway_m(site_map)
        if lanes := lanes_to(site_map, foot.lane, set(ahead), again=is_past):
            lanes += way.lanes[first + ahead.index(lanes[-1]) + 1 :]
            end_m = max(last_m, foot.along_m) if len(lanes) == 1 else last_m
            order = Order(way.places, (), way.laps, way.parks)
            plans.append(
                (
                    foot,
                    Plan(
                        _way(site_map, lanes, None if way.ends_at_m is None else end_m, order), foot.along_m
                    ),
                )
            )
    if not plans:
        raise NoWayError("no way leads from where it stands back to its route")
    # By the detour alone. The shortest of the whole ways could skip most of a lap.
    return min(plans, key=lambda each: _cost_m(site_map, pose, each[0]))[1]


def is_what_is_left(plan: Plan, way: Way, along_m: float) -> bool:
    """Whether a plan only repeats the rest of a way, as a planner's does that runs again every second."""
    new, near_m = plan.way, leeway_m(way.map)
    first = len(way.lanes) - len(new.lanes)
    if first < 0 or way.lanes[first:] != new.lanes or new.parks != way.parks:
        return False
    shift_m = way.starts_m[first]
    return (
        abs(shift_m + new.goal_m - way.goal_m) <= way.map.stray_m
        and abs(shift_m + plan.start_m - along_m) <= 10 * near_m
    )


def place_within(way: Way, end_m: float, pose: Pose) -> float | None:
    """Return where a vehicle is on its way, after a restart at which its claim ended at `end_m`."""
    site_map, from_m = way.map, way.starts_m[max(way.index_at(end_m) - _REJOIN_LANES, 0)]
    feet = [
        foot
        for foot in feet_on(way, from_m, min(end_m + leeway_m(site_map), way.starts_m[-1]), pose.centre)
        if foot.offset_m <= WIDE * leeway_m(site_map)
    ]
    if not feet:
        return None
    # A lap ago it was at the same place, but a claim is shorter than that.
    best_m = min(_cost_m(site_map, pose, foot) for foot in feet) + 1e-6
    return max(foot.along_m for foot in feet if _cost_m(site_map, pose, foot) <= best_m)
