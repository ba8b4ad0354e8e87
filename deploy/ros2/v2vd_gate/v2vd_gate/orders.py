"""Makes the daemon's orders from a path, a goal or a list of places."""

import csv
from typing import Any

from v2vd_gate import UnusableError
from v2vd_gate.messages import check_frame, read_point
from v2vd_gate.settings import Settings

Order = dict[str, object]

STAY: Order = {"route": []}
MAX_POINTS = 4000  # that the daemon takes
_MAX_ROUTE = 10_000  # characters, which fit in a line however they are escaped


def _along(points: list[complex], settings: Settings) -> Order:
    return {"path": [[round(point.real, 3), round(point.imag, 3)] for point in points], "end": settings.end}


def from_path(path: Any, settings: Settings) -> Order:
    if not path.poses:
        return STAY
    for frame in {path.header.frame_id} | {
        each.header.frame_id for each in path.poses if each.header.frame_id
    }:
        check_frame(frame, settings.map_frame, "map_frame")
    first, *others = (read_point(each.pose.position) for each in path.poses)
    points = [first]
    for point in others[:-1]:  # a planner gives a point for each cell of its grid
        if abs(point - points[-1]) >= settings.length_m / 4:
            points.append(point)
    points += others[-1:]
    if len(points) > MAX_POINTS:
        raise UnusableError(f"it has over {MAX_POINTS:,} points that are a quarter of length_m apart")
    return _along(points, settings)


def from_goal(goal: Any, settings: Settings) -> Order:
    check_frame(goal.header.frame_id, settings.map_frame, "map_frame")
    return _along([read_point(goal.pose.position)], settings)


def from_route(text: str, settings: Settings) -> Order:
    """The places have commas between them. A name that has a comma goes in double quotes."""
    if len(text) > _MAX_ROUTE:
        raise UnusableError(f"it has over {_MAX_ROUTE:,} characters")
    if not text.strip():
        return STAY
    try:
        places = [name.strip() for name in next(csv.reader([text.strip()], skipinitialspace=True))]
    except csv.Error:
        raise UnusableError("it must be one line of names, with commas between them") from None
    is_a_lap = len(places) > 1 and places[0] == places[-1]
    return {"route": places, "laps": settings.laps if is_a_lap else 1, "end": settings.end}
