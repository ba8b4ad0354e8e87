"""Who stopped, who went first, and who arrived when."""

from collections import defaultdict
from collections.abc import Callable, Iterator

from v2vd.lab.report import words
from v2vd.lab.report.holds import reason_of
from v2vd.lab.report.lost.losses import standing
from v2vd.lab.report.meanings import BECAUSE, understand
from v2vd.lab.report.run import Run
from v2vd.lab.report.story.sentence import MOST_ALIKE, Sentence, where
from v2vd.lab.report.timeline.spells import Flags, runs_of
from v2vd.lab.report.timeline.track import Track
from v2vd.lab.report.verdict import Verdict


def _firsts(run: Run, rows_of: Callable[[Track], Flags]) -> list[tuple[int, int]]:
    """Return the first tick that is picked of each car, with its id, the earliest first."""
    picked = ((car.states.ticks[rows_of(car.states)], car.id) for car in run.cars.values())
    return sorted((int(ticks[0]), car_id) for ticks, car_id in picked if len(ticks))


def order(run: Run) -> Iterator[Sentence]:
    entries = _firsts(run, lambda track: track.front_m > 0)
    if 0 < len(entries) <= MOST_ALIKE:
        (tick, first), *rest = entries
        others = [f"car {car_id} at {run.seconds(at)}" for at, car_id in rest]
        verb = "first entered" if any(car.laps > 1 for car in run.cars.values()) else "entered"
        text = words.listed([f"Car {first} {verb} the box at {run.seconds(tick)}", *others])
        yield Sentence(f"{text}.", first, tick)


def stops(run: Run) -> Iterator[Sentence]:
    """Group the cars that stood by the kind of reason that they had when they stopped."""
    groups: defaultdict[tuple[str, bool], list[tuple[int, int]]] = defaultdict(list)
    for car in run.cars.values():
        for tick in car.states.ticks[standing(run, car)].tolist():
            state = car.states[tick]
            if because := BECAUSE.get(understand(state.reason or "").why):
                if reason_of(state) == state.reason:
                    groups[because, state.front_m <= 0].append((tick, car.id))
                break
    for (because, is_before), stopped in sorted(groups.items(), key=lambda item: min(item[1])):
        ids = [car_id for _, car_id in stopped]
        who = "Both cars" if len(ids) == len(run.vehicles) == 2 else words.upper(run.who(ids))
        side = "before" if is_before else "past"
        yield Sentence(f"{who} stopped {side} the line {because}.", *min(stopped)[::-1])


def arrivals(run: Run, verdict: Verdict) -> Iterator[Sentence]:
    ends = [end for end in _firsts(run, lambda track: track.has_left) if end[1] in verdict.delays_s]
    if len(ends) > MOST_ALIKE:
        (first, _), (last, car_id) = ends[0], ends[-1]
        yield Sentence(
            f"Cars ended their routes from {run.seconds(first)} to {run.seconds(last)}.", car_id, last
        )
        return
    for tick, car_id in ends:
        car = run.cars[car_id]
        laps = f", after {car.laps} laps" if car.laps > 1 else ""
        ended = f"{'parked' if car.parks else 'left the site'} {where(run, car, car.states[tick])}"
        yield Sentence(f"At {run.seconds(tick)}, car {car.label} {ended}{laps}.", car_id, tick)


def parked(run: Run) -> Iterator[Sentence]:
    for car in run.cars.values():
        track = car.states
        rests = runs_of(track.ticks[track.has_left & (track.speed_mps <= run.standing_mps)])
        if rests and rests[-1].end == run.ticks:
            tick = rests[-1].start
            yield Sentence(f"From {run.seconds(tick)} on, car {car.id} stood in the exit lane.", car.id, tick)
