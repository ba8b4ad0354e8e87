"""A robot's end of v2vd's link, for `source = "pose"` (docs/robots.md).

This file needs only the standard library of Python 3.8 or later, so it can be copied to a robot.
"""

from __future__ import annotations

import json
import math
import os
import socket
import time
from collections.abc import Iterable, Sequence
from typing import Any

_VERSION = 1
_RETRY_S = 0.1
_LATE_S = 0.5  # each answer comes a moment after the last has expired, which is not worth a reason
_MAX_READ = 1 << 18


class Client:
    """Call `pose` and then `limit` each time round the robot's loop. No call waits. Use it from one thread.

    A curve with a radius under `spot_m` counts as a turn on the spot.
    """

    def __init__(self, path: str | os.PathLike[str], spot_m: float = 0.05) -> None:
        self._path, self._spot_m = os.fspath(path), spot_m
        self._link: socket.socket | None = None
        self._retry_s = -math.inf
        self._standing: dict[str, dict[str, Any]] = {}  # the order and the pause, for each new connection
        self._unsent: dict[str, dict[str, Any]] = {}  # only the newest of each kind
        self._sending = self._partial = b""
        self._answer: dict[str, Any] = {}
        self._answers_owed = 0  # until one surely knows of the last order
        self._trouble = "it has sent the daemon nothing"

    # What the robot says

    def pose(
        self,
        x_m: float,
        y_m: float,
        yaw_rad: float,
        speed_mps: float,
        sigma_m: float,
        time_s: float | None = None,
        moved: bool = False,
    ) -> None:
        """Say where the body's centre was at `time_s`, by `time.monotonic()`; now if that is omitted.

        `moved` vouches that a jump to this pose is real, as when the robot was carried.
        """
        time_s = time.monotonic() if time_s is None else time_s
        keys = "time_s", "x_m", "y_m", "yaw_rad", "speed_mps", "sigma_m"
        numbers = time_s, x_m, y_m, yaw_rad, speed_mps, sigma_m
        self._unsent["pose"] = {key: float(numbers[index]) for index, key in enumerate(keys)}
        if moved:
            self._unsent["moved"] = {"moved": True}
        self._exchange()

    def route(self, places: str | Iterable[str | int], laps: int = 1, end: str = "park") -> None:
        """Drive past these places in order. A single place is a goal."""
        names = [places] if isinstance(places, str) else [str(place) for place in places]
        self._tell("order", {"route": names, "laps": laps, "end": end} if names else {"route": []})

    def path(self, points: Iterable[Sequence[float]], end: str = "park") -> None:
        """Follow the lanes along the (x, y) of the robot's own planner. A single point is a goal."""
        path = [[round(float(point[0]), 3), round(float(point[1]), 3)] for point in points]
        self._tell("order", {"path": path, "end": end} if path else {"route": []})

    def cancel(self) -> None:
        """Give up the order, and stay."""
        self.route([])

    def pause(self) -> None:
        self._tell("pause", {"pause": True})

    def resume(self) -> None:
        self._tell("pause", {"pause": False})

    def close(self) -> None:
        """Hang up. The next pose or order connects again."""
        self._hang_up("it has closed its link to the daemon")

    # What it may do

    def limit(self, speed_mps: float, turn_radps: float) -> tuple[float, float]:
        """Return as much of a wanted velocity as is allowed now. The robot keeps to the same curve."""
        answer = self._in_force()
        if not (math.isfinite(speed_mps) and math.isfinite(turn_radps)):
            return 0.0, 0.0
        most_mps = answer.get("max_speed_mps", 0.0)
        if abs(speed_mps) < self._spot_m * abs(turn_radps):
            on_the_spot = max(-most_mps, min(speed_mps, most_mps)), turn_radps
            return on_the_spot if answer.get("may_turn") else (0.0, 0.0)
        if abs(speed_mps) <= most_mps:
            return speed_mps, turn_radps
        return math.copysign(most_mps, speed_mps), turn_radps * most_mps / abs(speed_mps)

    @property
    def max_speed_mps(self) -> float:
        """The limit in force, forwards or backwards. It is 0 once the last answer has expired."""
        return float(self._in_force().get("max_speed_mps", 0.0))

    @property
    def may_turn(self) -> bool:
        """Whether it may turn on the spot now."""
        return bool(self._in_force().get("may_turn"))

    @property
    def reason(self) -> str | None:
        """Why it is held back, for people to read."""
        answer = self.answer
        return answer.get("reason") if answer else self._trouble

    @property
    def way(self) -> list[tuple[float, float]]:
        """Where it is on its way, and the corners that follow."""
        return [(x_m, y_m) for x_m, y_m in self.answer.get("way", ())]

    @property
    def is_heard(self) -> bool:
        """Whether the daemon answers, and has read the last order."""
        return bool(self.answer) and not self._answers_owed

    @property
    def arrived(self) -> bool:
        """Whether it stands at the goal of the last order."""
        return self.is_heard and bool(self._answer.get("arrived"))

    @property
    def refused(self) -> str | None:
        """Why the last order, or a pose, was refused."""
        return self._answer.get("refused") if self.is_heard else None

    @property
    def answer(self) -> dict[str, Any]:
        """All of the last answer, which may just have expired. It is empty while none come."""
        self._receive()
        return self._answer if time.monotonic() <= self._answer.get("expires_s", 0) + _LATE_S else {}

    def _in_force(self) -> dict[str, Any]:
        answer, is_paused = self.answer, self._standing.get("pause", {}).get("pause")
        return answer if time.monotonic() <= answer.get("expires_s", 0) and not is_paused else {}

    # The link

    def _tell(self, kind: str, line: dict[str, Any]) -> None:
        self._standing[kind] = self._unsent[kind] = line
        if kind == "order":
            self._answers_owed = 2  # the next may have been worked out before the order came
        self._exchange()

    def _exchange(self) -> None:
        self._receive()
        if self._link is None and time.monotonic() >= self._retry_s:
            self._connect()
        if self._link is None:
            self._unsent.clear()  # or an old `moved` could vouch for some later jump
            return
        if not self._sending:
            kinds = [kind for kind in ("pause", "order", "pose", "moved") if kind in self._unsent]
            lines = [json.dumps({"version": _VERSION, **self._unsent.pop(kind)}) + "\n" for kind in kinds]
            self._sending = "".join(lines).encode()
        try:
            sent = self._link.send(self._sending, socket.MSG_NOSIGNAL)
        except BlockingIOError:
            return
        except OSError:
            self._hang_up("the daemon has hung up")
            return
        self._receive()  # before the line counts as sent, since what has come so far knows nothing of it
        self._sending = self._sending[sent:]

    def _connect(self) -> None:
        self._retry_s = time.monotonic() + _RETRY_S
        try:
            self._link = socket.socket(socket.AF_UNIX)
            self._link.setblocking(False)
            self._link.connect(self._path)
        except OSError as error:
            self._hang_up(f"it cannot reach the daemon at {self._path}: {error.strerror or error}")
            return
        self._unsent.update(self._standing)
        self._answers_owed, self._trouble = 2, "the daemon does not answer"

    def _hang_up(self, trouble: str) -> None:
        if self._link:
            self._link.close()
        self._link, self._sending, self._partial, self._answer, self._trouble = None, b"", b"", {}, trouble

    def _receive(self) -> None:
        if self._link is None:
            return
        try:
            data = self._link.recv(_MAX_READ)
        except BlockingIOError:
            return
        except OSError:
            data = b""
        *lines, self._partial = (self._partial + data).split(b"\n")
        if not data or len(self._partial) > _MAX_READ:
            self._hang_up("the daemon has hung up")
        elif lines:
            self._answer = _parsed(lines[-1])
            if not self._answer:
                self._trouble = 'the daemon\'s answers have no speed limit; it needs source = "pose"'
            if not (self._sending or "order" in self._unsent):
                self._answers_owed = max(self._answers_owed - len(lines), 0)


def _parsed(line: bytes) -> dict[str, Any]:
    """Return the answer, or nothing if it is not one that a robot can go by."""
    try:
        answer: dict[str, Any] = json.loads(line)
        is_usable = answer["version"] == _VERSION and 0 <= answer["max_speed_mps"] < math.inf
        return answer if is_usable and math.isfinite(answer["expires_s"]) else {}
    except (ValueError, TypeError, KeyError):
        return {}
