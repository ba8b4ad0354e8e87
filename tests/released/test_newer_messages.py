"""What the first release makes of messages that it does not know."""

import json
import sys

import pytest

from tests.released.rig import environment, run
from tests.released.test_together import release as release
from tests.wire.test_codec import SAMPLE
from tests.wire.test_site_codec import BALLOT, FULL_SAMPLE, SITE_SAMPLE, VOTING_SAMPLE
from v2vd.wire.codec import encode

START = 1000 << 32
# Car 1 stands before the line. Each case is its roster, and the datagrams that it gets in each slot.
RELEASED_CAR = """
import json, sys
from v2vd.core.car import Car, Measurement
from v2vd.core.protocol import Stored
from v2vd.core.settings import Body, Rules
from v2vd.daemon.gate import Gate
from v2vd.daemon.hearing import Hearing
from v2vd.daemon.keys import Security
from v2vd.daemon.station import Station

def play(roster, slots):
    rules = Rules(roster=roster and frozenset(roster))
    station = Station(Car.start(1, Body(), rules, Stored(999), 11, 1000))
    gate = Gate(station, Hearing(rules), Security())
    for slot, datagrams in enumerate(slots):
        station.step(slot, Measurement(1, 7, slot / 10, -10.0, 0.1, authority_m=-10.0))
        station.saved(station.unsaved)
        for datagram in datagrams:
            gate.receive(bytes.fromhex(datagram), slot * 10**8 + 5 * 10**7)
    return [str(each) for each in station.car.blockers], station.car.protocol.committed

print(json.dumps([play(*case) for case in json.load(open(sys.argv[1]))]))
"""


@pytest.fixture
def released(release, tmp_path):
    def outcomes(roster, *speakers):
        """Return why the car holds and whether it has committed, after 3 s of each speaker's messages."""
        cases = [
            (
                roster,
                [
                    [encode(m._replace(slot=n, counter=START + n + 1)).hex() for m in says(n)]
                    for n in range(30)
                ],
            )
            for says in speakers
        ]
        (path := tmp_path / "cases.json").write_text(json.dumps(cases))
        return json.loads(run(sys.executable, "-c", RELEASED_CAR, path, env=environment(**release)))

    return outcomes


def test_it_takes_any_car_of_version_2_for_a_stranger(released):
    blind = VOTING_SAMPLE._replace(stage=0, ballot=BALLOT._replace(blind=1))
    samples = SITE_SAMPLE, FULL_SAMPLE, VOTING_SAMPLE, blind
    alone, *others = released(None, lambda _: [], *(lambda _, m=m: [m._replace(id=2)] for m in samples))
    assert alone == [[], True]
    assert others == [[["hears car 2 but cannot use its messages"], False]] * len(samples)


@pytest.mark.parametrize("roster", [None, [1, 2, 3]])
def test_no_clearance_frees_it_from_a_car_or_passes_for_an_answer(released, roster):
    def speaker(answers=True, finished=(), listed=()):
        def says(slot):
            answer = ((1, START + 1, START + slot + 1),)
            silenced = SAMPLE._replace(id=3, route=10, stage=2, trip=4, acks=answer)
            last = {"id": 2, "route": 1, "rank": 2**63, "finished": finished if slot > 8 else ()}
            return [silenced] * (slot < 5) + [SAMPLE._replace(acks=listed + answer * answers, **last)]

        return says

    relayed, cleared, voided, own = released(
        roster,
        speaker(finished=((3, 4),)),
        speaker(finished=((3, 0),), listed=((3, 0, START + 5),)),
        speaker(finished=((3, 0),), listed=((3, 0, START + 4), (3, 0, START + 5))),
        speaker(False, ((3, 4), (1, 0)), ((1, 0, START + 1), (1, 0, START + 2))),
    )
    assert relayed == [[], True]
    assert cleared == voided == [["yields to car 3"], False]
    assert own == [["waits for car 2 to acknowledge its request"], False]
