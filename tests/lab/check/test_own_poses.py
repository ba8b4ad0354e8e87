"""What `check` makes of made-up traces of robots' own poses."""

import json
import tracemalloc
from random import Random

import numpy as np
import pytest
from shapely import Polygon

from tests.lab.check.recorded import pose, standing, write_traces
from tests.support import v2vd
from v2vd.errors import UsageError
from v2vd.lab.check.bodies import Pose, corners
from v2vd.lab.check.own import encounters
from v2vd.lab.check.summary import check
from v2vd.lab.report.story.own_positions import findings


def judged(directory, *traces, **keys):
    summary = check(write_traces(directory, *traces), **keys)
    return summary, summary.own_positions


def order(*xs_m, **keys):
    return {"route": [*map(str, xs_m)], "points": [[[x_m, 0]] for x_m in xs_m], **keys}


def shuttle(*xs_m, order):
    """Drive from one place to the next at 1 m/s, and stand at the last."""
    track = [xs_m[0]]
    for to_m in xs_m[1:]:
        track += np.linspace(track[-1], to_m, round(10 * abs(to_m - track[-1])) + 1)[1:].tolist()
    lines = [pose(slot, x_m, speed_mps=1.0) for slot, x_m in enumerate(track)]
    return [lines[0] | {"order": order}, *lines[1:], pose(len(track), track[-1])]


def test_the_gap_between_two_bodies_is_the_one_that_shapely_finds():
    random = Random(1)
    ranges = ((-2, 2), (-2, 2), (0, 360), (0.1, 3), (0.1, 1))
    one, other = ([Pose(0, *(random.uniform(*r) for r in ranges)) for _ in range(500)] for _ in range(2))
    true_m = [Polygon(corners(a)).distance(Polygon(corners(b))) for a, b in zip(one, other, strict=True)]
    assert 50 < true_m.count(0) < 450
    assert encounters.gaps_m(np.array(one), np.array(other)) == pytest.approx(true_m)


@pytest.mark.parametrize(("sigma_m", "is_sure"), [(0.01, True), (0.05, False)])
def test_the_least_gap_is_set_against_the_stated_sigma(tmp_path, sigma_m, is_sure):
    passing = [pose(slot, slot / 10 - 2, 0.5, 1.0, sigma_m=sigma_m) for slot in range(40)]
    summary, own = judged(tmp_path, standing(range(40), 0, sigma_m=sigma_m), passing)
    assert (own.least_gap.gap_m, own.least_gap.cars) == (0.1, (1, 2))
    assert own.least_gap.sigma_m == pytest.approx(sigma_m * 2**0.5, abs=1e-4)
    assert any("cannot be ruled out" in each.text for each in findings(summary, own)) != is_sure


@pytest.mark.parametrize("batch", [3, 4, 5, 2048])
@pytest.mark.parametrize(("speed_mps", "collisions", "jumps"), [(20, 1, 0), (0, 0, 1)])
def test_a_drive_through_a_body_is_a_contact_but_a_jump_over_it_is_none(
    tmp_path, monkeypatch, batch, speed_mps, collisions, jumps
):
    monkeypatch.setattr(encounters, "_BATCH", batch)
    mover = standing(range(4), -1, speed_mps=speed_mps) + standing(range(4, 8), 1, speed_mps=speed_mps)
    summary, own = judged(tmp_path, standing(range(8), 0), mover)
    assert ([contact.slot for contact in summary.contacts], own.robots[1].jumps) == ([3] * collisions, jumps)


@pytest.mark.parametrize("age_s", [0.02, 0.08, 0.25])
def test_a_jump_between_old_poses_is_no_sweep_either(tmp_path, age_s):
    mover = standing(range(6), -1, age_s=age_s) + standing(range(6, 12), 1, age_s=age_s)
    summary, own = judged(tmp_path, standing(range(12), 0), mover)
    assert (summary.collisions, own.least_gap.gap_m, own.robots[1].no_pose_s) == (0, 0.5, 0)


def test_a_jump_onto_a_body_is_a_contact_and_is_told_as_doubtful(tmp_path):
    mover = standing(range(4), -3) + standing(range(4, 8), 0.1, jumped=True)
    (contact,) = judged(tmp_path, standing(range(8), 0), mover)[0].contacts
    assert (contact.slot, contact.after_jump) == (4, True)


def test_a_pose_counts_at_the_time_at_which_it_was_taken(tmp_path):
    """As the lines stand, the two overlap by 10 cm."""
    leader = [pose(slot, 0.7 + (slot - 3) / 10, speed_mps=1.0, age_s=0.3) for slot in range(30)]
    follower = [pose(slot, slot / 10, speed_mps=1.0) for slot in range(30)]
    summary, own = judged(tmp_path, leader, follower)
    assert (summary.collisions, own.least_gap.gap_m) == (0, 0.2)


@pytest.mark.parametrize(("missing", "no_pose_s"), [(4, 0), (5, 0.5), (10**9, 10**8)])
def test_a_time_with_no_pose_is_no_pass_unless_it_is_allowed(tmp_path, missing, no_pose_s):
    slots = [*range(5), *range(5 + missing, 10 + missing)]
    summary, own = judged(tmp_path, standing(slots, 0), standing(slots, 2))
    assert (summary.crossed, summary.passed, own.robots[0].no_pose_s) == (2, not no_pose_s, no_pose_s)
    assert check(tmp_path, allowed_unjudged_s=no_pose_s).passed


@pytest.mark.parametrize(("speed_mps", "no_pose_s"), [(0, 0), (0.1, 2)])
def test_a_trace_that_ends_early_is_missed_only_while_others_drive(tmp_path, speed_mps, no_pose_s):
    _, own = judged(tmp_path, standing(range(10), 0), standing(range(30), 2, speed_mps=speed_mps))
    assert own.robots[0].no_pose_s == no_pose_s


def test_a_robot_that_has_left_the_site_owes_no_poses(tmp_path):
    leaves = shuttle(0, 2, order=order(0, 2, end="leave"))[:-1]
    leaves[-1]["arrived"] = True
    summary, _ = judged(tmp_path, leaves, standing(range(60), 0, 5, speed_mps=0.1) + standing([60], 0, 5))
    assert summary.passed


def test_lines_from_a_clock_that_was_set_back_are_not_judged(tmp_path):
    summary, own = judged(tmp_path, standing([*range(20), *range(10, 30)], 0))
    assert (summary.passed, own.robots[0].no_pose_s) == (False, 1)


@pytest.mark.parametrize(
    ("driven", "ordered", "trips", "laps", "reason"),
    [
        ((0, 3), order(3), 1, 0, None),
        ((0, 2), order(3), 0, 0, "has yet to reach '3'"),
        ((0, 3, 1), order(3), 1, 0, "does not stand at '3'"),
        ((0, 0), order(0, 3, 0), 0, 0, "has yet to reach '3'"),
        ((0, 2, 0), order(0, 3, 0), 0, 0, "has yet to reach '3'"),
        ((0, 3, 0), order(0, 3, 0, route_laps=2), 0, 1, "made 1 of its 2 laps; has yet to reach '3'"),
        ((0, 3, 0, 3, 0), order(0, 3, 0, route_laps=2), 1, 2, None),
        ((0, 3, 0, 3, 0), order(0, 3, 0), 2, 2, None),
        ((0, 2), order(0, 2, 4, 2), 0, 0, "has yet to reach '4'"),
        ((0, 0), {"route": ["nowhere"], "points": [[]]}, 0, 0, "has yet to reach 'nowhere'"),
    ],
)
def test_trips_and_laps_are_counted_from_the_poses_whatever_the_daemon_says(
    tmp_path, driven, ordered, trips, laps, reason
):
    lines = shuttle(*driven, order=ordered)
    lines[-1]["arrived"] = True
    summary, own = judged(tmp_path, lines)
    assert (summary.cars[0].reason, own.robots[0].trips, own.robots[0].laps) == (reason, trips, laps)
    assert summary.crossed == (reason is None)


def test_a_robot_that_rolls_through_its_goal_has_not_crossed(tmp_path):
    assert not judged(tmp_path, shuttle(0, 3, order=order(3))[:-1])[0].crossed


def test_jumps_make_no_lap(tmp_path):
    lines = standing(range(5), 0, order=order(0, 3, 0)) + standing(range(5, 9), 3, jumped=True)
    summary, own = judged(tmp_path, lines + standing(range(9, 14), 0))
    assert (summary.crossed, own.robots[0].laps, own.robots[0].jumps) == (0, 0, 2)


def test_a_lap_with_a_place_in_a_gap_is_not_counted_but_the_robot_crosses(tmp_path):
    lines = shuttle(0, 4, 0, 4, 0, order=order(0, 2, 4, 0, route_laps=2))
    summary, own = judged(tmp_path, lines[:14] + lines[27:])
    assert (summary.crossed, own.robots[0].laps, summary.passed) == (1, 1, False)


def test_waits_are_summed_by_reason(tmp_path):
    lines = standing(range(10), 0, reason="a") + standing(range(10, 15), 0, reason="b")
    lines += standing(range(15, 20), 0, speed_mps=0.1, reason="b") + standing(range(20, 40), 0, reason="a")
    waits = judged(tmp_path, lines)[1].robots[0].waits
    assert [tuple(wait.model_dump().values()) for wait in waits] == [("a", 2, 3, 2, 2), ("b", 1, 0.5, 0.5, 1)]


def test_a_trace_from_a_tracking_system_is_judged_among_them(tmp_path):
    write_traces(tmp_path, standing(range(9), 0))
    (tmp_path / "car-2.jsonl").write_text("".join(json.dumps(pose(n, 1 - n / 10)) + "\n" for n in range(9)))
    assert [contact.cars for contact in check(tmp_path).contacts] == [(1, 2)]


@pytest.mark.parametrize(
    ("stated_m", "given_m", "crossed"),
    [(None, None, True), (None, 24, False), (24, None, False), (24, 15, True)],
)
def test_such_a_trace_must_cross_the_box_that_it_states_or_that_is_given(
    tmp_path, stated_m, given_m, crossed
):
    write_traces(tmp_path, standing(range(21), 0, 30))
    lines = [pose(n, n - 10) for n in range(21)]
    if stated_m:
        lines[0]["run"] = {"format": 1, "box_m": stated_m, "slot_ms": 100}
        lines[0]["run"] |= {"finish_m": 0, "alone_s": 0, "waited_s": 0}
    (tmp_path / "car-2.jsonl").write_text("".join(json.dumps(line) + "\n" for line in lines))
    assert check(tmp_path, given_m).cars[1].crossed is crossed


def test_memory_does_not_grow_with_the_run(tmp_path, monkeypatch):
    monkeypatch.setattr(encounters, "_BATCH", 100)
    peaks = []
    for slots in (1000, 1000, 4000):
        write_traces(tmp_path, standing(range(slots), 0), standing(range(slots), 1))
        tracemalloc.start()
        check(tmp_path)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.5 * peaks[1]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"own": {"format": 2, "slot_ms": 100}}, r"car-2\.jsonl: line 1: own: format"),
        ({"own": {"format": 1, "slot_ms": 50}}, "not from one run"),
        ({"order": {"route": ["a"], "points": []}}, "line 1: order: points needs"),
        ({"sigma_m": -1}, "line 1: sigma_m"),
        ({"slot": 2**60}, "line 1: slot"),
    ],
)
def test_a_wrong_trace_is_refused(tmp_path, change, message):
    with pytest.raises(UsageError, match=message):
        judged(tmp_path, [pose(0, 0)], [pose(0, 2) | change])


def test_the_terminal_says_what_the_verdict_rests_on_and_how_to_accept_a_gap(tmp_path):
    write_traces(tmp_path, standing([*range(15), 30], 0, reason="[red]\x1b[2J"), standing(range(31), 2))
    done = v2vd("check", tmp_path)
    assert (done.returncode, "\x1b" in done.stdout) == (1, False)
    for text in ("rests on the robots' own positions", "no pose for 1.5 s", "[red]", "--allow-unjudged-s 2"):
        assert text in done.stdout
    done = v2vd("check", tmp_path, "--allow-unjudged-s", 2, "--json")
    assert (done.returncode, json.loads(done.stdout)["own_positions"]["least_gap"]["gap_m"]) == (0, 1.5)
