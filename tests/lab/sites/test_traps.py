"""Each rule of a site has a scenario aimed at it: clean as shipped, and a failure with the rule broken."""

from contextlib import ExitStack
from typing import NamedTuple

import pytest

from tests.lab.mutation import broken
from tests.sites import AISLE, CROSS, LINE, on, robot, site
from tests.support import fault
from v2vd.core.messages import MAX_RANK
from v2vd.core.planning.scheduler import Scheduler
from v2vd.core.reasons import Why
from v2vd.core.safety import order
from v2vd.core.safety.on_site import withdrawals
from v2vd.core.safety.on_site.passages import Passages
from v2vd.core.safety.on_site.rival import Rival
from v2vd.core.safety.on_site.rivals import Rivals
from v2vd.lab.plugin.checked import starter
from v2vd.lab.virtual.simulator import simulate

EXACT = {"position_sigma_m": 0}
SMALL = {"length_m": 0.5, "width_m": 0.3, **EXACT}
# It asks for the passage although it has no room, and commits once it has.
KEEPS_ITS_RANK = (
    Passages._offer,
    "return offer_m",
    "return self._stops[0].end_m if self._no_room else offer_m",
)
ASKS_FOR_TWO = Passages._offer, "return offer_m", "return self._stops[-1].end_m if self._no_room else offer_m"
DRIVES_UP_TO_IT = withdrawals.forced, "room_m = -inf", "pass"
SMALL_LOOP = site({"w": (-6, 0), "a": (1.2, 0), "b": (1.2, 1.2), "c": (0, 1.2), "s": (0, -5)}, "wabcs")
GAP = site(
    {"w": (-6, 0), "m": (1.3, 0), "e": (12, 0), "s": (0, -6), "n": (0, 6), "p": (2.6, -6), "q": (2.6, 6)},
    *("wme", "sn", "pq"),
    max_length_m=2,
)


class Dawdler(Scheduler):
    """Car 9 ranks last, and stands uncommitted for twelve seconds."""

    def rank(self, motion):
        return MAX_RANK - 1 if self.protocol.id == 9 else super().rank(motion)

    def is_ready(self, motion):
        return self.protocol.id != 9 or self.protocol.counter - self.protocol.placed_at > 120


class Trap(NamedTuple):
    breaks: list
    where: dict
    cars: list
    faults: list
    result: str = "contacts"


NEVER_MENDS = withdrawals.unheard, "if keeps_m < passages[-1].end_m", "if False"

TRAPS = {
    "a leader's next passage touches its follower's older claim on their refuge": Trap(
        [(Rival.standing_room, "if not self.claim.passages", "if True")],
        CROSS,
        [robot(1, "ve"), robot(2, "we")],
        [fault("stall", car=1, for_s=8)],
        "unfinished",
    ),
    "a long vehicle would commit through a gap in which a short one stands": Trap(
        [(Rivals.room, "rival.standing_room(from_m,", "rival.standing_room(max(from_m, stop.start_m),")],
        GAP,
        [robot(9, "me", **SMALL), robot(2, "we", length_m=2, **EXACT)],
        [],
        "unfinished",
    ),
    "a car with no room would hold up the car that makes room": Trap(
        [KEEPS_ITS_RANK],
        SMALL_LOOP,
        [robot(1, "ws", position_sigma_m=0.1), robot(9, "bs", position_sigma_m=0.1)],
        [],
        "unfinished",
    ),
    "a car would rank at the second junction while it waits at the first": Trap(
        [ASKS_FOR_TWO],
        GAP,
        [robot(9, "me", **SMALL), robot(2, "we", **SMALL)],
        [],
        "unfinished",
    ),
    "a car stalls in a crossing that a later one has committed to": Trap(
        # With the wrong turns it is as if they had committed unheard, which they could otherwise mend.
        [(Rivals.turn_after, "1 + max(", "-max("), NEVER_MENDS],
        CROSS,
        [robot(1, "ve"), robot(2, "sn")],
        [fault("stall", car=1, at_s=4.4, for_s=10)],
        "unfinished",
    ),
    "a follower with better brakes runs into its leader on the way to a safe standstill": Trap(
        [(order.rolls_on_m, "most(leader.brake * ACCEL_MPS2, own_brake_mps2)", "leader.brake * ACCEL_MPS2")],
        site({"a": (0, 0), "b": (3, 0), "c": (90, 0)}, "abc", speed_limit_mps=6),
        [
            robot(1, "bc", brake_mps2=0.05, accel_mps2=0.05, **EXACT),
            robot(2, "ac", accel_mps2=3, brake_mps2=3, **EXACT),
        ],
        [fault("stall", car=2, for_s=20)],
    ),
    "a daemon restarts while its car is in the aisle": Trap(
        [(Passages.stored, "tuple(self.passages)", "()"), DRIVES_UP_TO_IT],
        AISLE,
        [robot(1, "ad"), robot(2, "cb", start_s=1)],
        [fault("crash", car=1, at_s=5, for_s=0.3)],
        "unfinished",
    ),
    "a car would appear in front of one that is passing": Trap(
        [(Passages.limit, "if not self.passages: return -inf, None", "if own.joining: return 0.1, None")],
        LINE,
        [robot(1, "ac"), robot(2, "bc", start_s=3.4)],
        [],
    ),
    "a car stands in its refuge, and has committed to a crossing": Trap(
        [(withdrawals.would_help, "return any(", "return False and any(")],
        CROSS,
        [robot(1, "ve"), robot(2, "sn", start_s=3)],
        [fault("stall", car=1, at_s=2.2, for_s=40)],
        "late",
    ),
}


def outcome_of(trap, seed=0):
    arrived_s = {}
    scenario = on(trap.where, *trap.cars, faults=trap.faults, seed=seed, duration_s=90)
    outcome = simulate(
        scenario, start_car=starter(Dawdler), observer=lambda time_s, car, _: arrived_s.update({car: time_s})
    )
    return outcome._asdict() | {"late": trap.result == "late" and arrived_s[2] > 35}


@pytest.mark.parametrize("trap", TRAPS.values(), ids=TRAPS)
def test_all_arrive_with_no_contact_when(trap):
    outcome = outcome_of(trap)
    assert [outcome[key] for key in ("contacts", "unfinished", "lapses", "late")] == [[], [], (), False]


@pytest.mark.parametrize("trap", TRAPS.values(), ids=TRAPS)
def test_the_simulator_catches_the_broken_rule_when(trap):
    with ExitStack() as stack:
        for change in trap.breaks:
            stack.enter_context(broken(*change))
        assert outcome_of(trap)[trap.result]


def unheard_pair(duration_s=10):
    """They commit in a blackout. When it ends, the one with the later turn can no longer stop."""
    cars = robot(1, "ve", **EXACT), robot(2, "sn", **EXACT)
    faults = fault("blackout", for_s=5.6), fault("stall", car=1, at_s=5.1, for_s=4)
    reasons = {1: set(), 2: set()}
    outcome = simulate(
        on(CROSS, *cars, faults=faults, membership="open", duration_s=duration_s),
        observer=lambda _, car, command: reasons[car].add(command.blocker),
    )
    return outcome, reasons


def test_two_cars_that_commit_unheard_each_stop_as_soon_as_they_can_and_say_so():
    outcome, reasons = unheard_pair()
    assert not outcome.contacts
    assert (Why.OUTRANKED, 2) in reasons[1]
    assert (Why.UNAGREED, 1) in reasons[2]
    with broken(Rival.limit, "if held_m > until_m or message.overrun", "if False"):
        assert unheard_pair()[0].contacts


def test_of_two_that_committed_unheard_the_one_outside_the_crossing_gives_way():
    outcome, _ = unheard_pair(duration_s=40)
    assert not outcome.contacts
    assert not outcome.unfinished
    with broken(*NEVER_MENDS):
        assert unheard_pair(duration_s=40)[0].unfinished
