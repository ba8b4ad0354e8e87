import subprocess
import sys

import pytest

from tests.daemon.vehicles.gnss.rig import SITE, lat_lon
from v2vd.car.earth import Earth, Place, Pose, Where
from v2vd.config.common import Common
from v2vd.core.settings import digest_of
from v2vd.core.site.geometry import ROUTES, entry_arm, exit_arm
from v2vd.errors import UsageError
from v2vd.reading import validate


def rules(**keys):
    return validate(Common, {"intersection": keys}, "car.toml").rules_for(None)


def test_it_agrees_with_the_radii_of_curvature():
    earth = Earth(rules(**SITE))
    for point in (0, 100j, -70 + 20j):
        place = earth.to_earth(Pose(point, 1))
        assert place[:2] == pytest.approx(lat_lon(point), abs=2e-8)
        assert place.heading_deg == pytest.approx(120, abs=0.01)


@pytest.mark.parametrize("centre", [(48.1, 11.5), (-33.9, -70.7), (0, 0), (-16.8, 180), (89.9995, 0)])
@pytest.mark.parametrize("arms", [{}, {"east": 72, "west": 257}])
def test_every_route_is_found_again_anywhere_on_the_earth(centre, arms):
    keys = {"latitude_deg": centre[0], "longitude_deg": centre[1], "bearing_deg": 350}
    earth = Earth(rules(**keys, arm_bearings_deg=arms))
    for route in ROUTES:
        for along_m, where, arm in (
            (-200, Where.INBOUND, entry_arm(route)),
            (4, Where.BOX, 0),
            (200, Where.AWAY, exit_arm(route)),
        ):
            pose = earth.to_plane(earth.to_earth(earth.on_route(route, along_m)))
            assert earth.match(pose)[:2] == (where, arm)
            assert earth.along(route, pose, 10) == pytest.approx((along_m, 0), abs=1e-4)


def test_an_arm_has_its_own_bearing():
    earth = Earth(rules(**SITE, arm_bearings_deg={"east": 128}))
    headings = [earth.to_earth(earth.on_route(3 * arm, -50)).heading_deg for arm in range(4)]
    assert headings == pytest.approx([210, 308, 30, 120], abs=0.01)


@pytest.mark.parametrize(
    ("pose", "slack_m", "where"),
    [
        (Pose(-50j), 0, Where.INBOUND),
        (Pose(-50j, 1), 0, Where.NOWHERE),
        (Pose(6 - 50j, 1j), 0, Where.NOWHERE),
        (Pose(6 - 50j, 1j), 3, Where.INBOUND),
        (Pose(-320j, 1j), 0, Where.NOWHERE),
    ],
)
def test_a_match_goes_by_position_and_heading(pose, slack_m, where):
    assert Earth(rules(**SITE)).match(pose, slack_m).where is where


def test_j2735_has_no_west_180_and_no_heading_of_360():
    assert Place(-33.9, -180, 359.999).in_j2735() == (-339_000_000, 1_800_000_000, 0)
    assert Place(0, 0).in_j2735() == (0, 0, 28_800)


def test_the_digest_goes_by_the_place_and_not_by_how_it_is_written():
    same = SITE | {"bearing_deg": -330, "arm_bearings_deg": {"east": 120}}
    assert (
        digest_of(rules(**SITE)) == digest_of(rules(**same)) != digest_of(rules(**SITE | {"bearing_deg": 31}))
    )


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"latitude_deg": 48, "longitude_deg": 11}, "intersection.bearing_deg: is missing"),
        ({"arm_bearings_deg": {"east": 90}}, "intersection.latitude_deg: is missing"),
        (SITE | {"latitude_deg": 111.5}, "intersection.latitude_deg: should be less than or equal to 90"),
        (SITE | {"arm_bearings_deg": {"east": 140}}, "the east arm is 15° from square"),
        (SITE | {"arm_bearings_deg": {"east": 300, "west": 120}}, "the arms go clockwise"),
        (SITE | {"arm_bearings_deg": {"eats": 120}}, "did you mean east"),
    ],
)
def test_a_wrong_site_is_named(keys, message):
    with pytest.raises(UsageError, match=message):
        rules(**keys)


def test_a_daemon_with_no_site_loads_no_geodesy():
    code = "import sys, v2vd.daemon.service; sys.exit('geographiclib' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
