"""A user's script: it swaps the scheduler in `PROTOCOLS`, and prints in what order two cars then cross."""

import json
import sys

from v2vd.core.car import PROTOCOLS
from v2vd.core.cumulative import Cumulative
from v2vd.core.scheduler import Scheduler
from v2vd.lab.scenario import load_scenario
from v2vd.lab.simulator import simulate


class LowestIdFirst(Scheduler):
    def rank(self, motion):
        return self.protocol.id


class HighestIdFirst(Scheduler):
    def rank(self, motion):
        return 100 - self.protocol.id


def order(scheduler):
    crossing = {}

    def observe(time_s, car_id, command):
        if command and command.phase == "cross":
            crossing.setdefault(car_id, time_s)

    PROTOCOLS["cumulative"] = Cumulative, scheduler
    outcome = simulate(load_scenario(sys.argv[1]), observer=observe)
    assert not outcome.contacts
    assert not outcome.unfinished
    return list(crossing)


print(json.dumps([order(LowestIdFirst), order(HighestIdFirst)]))
