"""Draws random scenarios at a junction. A run depends on the campaign's seed and its own index alone."""

from math import ceil
from random import Random

from v2vd.core.kinematics import braking_distance
from v2vd.core.site.geometry import ARMS, TURNS, Layout, exit_arm, route_of
from v2vd.core.site.zones import zones_of
from v2vd.lab.campaign.faults import Data, draw_faults, ended_s, own_faults, span_of

# A short list, because a junction's conflict zones take longer to draw than a run takes. Each junction
# comes with the scale of its vehicles' motors, brakes and noise.
_JUNCTIONS: tuple[tuple[Data, float], ...] = (
    ({}, 1.0),
    ({}, 1.0),
    ({"exit_m": 5.0}, 1.0),
    ({"box_m": 8.0, "lane_width_m": 3.0, "speed_limit_mps": 9.0, "exit_m": 8.0}, 1.0),
    ({"box_m": 24.0, "lane_width_m": 4.0, "speed_limit_mps": 20.0}, 1.0),
    ({"max_length_m": 12.0, "max_width_m": 2.5}, 1.0),
    (
        {
            "box_m": 0.6,
            "lane_width_m": 0.25,
            "speed_limit_mps": 0.5,
            "max_length_m": 0.25,
            "max_width_m": 0.18,
            "max_lateral_mps2": 0.6,
            "exit_m": 0.3,
        },
        0.15,
    ),
)
_SLACK_S = 90  # for each lap of each car, once the faults have ended


def _car(random: Random, car_id: int, arm: str, layout: Layout, scale: float, span_s: float) -> Data:
    def between(low: float, high: float) -> float:
        return round(random.uniform(low, high), 3)

    top_mps = layout.speed_limit_mps
    speed_mps = random.choice((0.0, top_mps, top_mps, between(0, top_mps), between(0, top_mps)))
    brake_mps2 = between(2.5 * scale, 9 * scale)
    needs_m = braking_distance(speed_mps, brake_mps2) - zones_of(layout).hold_m
    return {
        "id": car_id,
        "arm": arm,
        "turn": random.choice(TURNS),
        "distance_m": ceil(1000 * (needs_m + 3 * top_mps * random.random() ** 2)) / 1000 + 0.001,
        "speed_mps": speed_mps,
        "start_s": random.choice((0.0, between(0, span_s / 3), between(0, span_s / 3))),
        "position_sigma_m": round(
            layout.lane_width_m * random.choice((0, 0.01, 0.03, 0.14, 0.14, 0.4, 0.8)), 4
        ),
        "length_m": random.choice(
            (layout.max_length_m, between(layout.max_length_m / 3, layout.max_length_m))
        ),
        "width_m": random.choice((layout.max_width_m, between(layout.max_width_m / 2, layout.max_width_m))),
        "accel_mps2": between(1.5 * scale, 4 * scale),
        "brake_mps2": brake_mps2,
        "signals": random.random() > 0.1,
        "laps": 2 if random.random() < 0.15 else 1,
    }


def _park(random: Random, cars: list[Data]) -> None:
    """Park some cars, but not where another has to pass."""
    exits = [exit_arm(route_of(car["arm"], car["turn"])) for car in cars]
    can_tell = all(car["signals"] for car in cars)
    for car, arm in zip(cars, exits, strict=True):
        if can_tell and exits.count(arm) == 1 and random.random() < 0.2:
            car["end"] = "park"


def generate(seed: int, index: int, most_cars: int = 2, protocol: str | None = None) -> Data:
    random = Random(f"{seed}/{index}")
    count = random.randint(2, most_cars)
    protocol = protocol or random.choice(
        ("cumulative", "cumulative", "paper" if count == 2 else "cumulative")
    )
    count = 2 if protocol == "paper" else count
    junction, scale = random.choice(_JUNCTIONS)
    junction = {**junction, "drive_on": random.choice(("right", "left"))}
    layout = Layout(**junction)
    ids = random.sample(range(1, 100 + count), count)
    arms = random.sample(ARMS, 2) if protocol == "paper" else random.choices(ARMS, k=count)
    span_s = span_of(count)
    faults = draw_faults(random, ids, layout.box_m, span_s)
    cars = [_car(random, car_id, arm, layout, scale, span_s) for car_id, arm in zip(ids, arms, strict=True)]
    _park(random, cars)
    slot_ms = random.choice((100,) * 8 + (50, 500))
    duration_s = ended_s(span_s) + _SLACK_S * sum(car["laps"] for car in cars)
    for car in cars:
        faults += own_faults(random, car, slot_ms, span_s, duration_s)
    return {
        "protocol": protocol,
        "membership": "roster" if protocol == "paper" else random.choice(("roster", "open")),
        "seed": random.getrandbits(31),
        "slot_ms": slot_ms,
        "range_m": round(layout.box_m * random.choice((10, 10, 3, 0.5)), 3),
        "duration_s": duration_s,
        "intersection": junction,
        "cars": cars,
        "faults": faults,
    }
