"""Finds the lanes along a path from a vehicle's own planner."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from math import ceil
from typing import NamedTuple

from v2vd.car.pose.matching import WIDE, Foot, agreement, index_of, leeway_m
from v2vd.core.site.map import SiteMap
from v2vd.core.site.routes import NoWayError

MAX_SAMPLES = 20_000


class _Fit(NamedTuple):
    """The best way to reach one lane's point beside a sample of the path."""

    cost: float
    foot: Foot
    added: tuple[int, ...]  # the lanes since the sample before
    before: "_Fit | None"


def _samples(path: Sequence[complex], step_m: float) -> Iterator[tuple[complex, complex | None]]:
    """Yield points of the path about a step apart, each with the direction in which it is reached."""
    last = path[0]
    yield last, None
    for start, end in pairwise(path):
        steps = max(ceil(abs(end - start) / step_m), 1)
        for point in (start + (end - start) * n / steps for n in range(1, steps + 1)):
            if abs(point - last) >= step_m / 2:
                yield point, (point - last) / abs(point - last)
                last = point
    yield path[-1], None


def _onward(site_map: SiteMap, foot: Foot, within_m: float) -> dict[int, tuple[float, tuple[int, ...]]]:
    """Return the lanes that begin within a distance of a point: how far off each is, and the way there."""
    found: dict[int, tuple[float, tuple[int, ...]]] = {}
    waiting: list[tuple[float, tuple[int, ...]]] = [(site_map.lengths_m[foot.lane] - foot.along_m, ())]
    for gone_m, lanes in waiting:
        for lane in site_map.lanes[lanes[-1] if lanes else foot.lane].next if gone_m <= within_m else ():
            if lane not in found or gone_m < found[lane][0]:
                found[lane] = gone_m, (*lanes, lane)
                waiting.append((gone_m + site_map.lengths_m[lane], (*lanes, lane)))
    return found


def lanes_along(site_map: SiteMap, path: Sequence[complex]) -> tuple[tuple[int, ...], float]:
    """Return the lanes that a path follows, and where on the last it ends. Or raise NoWayError."""
    index, near_m, step_m = index_of(site_map), leeway_m(site_map), site_map.sizes[-1].length_m / 2
    if sum(abs(end - start) for start, end in pairwise(path)) > MAX_SAMPLES * step_m:
        raise NoWayError(f"it is over {MAX_SAMPLES * step_m:,.0f} m long")
    fits: list[_Fit] = []
    last = path[0]
    for point, direction in _samples(path, step_m):
        moved_m, last = abs(point - last), point
        onward = [(fit, _onward(site_map, fit.foot, moved_m + 4 * near_m)) for fit in fits]
        found = []
        for foot in index.under(point):
            here = foot.offset_m + (
                0.0 if direction is None else step_m * (1 - agreement(direction, foot.direction))
            )
            ways = [] if fits else [_Fit(here, foot, (foot.lane,), None)]
            for fit, reached in onward:
                gone_m = foot.along_m - fit.foot.along_m
                if fit.foot.lane == foot.lane and gone_m >= -step_m / 4:
                    ways.append(_Fit(fit.cost + here + abs(gone_m - moved_m), foot, (), fit))
                elif foot.lane in reached:
                    gap_m, lanes = reached[foot.lane]
                    ways.append(_Fit(fit.cost + here + abs(gap_m + foot.along_m - moved_m), foot, lanes, fit))
            if ways:
                found.append(min(ways, key=lambda fit: fit.cost))
        if not (fits := found):
            where = f"({point.real:.2f}, {point.imag:.2f})"
            raise NoWayError(
                f"no lane leads its way at {where}"
                if index.under(point)
                else f"it is {WIDE * near_m:.2g} m or more from every lane at {where}"
            )
    end = min(fits, key=lambda fit: fit.cost)
    backwards: list[int] = []
    step: _Fit | None = end
    while step:
        backwards += reversed(step.added)
        step = step.before
    return tuple(reversed(backwards)), end.foot.along_m
