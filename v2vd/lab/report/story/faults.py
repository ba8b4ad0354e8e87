"""The faults that a scenario made, and clocks that were off."""

from collections import defaultdict
from collections.abc import Iterator
from statistics import mode

import numpy as np

from v2vd.lab.faults import Skew
from v2vd.lab.report import words
from v2vd.lab.report.run import Run
from v2vd.lab.report.story.sentence import Sentence
from v2vd.lab.report.timeline.spells import Ints, joined, runs_of


def _within(ticks: Ints, start: int, end: int) -> Ints:
    return ticks[ticks.searchsorted(start) : ticks.searchsorted(end)]


def faults(run: Run) -> Iterator[Sentence]:
    """One sentence for each stretch of time with a fault, for all the cars that suffered it then."""
    victims: defaultdict[str, defaultdict[int, list[Ints]]] = defaultdict(lambda: defaultdict(list))
    for car in run.cars.values():
        for start, end, made in joined(car.states.modes, lambda each: each.faults):
            for fault in made:
                victims[words.fault(fault)[1]][car.id].append(np.arange(start, end))
    for text, by_car in victims.items():
        suffered = {car_id: np.unique(np.concatenate(pieces)) for car_id, pieces in by_car.items()}
        for start, end, _ in runs_of(np.unique(np.concatenate([*suffered.values()]))):
            then = {n: own for n, ticks in suffered.items() if len(own := _within(ticks, start, end))}
            # A trace shows a fault only while its car is on the road, which is no reason to list it apart.
            if all(len(own) == len(_within(run.cars[n].states.ticks, start, end)) for n, own in then.items()):
                yield _fault(run, text, [*then], start, end)
                continue
            for car_id, own in then.items():
                yield from (_fault(run, text, [car_id], spell.start, spell.end) for spell in runs_of(own))


def _fault(run: Run, text: str, ids: list[int], start: int, end: int) -> Sentence:
    who = run.who(ids)
    if len(ids) == len(run.vehicles) > 1:
        who = "both cars" if len(ids) == 2 else "every car"
    when = f"From {run.seconds(start)} " + (f"to {run.seconds(end)}" if end < run.ticks else "on")
    return Sentence(f"{'Throughout' if end - start == run.ticks else when}, {who} {text}.", ids[0], start)


def clocks(run: Run) -> Iterator[Sentence]:
    """Tell of clocks that were off with no fault to say so."""
    for car in run.cars.values():
        off = {
            t: s.value.ahead_slots for s in car.steps.sayings if abs(s.value.ahead_slots) > 1 for t in s.ticks
        }
        if off and not any(Skew in map(type, spell.value.faults) for spell in car.states.modes):
            when = f"From {run.seconds(min(off))} to {run.seconds(max(off) + 1)}"
            how = words.clock(mode(off.values()) * run.slot_s * 1000)
            yield Sentence(f"{when}, {words.lower(car.name)}'s clock was about {how}.", car.id, min(off))
