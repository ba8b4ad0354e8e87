"""A receiver's fixes as a pilot's poses, in virtual time."""

import pytest

from tests.daemon.vehicles.gnss.field import Field, roads
from tests.daemon.vehicles.gnss.rig import SITE
from v2vd.core.messages import FINISHED

YARD = {
    "nodes": {"a": [0, 0], "b": [3, 0], "c": [3, 3], "d": [0, 3], "k": [6, 0]},
    "ways": [{"nodes": [*"abcda"]}, {"nodes": [*"bk"], "two_way": True, "speed_mps": 0.25}],
    "stray_m": 0.1,
    **SITE,
}
ROBOT = {"sigma_m": 0.02, "min_sigma_m": 0.02, "accel_mps2": 1, "brake_mps2": 1}


@pytest.fixture
def field(tmp_path):
    return lambda site=None, **keys: Field(site or roads(40), tmp_path, **keys)


def under_way(field, to_m=15, route="we", **keys):
    car = field.add(route, **keys)
    assert field.run(30, lambda: car.along_m > to_m)
    return car


@pytest.mark.parametrize(
    ("hertz", "late_s", "sigma_m"), [(10, 0.1, 0.1), (1, 0.1, 0.1), (1, 0.6, 0.1), (5, 0.1, 1)]
)
def test_two_cars_cross_and_can_always_stop_within_their_authority(field, hertz, late_s, sigma_m):
    site = field(roster=[1, 2], loss=0.2)
    cars = [site.add(route, hertz, late_s, sigma_m, antenna_m=1) for route in ("we", "sn")]
    assert site.finish(60)
    assert not site.touched
    assert all(-50 < car.beyond_m < 0 and len(car.trips) == 1 for car in cars)
    assert any("car 1" in reason or "car 2" in reason for car in cars for reason in car.reasons)
    assert site.run(3, lambda: all(car.pilot.has_arrived for car in cars))


def test_the_same_cars_touch_if_they_do_not_know_of_each_other(field):
    site = field()
    site.add("we")
    site.roster, site.loss = [2], 1.0
    site.add("sn")
    assert site.finish(60)
    assert site.touched


def test_cars_that_put_the_map_in_different_places_both_hold(field):
    site = field(roster=[1, 2])
    cars = site.add("we"), site.add("sn", site=roads(40, bearing_deg=30.01))
    site.run(10)
    assert all(car.along_m < 1.2 and not car.speed_mps for car in cars)  # its own margin
    assert not cars[0].station.understands(cars[1].sent)


@pytest.mark.parametrize("antenna_m", [0, 2.25, 4.5])
def test_between_fixes_a_car_is_moved_on_round_its_bend(field, antenna_m):
    site = field()
    car, errors_m = site.add("se", hertz=1, antenna_m=antenna_m), []

    def note():
        if (pose := car.pilot.poses.pose) and 30 < car.along_m < 50:
            errors_m.append(abs(pose.centre - car.pose()[0]) / pose.sigma_m)
        return car.is_done

    assert site.run(60, note)
    assert (max(errors_m) < 6, car.was_astray, len(car.trips)) == (True, False, 1)


@pytest.mark.parametrize("antenna_m", [0, 4.5])
def test_the_centre_is_found_from_the_antenna_at_rest_and_at_speed(field, antenna_m):
    site = field()
    car = site.add("we", sigma_m=0.01, antenna_m=antenna_m)
    car.top_mps = 0
    site.run(5)
    pose = car.pilot.poses.pose
    assert (pose.centre, pose.direction, pose.speed_mps) == (pytest.approx(-40, abs=0.05), None, 0)
    assert 6 * pose.sigma_m > 4.5  # it might face the other way
    car.top_mps = 2
    site.run(5)
    car.top_mps = 0
    site.run(2)
    pose = car.pilot.poses.pose
    assert (pose.centre, pose.direction) == pytest.approx((car.pose()[0], 1), abs=0.1)
    assert 6 * pose.sigma_m < 2


@pytest.mark.parametrize(("hertz", "antenna_m"), [(10, 0.1), (1, None)])
def test_a_robot_too_slow_for_a_course_turns_in_a_dead_end_and_at_corners(field, hertz, antenna_m):
    site = field(YARD | {"speed_limit_mps": 0.8})
    robot = site.add("akd", hertz, antenna_m=antenna_m, **ROBOT)
    assert site.finish()
    assert site.run(3, lambda: robot.pilot.has_arrived)
    assert len(robot.trips) == 1


def test_straying_shows_at_speed_although_an_old_fix_says_little_of_how_far_it_has_come(field):
    site = field(roads(100))
    car = under_way(site, 50, hertz=1)
    assert (car.speed_mps > 8, car.was_astray) == (True, False)
    car.beside = 1.6j
    assert site.run(1.3, lambda: car.sent.claim.astray_mm)


def test_a_car_that_backs_up_is_announced_and_drives_on_later(field):
    site = field()
    car = under_way(site)
    car.backs_up = True
    assert site.run(5, lambda: car.speed_mps < -1.5)
    site.run(0.3)
    assert (car.sent.claim.astray_mm > 0, car.advice.max_speed_mps) == (True, 0)
    car.backs_up = False
    assert site.finish()


@pytest.mark.parametrize(
    ("changes", "error", "words"),
    [(None, 0, "the fixes have stopped"), ({"mode": 2}, 0, "only a 2D fix"), ({}, 30j, "jumped by 30 m")],
)
def test_with_no_good_fix_it_stops_and_says_nothing_and_then_goes_on_with_its_trip(
    field, changes, error, words
):
    site = field(roads(100))
    car = under_way(site)
    car.changes, car.error = changes, error
    assert site.run(1.7, lambda: words in car.reason)
    site.run(2.5)
    assert (car.advice.max_speed_mps, car.speed_mps, car.sent) == (0, 0, None)
    car.changes, car.error = {}, 0
    assert site.finish()
    assert (len(car.trips), car.beyond_m < 0) == (1, True)


def test_a_restart_waits_for_three_seconds_of_fixes_and_keeps_the_trip(field):
    site = field()
    car = under_way(site, 35)
    car.restart()
    site.run(2.9)
    assert (car.sent, "not confirmed yet" in car.reason) == (None, True)
    assert site.finish()
    assert len(car.trips) == 1


@pytest.mark.parametrize("vouches", [False, True])
def test_fixes_that_are_far_off_after_a_restart_do_not_free_its_place_for_half_a_minute(field, vouches):
    site = field()
    car = under_way(site, 35)
    car.error = 200j
    car.restart()
    site.run(10)
    assert "moved unseen" in car.reason
    if vouches:
        car.poses.vouch()
    assert site.run(19, lambda: car.sent) == vouches
    assert site.run(2, lambda: car.sent and car.sent.stage == FINISHED)


@pytest.mark.parametrize(("error", "eph", "is_off"), [(20j, 0.2, True), (20j, 10, False), (250j, 60, False)])
def test_a_car_is_off_the_site_only_if_its_margin_says_so(field, error, eph, is_off):
    site = field()
    car = site.add("we")
    car.error, car.changes = error, {"eph": eph}
    site.run(5)
    assert bool(car.sent and not car.sent.claim.passages) == is_off
    assert car.advice.max_speed_mps == 0


def test_only_a_fix_shows_that_a_car_has_left(field):
    site = field()
    car = site.add("we", hertz=1)
    car.pilot.tell(car.pilot.order._replace(parks=False))
    car.stops[-1] = 200
    assert site.run(30, lambda: car.along_m > 68)
    car.changes, car.top_mps = None, 0
    site.run(5)
    assert (car.along_m < 80, car.pilot.has_left) == (True, False)
    car.changes, car.top_mps = {}, 10
    assert site.run(20, lambda: car.pilot.has_left)
    assert car.along_m > 79.5
