"""Starts SUMO, with the same options under every control."""

import importlib.util
import re
import subprocess
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from v2vd.errors import UsageError
from v2vd.lab.live.processes import die_with_parent
from v2vd.maps.formats.netconvert import environment

STEP_S = 0.1


def require_sumo() -> Path:
    """Return the folder of SUMO's programs, or say how to install them."""
    spec = importlib.util.find_spec("sumo")
    if not spec or not spec.origin or not importlib.util.find_spec("libsumo"):
        raise UsageError("sumo needs SUMO: install v2vd with the extra [sumo], which takes 800 MB")
    return Path(spec.origin).parent / "bin"


def run_program(name: str, options: Sequence[str]) -> str:
    """Return its warnings."""
    command = [str(require_sumo() / name), "--xml-validation=never", *options]
    result = subprocess.run(
        command,
        env=environment(require_sumo().parent),
        stdin=subprocess.DEVNULL,
        capture_output=True,
        encoding="utf-8",
        errors="replace",
        preexec_fn=die_with_parent,
        check=False,
    )
    if result.returncode:
        errors = re.findall(r"^Error: (.*)", result.stderr, re.MULTILINE)
        cause = " ".join(errors[:2]) or result.stderr.strip() or f"it ended with status {result.returncode}"
        raise UsageError(f"SUMO's {name} failed: {cause[:400]}")
    return result.stderr


@contextmanager
def simulation(options: Sequence[str]) -> Iterator[Any]:
    """Run SUMO inside this process, which can hold only one at a time. Yield the module that commands it."""
    sumo = importlib.import_module("libsumo")
    sumo.start(["sumo", "--xml-validation=never", *options])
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
