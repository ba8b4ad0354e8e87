"""The scheduler for sites: the car that can go soonest goes first, and one that yields arrives rolling.

Each car forecasts its own drive from the forecasts of the cars that have committed before it. It asks for a
passage a fixed time before it could enter. So a car that has to wait leaves the order open, those that follow
the present stream can join it as a platoon, and streams that do not cross run side by side.
"""

from collections.abc import Sequence
from math import inf
from typing import NamedTuple

from v2vd.core.kinematics import braking_distance, least, most, time_to_cover, travel
from v2vd.core.messages import ACCEL_MPS2, FORECAST_S
from v2vd.core.planning.forecasts import Timeline, forecast_of
from v2vd.core.planning.pace import pace_of
from v2vd.core.planning.run_up import RunUp
from v2vd.core.planning.scheduler import Motion, Scheduler
from v2vd.core.reasons import Blocker
from v2vd.core.safety.claims import Rival
from v2vd.core.safety.passages import Passages
from v2vd.core.safety.protocol import Control, Protocol
from v2vd.core.settings import Body
from v2vd.core.site.way import Way

ASK_S = 4.0  # before it could enter the passage
AGEING = 0.15  # it asks so much sooner for each second that it has put off asking, so that none starves
KEEP_S = 0.7  # a request is dropped only if the car has been put back by more than this
ROLLING = 0.65  # of the speed limit, as it is released
HEADWAY_S = 1.05  # behind a leader
NEWS_SLOTS = 2.5  # from a car's leaving a zone until the one that waits acts on it, with a little to spare
REVIEW_SLOTS = 5
HANG_BACK_S = 8.0  # for so long a car stands back for its run-up: those behind it may be what it waits for
_STEP_S = 0.5
_STEPS = int(FORECAST_S / _STEP_S)


class Gate(NamedTuple):
    """A point of our way at which the car has to be able to stop, until another has passed."""

    opens_s: float  # from the last review
    at_m: float  # for the estimate of the centre
    rolling_mps: float


class Leader(NamedTuple):
    ahead_m: float  # where it lets us be now, were it on our way already
    from_m: float  # we follow it from here,
    to_m: float  # to here
    shift_m: float  # turns its position into the nearest that we can be behind it
    timeline: Timeline


class SitePlanner(Scheduler):
    protocol: Passages

    def __init__(self, protocol: Protocol, body: Body) -> None:
        super().__init__(protocol, body)
        self._run_up = RunUp(body, self.rules.slot_s, self._response_s, self._gentle_mps2)
        self._half_m = body.length_m / 2
        self._way: Way | None = None
        self._reviewed = 0  # the slot
        self._seen: tuple[float, float, bool] = (0.0, 0.0, False)  # what makes it review at once
        self._gates: list[Gate] = []  # that would hold it
        self._places_m = [0.0] * (_STEPS + 1)
        self._put_off_s = 0.0
        self._stood_s = 0.0
        self._presses_on_m = -inf  # it does not hang back for a gate before this
        self._may_enter = True
        self._review_slots = REVIEW_SLOTS
        self._asks_soon = True  # it may have to before the next review

    def reach(self, motion: Motion) -> float | None:
        protocol, slot_s = self.protocol, self.rules.slot_s
        if motion.way is None:
            return None
        claimed = sum([rival.end_m for rival in protocol.rivals.near]) if protocol.request else 0.0
        seen = protocol.end_m, claimed, motion.entry is None
        age = motion.slot - self._reviewed
        is_entering = motion.entry is not None and not motion.entry.in_s and age > 1
        if (
            seen != self._seen
            or motion.way is not self._way
            or not 0 <= age < self._review_slots
            or is_entering
        ):
            if seen[0] != self._seen[0]:
                self._put_off_s = 0.0
            self._seen, self._reviewed, age = seen, motion.slot, 0
            self._review(motion, motion.way)
        if not self._asks_soon:
            return motion.front_m - self.body.length_m
        lead_s = ASK_S + AGEING * self._put_off_s + (KEEP_S if protocol.request else 0.0)
        if lead_s >= FORECAST_S - 1:
            return most(self._at(FORECAST_S), protocol.end_m) + self._half_m + 1e-6
        reach_m = self._at(lead_s + age * slot_s)
        if reach_m < protocol.end_m < motion.front_m + ASK_S * self._top_mps and self._gates:
            self._put_off_s += slot_s
        # However slow its forecast, it must not have to brake for want of an answer.
        soon_mps = self._at(1.5 + age * slot_s) - self._at(0.5 + age * slot_s)
        needs_m = self._at(1.0 + age * slot_s) + self._run_up.stopping_m(soon_mps) + self._margin_m
        return (
            most(reach_m + self._margin_m * 2, needs_m)
            if reach_m > self._places_m[0] + self._half_m / 4
            else reach_m
        ) + self._half_m

    def _at(self, time_s: float) -> float:
        step = min(int(time_s / _STEP_S), _STEPS - 1)
        before_m, after_m = self._places_m[step : step + 2]
        return before_m + (after_m - before_m) * (time_s / _STEP_S - step)

    def _review(self, motion: Motion, way: Way) -> None:
        body, rules = self.body, self.rules
        if way is not self._way:
            self._way, self._top_mps, self._presses_on_m = way, way.map.top_mps, -inf
            self._size = way.map.size_of(body.length_m, body.width_m)
            self._pace = pace_of(way, body.length_m, rules.layout.max_lateral_mps2, rules.slot_s)
        self._margin_m = rules.margin_sigmas * motion.sigma_m
        at_m, speed_mps = motion.front_m - self._half_m, motion.speed_mps
        if entry := motion.entry:  # as if it were driving up to its start
            at_m, speed_mps = at_m - entry.in_s * entry.speed_mps, entry.speed_mps
        far_m = at_m + most(self._top_mps, speed_mps) * (FORECAST_S + 1)
        brake_mps2 = body.brake_mps2 if way.map.governed else self._gentle_mps2
        self._table_m, self._tops = self._pace.table(at_m, far_m, brake_mps2)
        gates, leaders = list[Gate](), list[Leader]()
        for rival in self.protocol.rivals.near:
            self._meet(rival, motion, at_m, least(far_m, way.goal_m), gates, leaders)
        leaders.sort(key=lambda leader: leader.ahead_m)
        self._may_enter = self._has_headway(leaders, at_m, speed_mps)
        self._drive(at_m, speed_mps, sorted(gates), leaders[:2], motion.entry is not None)
        self._review_slots = REVIEW_SLOTS if self._gates or motion.entry else 2 * REVIEW_SLOTS
        soon_m = (
            self._at(ASK_S + 2 * REVIEW_SLOTS * rules.slot_s)
            + self._run_up.stopping_m(speed_mps) / 2
            + 3 * self._margin_m
        )
        is_settled = self.protocol.passages and self.protocol.end_m >= way.goal_m
        self._asks_soon = not is_settled and (
            soon_m >= self.protocol.end_m or bool(self._gates or self.protocol.request)
        )
        self.forecast = forecast_of(motion.slot, self._places_m[:: int(1 / _STEP_S)], self._top_mps)

    def _has_headway(self, leaders: Sequence[Leader], at_m: float, speed_mps: float) -> bool:
        return all(leader.from_m > -inf or leader.ahead_m >= at_m - self._half_m / 2 for leader in leaders)

    def _meet(
        self,
        rival: Rival,
        motion: Motion,
        at_m: float,
        far_m: float,
        gates: list[Gate],
        leaders: list[Leader],
    ) -> None:
        """Add what a car means for us if it goes first, as it does on all that we have yet to commit to."""
        protocol, meeting, from_m = self.protocol, rival.meeting, most(at_m, 0.0)
        if not rival.claim.passages or meeting.first_touch(from_m, far_m, rival.tail_m, rival.end_m) == inf:
            return
        for turn, end_m in protocol.passages:
            until_m = rival.earlier_until(turn, protocol.id)
            if (
                until_m > -inf
                and (touch_m := meeting.first_touch(from_m, end_m, rival.tail_m, until_m)) < inf
            ):
                break
            from_m = most(from_m, end_m)
        else:
            until_m = rival.end_m
            if (
                from_m >= far_m
                or (touch_m := meeting.first_touch(from_m, far_m, rival.tail_m, until_m)) == inf
            ):
                return
        last_m, clear_m, shift_m = touch_m, -inf, inf
        for own_from, own_to, other_from, other_to, difference_m, _, _, _ in meeting.touches:
            if own_from > last_m + self._half_m:
                break
            if own_to >= touch_m and other_to >= rival.tail_m and other_from <= until_m:
                last_m, clear_m, shift_m = (
                    most(last_m, own_to),
                    most(clear_m, other_to),
                    least(shift_m, difference_m),
                )
        timeline = Timeline(rival.message, motion.slot, self.rules, self._top_mps)
        is_along = clear_m > touch_m - shift_m + 2 * self.body.length_m or clear_m > until_m
        if is_along:
            is_in_line = touch_m - shift_m <= rival.message.front_mm / 1000 + self._half_m or touch_m <= most(
                at_m, 0.0
            )
            ahead_m = timeline.at(-HEADWAY_S) + shift_m
            leaders.append(Leader(ahead_m, -inf if is_in_line else touch_m, last_m, shift_m, timeline))
            if is_in_line:
                return
        line_m = touch_m - self._margin_m
        rolling_mps = least(
            ROLLING * self._top_at(touch_m), self._run_up.speed_within(line_m - self._floor_m(touch_m), True)
        )
        stopping_m = self._run_up.stopping_m(rolling_mps)
        arrival_s = time_to_cover(stopping_m, rolling_mps, self.body.accel_mps2, inf)
        its_margin_m = rival.message.front_mm / 1000 - rival.tail_m
        opens_s, its_mps = timeline.passes(least(clear_m, touch_m - shift_m) + its_margin_m)
        passed_s, opens_s = opens_s, opens_s + NEWS_SLOTS * self.rules.slot_s
        if rival.claim.sure_brake and its_mps:  # the rule of no return
            opens_s -= travel(its_mps, -rival.message.brake * ACCEL_MPS2, arrival_s)[0] / its_mps
        if is_along:
            opens_s = most(opens_s, passed_s + HEADWAY_S - arrival_s)
        if opens_s > 0:
            gates.append(Gate(opens_s, line_m, rolling_mps))

    def _top_at(self, at_m: float) -> float:
        return self._tops[min(max(int((at_m - self._table_m) / self._pace.step_m), 0), len(self._tops) - 1)]

    def _floor_m(self, gate_m: float) -> float:
        """Return how far back a car may wait for a gate. Behind it, its followers must fit in the refuge."""
        assert self._way
        way, start_m, end_m = self._way, inf, -inf
        reach_m = 12 * self.body.length_m
        for index in range(way.index_at(gate_m), way.index_at(gate_m - reach_m) - 1, -1):
            lane_m = way.starts_m[index]
            for from_m, to_m, _ in reversed(way.map.refuges[self._size][way.lanes[index]]):
                if lane_m + from_m < gate_m:
                    if start_m - (lane_m + to_m) > 1e-3 and end_m - start_m > self._half_m:
                        return (start_m + end_m) / 2
                    if start_m - (lane_m + to_m) > 1e-3:
                        end_m = lane_m + to_m
                    start_m = lane_m + from_m
        return (start_m + end_m) / 2 if gate_m - reach_m < start_m < inf and start_m else -inf

    def _drive(
        self, at_m: float, speed_mps: float, gates: list[Gate], leaders: Sequence[Leader], can_pause: bool
    ) -> None:
        """Work out where the car will be at each step, and which gates hold it."""
        gain_mps, tops, table_m, step_m = (
            self.body.accel_mps2 * _STEP_S,
            self._tops,
            self._table_m,
            self._pace.step_m,
        )
        first_m, first_mps = at_m, speed_mps
        stands_m = at_m if can_pause else at_m + braking_distance(speed_mps, self.body.brake_mps2)
        places_m, self._gates, last = [at_m], [], len(tops) - 1
        waiting = gates[::-1]
        for step in range(1, _STEPS + 1):
            index = int((at_m + speed_mps * _STEP_S - table_m) / step_m)
            top_mps, then_mps = tops[index if index < last else last], speed_mps + gain_mps
            if then_mps > top_mps:
                then_mps = top_mps
            then_m, time_s = at_m + (speed_mps + then_mps) * (_STEP_S / 2), step * _STEP_S
            for _, from_m, to_m, shift_m, timeline in leaders:
                if (
                    from_m < then_m
                    and at_m < to_m
                    and (behind_m := timeline.at(time_s - HEADWAY_S) + shift_m) < then_m
                ):
                    then_m = most(at_m, most(behind_m, from_m))
                    then_mps = least(then_mps, (then_m - at_m) / _STEP_S + gain_mps / 2)
            while waiting and (waiting[-1].opens_s <= time_s or step == _STEPS):
                gate = waiting.pop()
                late_s = time_s - least(gate.opens_s, 2 * FORECAST_S)
                open_m = then_m - then_mps * most(late_s, 0.0)
                if (
                    open_m + self._run_up.stopping_m(then_mps) > gate.at_m - self._half_m
                    and gate.at_m > stands_m - self._half_m
                ):
                    self._gates.append(gate)
                    rolling_mps = self._run_up.speed_within(gate.at_m - stands_m, from_rest=not can_pause)
                    rolling_mps = most(
                        least(gate.rolling_mps, rolling_mps),
                        first_mps - self.body.brake_mps2 * gate.opens_s if not can_pause else 0.0,
                    )
                    rolling_mps = least(
                        then_mps, most(rolling_mps, self._run_up.speed_within(gate.at_m - open_m))
                    )
                    open_m = least(open_m, most(first_m, gate.at_m - self._run_up.stopping_m(rolling_mps)))
                    for earlier in range(step, 0, -1):
                        since_s = earlier * _STEP_S - time_s + late_s
                        since_s = most(since_s, -rolling_mps / self.body.accel_mps2)
                        held_m = most(
                            first_m, open_m + since_s * (rolling_mps + self.body.accel_mps2 * since_s / 2)
                        )
                        if earlier == step:
                            then_m = least(then_m, held_m)
                            then_mps = least(then_mps, rolling_mps + self.body.accel_mps2 * since_s)
                        elif held_m < places_m[earlier]:
                            places_m[earlier] = held_m
                        else:
                            break
            at_m, speed_mps = then_m, then_mps
            places_m.append(at_m)
        self._places_m = places_m

    def accel(self, motion: Motion, room_m: float, control: Control, blockers: Sequence[Blocker]) -> float:
        way, slot_s = motion.way, self.rules.slot_s
        if way is None or way is not self._way:
            return super().accel(motion, room_m, control, blockers)
        wanted_mps2 = (
            self.body.accel_mps2 if way.map.governed else super().accel(motion, room_m, control, blockers)
        )
        at_m, speed_mps = (
            motion.front_m - self._half_m,
            motion.entry.speed_mps if motion.entry else motion.speed_mps,
        )
        if motion.entry and not self._may_enter:
            return -self._gentle_mps2
        age_s, held_by = (motion.slot - self._reviewed) * slot_s, None
        for gate in self._gates:
            if (wait_s := least(gate.opens_s, 2 * FORECAST_S) - age_s) > 0 and gate.at_m > self._presses_on_m:
                run_up_mps2 = self._run_up.accel(gate.at_m - at_m, wait_s, speed_mps, gate.rolling_mps)
                if run_up_mps2 < wanted_mps2:
                    wanted_mps2, held_by = run_up_mps2, gate
        is_hanging_back = (
            held_by and wanted_mps2 < self.body.accel_mps2 / 4 and motion.speed_mps < self._top_mps / 20
        )
        self._stood_s = self._stood_s + slot_s if is_hanging_back else 0.0
        if held_by and self._stood_s > HANG_BACK_S:
            self._presses_on_m = held_by.at_m + self.body.length_m
        return most(wanted_mps2, -self._gentle_mps2)
