"""Any ballot, any clearance and any stored roll: what the car sends, stores and commands stays valid."""

import json
from contextlib import suppress
from dataclasses import replace
from math import isfinite

import pytest
from hypothesis import strategies as st

from tests.car.test_station import STANDING, middle, play
from tests.daemon.site_rig import Robot, eight
from tests.fuzz.spoil import fuzz
from tests.fuzz.test_files import stored_files
from tests.fuzz.test_site import ALONG_MM, CLAIMS, round_the_eight
from tests.wire.test_codec import U32, U64
from v2vd.car.station import Station
from v2vd.config.keys import Security
from v2vd.core.car import Measurement
from v2vd.core.messages import (
    ABSENT,
    INBOUND,
    MAX_MISSES,
    MAX_PATH,
    MAX_RECORDS,
    MAX_VOTES,
    OFF,
    ON,
    RUN_OUT,
    Claim,
    Record,
    SiteMessage,
)
from v2vd.core.safety.protocol import Stored
from v2vd.core.safety.voting.check_in import Kept
from v2vd.core.safety.voting.electorate import Electorate
from v2vd.core.settings import Body, Rules
from v2vd.core.site_car import start_car
from v2vd.daemon.network.gate import Gate
from v2vd.daemon.network.plausible import impossibility, impossible_claim
from v2vd.daemon.records.link_quality import Hearing
from v2vd.daemon.state.store import DamagedError, fitting, from_bytes, to_bytes
from v2vd.wire.codec import MAX_DATAGRAM, decode, encode

THREE = frozenset([1, 2, 3])
RULES = {  # drawn by name, since a failure would print a whole map
    "majority": Rules(roster=THREE, voters=THREE),
    "witness": Rules(voters=frozenset([2])),
    "majority on a site": replace(eight(1, 2, 3), voters=THREE),
    "witness on a site": replace(eight(), voters=frozenset([2])),
    "open": Rules(),
    "roster": Rules(roster=THREE),
    "paper": Rules("paper", THREE - {3}),
    "roster on a site": eight(1, 2, 3),
}
VOTING = st.sampled_from([name for name, rules in RULES.items() if rules.voters])
NOT_VOTING = st.sampled_from([name for name, rules in RULES.items() if not rules.voters])
START = 1000 << 32  # of the car under test
IDS = st.sampled_from([3, 1, 4, 2, U32])
COUNTERS = st.integers(START + 1, START + 30) | st.sampled_from([1, 2**32 + 1, U64 - 2**57, U64 - 1, U64, 0])
DISCS = st.just(()) | st.tuples(ALONG_MM, ALONG_MM, st.sampled_from([0, 40, 65535]))
FLAGS, LIVES = st.integers(0, 1), st.sampled_from([22, 11, U32])


class Subject:
    """Car 1, with a check of all that leaves it."""

    def __init__(self, rules, stored=None):
        self.rules, self.slot, self.robot = rules, 49, None
        if rules.map:
            self.robot = Robot(1, rules, "ada", stored)
            self.station = self.robot.station
        else:
            self.station = Station(start_car(1, Body(), rules, stored or Stored(), 11, 1000))
        self.hearing = Hearing(rules)
        self.gate = Gate(self.station, self.hearing, Security())
        self.protocol = self.station.car.protocol

    def step(self, vehicle="on"):
        self.slot += 1
        if vehicle != "on":
            release = play(self.station, self.slot, Measurement(age_s=9.0 if vehicle == "blind" else 0.0))
        else:
            release = self.robot.step(self.slot) if self.robot else play(self.station, self.slot, STANDING)
        if release.datagram:
            sent = decode(release.datagram)
            assert sent._replace(acks=()) == release.message._replace(acks=())
            cause = (
                impossible_claim(sent, self.rules) if self.robot else impossibility(sent, None, self.rules)
            )
            assert cause is None, cause
        assert isfinite(release.command.accel_mps2 + (release.command.authority_m or 0))
        stored = self.protocol.stored()
        assert fitting(from_bytes(to_bytes(stored)), self.rules) == stored
        json.dumps([str(blocker) for blocker in self.station.car.blockers])
        return release

    def hear(self, message):
        if len(datagram := encode(message._replace(slot=self.slot))) <= MAX_DATAGRAM:
            self.gate.receive(datagram, middle(self.slot))


@st.composite
def records(draw, on_site):
    """Most are near enough to the truth to pass the gate."""
    counter = draw(COUNTERS)
    head = draw(IDS), draw(LIVES), draw(FLAGS), max(counter - draw(st.integers(0, 2)), 0), counter
    if draw(st.integers(0, 9)) == 9:
        lanes = tuple(draw(st.lists(st.sampled_from([0, 1, 5, 6, 65535]), max_size=2)))
        return Record(*head, draw(st.integers(0, 2)), draw(st.integers(0, 15)), lanes, draw(ALONG_MM), 0)
    if draw(st.integers(0, 3)) == 3:
        return Record(*head, OFF)
    if on_site:
        lanes = round_the_eight(draw(st.integers(0, 5)), draw(st.integers(1, 7) | st.just(MAX_PATH)))
        return Record(*head, ON, draw(st.integers(0, 2)), lanes, draw(ALONG_MM), draw(ALONG_MM), draw(DISCS))
    if draw(FLAGS):
        return Record(*head, RUN_OUT, draw(st.integers(0, 15)), (), draw(ALONG_MM))
    return Record(*head, ON)


def few(strategy, most):
    return st.lists(strategy, max_size=most).map(tuple)


def lie(draw, subject, sent):
    """Return another car's message, made from one of the subject's own."""
    counter = draw(st.just(sent.counter) | COUNTERS)
    cleared = draw(few(st.tuples(IDS, st.lists(COUNTERS, min_size=1, max_size=2)), 2))
    acks = [(car, 0, each) for car, counters in cleared for each in counters]
    acks += [(1, sent.request, sent.counter)] * draw(FLAGS) + [*draw(few(st.tuples(IDS, FLAGS, COUNTERS), 2))]
    stage = draw(st.sampled_from([INBOUND, 0, 2, 3]))
    message = sent._replace(
        id=draw(st.sampled_from([2, 3, 4])),
        nonce=draw(st.sampled_from([22, 23])),
        counter=counter,
        stage=stage,
        trip=4 * (stage != ABSENT),
        request=0,
        acks=tuple(acks),
        finished=tuple((car, 0) for car, _ in cleared),
        length_cm=50,
        width_cm=40,
        brake=450,
    )
    if type(sent) is SiteMessage:
        fields = draw(CLAIMS) if stage in (1, 2) else {"front_mm": 0}
        fields["astray_mm"] = draw(st.sampled_from([0, 0, 100, 65535])) * (stage in (1, 2))
        claim = Claim(**{name: fields.pop(name) for name in Claim._fields if name in fields})
        message = message._replace(claim=claim, **fields)
    else:
        front_mm = draw(st.sampled_from([-5000, 5000]))
        message = message._replace(route=draw(st.integers(0, 15)), front_mm=front_mm, tail_mm=front_mm - 500)
    if not subject.rules.voters:
        return message
    ballot = sent.ballot._replace(
        came_from=draw(st.sampled_from([0, sent.ballot.voters])),
        life=draw(LIVES),
        knows_loss=draw(FLAGS),
        standing=draw(st.integers(0, 3)),
        stay=max(counter - draw(st.integers(0, 2)), 0),
        asks=draw(FLAGS),
        blind=int(stage == ABSENT and draw(FLAGS)),
        votes=((1, sent.ballot.stay),) * draw(FLAGS) + draw(few(st.tuples(IDS, COUNTERS), MAX_VOTES - 1)),
        records=draw(few(records(bool(subject.robot)), MAX_RECORDS)),
        misses=draw(few(IDS, MAX_MISSES)),
    )
    return message._replace(ballot=ballot)


def lie_to(subject, draw):
    for _ in range(5):  # until a new voter votes
        sent = subject.step().message
    for _ in range(draw(st.integers(1, 6))):
        for _ in range(draw(st.integers(1, 2))):
            subject.hear(lie(draw, subject, sent))
        vehicle = draw(st.sampled_from(["on", "on", "on", "blind", "off"]))
        sent = subject.step(vehicle).message or sent
        if draw(st.integers(0, 5)) == 5:
            subject.protocol.clear(draw(IDS))
    for _ in range(3):
        subject.step()


@fuzz(VOTING, st.data())
def test_no_ballot_crashes_the_car_or_spoils_what_it_sends_and_stores(name, data):
    lie_to(Subject(RULES[name]), data.draw)


@fuzz(NOT_VOTING, st.data())
def test_with_no_voters_no_clearance_crashes_the_car_or_spoils_what_it_sends_and_stores(name, data):
    lie_to(Subject(RULES[name]), data.draw)


def start_from(stored, rules):
    """With no votes, no stored roll lets the car go."""
    subject = Subject(rules, fitting(stored, rules))
    held_m = subject.robot.vehicle.authority_m if subject.robot else 0
    sent = subject.step().message
    for _ in range(3):  # car 2 would like to be told of every car, so that each record is sent
        ballot = sent.ballot._replace(life=22, records=(), misses=(3, 4, U32))
        off = {"stage": ABSENT, "front_mm": 0} | ({"claim": Claim()} if subject.robot else {})
        subject.hear(sent._replace(id=2, nonce=22, ballot=ballot, **off))
        sent, _, command = subject.step()
        assert command.authority_m <= held_m


@fuzz(VOTING, st.data())
def test_a_spoilt_roll_is_refused_or_starts_a_car_that_waits_for_votes(name, data):
    rules = RULES[name]
    place = (ON, 1, (0, 1), 100, 2000) if rules.map else (RUN_OUT, 7, (), 9000)
    roll = Kept(
        5, 0, Electorate((1, 2, 3), ((1, 2),)), (Record(3, 33, 0, 7, 9, *place), Record(4, 4, 0, 0, 0))
    )
    state = Stored(5, peers=((3, 4),), floors=((3, 7),), cleared=((4, 8),), roll=roll)
    with suppress(DamagedError):
        start_from(from_bytes(data.draw(stored_files(state))), rules)


@pytest.mark.parametrize("on_site", [False, True])
@fuzz(VOTING, st.data())
def test_a_roll_from_any_place_is_refused_or_starts_a_car_that_waits_for_votes(on_site, name, data):
    rules = RULES[name]
    held = data.draw(st.lists(records(on_site), max_size=3, unique_by=lambda record: record.id))
    roll = Kept(5, 0, Electorate(tuple(sorted(rules.voters))), tuple(held))
    with suppress(DamagedError):
        start_from(from_bytes(to_bytes(Stored(5, roll=roll))), rules)
