"""Stands between a car and a user's scheduler. A wrong answer ends the run before the car acts on it."""

import reprlib
from collections.abc import Callable, Sequence
from contextlib import suppress
from math import inf
from numbers import Integral, Real
from typing import Any

from pydantic import TypeAdapter, ValidationError

from v2vd.core.car import Car
from v2vd.core.messages import MAX_RANK, Forecast
from v2vd.core.planning.scheduler import Motion, Scheduler
from v2vd.core.reasons import Blocker
from v2vd.core.safety.protocol import Control, Protocol
from v2vd.core.settings import Body
from v2vd.errors import SchedulerError
from v2vd.lab.plugin.blame import describe, is_interruption
from v2vd.lab.plugin.readonly import read_only
from v2vd.lab.virtual.heedless import start_any_car

_FORECAST: TypeAdapter[Forecast] = TypeAdapter(Forecast)


def _is_flag(value: object) -> bool:
    """NumPy's comparisons give a bool of its own."""
    return isinstance(value, bool) or (type(value).__module__ == "numpy" and "bool" in type(value).__name__)


class Checked(Scheduler):
    def __init__(self, kind: type[Scheduler], protocol: Protocol, body: Body) -> None:
        super().__init__(protocol, body)
        self._name = kind.__name__
        self.__wrapped__: Scheduler = self._ask("__init__", lambda: kind(read_only(protocol), body))

    def _error(self, method: str, what: str) -> SchedulerError:
        return SchedulerError(f"scheduler {self._name}, in car {self.protocol.id}: {method}() {what}")

    def _wrong(self, method: str, answer: object, wanted: str) -> SchedulerError:
        return self._error(method, f"returned {reprlib.repr(answer)}; it must return {wanted}")

    def _ask(self, method: str, call: Callable[[], object]) -> Any:
        try:
            return call()
        except BaseException as error:
            if is_interruption(error):
                raise
            raise self._error(method, f"raised {describe(error)}") from error

    def rank(self, motion: Motion) -> int:
        rank = self._ask("rank", lambda: self.__wrapped__.rank(motion))
        if _is_flag(rank) or not isinstance(rank, Integral):
            raise self._wrong("rank", rank, f"an int, not a {type(rank).__name__}")
        # The protocol itself puts a follower one behind its leader, even if that has the last rank.
        if not 0 <= (whole := int(rank)) < MAX_RANK and whole != self.protocol.rank:
            shown = whole if whole.bit_length() < 100 else inf if whole > 0 else -inf
            raise self._wrong("rank", shown, "an int from 0 to 2**63 - 1, which a message can carry")
        return whole

    def reach(self, motion: Motion) -> float | None:
        reach = self._ask("reach", lambda: self.__wrapped__.reach(motion))
        if reach is not None and (_is_flag(reach) or not isinstance(reach, Real) or reach != reach):
            raise self._wrong("reach", reach, "a position in metres, or None")
        if (forecast := self._ask("forecast", lambda: self.__wrapped__.forecast)) is not self.forecast:
            # A released scheduler may have an attribute of this name for something else.
            with suppress(ValidationError):
                self.forecast = _FORECAST.validate_python(forecast, strict=True)
        reach_m: float | None = self._ask("reach", lambda: None if reach is None else float(reach))
        return reach_m

    def is_ready(self, motion: Motion) -> bool:
        ready = self._ask("is_ready", lambda: self.__wrapped__.is_ready(motion))
        if not _is_flag(ready):
            raise self._wrong("is_ready", ready, "True or False")
        return bool(ready)

    def accel(self, motion: Motion, room_m: float, control: Control, blockers: Sequence[Blocker]) -> float:
        accel = self._ask("accel", lambda: self.__wrapped__.accel(motion, room_m, control, tuple(blockers)))
        if _is_flag(accel) or not isinstance(accel, Real) or accel != accel:
            raise self._wrong("accel", accel, "a number, in m/s²")
        self.hangs_back = self._ask("hangs_back", lambda: self.__wrapped__.hangs_back)
        accel_mps2: float = self._ask("accel", lambda: float(accel))
        return accel_mps2


def starter(scheduler: type[Scheduler] | None) -> Callable[..., Car]:
    """Return what starts a car with this scheduler, or with its protocol's own."""
    if scheduler is None:
        return start_any_car

    def start(*arguments: Any, **keywords: Any) -> Car:
        car = start_any_car(*arguments, **keywords)
        car.scheduler = Checked(scheduler, car.protocol, car.body)
        return car

    return start
