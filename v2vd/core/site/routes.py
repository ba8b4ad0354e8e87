"""The shortest way past some places."""

from collections.abc import Collection, Iterable, Sequence
from functools import lru_cache
from heapq import heapify, heappop, heappush
from itertools import pairwise
from operator import attrgetter
from typing import NamedTuple

from v2vd.core.site.map import SiteMap
from v2vd.core.site.way import Way

MAX_WAY_LANES = 200_000
MAX_WAY_M = 10_000_000.0
_TURNING_BACK_M = 0.01  # so that of two equal ways, the one that drives on is taken


class _Leg(NamedTuple):
    length_m: float  # with the legs before it
    lanes: tuple[int, ...] = ()
    before: "_Leg | None" = None


class NoWayError(ValueError):
    """The places make no route."""


class NotYetError(Exception):
    """The way is still being worked out. Asking for it again later gets it."""


def _turns_back(site_map: SiteMap, lane: int, following: int) -> bool:
    return site_map.lanes[lane].points[-2] == site_map.lanes[following].points[1]


def _legs(
    site_map: SiteMap, firsts: Iterable[tuple[float, int]], ends: Collection[int], most: int = MAX_WAY_LANES
) -> dict[int, _Leg]:
    """Return the shortest way to the end of each of `ends`, from any first lane with its cost so far."""
    lengths_m, before = site_map.lengths_m, dict[int, int]()
    waiting = [(cost_m + lengths_m[lane], lane, -1) for cost_m, lane in firsts]
    heapify(waiting)
    found: dict[int, _Leg] = {}
    while waiting and len(found) < min(len(ends), most):
        cost_m, lane, last = heappop(waiting)
        if lane in before:
            continue
        before[lane] = last
        if lane in ends:
            lanes = [lane]
            while before[lanes[-1]] >= 0:
                lanes.append(before[lanes[-1]])
            found[lane] = _Leg(cost_m, tuple(reversed(lanes)))
        for first_m, following in _onward(site_map, lane):
            if following not in before:
                heappush(waiting, (cost_m + first_m + lengths_m[following], following, lane))
    return found


def _onward(site_map: SiteMap, lane: int) -> list[tuple[float, int]]:
    return [(_TURNING_BACK_M * _turns_back(site_map, lane, each), each) for each in site_map.lanes[lane].next]


def check_places(site_map: SiteMap, places: Sequence[str], laps: int) -> None:
    for name in places:
        if name not in site_map.places:
            raise NoWayError(f"the map has no place {name!r:.60}")
    for name, following in pairwise(places):
        if name == following:
            raise NoWayError(f"{name!r:.60} comes twice in a row; name a place between them")
    if laps > 1 and (places[0] != places[-1] or len(places) == 1):
        raise NoWayError("for more than one lap, the route must end where it starts")
    if (len(places) - 1) * laps > MAX_WAY_LANES:
        raise NoWayError(f"it passes over {MAX_WAY_LANES:,} lanes")


def lanes_to(
    site_map: SiteMap, first: int, ends: Collection[int], again: bool = False
) -> tuple[int, ...] | None:
    """Return the shortest way from a lane to any of `ends`. With `again`, the lane itself does not count."""
    found = _legs(site_map, _onward(site_map, first) if again else [(0.0, first)], ends, most=1)
    return next(((first,) * again + leg.lanes for leg in found.values()), None)


@lru_cache(maxsize=512)
def way_past(site_map: SiteMap, places: tuple[str, ...], laps: int = 1, parks: bool = False) -> Way:
    """Return the shortest way past `places` in order, or raise NoWayError."""
    check_places(site_map, places, laps)
    if not site_map.places[places[0]].starts:
        raise NoWayError(f"no lane leaves {places[0]!r:.60}")
    start, later = site_map.places[places[0]], [*places[1:]] * laps
    if not later and not start.is_edge:
        return Way(site_map, start.starts[:1], parks, True, places)
    lanes = lanes_past(site_map, start.starts, repr(places[0]), [*places[: start.is_edge], *later])
    return Way(site_map, lanes, parks, False, places, laps)


def lanes_past(
    site_map: SiteMap, starts: Sequence[int], origin: str, places: Sequence[str]
) -> tuple[int, ...]:
    """Return the shortest way from the start of any of some lanes past places that the map has."""
    reached = {-1: _Leg(0.0)}  # by the lane on which the last place is reached
    known: dict[tuple[int, str], dict[int, _Leg]] = {}
    for name in places:
        best: dict[int, _Leg] = {}
        for lane, so_far in reached.items():
            if (lane, name) not in known:
                firsts = _onward(site_map, lane) if lane >= 0 else [(0.0, each) for each in starts]
                known[lane, name] = _legs(site_map, firsts, site_map.places[name].ends)
            for end, leg in known[lane, name].items():
                if end not in best or so_far.length_m + leg.length_m < best[end].length_m:
                    best[end] = _Leg(so_far.length_m + leg.length_m, leg.lanes, so_far)
        if not (reached := best):
            raise NoWayError(f"no way leads from {origin:.60} to {name!r:.60}")
        origin = repr(name)
    return _lanes_of(min(reached.values(), key=attrgetter("length_m")))


def _lanes_of(last: _Leg) -> tuple[int, ...]:
    if last.length_m > MAX_WAY_M:
        raise NoWayError(f"it is over {MAX_WAY_M / 1000:,.0f} km long")
    backwards: list[int] = []
    while last.before:
        backwards += reversed(last.lanes)
        if len(backwards) > MAX_WAY_LANES:
            raise NoWayError(f"it passes over {MAX_WAY_LANES:,} lanes")
        last = last.before
    return tuple(reversed(backwards))
