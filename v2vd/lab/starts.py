"""Which cars of a site stand on it when a run begins, and whether any could never move or arrive."""

from collections.abc import Mapping
from itertools import permutations
from math import inf
from typing import NamedTuple

from v2vd.core.site.map import Refuge
from v2vd.core.site.meeting import Meeting
from v2vd.core.site.way import Way


class Plan(NamedTuple):
    way: Way
    size: int
    place_m: float  # that it takes to stand
    is_due: bool  # at the very start


def _reaches(mover: Plan, to_m: float, other: Plan, at_m: float, from_m: float = 0.0) -> float:
    """Return where one car would first touch another that stands at `at_m` on its own way."""
    index = other.way.index_at(at_m)
    own = range(mover.way.index_at(from_m), mover.way.index_at(to_m) + 1)
    meeting = Meeting(mover.way, own, mover.size, other.way.lanes[index : index + 1], other.size)
    at_m -= other.way.starts_m[index]
    return meeting.first_touch(from_m, to_m, at_m, at_m)


def _passes(mover: Plan, other: Plan) -> bool:
    """Whether a car's route runs through where another starts. Two laps pass all that later ones do."""
    way = mover.way
    return _reaches(mover, min(way.goal_m, 2 * way.goal_m / way.laps), other, 0.0) < inf


def placed_at_once(plans: Mapping[int, Plan], with_voters: bool = False) -> set[int]:
    """Return the cars that are put down as the run begins. One whose place is taken asks to join.

    With voters nobody waits for a car that has never been heard, so one on another's route joins too.
    """
    placed: list[int] = []
    for car, plan in plans.items():
        if with_voters and any(_passes(other, plan) for other in plans.values() if other is not plan):
            continue
        if plan.is_due and all(_reaches(plan, 0.0, plans[other], 0.0) == inf for other in placed):
            placed.append(car)
    return set(placed)


def _circle(waits: Mapping[int, set[int]]) -> list[int]:
    """Return cars of which each waits for the next and the last for the first, if there are any."""
    waiting = dict(waits)
    while free := [car for car, others in waiting.items() if others.isdisjoint(waiting)]:
        for car in free:
            del waiting[car]
    cars = [*waiting][:1]
    while cars and cars[-1] not in cars[:-1]:
        cars.append(min(waiting[cars[-1]] & waiting.keys()))
    return cars and cars[cars.index(cars[-1]) : -1]


def _start_refuge(plan: Plan) -> Refuge | None:
    stop = plan.way.next_stop(plan.size, 0.0, plan.place_m)
    return None if stop.start_m or not stop.end_m else stop


def _blocks_start(mover: Plan, other: Plan) -> bool:
    """Whether a car cannot get out of where it starts until another has got out of where that starts."""
    own, others = _start_refuge(mover), _start_refuge(other)
    if own and others and own.is_bay and others.is_bay:
        return False  # two that want each other's bay are a circle of waits, which is named as it arises
    stop = (
        own
        if own and own.end_m >= mover.way.goal_m
        else mover.way.next_stop(mover.size, own.end_m if own else 0.0, mover.place_m)
    )
    needed_m = stop.end_m if stop.is_bay or stop is own else min(stop.start_m + mover.place_m, stop.end_m)
    line_m = others.end_m if others else 0.0
    if not mover.way.goal_m or (line_m >= other.way.goal_m and not other.way.parks):
        return False
    return all(_reaches(mover, needed_m, other, at_m) < inf for at_m in (0.0, line_m))


def _parks_in_the_way(parker: Plan, other: Plan) -> bool:
    """Whether a car that stands at its start could not be passed by the other before it has parked."""
    leader, follower = parker.way, other.way
    if not leader.goal_m:
        return _passes(other, parker)
    if leader.lanes[0] not in follower.lanes:
        return False
    first = follower.lanes.index(leader.lanes[0])
    return follower.lanes[first : first + len(leader.lanes)] == leader.lanes


def deadlock(plans: Mapping[int, Plan], placed: set[int]) -> str | None:
    """Say how the starts or the parking places block each other for good, if they are sure to."""
    waits: dict[int, set[int]] = {car: set() for car in plans}
    for (car, plan), (other_car, other) in permutations(plans.items(), 2):
        if {car, other_car} <= placed and _blocks_start(plan, other):
            waits[car].add(other_car)
        if not other.way.parks:
            continue
        goal_m = plan.way.goal_m
        if plan.way.parks and _reaches(plan, goal_m, other, other.way.goal_m, goal_m) < inf:
            return f"the parking places of cars {car} and {other_car} block each other for good"
        if other_car in placed and _parks_in_the_way(other, plan):
            return f"car {car} is blocked for good by car {other_car}, which parks ahead of it on its route"
    if cars := _circle(waits):
        steps = zip(cars, [*cars[1:], cars[0]], strict=True)
        how = ", and ".join(f"car {car} must pass where car {other} starts" for car, other in steps)
        return f"their starts block each other for good, with no refuge in between: {how}"
    return None
