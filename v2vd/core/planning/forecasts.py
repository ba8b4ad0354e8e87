"""Where a car on a site expects to be in the next seconds, as its messages tell the others' schedulers."""

from bisect import bisect_left
from collections.abc import Sequence
from functools import lru_cache
from itertools import accumulate, pairwise
from math import inf

from v2vd.core.messages import FORECAST_S, SPEED_MPS, Forecast, SiteMessage
from v2vd.core.settings import Rules

_TOP = 200  # a second at the site's top speed, in the unit of a forecast


def forecast_of(slot: int, places_m: Sequence[float], top_mps: float) -> Forecast:
    """`places_m` are the car's positions in this slot, and after each second."""
    first_m, per_m = places_m[0], _TOP / top_mps
    units = [round((place_m - first_m) * per_m) for place_m in places_m]
    gone = bytes([255 if b - a > 255 else b - a if b > a else 0 for a, b in pairwise(units)])
    return slot & 255, round(first_m * 1000), gone


@lru_cache(maxsize=1024)
def _gone_m(gone: bytes, top_mps: float) -> list[float]:
    return [units * top_mps / _TOP for units in accumulate(gone, initial=0)]


class Timeline:
    """Another car's positions, by the time from now. One with no forecast is taken to keep its speed."""

    __slots__ = ("_age_s", "_from_m", "_gone_m")

    def __init__(self, message: SiteMessage, slot: int, rules: Rules, top_mps: float) -> None:
        if (forecast := message.claim.forecast) and forecast[2]:
            self._age_s = (slot - message.slot + (message.slot - forecast[0] & 255)) * rules.slot_s
            self._from_m, self._gone_m = forecast[1] / 1000, _gone_m(forecast[2], top_mps)
        else:
            self._age_s, self._from_m = (slot - message.slot) * rules.slot_s, message.front_mm / 1000
            self._gone_m = [message.speed * SPEED_MPS * second for second in range(FORECAST_S + 1)]

    def passes(self, at_m: float) -> tuple[float, float]:
        """Return when it passes a position, and how fast. That is never, if its forecast ends before."""
        gone_m, to_go_m = self._gone_m, at_m - self._from_m
        second = bisect_left(gone_m, to_go_m, 1)
        if second == len(gone_m):
            return inf, 0.0
        speed_mps = gone_m[second] - gone_m[second - 1]
        return (
            second - (gone_m[second] - to_go_m) / speed_mps if speed_mps else 0.0
        ) - self._age_s, speed_mps

    def at(self, time_s: float) -> float:
        """Before and after its forecast, it goes on at the nearest speed."""
        gone_m, time_s = self._gone_m, time_s + self._age_s
        second = int(time_s) if 0 < time_s < len(gone_m) - 1 else 0 if time_s <= 0 else len(gone_m) - 2
        return self._from_m + gone_m[second] + (gone_m[second + 1] - gone_m[second]) * (time_s - second)
