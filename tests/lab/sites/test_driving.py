"""Robots on typed maps, in the simulator."""

import json

import pytest

from tests.sites import AISLE, CROSS, EIGHT, LINE, on, robot, site
from tests.support import fault, read_lines, v2vd
from tests.test_docs import LEARN, save_files
from v2vd.core.planning.planner import Planner
from v2vd.core.reasons import Why
from v2vd.errors import UsageError
from v2vd.lab.check.summary import check
from v2vd.lab.plugin.checked import starter
from v2vd.lab.scenario import load_scenario, to_toml
from v2vd.lab.virtual.heedless import start_any_car
from v2vd.lab.virtual.simulator import simulate
from v2vd.wire.codec import encode

BOTH = pytest.mark.parametrize("membership", ["roster", "open"])
TROUBLE = [
    fault("loss", rate=0.3, xi=0.6),
    fault("lag", ms=100),
    fault("stale", ms=140),
    fault("crash", car=1, at_s=6, for_s=2),
    fault("stall", car=2, at_s=3, for_s=8),
]


def finishes(scenario, out=None):
    outcome = simulate(scenario, out)
    assert (outcome.contacts, outcome.unfinished, outcome.lapses) == ([], [], ())


def last_reasons(scenario):
    reasons = {}
    simulate(scenario, observer=lambda _, car, command: reasons.update({car: command and command.blocker}))
    return reasons


@BOTH
def test_robots_lap_a_figure_of_eight_through_loss_a_crash_and_a_stall(membership, tmp_path):
    cars = robot(1, "ada", laps=2), robot(2, "dad", laps=2), robot(3, "cfc", start_s=4)
    finishes(on(EIGHT, *cars, faults=TROUBLE, membership=membership), tmp_path)
    assert check(tmp_path).crossed == 3


@BOTH
def test_robots_meet_head_on_in_an_aisle(membership):
    cars = robot(1, "ad", end="park"), robot(2, "cb", end="park")
    finishes(on(AISLE, *cars, faults=TROUBLE, membership=membership))
    assert simulate(on(AISLE, *cars, protocol="none")).contacts


def test_a_robot_starts_and_parks_with_its_centre_on_a_node_and_stays_in_the_trace(tmp_path):
    finishes(on(CROSS, robot(1, "wv", end="park"), robot(2, "sn")), tmp_path)
    parked, passing = (read_lines(tmp_path / f"car-{n}.jsonl") for n in (1, 2))
    assert [(line["x_m"], line["y_m"]) for line in (parked[0], parked[-1])] == [
        (-6, 0),
        (pytest.approx(-4, abs=0.006), 0),
    ]
    assert (passing[-1]["x_m"], passing[-1]["y_m"]) == (0, 6)
    assert parked[-1]["slot"] >= passing[-1]["slot"]


def test_robots_may_each_park_on_the_others_route_after_it_has_passed():
    finishes(on(EIGHT, robot(1, "ada", end="park"), robot(2, "dad", end="park")))


def test_cars_that_are_due_at_one_node_appear_in_turn():
    finishes(on(LINE, *(robot(n, "ab") for n in range(1, 6))))


def test_a_follower_keeps_close_at_speed_because_its_leader_cannot_stop_dead(tmp_path):
    road = site(
        {"a": (0, 0), "b": (20, 0), "c": (600, 0)}, "abc", max_length_m=5, max_width_m=2, speed_limit_mps=14
    )
    car = {"accel_mps2": 2.6, "brake_mps2": 4.5, "position_sigma_m": 0.1}
    finishes(on(road, robot(1, "bc", **car), robot(2, "ac", **car)), tmp_path)
    leader, follower = (read_lines(tmp_path / f"car-{n}.jsonl")[300] for n in (1, 2))
    assert follower["speed_mps"] > 13
    assert leader["x_m"] - follower["x_m"] < 4.5 + 14**2 / 9


def test_robots_that_want_each_others_bay_name_the_circle():
    reasons = last_reasons(on(AISLE, robot(1, "abd"), robot(2, "cdb"), duration_s=25))
    assert str(reasons[1]) == "is in a circle of waits: car 1 waits for car 2, which waits for car 1"
    assert str(reasons[2]) == "is in a circle of waits: car 2 waits for car 1, which waits for car 2"


@BOTH
def test_a_queue_gives_up_its_way_when_the_car_at_its_head_loses_its_claim(membership):
    lane = site({"a": (0, 0), "b": (1.6, 0), "c": (3.2, 0), "d": (20, 0)}, "abcd")
    faults = (
        fault("stall", car=1, for_s=9),
        fault("crash", car=1, at_s=6, for_s=1),
        fault("wipe", car=1, for_s=9),
    )
    outcome = simulate(
        on(
            lane,
            *(robot(n, start + "d") for n, start in enumerate("cba", 1)),
            faults=faults,
            membership=membership,
        )
    )
    assert (outcome.contacts, outcome.unfinished) == ([], [])


def test_a_car_says_which_parked_car_it_cannot_get_past():
    reasons = last_reasons(
        on(LINE, robot(1, "ab", end="park", start_s=1), robot(2, "ac", start_s=8), duration_s=20)
    )
    assert reasons[2] == (Why.PARKED, 1)


def test_a_roster_with_a_car_that_is_switched_off_says_so():
    assert last_reasons(on(LINE, robot(1, "ab"), roster=[1, 7], duration_s=3)) == {1: (Why.UNHEARD, 7)}


@pytest.mark.slow
def test_in_open_membership_a_message_does_not_grow_with_cars_that_are_elsewhere(monkeypatch):
    nodes = {f"{end}{n}": [x_m, 3.0 * n] for n in range(30) for end, x_m in (("a", 0), ("b", 9))}
    where = {"nodes": nodes, "ways": [{"nodes": [f"a{n}", f"b{n}"]} for n in range(30)]}
    sizes = []
    monkeypatch.setattr(
        "v2vd.car.station.encode", lambda message, key: sizes.append(len(sent := encode(message))) or sent
    )
    largest = []
    for count in (1, 30):
        finishes(on(where, *(robot(n, [f"a{n}", f"b{n}"]) for n in range(count)), membership="open"))
        largest.append(max(sizes))
    assert largest[1] <= largest[0] + 8


@pytest.mark.parametrize(
    ("where", "cars", "cause"),
    [
        (AISLE, [robot(1, "xc"), robot(2, "ya")], "starts block each other for good"),
        (
            LINE,
            [robot(n, "ab", end="park", start_s=n) for n in (1, 2)],
            "parking places of cars 1 and 2 block",
        ),
        (LINE, [robot(1, "b", end="park"), robot(2, "ac")], "car 2 is blocked for good by car 1"),
        (LINE, [robot(1, "ab", end="park"), robot(2, "ac", start_s=9)], "blocked for good by car 1"),
        (EIGHT, [robot(1, "ada", end="park"), robot(2, "dad", laps=2)], "car 2 is blocked for good"),
        (LINE, [robot(1, "ba")], r"cars\[1\].route: no way leads from 'b' to 'a'"),
        (LINE, [robot(1, "az")], "no place 'z'"),
        (LINE, [robot(1, "ab", laps=2)], "must end where it starts"),
        (LINE, [robot(1, "aab")], "twice in a row"),
        (LINE, [robot(1, "a")], "name a place to go to"),
        (LINE, [robot(1, "ab", length_m=0.6)], "more than site.max_length_m"),
        (LINE, [{"id": 1, "arm": "south"}], "unknown key"),
        (EIGHT, [robot(1, "ada" + "da" * 400, laps=10_000)], "over 200,000 lanes"),
        ({}, [robot(1, "ab")], "site.map: this key is required"),
    ],
)
def test_a_scenario_that_cannot_work_is_refused_with_the_cause(where, cars, cause):
    with pytest.raises(UsageError, match=cause):
        on(where, *cars)


def test_a_follower_whose_route_ends_at_a_corner_keeps_clear_of_the_swing_of_a_car_that_stands_there():
    ring = site({"a": (0, 0), "b": (3, 0), "c": (3, 3), "d": (0, 3)}, "abcda")
    exact = {"position_sigma_m": 0}
    finishes(
        on(
            ring,
            robot(1, "bd", **exact),
            robot(2, "ab", **exact),
            faults=[fault("blackout", car=1, for_s=0.7)],
        )
    )


@pytest.mark.parametrize("slots", [1, 7])
def test_a_run_that_is_judged_in_pieces_has_the_same_contacts(slots, monkeypatch):
    scenario = on(EIGHT, robot(1, "ada", laps=2), robot(2, "dad", laps=2), protocol="none")
    whole = simulate(scenario).contacts
    monkeypatch.setattr("v2vd.lab.virtual.simulator.JUDGED_SLOTS", slots)
    assert simulate(scenario).contacts == whole != []


def test_a_follower_keeps_clear_of_a_car_that_will_turn_sharply_off_its_route():
    nodes = {"a": (1.56, 0.48), "b": (-0.07, -1.48), "c": (-1.6, 0.11), "d": (0.43, 1.48)}
    finishes(on(site(nodes, "abcda", "ca"), robot(1, "bcdab"), robot(2, "cab")))


def test_a_car_that_is_put_down_in_a_crossing_ranks_first():
    ranks = {}

    def start_car(*arguments):
        car = ranks[arguments[0]] = start_any_car(*arguments)
        return car

    ring = site({"a": (0, 0), "b": (6, 0), "c": (6, 6), "s": (0, -6), "n": (0, 6)}, "abcn", "sa", "an")
    simulate(on(ring, robot(1, "ab"), robot(2, "bc"), duration_s=0.2), start_car=start_car)
    assert ranks[1].protocol.rank == 0 < ranks[2].protocol.rank
    assert ranks[1].protocol.request


def test_a_parked_car_that_has_lost_its_state_answers_one_that_is_elsewhere_by_now():
    faults = fault("off", car=1, at_s=1, for_s=11), fault("wipe", car=1, at_s=12, for_s=0.2, clock_s=-3600)
    cross = site({"w": (-2, 0), "e": (4, 0), "f": (6, 0), "s": (0, -6), "n": (0, 12)}, "wef", "sn")
    finishes(on(cross, robot(1, "wf", end="park"), robot(2, "sn"), faults=faults, membership="open"))


def test_a_users_planner_runs_on_a_site():
    class Mine(Planner):
        pass

    outcome = simulate(on(CROSS, robot(1, "we"), robot(2, "sn")), start_car=starter(Mine))
    assert (outcome.contacts, outcome.unfinished) == ([], [])


def test_a_car_with_long_slots_and_old_reports_reaches_its_parking_place():
    finishes(
        on(EIGHT, robot(1, "ac", end="park"), faults=[fault("stale", ms=750)], slot_ms=500, duration_s=300)
    )


def test_the_lessons_example_laps_and_collides_without_the_protocol(tmp_path):
    save_files(LEARN / "your-map.md", tmp_path)
    path = tmp_path / "laps.toml"
    finishes(load_scenario(str(path)))
    assert simulate(load_scenario(str(path), protocol="none")).contacts


def test_a_map_is_found_beside_its_scenario_from_any_directory(tmp_path):
    (tmp_path / "track.toml").write_text(to_toml({key: CROSS[key] for key in ("nodes", "ways")}))
    path = tmp_path / "run.toml"
    path.write_text(to_toml({"site": {"map": "track.toml"}, "cars": [robot(1, "ve"), robot(2, "sn")]}))
    result = v2vd("sim", path, "--json", cwd="/")
    assert (result.returncode, json.loads(result.stdout)["crossed"]) == (0, 2)
    assert load_scenario(str(path)).cars[0].length_m == 0.5
    assert "for an [intersection]" in v2vd("sim", path, "--protocol", "paper").stderr
