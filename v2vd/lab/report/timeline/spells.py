"""Stretches of time. Time goes in ticks: slots, counted from the start of the run."""

from bisect import bisect_right
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from operator import attrgetter
from typing import Generic, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

T = TypeVar("T")
V = TypeVar("V")
Ints = NDArray[np.int64]
Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]


class Spell(NamedTuple, Generic[V]):
    """Ticks in a row with the same value."""

    start: int
    end: int  # the first tick after it
    value: V

    @property
    def ticks(self) -> range:
        return range(self.start, self.end)


def joined(pieces: Iterable[tuple[int, int, T]], value_of: Callable[[T], V | None]) -> list[Spell[V]]:
    """Join pieces that follow each other with equal values. An empty value makes no spell."""
    found: list[Spell[V]] = []
    first, last, kept = 0, 0, None
    for start, end, item in pieces:
        if (value := value_of(item)) != kept or start != last:
            if kept:
                found.append(Spell(first, last, kept))
            first, kept = start, value
        last = end
    return [*found, Spell(first, last, kept)] if kept else found


def spells(by_tick: Mapping[int, T], value_of: Callable[[T], V | None]) -> list[Spell[V]]:
    """Join equal values. An empty one makes no spell."""
    return joined(((tick, tick + 1, item) for tick, item in by_tick.items()), value_of)


def runs_of(ticks: Ints) -> list[Spell[bool]]:
    """Join sorted ticks that follow each other."""
    if not len(ticks):
        return []
    breaks = np.flatnonzero(np.diff(ticks) > 1)
    starts, ends = ticks[np.append(0, breaks + 1)], ticks[np.append(breaks, -1)] + 1
    return [Spell(start, end, True) for start, end in zip(starts.tolist(), ends.tolist(), strict=True)]


def ticks_of(some: Iterable[Spell[V]]) -> Ints:
    return np.array([tick for spell in some for tick in spell.ticks], np.int64)


def among(ticks: Ints, others: Ints) -> Flags:
    """Return which of the ticks are among the others, which are sorted."""
    return np.searchsorted(others, ticks, "right") > np.searchsorted(others, ticks)


def value_at(some: Sequence[Spell[V]], tick: int) -> V:
    """Return the value of the spell that holds a tick."""
    return some[bisect_right(some, tick, key=attrgetter("start")) - 1].value


class ByTick(Mapping[int, V]):
    """Values that are kept in arrays, with a row for each of the sorted `ticks`."""

    ticks: Ints

    def row_of(self, tick: int) -> int:
        if not len(self) or not int(self.ticks[0]) <= tick <= self.last:
            raise KeyError(tick)
        if self.ticks[row := int(self.ticks.searchsorted(tick))] != tick:
            raise KeyError(tick)
        return row

    def __iter__(self) -> Iterator[int]:
        yield from self.ticks.tolist()

    def __len__(self) -> int:
        return len(self.ticks)

    @property
    def last(self) -> int:
        return int(self.ticks[-1])
