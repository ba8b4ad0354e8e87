"""Where a stretch of one's own way and a stretch of another's could bring two bodies together."""

from bisect import bisect_left
from collections.abc import Sequence
from itertools import accumulate
from math import inf

from v2vd.core.site.map import Touch
from v2vd.core.site.way import Way


class Meeting:
    """Own positions are on the whole way. The other's are from the start of the first of its `lanes`."""

    __slots__ = ("_reaches_m", "_starts_m", "_way", "lanes", "other_size", "own", "touches")

    def __init__(self, way: Way, own: range, own_size: int, lanes: Sequence[int], other_size: int) -> None:
        self._way, self.own, self.lanes, self.other_size = way, own, lanes, other_size
        site_map = way.map
        self._starts_m = [0.0, *accumulate(site_map.lengths_m[lane] for lane in lanes)]
        visits: dict[int, list[float]] = {}
        for lane, start_m in zip(lanes, self._starts_m, strict=False):
            visits.setdefault(lane, []).append(start_m)
        self.touches: list[Touch] = []
        for index in own:
            near, at_m = site_map.touches(own_size, other_size, way.lanes[index]), way.starts_m[index]
            for lane in near.keys() & visits.keys():
                for start_m in visits[lane]:
                    self.touches += [touch.moved(at_m, start_m) for touch in near[lane]]
        self.touches.sort()
        self._reaches_m = [
            *accumulate([touch[1] for touch in self.touches], max)
        ]  # of each and all before it

    def first_touch(self, from_m: float, to_m: float, other_from_m: float, other_to_m: float) -> float:
        """Return the first own position in one stretch that could touch a body in the other, or infinity."""
        first_m = inf
        for touch in self.touches[bisect_left(self._reaches_m, from_m) :]:
            if touch[0] > to_m or touch[0] >= first_m:
                break
            if touch[2] <= other_to_m and touch[3] >= other_from_m:
                own_m, own_to, low_m, high_m, less, more, sum_from, sum_to = touch
                # This is the innermost loop of a car on a site, where `min` and `max` would double the time.
                low_m = low_m if low_m > other_from_m else other_from_m
                high_m = high_m if high_m < other_to_m else other_to_m
                own_m = own_m if own_m > from_m else from_m
                own_m = own_m if own_m > low_m + less else low_m + less
                own_m = own_m if own_m > sum_from - high_m else sum_from - high_m
                is_within = own_m <= own_to and own_m <= high_m + more and own_m <= sum_to - low_m
                if is_within and low_m <= high_m and own_m <= to_m and own_m < first_m:
                    first_m = own_m
        return first_m

    def in_line(self, other_m: float, from_m: float) -> tuple[float, float] | None:
        """If our way passes the other's position after `from_m`, return where, and how far both run on."""
        way, starts_m = self._way, self._starts_m
        theirs = bisect_left(starts_m, other_m, 1, len(self.lanes)) - 1
        for ours in self.own:
            own_m = way.starts_m[ours] + other_m - starts_m[theirs]
            if way.lanes[ours] == self.lanes[theirs] and own_m >= from_m:
                while theirs < len(self.lanes) and ours in self.own and way.lanes[ours] == self.lanes[theirs]:
                    ours, theirs = ours + 1, theirs + 1
                return own_m, starts_m[theirs] - other_m
        return None

    def gap_m(self, from_m: float, shift_m: float, other_from_m: float, other_to_m: float) -> float:
        """Return the furthest behind a leader that we could touch it. `shift_m` makes its positions ours."""
        gap_m = 0.0
        for own_m, own_to, low_m, high_m, less, _, _, _ in self.touches[
            bisect_left(self._reaches_m, from_m) :
        ]:
            if own_m > other_to_m + shift_m:  # there we would be ahead of it
                break
            if low_m <= other_to_m and high_m >= other_from_m and own_to >= from_m and shift_m - less > gap_m:
                gap_m = shift_m - less
        return gap_m
