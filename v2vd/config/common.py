"""The keys that a daemon's configuration and a scenario have in common."""

from collections.abc import Sequence
from typing import Annotated, Any, Literal, Self, TypeVar

from pydantic import BeforeValidator, Field, ValidationInfo, model_validator

from v2vd.config.site import Laps, Places, SiteKeys
from v2vd.core.kinematics import braking_distance
from v2vd.core.messages import MAX_ID
from v2vd.core.settings import Body, Rules
from v2vd.core.site.geometry import ARMS, Arm, Layout, Site, Turn
from v2vd.core.site.routes import NoWayError, way_past
from v2vd.core.site.way import Way
from v2vd.reading import BadKeyError, Table

MAX_CARS = 250
MAX_SKEW_DEG = 10  # of an arm from square to the box, for which the conflict zones are drawn
_SITE_KEYS = ("latitude_deg", "longitude_deg", "bearing_deg")


def fold_case(value: object) -> object:
    return value.strip().lower() if isinstance(value, str) else value


AnyCase = BeforeValidator(fold_case)
CarId = Annotated[int, Field(ge=0, le=MAX_ID)]
Seconds = Annotated[float, Field(ge=0, le=86_400)]
Bearing = Annotated[float, Field(ge=-360, le=360)]


def refuse_repeats(ids: list[int], key: str) -> None:
    if repeated := [car for car in ids if ids.count(car) > 1]:
        raise BadKeyError(f"id {repeated[0]} is repeated", key)


def skews_deg(bearings_deg: Sequence[float]) -> list[float]:
    """Return how far clockwise each arm is from the square cross that fits all four best."""
    offsets = [(each - bearings_deg[0] - 90 * arm + 180) % 360 - 180 for arm, each in enumerate(bearings_deg)]
    return [offset - sum(offsets) / len(offsets) for offset in offsets]


class ArmBearings(Table):
    east: Bearing | None = None
    south: Bearing | None = None
    west: Bearing | None = None


class Intersection(Table):
    id: int = Field(default=Rules.junction_id, ge=0, le=65535)
    box_m: float = Field(default=Layout.box_m, ge=0.05, le=200)
    lane_width_m: float = Field(default=Layout.lane_width_m, ge=0.02, le=20)
    speed_limit_mps: float = Field(default=Layout.speed_limit_mps, ge=0.01, le=70)
    drive_on: Annotated[Literal["right", "left"], AnyCase] = Layout.drive_on
    max_length_m: float = Field(default=Layout.max_length_m, ge=0.01, le=40)
    max_width_m: float = Field(default=Layout.max_width_m, ge=0.01, le=10)
    max_lateral_mps2: float = Field(default=Layout.max_lateral_mps2, ge=0.01, le=20)
    exit_m: float = Field(default=Layout.exit_m, ge=0, le=1000)
    latitude_deg: float | None = Field(default=None, ge=-90, le=90)
    longitude_deg: float | None = Field(default=None, ge=-180, le=180)
    bearing_deg: Bearing | None = None
    arm_bearings_deg: ArmBearings | None = None

    @property
    def layout(self) -> Layout:
        return Layout(**self.model_dump(exclude={"id", *_SITE_KEYS, "arm_bearings_deg"}))

    @property
    def site(self) -> Site | None:
        if self.latitude_deg is None or self.longitude_deg is None or self.bearing_deg is None:
            return None
        given = [getattr(self.arm_bearings_deg, arm, None) for arm in ARMS]
        bearings = (self.bearing_deg + 90 * arm if each is None else each for arm, each in enumerate(given))
        # However they were written, the same bearings must give the same digest.
        return Site(self.latitude_deg + 0.0, self.longitude_deg + 0.0, tuple(b % 360 for b in bearings))

    @model_validator(mode="after")
    def _placed(self) -> Self:
        missing = [key for key in _SITE_KEYS if getattr(self, key) is None]
        if missing and (len(missing) < len(_SITE_KEYS) or self.arm_bearings_deg):
            raise BadKeyError(
                "is missing: a place on the Earth needs latitude_deg, longitude_deg and bearing_deg",
                missing[0],
            )
        if site := self.site:
            skew_deg, arm = max(zip(map(abs, skews_deg(site.bearings_deg)), ARMS, strict=True))
            if skew_deg > MAX_SKEW_DEG:
                raise BadKeyError(
                    f"the {arm} arm is {skew_deg:.3g}° from square, and the conflict zones allow "
                    f"{MAX_SKEW_DEG}°; the arms go clockwise, and each bearing points away from the centre",
                    "arm_bearings_deg",
                )
        return self

    @model_validator(mode="after")
    def _fits(self) -> Self:
        if self.box_m < 2 * self.lane_width_m:
            raise BadKeyError(f"{self.box_m:g} m cannot hold two lanes of {self.lane_width_m:g} m", "box_m")
        if self.max_width_m >= self.lane_width_m:
            raise BadKeyError(f"must be less than lane_width_m, {self.lane_width_m:g} m", "max_width_m")
        if self.max_length_m > 3 * self.box_m:
            raise BadKeyError(f"must be at most three times box_m, {self.box_m:g} m", "max_length_m")
        return self


class PaperTuning(Table):
    worst_case_sigmas: float = Field(default=Rules.worst_case_sigmas, ge=0, le=20)
    threshold_s: Seconds = Rules.threshold_s
    setback_m: float | None = Field(default=None, gt=0, le=1000)


class Common(Table):
    protocol: str = Rules.protocol
    slot_ms: int = Field(default=Rules.slot_ms, ge=10, le=2000)
    range_m: float = Field(default=Rules.range_m, gt=0, le=10_000)
    epsilon: float = Field(default=Rules.epsilon, ge=1e-15, le=0.1)
    intersection: Intersection = Field(default_factory=Intersection)
    paper: PaperTuning = Field(default_factory=PaperTuning)
    site: SiteKeys | None = None
    quorum: Annotated[Literal["all", "majority"] | None, AnyCase] = None  # all, unless there are witnesses
    witnesses: list[CarId] | None = Field(default=None, min_length=1, max_length=MAX_CARS)
    repeat: bool = True

    def check_voters(self, roster: list[int] | None) -> None:
        if self.witnesses:
            refuse_repeats(self.witnesses, "witnesses")
            if self.quorum == "all":
                raise BadKeyError('"all" cannot go with witnesses, of which a majority decides', "quorum")
        elif self.quorum == "majority" and roster is None:
            raise BadKeyError("a majority needs voters: give a roster, or name witnesses", "quorum")
        if self.site and self.site.horizon_s and (roster is not None or self.witnesses):
            cause = "is for open membership with no witnesses; with a roster or voters, leave it out"
            raise BadKeyError(cause, "site", "horizon_s")
        if self.protocol == "paper" and self.voters_for(roster):
            key = "witnesses" if self.witnesses else "quorum"
            raise BadKeyError("the paper's protocol needs both of its cars, and has no check-in", key)

    def voters_for(self, roster: list[int] | None) -> frozenset[int] | None:
        voters = self.witnesses or (roster if self.quorum == "majority" else None)
        return frozenset(voters) if voters else None

    @model_validator(mode="after")
    def _one_place(self) -> Self:
        if self.site and "intersection" in self.model_fields_set:
            raise BadKeyError("give [site] or [intersection], but not both", "site")
        if self.site and self.protocol == "paper":
            raise BadKeyError("the paper's protocol is for an [intersection], and not for a site", "protocol")
        return self

    @model_validator(mode="after")
    def _in_range_at_the_line(self) -> Self:
        if self.range_m < self.intersection.box_m / 10 and not self.site:
            raise BadKeyError(
                "under a tenth of box_m, a car that waits at the line may never request", "range_m"
            )
        return self

    def rules_for(self, roster: list[int] | None) -> Rules:
        return Rules(
            self.protocol,
            None if roster is None else frozenset(roster),
            (self.site or self.intersection).layout,
            (self.site or self.intersection).id,
            self.slot_ms,
            self.range_m,
            self.epsilon,
            site=self.intersection.site,
            map=self.site.compiled if self.site else None,
            voters=self.voters_for(roster),
            repeat=self.repeat,
            horizon_s=self.site.horizon_s if self.site else None,
            **self.paper.model_dump(),
        )


_BODY = Body()


class BodyKeys(Table):
    length_m: float = Field(default=_BODY.length_m, ge=0.01, le=40)
    width_m: float = Field(default=_BODY.width_m, ge=0.01, le=10)
    accel_mps2: float = Field(default=_BODY.accel_mps2, ge=0.01, le=20)
    brake_mps2: float = Field(default=_BODY.brake_mps2, ge=0.01, le=20)
    hardest_brake_mps2: float | None = Field(default=None, ge=0.01, le=20)

    @property
    def body(self) -> Body:
        return Body(self.length_m, self.width_m, self.accel_mps2, self.brake_mps2, self.hardest_brake_mps2)

    @model_validator(mode="after")
    def _brakes_in_order(self) -> Self:
        if self.hardest_brake_mps2 is not None and self.hardest_brake_mps2 < self.brake_mps2:
            cause = f"must be at least brake_mps2, {self.brake_mps2:g} m/s², which it can always deliver"
            raise BadKeyError(cause, "hardest_brake_mps2")
        return self

    def check(self, rules: Rules, *key: int | str) -> None:
        """Refuse a vehicle that this junction cannot keep safe."""
        for name in ("length_m", "width_m"):
            size_m, most_m = getattr(self, name), getattr(rules.layout, f"max_{name}")
            if size_m > most_m:
                table = "site" if rules.map else "intersection"
                raise BadKeyError(f"{size_m:g} m is more than {table}.max_{name}, {most_m:g} m", *key, name)


class Start(BodyKeys):
    """A simulated vehicle, and where it starts."""

    arm: Annotated[Arm, AnyCase]
    turn: Annotated[Turn, AnyCase]
    signals: bool = True  # it tells its daemon its turn
    distance_m: float = Field(ge=0, le=10_000)
    speed_mps: float = Field(default=Layout.speed_limit_mps, ge=0, le=70)
    start_s: Seconds = 0.0
    position_sigma_m: float = Field(default=0.5, ge=0, le=50)

    def check(self, rules: Rules, *key: int | str) -> None:
        super().check(rules, *key)
        needs_m = braking_distance(self.speed_mps, self.brake_mps2) - rules.zones.hold_m
        if needs_m > self.distance_m:
            cause = (
                f"the car cannot stop from where it starts: it needs {needs_m:.4g} m at "
                f"{self.speed_mps:g} m/s and has {self.distance_m:g} m"
            )
            if rules.zones.hold_m:
                cause += f" (to clear long vehicles, cars wait {-rules.zones.hold_m:.3g} m before the line)"
            raise BadKeyError(cause, *key, "distance_m")


class Routed(BodyKeys):
    """A simulated vehicle on a site, and its route."""

    route: Places
    laps: Laps = 1
    end: Annotated[Literal["leave", "park"], AnyCase] = "leave"
    start_s: Seconds = 0.0
    position_sigma_m: float = Field(default=0.5, ge=0, le=50)

    def way(self, rules: Rules) -> Way:
        assert rules.map
        return way_past(rules.map, tuple(self.route), self.laps, self.end == "park")

    def check(self, rules: Rules, *key: int | str) -> None:
        super().check(rules, *key)
        try:
            way = self.way(rules)
        except NoWayError as error:
            raise BadKeyError(str(error), *key, "route") from None
        if way.stays_put and not way.parks:
            raise BadKeyError('name a place to go to, or stay there with end = "park"', *key, "route")


B = TypeVar("B", bound=Table)


def fitted(keys: B, info: ValidationInfo) -> B:
    """Where a site is too small for the default car, make the sizes that were left out the site's own."""
    if (site := info.data.get("site")) is None or not isinstance(keys, BodyKeys):
        return keys
    length_m, width_m = site.compiled.sizes[-1]
    defaults: dict[str, Any] = {
        "length_m": min(length_m, keys.length_m),
        "width_m": min(width_m, keys.width_m),
    }
    if isinstance(keys, Routed) and length_m < _BODY.length_m:
        defaults["position_sigma_m"] = length_m / 25
    return keys.model_copy(
        update={key: value for key, value in defaults.items() if key not in keys.model_fields_set}
    )
