"""Runs one control on one set of arrivals. The figures come from SUMO's own output files alone."""

import importlib
import shutil
import tempfile
import time
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree

from v2vd.core.planning.scheduler import Scheduler
from v2vd.errors import UsageError
from v2vd.lab.results import SUMO_FILES
from v2vd.lab.sumo import study
from v2vd.lab.sumo.fleet import Fleet, Settings
from v2vd.lab.virtual.medium import Airtime


class Job(NamedTuple):
    control: str  # a conventional one, or the protocol of `settings`
    demand: int
    seed: int
    duration_s: float
    settings: Settings = Settings()
    out: Path | None = None
    traces: bool = False


class Run(NamedTuple):
    job: Job
    delays_s: list[float | None]  # by car: time lost on the road and before it; None if it never arrived
    contacts: dict[tuple[int, int], float]  # when each pair first collided, in the box or on any lane
    last_s: float  # when the last car arrived
    took_s: float
    airtime: Airtime | None = None


def _read(job: Job, directory: Path, cars: int, took_s: float) -> Run:
    delays_s: list[float | None] = [None] * cars
    last_s = 0.0
    for trip in ElementTree.parse(directory / "tripinfo.xml").iter("tripinfo"):
        delays_s[int(trip.attrib["id"])] = float(trip.attrib["timeLoss"]) + float(trip.attrib["departDelay"])
        last_s = max(last_s, float(trip.attrib["arrival"]))
    contacts: dict[tuple[int, int], float] = {}
    for event in ElementTree.parse(directory / "collisions.xml").iter("collision"):
        first, second = sorted(int(event.attrib[role]) for role in ("collider", "victim"))
        contacts.setdefault((first, second), float(event.attrib["time"]))
    return Run(job, delays_s, contacts, last_s, took_s)


def run(job: Job, scheduler: type[Scheduler] | None = None) -> Run:
    cars = study.arrivals(job.demand, job.seed, job.duration_s)
    started_s, airtime = time.monotonic(), None
    # SUMO reads a comma or a colon in a path as a list or a socket, so it never sees the user's.
    with tempfile.TemporaryDirectory(prefix="v2vd-") as scratch:
        directory = Path(scratch)
        network = study.build_network(study.CONVENTIONAL.get(job.control, study.WATCHED), directory)
        options = study.sumo_options(network, study.write_routes(cars, directory), directory)
        if job.control in study.CONVENTIONAL:
            study.run_program("sumo", [*options, f"--end={job.duration_s + study.DRAIN_S}"])
        else:
            sumo = importlib.import_module("libsumo")
            sumo.start(["sumo", "--xml-validation=never", *options])
            try:
                traces = job.out if job.traces else None
                fleet = Fleet(sumo, network, cars, job.seed, job.settings, traces, scheduler)
                airtime = fleet.run(job.duration_s)
            finally:
                sumo.close()
        if job.out:
            try:
                for name in SUMO_FILES:
                    shutil.copyfile(directory / name, job.out / name)
            except OSError as error:
                raise UsageError(f"--out: {job.out}: {error.strerror}") from None
        return _read(job, directory, len(cars), time.monotonic() - started_s)._replace(airtime=airtime)
