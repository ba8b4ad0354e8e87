"""Robots with real pilots in virtual time, whose daemons' traces are written as in a real run."""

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
