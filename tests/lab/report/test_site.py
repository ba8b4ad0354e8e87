"""The account of a run on a site, and the drawing that it needs."""

import json

import pytest

from tests.lab.check.sites import BAYS, EIGHT, on_site, robot
from tests.lab.report.runs import announced_only, in_a_circle, queued, rewrite, simulated
from tests.lab.report.test_account import outcome, told, waits
from tests.support import fault, read_lines
from v2vd.errors import UsageError
from v2vd.lab.report.reading.load import load
from v2vd.lab.scenario import load_scenario, to_toml


def test_a_run_is_told_by_its_places_after_the_map_file_has_gone(tmp_path):
    (tmp_path / "track.toml").write_text(to_toml(EIGHT))
    cars = [robot(1, "a", "d", "a", laps=2), robot(2, "d", "f", "d", end="park", start_s=30)]
    (tmp_path / "run.toml").write_text(to_toml({"site": {"map": "track.toml"}, "cars": cars}))
    simulated(tmp_path / "out", load_scenario(str(tmp_path / "run.toml")))
    (tmp_path / "track.toml").unlink()
    account, story = told(tmp_path / "out")
    assert account.headline == "No contact, and 2 of 2 crossed"
    assert story[-2].endswith("car 1 left the site at “a”, after 2 laps.")
    assert story[-1].endswith("car 2 parked at “d”.")
    assert load(tmp_path / "out")[0].cars[1].route == "a → d → a, 2 laps"


def test_the_next_run_removes_the_drawing(tmp_path):
    assert (in_a_circle(tmp_path, duration_s=0.1) / "site-drawing.json").exists()
    assert not (simulated(tmp_path, "crossing") / "site-drawing.json").exists()


def test_the_request_with_which_each_passage_begins_is_no_wait_unless_it_goes_unanswered(tmp_path):
    cars = robot(1, "a", "d", "a"), robot(2, "e", "c", "e")
    unanswered = "waits for car 2 to acknowledge its request"
    assert unanswered not in waits(told(simulated(tmp_path, on_site(EIGHT, *cars)))[0], 1)
    simulated(tmp_path, on_site(EIGHT, *cars, faults=[fault("crash", car=2, at_s=1, for_s=12)]))
    assert "daemon killed at car 2" in waits(told(tmp_path)[0], 1)[unanswered]


def test_the_wait_to_join_has_its_reason(tmp_path):
    cars = robot(1, "west", "east"), robot(2, "west", "north", start_s=1)
    stall = [fault("stall", car=1, for_s=5)]
    account, _ = told(simulated(tmp_path, on_site(BAYS, *cars, faults=stall)))
    assert " s to join" in outcome(account, 2)
    assert any("stall at car 1" in causes for causes in waits(account, 2).values())
    story = told(simulated(tmp_path, on_site(BAYS, *cars, faults=stall, duration_s=3)))[1]
    assert story[0].endswith("car 1 is standing at “west”, and has yet to reach “east”: it has stalled.")
    assert story[1].startswith("Car 2 never appeared. In the end, at 2.9 s, it ")
    assert "car 1" in story[1]


def test_a_collision_is_told_with_its_place(tmp_path):
    cars = robot(1, "west", "east"), robot(2, "east", "west")
    story = told(simulated(tmp_path, on_site(BAYS, *cars, protocol="none")))[1]
    assert "cars 1 and 2 collided at “hub”" in story[0]


@pytest.mark.parametrize(
    "faults",
    [[], [fault("crash", at_s=11, for_s=1)], [fault("crash", at_s=15)]],
    ids=["named throughout", "with a break", "not named at the end"],
)
def test_a_circle_is_named_once_car_by_car_and_without_those_that_wait_behind_it(tmp_path, faults):
    behind = robot(3, "east", "west", start_s=1)
    account, story = told(in_a_circle(tmp_path, behind, faults=faults, duration_s=18))
    assert account.headline.endswith("3 of 3 did not cross; a circle of waits holds cars 1 and 2")
    assert story[0].endswith("on, there is a circle of waits: car 1 waits for car 2, which waits for car 1.")
    assert story[1:3] == [
        "Car 1 stands between “west” and “hub”, and has no room ahead until car 2 drives on.",
        "Car 2 stands between “north” and “hub”, and has no room ahead until car 1 drives on.",
    ]
    assert story[3].startswith("In the end, at 17.9 s, car 3 is standing")


def test_a_circle_that_ends_is_no_alarm(tmp_path):
    account, story = told(in_a_circle(tmp_path, faults=[fault("pull_out", car=2, at_s=10)], duration_s=25))
    assert "circle" not in account.headline
    assert "there was a circle of waits: car 1 waits for car 2" in story[0]


def test_radio_traces_alone_show_a_circle(tmp_path):
    account, _ = told(announced_only(in_a_circle(tmp_path)))
    assert account.headline == "No verdict: only the radio was traced; a circle of waits holds cars 1 and 2"


def test_cars_that_did_not_cross_are_counted_as_cars(tmp_path):
    cars = [robot(n, place, "c" if n != 2 else "a", place, laps=2) for n, place in enumerate("abcdef")]
    cars = [each | {"id": each["id"] + 1} for each in cars]
    story = told(simulated(tmp_path, on_site(EIGHT, *cars, faults=[fault("stall")], duration_s=1)))[1]
    assert story[8] == "There were 2 more cars that did not cross."


def test_a_crowd_that_ran_out_of_time_opens_on_its_worst_wait_unless_a_car_is_stuck(tmp_path):
    account, story = told(queued(tmp_path, duration_s=22))
    assert story[0] == "When the run ended, at 22.0 s, 5 cars were still on their way."
    assert account.opening == account.tally.worst[:2]
    account, story = told(queued(tmp_path, duration_s=22, faults=[fault("stall", car=1, at_s=1)]))
    assert story[0].startswith("In the end, at 21.9 s, car 1 is standing")
    assert (account.opening, any("on its way" in each for each in story)) == ((1, 219), True)


def test_a_request_in_the_last_slot_is_not_why_a_car_did_not_cross(tmp_path):
    simulated(tmp_path, on_site(EIGHT, robot(1, "a", "d"), duration_s=2))
    last = read_lines(tmp_path / "car-1.jsonl")[-1]
    asks = {"reason": "waits for car 2 to acknowledge its request"}
    rewrite(tmp_path, "car-1*", lambda line: line | asks if line == last else line)
    assert told(tmp_path)[1][0].endswith("has yet to reach “d”.")


def test_a_lossy_radio_is_not_why_a_car_listens_as_it_starts(tmp_path):
    lossy = on_site(EIGHT, robot(1, "a", "b"), membership="open", faults=[fault("loss", rate=0.1)])
    assert waits(told(simulated(tmp_path, lossy))[0], 1) == {"listens for other cars": []}


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"format": 2}, "site-drawing.json: format: Input should be 1"),
        ({"map": 7}, "site-drawing.json: map: a trace is from another map"),
        ({"sizes": [[1, 1]]}, "site-drawing.json: lanes: refuges: each lane needs"),
        ({"lanes": [{"name": "a", "points": [[0, 0]]}]}, "site-drawing.json: lanes: 0: points: List should"),
    ],
)
def test_a_wrong_drawing_is_refused(tmp_path, change, cause):
    path = in_a_circle(tmp_path, duration_s=0.1) / "site-drawing.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | change))
    with pytest.raises(UsageError, match=cause):
        load(tmp_path)


def test_a_way_that_is_not_on_the_drawing_is_refused(tmp_path):
    in_a_circle(tmp_path, duration_s=0.1)
    rewrite(tmp_path, "car-2*", lambda line: line | {"run": line["run"] | {"lanes": [0, 99]}})
    with pytest.raises(UsageError, match=r"car-2\.jsonl: run: lanes: site-drawing\.json has no lane 99"):
        load(tmp_path)
