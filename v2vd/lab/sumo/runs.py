"""Runs one control on one set of arrivals. The figures come from SUMO's own output files alone."""

import importlib
import resource
import shutil
import tempfile
import time
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree

from v2vd.core.planning.scheduler import Scheduler
from v2vd.errors import SchedulerError, UsageError
from v2vd.lab.results import SCENARIO_FILES, SUMO_FILES
from v2vd.lab.sumo.city.fleet import drive
from v2vd.lab.sumo.controls import CONVENTIONAL, is_conventional
from v2vd.lab.sumo.driving import Driven, Settings
from v2vd.lab.sumo.four_arms import study
from v2vd.lab.sumo.four_arms.fleet import Fleet
from v2vd.lab.sumo.programs import run_program, simulation, sumo_options
from v2vd.lab.sumo.scenario.preparing import Scenario
from v2vd.lab.virtual.medium import Airtime
from v2vd.lab.workers import report_share
from v2vd.maps.errors import MapError

_LAST_TRIP_S = 60  # about how long a run goes on after its last departure


class Job(NamedTuple):
    control: str  # a conventional one, or the protocol of `settings`
    demand: int
    seed: int
    duration_s: float
    settings: Settings = Settings()
    out: Path | None = None
    traces: bool = False
    scale: float | None = None  # of a scenario's demand; None on the four arms

    @property
    def traces_in(self) -> Path | None:
        return self.out if self.traces else None


class Run(NamedTuple):
    job: Job
    delays_s: list[float | None]  # by car: time lost on the road and before it; None if it never arrived
    contacts: dict[tuple[int, int], float]  # when each pair first collided, in the box or on any lane
    last_s: float  # when the last car arrived; like the times of contacts, counted from the begin
    took_s: float
    airtime: Airtime | None = None
    names: Sequence[str] = ()  # by car: its id in SUMO
    notes: Sequence[str] = ()  # what the driving could not honour
    car_slots: int = 0  # steps of the cars' daemons, if they were counted
    driving_s: float = 0.0  # the processor time of those
    peak_memory_mb: float | None = None


def _read(job: Job, directory: Path, names: Sequence[str], begin_s: float, took_s: float) -> Run:
    cars = {name: car for car, name in enumerate(names)}
    delays_s: list[float | None] = [None] * len(names)
    last_s = 0.0
    for _, trip in ElementTree.iterparse(directory / "tripinfo.xml"):
        if trip.tag == "tripinfo" and not trip.get("vaporized"):  # a car that was taken out has not arrived
            lost_s = float(trip.attrib["timeLoss"]) + float(trip.attrib["departDelay"])
            delays_s[cars[trip.attrib["id"]]] = lost_s
            last_s = max(last_s, float(trip.attrib["arrival"]) - begin_s)
        trip.clear()
    contacts: dict[tuple[int, int], float] = {}
    for event in ElementTree.parse(directory / "collisions.xml").iter("collision"):
        first, second = sorted(cars[event.attrib[role]] for role in ("collider", "victim"))
        contacts.setdefault((first, second), round(float(event.attrib["time"]) - begin_s, 2))
    return Run(job, delays_s, contacts, last_s, took_s, names=names)


def _report(duration_s: float, simulated_s: float) -> None:
    """The share goes on growing, however long the last cars take."""
    report_share(simulated_s / (max(duration_s, simulated_s) + _LAST_TRIP_S))


def _on_four_arms(job: Job, scheduler: type[Scheduler] | None, directory: Path) -> Driven:
    cars = study.arrivals(job.demand, job.seed, job.duration_s)
    names = [str(car) for car in range(len(cars))]
    network = study.build_network(CONVENTIONAL.get(job.control, study.WATCHED), directory)
    options = sumo_options(network, study.write_routes(cars, directory), directory)
    if is_conventional(job.control):
        run_program("sumo", [*options, f"--end={job.duration_s + study.DRAIN_S}"])
        return Driven(names)
    with simulation(options) as sumo:
        fleet = Fleet(sumo, network, cars, job.seed, job.settings, job.traces_in, scheduler)
        return Driven(names, fleet.run(job.duration_s, partial(_report, job.duration_s)))


def _on_streets(job: Job, scheduler: type[Scheduler] | None, directory: Path, scenario: Scenario) -> Driven:
    assert job.scale
    routes, options = scenario.unpack(job.control, job.scale, directory)
    loaded = scenario.cars[job.scale]
    if is_conventional(job.control):
        try:
            run_program("sumo", [*options, f"--end={scenario.stop_s}"])
        except UsageError as error:
            raise UsageError(f"{scenario.source}: under {job.control}: {error}") from None
        return Driven(loaded)
    sumo, report = importlib.import_module("libsumo"), partial(_report, job.duration_s)
    try:
        driven = drive(
            routes, options, scenario.stop_s, job.seed, job.settings, job.traces_in, scheduler, report
        )
    except SchedulerError:
        raise
    except (UsageError, MapError) as error:
        raise UsageError(f"{scenario.source}: {error}") from None
    except (sumo.TraCIException, sumo.FatalTraCIError) as error:
        cause = str(error)
    else:  # a car that never started counts too
        return driven._replace(names=list(dict.fromkeys([*driven.names, *loaded])))
    # Out here it has no hold on SUMO's own error, which a worker could not send back.
    raise UsageError(f"{scenario.source}: SUMO failed: {cause}")


def run(job: Job, scheduler: type[Scheduler] | None = None, scenario: Scenario | None = None) -> Run:
    """Run on the scenario's streets, or without one on the four arms."""
    started_s = time.monotonic()
    # SUMO reads a comma or a colon in a path as a list or a socket, so it never sees the user's.
    with tempfile.TemporaryDirectory(prefix="v2vd-") as scratch:
        directory = Path(scratch)
        if scenario:
            driven = _on_streets(job, scheduler, directory, scenario)
        else:
            driven = _on_four_arms(job, scheduler, directory)
        if job.out:
            try:
                for name in SCENARIO_FILES if scenario else SUMO_FILES:
                    shutil.copyfile(directory / name, job.out / name)
            except OSError as error:
                raise UsageError(f"--out: {job.out}: {error.strerror}") from None
        begin_s = scenario.begin_s if scenario else 0.0
        done = _read(job, directory, driven.names, begin_s, time.monotonic() - started_s)
    if is_conventional(job.control):
        return done
    return done._replace(
        airtime=driven.airtime,
        notes=driven.notes,
        car_slots=driven.car_slots,
        driving_s=driven.driving_s,
        peak_memory_mb=resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e6,
    )
