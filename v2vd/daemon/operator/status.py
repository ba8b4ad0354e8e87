"""What a daemon says of itself, to `v2vd status`, `v2vd doctor` and Prometheus."""

import time
from collections import deque
from collections.abc import Callable
from dataclasses import asdict
from typing import TYPE_CHECKING, TypedDict

from v2vd import __version__
from v2vd.car.station import Count, Station
from v2vd.core.car import Command, Measurement
from v2vd.core.reasons import Blocker
from v2vd.core.safety.protocol import Phase
from v2vd.daemon.operator.clearing import Clearances
from v2vd.daemon.operator.robot import RobotStatus, robot_status
from v2vd.daemon.operator.standing import CheckInStatus, check_in_status
from v2vd.daemon.operator.whereabouts import Whereabouts, whereabouts
from v2vd.daemon.records.link_quality import Hearing, PeerStatus
from v2vd.daemon.timing.clock import ClockStatus, SharedClock
from v2vd.daemon.vehicles.sources import Nothing, Position, Source

if TYPE_CHECKING:
    from v2vd.daemon.network.bsm.onboard import BsmStatus, Onboard

HEALTH_SLOTS = 50  # a daemon keeps its slots if it was on time for half of so many


class BlockerStatus(TypedDict):
    why: str
    peer: int | None
    reason: str


class ClearanceStatus(TypedDict):
    id: int
    origin: str


class Status(TypedDict):
    id: int
    version: str
    nonce: int
    slot: int | None
    keeping_slots: bool
    phase: str
    finished: bool
    front_m: float | None
    speed_mps: float | None
    authority_m: float | None
    blockers: list[BlockerStatus]
    vehicle_trouble: str | None
    position: Position | None
    clock: ClockStatus
    peers: list[PeerStatus]
    unheard: list[int]
    cleared: list[int]
    counts: dict[str, int]
    bsm: "BsmStatus | None"
    radio_trouble: str | None
    digest: int
    site: Whereabouts | None
    robot: RobotStatus | None
    station: bool
    roster: list[int] | None
    check_in: CheckInStatus | None
    clearances: list[ClearanceStatus]
    clearances_voided: int
    messages: dict[str, int]


class Punctuality:
    def __init__(self, slot_s: float, now_s: Callable[[], float] = time.monotonic) -> None:
        self._slot_s = slot_s
        self._now_s = now_s
        self._first_s: float | None = None
        self._kept_s: deque[float] = deque(maxlen=HEALTH_SLOTS)

    def note(self, on_time: bool) -> None:
        now_s = self._now_s()
        if self._first_s is None:
            self._first_s = now_s
        if on_time:
            self._kept_s.append(now_s)

    def is_good(self) -> bool:
        if self._first_s is None:
            return False
        now_s = self._now_s()
        due = min(HEALTH_SLOTS, 1 + (now_s - self._first_s) / self._slot_s)
        return sum(now_s - kept_s < HEALTH_SLOTS * self._slot_s for kept_s in self._kept_s) >= due / 2


def _blocker(blocker: Blocker) -> BlockerStatus:
    peer = blocker.subject if isinstance(blocker.subject, int) else None
    return {"why": blocker.why.name.lower(), "peer": peer, "reason": str(blocker)}


def _rounded(value: float | None) -> float | None:
    return None if value is None else round(value, 3)


class Reporter:
    def __init__(
        self, station: Station, source: Source, clock: SharedClock, hearing: Hearing, clearances: Clearances
    ) -> None:
        self.onboard: Onboard | None = None
        self._station = station
        self._source = source
        self._clock = clock
        self._hearing = hearing
        self._clearances = clearances
        self._punctuality = Punctuality(station.car.rules.slot_s)
        self._measurement: Measurement | None = None
        self._command: Command | None = None
        self._trouble: str | None = None
        self._finished = False
        self.radio_trouble: str | None = None

    def note(
        self, measurement: Measurement | None, trouble: str | None, command: Command, on_time: bool
    ) -> None:
        self._measurement, self._trouble, self._command = measurement, trouble, command
        if measurement:  # a vehicle that has left may well stop reporting
            has_parked = measurement.way is not None and command.phase is Phase.EXIT
            self._finished = measurement.left or has_parked
        self._punctuality.note(on_time)

    @property
    def is_on_trip(self) -> bool:
        return bool(self._measurement and self._measurement.trip and not self._measurement.left)

    def _roster(self) -> list[int] | None:
        """Return the other cars on it, as they are now."""
        protocol = self._station.car.protocol
        if protocol.rules.roster is None:
            return None
        return sorted(
            protocol.check_in.roster - {protocol.id} if protocol.check_in else protocol.peers.roster
        )

    def status(self) -> Status:
        station, command = self._station, self._command
        protocol = station.car.protocol
        vehicle = self._measurement if self._measurement and self._measurement.trip else None
        authority_m = command.authority_m if command else None
        if authority_m is None and vehicle:
            authority_m = vehicle.authority_m
        if vehicle and vehicle.way and vehicle.front_m is None:  # with no place to measure it from
            authority_m = None
        first = [command.blocker] if command and command.blocker else []
        clearances, robot = self._clearances, robot_status(self._source, protocol.rules.map)
        return {
            "id": protocol.id,
            "version": __version__,
            "nonce": protocol.nonce,
            "slot": station.slot,
            "keeping_slots": self._punctuality.is_good(),
            "phase": command.phase if command else Phase.ABSENT,
            "finished": robot["arrived"] if robot else self._finished,
            "front_m": _rounded(vehicle.front_m if vehicle else None),
            "speed_mps": _rounded(vehicle.speed_mps if vehicle else None),
            "authority_m": _rounded(authority_m),
            "blockers": [_blocker(blocker) for blocker in dict.fromkeys(first + station.car.blockers)],
            "vehicle_trouble": self._trouble,
            "position": self._source.position(),
            "clock": self._clock.status(),
            "peers": self._hearing.status(),
            "unheard": sorted(protocol.peers.active.keys() - self._hearing.peers.keys()),
            "cleared": sorted(clearances.since_s),
            "counts": {count.value: station.counts[count] for count in Count},
            "bsm": self.onboard.status() if self.onboard else None,
            "radio_trouble": self.radio_trouble,
            "digest": station.car.digest,
            "site": whereabouts(vehicle, station.car.body.length_m) if vehicle else None,
            "robot": robot,
            "station": isinstance(self._source, Nothing),
            "roster": self._roster(),
            "check_in": check_in_status(protocol, self.is_on_trip),
            "clearances": [
                {"id": car, "origin": origin} for car, origin in sorted(clearances.origins.items())
            ],
            "clearances_voided": clearances.voided,
            "messages": asdict(station.tally),
        }
