"""Pools runs into the figures that are printed, saved and plotted."""

from collections.abc import Sequence
from itertools import groupby
from math import ceil
from statistics import fmean, stdev
from typing import TYPE_CHECKING

from pydantic import BaseModel

from v2vd.lab.check.summary import Collision
from v2vd.lab.sumo.fleet import FIRST_SLOT
from v2vd.lab.sumo.runs import Run
from v2vd.lab.sumo.study import CONVENTIONAL, FLOOR, STEP_S
from v2vd.lab.virtual.medium import Airtime

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Figures(BaseModel):
    """The cars of some runs, pooled. A delay is None where no car arrived."""

    crossed: int
    unfinished: int
    collisions: int
    mean_delay_s: float | None
    standard_error_s: float | None  # of the runs' means
    p95_delay_s: float | None
    max_delay_s: float | None
    drain_s: float  # the most that a run went on after its arrivals had ended
    times_real_time: float
    airtime: Airtime | None = None  # with a bit rate


class Row(Figures):
    control: str
    demand: int


class Trip(BaseModel):
    id: int
    crossed: bool
    delay_s: float | None


class Result(Figures):
    """The pooled figures are those of v2vd's own runs. Only a single run lists its cars and contacts."""

    format: int = 1
    rows: list[Row]
    cars: list[Trip] | None = None
    contacts: list[Collision] | None = None
    scheduler: str | None = None

    @property
    def passed(self) -> bool:
        return not self.collisions and not self.unfinished


def _pool(runs: Sequence[Run]) -> Figures:
    by_run = [[delay_s for delay_s in run.delays_s if delay_s is not None] for run in runs]
    delays_s = sorted(delay_s for one in by_run for delay_s in one)
    means_s = [fmean(one) for one in by_run if one]
    airtimes = [run.airtime for run in runs if run.airtime]
    return Figures(
        crossed=len(delays_s),
        unfinished=sum(len(run.delays_s) for run in runs) - len(delays_s),
        collisions=sum(len(run.contacts) for run in runs),
        mean_delay_s=round(fmean(delays_s), 2) if delays_s else None,
        standard_error_s=round(stdev(means_s) / len(means_s) ** 0.5, 2) if len(means_s) > 1 else None,
        p95_delay_s=round(delays_s[ceil(0.95 * len(delays_s)) - 1], 2) if delays_s else None,
        max_delay_s=round(delays_s[-1], 2) if delays_s else None,
        drain_s=round(max(0.0, *(run.last_s - run.job.duration_s for run in runs)), 1),
        times_real_time=round(sum(run.last_s for run in runs) / sum(run.took_s for run in runs), 1),
        airtime=sum(airtimes[1:], airtimes[0]) if airtimes else None,
    )


def result_of(runs: Sequence[Run]) -> Result:
    def place(run: Run) -> tuple[int, int]:
        control = run.job.control
        return run.job.demand, list(CONVENTIONAL).index(control) if control in CONVENTIONAL else -1

    rows = []
    for _, group in groupby(sorted(runs, key=place), place):
        alike = list(group)
        rows.append(Row(control=alike[0].job.control, demand=alike[0].job.demand, **dict(_pool(alike))))
    own = [run for run in runs if run.job.control not in CONVENTIONAL]
    result = Result(rows=rows, **dict(_pool(own)))
    if len(own) == 1:
        result.cars = [
            Trip(id=car, crossed=delay_s is not None, delay_s=delay_s and round(delay_s, 2))
            for car, delay_s in enumerate(own[0].delays_s)
        ]
        result.contacts = [
            Collision(cars=pair, slot=FIRST_SLOT + round(time_s / STEP_S), time_s=time_s)
            for pair, time_s in own[0].contacts.items()
        ]
    return result


def plot(rows: Sequence[Row], figure: "Figure", scheduler: str | None = None) -> None:
    """Draw each control's mean and 95th percentile: bars for one demand, and lines for several."""
    rows = [row for row in rows if row.crossed]
    controls = list(dict.fromkeys(row.control for row in rows))
    one_demand = len({row.demand for row in rows}) < 2
    for index, (field, title) in enumerate((("mean_delay_s", "Mean"), ("p95_delay_s", "95th percentile"))):
        panel = figure.add_subplot(1, 2, index + 1)
        for number, control in enumerate(controls):
            demands = [row.demand for row in rows if row.control == control]
            delays_s = [getattr(row, field) for row in rows if row.control == control]
            is_own = control not in CONVENTIONAL
            label = f"v2vd ({control})" if is_own else f"{control} (unsafe)" if control == FLOOR else control
            if one_demand:
                bars = panel.barh(label, delays_s, color="C0" if is_own else "0.7")
                panel.bar_label(bars, fmt="%.1f", padding=3)
            else:
                panel.plot(
                    demands,
                    delays_s,
                    ":" if control == FLOOR else "-",
                    color="black" if is_own else f"C{number}",
                    marker="osv^Dx+*<>ph"[number],
                    linewidth=3 if is_own else 1,
                    label=None if index else label,
                )
        if one_demand:
            panel.invert_yaxis()
            panel.margins(x=0.18)
            panel.set(title=title, xlabel="delay (s)")
        else:
            panel.set(title=title, xlabel="vehicles an hour on each arm", ylabel="delay (s)", yscale="log")
            panel.yaxis.set_major_formatter("{x:g}")
            panel.grid(alpha=0.3)
    if scheduler:
        figure.suptitle(f"v2vd's scheduler: {scheduler}", parse_math=False, fontsize="medium")
    if not one_demand:
        figure.legend(loc="outside right center")
