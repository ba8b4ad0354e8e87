"""The summary of a simulated run: what `check` finds in the traces, and what only the simulator knows."""

from pathlib import Path

from v2vd.lab.check.summary import Summary, check
from v2vd.lab.results import save_summary
from v2vd.lab.virtual.medium import Airtime


class SharedAirSummary(Summary):
    airtime: Airtime


def summarise_simulated(directory: Path, airtime: Airtime | None) -> Summary:
    summary = check(directory)
    if airtime:
        summary = SharedAirSummary(**dict(summary), airtime=airtime)
    save_summary(summary, directory)
    return summary
