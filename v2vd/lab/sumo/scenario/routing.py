"""Routes a scenario's cars once, so that no control changes a route, and makes them automated vehicles."""

import re
from functools import cache
from pathlib import Path
from xml.etree.ElementTree import Element

from v2vd.errors import UsageError
from v2vd.lab.sumo import programs
from v2vd.lab.sumo.scenario import xml_files
from v2vd.lab.sumo.scenario.demand import Demand
from v2vd.lab.sumo.scenario.left_out import LeftOut
from v2vd.lab.sumo.scenario.streets import Streets

_DEFAULT_TYPE = "DEFAULT_VEHTYPE"
_BUILT_IN = {  # SUMO's own types, and their classes
    _DEFAULT_TYPE: None,
    "DEFAULT_TAXITYPE": "taxi",
    "DEFAULT_BIKETYPE": "bicycle",
    "DEFAULT_PEDTYPE": "pedestrian",
    "DEFAULT_RAILTYPE": "rail",
    "DEFAULT_CONTAINERTYPE": "container",
}
_NO_CAR = {
    *("pedestrian", "wheelchair", "bicycle", "scooter", "ship", "aircraft", "drone", "container"),
    *("tram", "subway", "cable_car", "rail", "rail_urban", "rail_electric", "rail_fast"),
}
_NO_ROUTE = re.compile(r"The vehicle '(.*)' has no valid route")
_WHY_NO_ROUTE = re.compile(
    r"No connection between|not reachable|not connected to|Disconnected route|is not allowed to|prohibits"
)
_UNSORTED = "should be sorted"
_HARMLESS = re.compile(rf"SUMO_HOME|deprecated|{_UNSORTED}")


def _duarouter(
    streets: Streets, demand: Demand, begin_s: float, end_s: float | None, output: Path
) -> list[str]:
    """Return its warnings."""
    options = [f"--net-file={streets.file}", f"--output-file={output}", f"--begin={begin_s}"]
    options += "--skip-new-routes", "--ignore-errors", *[f"--end={end_s}"] * (end_s is not None)
    options += ["--junction-taz"] * demand.names_junctions
    for kind, roots in ("route", demand.routes or [Element("routes")]), ("additional", demand.additional):
        files = [
            str(xml_files.save(xml_files.text_of(root), output.with_name(f"{kind}-{number}.xml")))
            for number, root in enumerate(roots, start=1)
        ]
        options += [f"--{kind}-files={','.join(files)}"] * bool(files)
    said = programs.run_program("duarouter", options)
    if _UNSORTED in said:  # only then, since it changes the order in which random flows are drawn
        said = programs.run_program("duarouter", [*options, "--unsorted-input"])
    return re.findall(r"^(?:Warning|Error): (.*)", said, re.MULTILINE)


def _heed(warnings: list[str], left_out: LeftOut) -> None:
    for warning in warnings:
        if "is not known" in warning:  # duarouter would go on with what is left of the route
            raise UsageError(warning[:300])
        if no_route := _NO_ROUTE.match(warning):
            left_out.add("vehicles for which there is no route", no_route[1])
        elif not (_HARMLESS.search(warning) or _WHY_NO_ROUTE.search(warning)):
            left_out.add("what duarouter warns of", warning)


def _strip(element: Element, left_out: LeftOut) -> None:
    """Take out stops, and devices, which can change a route or write a file."""
    name = element.get("id")
    for parent in (element, *element.findall("route")):
        for child in list(parent):
            key = child.get("key", "")
            if child.tag == "stop":
                left_out.add("stops, which these vehicles drive past", name)
            elif child.tag == "param" and key.startswith(("device.", "has.")):
                left_out.add("settings of devices", key)
            else:
                continue
            parent.remove(child)
    for key in "fromTaz", "toTaz":  # the route says it all, and SUMO is not given the districts
        element.attrib.pop(key, None)


def route(
    streets: Streets, demand: Demand, begin_s: float, end_s: float | None, directory: Path, left_out: LeftOut
) -> Element:
    """Return the types, and then the cars in the order of their departure, each with its own route."""
    output = directory / "routed.rou.xml"
    _heed(_duarouter(streets, demand, begin_s, end_s, output), left_out)
    routed, carries = xml_files.read(output), cache(streets.carries)
    types = {
        name: Element("vType", {"id": name} | ({"vClass": kind} if kind else {}))
        for name, kind in _BUILT_IN.items()
    } | {each.attrib["id"]: each for each in routed.iter("vType")}
    used, cars = {}, []
    for car in routed.findall("vehicle"):
        name, vehicle_type = car.get("id"), types[car.get("type", _DEFAULT_TYPE)]
        kind = vehicle_type.get("vClass", "passenger")
        edges = [edge for each in car.iter("route") for edge in each.attrib["edges"].split()]
        if kind in _NO_CAR:
            left_out.add(f"vehicles of the class {kind}", name)
        elif not all(carries(edge, kind) for edge in edges):
            left_out.add(f"vehicles of the class {kind} that need a road closed to cars and buses", name)
        else:
            if xml_files.seconds(car.attrib["depart"]) is None:  # "begin" or "now"
                car.set("depart", f"{begin_s:.2f}")
            used[vehicle_type.attrib["id"]] = vehicle_type
            cars.append(car)
    for vehicle_type in used.values():
        vehicle_type.attrib.update(sigma="0", speedDev="0")
    root = Element("routes")
    root.extend([*used.values(), *sorted(cars, key=lambda car: float(car.attrib["depart"]))])
    root.text = "\n    "
    for element in root:
        _strip(element, left_out)
        element.tail = "\n    "
    return root
