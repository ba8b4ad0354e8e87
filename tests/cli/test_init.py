import json
import re
import resource
import socket
import tomllib

import pytest

from tests.daemon.site_rig import AISLE, EIGHT
from tests.support import v2vd
from v2vd.config.daemon import Config, load_config
from v2vd.core.settings import Body, digest_of
from v2vd.lab.scenario import to_toml

CAR = ("--id", 7, "--interface", "lo")
PLACE = ("--latitude", 41.1642143, "--longitude", -104.843412, "--bearing", 12)


def test_doctor_accepts_what_init_writes(tmp_path):
    assert v2vd("init", *CAR, *PLACE, "--roster", "7, 8", cwd=tmp_path).returncode == 0
    config = load_config(tmp_path / "v2vd.toml", {})
    assert (config.id, config.roster, config.network.interface) == (7, [7, 8], "lo")
    site = config.rules.site
    assert (site.latitude_deg, site.longitude_deg, site.bearings_deg[0]) == (41.1642143, -104.843412, 12)
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as reserved, pytest.MonkeyPatch.context() as patch:
        reserved.bind(("127.0.0.1", 0))
        patch.setenv("V2VD_NETWORK__PORT", str(reserved.getsockname()[1]))
        checks = json.loads(v2vd("doctor", "v2vd.toml", "--json", cwd=tmp_path).stdout)["checks"]
    # Only the timer's verdict depends on how busy the machine is.
    assert {check["check"] for check in checks if check["verdict"] == "fail"} <= {"timer"}
    assert "multicast" in {check["check"] for check in checks}


@pytest.mark.parametrize("source", ["simulated", "socket", "GPSD", "none"])
def test_every_key_behind_a_hash_can_be_switched_on(source):
    text = v2vd("init", "-", "--id", 1, "--interface", "lo", *PLACE, "--source", source).stdout
    assert Config.model_validate(tomllib.loads(text)).vehicle.source == source.lower()
    config = Config.model_validate(tomllib.loads(re.sub(r"(?m)^# (\w+ = )", r"\1", text)))
    assert (config.roster, config.clock.ntp) == ([1, 2], "127.0.0.1")


def test_a_users_text_stays_text(tmp_path):
    text = 'C:\\new "ö😀" # [x] = \'$(id)'
    result = v2vd(
        "init", "car.toml", "--id", 1, "--interface", text, "--state-dir", text, "--json", cwd=tmp_path
    )
    config = load_config(tmp_path / json.loads(result.stdout)["path"], {})
    assert (config.network.interface, config.state_dir) == (text, text)
    assert "warning: on this machine: there is no interface" in result.stderr


def test_a_file_is_replaced_only_if_asked_and_only_whole(tmp_path):
    path, link = tmp_path / "car.toml", tmp_path / "link.toml"
    path.write_text("mine")
    path.chmod(0o640)
    link.symlink_to(path)
    assert "give --force" in v2vd("init", link, *CAR).stderr
    small = lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))  # noqa: E731
    for words in ((link, "--force"), (tmp_path / "new.toml",)):
        assert "File too large" in v2vd("init", *words, *CAR, preexec_fn=small).stderr
    assert (path.read_text(), sorted(tmp_path.iterdir())) == ("mine", [path, link])
    assert v2vd("init", link, *CAR, "--force").returncode == 0
    assert (load_config(path, {}).id, path.stat().st_mode & 0o777, link.is_symlink()) == (7, 0o640, True)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (("--latitude", 57), "(--longitude): is missing"),
        ((*PLACE, "--latitude", "nan"), "(--latitude): should be a finite number"),
        (("--roster", "1,2"), "(--roster): must include this car's own id, 7"),
        (("--roster", "7;8"), "--roster: '7;8' is no list of ids"),
        (("--interface", "lo\nid = 2"), "--interface: 'lo\\nid = 2' is not printable"),
        (("--witnesses", "9;"), "--witnesses: '9;' is no list of ids"),
        (("--witnesses", "9,9"), "(--witnesses): id 9 is repeated"),
        (("--quorum", "majority"), "(--quorum): a majority needs voters"),
        (("--quorum", "all", "--witnesses", "9"), '(--quorum): "all" cannot go with witnesses'),
        (("--witnesses", "7", "--arm", "west"), "(--arm)"),
        ((".", "--force"), "no plain file"),
        (("missing/car.toml",), "No such file"),
    ],
)
def test_a_wrong_call_gets_its_cause_and_writes_nothing(words, cause, tmp_path):
    result = v2vd("init", *CAR, *words, cwd=tmp_path)
    assert (result.returncode, result.stdout, list(tmp_path.iterdir())) == (2, "", [])
    assert cause in result.stderr


def junction_id(*words):
    text = v2vd("init", "-", "--interface", "lo", *words).stdout
    return Config.model_validate(tomllib.loads(text)).intersection.id


def test_each_junction_gets_its_own_id_and_its_cars_get_the_same():
    next_door = ("--latitude", 41.1651, *PLACE[2:])
    here = junction_id("--id", 1, *PLACE)
    assert here == junction_id("--id", 2, "--roster", "1,2", *PLACE) != junction_id("--id", 1, *next_door)
    ours = junction_id("--id", 1, "--roster", "1,2")
    assert ours == junction_id("--id", 2, "--roster", "2,1") != junction_id("--id", 3, "--roster", "3,4")
    assert 0 not in (here, ours)
    assert junction_id("--id", 1, "--junction", 12, *PLACE) == 12


def test_with_nothing_to_tell_junctions_apart_cars_keep_the_default_id_and_the_user_is_told(tmp_path):
    assert "--junction" in v2vd("init", *CAR, cwd=tmp_path).stdout
    assert load_config(tmp_path / "v2vd.toml", {}).intersection.id == 0


def written(tmp_path, *words):
    result = v2vd("init", "--force", "--interface", "lo", *words, cwd=tmp_path)
    return load_config(tmp_path / "v2vd.toml", {}), result.stdout


def test_a_majority_is_suggested_for_three_cars_and_set_only_if_asked_for(tmp_path):
    """A car that is added to a fleet of older configurations must still understand it."""
    assert "majority" not in written(tmp_path, "--id", 1, "--roster", "1,2")[1]
    config, said = written(tmp_path, "--id", 1, "--roster", "1,2,3")
    assert (config.rules.voters, "give --quorum majority" in said) == (None, True)
    config, said = written(tmp_path, "--id", 1, "--roster", "1,2,3", "--quorum", "majority")
    assert (config.rules.voters, "once 2 of the 3 cars know" in said) == ({1, 2, 3}, True)


@pytest.mark.parametrize("roster", [(), ("--roster", "1,2")])
def test_a_witness_has_no_vehicle_and_the_same_rules_as_its_cars(tmp_path, roster):
    car, _ = written(tmp_path, "--id", 1, "--witnesses", 9, *roster)
    witness, said = written(tmp_path, "--id", 9, "--witnesses", 9, *roster)
    assert (car.vehicle.source, witness.vehicle.source, witness.rules) == ("simulated", "none", car.rules)
    assert car.rules.junction_id
    assert ("brake" in said, "No car goes while a voter is off" in said) == (False, True)


@pytest.mark.parametrize(
    ("words", "step"),
    [
        ((), "Set the vehicle's length_m, width_m, accel_mps2 and brake_mps2 in it, then run"),
        (
            ("--length-m", 4, "--width-m", 1.7, "--brake-mps2", 3),
            "Set the vehicle's accel_mps2 in it, then run",
        ),
        (("--length-m", 4, "--width-m", 1.7, "--brake-mps2", 3, "--accel-mps2", 2), "Now run"),
    ],
)
def test_the_user_is_told_to_set_only_what_was_not_given(tmp_path, words, step):
    assert f"Wrote v2vd.toml. {step}: v2vd doctor v2vd.toml\n" in written(tmp_path, "--id", 1, *words)[1]


def on_map(directory, *words, file="v2vd.toml"):
    result = v2vd("init", file, "--force", "--interface", "lo", *words, cwd=directory)
    assert result.returncode == 0, result.stderr
    return load_config(directory / file, {}), result.stdout


@pytest.fixture
def track(tmp_path):
    (tmp_path / "maps").mkdir()
    (tmp_path / "maps/my track.toml").write_text(to_toml(EIGHT))
    return "maps/my track.toml"


def test_a_robot_finds_its_map_from_where_its_file_is_and_fits_it(tmp_path, track):
    (tmp_path / "deep/down").mkdir(parents=True)
    (tmp_path / "link").symlink_to("deep/down")
    config, said = on_map(tmp_path, "--id", 1, "--map", track, file="link/robot.toml")
    assert 'map = "../../maps/my track.toml"' in (tmp_path / "link/robot.toml").read_text()
    assert (config.vehicle.source, config.vehicle.body) == ("pose", Body(0.5, 0.4, 1, 0.5))
    assert (config.site.id, "--site" in said, "import" in said) == (0, True, False)
    text = v2vd("init", "-", *CAR, "--map", track, cwd=tmp_path).stdout
    assert tomllib.loads(text)["site"]["map"] == str(tmp_path / track)
    (tmp_path / "all.toml").write_text(re.sub(r"(?m)^# (\w+ = )", r"\1", text.replace("id = 7", "id = 1")))
    assert load_config(tmp_path / "all.toml", {}).vehicle.socket == "v.sock"


def test_cars_of_any_size_and_their_witness_agree_whatever_their_copy_of_the_map(tmp_path, track):
    site = ("--witnesses", 9, "--max-length-m", 0.8, "--stray-m", 0.1)
    body = ("--length-m", 0.7, "--width-m", 0.2, "--accel-mps2", 3, "--brake-mps2", 2)
    body += ("--hardest-brake-mps2", 5)
    assert v2vd("map", "import", track, "--out", "site.v2vd", *site[2:], cwd=tmp_path).returncode == 0
    one, _ = on_map(tmp_path, "--id", 1, "--roster", "1,2", "--map", track, *site, *body)
    two, _ = on_map(
        tmp_path, "--id", 2, "--map", "site.v2vd", *site[:2], "--source", "simulated", "--route", "a, d"
    )
    witness, _ = on_map(tmp_path, "--id", 9, "--map", track, *site)
    assert (one.vehicle.body, one.rules.map.stray_m) == (Body(0.7, 0.2, 3, 2, 5), 0.1)
    assert (two.vehicle.route, witness.vehicle.source) == (["a", "d"], "none")
    assert len({(each.site.id, digest_of(each.rules)) for each in (one, two, witness)}) == 1
    (tmp_path / track).write_text(to_toml(AISLE))
    assert on_map(tmp_path, "--id", 3, "--map", track, *site)[0].site.id == one.site.id != 0


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (("--map", "none.toml"), "none.toml: No such file"),
        (("--map", "bad.toml"), "bad.toml: ways[1]"),
        (("--map", ""), "--map: name a file"),
        (("good.toml", "--force", "--map", "./good.toml"), "is the map itself"),
        (("--map", "good.toml", "--length-m", 0.6), "give every car --max-length-m 0.6 or more"),
        (("--map", "good.toml", "--width-m", "nan"), "(--width-m): should be a finite number"),
        (("--map", "good.toml", "--stray-m", -1), "(--stray-m)"),
        (("--map", "good.toml", "--arm", "west"), "--arm: is for a junction"),
        (("--map", "good.toml", "--source", "simulated"), "(--route)"),
        (("--map", "good.toml", "--source", "simulated", "--route", "a,z"), "'z'"),
        (("--stray-m", 0.1), "--stray-m: needs --map"),
        (("--source", "Pose"), "pose needs --map"),
    ],
)
def test_a_wrong_map_or_size_is_refused_at_once(words, cause, tmp_path):
    files = {"good.toml": to_toml(AISLE), "bad.toml": to_toml(AISLE | {"ways": [{"nodes": ["a", "z"]}]})}
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    result = v2vd("init", *CAR, *words, cwd=tmp_path)
    assert (result.returncode, result.stdout, result.stderr.count("\n")) == (2, "", 1)
    assert cause in result.stderr
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == files
