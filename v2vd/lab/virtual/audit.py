"""Holds what cars do and say against the truth. Few lapses end in a contact, so this finds more faults."""

from collections.abc import Sequence

from v2vd.car.site_vehicle import SiteVehicle
from v2vd.core.messages import ABSENT, FINISHED, INBOUND, Message, SiteMessage
from v2vd.lab.actor import Actor
from v2vd.lab.faults import Fault, Reverse

_SLACK_M = 0.001


class Audit:
    def __init__(self) -> None:
        self.lapses: dict[int, str] = {}  # the first of each car
        self._excused: set[int] = set()  # a vehicle that has backed up is outside the promise

    def _note(self, actor: Actor, tick: int, what: str) -> None:
        if actor.id not in self._excused:
            self.lapses.setdefault(actor.id, f"car {actor.id} {what}, in slot {tick} of the run")

    def said(self, actor: Actor, tick: int, message: Message) -> None:
        vehicle = actor.vehicle
        if not actor.is_solid or message.stage == ABSENT or not message.length_cm:
            return None
        # A daemon whose vehicle is silent repeats the end of the last trip, and answers nobody.
        if message.stage == FINISHED and not (vehicle.left or message.acks) and actor.has_come_round:
            return None
        if type(message) is SiteMessage:
            return self._claimed(actor, tick, message)
        if message.tail_mm / 1000 > vehicle.front_m - vehicle.body.length_m + _SLACK_M:
            self._note(actor, tick, "said that its rear had passed a point that it had not")
        if message.stage == INBOUND and vehicle.authority_m > vehicle.rules.zones.hold_m:
            self._note(actor, tick, "called itself uncommitted while its vehicle could cross")
        return None

    def _claimed(self, actor: Actor, tick: int, message: SiteMessage) -> None:
        vehicle, claim = actor.vehicle, message.claim
        assert isinstance(vehicle, SiteVehicle)
        way, half_m = vehicle.way, vehicle.body.length_m / 2
        centre_m = vehicle.front_m - half_m
        # Its first lane is the last such one that it has reached.
        first = next(
            (n for n in range(way.index_at(centre_m + _SLACK_M), -1, -1) if way.lanes[n] == claim.lanes[0]),
            None,
        )
        if first is None or way.starts_m[first] + message.tail_mm / 1000 > centre_m + _SLACK_M:
            self._note(actor, tick, "said that it had passed a point that it had not")
        elif not message.overrun and (
            not claim.passages
            or way.starts_m[first] + claim.passages[-1][1] / 1000
            < min(vehicle.authority_m - half_m, way.goal_m) - _SLACK_M
        ):
            self._note(actor, tick, "held authority past the end of its claim")

    def came_too_soon(self, actor: Actor, tick: int, other: Actor) -> None:
        if other.id not in self._excused:
            self._note(actor, tick, f"reached a crossing that car {other.id} had yet to clear")

    def moved(self, actor: Actor, tick: int, faults: Sequence[Fault]) -> None:
        if faults and Reverse in map(type, faults):
            self._excused.add(actor.id)
        if actor.on_road and actor.vehicle.front_m > actor.vehicle.authority_m + _SLACK_M:
            self._note(actor, tick, "passed the end of its authority")
