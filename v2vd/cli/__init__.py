"""The command line. Each command imports its work only when it runs, so that a daemon starts quickly."""

import signal
import sys
from collections.abc import Callable
from typing import Annotated

import typer

from v2vd import __version__
from v2vd.cli import bench, cars, chaos, decode, evidence, init, keygen, maps, operate, report, traffic, watch
from v2vd.cli.flags import PlainCommand, PlainGroup
from v2vd.errors import UsageError

app = typer.Typer(cls=PlainGroup, add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)
_PANELS: dict[str, tuple[Callable[..., None], ...]] = {
    "See cars cross": (cars.demo, cars.sim, traffic.sumo),
    "See what happened": (report.report, watch.watch, decode.decode),
    "Set up a car": (init.init, keygen.keygen, operate.doctor, bench.bench),
    "Run a car": (cars.run, operate.status, operate.clear, operate.vouch),
    "Check that it is safe": (evidence.check, evidence.campaign, evidence.verify, evidence.delay),
}
for _panel, _commands in _PANELS.items():
    for _command in _commands:
        app.command(cls=PlainCommand, rich_help_panel=_panel)(_command)
app.add_typer(maps.app, name="map", rich_help_panel="Set up a car")
app.add_typer(chaos.app, name="chaos", rich_help_panel="Check that it is safe")


def _show_version(asked: bool) -> None:
    if asked:
        print(f"v2vd {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Automated cars cross a junction with no light and no server, over a lossy radio.

    Start with: v2vd demo
    """


def main() -> None:
    # As an exception, so that a run cleans up after itself as it does on Ctrl-C.
    for number in (signal.SIGTERM, signal.SIGHUP):
        if signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, lambda number, _: sys.exit(128 + number))
    try:
        app(prog_name="v2vd")
    except UsageError as error:
        text = "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(error))
        print(f"v2vd: {text}", file=sys.stderr)
        sys.exit(2)
