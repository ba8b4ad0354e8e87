"""Did a run at a junction, in open membership, keep the promise's assumptions about who hears whom?

The answer comes from who heard what, and when. It never looks at whether anything went wrong.
"""

from collections.abc import Iterable, Sequence
from itertools import permutations

from v2vd.car.station import Station
from v2vd.core.safety.guard import nearest_stop, worst_case
from v2vd.lab.actor import Actor
from v2vd.lab.virtual.hearing import HearingJudge
from v2vd.lab.world import leads, room_behind


class Assumptions(HearingJudge):
    def __init__(self, actors: Sequence[Actor]) -> None:
        super().__init__(actors)
        self._pairs = {(a.id, b.id): (a, b) for a, b in permutations(actors, 2)}
        # Pairs in which the first has not heard the second on its trip, and in which its vehicle has had no
        # word of it.
        self._unheard, self._unwarned = dict(self._pairs), dict(self._pairs)
        self._blind: dict[int, set[int]] = {}  # for each committed car, those it had not heard by then
        self._last_heard: dict[int, set[int]] = {}  # by each car, in its last step

    def placed(self, car_id: int) -> None:
        self._blind.pop(car_id, None)
        for key, pair in self._pairs.items():
            if car_id in key:
                self._unwarned[key] = pair
            if key[1] == car_id:
                self._unheard[key] = pair
                if key[0] in self._blind:
                    self._blind[key[0]].add(car_id)

    def started(self, car_id: int, has_lost_state: bool) -> None:
        super().started(car_id, has_lost_state)
        if has_lost_state:
            forgotten = {key: pair for key, pair in self._pairs.items() if key[0] == car_id}
            self._unheard |= forgotten
            self._unwarned |= forgotten

    def saved(self, car_id: int, station: Station) -> None:
        heard = self._last_heard[car_id] = {each.id for each in self._taken_in(car_id, station.slot)}
        self.stepped(car_id, heard, station.car.protocol.committed)

    def released(self, car_id: int, station: Station) -> None:
        self.commanded(car_id, self._last_heard[car_id].intersection(station.heard))

    def stepped(self, car_id: int, heard: Iterable[int], committed: bool) -> None:
        """Note a step whose state was saved. `heard` are the cars heard on their trips, usable or not."""
        for sender in heard:
            self._unheard.pop((car_id, sender), None)
        if not committed:
            self._blind.pop(car_id, None)
        elif car_id not in self._blind:
            self._blind[car_id] = {other for listener, other in self._unheard if listener == car_id}
            self._judge_commit(car_id)

    def commanded(self, car_id: int, heard: Iterable[int]) -> None:
        """Note that a step's command reached the vehicle. Only that can make it stop behind a car."""
        for sender in heard:
            self._unwarned.pop((car_id, sender), None)

    def _judge_commit(self, car_id: int) -> None:
        for other_id in self._blind[car_id]:
            car, other = self._pairs[car_id, other_id]
            link = car.vehicle.rules.zones.links[car.vehicle.route][other.vehicle.route]
            if link.conflict and other.on_road and car_id in self._blind.get(other_id, ()):
                how = f"cars {other_id} and {car_id} each committed before hearing the other"
                self._note(car, other, how)

    def moved(self) -> None:
        for car, other in self._unwarned.values():
            follower, leader = car.vehicle, other.vehicle
            if car.on_road and other.is_solid and leads(leader, follower):
                room_m = room_behind(leader, follower)
                # A report may be one and a half slots old, and a command may take one more to act.
                latency_s = follower.rules.slot_s * (2.5 if car.is_slow_to_act else 1)
                worst = worst_case(follower.front_m, 0.0, follower.speed_mps, latency_s, follower.body)
                if (
                    room_m is not None
                    and min(nearest_stop(worst, follower.body), follower.authority_m) > room_m
                ):
                    how = f"car {car.id} had not heard car {other.id} in time to stop behind it"
                    self._note(car, other, how)

    def _note(self, car: Actor, other: Actor, how: str) -> None:
        self.broken.setdefault(frozenset((car.id, other.id)), how)
