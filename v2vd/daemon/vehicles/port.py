"""The Unix socket of the vehicle link, which every kind of real vehicle uses."""

import asyncio
import errno
import socket
from collections.abc import Callable
from pathlib import Path

from v2vd.daemon.records.log import Journal
from v2vd.daemon.vehicles.link_lines import MAX_LINE
from v2vd.daemon.vehicles.perception import Clear, Perception
from v2vd.errors import UsageError

_MAX_READS = 16  # of 64 kB at a time, so that a flood cannot take the slot
_MAX_REPORTS = 8  # of a backlog, only the newest are looked at


class Port:
    """The socket, with one vehicle at a time. `take` gets each line, and `note` each coming and going.

    With `clear`, it keeps the vehicle's clearances from `take`. Each answer must then add `clearances()`.
    """

    max_line = MAX_LINE

    def __init__(
        self,
        path: Path,
        journal: Journal,
        take: Callable[[bytes], None],
        note: Callable[[str], None] = lambda _: None,
        clear: Clear | None = None,
    ) -> None:
        self._perception = Perception(clear) if clear else None
        self._path = path
        self._take = take
        self._note = note
        self._journal = journal
        self._listener = socket.socket(socket.AF_UNIX)
        self._bound = False
        self._vehicle: socket.socket | None = None
        self._partial = b""

    def open(self) -> None:
        try:
            if self._path.is_socket():
                with socket.socket(socket.AF_UNIX) as probe:
                    probe.setblocking(False)
                    if probe.connect_ex(str(self._path)) != errno.ECONNREFUSED:
                        raise UsageError(f"vehicle.socket: another program listens on {self._path}")
                self._path.unlink()  # left by a daemon that was killed
            self._listener.bind(str(self._path))
            self._bound = True
            self._path.chmod(0o660)  # nobody can connect before `listen`
        except OSError as error:
            raise UsageError(f"vehicle.socket: {self._path}: {error.strerror or error}") from None
        self._listener.listen()
        self._listener.setblocking(False)
        asyncio.get_running_loop().add_reader(self._listener, self._accept)

    def _accept(self) -> None:
        try:
            vehicle, _ = self._listener.accept()
        except OSError:
            return
        self._hang_up()  # a vehicle that reconnects may never have closed its old connection
        self._vehicle = vehicle
        vehicle.setblocking(False)
        asyncio.get_running_loop().add_reader(vehicle, self.read)
        self._note("it has connected but sent no report")
        self._journal.log.info("vehicle connected")

    def _hang_up(self) -> None:
        if self._vehicle:
            asyncio.get_running_loop().remove_reader(self._vehicle)
            self._vehicle.close()
            self._vehicle, self._partial = None, b""
            self._note("it has disconnected")

    def read(self) -> None:
        data, ended = self._partial, False
        for _ in range(_MAX_READS):
            try:
                chunk = self._vehicle.recv(1 << 16) if self._vehicle else b""
            except BlockingIOError:
                break
            except OSError:
                chunk = b""
            if ended := not chunk:
                break
            data += chunk
        *lines, partial = data.split(b"\n")
        self._partial = partial[: self.max_line + 1]
        if self._perception and b'"clear"' in data:
            lines = self._perception.sift(lines)
        for line in self._worth_reading(lines):
            if line.strip():
                self._take(line)
        if ended:
            self._hang_up()

    def _worth_reading(self, lines: list[bytes]) -> list[bytes]:
        return lines[-_MAX_REPORTS:]

    def clearances(self) -> dict[str, object]:
        """Act on the clearances that have come, and return the keys that tell the vehicle of that."""
        return self._perception.settle() if self._perception else {}

    def send(self, line: bytes) -> None:
        if self._vehicle:
            try:
                if self._vehicle.send(line) < len(line):
                    self._hang_up()
            except OSError:  # gone, or it has not read for a long time
                self._hang_up()

    def close(self) -> None:
        self._hang_up()
        if self._bound:
            asyncio.get_running_loop().remove_reader(self._listener)
            self._path.unlink(missing_ok=True)
        self._listener.close()
