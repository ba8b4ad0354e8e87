"""The file that a trace is written to: how it is begun, added to, turned over and given up."""

import contextlib
import json
from pathlib import Path

import structlog

from v2vd.daemon.records.log import configure_logging
from v2vd.daemon.records.parts import Parts, parts_of
from v2vd.errors import UsageError

REPORT = "report.html"
_TAIL_BYTES = 1 << 20  # more than any line


def _drop_cut_off_line(path: Path) -> None:
    """Remove half a line that an earlier daemon left, which would spoil the first one added."""
    with contextlib.suppress(FileNotFoundError), path.open("r+b") as file:
        start = file.seek(max(0, path.stat().st_size - _TAIL_BYTES))
        tail = file.read(_TAIL_BYTES)
        if tail and not tail.endswith(b"\n"):
            file.truncate(start + tail.rfind(b"\n") + 1)


def _first_slot(path: Path) -> int | None:
    """Return the slot with which an earlier daemon began this trace."""
    with contextlib.suppress(FileNotFoundError, ValueError, RecursionError), path.open("rb") as file:
        line = json.loads(file.readline(_TAIL_BYTES))
        slot = line.get("since_slot", line.get("slot")) if isinstance(line, dict) else None
        return slot if type(slot) is int else None
    return None


def log_error(event: str, **facts: object) -> None:
    if not structlog.is_configured():  # it would write to standard output, which is for the result
        configure_logging()
    structlog.get_logger().error(event, **facts)


class TraceFile:
    """A file of JSON lines. Failing to write one never stops a live car, but it does end a simulation."""

    def __init__(self, path: Path, append: bool, live: bool, room_bytes: int = 0) -> None:
        """With `room_bytes`, the trace and its earlier parts stay within so much."""
        self._path, self._live = path, live
        self._has_written = False
        self._failed = False
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            if live:  # a daemon that is started by hand finds the directory as the last run left it
                (path.parent / REPORT).unlink(missing_ok=True)
            if append:
                _drop_cut_off_line(path)
            elif live:  # a simulation's directory has been cleared
                for _, part in parts_of(path):
                    part.unlink()
            self._since_slot = _first_slot(path) if append and room_bytes else None
            self._parts = Parts(path, room_bytes, self._cannot_tidy) if room_bytes else None
            self._file = path.open("a" if append else "w", buffering=1 if live else -1, encoding="utf-8")
            self._bytes = path.stat().st_size
        except OSError as error:
            cause = "not a directory" if isinstance(error, FileExistsError) else error.strerror
            raise UsageError(f"--out: {error.filename or path}: {cause}") from None

    def _fail(self, error: OSError) -> None:
        if self._failed:
            return
        self._failed = True
        if not self._live:
            raise UsageError(f"--out: {self._file.name}: {error.strerror}") from None
        log_error("the trace ends here", file=self._file.name, cause=error.strerror)

    def _cannot_tidy(self, error: OSError) -> None:
        log_error("cannot pack or drop an old part of the trace", file=str(self._path), cause=error.strerror)

    def _turn_over(self, slot: int) -> dict[str, object]:
        """Begin a new file if this one is full, and return what its first line has to say of that."""
        parts = self._parts
        self._since_slot = slot if self._since_slot is None else self._since_slot
        # A daemon's first line never begins a part, so that a reader can tell a restart from a new file.
        if not (parts and self._has_written) or self._failed:
            return {}
        if self._bytes < parts.full_bytes or parts.is_busy:
            return {}
        try:
            self._file.close()
            parts.retire()
            self._file, self._bytes = self._path.open("w", buffering=1, encoding="utf-8"), 0
        except OSError as error:
            self._fail(error)
        return {"since_slot": self._since_slot}

    def _write(self, line: dict[str, object]) -> None:
        self._has_written = True
        if not self._failed:
            try:
                self._bytes += self._file.write(json.dumps(line) + "\n")
            except OSError as error:
                self._fail(error)

    def close(self) -> None:
        if self._parts:
            self._parts.finish()
        try:
            self._file.close()
        except OSError as error:
            self._fail(error)
