"""A map in characters. A junction's box has a fixed size, and its arms reach to the farthest car."""

from cmath import phase
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import pairwise
from math import ceil, floor, log10, pi
from statistics import median
from typing import NamedTuple

from v2vd.core.settings import Body
from v2vd.core.site.geometry import Layout, heading_deg
from v2vd.core.site.map import SiteMap
from v2vd.lab.watching.car_view import CarView

_HALF_BOX = 2  # in cells, each one line high and two characters wide
_CELLS = {side: Layout(2 * _HALF_BOX, _HALF_BOX, drive_on=side) for side in ("right", "left")}


def _round_up(metres: float) -> float:
    power = 10.0 ** floor(log10(metres))
    return next(step * power for step in (1, 2, 5, 10) if step * power >= metres)


def _road(east: int, north: int) -> str:
    across, along = sorted((abs(east), abs(north)))
    if across != _HALF_BOX:
        return "  "
    if along == _HALF_BOX:
        return "+-" if east > 0 else "+ "
    return "| " if abs(east) == _HALF_BOX else "--"


def _mark(car_id: int, heading: float) -> str:
    return str(car_id) if car_id < 100 else "^>v<"[round(heading / 90) % 4]


def _guess_layout(cars: Sequence[CarView]) -> Layout:
    """Take the junction to be as large for its cars as the default one is."""
    scale = max(median(car["length_m"] or 0 for car in cars), 0.01) / Body().length_m
    return replace(Layout(), box_m=Layout.box_m * scale, lane_width_m=Layout.lane_width_m * scale)


def sketch(cars: Sequence[CarView], layout_of: Callable[[int], Layout | None], radius: int) -> list[str]:
    """Draw the busiest junction in 2 × `radius` + 1 lines, and two of caption."""
    cars = [car for car in cars if car["front_m"] is not None and car["authentic"] is not False]
    span = range(-radius, radius + 1)
    cells = {(east, north): _road(east, north) for east in span for north in span}
    cells[0, radius] = "N "
    caption = ["no car is on the road", ""]
    if cars:
        junction, digest = Counter((car["junction"], car["digest"]) for car in cars).most_common(1)[0][0]
        cars = [car for car in cars if car["junction"] == junction]
        known = layout_of(digest)
        layout = known or _guess_layout(cars)
        places = [(car["id"], car["route"] or 0, car["front_m"] or 0.0) for car in cars]
        outside_m = (max(-front_m, front_m - layout.paths[route].length_m) for _, route, front_m in places)
        reach_m = _round_up(max(layout.box_m, *outside_m))
        per_m = (radius - _HALF_BOX - 1) / reach_m
        taken = set()
        for car_id, route, front_m in places:
            path, inside_m = _CELLS[layout.drive_on].paths[route], layout.paths[route].length_m
            if front_m <= 0:
                along = front_m * per_m - 1
            elif front_m <= inside_m:
                along = front_m / inside_m * path.length_m
            else:
                along = path.length_m + 1 + (front_m - inside_m) * per_m
            point, direction = path.pose(along)
            cell = round(point.real), round(point.imag)
            mark = _mark(car_id, heading_deg(direction))
            cells[cell] = f"{'#' if cell in taken else mark:<2}"
            taken.add(cell)
        caption = [
            f"arms {reach_m:g} m, # is several",
            f"junction {junction}" + ("" if known else ", box guessed"),
        ]
    return ["".join(cells[east, north] for east in span).rstrip() for north in reversed(span)] + caption


class _Frame(NamedTuple):
    """The square of a site that is drawn. A character is half as wide as it is high."""

    centre: complex
    line_m: float
    radius: int

    @classmethod
    def around(cls, points: Sequence[complex], radius: int) -> "_Frame":
        xs, ys = [point.real for point in points], [point.imag for point in points]
        side_m = max(max(xs) - min(xs), max(ys) - min(ys), 0.1)
        return cls(complex(max(xs) + min(xs), max(ys) + min(ys)) / 2, side_m / 2 / radius, radius)

    def cell(self, point: complex) -> tuple[int, int]:
        """Return the line and the column, or the nearest that there is."""
        at = (point - self.centre) / self.line_m
        line, column = round(self.radius - at.imag), round(2 * (self.radius + at.real))
        return min(max(line, 0), 2 * self.radius), min(max(column, 0), 4 * self.radius)


@lru_cache(maxsize=4)
def _lanes(site_map: SiteMap, radius: int) -> tuple[_Frame, dict[tuple[int, int], str]]:
    frame = _Frame.around([point for lane in site_map.lanes for point in lane.points], radius)
    cells = {}
    for start, end in (pair for lane in site_map.lanes for pair in pairwise(lane.points)):
        stroke = "-/|\\"[round(phase(end - start) / pi * 4) % 4]
        steps = ceil(abs(end - start) / frame.line_m * (2 if stroke == "-" else 1))
        for step in range(steps + 1):
            cells[frame.cell(start + (end - start) * step / steps)] = stroke
    for name, place in site_map.places.items():
        # Any other would be taken for a car, or not fit.
        if len(name) == 1 and name.isascii() and name.isalpha() and place.starts and not place.is_edge:
            cells[frame.cell(site_map.lanes[place.starts[0]].points[0])] = name
    return frame, cells


def site_sketch(cars: Sequence[CarView], site_map: SiteMap | None, radius: int) -> list[str]:
    """Draw the busiest site, as large as `sketch` does. With no map, the frame is that of the cars."""
    cars = [car for car in cars if car["site"] and car["phase"] != "join" and car["authentic"] is not False]
    busiest = Counter(car["junction"] for car in cars).most_common(1)
    sites = [(car["id"], car["site"]) for car in cars if car["site"] and car["junction"] == busiest[0][0]]
    points = [complex(site["x_m"], site["y_m"]) for _, site in sites]
    if site_map:
        frame, lanes = _lanes(site_map, radius)
    else:  # in round steps, so that it does not shift with every move
        step_m = _round_up(max([1.0, *(abs(point - points[0]) / 2 for point in points)]))
        rounded = [step_m * complex(round(p.real / step_m), round(p.imag / step_m)) for p in points or [0j]]
        corner = step_m * (1 + 1j) / 2
        frame, lanes = _Frame.around([p + side * corner for p in rounded for side in (1, -1)], radius), {}
    cells, taken = dict(lanes), set()
    for (car_id, site), point in zip(sites, points, strict=True):
        line, first = frame.cell(point)
        mark = _mark(car_id, site["heading_deg"] or 0)
        for column, character in enumerate(mark, start=first):
            cells[line, column] = "#" if (line, column) in taken else character
            taken.add((line, column))
    lines = [
        "".join(cells.get((line, column), " ") for column in range(4 * radius + 2)).rstrip()
        for line in range(2 * radius + 1)
    ]
    across = f"{2 * radius * frame.line_m:.4g} m across, # is several"
    return [*lines, across, "north is up" if site_map else "--map draws the lanes"]
