"""What the verdict needs of one vehicle's trace."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from operator import attrgetter
from typing import NamedTuple

from v2vd.lab.check.bodies import Pose, Stretch, crossed, stretches_of
from v2vd.lab.check.reading import RunFacts, VehicleLine
from v2vd.lab.check.routes import driven, driven_in_sumo

Trip = Sequence[VehicleLine]
_ARRIVED_M = 0.2  # SUMO's own tolerance of 0.1 m, and what a car can gain on its last step


class Arrival(NamedTuple):
    crossed: bool
    delay_s: float | None
    reason: str | None  # why it has not crossed


def _trips(lines: Sequence[VehicleLine]) -> list[Trip]:
    starts = [index for index, line in enumerate(lines) if line.placed or not index]
    return [lines[first:end] for first, end in pairwise([*starts, len(lines)])]


def _track(trip: Trip) -> list[Pose]:
    return [Pose(n.slot, n.x_m, n.y_m, n.heading_deg, n.length_m, n.width_m) for n in trip]


def _flaws(track: Sequence[Pose]) -> Iterator[str]:
    for before, after in pairwise(track):
        if after.slot > before.slot + 1:
            yield f"no line between {before.slot} and {after.slot}, where a collision could hide"
        elif after.slot == before.slot and after != before:
            yield f"two different lines for {after.slot}"


def _slots_to(finish_m: float, trip: Trip) -> float | None:
    for before, after in pairwise(trip):
        if (
            before.front_m is not None
            and after.front_m is not None
            and before.front_m < finish_m <= after.front_m
        ):
            return before.slot - trip[0].slot + (finish_m - before.front_m) / (after.front_m - before.front_m)
    return None


def _slots_in_sumo(run: RunFacts, trip: Trip) -> float | None:
    """SUMO takes a car off in the step in which it arrives, so its last line is just short of the finish."""
    before, last = trip[max(len(trip) - 2, 0)].front_m, trip[-1].front_m
    if before is None or last is None or run.finish_m - last > last - before + _ARRIVED_M:
        return None
    return trip[-1].slot - trip[0].slot + min((run.finish_m - last) / max(last - before, 1e-9), 1.0)


def _lost_at_junction_s(run: RunFacts, trips: Sequence[Trip]) -> float | None:
    """Return the time lost on the trips that reached the finish, if there is one for each lap."""
    lost_s = [
        (trip[0].placed or run).waited_s + slots * run.slot_ms / 1000 - run.alone_s
        for trip in trips
        if (slots := _slots_to(run.finish_m, trip)) is not None
    ]
    return sum(lost_s) if len(lost_s) >= run.laps else None


def _lost_on_site_s(run: RunFacts, trips: Sequence[Trip]) -> float | None:
    """Count from when the car was due: the wait to join is lost, and so is a trip that it gave up."""
    if not run.alone_s:  # it has nowhere to go
        return run.waited_s
    for trip in trips:
        if (slots := _slots_to(run.finish_m, trip)) is not None:
            return run.waited_s + (trip[0].slot - trips[0][0].slot + slots) * run.slot_ms / 1000 - run.alone_s
    return None


class Travels:
    def __init__(self, car: int, lines: Sequence[VehicleLine]) -> None:
        lines = sorted(lines, key=attrgetter("slot"))
        self.first = lines[:1]
        self.run = run = lines[0].run if lines else None
        trips = _trips(lines)
        tracks = [*map(_track, trips)]
        self.stretches: list[Stretch] = stretches_of(car, [pose for track in tracks for pose in track])
        self.flaw = next((flaw for track in tracks for flaw in _flaws(track)), None)
        self._ends = [(track[0], track[-1]) for track in tracks]
        self._reason = lines[-1].reason if lines else None
        self.laps, self.driven, lost_s = 1, None, None
        if run and run.route and run.is_from_sumo:
            slots = _slots_in_sumo(run, lines)
            self.driven = driven_in_sumo(run, tracks[-1], slots is not None)
            if slots is not None and self.driven.next_place is None:
                lost_s = run.waited_s + slots * run.slot_ms / 1000 - run.alone_s
        elif run and run.route:
            self.laps, self.driven = run.route_laps, driven(run, tracks)
            lost_s = _lost_on_site_s(run, trips) if self.driven.next_place is None else None
        elif run:
            self.laps, lost_s = run.laps, _lost_at_junction_s(run, trips)
        self.delay_s = None if lost_s is None else round(max(0.0, lost_s), 2)

    def laps_made(self, box_m: float) -> int:
        return self.driven.laps if self.driven else sum(crossed(ends, box_m) for ends in self._ends)

    def arrival(self, box_m: float, daemons_reason: str | None) -> Arrival:
        across = self.laps_made(box_m) >= self.laps
        return Arrival(across, self.delay_s, None if across else self._why_not_across(box_m, daemons_reason))

    def _why_not_across(self, box_m: float, daemons_reason: str | None) -> str | None:
        if not self.first:
            return "; ".join(filter(None, ("never appeared", daemons_reason)))
        laps = f"made {self.laps_made(box_m)} of its {self.laps} laps" if self.laps > 1 else None
        place = self.driven and f"has yet to reach {self.driven.next_place!r}"
        return "; ".join(filter(None, (laps, place, self._reason))) or None
