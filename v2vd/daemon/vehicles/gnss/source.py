"""`source = "gpsd"`: the position comes from gpsd, and the advice goes out on the vehicle link."""

import asyncio
import time
from collections.abc import Callable
from math import isfinite
from pathlib import Path

from pydantic import TypeAdapter

from v2vd.config.vehicles import Gpsd
from v2vd.core.car import Command, Measurement
from v2vd.core.reasons import Blocker, Why
from v2vd.core.settings import Rules
from v2vd.core.site.geometry import ROUTES, UNKNOWN_TURNS
from v2vd.daemon.records.log import Journal
from v2vd.daemon.state.store import WRONG_FIELDS, DamagedError, read_file, replace_file, to_bytes
from v2vd.daemon.vehicles.gnss.journey import Journey, Trip
from v2vd.daemon.vehicles.gnss.receiver import RETRY_S, Receiver
from v2vd.daemon.vehicles.link_lines import BadReportError, advice_line, checked_in, parse_turn
from v2vd.daemon.vehicles.perception import Clear
from v2vd.daemon.vehicles.port import Port
from v2vd.daemon.vehicles.sources import Position, Source

_TRIP = TypeAdapter(Trip)


def read_trip(path: Path) -> Trip | None:
    trip = read_file(path, _TRIP)
    if trip and not (
        0 < trip.number < 2**32
        and trip.route in (*ROUTES, *UNKNOWN_TURNS)
        and isfinite(trip.authority_m or 0)
    ):
        raise DamagedError(WRONG_FIELDS)
    return trip


class Gnss(Source):
    def __init__(
        self,
        settings: Gpsd,
        rules: Rules,
        link_path: Path,
        trip_path: Path,
        stored_trip: int,
        journal: Journal,
        unix_ns: Callable[[], int],
        clear: Clear | None = None,
    ) -> None:
        self._rules, self._path, self._journal, self._unix_ns = rules, trip_path, journal, unix_ns
        self._receiver = Receiver(settings, rules)
        self._journey = Journey(settings, rules, self._receiver.earth, self._load(stored_trip))
        self._port = Port(link_path, journal, self._take, clear=clear)
        self._refused: str | None = None
        self._store_fault: str | None = None
        self._writing: asyncio.Task[None] | None = None

    def _load(self, stored_trip: int) -> Trip | None:
        """Without its trip the car is still safe: in the box it is silent, and before it has no grant."""
        try:
            trip = read_trip(self._path)
        except DamagedError as error:
            self._journal.log.warning("has lost its trip", cause=f"{self._path} {error}")
            return None
        return trip if trip and trip.number == stored_trip else None

    async def open(self) -> None:
        self._port.open()
        self._receiver.start(self._unix_ns)

    def _take(self, line: bytes) -> None:
        try:
            self._journey.tell(parse_turn(line))
            self._refused = None
        except BadReportError as error:
            self._refused = str(error)
            self._journal.warn("report", "refused a report from the vehicle", cause=self._refused)

    def measure(self, boundary_s: float) -> Measurement | None:
        receiver, journey = self._receiver, self._journey
        seen, trouble = receiver.look(boundary_s)
        self._port.read()
        measurement = journey.measure(boundary_s, seen, trouble)
        self.trouble = journey.trouble or self._store_fault
        self.place = receiver.earth.to_earth(journey.centre(seen)) if seen and not trouble else None
        return measurement

    def command(self, slot: int, boundary_s: float, command: Command) -> Command:
        journey = self._journey
        command = journey.obey(command)
        if self.trouble and not (command.blocker and command.blocker.why is Why.STORE):
            command = command._replace(blocker=Blocker(Why.VEHICLE, self.trouble))  # though it has committed
        expires_s = boundary_s + self._rules.slot_s
        more = self._port.clearances() | checked_in(command, self._rules)
        self._port.send(advice_line(slot, expires_s, command, journey.measurement, self._refused, **more))
        if journey.trip and journey.on_disk != {journey.trip} and (not self._writing or self._writing.done()):
            journey.on_disk.add(journey.trip)
            self._writing = asyncio.create_task(self._write(journey.trip))
        return command

    async def _write(self, trip: Trip) -> None:
        try:
            await asyncio.to_thread(replace_file, self._path, to_bytes(trip))
        except OSError as error:
            self._store_fault = f"cannot store its trip in {self._path}: {error.strerror}"
            await asyncio.sleep(RETRY_S)
        else:
            self._journey.on_disk, self._store_fault = {trip}, None

    def position(self) -> Position | None:
        return self._receiver.position(time.monotonic())

    async def finish(self) -> None:
        self._receiver.stop()
        if self._writing:  # or it could land after the next daemon's first
            await self._writing

    def close(self) -> None:
        self._port.close()
