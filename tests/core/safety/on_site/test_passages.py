"""The protocol on a site, with the test saying where the vehicle is."""

from math import inf
from random import Random

import pytest

from tests.lab.mutation import broken
from tests.sites import LINE, on, robot, site
from v2vd.car.site_vehicle import SiteVehicle
from v2vd.core.car import Measurement
from v2vd.core.reasons import Blocker, Why
from v2vd.core.safety.on_site.claims import Placed
from v2vd.core.safety.on_site.passages import Passages
from v2vd.core.safety.on_site.rival import Rival
from v2vd.core.safety.protocol import Stored
from v2vd.core.settings import Body
from v2vd.core.site.routes import way_past
from v2vd.core.site_car import start_car

BODY = Body(0.5, 0.4, 1.0, 1.0)


@pytest.mark.parametrize("centre_m", [0.0, 3.0, 25.0])
def test_the_first_claim_of_a_car_that_joins_ends_ahead_of_it(centre_m):
    """Others queue behind the end of a claim, and count on its car to move up to there."""
    rules = on(LINE, robot(1, "ac")).rules
    way, car = way_past(rules.map, ("a", "c")), start_car(1, BODY, rules, Stored(), nonce=1, now_s=0)
    waiting = Measurement(1, way.checksum, front_m=centre_m + 0.25, authority_m=-1, way=way, joining=True)
    for slot in range(1, 20):
        car.step(slot, waiting._replace(time_s=slot / 10), ())
        if car.protocol.passages:
            break
    assert car.protocol.passages[0].end_m > centre_m


def test_a_car_that_joins_takes_no_place_in_a_queue_that_is_behind_it():
    rules = on(LINE, robot(1, "ac"), robot(2, "bc")).rules
    whole, rest = way_past(rules.map, ("a", "c")), way_past(rules.map, ("b", "c"))
    joins = Measurement(1, whole.checksum, front_m=25.25, authority_m=-1, way=whole, joining=True)
    stands = Measurement(1, rest.checksum, front_m=0.25, authority_m=0.25, way=rest)
    cars, air = [start_car(car, BODY, rules, Stored(), car, 0) for car in (1, 2)], [None, None]
    for slot in range(1, 40):
        air = [
            car.step(slot, report._replace(time_s=slot / 10), [heard] if heard else [])[0]
            for car, report, heard in zip(cars, (joins, stands), air[::-1], strict=True)
        ]
    assert (cars[0].protocol.passages, cars[0].blockers) == ([], [Blocker(Why.NO_ROOM, 2)])


def least_gap_behind_a_robot_that_stops_dead(gives_pose, daemon_lives):
    """Both have weak brakes, and only one gives its pose. The leader stops dead after 30 s at 0.9 m/s."""
    keys = {"brake_mps2": 0.5, "position_sigma_m": 0.01}
    where = site({"a": (0, 0), "b": (2, 0), "c": (80, 0)}, "abc")
    scenario = on(where, robot(1, "bc", **keys), robot(2, "ac", **keys))
    leader, follower = (SiteVehicle(car, scenario.rules, 1, Random(car.id)) for car in scenario.cars)
    first, second = (
        start_car(car.id, car.body, scenario.rules, Stored(), car.id, 0) for car in scenario.cars
    )

    def report(name, vehicle, slot):
        placed = Placed(complex(*vehicle.pose()[:2]), 1) if name == gives_pose else None
        return vehicle.measure(slot / 10)._replace(placed=placed)

    ahead, behind, gap_m = [], [], inf
    for slot in range(1, 400):
        said, drives = [], slot < 300
        if not drives:
            leader.speed_mps = 0.0
        if drives or daemon_lives:
            *said, command = first.step(slot, report("leader", leader, slot), behind)
        if drives:
            leader.drive(command._replace(accel_mps2=min(command.accel_mps2, 10 * (0.9 - leader.speed_mps))))
        *behind, command = second.step(slot, report("follower", follower, slot), ahead)
        follower.drive(command)
        ahead, gap_m = said, min(gap_m, leader.pose()[0] - follower.pose()[0] - leader.body.length_m)
    return gap_m


@pytest.mark.parametrize("daemon_lives", [True, False])
@pytest.mark.parametrize(
    ("gives_pose", "rule"), [("leader", "self.claim.gives_pose"), ("follower", "own.placed")]
)
def test_in_a_mixed_fleet_no_follower_counts_on_a_robot_to_roll_on(gives_pose, rule, daemon_lives):
    assert least_gap_behind_a_robot_that_stops_dead(gives_pose, daemon_lives) > 0
    with broken(Rival._following, rule, "False"):
        assert least_gap_behind_a_robot_that_stops_dead(gives_pose, daemon_lives) < 0


def test_the_rules_for_a_site_with_no_voters_refuse_to_run_with_voters():
    rules = on(LINE, robot(1, "ac"), roster=[1, 2, 3], quorum="majority").rules
    with pytest.raises(ValueError, match="a site with voters needs VotedPassages"):
        Passages(1, rules, Stored(), 1, 0)
