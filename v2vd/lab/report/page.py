"""Puts the page together from assets/, and writes it."""

import base64
import gc
import hashlib
import os
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.resources import files
from pathlib import Path
from typing import NamedTuple

from jinja2 import Environment, PackageLoader, StrictUndefined

from v2vd import __version__
from v2vd.daemon.records.site_drawing import DRAWING
from v2vd.daemon.records.traces import REPORT
from v2vd.errors import UsageError
from v2vd.lab.report import words
from v2vd.lab.report.account import MOST_CARDS, Account, account_of
from v2vd.lab.report.lost.causes import ENTERS, SLOWS, STANDS, UNSEEN
from v2vd.lab.report.payload import payload
from v2vd.lab.report.reading.load import load
from v2vd.lab.report.run import Run
from v2vd.lab.report.story.own_positions import BASIS
from v2vd.lab.report.verdict import Verdict
from v2vd.lab.report.waits import MOST_WAITS

_MOST_ROWS = 12  # of a long table of cars, until the reader asks for more
_STYLES = ("theme", "page", "map", "figures")
# They share one scope, in this order.
_SCRIPTS = (
    "draw",
    "lines",
    "run",
    "junction",
    "site",
    "view",
    "heat",
    "traffic",
    "map",
    "axis",
    "diagram",
    "closeup",
    "charts",
    "inspector",
    "player",
    "table",
    "main",
)


class Report(NamedTuple):
    path: Path
    verdict: Verdict | None
    account: Account


def _joined(names: tuple[str, ...], suffix: str) -> str:
    return "\n".join(
        (files(__package__) / "assets" / f"{name}.{suffix}").read_text("utf-8") for name in names
    )


def _allow(text: str) -> str:
    """Return what lets this very text, and no other, past a Content-Security-Policy."""
    return f"'sha256-{base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()}'"


def _shown(run: Run) -> dict[str, bool]:
    """Return which things the figures draw, and so the legends explain."""
    cars = run.cars.values()
    return {
        "radio": any(car.steps for car in cars),
        "stations": any(car.point for car in cars),
        "unplaced": any(car.is_station and not car.point for car in cars),
        "offline": any(spell.value.phase == "offline" for car in cars for spell in car.states.modes),
        "faults": any(car.marks or any(spell.value.faults for spell in car.states.modes) for car in cars),
    }


def render(run: Run, verdict: Verdict | None, account: Account, title: str) -> str:
    templates = Environment(
        loader=PackageLoader(__package__, "assets"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    style, script = _joined(_STYLES, "css"), _joined(_SCRIPTS, "js")
    return templates.get_template("page.html").render(
        policy=f"default-src 'none'; script-src {_allow(script)}; style-src {_allow(style)}; "
        "img-src data:; base-uri 'none'; form-action 'none'",
        style=style,
        script=script,
        data=payload(run, verdict, account) if run.ticks else None,
        title=title,
        run=run,
        verdict=verdict,
        account=account,
        most_cards=MOST_CARDS,
        most_rows=_MOST_ROWS,
        most_waits=MOST_WAITS,
        plain_reasons=(ENTERS, SLOWS, STANDS, UNSEEN),
        shown=_shown(run),
        words=words,
        own=verdict and verdict.own_positions,
        basis=BASIS,
        drawing=DRAWING,
        version=__version__,
    )


@contextmanager
def _without_collector() -> Iterator[None]:
    """A long run has millions of objects and no cycles. To look for some takes a fifth of the time."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


@_without_collector()
def write_report(
    directory: Path, box_m: float | None = None, from_s: float | None = None, allowed_unjudged_s: float = 0.0
) -> Report:
    run, verdict = load(directory, box_m, from_s, allowed_unjudged_s)
    account = account_of(run, verdict)
    title = f"v2vd {run.title}" if run.title else directory.resolve().name
    page = render(run, verdict, account, title).encode(errors="replace")
    path, scratch = directory / REPORT, directory / f".{REPORT}.{os.getpid()}"
    try:
        try:
            scratch.write_bytes(page)
            scratch.replace(path)
        finally:
            scratch.unlink(missing_ok=True)
    except OSError as error:
        raise UsageError(f"{path}: {error.strerror}") from None
    return Report(path, verdict, account)
