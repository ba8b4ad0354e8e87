import json

import pytest

from tests.support import v2vd
from v2vd.lab.delay import expected_slots

PAPER = {  # for independent losses, and ξ = 0.5, 0.7 and 0.9
    ("open", 100): (3.1226, 3.2902, 3.6632, 6.8799),
    ("open", 300): (3.3550, 3.6832, 4.4302, 9.4832),
    ("open", 500): (3.5830, 3.9355, 4.8583, 10.4835),
    ("harsh", 100): (3.2475, 3.5227, 4.1331, 8.6273),
    ("harsh", 300): (3.7211, 4.0465, 5.0330, 10.8301),
    ("harsh", 500): (4.2389, 4.3033, 5.4093, 11.4832),
}


@pytest.mark.parametrize(("place", "slots"), PAPER.items())
def test_the_papers_equation_to_four_decimals(place, slots):
    assert tuple(round(expected_slots(*place, xi, "paper"), 4) for xi in (None, 0.5, 0.7, 0.9)) == slots


def test_cumulative_takes_three_slots_and_the_mean_burst():
    # A geometric burst has the mean (1 − p) / p, and p is e^−0.65 here.
    assert expected_slots("harsh", 500, None, "cumulative") == pytest.approx(2 + 1.915541)


def test_the_command_prints_the_figure_and_draws_the_panels(tmp_path):
    result = v2vd(
        "delay",
        "--environment",
        "harsh",
        "--distance",
        300,
        "--xi",
        0.7,
        "--json",
        "--plot",
        tmp_path / "d.svg",
    )
    assert json.loads(result.stdout)["expected_slots"] == pytest.approx(5.0330, abs=5e-5)
    assert (tmp_path / "d.svg").read_text().count('id="axes_') == 4


@pytest.mark.parametrize(
    "words", [("--distance", "nan"), ("--xi", "1.5"), ("--environment", "wet"), ("--plot", "/none/d.png")]
)
def test_a_wrong_flag_is_named(words):
    result = v2vd("delay", *words)
    assert result.returncode == 2
    assert words[0] in result.stderr
    assert "Traceback" not in result.stderr
