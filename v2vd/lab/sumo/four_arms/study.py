"""The study that every control faces: one junction, one type of car, and seeded arrivals (docs/sumo.md)."""

from collections.abc import Sequence
from pathlib import Path
from random import Random
from typing import NamedTuple

from v2vd.core.settings import Body
from v2vd.core.site.geometry import ARMS, ROUTES, TURNS, Arm, Layout, Turn, entry_arm, exit_arm, turn_of
from v2vd.errors import UsageError
from v2vd.lab.sumo.controls import CONVENTIONAL, Junction
from v2vd.lab.sumo.controls import FLOOR as FLOOR
from v2vd.lab.sumo.programs import STEP_S, require_sumo, run_program
from v2vd.lab.sumo.programs import sumo_options as sumo_options

ARM_M = 300.0  # from the centre of the junction
DRAIN_S = 7200.0  # after the last arrival; a car that has not finished by then never will
# A car whose speed we set never brakes harder than its `decel`: SUMO applies that limit after all others.
BODY = Body(hardest_brake_mps2=Body().brake_mps2)
_SHARES = (0.15, 0.70, 0.15)  # of each turn
_TYPE = (
    f'length="{BODY.length_m}" width="{BODY.width_m}" accel="{BODY.accel_mps2}" decel="{BODY.brake_mps2}" '
    'minGap="2.5" sigma="0" speedDev="0" tau="1.0"'
)
NODES = dict(zip("NESW", ((0, 1), (1, 0), (0, -1), (-1, 0)), strict=True))  # in the order of ARMS
# Cars that run v2vd disregard its right of way. SUMO reports no collision at an `unregulated` node.
WATCHED = CONVENTIONAL["right_before_left"]
programs = require_sumo  # its released name


class Arrival(NamedTuple):
    """A car that wants to enter the far end of an arm."""

    time_s: float
    arm: Arm
    turn: Turn


def arrivals(demand: int, seed: int, duration_s: float) -> list[Arrival]:
    """Draw Poisson arrivals at `demand` vehicles an hour on each arm, rounded to the step."""
    random, cars = Random(seed), []
    for arm in ARMS:
        time_s = 0.0
        while (time_s := time_s + random.expovariate(demand / 3600)) < duration_s:
            (turn,) = random.choices(TURNS, _SHARES)
            cars.append(Arrival(round(time_s / STEP_S) * STEP_S, arm, turn))
    return sorted(cars, key=lambda car: car.time_s)


def edges(route: int) -> tuple[str, str]:
    names = list(NODES)
    return f"{names[entry_arm(route)]}_in", f"{names[exit_arm(route)]}_out"


def write_routes(cars: Sequence[Arrival], directory: Path) -> Path:
    """Write the cars with their indices for ids."""
    lines = [f'<vType id="car" {_TYPE}/>']
    for route in ROUTES:
        way_in, way_out = edges(route)
        lines.append(f'<route id="{way_in[0]}_{turn_of(route)}" edges="{way_in} {way_out}"/>')
    lines += (
        f'<vehicle id="{index}" type="car" route="{car.arm[0].upper()}_{car.turn}" '
        f'depart="{car.time_s:.2f}" departSpeed="max"/>'
        for index, car in enumerate(cars)
    )
    return _write_xml(directory / "arrivals.rou.xml", "routes", lines)


def _write_xml(path: Path, root: str, lines: Sequence[str]) -> Path:
    try:
        path.write_text("\n".join([f"<{root}>", *lines, f"</{root}>\n"]), encoding="utf-8")
    except OSError as error:
        raise UsageError(f"{path}: {error.strerror}") from None
    return path


def build_network(junction: Junction, directory: Path) -> Path:
    nodes, roads = [f'<node id="C" x="0" y="0" type="{junction.node}"/>'], []
    lane = f'numLanes="1" speed="{Layout.speed_limit_mps}" width="{Layout.lane_width_m}"'
    for name, (east, north) in NODES.items():
        nodes.append(f'<node id="{name}" x="{east * ARM_M}" y="{north * ARM_M}"/>')
        roads.append(f'<edge id="{name}_in" from="{name}" to="C" {lane}/>')
        roads.append(f'<edge id="{name}_out" from="C" to="{name}" {lane}/>')
    network = directory / "junction.net.xml"
    options = [
        f"--node-files={_write_xml(directory / 'junction.nod.xml', 'nodes', nodes)}",
        f"--edge-files={_write_xml(directory / 'junction.edg.xml', 'edges', roads)}",
        f"--output-file={network}",
        "--no-turnarounds",
        "--offset.disable-normalization",
    ]
    run_program("netconvert", [*options, *junction.options])
    return network
