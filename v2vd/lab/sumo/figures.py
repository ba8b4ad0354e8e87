"""Pools runs into the figures that are printed, saved and plotted."""

from collections.abc import Sequence
from itertools import groupby, zip_longest
from math import ceil
from statistics import fmean, quantiles, stdev

from v2vd.lab.check.summary import Collision
from v2vd.lab.sumo.controls import AS_GIVEN, CONVENTIONAL, FLOOR, is_conventional
from v2vd.lab.sumo.plotting import plot as plot
from v2vd.lab.sumo.programs import STEP_S
from v2vd.lab.sumo.radio import FIRST_SLOT
from v2vd.lab.sumo.runs import Run
from v2vd.lab.sumo.summary import Figures, Result, Row, Trip

_ORDER = AS_GIVEN, *CONVENTIONAL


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
