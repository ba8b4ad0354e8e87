"""The keys of a trace that a report reads, beyond those that `check` needs."""

from typing import Annotated, Literal

from pydantic import Field

from v2vd.core.site.geometry import Arm, Turn
from v2vd.lab.check.own.lines import OwnLine
from v2vd.lab.check.reading import Ids, Metres, RadioLine, RunFacts, Strict, VehicleLine
from v2vd.lab.faults import Fault

Speed = Annotated[float, Field(ge=-1e6, le=1e6)]
_Side = Annotated[float, Field(ge=0, le=1000)]
_Degrees = Annotated[float, Field(ge=0, le=360)]


class Setting(RunFacts):
    box_m: float | None = Field(default=None, gt=0, le=1e7)
    arm: Arm | None = None
    turn: Turn | None = None
    lane_width_m: float | None = Field(default=None, gt=0, le=1000)
    drive_on: Literal["right", "left"] | None = None
    protocol: str | None = None
    end: Literal["leave", "park"] | None = None
    map: int | None = None
    lanes: list[Annotated[int, Field(ge=0)]] | None = None


class PathLine(VehicleLine):
    speed_mps: Speed | None = None
    phase: str | None = None
    control: str | None = None
    authority_m: Metres | None = None
    faults: list[Fault] | None = None
    run: Setting | None = None


class WayAhead(Strict):
    from_m: Metres
    lanes: list[Annotated[int, Field(ge=0)]] = Field(min_length=1)


class OwnPathLine(OwnLine):
    phase: str | None = None
    control: str | None = None
    authority_m: Metres | None = None
    way: WayAhead | None = None


class StepLine(RadioLine):
    roster: Ids | None = None
    point: tuple[Metres, Metres] | None = None  # of a station
    pose: tuple[Metres, Metres, _Degrees, _Side, _Side] | None = None
    front_m: Metres | None = None
    speed_mps: Speed | None = None
    authority_m: Metres | None = None
