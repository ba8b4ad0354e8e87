"""The bench command."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from v2vd.cli.options import Json, finite

if TYPE_CHECKING:
    from rich.table import Table

    from v2vd.lab.bench.figures import Figure

_STEPS = 20  # of the progress bar in a row: to draw it takes time from what is measured
_VERDICTS = {True: ("met", "green"), False: ("MISSED", "bold red"), None: ("", "")}


def _amount(value: float | None, unit: str = "") -> str:
    if value is None:
        return ""
    return (f"{value:,.0f} {unit}" if abs(value) >= 100 else f"{value:.3g} {unit}").strip()


def _target(figure: "Figure") -> str:
    if figure.least is not None:
        return f"≥ {_amount(figure.least, figure.unit)}"
    return "" if figure.most is None else f"≤ {figure.rule or _amount(figure.most, figure.unit)}"


def _table(results: "dict[str, list[Figure]]") -> "Table":
    from rich.table import Table
    from rich.text import Text

    table = Table(box=None, header_style="bold", pad_edge=False, collapse_padding=True)
    for heading in ("", "figure", "yardstick", "ratio", "target", ""):
        table.add_column(heading, no_wrap=heading in ("figure", "ratio", "target"))
    for row, figures in results.items():
        table.add_row(row, style="bold")
        for figure in figures:
            table.add_row(
                figure.what,
                _amount(figure.value, figure.unit) or "none",
                f"{_amount(figure.yardstick, figure.unit)} {figure.against}".strip(),
                "" if figure.ratio is None else f"{figure.ratio:.2f}",
                _target(figure),
                Text(*_VERDICTS[figure.met]),
            )
    return table


def bench(
    rows: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="ROW",
            help="Only these of decode, lateness, peers, sizes, day, start, flood, fleet; or bursts, "
            "airtime or city, which run only if named.",
        ),
    ] = None,
    seconds: Annotated[
        float,
        typer.Option(min=1, max=600, metavar="S", callback=finite, help="About how long each row measures."),
    ] = 10,
    hours: Annotated[
        float,
        typer.Option(
            min=0.05,
            max=168,
            metavar="H",
            callback=finite,
            help="How much traffic the rows day, fleet, bursts and city simulate.",
        ),
    ] = 1,
    as_json: Json = False,
    site_map: Annotated[
        Path | None,
        typer.Option(
            "--map", metavar="FILE", help="The map on which the row fleet sends robots between dead ends."
        ),
    ] = None,
) -> None:
    """Measure whether this machine is fast enough, with real daemons on loopback."""
    from v2vd.cli.display import console, progress
    from v2vd.lab.bench.rows import choose, machine, run
    from v2vd.text import printable

    chosen, here, shown = choose(rows or ()), machine(), -1
    with progress(_STEPS * len(chosen), in_percent=True) as bar:

        def show(row: str, share: float) -> None:
            nonlocal shown
            if (done := _STEPS * chosen.index(row) + min(int(_STEPS * share), _STEPS - 1) + 1) != shown:
                bar(shown := done, row)

        results = run(chosen, seconds, hours, show, site_map)
    named = {f"{row}.{figure.name}": figure for row, figures in results.items() for figure in figures}
    missed = [name for name, figure in named.items() if figure.met is False]
    if as_json:
        keys = "what", "value", "unit", "yardstick", "against", "ratio", "most", "least", "met"
        details = {name: {key: getattr(figure, key) for key in keys} for name, figure in named.items()}
        settings = {"machine": here, "seconds": seconds, "hours": hours}
        print(json.dumps({"format": 1, "met": not missed, "missed": missed, **settings, "figures": details}))
    else:
        screen = console()
        heading = "v2vd {v2vd}, Python {python}, {cores} cores of {processor}, load {load} at the start"
        screen.print(printable(heading.format(**here)), "\n")
        screen.print(_table(results), "", sep="")
        if missed:
            screen.print(
                f"Missed: {', '.join(missed)}. Other work on the machine can cause that.", style="red"
            )
        else:
            screen.print("Every target that was measured is met.", style="green")
    raise typer.Exit(1 if missed else 0)
