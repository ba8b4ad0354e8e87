"""Refuses what is wrong in a user's file, and words the errors and warnings about it."""

import reprlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from math import nan

from v2vd.errors import UsageError

_SHORT = reprlib.Repr()
_SHORT.maxstring, _SHORT.maxlevel = 100, 2


class MapError(ValueError):
    """Names the lane or node, and the cause. Whoever opened the file adds its name, with `naming`."""


@contextmanager
def naming(source: object) -> Iterator[None]:
    try:
        yield
    except MapError as error:
        raise UsageError(f"{source}: {error}") from None


def quoted(name: object) -> str:
    return _SHORT.repr(name)


def listed(names: Sequence[str]) -> str:
    more = f" and {len(names) - 5:,} more" if len(names) > 5 else ""
    return ", ".join(map(quoted, names[:5])) + more


def warnings_of(notes: Mapping[str, Sequence[str]]) -> tuple[str, ...]:
    """Return a line for each note that applies to anything, with the first few names."""
    return tuple(f"{note}: {listed(names)}" for note, names in notes.items() if names)


def number(value: object, what: str, lowest: float, highest: float) -> float:
    """Return a number that a file gives, as a number or as text."""
    try:
        found = float(value) if isinstance(value, int | float | str) and not isinstance(value, bool) else nan
    except (ValueError, OverflowError):
        found = nan
    if not lowest <= found <= highest:
        raise MapError(f"{what} should be a number from {lowest:g} to {highest:g}, not {quoted(value)}")
    return found


def check_count(count: int, most: int, what: str) -> None:
    if count > most:
        raise MapError(f"it has more than the limit of {most:,} {what}")


def check_size(size: int, most: int) -> None:
    if size > most:
        raise MapError(f"larger than the limit of {most >> 20} MiB for this kind of file")
