"""Writes what a run leaves behind: a vehicle's true path, and what its daemon sent and heard."""

import contextlib
import json
from pathlib import Path

import structlog

from v2vd.core.car import Command
from v2vd.core.messages import Kind, Message
from v2vd.daemon.journal import configure_logging
from v2vd.daemon.station import Count, Station
from v2vd.daemon.vehicle import Vehicle
from v2vd.errors import UsageError

FORMAT = 1
_TAIL_BYTES = 1 << 16  # more than any line


def _drop_cut_off_line(path: Path) -> None:
    """Remove half a line that an earlier daemon left, which would spoil the first one added."""
    with contextlib.suppress(FileNotFoundError), path.open("r+b") as file:
        start = file.seek(max(0, path.stat().st_size - _TAIL_BYTES))
        tail = file.read(_TAIL_BYTES)
        if tail and not tail.endswith(b"\n"):
            file.truncate(start + tail.rfind(b"\n") + 1)


class _Lines:
    """A file of JSON lines. Failing to write one never stops a live car, but it does end a simulation."""

    def __init__(self, path: Path, append: bool, live: bool) -> None:
        self._live = live
        self._failed = False
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            if append:
                _drop_cut_off_line(path)
            self._file = path.open("a" if append else "w", buffering=1 if live else -1, encoding="utf-8")
        except OSError as error:
            cause = "not a directory" if isinstance(error, FileExistsError) else error.strerror
            raise UsageError(f"--out: {error.filename or path}: {cause}") from None

    def _fail(self, error: OSError) -> None:
        if self._failed:
            return
        self._failed = True
        if not self._live:
            raise UsageError(f"--out: {self._file.name}: {error.strerror}") from None
        if not structlog.is_configured():  # it would write to standard output, which is for the result
            configure_logging()
        structlog.get_logger().error("the trace ends here", file=self._file.name, cause=error.strerror)

    def _write(self, line: dict[str, object]) -> None:
        if not self._failed:
            try:
                self._file.write(json.dumps(line) + "\n")
            except OSError as error:
                self._fail(error)

    def close(self) -> None:
        try:
            self._file.close()
        except OSError as error:
            self._fail(error)


class VehicleTrace(_Lines):
    def __init__(self, directory: Path, car_id: int, live: bool) -> None:
        super().__init__(directory / f"car-{car_id}.jsonl", append=False, live=live)
        self._first = True

    def write(self, slot: int, vehicle: Vehicle, command: Command | None, waited_s: float = 0.0) -> None:
        """Record the vehicle before it drives on `command`. `waited_s` is how late it was placed."""
        x_m, y_m, heading_deg = vehicle.pose()
        line: dict[str, object] = {
            "slot": slot,
            "x_m": round(x_m, 4) + 0.0,  # adding zero turns -0.0 into 0.0
            "y_m": round(y_m, 4) + 0.0,
            "heading_deg": round(heading_deg, 3) % 360,
            "speed_mps": round(vehicle.speed_mps, 4),
            "length_m": vehicle.body.length_m,
            "width_m": vehicle.body.width_m,
            "phase": command.phase if command else "offline",
            "control": command.control if command else "safe",
            "front_m": round(vehicle.front_m, 4) + 0.0,
            "authority_m": round(vehicle.authority_m, 4) + 0.0,
        }
        if command and command.blocker:
            line["reason"] = str(command.blocker)
        if self._first:
            self._first = False
            line["run"] = {
                "format": FORMAT,
                "box_m": vehicle.rules.layout.box_m,
                "slot_ms": vehicle.rules.slot_ms,
                "finish_m": round(vehicle.finish_m, 4),
                "alone_s": round(vehicle.time_alone(), 4),
                "waited_s": round(waited_s, 4),
            }
        self._write(line)


class RadioTrace(_Lines):
    """A line for each slot in which the daemon steps. A restarted daemon adds to the file."""

    def __init__(self, directory: Path, car_id: int, append: bool, live: bool) -> None:
        super().__init__(directory / f"radio-{car_id}.jsonl", append, live)
        self._station: Station | None = None
        self._counted: dict[Count, int] = {}

    def write(self, station: Station, sent: Message | None) -> None:
        line: dict[str, object] = {
            "slot": station.slot,
            "sent": Kind(sent.kind).name if sent else None,
            "agreed": station.car.protocol.agreed,
            "heard": station.heard,
        }
        if station is not self._station:
            self._station, self._counted = station, {}
            line["format"] = FORMAT
        for count, total in station.counts.items():
            if change := total - self._counted.get(count, 0):
                line[count] = change
        self._counted = dict(station.counts)
        self._write(line)
