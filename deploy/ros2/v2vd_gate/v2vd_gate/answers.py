"""Reads the daemon's answers, and says what one allows."""

import json
from cmath import phase
from collections.abc import Iterator
from itertools import pairwise
from math import isfinite, radians, sqrt
from typing import Any, NamedTuple

from v2vd_gate import UnusableError
from v2vd_gate.settings import Settings

VERSION = 1
_MAX_SLOT_S = 2.0
MARGIN_SIGMAS = 6  # the daemon's, by default
_GENTLE = 0.6  # of the brakes: the limit falls no faster than the robot can follow
_WRONG_WAY = radians(120)  # the angle from which the daemon takes a robot to back up


class Answer(NamedTuple):
    slot: float
    expires_s: float
    slot_s: float
    max_speed_mps: float
    may_turn: bool
    has_arrived: bool
    room_m: float | None  # from its front to the end of its authority
    way: tuple[complex, ...]
    reason: str | None

    @property
    def overdue_s(self) -> float:
        """The next answer is made only once this one has expired, so it cannot be here until a little later.

        The daemon allows a whole slot for an answer to take effect, and the gate uses half of that.
        """
        return self.expires_s + self.slot_s / 2

    def speed_limit(self, sigma_m: float, settings: Settings) -> float:
        """Return a speed at which the robot keeps within its authority even if the gate is killed.

        The answer rests on a pose from up to a slot before its own, and is used for up to half a slot after.
        The base then drives on until its timeout.
        """
        limit_mps, brake_mps2 = self.max_speed_mps, settings.brake_mps2
        if self.room_m is None:  # it has left the site
            return limit_mps
        # The limit itself vouches for some room, even if the daemon's margin is less than usual.
        least_m = limit_mps * (self.slot_s + limit_mps / (2 * brake_mps2))
        room_m, gentle_mps2 = max(self.room_m - MARGIN_SIGMAS * sigma_m, least_m), _GENTLE * brake_mps2
        lost_mps = gentle_mps2 * (3 * self.slot_s + settings.base_timeout_s)
        return min(limit_mps, sqrt(lost_mps * lost_mps + 2 * gentle_mps2 * room_m) - lost_mps)

    def _pieces(self, within_m: float) -> Iterator[tuple[complex, complex]]:
        """Yield the straight pieces of so much of the way."""
        for start, end in pairwise(self.way):
            if within_m > 0 and (length_m := abs(end - start)) > 0.005:  # its points are rounded
                yield start, start + (end - start) * min(within_m / length_m, 1.0)
                within_m -= length_m

    def is_against_way(self, motion: complex, within_m: float) -> bool:
        """The limit holds only along the way. Just before a corner, the lane after it will do too."""
        angles = [abs(phase(motion / (end - start))) for start, end in self._pieces(within_m)]
        return bool(motion) and min(angles, default=0.0) > _WRONG_WAY

    def granted(self) -> list[complex]:
        """Return the line along which the robot's centre may go."""
        return [*self.way[:1], *(end for _, end in self._pieces(self.room_m or 0.0))]


def _number(value: Any) -> float:
    if type(value) not in (int, float) or not isfinite(value):
        raise ValueError(value)
    return float(value)


def read_answer(line: bytes, now_s: float, last: Answer | None) -> Answer:
    try:
        keys = json.loads(line)
        if keys["version"] != VERSION:
            raise UnusableError(f"the daemon's answers do not have version {VERSION}")
        if "max_speed_mps" not in keys:
            raise UnusableError('the daemon gives no speed limit; it needs source = "pose"')
        slot, expires_s = _number(keys["slot"]), _number(keys["expires_s"])
        if expires_s > now_s + _MAX_SLOT_S * 1.1:
            raise UnusableError("the daemon's CLOCK_MONOTONIC is not the gate's; run both on one computer")
        slot_s = (expires_s - last.expires_s) / (slot - last.slot) if last and slot > last.slot else 0.0
        is_placed = keys["authority_m"] is not None and keys["front_m"] is not None
        reason = keys["reason"] or keys["refused"]
        return Answer(
            slot,
            expires_s,
            min(max(slot_s, expires_s - now_s, 0.0), _MAX_SLOT_S),
            max(_number(keys["max_speed_mps"]), 0.0),
            keys["may_turn"] is True,
            keys["arrived"] is True,
            _number(keys["authority_m"]) - _number(keys["front_m"]) if is_placed else None,
            tuple(complex(_number(x), _number(y)) for x, y in keys["way"]),
            str(reason) if reason else None,
        )
    except UnusableError:
        raise
    except (ValueError, KeyError, TypeError, OverflowError, RecursionError):
        raise UnusableError("the daemon's answer cannot be read") from None
