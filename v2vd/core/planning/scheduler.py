"""A scheduler picks ranks, the moment to commit, and speeds. However wrong it is, it costs only time."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import ceil
from typing import NamedTuple

from v2vd.core.kinematics import braking_distance, clamp, least, most, most_acceleration, time_to_cover
from v2vd.core.messages import SPEED_MPS, Forecast
from v2vd.core.planning.pace import pace_of
from v2vd.core.reasons import FOLLOWS, Blocker
from v2vd.core.safety.protocol import Control, Protocol
from v2vd.core.settings import Body, Rules
from v2vd.core.site.geometry import Path
from v2vd.core.site.way import Way

COMFORT = 0.6  # the share of the brakes that planned slowing uses
# Speed errors are closed over this many slots: any quicker overshoots when commands take a slot to act.
RESPONSE_SLOTS = 4
RANKS_PER_SLOT = 2**20  # so that there is room between any two cars


class Entry(NamedTuple):
    """When a vehicle that is off the lanes would like to join them, and at what speed."""

    in_s: float
    speed_mps: float


@dataclass(slots=True)
class Motion:
    slot: int
    route: int
    front_m: float
    sigma_m: float
    speed_mps: float
    stop_m: float  # the nearest point at which it can promise to stand
    way: Way | None = None  # on a site, where positions are from its start
    line_m: float = 0.0  # on a site: where its claim ends
    entry: Entry | None = None  # on a site: it waits off the lanes, and joins once `accel` is above zero


def cruise(front_m: float, sigma_m: float, speed_mps: float, path: Path, body: Body, rules: Rules) -> float:
    """Return the acceleration of a car that has the road to itself."""
    response_s = RESPONSE_SLOTS * rules.slot_s
    gentle_mps2 = COMFORT * body.brake_mps2
    accel_mps2 = most(-gentle_mps2, (rules.layout.speed_limit_mps - speed_mps) / response_s)
    is_slow = path.top_mps < rules.layout.speed_limit_mps and not path.governed
    if is_slow and front_m - 2 * sigma_m < path.length_m + body.length_m / 2:
        turn_mps = 0.98 * path.top_mps  # the speed only ever nears its aim
        in_turn_mps2 = (turn_mps - speed_mps) / response_s
        room_m = braking_distance(turn_mps, gentle_mps2) - front_m - 2 * sigma_m
        before_mps2 = most_acceleration(speed_mps, response_s, room_m, gentle_mps2)
        accel_mps2 = least(accel_mps2, most(in_turn_mps2, before_mps2))
    return clamp(accel_mps2, -body.brake_mps2, body.accel_mps2)


def cruise_on(way: Way, front_m: float, sigma_m: float, speed_mps: float, body: Body, rules: Rules) -> float:
    """As `cruise`, on a site."""
    if way.map.governed:
        return body.accel_mps2
    pace, centre_m = (
        pace_of(way, body.length_m, rules.layout.max_lateral_mps2, rules.slot_s),
        front_m - body.length_m / 2,
    )
    accel_mps2 = pace.accel(
        centre_m, sigma_m, speed_mps, RESPONSE_SLOTS * rules.slot_s, COMFORT * body.brake_mps2
    )
    return least(accel_mps2, body.accel_mps2)


class Scheduler:
    """First to arrive, first served, with a gentle stop at the end of the authority."""

    forecast: Forecast = ()  # on a site: what it tells the other cars' schedulers
    hangs_back: Blocker | None = None  # on a site: why it slows before its authority makes it

    def __init__(self, protocol: Protocol, body: Body) -> None:
        self.protocol = protocol
        self.body = body
        self.rules = protocol.rules
        self._response_s = RESPONSE_SLOTS * self.rules.slot_s
        self._gentle_mps2 = COMFORT * body.brake_mps2
        self._slot = 0

    def rank(self, motion: Motion) -> int:
        """Return the rank wished for. A change is a new request."""
        set_back, self._slot = motion.slot < self._slot, motion.slot
        if self.protocol.request and not set_back:
            return self._revised_rank(motion)
        return self._first_rank(motion)

    def _first_rank(self, motion: Motion) -> int:
        """Rank by the slot in which the car could reach the centre, or on a site the end of its claim."""
        layout = self.rules.layout
        to_centre_m = (motion.line_m if motion.way else layout.box_m / 2) - motion.front_m
        arrival_s = time_to_cover(to_centre_m, motion.speed_mps, self.body.accel_mps2, layout.speed_limit_mps)
        return motion.slot * RANKS_PER_SLOT + ceil(arrival_s / self.rules.slot_s * RANKS_PER_SLOT)

    def _revised_rank(self, motion: Motion) -> int:
        return self.protocol.rank

    def reach(self, motion: Motion) -> float | None:
        """On a site: return how far the claim should reach by now. With None, the car asks when it must."""
        return None

    def is_ready(self, motion: Motion) -> bool:
        """Whether the car should commit as soon as the protocol lets it."""
        return True

    def accel(self, motion: Motion, room_m: float, control: Control, blockers: Sequence[Blocker]) -> float:
        """Return the acceleration wished for, with `room_m` to go until the end of the authority."""
        wanted_mps2 = self._cruise(motion)
        if self.protocol.counter <= self.protocol.answers_from:
            return wanted_mps2  # the starting authority is short, and about to grow
        wanted_mps2 = least(wanted_mps2, self._approach(motion, room_m, blockers))
        return most(wanted_mps2, -self._gentle_mps2)  # the guard brakes harder if it must

    def _cruise(self, motion: Motion) -> float:
        if motion.way:
            return cruise_on(
                motion.way, motion.front_m, motion.sigma_m, motion.speed_mps, self.body, self.rules
            )
        path = self.rules.layout.paths[motion.route]
        return cruise(motion.front_m, motion.sigma_m, motion.speed_mps, path, self.body, self.rules)

    def _approach(self, motion: Motion, room_m: float, blockers: Sequence[Blocker]) -> float:
        """Return the most that leaves room for a gentle stop, taking a leader to brake as gently."""
        if blockers and blockers[-1].why in FOLLOWS:
            leader = self.protocol.peers.last_message(int(blockers[-1].subject))
            leader_mps = leader.speed * SPEED_MPS if leader else 0.0
            room_m += braking_distance(leader_mps, self._gentle_mps2) * (1 - COMFORT)
        return most_acceleration(motion.speed_mps, self._response_s, room_m, self._gentle_mps2)
