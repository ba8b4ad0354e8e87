"""Which runs in open membership are counted apart."""

import pytest

from tests.sites import CROSS, LINE, on, robot
from tests.support import fault, v2vd
from v2vd.core.safety.on_site.far import FarCars
from v2vd.core.safety.on_site.passages import Passages
from v2vd.lab.scenario import to_toml
from v2vd.lab.virtual.simulator import simulate

CROSSING = robot(1, "we"), robot(2, "sn")
BOTH = frozenset((1, 2))


def run(where, cars, *faults):
    return simulate(on(where, *cars, faults=faults, membership="open", duration_s=30))


def deaf(car=None, **window):
    return {"kind": "blackout", "car": car, **window}


def test_two_cars_that_commit_unheard_are_outside_the_promise_and_sim_says_so(tmp_path):
    scenario = {
        "membership": "open",
        "duration_s": 20,
        "site": CROSS,
        "cars": [*CROSSING],
        "faults": [deaf()],
    }
    (path := tmp_path / "deaf.toml").write_text(to_toml(scenario))
    result = v2vd("sim", path)
    assert result.returncode == 1
    assert "outside the promise: cars 1 and 2 each committed before" in " ".join(result.stdout.split())


def test_it_is_judged_by_what_was_heard_even_if_all_ends_well():
    outcome = run(CROSS, (robot(1, "we"), robot(2, "sn", start_s=2)), deaf())
    assert (outcome.contacts, outcome.unfinished, set(outcome.unheard)) == ([], [], {BOTH})


@pytest.mark.parametrize("faults", [(), (deaf(1, for_s=15),), (deaf(at_s=0.5, for_s=10),)])
def test_it_is_enough_that_one_has_heard_the_other(faults):
    outcome = run(CROSS, CROSSING, *faults)
    assert (outcome.contacts, outcome.unheard) == ([], {})


def test_cars_that_are_never_there_together_need_not_hear_each_other():
    outcome = run(CROSS, (robot(1, "we"), robot(2, "sn", start_s=14)), deaf())
    assert (outcome.unfinished, outcome.unheard) == ([], {})


def test_a_body_that_was_put_down_must_be_heard_however_well_it_hears():
    stalled = {"kind": "stall", "car": 2}
    outcome = run(LINE, (robot(1, "ac"), robot(2, "bc")), deaf(1), stalled)
    assert outcome.outside_promise == "car 1 had not heard car 2 when it committed through its place"


def test_what_was_heard_before_a_restart_does_not_count(monkeypatch):
    # It stores no peer, or they would wait for each other.
    monkeypatch.setattr(Passages, "_unconcerned", lambda self: self.peers.active)
    crash = {"kind": "crash", "at_s": 0.4, "for_s": 0.5}
    assert set(run(CROSS, CROSSING, crash, deaf(at_s=0.4)).unheard) == {BOTH}
    assert not run(CROSS, CROSSING, deaf(at_s=0.4)).unheard


def test_a_car_that_had_heard_and_did_not_ask_is_not_excused(monkeypatch):
    monkeypatch.setattr(Passages, "_concerning", lambda self, inbox: ())
    outcome = run(CROSS, CROSSING)
    assert outcome.contacts
    assert not outcome.unheard


@pytest.mark.parametrize("recalls", [True, False])
def test_a_car_that_was_heard_before_our_trip_began_is_waited_for_when_it_has_fallen_silent(
    recalls, monkeypatch
):
    if not recalls:
        monkeypatch.setattr(FarCars, "recall", lambda *_: None)
    # Its daemon's first reports are from before the vehicle was on its trip.
    faults = [fault("crash", car=1, at_s=0.5, for_s=5), fault("stale", car=2, ms=150)]
    outcome = simulate(
        on(CROSS, robot(1, "we"), robot(2, "we", start_s=0.225), faults=faults, membership="open")
    )
    assert (bool(outcome.contacts), outcome.unheard) == (not recalls, {})
