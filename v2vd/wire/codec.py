"""A datagram is one msgpack array: the version, the fields of a `Message`, a key id and a tag.

Version 2 is for sites and check-in. It has a `Ballot` and a `Claim` before the key id, each as an array
that may be empty, and shorter acknowledgements.
"""

import struct
from collections.abc import Iterable
from enum import StrEnum
from functools import lru_cache
from typing import Annotated, Any, get_type_hints

import msgpack
from annotated_types import Interval, MaxLen
from pydantic import ConfigDict, TypeAdapter, ValidationError

from v2vd.core.messages import (
    MAX_ACKS,
    MAX_PATH,
    MAX_RECORDS,
    MAX_SITE_ACKS,
    MAX_SITE_FINISHED,
    MAX_VOTES,
    U32,
    Ballot,
    Claim,
    Id,
    Message,
    Message2,
    Record,
    SiteMessage,
)
from v2vd.wire.auth import Key, SigningKey
from v2vd.wire.rows import count_rows, pack_rows, table_bytes, unpack_rows
from v2vd.wire.skimming import LEAST_SKIMMED, skimmed

VERSION = 1
SITE_VERSION = 2  # a junction with voters speaks it too
MAX_DATAGRAM = 1200
MAX_TAG = 64
_MAX_ARRAY = 96
# Where a firewall rule finds these in the UDP payload. The slot is eight bytes, most significant first.
VERSION_OFFSET = 3
KIND_OFFSET = 4
SLOT_OFFSET = 6

# msgpack has no integer above a U64's range, and pydantic is slow to compare with so large a bound.
_Natural = Annotated[int, Interval(ge=0)]
_FIELDS = {
    "version": Annotated[int, Interval(ge=VERSION, le=VERSION)],
    **get_type_hints(Message, include_extras=True),
    "acks": Annotated[tuple[tuple[Id, _Natural, _Natural], ...], MaxLen(MAX_ACKS)],
    "key_id": U32,
    "tag": Annotated[bytes, MaxLen(MAX_TAG)],
}
_TUPLE: Any = tuple
_Lanes = Annotated[bytes, MaxLen(2 * MAX_PATH)]
_RECORD = get_type_hints(Record, include_extras=True) | {"lanes": _Lanes}
_BALLOT = get_type_hints(Ballot, include_extras=True) | {
    "stay": U32,  # it is from the same start as the message's counter, so its lower half is enough
    "votes": Annotated[bytes, MaxLen(table_bytes(MAX_VOTES))],
    "records": Annotated[_TUPLE[_TUPLE[tuple(_RECORD.values())], ...], MaxLen(MAX_RECORDS)],
}
_CLAIM = get_type_hints(Claim, include_extras=True) | {"lanes": _Lanes}
_FIELDS_2 = {
    **{name: kind for name, kind in _FIELDS.items() if name not in ("key_id", "tag")},
    "version": Annotated[int, Interval(ge=SITE_VERSION, le=SITE_VERSION)],
    "acks": Annotated[bytes, MaxLen(table_bytes(MAX_ACKS))],
    "finished": Annotated[tuple[tuple[Id, U32], ...], MaxLen(MAX_SITE_FINISHED)],
    "ballot": tuple,
    "claim": tuple,
    "key_id": U32,
    "tag": _FIELDS["tag"],
}
_ACKS, _ROUTE, _COUNTER = map(Message._fields.index, ("acks", "route", "counter"))
_PARTS, _LANES = len(Message._fields), Record._fields.index("lanes")
_LOW = 2**32 - 1
# Every version starts with the version, kind, slot, junction and id, so that a car which speaks another
# is at least known to be there.
_PREAMBLE = (Annotated[int, Interval(ge=0, le=127)],) * 2 + tuple(_FIELDS.values())[2:5]


def _validator(kinds: Iterable[object]) -> Any:
    return TypeAdapter(_TUPLE[tuple(kinds)], config=ConfigDict(strict=True)).validator.validate_python


_validate, _validate_2 = _validator(_FIELDS.values()), _validator(_FIELDS_2.values())
_validate_ballot, _validate_claim = _validator(_BALLOT.values()), _validator(_CLAIM.values())
_validate_preamble = _validator(_PREAMBLE)
_HEAD = struct.Struct(">BHBBBQ")  # packed by hand, because msgpack would shorten a small slot
_pack = msgpack.Packer().pack
_NO_TAG = _pack(0) + _pack(b"")
_ARRAY16, _UINT64, _BIN8 = 0xDC, 0xCF, 0xC4
_ARRAYS = frozenset((*range(0x90, 0xA0), _ARRAY16, 0xDD))  # the bytes with which an array can start


class Flaw(StrEnum):
    TOO_LONG = "too long"
    NOT_MSGPACK = "not one msgpack array of integers"
    BAD_FIELD = "bad field"


class GarbageError(ValueError):
    """The datagram is no v2vd message."""

    def __init__(self, flaw: Flaw, detail: str) -> None:
        self.flaw = flaw
        self._detail = detail

    def __str__(self) -> str:
        return self.flaw + ": " + self._detail


class OtherVersionError(ValueError):
    """The datagram is from a car that speaks another version."""

    def __init__(self, version: int, junction: int, car_id: int) -> None:
        super().__init__(f"car {car_id} speaks version {version}, which this v2vd does not know")
        self.junction = junction
        self.id = car_id


@lru_cache(maxsize=1024)
def _pack_lanes(lanes: tuple[int, ...]) -> bytes:
    return struct.pack(f">{len(lanes)}H", *lanes)


def _unpack_lanes(lanes: bytes) -> tuple[int, ...]:
    if len(lanes) % 2:
        raise GarbageError(Flaw.BAD_FIELD, "lanes: an odd number of bytes")
    return struct.unpack(f">{len(lanes) // 2}H", lanes)


def _unpack_table(
    name: str, table: bytes, most: int, only: int | None = None
) -> tuple[tuple[int, int, int], ...]:
    try:
        return unpack_rows(table, most, only)
    except ValueError as error:
        raise GarbageError(Flaw.BAD_FIELD, f"{name}: {error}") from None


def _bad_field(error: ValidationError, names: Iterable[str], whole: str) -> GarbageError:
    first = error.errors(include_url=False)[0]
    name = list(names)[int(first["loc"][0])] if first["loc"] else whole
    return GarbageError(Flaw.BAD_FIELD, f"{name}: {first['msg']}")


def _ballot_fields(ballot: Ballot) -> tuple[object, ...]:
    *head, stay, asks, blind, votes, records, misses = ballot
    table = pack_rows([(car, 0, its_stay) for car, its_stay in votes])
    packed = [(*each[:_LANES], _pack_lanes(each.lanes), *each[_LANES + 1 :]) for each in records]
    return *head, stay & _LOW, asks, blind, table, packed, misses


def _ballot(value: tuple[Any, ...], counter: int) -> Ballot:
    try:
        *head, stay, asks, blind, table, packed, misses = _validate_ballot(value)
    except ValidationError as error:
        raise _bad_field(error, _BALLOT, "ballot") from None
    votes = tuple([(car, its) for car, _, its in _unpack_table("votes", table, MAX_VOTES)]) if table else ()
    records = packed and tuple(
        [Record._make((*each[:_LANES], _unpack_lanes(each[_LANES]), *each[_LANES + 1 :])) for each in packed]
    )
    return tuple.__new__(Ballot, (*head, counter & ~_LOW | stay, asks, blind, votes, records, misses))


def _claim(value: tuple[Any, ...]) -> Claim:
    try:
        lanes, *rest = _validate_claim(value)
    except ValidationError as error:
        raise _bad_field(error, _CLAIM, "claim") from None
    return tuple.__new__(Claim, (_unpack_lanes(lanes), *rest))


def _fields_2(message: Message2) -> tuple[object, ...]:
    ballot = _ballot_fields(message.ballot) if message.ballot else ()
    claim = (_pack_lanes(message.claim.lanes), *message.claim[1:]) if type(message) is SiteMessage else ()
    return *message[:_ACKS], pack_rows(message.acks), *message[_ACKS + 1 : _PARTS], ballot, claim


def _message_2(fields: tuple[Any, ...], reader: int | None) -> Message2:
    ballot, claim = fields[_PARTS:]
    if not (ballot or claim):
        raise GarbageError(Flaw.BAD_FIELD, "array: version 2 has a ballot, a claim or both")
    if claim and fields[_ROUTE]:
        raise GarbageError(Flaw.BAD_FIELD, "route: it is 0 on a site")
    acks = _unpack_table("acks", fields[_ACKS], MAX_SITE_ACKS if claim else MAX_ACKS, reader)
    head = (
        *fields[:_ACKS],
        acks,
        *fields[_ACKS + 1 : _PARTS],
        _ballot(ballot, fields[_COUNTER]) if ballot else None,
    )
    return tuple.__new__(SiteMessage, (*head, _claim(claim))) if claim else tuple.__new__(Message2, head)


def encode(message: Message, key: SigningKey | None = None) -> bytes:
    version, fields = (
        (SITE_VERSION, _fields_2(message)) if isinstance(message, Message2) else (VERSION, message)
    )
    head = _HEAD.pack(_ARRAY16, len(fields) + 3, version, message.kind, _UINT64, message.slot)
    rest: bytes = _pack(fields[2:])[3:]  # without its own array header
    if key is None:
        return head + rest + _NO_TAG
    body: bytes = head + rest + _pack(key.id) + bytes((_BIN8, key.tag_bytes))
    return body + key.sign(body)


def is_authentic(datagram: bytes, tag: bytes, key: Key) -> bool:
    """The tag ends the datagram, and covers every byte before it."""
    return key.vouches(datagram[: len(datagram) - len(tag)], tag)


def decode(datagram: bytes) -> Message:
    """Return the message, whatever its tag."""
    return unpack(datagram)[0]


def unpack(datagram: bytes) -> tuple[Message, int, bytes]:
    """Return the message, its key's id and its tag, which has not been checked."""
    return skim(datagram, None)[:3]


def skim(datagram: bytes, reader: int | None) -> tuple[Message, int, bytes, bool]:
    """Unpack with the same checks, but of a long list of acknowledgements keep only the `reader`'s.

    The last value says whether the list was cut in that way.
    """
    if len(datagram) > MAX_DATAGRAM:
        raise GarbageError(Flaw.TOO_LONG, f"over {MAX_DATAGRAM} bytes")
    if not datagram or datagram[0] not in _ARRAYS:  # most noise ends here, at half the cost
        raise GarbageError(Flaw.NOT_MSGPACK, "no array")
    short = None if reader is None else skimmed(datagram, reader)
    try:
        # msgpack accepts NaN, extension types and repeated keys. Maps and extensions end here, and strict
        # validation takes no float.
        value = msgpack.unpackb(
            short or datagram, use_list=False, max_array_len=_MAX_ARRAY, max_map_len=0, max_ext_len=0
        )
    except (ValueError, TypeError) as error:
        raise GarbageError(Flaw.NOT_MSGPACK, str(error) or type(error).__name__) from None
    if len(value) < len(_PREAMBLE):
        raise GarbageError(Flaw.NOT_MSGPACK, "too short an array")
    is_2 = value[0] == SITE_VERSION and len(value) == len(_FIELDS_2)
    try:
        if value[0] != VERSION and not is_2:
            version, _, _, junction, car_id = _validate_preamble(value[: len(_PREAMBLE)])
            raise OtherVersionError(version, junction, car_id)
        fields = (_validate_2 if is_2 else _validate)(value)
    except ValidationError as error:
        raise _bad_field(error, _FIELDS_2 if is_2 else _FIELDS, "array") from None
    if (
        datagram[0] != _ARRAY16
        or datagram[VERSION_OFFSET] != fields[0]
        or datagram[SLOT_OFFSET - 1] != _UINT64
    ):
        raise GarbageError(Flaw.BAD_FIELD, "version, kind and slot are not at their fixed offsets")
    if not is_2:
        return tuple.__new__(Message, fields[1:-2]), fields[-2], fields[-1], short is not None
    is_cut = reader is not None and count_rows(fields[1 + _ACKS]) >= LEAST_SKIMMED
    return _message_2(fields[1:-2], reader if is_cut else None), fields[-2], fields[-1], is_cut
