"""Ballots, clearances and repeats, as a bystander sees them."""

from tests.daemon.site_rig import eight
from tests.lab.watching.air import Air
from tests.wire.test_codec import SAMPLE
from tests.wire.test_site_codec import BALLOT, SITE_SAMPLE, THREE, VOTING_SAMPLE, site_changed
from v2vd.core.messages import LOST
from v2vd.core.safety.voting.electorate import digest
from v2vd.core.settings import Rules
from v2vd.lab.watching.views import TroubleLog, notes, table, tally

OFF_ROAD = {"stage": 0, "trip": 0, "request": 0}


def vote(air, step=0, ballot=None, **changes):
    ballot = BALLOT._replace(**{"asks": 0, "records": ()} | (ballot or {}))
    return air.send(step, sample=VOTING_SAMPLE, ballot=ballot, **changes)


def troubles(air):
    return {car["id"]: [*car["troubles"]] for car in air.board.cars()}


def test_a_repeat_is_no_second_car_and_says_nothing_of_its_authors_clock_address_or_link():
    air = Air()
    for step in range(40):
        if step % 4 == 3:
            air.send(step)
        air.send(step, repeated=True)
    car = air.only()
    assert (car["troubles"], car["offset_ms"], car["source"], car["messages"]) == ({}, 0, "10.27.35.1", 40)
    assert (car["loss"], car["by_repeat"], air.board.counts) == (0.75, 0.75, {"messages": 10, "repeats": 40})


def test_a_car_that_is_heard_only_in_repeats_has_no_clock_and_no_address():
    air = Air()
    for step in range(30):
        air.send(step, repeated=True)
    car = air.only()
    assert (car["phase"], car["troubles"], car["offset_ms"], car["source"]) == ("request", {}, None, None)


def test_a_car_with_voters_at_a_junction_is_shown_at_the_junction_with_its_ballot():
    air = Air()
    air.send(sample=VOTING_SAMPLE)
    car = air.only()
    assert (car["version"], car["on_site"], car["arm"], car["troubles"]) == (2, False, "south", {})
    assert car["ballot"] == {
        "voters": digest(THREE),
        "standing": "settled",
        "asks": True,
        "votes_for": [2],
        "passes_on": {3: "on"},
        "misses": [3],
    }
    assert "route" in table([car])[0].plain


def test_a_silent_witness_or_blind_car_is_a_trouble_and_a_car_that_has_signed_off_is_not():
    air = Air(Rules(voters=frozenset([9])), junction=0)
    ours = {"voters": digest([9])}
    assert notes(air.board, []) == ["too few voters are heard here for any car to check in"]
    phases = [
        vote(air, 0, ours | {"blind": blind}, id=car, **OFF_ROAD)["phase"]
        for car, blind in ((1, 0), (2, 1), (9, 0))
    ]
    assert (phases, notes(air.board, air.board.cars())) == (["absent", "blind", "witness"], [])
    assert "voters 1 (1 needed)" in tally(air.board, [])
    air.now_s = 5
    assert (troubles(air), air.board.voters()) == ({1: [], 2: ["silent"], 9: ["silent"]}, (0, 1))


def test_other_voters_no_voters_a_lost_state_and_a_long_wait_for_votes_are_named():
    air = Air()
    for step in range(25):
        vote(air, step, {"asks": 1, "stay": BALLOT.stay + step}, id=1)
        vote(air, step, {"asks": 1}, id=2)
        vote(air, step, {"asks": 1, "standing": LOST}, id=3)
        vote(air, step, {"voters": digest([1, 2])}, id=4)
        air.send(step, id=5)
    assert troubles(air) == {1: [], 2: ["votes"], 3: ["standing"], 4: ["voters"], 5: ["settings"]}
    assert air.board.cars()[-1]["troubles"]["settings"] == "it has no voters, unlike another car"


def test_a_cleared_car_is_no_longer_silent_until_the_clearance_is_void():
    air, log = Air(), TroubleLog()
    air.send(id=7)
    air.send(30)
    assert troubles(air)[7] == ["silent"]
    clearance = {"finished": ((7, 0),), "acks": ((7, 0, SAMPLE.counter),)}
    air.send(31, **clearance)
    air.send(32)
    assert (troubles(air)[7], table(air.board.cars())[2].plain.split()[:2]) == ([], ["7", "cleared"])
    assert "car 7 is cleared" in [*log.changes(air.board)]
    air.send(33, **clearance | {"acks": (*clearance["acks"], (7, 0, SAMPLE.counter + 1))})
    assert troubles(air)[7] == ["silent"]
    assert "car 7 is no longer cleared" in [*log.changes(air.board)]
    air.send(34, **clearance)
    air.send(35, id=7)
    assert air.board.cleared() == []


def test_a_true_pose_beside_the_lane_is_no_sign_of_another_map_and_one_that_has_strayed_is_named():
    air = Air(site_map=eight().map)
    air.send(sample=site_changed(SITE_SAMPLE, x_cm=110), id=1)
    air.send(sample=site_changed(SITE_SAMPLE, x_cm=400, astray_mm=250), id=2)
    air.send(sample=site_changed(SITE_SAMPLE, x_cm=400), id=3)
    assert troubles(air) == {1: [], 2: ["astray"], 3: ["settings"]}
