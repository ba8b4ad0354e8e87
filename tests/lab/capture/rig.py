"""Capture files for tests, put together by hand, and Wireshark's tools."""

import os
import struct
import subprocess

from tests.deploy.tools import need
from v2vd.lab.capture import packets, pcap

PORT = 27350
TIME_NS = 1_797_500_000_123_456_789
ETHERNET = bytes.fromhex("01005e7f1b23 020000000001")


def ip_packet(payload, port=PORT, version=4, is_repeat=False):
    source, group = ("10.27.35.1", "239.255.27.35") if version == 4 else ("fe80::1", "ff12::2735")
    return packets.wrap((source, 40000), (group, port), payload, is_repeat)


def pcap_of(frames, link_type=packets.RAW_IP):
    return pcap.file_header(link_type) + b"".join(pcap.packet_record(TIME_NS, frame) for frame in frames)


def block(order, kind, form, *values, data=b""):
    body = struct.pack(order + form, *values) + data + bytes(-len(data) % 4)
    size = struct.pack(order + "I", len(body) + 12)
    return struct.pack(order + "I", kind) + size + body + size


def section(order, version=1):
    return block(order, 0x0A0D0D0A, "IHHq", 0x1A2B3C4D, version, 0, -1)


def interface(order, link_type, resolution=None, offset_s=None):
    options = struct.pack(order + "HH5s3x", 2, 5, b"wlan0")
    if resolution is not None:
        options += struct.pack(order + "HHB3x", 9, 1, resolution)
    if offset_s is not None:
        options += struct.pack(order + "HHq", 14, 8, offset_s)
    return block(order, 1, "HHI", link_type, 0, 0, data=options + bytes(4))


def packet_block(order, index, ticks, frame):
    return block(order, 6, "5I", index, *divmod(ticks, 2**32), len(frame), len(frame), data=frame)


def tshark(path, *words):
    """Return the lines that it prints. The user's own preferences and plugins stay out of it."""
    command = [need("tshark"), "-n", "-r", *map(str, (path, *words))]
    home = {name: str(path.parent) for name in ("HOME", "XDG_CONFIG_HOME", "WIRESHARK_CONFIG_DIR")}
    result = subprocess.run(command, capture_output=True, encoding="utf-8", check=True, env=os.environ | home)
    assert "Lua" not in result.stdout + result.stderr
    return result.stdout.splitlines()
