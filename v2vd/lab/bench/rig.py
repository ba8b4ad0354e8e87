"""What the rows share: real daemons on loopback, other processes, and the kernel's accounts of them."""

import select
import socket
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from tempfile import mkdtemp
from typing import Any, NamedTuple

from v2vd.config.daemon import Network
from v2vd.config.keys import write_key
from v2vd.core.messages import Message
from v2vd.daemon.network.sockets import PROBE, Radio
from v2vd.errors import UsageError
from v2vd.lab.live.launcher import START_S, Testbed
from v2vd.lab.live.processes import DaemonProcess, die_with_parent, last_line, signals_deferred
from v2vd.wire.codec import decode

SUBJECT_ID = 1
FAR_OUT = {"distance_m": 10_000}  # on the road for longer than any row lasts
MB = 1e6


class Rig(NamedTuple):
    scratch: Path
    seconds: float  # how long a row in real time measures
    hours: float  # of simulated traffic
    show: Callable[[float], None]  # takes the share of the row that is done
    map: Path | None = None  # for the row fleet

    @property
    def prefix(self) -> list[str]:
        """Words that give a Python process compiled modules, as pip leaves them, even in a checkout."""
        return ["env", "PYTHONDONTWRITEBYTECODE=", f"PYTHONPYCACHEPREFIX={self.scratch / 'compiled'}"]

    def folder(self) -> Path:
        return Path(mkdtemp(dir=self.scratch))


def cpu_s(pid: int) -> float:
    """Return all the CPU time that a process has used, from the clock that clock_getcpuclockid(3) names."""
    return time.clock_gettime(~pid << 3 | 2)


def resident_mb(pid: int, peak: bool = False) -> float:
    status = Path(f"/proc/{pid}/status").read_bytes()
    return int(status.partition(b"VmHWM:" if peak else b"VmRSS:")[2].split()[0]) * 1024 / MB


def pid_of(daemon: DaemonProcess) -> int:
    """Return the id of a daemon that is still running."""
    daemon.require_alive()
    assert daemon.pid
    return daemon.pid


def listener(network: Network) -> Radio:
    """Return a radio that hears the daemons alone: only they send from the group's own port."""
    radio = Radio(network)
    radio.socket.connect(("127.0.0.1", network.port))
    return radio


def sender() -> socket.socket:
    """Return a socket whose multicast stays on this machine."""
    link = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    link.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_IF, socket.inet_aton("127.0.0.1"))
    link.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_TTL, 0)
    return link


class Subject:
    """A daemon with a fleet key, a simulated vehicle and a group to itself."""

    def __init__(
        self, rig: Rig, network: Network, radio: Radio, vehicle: dict[str, Any], slot_ms: int, **keys: object
    ) -> None:
        self.network = network
        self.folder = rig.folder()
        self.key = write_key(self.folder / "fleet.key")
        self._radio = radio
        config = {
            "id": SUBJECT_ID,
            "slot_ms": slot_ms,
            "network": network.model_dump(),
            "security": {"key": "fleet.key"},
            "vehicle": {"arm": "south", "turn": "straight", **vehicle},
            **keys,
        }
        self.daemon = DaemonProcess(config, self.folder, self.folder, rig.prefix)

    @property
    def pid(self) -> int:
        return pid_of(self.daemon)

    def sent(self) -> list[tuple[Message, int]]:
        """Return its messages since the last call, each with the kernel's time of receipt."""
        received = self._radio.receive(sys.maxsize)
        return [
            (decode(datagram), time_ns) for datagram, time_ns in received if not datagram.startswith(PROBE)
        ]

    def start(self) -> int:
        """Start the daemon, and return when its first message came."""
        self.daemon.start()
        deadline_s = time.monotonic() + START_S
        while not (sent := self.sent()):  # on a busy machine, a probe can come before any message
            self.require_hope(deadline_s)
            select.select([self._radio.socket], [], [], 1)
        return sent[0][1]

    def require_hope(self, deadline_s: float) -> None:
        """Give up on a daemon that is still starting, if it has ended or its time is up."""
        pid_of(self.daemon)
        if time.monotonic() > deadline_s:
            raise UsageError(f"the daemon sent nothing within {START_S} s: {last_line(self.daemon.log)}")


@contextmanager
def subject(rig: Rig, vehicle: dict[str, Any], slot_ms: int = 100, **keys: object) -> Iterator[Subject]:
    with closing(Testbed()) as testbed, closing(listener(testbed.network)) as radio:
        made = Subject(rig, testbed.network, radio, vehicle, slot_ms, **keys)
        try:
            yield made
        finally:
            with signals_deferred():
                made.daemon.kill()


class Child(NamedTuple):
    process: "subprocess.Popen[bytes]"
    log: Path

    def tell(self, text: str) -> None:
        """Give it all of its standard input."""
        assert self.process.stdin
        with suppress(BrokenPipeError), self.process.stdin as stdin:  # `line` says why it has ended
            stdin.write(text.encode())

    def line(self) -> bytes:
        assert self.process.stdout
        if line := self.process.stdout.readline():
            return line
        raise UsageError(f"a measurement ended with status {self.process.wait()}: {last_line(self.log)}")


@contextmanager
def child(rig: Rig, *words: object) -> Iterator[Child]:
    """Run Python with these arguments, for no longer than the block lasts."""
    log = rig.folder() / "child.log"
    with (
        log.open("wb") as errors,
        subprocess.Popen(
            [*rig.prefix, sys.executable, "-P", *map(str, words)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=errors,
            start_new_session=True,  # Ctrl-C goes to us alone
            preexec_fn=die_with_parent,
        ) as process,
    ):
        try:
            yield Child(process, log)
        finally:
            process.kill()


def sleep_until(time_ns: int) -> None:
    if (left_ns := time_ns - time.time_ns()) > 0:
        time.sleep(left_ns / 1e9)
