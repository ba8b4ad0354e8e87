"""A vehicle on a site, reduced to a few positions on its way."""

from functools import cache
from typing import NamedTuple, Self

from v2vd.core.planning.scheduler import Scheduler
from v2vd.core.safety.authority import next_authority
from v2vd.core.safety.on_site.claims import Progress
from v2vd.core.safety.on_site.passages import Passages
from v2vd.core.safety.protocol import NO_MOTION, Situation
from v2vd.core.site.routes import way_past
from v2vd.core.site_car import SiteCar
from v2vd.lab.verify.cases import Plan
from v2vd.lab.verify.sites import BODY, Sketch, compiled, touch

PLACE_M = 0.05
OFF_THE_SITE_M = -1.0  # the authority of a vehicle that waits to join
_HALF_M = BODY.length_m / 2


class SiteFacts(NamedTuple):
    """What is true of a car, whatever its daemon believes. Positions are of its centre."""

    centre_m: float = 0.0
    authority_m: float = 0.0  # that its vehicle holds
    left: bool = False
    heard: frozenset[int] = frozenset()  # kept in open membership only
    blind: frozenset[int] = frozenset()  # the cars that it had not heard when it committed to some passage

    @property
    def is_solid(self) -> bool:
        return self.authority_m >= self.centre_m and not self.left


class _Car(SiteCar):
    """The shipped car from its decision on. The search stands in for its estimator, scheduler and guard."""

    def answer(self, protocol: Passages, own: Situation, rank: int) -> tuple[float, tuple[int, ...]]:
        """Return the authority for the centre, and the message's fields of motion."""
        assert own.progress
        self.protocol, self._own, self._reported_m = protocol, own, own.held_m + _HALF_M
        blockers = protocol.decide(own, rank)
        limit_m, cause = self._limit(own, 0.0, ())
        authority_m = next_authority(limit_m, self._reported_m, own.progress.stop_m + _HALF_M)
        if not self.rules.asks_everyone:  # or whom a car waits for is only reported
            self._explain(own, blockers, cause)
        motion = self._motion_fields(own.front_m + _HALF_M, 0.0, 0.0, 0.0, authority_m, own.overrun)
        return authority_m - _HALF_M, motion


class SiteVehicle:
    violation = "two bodies could touch, each within its authority"

    def __init__(self, sketch: Sketch, plan: Plan, halfway: bool) -> None:
        self._sketch, self._plan = sketch, plan
        site_map = compiled(sketch)
        self._way = way_past(site_map, tuple(plan.route), 1, plan.parks)
        self._size = site_map.size_of(BODY.length_m, BODY.width_m)
        self._marks_m = self._marks(halfway)
        self._car: _Car | None = None
        self.clashes = cache(self._touches)
        start_m = 0.0 if plan.joins or plan.at_start else self._marks_m[0]
        self.first = SiteFacts(start_m, OFF_THE_SITE_M if plan.joins else start_m)

    def _marks(self, halfway: bool) -> list[float]:
        """Return the end of each refuge and the goal; and the middle of each way between two refuges."""
        marks_m, after_m = [], 0.0
        while after_m < self._way.goal_m:
            stop = self._way.next_stop(self._size, after_m, PLACE_M)
            if stop.start_m > after_m and halfway:
                marks_m.append((after_m + stop.start_m) / 2)
            marks_m.append(after_m := stop.end_m)
        return marks_m

    def _touches(self, own: SiteFacts, other: Self, theirs: SiteFacts) -> bool:
        if not (own.is_solid and theirs.is_solid):
            return False
        return touch(self._sketch, self._plan.route, own[:2], other._plan.route, theirs[:2])

    def has_finished(self, facts: SiteFacts) -> bool:
        return facts.left or (facts.is_solid and facts.centre_m >= self._way.goal_m)

    def onward(self, facts: SiteFacts) -> SiteFacts:
        """Move the vehicle to its next mark, or to the end of its authority if that is nearer."""
        if not facts.is_solid or self.has_finished(facts):
            return facts
        centre_m = min(facts.authority_m, next(mark_m for mark_m in self._marks_m if mark_m > facts.centre_m))
        if centre_m >= self._way.goal_m and not self._way.parks:
            return SiteFacts(left=True)
        return facts._replace(centre_m=centre_m)

    def situation(self, facts: SiteFacts, sight_m: float, resting: bool = False) -> Situation:
        way, at_m = self._way, facts.centre_m
        if facts.left:
            return Situation(1, way.checksum, left=True)
        sight_m, joining = at_m + sight_m, not facts.is_solid
        # A real vehicle stands a little short of a line. On the line it would be out of its refuge.
        tail_m = max(at_m - PLACE_M / 2, 0.0)
        return Situation(
            1,
            way.checksum,
            through=self.has_finished(facts),
            front_m=at_m,
            held_m=facts.authority_m,
            resting=resting,
            progress=Progress(
                way, self._size, tail_m, at_m, at_m, sight_m, PLACE_M, BODY.brake_mps2, joining
            ),
        )

    def decide(
        self, facts: SiteFacts, protocol: Passages, own: Situation, rank: int
    ) -> tuple[SiteFacts, tuple[int, ...]]:
        """Let the car decide. Return the facts with its new authority, and the message's fields of motion."""
        if facts.left:
            return facts, NO_MOTION
        self._car = self._car or _Car(protocol, Scheduler(protocol, BODY), BODY)
        authority_m, motion = self._car.answer(protocol, own, rank)
        authority_m = min(authority_m, self._way.goal_m) if authority_m >= 0 else OFF_THE_SITE_M
        return facts._replace(authority_m=authority_m), motion
