"""Runs every check."""

import asyncio
from contextlib import closing
from importlib.util import find_spec
from ipaddress import IPv4Address
from pathlib import Path

import uvloop

from v2vd.config.daemon import Config, load_config
from v2vd.config.keys import load_keyring
from v2vd.config.vehicles import Gpsd
from v2vd.core.messages import Ballot
from v2vd.daemon.network.neighbours import Neighbours, can_discard
from v2vd.daemon.network.sockets import Radio, interface_index
from v2vd.daemon.operator.control import NoAnswerError, request, socket_path
from v2vd.daemon.operator.doctor import addresses, local, network, timing, voters
from v2vd.daemon.operator.doctor.finding import Finding
from v2vd.daemon.operator.doctor.robot import check_robot
from v2vd.daemon.operator.status import Status
from v2vd.daemon.records.link_quality import TIMED, PeerStatus
from v2vd.daemon.timing.clock import SharedClock
from v2vd.errors import UsageError
from v2vd.wire.auth import Keyring

LEAST_LISTEN_S = 2.0
_RESTART = "see its log; if the machine is not overloaded, restart it"


def _ask_daemon(config: Config, state_dir: Path) -> tuple[Status | None, Finding]:
    try:
        status: Status = request(socket_path(state_dir, config.id), "status", config.rules.slot_s)
    except NoAnswerError as error:
        if error.absent:
            return None, Finding("daemon", "ok", "not running")
        return None, Finding("daemon", "fail", str(error), f"check as the daemon's user, and {_RESTART}")
    if status["keeping_slots"]:
        return status, Finding("daemon", "ok", "running, and keeping its slots")
    return status, Finding("daemon", "fail", "running, but not keeping its slots", _RESTART)


def _on_the_air(
    config: Config, offset_ns: int, daemon: Status | None, may_run: bool, keyring: Keyring | None
) -> tuple[list[Finding], list[PeerStatus], set[IPv4Address], dict[int, Ballot]]:
    listen_s = max(LEAST_LISTEN_S, TIMED * config.rules.slot_s)
    unicast = bool(config.network.peers) and not may_run and network.unicast_is_free(config.network)
    try:
        radio = Radio(config.network, hear_unicast=unicast)
    except UsageError as error:
        remedy = "bring the interface up, and choose a port above 1023 that no other program has"
        late_ns = uvloop.run(timing.measure_lateness(LEAST_LISTEN_S))
        timer = timing.check_timer(late_ns, config.slot_ms)
        return [Finding("multicast", "fail", str(error), remedy), timer], [], set(), {}
    with closing(radio), closing(Neighbours(radio)) as neighbours:
        filtered = addresses.filter_count()
        if can_discard(radio):
            neighbours.listen()
        listener = network.Listener(config, radio, offset_ns, daemon["nonce"] if daemon else None, keyring)

        async def listen() -> list[int]:
            return (await asyncio.gather(listener.listen(listen_s), timing.measure_lateness(listen_s)))[1]

        timer = timing.check_timer(uvloop.run(listen()), config.slot_ms)
        findings = [network.check_interface(radio), listener.check_multicast(), timer]
        if can_discard(radio) and findings[0].verdict == "ok":
            filtered = addresses.filter_count() - filtered
            findings.insert(
                1, addresses.check_addresses(radio, neighbours, filtered, config.rules.rests_on_hearing)
            )
    peers = {peer["id"]: peer for peer in listener.hearing.status()}
    if daemon and config.network.peers:  # unicast reaches the daemon alone
        peers |= {peer["id"]: peer for peer in daemon["peers"] if peer["silent_s"] < listen_s}
    elif may_run and not daemon:  # with no nonce to go by, our own daemon would pass for a twin
        peers.pop(config.id, None)
    heard = [peers[peer_id] for peer_id in sorted(peers)]
    ballots = {car: ballot for car, ballot in listener.ballots.items() if car in peers}
    return findings, heard, neighbours.announced, ballots


def examine(path: Path) -> tuple[list[Finding], list[PeerStatus]]:
    config = load_config(path)
    interface = config.network.interface
    interface_index(interface, f"{path}: network.interface")
    try:
        keyring = load_keyring(config.security, config.id, path.parent)
    except UsageError as error:
        raise UsageError(f"{path}: {error}") from None
    state_dir = path.parent / config.state_dir
    clock = SharedClock(config.clock, config.slot_ms)
    clock_finding = timing.check_clock(clock, interface)
    daemon, daemon_finding = _ask_daemon(config, state_dir)
    may_run = daemon is not None or daemon_finding.verdict == "fail"
    findings, peers, announced, ballots = _on_the_air(config, clock.offset_ns, daemon, may_run, keyring)
    findings += [
        clock_finding,
        network.check_power_saving(interface),
        local.check_state(state_dir, config.id, config.slot_ms, config.rules),
        local.check_keys(config, keyring),
        daemon_finding,
    ]
    if config.vehicle.source != "none":
        link, is_advised = config.link_path(path), isinstance(config.vehicle, Gpsd)
        findings.append(local.check_link(link, state_dir, daemon, is_advised))
        if link and config.vehicle.body.hardest_brake_mps2:
            findings.append(local.check_brakes(config.vehicle.body))
    if config.site:
        findings += [local.check_map(config, daemon), *check_robot(config, daemon)]
    if isinstance(config.vehicle, Gpsd):
        from v2vd.daemon.operator.doctor.position import check_position

        anchor = config.site.anchor if config.site else None
        findings.append(check_position(config.vehicle, config.rules, daemon, clock.now_ns, anchor))
    findings += network.check_peers(config, peers, announced)
    if config.rules.voters:
        findings += voters.check_voters(config, peers, ballots, daemon)
    if config.metrics and not find_spec("prometheus_client"):
        findings.append(Finding("metrics", "fail", "prometheus-client is missing", "install v2vd[metrics]"))
    return findings, peers
