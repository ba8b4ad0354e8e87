import io
import json

from tests.lab.capture.rig import ETHERNET, TIME_NS, ip_packet, pcap_of
from tests.wire.frames import ENCRYPTED, SAMPLE, SPAT, signed, wsmp
from tests.wire.test_codec import by_hand
from tests.wire.test_site_codec import BALLOT, VOTING_SAMPLE, site_by_hand
from tests.wire.test_site_codec import RECORD as PASSED_ON
from v2vd.lab.capture.items import Problem
from v2vd.lab.capture.traffic import read_traffic
from v2vd.wire.j2735 import encode

FRAME = encode(SAMPLE)
RECORD = {"time_ns": TIME_NS, "source": "10.27.35.1"} | SAMPLE._asdict() | {"id": "0A0B0C0D"}


def read(raw, format_name=None):
    return list(read_traffic(io.BytesIO(raw).read, format_name))


def test_bsms_are_found_on_any_port_and_then_what_is_unreadable_there_is_named():
    sent = [
        (ENCRYPTED, 9),
        (FRAME, 9),
        (b"head" + signed(FRAME), 5000),
        (ENCRYPTED, 9),
        (SPAT, 9),
        (b"hi", 53),
    ]
    assert read(pcap_of([ip_packet(*each) for each in sent])) == [
        {"packet": 2} | RECORD,
        {"packet": 3} | RECORD,
        Problem("packet 4", "from 10.27.35.1: encrypted, in an IEEE 1609.2 envelope"),
        Problem("in all", "skipped 1 frame(s) of other types"),
    ]


def test_a_format_picks_one_kind_of_message():
    raw = pcap_of([ip_packet(by_hand()), ip_packet(FRAME, 27351)])
    picked = {name: [item["packet"] for item in read(raw, name)] for name in (None, "v2vd", "bsm")}
    assert picked == {None: [1, 2], "v2vd": [1], "bsm": [2]}


def test_a_capture_from_a_units_radio_has_no_ip():
    raw = pcap_of([ETHERNET + b"\x88\xdc" + wsmp(signed(FRAME))], 1)
    assert read(raw) == [{"packet": 1} | RECORD | {"source": None}]


def test_a_repeat_is_marked_as_one():
    packets = [ip_packet(by_hand(), version=n, is_repeat=mark) for n in (4, 6) for mark in (False, True)]
    assert [item.get("repeat") for item in read(pcap_of(packets))] == [None, True, None, True]


def test_a_ballot_its_records_and_clearances_are_given_by_name():
    lists = {"finished": [(7, 0), (8, 0), (9, 4)], "acks": [(7, 0, 5), (8, 0, 6), (8, 0, 9), (9, 0, 1)]}
    datagrams = site_by_hand(VOTING_SAMPLE), by_hand(**lists)
    voting, clearing = json.loads(json.dumps(read(pcap_of(map(ip_packet, datagrams)))))
    assert (voting["version"], voting["ballot"]["stay"], "lanes" in voting) == (2, BALLOT.stay, False)
    assert voting["ballot"]["records"] == [PASSED_ON._asdict() | {"lanes": [], "astray": []}]
    assert clearing["clearances"] == [
        {"id": 7, "counter": 5, "voided_by": None},
        {"id": 8, "counter": 6, "voided_by": 9},
    ]
