"""The data that the page's script plays. assets/run.js reads it."""

import base64
import gzip
import json
from collections.abc import Callable, Sequence
from itertools import pairwise
from operator import attrgetter
from statistics import median

from v2vd.core.reasons import Why
from v2vd.core.site.geometry import Layout, route_of
from v2vd.daemon.records.site_drawing import pair
from v2vd.lab.check.bodies import Pose
from v2vd.lab.report import words
from v2vd.lab.report.account import Account
from v2vd.lab.report.circles import circles_of
from v2vd.lab.report.run import Car, Run, Spell, State, spells
from v2vd.lab.report.site import Site
from v2vd.lab.report.verdict import Verdict
from v2vd.lab.report.waits import holds_of, is_routine

_BEND_POINTS = 16


def _changes(values: Sequence[float], unit: float) -> list[int]:
    """Return whole units, each as the change from the one before, which compresses well."""
    return [after - before for before, after in pairwise([0, *(round(value / unit) for value in values)])]


def _column(
    states: Sequence[State], value_of: Callable[[State], float | None], unit: float
) -> list[int] | None:
    values = [value for value in map(value_of, states) if value is not None]
    return _changes(values, unit) if values and len(values) == len(states) else None


def _authority_m(state: State) -> float | None:
    """A car that has left drives past its last authority, which must not look like an overrun."""
    if state.has_left and state.authority_m is not None:
        return max(state.authority_m, state.front_m)
    return state.authority_m


def _path(car: Car, layout: Layout | None) -> dict[str, object] | None:
    if not layout or not car.arm:
        return None
    path = layout.paths[route_of(car.arm, car.turn or "straight")]
    # With a metre of each lane at the ends, from which the script carries on in a straight line.
    along_m = [-1, *(path.length_m * n / _BEND_POINTS for n in range(_BEND_POINTS + 1)), path.length_m + 1]
    points = [path.pose(m)[0] for m in along_m]
    return {"along": along_m, "points": [*map(pair, points)]}


def _site(site: Site, run: Run) -> dict[str, object]:
    named = {name for car in run.cars.values() for name in car.places}
    # Where there is no room for every name, those on a route come first. A road has too many edges to name.
    places = [*sorted(site.nodes.items(), key=lambda item: item[0] not in named)]
    places += (item for item in site.edges.items() if item[0] in named)
    drawn = {"places": [(words.short(name), pair(point), name in named) for name, point in places]}
    firsts = (next(iter(car.states.values())).pose for car in run.cars.values() if car.states)
    bodies = [pose[-2:] for pose in firsts if pose]
    length_m, width_m = (max((body[side] for body in bodies), default=0.0) for side in (0, 1))
    if not site.map:
        return {**drawn, "lanes": [], "refuges": [], "lane": width_m}
    sizes = site.map.sizes
    size = next((n for n, own in enumerate(sizes) if length_m <= own[0] and width_m <= own[1]), -1)
    return {
        **drawn,
        "lanes": [[*map(pair, lane.points)] for lane in site.map.lanes],
        "refuges": [(lane, *refuge) for lane, found in enumerate(site.map.refuges[size]) for refuge in found],
        "lane": sizes[-1].width_m + 2 * site.map.stray_m,
    }


def _wheres(car: Car, site: Site | None) -> list[Spell[str]]:
    if not site or not car.way:
        return []
    return spells(car.states, lambda state: state.pose and site.where(car.way, state.front_m, state.pose))


def _car(car: Car, run: Run, unit_m: float) -> dict[str, object]:
    states = list(car.states.values())
    poses: list[Pose] = [state.pose for state in states if state.pose]
    holds = holds_of(car)
    return {
        "id": car.id,
        "name": car.name,
        "isStation": car.is_station,
        "route": car.route,
        "size": poses[0][-2:] if poses else None,
        "path": _path(car, run.layout),
        "lanes": car.way and car.way.lanes,
        "where": _wheres(car, run.site),
        "parks": car.parks,
        "arrived": spells(car.states, attrgetter("has_left")) if run.site else [],
        "ticks": _changes(list(car.states), 1),
        "returns": car.returns,
        "x": _changes([pose.x_m for pose in poses], unit_m),
        "y": _changes([pose.y_m for pose in poses], unit_m),
        "heading": _changes([pose.heading_deg for pose in poses], 0.1),
        "front": _column(states, attrgetter("front_m"), unit_m),
        "speed": _column(states, attrgetter("speed_mps"), unit_m),
        "authority": _column(states, _authority_m, unit_m),
        "phase": spells(car.states, attrgetter("phase")),
        "control": spells(car.states, lambda state: None if state.phase == "offline" else state.control),
        "reason": holds,
        "routine": [hold._replace(value="") for hold in holds if is_routine(run, hold)],
        # The newest first, since a short bar shows only the start of its text.
        "faults": car.marks
        or spells(car.states, lambda s: ", ".join(words.fault(f)[0] for f in reversed(s.faults))),
        "running": spells(car.steps, lambda _: True),
        "sent": spells(car.steps, attrgetter("sent")),
        "reasons": spells(car.steps, attrgetter("reasons")),
        "repeats": spells(car.steps, attrgetter("repeats")),
        "ahead": spells(car.steps, attrgetter("ahead_slots")),
        "hearing": spells(
            car.steps,
            lambda s: None if s.heard is None else (s.heard, s.late, s.missed, s.untraced, s.by_repeat),
        ),
    }


def _reason(text: str, run: Run) -> tuple[str, dict[str, object]]:
    why, peer, meaning = words.understand(text, bool(run.site))
    return text, {"peer": peer, "meaning": meaning, "isFree": why is Why.EARLY, "isCircle": why is Why.CIRCLE}


def _opening(run: Run, account: Account, is_own: bool) -> tuple[int, int]:
    """Return the car and the tick that say the most: the first alarm, the least gap or the worst wait."""
    for sentence in sorted(account.story, key=lambda each: not each.alarm):
        if (sentence.alarm or is_own) and sentence.car in run.cars and sentence.tick is not None:
            return sentence.car, sentence.tick
    if account.held:
        return account.held[0].id, account.held[0].worst
    if not account.journeys:  # only stations were traced
        return next(iter(run.cars)), 0
    first = account.journeys[0]
    return first.id, max((sentence.tick or 0 for sentence in account.story), default=first.worst)


def _usual_stop_m(run: Run) -> float:
    """Return how far before their line cars stood, which the map should reach."""
    stops_m = [
        -s.front_m
        for car in run.cars.values()
        for s in car.states.values()
        if s.speed_mps <= run.standing_mps and not s.has_left
    ]
    return median(stops_m) if stops_m else 0.0


def payload(run: Run, verdict: Verdict | None, account: Account) -> str:
    """Return gzipped JSON in Base64, in which no text from a trace can be taken for markup."""
    layout = run.layout
    is_road = layout.box_m > 5 if layout else run.site and any(car.top_mps > 3 for car in run.cars.values())
    unit_m = 0.01 if is_road else 0.001
    reasons = {spell.value for car in run.cars.values() for spell in holds_of(car)}
    reasons.update(text for car in run.cars.values() for step in car.steps.values() for text in step.reasons)
    is_own = bool(verdict and verdict.own_positions)
    contacts = [(c.slot - run.zero_slot, *c.cars) for c in verdict.contacts] if verdict else []
    contacts = [contact for contact in contacts if not run.whole or 0 <= contact[0] < run.ticks]
    data = {
        "ticks": run.ticks,
        "zeroSlot": str(run.zero_slot),  # too large for a double, at its worst
        "slotS": run.slot_s,
        "unitM": unit_m,
        "standingMps": run.standing_mps,
        "junction": layout and {"box": layout.box_m, "lane": layout.lane_width_m, "side": layout.drive_on},
        "site": run.site and _site(run.site, run),
        "circles": [(circle.start, circle.end, circle.links) for circle in circles_of(run)],
        "contacts": contacts,
        "isOwn": is_own,
        "reasons": [_reason(text, run) for text in sorted(filter(None, reasons))],
        "stopM": _usual_stop_m(run),
        "opening": _opening(run, account, is_own),
        "cars": [_car(car, run, unit_m) for car in run.cars.values()],
    }
    packed = gzip.compress(json.dumps(data, separators=(",", ":")).encode(), compresslevel=6, mtime=0)
    return base64.b64encode(packed).decode()
