"""The gate's end of the vehicle link. It never blocks, and connects again by itself."""

import json
import socket
from math import inf

from v2vd_gate import UnusableError
from v2vd_gate.answers import VERSION, Answer, read_answer

_RETRY_S = 0.2
_MAX_READ = 1 << 18  # more than the socket holds, so one read reaches the newest answer


class Link:
    def __init__(self, path: str) -> None:
        self._path = path
        self._socket: socket.socket | None = None
        self._retry_s = -inf
        self._standing: dict[str, bytes] = {}  # said again on each connection
        self._due: dict[str, bytes] = {}  # only the newest line of each kind, so a stuck daemon fills nothing
        self._unsent = self._partial = b""
        self.answer: Answer | None = None
        self.trouble = "the daemon has not answered yet"  # why there is no answer

    def say(self, kind: str, keys: dict[str, object], stands: bool = False) -> None:
        self._due[kind] = json.dumps({"version": VERSION, **keys}, separators=(",", ":")).encode() + b"\n"
        if stands:
            self._standing[kind] = self._due[kind]
        self._write()

    def poll(self, now_s: float) -> None:
        if self._socket is None and now_s >= self._retry_s:
            self._retry_s = now_s + _RETRY_S
            self._connect()
        self._write()
        self._read(now_s)

    def _connect(self) -> None:
        self._socket = socket.socket(socket.AF_UNIX)
        self._socket.setblocking(False)
        try:
            self._socket.connect(self._path)
        except OSError as error:
            self.close(f"cannot reach the daemon at {self._path}: {error.strerror or error}")
        else:
            self._due, self.trouble = dict(self._standing), "the daemon has not answered yet"

    def _write(self) -> None:
        if self._socket is None:
            return
        if not self._unsent:
            self._unsent, self._due = b"".join(self._due.values()), {}
        try:
            if self._unsent:
                self._unsent = self._unsent[self._socket.send(self._unsent, socket.MSG_NOSIGNAL) :]
        except BlockingIOError:
            pass
        except OSError:
            self.close()

    def _read(self, now_s: float) -> None:
        if self._socket is None:
            return
        try:
            data = self._socket.recv(_MAX_READ)
        except BlockingIOError:
            return
        except OSError:
            data = b""
        *lines, self._partial = (self._partial + data).split(b"\n")
        if not data or len(self._partial) > _MAX_READ:
            self.close()
        elif lines:
            try:
                self.answer = read_answer(lines[-1], now_s, self.answer)
            except UnusableError as error:
                self.answer, self.trouble = None, str(error)

    def close(self, trouble: str = "the daemon has hung up") -> None:
        if self._socket:
            self._socket.close()
        self._socket, self.answer, self.trouble = None, None, trouble
        self._unsent = self._partial = b""
