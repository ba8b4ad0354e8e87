"""Short runs with voters, at a junction and on a site, and what they must show."""

import pytest

from tests.daemon.site_rig import EIGHT
from tests.lab.watch import body
from tests.support import car, read_lines

JUNCTION = {"cars": [car(1, "south", 12, speed_mps=5.0), car(2, "west", 12, speed_mps=5.0)]}
SITE = {
    "site": EIGHT | {"speed_limit_mps": 3},
    "cars": [{"id": 1, "route": ["a", "b"]}, {"id": 2, "route": ["d", "e"]}],
}
WITNESS = {"membership": "open", "witnesses": [9], "stations": [{"id": 9, "x_m": 3, "y_m": 3}]}


def places(quick=None):
    """Run a test at both. All but the `quick` one are left to `make test-slow`."""
    both = {"junction": JUNCTION, "site": SITE}
    marked = [pytest.param(p, id=n, marks=() if p is quick else pytest.mark.slow) for n, p in both.items()]
    return pytest.mark.parametrize("place", marked)


def _tracks(out):
    return [read_lines(out / f"car-{car_id}.jsonl") for car_id in (1, 2)]


def assert_both_crossed(out):
    """Their paths cross, so they are apart only if they took turns."""
    a, b = ({line["slot"]: body(line) for line in lines} for lines in _tracks(out))
    assert any(one.intersects(other) for one in a.values() for other in b.values())
    assert not any(a[slot].intersects(b[slot]) for slot in a.keys() & b.keys())


def assert_nobody_went(out):
    for lines in _tracks(out):
        assert lines
        assert not any(line["phase"] in ("cross", "exit") for line in lines)
        line_m = lines[0]["authority_m"] if "route" in lines[0]["run"] else 0
        assert max(line["authority_m"] for line in lines) <= line_m
