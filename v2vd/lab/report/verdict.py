"""The verdict that a report shows: the trace checker's, or SUMO's for a run in SUMO."""

import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

from pydantic import ValidationError

from v2vd.errors import UsageError
from v2vd.lab.check.own.figures import OwnPositions
from v2vd.lab.check.summary import Collision, Summary
from v2vd.lab.report import words
from v2vd.text import printable

if TYPE_CHECKING:
    from v2vd.lab.sumo.summary import Row

_MAX_SUMMARY = 1 << 26


@dataclass
class Verdict:
    collisions: int
    crossed: int
    cars: int
    contacts: list[Collision]
    delays_s: dict[int, float | None]  # of the cars that crossed
    stuck: list[int]
    agreement_slots: int | None = None
    rows: "list[Row]" = field(default_factory=list)  # only from SUMO
    scheduler: str | None = None
    summary: Summary | None = None  # from the trace checker
    names: dict[int, str] = field(default_factory=dict)  # of the cars, in a SUMO scenario
    mean_delay_s: float | None = None
    scenario: str | None = None  # the name of a SUMO scenario
    left_out: list[str] = field(default_factory=list)  # what that holds and the run did not take in

    @property
    def own_positions(self) -> OwnPositions | None:
        return self.summary.own_positions if self.summary else None

    @property
    def passed(self) -> bool:
        if self.summary:
            return self.summary.passed
        return not self.collisions and self.crossed == self.cars


def checked(summary: Summary) -> Verdict:
    return Verdict(
        summary.collisions,
        summary.crossed,
        len(summary.cars),
        summary.contacts,
        {car.id: car.delay_s for car in summary.cars if car.crossed},
        [car.id for car in summary.cars if not car.crossed],
        summary.agreement_slots,
        scheduler=summary.scheduler,
        summary=summary,
        mean_delay_s=summary.mean_delay_s,
    )


def from_sumo(directory: Path) -> Verdict | None:
    """Only SUMO sees the whole of its arms, so its summary counts. Any other is worked out again."""
    path = directory / "summary.json"
    try:
        with path.open("rb") as file:
            data = json.loads(file.read(_MAX_SUMMARY))
    except (FileNotFoundError, NotADirectoryError):
        return None
    except OSError as error:
        raise UsageError(f"{path}: {error.strerror}") from None
    except (ValueError, RecursionError) as error:
        raise UsageError(f"{path}: {error}; delete it to judge the traces alone") from None
    if not isinstance(data, dict):
        return None
    if data.get("format", 1) != 1:  # before any other key, which a later format may have renamed
        raise UsageError(f"{path}: format: this version reads only 1; delete it to judge the traces alone")
    if "rows" not in data:
        return None
    from v2vd.lab.sumo.controls import FLOOR
    from v2vd.lab.sumo.summary import Result

    try:
        result = Result.model_validate(data)
    except ValidationError as error:
        first = error.errors(include_url=False)[0]
        raise UsageError(": ".join(map(str, (path, *first["loc"], first["msg"])))) from None
    for row in result.rows:
        if row.control == FLOOR:
            row.control += " (cars pass through each other)"
        elif row.is_own:
            row.control = f"v2vd {row.control}"
    return Verdict(
        result.collisions,
        result.crossed,
        result.crossed + result.unfinished,
        result.contacts or [],
        {trip.id: trip.delay_s for trip in result.cars or () if trip.crossed},
        [trip.id for trip in result.cars or () if not trip.crossed],
        rows=result.rows,
        scheduler=result.scheduler,
        mean_delay_s=result.mean_delay_s,
        scenario=result.scenario.name if result.scenario else None,
        left_out=result.left_out,
        names={trip.id: words.short(printable(trip.name)) for trip in result.cars or () if trip.name},
    )
