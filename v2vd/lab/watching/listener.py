"""The bystander's socket, and the file in which it records."""

import contextlib
import socket
from pathlib import Path

from v2vd.config.daemon import Network
from v2vd.daemon.network.sockets import Radio, read_marked
from v2vd.errors import UsageError
from v2vd.lab.capture import packets, pcap

_BATCH = 256  # so that a flood cannot keep the screen or the end waiting
_LONGEST = 65_535  # what is too long for a message is still recorded whole


class Recording:
    """Nothing is buffered, so that all which was read is in the file however the process ends."""

    def __init__(self, path: Path, overwrite: bool) -> None:
        self._path = path
        try:
            self._file = path.open("wb" if overwrite else "xb", buffering=0)
        except FileExistsError:
            raise UsageError(f"{path}: exists already; give --force to overwrite it") from None
        except OSError as error:
            raise UsageError(f"{path}: {error.strerror}") from None
        self.write(pcap.file_header(packets.RAW_IP))

    def write(self, data: bytes) -> None:
        try:
            while data:
                data = data[self._file.write(data) :]
        except OSError as error:
            raise UsageError(f"{self._path}: {error.strerror}; the recording ends here") from None

    def close(self) -> None:
        self._file.close()


class Listener:
    def __init__(self, network: Network) -> None:
        self._network = network.model_copy(update={"peers": []})
        self.radio = Radio(self._network, hear_unicast=False)

    def receive(self, recording: Recording | None) -> list[tuple[bytes, int, str, bool]]:
        """Return waiting datagrams, each with its time of receipt, its source and whether it is a repeat."""
        link, group = self.radio.socket, (self._network.group, self._network.port)
        received: list[tuple[bytes, int, str, bool]] = []
        records = []
        with contextlib.suppress(OSError):
            while len(received) < _BATCH:
                source = link.recvfrom(1, socket.MSG_PEEK)[1][:2]
                datagram, time_ns, is_repeat = read_marked(link, _LONGEST)
                received.append((datagram, time_ns, source[0], is_repeat))
                if recording:
                    packet = packets.wrap(source, group, datagram, is_repeat)
                    records.append(pcap.packet_record(time_ns, packet))
        if recording:
            recording.write(b"".join(records))
        return received

    def check(self) -> str | None:
        """Join again if the interface has come back, and say why nothing can be heard, if that is so."""
        if self.radio.was_replaced():
            self.radio.leave()
            try:
                radio = Radio(self._network, hear_unicast=False)
            except UsageError as error:
                return str(error)
            self.radio.close()
            self.radio = radio
        return self.radio.trouble()

    def close(self) -> None:
        self.radio.close()
