"""Real daemons: with a stand-in for gpsd that a test steers, and with a real gpsd under gpsfake."""

import json
import socket
import threading
import time
from contextlib import closing, suppress

import pytest

from tests.daemon.rig import granted, wait_for
from tests.daemon.vehicles.gnss.rig import EPOCH_S, SITE, lat_lon, nmea, shared_log, tpv
from v2vd.core.kinematics import travel
from v2vd.core.messages import ABSENT
from v2vd.core.site.geometry import Layout, route_of
from v2vd.wire.codec import decode


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def pose(arm, front_m):
    return Layout().paths[route_of(arm, "straight")].pose(front_m - 2.25)


class StandIn:
    """Serves twenty fixes a second, of a car that drives at 5 m/s up to `goal_m`."""

    def __init__(self, arm, front_m):
        self.port, self.arm, self.front_m, self.goal_m = free_port(), arm, front_m, front_m
        self._thread = None

    def start(self):
        self._ending = threading.Event()
        self._thread = threading.Thread(
            target=self._serve, args=[socket.create_server(("127.0.0.1", self.port))]
        )
        self._thread.start()
        return self

    def _serve(self, listener):
        listener.setblocking(False)
        clients, speed_mps = [], 0.0
        while not self._ending.wait(0.05):
            with suppress(BlockingIOError):
                clients.append(listener.accept()[0])
            going = self.goal_m - self.front_m > speed_mps**2 / 8
            moved_m, speed_mps = travel(speed_mps, 2.5 * (speed_mps < 5) if going else -4, 0.05)
            self.front_m += moved_m
            for client in clients:
                with suppress(OSError):
                    client.send(tpv(time.time(), *pose(self.arm, self.front_m), speed_mps, eph=0.2))
        for each in (listener, *clients):
            each.close()

    def close(self):
        if self._thread:
            self._ending.set()
            self._thread.join()


@pytest.fixture
def car_with(daemon):
    def make(port, car_id=1, intersection=SITE, **keys):
        vehicle = {"source": "gpsd", "gpsd": f"127.0.0.1:{port}"}
        return daemon(car_id, vehicle=vehicle, intersection=intersection, slot_ms=100, **keys)

    return make


def hears(link, condition):
    return wait_for(lambda: condition(answer := link.answer()) and answer)


def verdict(car):
    return next(
        c for c in json.loads(car.cli("doctor", "--json").stdout)["checks"] if c["check"] == "position"
    )


@pytest.mark.slow
def test_gpsd_may_be_down_at_the_start_and_restart_later(car_with, stack, connect):
    gpsd = stack.enter_context(closing(StandIn("south", -20)))
    car = car_with(gpsd.port).start()
    refused = f"cannot reach gpsd at 127.0.0.1:{gpsd.port} (Connection refused)"
    assert car.shows(lambda status: status["vehicle_trouble"] == refused)["position"] is None
    assert refused in car.cli("status").stdout
    assert {line["sent"] for line in car.runs_on(2)} == {None}

    gpsd.start()
    link = connect(car)
    first = hears(link, granted)
    assert (first["arm"], first["turn"], round(first["front_m"])) == ("south", None, -20)
    link.socket.sendall(b'{"version": 1, "turn": "lfet"}\n')
    assert "'left'" in hears(link, lambda answer: answer["refused"])["refused"]

    gpsd.close()
    lost = hears(link, lambda answer: "cannot reach gpsd" in (answer["reason"] or ""))
    later = hears(link, lambda answer: answer["sigma_m"] > lost["sigma_m"] + 1)
    assert (later["trip"], later["authority_m"]) == (first["trip"], lost["authority_m"])
    found = verdict(car)
    assert (found["verdict"], refused in found["detail"]) == ("fail", True)
    gpsd.start()
    assert hears(link, lambda answer: answer["sigma_m"] < 1)["trip"] == first["trip"]


@pytest.mark.slow
def test_an_overrun_stops_the_other_car_and_a_restart_in_the_box_changes_nothing(
    car_with, stack, connect, group
):
    person, other = (stack.enter_context(closing(StandIn(arm, -8))) for arm in ("south", "west"))
    cars = [car_with(gpsd.port, car_id, roster=[1, 2]).start() for car_id, gpsd in ((1, person), (2, other))]
    other.front_m = other.goal_m = -3
    for gpsd in (person, other):
        gpsd.start()
    links = [connect(car) for car in cars]
    links[0].socket.sendall(b'{"version": 1, "turn": "straight"}\n')
    hears(links[0], lambda answer: answer["turn"] == "straight")
    # Either may have won. Whichever waits is the one that a person drives on.
    loser = wait_for(lambda: [i for i, car in enumerate(cars) if "yields" in str(car.shows()["blockers"])])
    (person, other), (car, peer) = ((each[loser[0]], each[1 - loser[0]]) for each in ((person, other), cars))
    person.goal_m = 8
    peer.shows(lambda s: s["authority_m"] <= 0 and f"car {car.id}, which has overrun" in str(s["blockers"]))
    wait_for(lambda: person.front_m >= 7.9)
    trip = hears(connect(car), lambda answer: answer["authority_m"] is not None)["trip"]
    wire_trip = json.loads(car.state.read_text())["state"]["wire_trip"]

    car.kill()
    nonce = car.start().shows(lambda status: status["front_m"])["nonce"]
    assert hears(connect(car), lambda answer: answer["authority_m"] is not None)["trip"] == trip
    group.setblocking(False)
    with suppress(BlockingIOError):  # the buffer has filled up
        while True:
            assert (message := decode(group.recv(1500))).stage != ABSENT
    group.setblocking(True)
    message = wait_for(lambda: (m := decode(group.recv(1500))).nonce == nonce and m)
    assert (message.trip, message.stage) == (wire_trip, 2)
    assert (message.lat / 1e7, message.long / 1e7) == pytest.approx(lat_lon(pose(person.arm, 8)[0]), abs=1e-5)


def test_a_vehicle_with_gpsd_can_clear_a_car(car_with, connect):
    link = connect(car_with(free_port(), roster=[1, 2]).start())
    link.socket.sendall(b'{"version": 1, "clear": 2}\n')
    answer = wait_for(lambda: "clearances" in (answer := link.answer()) and answer)
    assert (answer["clearances"], answer["refused"]) == ([{"id": 2, "cleared": True, "error": None}], None)


def test_doctor_asks_gpsd_itself_when_no_daemon_runs(car_with, stack):
    gpsd = stack.enter_context(closing(StandIn("east", -40))).start()
    found = verdict(car_with(gpsd.port))
    assert found["verdict"] == "ok"
    assert found["detail"].endswith("inbound on the east arm, 42 m from the box")


def test_both_real_logs_through_a_real_gpsd(car_with, gpsfake, directory):
    # gpsfake goes round and round, so what a status misses comes again, except for having had no fix at all.
    indoors = directory / "indoors.nmea"
    indoors.write_bytes(shared_log("bt451.nmea").read_bytes().partition(b"$GPGLL,55")[0])
    logs = shared_log("bt451.nmea"), shared_log("rst39.nmea"), indoors
    sites = (55.7798, 23.5776, 41), (42.09565, -88.033, 0), (55.7798, 23.5776, 41)
    cars = []
    for car_id, (log, site) in enumerate(zip(logs, sites, strict=True), start=1):
        port = free_port()
        cars.append(car_with(port, car_id, dict(zip(SITE, site, strict=True)) | {"id": car_id}).start())
        gpsfake(port, log, 0.025)

    def sees(car, *words):
        return car.shows(lambda status: all(word in json.dumps(status) for word in words))["position"]

    assert sees(cars[2], "the receiver has no fix") is None
    position = sees(cars[0], "only the intervals between its fixes")
    place = position["latitude_deg"], position["longitude_deg"]
    standing, moving = (pytest.approx(each, abs=1e-3) for each in ((55.797, 23.569), (55.7804, 23.5786)))
    assert (place in (standing, moving), position["sigma_m"] > 20) == (True, True)
    sees(cars[0], "the position jumped by")
    position = sees(cars[1], '"arm": "west"', "only the intervals between its fixes")
    assert (position["latitude_deg"], position["longitude_deg"]) == pytest.approx(
        (42.0956, -88.0339), abs=3e-4
    )
    assert position["sigma_m"] > 4


def test_a_real_gpsd_tells_of_its_devices_and_of_an_rtk_fix(daemon, gpsfake, directory):
    epochs = (nmea(EPOCH_S + second, *pose("south", -20), 0, rtk_without_gst=True) for second in range(1000))
    (log := directory / "rtk.nmea").write_text("".join(epochs))
    vehicle = {"source": "gpsd", "gpsd": f"127.0.0.1:{(port := free_port())}"}
    plain, stated, misnamed = (
        daemon(car_id, vehicle=vehicle | keys, intersection=SITE | {"id": car_id}, slot_ms=100).start()
        for car_id, keys in enumerate(({}, {"rtk_sigma_m": 0.05}, {"device": "/dev/serial0"}), start=1)
    )
    gpsfake(port, log, 0.1)
    plain.shows(lambda status: "RTK fix but sends no GST" in str(status["position"]))
    stated.shows(lambda status: status["position"] and status["position"]["sigma_m"] < 1)
    misnamed.shows(lambda status: "as '/dev/serial0'; it has '/dev/pts/" in (status["vehicle_trouble"] or ""))


def test_two_daemons_agree_from_nmea_tracks_through_real_gpsds(car_with, gpsfake, directory):
    cars = []
    for car_id, arm in ((1, "south"), (2, "west")):
        epochs, front_m, speed_mps = [], -16.0, 6.0
        for second in range(1000):  # it rolls up to the line, and stands
            epochs.append(nmea(EPOCH_S + second, *pose(arm, front_m), speed_mps))
            moved_m, speed_mps = travel(speed_mps, -1.8, 1)
            front_m += moved_m
        (log := directory / f"{arm}.nmea").write_text("".join(epochs))
        port = free_port()
        cars.append(car_with(port, car_id, roster=[1, 2]).start())
        gpsfake(port, log, 0.1)

    def agreed():
        goes, waits = sorted((car.shows() for car in cars), key=lambda status: status["phase"])
        reasons = [blocker["reason"] for blocker in waits["blockers"]]
        standing = goes["speed_mps"] == waits["speed_mps"] == 0
        return (
            standing
            and goes["phase"] == "cross"
            and reasons == [f"yields to car {goes['id']}"]
            and (goes, waits)
        )

    goes, waits = wait_for(agreed, cars[0].log.read_text)
    assert (goes["authority_m"] > 15, waits["authority_m"]) == (True, 0)
    assert (goes["front_m"], waits["front_m"]) == pytest.approx((-6, -6), abs=0.05)
    assert {goes["position"]["arm"], waits["position"]["arm"]} == {"south", "west"}
    assert "inbound on the south arm, 8 m from the box" in cars[0].cli("status").stdout
