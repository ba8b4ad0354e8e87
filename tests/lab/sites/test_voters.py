"""On a site with voters, a car that falls silent blocks only what it had claimed."""

import pytest

from tests.lab.mutation import broken
from tests.sites import AISLE, CROSS, on, robot, site
from tests.support import fault
from v2vd.core.messages import OFF, ON, Record
from v2vd.core.safety.on_site.passages import Passages
from v2vd.core.safety.on_site.voted_passages import VotedPassages
from v2vd.core.safety.voting.check_in import CheckIn, Kept
from v2vd.core.safety.voting.electorate import Electorate
from v2vd.core.safety.voting.roll import touch
from v2vd.lab.campaign.run import campaign
from v2vd.lab.virtual.simulator import simulate

WITNESS = {"membership": "open", "witnesses": [9], "stations": [{"id": 9}]}
# One road that two others cross, too near each other for a robot to wait between them.
LADDER = site(
    {"w": (-6, 0), "e": (8, 0), "s": (0, -6), "n": (0, 6), "p": (1, -6), "q": (1, 6)}, "we", "sn", "pq"
)
FAR_APART = site({"w": (-6, 0), "e": (30, 0), "s": (0, -6), "n": (0, 6)}, "we", "sn")


def run(where, *cars, faults=(), **keys):
    outcome = simulate(on(where, *cars, faults=faults, duration_s=45, **keys))
    assert (outcome.contacts, outcome.lapses) == ([], ())
    return outcome.unfinished


def dies(car, at_s):
    return [fault("crash", car=car, at_s=at_s), fault("stall", car=car, at_s=at_s)]


def test_two_of_three_drive_and_one_of_three_does_not():
    assert run(CROSS, robot(1, "we"), robot(2, "sn"), roster=[1, 2, 3], quorum="majority") == []
    assert run(CROSS, robot(1, "we"), roster=[1, 2, 3], quorum="majority") == [1]


@pytest.mark.parametrize(
    ("at_s", "unfinished"), [(7.0, [1, 2]), (10.0, [1])], ids=["in the crossing", "past it"]
)
def test_a_silent_car_blocks_a_crossing_only_until_it_has_passed(at_s, unfinished):
    cars = robot(1, "we"), robot(2, "sn", start_s=14)
    assert run(FAR_APART, *cars, faults=dies(1, at_s), **WITNESS) == unfinished


def test_a_car_that_is_switched_off_in_a_bay_leaves_that_bay_occupied():
    parked, faults = robot(1, "ac", end="park"), [fault("off", car=1, at_s=1)]
    assert run(AISLE, parked, robot(2, "bd", start_s=22), faults=faults, **WITNESS) == []
    assert run(AISLE, parked, robot(2, "bc", start_s=22), faults=faults, **WITNESS) == [2]


@pytest.mark.parametrize(
    ("start_s", "mutation"),
    [
        (12.0, (Passages._negotiate, "if self._asks_in_vain()", "if False")),
        (0.4, (VotedPassages._pause, "if self._held_for and", "if False and")),
    ],
    ids=["it gives up its rank", "it gives up its claim"],
)
def test_a_car_that_waits_for_a_silent_one_holds_up_nobody_else(start_s, mutation):
    cars = robot(1, "sn"), robot(2, "we", start_s=start_s), robot(3, "pq", start_s=22)
    assert run(LADDER, *cars, faults=dies(1, 6.6), **WITNESS) == [1, 2]
    with broken(*mutation):
        assert 3 in run(LADDER, *cars, faults=dies(1, 6.6), **WITNESS)


def test_a_campaign_with_voters_counts_no_run_apart():
    for sites in False, True:
        tally = campaign(6, 1, None, sites=sites, voters=True)
        assert (tally.failures, tally.outside_promise) == ([], 0)


def test_cars_that_cannot_hear_each_other_collide_if_a_vote_names_nobody():
    cars, faults = (robot(1, "we"), robot(2, "sn")), [fault("blackout", between=[1, 2])]
    assert run(CROSS, *cars, faults=faults, **WITNESS) == []
    scenario = on(CROSS, *cars, faults=faults, duration_s=30, repeat=False, **WITNESS)
    assert not simulate(scenario).contacts
    with broken(CheckIn._hear_ask, "if other.id != car and", "if False and"):
        assert simulate(scenario).contacts


def test_after_a_change_of_map_a_car_that_has_not_been_heard_since_could_be_anywhere():
    old, new = (
        on(where, robot(1, "we"), roster=[1, 2], quorum="majority").rules for where in (CROSS, FAR_APART)
    )
    records = Record(2, 7, 0, 5, 9, ON, 0, (2,), 0, 100), Record(3, 7, 0, 5, 9, OFF)
    kept = Kept(1, 0, Electorate((1, 2)), records, old.map.digest)
    own = Record(1, 1, 0, 5, 9, ON, 0, (0,), 0, 100)
    for rules, could_meet in (old, False), (new, True):
        (there,) = CheckIn(1, rules, kept, 1, 0, ()).present()
        assert touch(rules.map, own, there) == could_meet


def test_a_car_that_has_followed_a_silent_one_out_of_its_refuge_keeps_its_claim():
    corners = (
        (-0.143, -1.35),
        (0.976, 0.788),
        (-0.55, -1.756),
        (-1.396, -0.493),
        (1.04, -0.377),
        (-0.848, 1.111),
    )
    tangle = site(dict(zip("abcdef", corners, strict=True)), "abcdefa", max_lateral_mps2=1.5)
    cars = [
        {"id": 53, "route": [*"fab"]},
        {"id": 65, "route": [*"fab"], "position_sigma_m": 0.05},
        {"id": 15, "route": [*"bcd"], "start_s": 2.629},
    ]
    keys = {"faults": [fault("off", car=53, at_s=2.7, for_s=16.9)], "witnesses": [9], "stations": [{"id": 9}]}
    assert run(tangle, *cars, seed=1282482048, **keys) == []


def test_a_vehicle_that_joins_again_under_its_old_number_does_not_get_its_old_claim_back():
    cars = robot(1, "ac", start_s=0.1), robot(2, "bc", start_s=2)
    faults = [fault("pull_out", car=1, at_s=6, for_s=3), fault("off", car=1, at_s=1, for_s=15)]
    assert run(AISLE, *cars, faults=faults, **WITNESS) == []
