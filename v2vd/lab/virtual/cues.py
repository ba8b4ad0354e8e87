"""Stalls that wait for the worst moment: the slot in which another car comes to rely on this one moving on.

That moment is found from true positions and the authorities that vehicles are given. It never asks a daemon,
whose reasoning is what is on trial.
"""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from math import inf
from typing import NamedTuple

from v2vd.car.simulated_vehicle import Vehicle
from v2vd.car.site_vehicle import SiteVehicle
from v2vd.core.car import Command
from v2vd.core.site.meeting import Meeting
from v2vd.core.site.way import Way
from v2vd.lab.actor import Actor, Host
from v2vd.lab.faults import Blackout, Cue, Stall, Unplug, strikes
from v2vd.lab.scenario import Scenario
from v2vd.lab.world import leads, room_behind


def _at_a_junction(own: Vehicle, granted_m: float, other: Vehicle) -> Cue | None:
    links = own.rules.zones.links
    link, rear_m = links[own.route][other.route], other.front_m - other.body.length_m
    if link.conflict and rear_m < link.clear_m:
        goes_first = other.authority_m > links[other.route][own.route].entry_m
        return "crossed" if goes_first and own.authority_m <= link.entry_m < granted_m else None
    is_ahead = room_behind(other, own) is not None and leads(other, own)
    return "followed" if is_ahead and granted_m > rear_m + link.shift_m - link.gap_m else None


@lru_cache(maxsize=256)
def _meeting(way: Way, window: range, size: int, lanes: tuple[int, ...], other_size: int) -> Meeting:
    return Meeting(way, window, size, lanes, other_size)


def _first_touch(own: SiteVehicle, to_m: float, other: SiteVehicle, its_end_m: float) -> tuple[float, bool]:
    """Return where one front could first bring two bodies together, and whether the other is in line ahead.

    Each goes from where it is, the one up to `to_m` and the other up to `its_end_m`.
    """
    half_m, its_half_m = own.body.length_m / 2, other.body.length_m / 2
    from_m, to_m = own.front_m - half_m, min(to_m - half_m, own.way.goal_m)
    its_m, its_end_m = other.front_m - its_half_m, max(its_end_m, other.front_m) - its_half_m
    first, last = other.way.index_at(its_m), other.way.index_at(its_end_m)
    window = range(own.way.index_at(from_m), own.way.index_at(to_m + half_m + its_half_m) + 1)
    meeting = _meeting(own.way, window, own.size, other.way.lanes[first : last + 1], other.size)
    its_m, its_end_m = its_m - other.way.starts_m[first], its_end_m - other.way.starts_m[first]
    touch_m = meeting.first_touch(from_m, to_m, its_m, its_end_m) + half_m
    return touch_m, meeting.in_line(its_m, from_m) is not None


def _on_a_site(own: SiteVehicle, granted_m: float, other: SiteVehicle) -> Cue | None:
    touch_m, is_ahead = _first_touch(own, granted_m, other, other.authority_m)
    if touch_m == inf:
        return None
    return "followed" if is_ahead else "crossed" if touch_m > own.authority_m else None


class _Crossing(NamedTuple):
    """One vehicle counts on another to have left their crossing before it gets there."""

    car: Actor
    other: Actor
    own: Vehicle
    its: Vehicle
    its_end_m: float  # the other's authority at that moment

    @property
    def is_over(self) -> bool:
        is_on_the_trip = self.car.vehicle is self.own and self.other.vehicle is self.its
        return not (is_on_the_trip and self.car.on_road and self.other.on_road) or (
            self.its.front_m >= self.its_end_m
        )

    @property
    def came_too_soon(self) -> bool:
        own, its = self.own, self.its
        if isinstance(own, SiteVehicle) and isinstance(its, SiteVehicle):
            return _first_touch(own, own.front_m, its, min(self.its_end_m, its.authority_m))[0] < inf
        link = own.rules.zones.links[own.route][its.route]
        return own.front_m > link.entry_m and its.front_m - its.body.length_m < link.clear_m


def reliance(own: Vehicle, granted_m: float, other: Vehicle) -> Cue | None:
    """Say how a new authority reaches over ground that a moving car has yet to leave, if it does."""
    if isinstance(own, SiteVehicle) and isinstance(other, SiteVehicle):
        return _on_a_site(own, granted_m, other)
    return _at_a_junction(own, granted_m, other)


class Cues:
    """Each cued stall strikes each of its cars once."""

    def __init__(self, scenario: Scenario, hosts: Sequence[Host]) -> None:
        self._hosts, self._slot_s = hosts, scenario.rules.slot_s
        self._actors = [host for host in hosts if isinstance(host, Actor)]
        stalls = [fault for fault in scenario.faults if type(fault) is Stall and fault.when]
        self._waiting = [(car, stall) for stall in stalls for car in self._actors if strikes(stall, car.id)]
        self._flat_out: dict[int, float] = {}  # by car: the tick at which it takes advice again
        self._crossings: list[_Crossing] = []

    def strike(self, tick: int, commands: Mapping[int, Command | None]) -> None:
        """Begin the stalls that this slot's commands cue."""
        grown = [
            (car, command.authority_m)
            for car in self._actors
            if (command := commands[car.id])
            and car.on_road
            and command.trip == car.vehicle.trip
            and command.authority_m is not None
            and command.authority_m > car.vehicle.authority_m
            and Unplug not in map(type, car.faults(tick))
        ]
        for other, stall in [*self._waiting] if grown else ():
            if tick < stall.window(self._slot_s)[0] or not (other.is_solid and other.vehicle.speed_mps):
                continue
            relying = [
                car
                for car, granted_m in grown
                if car is not other and reliance(car.vehicle, granted_m, other.vehicle) == stall.when
            ]
            if relying:
                self._waiting.remove((other, stall))
                self._begin(stall, tick, other, relying)

    def _begin(self, stall: Stall, tick: int, other: Actor, relying: Sequence[Actor]) -> None:
        first, end = stall.window(self._slot_s)
        end += tick - first
        other.suffer(stall, tick, end)
        # At every receiver, or a third car would repeat its messages.
        for host in self._hosts if stall.unheard else ():
            if host is not other:
                host.suffer(Blackout(kind="blackout", between=[other.id, host.id]), tick + 1, end)
        for car in relying if stall.full_power else ():
            self._flat_out[car.id] = max(end, self._flat_out.get(car.id, 0))
        for car in relying if stall.when == "crossed" else ():
            self._crossings.append(
                _Crossing(car, other, car.vehicle, other.vehicle, other.vehicle.authority_m)
            )

    def too_soon(self) -> list[tuple[Actor, Actor]]:
        """Return each car that has reached a crossing, and the car that it wrongly took to be gone by now."""
        self._crossings = [each for each in self._crossings if not each.is_over]
        return [(each.car, each.other) for each in self._crossings if each.came_too_soon]

    def obeyed(self, actor: Actor, tick: int, command: Command | None) -> Command | None:
        """Return the command as the vehicle takes it. One at full power heeds nothing but its authority."""
        if tick >= self._flat_out.get(actor.id, 0) or command is None or command.authority_m is None:
            return command
        latency_s = self._slot_s if actor.is_slow_to_act else 0.0
        return command._replace(accel_mps2=actor.vehicle.most_within(command.authority_m, latency_s))
