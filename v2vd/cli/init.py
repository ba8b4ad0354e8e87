"""The command that writes a first configuration."""

import json
import re
import shlex
import sys
import tomllib
from pathlib import Path
from typing import Annotated

import typer

from v2vd.cli.options import Json
from v2vd.errors import UsageError
from v2vd.text import printable


def _ids(option: str, text: str | None) -> list[int] | None:
    if text is None:
        return None
    words = text.strip("[] ").replace(",", " ").split()
    if not all(re.fullmatch(r"[0-9]{1,20}", word) for word in words):
        raise UsageError(f"{option}: {text!r:.60} is no list of ids, such as 1,2,3")
    return [*map(int, words)]


def init(
    car_id: Annotated[int, typer.Option("--id", metavar="ID", help="This car's id.")],
    interface: Annotated[str, typer.Option(metavar="NAME", help="Where the other cars are heard.")],
    file: Annotated[
        str, typer.Argument(metavar="FILE", help="Where to write it. - is standard output.")
    ] = "v2vd.toml",
    latitude: Annotated[
        float | None, typer.Option(metavar="DEG", help="Of the junction's centre; south is negative.")
    ] = None,
    longitude: Annotated[
        float | None, typer.Option(metavar="DEG", help="Of its centre; west is negative.")
    ] = None,
    bearing: Annotated[
        float | None, typer.Option(metavar="DEG", help="Of its north arm, clockwise from true north.")
    ] = None,
    drive_on: Annotated[
        str | None, typer.Option(metavar="SIDE", help="right or left; right if omitted.")
    ] = None,
    roster: Annotated[str | None, typer.Option(metavar="IDS", help="All the cars, as in 1,2,3.")] = None,
    source: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="The vehicle: simulated (a car's default), socket, gpsd or none (a witness's).",
        ),
    ] = None,
    arm: Annotated[str | None, typer.Option(metavar="NAME", help="Where a simulated car comes from.")] = None,
    turn: Annotated[str | None, typer.Option(metavar="NAME", help="left, straight or right.")] = None,
    state_dir: Annotated[
        str | None, typer.Option(metavar="DIR", help="Where the daemon stores its state.")
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace FILE if it exists.")] = False,
    as_json: Json = False,
    junction: Annotated[
        int | None,
        typer.Option(metavar="ID", help="The junction's id; worked out from its place or roster if omitted."),
    ] = None,
    quorum: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="all, or majority so that a car that is off stops nobody."),
    ] = None,
    witnesses: Annotated[
        str | None,
        typer.Option(metavar="IDS", help="The daemons that vote in place of the roster, as in 7,8,9."),
    ] = None,
) -> None:
    """Write a commented configuration for a car or a witness."""
    from v2vd.config.daemon import Config
    from v2vd.config.template import advice_on_voters, render, write
    from v2vd.daemon.network.sockets import interface_index

    text = render(
        {
            "--id": (("id",), car_id),
            "--roster": (("roster",), _ids("--roster", roster)),
            "--quorum": (("quorum",), quorum),
            "--witnesses": (("witnesses",), _ids("--witnesses", witnesses)),
            "--state-dir": (("state_dir",), state_dir),
            "--interface": (("network", "interface"), interface),
            "--junction": (("intersection", "id"), junction),
            "--latitude": (("intersection", "latitude_deg"), latitude),
            "--longitude": (("intersection", "longitude_deg"), longitude),
            "--bearing": (("intersection", "bearing_deg"), bearing),
            "--drive-on": (("intersection", "drive_on"), drive_on),
            "--source": (("vehicle", "source"), source),
            "--arm": (("vehicle", "arm"), arm),
            "--turn": (("vehicle", "turn"), turn),
        }
    )
    if file != "-":
        write(Path(file), text, force)
    try:
        interface_index(interface, "on this machine")
    except UsageError as error:  # only a warning, for the file may be meant for another machine
        print(f"v2vd: warning: {error}", file=sys.stderr)
    config = Config.model_validate(tomllib.loads(text))
    advice = advice_on_voters(config)
    if as_json:
        print(json.dumps({"path": None if file == "-" else file, "text": text, "advice": advice}))
    elif file == "-":
        print(text, end="")
    else:
        name = shlex.quote(printable(file))
        if config.vehicle.source == "none":
            print(f"Wrote {name}, for a station with no vehicle. Now run: v2vd doctor {name}")
        else:
            print(f"Wrote {name}. Set the vehicle's size and brakes in it, then run: v2vd doctor {name}")
        if "id" in config.intersection.model_fields_set:
            print(f"The junction's id is {config.intersection.id}. Every car there needs the same.")
        else:
            print("If another junction is within radio range, give each its own id with --junction.")
        if advice:
            print(advice)
