"""Real daemons on a site, each with a real gpsd."""

import json
import os
import re
import shutil
import socket
import subprocess
import time
from contextlib import suppress
from itertools import combinations

import pytest

from tests.daemon.rig import wait_for
from tests.daemon.vehicles.gnss.field import Body, roads, site_config
from tests.daemon.vehicles.gnss.rig import EPOCH_S, NO_BUS, SITE, lat_lon, nmea
from tests.daemon.vehicles.gnss.test_source import free_port, hears, verdict
from tests.maps.rig import needs
from tests.support import require, v2vd
from v2vd.config.daemon import load_config
from v2vd.errors import UsageError
from v2vd.lab.check import bodies
from v2vd.maps.formats import netconvert

ROADS = roads(25, stray_m=1.2)


class Driven(Body):
    """It sends NMEA to a gpsd ten times a second, and keeps to the limits that come on its daemon's link."""

    def __init__(self, stack, route):
        super().__init__(site_config(ROADS), route)
        gpsd = shutil.which("gpsd", path="/usr/sbin:/usr/local/sbin")
        require(gpsd, "needs gpsd")
        self.port, self.answers, self._partial, self._link = free_port(), [], b"", None
        with socket.create_server(("127.0.0.1", 0)) as listener:
            device = f"tcp://127.0.0.1:{listener.getsockname()[1]}"
            environment = os.environ | NO_BUS | {"GPSD_SHM_KEY": hex(0x47700000 + self.port)}  # its own
            process = subprocess.Popen(
                [gpsd, "-N", "-n", "-b", "-S", str(self.port), device], env=environment
            )
            stack.callback(process.wait)
            stack.callback(process.kill)  # gpsd can miss a SIGTERM that comes as its receiver goes
            self._receiver = stack.enter_context(listener.accept()[0])
        self._time_s = time.monotonic()

    def attach(self, link):
        self._link = link.socket
        self._link.setblocking(False)

    def step(self):
        while self._time_s + 0.01 <= time.monotonic():
            self._time_s += 0.01
            is_fresh = self.answers and self._time_s < self.answers[-1]["expires_s"]
            self.drive(self.answers[-1]["max_speed_mps"] if is_fresh else 0.0, 0.01)
            if round(self._time_s * 100) % 10 == 0:
                unix_s = self._time_s + time.time() - time.monotonic()
                self._receiver.sendall(nmea(unix_s, *self.antenna()).encode())
        with suppress(BlockingIOError):
            *lines, self._partial = (self._partial + self._link.recv(1 << 16)).split(b"\n")
            self.answers += map(json.loads, lines)


def drive(*cars, until=None):
    def step():
        for car in cars:
            car.step()
        assert not any(bodies.overlap(a.outline(), b.outline()) for a, b in combinations(cars, 2))
        return until() if until else all(car.is_done and car.answers[-1]["arrived"] for car in cars)

    wait_for(step, lambda: [(car.along_m, car.answers[-1:]) for car in cars])


@pytest.fixture
def car_on(daemon):
    def make(site, port, car_id=1, roster=(1,), **keys):
        vehicle = {"source": "gpsd", "gpsd": f"127.0.0.1:{port}", **keys}
        made = daemon(car_id, vehicle=vehicle, site=site, roster=[*roster], slot_ms=100)
        del made.config["intersection"]
        made.write()
        return made

    return make


@pytest.mark.slow
def test_two_cars_cross_on_a_typed_map_and_one_daemon_is_killed_on_the_way(car_on, stack, connect):
    first, second = Driven(stack, "we"), Driven(stack, "sn")
    daemons = [
        car_on(ROADS, first.port, 1, [1, 2], route=["w", "e"]).start(),
        car_on(ROADS, second.port, 2, [1, 2]).start(),
    ]
    links = [connect(each) for each in daemons]
    links[1].socket.sendall(b'{"version": 1, "route": ["s", "n"]}\n')
    for car, link in zip((first, second), links, strict=True):
        car.attach(link)
        car.top_mps = 0
    drive(
        first,
        second,
        until=lambda: all(c.answers and c.answers[-1]["max_speed_mps"] for c in (first, second)),
    )
    first.top_mps = second.top_mps = 10
    drive(first, second, until=lambda: first.along_m > 30)

    daemons[0].kill()
    first.attach(connect(daemons[0].start()))
    drive(first, second)
    reasons = [answer["reason"] or "" for car in (first, second) for answer in car.answers]
    assert any("not confirmed yet" in reason for reason in reasons)
    assert "from the line of lane 'b8>e'" in daemons[0].cli("status").stdout


@pytest.mark.slow
def test_a_car_drives_on_a_compiled_network_in_utm(car_on, stack, connect, directory):
    needs("sumo")
    nodes = "".join(
        '<node id="{}" lat="{:.9f}" lon="{:.9f}"/>'.format(name, *lat_lon(at))
        for name, at in ((1, -25j), (2, 25j))
    )
    tags = '<tag k="highway" v="residential"/><tag k="oneway" v="yes"/>'
    (directory / "map.osm").write_text(
        f'<osm>{nodes}<way id="7"><nd ref="1"/><nd ref="2"/>{tags}</way></osm>'
    )
    netconvert._run(["--osm-files=map.osm", "--output-file=net.xml"], str(directory))
    assert "+proj=utm" in (directory / "net.xml").read_text()
    made = v2vd("map", "import", directory / "net.xml", "--out", directory / "site.v2vd", "--stray-m", "1.2")
    assert made.returncode == 0

    car = Driven(stack, "sn")
    daemon = car_on({"map": "site.v2vd"}, car.port, route=["7"]).start()
    car.attach(connect(daemon))
    drive(car)
    assert re.search(r" 0\.0[0-4] m from the line of lane '7_0'", daemon.shows()["position"]["where"])
    assert car.answers[-1]["front_m"] == pytest.approx(car.along_m + 2.25, abs=0.3)


def test_status_and_doctor_say_where_it_is_and_that_the_receiver_is_too_coarse(
    car_on, gpsfake, directory, connect
):
    (log := directory / "log.nmea").write_text(
        "".join(nmea(EPOCH_S + s, -20 + 0.1j, 1, 0) for s in range(1000))
    )
    gpsfake(port := free_port(), log, 0.1)
    car = car_on(ROADS | {"stray_m": 0.25}, port)
    where = "at x = -20.00 m, y = 0.10 m, 0.10 m from the line of lane 'w>b8'"
    found = wait_for(lambda: (found := verdict(car))["verdict"] != "fail" and found)
    assert (found["verdict"], where in found["detail"]) == ("warn", True)
    assert "σ of 0.4 m is too large for the map's stray_m of 0.25 m" in found["detail"]
    assert "raise site.stray_m" in found["remedy"]

    link = connect(car.start())
    hears(link, lambda answer: "no route" in (answer["reason"] or ""))
    assert where in car.cli("status").stdout
    pose = {"time_s": 1, "x_m": 0, "y_m": 0, "yaw_rad": 0, "sigma_m": 1, "speed_mps": 0}
    link.socket.sendall(json.dumps({"version": 1, **pose}).encode() + b"\n")
    assert "the position comes from gpsd" in hears(link, lambda answer: answer["refused"])["refused"]


@pytest.mark.parametrize(
    ("site", "keys", "line"),
    [
        (
            {key: ROADS[key] for key in ROADS.keys() - SITE.keys()},
            {},
            "site.latitude_deg: is missing: source =",
        ),
        (ROADS, {"turn": "left"}, "vehicle.turn: is for an [intersection]"),
        (ROADS, {"route": ["w", "x"]}, "vehicle.route: the map has no place"),
        (ROADS, {"route": ["e", "w"]}, "vehicle.route: no "),
        (ROADS, {"laps": 2}, "vehicle.laps: goes with a route"),
        (ROADS, {"antenna_m": 5}, "vehicle.antenna_m: must be at most length_m"),
    ],
)
def test_a_wrong_configuration_gets_one_line(car_on, site, keys, line):
    with pytest.raises(UsageError) as caught:
        load_config(car_on(site, 2947, **keys).path, {})
    assert line in str(caught.value)
