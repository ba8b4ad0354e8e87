"""What a search covers, and its bounds."""

from dataclasses import dataclass, replace
from enum import Flag, auto
from functools import cached_property
from math import inf
from typing import NamedTuple, Self

from v2vd.core.settings import Rules
from v2vd.core.site.geometry import route_of
from v2vd.lab.verify.sites import BAYS, EIGHT, MERGE, QUEUE, TWO_JUNCTIONS, TWO_WAY, Sketch, compiled

# Each of these conflicts with the other two.
CONFLICTING = (route_of("south", "straight"), route_of("west", "straight"), route_of("north", "left"))


@dataclass(frozen=True)
class Case:
    protocol: str
    membership: str = "roster"
    cars: int = 2
    troubled: int = 2  # so many of the cars restart, re-rank, oversleep and miss commands, without limit
    laps: int = 0  # how often each car comes round again
    queue: bool = False  # the last car follows the first in its lane
    staggered: bool = True  # cars appear and come within range at any time, not all before the first slot
    brief: bool = False  # cars appear within range, rank by their ids, and leave straight from the box
    stating: int = 0  # the last so many cars state their hardest braking, and then any car may rush

    def __post_init__(self) -> None:
        if self.membership == "open" and not self.staggered:
            raise ValueError("all would commit unheard in the first slot, which leaves nothing to search")

    @cached_property
    def rules(self) -> Rules:
        roster = frozenset(range(1, self.cars + 1)) if self.membership == "roster" else None
        # A car that need not listen first can do all that a patient one can, and more.
        return Rules(self.protocol, roster, listen_slots=0)

    @cached_property
    def routes(self) -> tuple[int, ...]:
        return (*CONFLICTING[: self.cars - 1], CONFLICTING[0 if self.queue else self.cars - 1])

    def __str__(self) -> str:
        parts = [self.protocol, self.membership, f"{self.cars} cars ({self.troubled} troubled)"]
        if self.queue:
            parts.append("two in one lane")
        if self.laps:
            parts.append(f"{self.laps + 1} laps")
        if not self.staggered:
            parts.append("all in range from the start")
        if self.brief:
            parts.append("ranked by id, from in range to gone")
        if self.stating:
            parts.append(f"rule of no return for {self.stating}")
        return ", ".join(parts)


class Trouble(Flag):
    """What may happen to a car on a site, any number of times."""

    LOSS = auto()  # of the messages that are sent to it
    RESTARTS = auto()  # and slots slept through
    RESTS = auto()  # it gives up its request, or withdraws
    MISSED_COMMANDS = auto()
    RANKS = auto()  # it changes the rank of its request
    OLD_MESSAGES = auto()
    NEW_TRIPS = auto()


LOSS, RESTARTS, RESTS, MISSED_COMMANDS, RANKS, OLD_MESSAGES, NEW_TRIPS = Trouble
CALM, TROUBLED = Trouble(0), ~NEW_TRIPS
_UNRELIABLE = LOSS | RESTARTS | RESTS | MISSED_COMMANDS
# Each withdrawal or new trip can raise the turns, so a car begins one only while none of its own is higher.
LAST_TURN = 3
# A car asks for more once its claim ends within its sight, which may be any of these in each slot.
LATE, EARLY, ANY_TIME = (0.0,), (inf,), (0.0, inf)


class Plan(NamedTuple):
    """A car on a site. It is put down at the end of its first refuge, unless it joins or is `at_start`."""

    route: str  # every node on it
    trouble: Trouble = LOSS
    sights_m: tuple[float, ...] = LATE
    joins: bool = False
    at_start: bool = False  # of its route
    parks: bool = False
    last_turn: int = LAST_TURN

    def __str__(self) -> str:
        troubles = [(each.name or "").lower().replace("_", " ") for each in self.trouble]
        words = ["troubled"] if self.trouble == TROUBLED else troubles
        habits = {"joins": self.joins, "asks early": self.sights_m != LATE, "parks": self.parks}
        habits[f"up to turn {self.last_turn}"] = self.last_turn != LAST_TURN
        return ", ".join([*words, *filter(habits.get, habits)])


@dataclass(frozen=True, kw_only=True)
class SiteCase(Case):
    sketch: Sketch
    plans: tuple[Plan, ...]
    halfway: bool = True  # a vehicle can also stand halfway between two refuges

    @classmethod
    def of(cls, sketch: Sketch, *plans: Plan, membership: str = "roster", halfway: bool = True) -> Self:
        return cls("cumulative", membership, len(plans), sketch=sketch, plans=plans, halfway=halfway)

    @cached_property
    def rules(self) -> Rules:
        return replace(Case(self.protocol, self.membership, self.cars).rules, map=compiled(self.sketch))

    def __str__(self) -> str:
        cars = (f"car {car} ({plan})" for car, plan in enumerate(self.plans, start=1))
        return ", ".join([self.protocol, self.membership, self.sketch.name, *cars])


class Part(NamedTuple):
    """A daemon in a search with voters. By default it has no vehicle, and only loses messages."""

    trips: int = 0
    plan: Plan | None = None  # of its one trip on a site; its `trouble` is not read
    hears: tuple[int, ...] | None = None  # until the network heals, it hears only these
    restarts: int = 0
    forgets: bool = False  # it loses its stored state in such a restart, with or without its clock
    blind: bool = False  # its vehicle does not report, in any slots
    replays: int = 0  # so many messages that it has missed come later, as recordings
    stops: bool = False  # with no vehicle: it is switched off for good
    towed: bool = False  # the first car only: its first trip ends unannounced, and it may not come back
    clears: bool = False  # its operator says that the towed car is gone, at any times while that is so

    def __str__(self) -> str:
        habits = {
            f"{self.trips} trips": self.trips > 1,
            "1 trip": self.trips == 1 and not self.plan,
            "joins" if self.plan and self.plan.joins else "put down": self.plan,
            "no vehicle": not self.trips,
            f"hears only {' and '.join(map(str, self.hears or ()))}": self.hears,
            f"{self.restarts} restart{' with its state lost' * self.forgets}": self.restarts,
            "blind": self.blind,
            "hears a recording": self.replays,
            "switched off": self.stops,
            "towed away": self.towed,
            "clears": self.clears,
        }
        return ", ".join(filter(habits.get, habits))


@dataclass(frozen=True, kw_only=True)
class VoteCase(Case):
    """Check-in together with the commit rule. The last three daemons are the voters."""

    parts: tuple[Part, ...]
    sketch: Sketch | None = None
    at_once: bool = False  # before the network heals, a daemon can hear more than one message in a slot

    @classmethod
    def of(cls, *parts: Part, sketch: Sketch | None = None, at_once: bool = False) -> Self:
        membership = "roster" if len(parts) == 3 else "open"
        return cls("cumulative", membership, len(parts), parts=parts, sketch=sketch, at_once=at_once)

    @cached_property
    def rules(self) -> Rules:
        return replace(
            Case(self.protocol, self.membership, self.cars).rules,
            map=self.sketch and compiled(self.sketch),
            voters=frozenset(range(self.cars - 2, self.cars + 1)),
        )

    def __str__(self) -> str:
        voters = "check-in on a roster" if self.membership == "roster" else "check-in with witnesses"
        parts = (f"car {car} ({part})" for car, part in enumerate(self.parts, start=1))
        place = self.sketch.name if self.sketch else "a junction"
        return ", ".join([self.protocol, voters, place, *parts, *["several messages at once"] * self.at_once])


COVERS = (
    "Covers every pattern of lost messages, every order in which cars appear, request and move, and two "
    "values of rank or MTI, so both orders and ties. A troubled car is also killed at any point of a slot, "
    "changes its rank, puts off its commit, gives up its place, sleeps through slots and has commands "
    "missed by its vehicle, any number of times. "
    "Motion is six places along the path: following distances and the guard are left to the simulator. In "
    "open membership, two cars that each commit before hearing the other are outside the promise. "
    "For the rule of no return, a car in the box may also be so fast that it is bound to clear the crossing "
    "before another can get there from the line. "
    "On a site, a vehicle stands at the end of a refuge, halfway to the next, or at the end of its "
    "authority, and no two bodies may be able to touch within their authorities. A troubled car there also "
    "withdraws, and hears an old message after a restart. So that turns stay bounded, a car rests or begins "
    f"a new trip only while its turns are at most {LAST_TURN}. "
    "With check-in there are three voters, which have all heard each other once. Cars rank by their ids, and "
    "their trips, restarts and recordings are counted. Any record may be passed on at "
    "any time, and a timer may run out in any slot. Until the network heals, a daemon hears one message in a "
    "slot, unless its case says otherwise."
)

_CAR, _VOTER = Part(1), Part()
_APART = Part(1, hears=(3,))  # from the other car

TWO_CARS = (
    Case("cumulative"),
    Case("paper"),
    Case("cumulative", "open", troubled=1),
    Case("cumulative", troubled=1, stating=1),
    SiteCase.of(TWO_JUNCTIONS, Plan("ab", TROUBLED), Plan("cdef")),
    SiteCase.of(MERGE, Plan("amz", TROUBLED, joins=True), Plan("bmz")),
    SiteCase.of(MERGE, Plan("amz", TROUBLED), Plan("bmz", joins=True), membership="open"),
    SiteCase.of(TWO_WAY, Plan("apqb", TROUBLED), Plan("cqpd", joins=True)),
    SiteCase.of(
        BAYS, Plan("cqpa", TROUBLED, at_start=True, parks=True), Plan("apb", at_start=True, parks=True)
    ),
    SiteCase.of(QUEUE, Plan("ab", TROUBLED), Plan("sab", LOSS, EARLY, at_start=True)),
    VoteCase.of(_CAR, _CAR, Part(stops=True), at_once=True),
    VoteCase.of(Part(1, Plan("apqb")), Part(1, Plan("cqpd")), _VOTER, sketch=TWO_WAY),
)

THOROUGH = (
    Case("cumulative", "open"),
    Case("paper", troubled=0, laps=1),
    Case("cumulative", troubled=0, laps=1),
    Case("cumulative", "open", troubled=1, stating=2),
    Case("cumulative", troubled=0, laps=1, stating=2),
    SiteCase.of(TWO_WAY, Plan("apqb", _UNRELIABLE), Plan("cqpd", _UNRELIABLE)),
    SiteCase.of(TWO_JUNCTIONS, Plan("ab", LOSS | RESTARTS, ANY_TIME), Plan("cdef", LOSS, EARLY)),
    SiteCase.of(QUEUE, Plan("ab", LOSS | NEW_TRIPS), Plan("sab", LOSS, EARLY, at_start=True)),
    SiteCase.of(EIGHT, Plan("abcdex", RESTS, EARLY), Plan("defgaby", CALM, EARLY), halfway=False),
    VoteCase.of(_CAR, _CAR, Part(restarts=1)),
    VoteCase.of(Part(2), _CAR, _VOTER),
    VoteCase.of(Part(1, blind=True), _CAR, _VOTER),
    VoteCase.of(_CAR, Part(1, replays=1), _VOTER),
    VoteCase.of(_APART, _APART, Part(restarts=1, forgets=True)),
    VoteCase.of(Part(1, towed=True), Part(1, clears=True), _VOTER),
    VoteCase.of(_APART._replace(trips=2, towed=True), _APART._replace(clears=True), _VOTER),
    # Each car's majority has only the first of the witnesses in common with the other's.
    VoteCase.of(
        Part(1, hears=(3, 4)), Part(1, hears=(3, 5)), Part(hears=(1, 2)), Part(hears=(1,)), Part(hears=(2,))
    ),
)

# Three cars in open membership must be brief: a full search takes over 16 minutes and 7 GB.
THREE_CARS = (
    Case("cumulative", "open", cars=3, troubled=0, brief=True),
    Case("cumulative", cars=3, troubled=0, staggered=False),
    Case("cumulative", cars=3, troubled=0, staggered=False, queue=True),
    SiteCase.of(
        QUEUE,
        Plan("ab", LOSS | RESTS, last_turn=1),
        Plan("sab", CALM, EARLY, at_start=True),
        Plan("cd"),
        halfway=False,
    ),
    VoteCase.of(_APART, _APART, _CAR),
)
