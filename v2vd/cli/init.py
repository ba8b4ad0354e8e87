"""The command that writes a first configuration."""

import json
import re
import shlex
import sys
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from v2vd.cli.options import Json
from v2vd.errors import UsageError
from v2vd.text import printable

if TYPE_CHECKING:
    from v2vd.config.daemon import Config
    from v2vd.reading import Key

_NEED_MAP = ("--site", "--max-length-m", "--max-width-m", "--stray-m", "--speed-limit-mps", "--route")
_NEED_JUNCTION = ("--junction", "--drive-on", "--arm", "--turn")
_MAJORITY_FROM = 3  # cars; a majority of two is both


def _number(unit: str, text: str) -> Any:
    return typer.Option(metavar=unit, help=text)


def _ids(option: str, text: str | None) -> list[int] | None:
    if text is None:
        return None
    words = text.strip("[] ").replace(",", " ").split()
    if not all(re.fullmatch(r"[0-9]{1,20}", word) for word in words):
        raise UsageError(f"{option}: {text!r:.60} is no list of ids, such as 1,2,3")
    return [*map(int, words)]


def _refuse_strays(options: dict[str, tuple["Key", object]], has_map: bool) -> None:
    for option in _NEED_JUNCTION if has_map else _NEED_MAP:
        if options[option][1] is not None:
            raise UsageError(
                f"{option}: " + ("is for a junction, not for --map" if has_map else "needs --map")
            )
    if not has_map and str(options["--source"][1]).strip().lower() == "pose":
        raise UsageError("--source: pose needs --map")


def _next_steps(config: "Config", name: str, guessed: list[str]) -> Iterator[str]:
    """`guessed` are the keys on which safety rests, and for which no option was given."""
    from v2vd.config.fit import import_command
    from v2vd.lab.report.words import listed

    if config.vehicle.source == "none":
        yield f"Wrote {name}, for a station with no vehicle. Now run: v2vd doctor {name}"
    elif guessed:
        yield f"Wrote {name}. Set the vehicle's {listed(guessed)} in it, then run: v2vd doctor {name}"
    else:
        yield f"Wrote {name}. Now run: v2vd doctor {name}"
    place, keys = ("site", config.site) if config.site else ("junction", config.intersection)
    if "id" in keys.model_fields_set:
        yield f"The {place}'s id is {keys.id}. Every car there needs the same."
    else:
        yield f"If another {place} is within radio range, give each its own id with --{place}."
    if config.site and (command := import_command(config.site)):
        yield f"This map is large. To start faster, give --map the result of: {printable(command)}"


def _advice_on_voters(config: "Config") -> str | None:
    """Say what the quorum means for this fleet, or suggest a better one."""
    from v2vd.core.safety.voting.electorate import majority

    if voters := config.rules.voters:
        needed, kind = majority(voters), "witnesses" if config.witnesses else "cars"
        advice = (
            f"A car goes once {needed} of the {len(voters)} {kind} know of it." if len(voters) > 1 else ""
        )
        if needed == len(voters):
            advice += " No car goes while a voter is off; with three voters, one can be."
        return f"{advice} Every daemon needs the same voters.".lstrip()
    if len(config.roster or ()) >= _MAJORITY_FROM and config.quorum is None:
        return (
            "As it is, one car that is switched off stops all the others. To let a majority go on, set "
            'quorum = "majority" for every car, or give --quorum majority.'
        )
    return None


def init(
    car_id: Annotated[int, typer.Option("--id", metavar="ID", help="This car's id.")],
    interface: Annotated[str, typer.Option(metavar="NAME", help="Where the other cars are heard.")],
    file: Annotated[
        str, typer.Argument(metavar="FILE", help="Where to write it. - is standard output.")
    ] = "v2vd.toml",
    latitude: Annotated[
        float | None,
        typer.Option(metavar="DEG", help="Of the junction's centre, or the map's (0, 0); south is negative."),
    ] = None,
    longitude: Annotated[
        float | None, typer.Option(metavar="DEG", help="Of the same point; west is negative.")
    ] = None,
    bearing: Annotated[
        float | None,
        typer.Option(metavar="DEG", help="Of its north arm, or the map's y axis, clockwise from true north."),
    ] = None,
    drive_on: Annotated[
        str | None, typer.Option(metavar="SIDE", help="right or left; right if omitted.")
    ] = None,
    roster: Annotated[str | None, typer.Option(metavar="IDS", help="All the cars, as in 1,2,3.")] = None,
    source: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="The vehicle: pose (the default with --map), simulated (without), socket, gpsd or none.",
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
    map_file: Annotated[
        str | None, typer.Option("--map", metavar="FILE", help="Drive on this map, and not at one junction.")
    ] = None,
    site: Annotated[
        int | None,
        typer.Option(
            metavar="ID", help="The site's id; worked out from the witnesses or the roster if omitted."
        ),
    ] = None,
    length_m: Annotated[float | None, _number("M", "The vehicle's length.")] = None,
    width_m: Annotated[float | None, _number("M", "Its width.")] = None,
    accel_mps2: Annotated[float | None, _number("MPS2", "The most that it can accelerate.")] = None,
    brake_mps2: Annotated[float | None, _number("MPS2", "Braking that it can always deliver.")] = None,
    max_length_m: Annotated[float | None, _number("M", "The longest vehicle on the map.")] = None,
    max_width_m: Annotated[float | None, _number("M", "The widest vehicle on the map.")] = None,
    stray_m: Annotated[float | None, _number("M", "How far any of them may be from its lane's line.")] = None,
    speed_limit_mps: Annotated[float | None, _number("MPS", "For the map's lanes that have none.")] = None,
    route: Annotated[
        str | None, typer.Option(metavar="PLACES", help="For simulated or gpsd on a map, as in a,c,a.")
    ] = None,
    hardest_brake_mps2: Annotated[
        float | None, _number("MPS2", "The hardest that the vehicle can ever brake.")
    ] = None,
) -> None:
    """Write a commented configuration for a car, a robot or a witness."""
    from v2vd.config.daemon import config_from
    from v2vd.config.template import render, write
    from v2vd.daemon.network.sockets import interface_index

    place = "intersection" if map_file is None else "site"
    options: dict[str, tuple[Key, object]] = {
        "--id": (("id",), car_id),
        "--roster": (("roster",), _ids("--roster", roster)),
        "--quorum": (("quorum",), quorum),
        "--witnesses": (("witnesses",), _ids("--witnesses", witnesses)),
        "--state-dir": (("state_dir",), state_dir),
        "--interface": (("network", "interface"), interface),
        "--junction": (("intersection", "id"), junction),
        "--latitude": ((place, "latitude_deg"), latitude),
        "--longitude": ((place, "longitude_deg"), longitude),
        "--bearing": ((place, "bearing_deg"), bearing),
        "--drive-on": (("intersection", "drive_on"), drive_on),
        "--source": (("vehicle", "source"), source),
        "--arm": (("vehicle", "arm"), arm),
        "--turn": (("vehicle", "turn"), turn),
        "--map": (("site", "map"), map_file),
        "--site": (("site", "id"), site),
        "--max-length-m": (("site", "max_length_m"), max_length_m),
        "--max-width-m": (("site", "max_width_m"), max_width_m),
        "--stray-m": (("site", "stray_m"), stray_m),
        "--speed-limit-mps": (("site", "speed_limit_mps"), speed_limit_mps),
        "--route": (("vehicle", "route"), route and [name.strip() for name in route.split(",")]),
        "--length-m": (("vehicle", "length_m"), length_m),
        "--width-m": (("vehicle", "width_m"), width_m),
        "--accel-mps2": (("vehicle", "accel_mps2"), accel_mps2),
        "--brake-mps2": (("vehicle", "brake_mps2"), brake_mps2),
        "--hardest-brake-mps2": (("vehicle", "hardest_brake_mps2"), hardest_brake_mps2),
    }
    _refuse_strays(options, map_file is not None)
    text = render(options, None if file == "-" else Path(file))
    if file != "-":
        write(Path(file), text, force)
    try:
        interface_index(interface, "on this machine")
    except UsageError as error:  # only a warning, for the file may be meant for another machine
        print(f"v2vd: warning: {error}", file=sys.stderr)
    config = config_from(tomllib.loads(text), Path(file))
    advice = _advice_on_voters(config)
    if as_json:
        print(json.dumps({"path": None if file == "-" else file, "text": text, "advice": advice}))
    elif file == "-":
        print(text, end="")
    else:
        body = {"length_m": length_m, "width_m": width_m, "accel_mps2": accel_mps2, "brake_mps2": brake_mps2}
        guessed = [key for key, value in body.items() if value is None]
        print(*_next_steps(config, shlex.quote(printable(file)), guessed), sep="\n")
        if advice:
            print(advice)
