"""The command that runs traffic in SUMO."""

from math import nan
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from v2vd.cli.options import BitRate, Json, SchedulerName, Xi, finite
from v2vd.errors import UsageError
from v2vd.lab.sumo import DEMAND, DURATION_S, MAX_BRAKE_MPS2, MAX_DEMAND, MAX_SCALE, MIN_SCALE, RANGE_M
from v2vd.lab.sumo import MAX_RUNS as MAX_RUNS
from v2vd.text import printable

if TYPE_CHECKING:
    from v2vd.lab.sumo.summary import Result

_STEPS = 100  # of the progress bar


def _numbers(option: str, text: str, low: int, high: int) -> list[int]:
    """Read whole numbers with commas between them."""
    numbers = []
    for word in text.split(","):
        if not (word.strip().isdecimal() and len(word) < 20 and low <= int(word) <= high):
            raise UsageError(f"{option}: {word!r:.40} is not a whole number from {low} to {high}")
        numbers.append(int(word))
    return list(dict.fromkeys(numbers))


def _scales(text: str) -> list[float]:
    scales = []
    for word in text.split(","):
        try:
            scales.append(float(word))
        except ValueError:
            scales.append(nan)
        if not MIN_SCALE <= scales[-1] <= MAX_SCALE:
            raise UsageError(f"--scale: {word!r:.40} is not a number from {MIN_SCALE:g} to {MAX_SCALE:g}")
    return list(dict.fromkeys(scales))


def _show_left_out(lines: list[str], as_json: bool) -> None:
    from v2vd.cli.display import console

    for line in lines:
        console(as_json).print(f"Left out: {printable(line)}", style="yellow")


def _show(result: "Result") -> None:
    from rich.table import Table

    from v2vd.cli.display import console
    from v2vd.lab.report import words
    from v2vd.lab.sumo.comparing import remarks

    level, through = ("scale", "arrived") if result.scenario else ("demand", "crossed")
    screen = console()
    table = Table(box=None, header_style="bold", pad_edge=False)
    table.add_column("control", no_wrap=True)
    for heading in (level, "cars", "mean", "p95", "max", "collisions", "unfinished"):
        table.add_column(heading, justify="right")
    for row in result.rows:
        delays_s = (row.mean_delay_s, row.p95_delay_s, row.max_delay_s)
        table.add_row(
            f"v2vd {row.control}" if row.is_own else row.control + " *" * row.is_marked,
            *(f"{row.level:g}", str(row.crossed + row.unfinished)),
            *("" if delay_s is None else f"{delay_s:.1f}" for delay_s in delays_s),
            *map(str, (row.collisions, row.unfinished)),
            style="bold" if row.is_own else None,
        )
    units = "Delays are" if result.scenario else "Demand is in vehicles an hour on each arm, and delays are"
    screen.print(table, "", f"{units} in seconds.", sep="\n")
    if any(row.is_marked for row in result.rows):
        screen.print("* SUMO counts collisions under this control.")
    for line in remarks(result):
        screen.print(line)
    screen.print(
        f"{result.collisions or 'No'} collision{'' if result.collisions == 1 else 's'}, and "
        f"{result.crossed} of {result.crossed + result.unfinished} {through}, "
        f"at {result.times_real_time:g} times real time.",
        style="green" if result.passed else "red",
    )
    for row in result.rows:
        if row.airtime:
            screen.print(f"{level.capitalize()} {row.level:g}. {row.airtime}")
    if result.us_per_car_slot:
        screen.print(
            f"Processor time: {result.us_per_car_slot:.0f} µs for each car and slot. "
            f"Peak memory: {result.peak_memory_mb:.0f} MB."
        )
    screen.print(f"Scheduler: {printable(words.scheduler(str(result.scheduler)))}.")


def sumo(
    demand: Annotated[
        str | None,
        typer.Option(metavar="N[,N…]", help=f"Vehicles an hour on each of four arms; {DEMAND} if omitted."),
    ] = None,
    seed: Annotated[
        str, typer.Option(metavar="N[,N…]", help="Seeds the noise, the losses and the four arms' arrivals.")
    ] = "1",
    duration: Annotated[
        float | None,
        typer.Option(
            min=1,
            max=86_400,
            metavar="S",
            callback=finite,
            help=f"Seconds of arrivals. If omitted, {DURATION_S}, or the whole of a scenario.",
        ),
    ] = None,
    channel: Annotated[
        Literal["perfect", "open", "harsh"], typer.Option(help="No loss, or one of the paper's channels.")
    ] = "harsh",
    xi: Xi = None,
    sigma: Annotated[
        float,
        typer.Option(min=0, max=5, metavar="M", callback=finite, help="σ of the position noise, in metres."),
    ] = 0.1,
    protocol: Annotated[
        Literal["cumulative", "none"], typer.Option(help="With none, cars ignore each other.")
    ] = "cumulative",
    compare: Annotated[
        bool, typer.Option("--compare", help="Also run lights and signs on the same arrivals, and plot all.")
    ] = False,
    plot: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="Draw the delays here. --compare uses delays.png, in --out if given."
        ),
    ] = None,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Leave SUMO's output files here.")] = None,
    traces: Annotated[
        bool, typer.Option(help="Leave each car's traces in --out too, for a single run.")
    ] = True,
    as_json: Json = False,
    scheduler: SchedulerName = None,
    bit_rate_mbps: BitRate = None,
    repeat: Annotated[bool, typer.Option(help="Cars send again what another car misses.")] = True,
    scenario: Annotated[
        Path | None,
        typer.Option(metavar="NAME.sumocfg", help="Run your own network and demand, or the example: town."),
    ] = None,
    scale: Annotated[
        str | None, typer.Option(metavar="X[,X…]", help="Multiply a scenario's demand, as SUMO does.")
    ] = None,
    range_m: Annotated[
        float | None,
        typer.Option(
            min=1,
            max=100_000,
            metavar="M",
            callback=finite,
            help=f"In a scenario, no message carries further; {RANGE_M:g} if omitted.",
        ),
    ] = None,
    hardest_brake_mps2: Annotated[
        float | None,
        typer.Option(
            min=0.1,
            max=MAX_BRAKE_MPS2,
            metavar="M/S²",
            callback=finite,
            help="The hardest braking that cars state. If omitted, the hardest that SUMO lets them do.",
        ),
    ] = None,
    cluster: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Use this Dask scheduler.")] = None,
) -> None:
    """Run traffic in SUMO, on four arms or your own streets, and compare it with lights and signs."""
    from v2vd.cli.display import console, progress, report_hint, users_prints
    from v2vd.lab.delay import DECAY_PER_M
    from v2vd.lab.plugin.loading import load_scheduler
    from v2vd.lab.results import COMPARISON
    from v2vd.lab.sumo.driving import Settings
    from v2vd.lab.sumo.series import plan_series, run_series

    settings = Settings(protocol, DECAY_PER_M.get(channel, 0.0), xi, sigma, bit_rate_mbps, repeat)
    if compare and not (plot or out):
        plot = Path(COMPARISON)
    with users_prints(as_json):
        series = plan_series(
            settings._replace(range_m=range_m, hardest_brake_mps2=hardest_brake_mps2),
            _numbers("--seed", seed, 0, 2**63),
            demands=None if demand is None else _numbers("--demand", demand, 1, MAX_DEMAND),
            scenario=scenario,
            scales=None if scale is None else _scales(scale),
            duration_s=duration,
            compare=compare,
            scheduler=load_scheduler(scheduler),
            cluster=cluster,
        )
        # Before the run, which may be long.
        _show_left_out(told := series.scenario.left_out if series.scenario else [], as_json)
        size = series.size
        with progress(_STEPS, in_percent=True) as bar:

            def show(share: float, runs: int) -> None:
                bar(int(_STEPS * share), f"with {runs} of {size} runs done")

            show(0, 0)
            result = run_series(series, out, plot, traces, show)
    _show_left_out(result.left_out[len(told) :], as_json)
    if as_json:
        print(result.model_dump_json())
    else:
        _show(result)
    for what, path in (("The plot is", plot or series.plot_in(out)), ("SUMO's files are", out)):
        if path:
            console(as_json).print(f"{what} in {printable(str(path))}")
    if not as_json:
        console().print(report_hint(out))
    raise typer.Exit(0 if result.passed else 1)
