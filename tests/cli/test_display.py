"""What a person sees of a run."""

import pytest
import typer

import v2vd
from v2vd.cli.display import Narrator, conclude, progress
from v2vd.core.car import Command
from v2vd.core.reasons import Blocker, Why
from v2vd.core.safety.protocol import Control, Phase


def test_the_plain_scheduler_is_named_by_what_it_does(capsys):
    run = v2vd.simulate("crossing", scheduler=v2vd.Scheduler)
    with pytest.raises(typer.Exit):
        conclude(run, as_json=False)
    for text in capsys.readouterr().out, str(run), str(v2vd.CampaignResult(scheduler=run.scheduler)):
        assert "Scheduler: first come, first served." in text


@pytest.mark.parametrize(
    ("phase", "told"),
    [
        (Phase.ENTER, "car 1 requests: follows car 2"),
        (Phase.WAIT, "car 1 follows car 2"),
        (Phase.CROSS, "car 1 drives on, but follows car 2"),
    ],
)
def test_a_reason_reads_on_from_what_the_car_does(capsys, phase, told):
    narrator = Narrator(v2vd.load_scenario("crossing"), as_json=False)
    narrator(1.0, 1, Command(1, phase, Control.MAIN, Blocker(Why.FOLLOWING, 2), 0.0, 0.0))
    assert capsys.readouterr().out.endswith(f"{told}\n")


@pytest.mark.parametrize(("in_percent", "line"), [(False, "8 of 20, a note\n"), (True, "40 %, a note\n")])
def test_progress_counts_only_what_has_a_unit(capsys, in_percent, line):
    with progress(20, in_percent) as show:
        show(8, "a note")
    assert capsys.readouterr().err == line
