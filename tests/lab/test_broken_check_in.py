"""The verifier catches each broken rule of check-in, in a case that the shipped rules pass.

test_verify.py searches those of the cases that are in `THOROUGH`.
"""

import pytest

from tests.lab.mutation import broken
from v2vd.core.safety import cumulative
from v2vd.core.safety.peers import Peers
from v2vd.core.safety.voting import electorate
from v2vd.core.safety.voting.check_in import CheckIn
from v2vd.lab.verify.cases import THOROUGH, Part, Plan, VoteCase
from v2vd.lab.verify.search import verify
from v2vd.lab.verify.sites import TWO_WAY

# Until the network heals the two cars hear only the third voter, which keeps these searches small.
CAR, VOTER = Part(1, hears=(3,)), Part()
PLAIN = VoteCase.of(CAR, CAR, VOTER)
ON_A_SITE = VoteCase.of(
    CAR._replace(plan=Plan("apqb")), CAR._replace(plan=Plan("cqpd")), VOTER, sketch=TWO_WAY
)
ONE_OFF = VoteCase.of(CAR, CAR, Part(stops=True))
TWICE = VoteCase.of(CAR._replace(trips=2), CAR, VOTER)

# The case, the change, and what the transcript must tell.
UNSAFE = {
    "need no majority": (PLAIN, electorate.majority, "len(voters) // 2 + 1", "1", "ENTER (asks for votes"),
    "learn of no third car from a vote": (
        PLAIN,
        CheckIn._hear_ask,
        "other.id != car and",
        "False and",
        "votes for stay 1.1 of car 2",
    ),
    "believe a sign-off that names no stay": (
        PLAIN,
        CheckIn._hear_record,
        "held is None or record.counter > held.counter",
        "held is None or record.counter > held.counter or record.where == OFF",
        "is off in stay 1.0",
    ),
    "count a vote for an earlier stay": (
        TWICE,
        CheckIn.hear,
        "(self.id, self.stay) in ballot.votes",
        "self.id in dict(ballot.votes)",
        "asks for votes on stay 1.3",
    ),
    "let a voter forget its roll on restart": (
        VoteCase.of(CAR, CAR, Part(restarts=1)),
        CheckIn.__init__,
        "kept.records",
        "()",
        "is killed and restarts",
    ),
    "count the vote of a voter that has lost its state": (
        VoteCase.of(CAR, CAR, Part(restarts=1, forgets=True)),
        CheckIn._take,
        "held.life != ballot.life and not ballot.knows_loss",
        "False",
        "restarts with its state",
    ),
    "keep a clearance when its car has come back": (
        VoteCase.of(CAR._replace(trips=2, towed=True), CAR._replace(clears=True), VOTER),
        Peers.void,
        "self.clearances.void(peer_id, later, self.own_counter)",
        "return",
        "is told that car 1 is gone",
    ),
    "commit past a car that has committed": (
        PLAIN,
        cumulative.blocks,
        "not is_in_the_way(message, link)",
        "True",
        "from here on nothing fails",
    ),
    "let a blind voter hide its own car": (
        VoteCase.of(CAR._replace(blind=True, hears=(2, 3)), Part(1, hears=(1,)), Part(hears=(1,))),
        CheckIn.ballot,
        "(own,) if blind and own else ()",
        "()",
        "blind, votes for",
    ),
}


@pytest.mark.parametrize(("case", "function", "old", "new", "told"), UNSAFE.values(), ids=UNSAFE)
def test_the_verifier_finds_two_authorities_if_we(case, function, old, new, told):
    with broken(function, old, new):
        verdict = verify(case)
    assert not verdict.safe
    *_, first, second, _, conclusion = verdict.transcript
    assert "MAY CROSS" in first
    assert "MAY CROSS" in second
    assert "both cross" in conclusion
    assert any(told in line for line in verdict.transcript)


CASES = dict.fromkeys([*(case for case, *_ in UNSAFE.values()), ON_A_SITE, ONE_OFF])


@pytest.mark.slow
@pytest.mark.parametrize("case", [case for case in CASES if case not in THOROUGH], ids=str)
def test_the_shipped_rules_pass_each_of_these_cases(case):
    assert verify(case).live


def test_on_a_site_a_voter_that_overlooks_a_touch_lets_bodies_meet():
    with broken(CheckIn._hear_ask, "touch(self._map, records[car], other)", "False"):
        verdict = verify(ON_A_SITE)
    assert not verdict.safe
    assert "could touch" in verdict.transcript[-1]


def test_a_car_that_needs_every_vote_is_stranded_by_a_voter_that_is_switched_off():
    with broken(electorate.majority, "len(voters) // 2 + 1", "len(voters)"):
        verdict = verify(ONE_OFF)
    assert (verdict.safe, verdict.live) == (True, False)
    assert any("is switched off" in line for line in verdict.transcript)
