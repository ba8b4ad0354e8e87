"""A car's claim on a site, and how its message tells of it.

A claim is a chain of committed passages, from the car's tail to where it will stand. Each passage has a turn,
and where two passages touch, the one with the lower turn goes first. Positions here are of bodies' centres.
"""

from collections.abc import Sequence
from math import ceil, floor
from typing import NamedTuple

from v2vd.core.kinematics import clamp, least
from v2vd.core.messages import FAR_MM, Claim, Forecast
from v2vd.core.safety.no_return import Thrust
from v2vd.core.site.way import Way

AIR_M = 0.005  # between the end of an authority and a touch, for the rounding in messages
ECHO_M = 0.001  # a vehicle may report its authority rounded up by this, which the map allows for


class Passage(NamedTuple):
    turn: int  # 0 is the place at which the vehicle was put down
    end_m: float


class Placed(NamedTuple):
    """Where a vehicle that gives its pose really is."""

    centre: complex
    direction: complex
    astray_m: float = 0.0  # above 0 if it has strayed: how far round its body the others are to keep clear
    is_paused: bool = False


class Progress(NamedTuple):
    """Where the car itself is on its way."""

    way: Way
    size: int
    tail_m: float  # it has certainly passed this,
    head_m: float  # and is certainly short of this
    stop_m: float  # the nearest point at which it can promise to stand
    sight_m: float  # it needs authority up to here, or it has to slow down
    place_m: float  # once it stands, its tail is within this of the end of its authority
    brake_mps2: float
    joining: bool = False  # its body is not on the site yet
    placed: Placed | None = None  # if the vehicle gives its pose
    thrust: Thrust | None = None  # None if it could be further on at any moment, as one that joins
    sure_brake: int = 0  # as its claim gives it


def claim_of(
    own: Progress,
    centre_m: float,
    window: range,
    passages: Sequence[Passage],
    wanted_m: float | None,
    waits_for: int | None,
    forecast: Forecast,
) -> Claim:
    """`window` counts the lanes of the way that are announced. `wanted_m` is None with no request."""
    way, origin_m = own.way, own.way.starts_m[window.start]

    def ahead_mm(along_m: float) -> int:
        ahead = ceil((along_m - origin_m) * 1000)
        return ahead if ahead < FAR_MM else FAR_MM

    while len(passages) > 1 and passages[0].end_m < own.tail_m:
        passages = passages[1:]
    left = tuple([(turn, ahead_mm(end_m)) for turn, end_m in passages])
    placed = own.placed
    point = placed.centre if placed else way.point(centre_m)
    return Claim(
        way.lanes[window.start : window.stop],
        own.size,
        left,
        left[-1][1] if left and wanted_m is None else ahead_mm(wanted_m or 0.0),
        ahead_mm(way.goal_m),
        int(way.parks),
        ceil(least(own.place_m * 1000, FAR_MM)),
        () if waits_for is None else (waits_for,),
        floor(clamp(point.real * 100, -FAR_MM, FAR_MM)),
        floor(clamp(point.imag * 100, -FAR_MM, FAR_MM)),
        min(ceil(placed.astray_m * 1000), 65535) if placed else 0,
        own.sure_brake,
        int(placed is not None),
        (forecast[0], ahead_mm(forecast[1] / 1000), forecast[2]) if forecast else (),
    )
