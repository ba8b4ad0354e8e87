"""Schedulers pick ranks and comfortable speeds. However wrong one is, it costs only time."""

from dataclasses import dataclass
from math import ceil, inf

from v2vd.core import equations
from v2vd.core.geometry import Path
from v2vd.core.kinematics import braking_distance, clamp, least, most, most_acceleration, time_to_cover
from v2vd.core.messages import NEVER_MS, SPEED_MPS
from v2vd.core.paper import Paper
from v2vd.core.protocol import Control, Pair, Protocol
from v2vd.core.reasons import Blocker, Why
from v2vd.core.settings import Body, Rules

COMFORT = 0.6  # the share of the brakes that planned slowing uses
# Speed errors are closed over this many slots: any quicker overshoots when commands take a slot to act.
RESPONSE_SLOTS = 4


@dataclass(slots=True)
class Motion:
    slot: int
    route: int
    front_m: float
    sigma_m: float
    speed_mps: float


def cruise(front_m: float, sigma_m: float, speed_mps: float, path: Path, body: Body, rules: Rules) -> float:
    """Return the acceleration of a car that has the road to itself."""
    response_s = RESPONSE_SLOTS * rules.slot_s
    gentle_mps2 = COMFORT * body.brake_mps2
    accel_mps2 = most(-gentle_mps2, (rules.layout.speed_limit_mps - speed_mps) / response_s)
    if (
        path.top_mps < rules.layout.speed_limit_mps
        and front_m - 2 * sigma_m < path.length_m + body.length_m / 2
    ):
        turn_mps = 0.98 * path.top_mps  # the speed only ever nears its aim
        in_turn_mps2 = (turn_mps - speed_mps) / response_s
        room_m = braking_distance(turn_mps, gentle_mps2) - front_m - 2 * sigma_m
        before_mps2 = most_acceleration(speed_mps, response_s, room_m, gentle_mps2)
        accel_mps2 = least(accel_mps2, most(in_turn_mps2, before_mps2))
    return clamp(accel_mps2, -body.brake_mps2, body.accel_mps2)


class Scheduler:
    """First to arrive, first served. A car that has to yield slows early, so as to arrive rolling."""

    def __init__(self, protocol: Protocol, body: Body) -> None:
        self.protocol = protocol
        self.body = body
        self.rules = protocol.rules
        self._slot = 0

    def rank(self, motion: Motion) -> int:
        """Return the slot in which the car plans to reach the centre. A change is a new request."""
        set_back, self._slot = motion.slot < self._slot, motion.slot
        if self.protocol.request and not set_back:
            return self.protocol.rank
        layout = self.rules.layout
        to_centre_m = layout.box_m / 2 - motion.front_m
        arrival_s = time_to_cover(to_centre_m, motion.speed_mps, self.body.accel_mps2, layout.speed_limit_mps)
        return motion.slot + ceil(arrival_s / self.rules.slot_s)

    def accel(self, motion: Motion, room_m: float, control: Control, blocker: Blocker | None) -> float:
        """Return the acceleration wished for, with `room_m` to go until the end of the authority."""
        wanted_mps2 = self._cruise(motion)
        if self.protocol.counter <= self.protocol.answers_from:
            return wanted_mps2  # the starting authority is short, and about to grow
        horizon_s = RESPONSE_SLOTS * self.rules.slot_s
        gentle_mps2 = COMFORT * self.body.brake_mps2
        wanted_mps2 = least(wanted_mps2, most_acceleration(motion.speed_mps, horizon_s, room_m, gentle_mps2))
        if blocker and blocker.why is Why.OUTRANKED:
            horizon_s += self._time_to_clear(motion.route, blocker)
            wanted_mps2 = least(
                wanted_mps2, most_acceleration(motion.speed_mps, horizon_s, room_m, gentle_mps2)
            )
        return most(wanted_mps2, -gentle_mps2)  # the guard brakes harder if it must

    def _cruise(self, motion: Motion) -> float:
        path = self.rules.layout.paths[motion.route]
        return cruise(motion.front_m, motion.sigma_m, motion.speed_mps, path, self.body, self.rules)

    def _time_to_clear(self, route: int, blocker: Blocker) -> float:
        """Guess when a peer will leave the conflict zone, taking its motor to be like ours."""
        message = self.protocol.peers.active[int(blocker.subject)].message
        if message is None:
            return 0.0
        to_go_m = self.rules.zones.links[route][message.route].clear_m - message.tail_mm / 1000
        top_mps = self.rules.layout.speed_limit_mps
        return time_to_cover(to_go_m, message.speed * SPEED_MPS, self.body.accel_mps2, top_mps)


class PaperControl(Scheduler):
    """The paper's SAFECTRL and MAINCTRL. Each sets a constant acceleration when it starts.

    They are open-loop: if the first car stalled in the box, a_NOPR and the τ_TH shortcut would drive the
    second into it. Here they only advise, and the guard keeps the second car able to stop until EXIT.
    """

    protocol: Paper
    _control = Control.CRUISE
    _constant_mps2 = inf
    _waited = False

    def accel(self, motion: Motion, room_m: float, control: Control, blocker: Blocker | None) -> float:
        desired_mps2 = self._cruise(motion)
        handshake = self.protocol.handshake
        pair = handshake.pair if handshake else None
        if control is not self._control:
            self._control = control
            self._constant_mps2 = self._start(control, motion, desired_mps2, pair)
        if self.protocol.may_cross:
            return equations.a_exit(desired_mps2) if self._waited else equations.a_pr(desired_mps2)
        self._waited = control is Control.MAIN
        return least(desired_mps2, self._constant_mps2)

    def _start(self, control: Control, motion: Motion, desired_mps2: float, pair: Pair | None) -> float:
        rules = self.rules
        entrance_m = (
            equations.collision_entrance(motion.route, pair.peer_route, rules.layout) if pair else 0.0
        )
        accel_mps2 = most(desired_mps2, 0.0)  # slowing for a turn ends before the car would stand
        tau_s = equations.tau_col(
            entrance_m, motion.front_m, motion.sigma_m, rules.worst_case_sigmas, motion.speed_mps, accel_mps2
        )
        if control is Control.SAFE:
            return equations.a_safe(motion.speed_mps, tau_s)
        if control is Control.MAIN and pair:
            own_s, peer_s = (
                inf if ms == NEVER_MS else ms / 1000 for ms in (pair.own_mti_ms, pair.peer_mti_ms)
            )
            if not equations.far_apart(own_s, peer_s, rules.threshold_s):
                return equations.a_nopr(accel_mps2, rules.setback_m or rules.layout.box_m, tau_s)
        return inf
