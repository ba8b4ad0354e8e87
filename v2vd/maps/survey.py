"""What is on a map, and what may be wrong with it."""

from collections import Counter
from typing import NamedTuple

from v2vd.core.site.map import SiteMap
from v2vd.maps.errors import warnings_of
from v2vd.maps.fleet import SIGMAS, capacity, joined_refuges, most_vehicles, standing_m
from v2vd.maps.site_file import Compiled
from v2vd.maps.topology import Topology


class Survey(NamedTuple):
    digest: str
    max_length_m: float
    max_width_m: float
    speed_limit_mps: float
    stray_m: float
    sigma_m: float
    lanes: int  # as the source has them, so a lane that a lane change splits is one
    junction_lanes: int  # of those
    lane_changes: int
    length_m: float
    places: int
    refuges: int  # that the largest vehicle can stop in, without the bays
    refuge_m: float
    bays: int
    most_vehicles: int | None
    most_vehicles_if_bays_free: int | None
    origin: tuple[float, float] | None
    warnings: tuple[str, ...]


def _ways(site: SiteMap, topology: Topology) -> dict[str, list[str]]:
    """Return notes on where a vehicle cannot get to, or away from."""
    places = site.places.items()
    parts = topology.parts()
    joined = set(parts[0])
    notes = {
        "dead ends, from which a vehicle can only leave the map": [
            name for name, place in places if place.ends and not any(site.lanes[n].next for n in place.ends)
        ],
        "no lane leads to these, so a route can only start there": [
            name
            for name, place in places
            if place.starts and not any(topology.before[n] for n in place.starts)
        ],
        f"the map is in {len(parts)} parts, and these are unreachable from the largest": [
            name for name, place in places if joined.isdisjoint(place.starts + place.ends)
        ],
    }
    # Streets are cut out of a city, and nobody expects to drive round in them.
    if not any(place.is_edge for _, place in places) and (circuits := topology.circuits()):
        told, main = {name for names in notes.values() for name in names}, set(circuits[0])
        notes["these are unreachable from the main circuit, or have no way back to it"] = [
            name for name, place in places if name not in told and main.isdisjoint(place.starts + place.ends)
        ]
    return notes


def survey(compiled: Compiled, sigma_m: float) -> Survey:
    drawing, site = compiled
    margin_m, topology = SIGMAS * sigma_m, Topology(site.lanes)
    usable = [refuge for refuge in joined_refuges(site, -1) if capacity(site, refuge, -1, margin_m)]
    stretches = [refuge for refuge in usable if not refuge.is_bay]
    in_bays = {lane for refuge in usable if refuge.is_bay for lane, _ in refuge.pieces}
    notes = _ways(site, topology)
    notes["dead ends with no room for the largest vehicle to stand out of the way"] = [
        site.lanes[each.way_in[0]].name for each in topology.dead_ends if in_bays.isdisjoint(each.way_out)
    ]
    at_tips = {r.pieces[0][0] for r in usable if r.is_bay and r.pieces[0][1].start_m == 0}
    notes["dead ends whose tip is too near another lane to park at"] = [
        site.lanes[each.way_in[0]].name
        for each in topology.dead_ends
        if each.way_out[0] not in at_tips and not in_bays.isdisjoint(each.way_out)
    ]
    warnings = [*drawing.warnings, *warnings_of(notes)]
    if not usable:
        warnings.append(
            "there is no refuge at all: the largest vehicle is in the way wherever it stands. It needs"
            f" {standing_m(site.sizes[-1].length_m, margin_m):.2f} m of a one-way lane or a dead end, clear"
            " of all other lanes"
        )
    roles = Counter(lane.role for lane in drawing.lanes)
    return Survey(
        f"{site.digest:08x}",
        *drawing.defaults.numbers(),
        sigma_m=sigma_m,
        lanes=roles["lane"] + roles["junction"],
        junction_lanes=roles["junction"],
        lane_changes=roles["change"],
        length_m=round(
            sum(m for m, lane in zip(site.lengths_m, drawing.lanes, strict=True) if lane.role != "change"), 2
        ),
        places=len(site.places),
        refuges=len(stretches),
        refuge_m=round(sum(refuge.length_m for refuge in stretches), 2),
        bays=len(usable) - len(stretches),
        most_vehicles=most_vehicles(site, margin_m),
        most_vehicles_if_bays_free=most_vehicles(site, margin_m, bays_free=True),
        origin=drawing.origin,
        warnings=tuple(warnings),
    )
