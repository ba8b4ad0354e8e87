import contextlib
import re
from pathlib import Path
from typing import get_type_hints

import msgpack
import pytest
from hypothesis import given
from hypothesis import strategies as st

from v2vd.core.messages import MAX_ACKS, MAX_FINISHED, Message
from v2vd.core.settings import Rules, digest_of
from v2vd.wire import codec
from v2vd.wire.codec import Flaw, GarbageError, OtherVersionError, decode, encode

PAGE = Path(__file__).parents[2] / "docs" / "wire.md"
U32, U64 = 2**32 - 1, 2**64 - 1
RANGES = {
    name: (hint.__metadata__[0].ge, hint.__metadata__[0].le)
    for name, hint in get_type_hints(Message, include_extras=True).items()
    if name not in ("acks", "finished")
}
SAMPLE = Message(
    1, 17975000001, 0, 1, digest_of(Rules()), 7, 2**32 + 5, 1, 9, 7, 2**32 + 1, 17975000060, 4860,
    ((2, 2**32 + 3, 2**32 + 8),), (), -60000, -67499, 0, 0,
    576859776, 119748384, 0, 10, 694, 0, 450, 180, 450,
)  # fmt: skip


def rows(length, *limits):
    return st.lists(st.tuples(*(st.integers(0, most) for most in limits)), max_size=length).map(tuple)


messages = st.builds(
    Message,
    acks=rows(MAX_ACKS, U32, U64, U64),
    finished=rows(MAX_FINISHED, U32, U32),
    **{name: st.integers(*limits) for name, limits in RANGES.items()},
)


def by_hand(message=SAMPLE, key_id=0, tag=b"", version=b"\x01", **changes):
    """Pack a message as docs/wire.md says, with no help from the codec."""
    kind, slot, *rest = message._replace(**changes)
    head = b"\xdc\x00\x1f" + version + msgpack.packb(kind) + b"\xcf" + slot.to_bytes(8, "big")
    return head + b"".join(map(msgpack.packb, (*rest, key_id, tag)))


@given(messages)
def test_any_message_survives_a_round_trip_as_plain_msgpack(message):
    datagram = encode(message)
    assert decode(datagram) == message
    assert datagram == by_hand(message)
    assert msgpack.unpackb(datagram, use_list=False) == (1, *message, 0, b"")


@given(messages)
def test_version_kind_and_slot_are_at_fixed_offsets(message):
    datagram = encode(message)
    assert (codec.VERSION_OFFSET, codec.KIND_OFFSET, codec.SLOT_OFFSET) == (3, 4, 6)
    assert (datagram[3], datagram[4], int.from_bytes(datagram[6:14])) == (1, message.kind, message.slot)


@pytest.mark.parametrize(
    "head",
    [
        "dc001f 01 01 05",
        "dd0000001f 01 01 cf0000000000000005",
        "dc001f 01 cc01 cf0000000000000005",
        "dc001f cc01 cf0000000000000001 cf0000000000000005",
    ],
)
def test_a_message_that_a_firewall_rule_would_misread_is_garbage(head):
    with pytest.raises(GarbageError, match="fixed offsets"):
        decode(bytes.fromhex(head) + encode(SAMPLE)[14:])


def test_the_largest_message_fits_with_the_largest_tag():
    widest = {name: max(limits, key=lambda n: len(msgpack.packb(n))) for name, limits in RANGES.items()}
    message = Message(acks=((U32, U64, U64),) * MAX_ACKS, finished=((U32, U32),) * MAX_FINISHED, **widest)
    datagram = by_hand(message, U32, bytes(64))
    assert len(datagram) <= 1200
    assert decode(datagram) == message
    assert f"{len(datagram):,} bytes" in PAGE.read_text()


@given(st.binary(max_size=1300))
def test_random_bytes_are_refused(datagram):
    with pytest.raises((GarbageError, OtherVersionError)):
        decode(datagram)


@given(messages, st.integers(0, 1200), st.integers(0, 4), st.binary(max_size=4))
def test_a_spoilt_message_is_refused_or_still_in_range(message, at, cut, added):
    datagram = encode(message)
    at %= len(datagram)
    with contextlib.suppress(GarbageError, OtherVersionError):
        decoded = decode(datagram[:at] + added + datagram[at + cut :])
        assert all(low <= getattr(decoded, name) <= high for name, (low, high) in RANGES.items())


def test_a_message_cut_off_anywhere_is_garbage():
    datagram = encode(SAMPLE)
    for length in range(len(datagram)):
        with pytest.raises(GarbageError):
            decode(datagram[:length])


@pytest.mark.parametrize(
    "value",
    [float("nan"), 1.0, True, None, "1", {}, {1: 1}, msgpack.ExtType(1, b""), msgpack.Timestamp(1), [[1]]],
    ids=repr,
)
def test_no_field_takes_a_value_of_another_type(value):
    for name in ("kind", *Message._fields[2:], "key_id", "tag"):
        with pytest.raises(GarbageError):
            decode(by_hand(**{name: value}))
    with pytest.raises(GarbageError):
        decode(by_hand(acks=[[1, value, 1]]))
    with pytest.raises(GarbageError):
        decode(by_hand(version=msgpack.packb(value)))


def test_a_value_just_out_of_range_is_refused_by_name():
    for name, (low, high) in RANGES.items():
        for value in {low - 1, high + 1} - {2**64} if name != "slot" else ():
            with pytest.raises(GarbageError, match=f"bad field: {name}:"):
                decode(by_hand(**{name: value}))


@pytest.mark.parametrize(
    ("datagram", "flaw"),
    [
        (encode(SAMPLE) + b"\0", Flaw.NOT_MSGPACK),
        (encode(SAMPLE) * 2, Flaw.NOT_MSGPACK),
        (encode(SAMPLE).ljust(1201), Flaw.TOO_LONG),
        (b"\x91" * 1200, Flaw.NOT_MSGPACK),
        (b"\xdd\xff\xff\xff\xff", Flaw.NOT_MSGPACK),
        (by_hand(tag=bytes(65)), Flaw.BAD_FIELD),
        (by_hand(acks=((1, 1, 1),) * (MAX_ACKS + 1)), Flaw.BAD_FIELD),
        (by_hand(finished=((1, 1),) * (MAX_FINISHED + 1)), Flaw.BAD_FIELD),
    ],
    ids=["trailing", "two", "oversize", "nested", "huge array", "tag", "acks", "finished"],
)
def test_excess_is_garbage(datagram, flaw):
    with pytest.raises(GarbageError) as caught:
        decode(datagram)
    assert caught.value.flaw is flaw


def test_another_version_still_tells_which_car_is_there():
    with pytest.raises(OtherVersionError) as caught:
        decode(msgpack.packb([2, 0, 5, 3, 44, "anything", 1.5]))
    assert (caught.value.junction, caught.value.id) == (3, 44)


def test_the_page_gives_the_real_fields_ranges_digest_and_bytes():
    page = PAGE.read_text().partition("\n## Version 2\n")[0]
    rows = re.findall(r"^\| (\d+) \| `(\w+)` \| (.*?) \|", page, re.MULTILINE)
    assert [(int(i), name) for i, name, _ in rows] == list(
        enumerate(("version", *Message._fields, "key_id", "tag"))
    )
    words = {(0, U32): "u32", (0, U64): "u64", (1 - 2**31, 2**31 - 1): "i32"}
    for _, name, text in rows:
        if name in RANGES:
            assert text == words.get(RANGES[name], "{} to {}".format(*RANGES[name]))
    assert f"0x{digest_of(Rules()):08x}" in page
    assert decode(bytes.fromhex(re.search(r"```hex\n(.*?)```", page, re.DOTALL)[1])) == SAMPLE


@pytest.mark.parametrize("ack", [(-1, 1, 1), (U32 + 1, 1, 1), (1, -1, 1), (1, 1, -1), (1, 1), (1, 1, 1, 1)])
def test_an_acknowledgement_out_of_range_is_garbage(ack):
    with pytest.raises(GarbageError, match="acks"):
        decode(by_hand(acks=(ack,)))
