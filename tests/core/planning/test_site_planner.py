"""The planner for sites, with cars at a crossing in the simulator."""

from random import Random
from types import SimpleNamespace

import pytest

from tests.sites import on, site
from v2vd.core.messages import FORECAST_S, SPEED_MPS, Claim
from v2vd.core.planning import site_planner
from v2vd.core.planning.forecasts import Timeline, forecast_of
from v2vd.core.planning.scheduler import Scheduler
from v2vd.core.settings import Rules
from v2vd.lab.plugin.checked import starter
from v2vd.lab.site_world import world_of
from v2vd.lab.virtual.simulator import simulate

TOP_MPS = 12.0
NODES = {"w": (-90, 0), "e": (40, 0), "s": (0, -90), "n": (0, 40)}
CROSSING = site(NODES, "we", "sn", speed_limit_mps=TOP_MPS, max_length_m=5, max_width_m=2)


def car(car_id, route, start_s=0.0):
    return {"id": car_id, "route": list(route), "start_s": start_s, "position_sigma_m": 0.1}


def drive(*cars, scheduler=None):
    """Return when each car finished, and its speed as its front reached the crossing."""
    scenario, ends_s, speeds_mps = on(CROSSING, *cars, membership="open"), {}, {}

    def watch(time_s, car_id, _):
        (vehicle,) = (actor.vehicle for actor in world.actors if actor.id == car_id)
        ends_s[car_id] = time_s
        if vehicle.front_m > 88:
            speeds_mps.setdefault(car_id, vehicle.speed_mps)

    world = world_of(scenario, None, live=False, observer=watch)
    outcome = simulate(scenario, start_car=starter(scheduler), world=world)
    assert (outcome.contacts, outcome.unfinished, outcome.lapses) == ([], [], ())
    return ends_s, speeds_mps


AT_ONCE = car(1, "we"), car(2, "sn")


def test_a_car_that_yields_arrives_rolling_and_loses_less_than_with_the_plain_scheduler():
    (ends_s, speeds_mps), (plain_s, plain_mps) = drive(*AT_ONCE), drive(*AT_ONCE, scheduler=Scheduler)
    assert min(speeds_mps.values()) > max(TOP_MPS / 2, min(plain_mps.values()))
    assert max(ends_s.values()) < max(plain_s.values())


@pytest.mark.slow
def test_a_car_crosses_a_stream_long_before_that_ends():
    stream = [car(n, "we") for n in range(2, 14)]
    ends_s, _ = drive(car(1, "sn", start_s=4), *stream)
    assert sum(end_s > ends_s[1] for end_s in ends_s.values()) >= 4


_RANDOM = Random(1)
FORECASTS = {
    "absent": lambda *_: (),
    "standing": lambda slot, places_m, top_mps: forecast_of(slot, places_m[:1] * len(places_m), top_mps),
    "gone": lambda slot, places_m, top_mps: forecast_of(slot, [at_m + 500 for at_m in places_m], top_mps),
    "noise": lambda *_: (_RANDOM.randrange(256), _RANDOM.randrange(200_000), _RANDOM.randbytes(FORECAST_S)),
}


@pytest.mark.parametrize("kind", FORECASTS)
def test_a_wrong_forecast_costs_only_time(monkeypatch, kind):
    monkeypatch.setattr(site_planner, "forecast_of", FORECASTS[kind])
    ends_s, _ = drive(*AT_ONCE, car(3, "we"), car(4, "sn"))
    assert max(ends_s.values()) < 60


@pytest.mark.parametrize("made", [1000, 1023])  # the slot's low byte wraps before the second is read
def test_a_forecast_reads_back_as_it_was_made(made):
    places_m = [7 + second**2 / 2 for second in range(FORECAST_S + 1)]
    top_mps = float(FORECAST_S)
    message = SimpleNamespace(slot=made + 3, claim=Claim(forecast=forecast_of(made, places_m, top_mps)))
    timeline = Timeline(message, made + 5, Rules(), top_mps)
    read_m = [timeline.at(second - 0.5) for second in range(FORECAST_S + 1)]
    assert read_m == pytest.approx(places_m, abs=top_mps / 400 + 1e-9)
    assert timeline.passes((places_m[3] + places_m[4]) / 2) == pytest.approx((3.0, 3.5), abs=0.1)
    assert timeline.passes(places_m[-1] + 1)[0] == float("inf")


def test_a_car_with_no_forecast_is_taken_to_keep_its_speed():
    message = SimpleNamespace(slot=10, front_mm=4000, speed=round(8 / SPEED_MPS), claim=Claim())
    assert Timeline(message, 15, Rules(), TOP_MPS).at(2.0) == pytest.approx(4 + 8 * 2.5)
