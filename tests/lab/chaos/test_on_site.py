"""`v2vd chaos run` on a site."""

from itertools import combinations

import pytest

from tests.daemon.site_rig import EIGHT
from tests.lab.chaos.rig import run
from tests.lab.chaos.test_run import first_slot, heard, undisturbed
from tests.lab.watch import body
from tests.support import fault, v2vd
from v2vd.lab.scenario import to_toml

CARS = [{"id": 1, "route": ["a", "b"]}, {"id": 2, "route": ["d", "e"], "end": "park"}]


@pytest.mark.slow
def test_robots_cross_under_loss_with_a_daemon_killed_in_its_passage(tmp_path):
    faults = [fault("loss", rate=0.2), fault("crash", at_s=2.5, for_s=0.5)]
    summary = run(tmp_path, {"site": EIGHT, "slot_ms": 50, "cars": CARS, "faults": faults}, "nft")
    assert (summary["status"], summary["crossed"]) == (0, 2)
    tracks = [{line["slot"]: body(line) for line in keys["car"]} for keys in summary["cars"]]
    for a, b in combinations(tracks, 2):
        assert not any(a[slot].intersects(b[slot]) for slot in a.keys() & b.keys())
    for keys in summary["cars"]:
        assert sum("format" in line for line in keys["radio"]) == 2  # each start writes it once
        assert keys["kernel_drops"]
    lines = [line for keys in summary["cars"] for line in keys["car"]]
    assert any(line["phase"] == "offline" and line["speed_mps"] > 0 for line in lines)


def test_a_burst_counts_from_the_request_to_join(tmp_path):
    cars = [CARS[0], CARS[1] | {"start_s": 0.5}]
    faults = [fault("burst", car=2, slots=3, after_slots=1)]
    summary = undisturbed(tmp_path, {"site": EIGHT, "cars": cars, "faults": faults}, "nft", ticks=12)
    two = summary["cars"][1]
    enter = next(line["slot"] for line in two["radio"] if line["sent"] == "ENTER")
    assert enter > first_slot(summary)
    assert set(range(enter - 1, enter + 6)) - heard(two, 1) == set(range(enter + 1, enter + 4))
    assert two["kernel_drops"] == 3


def test_a_robot_that_is_taken_off_the_lanes_joins_again(tmp_path):
    site = EIGHT | {"speed_limit_mps": 4}
    faults = [fault("pull_out", at_s=0.8, for_s=1)]
    scenario = {"site": site, "slot_ms": 50, "duration_s": 30, "cars": CARS[:1], "faults": faults}
    summary = run(tmp_path, scenario, "nft")
    assert summary["status"] == 0
    assert any("placed" in line for line in summary["cars"][0]["car"])


@pytest.mark.parametrize("command", [["demo"], ["chaos", "run"]])
def test_a_route_that_the_vehicle_link_cannot_carry_is_refused(tmp_path, command):
    (path := tmp_path / "s.toml").write_text(
        to_toml({"site": EIGHT, "cars": [{"id": 1, "route": ["a", "d"] * 400}]})
    )
    done = v2vd(*command, path)
    assert (done.returncode, done.stdout) == (2, "")
    assert "s.toml: cars[0].route: too long for a line of the vehicle link" in done.stderr
