"""A user's script: it passes schedulers to `v2vd.simulate`, and prints in what order two cars then go."""

import json
import sys

import v2vd

read = {}  # all that the manual lets a scheduler read, as it last was


class LowestIdFirst(v2vd.Scheduler):
    def rank(self, motion):
        return self.protocol.id

    def is_ready(self, motion):
        read["motion"] = motion.slot, motion.route, motion.front_m, motion.sigma_m, motion.speed_mps
        return True

    def reach(self, motion):
        read["on a site"] = motion.way, motion.line_m, motion.entry
        return super().reach(motion)

    def accel(self, motion, room_m, control, blockers):
        protocol = self.protocol
        read["own"] = protocol.rank, protocol.request, protocol.committed, motion.stop_m
        read["settings"] = self.body.length_m, self.rules.slot_ms
        for peer in protocol.peers.active.values():
            if peer.message:
                read["peer"] = peer.message.rank
        return super().accel(motion, room_m, control, blockers)


class HighestIdFirst(LowestIdFirst):
    def rank(self, motion):
        return 100 - self.protocol.id


def order(scenario, scheduler):
    run = v2vd.simulate(v2vd.load_scenario(scenario, faults=[]), seed=1, scheduler=scheduler)
    assert (run.passed, run.collisions, run.crossed, run.scheduler) == (True, 0, 2, scheduler.__name__)
    return [car.id for car in sorted(run.cars, key=lambda car: car.delay_s)]


order(sys.argv[2], LowestIdFirst)
assert read.keys() == {"motion", "on a site", "own", "settings", "peer"}
print(json.dumps([order(sys.argv[1], LowestIdFirst), order(sys.argv[1], HighestIdFirst)]))
