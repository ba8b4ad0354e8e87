"""`v2vd sumo`, judged by SUMO's own files."""

import json
import subprocess
import sys
from statistics import fmean
from xml.etree import ElementTree

import pytest

from tests.support import read_lines, v2vd
from v2vd.lab.check.summary import check
from v2vd.lab.sumo.four_arms.study import arrivals


def sumo(*words, **options):
    done = v2vd("sumo", "--json", *words, **options)
    return done.returncode, json.loads(done.stdout)


def delays_s(directory):
    trips = ElementTree.parse(directory / "tripinfo.xml").iter("tripinfo")
    return [float(trip.get("timeLoss")) + float(trip.get("departDelay")) for trip in trips]


def collisions(directory):
    return len(ElementTree.parse(directory / "collisions.xml").findall("collision"))


def share_lost(directory):
    lines = [line for path in directory.glob("radio-*.jsonl") for line in read_lines(path)]
    lost = sum(line.get("lost", 0) for line in lines)
    return lost / (lost + sum(len(line["heard"]) for line in lines))


@pytest.mark.slow
def test_on_a_harsh_channel_all_cross_sooner_than_at_any_light_or_sign(tmp_path):
    out = tmp_path / "a, b: é"
    status, result = sumo("--demand", 400, "--seed", 9, "--duration", 150, "--compare", "--out", out)
    assert (status, result["collisions"], collisions(out)) == (0, 0, 0)
    assert result == json.loads((out / "summary.json").read_text())
    assert len(delays_s(out)) == result["crossed"] == len(result["cars"]) == len(arrivals(400, 9, 150))
    assert result["mean_delay_s"] == round(fmean(delays_s(out)), 2) <= 3.0
    own, floor, *others = result["rows"]
    assert len(others) == 10
    assert floor["mean_delay_s"] < own["mean_delay_s"] < min(row["mean_delay_s"] for row in others) / 2
    assert own["p95_delay_s"] < min(row["p95_delay_s"] for row in others)
    assert (out / "delays.png").read_bytes().startswith(b"\x89PNG")
    assert check(out).passed
    assert 0.15 < share_lost(out) < 0.3  # cars are some 200 m apart, which loses 23 %


@pytest.mark.slow
def test_with_no_protocol_cars_collide(tmp_path):
    status, result = sumo("--duration", 100, "--protocol", "none", "--out", tmp_path)
    assert status == 1
    assert collisions(tmp_path) >= result["collisions"] == len(result["contacts"]) > 0
    # The traces follow SUMO's truth, so the independent check sees those that met in the box.
    seen = {contact.cars for contact in check(tmp_path).contacts}
    assert seen
    assert seen <= {tuple(contact["cars"]) for contact in result["contacts"]}


@pytest.mark.parametrize(
    ("words", "least", "most"),
    [(("--channel", "perfect", "--sigma", 1.5), 0, 0), (("--xi", 0.9, "--no-repeat"), 0.5, 0.8)],
    ids=["poor positions", "bursts"],
)
@pytest.mark.slow
def test_all_cross_with(tmp_path, words, least, most):
    status, result = sumo("--duration", 60, "--out", tmp_path, *words)
    assert (status, result["crossed"]) == (0, len(arrivals(300, 1, 60)))
    assert least <= share_lost(tmp_path) <= most


@pytest.mark.slow
def test_several_demands_and_seeds_are_pooled_and_each_repeats_exactly(tmp_path):
    words = ("--duration", 30, "--out", tmp_path / "all", "--plot", tmp_path / "delays.svg")
    status, result = sumo("--demand", "100,300", "--seed", "1,2", *words)
    assert status == 0
    pooled = [delays_s(tmp_path / "all" / f"300-{seed}") for seed in (1, 2)]
    assert [row["demand"] for row in result["rows"]] == [100, 300]
    assert result["rows"][1]["mean_delay_s"] == round(fmean(pooled[0] + pooled[1]), 2)
    assert "<svg" in (tmp_path / "delays.svg").read_text()
    sumo("--seed", 2, "--duration", 30, "--out", tmp_path / "again", "--no-traces")
    assert delays_s(tmp_path / "again") == pooled[1]
    assert not list((tmp_path / "again").glob("*.jsonl"))


def test_a_run_in_which_nobody_comes_says_so():
    done = v2vd("sumo", "--demand", 1, "--duration", 1)
    assert done.returncode == 0
    assert "0 of 0 crossed" in done.stdout


@pytest.mark.parametrize(
    "words",
    [
        ("--demand", "0"),
        ("--demand", "3e2"),
        ("--demand", "100,"),
        ("--demand", "99999"),
        ("--seed", "-1"),
        ("--seed", ",".join(map(str, range(1001)))),
        ("--duration", "nan"),
        ("--protocol", "paper"),
        ("--hardest-brake-mps2", "20.1"),
        ("--plot", "delays.doc"),
        ("--plot", "/dev/null/delays.png"),
        ("--out", "/dev/null/x"),
    ],
    ids=lambda words: " ".join(words)[:30],
)
def test_a_wrong_call_is_refused_by_name(words):
    done = v2vd("sumo", *words)
    assert (done.returncode, done.stdout) == (2, "")
    assert words[0] in done.stderr
    assert "Traceback" not in done.stderr


def test_without_the_extra_it_says_what_to_install():
    code = "import sys; sys.modules['libsumo'] = None; from v2vd.cli import main; main()"
    done = subprocess.run([sys.executable, "-c", code, "sumo"], capture_output=True, text=True, check=False)
    assert done.returncode == 2
    assert "[sumo]" in done.stderr


@pytest.mark.slow
def test_repeats_take_the_delay_out_of_bursts_and_fit_in_the_air():
    words = "--demand", 400, "--duration", 60, "--xi", 0.9, "--bit-rate-mbps", 6
    (_, repeated), (_, alone) = sumo(*words), sumo(*words, "--no-repeat")
    assert repeated["mean_delay_s"] < alone["mean_delay_s"] / 2
    assert alone["airtime"]["repeats"] == 0 < repeated["airtime"]["repeats"]
    assert repeated["airtime"]["peak_share"] < 0.65
    assert repeated["airtime"]["late_messages"] == 0
