"""The scheduler for `cumulative`: it forms platoons, and has a car that yields arrive rolling.

No car is in charge. Each looks now and then for the place in the order at which the total delay of all the
cars that it knows is least, and moves only itself there, by taking a rank between two others.
"""

from collections.abc import Sequence
from functools import lru_cache
from math import ceil, inf, log

from v2vd.core.kinematics import least, most, most_acceleration
from v2vd.core.messages import (
    ABSENT,
    ACCEL_MPS2,
    COMMITTED,
    INBOUND,
    MAX_ACKS,
    MAX_RANK,
    SPEED_MPS,
    Message,
    states_hardest_brake,
)
from v2vd.core.planning.scheduler import RANKS_PER_SLOT, Motion
from v2vd.core.planning.site_planner import SitePlanner
from v2vd.core.planning.timetable import Booking, Timetable
from v2vd.core.reasons import FOLLOWS, Blocker, Why
from v2vd.core.safety.order import has_cleared
from v2vd.core.safety.protocol import Protocol
from v2vd.core.settings import Body, Rules
from v2vd.core.site.geometry import ARMS, entry_arm
from v2vd.core.site.zones import Relation

# These two keep a car from starving. Its rank stays within PATIENCE_SLOTS of its arrival, so only the cars
# that arrive within twice that can pass it; and cars that disagree cannot swap places for ever.
PATIENCE_SLOTS = 450
MOST_MOVES = 10

REVIEW_SLOTS = 10  # between looks for a better place
LEAST_GAIN_SLOTS = 3  # a move costs a round of acknowledgements
ACK_SLOTS = 12  # allowed for that round
FORECAST_SLOTS = 5  # between forecasts of the car's own turn,
SOON_SLOTS = 30  # until it is this near
COMMIT_SLOTS = 2  # before the guard would brake for the line
GLITCH_SLOTS = 8  # a hold that has lasted no longer may well be a lost message, and is not slowed for
IDLE_SLOTS = 5
MOST_PLANNED = 40  # cars, from the first in the order
# A follower ranks so far behind a leader that has moved back, so that a third car can still go between.
_FOLLOWER_RANKS = 2**8
_MARGIN_STEP = 1.2  # margins within this factor share a timetable

_YIELDING = (Why.OUTRANKED, Why.LEADER, Why.EARLY, *FOLLOWS)


@lru_cache(maxsize=64)
def _timetable(rules: Rules, body: Body, margin_steps: int) -> Timetable:
    return Timetable(rules, body, _MARGIN_STEP**margin_steps)


class Planner(SitePlanner):
    """The default scheduler. This class plans the order at a junction, and its base that on a site."""

    def __init__(self, protocol: Protocol, body: Body) -> None:
        super().__init__(protocol, body)
        self._margin_steps = 0
        if self.rules.map is None:
            self._table = _timetable(self.rules, body, 0)
        self._arrival_rank = 0
        self._moves_left = MOST_MOVES
        self._held_slots = 0
        self._idle_slots = 0  # for so many it has stood, with nothing but our own delay to hold it
        self._yields = False
        self._turn: tuple[int, float] | None = None  # the slot of the forecast, and the wait from then

    def _first_rank(self, motion: Motion) -> int:
        self._arrival_rank, self._moves_left = super()._first_rank(motion), MOST_MOVES
        return self._arrival_rank

    def _revised_rank(self, motion: Motion) -> int:
        protocol = self.protocol
        if motion.way:
            return protocol.rank
        # The protocol has moved it, for an overrun or behind a leader, and does so again while that lasts.
        if abs(protocol.rank - self._arrival_rank) > PATIENCE_SLOTS * RANKS_PER_SLOT:
            return self._arrival_rank
        if protocol.committed:
            return protocol.rank
        if (rank := self._behind_leaders()) > protocol.rank:
            return rank
        if not self._moves_left or (motion.slot + protocol.id) % REVIEW_SLOTS:
            return protocol.rank
        # A new rank needs every peer's acknowledgement again, so it takes time, and peers that can be heard.
        peers, silent_slots = protocol.peers.active.values(), 0.0
        for peer in peers:
            silent_slots = most(silent_slots, motion.slot - 1 - peer.message.slot if peer.message else inf)
        round_slots = ACK_SLOTS + silent_slots + 2 * (len(peers) // MAX_ACKS)
        order, own = self._order(motion)
        table, slot_s = self._table, self.rules.slot_s
        spare_s = order[own].alone_s - table.run_s[motion.route]
        if own >= MOST_PLANNED or spare_s < round_slots * slot_s:
            return protocol.rank
        gap = table.better_place(order[:MOST_PLANNED], own, LEAST_GAIN_SLOTS * slot_s)
        if gap is None:
            return protocol.rank
        rank = _rank_in(order, gap)
        if abs(rank - self._arrival_rank) > PATIENCE_SLOTS * RANKS_PER_SLOT:
            return protocol.rank
        self._moves_left -= 1
        return rank

    def _behind_leaders(self) -> int:
        """Return the car's rank, or a later one if a car ahead in its lane has moved behind it."""
        rank = self.protocol.rank
        for peer in self.protocol.peers.active.values():
            if peer.ahead and (message := peer.message) and message.stage == INBOUND and message.rank >= rank:
                rank = message.rank + _FOLLOWER_RANKS
        return min(rank, self._arrival_rank + PATIENCE_SLOTS * RANKS_PER_SLOT)

    def _fit_table(self, motion: Motion) -> None:
        margin_m = most(self.rules.margin_sigmas * motion.sigma_m, self.body.length_m / 100)
        if (steps := ceil(log(margin_m, _MARGIN_STEP))) != self._margin_steps:
            self._margin_steps, self._table = steps, _timetable(self.rules, self.body, steps)

    def _order(self, motion: Motion, up_to_us: bool = False) -> tuple[list[Booking], int]:
        """Return the cars that are still to cross, in the order of their ranks, and our own index."""
        self._fit_table(motion)
        protocol, through_m = self.protocol, self.rules.zones.through_m
        cars: list[tuple[float, int, int, int, Message | None]]
        cars = [(-motion.front_m, protocol.rank, protocol.id, motion.route, None)]
        for peer in protocol.peers.active.values():
            message = peer.message
            if message and message.stage != ABSENT and message.tail_mm < 1000 * through_m[message.route]:
                rank = -1 if message.stage == COMMITTED else message.rank if message.request else MAX_RANK
                cars.append((-message.front_mm / 1000, rank, message.id, message.route, message))
        # A follower goes after its leader, even if it has not heard yet that its leader has moved back.
        ranked, last, own_rank = [], [-1] * len(ARMS), 0
        for _, rank, _, route, message in sorted(cars):
            arm = entry_arm(route)
            rank = last[arm] = rank if rank < 0 or rank > last[arm] else last[arm] + _FOLLOWER_RANKS
            if message:
                ranked.append((rank, message))
            else:
                own_rank = rank
        own_s = self._table.alone_s(motion.route, motion.front_m, motion.speed_mps)
        own = Booking(own_rank, own_s, protocol.id, motion.route, self.body.hardest_brake_mps2 or inf)
        order = [
            self._booking(rank, message, motion)
            for rank, message in ranked
            if not up_to_us or rank <= own_rank
        ]
        order.append(own)
        order.sort(key=_place)
        return order, order.index(own)

    def _booking(self, rank: int, message: Message, motion: Motion) -> Booking:
        time_s = self._table.alone_s(message.route, message.front_mm / 1000, message.speed * SPEED_MPS)
        hardest_mps2 = message.brake * ACCEL_MPS2 if states_hardest_brake(message) else inf
        return Booking(rank, time_s - self._age_s(message, motion), message.id, message.route, hardest_mps2)

    def _age_s(self, message: Message, motion: Motion) -> float:
        return least(motion.slot - message.slot, ACK_SLOTS) * self.rules.slot_s

    def is_ready(self, motion: Motion) -> bool:
        """In traffic, commit late: that keeps the order open, and a newcomer makes nobody withdraw."""
        # A vehicle may be waiting for its commit before it moves at all.
        if motion.way or len(self.protocol.peers.active) < 2 or self._idle_slots > IDLE_SLOTS:
            return True
        body, time_s = self.body, COMMIT_SLOTS * self.rules.slot_s
        speed_mps = motion.speed_mps + body.accel_mps2 * time_s
        gains_m = speed_mps * time_s * (1 + body.accel_mps2 / body.brake_mps2)
        return motion.stop_m + gains_m + body.length_m / 10 >= self.rules.zones.hold_m

    def _approach(self, motion: Motion, room_m: float, blockers: Sequence[Blocker]) -> float:
        if motion.way:
            return super()._approach(motion, room_m, blockers)
        yields = held = False
        for blocker in blockers:
            yields |= blocker.why is Why.OUTRANKED
            held |= blocker.why not in _YIELDING
        self._held_slots = self._held_slots + 1 if held else 0
        is_idle = not motion.speed_mps and bool(blockers) and blockers[0].why is Why.EARLY
        self._idle_slots = self._idle_slots + 1 if is_idle else 0
        accel_mps2 = inf
        if self._held_slots > GLITCH_SLOTS or (blockers and blockers[-1].why in FOLLOWS):
            accel_mps2 = super()._approach(motion, room_m, blockers)
        # While a peer has yet to acknowledge a new rank, that hides whether the car yields to it.
        self._yields = not self.protocol.committed and (yields or (held and self._yields))
        if not self._yields or self._is_short_of_run_up(motion):
            self._turn = None
            return accel_mps2
        if (wait_s := self._wait_s(motion)) <= 0:
            return accel_mps2
        rolling_mps = self._table.rolling_mps[motion.route]
        return least(
            accel_mps2, self._run_up.accel(self._line_m(motion), wait_s, motion.speed_mps, rolling_mps)
        )

    def _is_short_of_run_up(self, motion: Motion) -> bool:
        """Whether the car is so far back that no wait could slow it yet, and so it needs no forecast."""
        start_m = self._run_up.start_m(self._line_m(motion), self._table.rolling_mps[motion.route])
        most_mps2 = most_acceleration(motion.speed_mps, self._response_s, start_m, self._gentle_mps2)
        return most_mps2 >= self.body.accel_mps2

    def _line_m(self, motion: Motion) -> float:
        return self.rules.zones.hold_m - self.rules.margin_sigmas * motion.sigma_m - motion.front_m

    def _wait_s(self, motion: Motion) -> float:
        """Return how long it should be until the last car before this one lets it go."""
        slot_s = self.rules.slot_s
        if self._turn and 0 <= (age := motion.slot - self._turn[0]) < FORECAST_SLOTS:
            wait_s = self._turn[1] - age * slot_s
            if wait_s > SOON_SLOTS * slot_s:
                return wait_s
        order, own = self._order(motion, up_to_us=True)
        table, route, peers, wait_s = self._table, motion.route, self.protocol.peers.active, 0.0
        links = self.rules.zones.links[route]
        for booking, time_s in zip(order, table.times(order[:own]), strict=False):
            link, message = links[booking.route], peers[booking.id].message
            if link.conflict and message and not has_cleared(message, link):
                gap_s = table.gaps_after(booking.route, booking.hardest_mps2)[route]
                wait_s = most(wait_s, time_s + gap_s - table.run_s[route])
                if booking.rank < 0 and booking.hardest_mps2 < inf and link.relation is Relation.CROSS:
                    release_s = table.release_s(
                        booking, message.front_mm / 1000, message.speed * SPEED_MPS, route
                    )
                    wait_s = most(wait_s, release_s - self._age_s(message, motion))
        self._turn = motion.slot, wait_s
        return wait_s


def _place(booking: Booking) -> tuple[int, float]:
    """Break a tie as the protocol does, or a car would leave room for one that is waiting for it."""
    return booking.rank, -booking.id if 0 <= booking.rank < MAX_RANK else booking.alone_s


def _rank_in(order: Sequence[Booking], gap: int) -> int:
    """Return a rank between two cars. Neither a committed car nor one that has not requested has one."""
    before = order[gap - 1].rank if gap else -1
    after = order[gap].rank if gap < len(order) else MAX_RANK
    if before < 0:
        return after - RANKS_PER_SLOT
    # Close behind the first, since a platoon grows at its tail, and halving would soon use up the room.
    return before + min((after - before) // 2, RANKS_PER_SLOT // 16)
