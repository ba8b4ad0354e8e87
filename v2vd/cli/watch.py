"""The command that listens to the cars, and shows what they do."""

import json
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from v2vd.cli.options import Json, find_config, finite, network_of
from v2vd.errors import UsageError
from v2vd.text import printable

if TYPE_CHECKING:
    from v2vd.config.daemon import Config, Network
    from v2vd.core.settings import Rules
    from v2vd.lab.watching.board import Board
    from v2vd.lab.watching.car_view import CarView

View = tuple[Callable[["CarView"], None], Callable[[str | None], None]]  # for a change of phase, and a tick


def _load(path: Path) -> "tuple[Config, Rules | None]":
    """The cars may be running on a map that has since been broken or moved, and can still be watched."""
    from v2vd.config.daemon import load_config, load_without_map

    try:
        config = load_config(path)
    except UsageError as error:
        config = load_without_map(path)  # which fails too, unless the fault is in the site
        print(printable(f"v2vd: warning: {error}; only its network and keys are used"), file=sys.stderr)
        return config, None
    return config, config.rules


def _network(
    config: "Config | None", interface: str | None, group: str | None, port: int | None
) -> "Network":
    from v2vd.daemon.network.sockets import interface_index

    if interface is not None:
        interface_index(interface, "--interface")
    if config:
        interface, port = interface or config.network.interface, port or config.network.port
        group = config.network.group if group is None else group
    return network_of(interface, group, port)


@contextmanager
def _live_view(board: "Board", title: str) -> Iterator[View]:
    from rich.console import Group
    from rich.live import Live

    from v2vd.cli.display import console
    from v2vd.lab.watching.views import screen

    terminal = console()
    with Live(console=terminal, screen=True, auto_refresh=False) as live:

        def tick(trouble: str | None) -> None:
            heading = f"{trouble}! {title}" if trouble else f"{title}; Ctrl-C ends"
            live.update(Group(*screen(board, heading, *terminal.size)), refresh=True)

        yield (lambda _: None), tick


@contextmanager
def _line_view(board: "Board", title: str, as_json: bool) -> Iterator[View]:
    from v2vd.lab.watching.views import TroubleLog, phase_change

    log, told = TroubleLog(), ""

    def say(line: str) -> None:
        stamp = datetime.now().time().isoformat("milliseconds")
        print(stamp, line, file=sys.stderr if as_json else sys.stdout, flush=True)

    def tick(trouble: str | None) -> None:
        nonlocal told
        if told != (told := trouble or title):
            say(told)
        for line in log.changes(board):
            say(line)

    yield (lambda car: say(phase_change(car))), tick


def _conclude(board: "Board", as_json: bool) -> None:
    from v2vd.lab.watching.views import notes, table, tally

    cars = board.cars()
    if as_json:
        cleared = [{"junction": junction, "id": car} for junction, car in board.cleared()]
        result = {"cars": cars, "unheard": board.unheard(), "cleared": cleared, "counts": board.counts}
        print(json.dumps(result), flush=True)
        return
    rows = [row.plain.rstrip() for row in table(cars)]
    nobody = "No car was heard. Check the interface, group, port and junction, and that multicast gets here."
    print("", *(rows if cars else [nobody]), *notes(board, cars), tally(board, cars), sep="\n", flush=True)


def watch(
    config: Annotated[
        Path | None,
        typer.Argument(
            metavar="CONFIG",
            envvar="V2VD_CONFIG",
            help="A car's configuration, for its network, keys, and junction or site.",
        ),
    ] = None,
    interface: Annotated[
        str | None, typer.Option(metavar="NAME", help="Listen here. Then no configuration is needed.")
    ] = None,
    group: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="The cars' group, if not the usual one.")
    ] = None,
    port: Annotated[
        int | None, typer.Option(metavar="N", min=1, max=65535, help="The cars' port, if not the usual one.")
    ] = None,
    junction: Annotated[
        int | None, typer.Option(metavar="ID", min=0, max=65535, help="Show this junction only.")
    ] = None,
    duration: Annotated[
        float | None, typer.Option(metavar="S", min=0, callback=finite, help="End after so many seconds.")
    ] = None,
    pcap: Annotated[Path | None, typer.Option(metavar="FILE", help="Record every datagram here.")] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace the recording if it exists.")] = False,
    as_json: Json = False,
    map_file: Annotated[
        Path | None, typer.Option("--map", metavar="FILE", help="The site's map, to draw and name its lanes.")
    ] = None,
) -> None:
    """Listen to the cars without sending, and show what they do."""
    from v2vd.cli.display import console
    from v2vd.config.keys import load_keyring
    from v2vd.lab.watching.board import Board
    from v2vd.lab.watching.listener import Listener, Recording
    from v2vd.lab.watching.run import listen
    from v2vd.maps.loading import load_map

    if config is None and interface is None:
        config = find_config(None, installed_first=True, otherwise=", or --interface, as in `--interface lo`")
    if sys.stdout is None:
        raise UsageError("standard output: it is closed")
    if str(pcap) == "-":
        raise UsageError("--pcap: give a file, since standard output shows the cars")
    site_map = load_map(map_file, {}) if map_file else None
    loaded, board = None, Board(junction=junction, site_map=site_map)
    if config:
        loaded, rules = _load(config)
        keyring = load_keyring(loaded.security, loaded.id, config.parent)
        junction = rules.junction_id if rules and junction is None else junction
        board = Board(rules, keyring, junction, site_map=site_map)
    network = _network(loaded, interface, group, port)
    title = printable(f"listening to {network.group} port {network.port} on {network.interface}")
    is_live = not as_json and sys.stdout.isatty() and console().is_interactive
    try:
        with ExitStack() as stack:
            # The socket comes first, so that a call which fails leaves no file and overwrites none.
            listener = stack.enter_context(closing(Listener(network)))
            recording = stack.enter_context(closing(Recording(pcap, force))) if pcap else None
            view = stack.enter_context(
                _live_view(board, title) if is_live else _line_view(board, title, as_json)
            )
            listen(listener, board, recording, loaded.clock.offset_ms if loaded else 0, duration, *view)
        _conclude(board, as_json)
    except OSError as error:
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # or Python would fail again as it exits
        if not isinstance(error, BrokenPipeError):
            raise UsageError(f"standard output: {error.strerror}") from None
