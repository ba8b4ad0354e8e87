"""Stands in for the vehicle: turns sightings into trips and measurements, and holds the authority. No I/O."""

from math import floor, inf
from typing import NamedTuple

from v2vd.car.earth import Earth, Match, Pose, Where
from v2vd.config.vehicles import Gpsd
from v2vd.core.car import OVERRUN_SIGMAS, Command, Measurement
from v2vd.core.safety.authority import end_of_reach, starting_authority
from v2vd.core.safety.guard import guard, worst_case
from v2vd.core.safety.protocol import Phase
from v2vd.core.settings import Rules
from v2vd.core.site.geometry import ARMS, Turn, entry_arm, possible_routes, route_of, turn_of
from v2vd.daemon.vehicles.gnss.track import DOUBT_S, HOLD_S, MOVING_MPS, UNCONFIRMED, Sighting
from v2vd.daemon.vehicles.sources import new_trip

_JUST_PAST_M = 0.001


class Trip(NamedTuple):
    """What a vehicle would remember while its daemon restarts. It changes seldom, as it is stored."""

    number: int
    route: int
    authority_m: float | None = None  # at least this much, if it is past the line
    entered: bool = False  # the box
    left: bool = False


class Journey:
    def __init__(self, settings: Gpsd, rules: Rules, earth: Earth, stored: Trip | None = None) -> None:
        self.trip = stored
        self.on_disk = {stored}  # what a restart might find; whoever stores `trip` keeps this up to date
        self.trouble: str | None = None
        self.measurement: Measurement | None = None
        self._settings, self._rules, self._earth = settings, rules, earth
        self._body = settings.body
        self._nose_m = settings.length_m / 2 if settings.antenna_m is None else settings.antenna_m
        self._hold_m = rules.zones.hold_m
        self._told: list[Turn | None] = []  # the turn from the link, until it is acted on
        self._authority_m = stored.authority_m if stored else None
        self._furthest_m = rules.layout.box_m if stored and stored.entered else -inf
        self._confirmed: int | None = None  # the number of a stretch of fixes
        self._may_back = False  # it has been slow since it last drove towards the box

    def tell(self, turn: Turn | None) -> None:
        """Set the turn for this trip, or for the next if the car is on none."""
        self._told = [turn]

    def centre(self, seen: Sighting) -> Pose:
        seen = self._oriented(seen)
        point, direction = seen.pose
        return Pose(
            point + (direction or 0) * (seen.moved_m + self._nose_m - self._body.length_m / 2), direction
        )

    def _oriented(self, seen: Sighting) -> Sighting:
        """Turn the car round if it is backing up its lane: a receiver tells only which way it moves.

        Or it would pass for one that drives away, and its followers would be sent into it.
        """
        trip, (point, direction) = self.trip, seen.pose
        if not (self._may_back and trip and not trip.left and direction):
            return seen
        arm, match = entry_arm(trip.route), self._match(seen)
        inbound_side = 1 if self._rules.layout.drive_on == "right" else -1
        if (match.where, match.arm) != (Where.AWAY, arm):
            return seen
        # One that has turned round is in the other lane. Between the two, it counts as in this one.
        across_m = self._earth.on_arm(arm, seen.pose).point.imag * inbound_side
        if across_m < -self._rules.layout.lane_width_m / 4:
            return seen
        # An older direction may be that of before it stopped. Then only its fixes show that it goes back.
        sign = -1 if seen.has_course else 1
        return seen._replace(
            pose=Pose(point, -direction), moved_m=sign * seen.moved_m, speed_mps=sign * seen.speed_mps
        )

    def _note_pace(self, seen: Sighting) -> None:
        """A car that reverses has stopped first, but at one fix a second it may only have seemed slow."""
        if seen.speed_mps < MOVING_MPS + self._body.accel_mps2 / 4:
            self._may_back = True
        elif self._match(seen).where is Where.INBOUND:
            self._may_back = False

    def measure(self, now_s: float, seen: Sighting | None, trouble: str | None) -> Measurement | None:
        """Return None if the car could be anywhere: no fix is not the same as off the road."""
        if seen and seen.stretch.number != self._confirmed:
            if trouble := trouble or self._doubt(seen):
                seen = None  # even its progress could tell a peer that the way is clear
            else:
                self._confirmed = seen.stretch.number
        if seen:
            self._note_pace(seen)
            course, seen = seen.pose.direction, self._oriented(seen)
            if seen.pose.direction != course:  # it has backed up, and not come round again
                self._furthest_m = -inf
        if seen and not trouble:  # trips begin and end on a good fix, never on a prediction
            if self.trip and not self.trip.left:
                self._follow(self.trip, seen)
            if not self.trip or self.trip.left:
                trouble = self._look_for_arm(seen)
        trip, self.trouble, self.measurement = self.trip, trouble, None
        if seen and trip and not trip.left:
            self.measurement = self._on_road(now_s, trip, seen)
        elif seen and not trouble:
            self.measurement = (
                Measurement(trip.number, trip.route, now_s, left=True) if trip else Measurement()
            )
        return self.measurement

    def _doubt(self, seen: Sighting) -> str | None:
        """Say why the first fixes after a start or a gap, which may have jumped, are not believed yet."""
        trip, layout, (_, lasted_s, driven_m) = self.trip, self._rules.layout, seen.stretch
        if lasted_s < HOLD_S:
            return UNCONFIRMED
        # Had it been in the box, it would have left by then.
        if lasted_s >= DOUBT_S or driven_m >= layout.box_m + self._body.length_m + layout.exit_m:
            return None
        if trip and not trip.left:
            front_m, strayed = self._fit(trip.route, seen)
            is_past = front_m > layout.box_m and self._is_clear(seen)
            if is_past or strayed or any(self._ending(trip, seen, front_m)):
                return "it seems to have left unseen, which is not confirmed yet"
        return None

    def _margin_m(self, seen: Sighting) -> float:
        return self._rules.margin_sigmas * seen.fix_sigma_m

    def _match(self, seen: Sighting) -> Match:
        return self._earth.match(seen.pose, self._margin_m(seen))

    def _is_clear(self, seen: Sighting) -> bool:
        """Whether the body is certainly out of the box, and of the conflict zones that reach past it."""
        layout = self._rules.layout
        swing_m = max(
            m - path.length_m for m, path in zip(self._rules.zones.through_m, layout.paths, strict=True)
        )
        reach_m = self._body.length_m + self._margin_m(seen) + max(swing_m, -self._hold_m)
        return self._earth.outside_m(seen.pose.point) > reach_m

    def _look_for_arm(self, seen: Sighting) -> str | None:
        """Begin a trip if the car is inbound. Say why, if it is neither that nor certainly out of the way."""
        match, layout = self._match(seen), self._rules.layout
        if match.where is not Where.INBOUND:
            if self._is_clear(seen):
                return None
            return f"it {'is' if match.where is Where.BOX else 'may be'} in the box, and came by no known arm"
        to_next_arm_m = match.distance_m + layout.box_m / 2 - layout.lane_width_m
        if seen.pose.direction is None and to_next_arm_m < self._margin_m(seen):
            return f"with no heading and σ of {seen.fix_sigma_m:.2g} m, it cannot tell which arm it is on"
        self._begin(match.arm, self._told.pop() if self._told else self._settings.turn)
        return None

    def _begin(self, arm: int, turn: Turn | None, authority_m: float | None = None) -> None:
        self.trip = Trip(new_trip(), route_of(ARMS[arm], turn))
        self._authority_m, self._furthest_m = authority_m, -inf

    def _fit(self, route: int, seen: Sighting) -> tuple[float, bool]:
        """Return where the front was at the fix, and whether the car has strayed onto another route."""
        # Where σ is as large as the box, only the heading can tell the way in from the way out.
        noise_m = OVERRUN_SIGMAS * seen.fix_sigma_m
        routes = possible_routes(route_of(ARMS[entry_arm(route)], None))
        fits = {each: self._earth.along(each, seen.pose, noise_m) for each in routes}
        along_m, off_m = min((fits[r] for r in possible_routes(route)), key=lambda fit: fit[1])
        slack_m = self._rules.layout.lane_width_m + noise_m
        return along_m + self._nose_m, off_m > slack_m + min(off for _, off in fits.values())

    def _ending(self, trip: Trip, seen: Sighting, front_m: float) -> tuple[bool, bool]:
        """Return whether the car is on its next approach, and whether it has left."""
        earth, layout, length_m = self._earth, self._rules.layout, self._body.length_m
        arm, match, point = entry_arm(trip.route), self._match(seen), seen.pose.point
        if earth.nearest_arm(point) == arm:
            unsure_m = 0.0 if match.where is Where.AWAY else self._margin_m(seen)
            came_round = self._furthest_m - front_m > layout.exit_m + length_m + unsure_m
            beside_m = abs(earth.on_arm(arm, seen.pose).point.imag) - layout.lane_width_m
            gone = came_round or beside_m > self._margin_m(seen) + length_m
        else:
            came_round = (
                seen.pose.direction is not None and match.distance_m > OVERRUN_SIGMAS * seen.fix_sigma_m
            )
            gone = earth.outside_m(point) + self._nose_m - length_m >= layout.exit_m
        return came_round and match.where is Where.INBOUND, gone and self._is_clear(seen)

    def _follow(self, trip: Trip, seen: Sighting) -> None:
        """End the trip, or replace it: peers have agreed to its route, so that never changes."""
        arm, (front_m, strayed) = entry_arm(trip.route), self._fit(trip.route, seen)
        self._furthest_m = max(self._furthest_m, front_m)
        came_round, gone = self._ending(trip, seen, front_m)
        held_m = min(self._hold_m, inf if self._authority_m is None else self._authority_m)
        if came_round:
            self._begin(self._match(seen).arm, self._told.pop() if self._told else self._settings.turn)
        elif gone:
            self.trip, self._told = trip._replace(authority_m=None, left=True), []
        elif strayed:  # with no authority for the box it has overrun, and every other car gives way
            self._begin(arm, None, held_m)
        elif front_m > 0:  # an indicator that cancels itself in the turn changes nothing
            self.trip, self._told = trip._replace(entered=True), []
        elif self._told:
            turn, told = turn_of(trip.route), self._told.pop()
            # A grant for an unknown turn is good for any.
            if told != turn and (turn or trip.authority_m is None):
                self._begin(arm, told, None if self._authority_m is None else held_m)

    def _on_road(self, now_s: float, trip: Trip, seen: Sighting) -> Measurement:
        front_m = self._fit(trip.route, seen)[0] + seen.moved_m
        if self._authority_m is None:
            margin_m = self._rules.margin_sigmas * seen.sigma_m
            self._authority_m = starting_authority(front_m, margin_m, seen.speed_mps, self._body, self._rules)
        authority_m = self._authority_m
        if any(self._grants(trip)):  # it has not been given back for as long as a restart could find it
            authority_m = max(authority_m, self._hold_m + _JUST_PAST_M)
        motion = front_m, seen.sigma_m, seen.speed_mps
        return Measurement(trip.number, trip.route, now_s, *motion, 0.0, authority_m, is_predicted=True)

    def _grants(self, trip: Trip) -> list[bool]:
        """For each trip that a restart might find, whether it is this one with an authority past the line."""
        return [t is not None and t.number == trip.number and t.authority_m is not None for t in self.on_disk]

    def obey(self, command: Command) -> Command:
        """Take the authority in a command, and return the advice that may go out."""
        trip, now, rules, body = self.trip, self.measurement, self._rules, self._body
        if command.authority_m is None or not trip or not now or now.front_m is None:
            return command
        assert self._authority_m is not None
        authority_m, stored_m = command.authority_m, None
        if self.trouble:
            authority_m = min(authority_m, self._authority_m)
        if authority_m > self._hold_m:
            steps = floor(min(authority_m, end_of_reach(trip.route, 0, body, rules)) / rules.layout.box_m)
            stored_m = max(steps * rules.layout.box_m, self._hold_m + _JUST_PAST_M)
            if not all(self._grants(trip)):  # or after a restart it would say that it had never committed
                authority_m = min(authority_m, max(self._hold_m, self._authority_m))
        self.trip, self._authority_m = trip._replace(authority_m=stored_m), authority_m
        if authority_m == command.authority_m:
            return command
        worst = worst_case(now.front_m, rules.margin_sigmas * now.sigma_m, now.speed_mps, rules.slot_s, body)
        accel_mps2 = guard(command.accel_mps2, worst, authority_m, body, rules.slot_s)
        phase = Phase.WAIT if authority_m <= self._hold_m < command.authority_m else command.phase
        return command._replace(phase=phase, authority_m=authority_m, accel_mps2=accel_mps2)
