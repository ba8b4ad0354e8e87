"""Results that hold what the JSON holds, and that a notebook shows as tables."""

from collections.abc import Iterable, Sequence
from html import escape
from pathlib import Path

from pydantic import BaseModel, Field, SerializerFunctionWrapHandler, model_serializer

from v2vd.lab.campaign.run import Tally
from v2vd.lab.check.summary import Collision, Summary
from v2vd.lab.report import words
from v2vd.lab.sumo.comparing import remarks
from v2vd.lab.sumo.summary import Result
from v2vd.lab.virtual.medium import Airtime

_MOST_LINES = 100


def _cell(value: object) -> str:
    if isinstance(value, bool):
        return "yes" if value else "NO"
    return "" if value is None else f"{value:.2f}" if isinstance(value, float) else escape(str(value))


def _html(
    headline: str, notes: Sequence[str], columns: Sequence[str] = (), rows: Sequence[BaseModel] = ()
) -> str:
    """All text is escaped here. The columns are named as the rows' attributes are."""
    parts = [f"<p><strong>{escape(headline)}</strong></p>"]
    parts += (f"<p>{escape(note)}</p>" for note in notes[:_MOST_LINES])
    if rows:
        parts += "<table><thead><tr>", *(f"<th>{name}</th>" for name in columns), "</tr></thead><tbody>"
        for row in rows[:_MOST_LINES]:
            parts += "<tr>", *(f"<td>{_cell(getattr(row, name))}</td>" for name in columns), "</tr>"
        parts.append("</tbody></table>")
    if more := sum(max(0, len(lines) - _MOST_LINES) for lines in (notes, rows)):
        parts.append(f"<p>And {more:,} more lines.</p>")
    return f"<div>{''.join(parts)}</div>"


def _headline(collisions: int, crossed: int, cars: int, mean_s: float | None, scheduler: str | None) -> str:
    touched = words.count(collisions, "collision") if collisions else "No contact"
    mean = "" if mean_s is None else f" Mean delay: {mean_s:.2f} s."
    return f"{touched}, and {crossed} of {cars} crossed. Scheduler: {words.scheduler(str(scheduler))}.{mean}"


def _collisions(contacts: Iterable[Collision]) -> list[str]:
    return [f"Cars {one.cars[0]} and {one.cars[1]} collided {one.time_s} s into the run." for one in contacts]


def _air(airtime: Airtime | None) -> list[str]:
    return [str(airtime)] if airtime else []


class RunResult(Summary):
    """One simulated run. `model_dump()` gives the keys of summary.json."""

    out: Path | None = Field(default=None, exclude=True)
    outside_promise: str | None = Field(default=None, exclude=True)  # which assumption the run broke
    lapses: list[str] = Field(default=[], exclude=True)  # cars that passed their authority, or misled others
    airtime: Airtime | None = None  # with a bit rate

    @model_serializer(mode="wrap")
    def _as_saved(self, dump: SerializerFunctionWrapHandler) -> dict[str, object]:
        return {key: value for key, value in dump(self).items() if key != "airtime" or value}

    def __str__(self) -> str:
        headline = _headline(self.collisions, self.crossed, len(self.cars), self.mean_delay_s, self.scheduler)
        return headline + "".join(f" A lapse: {lapse}." for lapse in self.lapses)

    def _repr_html_(self) -> str:
        outside = (
            [f"This run is outside the promise: {self.outside_promise}."] if self.outside_promise else []
        )
        columns = ("id", "crossed", "delay_s", "lost", "late", *(() if self.passed else ("reason",)))
        return _html(str(self), outside + _collisions(self.contacts) + _air(self.airtime), columns, self.cars)


class CampaignResult(Tally):
    """Many random runs. `collisions` and `stuck` count those inside the promise."""

    def __str__(self) -> str:
        return (
            f"{self.runs:,} runs: {self.collisions} with a collision, {self.stuck} with a car stuck. "
            + (f"In {self.lapses}, a car passed its authority or misled its peers. " if self.lapses else "")
            + f"Scheduler: {words.scheduler(str(self.scheduler))}."
        )

    def _repr_html_(self) -> str:
        apart = (
            f"Counted apart: {self.outside_promise:,} runs outside the promise "
            f"({self.outside_promise_collisions} collided, {self.outside_promise_stuck} stuck)."
        )
        return _html(str(self), [apart], ("run", "flaw", "replay"), self.failures)


class SumoResult(Result):
    """A study in SUMO. `model_dump()` gives the keys of summary.json."""

    out: Path | None = Field(default=None, exclude=True)

    def __str__(self) -> str:
        cars = self.crossed + self.unfinished
        return _headline(self.collisions, self.crossed, cars, self.mean_delay_s, self.scheduler)

    def _repr_html_(self) -> str:
        delays = ("mean_delay_s", "p95_delay_s", "max_delay_s")
        level = "scale" if self.scenario else "demand"
        columns = ("control", level, "crossed", *delays, "collisions", "unfinished")
        notes = [f"Left out: {line}" for line in self.left_out]
        notes += remarks(self) + _collisions(self.contacts or ())
        notes += _air(self.airtime)
        return _html(str(self), notes, columns, self.rows)


class ReportResult(BaseModel):
    """A report that has been written. It can stand wherever a path can."""

    path: Path
    passed: bool | None  # None if only the radio was traced
    verdict: str
    account: list[str]

    def __fspath__(self) -> str:
        return str(self.path)

    def __str__(self) -> str:
        return str(self.path)

    def _repr_html_(self) -> str:
        return _html(f"{self.verdict}.", [*self.account, f"Open {self.path} in a browser for the replay."])
