"""Robots with real pilots in virtual time, whose daemons' traces are written as in a real run."""

import json
from contextlib import ExitStack, closing, contextmanager
from unittest.mock import patch

from tests.car.pose.yard import Yard
from v2vd.daemon.records.pose_trace import PoseTrace
from v2vd.daemon.records.traces import RadioTrace


class RecordedYard(Yard):
    def __init__(self, where, directory, room_bytes=0, **keys):
        super().__init__(where, directory, **keys)
        self.out, self._room_bytes = directory / "out", room_bytes
        self._traces, self.files = {}, ExitStack()

    def _open(self, robot):
        for old in self._traces.get(robot.id, ())[1:]:
            old.close()
        poses = PoseTrace(self.out, robot.id, robot.pilot, robot.told, self.rules, self._room_bytes)
        radio = RadioTrace(self.out, robot.id, append=True, live=True, room_bytes=self._room_bytes)
        self._traces[robot.id] = robot.pilot, *(self.files.enter_context(closing(n)) for n in (poses, radio))

    def _step(self, robot):
        if self._traces.get(robot.id, [None])[0] is not robot.pilot:
            self._open(robot)
        _, poses, radio = self._traces[robot.id]
        super()._step(robot)
        poses.look(self.now_s)
        poses.write(self.slot, robot.advice.command)
        # Each machine's own clock is off by another amount, and only the daemon's offset aligns them.
        with patch("time.time_ns", lambda: (self.slot + 1000 * robot.id) * robot.station.slot_ns):
            radio.write(robot.station, robot.sent)


@contextmanager
def recording(where, directory, **keys):
    yard = RecordedYard(where, directory, **keys)
    with yard.files:
        yield yard


def pose(slot, x_m, y_m=0.0, speed_mps=0.0, **keys):
    """A line of a made-up trace, of a robot that faces east."""
    place = {"slot": slot, "x_m": x_m, "y_m": y_m, "heading_deg": 90, "speed_mps": speed_mps}
    return place | {"length_m": 0.5, "width_m": 0.4, "sigma_m": 0.01} | keys


def standing(slots, x_m, y_m=0.0, **keys):
    return [pose(slot, x_m, y_m, **keys) for slot in slots]


def write_traces(directory, *traces):
    for car, (first, *rest) in enumerate(traces, start=1):
        lines = [{"own": {"format": 1, "slot_ms": 100}} | first, *rest]
        (directory / f"car-{car}.jsonl").write_text("".join(json.dumps(line) + "\n" for line in lines))
    return directory
