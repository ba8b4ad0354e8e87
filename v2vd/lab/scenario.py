"""A scenario: a junction or a site, cars and faults. Read from a file, or from the examples by name."""

from collections.abc import Mapping
from functools import cached_property
from itertools import permutations
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, ConfigDict, Field, model_validator

from v2vd.config.common import MAX_CARS, AnyCase, CarId, Common, Routed, Start, fitted, refuse_repeats
from v2vd.config.site import with_map_found
from v2vd.core.settings import Rules
from v2vd.core.site.geometry import route_of
from v2vd.core.site_car import place_m
from v2vd.errors import UsageError
from v2vd.lab.faults import (
    ONLY_SIMULATED,
    Fault,
    Lag,
    RadioFault,
    Range,
    Stall,
    VehicleFault,
    is_cued,
    strikes,
)
from v2vd.lab.starts import Plan, deadlock, placed_at_once
from v2vd.lab.toml_text import to_toml as to_toml
from v2vd.reading import BadKeyError, Key, Table, read_toml, suggest, validate

EXAMPLES = Path(__file__).parent / "scenarios"
MAX_FAULTS = 1000


class ScenarioCar(Start):
    id: CarId
    laps: int = Field(default=1, ge=1, le=1000)
    end: Annotated[Literal["leave", "park"], AnyCase] = "leave"
    authority_m: float | None = Field(default=None, ge=-10_000, le=10_000)

    def start_point(self, rules: Rules) -> complex:
        path = rules.layout.paths[route_of(self.arm, self.turn)]
        return path.pose(-self.distance_m - self.length_m / 2)[0]


class SiteCar(Routed):
    id: CarId

    def start_point(self, rules: Rules) -> complex:
        return self.way(rules).point(0.0)


class ScenarioStation(Table):
    """A daemon with no vehicle. At a junction, its place is measured from the centre."""

    id: CarId
    x_m: float = Field(default=0.0, ge=-1e7, le=1e7)
    y_m: float = Field(default=0.0, ge=-1e7, le=1e7)


class Scenario(Common):
    model_config = ConfigDict(populate_by_name=True)  # so that it reads its own dump

    protocol: Annotated[Literal["cumulative", "paper", "none"], AnyCase] = "cumulative"
    membership: Annotated[Literal["roster", "open"], AnyCase] = "roster"
    duration_s: float = Field(default=120.0, gt=0, le=86_400)
    seed: int = Field(default=0, ge=0)
    cars: list[ScenarioCar] = Field(min_length=1, max_length=MAX_CARS)
    faults: list[Fault] = Field(default_factory=list, max_length=MAX_FAULTS)
    listed: list[CarId] | None = Field(default=None, alias="roster", min_length=1, max_length=MAX_CARS)
    stations: list[ScenarioStation] = Field(default_factory=list, max_length=MAX_CARS)

    @property
    def roster(self) -> list[int] | None:
        return (self.listed or [car.id for car in self.cars]) if self.membership == "roster" else None

    @cached_property
    def rules(self) -> Rules:
        return self.rules_for(self.roster)

    def require_protocol(self, source: str) -> None:
        """Refuse what only the simulator can run: the negative control, and some faults."""
        for index, fault in enumerate(self.faults):
            if type(fault) in ONLY_SIMULATED:
                raise UsageError(f"{source}: faults[{index}]: only `v2vd sim` can make `{fault.kind}`")
            if is_cued(fault):
                raise UsageError(f"{source}: faults[{index}]: only `v2vd sim` can make a stall with `when`")
        if self.protocol == "none":
            raise UsageError(f'{source}: protocol: real daemons do not run "none"; use `v2vd sim`')

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        ids = [car.id for car in self.cars]
        if self.site and not isinstance(self, SiteScenario):
            raise BadKeyError("make a scenario on a site with build_scenario or load_scenario", "site")
        self._check_roster(ids)
        self.check_voters(self.roster)
        for index, car in enumerate(self.cars):
            if car.id in ids[:index]:
                raise BadKeyError(f"id {car.id} is repeated", "cars", index, "id")
            car.check(self.rules, "cars", index)
        daemons = [*ids]
        for index, station in enumerate(self.stations):
            if station.id in daemons:
                raise BadKeyError(f"id {station.id} is repeated", "stations", index, "id")
            daemons.append(station.id)
        for index, fault in enumerate(self.faults):
            self._check_targets(fault, index, ids, daemons)
            if type(fault) is Lag and fault.ms > self.slot_ms:
                cause = f"a vehicle must act on a command within a slot, {self.slot_ms} ms"
                raise BadKeyError(cause, "faults", index, "ms")
            if type(fault) is Range and fault.for_s is None and not fault.at_s and self._needs_range:
                self._require_in_range(fault, index)
        if self.protocol == "paper":
            self._check_paper()
        return self

    def _check_paper(self) -> None:
        if self.membership != "roster":
            raise BadKeyError("the paper's protocol needs a roster", "membership")
        if self.stations or len(self.roster or ()) > len(self.cars):
            key = "stations" if self.stations else "roster"
            raise BadKeyError("the paper's protocol is for two cars alone", key)
        if len(self.cars) != 2 or self.cars[0].arm == self.cars[1].arm:
            raise BadKeyError("the paper's protocol needs exactly two cars, on different arms", "cars")

    @property
    def _needs_range(self) -> bool:
        """Whether each car must hear every other directly, since it asks them all and nobody repeats."""
        return self.rules.asks_everyone and not (self.repeat and len(self.cars) + len(self.stations) > 2)

    def _check_targets(self, fault: Fault, index: int, cars: list[int], daemons: list[int]) -> None:
        if fault.car is not None and fault.car not in daemons:
            raise BadKeyError(f"there is no car {fault.car}", "faults", index, "car")
        if fault.car is not None and fault.car not in cars and isinstance(fault, VehicleFault):
            raise BadKeyError(f"{fault.car} is a station, and has no vehicle", "faults", index, "car")
        if type(fault) is Stall and fault.brake_mps2:
            # Or it could pass the end of its authority.
            for car in self.cars:
                if strikes(fault, car.id) and fault.brake_mps2 < car.brake_mps2:
                    cause = f"must be at least the brake_mps2 of car {car.id}, {car.brake_mps2:g} m/s²"
                    raise BadKeyError(cause, "faults", index, "brake_mps2")
        if isinstance(fault, RadioFault) and (link := fault.between):
            key = "faults", index, "between"
            if unknown := [each for each in link if each not in daemons]:
                raise BadKeyError(f"there is no car or station {unknown[0]}", *key)
            if link[0] == link[1]:
                raise BadKeyError("a link has two different ends", *key)
            if fault.car is not None and fault.car not in link:
                raise BadKeyError(f"car {fault.car}, which is to suffer it, is at neither end", *key)

    def _check_roster(self, ids: list[int]) -> None:
        if self.listed is None:
            return
        if self.membership == "open":
            raise BadKeyError('cannot go with membership = "open"', "roster")
        if missing := [car for car in ids if car not in self.listed]:
            raise BadKeyError(f"must include car {missing[0]}", "roster")
        refuse_repeats(self.listed, "roster")

    def _require_in_range(self, fault: Range, index: int) -> None:
        """On a roster a car stops until it has heard every other, so cars that start apart never meet."""
        if self.protocol == "none":
            return
        starts = {car.id: car.start_point(self.rules) for car in self.cars}
        for listener, sender in permutations(starts, 2):
            is_struck = strikes(fault, listener) and sender in (fault.between or starts)
            if is_struck and (apart_m := abs(starts[listener] - starts[sender])) > fault.metres:
                cause = (
                    f"cars {listener} and {sender} start {apart_m:.4g} m apart, out of this radio range, and "
                    "on a roster a car moves only once it has heard every other; start them nearer, or use "
                    'membership = "open"'
                )
                raise BadKeyError(cause, "faults", index, "metres")


class SiteScenario(Scenario):
    duration_s: float = Field(default=600.0, gt=0, le=86_400)
    cars: list[Annotated[SiteCar, AfterValidator(fitted)]] = Field(min_length=1, max_length=MAX_CARS)  # type: ignore[assignment]

    @cached_property
    def plans(self) -> dict[int, Plan]:
        rules, plans = self.rules, {}
        assert rules.map
        for car in self.cars:
            size = rules.map.size_of(car.length_m, car.width_m)
            margin_m = rules.margin_sigmas * car.position_sigma_m
            plans[car.id] = Plan(car.way(rules), size, place_m(margin_m, car.body, rules), not car.start_s)
        return plans

    @cached_property
    def placed_at_once(self) -> set[int]:
        return placed_at_once(self.plans, self.rules.voters is not None)

    @model_validator(mode="after")
    def _can_finish(self) -> Self:
        if self.protocol != "none" and (cause := deadlock(self.plans, self.placed_at_once)):
            raise BadKeyError(cause, "cars")
        return self


def scenario_from(
    data: dict[str, Any], source: str | Path, origins: Mapping[Key, str] | None = None
) -> Scenario:
    """Check a scenario's keys. If `source` is a path, that of a map starts from there."""
    if data.get("site") is None:
        return validate(Scenario, data, source, origins)
    return validate(
        SiteScenario, with_map_found(data, source) if isinstance(source, Path) else data, source, origins
    )


def examples() -> dict[str, str]:
    """Return each example's name and the first line of its opening comment."""
    return {
        path.stem: path.read_text(encoding="utf-8").partition("\n")[0].removeprefix("# ")
        for path in sorted(EXAMPLES.glob("*.toml"))
    }


def find_scenario(name: str) -> Path:
    path = Path(name)
    try:
        if name in examples() and not path.is_file():
            return EXAMPLES / f"{name}.toml"
        if not path.suffix and len(path.parts) == 1 and not path.exists():
            raise UsageError(f"{name}: no such file or example; {suggest(name, list(examples()))}")
    except OSError as error:
        raise UsageError(f"{name}: {error.strerror}") from None
    return path


def load_scenario(name: str, **overrides: object) -> Scenario:
    """Read a file or an example. Overrides that are not None stand for flags of the same name."""
    path = find_scenario(name)
    given = {key: value for key, value in overrides.items() if value is not None}
    return scenario_from(read_toml(path) | given, path, {(key,): f"--{key}" for key in given})
