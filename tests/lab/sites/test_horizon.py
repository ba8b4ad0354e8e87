"""With a horizon, a car keeps track only of the paths that meet its own soon."""

import pytest

from tests.sites import on, robot, site
from tests.support import fault
from v2vd.errors import UsageError
from v2vd.lab.virtual.simulator import simulate

ROW = {name: (5 * index, 0) for index, name in enumerate("abcdefgh")}
EXACT = {"position_sigma_m": 0}


def run(*faults, **keys):
    """Car 2 stalls near the end of car 1's route, on a crossing."""
    where = site(ROW | {"s": (32.5, -3), "n": (32.5, 3)}, "abcdefgh", "sn", **keys)
    cars = robot(1, "ah", **EXACT), robot(2, "sn", **EXACT)
    stall = fault("stall", car=2, at_s=4.0)
    return simulate(on(where, *cars, faults=[stall, *faults], membership="open", duration_s=40))


def test_a_car_stops_for_one_that_it_hears_only_once_that_is_near():
    outcome = run(fault("range", metres=12), horizon_s=1)
    assert (outcome.contacts, outcome.unheard, outcome.unfinished) == ([], {}, [1, 2])


def test_a_car_that_falls_silent_far_ahead_is_forgotten_which_is_outside_the_promise():
    silent = fault("crash", car=2, at_s=5)
    remembered, forgotten = run(silent), run(silent, horizon_s=1)
    assert (remembered.contacts, remembered.unheard) == ([], {})
    assert forgotten.contacts
    assert forgotten.outside_promise == "car 1 did not hear car 2 just before it committed through its claim"


@pytest.mark.parametrize("keys", [{"membership": "roster"}, {"membership": "open", "witnesses": [1]}])
def test_it_is_refused_where_cars_do_not_rest_on_hearing(keys):
    with pytest.raises(UsageError, match=r"site\.horizon_s: is for open membership with no witnesses"):
        on(site(ROW, "abcdefgh", horizon_s=3), robot(1, "ah"), **keys)
