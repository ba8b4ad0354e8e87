"""A car on a site. It differs from one at a junction only in what it tells its protocol of where it is.

A vehicle speaks of its front, as it does at a junction. The protocol speaks of its centre, as the map does.
"""

from collections import deque
from collections.abc import Iterator, Sequence
from math import floor, inf, pi

from v2vd.core.car import MAX_AGE_SLOTS, PROTOCOLS, Car, Command, Measurement
from v2vd.core.circles import CREEPING, circle_through
from v2vd.core.kinematics import braking_distance, clamp, least, most
from v2vd.core.messages import ACCEL_MPS2, HEADING_DEG, NO_HEADING, Message, Stranger
from v2vd.core.planning.scheduler import COMFORT, RESPONSE_SLOTS, Motion, Scheduler
from v2vd.core.reasons import Blocker, Why
from v2vd.core.safety import authority
from v2vd.core.safety.guard import nearest_stop, worst_case
from v2vd.core.safety.on_site import astray
from v2vd.core.safety.on_site.claims import ECHO_M, Placed, Progress
from v2vd.core.safety.on_site.passages import Passages
from v2vd.core.safety.on_site.voted_passages import passages_for
from v2vd.core.safety.protocol import NO_MOTION, Phase, Situation, Stored
from v2vd.core.settings import Body, Rules
from v2vd.core.site.bodies import Outline, swing
from v2vd.core.site.geometry import heading_deg

ASK_SLOTS = 8  # a request takes two, and this leaves time to lose a few messages
BACKING_LENGTHS = 2  # how far behind it a vehicle that backs up is taken to reach
_NEGOTIATION = (Why.NO_ACK, Why.VOTES, Why.OUTRANKED, Why.NO_ROOM, Why.PARKED, Why.CLAIMED, Why.EARLY)
_UNANSWERED = (Why.UNHEARD, Why.NO_ACK, Why.STRANGER)


def start_car(car_id: int, body: Body, rules: Rules, stored: Stored, nonce: int, now_s: int) -> Car:
    """Start the car that these rules call for."""
    if rules.map is None:
        return Car.start(car_id, body, rules, stored, nonce, now_s)
    protocol = passages_for(rules)(car_id, rules, stored, nonce, now_s)
    return SiteCar(protocol, PROTOCOLS[rules.protocol][1](protocol, body), body)


def place_m(margin_m: float, body: Body, rules: Rules) -> float:
    """Return how far short of the end of its authority a car's tail can be, once it has crept up to it."""
    latency_s = (MAX_AGE_SLOTS + 1) * rules.slot_s
    worst = worst_case(0.0, 2 * margin_m, 0.0, latency_s, body)
    # The guard lets it move only while it could keep the worst speed for a slot.
    return nearest_stop(worst, body) + worst[1] * rules.slot_s + body.length_m / 20


class SiteCar(Car):
    protocol: Passages

    def __init__(self, protocol: Passages, scheduler: Scheduler, body: Body) -> None:
        super().__init__(protocol, scheduler, body)
        assert self.rules.map
        self._size = self.rules.map.size_of(body.length_m, body.width_m)
        self._half_m = body.length_m / 2
        self._sure_brake = max(floor(body.brake_mps2 / ACCEL_MPS2), 1) if body.hardest_brake_mps2 else 0
        self._exact_place_m = place_m(0.0, body, self.rules)
        self._run_off_m = self._run_off(self.rules.map.top_mps)
        self._circles: deque[Blocker | None] = deque(maxlen=ASK_SLOTS)
        self._creeping_mps = CREEPING * self.rules.map.top_mps

    def step(
        self,
        slot: int,
        measurement: Measurement | None,
        inbox: Sequence[Message | Stranger],
        holds: Sequence[Blocker] = (),
    ) -> tuple[Message | None, Command]:
        message, command = super().step(slot, measurement, inbox, holds)
        own = self._own.progress
        if own and not self.blockers and isinstance(reason := self.scheduler.hangs_back, Blocker):
            self.blockers, command = [reason], command._replace(blocker=reason)
        if own and own.placed and command.authority_m is not None:
            command = command._replace(may_turn=self._may_turn(own, own.placed))
        return message, command

    def _outline(self, placed: Placed) -> Outline:
        return Outline(placed.centre, placed.direction, self._half_m, self.body.width_m / 2)

    def _bodies(self) -> Iterator[tuple[int, Outline]]:
        return astray.bodies(self.protocol.peers, self.protocol.outlook.elsewhere, self.rules.slot_s)

    def _may_turn(self, own: Progress, placed: Placed) -> bool:
        """The map allows for a turn at a corner. Anywhere else, nobody must be near."""
        _, low, high = swing(own.way, self._own.front_m, own.way.map.sizes[own.size].length_m)
        if high - low >= pi / 3 and not placed.astray_m:
            return True
        return (
            not self.protocol.unplaced()
            and astray.in_the_swing(self._outline(placed), self._bodies()) is None
        )

    def _situation(self, measurement: Measurement, motion: Motion, held_m: float, stop_m: float) -> Situation:
        rules, body, way, half_m = self.rules, self.body, measurement.way, self._half_m
        assert way
        centre_m, speed_mps = motion.front_m - half_m, motion.speed_mps
        margin_m = rules.margin_sigmas * motion.sigma_m
        reversing = bool(self._rear.reversing_slots)
        tail_m = (
            centre_m - margin_m - BACKING_LENGTHS * body.length_m if reversing else self._rear.tail_m + half_m
        )
        # It asks in time to go on at the speed that it could have by then, and to brake only gently.
        ask_s = (ASK_SLOTS + RESPONSE_SLOTS) * rules.slot_s
        soon_mps = most(speed_mps, least(speed_mps + body.accel_mps2 * ask_s, way.map.top_mps))
        own_place_m = self._exact_place_m + 2 * margin_m
        ahead_m = own_place_m + soon_mps * ask_s + braking_distance(soon_mps, COMFORT * body.brake_mps2)
        progress = Progress(
            way,
            self._size,
            0.0 if measurement.joining else clamp(tail_m, 0.0, way.goal_m),
            centre_m + margin_m,
            stop_m - half_m,
            centre_m + ahead_m,
            own_place_m,
            body.brake_mps2,
            measurement.joining,
            measurement.placed,
            # A pose's place along the way leaps where the vehicle cuts a corner.
            None
            if measurement.joining or measurement.placed
            else self._thrust(centre_m, motion, measurement),
            self._sure_brake,
        )
        motion.way, motion.line_m, motion.entry = way, self.protocol.end_m + half_m, measurement.entry
        # By the whole margin: one that was put down stands at the very end of its authority, maybe for hours.
        is_past = centre_m - margin_m - body.length_m / 100 > held_m - half_m
        return Situation(
            measurement.trip,
            measurement.route,
            through=way.parks and not speed_mps and centre_m + margin_m + body.length_m / 100 >= way.goal_m,
            front_m=clamp(centre_m, 0.0, way.goal_m),
            held_m=held_m - half_m,
            overrun=reversing or (is_past and not measurement.joining),
            reversing=reversing,
            resting=bool(measurement.placed and measurement.placed.is_paused),
            progress=progress,
        )

    def _consult(self, own: Situation, motion: Motion) -> tuple[int, bool]:
        reach_m = self.scheduler.reach(motion)
        own.wants_m = None if reach_m is None else reach_m - self._half_m
        own.forecast = self.scheduler.forecast
        return super()._consult(own, motion)

    def _limit(
        self, own: Situation, margin_m: float, holds: Sequence[Blocker]
    ) -> tuple[float, Blocker | None]:
        protocol, progress = self.protocol, own.progress
        assert progress
        way = progress.way
        if protocol.end_m < way.goal_m and own.held_m > protocol.end_m + ECHO_M:  # no peer has agreed to that
            own.overrun = True
        if cause := authority.must_stop(protocol, own):
            return -inf, cause
        if (placed := progress.placed) and placed.astray_m:
            body = self._outline(placed).grown(0.0, max(progress.stop_m - own.front_m, 0.0))
            if (car := astray.in_the_way(body, self._bodies())) is not None:
                return -inf, Blocker(Why.HEMMED_IN, car)
        # At the goal the vehicle stops by itself, or drives off the site.
        end_m, cause = protocol.limit(progress, progress.place_m + (0.0 if way.parks else self._run_off_m))
        if end_m > progress.sight_m:
            cause = None
        end_m += self._half_m
        if self._reported_m < end_m and (frozen := authority.may_not_grow(protocol, holds)):
            return self._reported_m, frozen
        return end_m, cause

    def _run_off(self, top_mps: float) -> float:
        """Return how much authority past the goal lets the car reach it without braking."""
        top_mps += 3 * self.rules.slot_s * self.body.accel_mps2
        gentle_m = braking_distance(top_mps, COMFORT * self.body.brake_mps2)
        return top_mps * 2 * RESPONSE_SLOTS * self.rules.slot_s + gentle_m

    def _explain(
        self, own: Situation, blockers: list[Blocker], cause: Blocker | None
    ) -> tuple[Phase, list[Blocker]]:
        # In open membership, this is also how a car that would take us to be elsewhere learns to answer.
        named = [each for each in blockers if each.why in _UNANSWERED]
        if cause and cause not in blockers:  # it is nearer than whatever keeps the claim from growing
            blockers = [each for each in blockers if each.why not in _NEGOTIATION] + [cause]
        named += [each for each in blockers if each is cause or each.why in _NEGOTIATION]
        cars = [each.subject for each in named if isinstance(each.subject, int)]
        self.protocol.waits_for = cars[0] if cars else None
        return self.protocol.phase(own, blockers), blockers

    def _hinted(self, blockers: list[Blocker], front_m: float) -> list[Blocker]:
        circle = circle_through(self.protocol, blockers[0]) if blockers else None
        # For a few slots, a car that only waits for an answer can seem to close one.
        self._circles.append(circle)
        return [circle, *blockers] if circle and self._circles.count(circle) == ASK_SLOTS else blockers

    def _left_fields(self, measurement: Measurement) -> tuple[int, ...]:
        return NO_MOTION

    def _place_fields(
        self, front_m: float, authority_m: float, overrun: bool
    ) -> tuple[float, float, float, int]:
        own, protocol = self._own, self.protocol
        assert own.progress
        progress, origin_m = own.progress, protocol.outlook.origin_m(own.progress)
        reach_m = authority_m - self._half_m
        reach_m = max(reach_m, progress.stop_m, own.held_m) if overrun else least(reach_m, protocol.end_m)
        direction = (progress.placed or progress.way.pose(own.front_m, self.body.length_m))[1]
        heading = round(heading_deg(direction) / HEADING_DEG) % NO_HEADING
        return own.front_m - origin_m, progress.tail_m - origin_m, reach_m - origin_m, heading
