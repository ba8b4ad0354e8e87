"""The operator's socket, both ends: one line asks, and one line of JSON answers."""

import contextlib
import errno
import json
import os
import re
import socket
import struct
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache
from math import ceil
from pathlib import Path
from typing import Any

MAX_CLIENTS = 8
MAX_PATH = 107
PATIENCE_S = 5.0
_MAX_LINE = 64
_MAX_ANSWER = 1 << 20
_CREDENTIALS = struct.Struct("@iII")


class NoAnswerError(Exception):
    def __init__(self, cause: str, absent: bool = False) -> None:
        super().__init__(cause)
        self.absent = absent  # there is certainly no daemon


def socket_path(state_dir: Path, car_id: int) -> Path:
    return state_dir / f"control-{car_id}.sock"


@contextlib.contextmanager
def _address(path: Path) -> Iterator[str]:
    """Yield a name for `path` that fits in a socket address, however deep its directory is."""
    if len(os.fsencode(path)) <= MAX_PATH:
        yield str(path)
        return
    directory = os.open(path.parent, os.O_PATH)
    try:
        yield f"/proc/self/fd/{directory}/{path.name}"
    finally:
        os.close(directory)


@dataclass(slots=True)
class _Client:
    link: socket.socket
    since_s: float
    line: bytes = b""

    def waiting_user(self) -> int:
        """Return the client's user id, or raise OSError if it has given up on us."""
        self.link.send(b" ", socket.MSG_DONTWAIT)
        raw = self.link.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, _CREDENTIALS.size)
        return int(_CREDENTIALS.unpack(raw)[1])


class ControlSocket:
    """Served once a slot, after the message has left, with a bounded amount of work and no waiting."""

    def __init__(
        self,
        path: Path,
        status: Callable[[], object],
        clear: Callable[[int, int], str | None],
        vouch: Callable[[int], str | None] | None = None,
    ) -> None:
        self._path = path
        self._status = status
        self._clear = clear
        self._vouch = vouch
        self._clients: list[_Client] = []
        self._listener = socket.socket(socket.AF_UNIX, socket.SOCK_STREAM | socket.SOCK_NONBLOCK)
        try:
            with _address(path) as address:
                if path.is_socket():
                    with socket.socket(socket.AF_UNIX, socket.SOCK_STREAM | socket.SOCK_NONBLOCK) as probe:
                        if probe.connect_ex(address) == errno.ECONNREFUSED:
                            path.unlink()  # left by a daemon that was killed
                self._listener.bind(address)
            path.chmod(0o660)  # nobody can connect before `listen`
            self._listener.listen(16 * MAX_CLIENTS)
        except OSError:
            self._listener.close()
            raise

    def serve(self) -> None:
        now_s = time.monotonic()
        with contextlib.suppress(OSError):
            for _ in range(MAX_CLIENTS):
                self._clients.append(_Client(self._listener.accept()[0], now_s))
        if not self._clients:
            return
        status = cache(lambda: json.dumps(self._status()))
        waiting: list[_Client] = []
        for client in reversed(self._clients):  # so that idle clients give way to new ones
            if (
                self._attend(client, status)
                or len(waiting) >= MAX_CLIENTS
                or now_s - client.since_s > PATIENCE_S
            ):
                client.link.close()
            else:
                waiting.insert(0, client)
        self._clients = waiting

    def _attend(self, client: _Client, status: Callable[[], str]) -> bool:
        """Answer if the question is whole. Return whether the client is done with."""
        try:
            chunk = client.link.recv(_MAX_LINE, socket.MSG_DONTWAIT)
            client.line += chunk
            if chunk and b"\n" not in chunk and len(client.line) < _MAX_LINE:
                return False
            if client.line.strip() == b"status":
                answer = status()
            # Only with its line end: "clear 12" that was cut short must not clear car 1.
            elif found := re.fullmatch(rb"clear (\d{1,10})\r?\n", client.line):
                refusal = self._clear(int(found[1]), client.waiting_user())
                answer = json.dumps({"id": int(found[1]), "cleared": not refusal, "error": refusal})
            elif self._vouch and re.fullmatch(rb"vouch\r?\n", client.line):
                refusal = self._vouch(client.waiting_user())
                answer = json.dumps({"vouched": not refusal, "error": refusal})
            else:
                answer = json.dumps({"error": "ask 'status', 'clear ID' or 'vouch', in one line"})
            client.link.send(f"{answer}\n".encode(), socket.MSG_DONTWAIT)
        except BlockingIOError:
            return False
        except OSError:
            pass
        return True

    def close(self) -> None:
        for client in self._clients:
            client.link.close()
        self._listener.close()
        with contextlib.suppress(OSError):
            self._path.unlink()


def request(path: Path, line: str, slot_s: float) -> Any:
    """Ask a running daemon, and return its answer."""
    patience_s = max(PATIENCE_S, 3 * slot_s)
    try:
        with socket.socket(socket.AF_UNIX) as link, _address(path) as address:
            # With Python's own timeout, connecting would fail at once while others queue.
            link.setsockopt(socket.SOL_SOCKET, socket.SO_SNDTIMEO, struct.pack("@ll", ceil(patience_s), 0))
            link.connect(address)
            link.settimeout(patience_s)
            link.sendall(f"{line}\n".encode())
            with link.makefile("rb") as lines:
                answer = json.loads(lines.readline(_MAX_ANSWER))
    except (FileNotFoundError, NotADirectoryError, ConnectionRefusedError):
        raise NoAnswerError(f"no daemon listens on {path}", absent=True) from None
    except PermissionError:
        raise NoAnswerError(f"{path} is for the daemon's user and group only; be one of them") from None
    except (TimeoutError, BlockingIOError):
        raise NoAnswerError(f"the daemon on {path} does not answer; it is not keeping its slots") from None
    except OSError as error:
        raise NoAnswerError(f"{path}: {error.strerror or error}") from None
    except ValueError:
        raise NoAnswerError(f"the daemon on {path} hung up without an answer") from None
    return answer
