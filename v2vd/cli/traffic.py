"""The command that runs traffic in SUMO."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from v2vd.cli.options import BitRate, Json, SchedulerName, Xi, finite
from v2vd.errors import UsageError
from v2vd.lab.sumo import MAX_DEMAND
from v2vd.lab.sumo import MAX_RUNS as MAX_RUNS
from v2vd.text import printable

if TYPE_CHECKING:
    from v2vd.lab.sumo.figures import Result


def _numbers(option: str, text: str, low: int, high: int) -> list[int]:
    """Read whole numbers with commas between them."""
    numbers = []
    for word in text.split(","):
        if not (word.strip().isdecimal() and len(word) < 20 and low <= int(word) <= high):
            raise UsageError(f"{option}: {word!r:.40} is not a whole number from {low} to {high}")
        numbers.append(int(word))
    return list(dict.fromkeys(numbers))


def _show(result: "Result") -> None:
    from rich.table import Table

    from v2vd.cli.display import console
    from v2vd.lab.sumo.study import CONVENTIONAL, FLOOR

    table = Table(box=None, header_style="bold", pad_edge=False)
    table.add_column("control", no_wrap=True)
    for heading in ("demand", "cars", "mean", "p95", "max", "collisions", "unfinished"):
        table.add_column(heading, justify="right")
    for row in result.rows:
        is_own = row.control not in CONVENTIONAL
        delays_s = (row.mean_delay_s, row.p95_delay_s, row.max_delay_s)
        table.add_row(
            f"v2vd {row.control}" if is_own else row.control,
            *map(str, (row.demand, row.crossed + row.unfinished)),
            *("" if delay_s is None else f"{delay_s:.1f}" for delay_s in delays_s),
            *map(str, (row.collisions, row.unfinished)),
            style="bold" if is_own else None,
        )
    screen = console()
    screen.print(table, "", "Demand is in vehicles an hour on each arm, and delays are in seconds.", sep="\n")
    if any(row.control == FLOOR for row in result.rows):
        screen.print(f"{FLOOR} is the floor, not a control: its cars pass through each other.")
    screen.print(
        f"{result.collisions or 'No'} collision{'' if result.collisions == 1 else 's'}, and "
        f"{result.crossed} of {result.crossed + result.unfinished} crossed, "
        f"at {result.times_real_time:g} times real time.",
        style="green" if result.passed else "red",
    )
    for row in result.rows:
        if row.airtime:
            screen.print(f"Demand {row.demand}. {row.airtime}")
    screen.print(f"Scheduler: {printable(str(result.scheduler))}.")


def sumo(
    demand: Annotated[str, typer.Option(metavar="N[,N…]", help="Vehicles an hour on each arm.")] = "300",
    seed: Annotated[str, typer.Option(metavar="N[,N…]", help="Seeds the arrivals, noise and losses.")] = "1",
    duration: Annotated[
        float, typer.Option(min=1, max=86_400, metavar="S", callback=finite, help="Seconds of arrivals.")
    ] = 600,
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
) -> None:
    """Run traffic in SUMO, and compare its delay with that of lights and signs."""
    from v2vd.cli.display import console, progress, report_hint, users_prints
    from v2vd.lab.delay import DECAY_PER_M
    from v2vd.lab.plugin.loading import load_scheduler
    from v2vd.lab.results import COMPARISON
    from v2vd.lab.sumo.fleet import Settings
    from v2vd.lab.sumo.series import Series, run_series

    demands, seeds = _numbers("--demand", demand, 1, MAX_DEMAND), _numbers("--seed", seed, 0, 2**63)
    settings = Settings(protocol, DECAY_PER_M.get(channel, 0.0), xi, sigma, bit_rate_mbps, repeat)
    if compare and not (plot or out):
        plot = Path(COMPARISON)
    with users_prints(as_json):
        series = Series(demands, seeds, duration, settings, compare, load_scheduler(scheduler))
        series.check()
        with progress(series.size) as show:
            show(0, "runs")
            result = run_series(series, out, plot, traces, lambda done: show(done, "runs"))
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
