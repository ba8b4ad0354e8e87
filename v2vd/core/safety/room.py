"""Shares the room in a message among entries that do not all fit."""

from typing import TypeVar

T = TypeVar("T")


def take_turns(items: list[T], room: int, turn: int) -> tuple[T, ...]:
    """Return all of `items` if they fit, or else the next that do."""
    if len(items) <= room:
        return tuple(items)
    first = turn * room % len(items)
    return tuple((items + items)[first : first + room])
