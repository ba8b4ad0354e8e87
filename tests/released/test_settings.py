"""Each release's settings, V2VD_ variables and maps mean what they meant, and give the same digests."""

import json
import tomllib
from pathlib import Path

import v2vd
from tests.released.data import differences
from tests.released.release import RELEASES, SECOND, for_each
from tests.released.rig import ask_here
from tests.released.samples import COMPILED
from v2vd.core.car import digest_of
from v2vd.daemon.config import load_config
from v2vd.lab.scenario import examples, load_scenario


def losses(old, loaded):
    # Cars whose digests differ take no notice of what the other says.
    return list(differences(old, {"digest": digest_of(loaded.rules), "values": loaded}))


@for_each("configurations")
def test_a_configuration_gives_the_same_values_and_digest(release, name, was):
    assert losses(was, load_config(release.settings_files("configurations")[name], {})) == []


def variables(table, prefix="V2VD_"):
    for key, value in table.items():
        if isinstance(value, dict):
            yield from variables(value, f"{prefix}{key.upper()}__")
        else:
            as_toml = json.dumps(value, separators=(", ", " = "))
            yield prefix + key.upper(), value if isinstance(value, str) else as_toml


@for_each("configurations")
def test_variables_can_stand_for_every_setting(tmp_path, release, name, was):
    path = release.settings_files("configurations")[name]
    table = tomllib.loads(path.read_text(encoding="utf-8"))
    if "map" in table.get("site", {}):
        table["site"]["map"] = str(path.parent / table["site"]["map"])
    (empty := tmp_path / "car.toml").touch()
    assert losses(was, load_config(empty, dict(variables(table)))) == []


@for_each("scenarios")
def test_a_scenario_gives_the_same_values_and_digest(release, name, was):
    assert losses(was, load_scenario(str(release.settings_files("scenarios")[name]))) == []


def test_every_example_keeps_its_name():
    names = {path.stem for release in RELEASES for path in release.fixtures.glob("scenarios/*.toml")}
    assert {"crossing", "figure-eight"} <= names <= examples().keys()


@for_each("gate")
def test_the_ros_gate_keeps_its_parameters_and_their_defaults(monkeypatch, release, name, was):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "deploy/ros2/v2vd_gate")
    from v2vd_gate.settings import read_settings

    assert list(differences(was["values"], read_settings(was["given"]))) == []


@for_each("maps")
def test_a_map_gives_the_same_digest_lanes_and_refuges(release, name, was):
    assert list(differences(was, ask_here("map", "check", release.inputs / "maps" / name))) == []
    if name in COMPILED:
        assert (
            list(differences(was, ask_here("map", "check", release.fixtures / f"compiled/{name}.site"))) == []
        )


def test_the_tables_of_a_compiled_map_keep_two_robots_apart():
    scenario = v2vd.build_scenario(
        site={"map": str(SECOND.fixtures / "compiled/track.toml.site")},
        cars=[{"id": 1, "route": ["a", "b"]}, {"id": 2, "route": ["south", "north"]}],
    )
    assert v2vd.simulate(scenario, protocol="none").collisions
    assert v2vd.simulate(scenario).passed
