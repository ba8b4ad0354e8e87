import contextlib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.wire.frames import SAMPLE, SPAT, bits_of, real, with_ones, with_parts
from v2vd.wire.j2735 import _FIELDS, Bsm, FrameError, OtherTypeError, adds_up, decode, encode

QUICK = settings(derandomize=True, deadline=None, max_examples=100)
bsms = st.builds(Bsm, *(st.integers(lowest, highest) for _, lowest, highest, _ in _FIELDS))
parts = st.lists(st.binary(min_size=1, max_size=200), max_size=3)
# SAMPLE as asn1tools encodes it: alone, and with a Part II, a regional part and a later edition's addition.
CORE = "4282c3034c0e6c038bc03936848f88d38f0a1000215b1c207b73a7e9807f2d7d4a5a0e10"
ALONE, WITH_PARTS = bytes.fromhex(f"00142501{CORE}"), bytes.fromhex(f"00142fe1{CORE}08098588800163010164")


def test_real_frames_agree_with_their_publishers_table():
    for frame, row in zip(*real(), strict=True):
        bsm = decode(frame)
        assert {key: getattr(bsm, key) for key in row} == row | {"id": int(row["id"], 16)}
        assert adds_up(frame)


def test_encoding_gives_back_the_core_bits_of_real_frames():
    for frame in real()[0]:
        body = frame[4:] if frame[2] & 0x80 else frame[3:]
        assert bits_of(encode(decode(frame))[3:])[3:293] == bits_of(body)[3:293]


def test_every_field_is_where_an_asn1_compiler_puts_it():
    assert encode(SAMPLE) == ALONE
    assert with_parts(SAMPLE, [b"ab"], [b"c"], [b"d"]) == WITH_PARTS
    assert decode(ALONE) == decode(WITH_PARTS) == SAMPLE


@QUICK
@given(bsms, parts, parts, parts)
def test_the_core_comes_back_whatever_parts_follow_it(bsm, part_two, regional, additions):
    frame = with_parts(bsm, part_two, regional, additions)
    assert decode(frame) == bsm
    assert adds_up(frame)


def test_parts_that_do_not_fill_the_length_do_not_add_up():
    assert not adds_up(b"\x00\x14\x26" + ALONE[3:] + b"\0")
    assert not adds_up(b"\x00\x14\x2e" + WITH_PARTS[3:-1])
    assert not adds_up(ALONE[:-1] + b"\x11")


def test_a_frame_cut_anywhere_is_named():
    frame = with_parts(SAMPLE, [bytes(130)])
    for size in range(len(frame)):
        with pytest.raises(FrameError, match="cut short"):
            decode(frame[:size])


@pytest.mark.parametrize(
    ("frame", "cause"),
    [
        (with_ones(ALONE, 55, 31), "lat is 1247483647, out of its range of -900000000 to 900000001"),
        (with_ones(ALONE, 182, 15), "heading is 32767"),
        (b"\x00\x14\x24" + ALONE[3:], "its length is 36 bytes, and the core takes 37"),
        (b"\x00\x14\xc1" + ALONE[3:], "16 KiB or more"),
        (b"\x80" + ALONE[1:], "starts with 80 14"),
    ],
)
def test_a_frame_that_breaks_the_format_is_named(frame, cause):
    with pytest.raises(FrameError, match=cause):
        decode(frame)


def test_another_type_is_named():
    with pytest.raises(OtherTypeError, match=r"19 \(SPaT\)"):
        decode(SPAT)


@pytest.mark.parametrize("change", [{"speed": 8192}, {"angle": -127}, {"heading": 28801}])
def test_a_value_out_of_range_is_not_encoded(change):
    with pytest.raises(FrameError, match=next(iter(change))):
        encode(SAMPLE._replace(**change))


@QUICK
@given(st.binary(min_size=37, max_size=37))
def test_any_core_is_refused_or_encodes_to_the_same_bits(body):
    with contextlib.suppress(FrameError):
        assert bits_of(encode(decode(b"\x00\x14\x25" + body)))[27:317] == bits_of(body)[3:293]
