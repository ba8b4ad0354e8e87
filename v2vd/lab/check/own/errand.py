"""How much of an order did a robot carry out? Its poses count, and not what its daemon made of them."""

from math import inf

from v2vd.lab.check.own.lines import Order, OwnLine

_PASS_SIGMAS, _END_SIGMAS = 3, 6
_SHORT_BREAK = 4  # lengths: about as far as a robot rolls on when its daemon dies
_DETOUR = 1.5  # a corner makes the way across a break this much longer than the straight line


def _apart_m(centre: complex, points: list[complex]) -> float:
    return min([abs(centre - point) for point in points], default=inf)


class Errand:
    def __init__(self, order: Order) -> None:
        self.order = order
        self.trips = self.laps = 0  # that its poses show whole
        places = [[complex(*point) for point in points] for points in order.points]
        first = min(len(places) - 1, 1)  # a robot may set out from beyond its first place
        self._names, self._stops, self._end = order.route[first:], places[first:], places[-1]
        self._is_a_lap = len(places) > 1 and places[0] == self._end
        self._comes_back = self._end in places[:-1]
        self._rounds = 0  # through all its stops, seen or not
        self._next = len(self._stops) - 1 if order.under_way else 0
        self._is_seen = not order.under_way  # all of this round
        self._was_away = False  # from its end, in this round
        self._has_met_end = False

    @property
    def _is_over(self) -> bool:
        """A lap may be ordered again, which its daemon does not record."""
        return bool(self._rounds) and not self._is_a_lap

    def _reach_m(self, line: OwnLine, sigmas: float) -> float:
        return line.length_m / 2 + self.order.near_m + sigmas * line.sigma_m

    def _pass(self) -> None:
        self._next += 1
        if self._next < len(self._stops):
            return
        self._rounds += 1
        if self._is_seen and self._was_away:
            self.laps += self._is_a_lap
            self.trips += self._rounds % self.order.route_laps == 0 and not self.order.under_way
        self._next, self._is_seen, self._was_away = 0, True, False

    def drive(self, line: OwnLine, centre: complex, moved_m: float) -> None:
        """Take a pose that follows from the one before."""
        if self._is_over:
            return
        to_end_m, end_reach_m = _apart_m(centre, self._end), self._reach_m(line, _END_SIGMAS) + moved_m / 2
        self._was_away |= to_end_m > end_reach_m + line.length_m / 2
        self._has_met_end |= to_end_m <= end_reach_m
        if self._next == len(self._stops) - 1:
            if to_end_m <= end_reach_m and (self._was_away or not self._is_a_lap):
                self._pass()
        elif _apart_m(centre, self._stops[self._next]) <= self._reach_m(line, _PASS_SIGMAS) + moved_m / 2:
            self._pass()

    def skip(self, line: OwnLine, before: complex, centre: complex) -> None:
        """Take a jump or a gap. A place within a short one is let go, but then the round is not counted."""
        apart_m, reach_m = abs(centre - before), self._reach_m(line, _PASS_SIGMAS)
        if self._is_over:
            return
        if apart_m > _SHORT_BREAK * line.length_m:
            self._is_seen = False
            return
        stop = self._stops[self._next]
        to_before_m, to_centre_m = _apart_m(before, stop), _apart_m(centre, stop)
        if min(to_before_m, to_centre_m) > reach_m and to_before_m + to_centre_m <= _DETOUR * apart_m:
            self._is_seen = False
            self._pass()

    def has_crossed(self, last: OwnLine, stands: bool) -> bool:
        is_there = stands and _apart_m(complex(last.x_m, last.y_m), self._end) <= self._reach_m(
            last, _END_SIGMAS
        )
        if not (self._has_met_end if self.order.end == "leave" else is_there):
            return False
        if not self._comes_back:
            return True
        if self.order.under_way:  # its earlier laps are in no trace, so only its daemon knows of them
            return last.arrived
        return self._rounds > 0 and self._rounds % self.order.route_laps == 0

    def what_is_left(self) -> str:
        if self._is_over:
            return f"does not stand at {self._names[-1]!r}"
        laps = self.order.route_laps
        made = (
            f"made {self._rounds % laps} of its {laps} laps; "
            if laps > 1 and not self.order.under_way
            else ""
        )
        return f"{made}has yet to reach {self._names[self._next]!r}"
