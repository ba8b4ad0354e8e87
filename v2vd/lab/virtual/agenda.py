"""What is to happen between the daemons' steps, in the order of virtual time."""

from collections.abc import Callable
from heapq import heappop, heappush
from itertools import count
from typing import TypeVarTuple

Args = TypeVarTuple("Args")


class Agenda:
    def __init__(self) -> None:
        self._heap: list[tuple[int, int, Callable[..., None], tuple[object, ...]]] = []
        self._order = count()

    def at(self, time_ns: int, action: Callable[[int, *Args], None], *args: *Args) -> None:
        """Have `action` called with the time and these arguments."""
        heappush(self._heap, (time_ns, next(self._order), action, args))

    def run_until(self, end_ns: int) -> None:
        heap = self._heap
        while heap and heap[0][0] < end_ns:
            time_ns, _, action, args = heappop(heap)
            action(time_ns, *args)
