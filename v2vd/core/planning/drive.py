"""Works out where a car on a site will be in the next seconds, given its gates and its leaders."""

from collections.abc import Sequence

from v2vd.core.kinematics import braking_distance, least, most
from v2vd.core.messages import FORECAST_S
from v2vd.core.planning.encounters import HEADWAY_S, Gate, Leader
from v2vd.core.planning.pace import Speeds
from v2vd.core.planning.run_up import RunUp
from v2vd.core.settings import Body

STEPS_PER_S = 2
NEVER_S = 2.0 * FORECAST_S  # for a gate that opens after the forecasts end
_STEP_S = 1 / STEPS_PER_S
_STEPS = FORECAST_S * STEPS_PER_S


class Drive:
    """At full power, as far as the speed limits, the leaders and the gates allow."""

    def __init__(self, body: Body, run_up: RunUp, at_m: float, speed_mps: float, is_outside: bool) -> None:
        """A car that `is_outside` the lanes can wait there, and then set off at any speed."""
        self.places_m = [at_m]  # at each step
        self.gates: list[Gate] = []  # those that hold it
        self._body, self._run_up, self._is_outside, self._first_mps = body, run_up, is_outside, speed_mps
        self._stands_m = at_m + (0.0 if is_outside else braking_distance(speed_mps, body.brake_mps2))

    def at(self, time_s: float) -> float:
        step = min(int(time_s * STEPS_PER_S), _STEPS - 1)
        before_m = self.places_m[step]
        return before_m + (self.places_m[step + 1] - before_m) * (time_s * STEPS_PER_S - step)

    def run(self, speeds: Speeds, gates: Sequence[Gate], leaders: Sequence[Leader]) -> None:
        at_m, speed_mps, gain_mps = self.places_m[0], self._first_mps, self._body.accel_mps2 * _STEP_S
        waiting = [*reversed(gates)]
        for step in range(1, _STEPS + 1):
            time_s, then_mps = (
                step * _STEP_S,
                least(speed_mps + gain_mps, speeds.at(at_m + speed_mps * _STEP_S)),
            )
            then_m = at_m + (speed_mps + then_mps) * (_STEP_S / 2)
            for _, from_m, to_m, shift_m, timeline in leaders:
                if (
                    from_m < then_m
                    and at_m < to_m
                    and (behind_m := timeline.at(time_s - HEADWAY_S) + shift_m) < then_m
                ):
                    then_m = most(at_m, most(behind_m, from_m))
                    then_mps = least(then_mps, (then_m - at_m) / _STEP_S + gain_mps / 2)
            self.places_m.append(then_m)
            while waiting and (waiting[-1].opens_s <= time_s or step == _STEPS):
                then_mps = self._hold(waiting.pop(), then_mps)
            at_m, speed_mps = self.places_m[-1], then_mps

    def _hold(self, gate: Gate, speed_mps: float) -> float:
        """Put the steps so far behind the run-up for a gate that opens by the last. Return the speed then."""
        places_m, run_up, accel_mps2 = self.places_m, self._run_up, self._body.accel_mps2
        opens_s, last = least(gate.opens_s, NEVER_S), len(places_m) - 1
        open_m = places_m[last] - speed_mps * most(last * _STEP_S - opens_s, 0.0)
        nearly_m = self._body.length_m / 2
        if (
            open_m + run_up.stopping_m(speed_mps) <= gate.at_m - nearly_m
            or gate.at_m <= self._stands_m - nearly_m
        ):
            return speed_mps  # it comes late enough, or has been let through already
        self.gates.append(gate)
        # As the gate opens it has the best speed if it has room to gather that, or more if it need not slow.
        rolling_mps = least(
            gate.rolling_mps, run_up.speed_within(gate.at_m - self._stands_m, not self._is_outside)
        )
        if not self._is_outside:
            rolling_mps = most(rolling_mps, self._first_mps - self._body.brake_mps2 * opens_s)
        rolling_mps = least(speed_mps, most(rolling_mps, run_up.speed_within(gate.at_m - open_m)))
        open_m = least(open_m, most(places_m[0], gate.at_m - run_up.stopping_m(rolling_mps)))
        for step in range(last, 0, -1):
            since_s = most(step * _STEP_S - opens_s, -rolling_mps / accel_mps2)
            held_m = most(places_m[0], open_m + since_s * (rolling_mps + accel_mps2 * since_s / 2))
            if held_m < places_m[step]:
                places_m[step] = held_m
            elif step < last:
                break
        return least(speed_mps, most(rolling_mps + accel_mps2 * (last * _STEP_S - opens_s), 0.0))
