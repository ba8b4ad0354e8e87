"""Vehicles with receivers on a site, with real pilots and stations, in virtual time."""

from cmath import phase, rect
from collections import deque
from itertools import combinations, count, pairwise
from math import degrees
from random import Random

from tests.daemon.vehicles.gnss.rig import EPOCH_S, SITE, SLOT_S, tpv
from v2vd.car.pose.orders import Order
from v2vd.car.pose.pilot import Pilot
from v2vd.car.station import Station
from v2vd.config.daemon import SiteConfig
from v2vd.core.reasons import Blocker, Why
from v2vd.core.safety.protocol import Stored
from v2vd.core.site.routes import way_past
from v2vd.core.site_car import start_car
from v2vd.daemon.state import store
from v2vd.daemon.vehicles.gnss.poses import Poses
from v2vd.daemon.vehicles.gnss.receiver import SiteReceiver
from v2vd.daemon.vehicles.pose.journey import journey_of, resume
from v2vd.lab.check import bodies


def arc(name, centre, radius_m, start_deg, end_deg, steps=8):
    degrees_each = (end_deg - start_deg) / steps
    points = (centre + radius_m * 1j ** ((start_deg + degrees_each * n) / 90) for n in range(steps + 1))
    return {f"{name}{n}": [round(each.real, 3), round(each.imag, 3)] for n, each in enumerate(points)}


def roads(reach_m=60, **keys):
    """Two one-way roads that cross. From the south, a car can also turn east."""
    nodes = {"w": [-reach_m, 0], "e": [reach_m, 0], "s": [0, -reach_m], "n": [0, reach_m]}
    bend = arc("b", 8 - 8j, 8, 180, 90)
    ways = [["w", "b8", "e"], ["s", "b0", "n"], [*bend]]
    sizes = {"max_length_m": 4.5, "max_width_m": 1.8, "speed_limit_mps": 10, "stray_m": 0.6}
    return {"nodes": nodes | bend, "ways": [{"nodes": way} for way in ways], **sizes, **SITE, **keys}


def site_config(site, car_id=1, roster=None, **vehicle):
    keys = {"id": car_id, "roster": roster or [car_id], "network": {"interface": "lo"}, "site": site}
    return SiteConfig.model_validate(keys | {"vehicle": {"source": "gpsd", **vehicle}})


class Body:
    """It keeps to the line of its route and to a speed limit, and stops to turn at a sharp corner."""

    def __init__(self, config, route):
        self.body, self.way = config.vehicle.body, way_past(config.rules.map, tuple(route))
        self.along_m, self.speed_mps, self.top_mps, self.beside = 0.0, 0.0, 100.0, 0j
        self.backs_up = False
        pieces = [*self.way.stretches(0, self.way.goal_m)]
        corners = (b[0] for a, b in pairwise(pieces) if abs(phase(b[3] / a[3])) > 1)
        self.stops, self._turning_s = deque([*corners, self.way.goal_m]), 0.0
        antenna_m = config.vehicle.antenna_m
        self._ahead_m = 0 if antenna_m is None else self.body.length_m / 2 - antenna_m

    def pose(self):
        centre, direction = self.way.pose(self.along_m, self.body.length_m)
        return centre + self.beside, direction

    def antenna(self):
        """Return its place, course and speed."""
        centre, direction = self.pose()
        course = -direction if self.speed_mps < 0 else direction
        return centre + self._ahead_m * direction, course, abs(self.speed_mps)

    @property
    def is_done(self):
        return self.way.goal_m - self.along_m < self.body.length_m / 2 and not self.speed_mps

    def drive(self, limit_mps, time_s):
        body, left_m = self.body, max(self.stops[0] - self.along_m - self.body.length_m / 100, 0)
        if not left_m and len(self.stops) > 1:
            self._turning_s += time_s
            if self._turning_s > 1.5:
                self.stops.popleft()
                self._turning_s = 0.0
        wanted_mps = -2 if self.backs_up else min(limit_mps, self.top_mps, (body.brake_mps2 * left_m) ** 0.5)
        self.speed_mps += max(
            -body.brake_mps2 * time_s, min(body.accel_mps2 * time_s, wanted_mps - self.speed_mps)
        )
        self.along_m += self.speed_mps * time_s

    def outline(self):
        centre, direction = self.pose()
        heading_deg = 90 - degrees(phase(direction))
        return bodies.Pose(0, centre.real, centre.imag, heading_deg, self.body.length_m, self.body.width_m)


class Vehicle(Body):
    def __init__(self, field, config, route, hertz, late_s, sigma_m):
        super().__init__(config, route)
        self.field, self.config, self.route = field, config, tuple(route)
        self.every, self.late_s, self.sigma_m = round(1 / hertz / SLOT_S), late_s, sigma_m
        self.error, self.changes = 0j, {}  # of its reports; None for no reports
        self.disk, self.advice, self.sent, self.reasons, self.trips = None, None, None, set(), set()
        self.was_astray, self.beyond_m = False, -100.0  # the most by which it could not stop in its authority
        self._drift, self._coming = 0j, deque()
        self.start()

    def start(self):
        config, field = self.config, self.field
        settings, rules = config.vehicle, config.rules
        stored = store.from_bytes(self.disk) if self.disk else Stored()
        car = start_car(config.id, self.body, rules, stored, field.random.getrandbits(32), int(field.now_s))
        self.station, self.pilot = Station(car), Pilot(self.body, rules, field.numbers.__next__)
        resume(self.pilot, field.directory / f"{config.id}.json", stored, rules.map)
        self.pilot.tell(Order(self.route), may_repeat=True)
        self.receiver = SiteReceiver(settings, rules, config.site.anchor)
        self.poses = Poses(settings, rules, self.receiver.ground, self.pilot)

    def restart(self):
        (self.field.directory / f"{self.config.id}.json").write_bytes(store.to_bytes(journey_of(self.pilot)))
        self._coming.clear()
        self.start()

    @property
    def reason(self):
        return str(self.advice.command.blocker or "")

    def _listen(self, slot, now_s):
        random, kept = self.field.random, 0.99**self.every
        if self.changes is not None and slot % self.every == 0:
            step = complex(random.gauss(0, self.sigma_m), random.gauss(0, self.sigma_m))
            self._drift = kept * self._drift + (1 - kept**2) ** 0.5 * step
            point, course, speed_mps = self.antenna()
            velocity = course * speed_mps + rect(abs(random.gauss(0, 0.03)), random.uniform(0, 6.3))
            changes = {"eph": self.sigma_m} | self.changes
            report = tpv(
                EPOCH_S + now_s, point + self._drift + self.error, velocity, abs(velocity), **changes
            )
            self._coming.append((now_s + self.late_s, report))
        while self._coming and self._coming[0][0] <= now_s + 1e-6:
            at_s, report = self._coming.popleft()
            self.receiver.feed(report, at_s, EPOCH_S + at_s)

    def step(self, slot, now_s):
        self._listen(slot, now_s)
        station, pilot = self.station, self.pilot
        at = self.poses.measure(now_s, self.receiver.track.sight(now_s), self.receiver.trouble(now_s))
        station.step(slot, at, [Blocker(Why.VEHICLE, pilot.trouble)] if pilot.trouble else [])
        if station.unsaved is not None:
            self.disk = store.to_bytes(station.unsaved)
            station.saved(station.unsaved)
        self.sent, _, command = station.release()
        self.advice = pilot.advise(command)
        self.reasons.add(self.reason)
        if command.authority_m is not None and at.placed:
            self.trips.add(command.trip)
            self.was_astray |= bool(at.placed.astray_m)
            if at.way.lanes == self.way.lanes and self.speed_mps > 0:
                stop_m = self.along_m + self.body.length_m / 2 + self.speed_mps**2 / 2 / self.body.brake_mps2
                self.beyond_m = max(self.beyond_m, stop_m - command.authority_m)


class Field:
    def __init__(self, site, directory, roster=(1,), loss=0.0, seed=0):
        self.site, self.directory, self.roster, self.loss = site, directory, list(roster), loss
        self.random, self.numbers, self.slot = Random(seed), count(1), 10_000
        self.vehicles, self.touched = [], False

    @property
    def now_s(self):
        return self.slot * SLOT_S

    def add(self, route, hertz=10, late_s=0.1, sigma_m=0.1, site=None, **keys):
        config = site_config(site or self.site, len(self.vehicles) + 1, self.roster, **keys)
        self.vehicles.append(Vehicle(self, config, route, hertz, late_s, sigma_m))
        return self.vehicles[-1]

    def run(self, seconds, until=lambda: False):
        """Return whether `until` came true."""
        for _ in range(round(seconds / SLOT_S)):
            self.slot += 1
            for vehicle in self.vehicles:
                vehicle.step(self.slot, self.now_s)
            for vehicle in self.vehicles:
                for sender in self.vehicles:
                    if sender.sent and self.random.random() >= self.loss:
                        vehicle.station.take(sender.sent, self.slot * vehicle.station.slot_ns + 1)
                vehicle.drive(vehicle.advice.max_speed_mps, SLOT_S)
            self.touched |= any(
                bodies.overlap(a.outline(), b.outline()) for a, b in combinations(self.vehicles, 2)
            )
            if until():
                return True
        return False

    def finish(self, seconds=120):
        return self.run(seconds, lambda: all(vehicle.is_done for vehicle in self.vehicles))
