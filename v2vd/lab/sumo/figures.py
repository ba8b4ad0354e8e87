"""Pools runs into the figures that are printed, saved and plotted."""

from collections.abc import Sequence
from itertools import groupby, zip_longest
from math import ceil
from statistics import fmean, quantiles, stdev
from typing import TYPE_CHECKING

from pydantic import BaseModel

from v2vd.lab.check.summary import Collision
from v2vd.lab.sumo.radio import FIRST_SLOT
from v2vd.lab.sumo.runs import Run
from v2vd.lab.sumo.study import AS_GIVEN, CONVENTIONAL, FLOOR, STEP_S, is_conventional
from v2vd.lab.virtual.medium import Airtime
from v2vd.text import printable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_ORDER = AS_GIVEN, *CONVENTIONAL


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
    peak_memory_mb: float | None = None  # of a process that drove v2vd's cars
    car_slots: int | None = None  # in a scenario: the steps of all the cars' daemons
    us_per_car_slot: float | None = None  # processor time, with SUMO's and the radio's


class Row(Figures):
    control: str
    demand: int  # vehicles an hour: on each of the four arms, or on a scenario's whole network
    scale: float | None = None  # in a scenario
    best: str | None = None  # in a row of v2vd's: the light or sign that did best with the same cars
    share_of_best: float | None = None  # v2vd's mean delay, divided by that one's

    @property
    def is_own(self) -> bool:
        return not is_conventional(self.control)

    @property
    def level(self) -> float:
        """What the user chose: a demand or a scale."""
        return self.scale or self.demand

    @property
    def is_marked(self) -> bool:
        """Whether this is a light or a sign under which SUMO counts collisions."""
        return bool(self.collisions) and not self.is_own and self.control != FLOOR


class Trip(BaseModel):
    id: int
    crossed: bool
    delay_s: float | None
    name: str | None = None  # its id in SUMO's files


class Place(BaseModel):
    """The scenario that was run."""

    name: str
    begin_s: float
    duration_s: float
    junctions: int
    lights: int


class Conditions(BaseModel):
    protocol: str
    channel: str
    xi: float | None
    sigma_m: float
    bit_rate_mbps: float | None
    range_m: float | None
    hardest_brake_mps2: float | None
    repeat: bool
    seeds: list[int]


class Result(Figures):
    """The pooled figures are those of v2vd's own runs. Only a single run lists its cars and contacts."""

    format: int = 1
    rows: list[Row]
    cars: list[Trip] | None = None
    contacts: list[Collision] | None = None
    scheduler: str | None = None
    scenario: Place | None = None
    conditions: Conditions | None = None
    left_out: list[str] = []

    @property
    def passed(self) -> bool:
        return not self.collisions and not self.unfinished


def _p95_s(delays_s: Sequence[float], is_scenario: bool) -> float:
    """Each as in the published figures: a car's own delay on the four arms, and else interpolated."""
    if is_scenario and len(delays_s) > 1:
        return min(quantiles(delays_s, n=20)[-1], delays_s[-1])
    return delays_s[ceil(0.95 * len(delays_s)) - 1]


def pool(runs: Sequence[Run]) -> Figures:
    by_run = [[delay_s for delay_s in run.delays_s if delay_s is not None] for run in runs]
    delays_s = sorted(delay_s for one in by_run for delay_s in one)
    means_s = [fmean(one) for one in by_run if one]
    airtimes = [run.airtime for run in runs if run.airtime]
    peaks_mb = [run.peak_memory_mb for run in runs if run.peak_memory_mb]
    car_slots = sum(run.car_slots for run in runs)
    return Figures(
        crossed=len(delays_s),
        unfinished=sum(len(run.delays_s) for run in runs) - len(delays_s),
        collisions=sum(len(run.contacts) for run in runs),
        mean_delay_s=round(fmean(delays_s), 2) if delays_s else None,
        standard_error_s=round(stdev(means_s) / len(means_s) ** 0.5, 2) if len(means_s) > 1 else None,
        p95_delay_s=round(_p95_s(delays_s, bool(runs[0].job.scale)), 2) if delays_s else None,
        max_delay_s=round(delays_s[-1], 2) if delays_s else None,
        drain_s=round(max(0.0, *(run.last_s - run.job.duration_s for run in runs)), 1),
        times_real_time=round(sum(run.last_s for run in runs) / sum(run.took_s for run in runs), 1),
        airtime=sum(airtimes[1:], airtimes[0]) if airtimes else None,
        peak_memory_mb=round(max(peaks_mb)) if peaks_mb else None,
        car_slots=car_slots or None,
        us_per_car_slot=round(1e6 * sum(run.driving_s for run in runs) / car_slots, 1) if car_slots else None,
    )


def _compare(own: Row, rows: Sequence[Row]) -> None:
    """A control that strands cars is not the best for the short delay of those that got through."""
    rivals = [row for row in rows if row.level == own.level and not row.is_own and row.control != FLOOR]
    if rivals := [row for row in rivals if row.crossed]:
        best = min(rivals, key=lambda row: (row.unfinished, row.mean_delay_s))
        own.best = best.control
        if own.mean_delay_s is not None and best.mean_delay_s:
            own.share_of_best = round(own.mean_delay_s / best.mean_delay_s, 3)


def result_of(runs: Sequence[Run]) -> Result:
    def place(run: Run) -> tuple[float, int]:
        job = run.job
        return job.scale or job.demand, _ORDER.index(job.control) if job.control in _ORDER else -1

    rows, runs = [], sorted(runs, key=lambda run: (place(run), run.job.seed))
    for _, group in groupby(runs, place):
        alike = list(group)
        job = alike[0].job
        rows.append(Row(control=job.control, demand=job.demand, scale=job.scale, **dict(pool(alike))))
    for row in rows:
        if row.is_own:
            _compare(row, rows)
    own = [run for run in runs if not is_conventional(run.job.control)]
    notes = dict.fromkeys(note for run in own for note in run.notes)
    result = Result(rows=rows, left_out=list(notes), **dict(pool(own)))
    if len(own) == 1:
        result.cars = [
            Trip(id=car, crossed=delay_s is not None, delay_s=delay_s and round(delay_s, 2), name=name)
            for car, (delay_s, name) in enumerate(zip_longest(own[0].delays_s, own[0].names))
        ]
        result.contacts = [
            Collision(cars=pair, slot=FIRST_SLOT + round(time_s / STEP_S), time_s=time_s)
            for pair, time_s in own[0].contacts.items()
        ]
    return result


def _label(rows: Sequence[Row]) -> str:
    control = rows[0].control
    if rows[0].is_own:
        control = f"v2vd ({control})"
    elif control == FLOOR:
        return f"{control} (unsafe)"
    flaws = ["collisions"] * any(row.collisions for row in rows)
    flaws += ["unfinished cars"] * any(row.unfinished for row in rows)
    return f"{control}, with {' and '.join(flaws)}" if flaws else control


def plot(
    rows: Sequence[Row], figure: "Figure", scheduler: str | None = None, scenario: str | None = None
) -> None:
    """Draw each control's mean and 95th percentile: bars for one demand, and lines for several."""
    rows = [row for row in rows if row.crossed]
    controls = list(dict.fromkeys(row.control for row in rows))
    one_demand = len({row.level for row in rows}) < 2
    levels = "scale of the demand" if any(row.scale for row in rows) else "vehicles an hour on each arm"
    for index, (field, title) in enumerate((("mean_delay_s", "Mean"), ("p95_delay_s", "95th percentile"))):
        panel = figure.add_subplot(1, 2, index + 1)
        for number, control in enumerate(controls):
            alike = [row for row in rows if row.control == control]
            demands, delays_s = [row.level for row in alike], [getattr(row, field) for row in alike]
            is_own, label = alike[0].is_own, _label(alike)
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
            panel.set(title=title, xlabel=levels, ylabel="delay (s)", yscale="log")
            panel.yaxis.set_major_formatter("{x:g}")
            panel.grid(alpha=0.3)
    if heading := ". ".join(filter(None, (scenario, scheduler and f"v2vd's scheduler: {scheduler}"))):
        figure.suptitle(printable(heading), parse_math=False, fontsize="medium")
    if not one_demand:
        figure.legend(loc="outside right center")
