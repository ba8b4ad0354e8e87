"""Takes a UDP datagram out of a captured packet's headers, and puts one into such headers."""

import socket
import struct
from typing import NamedTuple

from v2vd.daemon.network.sockets import REPEAT_CLASS

RAW_IP = 101
# By tcpdump.org's link type: where the EtherType is, if there is one, and where the header ends.
LINKS: dict[int, tuple[int | None, int]] = {
    0: (None, 4),  # loopback on macOS and Windows
    1: (12, 14),  # Ethernet
    RAW_IP: (None, 0),
    113: (14, 16),  # Linux cooked
    228: (None, 0),  # IPv4
    229: (None, 0),  # IPv6
    276: (0, 20),  # Linux cooked, version 2
}
_VLAN_TYPES = (0x8100, 0x88A8, 0x9100)
_IP_TYPES = (0x0800, 0x86DD)
_WSMP_TYPE = 0x88DC
_IPV4, _IPV6, _UDP = struct.Struct(">BBH2xHBBH4s4s"), struct.Struct(">H2xHBB16s16s"), struct.Struct(">4H")
_EXTENSIONS = (socket.IPPROTO_HOPOPTS, socket.IPPROTO_ROUTING, socket.IPPROTO_DSTOPTS)


class Datagram(NamedTuple):
    source: str
    port: int  # to which it was sent
    payload: bytes
    length: int  # of the payload as it was sent
    is_fragment: bool
    is_repeat: bool = False  # by the mark that a daemon gives its repeats


class CutError(ValueError):
    """The packet ends within its headers."""


def _network_layer(link_type: int, frame: bytes) -> tuple[int | None, bytes]:
    """Return the EtherType, if the link has one, and what it carries."""
    (type_at, start), ether_type = LINKS[link_type], None
    if type_at is not None:
        (ether_type,) = struct.unpack_from(">H", frame, type_at)
        while ether_type in _VLAN_TYPES:
            (ether_type,) = struct.unpack_from(">H", frame, start + 2)
            start += 4
    return ether_type, frame[start:]


def _from_ipv4(packet: bytes) -> Datagram | None:
    first, traffic_class, size, fragment, _, protocol, _, source, _ = _IPV4.unpack_from(packet)
    if protocol != socket.IPPROTO_UDP or fragment & 0x1FFF:
        return None
    segment = packet[4 * (first & 0xF) : size]
    return _from_udp(
        socket.inet_ntop(socket.AF_INET, source), segment, bool(fragment & 0x2000), traffic_class
    )


def _from_ipv6(packet: bytes) -> Datagram | None:
    first, size, protocol, _, source, _ = _IPV6.unpack_from(packet)
    at, has_more = _IPV6.size, False
    while protocol != socket.IPPROTO_UDP:
        if protocol in _EXTENSIONS:
            protocol, words = struct.unpack_from("BB", packet, at)
            at += 8 + 8 * words
        elif protocol == socket.IPPROTO_FRAGMENT:
            protocol, fragment = struct.unpack_from(">BxH", packet, at)
            if fragment >> 3:
                return None
            at, has_more = at + 8, bool(fragment & 1)
        else:
            return None
    segment = packet[at : _IPV6.size + size]
    return _from_udp(socket.inet_ntop(socket.AF_INET6, source), segment, has_more, first >> 4 & 0xFF)


def _from_udp(source: str, segment: bytes, is_fragment: bool, traffic_class: int) -> Datagram:
    # The checksum is not checked: a capture on the sender is taken before the network card fills it in.
    _, port, size, _ = _UDP.unpack_from(segment)
    is_repeat = traffic_class >> 2 == REPEAT_CLASS >> 2  # the lowest two bits are for congestion
    return Datagram(source, port, segment[_UDP.size : size], size - _UDP.size, is_fragment, is_repeat)


def unwrap(link_type: int, frame: bytes) -> Datagram | None:
    """Return None for what is not UDP, and for fragments after the first, which name no port."""
    try:
        ether_type, packet = _network_layer(link_type, frame)
        if ether_type not in (None, *_IP_TYPES) or packet[0] >> 4 not in (4, 6):
            return None
        return (_from_ipv4 if packet[0] >> 4 == 4 else _from_ipv6)(packet)
    except (struct.error, IndexError):
        raise CutError from None


def short_message(link_type: int, frame: bytes) -> bytes | None:
    """Return the WSMP message in a frame that `unwrap` has passed over, as a unit's radio carries it."""
    ether_type, packet = _network_layer(link_type, frame)
    return packet if ether_type == _WSMP_TYPE else None


def _checksum(data: bytes) -> int:
    """RFC 1071's sum of 16-bit words is the remainder by 0xFFFF. It is never 0, which UDP reserves."""
    return 0xFFFF - int.from_bytes(data + bytes(len(data) % 2)) % 0xFFFF


def wrap(
    source: tuple[str, int], destination: tuple[str, int], payload: bytes, is_repeat: bool = False
) -> bytes:
    """Return a packet of the link type `RAW_IP`, with a hop limit of 1."""
    family = socket.AF_INET6 if ":" in destination[0] else socket.AF_INET
    ends = [socket.inet_pton(family, address.partition("%")[0]) for address, _ in (source, destination)]
    udp = (source[1], destination[1], size := _UDP.size + len(payload))
    pseudo_header = b"".join(ends) + struct.pack(">HH", socket.IPPROTO_UDP, size)
    segment = _UDP.pack(*udp, _checksum(pseudo_header + _UDP.pack(*udp, 0) + payload)) + payload
    traffic_class = REPEAT_CLASS if is_repeat else 0
    if family == socket.AF_INET6:
        return _IPV6.pack(0x6000 | traffic_class << 4, size, socket.IPPROTO_UDP, 1, *ends) + segment
    head = (0x45, traffic_class, _IPV4.size + size, 0, 1, socket.IPPROTO_UDP)
    return _IPV4.pack(*head, _checksum(_IPV4.pack(*head, 0, *ends)) % 0xFFFF, *ends) + segment
