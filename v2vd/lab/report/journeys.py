"""Each car's part in the run."""

from collections.abc import Iterator
from typing import NamedTuple

from v2vd.lab.report import words
from v2vd.lab.report.lost.losses import Losses, standing
from v2vd.lab.report.run import Car, Run
from v2vd.lab.report.story.sentence import laps_made, where
from v2vd.lab.report.timeline.spells import Flags, runs_of
from v2vd.lab.report.verdict import Verdict
from v2vd.lab.report.waits import Wait, waits_of

DELAYED_S = 0.25  # less is the noise in a car's position
_CREEP_S = 0.25  # stops no further apart than this, at top speed, are one


class Journey(NamedTuple):
    id: int
    crossed: bool | None  # None without a verdict
    delay_s: float | None
    stood_s: float
    outcome: str
    waits: list[Wait]  # the costliest first
    worst: int  # the tick to look at
    lost_s: float = 0.0  # its delay or, if it has none, an estimate

    @property
    def main_wait(self) -> Wait | None:
        return max(self.waits, key=lambda wait: wait.cost, default=None)


def _outcome(run: Run, car: Car, crossed: bool | None, lost_s: float, stands: Flags) -> Iterator[str]:
    track = car.states
    if crossed is False and car.laps > 1:
        yield laps_made(car)
    elif crossed is False:
        yield "did not cross" if track else "never appeared" if run.site else "was never seen on the road"
    if car.delay_s is not None or lost_s >= DELAYED_S:
        yield f"lost {'about ' if car.delay_s is None and not run.is_own else ''}{words.tenths(lost_s)}"
    if car.waited_s >= 0.05:
        yield f"waited {words.tenths(car.waited_s)} {'to join' if run.site else 'for room to appear'}"
    if car.kept_off_s:
        yield f"was kept off the road for {words.tenths(car.kept_off_s)}"
    if backed_m := float(track.backed_m.sum()):
        yield f"backed up {words.metres(backed_m)}"
    if stops := runs_of(track.ticks[stands]):
        longest, fronts_m = max(stops, key=lambda spell: len(spell.ticks)), track.front_m[stands]
        is_one = fronts_m[-1] - fronts_m[0] <= car.top_mps * _CREEP_S
        most = "" if is_one else "longest " if run.site else "longest at "
        stood = "stood" if run.is_own else f"stood for {run.seconds(len(fronts_m))},"
        yield f"{stood} {most}{where(run, car, track[longest.start])}"
    elif not run.site:
        slowest = float(track.speed_mps[~track.has_left].min(initial=car.top_mps))
        if slowest < 0.95 * car.top_mps:
            yield f"slowed to {slowest:.{1 if car.top_mps > 2 else 2}f}\xa0m/s"


def journey_of(run: Run, verdict: Verdict | None, car: Car, losses: Losses) -> Journey:
    # Whether a real robot crossed is of the whole run, which has its own table.
    crossed = car.id in verdict.delays_s if verdict and not run.is_own else None
    lost_s, stands = losses.total_s if car.delay_s is None else car.delay_s, standing(run, car)
    waits = waits_of(run, car, losses) if lost_s >= DELAYED_S else []
    return Journey(
        car.id,
        crossed,
        car.delay_s,
        int(stands.sum()) * run.slot_s,
        words.listed([*_outcome(run, car, crossed, lost_s, stands)]),
        waits,
        waits[0].worst if waits else next(iter(car.states or car.steps), 0),
        lost_s,
    )
