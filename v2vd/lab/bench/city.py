"""Whether a car costs more in a larger city: two grids in SUMO, one with ten times the junctions and cars."""

from collections import defaultdict
from contextlib import closing
from functools import partial
from pathlib import Path
from random import Random
from xml.etree import ElementTree

from v2vd.car.airtime import BIT_RATE_MBPS
from v2vd.errors import UsageError
from v2vd.lab.bench.figures import Figure
from v2vd.lab.bench.rig import Rig
from v2vd.lab.delay import DECAY_PER_M
from v2vd.lab.sumo import RANGE_M, figures, programs, runs
from v2vd.lab.sumo.driving import Settings
from v2vd.lab.sumo.scenario.preparing import prepare
from v2vd.lab.sumo.summary import Result
from v2vd.lab.workers import on_cores

GRIDS = (3, 3), (9, 10)  # junctions from west to east, and from south to north
BLOCK_M = 200
DEMAND = 240  # trips an hour for each junction
TRIP_ROADS = 3
ARRIVALS_S = 120  # for each of `hours`
MOST_RATIO = 1.3


def _trips(network: Path, cars: int, duration_s: float) -> list[str]:
    """Return cars at even intervals. Each starts on any road, and turns at random."""
    onward = defaultdict(list)
    for connection in ElementTree.parse(network).iter("connection"):
        if not connection.attrib["from"].startswith(":"):
            onward[connection.attrib["from"]].append(connection.attrib["to"])
    random, starts, lines = Random(1), list(onward), list[str]()
    while len(lines) < cars:
        roads = [random.choice(starts)]
        while len(roads) < TRIP_ROADS and roads[-1] in onward:
            roads.append(random.choice(onward[roads[-1]]))
        if len(roads) == TRIP_ROADS:
            car, route = len(lines), f'<route edges="{" ".join(roads)}"/>'
            lines.append(f'<vehicle id="{car}" depart="{car * duration_s / cars:.1f}">{route}</vehicle>')
    return lines


def write_grid(columns: int, rows: int, duration_s: float, directory: Path) -> Path:
    """Write a scenario whose junctions all have four arms, and return its configuration."""
    network, config = directory / "grid.net.xml", directory / "grid.sumocfg"
    shape = f"x-number={columns}", f"y-number={rows}", f"length={BLOCK_M}", f"attach-length={BLOCK_M}"
    options = "--grid", *(f"--grid.{each}" for each in shape), "--no-turnarounds", f"--output-file={network}"
    programs.run_program("netgenerate", options)
    cars = columns * rows * max(1, round(DEMAND * duration_s / 3600))
    lines = ["<routes>", *_trips(network, cars, duration_s), "</routes>\n"]
    (directory / "grid.rou.xml").write_text("\n".join(lines), encoding="utf-8")
    files = '<net-file value="grid.net.xml"/><route-files value="grid.rou.xml"/>'
    config.write_text(f"<configuration>{files}</configuration>\n", encoding="utf-8")
    return config


def _run(rig: Rig, columns: int, rows: int, junctions_done: int) -> Result:
    duration_s, junctions = rig.hours * ARRIVALS_S, sum(x * y for x, y in GRIDS)
    scenario = prepare(write_grid(columns, rows, duration_s, rig.folder()), duration_s)
    harsh = Settings(decay_per_m=DECAY_PER_M["harsh"], bit_rate_mbps=BIT_RATE_MBPS, range_m=RANGE_M)
    job = runs.Job(harsh.protocol, scenario.demand(1), 1, duration_s, harsh, scale=1)
    results = on_cores(
        partial(runs.run, scenario=scenario),
        [job],
        lambda shares: rig.show((junctions_done + shares[0] * columns * rows) / junctions),
    )
    with closing(results):
        return figures.result_of(list(results))


def measure(rig: Rig) -> list[Figure]:
    few, many = (columns * rows for columns, rows in GRIDS)
    what, against = f"each car and slot, {many} junctions", f"with {few}"
    try:
        programs.require_sumo()
    except UsageError:
        return [Figure("cost", what, None, "µs", against="needs SUMO")]
    # One after the other, so that neither takes time from the other.
    small, large = _run(rig, *GRIDS[0], 0), _run(rig, *GRIDS[1], few)
    most_us, rule = MOST_RATIO * (small.us_per_car_slot or 0), f"{MOST_RATIO} ×"
    beside = partial(Figure, against=against)
    failed = sum(each.collisions + each.unfinished for each in (small, large))
    return [
        beside("cost", what, large.us_per_car_slot, "µs", most_us, None, small.us_per_car_slot, rule=rule),
        beside(
            "cars", "cars", large.crossed + large.unfinished, "", yardstick=small.crossed + small.unfinished
        ),
        beside("delay", "mean delay", large.mean_delay_s, "s", yardstick=small.mean_delay_s),
        beside("memory", "peak memory", large.peak_memory_mb, "MB", yardstick=small.peak_memory_mb),
        Figure("failed", "collisions and unfinished cars", failed, "", most=0),
    ]
