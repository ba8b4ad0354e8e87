"""How the world differs on a site: cars ask to join it, drive their laps as one way, and leave or park."""

from collections.abc import Sequence
from pathlib import Path

from v2vd.car.simulated_vehicle import Vehicle
from v2vd.car.site_vehicle import SiteVehicle
from v2vd.core.car import Command
from v2vd.daemon.records.site_drawing import save_drawing
from v2vd.lab.actor import Actor
from v2vd.lab.faults import Fault, Unplug
from v2vd.lab.scenario import Scenario, SiteScenario
from v2vd.lab.world import Observer, World


class SiteWorld(World):
    def __init__(
        self,
        scenario: SiteScenario,
        out: Path | None,
        live: bool,
        observer: Observer | None,
        title: str | None,
    ) -> None:
        if out:
            save_drawing(out, scenario.rules.map)
        super().__init__(scenario, out, live, observer, title)
        self._placed_at_once = scenario.placed_at_once
        self._was_over = False

    @property
    def over(self) -> bool:
        """Whether all have arrived, and a slot has passed in which a trace could show that."""
        was_over, self._was_over = self._was_over, not self._laps_left
        return was_over

    def _may_begin(self, actor: Actor) -> bool:
        return True

    def _begin(self, actor: Actor, tick: int) -> None:
        """Put down a car that is due at the very start. Any other asks its daemon before it appears."""
        vehicle = actor.vehicle
        assert isinstance(vehicle, SiteVehicle)
        if tick or actor.id not in self._placed_at_once:
            vehicle.ask_to_join()
            actor.place(tick)
            actor.is_solid = False
        else:
            super()._begin(actor, tick)

    def drive(
        self, actor: Actor, tick: int, slot: int, command: Command | None, faults: Sequence[Fault]
    ) -> None:
        vehicle = actor.vehicle
        assert isinstance(vehicle, SiteVehicle)
        if not vehicle.joining:
            return super().drive(actor, tick, slot, command, faults)
        command = None if Unplug in map(type, faults) else command
        if self._observer:
            self._observer(tick * self._slot_s, actor.id, command)
        vehicle.drive(command)
        if not vehicle.joining:
            self._appear(actor, tick + 1)
        return None

    def _may_pull_out(self, vehicle: Vehicle) -> bool:
        return not vehicle.has_arrived

    def _run_out(self, actor: Actor, tick: int, stall_mps2: float) -> None:
        actor.is_solid = False


def world_of(
    scenario: Scenario,
    out: Path | None,
    live: bool,
    observer: Observer | None = None,
    title: str | None = None,
) -> World:
    if isinstance(scenario, SiteScenario):
        return SiteWorld(scenario, out, live, observer, title)
    return World(scenario, out, live, observer, title)
