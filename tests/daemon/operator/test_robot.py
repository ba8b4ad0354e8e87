"""What `status` and `doctor` say of a robot that gives its pose."""

import json
import shlex
import threading
import time

import pytest

from tests.daemon.operator.test_doctor import examine
from tests.daemon.site_rig import EIGHT
from tests.support import v2vd
from v2vd.client import Client
from v2vd.config.daemon import SiteConfig, load_config
from v2vd.daemon.operator.doctor.local import check_map
from v2vd.daemon.operator.doctor.robot import check_pose, check_robot
from v2vd.lab.scenario import to_toml


class Standing:
    """A robot that keeps on reporting from wherever the test puts it."""

    def __init__(self, daemon, stack):
        self.at, self.routes, self._is_done = (1, 1), [], False
        thread = threading.Thread(target=self._report, args=(Client(daemon.socket),))
        thread.start()
        stack.callback(thread.join)
        stack.callback(setattr, self, "_is_done", True)

    def _report(self, client):
        while not self._is_done:
            if self.routes:
                client.route(self.routes.pop())
            client.pose(*self.at, 0.785, 0, 0.01)
            time.sleep(0.02)
        client.close()


def test_they_follow_a_robot_from_no_link_to_a_route_and_off_the_lanes(daemon, stack):
    car = daemon(intersection=None, site=EIGHT, slot_ms=100, vehicle={"source": "pose"}).start()

    def findings(condition):
        status = car.shows(lambda status: status["robot"]["pose"] and condition(status["robot"]))
        return {each.check: each for each in check_robot(load_config(car.path, {}), status)}

    assert car.shows()["robot"]["pose"] is None
    found, _ = examine(car)
    assert found["vehicle link"].startswith("fail: the vehicle is not usable: it has not connected")
    assert ("pose" in found, found["stray"][:3], found["refuges"][:3]) == (False, "ok:", "ok:")

    robot = Standing(car, stack)
    assert findings(bool)["route"][1:3] == ("warn", "it has been given none, so it stands")
    assert "route      none\n" in car.cli("status").stdout
    robot.routes.append("nowhere")
    route = findings(lambda robot: robot["refused"])["route"]
    assert (route.verdict, "'nowhere'" in route.detail) == ("fail", True)
    robot.routes.append("d")
    found = findings(lambda robot: robot["max_speed_mps"])
    assert (found["route"].verdict, "on a lane, 0.00 m from" in found["pose"].detail) == ("ok", True)
    text = car.cli("status").stdout
    assert "pose       (1.00, 1.00), σ 0.01 m" in text

    robot.at = 1.08, 0.92
    pose = findings(lambda robot: robot["pose"]["where"] == "astray")["pose"]
    assert (pose.verdict, "astray, 0.11 m from the line" in pose.detail) == ("warn", True)
    robot.at = 3.5, 3.5
    assert findings(lambda robot: robot["pose"]["where"] == "jumped")["pose"].verdict == "warn"
    robot.at = 20, 20
    assert "on no lane" in findings(lambda robot: robot["pose"]["x_m"] == 20)["pose"].detail


@pytest.mark.parametrize(
    ("keys", "verdict"),
    [({}, "ok"), ({"age_s": 0.25}, "warn"), ({"where": "off_lanes"}, "fail"), ({"where": "left"}, "ok")],
)
def test_a_pose_must_be_fresh_and_on_a_lane(keys, verdict):
    pose = {"x_m": 0, "y_m": 0, "sigma_m": 0.01, "age_s": 0.1, "where": "on_lane", "offset_m": None}
    assert check_pose(pose | keys, 0.1).verdict == verdict


def config_of(site=EIGHT, roster=(1,), **vehicle):
    keys = {"id": 1, "roster": list(roster), "network": {"interface": "lo"}, "site": site}
    return SiteConfig.model_validate(keys | {"vehicle": {"source": "pose", **vehicle}})


@pytest.mark.parametrize(
    ("keys", "warned"),
    [
        ({}, []),
        ({"min_sigma_m": 0.02}, ["stray"]),
        ({"min_sigma_m": 0.02, "length_m": 0.4, "width_m": 0.3}, []),
        ({"min_sigma_m": 1}, ["stray", "refuges"]),
        ({"roster": range(40)}, ["refuges"]),
    ],
)
def test_its_sigma_its_size_and_its_fleet_must_suit_the_map(keys, warned):
    assert [each.check for each in check_robot(config_of(**keys), None) if each.verdict != "ok"] == warned


def test_a_large_map_is_to_be_imported_with_the_sizes_that_are_used(tmp_path):
    names = [f"n{number}" for number in range(102)]
    line = {"nodes": {name: [x_m / 2, 0] for x_m, name in enumerate(names)}, "ways": [{"nodes": names}]}
    (source := tmp_path / "long line.toml").write_text(to_toml(line))
    finding = check_map(config_of({"map": str(source), "stray_m": 0.1}), None)
    assert (finding.verdict, check_map(config_of(), None).verdict) == ("warn", "ok")
    command = finding.remedy.removeprefix("run v2vd ").rpartition(", and set")[0]
    assert v2vd(*shlex.split(command), cwd=tmp_path).returncode == 0
    compiled = {"map": str(tmp_path / "site.v2vd")}
    verdicts = [check_map(config_of(compiled | {"stray_m": m}), None).verdict for m in (0.1, 0.2)]
    assert verdicts == ["ok", "warn"]


def test_the_maps_digest_is_the_one_that_map_check_gives(tmp_path):
    (track := tmp_path / "track.toml").write_text(to_toml(EIGHT))
    digest = json.loads(v2vd("map", "check", track, "--json").stdout)["digest"]
    assert check_map(config_of({"map": str(track)}), None).detail.endswith(f"the digest {digest}")


def test_status_and_clear_reach_a_daemon_whose_map_is_broken_or_gone(daemon, directory):
    (track := directory / "track.toml").write_text(to_toml(EIGHT))
    keys = {"site": {"map": track.name}, "vehicle": {"source": "pose"}, "roster": [1, 2], "range_m": 1}
    car = daemon(intersection=None, **keys).start()
    car.shows()
    track.write_text("[nodes")
    assert json.loads(car.cli("status", "--json").stdout)["id"] == 1
    assert car.cli("doctor").returncode == 2
    track.unlink()
    car.until(lambda: "Car 2 is cleared" in car.cli("clear", 2).stdout)
    car.write(state_dirr="elsewhere")
    assert "did you mean state_dir?" in car.cli("status").stderr
