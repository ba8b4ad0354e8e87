"""The daemon's log: a line for each event, never one for each slot."""

import sys
import time
from collections.abc import Hashable

import structlog

from v2vd.core.car import Command
from v2vd.core.protocol import Phase
from v2vd.core.reasons import Blocker, Why
from v2vd.daemon.station import Count, Station

QUIET_S = 60.0  # between two warnings of one kind
MAX_KINDS = 64  # of warning within that time

EVENTS = {
    Phase.ABSENT: "is not on the road",
    Phase.APPROACH: "approaches",
    Phase.ENTER: "requests",
    Phase.WAIT: "waits",
    Phase.CROSS: "goes",
    Phase.EXIT: "is through",
}
_ORDINARY = {Why.UNHEARD, Why.NO_ACK, Why.OUTRANKED, Why.LEADER, Why.FOLLOWING, Why.LISTENING, Why.RESTARTED}


def configure_logging() -> None:
    """Log to standard error: for people on a terminal, and as JSON otherwise."""
    terminal = sys.stderr.isatty()
    structlog.configure(
        processors=[
            structlog.processors.add_log_level,
            structlog.processors.TimeStamper("%H:%M:%S.%f" if terminal else "iso", utc=not terminal),
            # Values are quoted, so that text from a file or a packet cannot act on the terminal.
            structlog.dev.ConsoleRenderer(repr_native_str=True)
            if terminal
            else structlog.processors.JSONRenderer(),
        ],
        logger_factory=structlog.WriteLoggerFactory(sys.stderr),
    )


class Journal:
    def __init__(self, car_id: int) -> None:
        self.log = structlog.get_logger().bind(car=car_id)
        self._warned: dict[Hashable, float] = {}
        self._state: tuple[Phase, Blocker | None] | None = None
        self._peers: set[int] = set()
        self._agreed = False

    def warn(self, kind: Hashable, event: str, **details: object) -> None:
        """Warn, unless this kind of warning was given a moment ago."""
        now_s = time.monotonic()
        while self._warned and self._warned[oldest := next(iter(self._warned))] < now_s - QUIET_S:
            del self._warned[oldest]
        if kind not in self._warned and len(self._warned) < MAX_KINDS:
            self._warned[kind] = now_s
            self.log.warning(event, **details)

    def discarded(self, count: Count, sender: int | None, cause: str) -> None:
        details = {} if sender is None else {"peer": sender}
        self.warn((count, sender), "discards messages", count=count.value, cause=cause, **details)

    def stepped(self, station: Station, command: Command) -> None:
        protocol, slot = station.car.protocol, station.slot
        if heard := [
            peer for peer in station.heard if peer not in self._peers and peer in protocol.peers.active
        ]:
            self._peers.update(heard)
            self.log.info("hears", peers=heard, slot=slot)
        if finished := self._peers - protocol.peers.active.keys():
            self._peers -= finished
            self.log.info("peers have finished", peers=sorted(finished), slot=slot)
        if protocol.agreed and not self._agreed:
            self.log.info("is acknowledged", slot=slot)
        self._agreed = protocol.agreed
        phase, blocker = state = command.phase, command.blocker
        if state != self._state:
            self._state = state
            if blocker is None:
                self.log.info(EVENTS[phase], slot=slot)
            elif blocker.why in _ORDINARY:
                self.log.info(EVENTS[phase], reason=str(blocker), slot=slot)
            else:
                self.log.warning("holds", reason=str(blocker), slot=slot)
