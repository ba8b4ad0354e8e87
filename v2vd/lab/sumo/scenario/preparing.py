"""Makes a user's scenario ready to run. The result holds its files, so it can go to any machine."""

import tempfile
import zlib
from collections.abc import Sequence
from math import ceil
from pathlib import Path
from typing import NamedTuple
from xml.etree.ElementTree import Element, iterparse

from v2vd.errors import UsageError
from v2vd.lab.results import SCENARIO_FILES
from v2vd.lab.sumo import MAX_CARS, programs
from v2vd.lab.sumo.controls import AS_GIVEN, ON_STREETS
from v2vd.lab.sumo.scenario import xml_files
from v2vd.lab.sumo.scenario.demand import Demand
from v2vd.lab.sumo.scenario.left_out import LeftOut
from v2vd.lab.sumo.scenario.routing import route
from v2vd.lab.sumo.scenario.streets import Streets
from v2vd.lab.sumo.scenario.sumocfg import Config, find, read_config

DRAIN_S = 1800.0  # after the departures end; a car that has not arrived by then is unfinished
MAX_DAYS = 7
_LISTING_STEP_S = 60


class Scenario(NamedTuple):
    name: str
    source: str  # the configuration's path, for errors
    begin_s: float
    duration_s: float
    junctions: int
    lights: int
    networks: dict[str, bytes]  # packed, by control
    routes: bytes  # packed
    programs: bytes | None  # of the lights, from additional files
    cars: dict[float, list[str]]  # the ids that SUMO loads, by scale
    left_out: list[str]

    @property
    def stop_s(self) -> float:
        return self.begin_s + self.duration_s + DRAIN_S

    def demand(self, scale: float) -> int:
        """Return the vehicles an hour on the whole network."""
        return round(len(self.cars[scale]) * 3600 / self.duration_s)

    def unpack(self, control: str, scale: float, directory: Path) -> tuple[Path, list[str]]:
        """Write the files of one run. Return its routes, and SUMO's options."""
        packed = self.networks.get(control, self.networks[AS_GIVEN]), self.routes
        network, routes = (
            xml_files.save(zlib.decompress(raw), directory / name)
            for raw, name in zip(packed, SCENARIO_FILES[2:], strict=True)
        )
        options = programs.sumo_options(network, routes, directory)
        options += f"--begin={self.begin_s}", f"--scale={scale}"
        if self.programs and control == AS_GIVEN:
            options.append(f"--additional-files={xml_files.save(self.programs, directory / 'lights.xml')}")
        return routes, options


def _loaded(scenario: Scenario, scale: float, directory: Path) -> list[str]:
    """Ask SUMO which cars it makes at this scale, by a run in long steps in which none may enter."""
    _, options = scenario.unpack(AS_GIVEN, scale, directory)
    options = [option for option in options if not option.startswith(("--step-length", "--begin"))]
    # Steps fall on multiples of their length.
    begin_s = scenario.begin_s // _LISTING_STEP_S * _LISTING_STEP_S
    options += f"--step-length={_LISTING_STEP_S}", f"--begin={begin_s}", f"--end={scenario.stop_s}"
    programs.run_program("sumo", [*options, "--max-num-vehicles=0", "--tripinfo-output.write-undeparted"])
    trips = (element for _, element in iterparse(directory / "tripinfo.xml") if element.tag == "tripinfo")
    due = [(-float(trip.attrib["departDelay"]), trip.attrib["id"]) for trip in trips]
    return [name for _, name in sorted(due)]


def _check_size(routes: Element, scale: float) -> None:
    """A type may have a scale of its own."""
    scales = {each.get("id"): float(each.get("scale", 1)) for each in routes.iter("vType")}
    cars = scale * sum(scales[car.get("type", "DEFAULT_VEHTYPE")] for car in routes.iter("vehicle"))
    if cars > MAX_CARS:
        raise UsageError(f"it has {cars:,.0f} cars at the scale {scale:g}, and the limit is {MAX_CARS:,}")


def _no_cars(begin_s: float, end_s: float | None, left_out: LeftOut) -> str:
    until = "on" if end_s is None else f"to {end_s:g} s"
    lines = "".join(f"; left out: {line}" for line in left_out.lines())
    return f"no car departs from {begin_s:g} s {until}{lines}"


def _prepare(
    config: Config, duration_s: float | None, scales: Sequence[float], compare: bool, directory: Path
) -> Scenario:
    left_out, begin_s = LeftOut(), config.begin_s
    end_s = begin_s + duration_s if duration_s else config.end_s
    streets = Streets(config.network, directory, left_out)
    demand = Demand(config, end_s, left_out)
    controls = ON_STREETS if compare else [AS_GIVEN]
    try:
        routes = route(streets, demand, begin_s, end_s, directory, left_out)
        if not len(routes):
            raise UsageError(_no_cars(begin_s, end_s, left_out))
        _check_size(routes, max(scales))
    except UsageError as error:
        raise UsageError(f"{config.path}: {error}") from None
    last_s = float(routes[-1].attrib["depart"])
    # An end that is long after the last car would only keep a run that is in gridlock going.
    end_s = max(ceil(last_s), begin_s + 1) if end_s is None else min(end_s, last_s + DRAIN_S)
    if end_s - begin_s > MAX_DAYS * 86_400:
        raise UsageError(
            f"{config.path}: it lasts longer than the limit of {MAX_DAYS} days; give a --duration"
        )
    networks = {}
    for control in controls:
        try:
            networks[control] = zlib.compress(streets.under(control).read_bytes(), 1)
        except UsageError as error:  # netconvert crashes on some real networks, and the rest can still be run
            left_out.add(
                f"controls that cannot be built, as {str(error).removeprefix(f'{config.network}: ')}", control
            )
    ignored = [f"options of the configuration: {', '.join(config.ignored):.1000}"] if config.ignored else []
    scenario = Scenario(
        config.path.name.removesuffix(".gz").removesuffix(".sumocfg"),
        str(config.path),
        begin_s,
        end_s - begin_s,
        len(streets.junctions),
        len(streets.lights),
        networks,
        zlib.compress(xml_files.text_of(routes), 1),
        xml_files.text_of(demand.lights) if compare and demand.has_programs else None,
        {},
        [*left_out.lines(), *ignored],
    )
    try:
        return scenario._replace(cars={scale: _loaded(scenario, scale, directory) for scale in scales})
    except UsageError as error:
        raise UsageError(f"{config.path}: {error}") from None


def prepare(
    name: Path, duration_s: float | None = None, scales: Sequence[float] = (), compare: bool = False
) -> Scenario:
    """Read a configuration or the example. Without a duration or scales, its own hold."""
    programs.require_sumo()
    config = read_config(find(name))
    # SUMO reads a comma or a colon in a path as a list or a socket, so it never sees the user's.
    with tempfile.TemporaryDirectory(prefix="v2vd-") as scratch:
        return _prepare(config, duration_s, scales or [config.scale], compare, Path(scratch))
