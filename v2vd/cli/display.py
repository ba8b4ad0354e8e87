"""What a person sees of a run: its events as they happen, and the verdict."""

import shlex
import sys
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, redirect_stdout
from pathlib import Path
from typing import NoReturn

import typer
from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress
from rich.table import Table
from rich.text import Text

from v2vd.core.car import Command
from v2vd.core.safety.protocol import Phase
from v2vd.daemon.records.log import EVENTS
from v2vd.lab.check.summary import Summary
from v2vd.lab.report import words
from v2vd.lab.results import run_title as run_title
from v2vd.lab.scenario import Scenario, ScenarioCar, SiteCar
from v2vd.text import printable

_STYLES = {Phase.WAIT: "yellow", Phase.CROSS: "green", Phase.EXIT: "cyan"}
_BEFORE_A_REASON = {Phase.WAIT: "", Phase.CROSS: "drives on, but "}  # each reason to wait says that it waits


def console(as_json: bool = False) -> Console:
    """Return where to print. With --json, standard output is for the result alone."""
    return Console(stderr=as_json, markup=False, emoji=False, highlight=False, soft_wrap=True)


def users_prints(as_json: bool) -> AbstractContextManager[object]:
    """Keep what a user's scheduler prints out of the JSON."""
    return redirect_stdout(sys.stderr if as_json else sys.stdout)


@contextmanager
def progress(total: int, in_percent: bool = False) -> Iterator[Callable[[int, str], None]]:
    """Yield a function that shows how much is done: a bar on a terminal, and a line a tenth otherwise.

    `in_percent` is for steps that mean nothing to the user.
    """
    screen = Console(stderr=True)
    # With no thread of its own, since the workers are forked while it shows.
    columns = (*Progress.get_default_columns(), *([] if in_percent else [MofNCompleteColumn()]))
    with Progress(
        *columns, console=screen, auto_refresh=False, transient=True, disable=not screen.is_terminal
    ) as bar:
        task = bar.add_task("", total=total)

        def show(done: int, note: str) -> None:
            if not screen.is_terminal and 10 * done // total > 10 * bar.tasks[0].completed // total:
                amount = f"{100 * done // total} %" if in_percent else f"{done} of {total}"
                screen.print(f"{amount}, {note}")
            bar.update(task, completed=done, description=note, refresh=True)

        yield show


def _plan(car: ScenarioCar | SiteCar) -> str:
    if isinstance(car, ScenarioCar):
        way = "going straight" if car.turn == "straight" else f"turning {car.turn}"
        return f"comes from the {car.arm}, {way}, {car.distance_m:g} m out at {car.speed_mps:g} m/s"
    places = car.route if len(car.route) <= 8 else [*car.route[:6], "...", car.route[-1]]
    laps = f", {car.laps} times" if car.laps > 1 else ""
    return f"drives {printable(' > '.join(places))}{laps}, and {car.end}s"


class Narrator:
    """Tells of each change in what a car does or waits for."""

    def __init__(self, scenario: Scenario, as_json: bool) -> None:
        self._console = console(as_json)
        self._told: dict[int, str] = {}
        self._is_site = scenario.site is not None
        for car in scenario.cars:
            self._console.print(f"car {car.id} {_plan(car)}")
        self._console.print()

    def __call__(self, time_s: float, car_id: int, command: Command | None) -> None:
        if command is None or command.phase is Phase.ABSENT:
            if car_id not in self._told:
                return
            text, style = "hears nothing from its daemon, and will stop within its authority", "red"
        elif self._is_site and command.blocker and command.blocker.is_routine:
            return
        else:
            text = EVENTS[command.phase]
            if command.blocker:
                text = _BEFORE_A_REASON.get(command.phase, f"{text}: ") + str(command.blocker)
            style = _STYLES.get(command.phase, "")
        if self._told.get(car_id) != text:
            self._told[car_id] = text
            self._console.print(Text.assemble((f"{time_s:6.1f} s", "dim"), f"  car {car_id} ", (text, style)))


def report_hint(out: Path | None) -> str:
    if out is None:
        return "To see what happened, add --out DIR, and then run: v2vd report DIR"
    word = shlex.quote(f"./{out}" if str(out).startswith("-") else str(out))
    return f"To see what happened: v2vd report {printable(word)}"


def conclude(summary: Summary, as_json: bool, hint: str | None = None, kernel: bool = False) -> NoReturn:
    """Print the verdict, and exit with 0 if all went well or else 1."""
    if as_json:
        print(summary.model_dump_json())
        raise typer.Exit(0 if summary.passed else 1)
    screen = console()
    if summary.own_positions:
        from v2vd.cli.own_positions import show

        show(screen, summary, summary.own_positions)
        raise typer.Exit(0 if summary.passed else 1)
    table = Table(box=None, header_style="bold")
    knows_lost = all(car.lost is not None for car in summary.cars)
    counts = ["lost"] * knows_lost + ["late"] + ["kernel_drops"] * kernel
    for heading in ("car", "crossed", "delay", *counts):
        table.add_column(heading.replace("_", " "), justify="right")
    for car in summary.cars:
        delay = "" if car.delay_s is None else f"{car.delay_s:.1f} s"
        cells = (str(getattr(car, name)) for name in counts)
        table.add_row(str(car.id), "yes" if car.crossed else "NO", delay, *cells)
    screen.print("", table, "", sep="")
    for contact in summary.contacts:
        when = f"in slot {contact.slot}" if contact.time_s is None else f"{contact.time_s:g} s into the run"
        screen.print(f"COLLISION: cars {contact.cars[0]} and {contact.cars[1]}, {when}", style="red")
    for car in summary.cars:
        if not car.crossed:
            screen.print(
                f"Car {car.id} did not cross" + (f": {printable(car.reason)}" if car.reason else ""),
                style="red",
            )
    if summary.passed:
        agreed = f" They agreed in {summary.agreement_slots} slots." if summary.agreement_slots else ""
        screen.print(
            f"No contact, and {summary.crossed} of {len(summary.cars)} crossed.{agreed}", style="green"
        )
    if summary.scheduler:
        mean = "" if summary.mean_delay_s is None else f" Mean delay: {summary.mean_delay_s:.2f} s."
        screen.print(f"Scheduler: {printable(words.scheduler(summary.scheduler))}.{mean}")
    if hint:
        screen.print(hint)
    raise typer.Exit(0 if summary.passed else 1)
