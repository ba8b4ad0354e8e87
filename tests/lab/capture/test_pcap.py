import gzip
import struct
import subprocess
import sys

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from tests.daemon.rig import Namespace, plug, wait_for
from tests.deploy.tools import need, run
from tests.lab.capture.rig import (
    ETHERNET,
    TIME_NS,
    block,
    interface,
    ip_packet,
    packet_block,
    pcap_of,
    section,
    tshark,
)
from tests.support import require
from tests.wire.test_codec import SAMPLE, by_hand
from v2vd.daemon.network.sockets import PROBE
from v2vd.errors import UsageError
from v2vd.lab.capture import reading
from v2vd.lab.capture.reading import Problem, read_capture

DATAGRAM = by_hand(key_id=0xABCDEF01, tag=bytes(32))
V4, V6 = ip_packet(DATAGRAM), ip_packet(DATAGRAM, version=6)
RECORD = {"packet": 1, "time_ns": TIME_NS, "source": "10.27.35.1", **SAMPLE._asdict(), "key_id": 0xABCDEF01}
FRAME = ETHERNET + b"\x08\x00" + V4
SECTIONS = b"".join(
    section(order)
    + interface(order, 1)
    + interface(order, 101, resolution=9)
    + block(order, 0xBAD, "I", 32473, data=b"a vendor's")
    + interface(order, 229, resolution=0x80 | 10, offset_s=1_797_500_000)
    + packet_block(order, 2, 1536, V6)
    + packet_block(order, 0, TIME_NS // 1000, FRAME)
    + packet_block(order, 1, TIME_NS, V4)
    + block(order, 2, "HH4I", 1, 0, *divmod(TIME_NS, 2**32), len(V4), len(V4), data=V4)
    for order in "<>"
)
LATER_SECTION = section("<") + interface("<", 228) + block("<", 3, "I", len(V4), data=V4)


@pytest.fixture
def read(tmp_path):
    def read(raw, format_name=None):
        (tmp_path / "capture").write_bytes(raw)
        return list(read_capture(tmp_path / "capture", format_name))

    return read


def outline(items):
    return [": ".join(item) if isinstance(item, Problem) else item["packet"] for item in items]


def extended(packet, protocol, header):
    """Put an extension header into an IPv6 packet."""
    size = len(packet) - 40 + len(header)
    return packet[:4] + struct.pack(">HB", size, protocol) + packet[7:40] + header + packet[40:]


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize(("magic", "tick_ns"), [(0xA1B2C3D4, 1000), (0xA1B23C4D, 1)])
def test_pcap_is_read_in_either_byte_order_and_resolution(read, order, magic, tick_ns):
    head = struct.pack(order + "IHHiIII", magic, 2, 4, 0, 0, 65535, 101)
    packet = struct.pack(order + "4I", TIME_NS // 10**9, TIME_NS % 10**9 // tick_ns, len(V4), len(V4)) + V4
    assert read(head + packet) == [RECORD | {"time_ns": TIME_NS // tick_ns * tick_ns}]


def test_each_section_and_interface_keeps_its_own_link_and_time_as_in_tshark(read, tmp_path):
    *timed, simple = read(SECTIONS + LATER_SECTION)
    times = [1_797_500_001_500_000_000, TIME_NS // 1000 * 1000, TIME_NS, TIME_NS] * 2
    assert [record["time_ns"] for record in timed] == times
    assert simple == RECORD | {"packet": simple["packet"], "time_ns": None}
    (tmp_path / "timed").write_bytes(SECTIONS)
    lines = tshark(tmp_path / "timed", "-Yudp", "-Tfields", "-eframe.number", "-eframe.time_epoch")
    assert [line.replace(".", "") for line in lines] == [f"{r['packet']}\t{r['time_ns']}" for r in timed]


@pytest.mark.parametrize(
    ("link_type", "frame"),
    [
        (1, FRAME + bytes(4)),
        (1, ETHERNET + bytes.fromhex("8100 0005 0800") + V4),
        (1, ETHERNET + bytes.fromhex("88a8 0005 8100 0006 86dd") + V6),
        (113, bytes.fromhex("0002 0001 0006 0200000000010000 8100 0005 0800") + V4),
        (276, bytes.fromhex("86dd 0000 00000002 0001 02 06 0200000000010000") + V6),
        (0, b"\x02\0\0\0" + V4),
        (101, b"\x46\0" + (len(V4) + 4).to_bytes(2) + V4[4:20] + b"\1\1\1\0" + V4[20:]),
        (101, extended(V6, 0, bytes.fromhex("1100 0104 00000000"))),
        (101, extended(V6, 44, bytes.fromhex("1100 0000 00000001"))),
    ],
    ids=[
        "trailer",
        "VLAN",
        "two VLANs",
        "cooked",
        "cooked 2",
        "BSD",
        "options",
        "hop by hop",
        "one fragment",
    ],
)
def test_a_message_is_found_under_any_headers(read, link_type, frame):
    source = "fe80::1" if frame.endswith(V6[40:]) else "10.27.35.1"
    assert read(pcap_of([frame], link_type)) == [RECORD | {"source": source}]


def test_other_traffic_is_skipped_and_junk_where_v2vd_speaks_is_named(read):
    tcp = V4[:9] + b"\x06" + V4[10:]
    junk = ip_packet(b"\xc1", 5353)
    frames = [tcp, junk, ip_packet(PROBE + b"1"), ip_packet(b""), ip_packet(DATAGRAM, 5353), junk]
    first, *rest = outline(read(pcap_of([*frames, ip_packet(by_hand(version=b"\x02"), 9)])))
    assert first.startswith("packet 4: from 10.27.35.1: not one msgpack array")
    assert [str(item)[:25] for item in rest] == [
        "5",
        "packet 6: from 10.27.35.1",
        "packet 7: from 10.27.35.1",
    ]
    assert rest[-1].endswith("car 1 speaks version 2, which this v2vd does not know")
    arp = ETHERNET + b"\x08\x06" + V4
    assert outline(read(pcap_of([arp], 1))) == ["1 packet(s): none holds a v2vd message"]


def test_an_unknown_link_or_interface_is_named_and_costs_no_other_packet(read):
    head = section("<") + interface("<", 127) + interface("<", 101)
    assert outline(read(head + b"".join(packet_block("<", index, 0, V4) for index in (0, 0, 7, 1)))) == [
        "packet 1: link type 127 is not Ethernet, Linux cooked or IP; all such are skipped",
        "packet 3: damaged: it names an interface that the file does not describe",
        4,
    ]


@pytest.mark.parametrize("raw", [pcap_of([V4, V4]), SECTIONS[:600]], ids=["pcap", "pcapng"])
def test_a_file_that_is_cut_off_anywhere_gives_all_that_came_before(read, raw):
    whole = [item for item in read(raw) if not isinstance(item, Problem)]
    counts = []
    for size in range(12, len(raw), 3):
        items = read(raw[:size])
        if isinstance(items[-1], Problem):
            assert items.pop().cause.startswith(("the file is cut off", "none holds"))
        else:
            assert raw[:size].endswith((V4, struct.pack("<I", len(packet_block("<", 0, 0, V6)))))
        assert items == whole[: len(items)]
        counts.append(len(items))
    assert counts == sorted(counts)
    assert counts[-1] >= 1


@pytest.mark.parametrize(
    ("raw", "cause"),
    [
        (pcap_of([V4]) + b"\xff" * 16, "a packet claims 4294967295 bytes"),
        (LATER_SECTION + struct.pack("<III", 6, 2**31, 0), "a block claims 2147483648 bytes"),
        (LATER_SECTION + struct.pack("<III", 6, 12, 16), "two lengths differ"),
        (LATER_SECTION + section("<", version=2), "not in version 1"),
        (gzip.compress(pcap_of([V4]))[:-8], "gzip: Compressed file ended"),
    ],
    ids=["packet", "block", "lengths", "version", "gzip"],
)
def test_damage_is_named_after_what_could_be_read(read, raw, cause):
    record, problem = read(raw)
    assert (record["id"], problem.where) == (1, "after packet 1")
    assert cause in problem.cause


def test_a_capture_may_be_zipped_and_of_any_size(read, monkeypatch):
    monkeypatch.setattr(reading, "MAX_BYTES", 100)
    assert read(gzip.compress(pcap_of([V4]))) == read(pcap_of([V4]), "PCAP") == [RECORD]


def test_what_is_no_capture_is_not_taken_for_one(read):
    assert "neither pcap nor pcapng" in read(DATAGRAM, "pcap")[0].cause
    assert read(b"\n\r\r\n" + DATAGRAM.hex().encode()) == [SAMPLE._asdict()]
    with pytest.raises(UsageError, match="holds no messages"):
        read(b"", "pcap")


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    st.sampled_from(
        [SECTIONS, pcap_of([FRAME, ETHERNET + b"\x86\xdd" + V6], 1), gzip.compress(SECTIONS, mtime=0)]
    ),
    st.lists(st.tuples(st.integers(4, 2000), st.integers(0, 255)), min_size=1, max_size=6),
)
def test_a_spoilt_capture_gives_messages_or_problems_and_never_an_exception(read, raw, changes):
    spoilt = bytearray(raw)
    for at, value in changes:
        spoilt[at % len(raw)] = value
    items = read(spoilt, "pcap")
    assert items
    assert all(isinstance(item, Problem) or item.keys() == RECORD.keys() for item in items)


SENDER = """
import socket, sys
small, large = map(bytes.fromhex, sys.argv[1:])
for family, group in (socket.AF_INET, "239.255.27.35"), (socket.AF_INET6, "ff12::2735"):
    link = socket.socket(family, socket.SOCK_DGRAM)
    link.setsockopt(socket.SOL_SOCKET, socket.SO_BINDTODEVICE, b"radio")
    for datagram in small, large, small:
        link.sendto(datagram, (group, 27350))
"""
# Later fragments name no port.
FILTER = "dst host 239.255.27.35 or dst host ff12::2735"
TOOLS = {
    "ethernet": "dumpcap -P -i radio",
    "cooked": "dumpcap -i any -y LINUX_SLL",
    "cooked2": "dumpcap -P -i any -y LINUX_SLL2",
    "snapped": "dumpcap -i radio -s 100",
    "tshark": "tshark -i radio",
}


@pytest.fixture(scope="module")
def real(tmp_path_factory):
    """Captures of a message, one too long for the link, and another, over IPv4 and then IPv6."""
    folder = tmp_path_factory.mktemp("real")
    for tool in ("dumpcap", "tshark", "unshare", "nsenter", "ip"):
        need(tool)
    here, processes = Namespace(), []
    require(here.works, "needs user namespaces")
    there = Namespace(here)
    try:
        plug(here, there)
        here.ip("address add fe80::1/64 dev radio nodad")
        for name, tool in TOOLS.items():
            command = [*there.prefix, *tool.split(), "-q", "-f", FILTER, "-c", "8", "-w", folder / name]
            processes.append(subprocess.Popen(command, stderr=subprocess.DEVNULL))
        wait_for(lambda: all((folder / name).exists() for name in TOOLS))
        here.run(sys.executable, "-c", SENDER, DATAGRAM.hex(), DATAGRAM.ljust(2000, b"\0").hex())
        assert [process.wait() for process in processes] == [0] * len(TOOLS)
    finally:
        for process in processes:
            process.terminate()
            process.wait()
        there.close()
        here.close()
    return folder


@pytest.mark.xdist_group("capture")
@pytest.mark.parametrize("name", ["ethernet", "cooked", "cooked2", "tshark"])
def test_a_real_capture_gives_its_messages_and_names_its_fragments(real, name):
    items = list(read_capture(real / name, None))
    fragment = "the first IP fragment of 2000 bytes, and fragments are not joined"
    assert outline(items) == [1, f"packet 2: {fragment}", 4, 5, f"packet 6: {fragment}", 8]
    assert items[0] == RECORD | {"time_ns": items[0]["time_ns"]}
    assert items[-1]["source"].startswith("fe80::")


@pytest.mark.xdist_group("capture")
def test_a_merge_of_real_captures_has_tsharks_times_and_names_a_short_snap_length(real):
    run(need("mergecap"), "-w", real / "merged", *(real / name for name in TOOLS))
    items = list(read_capture(real / "merged", None))
    times = [int(line.replace(".", "")) for line in tshark(real / "merged", "-Tfields", "-eframe.time_epoch")]
    records = [item for item in items if not isinstance(item, Problem)]
    assert len(records) == 16
    assert [record["time_ns"] for record in records] == [times[record["packet"] - 1] for record in records]
    assert sum("snap length: 100 of" in str(item) for item in items) == 4


@pytest.mark.parametrize("words", ["-i lo", "-i any --time-stamp-precision=nano", "-i any -y LINUX_SLL"])
def test_tcpdumps_own_captures_are_read(words, read):
    # Not as root, which tcpdump would give up for a user that the namespace does not have.
    alone = [need("unshare"), "-Un", "--map-user=1", "--map-group=1", "--keep-caps"]
    require(not subprocess.run([*alone, "true"], check=False).returncode, "needs user namespaces")
    script = f"{need('ip')} link set lo up && exec {need('tcpdump')} {words} -c 1 -w - udp port 27350"
    send = f"import socket; socket.socket(2, 2).sendto({DATAGRAM!r}, ('127.0.0.1', 27350))"
    with subprocess.Popen(
        [*alone, "sh", "-c", script], stdout=subprocess.PIPE, stderr=subprocess.PIPE
    ) as tool:
        try:
            assert any(b"listening on" in line for line in tool.stderr)
            run(
                need("nsenter"),
                f"-t{tool.pid}",
                "-U",
                "-n",
                "--preserve-credentials",
                sys.executable,
                "-c",
                send,
            )
            (record,) = read(tool.stdout.read())
        finally:
            tool.kill()
    assert record == RECORD | {"source": "127.0.0.1", "time_ns": record["time_ns"]}
