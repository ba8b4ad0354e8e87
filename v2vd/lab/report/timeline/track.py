"""A vehicle's states."""

from collections.abc import Mapping
from math import isnan, nan
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from v2vd.lab.check.bodies import Pose
from v2vd.lab.faults import Fault
from v2vd.lab.report.timeline.spells import ByTick, Flags, Floats, Spell, spells, value_at

_NOWHERE = (nan,) * len(Pose._fields)


class State(NamedTuple):
    """A vehicle in one slot."""

    pose: Pose | None  # None if all that is known is what its daemon said of it
    front_m: float
    speed_mps: float
    authority_m: float | None
    phase: str | None = None
    control: str | None = None
    reason: str | None = None
    faults: tuple[Fault, ...] = ()
    has_left: bool = False  # it is in the exit lane, where its own driving has taken over, or at its goal
    backed_m: float = 0.0  # until the next slot


class Mode(NamedTuple):
    """The part of a state that seldom changes."""

    phase: str | None
    control: str | None
    reason: str | None
    faults: tuple[Fault, ...]
    has_left: bool


class Track(ByTick[State]):
    """States by tick, in order. Each array has a row for each tick, with NaN for what is not known."""

    x_m: Floats
    y_m: Floats
    heading_deg: Floats
    length_m: Floats
    width_m: Floats
    front_m: Floats
    speed_mps: Floats
    authority_m: Floats
    backed_m: Floats
    has_left: Flags

    def __init__(self, states: Mapping[int, State] | None = None) -> None:
        states = states or {}
        poses, *columns = [*zip(*states.values(), strict=True)] or [()] * len(State._fields)
        self.ticks = np.fromiter(states, np.int64)
        _, *by_field = [*zip(*(pose or _NOWHERE for pose in poses), strict=True)] or [()] * len(_NOWHERE)
        self.x_m, self.y_m, self.heading_deg, self.length_m, self.width_m = np.array(by_field, float)
        self.front_m, self.speed_mps, self.authority_m = np.array(columns[:3], float)
        self.has_left, self.backed_m = np.array(columns[-2], bool), np.array(columns[-1], float)
        self.has_poses = bool(poses) and all(poses)
        self.modes = [
            Spell(start, end, Mode(*value)) for start, end, value in spells(states, itemgetter(slice(4, 9)))
        ]

    def __getitem__(self, tick: int) -> State:
        row = self.row_of(tick)
        body = [float(n[row]) for n in (self.x_m, self.y_m, self.heading_deg, self.length_m, self.width_m)]
        authority_m = float(self.authority_m[row])
        return State(
            None if isnan(body[0]) else Pose(tick, *body),
            float(self.front_m[row]),
            float(self.speed_mps[row]),
            None if isnan(authority_m) else authority_m,
            *value_at(self.modes, tick),
            float(self.backed_m[row]),
        )
