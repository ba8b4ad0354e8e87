import json
import random
import re
from functools import partial

import msgpack
import pytest

from tests.deploy.tools import DEPLOY
from tests.lab.capture.rig import PORT, ip_packet, pcap_of, tshark
from tests.support import v2vd
from tests.wire.test_codec import RANGES, SAMPLE, U32, U64, by_hand
from tests.wire.test_site_codec import (
    BALLOT,
    BALLOT_RANGES,
    CLAIM_RANGES,
    EXCESS,
    FULL_SAMPLE,
    HEAD_RANGES,
    RECORD_RANGES,
    VOTING_SAMPLE,
    joined,
    site_by_hand,
    site_changed,
    whole_acks,
)
from v2vd.core.messages import FAR_MM, MAX_ACKS, MAX_FINISHED, Ballot, Claim, Message, Record
from v2vd.core.site.geometry import ARMS, entry_arm, turn_of
from v2vd.daemon.network.sockets import PROBE
from v2vd.wire.codec import GarbageError, OtherVersionError, unpack

LISTS = {"acks": ("id", "request", "counter"), "finished": ("id", "trip")}
# Around each change of encoding, and where a double stops being exact.
EDGES = [
    sign * 2**bits + step for bits in (5, 7, 8, 15, 16, 32, 53, 63) for sign in (1, -1) for step in (-1, 0, 1)
]


@pytest.fixture
def dissect(tmp_path):
    def dissect(packets, *words):
        (tmp_path / "capture").write_bytes(packets if isinstance(packets, bytes) else pcap_of(packets))
        return tshark(tmp_path / "capture", f"-Xlua_script:{DEPLOY / 'wireshark' / 'v2vd.lua'}", *words)

    return dissect


def columns(*names):
    return ["-Tfields", *(f"-e{name}" for name in names)]


def edge(draw, low, high):
    return draw.choice([low, high, draw.randint(low, high), *(n for n in EDGES if low <= n <= high)])


def varied(count):
    draw = random.Random(1)
    number = partial(edge, draw)

    def rows(most, *limits):
        return [[number(0, limit) for limit in limits] for _ in range(draw.choice([0, 1, 15, 16, most]))]

    for _ in range(count):
        numbers = {name: number(*limits) for name, limits in RANGES.items()}
        message = Message(
            acks=rows(MAX_ACKS, U32, U64, U64), finished=rows(MAX_FINISHED, U32, U32), **numbers
        )
        yield by_hand(message, number(0, U32), draw.randbytes(draw.choice([0, 32, 64])))


def in_longest_encodings(marker):
    def pack(value):
        if isinstance(value, tuple):
            return b"\xdd" + len(value).to_bytes(4) + b"".join(map(pack, value))
        return (b"\xd3" if value < 0 else marker) + value.to_bytes(8, signed=True)

    return by_hand()[:14] + b"".join(map(pack, (*SAMPLE[2:], 5))) + b"\xc6\0\0\0\1\7"


def test_every_field_has_the_value_that_decode_gives(dissect, tmp_path):
    datagrams = [*varied(150), in_longest_encodings(b"\xcf"), in_longest_encodings(b"\xd3")]
    assert_same_as_decode(dissect, tmp_path, datagrams, Message._fields, LISTS)


def test_every_field_of_version_2_has_the_value_that_decode_gives(dissect, tmp_path):
    draw = random.Random(3)

    def rows(most, *limits):
        return [[edge(draw, *each) for each in limits] for _ in range(draw.choice([0, 1, most]))]

    datagrams = []
    for _ in range(100):
        message = site_changed(
            acks=whole_acks(rows(16, (0, U32), (0, U32), (0, U64))),
            finished=rows(4, (0, U32), (0, U32)),
            lanes=[lane for (lane,) in rows(200, (0, 65535))],
            passages=rows(8, (0, U64), (-FAR_MM, FAR_MM)),
            waits_for=[car for (car,) in rows(1, (0, U32))],
            **{name: edge(draw, *limits) for name, limits in (HEAD_RANGES | CLAIM_RANGES).items()},
        )
        datagrams.append(site_by_hand(message, edge(draw, 0, U32), draw.randbytes(draw.choice([0, 64]))))
    lists = LISTS | {"passages": ("turn", "end_mm"), "lanes": ("lane",)}
    fields = ("version", *Message._fields, *(name for name in Claim._fields if name != "forecast"))
    assert_same_as_decode(dissect, tmp_path, datagrams, fields, lists)


def test_a_forecast_is_shown_and_the_mark_of_a_stated_braking_is_no_relay_or_clearance(dissect):
    forecast = site_by_hand(forecast=[7, -1414, b"\xc8\x00"])
    marked = by_hand(finished=[[1, 0]], acks=[[1, 0, 5]])
    names = ("v2vd.forecast.slot", "v2vd.forecast.centre_mm", "v2vd.forecast.gone", "_ws.col.Info")
    first, second = dissect(map(ip_packet, (forecast, marked)), *columns(*names))
    assert first.split("\t")[:3] == ["7", "-1414", "c800"]
    assert second.endswith("13.88 m/s, acks 1, slot 17975000001")


def test_every_field_of_a_ballot_has_the_value_that_was_sent(dissect):
    draw = random.Random(4)

    def numbers(ranges):
        return {name: edge(draw, *limits) for name, limits in ranges.items()}

    def some(most, make):
        return tuple(make() for _ in range(draw.choice([0, 1, most])))

    def disc():
        return draw.choice(
            [(), (edge(draw, -FAR_MM, FAR_MM), edge(draw, -FAR_MM, FAR_MM), edge(draw, 0, 65535))]
        )

    def ballot():
        return Ballot(
            votes=some(6, lambda: (edge(draw, 0, U32), edge(draw, 0, U64))),
            records=some(
                2,
                lambda: Record(
                    astray=disc(), lanes=some(9, lambda: edge(draw, 0, 65535)), **numbers(RECORD_RANGES)
                ),
            ),
            misses=some(3, lambda: edge(draw, 0, U32)),
            **numbers(BALLOT_RANGES),
        )

    def cells(ballot):
        found = {name: [getattr(ballot, name)] for name in BALLOT_RANGES} | {"misses": [*ballot.misses]}
        found |= {
            f"votes.{name}": [vote[at] for vote in ballot.votes] for at, name in enumerate(("id", "stay"))
        }
        found |= {
            f"records.{name}": [getattr(each, name) for each in ballot.records] for name in RECORD_RANGES
        }
        for at, name in enumerate(("x_cm", "y_cm", "radius_cm")):
            found[f"records.astray.{name}"] = [each.astray[at] for each in ballot.records if each.astray]
        return found | {"records.lanes.lane": [lane for each in ballot.records for lane in each.lanes]}

    heads = [SAMPLE._replace(counter=edge(draw, 0, U64), acks=((1, 0, 1),) * MAX_ACKS) for _ in range(100)]
    messages = [joined(head, ballot()) for head in heads]
    names = (f"v2vd.ballot.{name}" for name in cells(BALLOT))
    lines = dissect([ip_packet(site_by_hand(message)) for message in messages], *columns(*names))
    shown = [[[int(n, 0) for n in cell.split(",") if n] for cell in line.split("\t")] for line in lines]
    assert shown == [[*cells(message.ballot).values()] for message in messages]


def test_votes_blind_messages_clearances_and_repeats_are_shown_for_what_they_are(dissect):
    lists = {"finished": [(7, 0), (8, 0), (9, 4)], "acks": [(7, 0, 5), (8, 0, 6), (8, 0, 9), (2, 0, 1)]}
    packets = [
        ip_packet(site_by_hand(VOTING_SAMPLE)),
        ip_packet(site_by_hand(VOTING_SAMPLE._replace(stage=0), blind=1, standing=2)),
        ip_packet(by_hand(**lists)),
        *(ip_packet(by_hand(), version=version, is_repeat=True) for version in (4, 6)),
    ]
    text = "\n".join(dissect(packets, "-Ov2vd"))
    for line in (
        "south straight, -60.00 m, 13.88 m/s, asks for votes, acks 2, votes for 2, passes on 3, misses 3,",
        "Front: -60000 (-60.000 m from the line)\n",
        "For car 2, stay 4294967302",
        "Car 3, on the lanes, by counter 4294967305",
        "ENTER car 1, blind, has lost its state, asks for votes",
        "acks 2, relays 9, clears 7, voids the clearance of 8, slot",
        "Repeat of ENTER car 1",
    ):
        assert line in text
    assert "m along its path)\n    Authority" not in text
    lines = dissect(packets, *columns("v2vd.cleared", "v2vd.voided", "v2vd.repeat"))
    assert [[*map(bool, line.split("\t"))] for line in lines[1:]] == [
        [False, False, False],
        [True, True, False],
        *[[False, False, True]] * 2,
    ]


def test_a_car_on_a_site_is_shown_by_its_place_and_whom_it_waits_for(dissect):
    text = "\n".join(dissect(map(ip_packet, [site_by_hand(), site_by_hand(passages=[])]), "-Ov2vd"))
    for line in (
        "ENTER car 1, on the site, at (0.99, 0.99), 0.80 m/s, waits for 2, acks 2, slot 17975000001",
        "ENTER car 1, joining, at",
        "Lanes of its path: 2\n            Lane: 0\n            Lane: 1",
        "Committed passages: 1\n            Turn 1, to 2101 mm",
        "Tail: 1290 (1.290 m along its path)",
    ):
        assert line in text
    assert "north" not in text


def listed(value):
    return value if isinstance(value, list) else [value]


def assert_same_as_decode(dissect, tmp_path, datagrams, fields, lists):
    inner = [f"{name}.{part}" for name, parts in lists.items() for part in parts]
    names = [*fields, "key_id", *inner]
    lines = dissect(
        map(ip_packet, datagrams), *columns(*(f"v2vd.{name}" for name in (*names, "tag", "malformed")))
    )
    records = json.loads(v2vd("decode", tmp_path / "capture", "--json").stdout)["messages"]
    for line, record, datagram in zip(lines, records, datagrams, strict=True):
        *cells, tag, malformed = line.split("\t")
        expected = {name: listed(record[name]) for name in names if name in record}
        for name, parts in lists.items():
            expected[name] = [len(record[name])]
            expected |= {
                f"{name}.{part}": [listed(row)[at] for row in record[name]] for at, part in enumerate(parts)
            }
        shown = [[int(text, 0) for text in cell.split(",") if text] for cell in cells]
        assert dict(zip(names, shown, strict=True)) == expected
        assert (tag, malformed) == (unpack(datagram)[2].hex(), "")


def test_values_are_shown_with_units_and_names_and_lists_as_subtrees(dissect):
    routes = [ip_packet(by_hand(route=route)) for route in range(16)]
    text = "\n".join(dissect([ip_packet(by_hand(finished=[[9, 4]], heading=28800)), *routes], "-Ov2vd"))
    for line in (
        "ENTER car 1, inbound, south straight, -60.00 m, 13.88 m/s, acks 2, relays 9, slot 17975000001",
        "Kind: ENTER (1)",
        "Mean time to the centre: 4860 (4.860 s)",
        "Acknowledgements: 1\n        Car 2, request 4294967299, counter 4294967304\n            Car: 2",
        "Relays of finished trips, and clearances: 1\n        Car 9, trip 4",
        "Front: -60000 (-60.000 m from the line)",
        "Latitude: 576859776 (57.6859776°)",
        "Heading: 28800 (unavailable)",
        "Accuracy: 10 (σ 0.50 m)",
        "Speed: 694 (13.88 m/s)",
        "Hardest braking: 450 (4.50 m/s²)",
        *(f"Route: {ARMS[entry_arm(n)]} {turn_of(n) or 'unknown turn'} ({n})" for n in range(16)),
    ):
        assert line in text


def verdict(datagram):
    try:
        unpack(datagram)
    except (GarbageError, OtherVersionError) as error:
        return "garbage" if isinstance(error, GarbageError) else "other"
    return "good"


def test_it_flags_just_what_the_codec_refuses(dissect):
    draw, good = random.Random(2), by_hand(finished=[[1, 2]], tag=b"tag")
    datagrams = [good[:size] for size in range(1, len(good))] + [good + b"\0", good + bytes(1200)]
    for name, (low, high) in RANGES.items():
        datagrams += [
            by_hand(**{name: n}) for n in (low - 1, high + 1, 1.0, None) if n != 2**64 and name != "slot"
        ]
    datagrams += [by_hand(acks=[[1, 1, 1]] * 33), by_hand(finished=[[1, 1]] * 17), by_hand(tag=bytes(65))]
    datagrams += [by_hand(acks=[[1, 1]]), msgpack.packb([1, *SAMPLE._replace(slot=1), 0, b""])]
    for _ in range(1500):
        at = draw.randrange(4, len(good))
        datagrams.append(good[:at] + draw.randbytes(draw.randint(0, 2)) + good[at + draw.randint(0, 2) :])
    datagrams += [draw.randbytes(draw.randint(1, 40)) for _ in range(200)]
    datagrams.append(msgpack.packb([2, 100, 5, 0, 7, "new"]))
    good = site_by_hand(FULL_SAMPLE, finished=[[1, 2]], tag=b"tag")
    datagrams += [good[:size] for size in range(1, len(good) + 1)]
    datagrams += [
        site_by_hand(FULL_SAMPLE, **{name: value}) for name, values in EXCESS.items() for value in values
    ]
    datagrams += [site_by_hand(claim=[]), site_by_hand(VOTING_SAMPLE), site_by_hand(VOTING_SAMPLE, route=16)]
    for _ in range(1000):
        at = draw.randrange(4, len(good))
        datagrams.append(good[:at] + draw.randbytes(draw.randint(0, 2)) + good[at + draw.randint(0, 2) :])
    lines = dissect(
        map(ip_packet, datagrams), *columns("v2vd.malformed", "v2vd.other_version", "_ws.lua.error")
    )
    names = {"\t\t": "good", "1\t\t": "garbage", "\t1\t": "other"}
    assert [names[re.sub(r"[^\t]+", "1", line)] for line in lines] == list(map(verdict, datagrams))


def test_any_port_is_recognised_and_the_preference_moves_the_one_that_is_taken_on_trust(dissect):
    packets = [ip_packet(by_hand(), 40001), ip_packet(b"junk", 40002), ip_packet(b"junk", PORT)]
    packets.append(ip_packet(PROBE + b"1", 40002))
    assert dissect(packets, "-Yv2vd", *columns("frame.number")) == ["1", "3"]
    lines = dissect(packets, "-ov2vd.port:40002", "-Yv2vd")
    assert [line.split()[0] for line in lines] == ["1", "2", "4"]
    assert ["ENTER car 1" in lines[0], "Malformed" in lines[1], "probe" in lines[2]] == [True] * 3


def test_a_short_snap_length_is_not_blamed_on_the_sender(dissect):
    whole = pcap_of([ip_packet(by_hand())])
    snapped = b"".join(
        whole[24:32] + size.to_bytes(4, "little") + whole[36 : 40 + size] for size in range(29, 90)
    )
    lines = dissect(whole[:24] + snapped, "-Yv2vd.partial && !v2vd.malformed && !_ws.lua.error")
    assert len(lines) == 61
