"""A daemon's steps."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from itertools import chain
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from v2vd.lab.report.timeline.spells import ByTick, Flags, Ints, Spell, spells, ticks_of, value_at

_NEAR_SLOTS = 5


class Step(NamedTuple):
    """A daemon in one slot. What it heard and missed was sent in the slot before."""

    sent: str | None
    heard: int | None  # how many; None if the trace does not say, or it has only just started
    missed: Sequence[int]
    untraced: Sequence[int]  # heard, though no trace shows them being sent
    late: int
    reasons: tuple[str, ...]
    ahead_slots: int
    by_repeat: Sequence[int] = ()  # heard, but only as repeats
    repeats: Sequence[int] = ()  # the cars whose messages it sent again


class Saying(NamedTuple):
    """The part of a step that seldom changes."""

    sent: str | None
    late: int
    reasons: tuple[str, ...]
    ahead_slots: int


class _Lists:
    """A list of ids for each row."""

    def __init__(self, lists: Sequence[Sequence[int]]) -> None:
        self.ends = np.fromiter(map(len, lists), np.int32).cumsum(dtype=np.int32)
        ids = np.fromiter(chain.from_iterable(lists), np.uint32)
        self.ids = ids.astype(np.min_scalar_type(ids.max(initial=0)))

    def within(self, first: int, end: int) -> list[int]:
        return [*self.ids[self.ends[first - 1] if first else 0 : self.ends[end - 1]].tolist()]

    def __getitem__(self, row: int) -> list[int]:
        return self.within(row, row + 1)

    def rows_with(self, car_id: int) -> Ints:
        return np.searchsorted(self.ends, np.flatnonzero(self.ids == car_id), "right")


class Steps(ByTick[Step]):
    """Steps by tick, in order.

    They are given as one trace alone tells them, so all that was heard is `untraced`. `senders` says who sent
    in each tick, and may grow as more traces are read. What a step missed is worked out when it is asked for.
    """

    def __init__(
        self,
        steps: Mapping[int, Step] | None = None,
        own_id: int | None = None,
        senders: Mapping[int, Sequence[int]] | None = None,
        is_local: bool = False,
    ) -> None:
        """With `is_local`, messages reach only cars nearby, so only a car just heard can be missed."""
        steps, self._is_local = steps or {}, is_local
        self._own_id, self._senders = own_id, {} if senders is None else senders
        self.ticks = np.fromiter(steps, np.int64)
        self._listened: Flags = np.array([step.heard is not None for step in steps.values()], bool)
        self._heard, self._by_repeat, self._repeats = (
            _Lists([*map(attrgetter(name), steps.values())]) for name in ("untraced", "by_repeat", "repeats")
        )
        said = spells(steps, attrgetter(*Saying._fields))
        self.sayings = [Spell(start, end, Saying(*value)) for start, end, value in said]

    def end_at(self, end: int) -> None:
        """Forget the steps from this tick on."""
        self.ticks = self.ticks[self.ticks < end]
        self.sayings = [s if s.end <= end else s._replace(end=end) for s in self.sayings if s.start < end]

    def __getitem__(self, tick: int) -> Step:
        return self.at(self.row_of(tick))

    def at(self, row: int) -> Step:
        tick, listened = int(self.ticks[row]), self._listened[row]
        said = value_at(self.sayings, tick)
        heard = set(self._heard[row])
        sent = set(self._senders.get(tick - 1, ()) if listened else ())
        if self._is_local:
            sent.intersection_update(self._heard.within(max(row - _NEAR_SLOTS, 0), row + 1))
        return Step(
            said.sent,
            len(heard) if listened else None,
            tuple(car_id for car_id in sorted(sent - heard) if car_id != self._own_id),
            tuple(sorted(heard - sent)),
            *said[1:],
            tuple(sorted(self._by_repeat[row])),
            tuple(sorted(self._repeats[row])),
        )

    @cached_property
    def sending(self) -> Ints:
        """The ticks in which it sent."""
        return ticks_of(spell for spell in self.sayings if spell.value.sent)

    @property
    def listening(self) -> Ints:
        return self.ticks[self._listened[: len(self)]]

    @property
    def ever_heard(self) -> list[int]:
        return [*np.unique(self._heard.ids).tolist()]

    @property
    def first_repeat(self) -> int | None:
        """The first tick in which it used a message that came only as a repeat."""
        row = int(np.searchsorted(self._by_repeat.ends, 0, "right"))
        return int(self.ticks[row]) if row < len(self) else None

    def hearing(self, car_id: int) -> Ints:
        """Return the ticks in which it used a message of that car."""
        rows = self._heard.rows_with(car_id)
        return self.ticks[rows[rows < len(self)]]
