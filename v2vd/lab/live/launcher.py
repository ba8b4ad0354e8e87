"""A scenario in real time: a daemon process for each car and station, and simulated vehicles on the links.

The vehicles move in the middle of each slot. They take the command that was made at its start, and send
the report on which the next will be made.
"""

import secrets
import socket
import tempfile
import time
from collections.abc import Sequence
from contextlib import ExitStack, closing
from pathlib import Path
from random import Random
from typing import Any

from v2vd.car.site_vehicle import vehicle_for
from v2vd.config.common import BodyKeys, Common
from v2vd.config.daemon import Network
from v2vd.config.keys import write_key
from v2vd.config.site import SiteKeys
from v2vd.core.car import Command, Measurement
from v2vd.core.reasons import Blocker, Why
from v2vd.core.safety.protocol import Control, Phase
from v2vd.daemon.vehicles.link_lines import MAX_LINE, report_line
from v2vd.errors import UsageError
from v2vd.lab.actor import Actor, Host, Pole
from v2vd.lab.faults import Crash, Freeze, Skew, Unplug
from v2vd.lab.live.processes import DaemonProcess, StationProcess, signals_deferred
from v2vd.lab.scenario import Scenario, ScenarioCar, ScenarioStation
from v2vd.lab.site_world import world_of
from v2vd.lab.world import Observer, World
from v2vd.maps import loading

START_S = 600  # the most that daemons may take to start; under emulation each needs half a minute
LEAD_SLOTS = 4  # from when all daemons answer until the run begins
_KEY_FILE = "throwaway.key"
_MAP_FILE = "compiled.site"
_FIGURES_BYTES = 160  # by which a report can grow, once its figures have all their digits


class Testbed:
    """Where the daemons run. This one is loopback, with no faults and a group that no other run uses."""

    def __init__(self) -> None:
        self._reserved = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self._reserved.bind(("127.0.0.1", 0))  # held, so that no other run is given the same port
        group = f"239.255.{1 + secrets.randbelow(254)}.{1 + secrets.randbelow(254)}"
        self.network = Network(interface="lo", group=group, port=self._reserved.getsockname()[1])

    def prefix(self, car_id: int) -> Sequence[str]:
        """Return the words that run a command where the daemon of this car or station belongs."""
        return ()

    def begin(self, world: World, first_slot: int, daemons: Sequence[DaemonProcess]) -> None:
        """Get ready for a run whose tick 0 is `first_slot`. Only this may take its time."""

    def answered(self, car_id: int, answer: dict[str, Any], tick: int) -> None:
        """Note what a daemon told its vehicle."""

    def is_ready(self, car_id: int, tick: int) -> bool:
        """Whether this car's daemon may have its report for `tick`."""
        return True

    def prepare(self, tick: int, daemons: Sequence[DaemonProcess]) -> None:
        """Follow the vehicles, which now stand where they will in their reports for `tick + 1`."""

    def record(self, out: Path) -> None:
        """Leave the network's own counts beside the traces."""

    def close(self) -> None:
        self._reserved.close()


def require_runnable(scenario: Scenario, source: str) -> None:
    """Refuse what only the simulator can run."""
    scenario.require_protocol(source)
    for index, car in enumerate(scenario.cars if scenario.site else ()):
        report = report_line(vehicle_for(car, scenario.rules, 1, Random(0)).measure(0.0))
        if len(report) + _FIGURES_BYTES > MAX_LINE:
            raise UsageError(
                f"{source}: cars[{index}].route: too long for a line of the vehicle link, which has "
                f"{MAX_LINE} bytes; name fewer places, use laps, or use `v2vd sim`"
            )


def _write_map(site: SiteKeys, path: Path) -> None:
    """Leave the compiled map for the daemons, or each would compile it again, and at every restart."""
    try:
        path.write_bytes(loading.to_bytes(site.source, site.limits))
    except OSError as error:
        raise UsageError(f"{path}: {error.strerror}") from None


def _config(scenario: Scenario, own: ScenarioCar | ScenarioStation, network: Network) -> dict[str, Any]:
    common = scenario.model_dump(
        include=set(Common.model_fields) - {"intersection" if scenario.site else "site"}
    )
    if scenario.site:
        common["site"] |= {"map": _MAP_FILE, "nodes": None, "ways": None}
    if isinstance(own, ScenarioStation):
        vehicle = {"source": "none", "x_m": own.x_m, "y_m": own.y_m}
    else:
        vehicle = {"source": "socket", **own.model_dump(include=set(BodyKeys.model_fields))}
    return {
        "id": own.id,
        "roster": scenario.roster,
        **common,
        "network": network.model_dump(),
        "security": {"key": _KEY_FILE},
        "vehicle": vehicle,
    }


def _stop(daemons: Sequence[DaemonProcess]) -> None:
    with signals_deferred():
        for daemon in daemons:
            daemon.ask_to_stop()
        for daemon in daemons:
            daemon.close()


def _apply(daemon: DaemonProcess, host: Host, tick: int) -> None:
    """Do to a daemon what its faults of the coming slot say."""
    faults = host.faults(tick)
    # A clock that is off from the start has been off since the daemon started.
    daemon.skew(sum(fault.ms for fault in host.faults(max(tick, 0)) if type(fault) is Skew))
    if Crash in map(type, faults) or host.is_off(faults):
        daemon.kill()
    elif not daemon.running:
        daemon.start()
    daemon.freeze(any(type(fault) is Freeze for fault in faults))
    daemon.require_alive()


def _command(answers: Sequence[dict[str, Any]], time_s: float) -> Command | None:
    """Return the newest answer, if it has not expired by `time_s`."""
    if not answers or (answer := answers[-1])["expires_s"] < time_s:
        return None
    return Command(
        answer["trip"],
        Phase(answer["phase"]),
        Control(answer["control"]),
        Blocker(Why.QUOTED, answer["reason"]) if answer["reason"] else None,
        answer["authority_m"],
        answer["accel_mps2"] or 0.0,
        answer.get("checked_in", True),  # it is on the link only where there are voters
    )


class _Run:
    def __init__(
        self,
        scenario: Scenario,
        world: World,
        daemons: list[DaemonProcess],
        stations: list[tuple[Pole, StationProcess]],
        testbed: Testbed,
    ) -> None:
        self._world = world
        self._daemons = daemons
        self._cars = list(zip(world.actors, daemons, strict=True))
        self._stations = stations
        self._testbed = testbed
        self._slot_s = scenario.rules.slot_s
        self._is_silent_until_due = scenario.rules.rests_on_hearing

    def _report(self, actor: Actor, daemon: DaemonProcess, tick: int, time_s: float) -> None:
        # With no roster and no voters, a daemon says nothing until its vehicle reports. That stands for
        # starting it when the car appears, without the time that Python takes to start.
        if Unplug in map(type, actor.faults(tick)):
            return
        if tick >= 0 and actor.has_appeared:
            if self._testbed.is_ready(actor.id, tick):
                daemon.report(actor.measure(time_s))
        elif not self._is_silent_until_due:
            daemon.report(Measurement(time_s=time_s))

    def _apply_faults(self, tick: int) -> None:
        for actor, daemon in self._cars:
            _apply(daemon, actor, tick)
        for pole, station in self._stations:
            station.knock()
            _apply(station, pole, tick)

    def start_daemons(self) -> None:
        deadline_s = time.monotonic() + START_S
        self._apply_faults(-1)
        while not all(daemon.answered for _, daemon in (*self._cars, *self._stations)):
            if time.monotonic() > deadline_s:
                raise UsageError(f"the daemons did not start within {START_S} s")
            time.sleep(self._slot_s / 4)
            self._apply_faults(-1)
            for actor, daemon in self._cars:
                self._report(actor, daemon, -1, time.monotonic())
                daemon.answers()

    def _begin(self) -> int:
        """Return the run's first slot: one for which the testbed got ready in good time."""
        spare_slots = 2
        while True:
            first_slot = int(time.time() / self._slot_s) + LEAD_SLOTS + spare_slots
            self._testbed.begin(self._world, first_slot, self._daemons)
            if time.time() < (first_slot - LEAD_SLOTS - 0.5) * self._slot_s:
                return first_slot
            spare_slots *= 2

    def play(self) -> None:
        world, slot_s = self._world, self._slot_s
        # Vehicles are placed ahead of their tick, so that the testbed can prepare for what they will report.
        world.place(0)
        first_slot = self._begin()
        # From here on only the monotonic clock counts, so that vehicles do not jump if the other is set.
        zero_s = (first_slot - 0.5) * slot_s - time.time() + time.monotonic()
        for tick in range(-LEAD_SLOTS, world.ticks):
            time_s = zero_s + tick * slot_s
            time.sleep(max(0.0, time_s - time.monotonic()))
            for actor, daemon in self._cars:
                answers = daemon.answers()
                for answer in answers:
                    self._testbed.answered(actor.id, answer, tick)
                self._report(actor, daemon, tick, time_s)
                if tick >= 0:
                    command = _command(answers, time_s)
                    world.drive(actor, tick, first_slot + tick - 1, command, actor.faults(tick))
            self._apply_faults(tick)
            world.place(tick + 1)
            self._testbed.prepare(tick, self._daemons)
            if world.over:
                return


def launch(
    scenario: Scenario,
    out: Path,
    testbed: Testbed,
    observer: Observer | None = None,
    title: str | None = None,
) -> None:
    """Run a scenario with real daemons, leaving traces and logs in `out`, and no process behind."""
    memory = Path("/dev/shm")  # a busy disk would make daemons hold, which is not the scenario's doing
    with ExitStack() as stack:
        try:
            scratch = tempfile.TemporaryDirectory(prefix="v2vd-", dir=memory)
        except OSError:
            scratch = tempfile.TemporaryDirectory(prefix="v2vd-")
        directory = Path(stack.enter_context(scratch))
        write_key(directory / _KEY_FILE)
        if scenario.site:
            _write_map(scenario.site, directory / _MAP_FILE)
        world = stack.enter_context(
            closing(world_of(scenario, out, live=True, observer=observer, title=title))
        )
        network, prefix = testbed.network, testbed.prefix
        daemons = [
            DaemonProcess(_config(scenario, car, network), directory, out, prefix(car.id))
            for car in scenario.cars
        ]
        stations = [
            (pole, StationProcess(_config(scenario, station, network), directory, out, prefix(pole.id)))
            for pole, station in zip(world.poles, scenario.stations, strict=True)
        ]
        stack.callback(testbed.record, out)
        stack.callback(_stop, [*daemons, *(station for _, station in stations)])
        run = _Run(scenario, world, daemons, stations, testbed)
        run.start_daemons()
        run.play()
