"""Predicts when each car will cross if all go in a given order, and looks for a better order.

This is advice for the scheduler. Every car works it out for itself, takes the others' motors to be like its
own, and may be wrong.
"""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from math import inf
from statistics import fmean
from typing import NamedTuple

from v2vd.core.kinematics import braking_distance, clamp, least, most, time_to_cover, travel
from v2vd.core.planning.run_up import RunUp
from v2vd.core.settings import Body, Rules
from v2vd.core.site.geometry import entry_arm
from v2vd.core.site.zones import Link, Relation

NEWS_SLOTS = 1.6  # from a car's leaving a zone until the one that waits acts on it
HEADWAY_SLOTS = 10  # between two cars in a lane, beyond the time for a car's length and a gap
REACH = 14  # a car looks for a better place within so many of its own


class Booking(NamedTuple):
    """A car in the order. Its times are for the front to reach the far edge of the box."""

    rank: int  # below zero once it has committed
    alone_s: float  # from now, with the road to itself
    id: int
    route: int
    hardest_mps2: float = inf  # the braking that it has stated


class Timetable:
    """The least time from one car to the next, for each pair of routes.

    A car that yields takes a `RunUp`, to pass `rolling_mps` just as it hears that the zone is clear. By the
    rule of no return, that moment comes early where it crosses a car that has stated its hardest braking.
    """

    def __init__(self, rules: Rules, body: Body, margin_m: float) -> None:
        self._rules, self._body, self._margin_m = rules, body, margin_m
        self._paths = paths = rules.layout.paths
        self._top_mps = rules.layout.speed_limit_mps
        self._run_up = RunUp(body, rules.slot_s)
        self.latency_s = self._run_up.latency_s
        self.rolling_mps = [self._rolling_mps(route) for route in range(len(paths))]
        self.run_s = [  # from hearing that the zone is clear to the far edge
            self.alone_s(route, rules.zones.hold_m - margin_m - self.stopping_m(speed_mps), speed_mps)
            for route, speed_mps in enumerate(self.rolling_mps)
        ]
        self.gaps_after = lru_cache(maxsize=256)(self._gaps_after)

    def _rolling_mps(self, route: int) -> float:
        body, top_mps = self._body, self._paths[route].top_mps

        def best_mps(share: float) -> float:
            """The best speed, if this share of the time that it takes to cover a stop's length is lost."""
            gain_s = top_mps / body.accel_mps2 - share * self.latency_s
            return clamp(gain_s / (1 / body.accel_mps2 + share / body.brake_mps2), 0.0, top_mps)

        entries_m = [
            link.entry_m for link in self._rules.zones.links[route] if link.relation is Relation.CROSS
        ]
        if body.hardest_brake_mps2 is None or not entries_m:
            return best_mps(1.0)
        # A car that is further back is released sooner, by as much as the other cannot have slowed by then.
        slowed_mps = body.most_brake_mps2 * self._entry_s(best_mps(1.0), fmean(entries_m))
        return best_mps(least(slowed_mps / self._top_mps, 1.0))

    def _entry_s(self, speed_mps: float, entry_m: float) -> float:
        """Return how soon a car could be in a zone, if it can only just stop at the line."""
        to_go_m = self.stopping_m(speed_mps) + entry_m - self._rules.zones.hold_m
        return time_to_cover(to_go_m, speed_mps, self._body.accel_mps2, inf)

    def stopping_m(self, speed_mps: float) -> float:
        return self._run_up.stopping_m(speed_mps)

    def alone_s(self, route: int, front_m: float, speed_mps: float) -> float:
        """Return the time to the far edge of the box, which is negative for a car that has passed it."""
        path, accel_mps2 = self._paths[route], self._body.accel_mps2
        to_go_m = path.length_m - front_m
        if to_go_m <= 0:
            return to_go_m / path.top_mps
        if front_m >= 0 or path.top_mps == self._top_mps:
            return time_to_cover(to_go_m, speed_mps, accel_mps2, path.top_mps)
        line_s = time_to_cover(-front_m, speed_mps, accel_mps2, self._top_mps)
        line_mps = least(speed_mps + accel_mps2 * line_s, self._top_mps)
        if line_mps > path.top_mps:  # it has to slow for the turn
            line_s += braking_distance(line_mps - path.top_mps, self._body.brake_mps2) / line_mps
            line_mps = path.top_mps
        return line_s + time_to_cover(path.length_m, line_mps, accel_mps2, path.top_mps)

    def news_s(self, route: int, link: Link) -> float:
        """Return how long after reaching the far edge a car on `route` is known to have cleared a zone."""
        path = self._paths[route]
        beyond_m = link.clear_m + self._body.length_m + self._margin_m - path.length_m
        return beyond_m / path.top_mps + NEWS_SLOTS * self._rules.slot_s

    def release_s(self, first: Booking, front_m: float, speed_mps: float, second: int) -> float:
        """Return the soonest that the rule of no return frees a car on route `second`, which crosses `first`.

        The gaps take `first` to be at its top speed by then. A slower car is bound to go less far.
        """
        link, accel_mps2 = self._rules.zones.links[second][first.route], self._body.accel_mps2
        entry_s = self._entry_s(self.rolling_mps[second], link.entry_m)
        to_go_m = link.clear_m + self._body.length_m + self._margin_m - front_m
        # What it is bound to go grows by `entry_s` with each m/s that it gains.
        bound_m = (speed_mps - first.hardest_mps2 * entry_s / 2) * entry_s
        bound_s = time_to_cover(to_go_m - bound_m, speed_mps + accel_mps2 * entry_s, accel_mps2, inf)
        clear_s = time_to_cover(to_go_m, speed_mps, accel_mps2, inf)
        return least(bound_s, clear_s) + NEWS_SLOTS * self._rules.slot_s

    def _gaps_after(self, first: int, hardest_mps2: float) -> dict[int, float]:
        """Return the least time from a car on route `first` to the next, for each route that it holds up."""
        return {
            second: self._gap_s(first, hardest_mps2, second, row[first])
            for second, row in enumerate(self._rules.zones.links)
            if row[first].relation is not Relation.APART
        }

    def _gap_s(self, first: int, hardest_mps2: float, second: int, link: Link) -> float:
        if link.conflict:
            gap_s = self.news_s(first, link) + self.run_s[second]
            if link.relation is Relation.CROSS and hardest_mps2 < inf:
                top_mps = self._paths[first].top_mps
                entry_s = self._entry_s(self.rolling_mps[second], link.entry_m)
                gap_s -= travel(top_mps, -hardest_mps2, entry_s)[0] / top_mps
            return gap_s
        leader, follower, length_m = self._paths[first], self._paths[second], self._body.length_m
        spacing_m = length_m + most(length_m / 2, link.gap_m + 2 * self._margin_m)
        line_s = HEADWAY_SLOTS * self._rules.slot_s + (spacing_m - leader.length_m) / leader.top_mps
        line_mps = least(leader.top_mps, follower.top_mps)
        return line_s + time_to_cover(follower.length_m, line_mps, self._body.accel_mps2, follower.top_mps)

    def times(self, order: Sequence[Booking], free: list[float] | None = None) -> Iterator[float]:
        """Yield each car's time. `free` holds the earliest time left for each route, and is kept up."""
        free, gaps_after = free or [-inf] * len(self._paths), self.gaps_after
        for _, time_s, _, route, hardest_mps2 in order:
            if free[route] > time_s:
                time_s = free[route]
            for other, gap_s in gaps_after(route, hardest_mps2).items():
                if time_s + gap_s > free[other]:
                    free[other] = time_s + gap_s
            yield time_s

    def better_place(self, order: list[Booking], own: int, least_gain_s: float) -> int | None:
        """Return the gap to which the car at index `own` should move to cut the total delay most, if any.

        Gap n is just before the car at index n.
        """
        moves = list(self._moves(order, own))
        if not moves:
            return None
        first = min(own, *(gap for gap, _ in moves))
        free = [-inf] * len(self._paths)
        sum(self.times(order[:first], free))
        best, best_s = None, sum(self.times(order[first:], free[:])) - least_gain_s
        if best_s <= sum(booking.alone_s for booking in order[first:]):
            return None
        for gap, moved in moves:
            if (total_s := sum(self.times(moved[first:], free[:]))) < best_s:
                best, best_s = gap, total_s
        return best

    def _moves(self, order: list[Booking], own: int) -> Iterator[tuple[int, list[Booking]]]:
        """Yield each order that one car can bring about: it passes no leader, and takes its followers."""
        booking = order[own]
        links, arm = self._rules.zones.links[booking.route], entry_arm(booking.route)
        for index in range(own - 1, max(own - REACH, 0) - 1, -1):
            passed = order[index]
            if passed.rank < 0 or entry_arm(passed.route) == arm:
                break
            if links[passed.route].conflict:
                yield index, [*order[:index], booking, *order[index:own], *order[own + 1 :]]
        lane = [booking]
        others: list[Booking] = []
        for index in range(own + 1, min(own + REACH + 1, len(order))):
            passed = order[index]
            (lane if entry_arm(passed.route) == arm else others).append(passed)
            if links[passed.route].conflict:
                yield index + 1, [*order[:own], *others, *lane, *order[index + 1 :]]
