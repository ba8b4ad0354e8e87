"""The commands `sim`, `campaign`, `sumo` and `report` as functions, which print nothing."""

from collections.abc import Iterable
from typing import Annotated, Literal

from pydantic import Field

from v2vd.core.planning.scheduler import Scheduler
from v2vd.errors import UsageError
from v2vd.interface.arguments import PathLike, named_as_in_python, optional_path, path_of, plain
from v2vd.interface.results import CampaignResult, ReportResult, RunResult, SumoResult
from v2vd.interface.scenarios import load_scenario
from v2vd.lab.campaign import run as campaigns
from v2vd.lab.delay import DECAY_PER_M
from v2vd.lab.plugin.checked import starter
from v2vd.lab.plugin.loading import load_scheduler
from v2vd.lab.report.page import write_report
from v2vd.lab.results import run_directory, run_title
from v2vd.lab.scenario import Scenario
from v2vd.lab.sumo import MAX_BRAKE_MPS2, MAX_DEMAND, MAX_SCALE, MIN_SCALE
from v2vd.lab.sumo.driving import Settings
from v2vd.lab.sumo.series import plan_series, run_series
from v2vd.lab.virtual import simulator
from v2vd.lab.virtual.summary import summarise_simulated
from v2vd.reading import Table, validate

ProtocolName = Literal["cumulative", "paper", "none"]
Channel = Literal["perfect", "open", "harsh"]


class _Campaign(Table):
    runs: int = Field(ge=1, le=10**8)
    seed: int = Field(ge=0)
    cars: int | None = Field(ge=2, le=50)
    protocol: ProtocolName | None
    cluster: str | None
    sites: bool
    voters: bool


class _Air(Table):
    bit_rate_mbps: float | None = Field(ge=0.1, le=10_000)


class _Sumo(_Air):
    repeat: bool
    demand: list[Annotated[int, Field(ge=1, le=MAX_DEMAND)]] | None = Field(min_length=1)
    scale: list[Annotated[float, Field(ge=MIN_SCALE, le=MAX_SCALE)]] | None = Field(min_length=1)
    seed: list[Annotated[int, Field(ge=0, le=2**63)]] = Field(min_length=1)
    duration_s: float | None = Field(ge=1, le=86_400)
    channel: Channel
    xi: float | None = Field(ge=0, le=1)
    sigma_m: float = Field(ge=0, le=5)
    protocol: Literal["cumulative", "none"]
    range_m: float | None = Field(ge=1, le=100_000)
    hardest_brake_mps2: float | None = Field(ge=0.1, le=MAX_BRAKE_MPS2)
    cluster: str | None


class _Report(Table):
    box_m: float | None = Field(ge=0.01, le=10**7)
    from_s: float | None = Field(ge=0, le=10**12)
    allow_unjudged_s: float = Field(ge=0)


def simulate(
    scenario: PathLike | Scenario,
    *,
    seed: int | None = None,
    protocol: ProtocolName | None = None,
    scheduler: type[Scheduler] | str | None = None,
    out: PathLike | None = None,
    bit_rate_mbps: float | None = None,
) -> RunResult:
    """Run an example, a file or a Scenario in virtual time. The traces and summary.json stay in `out`.

    With `bit_rate_mbps` all share one radio channel of that rate. Without it, messages take no airtime.
    """
    rate = validate(_Air, plain({"bit_rate_mbps": bit_rate_mbps}), "simulate").bit_rate_mbps
    loaded, path = load_scenario(scenario, seed=seed, protocol=protocol), optional_path("out", out)
    start_car = starter(load_scheduler(scheduler))
    title = "sim" if isinstance(scenario, Scenario) else run_title("sim", str(path_of("scenario", scenario)))
    with named_as_in_python(), run_directory(path) as directory:
        outcome = simulator.simulate(loaded, directory, start_car=start_car, title=title, bit_rate_mbps=rate)
        summary = summarise_simulated(directory, outcome.airtime)
    outside = None if loaded.protocol == "none" else outcome.outside_promise
    return RunResult(
        **dict(summary), out=path and path.absolute(), outside_promise=outside, lapses=[*outcome.lapses]
    )


def campaign(
    runs: int = 1000,
    *,
    seed: int = 0,
    cars: int | None = None,
    protocol: ProtocolName | None = None,
    scheduler: type[Scheduler] | str | None = None,
    cluster: str | None = None,
    out: PathLike | None = None,
    sites: bool = False,
    voters: bool = False,
) -> CampaignResult:
    """Simulate random scenarios of two to `cars` cars, on all cores or on the Dask `cluster` at that address.

    Each is at one junction, or with `sites` on a random map. With `voters`, its cars check in.
    `cars` is 2 unless given, or 4 with either.
    The first failures are shrunk, and saved in `out` as scenarios.
    """
    given = {
        "runs": runs,
        "seed": seed,
        "cars": cars,
        "protocol": protocol,
        "cluster": cluster,
        "sites": sites,
        "voters": voters,
    }
    asked, path = validate(_Campaign, plain(given), "campaign"), optional_path("out", out)
    chosen = load_scheduler(scheduler)
    with named_as_in_python():
        tally = campaigns.campaign(
            asked.runs,
            asked.seed,
            path,
            asked.cars,
            protocol,
            cluster,
            None,
            chosen,
            asked.sites,
            asked.voters,
        )
    return CampaignResult(**dict(tally))


def _several(value: object) -> object:
    return value if value is None or (isinstance(value, Iterable) and not isinstance(value, str)) else [value]


def sumo(
    demand: int | Iterable[int] | None = None,
    *,
    scenario: PathLike | None = None,
    scale: float | Iterable[float] | None = None,
    seed: int | Iterable[int] = 1,
    duration_s: float | None = None,
    channel: Channel = "harsh",
    xi: float | None = None,
    sigma_m: float = 0.1,
    protocol: Literal["cumulative", "none"] = "cumulative",
    scheduler: type[Scheduler] | str | None = None,
    compare: bool = False,
    plot: PathLike | None = None,
    out: PathLike | None = None,
    traces: bool = True,
    bit_rate_mbps: float | None = None,
    repeat: bool = True,
    range_m: float | None = None,
    hardest_brake_mps2: float | None = None,
    cluster: str | None = None,
) -> SumoResult:
    """Run each demand, in vehicles an hour on each of four arms, with each seed in SUMO.

    With a `scenario`, which is a NAME.sumocfg or "town", run its own streets and cars at each `scale`.
    `compare` also runs lights and signs on the same arrivals. With `bit_rate_mbps` the cars share one radio
    channel of that rate. The runs share all cores, or the Dask `cluster` at that address.
    """
    given = {"demand": _several(demand), "scale": _several(scale), "seed": _several(seed)}
    given |= {
        "duration_s": duration_s,
        "channel": channel,
        "xi": xi,
        "sigma_m": sigma_m,
        "protocol": protocol,
    }
    given |= {"bit_rate_mbps": bit_rate_mbps, "repeat": repeat, "range_m": range_m, "cluster": cluster}
    given |= {"hardest_brake_mps2": hardest_brake_mps2}
    asked, path = validate(_Sumo, plain(given), "sumo"), optional_path("out", out)
    settings = Settings(
        protocol, DECAY_PER_M.get(channel, 0.0), asked.xi, asked.sigma_m, asked.bit_rate_mbps, asked.repeat
    )
    with named_as_in_python():
        series = plan_series(
            settings._replace(range_m=asked.range_m, hardest_brake_mps2=asked.hardest_brake_mps2),
            list(dict.fromkeys(asked.seed)),
            demands=asked.demand,
            scenario=optional_path("scenario", scenario),
            scales=asked.scale,
            duration_s=asked.duration_s,
            compare=bool(compare),
            scheduler=load_scheduler(scheduler),
            cluster=asked.cluster,
        )
        result = run_series(series, path, optional_path("plot", plot), traces)
    return SumoResult(**dict(result), out=path and path.absolute())


def report(
    run: PathLike | RunResult | SumoResult,
    *,
    box_m: float | None = None,
    from_s: float | None = None,
    allow_unjudged_s: float = 0.0,
) -> ReportResult:
    """Write report.html in a run's directory. `box_m` is for traces that do not give the box's side."""
    directory = run.out if isinstance(run, RunResult | SumoResult) else path_of("run", run)
    if directory is None:
        raise UsageError('this run left no traces to report on; run it with out="DIR"')
    asked = validate(
        _Report, plain({"box_m": box_m, "from_s": from_s, "allow_unjudged_s": allow_unjudged_s}), "report"
    )
    path, verdict, account = write_report(directory, asked.box_m, asked.from_s, asked.allow_unjudged_s)
    story = [sentence.text.replace("\xa0", " ") for sentence in account.story]
    return ReportResult(
        path=path, passed=verdict.passed if verdict else None, verdict=account.headline, account=story
    )
