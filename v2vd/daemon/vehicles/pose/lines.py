"""The lines of the link to a vehicle that knows only its pose (docs/robots.md)."""

from cmath import rect
from codecs import BOM_UTF8
from itertools import islice
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from v2vd.car.pose.matching import Pose
from v2vd.car.pose.orders import Order
from v2vd.car.pose.pilot import Advice, Pilot
from v2vd.car.pose.trips import Due
from v2vd.config.site import MAX_PLACES, Laps
from v2vd.daemon.vehicles.link_lines import Line, answer_line, parse_line

MAX_POSE_LINE = 1 << 17
MAX_POINTS = 4000
WAY_POINTS = 32  # in an answer
_POSE = {"time_s", "x_m", "y_m", "yaw_rad", "sigma_m", "speed_mps"}

Metres = Annotated[float, Field(ge=-1e7, le=1e7)]


class PoseLine(Line):
    """A line may hold a pose, an order, a pause, or several of them."""

    time_s: float = Field(default=0.0, ge=0)
    x_m: Metres = 0.0
    y_m: Metres = 0.0
    yaw_rad: float = Field(default=0.0, ge=-1e6, le=1e6)
    sigma_m: float = Field(default=0.0, ge=0, le=1000)
    speed_mps: float = Field(default=0.0, ge=-100, le=100)
    route: tuple[str, ...] | None = Field(default=None, max_length=MAX_PLACES)
    path: tuple[tuple[Metres, Metres], ...] | None = Field(default=None, max_length=MAX_POINTS)
    laps: Laps = 1
    end: Literal["park", "leave"] = "park"
    pause: bool | None = None
    moved: bool = False

    @model_validator(mode="after")
    def _complete(self) -> Self:
        given = self.model_fields_set
        if given & _POSE and (missing := _POSE - given):
            raise ValueError(f"a pose must also give {', '.join(sorted(missing))}")
        if self.route is not None and self.path is not None:
            raise ValueError("give a route or a path, but not both")
        if "laps" in given and not self.route:
            raise ValueError("laps goes with a route")
        if "end" in given and not (self.route or self.path):
            raise ValueError("end goes with a route or a path")
        if given == {"version"}:
            raise ValueError("the line says nothing; give a pose, a route or a path")
        return self

    def pose(self, least_sigma_m: float) -> Pose | None:
        if "time_s" not in self.model_fields_set:
            return None
        centre, sigma_m = complex(self.x_m, self.y_m), max(self.sigma_m, least_sigma_m)
        return Pose(self.time_s, centre, rect(1, self.yaw_rad), sigma_m, self.speed_mps)

    def order(self) -> Order | None:
        if self.route is None and self.path is None:
            return None
        path = tuple(complex(*point) for point in self.path or ())
        return Order(self.route or (), path, self.laps, self.end == "park")


def parse_pose_line(line: bytes) -> PoseLine:
    """Some languages' writers put a byte-order mark before the first line, which is often the route."""
    return parse_line(PoseLine, line.removeprefix(BOM_UTF8), MAX_POSE_LINE)


def _way_ahead(pilot: Pilot) -> list[tuple[float, float]]:
    """Return where the vehicle is on its way, and the corners that follow."""
    trip, along_m = pilot.trip, pilot.along_m
    if trip is None or along_m is None or pilot.has_left or pilot.due is Due.A_TRIP:
        return []
    way = trip.way
    ends_m = (min(end_m, way.goal_m) for _, end_m, *_ in way.stretches(along_m, max(along_m, way.goal_m)))
    points = [way.point(at_m) for at_m in (along_m, *islice(ends_m, WAY_POINTS - 1))]
    return [(round(point.real, 3), round(point.imag, 3)) for point in points]


def limit_line(
    slot: int, expires_s: float, advice: Advice, pilot: Pilot, refused: str | None, **more: object
) -> bytes:
    return answer_line(
        slot,
        expires_s,
        advice.command,
        max_speed_mps=int(advice.max_speed_mps * 10_000) / 10_000,
        may_turn=advice.may_turn,
        arrived=pilot.has_arrived,
        front_m=pilot.measurement.front_m if pilot.measurement else None,
        way=_way_ahead(pilot),
        refused=refused or pilot.unread or pilot.refused,
        **more,
    )
