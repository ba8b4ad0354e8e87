"""The keys that a daemon adds to a vehicle trace when it records its vehicle's own poses."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from v2vd.lab.check.reading import Metres, Slot, Strict, Traces, VehicleLine, Whole


class Recorder(Strict):
    format: Literal[1]
    slot_ms: Whole = Field(gt=0, le=10**6)
    protocol: str | None = None
    map: Whole | None = None


class Order(Strict):
    route: list[str] = Field(min_length=1, max_length=1000)
    route_laps: Whole = Field(default=1, ge=1, le=10**6)
    end: Literal["park", "leave"] = "park"
    points: list[Annotated[list[tuple[Metres, Metres]], Field(max_length=256)]]  # none for an unknown place
    near_m: float = Field(default=0.0, ge=0, le=1000)
    under_way: bool = False  # it was given before this line

    @model_validator(mode="after")
    def _can_be_judged(self) -> Self:
        if len(self.route) != len(self.points):
            raise ValueError("points needs one entry for each place of route")
        return self


class OwnLine(VehicleLine):
    slot: Annotated[Slot, Field(ge=0, lt=2**53)]  # a float must hold it
    speed_mps: float = Field(default=0.0, ge=-1e6, le=1e6)
    sigma_m: float = Field(default=0.0, ge=0, le=1e9)
    age_s: float = Field(default=0.0, ge=-1e6, le=1e6)
    paused: bool = False
    astray: bool = False
    jumped: bool = False
    no_heading: bool = False
    arrived: bool = False
    own: Recorder | None = None
    order: Order | None = None
    since_slot: Slot | None = None


class _Top(VehicleLine):
    own: Recorder | None = None


def recorders_of(traces: Traces[VehicleLine]) -> dict[int, Recorder]:
    """Return the cars whose traces hold their own poses."""
    tops = {car: traces.first(car, _Top) for car in traces}
    return {car: top.own for car, top in tops.items() if top and top.own}
