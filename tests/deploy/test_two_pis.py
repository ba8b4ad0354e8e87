"""docs/raspberry-pi.md, followed in two blank Debian containers that boot systemd."""

import json
import os
import secrets
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from functools import partial

import pytest

from tests.deploy.tools import run, wait_for
from tests.support import require, v2vd

pytestmark = [pytest.mark.docker, pytest.mark.timeout(1800)]

# The containers lack the capability to set the clock, so chronyd only tracks its offset (-x). And Debian's
# chrony-wait cannot set up its user namespace in one.
IMAGE = r"""
FROM {base}
RUN apt-get update -qq && apt-get install -y -qq --no-install-recommends dbus iproute2 systemd \
    systemd-timesyncd
RUN mkdir /etc/systemd/system/chrony.service.d && printf '%s\n' '[Unit]' ConditionCapability= \
    '[Service]' ExecStart= 'ExecStart=!/usr/sbin/chronyd -x' >/etc/systemd/system/chrony.service.d/x.conf
RUN mkdir /etc/systemd/system/chrony-wait.service.d && printf '%s\n' '[Service]' PrivateUsers=no \
    >/etc/systemd/system/chrony-wait.service.d/x.conf
ENV container=docker
STOPSIGNAL SIGRTMIN+3
"""
BOOT = """
ip link set eth0 down && ip link set eth0 name wlan0 up
for own in $(findmnt --submounts --list --noheadings --output TARGET /sys/fs/cgroup); do
  mount -o remount,bind,rw "$own"
done
exec /lib/systemd/systemd
"""
# chronyd finds no fault in this file until it starts.
WILL_NOT_START = "echo 'refclock SOCK /nowhere/socket' >/run/bad.conf"
EVERYTHING = """
dpkg-query -W -f '${db:Status-Status} ${Package}\\n' | grep ^installed
find /etc/systemd/system /usr/local/bin /opt -maxdepth 2 -printf '%p %l\\n' | sort
find /etc -type f '(' -path '/etc/chrony/*' -o -path '/etc/v2vd/*' ')' -exec cksum {} + | sort
for unit in v2vd chrony; do systemctl is-active $unit | grep -x active || echo stopped; done
"""


def shell(container, script, status=0):
    return run("docker", "exec", "--workdir", "/v2vd", container, "sh", "-ec", script, status=status)


@pytest.fixture(scope="module")
def pis(clone):
    require("WHEELHOUSE" in os.environ, "runs only on the throw-away engine of `make test-compose`")
    name = f"v2vdtest{secrets.token_hex(4)}"
    with ExitStack() as stack:
        run("docker", "build", "--tag", name, "-", input=IMAGE.format(base=os.environ["BASE_IMAGE"]))
        run("docker", "network", "create", "--subnet=10.27.35.0/24", "--gateway=10.27.35.254", name)
        stack.callback(run, "docker", "network", "rm", name)
        for car in (1, 2):
            run(
                *("docker", "run", "--detach", f"--name={name}-{car}", f"--volume={clone}:/v2vd:ro"),
                *(f"--network={name}", f"--ip=10.27.35.{car}", "--cgroupns=private", "--tmpfs=/run"),
                *("--cap-add=SYS_ADMIN", "--cap-add=NET_ADMIN", "--cap-add=SYS_NICE"),
                *("--security-opt=apparmor=unconfined", name, "sh", "-ec", BOOT),
            )
            stack.callback(run, "docker", "rm", "--force", f"{name}-{car}")
        shells = [partial(shell, f"{name}-{car}") for car in (1, 2)]
        for pi in shells:
            wait_for("=active", partial(pi, "echo =$(systemctl is-active multi-user.target)"))
        with ThreadPoolExecutor() as pool:
            list(pool.map(set_up, shells, (1, 2), ("lead", "follow")))
        yield shells


def unit(pi, key, name="v2vd"):
    return pi(f"systemctl show --value --property={key} {name}").strip()


def set_up(pi, car, role):
    if role == "lead":  # a first try that fails after chrony has displaced systemd-timesyncd
        before = pi(EVERYTHING)
        pi(WILL_NOT_START)
        said = pi("deploy/install.sh --config deploy/examples/car-1.toml --chrony /run/bad.conf", status=2)
        assert "Removing systemd-timesyncd" in said
        assert pi(EVERYTHING) == before, said
    pi(f"deploy/install.sh --config deploy/examples/car-{car}.toml --chrony deploy/chrony/{role}.conf")
    pi("echo 'OPTIONS=--out /var/lib/v2vd/traces' >/etc/default/v2vd")


def test_two_blank_machines_get_to_a_crossing(pis, tmp_path):
    follower = pis[1]
    follower("chronyc waitsync 300 0 0 1")
    assert "10.27.35.1" in follower("chronyc -n tracking")
    for pi in pis:
        pi("systemctl start v2vd")  # which returns only once the daemon says that it is ready
    for car, pi in enumerate(pis, 1):
        wait_for("is through", partial(pi, "journalctl --unit v2vd --output cat"))
        wait_for("True", lambda pi=pi: str(json.loads(pi("v2vd status --json"))["finished"]))
        (tmp_path / f"car-{car}.jsonl").write_text(pi(f"cat /var/lib/v2vd/traces/car-{car}.jsonl"))
    assert "No contact, and 2 of 2 crossed." in v2vd("check", tmp_path).stdout
    print(follower("v2vd status; journalctl --unit v2vd --output cat"))


def test_doctor_hears_the_other_machine_and_names_a_misspelt_interface_as_run_does(pis):
    for pi in pis:
        pi("systemctl start v2vd")
    as_daemon = "runuser -u v2vd -- v2vd {} /etc/v2vd/v2vd.toml"
    # Its verdict depends on how late this machine's timers are.
    doctor = partial(pis[1], as_daemon.format("doctor --json"), status=None)
    report = json.loads(wait_for('"peers": [{"id": 1,', doctor))
    print(report)
    verdicts = {finding["check"]: finding["verdict"] for finding in report["checks"]}
    assert (verdicts["interface"], verdicts["multicast"]) == ("ok", "ok")
    for command in ("doctor", "run"):
        refusal = pis[1](f"V2VD_NETWORK__INTERFACE=wlna0 {as_daemon.format(command)}", status=2)
        assert "there is no interface 'wlna0'; did you mean wlan0?" in refusal


def test_the_service_is_confined_and_the_watchdog_revives_a_frozen_daemon(pis):
    leader = pis[0]
    leader("systemctl start v2vd")
    process = unit(leader, "MainPID")
    confinement = leader(f"cat /proc/{process}/status")
    assert "CapBnd:\t0000000000000000" in confinement
    assert f"Uid:\t{leader('id -u v2vd').strip()}" in confinement
    ready_us = int(unit(leader, "ActiveEnterTimestampMonotonic"))
    wait_for("True", lambda: str(int(unit(leader, "WatchdogTimestampMonotonic")) > ready_us))
    leader("systemctl reload v2vd")
    wait_for("read its clock offset", partial(leader, "journalctl --unit v2vd"))

    leader(f"kill -STOP {process}")
    wait_for("Watchdog timeout", partial(leader, "journalctl --unit v2vd"))
    wait_for("True", lambda: str(unit(leader, "MainPID") not in ("0", process)))
    wait_for("running", partial(unit, leader, "SubState"))


def test_the_same_unit_runs_a_witness_with_which_a_car_goes_alone(pis):
    def run_with(pi, script):
        # An earlier test may have stopped the other car in mid-trip, and it would rightly be waited for.
        pi("systemctl stop v2vd; rm -f /var/lib/v2vd/car-*.json")
        pi(f"{{ {script}; }} >/etc/v2vd/v2vd.toml; systemctl reset-failed v2vd; systemctl restart v2vd")

    pole, robot = pis
    try:
        run_with(pole, "cat deploy/examples/witness.toml")
        run_with(robot, "echo 'witnesses = [9]'; cat deploy/examples/car-2.toml")
        since = f"journalctl --output cat _SYSTEMD_INVOCATION_ID={unit(robot, 'InvocationID')}"
        wait_for("goes", partial(robot, since))  # although car 1 of its roster is switched off
    finally:
        for car, pi in enumerate(pis, 1):
            run_with(pi, f"cat deploy/examples/car-{car}.toml")


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("--chrony deploy/chrony/pps.conf", "needs /dev/pps0"),
        ("--chrony /run/bad.conf", "chrony.service does not start"),
        ("--chrony deploy/chrony/follow.conf --config /run/bad.toml", "there is no interface 'wlan9'"),
    ],
)
def test_an_install_that_fails_leaves_the_daemon_and_chrony_running_as_they_were(pis, words, cause):
    leader = pis[0]
    leader(f"{WILL_NOT_START}; sed s/wlan0/wlan9/ /etc/v2vd/v2vd.toml >/run/bad.toml; systemctl start v2vd")
    before = leader(EVERYTHING)
    assert before.endswith("active\nactive\n")
    assert cause in leader(f"deploy/install.sh {words}", status=2)
    assert leader(EVERYTHING) == before
    leader("v2vd status")


def test_the_time_is_saved_at_the_start_and_at_a_shutdown(pis):
    leader = pis[0]
    leader("test -e /usr/lib/clock-epoch; touch --date=2001-01-01 /usr/lib/clock-epoch")
    leader("systemctl stop v2vd-save-clock")
    leader("test /usr/lib/clock-epoch -nt /etc/v2vd/v2vd.toml")


def test_after_a_reboot_it_starts_once_the_time_is_good_and_an_upgrade_restarts_it(pis):
    follower = pis[1]
    run("docker", "restart", "-t", "120", *follower.args)
    wait_for("=active", partial(follower, "echo =$(systemctl is-active v2vd)"))
    synchronised_us = int(unit(follower, "ActiveEnterTimestampMonotonic", "chrony-wait"))
    assert 0 < synchronised_us <= int(unit(follower, "ExecMainStartTimestampMonotonic"))

    before = unit(follower, "MainPID")
    assert "and restarted it" in follower("deploy/install.sh")
    assert unit(follower, "MainPID") not in ("0", before)
    follower("systemctl stop v2vd")
    assert unit(follower, "Result") == "success"
