"""Reads only the part of a long run that the page replays."""

from collections import deque
from collections.abc import Iterator, Sequence
from math import inf
from pathlib import Path
from typing import TypeVar

from v2vd.errors import UsageError
from v2vd.lab.check.reading import Traces, first_in, lines_in
from v2vd.lab.report.reading.lines import OwnPathLine, StepLine

MOST_STEPS = 36_000  # of all daemons together: a quarter of an hour of four
_FEWEST_SLOTS = 200

L = TypeVar("L", OwnPathLine, StepLine)


def choose(whole: range, daemons: int, slot_ms: int, focus: int, from_s: float | None) -> range:
    """Return the slots to replay: from `from_s` on, or else around `focus`."""
    slots = max(MOST_STEPS // daemons, _FEWEST_SLOTS)
    if from_s is None:
        start = max(whole.start, min(focus - slots // 2, whole.stop - slots))
    elif (start := whole.start + int(from_s * 1000 / slot_ms)) >= whole.stop:
        raise UsageError(f"--from-s: the traces end at {(whole.stop - whole.start) * slot_ms / 1000:.1f} s")
    return range(start, min(start + slots, whole.stop))


def _near(files: Sequence[Path], model: type[L], slots: range) -> Iterator[L]:
    """Yield the lines of the parts that can hold these slots."""
    starts: list[tuple[int, Path]] = [(line.slot, path) for path in files if (line := first_in(path, model))]
    for (start, path), end in zip(starts, [*(slot for slot, _ in starts[1:]), inf], strict=False):
        if start < slots.stop and end > slots.start:
            for line in lines_in(path, model):
                if line.slot >= slots.stop:
                    break
                yield line


def lines_within(files: Sequence[Path], model: type[L], slots: range, lasting: Sequence[str]) -> list[L]:
    """The keys in `lasting` are written only when they change, so the first line gets their last values."""
    found: list[L] = []
    known: dict[str, object] = {}
    for line in _near(files, model, slots):
        if not found:
            known |= {key: value for key in lasting if (value := getattr(line, key)) is not None}
            if line.slot in slots:
                found.append(line.model_copy(update=known))
        elif line.slot > found[-1].slot:
            found.append(line)
    return found


def slots_of(radios: Traces[StepLine]) -> range:
    firsts, lasts = [], []
    for car, files in radios.files.items():
        if first := radios.first(car, StepLine):
            firsts.append(first.slot)
            lasts.append(
                next(end for path in files[::-1] if (end := deque(lines_in(path, StepLine), 1)))[0].slot
            )
    return range(min(firsts), max(*firsts, *lasts) + 1) if firsts else range(0)
