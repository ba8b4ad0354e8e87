"""Counts messages as `reception` does, for traces that are too long to hold and are all on one clock."""

from collections.abc import Iterator, Mapping
from heapq import merge
from itertools import groupby, repeat

from v2vd.lab.check.reading import RadioLine
from v2vd.lab.check.reception import Reception

_MOST_STRANGERS = 1000


class Radio:
    def __init__(self) -> None:
        self.starts: list[RadioLine] = []  # one first line for each kind of daemon that it has been
        self.reason: str | None = None  # at the end
        self.repeated = 0
        self.strangers: set[int] = set()  # heard, but with no radio trace
        self._heard = self._late = self._counted = self._by_repeat = self._repeats = 0
        self._missed = 0
        self._due_from: int | None = None  # how much had been sent by its last line, its own included

    @property
    def reception(self) -> Reception:
        lost = max(self._missed, self._counted, 0)
        return Reception(self._heard, self._late, lost, lost == self._missed, self._by_repeat, self._repeats)

    def take(self, line: RadioLine, sent: int, traced: frozenset[int]) -> None:
        """`sent` is how many messages all daemons sent before this slot."""
        late, heard = line.late + line.early, line.heard or ()
        if line.slot_ms and not any(
            (n.station, n.scheduler) == (line.station, line.scheduler) for n in self.starts
        ):
            self.starts.append(line)
        if self._due_from is not None and line.heard is not None and not (line.slot_ms and line.is_a_start):
            self._missed += sent - self._due_from - len(traced.intersection(heard)) - late
        self._due_from = sent + bool(line.sent)
        if not traced.issuperset(heard) and len(self.strangers) < _MOST_STRANGERS:
            self.strangers |= {*heard} - traced
        self._heard += len(heard)
        self._late += late
        self._counted += line.lost
        self._by_repeat += len(line.by_repeat or ())
        self._repeats += len(line.repeats or ())
        self.repeated += line.repeated
        if line.reasons is not None:
            self.reason = line.reasons[0] if line.reasons else None


def listen(lines: Mapping[int, Iterator[RadioLine]]) -> dict[int, Radio]:
    radios, traced, sent = {car: Radio() for car in lines}, frozenset(lines), 0
    merged = merge(*(zip(lines[car], repeat(radios[car])) for car in lines), key=lambda each: each[0].slot)
    for _, in_slot in groupby(merged, lambda each: each[0].slot):
        before = sent
        for line, radio in in_slot:
            radio.take(line, before, traced)
            sent += bool(line.sent)
    return radios
