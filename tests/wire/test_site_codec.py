"""Wire version 2."""

import contextlib
import json
import re
import zlib
from dataclasses import replace
from typing import get_type_hints

import msgpack
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.daemon.site_rig import eight
from tests.wire.test_codec import PAGE, RANGES, SAMPLE, U32, U64, rows
from v2vd.core.messages import (
    FAR_MM,
    FORECAST_S,
    MAX_ACKS,
    MAX_MISSES,
    MAX_PASSAGES,
    MAX_PATH,
    MAX_RECORDS,
    MAX_SITE_ACKS,
    MAX_SITE_FINISHED,
    MAX_VOTES,
    ON,
    Ballot,
    Claim,
    Message,
    Message2,
    Record,
    SiteMessage,
)
from v2vd.core.safety.clearances import PER_MESSAGE
from v2vd.core.safety.voting.check_in import CheckIn, Kept
from v2vd.core.safety.voting.electorate import Electorate, digest
from v2vd.core.settings import Rules, digest_of
from v2vd.lab.capture.reading import read_capture
from v2vd.wire.codec import GarbageError, OtherVersionError, decode, encode
from v2vd.wire.rows import pack_rows, unpack_rows

SECTION = PAGE.read_text().partition("\n## Version 2\n")[2]
HEAD_RANGES = RANGES | {"route": (0, 0)}


def ranges_of(part):
    hints = get_type_hints(part, include_extras=True)
    marks = {name: hint.__metadata__[0] for name, hint in hints.items() if hasattr(hint, "__metadata__")}
    return {name: (mark.ge, mark.le) for name, mark in marks.items() if hasattr(mark, "ge")}


CLAIM_RANGES, RECORD_RANGES = ranges_of(Claim), ranges_of(Record)
BALLOT_RANGES = ranges_of(Ballot) | {"stay": (0, U32)}
THREE = frozenset([1, 2, 3])
RECORD = Record(3, 9, 0, 2**32 + 1, 2**32 + 9, ON)
BALLOT = Ballot(digest(THREE), 0, 7, 0, 0, 2**32 + 4, 1, 0, ((2, 2**32 + 6),), (RECORD,), (3,))
VOTING_SAMPLE = Message2.joined(SAMPLE._replace(digest=digest_of(Rules(voters=THREE))), BALLOT)
SITE_SAMPLE = SiteMessage.of(
    Message(
        1, 17975000001, 0, 1, 0x61B51868, 7, 2**32 + 5, 1, 9, 0, 2**32 + 2, 17975000060, 0,
        ((2, 2**32 + 3, 2**32 + 8),), (), 1414, 1290, 2100, 0,
        900000001, 1800000001, 3600, 1, 40, 0, 50, 40, 450,
    ),
    Claim((0, 1), 2, ((1, 2101),), 7500, 22628, 0, 424, (2,), 99, 99),
)  # fmt: skip


def site_changed(message=SITE_SAMPLE, **changes):
    claim = message.claim._replace(**{name: changes.pop(name) for name in Claim._fields if name in changes})
    return message._replace(claim=claim, **changes)


def whole_acks(acks):
    """A request is from the same start as the counter beside it."""
    return tuple((car, low and counter >> 32 << 32 | low, counter) for car, low, counter in acks)


def numbers(ranges):
    return {name: st.integers(*limits) for name, limits in ranges.items()}


def heads(most_acks, ranges):
    acks = rows(most_acks, U32, U32, U64).map(whole_acks)
    return st.builds(Message, acks=acks, finished=rows(MAX_SITE_FINISHED, U32, U32), **numbers(ranges))


def paths(most):
    return st.lists(st.integers(0, 5) | st.integers(0, 65535), max_size=most).map(tuple)


def joined(head, ballot, claim=None):
    """A stay is from the same start as the message's counter."""
    ballot = ballot and ballot._replace(stay=head.counter >> 32 << 32 | ballot.stay)
    return SiteMessage.of(head, claim, ballot) if claim else Message2.joined(head, ballot)


DISCS = st.just(()) | st.tuples(*[st.integers(-FAR_MM, FAR_MM)] * 2, st.integers(0, 65535))
ballots = st.builds(
    Ballot,
    votes=rows(MAX_VOTES, U32, U64),
    records=st.lists(
        st.builds(Record, lanes=paths(9), astray=DISCS, **numbers(RECORD_RANGES)), max_size=MAX_RECORDS
    ).map(tuple),
    misses=st.lists(st.integers(0, U32), max_size=MAX_MISSES).map(tuple),
    **numbers(BALLOT_RANGES),
)
claims = st.builds(
    Claim,
    lanes=paths(MAX_PATH),
    passages=st.lists(
        st.tuples(st.integers(0, U64), st.integers(-FAR_MM, FAR_MM)), max_size=MAX_PASSAGES
    ).map(tuple),
    waits_for=st.lists(st.integers(0, U32), max_size=1).map(tuple),
    forecast=st.just(())
    | st.tuples(st.integers(0, 255), st.integers(-FAR_MM, FAR_MM), st.binary(max_size=FORECAST_S)),
    **numbers(CLAIM_RANGES),
)
messages_2 = st.builds(joined, heads(MAX_SITE_ACKS, HEAD_RANGES), st.none() | ballots, claims) | st.builds(
    joined, heads(MAX_ACKS, RANGES), ballots
)


def table_by_hand(entries):
    """Pack rows of id, request and counter as docs/wire.md says, as a string of bits."""
    if not entries:
        return b""
    first = min([counter // 2**32 for *_, counter in entries if counter >= 2**32] or [1])
    cells = [
        (car, counter // 2**32 - first + 1 if counter >= 2**32 else 0, counter % 2**32, request % 2**32)
        for car, request, counter in entries
    ]
    widths = [max(cell.bit_length() for cell in column) for column in zip(*cells, strict=True)]
    table = bytes(widths) + first.to_bytes(4, "big")
    for row in cells:
        bits = "".join(f"{cell:0{width}b}" for cell, width in zip(row, widths, strict=True) if width)
        table += int(bits or "0", 2).to_bytes(max(-(-len(bits) // 8), 1), "big")
    return table


def lanes_by_hand(lanes):
    return b"".join(lane.to_bytes(2, "big") for lane in lanes)


def record_by_hand(record=RECORD, **raw):
    return [*(record._asdict() | {"lanes": lanes_by_hand(record.lanes)} | raw).values()]


def site_by_hand(message=SITE_SAMPLE, key_id=0, tag=b"", **raw):
    """Pack a message as docs/wire.md says, with no help from the codec. `raw` are values as on the wire."""

    def array(fields):
        return [raw.get(name, value) for name, value in fields.items()]

    fields = message._asdict() | {"acks": table_by_hand(message.acks), "ballot": [], "claim": []}
    if ballot := message.ballot:
        votes = table_by_hand([(car, 0, stay) for car, stay in ballot.votes])
        packed = {
            "stay": ballot.stay % 2**32,
            "votes": votes,
            "records": [*map(record_by_hand, ballot.records)],
        }
        fields["ballot"] = array(ballot._asdict() | packed)
    if isinstance(message, SiteMessage):
        fields["claim"] = array(message.claim._asdict() | {"lanes": lanes_by_hand(message.claim.lanes)})
    kind, slot, *rest = array(fields)
    head = b"\xdc\x00\x21\x02" + msgpack.packb(kind) + b"\xcf" + slot.to_bytes(8, "big")
    return head + b"".join(map(msgpack.packb, (*rest, key_id, tag)))


FULL_SAMPLE = SITE_SAMPLE._replace(ballot=BALLOT)
BAD_TABLES = [
    [(1, 1, 1)],
    bytes.fromhex("01010101 00000001"),  # no rows
    bytes.fromhex("21000000 00000001 0000000001"),  # a column of 33 bits
    bytes.fromhex("01010101 00000000 0f"),  # no first start
    bytes.fromhex("08080000 00000001 010101"),  # a row and a half
    bytes.fromhex("01010101 00000001 1f"),  # a bit above the id
    bytes.fromhex("00020000 ffffffff 02"),  # a start of 2³²
]
EXCESS = {
    "acks": [table_by_hand([(1, 1, 1)] * (MAX_SITE_ACKS + 1)), *BAD_TABLES],
    "finished": [[(1, 1)] * (MAX_SITE_FINISHED + 1)],
    "lanes": [bytes(2 * MAX_PATH + 2), bytes(3), [1, 2], "ab"],
    "passages": [[(1, 1)] * (MAX_PASSAGES + 1), [(-1, 1)], [(1, FAR_MM + 1)], [(1,)], [1]],
    "waits_for": [[1, 2], [-1], [U32 + 1], 1],
    "forecast": [0, [1, 1], [256, 1, b""], [1, FAR_MM + 1, b""], [1, 1, bytes(FORECAST_S + 1)], [1, 1, [1]]],
    "route": [1],
    "ballot": [0, None, b"", [0] * 12],
    "claim": [0, None, b"", [b"", *SITE_SAMPLE.claim[1:], 0]],
    "votes": [table_by_hand([(1, 0, 1)] * (MAX_VOTES + 1)), *BAD_TABLES],
    "misses": [[1] * (MAX_MISSES + 1), [-1], [U32 + 1], 1],
    "records": [
        [record_by_hand()] * (MAX_RECORDS + 1),
        [record_by_hand()[:-1]],
        *([record_by_hand(astray=disc)] for disc in (0, [1, 1], [1, 1, 65536], [FAR_MM + 1, 1, 1])),
        [record_by_hand(lanes=bytes(2 * MAX_PATH + 2))],
        *(
            [record_by_hand(**{name: value})]
            for name, (low, high) in RECORD_RANGES.items()
            for value in (low - 1, high + 1, 1.0)
            if value != 2**64
        ),
    ],
    **{name: [low - 1, high + 1, 1.0, None] for name, (low, high) in (CLAIM_RANGES | BALLOT_RANGES).items()},
}


@given(messages_2)
def test_any_message_survives_a_round_trip_and_is_packed_as_the_page_says(message):
    assert encode(message) == site_by_hand(message)
    assert decode(encode(message)) == message
    assert type(decode(encode(message))) is type(message)


def test_an_old_acknowledgement_cannot_pass_for_one_of_a_later_start():
    acks = ((7, 1 << 32 | 3, 1 << 32 | 5), (7, U64 - 1, U64), (7, 3, 5), (0, 0, 0))
    assert unpack_rows(pack_rows(acks), 4) == acks


def widest(ranges):
    return {name: max(limits, key=lambda n: len(msgpack.packb(n))) for name, limits in ranges.items()}


def widest_rows(count):
    return ((U32, 2**33 - 1, 2**33 - 1), *((U32, U64, U64),) * (count - 1))


def largest(rules, lanes, record_lanes):
    """Return the widest values, with the records for which the core finds room beside a path."""
    on_site = rules.map is not None
    head = Message(
        acks=widest_rows(MAX_SITE_ACKS if on_site else MAX_ACKS),
        # At a junction, the mark of a stated braking comes with the clearances.
        finished=((U32, 0),) * (PER_MESSAGE + (not on_site))
        if rules.voters
        else ((U32, U32),) * MAX_SITE_FINISHED,
        **widest(HEAD_RANGES | {"mti_ms": (0, 0)} if on_site else RANGES),
    )
    claim = Claim(
        (65535,) * lanes,
        passages=((U64, FAR_MM),) * MAX_PASSAGES,
        waits_for=(U32,),
        forecast=(255, FAR_MM, bytes(FORECAST_S)),
        **widest(CLAIM_RANGES),
    )
    claim = claim if lanes else Claim()  # as when it is on no trip
    message = joined(head, None, claim if on_site else None)
    if not rules.voters:
        return message
    held = [
        Record(
            **widest(RECORD_RANGES) | {"id": U32 - n, "lanes": (65535,) * count},
            astray=(FAR_MM, FAR_MM, 65535),
        )
        for n, count in enumerate(record_lanes)
    ]
    check_in = CheckIn(1, rules, Kept(0, 0, Electorate((1, 2, 3)), tuple(held)), 0, 0, ())
    check_in.hear([Message2.joined(SAMPLE._replace(id=2), Ballot(misses=tuple(each.id for each in held)))], 1)
    ballot = Ballot(
        votes=tuple((car, stay) for car, _, stay in widest_rows(MAX_VOTES)),
        records=check_in.ballot(message, blind=True, wanted=()).records,
        misses=(U32,) * MAX_MISSES,
        **widest(BALLOT_RANGES),
    )
    return joined(head, ballot, claim if on_site else None)


def test_the_largest_message_that_the_core_can_compose_fits_with_the_largest_tag():
    voting = replace(eight(), voters=THREE)
    counts = [0, 1, 8, 40, 68, 84, 127, 128, 136, 168, 169, MAX_PATH]
    candidates = [largest(eight(), MAX_PATH, ()), largest(Rules(voters=THREE), 0, (0, 0, 0))]
    candidates += (
        largest(voting, own, (first, second))
        for own in counts
        for first in counts
        for second in (0, 128, first)
    )
    assert {len(each.ballot.records) for each in candidates[2:]} == {0, 1, MAX_RECORDS}
    message = max(candidates, key=lambda each: len(encode(each)))
    datagram = site_by_hand(message, U32, bytes(64))
    assert len(datagram) <= 1200
    assert decode(datagram) == message
    assert f"{len(datagram):,} bytes" in SECTION, len(datagram)


@pytest.mark.parametrize("name", EXCESS)
def test_a_value_out_of_range_is_refused_by_name(name):
    for value in EXCESS[name]:
        with pytest.raises(GarbageError, match=f"bad field: {name}:"):
            decode(site_by_hand(FULL_SAMPLE, **{name: value}))


def test_a_message_needs_a_ballot_or_a_claim_and_has_room_for_32_peers_at_a_junction():
    with pytest.raises(GarbageError, match="a ballot, a claim or both"):
        decode(site_by_hand(claim=[]))
    with pytest.raises(GarbageError, match="acks"):
        decode(site_by_hand(VOTING_SAMPLE._replace(acks=((1, 1, 1),) * (MAX_ACKS + 1))))


@given(st.integers(0, 300), st.integers(0, 4), st.binary(max_size=4))
def test_a_spoilt_message_is_refused_or_can_be_sent_again(at, cut, added):
    datagram, message = encode(FULL_SAMPLE), FULL_SAMPLE
    at %= len(datagram)
    with contextlib.suppress(GarbageError, OtherVersionError):
        message = decode(datagram[:at] + added + datagram[at + cut :])
    assert decode(encode(message)) == message


def test_decode_prints_the_claim_of_each_message_in_a_file(tmp_path):
    (path := tmp_path / "capture").write_bytes(encode(SITE_SAMPLE) * 2)
    expected = {"version": 2} | SITE_SAMPLE.head._asdict() | SITE_SAMPLE.claim._asdict()
    assert list(read_capture(path, None)) == [expected] * 2


def test_decode_gives_a_forecast_as_numbers(tmp_path):
    (path := tmp_path / "capture").write_bytes(encode(site_changed(forecast=(7, 1414, b"\xc8\x00"))))
    assert json.loads(json.dumps([*read_capture(path, None)]))[0]["forecast"] == [7, 1414, [200, 0]]


def table_under(heading):
    text = SECTION.partition(f"\n### {heading}\n")[2].partition("\n### ")[0]
    return [(int(index), *rest) for index, *rest in re.findall(r"(?m)^\| (\d+) \| `(\w+)` \| (.*?) \|", text)]


@pytest.mark.parametrize(
    ("heading", "part", "ranges"),
    [
        ("The claim", Claim, CLAIM_RANGES),
        ("The ballot", Ballot, BALLOT_RANGES),
        ("Records", Record, RECORD_RANGES),
    ],
)
def test_the_page_gives_the_real_fields_and_ranges_of_each_part(heading, part, ranges):
    table = table_under(heading)
    assert [row[:2] for row in table] == list(enumerate(part._fields))
    words = {(0, U32): "u32", (0, U64): "u64", (-FAR_MM, FAR_MM): "i32"}
    expected = {name: words.get(limits, "{} to {}".format(*limits)) for name, limits in ranges.items()}
    assert {name: text for _, name, text in table if name in ranges} == expected


def test_the_page_gives_the_real_places_digests_and_bytes():
    names = ("version", *Message._fields, "ballot", "claim", "key_id", "tag")
    table = table_under("The array") + table_under("Fields that change on a site")
    assert all(names[index] == name for index, name, _ in table)
    assert {name for _, name, _ in table} >= {*names[-4:]}
    packed, *examples = map(bytes.fromhex, re.findall(r"```hex\n(.*?)```", SECTION, re.DOTALL))
    assert packed == pack_rows([(2, 1000 << 32 | 3, 1000 << 32 | 40), (9, 0, 1002 << 32 | 7)])
    assert examples == [encode(SITE_SAMPLE), encode(VOTING_SAMPLE)]
    text = re.search(r"```text\n(.*?)\n```", SECTION)[1]
    assert zlib.crc32(text.encode()) == SITE_SAMPLE.digest
    assert all(f"0x{n:08x}" in SECTION for n in (SITE_SAMPLE.digest, VOTING_SAMPLE.digest, BALLOT.voters))
    ours = f"{text.rpartition(',')[0]},{eight().map.digest}"
    assert zlib.crc32(ours.encode()) == digest_of(eight())
