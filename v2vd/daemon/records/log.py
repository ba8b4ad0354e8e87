"""The daemon's log: a line for each event, never one for each slot."""

import contextlib
import os
import re
import time
from collections.abc import Callable, Hashable

import structlog

from v2vd.car.station import Count, Station
from v2vd.core.car import Command
from v2vd.core.reasons import Blocker, Why
from v2vd.core.safety.peers import MAX_PEERS
from v2vd.core.safety.protocol import Phase
from v2vd.daemon.records.link_quality import LEAST_TIMED, TIMED, Hearing
from v2vd.daemon.timing.clock import SharedClock

QUIET_S = 60.0  # between two warnings of one kind
MAX_KINDS = 64  # of warning about peers within that time
_CLEARANCE_LINES = 3  # of one kind and about one car within that time
STANDSTILL_S = 2.0  # on a site, a shorter wait is a part of driving, and gets no line
CREEPING = 0.2  # lengths a second: a car that waits edges forward as its estimate drifts
EDGING_S = 1.0  # and may do so faster, for less than this

EVENTS = {
    Phase.ABSENT: "is not on the road",
    Phase.APPROACH: "approaches",
    Phase.ENTER: "requests",
    Phase.WAIT: "waits",
    Phase.CROSS: "goes",
    Phase.EXIT: "is through",
}
STATION_EVENTS = EVENTS | {Phase.ABSENT: "serves as a station"}
_FIGURE = re.compile(r"-?\d[\d.e+-]*")
_ALARMS = {Why.STRANGER, Why.BSM_ONLY, Why.FULL, Why.TWINS}
_ORDINARY = {
    Why.EARLY,
    Why.UNHEARD,
    Why.NO_ACK,
    Why.VOTES,
    Why.OUTRANKED,
    Why.LEADER,
    Why.FOLLOWING,
    Why.EXIT_LANE,
    Why.NO_ROOM,
    Why.LISTENING,
    Why.RESTARTED,
}
_ON_A_TRIP = (Phase.ENTER, Phase.WAIT, Phase.CROSS)


def _state_of(phase: Phase, blocker: Blocker | None) -> Hashable:
    """Return what must change for the car's progress to get another line."""
    if blocker and isinstance(blocker.subject, str) and blocker.why is not Why.CIRCLE:
        return phase, blocker.why, _FIGURE.sub("", blocker.subject)  # one fault, while its figures change
    if blocker and blocker.why in _ALARMS:  # or invented ids would each get a line
        return phase, blocker.why
    return phase, blocker


class _StandardError:
    """Drops a line that cannot be written: a full disk or a closed pipe must not end the daemon."""

    def _write(self, line: str) -> None:
        with contextlib.suppress(OSError):
            os.write(2, f"{line}\n".encode(errors="backslashreplace"))

    info = warning = error = _write


def configure_logging() -> None:
    """Log to standard error: for people on a terminal, and as JSON otherwise."""
    terminal = os.isatty(2)
    structlog.configure(
        processors=[
            structlog.processors.add_log_level,
            structlog.processors.TimeStamper("%H:%M:%S.%f" if terminal else "iso", utc=not terminal),
            # Values are quoted, so that text from a file or a packet cannot act on the terminal.
            structlog.dev.ConsoleRenderer(repr_native_str=True)
            if terminal
            else structlog.processors.JSONRenderer(),
        ],
        logger_factory=lambda *_: _StandardError(),
    )


class Journal:
    def __init__(
        self, car_id: int, expects_repeats: bool = False, now_s: Callable[[], float] = time.monotonic
    ) -> None:
        self._now_s = now_s
        self.log = structlog.get_logger().bind(car=car_id)
        self.events = EVENTS
        self._warned: dict[Hashable, float] = {}
        self._state: Hashable = None
        self._stale_slots = 0  # since that state last held
        self._peers: dict[int, None] = {}  # those that have been told of, the oldest first
        self._agreed = False
        self._expects_repeats = expects_repeats
        self._source: Hashable = ()  # what was last said of the time source
        self._skewed: set[int] = set()

    def _is_quiet(self, kind: Hashable) -> bool:
        now_s = self._now_s()
        while self._warned and self._warned[oldest := next(iter(self._warned))] < now_s - QUIET_S:
            del self._warned[oldest]
        return kind in self._warned

    def warn(self, kind: Hashable, event: str, **details: object) -> None:
        """Warn, unless this kind of warning was given a moment ago."""
        if not self._is_quiet(kind):
            self._warned[kind] = self._now_s()
            self.log.warning(event, **details)

    def discarded(self, count: Count, sender: int | None, cause: str) -> None:
        if self._expects_repeats and count is Count.REPEATED:
            return
        # Only these are capped, so that a crowd of senders cannot silence a warning about our own car.
        if not self._is_quiet((count, sender)) and len(self._warned) < MAX_KINDS:
            details = {} if sender is None else {"peer": sender}
            self.warn((count, sender), "discards messages", count=count.value, cause=cause, **details)

    def cleared(self, peer_id: int, uid: int) -> None:
        self._peers.pop(peer_id, None)  # it has not finished
        self.log.warning("cleared a peer", peer=peer_id, uid=uid)

    def clearance(self, peer_id: int, event: str, **details: object) -> None:
        """Tell of a change to a clearance. A program or a peer could make one in every slot."""
        self._peers.pop(peer_id, None)  # it has not finished
        for turn in range(_CLEARANCE_LINES):
            if not self._is_quiet(kind := (event, peer_id, turn)):
                if len(self._warned) < 3 * MAX_KINDS:
                    self.warn(kind, event, peer=peer_id, **details)
                return

    def own_clock(self, clock: SharedClock, moved: bool) -> None:
        trouble = clock.belief.trouble
        if clock.server is None:
            return
        if trouble == self._source:
            if trouble or not moved or self._is_quiet("moved"):  # a fast slew moves it in every slot
                return
            self._warned["moved"] = self._now_s()
        # A source that comes and goes is told of once a minute, and its return only if its loss was.
        if trouble is None:
            status = clock.status()
            figures = {"correction_ms": status["correction_ms"], "bound_ms": status["bound_ms"]}
            self.log.info("follows its time source", ntp=clock.server, **figures)
        elif self._is_quiet(("ntp", trouble)):
            return
        else:
            self.warn(("ntp", trouble), "has no time source", cause=f"{clock.server} {trouble}")
        self._source = trouble

    def peer_clocks(self, hearing: Hearing) -> None:
        self._skewed &= hearing.peers.keys()
        recent_s = hearing.now_s() - QUIET_S / 2
        for peer_id, heard in hearing.peers.items():
            if heard.punctual >= TIMED and not self._skewed:  # as nearly all are
                continue
            if heard.at_s < recent_s or len(heard.lags_ns) < LEAST_TIMED:
                continue
            if skew := hearing.skew(peer_id):
                if not self._is_quiet(("skew", peer_id)) and len(self._warned) < 2 * MAX_KINDS:
                    self._skewed.add(peer_id)
                    self.warn(("skew", peer_id), skew, peer=peer_id)
            elif peer_id in self._skewed:
                self._skewed.remove(peer_id)
                self.log.info(f"car {peer_id}'s clock agrees with ours again", peer=peer_id)

    def stepped(self, station: Station, command: Command, speed_mps: float = 0.0) -> None:
        protocol, slot = station.car.protocol, station.slot
        self._tell_of_peers(station)
        if protocol.agreed and not self._agreed:
            self.log.info("is acknowledged", slot=slot)
        self._agreed = protocol.agreed
        phase, blocker = command.phase, command.blocker
        is_ordinary = blocker is None or blocker.why in _ORDINARY
        # On a site a car asks, yields and follows every few seconds, all day.
        is_routine = protocol.rules.map is not None and is_ordinary and phase in _ON_A_TRIP
        has_same_reason = _state_of(phase, blocker) == self._state
        if is_routine and speed_mps > CREEPING * station.car.body.length_m:
            phase, blocker = Phase.CROSS, None
        state = _state_of(phase, blocker)
        self._stale_slots = 0 if state == self._state else self._stale_slots + 1
        least_s = STANDSTILL_S if blocker else EDGING_S if has_same_reason else 0.0
        is_brief = is_routine and self._stale_slots * protocol.rules.slot_s < least_s
        if state == self._state or is_brief:
            return
        self._state, self._stale_slots = state, 0
        if blocker is None:
            self.log.info(self.events[phase], slot=slot)
        elif is_ordinary:
            self.log.info(self.events[phase], reason=str(blocker), slot=slot)
        else:
            self.log.warning("holds", reason=str(blocker), slot=slot)

    def _tell_of_peers(self, station: Station) -> None:
        peers, slot = station.car.protocol.peers, station.slot
        if heard := [peer for peer in station.heard if peer not in self._peers and peer in peers.active]:
            self._peers |= dict.fromkeys(heard)
            self.log.info("hears", peers=heard, slot=slot)
        finished = self._peers.keys() - peers.active.keys()
        if station.car.rules.map:  # the others are only elsewhere, and may be near again on every lap
            finished &= peers.finished.keys()
        if finished:
            self.log.info("peers have finished", peers=sorted(finished), slot=slot)
        for peer in finished:
            del self._peers[peer]
        while len(self._peers) > 2 * MAX_PEERS:
            del self._peers[next(iter(self._peers))]
