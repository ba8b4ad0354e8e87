"""Leaves a drawing of the site beside a run's traces, so that a report needs no map file."""

import json
import os
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from v2vd.core.site.map import Place, SiteMap
from v2vd.errors import UsageError

DRAWING = "site-drawing.json"
_FORMAT = 1


def pair(point: complex) -> tuple[float, float]:
    return round(point.real, 4) + 0.0, round(point.imag, 4) + 0.0  # adding zero turns -0.0 into 0.0


def lane_ends(site_map: SiteMap, lanes: Sequence[int], end: int) -> list[tuple[float, float]]:
    return sorted({pair(site_map.lanes[lane].points[end]) for lane in lanes})


def points_of(site_map: SiteMap, place: Place) -> list[tuple[float, float]]:
    """Return the points at which a place can be passed."""
    return lane_ends(site_map, place.ends, -1) or lane_ends(site_map, place.starts, 0)


def _point_of(site_map: SiteMap, place: Place) -> complex:
    """Return where a node is, or the middle of a road edge."""
    if not place.starts:
        return site_map.lanes[place.ends[0]].points[-1]
    points = site_map.lanes[place.starts[0]].points
    middle = len(points) // 2
    return (points[middle - 1] + points[middle]) / 2 if place.is_edge else points[0]


def _drawing(site_map: SiteMap) -> dict[str, object]:
    lanes = [
        {
            "name": lane.name,
            "points": [*map(pair, lane.points)],
            "length_m": lane.length_m,
            "speed_mps": lane.speed_mps,
            "refuges": [
                [(round(start_m, 3), round(end_m, 3), is_bay) for start_m, end_m, is_bay in by_lane[index]]
                for by_lane in site_map.refuges
            ],
        }
        for index, lane in enumerate(site_map.lanes)
    ]
    places = [
        {"name": name, "point": pair(_point_of(site_map, place)), "is_edge": place.is_edge}
        for name, place in site_map.places.items()
    ]
    return {"sizes": site_map.sizes, "stray_m": site_map.stray_m, "lanes": lanes, "places": places}


def save_drawing(directory: Path, site_map: SiteMap | None) -> None:
    """Make the directory's drawing that of this map. A junction has none."""
    path, scratch = directory / DRAWING, directory / f".{DRAWING}.{os.getpid()}"
    try:
        if site_map is None:
            return path.unlink(missing_ok=True)
        head = {"format": _FORMAT, "map": site_map.digest}
        start = f"{json.dumps(head)[:-1]},".encode()
        with suppress(FileNotFoundError), path.open("rb") as file:
            if file.read(len(start)) == start:  # another daemon of this run has written it
                return None
        directory.mkdir(parents=True, exist_ok=True)
        try:
            scratch.write_text(json.dumps(head | _drawing(site_map)) + "\n", encoding="utf-8")
            scratch.replace(path)
        finally:
            scratch.unlink(missing_ok=True)
    except OSError as error:
        raise UsageError(f"--out: {path}: {error.strerror}") from None
    return None
