"""The rule of no return: a car need not wait for one that is bound to be gone before it can get there.

If the other car, braking its hardest from its last message, would be past a point before this car could
arrive at full power, then nothing can bring them together there. A message is taken to be of this very
moment. It is older, and the other car further on, so the rule needs no clock.
"""

from math import inf
from typing import NamedTuple

from v2vd.core.kinematics import braking_distance, time_to_cover, travel
from v2vd.core.messages import ACCEL_MPS2, SPEED_MPS, Message, states_hardest_brake


class Thrust(NamedTuple):
    """The furthest and the fastest that a car can be now, and the most that its motor can do."""

    at_m: float
    speed_mps: float
    accel_mps2: float


def least_roll_m(other: Message) -> float:
    """Return how far the other car moves on even if it brakes its hardest, by what it vouches for."""
    if not other.speed or other.overrun or not states_hardest_brake(other):
        return 0.0
    return braking_distance(other.speed * SPEED_MPS, other.brake * ACCEL_MPS2)


def bound_to_go_m(other: Message, own: Thrust | None, to_m: float) -> float:
    """Return how far the other car has certainly moved on by the time that this one can be at `to_m`."""
    if own is None or to_m == inf or not least_roll_m(other):
        return 0.0
    # With no speed limit, since nothing makes a vehicle keep to one.
    time_s = time_to_cover(to_m - own.at_m, own.speed_mps, own.accel_mps2, inf)
    return travel(other.speed * SPEED_MPS, -other.brake * ACCEL_MPS2, time_s)[0]
