"""The scheduler for sites: the car that can go soonest goes first, and one that yields arrives rolling.

Each car forecasts its own drive from the forecasts of the cars that have committed before it. It asks for a
passage a fixed time before it could enter. So a car that has to wait leaves the order open, those that follow
the present stream can join it as a platoon, and streams that do not cross run side by side.
"""

from collections.abc import Sequence
from math import inf
from typing import cast

from v2vd.core.kinematics import least, most
from v2vd.core.messages import FORECAST_S
from v2vd.core.planning.drive import NEVER_S, STEPS_PER_S, Drive
from v2vd.core.planning.encounters import Encounters
from v2vd.core.planning.forecasts import forecast_of
from v2vd.core.planning.pace import pace_of
from v2vd.core.planning.run_up import RunUp
from v2vd.core.planning.scheduler import Motion, Scheduler
from v2vd.core.reasons import Blocker
from v2vd.core.safety.on_site.passages import Passages
from v2vd.core.safety.protocol import Control, Protocol
from v2vd.core.settings import Body
from v2vd.core.site.way import Way

ASK_S = 4.0  # before it could enter the passage
AGEING = 0.15  # it asks so much sooner for each second that it has put off asking, so that no car starves
KEEP_S = 0.7  # a request is dropped only if the car has been put back by more than this
ANSWER_SLOTS = 10  # allowed for a request
REVIEW_SLOTS = 5  # between forecasts while a gate holds it, and twice as many otherwise
HANG_BACK_S = 8.0  # it stands back for a run-up no longer, as those behind it may be what it waits for
MOST_LEADERS = 2
_STANDING = 0.05  # of the top speed


class SitePlanner(Scheduler):
    def __init__(self, protocol: Protocol, body: Body) -> None:
        super().__init__(protocol, body)
        self._run_up = RunUp(body, self.rules.slot_s)
        self._half_m = body.length_m / 2
        self._way: Way | None = None
        self._stood_s = 0.0  # back from a gate

    def _set_out(self, way: Way) -> None:
        self._way, self._claim = way, cast(Passages, self.protocol)
        self._pace = pace_of(way, self.body.length_m, self.rules.layout.max_lateral_mps2, self.rules.slot_s)
        self._encounters = Encounters(self._claim, self.body, way, self._run_up)
        self._reviewed, self._review_slots = 0, 0
        self._seen = 0.0, 0.0, False  # what makes it review at once
        self._put_off_s = 0.0
        self._presses_on_m = -inf  # it does not hang back for a gate before this

    def reach(self, motion: Motion) -> float | None:
        if (way := motion.way) is None:
            return None
        if way is not self._way:
            self._set_out(way)
        protocol = self._claim
        claimed_m = sum([rival.end_m for rival in protocol.rivals.near]) if protocol.request else 0.0
        seen, age = (protocol.end_m, claimed_m, motion.entry is None), motion.slot - self._reviewed
        is_entering = motion.entry is not None and not motion.entry.in_s and age > 1
        if seen != self._seen or not 0 <= age < self._review_slots or is_entering:
            if seen[0] != self._seen[0]:
                self._put_off_s = 0.0
            self._seen, self._reviewed, age = seen, motion.slot, 0
            self._review(motion, way)
        return self._half_m + (
            self._wanted_m(motion, way, age * self.rules.slot_s) if self._may_ask else -inf
        )

    def _review(self, motion: Motion, way: Way) -> None:
        body, protocol, top_mps = self.body, self._claim, way.map.top_mps
        self._margin_m = self.rules.margin_sigmas * motion.sigma_m
        at_m, speed_mps = motion.front_m - self._half_m, motion.speed_mps
        if entry := motion.entry:  # as if it were driving up to its start
            at_m, speed_mps = at_m - entry.in_s * entry.speed_mps, entry.speed_mps
        far_m = at_m + most(top_mps, speed_mps) * (FORECAST_S + 1)
        speeds = self._pace.speeds(at_m, far_m, body.brake_mps2 if way.map.governed else self._gentle_mps2)
        gates, leaders = self._encounters.ahead(
            motion.slot, at_m, least(far_m, way.goal_m), self._margin_m, speeds
        )
        drive = self._drive = Drive(body, self._run_up, at_m, speed_mps, entry is not None)
        drive.run(speeds, gates, leaders[:MOST_LEADERS])
        self.forecast = forecast_of(motion.slot, drive.places_m[::STEPS_PER_S], top_mps)
        self._has_headway = all(
            each.from_m > -inf or each.behind_m >= at_m - self._half_m / 2 for each in leaders
        )
        self._review_slots = REVIEW_SLOTS if drive.gates or entry else 2 * REVIEW_SLOTS
        # Most of the time it cannot need to ask before its next review, which saves looking.
        is_free = not (drive.gates or protocol.request) and motion.speed_mps > _STANDING * top_mps
        if protocol.passages and protocol.end_m >= way.goal_m:
            self._may_ask = False
        else:
            self._may_ask = (
                not is_free or self._needs_m(self._review_slots * self.rules.slot_s, ASK_S) >= protocol.end_m
            )

    def _needs_m(self, age_s: float, lead_s: float) -> float:
        """Return where it will be in `lead_s`, or could stop by the time of an answer if that is further."""
        at, answer_s = self._drive.at, age_s + ANSWER_SLOTS * self.rules.slot_s
        if (then_m := at(age_s + lead_s)) <= self._drive.places_m[0] + self._half_m / 4:
            return then_m  # it waits, maybe at the very end of its claim
        stops_m = at(answer_s) + self._run_up.stopping_m(at(answer_s + 0.5) - at(answer_s - 0.5))
        return most(then_m + self._margin_m, stops_m) + self._margin_m

    def _wanted_m(self, motion: Motion, way: Way, age_s: float) -> float:
        end_m = self._claim.end_m
        lead_s = ASK_S + AGEING * self._put_off_s + (KEEP_S if self.protocol.request else 0.0)
        wanted_m = self._needs_m(age_s, least(lead_s, FORECAST_S - 1))
        if wanted_m < end_m < motion.front_m + ASK_S * way.map.top_mps and (
            self._drive.gates or motion.speed_mps <= _STANDING * way.map.top_mps
        ):
            self._put_off_s += self.rules.slot_s
        # Whatever the forecasts say, it asks in the end.
        return most(wanted_m, end_m + 1e-6) if lead_s >= FORECAST_S - 1 else wanted_m

    def accel(self, motion: Motion, room_m: float, control: Control, blockers: Sequence[Blocker]) -> float:
        way, slot_s, entry = motion.way, self.rules.slot_s, motion.entry
        self.hangs_back = None
        if way is None or way is not self._way:
            return super().accel(motion, room_m, control, blockers)
        if entry and not self._has_headway:
            return -self._gentle_mps2
        # A vehicle that keeps its own distance is left to the guard, which brakes late and so loses least.
        wanted_mps2 = (
            self.body.accel_mps2 if way.map.governed else super().accel(motion, room_m, control, blockers)
        )
        at_m, speed_mps = motion.front_m - self._half_m, entry.speed_mps if entry else motion.speed_mps
        age_s, held_at_m = (motion.slot - self._reviewed) * slot_s, None
        for opens_s, gate_m, rolling_mps, reason in self._drive.gates:
            if (wait_s := least(opens_s, NEVER_S) - age_s) > 0 and gate_m > self._presses_on_m:
                run_up_mps2 = self._run_up.accel(gate_m - at_m, wait_s, speed_mps, rolling_mps)
                if run_up_mps2 < wanted_mps2:
                    wanted_mps2, held_at_m, self.hangs_back = run_up_mps2, gate_m, reason
        stands = motion.speed_mps < _STANDING * way.map.top_mps and wanted_mps2 < self.body.accel_mps2 / 4
        self._stood_s = self._stood_s + slot_s if stands and held_at_m is not None else 0.0
        if held_at_m is not None and self._stood_s > HANG_BACK_S:
            self._presses_on_m = held_at_m + self.body.length_m
        return most(wanted_mps2, -self._gentle_mps2)
