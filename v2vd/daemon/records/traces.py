"""Writes what a run leaves behind: a vehicle's true path, and what its daemon sent and heard."""

import time
from collections.abc import Mapping, Sequence
from pathlib import Path

from v2vd.car.simulated_vehicle import Vehicle
from v2vd.car.site_vehicle import SiteVehicle
from v2vd.car.station import Count, Station
from v2vd.core.car import Command
from v2vd.core.messages import ABSENT, FINISHED, HEADING_DEG, SPEED_MPS, Kind, Message, SiteMessage
from v2vd.core.reasons import Blocker
from v2vd.core.site.geometry import ARMS, entry_arm, turn_of
from v2vd.core.site.map import SiteMap
from v2vd.core.site.way import Way
from v2vd.daemon.records.site_drawing import lane_ends, pair, points_of, save_drawing
from v2vd.daemon.records.trace_file import REPORT as REPORT
from v2vd.daemon.records.trace_file import TraceFile, log_error
from v2vd.errors import UsageError

FORMAT = 1
_MOST_LISTED = 8  # faults or reasons in one line
_WRITTEN_AT = 0.45  # of the slot, give or take half of one: a daemon writes its line once it has sent


def _junction_facts(vehicle: Vehicle) -> dict[str, object]:
    layout = vehicle.rules.layout
    return {
        "box_m": layout.box_m,
        "arm": ARMS[entry_arm(vehicle.route)],
        "turn": turn_of(vehicle.route),
        "lane_width_m": layout.lane_width_m,
        "drive_on": layout.drive_on,
    }


def _way_facts(way: Way) -> dict[str, object]:
    """The points are those of the map's places, so `check` need not trust the way that the car chose."""
    places = [way.map.places[name] for name in way.places]
    return {
        "route": way.places,
        "route_laps": way.laps,
        "end": "park" if way.parks else "leave",
        "points": [points_of(way.map, place) for place in places],
        **({"entry": lane_ends(way.map, places[0].starts, 0)} if places and places[0].is_edge else {}),
        "map": way.map.digest,
        "lanes": way.lanes,
    }


class VehicleTrace(TraceFile):
    def __init__(self, directory: Path, car_id: int, live: bool, title: str | None = None) -> None:
        super().__init__(directory / f"car-{car_id}.jsonl", append=False, live=live)
        self._title = title
        self._first = True
        self._notes: dict[str, object] = {}
        self._start_s: float | None = None
        self._waited_s = 0.0
        self._laps = 1

    def placed(self, start_s: float | None, waited_s: float = 0.0, laps: int = 1) -> None:
        """Note when in the run the vehicle was placed, how late that was, and how many laps it has to go."""
        if self._first:
            self._start_s = None if start_s is None else round(start_s, 4)
            self._waited_s, self._laps = round(waited_s, 4), laps
        else:
            self._notes["placed"] = {"waited_s": round(waited_s, 4)}

    def suffers(self, faults: Sequence[Mapping[str, object]]) -> None:
        """Note the faults that are made for this car from the next line on."""
        self._notes["faults"] = faults[:_MOST_LISTED]

    def write(self, slot: int, vehicle: Vehicle, command: Command | None) -> None:
        """Record the vehicle before it drives on `command`."""
        x_m, y_m, heading_deg = vehicle.pose()
        line: dict[str, object] = {
            "slot": slot,
            "x_m": round(x_m, 4) + 0.0,  # adding zero turns -0.0 into 0.0
            "y_m": round(y_m, 4) + 0.0,
            "heading_deg": round(heading_deg, 3) % 360,
            "speed_mps": round(vehicle.speed_mps, 4),
            "length_m": vehicle.body.length_m,
            "width_m": vehicle.body.width_m,
            "phase": command.phase if command else "offline",
            "control": command.control if command else "safe",
            "front_m": round(vehicle.front_m, 4) + 0.0,
            "authority_m": round(vehicle.authority_m, 4) + 0.0,
        }
        if command and command.blocker:
            line["reason"] = str(command.blocker)
        if self._notes:
            line |= self._notes
            self._notes = {}
        if self._first:
            self._first = False
            line["run"] = {
                "format": FORMAT,
                "slot_ms": vehicle.rules.slot_ms,
                "finish_m": round(vehicle.finish_m, 4),
                "alone_s": round(vehicle.time_alone(), 4),
                "waited_s": self._waited_s,
                "start_s": self._start_s,
                **(_way_facts(vehicle.way) if isinstance(vehicle, SiteVehicle) else _junction_facts(vehicle)),
                "protocol": vehicle.rules.protocol,
                "title": self._title,
                **({"laps": self._laps} if self._laps > 1 else {}),
            }
        self._write(line)


def _announced(sent: Message) -> dict[str, object]:
    speed = {"speed_mps": round(sent.speed * SPEED_MPS, 2)}
    if type(sent) is not SiteMessage:
        return {"front_m": sent.front_mm / 1000, "authority_m": sent.authority_mm / 1000, **speed}
    if not sent.claim.passages:  # it has no body yet
        return {}
    # Its distances are from the start of the lane that it is on, which says nothing to a reader.
    place = sent.claim.x_cm / 100, sent.claim.y_cm / 100, round(sent.heading * HEADING_DEG, 1)
    return {"pose": (*place, sent.length_cm / 100, sent.width_cm / 100), **speed}


class RadioTrace(TraceFile):
    """A line for each slot in which the daemon steps. A restarted daemon adds to the file."""

    def __init__(
        self,
        directory: Path,
        car_id: int,
        append: bool,
        live: bool,
        station: bool = False,
        room_bytes: int = 0,
        point: complex | None = None,
    ) -> None:
        """`point` is where a station stands, if that is known."""
        super().__init__(directory / f"radio-{car_id}.jsonl", append, live, room_bytes)
        self._is_station, self._point = station, point
        self._repeated: list[int] = []
        self._station: Station | None = None
        self._counted: dict[Count, int] = {}
        self._blockers: list[Blocker] | None = []
        self._linked = append  # its vehicle is a program of its own, which may leave no trace
        self._directory = directory

    def _draw(self, site_map: SiteMap | None) -> None:
        try:
            save_drawing(self._directory, site_map)
        except UsageError as error:
            log_error("the report will have no map", cause=str(error))

    def write(self, station: Station, sent: Message | None, ahead_slots: int = 0) -> None:
        """`ahead_slots` is how far a simulated clock is off. A live one is compared with the machine's."""
        line: dict[str, object] = {
            "slot": station.slot,
            "sent": Kind(sent.kind).name if sent else None,
            "agreed": station.car.protocol.agreed,
            "heard": station.heard,
        }
        if station.heard_through_repeats:
            line["by_repeat"] = station.heard_through_repeats
        if self._repeated:
            line["repeats"] = self._repeated
        self._repeated = station.repeated  # which fills after this line, and is replaced at the next step
        if is_new := station is not self._station:
            self._station, self._counted = station, {}
        line |= self._turn_over(station.slot or 0)
        if is_new or "since_slot" in line:
            self._blockers = None
            scheduler = getattr(station.car.scheduler, "__wrapped__", station.car.scheduler)
            line |= {"format": FORMAT, "slot_ms": station.car.rules.slot_ms}
            line["scheduler"] = type(scheduler).__name__
            if self._is_station:
                line["station"] = True
            if self._point is not None:
                line["point"] = pair(self._point)
            if roster := station.car.rules.roster:
                line["roster"] = sorted(roster)
            if site_map := station.car.rules.map:
                line["map"] = site_map.digest
            if self._live and is_new:  # a daemon that is started by hand has nobody to do this for it
                self._draw(site_map)
        if self._live and station.slot is not None:
            ahead_slots = round(station.slot + _WRITTEN_AT - time.time_ns() / station.slot_ns)
        if ahead_slots:
            line["ahead_slots"] = ahead_slots
        if (blockers := station.car.blockers[:_MOST_LISTED]) != self._blockers:
            self._blockers = blockers
            line["reasons"] = [*map(str, blockers)]
        if self._linked and sent and ABSENT < sent.stage < FINISHED:
            line |= _announced(sent)
        for count, total in station.counts.items():
            if change := total - self._counted.get(count, 0):
                line[count] = change
        self._counted = dict(station.counts)
        self._write(line)
