"""Records the poses that a daemon is given, with the orders, so that a real run can be judged."""

from cmath import phase
from itertools import groupby
from math import degrees
from pathlib import Path

from v2vd.car.pose.matching import Pose, leeway_m
from v2vd.car.pose.orders import Order
from v2vd.car.pose.pilot import Pilot
from v2vd.car.pose.steadiness import MAX_POSE_SLOTS
from v2vd.core.car import Command
from v2vd.core.settings import Body, Rules
from v2vd.daemon.records.site_drawing import pair, points_of
from v2vd.daemon.records.trace_file import TraceFile
from v2vd.daemon.records.traces import FORMAT

_LANES_AHEAD = 64  # of its authority. A whole way may have thousands of laps
_MOST_TURNS = 400  # of a path that keeps coming back to its end


def _turning_points(path: tuple[complex, ...], near_m: float) -> list[complex]:
    """Return a path's start and end, and between them the furthest point of each trip away from its end."""
    end = path[-1]
    groups = groupby(path, lambda point: abs(point - end) > near_m)
    furthest = [max(group, key=lambda point: abs(point - end)) for is_away, group in groups if is_away]
    starts_away = abs(path[0] - end) > near_m
    points = [path[0], end] if starts_away else [end]
    for point in furthest[starts_away:_MOST_TURNS]:
        points += point, end
    return points


class PoseTrace(TraceFile):
    """A line for each slot with a fresh pose. A restarted daemon adds to the file."""

    def __init__(
        self, directory: Path, car_id: int, pilot: Pilot, body: Body, rules: Rules, room_bytes: int = 0
    ) -> None:
        super().__init__(directory / f"car-{car_id}.jsonl", append=True, live=True, room_bytes=room_bytes)
        assert rules.map
        self._pilot, self._body, self._rules, self._map = pilot, body, rules, rules.map
        self._seen: tuple[Pose, float] | None = None
        self._direction = 1 + 0j
        self._has_head = False
        # The last one that was recorded. One that outlasted an earlier daemon may be partly carried out.
        self._order = pilot.order if pilot.trip else Order()
        self._has_arrived = False  # since that was recorded
        self._trip = pilot.trip and pilot.trip.number
        self._lanes: tuple[int, range] | None = None  # the trip, and which of its lanes were recorded

    def look(self, boundary_s: float) -> None:
        """Take the pose that the slot's step rests on. The line is written once the message has left."""
        pose = self._pilot.poses.pose
        is_fresh = pose and boundary_s - pose.time_s <= MAX_POSE_SLOTS * self._rules.slot_s
        self._seen = (pose, boundary_s - pose.time_s) if pose and is_fresh else None

    def _turns(self, order: Order) -> list[complex]:
        return _turning_points(order.path, 2 * self._body.length_m)

    def _order_facts(self, order: Order) -> dict[str, object]:
        """The points are the vehicle's own or the map's, so `check` need not trust the chosen way."""
        if order.places:
            known = self._map.places
            names = [*order.places]
            points = [points_of(self._map, known[name]) if name in known else [] for name in names]
        else:
            turns = self._turns(order)
            names = [f"({point.real:z.2f}, {point.imag:z.2f})" for point in turns]
            points = [[pair(point)] for point in turns]
        return {
            "route": names,
            "route_laps": order.laps,
            "end": "park" if order.parks else "leave",
            "points": points,
            "near_m": round(leeway_m(self._map) if order.path else self._map.stray_m, 4),
        }

    def _is_news(self, order: Order, is_new_trip: bool) -> bool:
        """A planner sends the rest of its path again and again, and that is no new order."""
        old = self._order
        # A pilot keeps its order if told the same again, so an equal one has come after a cancel.
        if order is old or not (order.places or order.path):
            return False
        if not (order.path and old.path) or order.parks != old.parks:
            return True
        if abs(order.path[-1] - old.path[-1]) > self._map.stray_m:
            return True
        return is_new_trip and (self._has_arrived or len(self._turns(order)) > 2)

    def _heads(self, slot: int) -> dict[str, object]:
        """Return what is written only when it changes, and again at the top of each file."""
        pilot, rules = self._pilot, self._rules
        line = self._turn_over(slot)
        is_top = bool(line) or not self._has_head
        if is_top:
            self._has_head, self._lanes = True, None
            line["own"] = {
                "format": FORMAT,
                "slot_ms": rules.slot_ms,
                "protocol": rules.protocol,
                "map": self._map.digest,
            }
        trip = pilot.trip and pilot.trip.number
        if self._is_news(pilot.order, trip != self._trip):
            self._order, self._has_arrived = pilot.order, False
            line["order"] = self._order_facts(pilot.order)
        elif is_top and (self._order.places or self._order.path):
            line["order"] = self._order_facts(self._order) | {"under_way": True}
        self._trip = trip
        return line

    def _progress(self, command: Command) -> dict[str, object]:
        at = self._pilot.measurement
        if at is None or at.way is None or at.front_m is None:
            return {}
        authority_m = command.authority_m if command.trip == at.trip else None
        line: dict[str, object] = {"front_m": round(at.front_m, 3) + 0.0}
        if authority_m is not None:
            line["authority_m"] = round(authority_m, 3) + 0.0
        first = at.way.index_at(at.front_m - self._body.length_m)
        last = at.way.index_at(max(at.front_m, authority_m or 0.0))
        trip, known = self._lanes or (None, range(0))
        if not (trip == at.trip and first in known and last in known):
            self._lanes = at.trip, range(first, last + _LANES_AHEAD)
            lanes = at.way.lanes[first : last + _LANES_AHEAD]
            line["way"] = {"from_m": round(at.way.starts_m[first], 3), "lanes": lanes}
        return line

    def write(self, slot: int, command: Command) -> None:
        if self._seen is None:
            return
        (pose, age_s), pilot = self._seen, self._pilot
        placed = pilot.measurement and pilot.measurement.placed
        self._direction = pose.direction or (placed.direction if placed else self._direction)
        line: dict[str, object] = {
            "slot": slot,
            "x_m": round(pose.centre.real, 3) + 0.0,
            "y_m": round(pose.centre.imag, 3) + 0.0,
            "heading_deg": round((90 - degrees(phase(self._direction))) % 360, 1) % 360,
            "speed_mps": round(pose.speed_mps, 3) + 0.0,
            "length_m": self._body.length_m,
            "width_m": self._body.width_m,
            "sigma_m": round(pose.sigma_m, 4),
            "age_s": round(age_s, 3) + 0.0,
            "phase": command.phase,
            "control": command.control,
        }
        if command.blocker:
            line["reason"] = str(command.blocker)
        flags = {
            "paused": pilot.is_paused,
            "astray": placed and placed.astray_m,
            "jumped": pilot.poses.is_in_doubt,
            "no_heading": pose.direction is None,
            "arrived": pilot.has_a_goal and pilot.has_arrived,
        }
        line |= {name: True for name, is_so in flags.items() if is_so}
        self._write(line | self._heads(slot) | self._progress(command))
        self._has_arrived |= "arrived" in line
