"""Takes other cars' acknowledgements out of a version 1 datagram, without building them.

In a crowd they are most of a message, and nothing to its reader. The patterns accept only rows that the codec
would. Whatever they do not match is left whole, for the codec to judge.
"""

import re
from functools import cache

import msgpack

from v2vd.core.messages import MAX_ACKS, Message

LEAST_SKIMMED = 16  # rows; from here on msgpack gives an array three bytes of header

_NATURAL = rb"(?:\xcf.{8}+|[\x00-\x7f]|\xce....|\xcd..|\xcc.)"
# Only in its shortest form, so that a search for the reader's own id cannot miss it.
_ID = rb"(?:[\x00-\x7f]|\xcd[^\x00].|\xcc[\x80-\xff]|\xce(?!\x00\x00)....)"
_ROW = rb"\x93" + _ID + 2 * _NATURAL
_BETWEEN = Message._fields.index("acks") - Message._fields.index("slot") - 1
_head = re.compile(
    rb"\xdc..\x01[\x00-\x7f]\xcf........%b{%d}+\xdc\x00." % (_NATURAL, _BETWEEN), re.DOTALL
).match
_row = re.compile(_ROW, re.DOTALL).match
_are_rows = re.compile(rb"(?:%b)*+" % _ROW, re.DOTALL).fullmatch


@cache
def _table(rows: int) -> re.Pattern[bytes]:
    return re.compile(rb"(?:%b){%d}+" % (_ROW, rows), re.DOTALL)


@cache
def _row_start(car_id: int) -> bytes:
    return b"\x93" + bytes(msgpack.packb(car_id))


def skimmed(datagram: bytes, reader: int) -> bytes | None:
    """Return the datagram with only the acknowledgement of `reader`, or None if it has to be read whole."""
    if not (head := _head(datagram)):
        return None
    first = head.end()
    rows = datagram[first - 1]
    if not (LEAST_SKIMMED <= rows <= MAX_ACKS and (table := _table(rows).match(datagram, first))):
        return None
    end, wanted, kept = table.end(), _row_start(reader), b"\x90"
    if (at := datagram.rfind(wanted, first, end)) >= 0:  # for these bytes, twice as quick as `find`
        if datagram.rfind(wanted, first, at + len(wanted) - 1) >= 0:
            return None
        if _are_rows(datagram, first, at) and (row := _row(datagram, at)):  # or it is a part of some number
            kept = b"\x91" + row[0]
    return datagram[: first - 3] + kept + datagram[end:]
