"""The pose link with a real station behind it, and no socket or clock."""

import asyncio
import json
from contextlib import closing

from tests.car.pose.yard import BODY, keys_of
from tests.sites import EIGHT
from v2vd.car.station import Station
from v2vd.core.safety.protocol import Stored
from v2vd.core.settings import Rules
from v2vd.core.site_car import start_car
from v2vd.daemon.records.log import Journal
from v2vd.daemon.vehicles.pose.source import PoseLink
from v2vd.wire.codec import decode

POSE = {"x_m": 1.0, "y_m": 1.0, "yaw_rad": 0.785, "sigma_m": 0.02, "speed_mps": 0.0}


def line(**keys):
    return json.dumps({"version": 1, **keys}).encode()


class Desk:
    """A robot that stands on the figure of eight, and says whatever a test wants."""

    def __init__(self, directory, stored=None, where=EIGHT, roster=(1,)):
        keys = keys_of(json.dumps(where))
        rules = Rules(roster=frozenset(roster), layout=keys.layout, map=keys.compiled)
        self.stored, self.journey, self.slot, self.answers = stored or Stored(), directory / "journey", 10, []
        self.link = PoseLink(BODY, 0.01, rules, directory / "link", self.journey, self.stored, Journal(1))
        self.link.close()  # it is never opened
        self.link.pilot._planner = lambda function, *arguments: function(*arguments)
        self.link._port.send = lambda text: self.answers.append(json.loads(text, parse_constant=int))
        self.station = Station(start_car(1, BODY, rules, self.stored, 1, 1))

    def say(self, *lines):
        for text in self.link._port._worth_reading([*lines]):
            self.link._take(text)
        return self

    def pose(self, **changes):
        return line(**{"time_s": self.slot / 10} | POSE | changes)

    def run(self, slots=3, with_poses=True):
        """Return the last answer, once the journey has been written."""

        async def steps():
            for _ in range(slots):
                self.say(*[self.pose()] * with_poses)
                self.slot += 1
                self._step(self.slot / 10)
                await self.link.finish()

        with closing(asyncio.new_event_loop()) as loop:
            loop.run_until_complete(steps())
        return self.answers[-1]

    def _step(self, now_s):
        self.station.step(self.slot, self.link.measure(now_s))
        if self.station.unsaved is not None:
            self.stored = self.station.unsaved
            self.station.saved(self.stored)
        message, datagram, command = self.station.release()
        assert message is None or decode(datagram) == message
        self.link.command(self.slot, now_s, command)
