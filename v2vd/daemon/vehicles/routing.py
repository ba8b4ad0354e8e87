"""Works out a vehicle's way beside the slot loop, since a long one on a large map can take seconds."""

import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import Any, TypeVar

from v2vd.core.site.map import SiteMap
from v2vd.core.site.routes import NotYetError, NoWayError, way_past
from v2vd.core.site.way import Way

ROUTE_WAIT = 0.03  # of a slot: how long a report waits for a new route to be worked out

T = TypeVar("T")


def _work(function: Callable[..., Any], arguments: tuple[Any, ...], found: "Future[Any]") -> None:
    try:
        result = function(*arguments)
        way: Way = getattr(result, "way", result)
        _ = way.checksum, way.starts_m  # each is a pass over all of its lanes, and is kept
    except NoWayError as error:
        found.set_result(str(error))
    except Exception as error:
        found.set_exception(error)
    else:
        found.set_result(result)


class Router:
    """One way at a time. It remembers a refusal too, for the vehicle repeats its route in every report."""

    def __init__(self, patience_s: float) -> None:
        self._patience_s = patience_s
        self._asked: tuple[Any, ...] | None = None
        self._found: Future[Any] = Future()

    def work_out(self, function: Callable[..., T], *arguments: Any) -> T:
        """Return the function's way or plan, or raise its NoWayError, or NotYetError."""
        asked = function, arguments
        if asked != self._asked and (self._asked is None or self._found.done()):
            self._asked, self._found = asked, Future()
            # Not in a pool, whose threads the daemon would have to wait for when it is told to stop.
            threading.Thread(target=_work, args=(*asked, self._found), name="route", daemon=True).start()
            wait([self._found], self._patience_s)
        if asked != self._asked or not self._found.done():
            raise NotYetError("its route is still being worked out")
        if isinstance(self._found.result(), str):
            raise NoWayError(self._found.result())
        found: T = self._found.result()
        return found

    def way_past(self, site_map: SiteMap, places: tuple[str, ...], laps: int, parks: bool) -> Way:
        return self.work_out(way_past, site_map, places, laps, parks)
