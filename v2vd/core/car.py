"""One car: a measurement and the last slot's messages go in, a message and a command come out."""

from collections import deque
from collections.abc import Sequence
from dataclasses import replace
from math import ceil, floor, inf
from typing import NamedTuple, TypeGuard

from v2vd.core import equations, hints, messages
from v2vd.core.estimator import Estimator
from v2vd.core.kinematics import braking_distance, clamp, least, most
from v2vd.core.messages import FAR_MM, MAX_RANK, NEVER_MS, Message, Stranger
from v2vd.core.planning.paper_control import PaperControl
from v2vd.core.planning.patience import Patience
from v2vd.core.planning.planner import Planner
from v2vd.core.planning.scheduler import Entry, Motion, Scheduler
from v2vd.core.reasons import FOLLOWS, Blocker, Why
from v2vd.core.safety import authority
from v2vd.core.safety.cumulative import Cumulative
from v2vd.core.safety.guard import guard, nearest_stop, worst_case
from v2vd.core.safety.no_return import Thrust
from v2vd.core.safety.on_site.claims import Placed
from v2vd.core.safety.paper import Paper
from v2vd.core.safety.protocol import NO_MOTION, Control, Phase, Protocol, Situation, Stored
from v2vd.core.safety.rear import Rear
from v2vd.core.settings import Body, Rules, digest_of
from v2vd.core.site.way import Way

PROTOCOLS: dict[str, tuple[type[Protocol], type[Scheduler]]] = {
    "cumulative": (Cumulative, Planner),
    "paper": (Paper, PaperControl),
}
MAX_AGE_SLOTS = 1.5  # of a measurement
OVERRUN_SIGMAS = 3  # well short of the margin: a false alarm costs only time
STANDING = 0.02  # of the speed limit
PUZZLED_S = 5.0  # after standing for so long, a car suggests what may be wrong with the set-up
IN_FLIGHT_SLOTS = 3  # until a command has either shown up in a measurement or expired

_FIRST = (Why.UNORDERED, Why.BACKS_UP)  # of the reasons for a short authority, these say the most


class Measurement(NamedTuple):
    """What the vehicle says of itself. The default is a vehicle that is not on the road."""

    trip: int = 0  # names this approach to the junction, and stays the same while the daemon restarts
    route: int = 0
    time_s: float = 0.0  # on any clock that never steps
    front_m: float | None = None  # None without a fix
    sigma_m: float = 0.0
    speed_mps: float = 0.0
    accel_mps2: float = 0.0
    authority_m: float = 0.0
    left: bool = False
    age_s: float = 0.0  # at the slot's boundary
    way: Way | None = None  # on a site, where `route` is its checksum and positions are from its start
    joining: bool = False  # on a site: it waits off the lanes, until its authority reaches its front
    placed: Placed | None = None  # on a site, if the vehicle gives its pose
    is_predicted: bool = False  # from an older fix, so the vehicle may have sped up since
    entry: Entry | None = None  # if it will join on the move


class Command(NamedTuple):
    trip: int
    phase: Phase
    control: Control
    blocker: Blocker | None = None
    authority_m: float | None = None  # None leaves the vehicle with the authority that it has
    accel_mps2: float = 0.0
    checked_in: bool = True  # with voters: every car that comes later will learn of this one
    may_turn: bool = False  # for a vehicle that gives its pose: it has room to turn on the spot


def is_fresh(measurement: Measurement | None, rules: Rules) -> TypeGuard[Measurement]:
    return measurement is not None and measurement.age_s <= MAX_AGE_SLOTS * rules.slot_s


def _mm(metres: float) -> int:
    millimetres = metres * 1000
    return floor(millimetres if -2e9 < millimetres < 2e9 else clamp(millimetres, -FAR_MM, FAR_MM))


class Car:
    """After each step, `protocol.stored()` must be on disk before the message or the command is used."""

    def __init__(self, protocol: Protocol, scheduler: Scheduler, body: Body) -> None:
        self.protocol = protocol
        self.scheduler = scheduler
        self.body = body
        self.rules = protocol.rules
        self.digest = digest_of(self.rules)
        self.blockers: list[Blocker] = []
        protocol.states_hardest_brake = body.hardest_brake_mps2 is not None
        self._body_fields = (
            ceil(body.length_m * 100 - 1e-9),
            ceil(body.width_m * 100 - 1e-9),
            ceil(body.most_brake_mps2 / messages.ACCEL_MPS2 - 1e-9),
        )
        self._creeping_mps = body.length_m / 100  # at up to this speed, its reasons are those of a standstill
        self._slot = self._blind_slot = -1
        self._steps = 0
        self._forget_trip()

    def _forget_trip(self) -> None:
        self._own = Situation()
        self._estimator: Estimator | None = None
        self._rear = Rear(self.body, self.rules)
        self._patience = Patience(self.rules)
        self._is_free_to_go = False  # in the last slot, no crossing traffic held it
        self._still_slots = 0
        self._parting = NO_MOTION  # what it last said of its body, once it had left
        self._reported_m = inf
        self._granted: deque[float] = deque(maxlen=IN_FLIGHT_SLOTS)

    @classmethod
    def start(cls, car_id: int, body: Body, rules: Rules, stored: Stored, nonce: int, now_s: int) -> "Car":
        protocol_type, scheduler_type = PROTOCOLS[rules.protocol]
        protocol = protocol_type(car_id, rules, stored, nonce, now_s)
        return cls(protocol, scheduler_type(protocol, body), body)

    def step(
        self,
        slot: int,
        measurement: Measurement | None,
        inbox: Sequence[Message | Stranger],
        holds: Sequence[Blocker] = (),
    ) -> tuple[Message | None, Command]:
        """Step at the start of `slot`. `holds` are the driver's own reasons not to commit."""
        self._steps += 1
        if not is_fresh(measurement, self.rules):
            if not self._own.left:
                return self._blind(slot, inbox, holds, "none is fresh")
            return self._off_road(slot, replace(self._own, lapsed=True), inbox)
        on_road = measurement.trip and not measurement.left
        # After a power cut a vehicle may use the number again, from wherever it has been carried to.
        if on_road and slot > self._slot + 1 and self._rear.was_put_back(*measurement[3:5]):
            self.protocol.closed = True
        is_new = self.protocol.is_new_trip(measurement.trip, measurement.route, measurement.left)
        if is_new or measurement.trip != self._own.trip:
            self._forget_trip()
        # A command from before a restart may be missing from such a report, and no grant in flight covers it.
        if (
            on_road
            and not (is_new or self.protocol.begun)
            and measurement.age_s > (self._steps - 1) * self.rules.slot_s
        ):
            return self._blind(slot, inbox, holds, "it is from before the daemon started")
        estimator = self._estimate(measurement) if on_road else None
        if on_road and estimator is None:
            return self._blind(slot, inbox, holds, "it has had no fix yet")
        if slot != self._slot + 1:
            self.protocol.skip()
        self._slot = slot
        if estimator is None:
            self._parting = self._left_fields(measurement) if measurement.left else NO_MOTION
            own = Situation(measurement.trip, measurement.route, measurement.left)
            return self._off_road(slot, own, inbox)
        if is_new:
            self._own.ungranted = True  # whatever it holds past the line, no peer has agreed to
        return self._on_road(slot, measurement, estimator, inbox, holds)

    def _blind(
        self, slot: int, inbox: Sequence[Message | Stranger], holds: Sequence[Blocker], cause: str
    ) -> tuple[Message | None, Command]:
        """Say nothing of the vehicle: for all we know it is in the box, and silence grants nothing."""
        if self.protocol.check_in and slot != self._blind_slot + 1 and slot != self._slot + 1:
            self.protocol.skip()
        self._blind_slot = slot
        self.protocol.overhear(inbox)
        self.blockers = [*holds, Blocker(Why.VEHICLE, cause)]
        phase = self.protocol.phase(self._own, self.blockers)
        command = Command(
            self._own.trip, phase, Control.SAFE, self.blockers[0], checked_in=not self.protocol.lack
        )
        return self.protocol.compose_blind(slot, self.digest), command

    def _estimate(self, measurement: Measurement) -> Estimator | None:
        time_s, front_m, sigma_m, speed_mps = measurement[2:6]
        # A pose has been filtered already, and its place along the way leaps where the vehicle cuts a corner.
        # Nor does the speed of a vehicle that has just joined say how far it has come.
        has_leapt = measurement.placed is not None or (self._own.progress and self._own.progress.joining)
        if self._estimator is not None and not (has_leapt and front_m is not None):
            self._estimator.predict(time_s, speed_mps)
            if front_m is not None:
                self._estimator.update(front_m, sigma_m)
        elif front_m is not None:
            self._estimator = Estimator(self.body, time_s, front_m, sigma_m, speed_mps)
        return self._estimator

    def _off_road(
        self, slot: int, own: Situation, inbox: Sequence[Message | Stranger]
    ) -> tuple[Message, Command]:
        self._own = own
        self.protocol.hear(own, inbox)
        check_in = self.protocol.check_in
        is_catching_up = check_in and check_in.lack and check_in.lack.why is not Why.VOTES
        self.blockers = [check_in.lack] if check_in and check_in.lack and is_catching_up else []
        phase = self.protocol.phase(own, ())
        return self.protocol.compose(own, slot, self.digest, self._parting), Command(
            own.trip,
            phase,
            self.protocol.control(phase),
            next(iter(self.blockers), None),
            checked_in=not check_in,
        )

    def _on_road(
        self,
        slot: int,
        measurement: Measurement,
        estimator: Estimator,
        inbox: Sequence[Message | Stranger],
        holds: Sequence[Blocker],
    ) -> tuple[Message, Command]:
        protocol, body, slot_s = self.protocol, self.body, self.rules.slot_s
        front_m, sigma_m, speed_mps = estimator.front_m, estimator.sigma_m, most(estimator.speed_mps, 0.0)
        margin_m = self.rules.margin_sigmas * sigma_m
        worst = worst_case(front_m, margin_m, speed_mps, measurement.age_s + slot_s, body)
        stop_m = nearest_stop(worst, body)
        motion = Motion(slot, measurement.route, front_m, sigma_m, speed_mps, stop_m)
        # The vehicle cannot have more than it had or was given, and may have been given more than it says.
        granted_m = max(self._granted) if self._granted else -inf
        self._reported_m = least(measurement.authority_m, most(self._reported_m, granted_m))
        held_m = most(self._reported_m, granted_m)
        self._rear.follow(*measurement[2:6], front_m, margin_m)

        own = self._own = self._situation(measurement, motion, held_m, stop_m)
        protocol.hear(own, inbox)
        stands = speed_mps <= body.length_m / 100
        self._still_slots = self._still_slots + 1 if speed_mps <= self._creeping_mps else 0
        if self._patience.has_run_out(stands, self._is_free_to_go):
            own.resting |= self._patience.rests(protocol.is_wanted())
        # From here on the scheduler has `motion`, and may do anything to it.
        rank, ready = self._consult(own, motion)
        blockers = protocol.decide(own, rank, holds, ready)

        limit_m, cause = self._limit(own, margin_m, holds)
        authority_m = authority.next_authority(limit_m, held_m, stop_m)
        self._granted.append(authority_m)
        phase, blockers = self._explain(own, blockers, cause)
        control = protocol.control(phase)
        wanted_mps2 = self.scheduler.accel(motion, authority_m - front_m - margin_m, control, blockers)
        accel_mps2 = guard(wanted_mps2, worst, authority_m, body, slot_s)
        first = blockers[0].why if blockers else None
        # Behind a car that stands for good, it would shut the junction just as that car would.
        self._is_free_to_go = (protocol.may_cross and first in FOLLOWS) or (
            accel_mps2 > 0 and (protocol.may_cross or first is Why.EARLY)
        )
        if self._still_slots * slot_s >= PUZZLED_S:
            blockers = self._hinted(blockers, front_m)
        self.blockers = blockers

        sent = self._motion_fields(
            front_m, sigma_m, speed_mps, measurement.accel_mps2, authority_m, own.overrun
        )
        message, blocker = protocol.compose(own, slot, self.digest, sent), blockers[0] if blockers else None
        return message, Command(own.trip, phase, control, blocker, authority_m, accel_mps2, not protocol.lack)

    def _consult(self, own: Situation, motion: Motion) -> tuple[int, bool]:
        return self.scheduler.rank(motion) % MAX_RANK, self.scheduler.is_ready(motion)

    def _limit(
        self, own: Situation, margin_m: float, holds: Sequence[Blocker]
    ) -> tuple[float, Blocker | None]:
        return authority.limit(self.protocol, own, self.body, margin_m, self._reported_m, holds)

    def _explain(
        self, own: Situation, blockers: list[Blocker], cause: Blocker | None
    ) -> tuple[Phase, list[Blocker]]:
        """Return the phase and the reasons, given what blocks a commit and what limits the authority."""
        phase = self.protocol.phase(own, blockers)
        if cause and cause not in blockers:
            blockers.insert(0 if cause.why in _FIRST else len(blockers), cause)
        if own.ungranted and not self.protocol.committed:
            blockers.insert(0, Blocker(Why.UNGRANTED))
        return phase, blockers

    def _hinted(self, blockers: list[Blocker], front_m: float) -> list[Blocker]:
        """Return the reasons of a car that has stood for long, with what may make that last for good."""
        return hints.for_a_standstill(self.protocol, blockers, front_m)

    def _situation(self, measurement: Measurement, motion: Motion, held_m: float, stop_m: float) -> Situation:
        rules, body, zones = self.rules, self.body, self.rules.zones
        route, front_m, sigma_m, speed_mps = motion.route, motion.front_m, motion.sigma_m, motion.speed_mps
        near = self._own.near or equations.cond1(
            front_m + equations.look_ahead(rules.range_m, speed_mps, rules.slot_s),
            sigma_m,
            equations.capture_area(zones.hold_m, speed_mps, body.brake_mps2),
            rules.epsilon,
        )
        if not near:  # with long slots or a short range, the guard can halt a car before COND1 ever holds
            latency_s = measurement.age_s + 3 * rules.slot_s
            worst = worst_case(front_m, rules.margin_sigmas * sigma_m, speed_mps, latency_s, body)
            near = nearest_stop(worst, body) >= zones.hold_m
        mti_s = equations.mti(rules.layout.box_m / 2 - front_m, speed_mps, measurement.accel_mps2)
        # With its stored state lost, a car that is through must drive on, or it would hold up its followers.
        through = front_m > 0 and equations.cond2(
            front_m - body.length_m, sigma_m, zones.through_m[route], rules.epsilon
        )
        released, reversing = held_m > zones.hold_m, bool(self._rear.reversing_slots)
        ungranted = (
            self._own.ungranted
            and released
            and not through
            and not (self._own.trip and self.protocol.committed)
        )
        overrun = self._has_overrun(motion, held_m)
        sent_m = front_m - speed_mps * (rules.slot_s - measurement.age_s)
        # Whatever a drifting estimate says, the car is within its authority, or certainly past it.
        bound_m = most(held_m, sent_m - rules.margin_sigmas * sigma_m) if overrun else held_m
        return Situation(
            measurement.trip,
            route,
            near=near,
            through=through,
            can_stop=least(held_m, stop_m) <= zones.hold_m,
            released=released,
            front_m=least(sent_m, bound_m),
            sigma_m=sigma_m,
            held_m=held_m,
            mti_ms=round(least(mti_s * 1000, NEVER_MS)),
            overrun=overrun or ungranted or reversing,
            ungranted=ungranted,
            reversing=reversing,
            thrust=self._thrust(front_m, motion, measurement),
        )

    def _thrust(self, at_m: float, motion: Motion, measurement: Measurement) -> Thrust | None:
        if measurement.is_predicted:  # its margin covers that for a stop, but not for seconds of driving
            return None
        body, margin_m = self.body, self.rules.margin_sigmas * motion.sigma_m
        return Thrust(*worst_case(at_m, margin_m, motion.speed_mps, measurement.age_s, body), body.accel_mps2)

    def _has_overrun(self, motion: Motion, held_m: float) -> bool:
        """Whether the vehicle has ignored its authority, as one that a person drives may."""
        # The slack keeps rounding from making an overrun of a vehicle that stops exactly at the end.
        front_m = motion.front_m - self.body.length_m / 100
        hold_m = self.rules.zones.hold_m
        # A car that stands in a queue threatens nobody, and two such queues would wait for each other.
        if front_m <= hold_m and motion.speed_mps < STANDING * self.rules.layout.speed_limit_mps:
            return False
        if self._own.overrun and front_m > held_m:  # a σ that grows must not end it
            return True
        front_m -= OVERRUN_SIGMAS * motion.sigma_m
        stands_m = front_m + braking_distance(motion.speed_mps, self.body.brake_mps2)
        return front_m > held_m or held_m <= hold_m < stands_m

    def _left_fields(self, measurement: Measurement) -> tuple[int, ...]:
        """Return where the body is that has left, for as long as a follower needs to know."""
        time_s, front_m, sigma_m, speed_mps = measurement[2:6]
        if not self._rear.lingers(measurement.route, time_s, front_m, sigma_m, speed_mps) or front_m is None:
            return NO_MOTION
        return self._motion_fields(
            front_m, sigma_m, most(speed_mps, 0.0), measurement.accel_mps2, front_m, False
        )

    def _place_fields(
        self, front_m: float, authority_m: float, overrun: bool
    ) -> tuple[float, float, float, int]:
        """Return the front, the tail, the authority and the heading, as the message gives them."""
        return front_m, self._rear.tail_m, authority_m, messages.NO_HEADING

    def _motion_fields(
        self,
        front_m: float,
        sigma_m: float,
        speed_mps: float,
        accel_mps2: float,
        authority_m: float,
        overrun: bool,
    ) -> tuple[int, ...]:
        """Return the message's fields from `front_mm` on, each rounded to the side that is safe for peers."""
        front_m, tail_m, authority_m, heading = self._place_fields(front_m, authority_m, overrun)
        return (
            _mm(front_m),
            _mm(tail_m),
            _mm(authority_m),
            int(overrun),
            messages.NO_LAT,
            messages.NO_LONG,
            heading,
            ceil(least(sigma_m / messages.ACCURACY_M, 254)),
            floor(least(speed_mps / messages.SPEED_MPS, 8190)),
            round(clamp(accel_mps2 / messages.ACCEL_MPS2, -2000, 2000)),
            *self._body_fields,
        )
