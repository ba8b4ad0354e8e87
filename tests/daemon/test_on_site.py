"""Real daemons on a site."""

import signal
import socket

import pytest

from tests.daemon.operator.test_doctor import examine
from tests.daemon.operator.test_metrics import scrape
from tests.daemon.rig import granted
from tests.daemon.site_rig import AISLE, EIGHT, ROBOT
from tests.released.release import INPUTS
from tests.released.rig import environment
from tests.released.test_together import release as release
from v2vd.daemon.operator.control import request
from v2vd.lab.scenario import to_toml

CIRCLE = "is in a circle of waits: car 1 waits for car 2, which waits for car 1"


@pytest.fixture
def on_site(daemon):
    return lambda car_id, site, **keys: daemon(car_id, intersection=None, site=site, **keys)


@pytest.fixture
def put_down(connect):
    def put_down(car, route):
        vehicle = connect(car)
        vehicle.state = {"version": 1, "trip": 7, "route": list(route), "end": "park", "sigma_m": 0.02}
        vehicle.state |= dict.fromkeys(("front_m", "authority_m"), ROBOT["length_m"] / 2) | {"speed_mps": 0}
        return vehicle

    return put_down


def test_a_circle_is_named_car_by_car_and_ends_when_a_silent_car_is_cleared(on_site, put_down, stack):
    reserved = stack.enter_context(socket.socket())
    reserved.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    reserved.bind(("127.0.0.1", 0))
    port = reserved.getsockname()[1]
    one = on_site(1, AISLE, roster=[1, 2], metrics={"port": port}).start()
    two = on_site(2, AISLE, roster=[1, 2]).start()
    first, second = put_down(one, "ab"), put_down(two, "ba")  # each wants the other's bay

    def both(condition):
        return first.until(lambda answer: second.until(bool) and condition(answer))

    both(lambda _: CIRCLE in one.log.read_text())
    status = one.shows(
        lambda status: both(bool) and CIRCLE in [each["reason"] for each in status["blockers"]]
    )
    assert (status["site"]["lane"], status["site"]["heads_for"]) == ("a>b", "b")
    both(lambda _: (values := scrape(port))["v2vd_blockers", "circle"] and values["v2vd_to_go_meters",] == 2)
    assert status["authority_m"] < 1.5

    two.kill()
    first.until(lambda _: request(one.control, "clear 2", 1)["cleared"])
    first.until(lambda answer: granted(answer) and answer["authority_m"] > 2)
    first.until(
        lambda answer: answer["trip"] == 8 and granted(answer) and answer["authority_m"] > 2, trip=8, ended=7
    )


def test_another_map_is_told_apart_and_a_changed_one_needs_a_restart(on_site, directory):
    (track := directory / "track.toml").write_text(to_toml(EIGHT))
    keys = {"roster": [1, 2], "vehicle": {"route": ["a", "d"]}}
    one = on_site(1, {"map": track.name}, **keys).start()
    on_site(2, {"map": track.name, "max_length_m": 0.6}, **keys).start()
    differs = "its slot_ms, its map or the sizes in its [site] differ from ours"
    one.logs("discards messages", differs)
    text = one.cli("status").stdout
    for line in ("asks to join lane a>b, at (0.00, 0.00)", "heads for d; leaves at d in 11.3 m", differs):
        assert line in text

    track.write_text(
        to_toml(AISLE | {"nodes": AISLE["nodes"] | {"d": [8, 0]}, "ways": [{"nodes": ["a", "d"]}]})
    )
    one.process.send_signal(signal.SIGHUP)
    assert one.logs("needs a restart to use other changes")["keys"] == ["site.map"]
    findings, _ = examine(one)
    assert findings["map"].startswith("fail: the running daemon has another map")
    assert differs in findings["peers"]


def test_a_released_daemon_takes_a_car_on_a_site_for_a_stranger_and_holds(on_site, daemon, connect, release):
    new = on_site(2, EIGHT, roster=None, vehicle={"route": ["a"], "end": "park"}).start()
    new.shows()
    old = daemon(1, roster=None).start(env=environment(**release), cwd=INPUTS)
    vehicle = connect(old)
    answer = vehicle.until(lambda answer: answer["reason"] == "hears car 2 but cannot use its messages")
    assert not granted(answer)
    old.logs("discards messages", "car 2 speaks version 2")
    assert "digest" not in old.shows()  # so it is the release that runs
    vehicle.until(lambda _: "it is at an [intersection], and we are on a [site]" in new.log.read_text())
    new.kill()
    vehicle.until(granted)
