"""Starts SUMO, with the same options under every control."""

import importlib.util
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from v2vd.errors import UsageError
from v2vd.lab.live.processes import die_with_parent
from v2vd.maps.formats import sumo_programs

STEP_S = 0.1


def require_sumo() -> Path:
    """Return the folder of SUMO's programs, or say how to install them."""
    if not (folder := sumo_programs.find()) or not importlib.util.find_spec("libsumo"):
        raise UsageError("sumo needs SUMO: install v2vd with the extra [sumo], which takes 800 MB")
    return folder


def run_program(name: str, options: Sequence[str]) -> str:
    """Return its warnings."""
    result = sumo_programs.run(require_sumo() / name, options, preexec_fn=die_with_parent)
    if result.returncode:
        errors = re.findall(r"^Error: (.*)", result.stderr, re.MULTILINE)
        cause = " ".join(errors[:2]) or result.stderr.strip() or f"it ended with status {result.returncode}"
        raise UsageError(f"SUMO's {name} failed: {cause[:400]}")
    return result.stderr


@contextmanager
def simulation(options: Sequence[str]) -> Iterator[Any]:
    """Run SUMO inside this process, which can hold only one at a time. Yield the module that commands it."""
    sumo = importlib.import_module("libsumo")
    sumo.start(["sumo", sumo_programs.NO_SCHEMAS, *options])
    try:
        yield sumo
    finally:
        sumo.close()


def sumo_options(network: Path, routes: Path, directory: Path) -> list[str]:
    return [
        f"--net-file={network}",
        f"--route-files={routes}",
        f"--tripinfo-output={directory / 'tripinfo.xml'}",
        f"--collision-output={directory / 'collisions.xml'}",
        f"--step-length={STEP_S}",
        "--step-method.ballistic",
        "--collision.check-junctions",
        "--collision.action=warn",
        "--time-to-teleport=-1",
        "--xml-validation.net=never",
        "--xml-validation.routes=never",
        "--no-step-log",
        "--no-warnings",
    ]
