import json
import tomllib
from typing import get_args

import pytest

from tests.config.reference import DOCS, assert_in_step, example
from tests.support import v2vd
from v2vd.config.common import BodyKeys, Common
from v2vd.errors import UsageError
from v2vd.lab import faults
from v2vd.lab.results import run_directory
from v2vd.lab.scenario import (
    Scenario,
    ScenarioCar,
    ScenarioStation,
    SiteCar,
    examples,
    load_scenario,
    scenario_from,
    to_toml,
)

TEXT = """
[[cars]]
id = 1
arm = "south"
turn = "straight"
distance_m = 60

[[cars]]
id = 2
arm = "west"
turn = "left"
distance_m = 70

[[faults]]
kind = "loss"
rate = 0.3
"""
KINDS = get_args(get_args(faults.Fault)[0])


@pytest.fixture
def path(tmp_path):
    return tmp_path / "scénario 1.toml"


@pytest.mark.parametrize("name", examples())
def test_every_example_loads_and_survives_being_written_out(name):
    scenario = load_scenario(name)
    written = to_toml(scenario.model_dump(exclude={"intersection"} if scenario.site else None))
    assert scenario_from(tomllib.loads(written), name) == scenario


def test_a_scenario_from_windows_reads_like_a_clean_one(path):
    path.write_text(TEXT)
    clean = load_scenario(str(path))
    path.write_text(TEXT.replace("south", "South").replace("loss", "Loss"), "utf-16", newline="\r\n")
    assert load_scenario(str(path)) == clean
    assert clean.faults[0].rate == 0.3


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("id = 2", "id = 1", "cars[2].id: id 1 is repeated"),
        ("= 70", "= 7", "cars[2].distance_m: the car cannot stop from where it starts"),
        ('turn = "left"', "", "cars[2].turn: this key is required"),
        ("0.3", "0,3", "line 16: write a decimal point, not a comma"),
        ("0.3", "30", "faults[1].rate: should be less than or equal to 1, not 30"),
        ("0.3", "0.3\ncar = 9", "faults[1].car: there is no car 9"),
        ("= 70", "= 70\nhardest_brake_mps2 = 1", "cars[2].hardest_brake_mps2: must be at least brake_mps2"),
        ('"loss"\nrate = 0.3', '"stall"\nunheard = true', "faults[1].unheard: needs `when`"),
        ('"loss"\nrate = 0.3', '"stall"\nwhen = "crosed"', "faults[1].when: should be"),
        ('"loss"\nrate = 0.3', '"stall"\nbrake_mps2 = 4', "faults[1].brake_mps2: must be at least the"),
        ("rate", "rat", "faults[1].rat: unknown key; did you mean rate?"),
        ("loss", "los", "faults[1].kind: 'los' is unknown; did you mean loss?"),
        ('kind = "loss"', "", "faults[1].kind: this key is required"),
        ("[[faults]]", "[faults]", "faults: should be a list of tables; write [[faults]]"),
        ("0.3", "0.3\nduration_s = 9", "faults[1].duration_s: unknown key here; it belongs at the top"),
        (TEXT, "", "cars: this key is required"),
        (TEXT, TEXT * 126, "cars: at most 250 are allowed"),
        (TEXT, 'protocol = "paper"\nmembership = "open"' + TEXT, "membership: the paper's protocol needs"),
    ],
    ids=lambda text: text[:20].strip(),
)
def test_a_mistake_is_told_with_file_place_and_cause(path, old, new, message):
    path.write_text(TEXT.replace(old, new))
    with pytest.raises(UsageError) as caught:
        load_scenario(str(path))
    assert str(caught.value).startswith(f"{path}: {message}")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["crosing"], "crosing: no such file or example; did you mean crossing?"),
        (["x" * 300], "File name too long"),
        (["/"], "/: Is a directory"),
        (["crossing", "--protocol", "papr"], "protocol (set by --protocol): should be"),
        (["crossing", "--out", __file__], f"--out: {__file__}: not a directory"),
    ],
)
def test_a_wrong_call_gets_one_line_and_status_2(words, message):
    result = v2vd("sim", *words)
    assert (result.returncode, result.stdout, result.stderr.count("\n")) == (2, "", 1)
    assert message in result.stderr


def test_a_fault_shorter_than_a_slot_still_lasts_one():
    assert faults.Blackout(kind="blackout", at_s=0.3, for_s=0.01).window(0.1) == (3, 4)


def test_an_earlier_runs_files_are_cleared_and_no_others(tmp_path):
    for name in ("car-9.jsonl", "radio-9.jsonl", "daemon-9.log", "summary.json", "notes.txt"):
        (tmp_path / name).touch()
    with run_directory(tmp_path):
        assert [path.name for path in tmp_path.iterdir()] == ["notes.txt"]


def test_the_reference_gives_every_key_default_and_limit():
    shared = Common.model_fields.keys() - {"protocol"}
    assert_in_step("scenarios.md", "Top level", Scenario, {*shared, "cars", "faults", "stations"})
    assert_in_step("scenarios.md", "`[[cars]]`", ScenarioCar, BodyKeys.model_fields)
    assert_in_step("scenarios.md", "On a site", SiteCar, BodyKeys.model_fields)
    assert_in_step("scenarios.md", "`[[stations]]`", ScenarioStation)
    assert_in_step("scenarios.md", "`[[faults]]`", faults.Blackout, {"kind"})
    for model in KINDS:
        (kind,) = get_args(model.model_fields["kind"].annotation)
        assert_in_step("scenarios.md", f"`{kind}`", model, faults.Blackout.model_fields)
    assert all(
        f"`{key}`" in (DOCS / "scenarios.md").read_text()
        for key in shared - {"intersection", "paper", "site"}
    )


def test_the_references_example_runs(path):
    path.write_text(example("scenarios.md"))
    assert json.loads(v2vd("sim", path, "--json").stdout)["crossed"] == 2


def test_a_table_within_a_table_is_written_inline():
    text = to_toml({"intersection": {"arm_bearings_deg": {"east": 95.0, "south": None, "west": 268.0}}})
    assert tomllib.loads(text) == {"intersection": {"arm_bearings_deg": {"east": 95, "west": 268}}}
