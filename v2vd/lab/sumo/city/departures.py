"""The cars of a scenario: what each is, when it is due, and on which lanes it may go."""

from collections import defaultdict
from math import inf
from pathlib import Path
from random import Random
from typing import Any, NamedTuple
from xml.etree import ElementTree

from v2vd.core.settings import Body
from v2vd.errors import UsageError
from v2vd.lab.sumo import MAX_BRAKE_MPS2
from v2vd.lab.sumo.city.courses import Course, courses_of
from v2vd.lab.sumo.city.roads import Road, Roads
from v2vd.lab.sumo.driving import Settings
from v2vd.lab.sumo.programs import STEP_S
from v2vd.maps.errors import quoted, warnings_of

_BASE_M = 0.1  # SUMO puts a car's rear so far into its first lane
_JOINTED = ("bus/flexible", "truck/semitrailer", "truck/trailer", "rail", "rail/railcar", "rail/cargo")
_IGNORED = ("arrivalLane", "arrivalSpeed", "departPosLat", "arrivalPosLat", "departEdge", "arrivalEdge")


class Kind(NamedTuple):
    body: Body
    gap_m: float  # SUMO counts a collision if it comes nearer than this to the car ahead
    vehicle_class: str
    is_jointed: bool


class Departure(NamedTuple):
    name: str
    kind: Kind
    due_s: float
    courses: tuple[Course, ...]  # one for each lane on which it may start
    front_m: float  # on its first lane
    speed_mps: float | None  # at most; None is the mean of the traffic on that lane
    short_m: float | None  # of the end of its last lane, where it arrives; None if it does not say


def _number(text: str | None) -> float | None:
    try:
        return float(text or "")
    except ValueError:
        return None


def _position_m(text: str | None, usual_m: float, length_m: float, random: Random) -> float:
    if (given_m := _number(text)) is not None:
        return min(given_m if given_m >= 0 else length_m + given_m, length_m)
    return random.uniform(0, length_m) if text and text.startswith("random") else usual_m


class Departures:
    """Reads the cars that SUMO has loaded. How each wants to enter and leave is only in the file."""

    def __init__(self, sumo: Any, roads: Roads, routes: Path, seed: int, settings: Settings) -> None:
        self._sumo, self._roads, self._settings = sumo, roads, settings
        self._random = Random(f"{seed}/demand")
        self._kinds: dict[str, Kind] = {}
        self._courses: dict[tuple[tuple[str, ...], str], tuple[dict[Road, Course], list[Road]]] = {}
        self._noted: defaultdict[str, list[str]] = defaultdict(list)
        given = {}
        for _, element in ElementTree.iterparse(routes):
            if element.tag == "vehicle":
                given[element.attrib["id"]] = dict(element.attrib)
                element.clear()
        # A copy that SUMO makes to scale the demand has a number after its original's name.
        self.cars = [
            self._car(name, given.get(name) or given.get(name.rpartition(".")[0], {}))
            for name in sumo.vehicle.getLoadedIDList()
        ]
        self.cars.sort(key=lambda car: car.due_s)

    @property
    def notes(self) -> list[str]:
        return [*warnings_of(self._noted)]

    def _kind(self, name: str) -> Kind:
        if name not in self._kinds:
            types = self._sumo.vehicletype
            if types.getActionStepLength(name) > STEP_S:
                self._noted["v2vd's cars act in every step, whatever their type's actionStepLength"].append(
                    name
                )
            brake_mps2 = types.getDecel(name)  # in the speed mode of the fleet, SUMO never brakes harder
            body = Body(types.getLength(name), types.getWidth(name), types.getAccel(name), brake_mps2)
            body = self._settings.stating(body)
            if (
                body.length_m > 40
                or body.width_m > 10
                or not 0.1 <= brake_mps2 <= body.most_brake_mps2 <= MAX_BRAKE_MPS2
            ):
                raise UsageError(
                    f"vehicle type {quoted(name)}: a message can carry a length of up to 40 m, a width of up "
                    f"to 10 m, and braking from 0.1 to {MAX_BRAKE_MPS2} m/s²"
                )
            self._kinds[name] = Kind(
                body,
                types.getMinGap(name),
                types.getVehicleClass(name),
                types.getShapeClass(name) in _JOINTED,
            )
        return self._kinds[name]

    def _car(self, name: str, given: dict[str, str]) -> Departure:
        cars = self._sumo.vehicle
        kind, route = self._kind(cars.getTypeID(name)), tuple(cars.getRoute(name))
        if (key := (route, kind.vehicle_class)) not in self._courses:
            self._courses[key] = courses_of(self._roads, *key)
        courses, best = self._courses[key]
        if not courses:
            raise UsageError(f"vehicle {quoted(name)}: no lanes that it may use lead along its route")
        first_m, last_m = best[0].length_m, courses[best[0]][-1].last.length_m
        base_m = min(kind.body.length_m + _BASE_M, first_m)
        front_m = max(_position_m(given.get("departPos"), base_m, first_m, self._random), base_m)
        arrives_m = _position_m(given.get("arrivalPos"), last_m, last_m, self._random)
        if (given.get("arrivalPos") or "").startswith("random"):  # SUMO has drawn it, and does not tell
            arrives_m = last_m
        for ignored in _IGNORED:
            if given.get(ignored, "current") != "current":
                self._noted[f"v2vd's cars do not keep to {ignored}"].append(name)
        speed = given.get("departSpeed", "avg")
        if (_number(speed) or 0.0) > max(road.speed_mps for road in best):
            self._noted["v2vd's cars enter at the speed limit, below their departSpeed"].append(name)
        # Lanes are changed at the start of an edge, which a car that enters further on has passed.
        usable = [
            road
            for road, (leg, *_) in courses.items()
            if leg.last is road or front_m <= leg.change_at_m(kind.body.length_m)
        ]
        return Departure(
            name,
            kind,
            round(self._sumo.simulation.getTime() - cars.getDepartDelay(name), 3),
            tuple(courses[road] for road in self._lanes(name, given, usable, best)),
            front_m,
            inf if speed in ("max", "desired", "speedLimit") else _number(speed),
            last_m - arrives_m if "arrivalPos" in given else None,
        )

    def _lanes(self, name: str, given: dict[str, str], usable: list[Road], best: list[Road]) -> list[Road]:
        wish, best = given.get("departLane", "best"), [road for road in best if road in usable] or usable
        if wish.startswith("best"):
            return best
        lanes = [road for road in usable if not wish.isdecimal() or road.index == int(wish)]
        if not lanes:
            self._noted["v2vd's cars start on another lane than their departLane"].append(name)
        return lanes[: 1 if wish == "first" else None] or best
