"""Runs each demand or scale with each seed, on all cores or on a cluster, and pools the figures."""

from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing
from functools import partial
from itertools import product
from pathlib import Path
from typing import NamedTuple

from v2vd.core.planning.scheduler import Scheduler
from v2vd.errors import UsageError
from v2vd.lab.delay import DECAY_PER_M
from v2vd.lab.plots import drawing
from v2vd.lab.plugin.loading import name_of
from v2vd.lab.results import COMPARISON, COMPARISON_MARK, run_directory, save_summary
from v2vd.lab.sumo import DEMAND, DURATION_S, MAX_RUNS, RANGE_M, figures, plotting, remote, runs
from v2vd.lab.sumo.controls import CONVENTIONAL
from v2vd.lab.sumo.driving import Settings
from v2vd.lab.sumo.programs import require_sumo
from v2vd.lab.sumo.scenario.preparing import Scenario, prepare
from v2vd.lab.sumo.summary import Conditions, Result, ScenarioFacts
from v2vd.lab.workers import on_cores, require_dask

_CONVENTIONAL_COST = 0.02  # about what a run under lights or signs takes, as a share of one of v2vd's


class Series(NamedTuple):
    demands: Sequence[int]  # on the four arms
    seeds: Sequence[int]
    duration_s: float
    settings: Settings
    compare: bool = False
    scheduler: type[Scheduler] | None = None
    scenario: Scenario | None = None
    cluster: str | None = None

    @property
    def cases(self) -> list[runs.Job]:
        """Return v2vd's own runs, the longest first."""
        levels: list[tuple[int, float | None]] = [(demand, None) for demand in set(self.demands)]
        if self.scenario:
            levels = [(self.scenario.demand(scale), scale) for scale in self.scenario.cars]
        return [
            runs.Job(self.settings.protocol, demand, seed, self.duration_s, self.settings, scale=scale)
            for (demand, scale), seed in product(sorted(levels, reverse=True), dict.fromkeys(self.seeds))
        ]

    @property
    def rivals(self) -> list[runs.Job]:
        """Return the conventional runs. A scenario has the same cars for every seed, so one is enough."""
        if not self.compare:
            return []
        controls = self.scenario.networks if self.scenario else CONVENTIONAL
        cases = [case for case in self.cases if not self.scenario or case.seed == self.seeds[0]]
        return [case._replace(control=control) for case in cases for control in controls]

    @property
    def size(self) -> int:
        return len(self.cases) + len(self.rivals)

    def plot_in(self, out: Path | None) -> Path | None:
        """Return where the plot goes if no file is named for it."""
        return out / COMPARISON if out and self.compare else None


def plan_series(
    settings: Settings,
    seeds: Sequence[int],
    *,
    demands: Sequence[int] | None = None,
    scenario: Path | None = None,
    scales: Sequence[float] | None = None,
    duration_s: float | None = None,
    compare: bool = False,
    scheduler: type[Scheduler] | None = None,
    cluster: str | None = None,
) -> Series:
    """Check what a user has asked for, and fill in the rest. A scenario is read and routed here."""
    if scenario and demands:
        raise UsageError("--demand: a scenario has its own cars; multiply them with a scale")
    if scales and not scenario:
        raise UsageError("--scale: only a scenario has a scale; the four arms take a demand")
    if settings.range_m and not scenario:
        raise UsageError("--range-m: only a scenario has a range; on the four arms all cars are within it")
    if len(set(demands or scales or [None])) * len(set(seeds)) > MAX_RUNS:
        levels = "scales" if scenario else "demands"
        raise UsageError(f"--seed: with these {levels} that makes more than {MAX_RUNS} runs")
    require_sumo()
    if cluster:
        require_dask()
    if not scenario:
        demands, duration_s = demands or [DEMAND], duration_s or DURATION_S
        return Series(demands, seeds, duration_s, settings, compare, scheduler, None, cluster)
    prepared = prepare(scenario, duration_s, scales or (), compare)
    settings = settings._replace(range_m=settings.range_m or RANGE_M)
    return Series((), seeds, prepared.duration_s, settings, compare, scheduler, prepared, cluster)


def _folder(case: runs.Job) -> str:
    return f"{case.demand if case.scale is None else str(case.scale).removesuffix('.0')}-{case.seed}"


def _result(series: Series, done: Sequence[runs.Run]) -> Result:
    result, settings, scenario = figures.result_of(done), series.settings, series.scenario
    result.scheduler = name_of(series.scheduler, [settings.protocol])
    channel = next((name for name, decay in DECAY_PER_M.items() if decay == settings.decay_per_m), "perfect")
    result.conditions = Conditions(channel=channel, seeds=list(series.seeds), **settings._asdict())
    if scenario:
        result.scenario = ScenarioFacts.model_validate(scenario, from_attributes=True)
        result.left_out = [*scenario.left_out, *result.left_out]
    return result


def run_series(
    series: Series,
    out: Path | None = None,
    plot: Path | None = None,
    traces: bool = True,
    progress: Callable[[float, int], None] = lambda share, runs: None,
) -> Result:
    """`progress` is told of the share of the work that is done, and of how many runs have ended."""
    cases, rivals = series.cases, series.rivals
    costs = [1.0] * len(cases) + [_CONVENTIONAL_COST] * len(rivals)
    done: list[runs.Run] = []

    def show(shares: Sequence[float]) -> None:
        progress(sum(share * cost for share, cost in zip(shares, costs, strict=True)) / sum(costs), len(done))

    mark = None if plot else COMPARISON_MARK
    plot = plot or series.plot_in(out)
    with ExitStack() as stack:
        if out:
            stack.enter_context(run_directory(out))
        figure = stack.enter_context(drawing(plot, (11, 4.5), mark)) if plot else None
        jobs, single = [], len(cases) == 1
        for case in cases:
            place = out and stack.enter_context(run_directory(out if single else out / _folder(case)))
            jobs.append(case._replace(out=place, traces=traces and single))
        jobs += rivals
        work = partial(runs.run, scheduler=series.scheduler, scenario=series.scenario)
        if series.cluster:
            results = remote.on_cluster(work, jobs, series.cluster, series.scheduler, show)
        else:
            results = on_cores(work, jobs, show)
        for run in stack.enter_context(closing(results)):
            done.append(run)
        result = _result(series, done)
        if out:
            save_summary(result, out)
        if figure:
            name = result.scenario.name if result.scenario else None
            plotting.plot(result.rows, figure, result.scheduler, name)
    return result
