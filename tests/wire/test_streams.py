import random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.wire import test_codec
from tests.wire.frames import SAMPLE, SPAT, real, with_ones, with_parts
from v2vd.wire import codec
from v2vd.wire.j2735 import decode, encode
from v2vd.wire.streams import Fault, split_j2735, split_v2vd

FRAME, MESSAGE = encode(SAMPLE), test_codec.SAMPLE
DATAGRAM = codec.encode(MESSAGE)


def items(split, *pieces):
    return [item.cause if isinstance(item, Fault) else item for _, item in split(b"".join(pieces))]


@pytest.mark.parametrize("cut", range(4))
def test_a_real_frame_cut_anywhere_costs_no_other(cut):
    frames = real()[0][:7]
    before, after = frames[:cut], frames[cut + 1 :]
    for size in range(1, len(frames[cut])):
        got = items(split_j2735, *before, frames[cut][:size], *after)
        assert "cut short" in got.pop(cut)
        assert got == [*map(decode, before + after)], size


@pytest.mark.parametrize("after", [[], [FRAME], [FRAME, FRAME], [SPAT, FRAME]])
def test_a_cut_frame_is_not_made_whole_with_the_bytes_of_the_next(after):
    frame = with_parts(SAMPLE, [b"\xaa" * 100])
    for size in range(1, len(frame)):
        if SPAT in after and len(frame) - size == len(SPAT):
            continue  # nothing tells these from the end of Part II
        first, cause, *rest = items(split_j2735, FRAME, frame[:size], *after)
        assert (first, "cut short" in cause) == (SAMPLE, True), size
        assert [item for item in rest if not isinstance(item, str)] == [SAMPLE] * after.count(FRAME), size


@pytest.mark.parametrize(
    ("between", "cause"),
    [
        (SPAT, "of another type: 19"),
        (b"\x01\x00\x02ab", "of another type: 256"),
        (with_ones(FRAME, 182, 15), "heading is 32767"),
        (b"\r\n", "2 byte(s) that are no J2735 frame, from 0d 0a"),
        (bytes(50), "50 byte(s)"),
        (FRAME[5:], "35 byte(s)"),
    ],
)
def test_what_lies_between_two_frames_is_named(between, cause):
    first, fault, last = items(split_j2735, FRAME, between, FRAME)
    assert (first, last) == (SAMPLE, SAMPLE)
    assert cause in fault


def test_the_start_of_a_frame_inside_another_splits_nothing():
    frame = b"\x00\x14\x50" + FRAME[3:] + b"\x00\x14\x25\xff" + bytes(36) + b"\x00\x13\x00"
    assert items(split_j2735, frame, frame) == [SAMPLE, SAMPLE]


def test_a_frame_that_noise_has_completed_is_not_believed():
    assert "damaged" in items(split_j2735, FRAME[:20], b"\x11" * 30)[0]


@pytest.mark.parametrize("split", [split_j2735, split_v2vd])
def test_noise_gives_no_message(split):
    assert {type(item) for item in items(split, random.Random(1).randbytes(1 << 20))} == {str}


def test_a_v2vd_message_cut_anywhere_costs_no_other():
    for size in range(1, len(DATAGRAM)):
        first, cause, last, end = items(split_v2vd, DATAGRAM, DATAGRAM[:size], DATAGRAM, DATAGRAM[:size])
        assert (first, last, type(cause), type(end)) == (MESSAGE, MESSAGE, str, str), size


def test_a_v2vd_field_that_looks_like_a_start_splits_nothing():
    message = MESSAGE._replace(rank=int.from_bytes(DATAGRAM[:8]))
    assert items(split_v2vd, codec.encode(message) * 2) == [message, message]


def test_another_version_and_a_bad_field_are_named():
    got = items(
        split_v2vd, DATAGRAM[:3], b"\x02", DATAGRAM[4:], codec.encode(MESSAGE._replace(stage=9)), DATAGRAM
    )
    assert ("speaks version 2" in got[0], "bad field: stage" in got[1], got[2:]) == (True, True, [MESSAGE])


@pytest.mark.parametrize(
    ("split", "whole", "meaning"), [(split_j2735, FRAME, SAMPLE), (split_v2vd, DATAGRAM, MESSAGE)]
)
@settings(derandomize=True, deadline=None, max_examples=150)
@given(data=st.data())
def test_whatever_comes_first_the_messages_after_it_are_found(split, whole, meaning, data):
    scraps = st.binary(max_size=20) | st.integers(1, len(whole)).map(lambda size: whole[:size])
    assert items(split, *data.draw(st.lists(scraps, max_size=5)), whole * 3)[-3:] == [meaning] * 3
