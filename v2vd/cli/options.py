"""Arguments and flags that several commands take."""

import os
import sys
from math import isfinite
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TypeVar

import typer

from v2vd.errors import UsageError

if TYPE_CHECKING:
    from pydantic import BaseModel

    from v2vd.config.daemon import Network

DEFAULT_CONFIG = Path("/etc/v2vd/v2vd.toml")
LOCAL_CONFIG = Path("v2vd.toml")  # where `init` writes
M = TypeVar("M", bound="BaseModel")


def finite(value: float | None) -> float | None:
    if value is not None and not isfinite(value):
        raise typer.BadParameter("must be a finite number")
    return value


def _may_exist(path: Path) -> bool:
    """A file that we may not look at counts, so that no other car's is taken in its place."""
    try:
        os.lstat(path)
    except OSError as error:
        return not isinstance(error, FileNotFoundError | NotADirectoryError)
    return True


def find_config(given: Path | None, installed_first: bool = False, otherwise: str = "") -> Path:
    """Return the configuration that a command is to use. `otherwise` adds advice for when there is none."""
    if given is not None:
        return given
    places = (DEFAULT_CONFIG, LOCAL_CONFIG) if installed_first else (LOCAL_CONFIG, DEFAULT_CONFIG)
    found = [path for path in places if _may_exist(path)]
    if not found:
        raise UsageError(
            f"there is no {LOCAL_CONFIG} here and no {DEFAULT_CONFIG}; "
            f"give a car's configuration{otherwise}, or write one with `v2vd init`"
        )
    if os.path.realpath(found[0]) != os.path.realpath(found[-1]):
        print(f"v2vd: using {found[0]}, not {found[-1]}; name the file to choose", file=sys.stderr)
    return found[0]


def from_flags(model: type[M], **keys: tuple[str, object]) -> M:
    """Check flags by the rules that the same keys have in a file."""
    from pydantic import ValidationError

    try:
        return model.model_validate({key: value for key, (_, value) in keys.items() if value is not None})
    except ValidationError as failure:
        error = failure.errors(include_url=False)[0]
        cause = error["msg"].removeprefix("Value error, ").removeprefix("Input ")
        raise UsageError(f"{keys[str(error['loc'][0])][0]}: {cause}") from None


def network_of(interface: str | None, group: str | None, port: int | None) -> "Network":
    from v2vd.config.daemon import Network

    return from_flags(
        Network, interface=("--interface", interface), group=("--group", group), port=("--port", port)
    )


def _list_examples(asked: bool) -> None:
    if asked:
        from v2vd.lab.scenario import examples

        for name, line in examples().items():
            print(f"{name:<17}{line}")
        raise typer.Exit


ScenarioName = Annotated[
    str, typer.Argument(metavar="SCENARIO", help="A scenario file, or an example's name.")
]
ListExamples = Annotated[
    bool, typer.Option("--list", callback=_list_examples, is_eager=True, help="List the examples.")
]
_CONFIG_HELP = "The car's TOML configuration. If omitted, {} or else {}."
ConfigFile = Annotated[
    Path | None,
    typer.Argument(
        metavar="CONFIG", envvar="V2VD_CONFIG", help=_CONFIG_HELP.format(LOCAL_CONFIG, DEFAULT_CONFIG)
    ),
]
RunningConfig = Annotated[
    Path | None,
    typer.Argument(
        metavar="CONFIG", envvar="V2VD_CONFIG", help=_CONFIG_HELP.format(DEFAULT_CONFIG, LOCAL_CONFIG)
    ),
]
Out = Annotated[Path | None, typer.Option(metavar="DIR", help="Leave the traces here.")]
RunDirectory = Annotated[Path, typer.Argument(metavar="DIR", help="A run's --out directory.")]
BoxSide = Annotated[
    float | None,
    typer.Option(
        min=0.01,
        max=10**7,
        metavar="M",
        callback=finite,
        help="The side of the box, for traces that do not give it.",
    ),
]
Unjudged = Annotated[
    float,
    typer.Option(
        min=0,
        metavar="S",
        callback=finite,
        help="Let a run of real robots pass although each had no pose for up to this long in all.",
    ),
]
Json = Annotated[bool, typer.Option("--json", help="Print the result as one JSON object.")]
Seed = Annotated[int | None, typer.Option(min=0, metavar="N", help="Seeds the noise and the faults.")]
ProtocolName = Annotated[
    str | None, typer.Option("--protocol", metavar="NAME", help="Use this protocol, not the scenario's.")
]
SchedulerName = Annotated[
    str | None,
    typer.Option("--scheduler", metavar="FILE.py:CLASS", help="Use your own scheduler; or MODULE:CLASS."),
]
Xi = Annotated[
    float | None,
    typer.Option(
        min=0,
        max=1,
        metavar="RATE",
        callback=finite,
        help="The chance of a loss after a loss; else independent.",
    ),
]
BitRate = Annotated[
    float | None,
    typer.Option(
        min=0.1,
        max=10_000,
        metavar="RATE",
        callback=finite,
        help="Share one radio channel of this rate; 802.11p has 6. Else messages take no airtime.",
    ),
]
