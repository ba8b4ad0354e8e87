"""Did a run on a site, in open membership, keep the promise's assumption about who hears whom?

Of two cars whose passages touch, at least one must have heard the other's path through that place before it
committed, and since its daemon last started. A body that is put down has committed to its place, and has
heard nobody. The answer comes from what the channel delivered: never from whom a car asked, nor from whether
anything went wrong.

With a horizon a car forgets the paths that are far ahead. So the later of the two must have heard the other,
and within the slots for which it listens before a commit.
"""

from collections.abc import Sequence
from math import inf
from typing import NamedTuple

from v2vd.car.site_vehicle import SiteVehicle
from v2vd.car.station import Station
from v2vd.core.messages import SiteMessage
from v2vd.core.safety.on_site.passages import Passages
from v2vd.core.site.meeting import Meeting
from v2vd.lab.actor import Actor
from v2vd.lab.virtual.hearing import HearingJudge


class _Commit(NamedTuple):
    from_m: float
    to_m: float
    heard: set[int]  # the cars whose paths through it had been heard
    is_put_down: bool = False


class _Car:
    def __init__(self, actor: Actor) -> None:
        self.actor = actor
        self.newest: dict[int, SiteMessage] = {}  # of each other car, on the trip that it is on
        self.heard_at: dict[int, int] = {}  # the step in which that came
        self.steps = 0
        self.commits: list[_Commit] = []
        assert isinstance(actor.vehicle, SiteVehicle)
        self.way, self.size = actor.vehicle.way, actor.vehicle.size

    @property
    def tail_m(self) -> float:
        """How far it is sure to know that it has come."""
        vehicle = self.actor.vehicle
        if self.actor.placed is None or vehicle.left:
            return inf
        return vehicle.front_m - vehicle.body.length_m / 2 - 2 * vehicle.margin_m

    @property
    def has_horizon(self) -> bool:
        return self.actor.vehicle.rules.horizon_s is not None

    def remembered(self, other_id: int) -> SiteMessage | None:
        """Return the newest message of another car, if this one is sure to have kept it."""
        is_old = self.steps - self.heard_at.get(other_id, 0) >= self.actor.vehicle.rules.listen_slots
        return None if is_old and self.has_horizon else self.newest.get(other_id)

    def meets(self, own: _Commit, lanes: Sequence[int], size: int, from_m: float, to_m: float) -> bool:
        """Whether a passage touches a stretch of another's `lanes`."""
        window = range(self.way.index_at(own.from_m), self.way.index_at(own.to_m) + 1)
        meeting = Meeting(self.way, window, self.size, lanes, size)
        return meeting.first_touch(own.from_m, own.to_m, from_m, to_m) < inf

    def touches(self, own: _Commit, other: "_Car", theirs: _Commit) -> bool:
        """Whether a passage touches what is left of another's."""
        way, from_m = other.way, max(theirs.from_m, other.tail_m)
        if from_m > theirs.to_m:
            return False
        first, last = way.index_at(from_m), way.index_at(theirs.to_m)
        start_m = way.starts_m[first]
        return self.meets(
            own, way.lanes[first : last + 1], other.size, from_m - start_m, theirs.to_m - start_m
        )


class SiteAssumptions(HearingJudge):
    def __init__(self, actors: Sequence[Actor]) -> None:
        super().__init__(actors)
        self._cars = {actor.id: _Car(actor) for actor in actors}

    def placed(self, car_id: int) -> None:
        for other in self._cars.values():
            other.newest.pop(car_id, None)
            for commit in other.commits:
                commit.heard.discard(car_id)
        car = self._cars[car_id]
        car.commits = [_Commit(0.0, 0.0, set(), is_put_down=True)] if car.actor.is_solid else []

    def started(self, car_id: int, has_lost_state: bool) -> None:
        super().started(car_id, has_lost_state)
        self._cars[car_id].newest.clear()

    def saved(self, car_id: int, station: Station) -> None:
        car, protocol = self._cars[car_id], station.car.protocol
        car.steps += 1
        for message in self._taken_in(car_id, station.slot):
            last = car.newest.get(message.id)
            is_old = last is not None and last.nonce == message.nonce and last.counter > message.counter
            if type(message) is SiteMessage and not is_old:
                car.newest[message.id], car.heard_at[message.id] = message, car.steps
        assert isinstance(protocol, Passages)
        if not protocol.passages or protocol.trip != car.actor.vehicle.trip or car.actor.placed is None:
            return
        from_m, end_m = car.commits[-1].to_m if car.commits else 0.0, protocol.end_m
        if end_m < from_m:  # it has withdrawn
            kept = (each for each in car.commits if each.from_m <= end_m)
            car.commits = [each._replace(to_m=min(each.to_m, end_m)) for each in kept]
        elif end_m > from_m or not car.commits:
            self._commit(car, _Commit(from_m, end_m, set(), is_put_down=not protocol.passages[-1].turn))

    def _commit(self, car: _Car, commit: _Commit) -> None:
        car.commits = [*(each for each in car.commits if each.to_m >= car.tail_m), commit]
        for other_id, other in self._cars.items():
            said = None if commit.is_put_down else car.remembered(other_id)
            if said and car.meets(commit, said.claim.lanes, said.claim.size, said.tail_mm / 1000, inf):
                commit.heard.add(other_id)
            elif other is not car:
                self._judge(car, commit, other)

    def _judge(self, car: _Car, unheard: _Commit, other: _Car) -> None:
        car_id, other_id = car.actor.id, other.actor.id
        for theirs in other.commits:
            is_known = car_id in theirs.heard and (unheard.is_put_down or not car.has_horizon)
            if not is_known and car.touches(unheard, other, theirs):
                first, second = sorted((car_id, other_id))
                how = f"cars {first} and {second} each committed before hearing the other's path"
                if car.has_horizon and not unheard.is_put_down:
                    how = (
                        f"car {car_id} did not hear car {other_id} just before it committed through its claim"
                    )
                elif theirs.is_put_down:
                    how = f"car {car_id} had not heard car {other_id} when it committed through its place"
                self.broken.setdefault(frozenset((car_id, other_id)), how)
