"""Cars that brake at the worst moment: all is well as shipped, and not once a rule is broken."""

import re
import tomllib
from functools import partial

import pytest

from tests.lab.mutation import broken
from tests.sites import on, robot, site
from tests.support import car, fault, read_lines, scenario
from v2vd.core.car import Car
from v2vd.core.planning.scheduler import Scheduler
from v2vd.core.safety import no_return
from v2vd.core.safety.cumulative import Cumulative
from v2vd.core.safety.rear import Rear
from v2vd.errors import UsageError
from v2vd.lab.campaign.brakes import with_hard_brakes
from v2vd.lab.campaign.generate import generate
from v2vd.lab.campaign.run import run_batch, save_failure
from v2vd.lab.plugin.checked import starter
from v2vd.lab.scenario import scenario_from
from v2vd.lab.virtual.simulator import simulate

LARGEST = {"length_m": 5, "width_m": 2, "position_sigma_m": 0}
GENTLE = {"brake_mps2": 1.2, "hardest_brake_mps2": 1.2}
AT_THE_LINE = {"distance_m": 0.1, "speed_mps": 0, "start_s": 1, "accel_mps2": 4}
CROSSING = site({"w": (-12, 0), "e": (14, 0), "s": (0, -4), "n": (0, 6)}, "we", "sn", speed_limit_mps=3)

SURE_FOR_HARDEST = Car.__init__, "body.most_brake_mps2", "body.brake_mps2"
NO_ACCELERATION = no_return.bound_to_go_m, "own.accel_mps2", "1e-6"
NO_MARGIN = Car._thrust, "self.rules.margin_sigmas * motion.sigma_m", "0.0"
NOT_STATED = no_return.least_roll_m, "not states_hardest_brake(other)", "False"
AT_A_MERGE = Cumulative._is_going, "link.relation is not Relation.CROSS", "not link.conflict"


def worst(when="crossed", **keys):
    return fault("stall", car=1, when=when, for_s=8, unheard=True, full_power=True, **keys)


def junction(first, second=AT_THE_LINE, stall=None, seeds=(0,)):
    cars = car(1, "south", 90, **LARGEST | first), car(2, "east", **LARGEST | second)
    return [scenario(*cars, faults=[stall or worst()], duration_s=14, seed=seed) for seed in seeds]


def on_a_site(first, stall=None):
    cars = (
        robot(1, "we", position_sigma_m=0, accel_mps2=3, brake_mps2=0.8, **first),
        robot(2, "sn", position_sigma_m=0, accel_mps2=2, start_s=2.6),
    )
    return [on(CROSSING, *cars, faults=[stall or worst()], duration_s=10)]


def queue(stall):
    cars = (
        car(1, "south", 30, brake_mps2=3.3, hardest_brake_mps2=20, **LARGEST),
        car(2, "south", 70, **LARGEST),
    )
    return [scenario(*cars, faults=[stall], duration_s=14)]


TRAPS = {
    "the sure braking stands in for the hardest": (
        SURE_FOR_HARDEST,
        junction(GENTLE | {"hardest_brake_mps2": 9}),
    ),
    "the same on a site": (SURE_FOR_HARDEST, on_a_site({"hardest_brake_mps2": 4})),
    "the same for a follower": (SURE_FOR_HARDEST, queue(worst("followed", at_s=3))),
    "the arrival is reckoned without acceleration": (NO_ACCELERATION, junction(GENTLE)),
    "that on a site": (NO_ACCELERATION, on_a_site({"hardest_brake_mps2": 0.8})),
    "the arrival is reckoned without the margin": (
        NO_MARGIN,
        junction(
            GENTLE, AT_THE_LINE | {"distance_m": 12, "accel_mps2": 2, "position_sigma_m": 2}, seeds=(3, 8)
        ),
    ),
    "the first car has not stated its hardest braking": (
        NOT_STATED,
        junction({"brake_mps2": 1.2}, stall=worst(brake_mps2=9)),
    ),
    "nor has it on a site": (NOT_STATED, on_a_site({}, worst(brake_mps2=4))),
    # Within its stated braking, following would still keep the two apart.
    "the rule is applied to a merge, and the first car hits something": (
        AT_A_MERGE,
        junction(
            {"brake_mps2": 3, "hardest_brake_mps2": 3},
            AT_THE_LINE | {"turn": "right", "start_s": 3},
            worst(brake_mps2=20),
        ),
    ),
    "a car that brakes its hardest in the run-out is taken to have been lifted off": (
        (Rear._was_taken_off, "most_brake_mps2", "brake_mps2"),
        queue(fault("stall", car=1, at_s=5.5)),
    ),
}


def fails(each):
    # A planner would choose its own run-up, and miss the moment at which these are aimed.
    outcome = simulate(each, start_car=starter(Scheduler if each.site else None))
    return bool(outcome.contacts or outcome.lapses)


@pytest.mark.parametrize(("change", "scenarios"), TRAPS.values(), ids=TRAPS)
def test_all_is_well_until(change, scenarios):
    assert not any(map(fails, scenarios))
    with broken(*change):
        assert any(map(fails, scenarios))


def test_the_stall_begins_in_the_slot_of_the_commit_and_is_as_hard_as_stated(tmp_path):
    (run,) = junction(GENTLE | {"hardest_brake_mps2": 2})
    commits = []
    simulate(
        run, tmp_path, lambda at_s, car_id, order: order.phase == "cross" and commits.append((car_id, at_s))
    )
    commit = round(10 * min(at_s for car_id, at_s in commits if car_id == 2))
    first, second = (
        {line["slot"]: line for line in read_lines(tmp_path / f"car-{n}.jsonl") if "slot" in line}
        for n in (1, 2)
    )
    slot = min(first) + commit
    speeds = [first[slot + n]["speed_mps"] for n in (-1, 0, 1, 2)]
    assert speeds == pytest.approx([13.89, 13.89, 13.69, 13.49], abs=0.01)
    assert second[slot + 5]["speed_mps"] - second[slot]["speed_mps"] == pytest.approx(2.0, abs=0.01)
    heard = {
        line["slot"]: line["heard"] for line in read_lines(tmp_path / "radio-2.jsonl") if "heard" in line
    }
    assert [heard[slot + n] for n in (1, 2, 30)] == [[1], [], []]


def test_a_stall_whose_cue_never_comes_changes_nothing():
    (cued,) = junction({"brake_mps2": 1.2})
    assert simulate(cued) == simulate(cued.model_copy(update={"faults": []}))


def test_real_daemons_refuse_a_stall_with_a_cue():
    with pytest.raises(
        UsageError, match=re.escape("faults[0]: only `v2vd sim` can make a stall with `when`")
    ):
        junction(GENTLE)[0].require_protocol("file")


@pytest.mark.slow
@pytest.mark.parametrize("change", [SURE_FOR_HARDEST, NO_ACCELERATION, NOT_STATED], ids=lambda each: each[1])
def test_a_campaign_finds_a_broken_rule_and_saves_a_smaller_run_that_replays_it(change, tmp_path):
    draw = partial(with_hard_brakes, partial(generate, 1, protocol="cumulative"), 1)
    with broken(*change):
        failure = next(f for run in range(1000) for f in run_batch(draw, range(run, run + 1)).failures)
        save_failure(failure, draw(failure.run), 1, tmp_path)
        (path,) = tmp_path.iterdir()
        saved = scenario_from(tomllib.loads(path.read_text()), path)
        assert fails(saved)
    assert not fails(saved)
    assert len(saved.faults) < len(draw(failure.run)["faults"])
