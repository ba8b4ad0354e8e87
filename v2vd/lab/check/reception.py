"""Counts what became of the messages sent to each car, for the summary and the report alike.

A daemon sees a loss only as a gap between two messages that it got, so it cannot count a blackout that
comes before the first or after the last. The senders' traces show those too.
"""

from bisect import bisect_left
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import accumulate
from operator import itemgetter
from typing import NamedTuple

from v2vd.lab.check.reading import RadioLine
from v2vd.lab.check.timing import slots_ahead

Timed = tuple[int, RadioLine]


class Reception(NamedTuple):
    heard: int = 0
    late: int = 0  # or early
    lost: int = 0
    is_traced: bool = False  # the senders' traces account for all that it lost
    by_repeat: int = 0  # the part of `heard` that came only as repeats
    repeats_sent: int = 0

    @property
    def offered(self) -> int:
        return self.heard + self.late + self.lost


def _lives(lines: Sequence[Timed]) -> Iterator[Sequence[Timed]]:
    """Split at each start of the daemon. What was sent while it was dead is not lost."""
    starts = [i for i, (_, line) in enumerate(lines) if i == 0 or line.is_a_start]
    for first, end in zip(starts, [*starts[1:], len(lines)], strict=False):
        yield lines[first:end]


class _Life(NamedTuple):
    first: int
    end: int
    accounted: int  # of the messages sent in those slots: its own, and those that came


class Post:
    """Takes the cars' traces one by one, and keeps only their sums."""

    def __init__(self, traced: Iterable[int]) -> None:
        self._traced = set(traced)
        self._sent: Counter[int] = Counter()  # by slot
        self._cars: dict[int, tuple[Reception, list[_Life]]] = {}

    def _life(self, lines: Sequence[Timed]) -> _Life:
        # Each line tells of the slot before it.
        first, end = lines[0][0], lines[-1][0]
        own = sum(bool(line.sent) for slot, line in lines if slot < end)
        came = sum(len(self._traced.intersection(n.heard or ())) + n.late + n.early for _, n in lines[1:])
        return _Life(first, end, own + came)

    def add(self, car: int, lines: Sequence[RadioLine]) -> None:
        timed = sorted(
            ((line.slot - ahead, line) for line, ahead in zip(lines, slots_ahead(lines), strict=True)),
            key=itemgetter(0),
        )
        self._sent.update(slot for slot, line in timed if line.sent)
        counted = Reception(
            sum(len(line.heard or ()) for line in lines),
            sum(line.late + line.early for line in lines),
            sum(line.lost for line in lines),
            by_repeat=sum(len(line.by_repeat or ()) for line in lines),
            repeats_sent=sum(len(line.repeats or ()) for line in lines),
        )
        lives = [self._life(life) for life in _lives(timed) if all(n.heard is not None for _, n in life)]
        self._cars[car] = counted, lives

    def receptions(self) -> dict[int, Reception]:
        slots = sorted(self._sent)
        before = [*accumulate((self._sent[slot] for slot in slots), initial=0)]
        found = {}
        for car, (counted, lives) in self._cars.items():
            lost = sum(
                max(0, before[bisect_left(slots, end)] - before[bisect_left(slots, first)] - accounted)
                for first, end, accounted in lives
            )
            found[car] = counted._replace(lost=max(lost, counted.lost), is_traced=lost >= counted.lost)
        return found


def receptions(radios: Mapping[int, Sequence[RadioLine]]) -> dict[int, Reception]:
    post = Post(radios)
    for car, lines in radios.items():
        post.add(car, lines)
    return post.receptions()
