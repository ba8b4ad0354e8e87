"""Claims and ballots that no car could truthfully make."""

from functools import partial

import pytest

from tests.car.test_station import counts, middle
from tests.daemon.site_rig import Robot, eight
from tests.fuzz.test_check_in import RULES, START, Subject
from tests.wire.test_site_codec import site_changed
from v2vd.car.station import Station
from v2vd.core.messages import OFF, ON, RUN_OUT, Record, Stage
from v2vd.daemon.network.plausible import impossibility, impossible_claim
from v2vd.daemon.state.store import fitting
from v2vd.lab.campaign.generate import generate
from v2vd.lab.campaign.run import run_batch
from v2vd.lab.campaign.sites import generate_site
from v2vd.lab.campaign.voters import with_voters
from v2vd.wire.codec import decode, encode


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"stage": Stage.FINISHED}, "off the site"),
        ({"stage": Stage.ABSENT, "lanes": (), "front_mm": 0, "astray_mm": 1}, "off the site"),
        ({"lanes": ()}, "no path"),
        ({"sure_brake": 2000}, "harder than its hardest"),
        ({"lanes": (6,)}, "does not have"),
        ({"size": 3}, "does not have"),
        ({"lanes": (0, 2)}, "broken"),
        ({"passages": ((2, 1), (1, 2))}, "out of order"),
        ({"passages": ((2**62, 1),)}, "its turn is higher"),
        ({"passages": (), "request": 1, "wanted_mm": -1}, "no claim, but asks to give one up"),
    ],
)
def test_an_impossible_claim_is_refused_with_its_cause(changes, cause):
    robot = Robot(1, eight(), "ad")
    lie = site_changed(robot.step(50).message, id=2, nonce=22, **changes)
    robot.gate.receive(encode(lie), middle(50))
    robot.step(51)
    assert (robot.station.heard, counts(robot.station)) == ([], {"impossible": 1})
    assert cause in robot.hearing.status()[0]["trouble"]


SITE, JUNCTION = "majority on a site", "majority"


def record(*place, car=3, stay=5, counter=9):
    return {"records": (Record(car, 33, 0, stay, counter, *place),)}


def ballot_heard(place, changes):
    subject = Subject(RULES[place])
    sent = subject.step().message
    subject.hear(sent._replace(id=2, nonce=22, ballot=sent.ballot._replace(**changes)))
    subject.step()
    return subject


@pytest.mark.parametrize(
    ("place", "changes", "cause"),
    [
        *(
            (place, changes, cause)
            for place in (SITE, JUNCTION)
            for changes, cause in (
                ({"stay": 0}, "its stay does not fit"),
                ({"stay": START + 2}, "its stay does not fit"),
                ({"blind": 1}, "blind, but speaks of its vehicle"),
                (record(car=2), "a record of itself"),
                (record(stay=10), "car 3 has a stay that does not fit"),
                (record(stay=0), "car 3 has a stay that does not fit"),
                (record(counter=2**32 + 9), "car 3 has a stay that does not fit"),
                (record(ON, stay=0, counter=0), "car 3 has a stay that does not fit"),
                (record(OFF, 0, (0,)), "has a path"),
                (record(OFF, 0, (), 0, 0, (1, 1, 1)), "a place where it can have none"),
                (record(OFF, 1), "a place where it can have none"),
            )
        ),
        (SITE, record(ON, 0, (6,)), "the map does not have"),
        (SITE, record(ON, 3, (0,)), "the map does not have"),
        (SITE, record(ON, 0, (0, 2)), "broken path"),
        (SITE, record(RUN_OUT, 7), "run-out"),
        (JUNCTION, record(ON, 0, (0,)), "has a path on a site"),
        (JUNCTION, record(RUN_OUT, 7, (), 5, 5), "a place where it can have none"),
    ],
)
def test_an_impossible_ballot_is_refused_with_its_cause(place, changes, cause):
    subject = ballot_heard(place, changes)
    assert (counts(subject.station), [*subject.protocol.check_in.roll.records]) == ({"impossible": 1}, [1])
    assert cause in subject.hearing.status()[0]["trouble"]


@pytest.mark.parametrize(
    ("place", "changes"),
    [
        (SITE, record(ON, 2, (5, 0), 0, -1)),
        (SITE, record(ON, 2, (0,), 0, 5, (-1, 1, 40))),
        (SITE, record(stay=0, counter=0)),
        (JUNCTION, record(ON)),
        (JUNCTION, record(RUN_OUT, 15, (), 9000)),
        (JUNCTION, record(stay=9)),
    ],
)
def test_a_record_that_can_be_true_goes_on_the_roll(place, changes):
    assert ballot_heard(place, changes).protocol.check_in.roll.records[3] == changes["records"][0]


@pytest.mark.parametrize("place", [SITE, JUNCTION])
def test_a_blind_message_may_say_where_its_own_car_last_was(place):
    blind, listener = Subject(RULES[place]), Subject(RULES[place])
    blind.step()
    sent = blind.step("blind").message
    own = sent.ballot.records[0]._replace(id=2)
    listener.step()
    listener.hear(sent._replace(id=2, nonce=22, ballot=sent.ballot._replace(records=(own,))))
    listener.step()
    assert listener.protocol.check_in.roll.records[2] == own


def judge_honest_cars(monkeypatch, draw, runs):
    """Return each ballot of some random runs with voters. The simulator itself has no gate."""
    release, ballots = Station.release, []

    def judging(station):
        released, rules = release(station), station.car.rules
        if released.datagram:
            sent = decode(released.datagram)
            assert (impossible_claim(sent, rules) if rules.map else impossibility(sent, None, rules)) is None
            fitting(station.car.protocol.stored(), rules)
            ballots.append(sent.ballot)
        return released

    monkeypatch.setattr(Station, "release", judging)
    run_batch(partial(with_voters, partial(draw, 1, most_cars=3, protocol="cumulative"), 1), range(runs))
    return ballots


@pytest.mark.parametrize("draw", [generate, generate_site])
def test_no_honest_ballot_and_no_honest_roll_is_refused(monkeypatch, draw):
    assert any(ballot.records for ballot in judge_honest_cars(monkeypatch, draw, 2))
