"""Picks v2vd's messages and Basic Safety Messages out of the traffic in a packet capture."""

from collections.abc import Iterator

from v2vd.config.daemon import Network
from v2vd.daemon.network.sockets import PROBE
from v2vd.lab.capture import packets, pcap
from v2vd.lab.capture.items import Problem, Record, record_of, skipped
from v2vd.wire import codec, envelopes, streams
from v2vd.wire.j2735 import BSM_TYPE, FrameError, OtherTypeError

_BSM_START = BSM_TYPE.to_bytes(2)


def _snap(packet: pcap.Packet) -> str | None:
    if len(packet.data) < packet.length:
        return f"cut short by the capture's snap length: {len(packet.data)} of {packet.length} bytes"
    return None


def _incomplete(packet: pcap.Packet, datagram: packets.Datagram) -> str | None:
    if datagram.is_fragment:
        return f"the first IP fragment of {datagram.length} bytes, and fragments are not joined"
    if len(datagram.payload) < datagram.length:
        return _snap(packet) or f"cut short: {len(datagram.payload)} of {datagram.length} bytes"
    return None


class _Picker:
    """Learns which ports carry which messages, so that it can tell a bad message from other traffic."""

    def __init__(self, format_name: str | None) -> None:
        self.other_frames = 0
        self._wants_v2vd, self._wants_bsms = format_name != "bsm", format_name != "v2vd"
        self._v2vd_ports: set[int] = {Network.model_fields["port"].default}
        self._bsm_ports: set[int] = set()
        self._unknown_links: set[int] = set()

    def pick(self, packet: pcap.Packet) -> Iterator[Record | str]:
        """Yield each message, or what is wrong with it."""
        if (link_type := packet.link_type) not in packets.LINKS:
            if link_type not in self._unknown_links:
                self._unknown_links.add(link_type)
                yield f"link type {link_type} is not Ethernet, Linux cooked or IP; all such are skipped"
            return
        try:
            datagram = packets.unwrap(link_type, packet.data)
        except packets.CutError:
            yield from filter(None, [_snap(packet)])
            return
        if datagram is None:
            if self._wants_bsms and (message := packets.short_message(link_type, packet.data)):
                yield from self._bsms(packet, message, None)
        elif datagram.payload.startswith(PROBE):
            pass
        elif datagram.port in self._v2vd_ports or streams.V2VD_START.match(datagram.payload):
            if self._wants_v2vd:
                yield _incomplete(packet, datagram) or self._v2vd(packet, datagram)
        elif self._wants_bsms and self._is_from_unit(packet, datagram):
            if cause := _incomplete(packet, datagram):
                yield cause
            else:
                yield from self._bsms(packet, datagram.payload, datagram.source)

    def _is_from_unit(self, packet: pcap.Packet, datagram: packets.Datagram) -> bool:
        if datagram.port in self._bsm_ports or any(envelopes.find_frames(datagram.payload)):
            self._bsm_ports.add(datagram.port)
            return True
        return bool(_snap(packet)) and datagram.payload.startswith(_BSM_START)

    def _v2vd(self, packet: pcap.Packet, datagram: packets.Datagram) -> Record | str:
        try:
            message, key_id, _ = codec.unpack(datagram.payload)
        except (codec.GarbageError, codec.OtherVersionError) as error:
            return f"from {datagram.source}: {error}"
        self._v2vd_ports.add(datagram.port)
        how = {"time_ns": packet.time_ns, "source": datagram.source} | (
            {"repeat": True} if datagram.is_repeat else {}
        )
        return {**how, **record_of(message), "key_id": key_id}

    def _bsms(self, packet: pcap.Packet, payload: bytes, source: str | None) -> Iterator[Record | str]:
        for item in envelopes.read_datagram(payload):
            if isinstance(item, OtherTypeError):
                self.other_frames += 1
            elif isinstance(item, FrameError):
                yield _snap(packet) or (f"from {source}: {item}" if source else str(item))
            else:
                yield {"time_ns": packet.time_ns, "source": source, **record_of(item)}


def read_traffic(read: pcap.Read, format_name: str | None) -> Iterator[Record | Problem]:
    """With the format `v2vd` or `bsm`, only messages of that kind are picked."""
    picker, number, is_empty = _Picker(format_name), 0, True
    try:
        for number, packet in enumerate(pcap.read_packets(read), start=1):
            for item in picker.pick(packet) if isinstance(packet, pcap.Packet) else filter(None, [packet]):
                is_empty = False
                yield (
                    Problem(f"packet {number}", item) if isinstance(item, str) else {"packet": number} | item
                )
    except (pcap.DamageError, *pcap.GZIP_ERRORS) as error:
        cause = str(error) if isinstance(error, pcap.DamageError) else f"gzip: {error}"
        yield Problem(f"after packet {number}" if number else "at its start", cause)
    else:
        if is_empty:
            yield Problem(
                f"{number} packet(s)", f"none holds a {'BSM' if format_name == 'bsm' else 'v2vd message'}"
            )
    yield from skipped(0, picker.other_frames)
