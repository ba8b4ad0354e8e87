"""A measured figure, and whether it meets its target."""

from collections.abc import Sequence
from math import ceil
from typing import NamedTuple


class Figure(NamedTuple):
    name: str  # for programs
    what: str
    value: float | None  # None if it could not be measured here
    unit: str
    most: float | None = None
    least: float | None = None
    yardstick: float | None = None  # in the same unit
    against: str = ""  # what the yardstick is, or why there is no value
    rule: str = ""  # how `most` follows from the yardstick

    @property
    def ratio(self) -> float | None:
        return self.value / self.yardstick if self.value is not None and self.yardstick else None

    @property
    def met(self) -> bool | None:
        """None if there is no target, or no value."""
        if self.value is None or (self.most is None and self.least is None):
            return None
        return (self.most is None or self.value <= self.most) and (
            self.least is None or self.value >= self.least
        )


def percentile(values: Sequence[float], share: float) -> float:
    """Return the least value that so large a share of them does not exceed."""
    return sorted(values)[ceil(share * len(values)) - 1]
