"""The deployment's files, each read by the tool that it is for."""

import json
import re
import sys
from pathlib import Path

import pytest
import yaml

from tests.deploy.tools import DEPLOY, ROOT, compose_command, need, run
from v2vd.config.daemon import load_config

UNIT = DEPLOY / "v2vd.service"
CONFIGS = sorted(path for folder in ("compose", "examples") for path in DEPLOY.glob(f"{folder}/*.toml"))


def relative(path):
    return str(path.relative_to(DEPLOY))


@pytest.mark.parametrize("path", sorted(DEPLOY.glob("*.service")), ids=relative)
def test_systemd_finds_nothing_wrong_with_the_unit(tmp_path, path):
    # It insists that the program exists.
    unit = tmp_path / path.name
    unit.write_text(path.read_text().replace("/opt/v2vd/bin", str(Path(sys.executable).parent)))
    assert path.name not in run(need("systemd-analyze"), "verify", "--recursive-errors=no", unit)


def test_the_units_exposure_is_at_most_3():
    # The threshold is in tenths.
    report = run(need("systemd-analyze"), "security", "--offline=true", "--threshold=30", UNIT)
    assert f"Overall exposure level for {UNIT.name}" in report


@pytest.mark.parametrize("path", CONFIGS, ids=relative)
def test_each_example_is_valid_and_keeps_its_state_where_it_may_write(path):
    assert load_config(path, {}).state_dir == "/var/lib/v2vd"


@pytest.mark.parametrize("path", sorted(DEPLOY.glob("chrony/*.conf")), ids=relative)
def test_chronyd_reads_each_configuration_and_would_serve_the_daemon(path):
    directives = run(need("chronyd"), "-p", "-f", path).splitlines()
    assert {"allow 127.0.0.1", "allow all"} & set(directives)


def test_compose_accepts_the_file_and_only_the_injector_has_a_capability():
    profiles = {"chaos": "chaos", "witness": "witness"} | dict.fromkeys(
        ("robot1", "robot2", "laps"), "robots"
    )
    text = run(
        *compose_command(), *(f"--profile={name}" for name in {*profiles.values()}), "config", cwd=ROOT
    )
    services = yaml.safe_load(text)["services"]
    assert set(services) == {"clock", "car1", "car2", "verdict", *profiles}
    for name, service in services.items():
        assert (service["read_only"], service["cap_drop"], service.get("privileged")) == (True, ["ALL"], None)
        assert service.get("cap_add") == (["NET_ADMIN"] if name == "chaos" else None)
        assert service.get("profiles") == ([profiles[name]] if name in profiles else None)


@pytest.mark.parametrize("folder", ["compose", "examples"])
def test_the_witness_has_the_same_rules_as_cars_that_name_it(folder):
    named = {"V2VD_WITNESSES": "[9]"}
    witness = load_config(DEPLOY / folder / "witness.toml", named if folder == "compose" else {})
    assert (witness.vehicle.source, witness.rules.voters) == ("none", {witness.id})
    for car in (1, 2):
        assert load_config(DEPLOY / folder / f"car-{car}.toml", named).rules == witness.rules


def test_compose_repeats_the_health_checks_that_podman_drops_from_an_image():
    services = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]
    dockerfile = (ROOT / "Dockerfile").read_text().replace("\\\n", "")
    clock, car = re.findall(r"^HEALTHCHECK .*? CMD (.*)", dockerfile, re.MULTILINE)
    assert services["clock"]["healthcheck"]["test"] == ["CMD-SHELL", clock]
    for name in ("car1", "car2", "witness", "robot1", "robot2"):
        assert services[name]["healthcheck"]["test"] == ["CMD", *json.loads(car)]


def test_the_guide_gives_a_remote_sudo_a_terminal_and_keeps_gpsd_read_only():
    guide = (ROOT / "docs/raspberry-pi.md").read_text()
    # The redirection must be the remote shell's, or the prompt for the password would end up in the file.
    (remote,) = re.findall(r"^ssh .*sudo.*", guide, re.MULTILINE)
    assert re.fullmatch(r"ssh -t \S+ '[^']*'", remote)
    (options,) = re.findall(r'GPSD_OPTIONS="(.*?)"', guide)
    assert "-b" in options.split()


def test_shellcheck_passes_the_scripts():
    scripts = [DEPLOY / "install.sh", *ROOT.glob(".ci/compose*"), ROOT / ".ci/aarch64"]
    assert run(need("shellcheck"), *scripts) == ""
