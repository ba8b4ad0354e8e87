import pytest

from tests.lab.report.runs import bare, rewrite, simulated, without
from tests.support import car, fault, scenario
from v2vd.core.reasons import Blocker, Why
from v2vd.lab.check.summary import check
from v2vd.lab.report.account import account_of
from v2vd.lab.report.meanings import understand
from v2vd.lab.report.reading.load import load
from v2vd.lab.report.waits import holds_of

TWO = car(1, "south", 40), car(2, "west", 38)


def plain(text):
    return text.replace("\xa0", " ")


def told(directory):
    account = account_of(*load(directory))
    return account, [plain(sentence.text) for sentence in account.story]


def waits(account, car_id):
    (journey,) = (journey for journey in account.journeys if journey.id == car_id)
    return {wait.reason: [*map(plain, wait.causes)] for wait in journey.waits}


def test_a_blackout_is_told_with_its_cause_and_each_cars_waits(tmp_path):
    account, story = told(simulated(tmp_path, "blackout"))
    assert account.headline == "No contact, and 2 of 2 crossed"
    assert story[0] == "From 0.0 s to 7.0 s, both cars heard nothing (a blackout)."
    assert story[1].startswith("The cars missed 140 of the")
    assert story[2] == "Both cars stopped before the line for want of an answer: silence grants nothing."
    assert [journey.id for journey in account.held] == [1, 2]
    assert waits(account, 1) == {
        "has not heard car 2": ["blackout", "missed all 70 messages from it"],
        "yields to car 2": [],
    }


def test_a_wait_is_put_down_to_the_fault_of_the_car_that_is_waited_for(tmp_path):
    account, _ = told(simulated(tmp_path, "stall-in-box"))
    assert waits(account, 2)["yields to car 1"] == ["stall at car 1"]
    assert "has stalled" in waits(account, 1)


def test_a_dead_daemon_is_told_and_is_not_taken_for_a_lossy_radio(tmp_path):
    crashed = scenario(*TWO, faults=[fault("crash", car=2)], duration_s=8)
    account, story = told(simulated(tmp_path, crashed))
    assert account.headline == "No contact, but 2 of 2 did not cross"
    assert story[0].endswith("before the line: it has not heard car 2.")
    assert story[1].endswith("before the line: it gets no answer from its daemon.")
    assert "Throughout, car 2 had no daemon (it was killed)." in story
    assert not [sentence for sentence in story if "missed" in sentence]
    assert any(
        sentence.startswith("Car 2 was silent from 0.0 s on. Waiting for it cost 1 car") for sentence in story
    )


def test_a_collision_comes_first(tmp_path):
    account, story = told(simulated(tmp_path, "crossing", protocol="none"))
    assert account.headline.startswith("1 collision")
    assert "cars 1 and 2 collided in the box" in story[0]
    assert "ignore each other" in story[1]


@pytest.mark.parametrize("ms", [-600_000, 300, 600_000])
def test_a_skewed_daemons_slots_are_put_where_they_truly_were(tmp_path, ms):
    simulated(tmp_path, scenario(*TWO, faults=[fault("skew", car=2, ms=ms, at_s=1, for_s=3)], duration_s=6))
    run, _ = load(rewrite(tmp_path, "car-*", lambda line: line | {"faults": None}))
    for listener, sender in ((1, 2), (2, 1)):
        steps = run.cars[listener].steps
        assert all(steps[tick].missed == (sender,) and steps[tick].late for tick in range(12, 39))
        assert not any(steps[tick].missed for tick in (*range(9), *range(46, 60)))
    assert any(
        f"car 2's clock was about {abs(ms) // (1000 if abs(ms) > 999 else 1)} " in s
        for s in told(tmp_path)[1]
    )


def test_a_line_that_was_written_late_is_not_taken_for_a_skewed_clock(tmp_path):
    expected = load(simulated(tmp_path, "blackout"))[0].cars[1].steps
    rewrite(tmp_path, "radio-1*", lambda line: line | {"ahead_slots": -(line["slot"] % 9 < 2)})
    assert load(tmp_path)[0].cars[1].steps == expected


def test_a_burst_is_shown_only_in_the_slots_that_it_hit(tmp_path):
    burst = fault("burst", car=2, slots=3, after_slots=5)
    deaf = load(simulated(tmp_path, scenario(*TWO, faults=[burst], duration_s=2)))[0].cars[2]
    assert [tick for tick, state in deaf.states.items() if state.faults] == [5, 6, 7]
    assert [tick - 1 for tick, step in deaf.steps.items() if step.missed] == [5, 6, 7]


def test_times_are_the_scenarios_and_overlapping_faults_keep_their_own(tmp_path):
    cars = car(1, "south", 40, start_s=1), car(2, "west", 38, start_s=1)
    faults = fault("blackout", car=1, at_s=2, for_s=2), fault("blackout", car=2, at_s=3, for_s=2)
    assert [s for s in told(simulated(tmp_path, scenario(*cars, faults=faults)))[1] if "blackout" in s] == [
        "From 2.0 s to 4.0 s, car 1 heard nothing (a blackout).",
        "From 3.0 s to 5.0 s, car 2 heard nothing (a blackout).",
    ]


@pytest.mark.parametrize("name", ["left-hand", "rush-hour"])
def test_what_bare_traces_lack_is_worked_out_from_their_poses(tmp_path, name):
    whole, _ = load(simulated(tmp_path, name))
    run, verdict = load(bare(tmp_path, ("slot", "x_m", "y_m", "heading_deg", "length_m", "width_m")))
    assert verdict.passed
    assert (run.layout.drive_on, run.layout.lane_width_m) == (whole.layout.drive_on, pytest.approx(3.5))
    assert run.assumed == ["slots of 100 ms", "a box of 15 m"]
    for found, true in zip(run.cars.values(), whole.cars.values(), strict=True):
        assert found.route == true.route
        for tick, state in true.states.items():
            assert found.states[tick][1:3] == pytest.approx((state.front_m, state.speed_mps), abs=0.3)


def test_radio_traces_alone_give_reasons_but_no_verdict(tmp_path):
    account, _ = told(without(simulated(tmp_path, "blackout"), "car-*"))
    assert account.headline.startswith("No verdict")
    assert waits(account, 1)["has not heard car 2"] == ["missed all 70 messages from it"]


@pytest.mark.parametrize(("at_s", "counted"), [(0, 0), (1, 10)])
def test_one_daemons_trace_alone_does_not_claim_that_nothing_was_lost(tmp_path, at_s, counted):
    simulated(tmp_path, scenario(*TWO, faults=[fault("blackout", at_s=at_s, for_s=1)]))
    rewrite(
        tmp_path, "radio-1*", lambda line: line | {"slot_ms": 100.0, "heard": [*map(float, line["heard"])]}
    )
    story = told(without(without(tmp_path, "car-*"), "radio-2*"))[1]
    assert f"The daemons counted {counted} messages lost, and 0 out of slot." in story


@pytest.mark.parametrize("why", [why for why in Why if why is not Why.QUOTED])
@pytest.mark.parametrize("on_site", [False, True])
def test_every_reason_is_explained(why, on_site):
    reason = understand(str(Blocker(why, 41)), on_site)
    assert (reason.why, reason.peer) == (why, 41 if "car {}" in why.value else None)
    assert reason.meaning


def outcome(account, car_id):
    return next(plain(journey.outcome) for journey in account.journeys if journey.id == car_id)


def test_a_car_that_parks_and_is_switched_off_has_not_waited(tmp_path):
    cars = car(1, "south", 40, start_s=12), car(2, "west", 38, end="park")
    account, story = told(simulated(tmp_path, scenario(*cars, faults=[fault("off", car=2, at_s=13)])))
    assert (account.held, outcome(account, 2)) == ([], "lost 0.0 s")
    assert story[-1].endswith("on, car 2 stood in the exit lane.")
    assert all(hold.end < 50 for hold in holds_of(load(tmp_path)[0].cars[2]))


def test_time_lost_while_switched_off_is_told_and_not_blamed_for_a_wait_on_the_road(tmp_path):
    cars = car(1, "south", 40, laps=2), TWO[1]
    account, story = told(
        simulated(tmp_path, scenario(*cars, faults=[fault("off", car=1, for_s=20, at_s=1)]))
    )
    assert waits(account, 1)["yields to car 2"] == []
    assert "was kept off the road for" in outcome(account, 1)
    assert story[-1].startswith("Car 2 first entered the box")


def test_the_report_and_the_check_both_say_how_many_laps_were_made(tmp_path):
    account, story = told(simulated(tmp_path, scenario(car(1, "south", 40, laps=5), duration_s=22)))
    assert story[0] == "Car 1 made 2 of its 5 laps."
    assert check(tmp_path).cars[0].reason == outcome(account, 1) == "made 2 of its 5 laps"


@pytest.mark.parametrize(
    ("made", "reason", "told_as"),
    [
        (fault("reverse", speed_mps=2), "stops and backs up", "backed up 13.8 m"),
        (fault("pull_out"), "waits to enter", "was kept off the road for 6.4 s"),
    ],
    ids=["reverse", "pull_out"],
)
def test_a_vehicle_that_stops_by_itself_is_not_said_to_give_way(tmp_path, made, reason, told_as):
    cars = car(1, "south", 80), car(2, "west", 75)
    faults = [made | {"car": 1, "at_s": 1, "for_s": 10}]
    account, story = told(simulated(tmp_path, scenario(*cars, faults=faults)))
    assert not any("give way" in sentence for sentence in story)
    assert account.held[0].main_wait.reason == reason
    assert told_as in outcome(account, 1)
    assert account.held[0].stood_s < 2.5  # backing up is not standing
