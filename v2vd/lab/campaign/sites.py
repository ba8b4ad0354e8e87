"""Draws random scenarios on sites. Run `index` of a campaign depends on its seed and that index alone."""

from cmath import rect
from collections.abc import Callable
from math import tau
from random import Random
from typing import NamedTuple

from v2vd.errors import UsageError
from v2vd.lab.campaign.faults import Data, draw_faults, ended_s, own_faults, span_of
from v2vd.lab.campaign.fleets import can_finish, parks_clear
from v2vd.lab.campaign.sketches import Route, Sketch, draw_sketch
from v2vd.lab.scenario import SiteScenario, scenario_from

RUNS_PER_MAP = 25  # a map takes longer to compile than a run takes
_TRIES = 4  # to draw a fleet that can finish, before one of a car fewer is drawn
_MOST_TRIES = 400
_SLACK_S = 40  # for each lap of each car, once the faults have ended
_JUNCTION_LENGTHS = 3


class _Scale(NamedTuple):
    length_m: float
    width_m: float
    speed_mps: float
    lateral_mps2: float
    motors: float  # and brakes, as a share of a car's


_SCALES = (
    _Scale(0.25, 0.18, 0.6, 0.8, 0.15),
    _Scale(0.5, 0.4, 1.0, 1.5, 0.3),
    _Scale(1.0, 0.7, 2.0, 3.0, 0.5),
    _Scale(5.0, 2.0, 9.0, 5.0, 1.0),
    _Scale(5.0, 2.0, 13.89, 4.0, 1.0),
    _Scale(8.0, 2.5, 13.89, 5.0, 1.0),
)


def _site(random: Random, sketch: Sketch, scale: _Scale) -> Data:
    turn, mirror = rect(scale.length_m, random.choice((0, random.uniform(0, tau)))), random.choice((-1, 1))
    points = {name: point * turn for name, point in sketch.nodes.items()}
    slow = {"speed_mps": scale.speed_mps / 2}
    return {
        "max_length_m": scale.length_m,
        "max_width_m": scale.width_m,
        "speed_limit_mps": scale.speed_mps,
        "max_lateral_mps2": scale.lateral_mps2,
        "nodes": {name: [round(at.real, 3), round(mirror * at.imag, 3)] for name, at in points.items()},
        "ways": [way | slow if random.random() < 0.08 else way for way in sketch.ways],
    }


def _between_bays(random: Random, sketch: Sketch, count: int) -> list[Route]:
    """Each car goes from a bay of its own to a free one, or to a station that all share, and maybe back."""
    station, *bays = random.sample(sketch.bays, len(sketch.bays))
    routes, free = [], bays[count:]
    for home in bays[:count]:
        goal = free.pop() if free and random.random() < 0.7 else station
        routes.append([home, goal, home] if random.random() < 0.25 else [home, goal])
    return routes


def _routes(random: Random, sketch: Sketch, count: int) -> list[Route]:
    routes = _between_bays(random, sketch, count) if sketch.bays else random.choices(sketch.routes, k=count)
    # A few start or end anywhere, even in a junction.
    for index, route in enumerate(routes):
        if random.random() < 0.08:
            anywhere = random.choice([name for name in sketch.nodes if name not in sketch.bays])
            routes[index] = random.choice(([anywhere, route[-1]], [route[0], anywhere]))
    return routes


def _car(random: Random, car_id: int, route: Route, scale: _Scale, span_s: float) -> Data:
    def between(low: float, high: float) -> float:
        return round(random.uniform(low, high), 3)

    length, width = random.choice(((1, 1), (between(0.3, 1), between(0.5, 1)), (between(0.3, 0.7), 0.8)))
    return {
        "id": car_id,
        "route": route,
        "laps": 2 if route[0] == route[-1] and random.random() < 0.15 else 1,
        "start_s": random.choice((0.0, 0.0, between(0, span_s / 2))),
        "position_sigma_m": round(scale.length_m * random.choice((0, 0.005, 0.01, 0.02, 0.04, 0.04, 0.1)), 4),
        "length_m": round(length * scale.length_m, 3),
        "width_m": round(width * scale.width_m, 3),
        "accel_mps2": between(1.5 * scale.motors, 4 * scale.motors),
        "brake_mps2": between(2.5 * scale.motors, 9 * scale.motors),
    }


def _fleet(
    random: Random, setting: Data, sketch: Sketch, scale: _Scale, count: int, span_s: float
) -> list[Data]:
    """Draw cars that can all finish: `count` of them, or fewer if the map is too tight."""
    for tries in range(_MOST_TRIES):
        fewest = 2 if tries < _MOST_TRIES * 3 // 4 else 1
        routes = _routes(random, sketch, max(count - tries // _TRIES, fewest))
        ids = random.sample(range(1, 100 + count), len(routes))
        cars = [_car(random, n, route, scale, span_s) for n, route in zip(ids, routes, strict=True)]
        try:
            scenario = scenario_from(setting | {"cars": cars}, "a random site")
        except UsageError:  # a route that leads nowhere, or starts that block each other
            continue
        assert isinstance(scenario, SiteScenario)
        if can_finish(scenario):
            return [
                car | {"end": "park"} if random.random() < 0.5 and parks_clear(scenario, index) else car
                for index, car in enumerate(cars)
            ]
    raise AssertionError("not even one car can drive on this map")


def generate_site(seed: int, index: int, most_cars: int = 4, protocol: str | None = None) -> Data:
    number = index // RUNS_PER_MAP
    random = Random(f"{seed}/map/{number}")
    scale = random.choice(_SCALES)
    sketch = draw_sketch(random, seed + number, most_cars, scale.width_m / scale.length_m)
    site = _site(random, sketch, scale)

    random = Random(f"{seed}/site/{index}")
    count, slot_ms = random.randint(2, most_cars), random.choice((100, 200) * 7 + (50, 500))
    span_s = span_of(count)
    cars = _fleet(random, {"slot_ms": slot_ms, "site": site}, sketch, scale, count, span_s)
    duration_s = ended_s(span_s) + _SLACK_S * sum(car["laps"] for car in cars)
    faults = draw_faults(random, [car["id"] for car in cars], _JUNCTION_LENGTHS * scale.length_m, span_s)
    for car in cars:
        faults += own_faults(random, car, slot_ms, span_s, duration_s)
    return {
        "protocol": protocol or "cumulative",
        "membership": random.choice(("roster", "open")),
        "seed": random.getrandbits(31),
        "slot_ms": slot_ms,
        "duration_s": duration_s,
        "site": site,
        "cars": cars,
        "faults": faults,
    }


def with_horizon(draw: Callable[[int], Data], seed: int, index: int) -> Data:
    """Give a third of the runs in open membership a horizon, and half of those a radio of short range."""
    data, random = draw(index), Random(f"{seed}/horizon/{index}")
    if data["membership"] != "open" or random.random() < 2 / 3:
        return data
    site, faults = data["site"] | {"horizon_s": random.choice((0.2, 1.0, 3.0, 10.0))}, data["faults"]
    if random.random() < 0.5:
        metres = round(site["speed_limit_mps"] * (site["horizon_s"] + random.uniform(2, 15)), 2)
        faults = [*faults, {"kind": "range", "metres": metres, "for_s": 2 * span_of(len(data["cars"]))}]
    return data | {"site": site, "faults": faults}
