"""A vehicle's word that another car is gone, which comes on the link among its reports."""

import re
from collections.abc import Callable

from v2vd.daemon.vehicles.link_lines import MAX_LINE, BadReportError, parse_clear

Clear = Callable[[int], str | None]  # clears a car, or says why not

MAX_PER_SLOT = 32  # different lines
_KEY = re.compile(rb'"clear"\s*:')


def _outcome(car_id: int | None, refusal: str | None) -> dict[str, object]:
    return {"id": car_id, "cleared": not refusal, "error": refusal}


class Perception:
    """Keeps the lines until the slot's answer. By then the daemon knows which cars are still heard."""

    def __init__(self, clear: Clear) -> None:
        self._clear = clear
        self._lines: dict[bytes, None] = {}
        self._has_overflowed = False

    def sift(self, lines: list[bytes]) -> list[bytes]:
        """Keep the clearances, wherever they are in a backlog, and return the other lines."""
        others = []
        for line in lines:
            if not _KEY.search(line):
                others.append(line)
            elif len(self._lines) < MAX_PER_SLOT or line in self._lines:
                self._lines[line[: MAX_LINE + 1]] = None
            else:
                self._has_overflowed = True
        return others

    def settle(self) -> dict[str, object]:
        """Act on the lines that have come, and return what the answer must add."""
        outcomes = []
        for line in self._lines:
            try:
                car_id = parse_clear(line)
            except BadReportError as error:
                outcomes.append(_outcome(None, str(error)))
            else:
                outcomes.append(_outcome(car_id, self._clear(car_id)))
        if self._has_overflowed:
            outcomes.append(_outcome(None, f"only {MAX_PER_SLOT} are taken in a slot; send the others again"))
        self._lines, self._has_overflowed = {}, False
        return {"clearances": outcomes} if outcomes else {}
