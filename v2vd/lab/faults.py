"""The faults that a scenario can hold."""

from math import exp, inf
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from v2vd.config.common import AnyCase, CarId, Seconds, fold_case
from v2vd.reading import BadKeyError, Table

Chance = Annotated[float, Field(ge=0, le=1)]
Milliseconds = Annotated[float, Field(ge=0, le=60_000)]
Cue = Literal["crossed", "followed"]  # how another car relies on this one to move on


class _Fault(Table):
    car: CarId | None = None
    at_s: Seconds = 0.0
    for_s: float | None = Field(default=None, gt=0, le=86_400)

    def window(self, slot_s: float) -> tuple[int, float]:
        """Return the run's first slot with this fault, and the first one without."""
        first = round(self.at_s / slot_s)
        return first, inf if self.for_s is None else max(first + 1, round((self.at_s + self.for_s) / slot_s))


class _Radio(_Fault):
    between: list[CarId] | None = Field(default=None, min_length=2, max_length=2)  # only this link, both ways


class Burst(_Radio):
    kind: Literal["burst"]
    slots: int = Field(ge=0, le=100_000)
    after_slots: int = Field(default=0, ge=0, le=100_000)


class Loss(_Radio):
    kind: Literal["loss"]
    rate: Chance
    xi: Chance | None = None

    def rate_at(self, distance_m: float) -> float:
        return self.rate


class Distance(_Radio):
    kind: Literal["distance"]
    decay_per_m: float = Field(ge=0, le=1000)
    xi: Chance | None = None

    def rate_at(self, distance_m: float) -> float:
        return 1 - exp(-self.decay_per_m * distance_m)


class Range(_Radio):
    kind: Literal["range"]
    metres: float = Field(gt=0, le=100_000)


class Blackout(_Radio):
    kind: Literal["blackout"]


class Delay(_Radio):
    kind: Literal["delay"]
    ms: Milliseconds
    jitter_ms: Milliseconds = 0.0


class Duplicate(_Radio):
    kind: Literal["duplicate"]
    rate: Chance


class Skew(_Fault):
    kind: Literal["skew"]
    ms: float = Field(ge=-86_400_000, le=86_400_000)


class Crash(_Fault):
    kind: Literal["crash"]


class Freeze(_Fault):
    kind: Literal["freeze"]


class Stall(_Fault):
    kind: Literal["stall"]
    brake_mps2: float | None = Field(default=None, ge=0.01, le=1000)
    when: Annotated[Cue | None, AnyCase] = (
        None  # then `at_s` is the earliest, and `for_s` counts from the cue
    )
    unheard: bool | None = None
    full_power: bool | None = None

    @model_validator(mode="after")
    def _has_its_cue(self) -> Self:
        for key in ("unheard", "full_power"):
            if getattr(self, key) and not self.when:
                raise BadKeyError('needs `when`, which is "crossed" or "followed"', key)
        return self


class Off(_Fault):
    kind: Literal["off"]


class Wipe(_Fault):
    kind: Literal["wipe"]
    clock_s: int = Field(default=0, ge=-1_000_000_000, le=1_000_000_000)


class Lag(_Fault):
    kind: Literal["lag"]
    ms: float = Field(ge=0, le=2000)


class Stale(_Fault):
    kind: Literal["stale"]
    ms: float = Field(ge=0, le=10_000)


class Unplug(_Fault):
    kind: Literal["unplug"]


class Reverse(_Fault):
    kind: Literal["reverse"]
    speed_mps: float = Field(gt=0, le=10)


class PullOut(_Fault):
    kind: Literal["pull_out"]


def _fold_kind(table: object) -> object:
    return (
        {**table, "kind": fold_case(table["kind"])} if isinstance(table, dict) and "kind" in table else table
    )


RadioFault = Burst | Loss | Distance | Range | Blackout | Delay | Duplicate
DaemonFault = Skew | Crash | Freeze | Off | Wipe
VehicleFault = Stall | Lag | Stale | Unplug | Reverse | PullOut
Fault = Annotated[
    RadioFault | DaemonFault | VehicleFault, Field(discriminator="kind"), BeforeValidator(_fold_kind)
]
ONLY_SIMULATED = (Wipe, Lag, Stale)  # real daemons have their machine's clock, and a real link's timing


def is_cued(fault: Fault) -> bool:
    """Whether the fault waits for a moment that only the simulator can find."""
    return type(fault) is Stall and fault.when is not None


def strikes(fault: Fault, host_id: int) -> bool:
    """Whether this car or station suffers the fault. One on a link is suffered by whoever listens."""
    link = fault.between if isinstance(fault, RadioFault) else None
    return fault.car in (None, host_id) and (link is None or host_id in link)
