"""What a released daemon makes of a car that states its hardest braking."""

import pytest

from tests.released.test_newer_messages import START
from tests.released.test_newer_messages import released as released
from tests.released.test_together import release as release
from tests.wire.test_codec import SAMPLE


@pytest.mark.parametrize("roster", [None, [1, 2]])
def test_the_mark_changes_nothing(released, roster):
    def speaker(finished, **fields):
        answer = {"id": 2, "route": 10, "finished": finished, **fields}
        return lambda slot: [SAMPLE._replace(acks=((1, START + 1, START + slot + 1),), **answer)]

    rushing, absent = {"stage": 2, "front_mm": 9000, "tail_mm": 0}, {"stage": 0, "trip": 0, "request": 0}
    outcomes = released(
        roster, *(speaker(mark, **each) for each in (rushing, absent) for mark in ((), ((2, 0),)))
    )
    assert outcomes == [[["yields to car 2"], False]] * 2 + [[[], True]] * 2
