"""Listens until the time is up, a signal comes, or nobody reads the output any more."""

import select
import signal
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from math import inf

from v2vd.car.station import Count
from v2vd.lab.watching.board import Board
from v2vd.lab.watching.car_view import CarView
from v2vd.lab.watching.listener import Listener, Recording

TICK_S = 0.25
_STDOUT = 1


@contextmanager
def _stop_signals() -> Iterator[list[int]]:
    """Note a signal, so that it cannot cut a record in two. A second one ends a write that is stuck."""
    caught: list[int] = []
    before = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)}

    def restore() -> None:
        for number, handler in before.items():
            signal.signal(number, handler)

    def note(number: int, _: object) -> None:
        caught.append(number)
        restore()

    for number, handler in before.items():
        if handler != signal.SIG_IGN:
            signal.signal(number, note)
    try:
        yield caught
    finally:
        restore()


def listen(
    listener: Listener,
    board: Board,
    recording: Recording | None,
    offset_ms: float,
    duration_s: float | None,
    on_phase: Callable[[CarView], None],
    on_tick: Callable[[str | None], None],
) -> None:
    """`on_tick` is given what is wrong with the interface. `offset_ms` corrects this machine's clock."""
    offset_ns = round(offset_ms * 1e6)
    tick_s = time.monotonic()
    end_s = tick_s + (inf if duration_s is None else duration_s)
    with _stop_signals() as caught:
        while True:
            is_last = bool(caught) or time.monotonic() >= end_s
            for datagram, time_ns, source, is_repeat in listener.receive(recording):
                if car := board.take(datagram, time_ns + offset_ns, source, is_repeat):
                    on_phase(car)
            if is_last or time.monotonic() >= tick_s:
                if dropped := listener.radio.new_overflows():
                    board.counts[Count.OVERFLOWED] += dropped
                on_tick(listener.check())
                tick_s = time.monotonic() + TICK_S
            if is_last:
                return
            waiting = select.poll()
            waiting.register(listener.radio.socket, select.POLLIN)
            waiting.register(_STDOUT, 0)  # an error or a hang-up is reported unasked
            if _STDOUT in dict(waiting.poll(max(min(tick_s, end_s) - time.monotonic(), 0) * 1000)):
                raise BrokenPipeError
