"""Turns sightings into a pose for each slot, and gives it to a pilot (docs/gnss.md, "On a site"). No I/O."""

from itertools import pairwise

from v2vd.car.pose.following import SIDEWAYS_SIGMAS, Fit, follow
from v2vd.car.pose.matching import Pose, agreement
from v2vd.car.pose.pilot import Pilot
from v2vd.config.vehicles import Gpsd
from v2vd.core.car import Measurement
from v2vd.core.kinematics import braking_distance, clamp
from v2vd.core.settings import Rules
from v2vd.core.site.way import Way
from v2vd.daemon.vehicles.gnss.ground import Ground
from v2vd.daemon.vehicles.gnss.track import DOUBT_S, HOLD_S, UNCONFIRMED, Sighting

NOISE_MPS = 0.1  # what a receiver that stands may give as its speed
_BASELINE_SIGMAS = 4


class Poses:
    def __init__(self, settings: Gpsd, rules: Rules, ground: Ground, pilot: Pilot) -> None:
        self._rules, self._ground, self._pilot, self._body = rules, ground, pilot, settings.body
        self._lever_m = 0.0 if settings.antenna_m is None else settings.antenna_m - settings.length_m / 2
        # Less than a vehicle is allowed from rest, or it would never be seen to gain speed.
        self._noise_mps = min(NOISE_MPS, self._body.accel_mps2 * rules.slot_s)
        self._course: Sighting | None = None  # the last with the receiver's own course along the way
        self._mark: complex | None = None  # where it last stood, or where its motion was last worked out
        self._motion: complex | None = None
        self._confirmed: int | None = None  # the number of a stretch of fixes
        self._stretch: int | None = None  # that of the newest

    def vouch(self) -> None:
        """Take the vehicle's word that it has really been moved."""
        self._confirmed = self._stretch

    def measure(self, now_s: float, seen: Sighting | None, trouble: str | None) -> Measurement | None:
        """Return what the pilot makes of the newest fix. With none, its `trouble` says why."""
        pilot = self._pilot
        if seen and not trouble:
            trouble = self._tell(now_s, seen)
        if seen and not trouble and pilot.measure(now_s) and pilot.trip is None:
            trouble = self._why_not_off_the_site(seen)
        if trouble:
            pilot.measurement, pilot.trouble = None, trouble
        return pilot.measurement

    def _tell(self, now_s: float, seen: Sighting) -> str | None:
        """Give the pilot a pose. Say why, if the first fixes after a start or a gap are not believed yet."""
        pilot, (number, lasted_s, _) = self._pilot, seen.stretch
        self._stretch = number
        if number != self._confirmed and lasted_s < HOLD_S:
            return UNCONFIRMED
        pilot.see(self._pose(now_s, seen))
        is_on_a_trip = pilot.trip and not (pilot.has_left or pilot.trip.is_beside)
        if number != self._confirmed and is_on_a_trip and pilot.poses.is_in_doubt and lasted_s < DOUBT_S:
            return "it seems to have moved unseen, which is not confirmed yet"
        self._confirmed = number
        return None

    def _why_not_off_the_site(self, seen: Sighting) -> str | None:
        """The pilot looks for a lane only within a length of the body, and a margin may be far wider."""
        margin_m, length_m = self._rules.margin_sigmas * seen.fix_sigma_m, self._rules.layout.max_length_m
        if margin_m > length_m and self._ground.outside_m(seen.pose.point) < margin_m + length_m:
            return f"with σ of {seen.fix_sigma_m:.2g} m, it cannot tell whether it is on a lane"
        return None

    def _note_motion(self, seen: Sighting, stands: bool) -> None:
        """Forget it at each stop, since the vehicle may set off in any direction."""
        point, course = seen.pose
        if stands or seen.has_course or self._mark is None:
            self._mark, self._motion = point, course if seen.has_course else None
        elif abs(way := point - self._mark) >= max(
            _BASELINE_SIGMAS * seen.fix_sigma_m, self._body.length_m / 4
        ):
            self._mark, self._motion = point, way / abs(way)

    def _fit(self, seen: Sighting, speed_mps: float) -> tuple[Way, Fit] | None:
        """Return where on its way the antenna was at the fix, if the vehicle drives along that."""
        pilot = self._pilot
        if pilot.trip is None or pilot.along_m is None or pilot.has_left or pilot.trip.is_beside:
            return None
        way, antenna = pilot.trip.way, Pose(0.0, seen.pose.point, self._motion, seen.fix_sigma_m, speed_mps)
        fit = follow(way, pilot.along_m, seen.moved_m + abs(self._lever_m), antenna, self._body)
        return None if fit.is_off or fit.is_turned_back else (way, fit)

    def _known_heading(self, seen: Sighting, stands: bool, fits: bool) -> complex | None:
        """A course is the heading only if the vehicle goes nose first, as it does along its way."""
        if seen.has_course:
            self._course = seen if fits else None
            return seen.pose.direction if fits else None
        last = self._course
        is_near = last and abs(seen.pose.point - last.pose.point) <= self._body.length_m / 2
        return last.pose.direction if last and is_near and stands else None

    def _pose(self, now_s: float, seen: Sighting) -> Pose:
        body, stands = self._body, seen.speed_mps < self._noise_mps
        speed_mps, moved_m = (0.0, 0.0) if stands else (seen.speed_mps, seen.moved_m)
        self._note_motion(seen, stands)
        found = self._fit(seen, speed_mps)
        known = self._known_heading(seen, stands, bool(found))
        lane = found[0].pose(found[1].along_m, body.length_m)[1] if found else None
        # A slow motion comes from positions and lags in a bend, so it tells only which way along the lane.
        direction = known or (self._motion and (lane or self._motion))
        ahead = known or lane or self._motion or 0j
        centre, turn = seen.pose.point + self._lever_m * ahead, complex(1)
        sigmas, lever_m = self._rules.margin_sigmas, 0.0 if known else abs(self._lever_m)
        sigma_m, sideways_m = seen.sigma_m + 2 * lever_m / sigmas, None  # it may face the other way
        if found:
            before, after, turn = self._onward(found[0], found[1].along_m + self._lever_m, moved_m)
            centre, sideways_m = (
                after + (centre - before) * turn,
                seen.fix_sigma_m + lever_m / SIDEWAYS_SIGMAS,
            )
        elif ahead:
            centre += moved_m * ahead
        else:
            sigma_m += moved_m / sigmas
        sigma_m += self._creep_m(seen) / sigmas if stands else 0.0
        return Pose(now_s, centre, direction and direction * turn, sigma_m, speed_mps, sideways_m)

    def _onward(self, way: Way, along_m: float, moved_m: float) -> tuple[complex, complex, complex]:
        """Return a point of the way, another that far on, and the turn between them.

        A pilot never takes back that a vehicle has left, or has turned in a dead end, so those need a fix.
        """
        length_m = self._body.length_m
        before, first = way.pose(along_m, length_m)
        end_m = way.starts_m[-1] if way.parks else way.goal_m
        pieces = way.stretches(along_m, along_m + moved_m + length_m / 4)
        tips_m = (after[0] for piece, after in pairwise(pieces) if agreement(piece[3], after[3]) < -0.5)
        to_m = clamp(next(tips_m, end_m) - length_m / 4, along_m, along_m + moved_m)
        after, second = way.pose(to_m, length_m)
        return before, after, second / first

    def _creep_m(self, seen: Sighting) -> float:
        """Return how much further it would get, if what was taken for noise is its speed."""
        body, latency_s = self._body, 2 * self._rules.slot_s
        gain_s = latency_s * (1 + body.accel_mps2 / body.brake_mps2)
        return seen.moved_m + seen.speed_mps * gain_s + braking_distance(seen.speed_mps, body.brake_mps2)
