"""Tiny networks, on which the fleet drives a few cars."""

from typing import NamedTuple
from xml.etree import ElementTree

from v2vd.lab.sumo import programs
from v2vd.lab.sumo.city.fleet import drive
from v2vd.lab.sumo.driving import Settings

TYPES = """
    <vType id="car" sigma="0" speedDev="0"/>
    <vType id="bus" vClass="bus" sigma="0" speedDev="0"/>
    <vType id="bent" vClass="bus" guiShape="bus/flexible" length="18" sigma="0" speedDev="0"/>
"""


class Outcome(NamedTuple):
    trips: dict  # SUMO's attributes, by car
    unfinished: list
    collisions: list
    notes: list


def _keys(keys):
    return " ".join(f'{key}="{value}"' for key, value in keys.items())


def network(directory, nodes, edges, links=(), options=(), kind="priority"):
    """An edge is named by its two one-letter nodes. A link is like "ab0 bc1", from lane to lane."""
    lines = {
        "node": [
            f'<node id="{name}" x="{x}" y="{y}" type="{kind if name.isupper() else "priority"}"/>'
            for name, (x, y) in nodes.items()
        ],
        "edge": [f'<edge id="{n}" from="{n[0]}" to="{n[1]}" {_keys(keys)}/>' for n, keys in edges.items()],
        "connection": [
            f'<connection from="{a[:2]}" to="{b[:2]}" fromLane="{a[2]}" toLane="{b[2]}"/>'
            for a, b in map(str.split, links)
        ],
    }
    for name, found in lines.items():
        (directory / name).write_text(f"<{name}s>{''.join(found)}</{name}s>")
    files = [f"--{name}-files={directory / name}" for name in lines]
    programs.run_program("netconvert", [*files, f"--output-file={directory / 'net.xml'}", *options])
    return directory / "net.xml"


def car(nodes, depart=0.0, type="car", **keys):
    edges = " ".join(nodes[at : at + 2] for at in range(len(nodes) - 1))
    return depart, f'type="{type}" {_keys(keys)}><route edges="{edges}"/>'


def run(net, cars, types="", end_s=120, **settings):
    """Cars are named by their places in `cars`."""
    directory, order = net.parent, sorted(enumerate(cars), key=lambda each: each[1][0])
    lines = [f'<vehicle id="{name}" depart="{depart}" {rest}</vehicle>' for name, (depart, rest) in order]
    routes = directory / "cars.xml"
    routes.write_text(f"<routes>{TYPES}{types}{''.join(lines)}</routes>")
    options = programs.sumo_options(net, routes, directory)
    driven = drive(routes, options, end_s, 1, Settings(**settings), None, None, lambda _: None)
    trips = {
        int(trip.attrib["id"]): trip.attrib
        for trip in ElementTree.parse(directory / "tripinfo.xml").iter("tripinfo")
        if not trip.get("vaporized")
    }
    collisions = [each.attrib for each in ElementTree.parse(directory / "collisions.xml").iter("collision")]
    return Outcome(trips, [n for n in range(len(cars)) if n not in trips], collisions, driven.notes)
