import json
import shutil
import socket
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.daemon.rig import PARKED, plug
from tests.support import require
from v2vd.config.daemon import Config
from v2vd.core.messages import LOST, Ballot
from v2vd.core.safety.voting.electorate import digest
from v2vd.core.settings import Body
from v2vd.daemon.operator.doctor.local import check_brakes, check_keys, check_link, check_state
from v2vd.daemon.operator.doctor.network import check_power_saving
from v2vd.daemon.operator.doctor.timing import check_timer
from v2vd.daemon.operator.doctor.voters import check_voters
from v2vd.wire.auth import Keyring, PrivateKey


def examine(car):
    """Return the findings by check, and the peers."""
    result = car.cli("doctor", "--json")
    report = json.loads(result.stdout)
    failed = any(check["verdict"] == "fail" for check in report["checks"])
    assert (result.returncode, report["fit"]) == (int(failed), not failed)
    assert all(bool(check["remedy"]) == (check["verdict"] != "ok") for check in report["checks"])
    findings = {}
    for check in report["checks"]:
        findings[check["check"]] = findings.get(check["check"], "") + "{verdict}: {detail}\n".format(**check)
    return findings, report["peers"]


def test_doctor_and_run_name_a_misspelt_interface_alike(daemon):
    car = daemon(network={"interface": "l0"})
    doctor, run = car.cli("doctor"), car.cli("run")
    assert (doctor.returncode, doctor.stdout, doctor.stderr) == (run.returncode, "", run.stderr)
    assert run.returncode == 2
    assert "network.interface: there is no interface 'l0'; did you mean lo?" in run.stderr


def test_beside_a_running_daemon_it_lists_the_peers_and_disturbs_nobody(daemon, connect):
    car = daemon(roster=None).start()
    other = daemon(2, roster=None, vehicle=PARKED, clock={"offset_ms": 5000}).start()
    vehicle = connect(car)
    other.shows()
    vehicle.until(lambda answer: answer["authority_m"] is not None)
    with ThreadPoolExecutor() as pool:
        visit = pool.submit(examine, car)
        vehicle.until(lambda _: visit.done())
    findings, peers = visit.result()
    assert [(peer["id"], round(peer["offset_ms"], -3)) for peer in peers] == [(2, 5000)]
    assert "fail: car 2's clock is about" in findings["peers"]
    assert findings["multicast"].startswith("ok: 5 of 5")
    assert "not running" not in findings["daemon"]
    assert len(car.events("vehicle connected")) == 1
    for watched, heard in ((car, 2), (other, 1)):
        status = watched.shows()
        assert [peer["id"] for peer in status["peers"]] == [heard]
        assert status["counts"]["garbage"] == 0


def test_with_no_daemon_it_finds_a_twin_and_a_bad_source_and_leaves_nothing(daemon, directory, time_server):
    daemon(vehicle=PARKED, state_dir="twin").start().logs("started")
    time_server.fields = {"stratum": 16}
    findings, _ = examine(daemon(roster=[1, 2], clock={"ntp": time_server.name}))
    assert "fail: another daemon uses this car's id" in findings["peers"]
    assert "warn: does not hear car 2" in findings["peers"]
    assert findings["clock"] == f"fail: {time_server.name} is not synchronised\n"
    assert not (directory / "state").exists()


@pytest.mark.slow
def test_it_doubts_brakes_that_are_stated_to_be_exact(daemon):
    findings, _ = examine(daemon(vehicle={"source": "socket", "brake_mps2": 3, "hardest_brake_mps2": 3}))
    assert findings["brakes"].startswith("warn: it can always brake at 3 m/s², and never harder than 3, but")
    assert check_brakes(Body(hardest_brake_mps2=9)).verdict == "ok"


def test_it_finds_a_missing_address_and_a_firewall(daemon, places):
    require(shutil.which("nft") or shutil.which("nft", path="/usr/sbin:/sbin"), "needs nft")
    plug(*places)
    places[0].ip("address flush dev radio")
    places[0].run(
        "nft", "table ip t { chain c { type filter hook input priority 0; udp dport 27350 drop; }; }"
    )
    findings, _ = examine(daemon(1, places[0].prefix, network={"interface": "radio"}))
    assert findings["interface"] == "fail: radio has no IPv4 address\n"
    assert findings["multicast"].startswith("fail: 0 of 5")
    assert findings["clock"].startswith("warn: nothing checks")


RADIO = {"interface": "radio"}
NO_IPV6 = "echo 1 >/proc/sys/net/ipv6/conf/radio/disable_ipv6"


def test_it_finds_a_machine_with_the_same_address_and_a_daemon_beside_it_is_none(daemon, places):
    plug(*places)
    car = daemon(1, places[0].prefix, roster=None, network=RADIO).start()
    daemon(2, places[1].prefix, roster=None, network=RADIO, vehicle=PARKED).start().shows()
    car.shows()
    findings, peers = examine(car)
    assert (findings["addresses"][:25], len(peers)) == ("ok: sends from 10.27.35.1", 1)
    places[1].sh("ip address flush dev radio; ip address add 10.27.35.1/24 dev radio")
    assert "fail: another machine has this one's address, 10.27.35.1" in examine(car)[0]["addresses"]


def test_where_it_cannot_know_of_a_shared_address_it_warns_unless_it_would_hear_anyway(daemon, places):
    plug(*places)
    places[0].sh(NO_IPV6)
    places[1].sh("ip address flush dev radio; ip address add 10.27.35.1/24 dev radio")
    daemon(2, places[1].prefix, roster=None, network=RADIO, vehicle=PARKED).start().shows()
    car = daemon(1, places[0].prefix, roster=None, network=RADIO)
    findings, _ = examine(car)
    assert findings["addresses"].startswith("warn: without IPv6 on radio, nothing would show")
    assert findings["peers"].startswith("warn: hears no other car")
    places[0].sh("echo 1 >/proc/sys/net/ipv4/conf/radio/accept_local")
    findings, peers = examine(car)
    assert (findings["addresses"][:2], len(peers)) == ("ok", 1)


@pytest.mark.parametrize(
    ("setting", "words"),
    [("true", "fail: rp_filter discards what comes from 10.9.9.2"), (NO_IPV6, "warn: rp_filter discarded")],
)
def test_it_names_rp_filter_where_that_discards_a_car_in_another_subnet(daemon, places, setting, words):
    plug(*places)
    places[0].sh(f"{setting}; echo 2 >/proc/sys/net/ipv4/conf/all/rp_filter")
    places[1].sh("ip address flush dev radio; ip address add 10.9.9.2/24 dev radio")
    daemon(2, places[1].prefix, roster=[1, 2], network=RADIO, vehicle=PARKED).start().shows()
    assert examine(daemon(1, places[0].prefix, roster=[1, 2], network=RADIO))[0]["addresses"].startswith(
        words
    )


def test_it_names_snooping_where_a_daemon_is_in_range_and_the_group_does_not_come(daemon, switched):
    switch, (here, there) = switched
    # Its reports never reach the switch.
    switch.sh("nft 'table netdev t { chain c { type filter hook ingress device port1 priority 0; }; }'")
    switch.sh("nft add rule netdev t c ip protocol igmp drop")
    daemon(2, there.prefix, roster=[1, 2], network=RADIO, vehicle=PARKED).start().shows()
    checks = json.loads(daemon(1, here.prefix, roster=[1, 2], network=RADIO).cli("doctor", "--json").stdout)
    (peers,) = [check for check in checks["checks"] if check["check"] == "peers"]
    assert "a daemon at 10.27.35.2 is in range, but no message comes from it" in peers["detail"]
    assert "snooping" in peers["remedy"]


@pytest.mark.parametrize(
    ("said", "verdict"), [("Power save: on", "fail"), ("Power save: off", "ok"), ("command failed", "warn")]
)
def test_power_saving_is_judged_by_what_iw_says(tmp_path, monkeypatch, said, verdict):
    (tmp_path / "wlan0" / "phy80211").mkdir(parents=True)
    (tmp_path / "iw").write_text(f'#!/bin/sh\n[ "$*" = "dev wlan0 get power_save" ] && echo "{said}"')
    (tmp_path / "iw").chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    assert check_power_saving("wlan0", tmp_path).verdict == verdict


@pytest.mark.parametrize(
    ("late_ms", "verdict"), [([1] * 100, "ok"), ([1] * 99 + [60], "warn"), ([1] * 80 + [25] * 20, "fail")]
)
def test_a_timer_fails_if_it_is_often_late(late_ms, verdict):
    assert check_timer([ms * 10**6 for ms in late_ms], 100).verdict == verdict


def test_a_damaged_state_file_or_a_state_dir_that_is_a_file_fails(directory):
    assert check_state(directory, 1, 100).verdict != "fail"
    (directory / "car-1.json").write_text("{")
    assert "is damaged" in check_state(directory, 1, 100).detail
    assert "Not a directory" in check_state(directory / "car-1.json", 1, 100).detail


def test_a_link_that_cannot_be_made_or_has_no_vehicle_fails(directory, stack):
    stack.enter_context(socket.socket(socket.AF_UNIX)).bind(str(directory / "taken"))
    (directory / "file").touch()
    for name, cause in (
        ("x" * 108, "longer"),
        ("no/v", "directory"),
        ("file", "no socket"),
        ("taken", "in use"),
    ):
        finding = check_link(directory / name, directory, None)
        assert (finding.verdict, cause in finding.detail) == ("fail", True)
    for trouble, verdict in (("it has disconnected", "fail"), (None, "ok")):
        status = {"vehicle_trouble": trouble, "blockers": []}
        assert check_link(directory / "v", directory, status).verdict == verdict


def test_with_a_majority_a_car_that_is_off_is_no_trouble_and_a_station_needs_no_vehicle(daemon):
    keys = {"roster": [1, 2, 3], "quorum": "majority", "vehicle": {"source": "none"}}
    station = daemon(**keys).start()
    daemon(2, **keys).start().shows()
    station.shows()
    findings, _ = examine(station)
    assert findings["voters"] == (
        "ok: 2 of 3 can vote, this one included, and a car needs 2; no vote would come from 3\n"
    )
    assert "would wait" not in findings["peers"]
    assert "vehicle link" not in findings


def test_it_names_a_daemon_with_other_voters_and_one_with_none(daemon):
    others = (
        daemon(2, roster=[1, 2], quorum="majority", vehicle=PARKED).start(),
        daemon(3, roster=[1, 2, 3], vehicle=PARKED).start(),
    )
    for other in others:
        other.shows()
    findings, _ = examine(daemon(roster=[1, 2, 3], quorum="majority"))
    assert "fail: car 2 has other voters than 1, 2, 3\nwarn: 1 of 3 can vote" in findings["voters"]
    assert "fail: car 3 cannot be understood: it checks in with no voters" in findings["peers"]


WITNESSED = {"id": 1, "witnesses": [8, 9], "network": {"interface": "lo"}, "vehicle": {"source": "socket"}}


def test_a_voter_that_is_catching_up_does_not_count_and_a_daemon_must_have_the_files_voters():
    config, ours = Config.model_validate(WITNESSED), digest([8, 9])
    peers = [{"id": car, "trouble": None} for car in (8, 9)]

    def found(standing=0, **own):
        daemon = {"check_in": {"voters": [8, 9], "standing": "settled"} | own}
        findings = check_voters(config, peers, {9: Ballot(ours, standing=standing)}, daemon)
        return "; ".join(f"{finding.verdict}: {finding.detail}" for finding in findings)

    assert found() == "ok: 2 of 2 can vote, and a car needs 2"
    assert "warn: car 9 has lost its stored state, and does not vote yet; warn: 1 of 2" in found(LOST)
    assert found(voters=[9]).startswith("fail: the running daemon does not have the voters")


def test_keys_must_cover_the_witnesses():
    keys = [PrivateKey(car, bytes([car]) * 32) for car in (1, 8)]
    finding = check_keys(Config.model_validate(WITNESSED), Keyring(keys[0], keys))
    assert finding[1:3] == ("fail", "none is trusted for witness 9")
