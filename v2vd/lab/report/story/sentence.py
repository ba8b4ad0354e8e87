"""A sentence of the account, and what all kinds of them share."""

from typing import NamedTuple

from v2vd.lab.report import words
from v2vd.lab.report.run import Car, Run
from v2vd.lab.report.timeline.track import State

MOST_ALIKE = 4  # sentences of one kind


class Sentence(NamedTuple):
    text: str
    car: int | None = None  # with the tick, what to look at
    tick: int | None = None
    alarm: bool = False
    of_circle: bool = False  # of waits, which lasts
    leads: bool = False  # with many cars, it goes above the map
    of_silence: bool = False  # the first of its kind, which goes above the map as well


def few(sentences: list[Sentence], thing: str) -> list[Sentence]:
    if (more := len(sentences) - MOST_ALIKE) < 2:
        return sentences
    return [*sentences[:MOST_ALIKE], Sentence(f"There were {more} more {thing}.")]


def where(run: Run, car: Car, state: State) -> str:
    if run.site and state.pose:
        return run.site.where(car.way, state.front_m, state.pose)
    if state.front_m <= 0:
        return f"{words.metres(-state.front_m)} before the line"
    if not state.pose or not run.layout:
        return f"{words.metres(state.front_m)} past the line"
    pose = state.pose
    is_inside = max(abs(pose.x_m), abs(pose.y_m)) - pose.length_m / 2 < run.layout.box_m / 2
    return "in the box" if is_inside else "past the box"


def laps_made(car: Car) -> str:
    return f"made {car.laps_made} of its {car.laps} laps"
