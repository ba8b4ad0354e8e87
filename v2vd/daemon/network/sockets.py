"""The multicast socket, and the unicast ones that stand in for it. Their options are all here."""

import contextlib
import errno
import fcntl
import ipaddress
import select
import socket
import struct
import time
from collections.abc import Iterator

from v2vd.config.daemon import Network
from v2vd.daemon.network import netlink
from v2vd.daemon.timing.stamps import stamp_receipts
from v2vd.errors import UsageError
from v2vd.reading import suggest
from v2vd.wire.codec import MAX_DATAGRAM

PROBE = b"v2vd doctor "  # starts a datagram that tests the network, and that a daemon passes over
# A repeat has its author's bytes, so it is marked in the IP header: with code point 3, which is for local use
# and which Wi-Fi sends at the usual priority. A source port would not do, since any program's is arbitrary.
REPEAT_CLASS = 3 << 2
_CODE_POINT = 0xFC
# Linux's numbers for options that Python does not name.
_IP_MULTICAST_ALL, _IPV6_MULTICAST_ALL = 49, 29
_IP_RECVERR, _IPV6_RECVERR, _IPV6_FREEBIND = 11, 25, 78
_SIOCGIFFLAGS, _IFF_UP, _IFF_RUNNING = 0x8913, 0x1, 0x40
_SO_MEMINFO, _MEMINFO = 55, struct.Struct("@32xI")  # the ninth figure counts drops
# Or net.core.rmem_max, if that is less. The kernel doubles it, which is room for about as many datagrams as a
# daemon reads at a slot's boundary. In a longer queue, a flood that outruns it would make every message late.
_BUFFER_BYTES = 400 << 10
_TIMESPEC, _CLASS = struct.Struct("@ll"), struct.Struct("@i")
_NOTES_BYTES = socket.CMSG_SPACE(_TIMESPEC.size) + socket.CMSG_SPACE(_CLASS.size)
_IFREQ = struct.Struct("@16sH22x")
_ADVICE = {
    errno.ENETUNREACH: "the interface is down, or does not carry this kind of multicast",
    errno.ENETDOWN: "the interface is down",
    errno.ENODEV: "the interface is gone",
    errno.EADDRNOTAVAIL: "the interface has no usable address yet",
    errno.EPERM: "a firewall rule drops it on the way out",
    errno.ENOBUFS: "the interface's queue is full",
    errno.EADDRINUSE: "another program has the port to itself",
    errno.EACCES: "ports below 1024 need privilege",
}


def explain(error: OSError) -> str:
    advice = _ADVICE.get(error.errno or 0)
    return f"{error.strerror}: {advice}" if advice else str(error.strerror or error)


def interface_index(name: str, where: str) -> int:
    """`where` is the key or flag that gave the name."""
    indices = {interface: index for index, interface in socket.if_nameindex()}
    if name not in indices:
        raise UsageError(f"{where}: there is no interface {name!r}; {suggest(name, list(indices))}")
    return indices[name]


def announcing_socket(index: int, port: int) -> socket.socket:
    """Return a socket for all IPv6 nodes on a link, which every switch serves with no group to join."""
    link = socket.socket(socket.AF_INET6, socket.SOCK_DGRAM | socket.SOCK_NONBLOCK)
    try:
        link.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        link.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _BUFFER_BYTES)
        link.setsockopt(socket.IPPROTO_IPV6, _IPV6_FREEBIND, 1)  # to send from an address that is not set up
        # Daemons on one machine share its address, and do hear each other.
        link.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_MULTICAST_LOOP, 0)
        link.bind(("ff02::1", port, 0, index))
    except OSError:
        link.close()
        raise
    return link


def read_marked(link: socket.socket, most_bytes: int) -> tuple[bytes, int, bool]:
    """Return a datagram from a radio's socket, when it came on the wall clock, and whether it is a repeat."""
    datagram, notes, _, _ = link.recvmsg(most_bytes, _NOTES_BYTES)
    time_ns, is_repeat = 0, False
    for level, _, note in notes:
        if level == socket.SOL_SOCKET:
            seconds, nanoseconds = _TIMESPEC.unpack(note)
            time_ns = seconds * 1_000_000_000 + nanoseconds
        else:  # one byte for IPv4, and an int for IPv6 whose other bytes are 0
            is_repeat = sum(note) & _CODE_POINT == REPEAT_CLASS
    return datagram, time_ns or time.time_ns(), is_repeat


class Radio:
    def __init__(self, network: Network, hear_unicast: bool = True) -> None:
        """A unicast datagram reaches one socket only, so a bystander must leave `hear_unicast` off."""
        self.network = network
        self._unicast: dict[str, socket.socket] = {}
        self.index = interface_index(network.interface, "network.interface")
        group = ipaddress.ip_address(network.group)
        place = f"{network.group} port {network.port} on {network.interface}"
        try:
            family = socket.AF_INET if group.version == 4 else socket.AF_INET6
            self.socket = socket.socket(family, socket.SOCK_DGRAM)
        except OSError as error:
            raise UsageError(f"network: cannot join {place}: {explain(error)}") from None
        self._was_gone = False
        self._overflows = 0
        is_ipv4 = group.version == 4
        self._level = socket.IPPROTO_IP if is_ipv4 else socket.IPPROTO_IPV6
        self._hops = socket.IP_MULTICAST_TTL if is_ipv4 else socket.IPV6_MULTICAST_HOPS
        self._all_errors = _IP_RECVERR if is_ipv4 else _IPV6_RECVERR
        self._mark = self._level, socket.IP_TOS if is_ipv4 else socket.IPV6_TCLASS, _CLASS.pack(REPEAT_CLASS)
        self._scope = (0, self.index) if group.version == 6 else ()
        try:
            self.socket.setblocking(False)
            self.socket.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            self.socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _BUFFER_BYTES)
            stamp_receipts(self.socket)
            self.socket.setsockopt(self._level, socket.IP_RECVTOS if is_ipv4 else socket.IPV6_RECVTCLASS, 1)
            if network.peers and hear_unicast:
                self._bind_to_interface()
            else:  # to the group, so that other groups on this port are not heard
                self.socket.bind((network.group, network.port, *self._scope))
            (self._join_ipv4 if group.version == 4 else self._join_ipv6)(group.packed)
            # One each: datagrams for an absent peer wait for its address, and would fill a shared buffer.
            for peer in network.peers:
                self._unicast[peer] = socket.socket(family, socket.SOCK_DGRAM | socket.SOCK_NONBLOCK)
                self._pin(self._unicast[peer])
        except OSError as error:
            self.close()
            raise UsageError(f"network: cannot join {place}: {explain(error)}") from None

    def _pin(self, link: socket.socket) -> None:
        link.setsockopt(socket.SOL_SOCKET, socket.SO_BINDTODEVICE, self.network.interface.encode())

    def _bind_to_interface(self) -> None:
        self._pin(self.socket)
        if self.socket.family == socket.AF_INET6:
            self.socket.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_V6ONLY, 1)
            self.socket.setsockopt(socket.IPPROTO_IPV6, _IPV6_MULTICAST_ALL, 0)
        self.socket.bind(("", self.network.port))

    def _join_ipv4(self, group: bytes) -> None:
        loopback = self.network.interface == "lo"
        request = struct.pack(
            "@4s4si", group, socket.inet_aton("127.0.0.1" if loopback else "0.0.0.0"), self.index
        )
        self._join: tuple[int, int, bytes] = socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, request
        self._leave: tuple[int, int, bytes] = socket.IPPROTO_IP, socket.IP_DROP_MEMBERSHIP, request
        self.socket.setsockopt(*self._join)
        self.socket.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_IF, request)
        self.socket.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_TTL, 0 if loopback else 1)
        # Or Linux also delivers what another program's membership brings in on another interface.
        self.socket.setsockopt(socket.IPPROTO_IP, _IP_MULTICAST_ALL, 0)

    def _join_ipv6(self, group: bytes) -> None:
        request = struct.pack("@16sI", group, self.index)
        self._join = socket.IPPROTO_IPV6, socket.IPV6_JOIN_GROUP, request
        self._leave = socket.IPPROTO_IPV6, socket.IPV6_LEAVE_GROUP, request
        self.socket.setsockopt(*self._join)
        self.socket.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_MULTICAST_IF, self.index)

    def send(self, datagram: bytes, unicast: bool = True, is_repeat: bool = False) -> dict[str, OSError]:
        """Send to the group and to each listed peer, and return the addresses for which that failed."""
        failures, notes = {}, [self._mark] if is_repeat else []
        for address, link in [(self.network.group, self.socket), *(self._unicast.items() if unicast else ())]:
            # Without this, Linux calls a send to a full queue a success. Left on, it would also report
            # ICMP errors, for which the event loop would stop reading the socket.
            link.setsockopt(self._level, self._all_errors, 1)
            try:
                link.sendmsg([datagram], notes, 0, (address, self.network.port, *self._scope))
            except OSError as error:
                failures[address] = error
            link.setsockopt(self._level, self._all_errors, 0)
            link.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR)  # which clears it
        return failures

    def probe(self, wait_s: float) -> OSError | None:
        """Send the group a datagram that stays in this machine, and wait so long for anything to come in."""
        hops = self.socket.getsockopt(self._level, self._hops)
        self.socket.setsockopt(self._level, self._hops, 0)
        error = self.send(PROBE, unicast=False).get(self.network.group)
        self.socket.setsockopt(self._level, self._hops, hops)
        if not error:
            select.select([self.socket], [], [], wait_s)
        return error

    def receive(self, most: int) -> Iterator[tuple[bytes, int]]:
        """Read up to `most` datagrams, and yield those that are no repeats with their times of receipt."""
        for datagram, time_ns, is_repeat in self.receive_marked(most):
            if not is_repeat:
                yield datagram, time_ns

    def receive_marked(self, most: int) -> Iterator[tuple[bytes, int, bool]]:
        """Yield up to `most` waiting datagrams, as `read_marked` gives them."""
        for _ in range(most):
            try:
                # One byte more than is allowed, so that the codec sees that it was too long.
                received = read_marked(self.socket, MAX_DATAGRAM + 1)
            except OSError:
                return
            yield received

    def new_overflows(self) -> int:
        try:
            (total,) = _MEMINFO.unpack(self.socket.getsockopt(socket.SOL_SOCKET, _SO_MEMINFO, _MEMINFO.size))
        except (OSError, struct.error):  # under an emulator, say
            return 0
        before, self._overflows = self._overflows, total
        return int(total - before) % 2**32

    def was_replaced(self) -> bool:
        """Whether the interface has been unplugged and has come back, which needs a new socket."""
        try:
            # It can come back under its old index, and then sending works while nothing is heard.
            return socket.if_nametoindex(self.network.interface) != self.index or self._was_gone
        except OSError:
            self._was_gone = True
            return False

    def trouble(self) -> str | None:
        """Say why nothing can be sent or heard. Without a carrier, sending fails with no error."""
        name = self.network.interface
        try:
            _, flags = _IFREQ.unpack(fcntl.ioctl(self.socket, _SIOCGIFFLAGS, _IFREQ.pack(name.encode(), 0)))
        except OSError:
            return f"{name} is gone"
        if not flags & _IFF_UP:
            return f"{name} is down"
        return None if flags & _IFF_RUNNING else f"{name} has no carrier"

    def ipv4_address(self) -> str | None:
        addresses = netlink.ipv4_addresses().get(self.index)
        return str(addresses[0].ip) if addresses else None

    def source_address(self) -> ipaddress.IPv4Address:
        """Return the address that the others see on our datagrams, which may be another interface's."""
        with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as trial:
            trial.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_IF, self._join[2])
            trial.connect((self.network.group, self.network.port))
            return ipaddress.IPv4Address(trial.getsockname()[0])

    def misconfiguration(self) -> str | None:
        """Say why an interface that is up cannot talk to others, although our own datagrams come back."""
        name = self.network.interface
        if master := netlink.link(self.index).master:
            return f"{name} is a port of {master}, which takes all that it receives"
        if self.socket.family == socket.AF_INET and not self.ipv4_address():
            return f"{name} has no IPv4 address"
        return None

    def renew(self) -> None:
        """Leave the group and join it again, so that the kernel tells the switches that we are a member."""
        self.leave()
        with contextlib.suppress(OSError):  # then nothing is heard, and the caller tries again
            self.socket.setsockopt(*self._join)

    def leave(self) -> None:
        """Call before a new socket joins: closing later would cancel its membership under the same index."""
        with contextlib.suppress(OSError):
            self.socket.setsockopt(*self._leave)

    def close(self) -> None:
        for link in (self.socket, *self._unicast.values()):
            link.close()
