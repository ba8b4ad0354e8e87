"""The true state of a scenario's vehicles, for the simulator and for real daemons alike."""

from collections.abc import Callable, Sequence
from math import ceil, inf
from pathlib import Path

from v2vd.car.simulated_vehicle import Vehicle
from v2vd.core.car import Command
from v2vd.core.kinematics import braking_distance
from v2vd.core.site.zones import Relation
from v2vd.lab.actor import Actor, Host, Pole
from v2vd.lab.check.bodies import Pose
from v2vd.lab.faults import Fault, Lag, PullOut, Reverse, Stall, Unplug
from v2vd.lab.scenario import Scenario

Observer = Callable[[float, int, Command | None], None]  # the time, a car's id, and the command it drove on
_WHO_AND_WHEN = {"car", "at_s", "for_s"}


def _stall_mps2(vehicle: Vehicle, faults: Sequence[Fault]) -> float:
    """Return how hard a stall makes it brake, or 0."""
    hardest_mps2 = vehicle.body.most_brake_mps2
    return max((f.brake_mps2 or hardest_mps2 for f in faults if type(f) is Stall), default=0.0)


def room_behind(leader: Vehicle, follower: Vehicle) -> float | None:
    """Return how far the follower may go, by true positions, or None if the leader is off its path."""
    link = follower.rules.zones.links[follower.route][leader.route]
    rear_m = leader.front_m - leader.body.length_m
    has_merged = link.relation is Relation.MERGE and rear_m >= link.clear_m
    if not has_merged and (link.relation is not Relation.LANE or rear_m >= link.clear_m):
        return None
    brake_mps2 = max(leader.body.most_brake_mps2, follower.body.brake_mps2)
    return rear_m + braking_distance(leader.speed_mps, brake_mps2) + link.shift_m - link.gap_m


def leads(leader: Vehicle, follower: Vehicle) -> bool:
    return (
        leader.front_m + follower.rules.zones.links[follower.route][leader.route].shift_m > follower.front_m
    )


def _may_appear(new: Vehicle, actor: Actor) -> bool:
    """Whether another car on its arm is ahead, far enough, and known to the voters if there are any."""
    other = actor.vehicle
    link = new.rules.zones.links[new.route][other.route]
    room_m = room_behind(other, new)
    if room_m is None or link.relation is not Relation.LANE:
        return True
    apart = new.front_m + new.margin_m + link.gap_m <= other.front_m - other.body.length_m - other.margin_m
    return apart and actor.has_checked_in and new.authority_m <= room_m - other.margin_m


class World:
    """That of a junction, which `SiteWorld` extends. Time goes in ticks: slots, from the run's start."""

    def __init__(
        self,
        scenario: Scenario,
        out: Path | None,
        live: bool,
        observer: Observer | None = None,
        title: str | None = None,
    ) -> None:
        self.actors = [Actor(car, scenario, out, live, title) for car in scenario.cars]
        self.poles = [Pole(station, scenario) for station in scenario.stations]
        self.hosts: list[Host] = [*self.actors, *self.poles]
        self.ticks = ceil(scenario.duration_s / scenario.rules.slot_s)
        self._slot_s = scenario.rules.slot_s
        self._observer = observer
        self._laps_left = sum(actor.laps_left for actor in self.actors)
        self._waiting = sorted(self.actors, key=lambda actor: (actor.due, -actor.vehicle.front_m))

    @property
    def over(self) -> bool:
        """Whether all have left, and none too fast to stop behind another."""
        return not self._laps_left and not any(map(self._is_too_fast, self.actors))

    def _is_too_fast(self, actor: Actor) -> bool:
        vehicle = actor.vehicle
        stops_m = vehicle.front_m + braking_distance(vehicle.speed_mps, vehicle.body.brake_mps2)
        return actor.is_solid and vehicle.speed_mps > 0 and stops_m > self._room_m(vehicle) + 1e-6

    def _room_m(self, vehicle: Vehicle) -> float:
        ahead = (other.vehicle for other in self.actors if other.is_solid and leads(other.vehicle, vehicle))
        rooms_m = (room_behind(leader, vehicle) for leader in ahead)
        return min((room_m for room_m in rooms_m if room_m is not None), default=inf)

    def place(self, tick: int) -> None:
        """Put on the road, front to back, each vehicle that is due and can appear safely."""
        for actor in self._waiting and [actor for actor in self._waiting if actor.due <= tick]:
            faults = actor.faults(tick)
            if actor.is_off(faults):
                actor.vehicle.trip = 1  # as a vehicle may, that counts its trips from when it was switched on
            elif PullOut not in map(type, faults) and self._may_begin(actor):
                self._begin(actor, tick)
                self._waiting.remove(actor)

    def _may_begin(self, actor: Actor) -> bool:
        return all(_may_appear(actor.vehicle, other) for other in self.actors if other.is_solid)

    def _begin(self, actor: Actor, tick: int) -> None:
        actor.place(tick)
        self._appear(actor, tick)

    def _appear(self, actor: Actor, tick: int) -> None:
        actor.is_solid = True
        if actor.trace:
            actor.trace.placed(tick * self._slot_s, (tick - actor.due) * self._slot_s, actor.laps_left)

    def drive(
        self, actor: Actor, tick: int, slot: int, command: Command | None, faults: Sequence[Fault]
    ) -> None:
        """Record where a vehicle is in `slot`, and move it on."""
        if not actor.is_solid:
            return
        vehicle, kinds = actor.vehicle, set(map(type, faults))
        command = None if Unplug in kinds else command
        if command and command.trip == vehicle.trip and command.checked_in:
            actor.has_checked_in = True
        actor.poses.append(Pose(slot, *vehicle.pose(), vehicle.body.length_m, vehicle.body.width_m))
        if actor.trace:
            if faults != actor.traced_faults:
                actor.traced_faults = faults
                actor.trace.suffers([f.model_dump(exclude=_WHO_AND_WHEN, exclude_none=True) for f in faults])
            actor.trace.write(slot, vehicle, command)
        if not vehicle.left:
            if self._observer:
                self._observer(tick * self._slot_s, actor.id, command)
            if kinds:
                self._suffer(actor, tick, command, faults, kinds)
            else:
                vehicle.drive(command)
            if actor.laps_left and vehicle.has_arrived:
                actor.laps_left -= 1
                self._laps_left -= 1
        if vehicle.left:
            self._run_out(actor, tick, _stall_mps2(vehicle, faults))

    def _suffer(
        self, actor: Actor, tick: int, command: Command | None, faults: Sequence[Fault], kinds: set[type]
    ) -> None:
        """Drive a vehicle on its trip, with its faults."""
        vehicle, stood = actor.vehicle, not actor.vehicle.speed_mps
        lag_s = max((fault.ms / 1000 for fault in faults if type(fault) is Lag), default=0.0)
        halt_mps2 = vehicle.body.brake_mps2 if PullOut in kinds or Reverse in kinds else 0.0
        brake_mps2 = max(_stall_mps2(vehicle, faults), halt_mps2)
        vehicle.drive(command, bool(brake_mps2), min(lag_s, self._slot_s), brake_mps2)
        if stood and not vehicle.speed_mps and not vehicle.left:
            if PullOut in kinds and self._may_pull_out(vehicle):
                self._come_round(actor, tick)
            elif Reverse in kinds:
                vehicle.back_up(max(fault.speed_mps for fault in faults if type(fault) is Reverse))

    def _may_pull_out(self, vehicle: Vehicle) -> bool:
        return vehicle.front_m <= vehicle.rules.zones.hold_m

    def _run_out(self, actor: Actor, tick: int, stall_mps2: float) -> None:
        """Keep a body that has left for as long as a follower could reach it."""
        vehicle = actor.vehicle
        parks = actor.parks and not actor.laps_left
        vehicle.drive_on(self._room_m(vehicle), stall_mps2, parks)
        rear_m = vehicle.front_m - vehicle.body.length_m - 2 * vehicle.margin_m
        if rear_m >= vehicle.rules.run_out_m(vehicle.told_route):
            actor.is_solid = False
            if actor.laps_left:
                self._come_round(actor, tick)

    def _come_round(self, actor: Actor, tick: int) -> None:
        actor.come_round(tick)
        self._waiting.append(actor)

    def close(self) -> None:
        for actor in self.actors:
            if actor.trace:
                actor.trace.close()
