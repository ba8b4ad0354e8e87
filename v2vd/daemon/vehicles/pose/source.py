"""`source = "pose"`: poses and orders come in on the vehicle link, and a speed limit goes out."""

import asyncio
import re
import time
from pathlib import Path

from v2vd.car.pose.matching import Pose, index_of
from v2vd.car.pose.pilot import Pilot
from v2vd.core.car import Command, Measurement
from v2vd.core.safety.protocol import Stored
from v2vd.core.settings import Body, Rules
from v2vd.daemon.records.log import Journal
from v2vd.daemon.state.store import DamagedError, replace_file, to_bytes
from v2vd.daemon.vehicles.link_lines import checked_in
from v2vd.daemon.vehicles.perception import Clear
from v2vd.daemon.vehicles.port import Port
from v2vd.daemon.vehicles.pose.journey import journey_of, resume, summary
from v2vd.daemon.vehicles.pose.lines import MAX_POSE_LINE, PoseLine, limit_line, parse_pose_line
from v2vd.daemon.vehicles.report_checks import BadReportError, check_time
from v2vd.daemon.vehicles.routing import ROUTE_WAIT, Router
from v2vd.daemon.vehicles.sources import Source, new_trip

_RETRY_S = 2.0
_ORDER = rb'"(route|path)"'
_NOT_TO_BE_LOST = (_ORDER, rb'"pause"', rb'"moved"')


class _PosePort(Port):
    max_line = MAX_POSE_LINE

    def _worth_reading(self, lines: list[bytes]) -> list[bytes]:
        """Of a backlog: the newest poses, and the last order and pause wherever they are."""
        newest = super()._worth_reading(lines)
        older = lines[: len(lines) - len(newest)]
        lasts = {
            max((n for n, line in enumerate(older) if re.search(key, line)), default=-1)
            for key in _NOT_TO_BE_LOST
        }
        return [older[n] for n in sorted(lasts) if n >= 0] + newest


class PoseLink(Source):
    pilot: Pilot

    def __init__(
        self,
        body: Body,
        least_sigma_m: float,
        rules: Rules,
        link_path: Path,
        journey_path: Path,
        stored: Stored,
        journal: Journal,
        clear: Clear | None = None,
    ) -> None:
        assert rules.map
        index_of(rules.map)  # which would take the first slot's time
        self._rules, self._least_sigma_m = rules, least_sigma_m
        self._path, self._journal = journey_path, journal
        self.pilot = Pilot(body, rules, new_trip, Router(ROUTE_WAIT * rules.slot_s).work_out)
        self._spares_file = False  # one that it cannot read may be a later release's
        try:
            resume(self.pilot, journey_path, stored, rules.map)
        except DamagedError as error:
            journal.log.warning("has lost its route", cause=f"{journey_path} {error}")
            self._spares_file = True
        self._port = _PosePort(link_path, journal, self._take, self._note, clear)
        self._unlinked: str | None = f"it has not connected to {link_path}"
        self._refused: str | None = None  # a line, since the last answer
        self._has_ordered = False  # on this connection
        self._on_disk = summary(self.pilot)
        self._writing: asyncio.Task[None] | None = None

    async def open(self) -> None:
        self._port.open()

    def _note(self, trouble: str) -> None:
        self._unlinked, self._has_ordered = trouble, False

    def _take(self, text: bytes) -> None:
        line = None
        try:
            self._obey(line := parse_pose_line(text))
        except BadReportError as error:
            self._refused = str(error)
            self._journal.warn("report", "refused a line from the vehicle", cause=self._refused)
            if line is None and re.search(_ORDER, text):  # it may now drive anywhere
                self.pilot.refuse(self._refused)

    def _obey(self, line: PoseLine) -> None:
        """The order and the pause come first, so that they count even if the pose is refused."""
        if (order := line.order()) is not None:
            self.pilot.tell(order, may_repeat=not self._has_ordered)
            self._has_ordered = True
        if line.pause is not None:
            self.pilot.is_paused = line.pause
        if pose := line.pose(self._least_sigma_m):
            self._see(pose)
        if line.moved:
            self.pilot.vouch()

    def _see(self, pose: Pose) -> None:
        check_time(pose.time_s, time.monotonic(), self._rules)
        if (last := self.pilot.poses.pose) and pose.time_s < last.time_s:
            raise BadReportError("time_s went backwards")
        self._unlinked = None
        self.pilot.see(pose)

    def measure(self, boundary_s: float) -> Measurement | None:
        self._port.read()
        measurement = self.pilot.measure(boundary_s)
        if self.pilot.trouble:  # a fault of the link says more than the want of a pose that it causes
            self.pilot.trouble = self._refused or self._unlinked or self.pilot.trouble
        self.trouble = self.pilot.trouble
        return measurement

    def command(self, slot: int, boundary_s: float, command: Command) -> Command:
        pilot, rules = self.pilot, self._rules
        advice = self.advice = pilot.advise(command)
        more = self._port.clearances() | checked_in(command, rules)
        self._port.send(limit_line(slot, boundary_s + rules.slot_s, advice, pilot, self._refused, **more))
        self._refused = None
        if pilot.has_a_goal or pilot.is_paused:
            self._spares_file = False
        is_due = not self._spares_file and summary(pilot) != self._on_disk
        if is_due and (self._writing is None or self._writing.done()):
            self._writing = asyncio.create_task(self._write())
        return advice.command

    async def _write(self) -> None:
        written, journey = summary(self.pilot), journey_of(self.pilot)
        try:
            await asyncio.to_thread(lambda: replace_file(self._path, to_bytes(journey)))
        except OSError as error:
            self._journal.warn("journey", "cannot store its route", cause=f"{self._path}: {error.strerror}")
            await asyncio.sleep(_RETRY_S)
        else:
            self._on_disk = written

    async def finish(self) -> None:
        if self._writing:  # or it could land after the next daemon's first
            await self._writing

    def close(self) -> None:
        self._port.close()
