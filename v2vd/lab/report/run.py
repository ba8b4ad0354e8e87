"""A run as the report tells it. Time goes in ticks: slots, counted from the start of the run."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Generic, NamedTuple, TypeVar

from v2vd.core.car import STANDING
from v2vd.core.site.geometry import Arm, Layout, Turn
from v2vd.core.site.way import Way
from v2vd.lab.check.bodies import Pose
from v2vd.lab.check.reception import Reception
from v2vd.lab.faults import Fault
from v2vd.lab.report import words
from v2vd.lab.report.site import Site

T = TypeVar("T")
V = TypeVar("V")


class Spell(NamedTuple, Generic[V]):
    """Ticks in a row with the same value."""

    start: int
    end: int  # the first tick after it
    value: V

    @property
    def ticks(self) -> range:
        return range(self.start, self.end)


def spells(by_tick: Mapping[int, T], value_of: Callable[[T], V | None]) -> list[Spell[V]]:
    """Join equal values. An empty one makes no spell."""
    found: list[list[int]] = []
    values: list[V] = []
    for tick, item in by_tick.items():
        if not (value := value_of(item)):
            continue
        if values and found[-1][1] == tick and values[-1] == value:
            found[-1][1] += 1
        else:
            found.append([tick, tick + 1])
            values.append(value)
    return [Spell(start, end, value) for (start, end), value in zip(found, values, strict=True)]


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


class Step(NamedTuple):
    """A daemon in one slot. What it heard and missed was sent in the slot before."""

    sent: str | None
    heard: int | None  # how many; None if the trace does not say, or it has only just started
    missed: tuple[int, ...]
    untraced: tuple[int, ...]  # heard, though no trace shows them being sent
    late: int
    reasons: tuple[str, ...]
    ahead_slots: int
    by_repeat: tuple[int, ...] = ()  # heard, but only as repeats
    repeats: tuple[int, ...] = ()  # the cars whose messages it sent again


@dataclass
class Car:
    id: int
    states: dict[int, State] = field(default_factory=dict)  # by tick, in order
    steps: dict[int, Step] = field(default_factory=dict)
    arm: Arm | None = None
    turn: Turn | None = None
    waited_s: float = 0.0  # for room to appear
    lost: int = 0  # by its daemon's own count, which needs no trace of the senders
    reception: Reception = field(default_factory=Reception)
    kept_off_s: float = 0.0  # how late its later trips began, in all
    returns: list[int] = field(default_factory=list)  # the ticks at which those trips began
    laps: int = 1
    laps_made: int = 0
    is_station: bool = False
    # On a site.
    places: Sequence[str] = ()
    parks: bool = False
    next_place: str | None = None  # that it had yet to reach in the end
    way: Way | None = None
    # Of a robot that gives its own pose. `places` is then its last order.
    orders: int = 0
    marks: list[Spell[str]] = field(default_factory=list)  # what was amiss with its pose

    @property
    def name(self) -> str:
        return f"{'Station' if self.is_station else 'Car'} {self.id}"

    @property
    def route(self) -> str:
        if self.places:
            last = f"{self.orders} orders; the last is " if self.orders > 1 else ""
            return last + words.route(self.places, self.laps, self.parks)
        way = (
            "" if not self.turn else ", straight on" if self.turn == "straight" else f", turning {self.turn}"
        )
        return f"from the {self.arm}{way}" if self.arm else ""

    @cached_property
    def top_mps(self) -> float:
        return max((state.speed_mps for state in self.states.values()), default=0.0)

    @property
    def missed(self) -> int:
        return self.reception.lost

    @property
    def offered(self) -> int:
        """How many messages the others sent while it listened."""
        return self.reception.offered


@dataclass
class Run:
    cars: dict[int, Car] = field(default_factory=dict)
    ticks: int = 0
    zero_slot: int = 0
    slot_s: float = 0.1
    layout: Layout | None = None  # None on a site, or without a vehicle trace
    title: str | None = None
    protocol: str | None = None
    assumed: list[str] = field(default_factory=list)  # what the traces do not say
    scheduler: str | None = None
    site: Site | None = None
    has_vehicles: bool = False  # or all that is known of them is what their daemons announced
    whole: range | None = None  # the slots of the traces, if the ticks are only a part of them
    dropped_slots: int = 0  # of radio traces that stand alone

    @cached_property
    def vehicles(self) -> list[Car]:
        """`cars` has the stations too."""
        return [car for car in self.cars.values() if not car.is_station]

    @cached_property
    def has_repeats(self) -> bool:
        return any(car.reception.by_repeat or car.reception.repeats_sent for car in self.cars.values())

    @cached_property
    def has_map(self) -> bool:
        return any(state.pose for car in self.cars.values() for state in car.states.values())

    @cached_property
    def standing_mps(self) -> float:
        return STANDING * max((car.top_mps for car in self.cars.values()), default=0.0)

    def seconds(self, ticks: int) -> str:
        return f"{ticks * self.slot_s:.{1 if round(self.slot_s * 1000) % 100 == 0 else 2}f}\xa0s"

    def states(self, car_id: int, ticks: Iterable[int]) -> list[State]:
        states = self.cars[car_id].states if car_id in self.cars else {}
        return [states[tick] for tick in ticks if tick in states]
