"""What the cars that go first mean for a car's drive on a site: gates that open, and leaders to follow."""

from math import inf
from typing import NamedTuple

from v2vd.core.kinematics import least, most, time_to_cover, travel
from v2vd.core.messages import ACCEL_MPS2, states_hardest_brake
from v2vd.core.planning.forecasts import Timeline
from v2vd.core.planning.pace import Speeds
from v2vd.core.planning.run_up import RunUp
from v2vd.core.reasons import Blocker, Why
from v2vd.core.safety.on_site.passages import Passages
from v2vd.core.safety.on_site.rival import Rival
from v2vd.core.settings import Body
from v2vd.core.site.way import Way

ROLLING = 0.65  # the share of the speed limit at which a car that yields is best released
HEADWAY_S = 1.05  # behind a leader
NEWS_SLOTS = 2.5  # from a car's leaving a zone until the one that waits acts on it, with a little to spare
_LOOK_BACK = 12  # lengths before a gate, for the refuge in which the car waits
_JOINED_M = 1e-3


class Gate(NamedTuple):
    """A point at which the car has to be able to stop, until another has passed."""

    opens_s: float
    at_m: float  # for the estimate of the centre
    rolling_mps: float
    reason: Blocker


class Leader(NamedTuple):
    behind_m: float  # where it would have us be now
    from_m: float  # we follow it from here, which is −∞ if it is on our way already,
    to_m: float  # to here
    shift_m: float  # turns its position into the nearest that we can be behind it
    timeline: Timeline


class _Zone(NamedTuple):
    """A stretch in which our way and a rival's touch."""

    from_m: float
    to_m: float
    shift_m: float
    opens_m: float  # we can enter once it has passed this position of its own
    is_along: bool  # the ways run together, and do not just cross


class Encounters:
    """Every committed car goes first on all that this one has yet to commit to."""

    def __init__(self, protocol: Passages, body: Body, way: Way, run_up: RunUp) -> None:
        self._protocol, self._body, self._way, self._run_up = protocol, body, way, run_up
        self._size = way.map.size_of(body.length_m, body.width_m)

    def ahead(
        self, slot: int, at_m: float, far_m: float, margin_m: float, speeds: Speeds
    ) -> tuple[list[Gate], list[Leader]]:
        """Return the gates and the leaders between two positions, each with the most pressing first."""
        gates, leaders, half_m = [], [], self._body.length_m / 2
        for rival in self._protocol.rivals.near:
            if (zone := self._zone(rival, most(at_m, 0.0), far_m)) is None:
                continue
            timeline = Timeline(rival.message, slot, self._protocol.rules, self._way.map.top_mps)
            is_in_line = zone.is_along and (
                zone.opens_m <= rival.message.front_mm / 1000 + half_m or zone.from_m <= most(at_m, 0.0)
            )
            if zone.is_along:
                behind_m = timeline.at(-HEADWAY_S) + zone.shift_m
                leaders.append(
                    Leader(behind_m, -inf if is_in_line else zone.from_m, zone.to_m, zone.shift_m, timeline)
                )
            if not is_in_line and (gate := self._gate(rival, zone, timeline, margin_m, speeds)).opens_s > 0:
                gates.append(gate)
        return sorted(gates, key=lambda gate: gate[:3]), sorted(leaders, key=lambda leader: leader.behind_m)

    def _first_touch(self, rival: Rival, from_m: float, far_m: float) -> tuple[float, float]:
        """Return where we first touch a passage of its that goes first, and where those passages end."""
        protocol, first_touch = self._protocol, rival.meeting.first_touch
        if not rival.claim.passages or first_touch(from_m, far_m, rival.tail_m, rival.end_m) == inf:
            return inf, -inf
        for turn, end_m in protocol.passages:
            until_m = rival.earlier_until(turn, protocol.id)
            if until_m > -inf and (touch_m := first_touch(from_m, end_m, rival.tail_m, until_m)) < inf:
                return touch_m, until_m
            from_m = most(from_m, end_m)
        return first_touch(from_m, far_m, rival.tail_m, rival.end_m) if from_m < far_m else inf, rival.end_m

    def _zone(self, rival: Rival, from_m: float, far_m: float) -> _Zone | None:
        touch_m, until_m = self._first_touch(rival, from_m, far_m)
        if touch_m == inf:
            return None
        length_m, last_m, clear_m, shift_m = self._body.length_m, touch_m, -inf, inf
        for own_from, own_to, other_from, other_to, difference_m, _, _, _ in rival.meeting.touches:
            if own_from > last_m + length_m / 2:
                break
            if own_to >= touch_m and other_to >= rival.tail_m and other_from <= until_m:
                last_m, clear_m = most(last_m, own_to), most(clear_m, other_to)
                shift_m = least(shift_m, difference_m)
        is_along = clear_m > touch_m - shift_m + 2 * length_m or clear_m > until_m
        return _Zone(touch_m, last_m, shift_m, least(clear_m, touch_m - shift_m), is_along)

    def _gate(self, rival: Rival, zone: _Zone, timeline: Timeline, margin_m: float, speeds: Speeds) -> Gate:
        message, line_m, run_up = rival.message, zone.from_m - margin_m, self._run_up
        run_up_mps = run_up.speed_within(line_m - self._floor_m(zone.from_m), from_rest=True)
        rolling_mps = least(ROLLING * speeds.at(zone.from_m), run_up_mps)
        arrival_s = time_to_cover(run_up.stopping_m(rolling_mps), rolling_mps, self._body.accel_mps2, inf)
        passed_s, its_mps = timeline.passes(zone.opens_m + message.front_mm / 1000 - rival.tail_m)
        opens_s = passed_s + NEWS_SLOTS * self._protocol.rules.slot_s
        if its_mps and states_hardest_brake(message):  # the rule of no return
            opens_s -= travel(its_mps, -message.brake * ACCEL_MPS2, arrival_s)[0] / its_mps
        if zone.is_along:
            opens_s = most(opens_s, passed_s + HEADWAY_S - arrival_s)
        return Gate(
            opens_s, line_m, rolling_mps, Blocker(Why.FOLLOWING if zone.is_along else Why.OUTRANKED, rival.id)
        )

    def _floor_m(self, gate_m: float) -> float:
        """Return how far back a car may wait for a gate: the rear half of a short refuge is for followers."""
        way, length_m = self._way, self._body.length_m
        start_m, end_m, from_m = inf, -inf, gate_m - _LOOK_BACK * length_m
        for index in range(way.index_at(gate_m), way.index_at(from_m) - 1, -1):
            lane_m = way.starts_m[index]
            for refuge in reversed(way.map.refuges[self._size][way.lanes[index]]):
                if lane_m + refuge.start_m >= gate_m:
                    continue
                if start_m - (lane_m + refuge.end_m) > _JOINED_M:
                    if end_m - start_m > length_m / 2:
                        return (start_m + end_m) / 2
                    end_m = lane_m + refuge.end_m
                start_m = lane_m + refuge.start_m
        return (start_m + end_m) / 2 if most(from_m, 0.0) < start_m < inf else -inf
