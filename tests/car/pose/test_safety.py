"""Each rule on which a pilot's safety rests, with a run that goes wrong once that rule is broken."""

from contextlib import ExitStack
from itertools import count, product

import pytest

from tests.car.pose.strangers import Habits, Stranger
from tests.car.pose.yard import BODY, SLOT_S, Yard
from tests.lab.mutation import broken
from tests.sites import CROSS, site
from v2vd.car.pose import following, orders, speed
from v2vd.car.pose.matching import Pose
from v2vd.car.pose.orders import Order
from v2vd.car.pose.pilot import Pilot
from v2vd.car.pose.steadiness import Steadiness
from v2vd.core.car import Command
from v2vd.core.safety.on_site import astray
from v2vd.core.safety.on_site.rival import Rival
from v2vd.core.safety.protocol import Control, Phase
from v2vd.core.settings import Body

ROAD = site({"a": (0, 0), "b": (3, 0), "c": (12, 0)}, "abc")
SIDE_BY_SIDE = site({"a": (0, 0), "b": (8, 0), "c": (8, 0.7), "d": (0, 0.7)}, "ab", "cd")
EXACT = Habits(sigma_m=0.0)


def under_way(yard, habits=EXACT):
    """Return a robot that is alone on the road, at its top speed."""
    here = yard(ROAD, roster=[1])
    robot = Stranger(here, 1, habits, [("ac", 1)])
    assert here.run(5, lambda: robot.speed_mps == 1)
    return here, robot


def furthest_past_authority_m(rules, accel_mps2, authority_m, error_sigmas, every, late):
    """Drive straight at the end of an authority. Poses and answers are late by so many fifths of a slot."""
    pilot, sigma_m, step_s = Pilot(BODY, rules, count(1).__next__), 0.05, SLOT_S / 5
    pilot.tell(Order(("b", "c")))
    at_m, speed_mps, limits_mps = 4.0, 0.0, [0.0] * (late + 1)
    for step in range(250):
        if step % every == 0:
            pilot.see(Pose(step * step_s, complex(at_m - error_sigmas * sigma_m), 1, sigma_m, speed_mps))
        if step % 5 == 4:
            pilot.measure(step * step_s)
            command = Command(1, Phase.CROSS, Control.MAIN, None, 1 + BODY.length_m / 2 + authority_m)
            limits_mps[late:] = [pilot.advise(command).max_speed_mps] * 6
        wanted_mps = limits_mps.pop(0) if limits_mps else 0.0
        speed_mps = max(min(wanted_mps, speed_mps + accel_mps2 * step_s), speed_mps - step_s)
        at_m += speed_mps * step_s
    return at_m - 4 - authority_m


def stops_within_its_authority(yard):
    rules, cases = yard(ROAD).rules, product((1, 1000), (0.3, 0.7, 1.2, 2), [5.9], (5, 15), (0, 4))
    past_m = [furthest_past_authority_m(rules, *case) for case in cases]
    assert max(past_m) > -0.1, "they are to get near it"
    return max(past_m) <= 0


def a_stale_pose_allows_nothing(yard):
    here, robot = under_way(yard)
    robot.is_mute = True
    here.run(0.5)
    return robot.advice.max_speed_mps == 0 and robot.sent is None


def a_jump_along_the_lane_frees_nothing(yard):
    here, robot = under_way(yard)
    robot.error = 1 + 0j
    here.run(5)
    return robot.most_unclaimed_m < 0.01


def a_planner_that_follows_a_jump_does_not_confirm_it(yard):
    here, robot = under_way(yard)
    robot.error = 4 + 0j
    for _ in range(5):
        here.run(1)
        robot.pilot.tell(Order(path=(robot.at + robot.error, 12 + 0j)))
    return robot.most_unclaimed_m < 0.01


def a_word_for_one_jump_does_not_cover_the_next(yard):
    here, robot = under_way(yard)
    robot.error = 4 + 0j
    here.run(0.2)
    robot.pilot.vouch()
    robot.error = 0j
    here.run(0.2)
    robot.error = 4 + 0j
    here.run(4)
    return robot.most_unclaimed_m < 0.01


def no_authority_is_given_back_during_a_jump(yard):
    here, robot = under_way(yard)
    robot.error = 4 + 0j
    here.run(0.1)
    held_m = robot.pilot.measurement.authority_m
    here.run(0.1)
    robot.pilot.advise(robot.advice.command._replace(authority_m=0.0))
    return robot.pilot.measure(here.now_s).authority_m >= held_m


def a_new_order_keeps_the_claim_until_it_stands(yard):
    here, robot = under_way(yard)
    robot.pilot.tell(Order())
    here.run(3)
    return robot.most_unclaimed_m < 0.01


def a_new_order_waits_for_a_robot_that_has_just_set_off(yard):
    here = yard(ROAD, roster=[1])
    robot = Stranger(here, 1, EXACT._replace(motor="eager", every=10), [("ac", 1)])
    here.run(3, lambda: robot.speed_mps)
    robot.pilot.tell(Order())
    here.run(3)
    return robot.most_unclaimed_m < 0.01


def a_robot_with_no_route_claims_its_margin(yard):
    here, robot = under_way(yard, Habits(sigma_m=0.05))
    robot.error, robot.has_cancelled = -0.25 + 0j, True
    here.run(3)
    return robot.most_unclaimed_m < 0.01


def a_lost_way_keeps_the_claim_until_it_stands(yard):
    here, robot = under_way(yard)
    robot.kill()
    (here.directory / "1.json").unlink()
    robot.start()
    here.run(4)
    return robot.most_unclaimed_m < 0.01


def a_robot_that_has_left_is_announced_when_it_is_back(yard):
    here = yard(ROAD, roster=[1])
    robot = here.add(1, 11 + 0j, "c")
    robot.corners = [12.5 + 0j]
    robot.pilot.tell(Order(("c",), parks=False))
    assert here.run(10, lambda: robot.pilot.has_left)
    robot.at = 5 + 0j
    here.run(0.2)
    return bool(robot.sent.claim.passages) and robot.advice.max_speed_mps == 0


def a_wide_margin_at_the_start_is_no_authority(yard):
    here = yard(CROSS, roster=[1, 2])  # car 2 is switched off, so nothing is agreed
    robot = Stranger(here, 1, Habits(sigma_m=1.5), [("we", 1)])
    here.run(1)
    robot.habits = EXACT
    here.run(5)
    return robot.at.real < -6 + BODY.length_m


def a_follower_stops_behind_a_leader_that_stops_dead(yard):
    here, habits = yard(ROAD, roster=[1, 2]), EXACT._replace(told=Body(0.5, 0.4, 0.5, 0.5))
    leader = Stranger(here, 1, habits._replace(motor="at once"), [("bc", 1)])
    Stranger(here, 2, habits, [("ac", 1)])
    for leader.stalls, seconds in (True, 3), (False, 6):
        here.run(seconds)
    leader.kill()
    here.run(4)
    return not here.contacts


def others_keep_clear_of_a_robot_that_strays(yard):
    here = yard(SIDE_BY_SIDE)
    stray, other = here.add(1, "a", "b").go("ab"), here.add(2, "c", "d")
    stray.corners = [1.5 + 0.32j, 2 + 0.32j]
    here.finish()
    other.go("cd")
    here.run(10)
    return not here.contacts


def a_robot_that_strays_stops_short_of_another(yard):
    here = yard(SIDE_BY_SIDE)
    stray = here.add(1, "a", "b").go("ab")
    here.add(2, 3 + 0.7j, "d")
    stray.corners = [1.5 + 0.32j, 5 + 0.32j]
    here.run(18)
    return not here.contacts


def a_robot_that_does_not_stop_at_its_goal_is_stopped(yard):
    here = yard(ROAD, roster=[1])
    robot = here.add(1, 11 + 0j, "c")
    robot.corners = [20 + 0j]
    robot.pilot.tell(Order(("c",)))
    here.run(8)
    return robot.at.real < 12.08


NO_MARGIN = "rules.margin_sigmas * at.sigma_m", "0"
RULES = {
    "margin": (stops_within_its_authority, (speed.speed_limit, *NO_MARGIN), (speed.worst_of, *NO_MARGIN)),
    "time to act": (
        stops_within_its_authority,
        (speed.speed_limit, "RESPONSE_SLOTS * slot_s, COMFORT * body.brake_mps2", "1e-3, body.brake_mps2"),
        (speed.worst_of, "at.age_s + rules.slot_s", "0"),
    ),
    "late pose": (stops_within_its_authority, (Pilot._measurement, "+ late_m /", "+ 0 /")),
    "stale pose": (a_stale_pose_allows_nothing, (Pilot.measure, "> MAX_POSE_SLOTS *", "> 99 *")),
    "jump": (a_jump_along_the_lane_frees_nothing, (Steadiness._could_get, "<= reach_m", "<= inf")),
    "doubt lasts": (a_jump_along_the_lane_frees_nothing, (Pilot._move_on, "DOUBT_S if", "SETTLE_S if")),
    "doubt and orders": (
        a_planner_that_follows_a_jump_does_not_confirm_it,
        (Pilot.tell, "self.unread = None", "self.vouch()"),
    ),
    "one word": (
        a_word_for_one_jump_does_not_cover_the_next,
        (Pilot.see, "&= self.poses.is_in_doubt", "&= True"),
    ),
    "doubt holds": (no_authority_is_given_back_during_a_jump, (Pilot._take_authority, "inf if", "0 if")),
    "at rest": (
        a_new_order_keeps_the_claim_until_it_stands,
        (Pilot._is_at_rest, "self.poses.has_stood(time_s) and", ""),
    ),
    "in flight": (
        a_new_order_waits_for_a_robot_that_has_just_set_off,
        (Pilot._is_at_rest, "and not max(self._limits_mps)", ""),
    ),
    "staying": (a_robot_with_no_route_claims_its_margin, (orders.staying, "+ ahead_m,", ",")),
    "lost": (a_lost_way_keeps_the_claim_until_it_stands, (Pilot.resume, "claim_m is not None", "False")),
    "back": (
        a_robot_that_has_left_is_announced_when_it_is_back,
        (Pilot._watch_for_return, "> near_m", "> inf"),
    ),
    "first claim": (
        a_wide_margin_at_the_start_is_no_authority,
        (Pilot._room_m, "min(margin_m, self._body.length_m)", "margin_m"),
    ),
    "dead stop": (
        a_follower_stops_behind_a_leader_that_stops_dead,
        (Rival._following, "if may_stop_dead or", "if"),
    ),
    "announced": (others_keep_clear_of_a_robot_that_strays, (Pilot._follow, "if fit.is_astray", "if 0")),
    "kept clear of": (others_keep_clear_of_a_robot_that_strays, (astray.limit, "in strays", "in ()")),
    "hemmed in": (a_robot_that_strays_stops_short_of_another, (astray.in_the_way, "in peers", "in ()")),
    "goal": (a_robot_that_does_not_stop_at_its_goal_is_stopped, (following.follow, "along_m +=", "_ =")),
}


@pytest.mark.parametrize("holds", dict.fromkeys(rule[0] for rule in RULES.values()))
def test_the_pilot_is_safe(tmp_path, holds):
    assert holds(lambda where, **keys: Yard(where, tmp_path, **keys))


@pytest.mark.parametrize("rule", RULES)
def test_without_a_rule_it_is_not(tmp_path, rule):
    holds, *changes = RULES[rule]
    with ExitStack() as stack:
        for change in changes:
            stack.enter_context(broken(*change))
        assert not holds(lambda where, **keys: Yard(where, tmp_path, **keys))
