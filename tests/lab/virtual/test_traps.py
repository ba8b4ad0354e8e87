"""Each rule with motion has a scenario aimed at it: clean as shipped, and a failure with the rule broken."""

from contextlib import ExitStack
from random import Random
from typing import NamedTuple
from unittest.mock import patch

import pytest

from tests.lab.mutation import broken
from tests.support import car, fault, scenario
from v2vd.core.car import PROTOCOLS, Car
from v2vd.core.planning.planner import Planner
from v2vd.core.planning.scheduler import Scheduler
from v2vd.core.safety import authority, guard, order
from v2vd.core.safety.cumulative import Cumulative
from v2vd.core.safety.hearing import Hearing
from v2vd.core.safety.paper import Paper
from v2vd.core.safety.peer import Peer
from v2vd.core.safety.peers import Peers
from v2vd.core.safety.protocol import Protocol
from v2vd.core.safety.rear import Rear
from v2vd.core.site import zones
from v2vd.lab.campaign.generate import generate
from v2vd.lab.scenario import Scenario
from v2vd.lab.virtual.simulator import simulate

EXACT = {"position_sigma_m": 0}
BUS = {"length_m": 12, "width_m": 2.5, **EXACT}
FOR_BUSES = {"max_length_m": 12, "max_width_m": 2.5}
NO_NEW_START = Peers.hear, "not self._has_started_anew(message, own)", "True"
UNCONTESTED = Cumulative._contests, "message.stage == ABSENT", "True"
SLOW = [fault("lag", ms=100), fault("stale", ms=150)]  # the most that the link's rules allow


class Trap(NamedTuple):
    breaks: list
    cars: list
    faults: list
    keys: dict = {}  # noqa: RUF012
    result: str = "contacts"
    scheduler: type = Planner


TRAPS = {
    "on a tight turn, bodies touch although their distances do not": Trap(
        [(authority.behind, "link.gap_m", "1.0")],
        [car(n, "south", 30 * n, "right", length_m=3, width_m=3, **EXACT) for n in (1, 2)],
        [fault("stall", car=1, at_s=4.4, for_s=15)],
        {"intersection": {"box_m": 7, "max_width_m": 3}},
    ),
    "a follower with better brakes runs into its leader on the way to a safe standstill": Trap(
        [(order.rolls_on_m, "most(leader.brake * ACCEL_MPS2, own_brake_mps2)", "leader.brake * ACCEL_MPS2")],
        [
            car(1, "south", 150, brake_mps2=1, accel_mps2=0.1, speed_mps=8, **EXACT),
            car(2, "south", 180, brake_mps2=9, **EXACT),
        ],
        [],
    ),
    "a deaf follower reaches the last heard position of a stalled leader": Trap(
        [
            (
                authority.limit,
                "(message := peer.message)",
                "(message := peer.message) and message.front_mm / 1000 > own.front_m",
            )
        ],
        [car(1, "south", 90, **EXACT), car(2, "south", 120, **EXACT)],
        [fault("stall", car=1, at_s=1, for_s=12), fault("blackout", car=2, at_s=1, for_s=12)],
    ),
    "a leader that turns off stalls just past the line": Trap(
        [(authority.limit, "not has_cleared(message, link)", "message.front_mm < 0")],
        [car(1, "south", 30, "right", **EXACT), car(2, "south", 70, **EXACT)],
        [fault("stall", car=1, at_s=3.2, for_s=15)],
    ),
    "the first of two merging cars stalls just past the box": Trap(
        [(authority.limit, "else protocol.committed", "else False")],
        [car(1, "west", 30), car(2, "south", 50, "right")],
        [fault("stall", car=1, at_s=2.9, for_s=20)],
    ),
    "two cars start close to the line with their daemons down": Trap(
        [(authority.starting_authority, "least(stop_m, rules.zones.hold_m)", "stop_m")],
        [car(1, "south", 100.5, speed_mps=30, **EXACT), car(2, "west", 100.5, speed_mps=30, **EXACT)],
        [fault("crash", for_s=12)],
        {"intersection": {"speed_limit_mps": 30}},
    ),
    "an old 'not on the road yet' is believed": Trap(
        [(Hearing._begin, "self.peers.start_over(same_trip=resumes)", "pass")],
        [car(1, "south", 40, speed_mps=0, start_s=1), car(2, "south", 100, start_s=2)],
        [fault("stall", car=1, for_s=15), fault("blackout", car=2, at_s=0.8, for_s=14)],
    ),
    "a slow clock cancels a delay, and an old 'not on the road yet' passes the slot rule": Trap(
        [(Peer.is_believed, "proof is ANSWERS_US", "True")],
        [car(1, "south", 40, speed_mps=0, start_s=3), car(2, "south", 90, start_s=3)],
        [
            fault("skew", car=2, ms=-300, for_s=3.6),
            fault("delay", car=2, ms=300, for_s=3),
            fault("blackout", car=2, at_s=3, for_s=10),
            fault("stall", car=1, for_s=15),
        ],
    ),
    "a follower's first news of its leader is an old position, behind its own": Trap(
        [(Peer.is_believed, "proof is ANSWERS_US", "True")],
        [car(1, "south", 150, **EXACT), car(2, "south", 163, **EXACT)],
        [
            fault("skew", car=2, ms=-2000, for_s=3),
            fault("delay", car=2, ms=2000, for_s=3),
            fault("blackout", car=2, at_s=0.3, for_s=2.7),
            fault("stall", car=1, at_s=9, for_s=15),
        ],
    ),
    "a follower that has crept up on a drifting estimate restarts": Trap(
        [
            (Hearing.__init__, "peers, stored.ahead", "peers, ()"),
            (order.is_certainly_ahead, "own.front_m <= 0", "False"),
        ],
        [car(1, "south", 20, speed_mps=0, **EXACT), car(2, "south", 70, position_sigma_m=1)],
        [fault("stall", car=1, for_s=20), fault("crash", car=2, at_s=10, for_s=0.1)],
    ),
    "the guard halts a car before COND1 holds": Trap(
        [(Car._situation, "if not near", "if False")],
        [car(1, "south", 2, speed_mps=0, **EXACT), car(2, "west", 60)],
        [],
        {"slot_ms": 1000, "range_m": 1.5},
        result="unfinished",
    ),
    "a follower restarts, deaf, behind a stalled car that had not requested": Trap(
        [
            (
                Protocol._stored,
                "self.peers.active.items()",
                "[(n, p) for n, p in self.peers.active.items() if p.message and p.message.request]",
            )
        ],
        [car(1, "south", 60, speed_mps=0), car(2, "south", 120)],
        [
            fault("stall", car=1, for_s=15),
            fault("crash", car=2, at_s=1, for_s=0.5),
            fault("blackout", car=2, at_s=1, for_s=14),
        ],
        {"membership": "open", "range_m": 20},
    ),
    "a car waiting at the line restarts, and its estimate says that it cannot stop": Trap(
        [
            (
                Car._situation,
                "least(held_m, stop_m) <= zones.hold_m, released=released",
                "stop_m <= 0, released=most(held_m, stop_m) > 0",
            ),
        ],
        [car(1, "south", 30, **EXACT), car(2, "west", 45, position_sigma_m=1.5)],
        [
            fault("stall", car=1, at_s=1.2, for_s=40),
            *(fault("crash", car=2, at_s=s, for_s=0.5) for s in range(12, 36, 2)),
        ],
    ),
    "all clocks are ten minutes fast, and then corrected": Trap(
        [(Peers.hear, "message.counter", "message.slot")],
        [car(1, "south", 60), car(2, "west", 60)],
        [fault("skew", ms=600_000, for_s=1)],
        result="unfinished",
    ),
    "all clocks are corrected while a daemon is down": Trap(
        [(Hearing.__init__, "max(stored.start + 1, now_s)", "now_s"), NO_NEW_START],
        [car(1, "south", 60), car(2, "west", 70)],
        [fault("skew", ms=600_000, for_s=1), fault("crash", car=1, at_s=0.8, for_s=0.5)],
        result="unfinished",
    ),
    "a daemon dies before it can have heard the car just ahead": Trap(
        [(authority.may_not_grow, "rules.listen_slots - FIRST_SLOTS", "rules.listen_slots")],
        [car(1, "west", 5, speed_mps=0), car(2, "west", 50)],
        [fault("stall", car=1, for_s=8), fault("crash", car=2, at_s=0.2, for_s=8)],
        {"membership": "open"},
    ),
    "the stranger is the stalled car just ahead": Trap(
        [(authority.must_stop, "return stranger", "pass")],
        [car(1, "south", 40, speed_mps=0), car(2, "south", 100)],
        [fault("stall", car=1, for_s=15), fault("skew", car=1, ms=300, for_s=15)],
        {"membership": "open"},
    ),
    "both commit during a blackout, and then hear each other in good time": Trap(
        [UNCONTESTED],
        [car(1, "south", 100), car(2, "west", 98)],
        [fault("blackout", for_s=2)],
        {"membership": "open"},
    ),
    "two cars commit before they can have heard each other": Trap(
        [
            (Protocol._try_to_commit, "if self.to_listen", "if False"),
            UNCONTESTED,
        ],
        [car(1, "south", 100), car(2, "west", 98)],
        [],
        {"membership": "open"},
    ),
    "a follower has committed, and its leader restarts and has to wait": Trap(
        [
            (Cumulative._doubt, "return Blocker(Why.LEADER, leader.id)", "pass"),
            (Cumulative.is_wanted, "return True", "pass"),  # or it would give up its place in the end
        ],
        [car(1, "south", 80), car(2, "south", 110), car(3, "west", 40, start_s=1)],
        [fault("stall", car=1, at_s=0.6, for_s=3), fault("crash", car=1, at_s=2, for_s=0.5)],
        result="unfinished",
        scheduler=Scheduler,  # which commits as early as it can
    ),
    "12 m vehicles sweep over another arm's stop line": Trap(
        [(zones.zones_of, "min(0.0, *(link.entry_m for row in links for link in row))", "0.0")],
        [car(1, "south", 30, "right", **BUS), car(2, "east", 39, "left", **BUS)],
        [fault("stall", car=1, at_s=2.2, for_s=6)],
        {"intersection": FOR_BUSES},
    ),
    "12 m vehicles sweep outside their subsections": Trap(
        [
            (Paper.goes_first, "not conflict and", ""),
            (Paper._blockers, "message.stage == COMMITTED", "False"),
        ],
        [car(1, "south", 30, "right", **BUS), car(2, "east", 75, **BUS)],
        [],
        {"intersection": FOR_BUSES, "protocol": "paper"},
    ),
    "τ_TH lets the second car drive on, and the first stalls in the box": Trap(
        [(Car._on_road, "guard(wanted_mps2, worst, authority_m, body, slot_s)", "wanted_mps2")],
        [car(1, "south", 40), car(2, "west", 120)],
        [fault("stall", car=1, at_s=1.9, for_s=15)],
        {"protocol": "paper"},
    ),
    "a position is off by more than the gap": Trap(
        [(guard.worst_case, "front_m + margin_m", "front_m")],
        [car(1, "south", 40, **EXACT), car(2, "east", 120, position_sigma_m=4)],
        [fault("stall", car=1, at_s=2.2, for_s=60)],
        {"protocol": "paper"},
    ),
    "a car has to withdraw while its grant is still on the way to the vehicle": Trap(
        [(Car._on_road, "max(self._granted) if self._granted else -inf", "-inf")],
        [car(1, "south", 100), car(2, "west", 98, start_s=1.1)],
        [*SLOW, fault("crash", car=1, at_s=1.3, for_s=2)],
        {"membership": "open"},
        result="lapses",
    ),
    "commands act a slot late, on reports that are older still": Trap(
        [(Car._on_road, "measurement.age_s + slot_s", "0.0")],
        [car(1, "south", 30, speed_mps=0, **EXACT), car(2, "south", 100, **EXACT)],
        [*SLOW, fault("stall", car=1, for_s=15)],
        result="lapses",
    ),
    "a leader's estimate has drifted forward": Trap(
        [(Rear.follow, "front_m - margin_m", "front_m")],
        [car(1, "south", 30, speed_mps=0, position_sigma_m=2), car(2, "south", 100, **EXACT)],
        [fault("stall", car=1, for_s=40)],
        result="lapses",
    ),
    "the car just ahead is first heard with the short authority that it started with": Trap(
        [(order.is_behind, "return lead_m >= 0", "return True")],
        [car(1, "south", 30, speed_mps=0), car(2, "south", 140)],
        [fault("stall", car=1, for_s=20), fault("crash", car=1, for_s=2)],
        {"membership": "open"},
    ),
    "a leader with better brakes uses them": Trap(
        [(order.rolls_on_m, "most(leader.brake * ACCEL_MPS2, own_brake_mps2)", "own_brake_mps2")],
        [
            car(1, "south", 250, brake_mps2=9, speed_mps=5, **EXACT),
            car(2, "south", 265, brake_mps2=2, speed_mps=5, accel_mps2=4, **EXACT),
        ],
        [fault("stall", car=1, at_s=12, for_s=10)],
    ),
    "a leader stops just past the exit": Trap(
        [(authority.limit, "shares_exit(link)", "False")],
        [car(1, "south", 80), car(2, "east", 110, "right")],
        [fault("stall", car=1, at_s=7.6, for_s=15)],
    ),
    "a vehicle counts its trips from 1 again, and a car that has not heard it since relays the first": Trap(
        [(Hearing._begin, "own.trip and self._name(own.trip)", "own.trip")],
        [
            car(1, "south", 120, start_s=31),
            car(2, "south", 20, speed_mps=0, laps=2),
            car(3, "south", 100, start_s=60),
        ],
        [
            fault("off", car=2, at_s=1, for_s=29),
            fault("stall", car=2, at_s=30, for_s=20),
            fault("blackout", car=3, at_s=29, for_s=4),
            fault("freeze", car=3, at_s=30, for_s=3),
            fault("range", at_s=32, for_s=22, metres=15),
        ],
    ),
    "a car starts again with no stored state, and a clock that is behind": Trap(
        [NO_NEW_START],
        [car(1, "south", 120, start_s=31), car(2, "south", 20, speed_mps=0, laps=2)],
        [
            fault("off", car=2, at_s=1, for_s=29),
            fault("wipe", car=2, clock_s=-3600, at_s=29),
            fault("stall", car=2, at_s=30, for_s=20),
        ],
        result="unfinished",
    ),
    "two cars with clocks apart hear each other, and then nothing": Trap(
        [(Hearing._sight, "timely or self.peers.lists_us_since(message, since + 1)", "False")],
        [car(1, "south", 8, speed_mps=0), car(2, "west", 5, speed_mps=0)],
        [fault("skew", car=2, ms=300, for_s=30), fault("blackout", at_s=10, for_s=4)],
        {"membership": "open"},
    ),
    "a vehicle at the line starts with an authority that reaches across": Trap(
        [(Car.step, "self._own.ungranted = True", "pass")],
        [car(1, "west", 30), car(2, "south", 1, speed_mps=0, start_s=6, authority_m=30)],
        [fault("stall", car=1, at_s=1.5, for_s=15)],
    ),
}
SEEDS = range(3)


def outcomes(trap):
    keys = {"duration_s": 110, **trap.keys}
    for seed in SEEDS:
        with patch.dict(PROTOCOLS, cumulative=(Cumulative, trap.scheduler)):
            outcome = simulate(scenario(*trap.cars, faults=trap.faults, seed=seed, **keys))
        yield outcome


@pytest.mark.parametrize("trap", TRAPS.values(), ids=TRAPS)
def test_all_cross_with_no_contact_when(trap):
    for outcome in outcomes(trap):
        assert (outcome.contacts, outcome.unfinished, outcome.lapses) == ([], [], ())


@pytest.mark.parametrize("trap", TRAPS.values(), ids=TRAPS)
def test_the_simulator_catches_the_broken_rule_when(trap):
    with ExitStack() as stack:
        for change in trap.breaks:
            stack.enter_context(broken(*change))
        assert any(getattr(outcome, trap.result) for outcome in outcomes(trap))


@pytest.mark.parametrize("slot", range(8, 30))
def test_a_daemon_that_restarts_at_once_allows_for_a_command_that_its_first_report_does_not_show(slot):
    cars = car(1, "south", 25, speed_mps=8, **EXACT), car(2, "west", 60, start_s=1)
    faults = [*SLOW, fault("blackout", for_s=1.5), fault("crash", car=1, at_s=slot / 10, for_s=0.1)]
    outcome = simulate(scenario(*cars, faults=faults, seed=slot))
    assert (outcome.contacts, outcome.unfinished, outcome.lapses) == ([], [], ())


def test_a_slow_car_with_long_slots_has_authority_enough_to_leave():
    slow = car(1, "south", 30, speed_mps=0, brake_mps2=0.5, **EXACT)
    keys = {"slot_ms": 1000, "duration_s": 400, "intersection": {"speed_limit_mps": 0.5}}
    assert not simulate(scenario(slow, **keys)).unfinished


class Erratic(Scheduler):
    """Wishes for anything, even the impossible."""

    def __init__(self, protocol, body):
        super().__init__(protocol, body)
        self.random = Random(protocol.nonce)

    def rank(self, motion):
        keeps = self.protocol.request and self.random.random() < 0.9
        return self.protocol.rank if keeps else self.random.choice((-5, 0, 1, 2, 2**70, motion.slot))

    def is_ready(self, motion):
        return self.random.random() < 0.5

    def accel(self, *_):
        return self.random.choice(
            (100.0, 100.0, 100.0, float("inf"), float("nan"), self.random.uniform(-5, 5))
        )


def test_a_random_scheduler_costs_time_but_never_safety(monkeypatch):
    for name, (protocol, _) in PROTOCOLS.items():
        monkeypatch.setitem(PROTOCOLS, name, (protocol, Erratic))
    finished = 0
    for index in range(40):
        data = generate(seed=7, index=index, most_cars=4) | {"membership": "roster", "duration_s": 40}
        outcome = simulate(Scenario.model_validate(data))
        assert not outcome.contacts, index
        finished += not outcome.unfinished
    assert finished >= 20  # or the cars might never have come near each other
