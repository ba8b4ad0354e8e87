"""Draws the faults of a random scenario. They begin within about `span_s`, and all of them end."""

from collections.abc import Sequence
from random import Random
from typing import Any

Data = dict[str, Any]

_KINDS = (
    *("burst", "loss", "distance", "delay", "duplicate", "skew", "freeze"),
    *("range", "stale", "unplug", "pull_out"),
    *("blackout", "crash", "stall") * 2,
)
_ON_THE_RADIO = ("burst", "loss", "distance", "delay", "duplicate", "range", "blackout")
_OF_A_STATION = ("loss", "delay", "skew", "freeze", "blackout", "crash", "crash")


def span_of(cars: int) -> float:
    """Return the seconds within which so many cars meet, and so within which their faults begin."""
    return 4.0 + 2 * cars


def ended_s(span_s: float) -> float:
    """Return a time by which no fault holds a car up any more."""
    return 2 * span_s + 53


def own_faults(random: Random, car: Data, slot_ms: int, span_s: float, duration_s: float) -> list[Data]:
    """Draw a vehicle's slowness, and a power cut before its trip or between its laps."""
    faults: list[Data] = []
    for kind, most_slots in ("lag", 1), ("stale", 1.5):
        if random.random() < 0.3:
            ms = round(slot_ms * most_slots * random.choice((1, 1, random.random())), 1)
            faults.append({"kind": kind, "car": car["id"], "for_s": duration_s, "ms": ms})
    if random.random() < (0.6 if car["laps"] > 1 else 0.1):
        at_s, for_s = round(random.uniform(0, span_s / 3), 1), round(random.uniform(1, 20 * car["laps"]), 1)
        faults.append({"kind": "off", "car": car["id"], "at_s": at_s, "for_s": for_s})
        if random.random() < 0.6:
            clock_s = random.choice((0, -3600, -3600, -round(at_s + for_s)))  # the last repeats a start
            window = {"car": car["id"], "at_s": round(at_s + for_s, 1), "for_s": slot_ms / 1000}
            faults.append({"kind": "wipe", **window, "clock_s": clock_s})
    return faults


def _fault(
    random: Random, ids: list[int], box_m: float, span_s: float, kinds: Sequence[str] = _KINDS
) -> Data:
    kind = random.choice(kinds)
    xi = random.choice((None, 0.5, 0.9))
    span_s *= random.choice((1, 1, 1, 2))  # so that some come as cars leave
    keys: dict[str, Data] = {
        "burst": {"slots": random.randint(1, 30), "after_slots": random.randint(0, 3)},
        "loss": {"rate": round(random.uniform(0.1, 0.9), 2), "xi": xi},
        "distance": {"decay_per_m": round(random.uniform(0.01, 0.3) / box_m, 5), "xi": xi},
        "delay": {"ms": random.choice((20, 60, 150, 300, 2000)), "jitter_ms": random.choice((0, 40, 200))},
        "duplicate": {"rate": round(random.random(), 2)},
        "skew": {"ms": random.choice((-1, 1)) * random.choice((15, 40, 70, 100, 300, 600_000))},
        "range": {"metres": round(box_m * random.uniform(0.5, 6), 2)},
        "stale": {"ms": random.choice((30, 100, 140, 400))},
    }
    return {
        "kind": kind,
        "car": random.choice((None, *ids, *ids)),
        "at_s": 0.0 if kind == "burst" or random.random() < 0.25 else round(random.uniform(0, span_s), 1),
        "for_s": round(0.1 + 8 * random.random() ** 2 + 4 * (kind == "burst"), 1),
        **keys.get(kind, {}),
    }


def draw_faults(random: Random, ids: list[int], box_m: float, span_s: float) -> list[Data]:
    """Draw faults for one car or for all. `box_m`, a junction's side, is the scale of the radio's range."""
    faults = [_fault(random, ids, box_m, span_s) for _ in range(random.randint(0, 4 + len(ids) // 2))]
    for fault in [f for f in faults if f["kind"] == "delay" and random.random() < 0.5]:
        # A slow clock that cancels a delay gets old messages past the slot rule.
        window = {key: fault[key] for key in ("car", "at_s", "for_s")}
        faults.append({"kind": "skew", "ms": -fault["ms"], **window})
    return faults + _on_links(random, ids, box_m, span_s)


def _on_links(random: Random, ids: list[int], box_m: float, span_s: float) -> list[Data]:
    """Draw faults of single links, most of them both ways."""
    faults = []
    for _ in range(random.choice((0, 0, 1, len(ids))) if len(ids) > 2 else 0):
        link = random.sample(ids, 2)
        fault = _fault(random, ids, box_m, span_s, (*_ON_THE_RADIO, "blackout", "blackout"))
        faults.append(fault | {"between": link, "car": random.choice((None, None, link[0]))})
    return faults


def draw_station_faults(
    random: Random, ids: list[int], cars: list[int], box_m: float, may_wipe: bool
) -> list[Data]:
    """Draw the faults of stations, and of links. To lose its state, one needs others to catch up from."""
    span_s = span_of(len(cars))
    faults = [
        _fault(random, ids, box_m, span_s, _OF_A_STATION) | {"car": random.choice(ids)}
        for _ in range(random.randint(0, 1 + len(ids)))
    ]
    crashes = [fault for fault in faults if fault["kind"] == "crash"]
    if may_wipe and crashes and random.random() < 0.5:
        at_s = round(crashes[0]["at_s"] + crashes[0]["for_s"], 1)
        faults.append(
            {
                "kind": "wipe",
                "car": crashes[0]["car"],
                "at_s": at_s,
                "for_s": 0.5,
                "clock_s": random.choice((0, -3600)),
            }
        )
    return faults + _on_links(random, [*ids, *cars], box_m, span_s)
