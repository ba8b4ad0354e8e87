"""Arguments and flags that several commands take."""

from math import isfinite
from pathlib import Path
from typing import Annotated

import typer


def finite(value: float | None) -> float | None:
    if value is not None and not isfinite(value):
        raise typer.BadParameter("must be a finite number")
    return value


def _list_examples(asked: bool) -> None:
    if asked:
        from v2vd.lab.scenario import examples

        for name, line in examples().items():
            print(f"{name:<15}{line}")
        raise typer.Exit


ScenarioName = Annotated[
    str, typer.Argument(metavar="SCENARIO", help="A scenario file, or an example's name.")
]
ListExamples = Annotated[
    bool, typer.Option("--list", callback=_list_examples, is_eager=True, help="List the examples.")
]
Out = Annotated[Path | None, typer.Option(metavar="DIR", help="Leave the traces here.")]
RunDirectory = Annotated[Path, typer.Argument(metavar="DIR", help="A run's --out directory.")]
BoxSide = Annotated[
    float | None,
    typer.Option(
        min=0.01, max=1e7, callback=finite, help="The side of the box, for traces that do not give it."
    ),
]
Json = Annotated[bool, typer.Option("--json", help="Print the result as one JSON object.")]
Seed = Annotated[int | None, typer.Option(min=0, help="Seed the noise and the faults.")]
ProtocolName = Annotated[
    str | None, typer.Option("--protocol", metavar="NAME", help="Use this protocol, not the scenario's.")
]
