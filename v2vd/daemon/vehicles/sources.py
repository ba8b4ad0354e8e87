"""Where a daemon's measurements come from and its commands go."""

import secrets
import time
from abc import ABC, abstractmethod
from pathlib import Path
from random import Random
from typing import TYPE_CHECKING, TypedDict

from v2vd.car.site_vehicle import SiteVehicle, vehicle_for
from v2vd.config.vehicles import Simulated, SimulatedOnSite
from v2vd.core.car import Command, Measurement
from v2vd.core.settings import Rules
from v2vd.daemon.records.traces import VehicleTrace

if TYPE_CHECKING:
    from v2vd.car.earth import Place
    from v2vd.car.pose.pilot import Advice, Pilot


class Position(TypedDict):
    """The newest fix from a receiver, for `v2vd status`."""

    latitude_deg: float
    longitude_deg: float
    heading_deg: float | None
    speed_mps: float
    age_s: float
    sigma_m: float  # by now
    where: str
    arm: str | None
    distance_m: float  # from the box
    flaws: list[str]


def describe(position: Position) -> str:
    where = position["where"] + (f" on the {position['arm']} arm" if position["arm"] else "")
    if position["distance_m"]:
        where += f", {position['distance_m']:.0f} m from the box"
    return (
        f"{position['latitude_deg']:.7f}, {position['longitude_deg']:.7f}, σ {position['sigma_m']:.1f} m, "
        f"{position['age_s']:.1f} s ago: {where}"
    )


def new_trip() -> int:
    """Return a number for an approach, drawn so that a restart does not use one again."""
    return 1 + secrets.randbelow(2**32 - 1)


class Source(ABC):
    """Times are those of the slot's boundary, on the monotonic clock."""

    trouble: str | None = None  # why there is no usable measurement
    place: "Place | None" = None  # of the body's centre, if the source knows more than its route says
    pilot: "Pilot | None" = None  # if the vehicle gives only its pose
    advice: "Advice | None" = None  # that pilot's, in this slot

    async def open(self) -> None:  # noqa: B027
        """Get ready, or raise UsageError."""

    @abstractmethod
    def measure(self, boundary_s: float) -> Measurement | None: ...

    @abstractmethod
    def command(self, slot: int, boundary_s: float, command: Command) -> Command:
        """Pass the command on, and return it as it was passed on."""

    def position(self) -> Position | None:
        return None

    async def finish(self) -> None:  # noqa: B027
        """End what runs in the background."""

    @abstractmethod
    def close(self) -> None: ...


class Nothing(Source):
    """A station's: never on the road."""

    def measure(self, boundary_s: float) -> Measurement:
        return Measurement()

    def command(self, slot: int, boundary_s: float, command: Command) -> Command:
        return command

    def close(self) -> None:
        """It holds nothing open."""


class BuiltIn(Source):
    """A simulated vehicle inside the daemon. It starts a new trip whenever the daemon starts."""

    def __init__(
        self, car_id: int, settings: Simulated | SimulatedOnSite, rules: Rules, out: Path | None
    ) -> None:
        self._vehicle = vehicle_for(settings, rules, new_trip(), Random(settings.seed))
        if isinstance(self._vehicle, SiteVehicle):  # nobody has seen that its place is free
            self._vehicle.ask_to_join()
        self._trace = VehicleTrace(out, car_id, live=True) if out else None
        self._slot_s = rules.slot_s
        self._tick = -round(settings.start_s / rules.slot_s)  # it is placed at tick 0
        self._origin: tuple[float, int] | None = None  # the time and the slot of tick 0
        self._command: Command | None = None

    def measure(self, boundary_s: float) -> Measurement:
        if self._origin is None:
            # The machine's own clock, with no offset, gives all simulated cars on it the same slot numbers.
            slot = round((time.time() - time.monotonic() + boundary_s) / self._slot_s)
            self._origin = boundary_s - self._tick * self._slot_s, slot - self._tick
        # Slots that the daemon slept through still pass for the vehicle, with no command.
        while self._tick < round((boundary_s - self._origin[0]) / self._slot_s):
            if self._tick >= 0 and not self._vehicle.left:
                if self._trace and self._vehicle.measure(0.0).joining:
                    self._trace.placed(None, (self._tick + 1) * self._slot_s)
                elif self._trace:
                    self._trace.write(self._origin[1] + self._tick, self._vehicle, self._command)
                self._vehicle.drive(self._command)
            self._tick, self._command = self._tick + 1, None
        return self._vehicle.measure(self._tick * self._slot_s) if self._tick >= 0 else Measurement()

    def command(self, slot: int, boundary_s: float, command: Command) -> Command:
        self._command = command
        return command

    def close(self) -> None:
        if self._trace:
            self._trace.close()
