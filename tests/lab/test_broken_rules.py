"""The verifier catches each broken rule of the protocols. test_verify.py has the unbroken ones."""

import pytest

from tests.lab.mutation import broken
from tests.support import car, fault, scenario
from v2vd.core.safety import cumulative, no_return
from v2vd.core.safety.cumulative import Cumulative
from v2vd.core.safety.hearing import Hearing
from v2vd.core.safety.paper import Paper
from v2vd.core.safety.peers import Peers
from v2vd.core.safety.protocol import Protocol
from v2vd.lab.verify.cases import Case
from v2vd.lab.verify.search import verify
from v2vd.lab.virtual.simulator import simulate

ROSTER, OPEN = Case("cumulative"), Case("cumulative", "open")

UNSAFE = {
    "commit without the acknowledgement": (ROSTER, cumulative.blocks, "peer.acked != request", "False"),
    "compare ranks with a committed peer": (ROSTER, cumulative.blocks, "message.stage == COMMITTED", "False"),
    "trust 'not requesting' without the acknowledgement": (
        OPEN,
        cumulative.blocks,
        "peer.acked != request",
        "message.request and peer.acked != request",
    ),
    "change rank under the same request number": (
        ROSTER,
        Cumulative._negotiate,
        "self._renew(rank)",
        "setattr(self, 'rank', rank) if self.request else self._renew(rank)",
    ),
    "use request numbers again after a restart": (ROSTER, Hearing.__init__, "stored.start + 1", "1"),
    "forget peers on restart": (OPEN, Hearing.__init__, "stored.peers", "()"),
    "forget on restart that the vehicle was released": (
        ROSTER,
        Protocol._begin,
        "if own.released",
        "if False",
    ),
    "withdraw before the vehicle has given its authority back": (
        ROSTER,
        Protocol._reconsider,
        "self.withdrawing and has_given_it_back",
        "self.withdrawing",
    ),
    "count on a car to clear the crossing that has not stated its hardest braking": (
        Case("cumulative", troubled=0, stating=1),
        no_return.least_roll_m,
        "not states_hardest_brake(other)",
        "False",
    ),
    "believe on a new trip that a peer has finished": (
        Case("cumulative", troubled=0, laps=1),
        Peers.start_over,
        "if peer_id not in self.active and peer_id not in self.clearances",
        "if False",
    ),
}


@pytest.mark.parametrize(("case", "function", "old", "new"), UNSAFE.values(), ids=UNSAFE)
def test_the_verifier_finds_two_authorities_if_we(case, function, old, new):
    with broken(function, old, new):
        verdict = verify(case)
    assert not verdict.safe
    *_, first, second, conclusion = verdict.transcript
    assert "MAY CROSS" in first
    assert "MAY CROSS" in second
    assert "both cross" in conclusion


@pytest.mark.slow
def test_a_car_that_was_bound_to_clear_the_crossing_is_not_so_on_its_next_trip():
    with broken(Cumulative.hear, "self.going = {", "self.going = self.going | {"):
        verdict = verify(Case("cumulative", troubled=0, laps=1, stating=2))
    assert not verdict.safe
    assert any("rushing" in line for line in verdict.transcript)


def test_the_handshake_without_its_added_rule_strands_a_car():
    with broken(Paper._advance, "(self.acknowledging or self.heard_hb)", "self.acknowledging"):
        verdict = verify(Case("paper", troubled=0))
    assert (verdict.safe, verdict.live) == (True, False)
    assert any("misses" in line for line in verdict.transcript)
    assert "from here on nothing fails" in verdict.transcript


def test_a_handshake_that_starts_afresh_after_a_restart_strands_a_car():
    with broken(Paper.__init__, "stored.handshake", "None"):
        verdict = verify(Case("paper", troubled=1))
    assert not verdict.live
    assert any("restarts" in line for line in verdict.transcript)


def test_a_follower_that_ranks_before_its_leader_deadlocks_three_cars():
    with broken(Cumulative._negotiate, "min(leader.rank, MAX_RANK) + 1", "0"):
        verdict = verify(Case("cumulative", cars=3, troubled=0, staggered=False, queue=True))
    assert (verdict.safe, verdict.live) == (True, False)


def test_the_slot_rule_keeps_an_older_message_from_following_a_newer(monkeypatch):
    """With steady clocks, the table's own check on counters is a second line of defence."""
    counters, hear = {}, Peers.hear

    def spy(peers, message, *rest):
        counters.setdefault((peers.own_id, message.id), []).append(message.counter)
        return hear(peers, message, *rest)

    monkeypatch.setattr(Peers, "hear", spy)
    faults = [
        fault("delay", ms=100, jitter_ms=250),
        fault("duplicate", rate=0.5),
        fault("freeze", car=1, at_s=2, for_s=1),
        fault("crash", car=2, at_s=7, for_s=0.3),
    ]
    for seed in range(5):
        counters.clear()
        simulate(scenario(car(1, "south", 80), car(2, "west", 80), faults=faults, seed=seed, duration_s=12))
        assert len(counters) == 2
        for heard in counters.values():
            assert len(heard) > 10
            assert heard == sorted(set(heard))
