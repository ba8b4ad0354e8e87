"""Finds SUMO's programs, and runs them so that they fetch nothing."""

import importlib.util
import os
import subprocess
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from v2vd.errors import UsageError

NO_SCHEMAS = "--xml-validation=never"  # or it would fetch the schemas that a file names


def find() -> Path | None:
    """Return their folder, if SUMO is installed."""
    spec = importlib.util.find_spec("sumo")
    return Path(spec.origin).parent / "bin" if spec and spec.origin else None


def run(program: Path, options: Sequence[str], **how: Any) -> "subprocess.CompletedProcess[str]":
    """`program` is in the folder that `find` gave, and `how` is for `subprocess.run`."""
    home = program.parents[1]
    projections = str(home / "data" / "proj")
    settings = {"SUMO_HOME": str(home), "PROJ_DATA": projections, "PROJ_LIB": projections}
    try:
        return subprocess.run(
            [program, NO_SCHEMAS, *options],
            env=os.environ | settings | {"PROJ_NETWORK": "OFF", "LC_ALL": "C"},
            stdin=subprocess.DEVNULL,
            capture_output=True,
            encoding="utf-8",
            errors="replace",
            check=False,
            **how,
        )
    except OSError as error:
        raise UsageError(f"{program} cannot be run: {error.strerror}") from None
