"""The real daemon process of a car or a station, and the vehicle's end of a car's link."""

import ctypes
import json
import os
import signal
import socket
import subprocess
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from v2vd.core.car import Measurement
from v2vd.daemon.operator.control import socket_path
from v2vd.daemon.vehicles.link_lines import report_line
from v2vd.errors import UsageError
from v2vd.lab.toml_text import to_toml

_PR_SET_PDEATHSIG = 1
_STOP_S = 5


def die_with_parent() -> None:
    """Run in a child before exec, so that it cannot outlive even a parent that is killed outright."""
    ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)


@contextmanager
def signals_deferred() -> Iterator[None]:
    """Keep a second Ctrl-C from cutting a clean-up short."""
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT, signal.SIGTERM, signal.SIGHUP})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def last_line(log: Path) -> str:
    return log.read_text(encoding="utf-8", errors="replace").strip().rpartition("\n")[2]


class DaemonProcess:
    """An unmodified `v2vd run`, started behind `prefix` (a command that enters its network namespace)."""

    _NOUN = "car"

    def __init__(self, config: dict[str, Any], scratch: Path, out: Path, prefix: Sequence[str]) -> None:
        self.id: int = config["id"]
        self.log = out / f"daemon-{self.id}.log"
        self.answered = False  # since it last started, so its signal handlers are in place
        self._config = config
        self._path = scratch / f"car-{self.id}.toml"
        self._socket = scratch / "state" / f"vehicle-{self.id}.sock"
        self._command = [
            *prefix,
            sys.executable,
            "-P",
            "-m",
            "v2vd",
            "run",
            str(self._path),
            "--out",
            str(out),
        ]
        self._process: subprocess.Popen[bytes] | None = None
        self._link: socket.socket | None = None
        self._partial = b""
        self._frozen = False
        self._trip = self._ended = 0
        self._offset_ms = self._told_ms = 0.0

    @property
    def running(self) -> bool:
        return self._process is not None

    @property
    def pid(self) -> int | None:
        return self._process.pid if self._process else None

    @property
    def exit_status(self) -> int | None:
        """The status of a daemon that has ended by itself."""
        return self._process.poll() if self._process else None

    def require_alive(self) -> None:
        if self.exit_status is not None:
            cause = last_line(self.log)
            raise UsageError(f"{self._NOUN} {self.id}'s daemon ended with status {self.exit_status}: {cause}")

    def _write_config(self) -> None:
        scratch = self._path.with_suffix(".new")
        scratch.write_text(
            to_toml(self._config | {"clock": {"offset_ms": self._offset_ms}}), encoding="utf-8"
        )
        scratch.replace(self._path)
        self._told_ms = self._offset_ms

    def start(self) -> None:
        self._write_config()
        with self.log.open("ab") as log:
            self._process = subprocess.Popen(
                self._command,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                env={name: value for name, value in os.environ.items() if not name.startswith("V2VD_")},
                start_new_session=True,  # Ctrl-C goes to us alone, and we stop the daemons in order
                preexec_fn=die_with_parent,
            )

    def kill(self) -> None:
        if self._process:
            self._process.kill()
            self._process.wait()
        self._process, self.answered, self._frozen = None, False, False
        self._hang_up()

    def freeze(self, frozen: bool) -> None:
        if self._process and frozen != self._frozen:
            self._process.send_signal(signal.SIGSTOP if frozen else signal.SIGCONT)
            self._frozen = frozen

    def skew(self, offset_ms: float) -> None:
        self._offset_ms = offset_ms
        if self._process and self.answered and offset_ms != self._told_ms:
            self._write_config()
            self._process.send_signal(signal.SIGHUP)

    def ask_to_stop(self) -> None:
        if self._process:
            self.freeze(False)
            self._process.terminate()

    def close(self) -> None:
        try:
            if self._process:
                self.ask_to_stop()
                self._process.wait(_STOP_S)
        except subprocess.TimeoutExpired:
            pass
        finally:
            self.kill()

    def _hang_up(self) -> None:
        if self._link:
            self._link.close()
        self._link, self._partial = None, b""

    def _connect(self) -> socket.socket | None:
        if self._link is None and self._process:
            self._link = socket.socket(socket.AF_UNIX)
            self._link.setblocking(False)
            if self._link.connect_ex(str(self._socket)):
                self._hang_up()
        return self._link

    def report(self, measurement: Measurement) -> None:
        # A daemon believes that a trip has ended on the lanes, as by `pull_out`, only if it is told so.
        if measurement.trip != self._trip:
            ended = self._trip or self._ended
            self._trip, self._ended = measurement.trip, 0 if ended == measurement.trip else ended
        if link := self._connect():
            try:
                link.sendall(report_line(measurement, self._ended))
            except OSError:  # dead, or suspended for so long that its buffer is full
                self._hang_up()

    def answers(self) -> list[dict[str, Any]]:
        """Return the answers that have come since the last call."""
        data = self._partial
        try:
            while (link := self._connect()) and (chunk := link.recv(1 << 16)):
                data += chunk
        except BlockingIOError:
            *lines, self._partial = data.split(b"\n")
            self.answered |= bool(lines)
            return [json.loads(line) for line in lines]
        except OSError:
            pass
        self._hang_up()
        return []


class StationProcess(DaemonProcess):
    """A daemon with no vehicle has no link. It shows that it has started by listening for an operator."""

    _NOUN = "station"

    def __init__(self, config: dict[str, Any], scratch: Path, out: Path, prefix: Sequence[str]) -> None:
        super().__init__(config, scratch, out, prefix)
        self._socket = socket_path(self._socket.parent, self.id)

    def knock(self) -> None:
        if not self.answered and self._connect():
            self.answered = True
            self._hang_up()
