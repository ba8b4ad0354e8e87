"""Stretches of time. Time goes in ticks: slots, counted from the start of the run."""

from collections.abc import Callable, Iterable, Mapping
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


def row_of(ticks: Ints, tick: int) -> int:
    """Return the index of a tick among sorted ones, or raise KeyError."""
    if not len(ticks) or not int(ticks[0]) <= tick <= int(ticks[-1]):
        raise KeyError(tick)
    if ticks[row := int(ticks.searchsorted(tick))] != tick:
        raise KeyError(tick)
    return row
