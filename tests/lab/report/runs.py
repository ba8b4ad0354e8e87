"""Runs to report on, and ways to change their traces."""

import json
from statistics import fmean

from tests.lab.check.sites import BAYS, on_site, robot
from tests.support import fault, read_lines
from v2vd.lab.check.summary import check
from v2vd.lab.results import run_directory
from v2vd.lab.scenario import load_scenario
from v2vd.lab.virtual.simulator import simulate

INTERFACE_KEYS = ("slot", "x_m", "y_m", "heading_deg", "speed_mps", "length_m", "width_m", "phase", "control")


def simulated(directory, scenario, **overrides):
    """`scenario` is an example's name, or a scenario."""
    with run_directory(directory):
        simulate(load_scenario(scenario, **overrides) if isinstance(scenario, str) else scenario, directory)
    return directory


def rewrite(directory, pattern, change):
    for path in directory.glob(pattern):
        path.write_text("".join(json.dumps(change(line)) + "\n" for line in read_lines(path)))
    return directory


def without(directory, pattern):
    for path in directory.glob(pattern):
        path.unlink()
    return directory


def bare(directory, keys=INTERFACE_KEYS):
    return rewrite(without(directory, "radio-*"), "car-*", lambda line: {key: line[key] for key in keys})


def in_a_circle(directory, *others, **keys):
    """Each of two robots ends up in the bay that the other wants next."""
    cars = robot(1, "west", "north", "east"), robot(2, "north", "west", "north"), *others
    return simulated(directory, on_site(BAYS, *cars, **{"duration_s": 12, **keys}))


def announced_only(directory):
    """Leave what real vehicles on a site do: radio traces that say where each was."""
    for path in directory.glob("car-*"):
        keys = "x_m", "y_m", "heading_deg", "length_m", "width_m"
        said = {
            line["slot"]: {"pose": [line[key] for key in keys], "speed_mps": line["speed_mps"]}
            for line in read_lines(path)
        }
        rewrite(directory, path.name.replace("car", "radio"), lambda n, s=said: n | s.get(n["slot"], {}))
    return without(directory, "car-*")


# Two one-way streets cross at "x", and the one that goes east crosses a third at "y".
STREETS = {
    "nodes": {"w": [-6, 0], "x": [0, 0], "y": [6, 0], "e": [9, 0], "s": [0, -6], "n": [0, 3]}
    | {"s2": [6, -6], "n2": [6, 3]},
    "ways": [{"nodes": ["w", "x", "y", "e"]}, {"nodes": ["s", "x", "n"]}, {"nodes": ["s2", "y", "n2"]}],
}


def queued(directory, **keys):
    """Car 1 stalls for ten seconds in the crossing at "y". Car 2 gives way to it, and three queue behind."""
    cars = [robot(1, "s2", "n2"), *(robot(n, "w", "e", start_s=n - 1) for n in range(2, 6))]
    cars.append(robot(6, "s", "n", start_s=20))
    stall = fault("stall", car=1, at_s=6.2, for_s=10)
    return simulated(directory, on_site(STREETS, *cars, **{"faults": [stall], **keys}))


def as_from_sumo(directory, names):
    """Give a simulated run the summary of a SUMO scenario, in which each car lost a little more."""
    cars = [
        {"id": car.id, "name": name, "crossed": True, "delay_s": round(car.delay_s + 0.33, 2)}
        for car, name in zip(check(directory).cars, names, strict=True)
    ]
    figures = dict.fromkeys(("standard_error_s", "p95_delay_s", "max_delay_s"))
    figures |= {"crossed": len(cars), "unfinished": 0, "collisions": 0, "drain_s": 0, "times_real_time": 1}
    figures["mean_delay_s"] = round(fmean(car["delay_s"] for car in cars), 2)
    town = {"name": "town", "begin_s": 0, "duration_s": 30, "junctions": 2, "lights": 0}
    rows = [figures | {"control": "cumulative", "demand": 6}]
    (directory / "summary.json").write_text(
        json.dumps(figures | {"rows": rows, "cars": cars, "scenario": town})
    )
    return directory
