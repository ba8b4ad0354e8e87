"""Makes a failing scenario as small as it can be while it still fails in the same way."""

from collections.abc import Callable, Iterator

from v2vd.lab.campaign.faults import Data

_NEEDED = {"id", "arm", "turn", "distance_m", "kind", "for_s", "car", "cars", "faults", "seed", "duration_s"}
_NEEDED |= {"site", "route", "roster", "quorum", "witnesses", "stations"}  # or no car would have its votes


def _without(table: Data, key: str) -> Data:
    return {name: value for name, value in table.items() if name != key}


def _smaller_maps(site: Data) -> Iterator[Data]:
    for gone in site["ways"]:
        ways = [way for way in site["ways"] if way is not gone]
        nodes = {name: at for name, at in site["nodes"].items() if any(name in way["nodes"] for way in ways)}
        yield {**site, "nodes": nodes, "ways": ways}


def _simpler(data: Data) -> Iterator[Data]:
    for gone in data["cars"]:
        cars = [car for car in data["cars"] if car is not gone]
        faults = [f for f in data["faults"] if gone["id"] not in (f.get("car"), *f.get("between", ()))]
        if "roster" in data:  # its vote may be needed
            yield {
                **data,
                "cars": cars,
                "faults": faults,
                "stations": [*data.get("stations", ()), {"id": gone["id"]}],
            }
        else:
            yield {**data, "cars": cars, "faults": faults}
    for gone in data["faults"]:
        yield {**data, "faults": [fault for fault in data["faults"] if fault is not gone]}
    # A key that is left out takes its default. A fault keeps its end, or any car would be stuck.
    # Reports that are stale all through a run would be of no use in shorter slots, with the same result.
    is_stale = any(fault["kind"] == "stale" for fault in data["faults"])
    for key in sorted(data.keys() - _NEEDED - ({"slot_ms"} if is_stale else set())):
        yield _without(data, key)
    for name in ("cars", "faults"):
        for table in data[name]:
            for key in sorted(table.keys() - _NEEDED):
                yield {**data, name: [_without(t, key) if t is table else t for t in data[name]]}
    if "site" in data:  # last, since each has to be compiled
        yield from ({**data, "site": site} for site in _smaller_maps(data["site"]))


def shrink(data: Data, still_fails: Callable[[Data], bool]) -> Data:
    while smaller := next(filter(still_fails, _simpler(data)), None):
        data = smaller
    return data
