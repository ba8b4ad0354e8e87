"""A run as the report tells it. Time goes in ticks: slots, counted from the start of the run."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

from v2vd.core.car import STANDING
from v2vd.core.site.geometry import Arm, Layout, Turn
from v2vd.core.site.way import Way
from v2vd.lab.check.reception import Reception
from v2vd.lab.report import words
from v2vd.lab.report.lost.pace import Pace
from v2vd.lab.report.site import Site
from v2vd.lab.report.timeline.spells import Spell as Spell
from v2vd.lab.report.timeline.spells import spells as spells
from v2vd.lab.report.timeline.steps import Step as Step
from v2vd.lab.report.timeline.steps import Steps
from v2vd.lab.report.timeline.track import State as State
from v2vd.lab.report.timeline.track import Track

_FEW_CARS = 4
_NAMED_CAR = re.compile(r"(?<=\b[Cc]ar )\d{1,10}\b", re.ASCII)


@dataclass
class Car:
    id: int
    states: Track = field(default_factory=Track)
    steps: Steps = field(default_factory=Steps)
    arm: Arm | None = None
    turn: Turn | None = None
    waited_s: float = 0.0  # for room to appear
    lost: int = 0  # by its daemon's own count, which needs no trace of the senders
    reception: Reception = field(default_factory=Reception)
    kept_off_s: float = 0.0  # how late its later trips began, in all
    returns: list[int] = field(default_factory=list)  # the ticks at which those trips began
    laps: int = 1
    laps_made: int = 0
    delay_s: float | None = None  # as the verdict has it
    sumo_name: str | None = None
    is_station: bool = False
    point: tuple[float, float] | None = None  # of a station
    # On a site.
    places: Sequence[str] = ()
    parks: bool = False
    next_place: str | None = None  # that it had yet to reach in the end
    way: Way | None = None
    # Of a robot that gives its own pose. `places` is then its last order.
    orders: int = 0
    marks: list[Spell[str]] = field(default_factory=list)  # what was amiss with its pose

    def __post_init__(self) -> None:
        self.states = self.states if isinstance(self.states, Track) else Track(self.states)
        self.steps = self.steps if isinstance(self.steps, Steps) else Steps(self.steps)

    @property
    def label(self) -> str:
        return self.sumo_name or str(self.id)

    @property
    def name(self) -> str:
        return f"{'Station' if self.is_station else 'Car'} {self.label}"

    @property
    def route(self) -> str:
        if self.places:
            last = f"{self.orders} orders; the last is " if self.orders > 1 else ""
            places = [self.places[0], *self.places[1:][-1:]] if self.sumo_name else self.places
            return last + words.route(places, self.laps, self.parks)
        way = (
            "" if not self.turn else ", straight on" if self.turn == "straight" else f", turning {self.turn}"
        )
        return f"from the {self.arm}{way}" if self.arm else ""

    @cached_property
    def top_mps(self) -> float:
        return float(self.states.speed_mps.max(initial=0.0))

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
    is_own: bool = False  # the positions are those that real robots gave
    is_sumo: bool = False
    is_city: bool = False  # a SUMO scenario, in which messages are not delivered to cars elsewhere
    names: Mapping[int, str] = field(default_factory=dict)  # of cars, in SUMO
    roster: set[int] = field(default_factory=set)
    senders: dict[int, list[int]] = field(default_factory=dict)  # by tick
    asked_tick: int | None = None  # from which the user wants a long run's replay in detail

    @cached_property
    def vehicles(self) -> list[Car]:
        """`cars` has the stations too."""
        return [car for car in self.cars.values() if not car.is_station]

    @property
    def is_crowded(self) -> bool:
        """Whether there are too many cars to tell of each."""
        return len(self.vehicles) > _FEW_CARS

    @cached_property
    def has_repeats(self) -> bool:
        return any(car.reception.by_repeat or car.reception.repeats_sent for car in self.cars.values())

    @cached_property
    def has_map(self) -> bool:
        return any(car.states.has_poses for car in self.cars.values())

    @cached_property
    def standing_mps(self) -> float:
        return STANDING * max((car.top_mps for car in self.cars.values()), default=0.0)

    @cached_property
    def pace(self) -> Pace:
        return Pace([car.states for car in self.cars.values()])

    def label(self, car_id: int) -> str:
        return self.names.get(car_id) or str(car_id)

    def who(self, ids: Iterable[int]) -> str:
        return words.cars([*map(self.label, ids)])

    def told(self, reason: str) -> str:
        """Return a reason with each car that it mentions under its name."""
        return _NAMED_CAR.sub(lambda found: self.label(int(found[0])), reason) if self.names else reason

    def seconds(self, ticks: int) -> str:
        return f"{ticks * self.slot_s:.{1 if round(self.slot_s * 1000) % 100 == 0 else 2}f}\xa0s"

    def states(self, car_id: int, ticks: Iterable[int]) -> list[State]:
        states = self.cars[car_id].states if car_id in self.cars else Track()
        return [state for tick in ticks if (state := states.get(tick))]
