"""The circles of waits that the daemons named."""

from typing import NamedTuple

from v2vd.lab.report.holds import holds_of
from v2vd.lab.report.meanings import circle_in
from v2vd.lab.report.run import Run


class Circle(NamedTuple):
    start: int
    end: int
    cars: tuple[int, ...]  # each waits for the next, and the last for the first
    lasts: bool  # to the end of the traces

    @property
    def links(self) -> list[tuple[int, int]]:
        return [*zip(self.cars, [*self.cars[1:], self.cars[0]], strict=True)]


def circles_of(run: Run) -> list[Circle]:
    """Join what each car of a circle said of it."""
    said = []
    for car in run.cars.values() if run.site else ():
        last = max((each.last for each in (car.states, car.steps) if each), default=0)
        for start, end, reason in holds_of(car):
            if ids := circle_in(reason):
                first = ids.index(min(ids))
                said.append(Circle(start, end, (*ids[first:], *ids[:first]), end > last))
    found: list[Circle] = []
    for new in sorted(said, key=lambda circle: (circle.cars, circle.start)):
        if (
            found
            and (old := found[-1]).cars == new.cars
            and (new.start <= old.end or not _has_moved(run, old, new.start))
        ):
            found[-1] = old._replace(end=max(old.end, new.end), lasts=old.lasts or new.lasts)
        else:
            found.append(new)
    for index, circle in enumerate(found):
        if not _has_moved(run, circle, run.ticks - 1):
            found[index] = circle._replace(end=run.ticks, lasts=True)
    return sorted(found, key=lambda circle: (not circle.lasts, circle.start))


def _has_moved(run: Run, circle: Circle, until: int) -> bool:
    """Nobody names a circle while one of its cars creeps up or has no daemon, but it is still there."""
    for car in circle.cars:
        states = run.states(car, (circle.end - 1, until))
        if len(states) < 2 or not states[1].pose or states[1].has_left:
            return True
        if abs(states[1].front_m - states[0].front_m) > states[1].pose.length_m:
            return True
    return False
