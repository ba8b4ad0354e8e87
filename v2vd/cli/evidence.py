"""Commands that give evidence of safety."""

from pathlib import Path
from typing import Annotated

import typer

from v2vd.cli.options import Json


def check(
    directory: Annotated[Path, typer.Argument(metavar="DIR", help="A run's --out directory.")],
    box_m: Annotated[
        float | None, typer.Option(min=0.01, help="The side of the box, for traces that do not give it.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Judge a run from its traces alone: did cars touch, and did all cross?"""
    from v2vd.cli.display import conclude
    from v2vd.lab.check.summary import check

    summary = check(directory, box_m)
    conclude(summary, as_json, kernel=any(car.kernel_drops for car in summary.cars))
