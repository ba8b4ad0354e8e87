"""How large the messages of real cars get, among 32 peers and with a fleet key."""

from collections.abc import Iterator
from random import Random
from typing import Any, NamedTuple

from v2vd.core.car import Car, Command
from v2vd.core.messages import MAX_ACKS, Message
from v2vd.core.safety.protocol import Stored
from v2vd.core.settings import Body, Rules
from v2vd.core.site.geometry import ARMS, TURNS
from v2vd.core.site_car import start_car
from v2vd.lab.bench.figures import Figure, percentile
from v2vd.lab.bench.rig import Rig
from v2vd.lab.scenario import scenario_from
from v2vd.lab.virtual.simulator import simulate
from v2vd.wire.auth import KEY_BYTES, FleetKey
from v2vd.wire.codec import encode

CARS = MAX_ACKS + 1
MOST_BYTES = 450
APART_S = 12 * 3600  # the longest that a daemon has been running, where they started apart
_LOSS = {"kind": "loss", "rate": 0.1}  # so that votes are asked for again, and records are passed on
_CROSSINGS, _BLOCK_M = 6, 6  # along each side of the site, and between two of them
_KEY = FleetKey(bytes(KEY_BYTES))
_VOTERS = {"quorum": "majority"}


def junction() -> dict[str, Any]:
    """Queues on all four arms."""
    cars = [
        {
            "id": n + 1,
            "arm": ARMS[n % 4],
            "turn": TURNS[n % 3],
            "distance_m": 10 + n // 4 * 15,
            "speed_mps": 0,
        }
        for n in range(CARS)
    ]
    return {"cars": cars}


def _streets() -> Iterator[list[tuple[int, int]]]:
    """Yield one-way streets that run each way in turn, with a node at each crossing and halfway between."""
    for n in range(_CROSSINGS):
        along = range(2 * _CROSSINGS - 1)[:: -1 if n % 2 else 1]
        yield [(x, 2 * n) for x in along]
        yield [(2 * n, y) for y in reversed(along)]


def site() -> dict[str, Any]:
    """Robots that drive from one block of a grid to another."""
    names = {node: f"{node[0]}-{node[1]}" for street in _streets() for node in street}
    nodes = {name: [x * _BLOCK_M / 2, y * _BLOCK_M / 2] for (x, y), name in names.items()}
    ways = [{"nodes": [names[node] for node in street]} for street in _streets()]
    halfway, random = [name for node, name in names.items() if sum(node) % 2], Random(0)
    cars = [
        {"id": n, "route": [start, random.choice([name for name in halfway if name != start])]}
        for n, start in enumerate(random.sample(halfway, CARS), 1)
    ]
    return {"site": {"nodes": nodes, "ways": ways}, "cars": cars}


def sizes(keys: dict[str, Any], seconds: float, apart_s: int) -> list[int]:
    """Return the size of each message that these cars send in the simulator."""
    found: list[int] = []

    def start(car_id: int, body: Body, rules: Rules, stored: Stored, nonce: int, now_s: int) -> Car:
        up_s = Random(car_id).randint(0, apart_s)
        car = start_car(car_id, body, rules, stored, nonce, now_s - up_s)
        car.protocol.counter += round(up_s / rules.slot_s)
        car.protocol.last_request += up_s  # more often than any car requests
        step = car.step

        def measured(*given: Any) -> tuple[Message | None, Command]:
            message, command = step(*given)
            if message:
                found.append(len(encode(message, _KEY)))
            return message, command

        car.step = measured  # type: ignore[assignment]
        return car

    simulate(scenario_from(keys | {"duration_s": seconds, "faults": [_LOSS]}, "bench"), start_car=start)
    return found


class Case(NamedTuple):
    name: str
    what: str
    keys: dict[str, Any]
    apart_s: int
    most: int | None = MOST_BYTES


def measure(rig: Rig) -> list[Figure]:
    cases = [
        Case("version_1", "version 1", junction(), 0, None),
        Case("junction", "version 2, at a junction", junction() | _VOTERS, 0),
        Case("junction_apart", "the same, started hours apart", junction() | _VOTERS, APART_S),
        Case("site", "version 2, on a site", site() | _VOTERS, 0),
        Case("site_apart", "the same, started hours apart", site() | _VOTERS, APART_S),
    ]
    figures = []
    for done, case in enumerate(cases):
        rig.show(done / len(cases))
        found = sizes(case.keys, 2 * rig.seconds, case.apart_s)
        median = percentile(found, 0.5)
        figures.append(Figure(case.name, case.what, max(found), "B", case.most, None, median, "the median"))
    return figures
