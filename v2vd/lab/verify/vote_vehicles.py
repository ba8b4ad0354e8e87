"""The vehicles of a search with voters. All rank alike, so that their ids decide."""

from collections.abc import Sequence
from typing import Any, Self

from v2vd.core.messages import FAR_MM, Message
from v2vd.core.safety.on_site.passages import Passages
from v2vd.core.safety.protocol import Protocol, Situation
from v2vd.lab.verify.cases import CONFLICTING, Part, VoteCase
from v2vd.lab.verify.machine import Facts, Machine, Place
from v2vd.lab.verify.site_vehicle import SiteFacts, SiteVehicle

_FRONT_M = -10.0


class AtJunction:
    """It appears within range, and leaves straight from the box. With no trips, it is no vehicle at all."""

    violation = Machine.violation
    first = Facts(Place.ABSENT, 0)

    def __init__(self, part: Part, route: int) -> None:
        self._part, self._route = part, route

    def onward(self, facts: Facts) -> Facts:
        if facts.place in (Place.ABSENT, Place.LEFT):
            return facts if self.has_finished(facts) else Facts(Place.NEAR, facts.trip + 1)
        if not facts.released:
            return facts
        # Only a daemon that restarts does anything with a vehicle that can stop no longer.
        if facts.place is Place.NEAR and self._part.restarts:
            return facts._replace(place=Place.INSIDE)
        return Facts(Place.LEFT, facts.trip)

    def towed(self, facts: Facts) -> Facts:
        return Facts(Place.ABSENT, facts.trip)

    def has_finished(self, facts: Facts) -> bool:
        return facts.place in (Place.ABSENT, Place.LEFT) and facts.trip >= self._part.trips

    def clashes(self, own: Facts, other: Self, theirs: Facts) -> bool:
        return own.released and theirs.released

    def step(self, facts: Facts, protocol: Protocol, inbox: Sequence[Message]) -> tuple[Facts, Message]:
        own = Situation()
        if facts.place is not Place.ABSENT:
            own = Situation(
                facts.trip,
                self._route,
                left=facts.place is Place.LEFT,
                near=True,
                can_stop=facts.place is Place.NEAR,
                released=facts.released,
                front_m=_FRONT_M,
            )
        protocol.hear(own, inbox)
        protocol.decide(own, 0)
        message = protocol.compose(own, 0, 0)
        if facts.place in (Place.ABSENT, Place.LEFT):
            return facts, message
        released = facts.place is Place.INSIDE or protocol.may_cross
        return facts._replace(released=released), message._replace(
            front_mm=int(_FRONT_M * 1000), tail_mm=-FAR_MM
        )


class OnSite(SiteVehicle):
    def step(
        self, facts: SiteFacts, protocol: Passages, inbox: Sequence[Message]
    ) -> tuple[SiteFacts, Message]:
        own = self.situation(facts, self._plan.sights_m[0])
        protocol.hear(own, inbox)
        facts, motion = self.decide(facts, protocol, own, 0)
        return facts, protocol.compose(own, 0, 0, motion)


def vehicle_of(case: VoteCase, index: int) -> Any:
    part = case.parts[index]
    if case.sketch and part.plan:
        return OnSite(case.sketch, part.plan, halfway=False)
    return AtJunction(part, CONFLICTING[index % len(CONFLICTING)])
