"""Conflict zones: the table that tells the protocol how each route bears on each other.

Each path is cut into short tiles. The tile for a stretch covers every place that the matching slice of
any allowed vehicle can be, including the swing of its nose and tail in a turn. A vehicle therefore lies
within the tiles between its rear and its front, and two vehicles can touch only where tiles overlap.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from enum import Enum
from functools import lru_cache
from itertools import pairwise
from math import ceil, inf
from typing import NamedTuple

from v2vd.core.site.bodies import Outline
from v2vd.core.site.geometry import (
    ARMS,
    ROUTES,
    TURNS,
    UNKNOWN_TURNS,
    Layout,
    Path,
    entry_arm,
    exit_arm,
    possible_routes,
)


class Relation(Enum):
    APART = "apart"
    CROSS = "cross"
    MERGE = "merge"  # a conflict that ends in a shared lane out
    LANE = "lane"  # a shared lane in


class Link(NamedTuple):
    """How another route bears on one's own."""

    relation: Relation
    conflict: bool = False
    entry_m: float = inf  # one's own front may go this far without entering the conflict zone
    clear_m: float = -inf  # the other is out of the zone, or off one's path, once its rear is past this
    shift_m: float = 0.0  # turns a position on the other's path into one's own, on the shared lane
    gap_m: float = 0.0  # along the shared lane, keeps the bodies apart even in a turn


@dataclass(frozen=True, slots=True)
class Zones:
    links: tuple[tuple[Link, ...], ...]  # by own route, then by the other
    # Where an uncommitted car waits: the stop line, or before it if a long vehicle sweeps over the line.
    # All routes share it, or a follower could be past its own while its leader still waits.
    hold_m: float
    through_m: tuple[float, ...]  # by route: a rear past this is out of the box and of every zone


class _Tile(NamedTuple):
    start_m: float
    end_m: float
    outline: Outline

    def turned(self, spin: complex) -> "_Tile":
        centre, direction, *sides_m = self.outline
        return self._replace(outline=Outline(centre * spin, direction * spin, *sides_m))


def _tiles(path: Path, layout: Layout) -> list[_Tile]:
    length_m, width_m = layout.max_length_m, layout.max_width_m
    step_m = max(min(layout.box_m / 40, length_m / 12), layout.box_m / 120)
    inside = ceil(path.length_m / step_m)
    outside = ceil((length_m / 2 + width_m) / step_m)  # no swing reaches further from the box
    cuts = [
        *(step_m * i for i in range(-outside, 0)),
        *(path.length_m * (i / inside) for i in range(inside)),
        *(path.length_m + step_m * i for i in range(outside + 1)),
    ]
    # The padding covers the curve between the points that are sampled, and leaves a little air.
    pad_m = min(width_m / 20, (layout.lane_width_m - width_m) / 4, step_m / 4)

    def edges(along_m: float) -> list[complex]:
        points = []
        for eighths in range(-4, 5) if path.curvature else [0]:
            from_centre_m = length_m * eighths / 8
            centre, direction = path.pose(along_m - from_centre_m)
            points += [centre + direction * complex(from_centre_m, side * width_m / 2) for side in (-1, 1)]
        return points

    tiles = []
    for (start_m, first), (end_m, last) in pairwise((cut, edges(cut)) for cut in cuts):
        origin, direction = path.pose((start_m + end_m) / 2)
        local = [(point - origin) / direction for point in first + last]
        along, across = [p.real for p in local], [p.imag for p in local]
        low, high = complex(min(along), min(across)), complex(max(along), max(across))
        half = (high - low) / 2
        centre = origin + direction * (low + half)
        tiles.append(_Tile(start_m, end_m, Outline(centre, direction, half.real + pad_m, half.imag + pad_m)))
    return tiles


def _overlapping(own: list[_Tile], other: list[_Tile]) -> Iterator[tuple[_Tile, _Tile]]:
    reach_m = sum(max(tile.outline.radius_m for tile in tiles) for tiles in (own, other))
    centres = [tile.outline.centre for tile in other]
    stride_m = max(abs(b - a) for a, b in pairwise(centres))
    for mine in own:
        index, outline = 0, mine.outline
        while index < len(other):
            spare_m = abs(outline.centre - centres[index]) - reach_m
            if spare_m > 0:
                index += int(spare_m / stride_m)  # those in between are too far as well
            elif outline.overlaps(other[index].outline):
                yield mine, other[index]
            index += 1


def _link(layout: Layout, own: int, other: int, tiles: list[list[_Tile]]) -> Link:
    pairs = list(_overlapping(tiles[own], tiles[other]))
    if not pairs:
        return Link(Relation.APART)
    clear_m = max(theirs.end_m for _, theirs in pairs)
    if entry_arm(own) == entry_arm(other):
        gap_m = max(theirs.end_m - mine.start_m for mine, theirs in pairs)
        return Link(Relation.LANE, clear_m=inf if own == other else clear_m, gap_m=gap_m)
    entry_m = min(mine.start_m for mine, _ in pairs)
    if exit_arm(own) != exit_arm(other):
        return Link(Relation.CROSS, True, entry_m, clear_m)
    clear_m = layout.paths[other].length_m  # following takes over where the rear leaves the box
    shift_m = layout.paths[own].length_m - clear_m
    gap_m = max(theirs.end_m + shift_m - mine.start_m for mine, theirs in pairs if theirs.end_m > clear_m)
    return Link(Relation.MERGE, True, entry_m, clear_m, shift_m, gap_m)


def _worst(links: list[Link], length_m: float) -> Link:
    """Return the link for an unknown turn: safe whichever of `links` is the true one, and never apart.

    The other car is in the way at least until its rear has passed `length_m`, the end of its path.
    """
    shared = [link for link in links if link.relation in (Relation.LANE, Relation.MERGE)]
    return Link(
        shared[0].relation if shared else Relation.CROSS,
        conflict=links[0].relation is not Relation.LANE,
        entry_m=min(link.entry_m for link in links),
        clear_m=max(length_m, *(link.clear_m for link in links)),
        shift_m=min((link.shift_m for link in shared), default=0.0),
        gap_m=max(link.gap_m for link in links),
    )


def _known_links(layout: Layout) -> list[list[Link]]:
    """Return the links between the routes whose turns are known."""
    if layout.drive_on == "left":  # the mirror image, in which east is west and left is right
        links = zones_of(replace(layout, drive_on="right")).links
        mirror = [-entry_arm(r) % len(ARMS) * len(TURNS) + 2 - r % len(TURNS) for r in ROUTES]
        return [[links[own][other] for other in mirror] for own in mirror]
    # The four arms are alike, so one arm's tiles and links are turned to make the others'.
    first = [_tiles(path, layout) for path in layout.paths[: len(TURNS)]]
    tiles = [
        [tile.turned(spin) for tile in route]
        for spin in ((-1j) ** arm for arm in range(len(ARMS)))
        for route in first
    ]
    rows = [[_link(layout, own, other, tiles) for other in ROUTES] for own in range(len(TURNS))]
    return [
        [rows[own % len(TURNS)][(other - entry_arm(own) * len(TURNS)) % len(ROUTES)] for other in ROUTES]
        for own in ROUTES
    ]


@lru_cache(maxsize=64)
def zones_of(layout: Layout) -> Zones:
    known = _known_links(layout)

    def link(own: int, other: int) -> Link:
        links = [known[mine][theirs] for mine in possible_routes(own) for theirs in possible_routes(other)]
        return links[0] if len(links) == 1 else _worst(links, layout.paths[other].length_m)

    routes = (*ROUTES, *UNKNOWN_TURNS)
    links = tuple(tuple(link(own, other) for other in routes) for own in routes)
    return Zones(
        links,
        hold_m=min(0.0, *(link.entry_m for row in links for link in row)),
        through_m=tuple(
            max(layout.paths[route].length_m, *(row[route].clear_m for row in links if row[route].conflict))
            for route in routes
        ),
    )
