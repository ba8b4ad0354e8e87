"""The data that the page's script plays. assets/run.js reads it."""

import base64
import gzip
import json
from operator import attrgetter

import numpy as np

from v2vd.core.reasons import Why
from v2vd.core.site.geometry import Layout, route_of
from v2vd.core.site.map import Lane
from v2vd.core.site.way import Way
from v2vd.daemon.records.site_drawing import pair
from v2vd.lab.report import words
from v2vd.lab.report.account import Account
from v2vd.lab.report.holds import holds_of, is_routine
from v2vd.lab.report.lost.causes import QUEUED, cause_of
from v2vd.lab.report.lost.losses import standing
from v2vd.lab.report.lost.tally import Tally
from v2vd.lab.report.meanings import understand
from v2vd.lab.report.run import Car, Run
from v2vd.lab.report.site import Site
from v2vd.lab.report.thinning import Thinning
from v2vd.lab.report.timeline.spells import Flags, Floats, Ints, Spell, V, joined, runs_of, spells
from v2vd.lab.report.timeline.track import Track
from v2vd.lab.report.verdict import Verdict

_BEND_POINTS = 16
_NAME_M = 30  # before the end of a road


def _changes(values: Floats | Ints, unit: float) -> list[int] | None:
    """Return whole units, each as the change from the one before, which compresses well."""
    if np.isnan(values).any():
        return None
    return [*np.diff(np.rint(values / unit).astype(np.int64), prepend=0).tolist()]


def _path(car: Car, layout: Layout | None) -> dict[str, object] | None:
    if not layout or not car.arm:
        return None
    path = layout.paths[route_of(car.arm, car.turn or "straight")]
    # With a metre of each lane at the ends, from which the script carries on in a straight line.
    along_m = [-1, *(path.length_m * n / _BEND_POINTS for n in range(_BEND_POINTS + 1)), path.length_m + 1]
    points = [path.pose(m)[0] for m in along_m]
    return {"along": along_m, "points": [*map(pair, points)]}


def _size(track: Track) -> tuple[float, float] | None:
    return (float(track.length_m[0]), float(track.width_m[0])) if track.has_poses else None


def _ends(lane: Lane) -> tuple[complex, complex]:
    return lane.points[0], lane.points[-1]


def _roads(site: Site, tally: Tally) -> dict[str, complex]:
    """Return the roads that the worst places tell of, each with a point on it in sight of its place."""
    if not site.map:
        return {}
    lanes, points = site.map.lanes, {}
    for place in tally.told_in_full:
        told, middle = {place.lane and place.lane[0], *(place.yielding or ())}, complex(*place.point)
        near = [(abs(n.points[-1] - middle), index) for index, n in enumerate(lanes) if site.along(n) in told]
        for _, index in sorted(near):
            if (road := site.road_of(lanes[index])) and road not in points:
                way = Way(site.map, (index,))
                points[road] = way.point(max(way.starts_m[-1] / 2, way.starts_m[-1] - _NAME_M))
    return points


def _site(site: Site, run: Run, tally: Tally) -> dict[str, object]:
    named = {name for car in run.cars.values() for name in car.places}
    # Where there is no room for every name, those on a route come first. A road has too many edges to name.
    places = [*sorted(site.nodes.items(), key=lambda item: item[0] not in named)]
    roads = {} if run.is_sumo else {name: point for name, point in site.edges.items() if name in named}
    places += (_roads(site, tally) | roads).items()
    drawn = {"places": [(words.short(name), pair(point), name in named) for name, point in places]}
    bodies = [body for car in run.cars.values() if (body := _size(car.states))]
    length_m, width_m = (max((body[side] for body in bodies), default=0.0) for side in (0, 1))
    if not site.map:
        return {**drawn, "lanes": [], "along": [], "refuges": [], "lane": width_m}
    sizes = site.map.sizes
    size = next((n for n, own in enumerate(sizes) if length_m <= own[0] and width_m <= own[1]), -1)
    return {
        **drawn,
        "lanes": [([*map(pair, lane.points)], lane.length_m) for lane in site.map.lanes],
        "along": [
            (site.along(lane), [words.place(site.names[p]) if p in site.names else None for p in _ends(lane)])
            for lane in site.map.lanes
        ],
        "refuges": [(lane, *refuge) for lane, found in enumerate(site.map.refuges[size]) for refuge in found],
        "lane": sizes[-1].width_m + 2 * site.map.stray_m,
    }


class _Packer:
    def __init__(self, run: Run, thinning: Thinning | None, unit_m: float) -> None:
        self._run, self._unit_m = run, unit_m
        self._is_detailed, self._stride = thinning or Thinning(np.ones(run.ticks, bool), 1)
        self._detailed_before = np.append(0, np.cumsum(self._is_detailed)).tolist()
        self.reasons: dict[str, int] = {}

    def _number(self, reason: str) -> int:
        return self.reasons.setdefault(reason, len(self.reasons))

    def _is_kept(self, spell: Spell[V]) -> bool:
        return bool(self._detailed_before[spell.end] > self._detailed_before[spell.start])

    def _kept(self, some: list[Spell[V]]) -> list[Spell[V]]:
        return [*filter(self._is_kept, some)]

    def _motion(self, track: Track) -> dict[str, object]:
        ticks, unit_m, on_road = track.ticks, self._unit_m, runs_of(track.ticks)
        kept: Flags = self._is_detailed[ticks] | (ticks % self._stride == 0)
        kept |= np.isin(ticks, [tick for start, end, _ in on_road for tick in (start, end - 1)])
        # A car that has left drives past its last authority, which must not look like an overrun.
        authority_m = np.where(
            track.has_left, np.maximum(track.authority_m, track.front_m), track.authority_m
        )
        return {
            "onRoad": on_road,
            "ticks": _changes(ticks[kept], 1),
            "x": _changes(track.x_m[kept], unit_m) or [],
            "y": _changes(track.y_m[kept], unit_m) or [],
            "heading": _changes(track.heading_deg[kept], 0.1) or [],
            "front": _changes(track.front_m[kept], unit_m),
            "speed": _changes(track.speed_mps[kept], unit_m),
            "authority": _changes(authority_m[kept], unit_m) or None,
        }

    def _doings(self, car: Car) -> dict[str, object]:
        modes = car.states.modes
        holds = [(hold, is_routine(self._run, hold)) for hold in holds_of(car)]
        holds = [(hold, routine) for hold, routine in holds if not routine or self._is_kept(hold)]
        phases = joined(modes, attrgetter("phase"))
        return {
            "arrived": joined(modes, attrgetter("has_left")) if self._run.site else [],
            "phase": [spell for spell in phases if spell.value == "offline" or self._is_kept(spell)],
            "control": self._kept(
                joined(modes, lambda mode: None if mode.phase == "offline" else mode.control)
            ),
            "reason": [(*hold[:2], self._number(hold.value)) for hold, _ in holds],
            "routine": [hold[:2] for hold, routine in holds if routine],
            # The newest first, since a short bar shows only the first.
            "faults": car.marks
            or joined(modes, lambda m: ", ".join(words.fault(f)[0] for f in m.faults[::-1])),
        }

    def _radio(self, car: Car) -> dict[str, object]:
        ticks, sayings = car.steps.ticks, self._kept(car.steps.sayings)
        steps = {
            int(ticks[row]): car.steps.at(row) for row in np.flatnonzero(self._is_detailed[ticks]).tolist()
        }
        return {
            "running": runs_of(ticks),
            "sent": joined(sayings, attrgetter("sent")),
            "reasons": joined(sayings, lambda saying: [*map(self._number, filter(None, saying.reasons))]),
            "ahead": joined(sayings, attrgetter("ahead_slots")),
            "repeats": spells(steps, attrgetter("repeats")),
            "hearing": spells(
                steps,
                lambda s: None if s.heard is None else (s.heard, s.late, s.missed, s.untraced, s.by_repeat),
            ),
        }

    def car(self, car: Car) -> dict[str, object]:
        return {
            "id": car.id,
            "label": car.label,
            "isStation": car.is_station,
            "point": car.point,
            "route": car.route,
            "size": _size(car.states),
            "path": _path(car, self._run.layout),
            "lanes": car.way and car.way.lanes,
            "parks": car.parks,
            "returns": car.returns,
            **self._motion(car.states),
            **self._doings(car),
            **self._radio(car),
        }


def _reason(text: str, run: Run) -> dict[str, object]:
    why, peer, meaning = understand(text, bool(run.site))
    cause = cause_of(text)
    told: dict[str, object] = {"text": run.told(text), "meaning": run.told(meaning), "cause": cause.phrase}
    told["isQueued"] = cause in QUEUED
    return told | {"peer": peer, "isFree": why is Why.EARLY, "isCircle": why is Why.CIRCLE}


def _reach_m(run: Run, opening: tuple[int, int]) -> float:
    """Return how far before the line cars stood, or the first one shown is. The map should reach there."""
    stops_m = np.concatenate([[], *(-car.states.front_m[standing(run, car)] for car in run.cars.values())])
    shown_m = (-state.front_m for state in run.states(opening[0], opening[1:]))
    return max([float(np.median(stops_m)) if len(stops_m) else 0.0, *shown_m])


def payload(run: Run, verdict: Verdict | None, account: Account) -> str:
    """Return gzipped JSON in Base64, in which no text from a trace can be taken for markup."""
    layout, tally, thinning = run.layout, account.tally, account.thinning
    is_road = layout.box_m > 5 if layout else run.site and any(car.top_mps > 3 for car in run.cars.values())
    unit_m = 0.01 if is_road else 0.001
    contacts = [(c.slot - run.zero_slot, *c.cars) for c in verdict.contacts] if verdict else []
    contacts = [contact for contact in contacts if not run.whole or 0 <= contact[0] < run.ticks]
    packer = _Packer(run, thinning, unit_m)
    data = {
        "ticks": run.ticks,
        "zeroSlot": str(run.zero_slot),  # too large for a double, at its worst
        "slotS": run.slot_s,
        "unitM": unit_m,
        "standingMps": run.standing_mps,
        "junction": layout and {"box": layout.box_m, "lane": layout.lane_width_m, "side": layout.drive_on},
        "site": run.site and _site(run.site, run, tally),
        "circles": [(circle.start, circle.end, circle.links) for circle in account.circles],
        "contacts": contacts,
        "isOwn": run.is_own,
        "stopM": _reach_m(run, account.opening) if layout else None,
        "opening": account.opening,
        "detail": thinning.detail if thinning else [(0, run.ticks)],
        "heat": tally.heat and {"cell": tally.heat.cell_m, "levels": [dots for _, dots in tally.heat.levels]},
        "worstPlaces": [place.point for place in tally.places],
        "cars": [*map(packer.car, run.cars.values())],
        "reasons": [_reason(text, run) for text in packer.reasons],
    }
    packed = gzip.compress(json.dumps(data, separators=(",", ":")).encode(), compresslevel=6, mtime=0)
    return base64.b64encode(packed).decode()
