"""Runs a campaign in batches, on this machine's cores or on a Dask cluster."""

import time
from collections.abc import Callable
from contextlib import closing
from functools import partial
from pathlib import Path

from pydantic import BaseModel

from v2vd.core.planning.scheduler import Scheduler
from v2vd.errors import SchedulerError, UsageError
from v2vd.lab.campaign.brakes import with_hard_brakes
from v2vd.lab.campaign.faults import Data
from v2vd.lab.campaign.fleets import can_finish
from v2vd.lab.campaign.generate import generate
from v2vd.lab.campaign.saving import FailureFiles
from v2vd.lab.campaign.saving import Flaw as Flaw
from v2vd.lab.campaign.shrink import shrink
from v2vd.lab.campaign.sites import generate_site, with_horizon
from v2vd.lab.campaign.voters import with_voters
from v2vd.lab.plugin.checked import starter
from v2vd.lab.plugin.loading import name_of
from v2vd.lab.scenario import SiteScenario, scenario_from
from v2vd.lab.virtual.simulator import Outcome, simulate
from v2vd.lab.workers import on_cluster, on_cores, require_dask

MOST_SAVED = 3


class Failure(BaseModel):
    run: int
    flaw: Flaw
    file: str | None = None
    replay: str | None = None  # a command, or Python if no command can load the scheduler


class Tally(BaseModel):
    """`collisions` and `stuck` count runs inside the promise. The others are counted apart."""

    runs: int = 0
    collisions: int = 0
    stuck: int = 0
    outside_promise: int = 0
    outside_promise_collisions: int = 0
    outside_promise_stuck: int = 0
    car_slots: int = 0
    cpu_s: float = 0.0
    failures: list[Failure] = []
    scheduler: str | None = None
    lapses: int = 0  # runs in which a car passed its authority, or told its peers what was not so

    @property
    def passed(self) -> bool:
        return not self.failures

    def __add__(self, other: "Tally") -> "Tally":
        sums = {
            name: getattr(self, name) + getattr(other, name)
            for name in Tally.model_fields
            if name != "scheduler"
        }
        return Tally(**sums, scheduler=self.scheduler or other.scheduler)


def _flaw(outcome: Outcome, data: Data) -> Flaw | None:
    # The negative control hears nobody by design, which is no excuse.
    if outcome.outside_promise and data.get("protocol") != "none":
        excused = frozenset[int]().union(*outcome.unheard)
        if any(excused.isdisjoint(contact.cars) for contact in outcome.contacts):
            return "collision"
    elif outcome.contacts or outcome.unfinished:
        return "collision" if outcome.contacts else "stuck"
    return "lapse" if outcome.lapses else None


def run_batch(draw: Callable[[int], Data], runs: range, scheduler: type[Scheduler] | None = None) -> Tally:
    tally, began_s = Tally(runs=len(runs)), time.thread_time()
    for index in runs:
        data = draw(index)
        try:
            outcome = simulate(scenario_from(data, f"run {index}"), start_car=starter(scheduler))
        except SchedulerError as error:
            raise SchedulerError(f"run {index}: {error}") from error
        tally.car_slots += outcome.car_slots
        if flaw := _flaw(outcome, data):
            tally.collisions += bool(outcome.contacts)
            tally.stuck += bool(outcome.unfinished)
            tally.lapses += bool(outcome.lapses)
            tally.failures.append(Failure(run=index, flaw=flaw))
        elif outcome.outside_promise:
            tally.outside_promise += 1
            tally.outside_promise_collisions += bool(outcome.contacts)
            tally.outside_promise_stuck += bool(outcome.unfinished)
    tally.cpu_s = time.thread_time() - began_s
    return tally


def _fails(flaw: Flaw, scheduler: type[Scheduler] | None, data: Data) -> bool:
    try:
        scenario = scenario_from(data, "a simpler run")
    except UsageError:
        return False
    if flaw == "stuck" and isinstance(scenario, SiteScenario) and not can_finish(scenario):
        return False
    try:
        return _flaw(simulate(scenario, start_car=starter(scheduler)), data) == flaw
    except SchedulerError:  # it fails, but in another way
        return False


def save_failure(
    failure: Failure, data: Data, seed: int, out: Path, scheduler: type[Scheduler] | None = None
) -> None:
    sites, voters = "site" in data, "quorum" in data or "witnesses" in data
    files = FailureFiles(out, seed, sites, voters)
    shrunk = shrink(data, partial(_fails, failure.flaw, scheduler))
    failure.file, failure.replay = files.write(failure.run, failure.flaw, shrunk, scheduler)


def _for_a_cluster(work: Callable[[range], Tally], scheduler: type[Scheduler]) -> Callable[[range], Tally]:
    require_dask()
    from v2vd.lab.plugin.shipping import Parcel

    return Parcel(work, scheduler)


def campaign(
    runs: int,
    seed: int,
    out: Path | None,
    most_cars: int | None = None,
    protocol: str | None = None,
    cluster: str | None = None,
    progress: Callable[[Tally], None] | None = None,
    scheduler: type[Scheduler] | None = None,
    sites: bool = False,
    voters: bool = False,
) -> Tally:
    """Run the campaign, and save its first failures in `out` as scenarios that replay them."""
    if sites and protocol == "paper":
        raise UsageError("--protocol: the paper's protocol is for a junction, and not for sites")
    if voters and protocol == "paper":
        raise UsageError("--protocol: the paper's protocol has no check-in, so it cannot go with --voters")
    most_cars = most_cars or (4 if sites or voters else 2)
    protocol = protocol or ("cumulative" if voters else None)
    draw = partial(generate_site if sites else generate, seed, most_cars=most_cars, protocol=protocol)
    draw = partial(with_hard_brakes, draw, seed)
    if voters:
        draw = partial(with_voters, draw, seed)
    elif sites:
        draw = partial(with_horizon, draw, seed)
    size = max(1, min(runs // 20, 400 // most_cars**2))
    batches = [range(first, min(first + size, runs)) for first in range(0, runs, size)]
    work: Callable[[range], Tally] = partial(run_batch, draw, scheduler=scheduler)
    if cluster and scheduler:
        work = _for_a_cluster(work, scheduler)
    protocols = [protocol] if protocol else ["cumulative"] if sites else ["cumulative", "paper"]
    total = Tally(scheduler=name_of(scheduler, protocols))
    with closing(on_cluster(work, batches, cluster) if cluster else on_cores(work, batches)) as results:
        for tally in results:
            if out:
                if not total.runs:  # only now, so that a call which cannot run removes nothing
                    FailureFiles(out, seed, sites, voters).clear()
                # At once, in case we are interrupted.
                for failure in tally.failures[: max(0, MOST_SAVED - len(total.failures))]:
                    save_failure(failure, draw(failure.run), seed, out, scheduler)
            total += tally
            if progress:
                progress(total)
    total.failures.sort(key=lambda failure: failure.run)
    return total
