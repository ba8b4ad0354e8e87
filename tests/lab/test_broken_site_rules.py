"""The verifier catches each broken rule of a site, in a case that the shipped rules pass."""

from functools import cache

import pytest

from tests.lab.mutation import broken
from v2vd.core.safety.on_site.passages import Passages
from v2vd.core.safety.on_site.rival import Rival
from v2vd.core.safety.on_site.rivals import Rivals
from v2vd.core.site.meeting import Meeting
from v2vd.lab.verify.cases import (
    EARLY,
    LOSS,
    MISSED_COMMANDS,
    NEW_TRIPS,
    OLD_MESSAGES,
    RESTARTS,
    RESTS,
    Plan,
    SiteCase,
)
from v2vd.lab.verify.search import verify
from v2vd.lab.verify.sites import MERGE, QUEUE, TWO_WAY, touch

unbroken = cache(verify)


def head_on(trouble):
    return SiteCase.of(TWO_WAY, Plan("apqb"), Plan("cqpd", LOSS | trouble))


def queue(trouble):
    return SiteCase.of(QUEUE, Plan("ab", LOSS | trouble), Plan("sab", LOSS, EARLY, at_start=True))


UNSAFE = {
    "commit without the acknowledgement": (
        head_on(RESTS),
        Passages._blockers,
        "peer.acked != self.request",
        "False",
    ),
    "wake a request under its old number": (
        head_on(RESTS),
        Passages._negotiate,
        "self._renew(rank if self._first_rank is None else min(rank, self._first_rank))",
        "self.request = self.last_request",
    ),
    "do not store the claim": (
        head_on(RESTARTS | MISSED_COMMANDS),
        Passages.stored,
        "tuple(self.passages)",
        "()",
    ),
    "withdraw before the vehicle has given its authority back": (
        head_on(RESTS | MISSED_COMMANDS),
        Passages._blockers,
        "own.held_m > self.wanted_m + ECHO_M",
        "False",
    ),
    "believe an old message after a restart": (
        head_on(RESTARTS | OLD_MESSAGES),
        Passages._standpoint,
        "if peer.message is None",
        "if False",
    ),
    "misread the map's tables": (
        head_on(LOSS),
        Meeting.first_touch,
        "return first_m",
        "return first_m + 0.3",
    ),
}


@pytest.mark.parametrize(("case", "function", "old", "new"), UNSAFE.values(), ids=UNSAFE)
def test_the_verifier_finds_bodies_that_could_touch_if_we(case, function, old, new):
    assert unbroken(case).live
    with broken(function, old, new):
        verdict = verify(case)
    assert not verdict.safe
    *_, first, second, conclusion = verdict.transcript
    assert "may go to" in first
    assert "may go to" in second
    assert "could touch" in conclusion


def test_a_turn_that_is_not_above_the_passages_that_it_touches_fails():
    case = head_on(RESTARTS | MISSED_COMMANDS)
    assert unbroken(case).live
    with broken(Rivals.turn_after, "1 + max", "max"):
        assert not verify(case).live


def never_giving_way():
    """A car gives up a claim in which an earlier one will stand. That also mends a wrong withdrawal."""
    return broken(Rival.stands_in, "from_m >= end_m", "True")


def test_a_withdrawal_on_which_a_later_claim_relies_strands_a_queue():
    with never_giving_way():
        assert verify(queue(RESTS)).live
        with broken(Passages._blockers, "yield Blocker(Why.RELIED_ON, peer_id)", "pass"):
            verdict = verify(queue(RESTS))
    assert (verdict.safe, verdict.live) == (True, False)
    assert any("back to" in line for line in verdict.transcript)


def test_a_new_trip_strands_a_queue_unless_the_follower_gives_way():
    assert verify(queue(NEW_TRIPS)).live
    with never_giving_way():
        verdict = verify(queue(NEW_TRIPS))
    assert (verdict.safe, verdict.live) == (True, False)


@pytest.mark.parametrize(
    ("stretch", "theirs", "touches"),
    [
        ((0, 0.9), (0, 3.5), False),  # the other sweeps 0.32 m as it turns, and our nose is 0.35 m away
        ((0, 1.1), (0, 1.5), True),
        ((0, 1.9), (2.5, 3.5), False),  # in line, 0.1 m apart
        ((0, 2.1), (2.5, 3.5), True),
    ],
)
def test_stretches_are_judged_by_the_bodies_on_them(stretch, theirs, touches):
    assert touch(MERGE, "amz", stretch, "bmz", theirs) is touches
