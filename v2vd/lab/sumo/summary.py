"""The keys of `summary.json` (docs/sumo.md, "What it leaves")."""

from pydantic import BaseModel

from v2vd.lab.check.summary import Collision
from v2vd.lab.sumo.controls import FLOOR, is_conventional
from v2vd.lab.virtual.medium import Airtime


class Figures(BaseModel):
    """The cars of some runs, pooled. A delay is None where no car arrived."""

    crossed: int
    unfinished: int
    collisions: int
    mean_delay_s: float | None
    standard_error_s: float | None  # of the runs' means
    p95_delay_s: float | None
    max_delay_s: float | None
    drain_s: float  # the most that a run went on after its arrivals had ended
    times_real_time: float
    airtime: Airtime | None = None  # with a bit rate
    peak_memory_mb: float | None = None  # of a process that drove v2vd's cars
    car_slots: int | None = None  # in a scenario: the steps of all the cars' daemons
    us_per_car_slot: float | None = None  # processor time, with SUMO's and the radio's


class Row(Figures):
    control: str
    demand: int  # vehicles an hour: on each of the four arms, or on a scenario's whole network
    scale: float | None = None  # in a scenario
    best: str | None = None  # in a row of v2vd's: the light or sign that did best with the same cars
    share_of_best: float | None = None  # v2vd's mean delay, divided by that one's

    @property
    def is_own(self) -> bool:
        return not is_conventional(self.control)

    @property
    def level(self) -> float:
        """What the user chose: a demand or a scale."""
        return self.scale or self.demand

    @property
    def is_marked(self) -> bool:
        """Whether this is a light or a sign under which SUMO counts collisions."""
        return bool(self.collisions) and not self.is_own and self.control != FLOOR


class Trip(BaseModel):
    id: int
    crossed: bool
    delay_s: float | None
    name: str | None = None  # its id in SUMO's files


class ScenarioFacts(BaseModel):
    """The scenario that was run."""

    name: str
    begin_s: float
    duration_s: float
    junctions: int
    lights: int


class Conditions(BaseModel):
    protocol: str
    channel: str
    xi: float | None
    sigma_m: float
    bit_rate_mbps: float | None
    range_m: float | None
    hardest_brake_mps2: float | None
    repeat: bool
    seeds: list[int]


class Result(Figures):
    """The pooled figures are those of v2vd's own runs. Only a single run lists its cars and contacts."""

    format: int = 1
    rows: list[Row]
    cars: list[Trip] | None = None
    contacts: list[Collision] | None = None
    scheduler: str | None = None
    scenario: ScenarioFacts | None = None
    conditions: Conditions | None = None
    left_out: list[str] = []

    @property
    def passed(self) -> bool:
        return not self.collisions and not self.unfinished
