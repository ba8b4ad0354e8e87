"""Follows fixes across a plane: fills in speed and heading, doubts jumps, and predicts."""

from math import inf
from typing import NamedTuple, Protocol

from v2vd.car.earth import Place, Pose
from v2vd.core.estimator import ODOMETRY_ERROR
from v2vd.core.kinematics import braking_distance, clamp, travel
from v2vd.core.settings import Body, Rules
from v2vd.daemon.vehicles.gnss.fixes import MAX_SIGMA_M, MAX_SPEED_MPS, Fix
from v2vd.daemon.vehicles.gnss.timing import Moment, Timing

SILENT_S = 1.5  # with no new fix, where there should be at least one a second
OLD_S = 2.5  # since the newest was taken
MOVING_MPS = 1.0  # any slower, and a receiver's track is noise
CREEPING_MPS = 0.3
BASELINE_S = 1.0  # over which a missing speed is worked out
JUMP_M = 20.0  # errors drift slowly, so a step of this size is a jump however large σ is
HOLD_S = 3.0  # after a jump, the car keeps to its old track for this long
DOUBT_S = 30.0  # and σ covers both tracks for this long, and then shrinks over as long again
UNCONFIRMED = "its position is not confirmed yet, after a start or a gap in the fixes"


class Plane(Protocol):
    """That of a junction, or of a site's map."""

    def to_plane(self, place: Place) -> Pose: ...


class Stretch(NamedTuple):
    """The fixes since the start, or since a gap in which the car moved. A jump in the first goes unseen."""

    number: int = 0
    lasted_s: float = 0.0
    driven_m: float = 0.0  # by the receiver's speed, which a jump does not touch


class State(NamedTuple):
    """What is known as of one fix."""

    fix: Fix
    moment: Moment
    point: complex
    direction: complex | None = None
    speed_mps: float | None = None
    speed_age_s: float = 0.0  # above 0 if the speed is worked out from positions
    base: tuple[complex, float] = (0j, 0.0)  # where that is measured from, and how long ago it was there
    anchor: complex = 0j  # where the direction was last known
    shift: complex = 0j  # the sum of the recent jumps
    held: complex = 0j  # the part of it that the car does not follow yet
    jumped_s: float = -inf
    stretch: Stretch = Stretch()


class Sighting(NamedTuple):
    """Where the antenna was at the newest fix, and how the car is thought to have gone on since."""

    pose: Pose
    fix_sigma_m: float
    moved_m: float
    speed_mps: float
    sigma_m: float
    stretch: Stretch
    has_course: bool = False  # the direction is the receiver's own, of this very fix


def _is_frozen(new: Fix, old: Fix) -> bool:
    """Whether the receiver gives an old position under a new time, while the car drives on."""
    return new.place[:2] == old.place[:2] and min(new.speed_mps or 0, old.speed_mps or 0) >= MOVING_MPS


class Track:
    def __init__(self, earth: Plane, body: Body, rules: Rules) -> None:
        self.state: State | None = None
        self._before: State | None = None  # as of the fix before
        self._timing = Timing()
        self._earth, self._body, self._rules = earth, body, rules
        self._grip_mps2 = max(body.accel_mps2, body.most_brake_mps2, rules.layout.max_lateral_mps2)

    def take(self, fix: Fix, unix_s: float) -> None:
        point, heading = self._earth.to_plane(fix.place)
        stepped = self._timing.runs_on_from_behind(fix) or self._has_time_stepped(fix, point)
        if self.state and not stepped and self._timing.repeats(fix, self.state.fix):
            known, moment = self.state.fix, self.state.moment
            if fix.speed_mps is None:
                fix = fix._replace(speed_mps=known.speed_mps)
            if fix.place.heading_deg is None:
                fix = fix._replace(place=fix.place._replace(heading_deg=known.place.heading_deg))
                heading = self._earth.to_plane(fix.place).direction
        elif self.state and _is_frozen(fix, self.state.fix):
            return
        elif placed := self._timing.place(fix, unix_s, stepped):
            self._before, moment = self.state, placed
        else:
            return
        state = State(fix, moment, point, None, fix.speed_mps, 0.0, (point, 0.0), point)
        if old := self._before:
            state = self._follow(state, old)
            state = state._replace(stretch=self._stretch(state, old))
        if heading and (state.speed_mps or 0) >= MOVING_MPS:
            state = state._replace(direction=heading, anchor=point)
        self.state = state

    def _has_time_stepped(self, fix: Fix, point: complex) -> bool:
        """Whether the way that the car has come fits the arrivals of the fixes, and not their stamps.

        A fix that was only held up on its way here fits its stamp.
        """
        old, intervals = self.state, self._timing.intervals(fix)
        if old is None or intervals is None or not old.speed_mps or old.speed_mps < CREEPING_MPS:
            return False
        speed_mps = old.speed_mps if fix.speed_mps is None else (old.speed_mps + fix.speed_mps) / 2
        way = point - old.point
        way_m = (way / old.direction).real if old.direction else abs(way)
        by_stamp_m, by_arrival_m = (abs(way_m - speed_mps * interval_s) for interval_s in intervals)
        return by_stamp_m > max(3 * by_arrival_m, self._noise_m(old, old) / 2)

    def _step(self, new: State, old: State) -> tuple[complex, float]:
        """Return how far the fix is from where it was expected, and how much of that motion can explain."""
        after_s, way = new.moment.after_s, new.point - old.point
        way_m = (MAX_SPEED_MPS if old.speed_mps is None else old.speed_mps) * after_s
        direction = None if old.speed_mps is None else old.direction
        step = way - way_m * (direction or 0)
        slack_m = self._grip_mps2 * after_s**2 + way_m * (0.5 if direction else 1)
        if (beyond_m := abs(way) - self._furthest_m(new, old)) > 0:
            slack_m = min(slack_m, max(abs(step) - beyond_m, 0))
        return step, slack_m + self._noise_m(new, old)

    def _noise_m(self, new: State, old: State) -> float:
        return min(3 * (old.fix.sigma_m + new.fix.sigma_m), JUMP_M) + self._body.length_m / 2

    def _stretch(self, new: State, old: State) -> Stretch:
        (number, lasted_s, driven_m), after_s = old.stretch, new.moment.after_s
        if after_s > OLD_S and abs(new.point - old.point) > self._noise_m(new, old):
            return Stretch(number + 1)
        after_s = min(after_s, SILENT_S)
        if new.speed_mps and new.speed_mps >= MOVING_MPS and not new.speed_age_s:
            driven_m += new.speed_mps * after_s
        return Stretch(number, lasted_s + after_s, driven_m)

    def _follow(self, new: State, old: State) -> State:
        step, slack_m = self._step(new, old)
        new = new._replace(anchor=old.anchor, jumped_s=old.jumped_s)
        if self._doubt_m(old):
            new = new._replace(shift=old.shift, held=old.held * self._is_held(new))
        if stepped := abs(step) > slack_m:  # which is not motion, so it must give no speed or heading
            new = new._replace(anchor=old.anchor + step)
            old = old._replace(base=(old.base[0] + step, old.base[1]))
        # A receiver that owns up to a much poorer or better fix has not jumped.
        if abs(step) > slack_m + 3 * abs(new.fix.sigma_m - old.fix.sigma_m):
            if new.shift and abs(new.shift + step) <= slack_m:  # it has jumped back
                new = new._replace(shift=0j, held=0j, jumped_s=-inf)
            else:
                new = new._replace(shift=new.shift + step, held=new.held + step, jumped_s=new.moment.time_s)
        return self._with_direction(self._with_speed(new, old, stepped), old)

    def _furthest_m(self, new: State, old: State) -> float:
        """Return how far it can have driven. After a gap, knowing both speeds narrows that a great deal."""
        if new.speed_mps is None or old.speed_mps is None or old.speed_age_s:
            return inf
        after_s = new.moment.after_s
        return (new.speed_mps + old.speed_mps) / 2 * after_s + self._grip_mps2 * after_s**2 / 4

    def _with_speed(self, new: State, old: State, stepped: bool) -> State:
        after_s = new.moment.after_s
        # For a receiver that gives no speed gpsd divides distance by time, jumps and all.
        most_mps = 2 * self._grip_mps2 * (after_s + old.speed_age_s) + MOVING_MPS
        before = [old.speed_mps] if stepped else [old.speed_mps, old.fix.speed_mps]
        if new.speed_mps is not None and (
            old.speed_mps is None
            or any(mps is not None and abs(new.speed_mps - mps) <= most_mps for mps in before)
        ):
            return new
        base, since_s = old.base[0], old.base[1] + after_s
        if since_s < BASELINE_S * 0.9:
            age_s = old.speed_age_s + after_s
            return new._replace(speed_mps=old.speed_mps, speed_age_s=age_s, base=(base, since_s))
        speed_mps = min(abs(new.point - base) / since_s, MAX_SPEED_MPS)
        return new._replace(speed_mps=speed_mps, speed_age_s=since_s / 2)

    def _with_direction(self, new: State, old: State) -> State:
        """Take the direction from the way that it has come. A car that stands keeps the one that it had."""
        way = new.point - new.anchor
        if new.speed_mps is not None and new.speed_mps < CREEPING_MPS:
            return new._replace(direction=old.direction, anchor=new.point)
        if abs(way) < max(self._body.length_m / 2, min(4 * new.fix.sigma_m, JUMP_M / 2)):
            return new._replace(direction=old.direction)
        return new._replace(direction=way / abs(way), anchor=new.point)

    def _doubt_m(self, state: State) -> float:
        return abs(state.shift) * clamp(2 - (state.moment.time_s - state.jumped_s) / DOUBT_S, 0, 1)

    def _is_held(self, state: State) -> bool:
        return state.moment.time_s - state.jumped_s < HOLD_S

    def trouble(self, now_s: float, lack: str | None) -> str | None:
        """Say why the car cannot go by its position. `lack` is why the newest report gave no fix."""
        state = self.state
        if state is None:
            return lack or "the receiver has no fix"
        age_s = now_s - state.moment.time_s
        if now_s - self._timing.arrived_s > SILENT_S:
            return f"{lack or 'the fixes have stopped'}; the last fix is {age_s:.0f} s old"
        if age_s > OLD_S:
            return f"the fixes come late; the newest is {age_s:.0f} s old"
        if self._is_held(state):
            return f"the position jumped by {abs(state.shift):.0f} m"
        return "the receiver gives no speed, and none is worked out yet" if state.speed_mps is None else None

    def flaws(self) -> list[str]:
        """Say why the position is poorer than it might be."""
        if (state := self.state) is None:
            return []
        flaws = [*state.fix.flaws, state.moment.flaw]
        if state.fix.speed_mps is None or state.speed_age_s:
            flaws.append("the receiver gives no usable speed, so it is worked out from positions")
        if self._doubt_m(state):
            flaws.append(f"the position jumped by {abs(state.shift):.0f} m, and σ allows for that")
        return [flaw for flaw in flaws if flaw]

    def sight(self, now_s: float) -> Sighting | None:
        state, body = self.state, self._body
        if state is None or state.speed_mps is None:
            return None
        fix_mps, age_s = state.speed_mps, max(0.0, now_s - state.moment.time_s)
        # It keeps its speed until a fix is overdue, and then brakes as it is advised to.
        braked_m, speed_mps = travel(fix_mps, -body.brake_mps2, max(0.0, age_s - OLD_S))
        moved_m = fix_mps * min(age_s, OLD_S) + braked_m
        # The core takes speed as known, and ours is as old as the fix. So the margin has to cover where the
        # car could stop, had it used all of its motor or all of its brakes since the speed was measured.
        blind_s = age_s + state.moment.doubt_s + state.speed_age_s
        far_m, fast_mps = travel(fix_mps, body.accel_mps2, blind_s)
        stop_m = moved_m + braking_distance(speed_mps, body.brake_mps2)
        unseen_m = max(
            far_m + braking_distance(fast_mps, body.brake_mps2) - stop_m,
            moved_m + fix_mps * (blind_s - age_s),
        )
        fix_sigma_m = min(state.fix.sigma_m + self._doubt_m(state) / 3, MAX_SIGMA_M)
        sigma_m = fix_sigma_m + ODOMETRY_ERROR * moved_m + unseen_m / self._rules.margin_sigmas
        pose = Pose(state.point - state.held, state.direction)
        has_course = state.fix.place.heading_deg is not None and fix_mps >= MOVING_MPS
        sigma_m = min(sigma_m, MAX_SIGMA_M)
        return Sighting(pose, fix_sigma_m, moved_m, speed_mps, sigma_m, state.stretch, has_course)
