"""The protocol on a site, with the test saying where the vehicle is."""

import pytest

from tests.sites import LINE, on, robot
from v2vd.core.car import Measurement
from v2vd.core.safety.passages import Passages
from v2vd.core.safety.protocol import Stored
from v2vd.core.settings import Body
from v2vd.core.site.routes import way_past
from v2vd.core.site_car import start_car

BODY = Body(0.5, 0.4, 1.0, 1.0)


@pytest.mark.parametrize("centre_m", [0.0, 3.0, 25.0])
def test_the_first_claim_of_a_car_that_joins_ends_ahead_of_it(centre_m):
    """Others queue behind the end of a claim, and count on its car to move up to there."""
    rules = on(LINE, robot(1, "ac")).rules
    way, car = way_past(rules.map, ("a", "c")), start_car(1, BODY, rules, Stored(), nonce=1, now_s=0)
    waiting = Measurement(1, way.checksum, front_m=centre_m + 0.25, authority_m=-1, way=way, joining=True)
    for slot in range(1, 20):
        car.step(slot, waiting._replace(time_s=slot / 10), ())
        if car.protocol.passages:
            break
    assert car.protocol.passages[0].end_m > centre_m


def test_the_rules_for_a_site_with_no_voters_refuse_to_run_with_voters():
    rules = on(LINE, robot(1, "ac"), roster=[1, 2, 3], quorum="majority").rules
    with pytest.raises(ValueError, match="a site with voters needs VotedPassages"):
        Passages(1, rules, Stored(), 1, 0)
