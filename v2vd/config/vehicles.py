"""The `[vehicle]` table of a daemon's configuration: a model for each source."""

from typing import Annotated, Literal

from pydantic import Field, ValidationInfo, field_validator

from v2vd.config.addresses import split_server
from v2vd.config.common import AnyCase, BodyKeys, Routed, Start
from v2vd.config.site import Laps, Places
from v2vd.core.settings import Body, Rules
from v2vd.core.site.geometry import Turn
from v2vd.core.site.routes import NoWayError, check_places, way_past
from v2vd.reading import BadKeyError, SystemName, Table

GPSD_PORT = 2947
ROBOT_M = 2.0  # a shorter vehicle is not taken to have a car's brakes,
ROBOT_BRAKE_MPS2 = 0.5  # but these


class Simulated(Start):
    source: Literal["simulated"]
    seed: int | None = None


class SimulatedOnSite(Routed):
    source: Literal["simulated"]
    seed: int | None = None


class NoVehicle(Table):
    """A station: it votes and repeats, and has no body on the lanes."""

    source: Literal["none"]
    # Where it stands, for the report's map alone.
    x_m: float | None = Field(default=None, ge=-1e7, le=1e7)
    y_m: float | None = Field(default=None, ge=-1e7, le=1e7)

    @property
    def point(self) -> complex | None:
        return None if self.x_m is None or self.y_m is None else complex(self.x_m, self.y_m)

    @property
    def body(self) -> Body:
        return Body(0.01, 0.01)

    def check(self, rules: Rules, *key: int | str) -> None:
        if (self.x_m is None) != (self.y_m is None):
            raise BadKeyError(
                "is missing: a place needs x_m and y_m", *key, "x_m" if self.x_m is None else "y_m"
            )


class OnLink(BodyKeys):
    """A real vehicle, which its daemon answers on the vehicle link."""

    socket: SystemName | None = None


class Linked(OnLink):
    source: Literal["socket"]


class Posed(OnLink):
    source: Literal["pose"]
    min_sigma_m: float | None = Field(default=None, ge=0.001, le=50)

    @property
    def least_sigma_m(self) -> float:
        return self.min_sigma_m or self.length_m / 50

    def check(self, rules: Rules, *key: int | str) -> None:
        if rules.map is None:
            raise BadKeyError('"pose" needs a map: give [site] in place of [intersection]', *key, "source")
        super().check(rules, *key)


def with_robot_brakes(table: object, info: ValidationInfo) -> object:
    """Give a small robot that states no brakes weak ones. Trusted with a car's, it could not stop in time."""
    site = info.data.get("site")
    if not (site and isinstance(table, dict) and table["source"] in ("pose", "gpsd")):
        return table
    length_m = table.get("length_m", site.compiled.sizes[-1].length_m)
    is_small = isinstance(length_m, int | float) and length_m < ROBOT_M
    return {"brake_mps2": ROBOT_BRAKE_MPS2} | table if is_small else table


class Gpsd(OnLink):
    source: Literal["gpsd"]
    gpsd: str = f"127.0.0.1:{GPSD_PORT}"
    device: str | None = Field(default=None, min_length=1)
    turn: Annotated[Turn | None, AnyCase] = None
    antenna_m: float | None = Field(default=None, ge=0)
    min_sigma_m: float = Field(default=0.2, ge=0.001, le=50)
    error_sigmas: float = Field(default=1.0, ge=0.5, le=3)
    rtk_sigma_m: float | None = Field(default=None, ge=0.001, le=50)
    allow_2d: bool = False

    @property
    def address(self) -> tuple[str, int]:
        return split_server(self.gpsd, GPSD_PORT)

    @field_validator("gpsd")
    @classmethod
    def _server(cls, text: str) -> str:
        split_server(text.strip(), GPSD_PORT)
        return text.strip()

    def check(self, rules: Rules, *key: int | str) -> None:
        super().check(rules, *key)
        if rules.site is None and rules.map is None:
            raise BadKeyError(
                'is missing: source = "gpsd" needs latitude_deg, longitude_deg and bearing_deg',
                "intersection",
                "latitude_deg",
            )
        if (self.antenna_m or 0) > self.length_m:
            raise BadKeyError(f"must be at most length_m, {self.length_m:g} m", *key, "antenna_m")


class GpsdOnSite(Gpsd):
    route: Places | None = None
    laps: Laps = 1
    end: Annotated[Literal["leave", "park"], AnyCase] = "park"

    def check(self, rules: Rules, *key: int | str) -> None:
        assert rules.map
        super().check(rules, *key)
        if self.turn:
            raise BadKeyError("is for an [intersection]; on a site, give a route", *key, "turn")
        if self.route is None:
            for name in sorted({"laps", "end"} & self.model_fields_set):
                raise BadKeyError("goes with a route", *key, name)
            return
        try:
            check_places(rules.map, tuple(self.route), self.laps)
            if len(self.route) > 1:  # the way to its first place depends on where the vehicle stands
                way_past(rules.map, tuple(self.route))
        except NoWayError as error:
            raise BadKeyError(str(error), *key, "route") from None
