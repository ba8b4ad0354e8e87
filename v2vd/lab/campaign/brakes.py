"""Aims a random scenario at the rule of no return: cars state their hardest braking, and then use it."""

from collections.abc import Callable
from random import Random

from v2vd.core.kinematics import braking_distance
from v2vd.core.site.geometry import ARMS, TURNS, Layout
from v2vd.core.site.zones import zones_of
from v2vd.lab.campaign.faults import Data, span_of

_HARDEST_MPS2 = 20.0  # that a car can state
_HARMLESS = ("lag", "stale", "off", "wipe", "duplicate")  # other faults would mostly spoil the timing


def _hardest(random: Random, sure_mps2: float) -> float:
    """Gentle ones are the most common, since the rule then applies soonest."""
    near, any_at_all = sure_mps2 * random.uniform(1, 2), random.uniform(sure_mps2, _HARDEST_MPS2)
    return round(random.choice((sure_mps2, sure_mps2, near, near, near, any_at_all, _HARDEST_MPS2)), 3)


def _stall(random: Random, car: Data, when: str) -> Data:
    return {
        "kind": "stall",
        "car": car["id"],
        "for_s": round(random.uniform(1, 8), 1),
        "when": when,
        "unheard": random.random() < 0.6,
        "full_power": random.random() < 0.8,
    }


def _on_a_collision_course(random: Random, data: Data) -> list[Data]:
    """Make the second car of a junction wait for the first to rush past, which chance seldom does."""
    layout = Layout(**data["intersection"])
    top_mps, hold_m, arm = layout.speed_limit_mps, zones_of(layout).hold_m, random.randrange(len(ARMS))
    # With new routes, a car that parks could be in another's way.
    cars = [{key: value for key, value in car.items() if key != "end"} for car in data["cars"]]
    first, second = cars[:2]
    for car, its_arm in (first, arm), (second, arm + random.choice((1, 3))):
        car["arm"], car["turn"] = ARMS[its_arm % len(ARMS)], random.choice(("straight",) * 12 + TURNS)
        car["speed_mps"], car["start_s"], car["signals"] = top_mps, 0.0, random.random() > 0.03
    if random.random() < 0.6:  # the longer it takes to stop, the more an error in the rule adds up
        first["brake_mps2"] = round(top_mps / random.uniform(4, 10), 3)
    needs_m = max(braking_distance(top_mps, car["brake_mps2"]) for car in (first, second)) - hold_m
    first["distance_m"] = round(needs_m + 2 * top_mps, 3)
    first["position_sigma_m"] = round(layout.lane_width_m * random.choice((0, 0, 0.01, 0.03)), 4)
    second["distance_m"] = round(needs_m + top_mps * random.uniform(2, 3), 3)
    if random.random() < 0.5:  # it turns up at the line, once the first has committed
        second["speed_mps"], second["start_s"] = 0.0, round(random.uniform(1.5, 2.5), 1)
        second["distance_m"] = round(layout.box_m * random.uniform(0.01, 0.3) - hold_m, 3)
    return cars


def with_hard_brakes(draw: Callable[[int], Data], seed: int, index: int) -> Data:
    """One run in four is left as it was drawn, and so are those of `paper`, which has no such rule."""
    data, random = draw(index), Random(f"{seed}/brakes/{index}")
    if random.random() < 0.25 or data["protocol"] == "paper":
        return data
    cars, is_aimed = [], "site" not in data and random.random() < 0.4
    faults = [f for f in data["faults"] if not is_aimed or f["kind"] in _HARMLESS or random.random() < 0.25]
    for car in _on_a_collision_course(random, data) if is_aimed else data["cars"]:
        states = random.random() < 0.75
        cars.append(car | {"hardest_brake_mps2": _hardest(random, car["brake_mps2"])} if states else car)
        if random.random() < 0.5:
            at_s = random.choice((0.0, round(random.uniform(0, span_of(len(data["cars"]))), 1)))
            faults.append(_stall(random, car, "followed") | {"at_s": at_s})
        if states:
            faults.append(_stall(random, car, "crossed"))
        elif "site" not in data and data["membership"] == "roster":
            # Nobody may count on such a car to clear a crossing, so this never strikes unless someone does.
            faults.append(_stall(random, car, "crossed") | {"brake_mps2": _HARDEST_MPS2})
    return data | {"cars": cars, "faults": faults}
