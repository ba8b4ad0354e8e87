"""Sorts out a scenario's route files and additional files: what duarouter gets, and what is left out."""

from collections.abc import Iterator
from pathlib import Path
from xml.etree.ElementTree import Element

from v2vd.errors import UsageError
from v2vd.lab.sumo import MAX_CARS
from v2vd.lab.sumo.scenario import xml_files
from v2vd.lab.sumo.scenario.left_out import LeftOut
from v2vd.lab.sumo.scenario.sumocfg import Config, beside

_VEHICLES = "vehicle", "trip", "flow"
_PLACES = "taz", "busStop", "trainStop", "containerStop", "parkingArea", "chargingStation"  # routes name them
_ROUTED = *_VEHICLES, *_PLACES, "vType", "vTypeDistribution", "route", "routeDistribution"
_PROGRAMS = "tlLogic", "WAUT", "wautJunction"
_DETECTORS = "inductionLoop", "e1Detector", "laneAreaDetector", "e2Detector"  # a light's program may use them
_TRIGGERS = "triggered", "containerTriggered", "split"
_WORDS = {
    "person": "persons",
    "personFlow": "flows of persons",
    "container": "containers",
    "containerFlow": "flows of containers",
    "rerouter": "rerouters",
    "calibrator": "calibrators",
    "variableSpeedSign": "variable speed signs",
    **dict.fromkeys(_DETECTORS, "the output of detectors"),
}
_MAX_INCLUDES = 100
_DAY_S = 86_400  # how long a flow lasts if nothing ends it


def _number(element: Element, key: str) -> float | None:
    return xml_files.seconds(element.get(key, ""))


def _cars_of(flow: Element, begin_s: float, end_s: float | None) -> float:
    """Return about how many cars duarouter would make of a flow."""
    first_s = _number(flow, "begin") or begin_s
    last_s = _number(flow, "end") or end_s or first_s + _DAY_S
    span_s = max(0, min(last_s, end_s or last_s) - max(first_s, begin_s))
    number, period_s = _number(flow, "number"), _number(flow, "period")
    rates = (
        (_number(flow, "vehsPerHour") or _number(flow, "perHour") or 0) / 3600,
        _number(flow, "probability") or 0,
        xml_files.seconds(flow.get("period", "").partition("exp(")[2].removesuffix(")")) or 0,
        1 / period_s if period_s else 0,
    )
    if number is None:
        return max(rates) * span_s
    return min(number, (max(rates) or number / max(last_s - first_s, 1)) * max(span_s, 1))


class Demand:
    """`routes` and `additional` hold what is left of each file, and `lights` the programs of lights."""

    def __init__(self, config: Config, end_s: float | None, left_out: LeftOut) -> None:
        self._left_out, self._includes = left_out, 0
        self._window = config.begin_s, end_s
        self._cars = 0.0  # of the flows
        self.lights = Element("additional")
        self.additional = [self._sift(path, Element("additional")) for path in config.additional]
        self.routes = [self._sift(path, Element("routes")) for path in config.routes]

    def _elements(self, path: Path, parent: Element) -> Iterator[Element]:
        for element in parent:
            if element.tag == "include":
                self._includes += 1
                if self._includes > _MAX_INCLUDES:
                    raise UsageError(f"{path}: more than {_MAX_INCLUDES} includes; does it include itself?")
                included = beside(path, element.get("href", ""))
                root = xml_files.read(included)
                is_list = root.tag in ("routes", "additional", "add")
                yield from self._elements(included, root if is_list else _around(root))
            elif element.tag == "interval" and element.find("flow") is not None:
                for inner in self._elements(path, element):
                    if inner.tag == "flow":
                        times = {
                            key: element.attrib[key] for key in ("begin", "end") if key in element.attrib
                        }
                        inner.attrib = times | inner.attrib
                    yield inner
            elif element.tag == "tazs":
                yield from self._elements(path, element)
            elif element.find(".//include") is not None:
                raise UsageError(f"{path}: an include inside <{element.tag:.40}> is not supported")
            else:
                yield element

    def _sift(self, path: Path, kept: Element) -> Element:
        root = xml_files.read(path)
        if root.tag == "net":
            raise UsageError(f"{path}: this is a network, and not a file of routes or an additional file")
        for element in self._elements(path, root):
            tag, name = element.tag, element.get("id")
            if tag in _VEHICLES and element.get("depart", element.get("begin")) in _TRIGGERS:
                self._left_out.add("vehicles that wait for a person, a container or a train to depart", name)
            elif tag in _ROUTED:
                kept.append(element)
            elif tag not in _PROGRAMS:
                self._left_out.add(_WORDS.get(tag, f"elements <{tag:.40}>"), name)
            if tag in _PROGRAMS or tag in _DETECTORS:
                self.lights.append(_without_output(element))
            if tag == "flow":
                self._cars += _cars_of(element, *self._window)
                if self._cars > MAX_CARS:
                    raise UsageError(
                        f"{path}: its flows make more than the limit of {MAX_CARS:,} cars; give a --duration"
                    )
        return kept

    @property
    def has_programs(self) -> bool:
        return any(element.tag in _PROGRAMS for element in self.lights)

    @property
    def names_junctions(self) -> bool:
        keys = {"fromJunction", "toJunction", "viaJunctions"}
        return any(keys & {*each.attrib} for root in (*self.routes, *self.additional) for each in root)


def _around(element: Element) -> Element:
    parent = Element("additional")
    parent.append(element)
    return parent


def _without_output(element: Element) -> Element:
    """A scenario must not make SUMO write files where it likes."""
    if element.tag in _DETECTORS:
        element.set("file", "NUL")
    for parameter in element.findall("param[@key='file']"):
        element.remove(parameter)
    return element
