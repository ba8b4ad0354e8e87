"""Runs the rows that were asked for, one after another."""

import os
import platform
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

from v2vd import __version__
from v2vd.errors import UsageError
from v2vd.lab.bench import air, city, day, decoding, fleet, flood, lateness, peers, sizes, start
from v2vd.lab.bench.figures import Figure
from v2vd.lab.bench.rig import Rig
from v2vd.reading import suggest

ROWS: dict[str, Callable[[Rig], list[Figure]]] = {
    "decode": decoding.measure,
    "lateness": lateness.measure,
    "peers": peers.measure,
    "sizes": sizes.measure,
    "day": day.measure,
    "start": start.measure,
    "flood": flood.measure,
    "fleet": fleet.measure,
    "bursts": air.measure_bursts,
    "airtime": air.measure_airtime,
    "city": city.measure,
}
ON_REQUEST = "bursts", "airtime", "city"  # these take minutes, and say nothing of whether a car can run here


def choose(names: Sequence[str]) -> list[str]:
    for name in names:
        if name.lower() not in ROWS:
            raise UsageError(f"there is no row {name!r:.60}; {suggest(name, list(ROWS))}")
    return list(dict.fromkeys(name.lower() for name in names)) or [
        row for row in ROWS if row not in ON_REQUEST
    ]


def machine() -> dict[str, str | int | float]:
    processor = platform.machine()
    with suppress(OSError):  # a Raspberry Pi names itself last
        found = re.findall(r"^(?:model name|Model)\s*: (.+)", Path("/proc/cpuinfo").read_text(), re.MULTILINE)
        processor = found[-1] if found else processor
    return {
        "processor": processor,
        "cores": len(os.sched_getaffinity(0)),
        "load": round(os.getloadavg()[0], 2),
        "python": platform.python_version(),
        "v2vd": __version__,
    }


def run(
    rows: Sequence[str],
    seconds: float,
    hours: float,
    show: Callable[[str, float], None],
    site_map: Path | None = None,
) -> dict[str, list[Figure]]:
    """`show` is told of the row that is running, and the share of it that is done."""
    with TemporaryDirectory(prefix="v2vd-") as scratch:
        return {
            row: ROWS[row](Rig(Path(scratch), seconds, hours, partial(show, row), site_map)) for row in rows
        }
