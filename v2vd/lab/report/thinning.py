"""Chooses what the replay of a long run keeps, so that the page opens at once."""

from collections.abc import Iterable
from math import ceil
from typing import NamedTuple

import numpy as np

from v2vd.lab.report.run import Run
from v2vd.lab.report.timeline.spells import Flags, Ints, Spell, runs_of

MOST_DETAILED = 120_000  # slots of all cars together
_MOST_POSITIONS = 200_000  # outside those
_LEAST_STRIDE = 2
AROUND_TICKS = 100  # before a moment, and after it


class Thinning(NamedTuple):
    is_detailed: Flags  # by tick
    stride: int  # elsewhere, every so many positions are kept

    @property
    def detail(self) -> list[Spell[bool]]:
        return runs_of(np.flatnonzero(self.is_detailed))


def _cars_by_tick(run: Run) -> Ints:
    present = [np.union1d(car.states.ticks, car.steps.ticks) for car in run.cars.values()]
    return np.bincount(np.concatenate([np.zeros(0, np.int64), *present]), minlength=run.ticks)


def is_needed(run: Run) -> bool:
    return sum(max(len(car.states), len(car.steps)) for car in run.cars.values()) > MOST_DETAILED


def thinning_of(run: Run, moments: Iterable[int]) -> Thinning | None:
    """Keep the time round as many of the moments as fit, which come in the order of their importance."""
    if not is_needed(run):
        return None
    cars, is_detailed = _cars_by_tick(run), np.zeros(run.ticks, bool)
    if (first := run.asked_tick) is not None:
        is_detailed[first:] = np.cumsum(cars[first:]) <= MOST_DETAILED / 2
    for tick in moments:
        wider = is_detailed.copy()
        wider[max(0, tick - AROUND_TICKS) : tick + AROUND_TICKS] = True
        if is_detailed.any() and cars[wider].sum() > MOST_DETAILED:
            break
        is_detailed = wider
    return Thinning(is_detailed, max(_LEAST_STRIDE, ceil(cars[~is_detailed].sum() / _MOST_POSITIONS)))
