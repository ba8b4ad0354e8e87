import json

import pytest

from tests.support import v2vd
from v2vd.lab.verify.cases import THOROUGH, Case, SiteCase
from v2vd.lab.verify.search import verify


@pytest.mark.slow
def test_both_protocols_are_safe_and_live_for_two_cars():
    result = v2vd("verify", "--json")
    verdict = json.loads(result.stdout)
    assert (result.returncode, verdict["safe"], verdict["live"]) == (0, True, True)
    assert {case["case"].split(",")[0] for case in verdict["cases"]} == {"paper", "cumulative"}
    assert all(case["states"] > 5000 for case in verdict["cases"])
    for site in ("two junctions in a row", "a merge", "a two-way lane", "check-in on a roster"):
        assert any(site in case["case"] for case in verdict["cases"])


@pytest.mark.slow
@pytest.mark.parametrize("case", [case for case in THOROUGH if not isinstance(case, SiteCase)], ids=str)
def test_second_laps_and_more_trouble_at_a_junction_are_safe_and_live(case):
    verdict = verify(case)
    assert (verdict.safe, verdict.live) == (True, True)
    assert verdict.states > 5000


@pytest.mark.slow
def test_three_cars_with_two_in_one_lane_are_safe_and_live():
    verdict = verify(Case("cumulative", cars=3, troubled=0, staggered=False, queue=True))
    assert (verdict.safe, verdict.live) == (True, True)
    assert verdict.states > 5000


def test_three_cars_under_the_papers_protocol_are_refused_and_not_searched_as_two():
    result = v2vd("verify", "--cars", "3", "--protocol", "paper", "--thorough")
    assert (result.returncode, result.stdout) == (2, "")
    assert "--cars: the paper's protocol is for two cars" in result.stderr
