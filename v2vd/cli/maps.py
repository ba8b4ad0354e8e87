"""The commands that compile, check and draw a map."""

import json
import os
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from v2vd.cli.flags import PlainCommand, PlainGroup
from v2vd.cli.options import Json, finite
from v2vd.errors import UsageError
from v2vd.text import printable

if TYPE_CHECKING:
    from v2vd.maps.site_file import Compiled
    from v2vd.maps.survey import Survey

app = typer.Typer(cls=PlainGroup, no_args_is_help=True, help="Compile, check and draw your own map.")


def _number(lowest: float, highest: float, unit: str, text: str) -> Any:
    return typer.Option(min=lowest, max=highest, metavar=unit, callback=finite, help=text)


MapFile = Annotated[
    Path,
    typer.Argument(
        metavar="FILE",
        help="A typed map, a Nav2 or Open-RMF graph, a SUMO network, OpenDRIVE, OpenStreetMap, a J2735 MAP, "
        "or a compiled map.",
    ),
]
Length = Annotated[float | None, _number(0.01, 40, "M", "The longest vehicle; else 0.5, or 5 on roads.")]
Width = Annotated[float | None, _number(0.01, 10, "M", "The widest vehicle; else 0.4, or 2 on roads.")]
Speed = Annotated[
    float | None, _number(0.01, 70, "MPS", "For lanes that have none; else 1, or 13.89 on roads.")
]
Stray = Annotated[
    float | None, _number(0, 10, "M", "How far a vehicle may be from its line; else an eighth of the width.")
]
Sigma = Annotated[float | None, _number(0, 100, "M", "The error of a position; else a 25th of the length.")]
Level = Annotated[str | None, typer.Option(metavar="NAME", help="Take only this level of an Open-RMF graph.")]


def _load(path: Path, level: str | None, *given: float | None) -> "Compiled":
    from v2vd.maps.drawing import Limits
    from v2vd.maps.loading import load

    return load(path, {key: n for key, n in zip(Limits._fields, given, strict=True) if n is not None}, level)


def _check_out(out: Path, source: Path) -> None:
    """Before the work, which can take a minute."""
    if os.path.isdir(out) or not os.path.isdir(out.parent):  # noqa: PTH112, as Path's raises on a long name
        raise UsageError(f"--out: {out} should be a file in a directory that exists")
    if os.path.realpath(out) == os.path.realpath(source):
        raise UsageError(f"--out: {out} is the map itself")


def _save(out: Path, content: bytes) -> None:
    """A daemon that starts meanwhile reads the old file or the new one, and never a part."""
    target = Path(os.path.realpath(out))
    draft = target.with_name(f".v2vd-{os.getpid()}")
    try:
        if out.exists() and not out.is_file():
            out.write_bytes(content)
        else:
            draft.write_bytes(content)
            draft.replace(target)
    except OSError as error:
        raise UsageError(f"--out: {out}: {error.strerror}") from None
    finally:
        with suppress(OSError):
            draft.unlink()


def _fleet(found: "Survey") -> list[str]:
    def safe(most: int | None) -> str:
        if most == 1:
            return "even two vehicles might end up in a circle of waits"
        if most is None:
            return "no fleet, however large, can end up in a circle of waits"
        return f"up to {most:,} vehicles can never end up in a circle of waits"

    any_routes, sigma = safe(found.most_vehicles), f"σ = {found.sigma_m:g} m"
    if found.most_vehicles_if_bays_free == found.most_vehicles:
        return [f"With {sigma} and any routes, {any_routes}."]
    return [
        f"If no vehicle heads for a bay that is taken, {safe(found.most_vehicles_if_bays_free)} ({sigma}).",
        f"Without that rule, {any_routes}.",
        "A vehicle sets off only once its next bay is free, so two that swap bays wait for ever.",
    ]


def _tell(path: Path, compiled: "Compiled", sigma_m: float | None, as_json: bool, out: Path | None) -> None:
    from v2vd.cli.display import console
    from v2vd.maps.fleet import USUAL_SIGMA
    from v2vd.maps.survey import survey

    usual_m = round(USUAL_SIGMA * compiled.site_map.sizes[-1].length_m, 9)
    found = survey(compiled, usual_m if sigma_m is None else sigma_m)
    if as_json:
        print(json.dumps({"format": 1, "map": str(path), **found._asdict(), "out": out and str(out)}))
        return
    screen = console()
    screen.print(
        f"{printable(str(path))}, for vehicles up to {found.max_length_m:g} m by {found.max_width_m:g} m "
        f"that stray up to {found.stray_m:g} m\n"
    )
    junctions = f", {found.junction_lanes:,} of them through junctions" if found.junction_lanes else ""
    rows = {
        "lanes": f"{found.lanes:,}{junctions} ({found.length_m:,.1f} m)",
        "lane changes": f"{found.lane_changes:,}" if found.lane_changes else None,
        "places": f"{found.places:,}",
        "refuges": f"{found.refuges:,} ({found.refuge_m:,.1f} m in which a vehicle can wait)",
        "bays": f"{found.bays:,} (dead ends that hold one vehicle each)",
        "origin": found.origin and "latitude {:.7f}, longitude {:.7f}".format(*found.origin),
        "digest": found.digest,
    }
    screen.print(
        *(f"  {name:<14}{value}" for name, value in rows.items() if value), "", *_fleet(found), sep="\n"
    )
    for warning in found.warnings:
        screen.print(f"Warning: {printable(warning)}", style="yellow")
    if out:
        screen.print(f"Wrote {printable(str(out))}", style="green")


@app.command("import", cls=PlainCommand)
def import_(
    file: MapFile,
    out: Annotated[Path, typer.Option(metavar="SITE", help="The compiled file to write.")],
    max_length_m: Length = None,
    max_width_m: Width = None,
    speed_limit_mps: Speed = None,
    stray_m: Stray = None,
    sigma_m: Sigma = None,
    level: Level = None,
    as_json: Json = False,
) -> None:
    """Compile a map into the file that daemons load."""
    from v2vd.maps.site_file import encode

    _check_out(out, file)
    compiled = _load(file, level, max_length_m, max_width_m, speed_limit_mps, stray_m)
    _save(out, encode(compiled))
    _tell(file, compiled, sigma_m, as_json, out)


@app.command(cls=PlainCommand)
def check(
    file: MapFile,
    max_length_m: Length = None,
    max_width_m: Width = None,
    speed_limit_mps: Speed = None,
    stray_m: Stray = None,
    sigma_m: Sigma = None,
    level: Level = None,
    as_json: Json = False,
) -> None:
    """Say what is on a map, what is wrong with it, and how many vehicles it takes."""
    _tell(
        file, _load(file, level, max_length_m, max_width_m, speed_limit_mps, stray_m), sigma_m, as_json, None
    )


@app.command(cls=PlainCommand)
def show(
    file: MapFile,
    out: Annotated[Path, typer.Option(metavar="PICTURE", help="The picture to write: NAME.svg or NAME.png.")],
    max_length_m: Length = None,
    max_width_m: Width = None,
    speed_limit_mps: Speed = None,
    stray_m: Stray = None,
    level: Level = None,
    as_json: Json = False,
) -> None:
    """Draw a map's lanes, their names, its places, conflicts and refuges."""
    from v2vd.maps.picture.canvas import png, svg
    from v2vd.maps.picture.layout import canvas_of

    if not (render := {".svg": svg, ".png": png}.get(out.suffix.lower())):
        raise UsageError(f"--out: {out} should end in .svg or .png")
    _check_out(out, file)
    compiled = _load(file, level, max_length_m, max_width_m, speed_limit_mps, stray_m)
    _save(out, render(canvas_of(compiled, printable(file.name))))
    if as_json:
        _tell(file, compiled, None, as_json, out)
    else:
        print(f"Wrote {printable(str(out))}")
