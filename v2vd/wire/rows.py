"""Version 2's table of acknowledgements or votes, in which each column is only as wide as it has to be.

A row is an id, a request or 0, and a counter. A request is from the same start as the counter beside it, so
its lower half is enough. Starts lie close together, so each is given as its distance from the lowest.
Nothing is cut off, and an old acknowledgement cannot pass for a new one.
"""

import struct
from collections.abc import Sequence

Row = tuple[int, int, int]

_HEAD = struct.Struct(
    ">BBBBI"
)  # the bits of the id, start, count and request; and the start that 1 stands for
_LOW = 2**32 - 1
MAX_ROW = 16  # bytes


def table_bytes(rows: int) -> int:
    """Return the most that a table can take."""
    return _HEAD.size + rows * MAX_ROW


def pack_rows(rows: Sequence[Row]) -> bytes:
    if not rows:
        return b""
    base, cars, latest, counted, requested = _LOW + 1, 0, 0, 0, 0
    for car, request, counter in rows:  # the widest of a column has as many bits as all of them together
        cars, counted, requested, start = cars | car, counted | counter, requested | request, counter >> 32
        if start > latest:
            latest = start
        if 0 < start < base:
            base = start
    base = base - 1 if latest else 0
    ids, starts = cars.bit_length(), (latest - base).bit_length()
    counts, requests = (counted & _LOW).bit_length(), (requested & _LOW).bit_length()
    size = max((ids + starts + counts + requests + 7) // 8, 1)
    return _HEAD.pack(ids, starts, counts, requests, base + 1) + b"".join(
        [
            (
                ((car << starts | ((start := counter >> 32) and start - base)) << counts | counter & _LOW)
                << requests
                | request & _LOW
            ).to_bytes(size)
            for car, request, counter in rows
        ]
    )


def count_rows(table: bytes) -> int:
    """Return how many there are, if the table is well formed."""
    return (len(table) - _HEAD.size) // max((sum(table[:4]) + 7) // 8, 1)


def unpack_rows(table: bytes, most: int, only: int | None = None) -> tuple[Row, ...]:
    """Return the rows, or those of `only` one id. Raise ValueError if any row is wrong."""
    if not table:
        return ()
    if len(table) <= _HEAD.size:
        raise ValueError("it has no rows")
    ids, starts, counts, requests, first = _HEAD.unpack_from(table)
    size = max((ids + starts + counts + requests + 7) // 8, 1)
    if max(ids, starts, counts, requests) > 32 or not first:
        raise ValueError("a column is over 32 bits wide, or its first start is 0")
    if (len(table) - _HEAD.size) % size or len(table) - _HEAD.size > most * size:
        raise ValueError(f"it is not up to {most} whole rows")
    start_at, id_at = requests + counts, requests + counts + starts
    start_mask, count_mask, request_mask = (1 << starts) - 1, (1 << counts) - 1, (1 << requests) - 1
    places: Sequence[int] = range(_HEAD.size, len(table), size)
    # Where no row can be out of range, those whose first byte shows another id need not be read.
    if only is not None and start_mask + first <= 2**32:
        tops, below = table[_HEAD.size :: size], 8 * size - 8
        if not max(tops) << below >> id_at + ids:
            low, high = only << id_at >> below, (only + 1 << id_at) - 1 >> below
            places = [at for at, top in zip(places, tops, strict=True) if low <= top <= high]
    rows = []
    for at in places:
        row = int.from_bytes(table[at : at + size])
        start, request = row >> start_at & start_mask, row & request_mask
        high = start and (start + first - 1) << 32
        if high >> 64 or row >> id_at >> ids:
            raise ValueError("an id or a start is out of range")
        if only is None or row >> id_at == only:
            rows.append((row >> id_at, request and high | request, high | row >> requests & count_mask))
    return tuple(rows)
