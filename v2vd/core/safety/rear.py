"""What a car promises of its rear: the point that it has certainly passed (docs/protocol.md, "The rear")."""

from math import inf

from v2vd.core.kinematics import least, most
from v2vd.core.settings import Body, Rules

# Twice this lies between the furthest estimate and a fix that is taken for reversing. Noise that drifts for
# as long as a queue lasts does not span so much.
REVERSING_SIGMAS = 4
SLIP = 0.1  # the share of a distance by which wheels and fixes may disagree


class Rear:
    """Followers stop behind `tail_m`, and crossing cars go once it has passed the zone."""

    def __init__(self, body: Body, rules: Rules) -> None:
        self.tail_m = -inf
        self.reversing_slots = 0  # for so many more, the vehicle counts as backing up
        self._body = body
        self._rules = rules
        self._passed_m = -inf  # a fix behind this shows that the front has gone back
        self._last: tuple[float, float] | None = None  # the time and speed of the last report
        self._expected_m: float | None = None  # how far its speed must have taken it since it left
        self._gone = False

    def follow(
        self,
        time_s: float,
        fix_m: float | None,
        sigma_m: float,
        speed_mps: float,
        front_m: float,
        margin_m: float,
    ) -> None:
        """Take in a report of a vehicle on its trip, and the estimate that was made from it."""
        length_m = self._body.length_m
        noise_m = REVERSING_SIGMAS * sigma_m + length_m / 100
        self._last = time_s, speed_mps
        if speed_mps < -length_m / 100 or (fix_m is not None and fix_m + noise_m < self._passed_m):
            self.reversing_slots, self._passed_m = self._rules.alarm_slots, -inf
        elif self.reversing_slots:
            self.reversing_slots -= 1
        if fix_m is not None:
            self._passed_m = most(self._passed_m, least(fix_m, front_m) - noise_m)
        if self.reversing_slots:  # there is no saying how far it will go
            self.tail_m = -inf
        else:
            self._advance(fix_m, front_m - margin_m)

    def was_put_back(self, fix_m: float | None, sigma_m: float) -> bool:
        """Whether a fix is further back than noise and a jolt could explain."""
        if fix_m is None:
            return False
        return fix_m + REVERSING_SIGMAS * sigma_m + self._body.length_m < self._passed_m

    def _advance(self, fix_m: float | None, certain_m: float) -> None:
        """The tail only moves on, unless a vehicle that creeps back, too slowly to notice, reaches it."""
        length_m = self._body.length_m
        self.tail_m = most(self.tail_m, certain_m - length_m)
        if fix_m is not None:
            self.tail_m = least(self.tail_m, fix_m - length_m)

    def lingers(
        self, route: int, time_s: float, fix_m: float | None, sigma_m: float, speed_mps: float
    ) -> bool:
        """Take in a report of a vehicle that has left. Return whether its body is still in the run-out."""
        if fix_m is None or fix_m <= 0:
            self._gone = True
        elif not self._gone:
            margin_m = self._rules.margin_sigmas * sigma_m
            self._advance(fix_m, fix_m - margin_m)
            is_past = self.tail_m >= self._rules.run_out_m(route)
            self._gone = is_past or self._was_taken_off(time_s, fix_m, margin_m, speed_mps)
        return not self._gone

    def _was_taken_off(self, time_s: float, fix_m: float, margin_m: float, speed_mps: float) -> bool:
        """Whether the reports are of no real body: a vehicle may repeat the position at which it left."""
        body, (last_s, last_mps) = self._body, self._last or (time_s, speed_mps)
        self._last = time_s, speed_mps
        elapsed_s = time_s - last_s
        # Its speed is not known during a gap in the reports.
        if self._expected_m is None or elapsed_s > 3 * self._rules.slot_s:
            self._expected_m = fix_m - margin_m
        elif (moves_mps := least(last_mps, speed_mps)) > body.length_m / 100:
            self._expected_m += (1 - SLIP) * moves_mps * elapsed_s
        stopped_dead = last_mps - speed_mps > 2 * body.most_brake_mps2 * (elapsed_s + self._rules.slot_s)
        return stopped_dead or self._expected_m - fix_m > margin_m + body.length_m / 10
