"""Gives a random scenario voters: a majority of its roster, or witnesses."""

from collections.abc import Callable
from random import Random

from v2vd.lab.campaign.faults import Data, draw_station_faults

_FIRST_ID = 1000  # above those of the cars


def _of_the_roster(random: Random, data: Data, ids: list[int]) -> Data:
    """Fewer than half of the roster are switched off for good, and then no car loses its state."""
    off = [_FIRST_ID + n for n in range(random.choice((0, 1, len(ids) - 1, len(ids) - 1)) % len(ids))]
    faults = [fault for fault in data["faults"] if not (off and fault["kind"] == "wipe")]
    return {"membership": "roster", "roster": ids + off, "quorum": "majority", "faults": faults}


def _with_witnesses(random: Random, data: Data, ids: list[int], reach_m: float) -> Data:
    witnesses = [_FIRST_ID + n for n in range(random.choice((1, 1, 3, 3, 2)))]
    running = witnesses[:2] if len(witnesses) == 3 and random.random() < 0.3 else witnesses
    faults = data["faults"] + draw_station_faults(random, running, ids, reach_m, len(running) == 3)
    stations = [
        {"id": each, **{key: round(random.uniform(-reach_m, reach_m), 2) for key in ("x_m", "y_m")}}
        for each in running
    ]
    membership = random.choice(("open", "open", "open", "roster"))
    return {"membership": membership, "witnesses": witnesses, "stations": stations, "faults": faults}


def with_voters(draw: Callable[[int], Data], seed: int, index: int) -> Data:
    data, random = draw(index), Random(f"{seed}/voters/{index}")
    ids = [car["id"] for car in data["cars"]]
    reach_m = 3 * data["site"]["max_length_m"] if "site" in data else data["intersection"].get("box_m", 15.0)
    data |= (
        _of_the_roster(random, data, ids)
        if random.random() < 0.4
        else _with_witnesses(random, data, ids, reach_m)
    )
    return data | {"repeat": random.random() < 0.8}
