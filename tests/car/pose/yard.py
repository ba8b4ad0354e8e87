"""Robots that know only their pose, with real pilots and stations, in virtual time.

A robot steers for the next corner of its own route, and keeps to the limit that it is given. Contact is
judged by the trace checker's geometry.
"""

import json
from cmath import phase, rect
from functools import cache
from itertools import combinations, count
from math import degrees
from random import Random

from v2vd.car.pose.matching import Pose, feet_on
from v2vd.car.pose.orders import Order
from v2vd.car.pose.pilot import Pilot
from v2vd.car.station import Station
from v2vd.config.site import SiteKeys
from v2vd.core.safety.protocol import Stored
from v2vd.core.settings import Body, Rules
from v2vd.core.site.routes import way_past
from v2vd.core.site.way import Way
from v2vd.core.site_car import start_car
from v2vd.daemon.state import store
from v2vd.daemon.vehicles.pose.journey import journey_of, resume
from v2vd.lab.check import bodies
from v2vd.wire.codec import decode

BODY = Body(0.5, 0.4, 1.0, 1.0)
STEPS = 5  # in a slot
SLOT_S = 0.1


class Robot:
    told = BODY  # what its daemon's configuration says

    def __init__(self, yard, car_id, at, yaw, sigma_m=0.01, reach_m=0.03, on_the_spot=0.15, obeys=True):
        self.yard, self.id, self.at, self.yaw, self.speed_mps = yard, car_id, at, yaw, 0.0
        self.sigma_m, self.reach_m, self.on_the_spot, self.obeys = sigma_m, reach_m, on_the_spot, obeys
        self.corners, self.error, self.stalls, self.is_mute, self.backs_up = [], 0j, False, False, False
        self.disk, self.advice, self.reasons, self.trips, self.sent = None, None, set(), set(), None
        self.said, self._noise = None, 0j
        self.start()

    def start(self):
        yard = self.yard
        stored = store.from_bytes(self.disk) if self.disk else Stored()
        car = start_car(self.id, self.told, yard.rules, stored, yard.random.getrandbits(32), int(yard.now_s))
        self.station, self.pilot = Station(car), Pilot(self.told, yard.rules, yard.numbers.__next__)
        resume(self.pilot, yard.directory / f"{self.id}.json", stored, yard.rules.map)

    def kill(self, journey=None):
        journey = journey or journey_of(self.pilot)
        (self.yard.directory / f"{self.id}.json").write_bytes(store.to_bytes(journey))
        self.station = self.advice = self.sent = None

    def go(self, route, laps=1, order=None, **keys):
        """Drive the corners of a route of one-letter places, and tell the pilot that, or another order."""
        way = way_past(self.yard.rules.map, tuple(route), laps)
        self.corners = [way.point(at_m) for at_m in way.starts_m]
        if (
            abs(self.corners[0] - self.at) > 0.3
            and abs(phase((self.corners[0] - self.at) / (self.corners[0] - self.corners[1]))) < 0.3
        ):
            del self.corners[0]  # it is past that
        self.pilot.tell(order or Order(tuple(route), laps=laps, **keys))
        return self

    @property
    def reason(self):
        return str(self.advice.command.blocker) if self.advice and self.advice.command.blocker else None

    @property
    def is_done(self):
        return not self.corners and not self.speed_mps

    def report(self, step):
        if not step % 2:
            return
        random = self.yard.random
        self._noise = 0.8 * self._noise + 0.6 * complex(
            random.gauss(0, self.sigma_m), random.gauss(0, self.sigma_m)
        )
        if self.station and not self.is_mute:
            direction = rect(1, self.yaw + random.gauss(0, self.sigma_m))
            self.pilot.see(
                Pose(
                    self.yard.now_s,
                    self.at + self._noise + self.error,
                    direction,
                    max(self.sigma_m, 0.01),
                    self.speed_mps,
                )
            )

    def drive(self, time_s):
        while self.corners and abs(self.corners[0] - self.at) < self.reach_m:
            del self.corners[0]
        limit_mps = (self.advice.max_speed_mps if self.advice else 0.0) if self.obeys else 1.0
        wanted_mps = 0.0
        if self.corners and not self.stalls:
            off, distance_m = (
                phase((self.corners[0] - self.at) / rect(1, self.yaw)),
                abs(self.corners[0] - self.at),
            )
            if abs(off) < self.on_the_spot:
                wanted_mps = min(limit_mps, 1.0, (1.2 * distance_m) ** 0.5)
            if self.speed_mps or not self.obeys or (self.advice and (self.advice.may_turn or wanted_mps)):
                self.yaw += max(-2, min(2, 6 * off)) * time_s
        wanted_mps = -0.2 if self.backs_up else wanted_mps
        self.speed_mps += max(-time_s, min(time_s, wanted_mps - self.speed_mps))
        self.at += rect(self.speed_mps * time_s, self.yaw)

    def unclaimed_m(self):
        """Return how far its centre really is from the claim in its last message."""
        claim = self.said.claim
        way, to_m = Way(self.yard.rules.map, claim.lanes), claim.passages[-1][1] / 1000
        from_m = min(self.said.tail_mm / 1000, to_m)
        return min(foot.offset_m for foot in feet_on(way, from_m, min(to_m, way.goal_m), self.at))

    def body(self):
        size = self.told.length_m, self.told.width_m
        return bodies.Pose(0, self.at.real, self.at.imag, 90 - degrees(self.yaw), *size)


@cache
def keys_of(text):
    """Compile each map only once."""
    return SiteKeys.model_validate(json.loads(text))


class Yard:
    def __init__(self, where, directory, roster=None, loss=0.0, seed=0, voters=None):
        keys = keys_of(json.dumps(where))
        self.rules = Rules(
            roster=roster and frozenset(roster),
            layout=keys.layout,
            map=keys.compiled,
            voters=voters and frozenset(voters),
        )
        self.directory, self.loss, self.random, self.numbers = directory, loss, Random(seed), count(1)
        self.nodes = {name: complex(*at) for name, at in where.get("nodes", {}).items()}
        self.robots, self.contacts, self.slot, self.now_s = [], set(), 10_000, 1000.0

    def add(self, car_id, at, towards, **keys):
        """Put a robot on a node or at a point, facing another."""
        at, towards = (self.nodes.get(each, each) for each in (at, towards))
        self.robots.append(Robot(self, car_id, complex(at), phase(towards - at), **keys))
        return self.robots[-1]

    def _step(self, robot):
        station, pilot = robot.station, robot.pilot
        station.step(self.slot, pilot.measure(self.now_s))
        if station.unsaved is not None:
            robot.disk = store.to_bytes(station.unsaved)
            station.saved(station.unsaved)
        _, datagram, command = station.release()
        robot.advice, robot.sent = pilot.advise(command), datagram and decode(datagram)
        if robot.sent and robot.sent.claim.passages:
            robot.said = robot.sent
        robot.reasons.add(robot.reason)
        robot.trips.add(command.trip)

    def run(self, seconds, until=lambda: False):
        """Return whether `until` came true."""
        for _ in range(round(seconds / SLOT_S)):
            self.slot += 1
            running = [robot for robot in self.robots if robot.station]
            for robot in running:
                self._step(robot)
            for sender in running:
                for robot in running:
                    if robot is not sender and sender.sent and self.random.random() >= self.loss:
                        robot.station.take(sender.sent, self.slot * robot.station.slot_ns + 1)
            for step in range(STEPS):
                self.now_s += SLOT_S / STEPS
                for robot in self.robots:
                    robot.drive(SLOT_S / STEPS)
                    robot.report(step)
            for first, second in combinations(self.robots, 2):
                is_near = abs(first.at - second.at) < first.told.length_m + second.told.length_m
                if is_near and bodies.overlap(first.body(), second.body()):
                    self.contacts.add((first.id, second.id))
            if until():
                return True
        return False

    def finish(self, seconds=120):
        """Return whether every robot has driven its route."""
        return self.run(seconds, lambda: all(robot.is_done for robot in self.robots))
