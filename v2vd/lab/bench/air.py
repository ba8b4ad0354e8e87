"""The shared channel: what bursts of loss cost in SUMO, and how many cars the air carries."""

from bisect import bisect_left
from contextlib import closing
from itertools import product

from v2vd.car.airtime import BIT_RATE_MBPS
from v2vd.core.site.geometry import ARMS
from v2vd.errors import UsageError
from v2vd.lab.actor import Actor
from v2vd.lab.bench.figures import Figure
from v2vd.lab.bench.rig import Rig
from v2vd.lab.delay import DECAY_PER_M
from v2vd.lab.scenario import scenario_from
from v2vd.lab.sumo import figures, programs, runs
from v2vd.lab.sumo.driving import Settings
from v2vd.lab.virtual.medium import Airtime
from v2vd.lab.virtual.simulator import simulate
from v2vd.lab.workers import on_cores
from v2vd.lab.world import World

DEMAND, XI, MOST_RATIO = 400, 0.9, 1.3
SEEDS = range(101, 106)  # on which nothing was tuned
ARRIVALS_S = 120  # of each run, for each of `hours`
CROWDS = 8, 16, 32, 48, 64
SEARCHED = range(2, 129, 2)
_WITNESS = 1000


def measure_bursts(rig: Rig) -> list[Figure]:
    what = f"mean delay in bursts, {DEMAND} veh/h/arm"
    try:
        programs.require_sumo()
    except UsageError:
        return [Figure("delay", what, None, "s", against="needs SUMO")]
    harsh = Settings(decay_per_m=DECAY_PER_M["harsh"], bit_rate_mbps=BIT_RATE_MBPS)
    jobs = [
        runs.Job(harsh.protocol, DEMAND, seed, rig.hours * ARRIVALS_S, harsh._replace(xi=xi))
        for seed, xi in product(SEEDS, (XI, None))
    ]
    done: list[runs.Run] = []
    with closing(on_cores(runs.run, jobs)) as results:
        for run in results:
            done.append(run)
            rig.show(len(done) / len(jobs))
    bursts, plain = (
        figures.result_of([run for run in done if run.job.settings.xi == xi]) for xi in (XI, None)
    )
    assert bursts.airtime
    assert plain.airtime
    most_s, against = MOST_RATIO * (plain.mean_delay_s or 0), "independent loss"
    failed = sum(each.collisions + each.unfinished for each in (bursts, plain))
    share, plain_share = 100 * bursts.airtime.mean_share, 100 * plain.airtime.mean_share
    return [
        Figure("delay", what, bursts.mean_delay_s, "s", most_s, None, plain.mean_delay_s, against, "1.3 ×"),
        Figure("airtime", "airtime, on average", share, "%", yardstick=plain_share, against=against),
        Figure("failed", "collisions and unfinished cars", failed, "", most=0),
    ]


class _Queues(World):
    """Has every car in its place from the first slot."""

    def _may_begin(self, actor: Actor) -> bool:
        return True


def crowd(cars: int, version: int, repeats: bool) -> Airtime:
    """Return the airtime of cars that stand in line and request. With `repeats`, there are bursts of loss."""
    queued = [
        {"id": n + 1, "arm": ARMS[n % 4], "turn": "straight", "distance_m": 10 + n // 4 * 15, "speed_mps": 0}
        for n in range(cars)
    ]
    faults = [{"kind": "stall"}, *[{"kind": "loss", "rate": 0.2, "xi": XI}] * repeats]
    keys = {"membership": "open", "range_m": 1000, "duration_s": 3, "repeat": repeats}
    if version == 2:
        keys |= {"witnesses": [_WITNESS], "stations": [{"id": _WITNESS}]}
    scenario = scenario_from({"cars": queued, "faults": faults, **keys}, "bench")
    airtime = simulate(scenario, world=_Queues(scenario, None, False), bit_rate_mbps=BIT_RATE_MBPS).airtime
    assert airtime
    return airtime


def _most_cars(version: int, repeats: bool) -> int:
    first_late = bisect_left(SEARCHED, True, key=lambda cars: crowd(cars, version, repeats).late_messages > 0)
    return SEARCHED.start + SEARCHED.step * (first_late - 1)


def measure_airtime(rig: Rig) -> list[Figure]:
    found = []
    for version in (1, 2):
        alone = f"version {version} alone"
        for cars in CROWDS:
            plain, repeated = (100 * crowd(cars, version, repeats).peak_share for repeats in (False, True))
            what = f"busiest slot, {cars} cars with repeats"
            found.append(Figure(f"v{version}_{cars}", what, repeated, "%", yardstick=plain, against=alone))
        plain, repeated = (_most_cars(version, repeats) for repeats in (False, True))
        what = "most cars with no message late"
        found.append(Figure(f"v{version}_cars", what, repeated, "", yardstick=plain, against=alone))
        rig.show(version / 2)
    return found
