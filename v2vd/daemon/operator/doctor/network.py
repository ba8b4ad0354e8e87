"""Checks of the interface, the group and the peers."""

import asyncio
import errno
import os
import secrets
import shutil
import socket
import subprocess
import time
from collections.abc import Collection, Iterator, Sequence
from ipaddress import IPv4Address
from pathlib import Path

from v2vd.car.station import MAX_INBOX
from v2vd.config.daemon import Config, Network
from v2vd.core.messages import Ballot, ballot_of
from v2vd.core.settings import digest_of
from v2vd.daemon.network.gate import distrust
from v2vd.daemon.network.sockets import PROBE, Radio, explain
from v2vd.daemon.operator.doctor.finding import Finding
from v2vd.daemon.records.link_quality import Hearing, PeerStatus
from v2vd.wire.auth import Keyring
from v2vd.wire.codec import GarbageError, OtherVersionError, unpack

PROBES = 5
HIGH_LOSS = 0.3


def unicast_is_free(network: Network) -> bool:
    """Whether no program takes unicast on the port. A socket of ours would rob it of its datagrams."""
    family, loopback = (socket.AF_INET6, "::1") if ":" in network.group else (socket.AF_INET, "127.0.0.1")
    try:
        with socket.socket(family, socket.SOCK_DGRAM) as trial:
            trial.bind((loopback, network.port))
    except OSError as error:
        return error.errno != errno.EADDRINUSE
    return True


def check_interface(radio: Radio) -> Finding:
    name = radio.network.interface
    if trouble := radio.trouble():
        remedy = f"ip link set {name} up" if trouble.endswith("down") else "plug it in, or join the network"
        return Finding("interface", "fail", trouble, remedy)
    if trouble := radio.misconfiguration():
        remedy = "name that one in network.interface"
        if trouble.endswith("address"):
            remedy = f"give it one of its own, as in `ip address add 10.27.35.1/24 dev {name}`"
            remedy += ", or use an IPv6 group"
        return Finding("interface", "fail", trouble, remedy)
    if radio.socket.family == socket.AF_INET6:
        return Finding("interface", "ok", f"{name} is up")
    return Finding("interface", "ok", f"{name} is up, at {radio.ipv4_address()}")


def check_power_saving(name: str, devices: Path = Path("/sys/class/net")) -> Finding:
    check = "power saving"
    if not any((devices / name / mark).exists() for mark in ("phy80211", "wireless")):
        return Finding(check, "ok", f"{name} is not Wi-Fi")
    iw = shutil.which("iw", path=f"{os.environ.get('PATH', os.defpath)}:/usr/sbin:/sbin")
    if not iw:
        return Finding(check, "warn", "unknown, for want of iw", "apt install iw")
    try:
        result = subprocess.run(
            [iw, "dev", name, "get", "power_save"], capture_output=True, timeout=5, check=False
        )
        said = (result.stdout + result.stderr).decode(errors="replace").strip()
    except (OSError, subprocess.TimeoutExpired) as error:
        said = str(error)
    if "Power save: off" in said:
        return Finding(check, "ok", "off")
    remedy = f"iw dev {name} set power_save off, at every boot"
    if "Power save: on" in said:
        return Finding(check, "fail", "on, which can hold messages back for longer than a slot", remedy)
    return Finding(check, "warn", f"unknown; iw says: {said:.100}", remedy)


class Listener:
    """Listens to the group, and sends it nothing but probes, which no daemon takes for a message."""

    def __init__(
        self, config: Config, radio: Radio, offset_ns: int, own_nonce: int | None, keyring: Keyring | None
    ) -> None:
        self._keyring = keyring
        self.hearing = Hearing(config.rules)
        self.ballots: dict[int, Ballot] = {}  # the newest of each peer that has our settings
        self._digest = digest_of(config.rules)
        self._config = config
        self._radio = radio
        self._offset_ns = offset_ns
        self._own = config.id, own_nonce
        self._sent_ns: dict[bytes, int] = {}
        self._trips_ns: list[int] = []
        self._error: OSError | None = None

    def _receive(self) -> None:
        for datagram, time_ns, is_repeat in self._radio.receive_marked(MAX_INBOX):
            if sent_ns := self._sent_ns.pop(datagram, None):
                self._trips_ns.append(time_ns - sent_ns)
            else:
                self._note(datagram, time_ns, is_repeat)

    def _note(self, datagram: bytes, time_ns: int, is_repeat: bool) -> None:
        junction_id = self._config.rules.junction_id
        try:
            message, key_id, tag = unpack(datagram)
        except OtherVersionError as error:
            if error.junction == junction_id:
                self.hearing.note_unreadable(error.id, str(error))
            return
        except GarbageError:
            return
        if (message.id, message.nonce) == self._own or message.junction != junction_id:
            return
        if cause := self._keyring and distrust(datagram, message.id, key_id, tag, self._keyring):
            self.hearing.note_unreadable(message.id, cause)
            return
        self.hearing.note(message, time_ns + self._offset_ns, is_repeat)
        if (ballot := ballot_of(message)) and message.digest == self._digest:
            self.ballots[message.id] = ballot

    async def listen(self, for_s: float) -> None:
        loop = asyncio.get_running_loop()
        loop.add_reader(self._radio.socket.fileno(), self._receive)
        for _ in range(PROBES):
            probe = PROBE + secrets.token_bytes(8)
            self._sent_ns[probe] = time.time_ns()
            self._error = self._radio.send(probe, unicast=False).get(self._config.network.group, self._error)
            await asyncio.sleep(for_s / PROBES)
        loop.remove_reader(self._radio.socket.fileno())
        self._receive()

    def check_multicast(self) -> Finding:
        network, back = self._config.network, len(self._trips_ns)
        place = f"{network.group} port {network.port}"
        if back == PROBES:
            slowest = f"{max(self._trips_ns) / 1e6:.2f} ms"
            detail = (
                f"{back} of {PROBES} probes to {place} came back within this machine, in {slowest} at most"
            )
            return Finding("multicast", "ok", detail)
        detail = f"{back} of {PROBES} probes to {place} came back"
        remedy = f"let UDP to {place} in and out of {network.interface} in the firewall"
        if self._error:
            detail += f": {explain(self._error)}"
            if self._error.errno != errno.EPERM:
                remedy = f"bring {network.interface} up, with an address and with multicast on"
        if not network.peers:
            remedy += "; or list the other cars in network.peers"
        return Finding("multicast", "warn" if back or network.peers else "fail", detail, remedy)


def _troubles(config: Config, peer: PeerStatus) -> Iterator[Finding]:
    car, trouble = f"car {peer['id']}", peer["trouble"]
    if peer["id"] == config.id:
        detail = f"another daemon uses this car's id, {config.id}"
        yield Finding("peers", "fail", detail, "stop it, or give each car an id of its own")
    elif trouble and peer["offset_ms"] is None:
        shared = "slot_ms, map and [site]" if config.site else "protocol, slot_ms and [intersection]"
        remedy = f"give every car the same v2vd, quorum, witnesses, {shared}, and trust its key"
        yield Finding("peers", "fail", f"{car} cannot be understood: {trouble}", remedy)
    elif trouble:
        remedy = "set clock.ntp on both cars, and turn Wi-Fi power saving off on both"
        yield Finding("peers", "fail", trouble, remedy)
    if (loss := peer["loss"] or 0) > HIGH_LOSS:
        detail = f"{loss:.0%} of {car}'s messages are lost, which slows a crossing"
        if by_repeat := peer.get("by_repeat"):  # an older daemon's status has none
            detail = (
                f"{loss:.0%} of {car}'s messages do not come directly, and {by_repeat:.0%} come as repeats"
            )
        yield Finding("peers", "warn", detail, "move closer, raise the antennas or change the channel")
    if config.roster and peer["id"] not in (*config.roster, *(config.witnesses or ()), config.id):
        remedy = "add it to every roster, unless it is a station that only repeats"
        yield Finding("peers", "warn", f"{car} is heard, but is not on the roster", remedy)


def _unheard(config: Config, detail: str, announced: Collection[IPv4Address]) -> Finding:
    if announced:
        detail += f"; a daemon at {min(announced)} is in range, but no message comes from it"
    remedy = "start each with the same group and port, and connect its vehicle"
    if config.network.interface != "lo":
        remedy += (
            "; a switch or access point with IGMP or MLD snooping may drop the group, so turn that off, or "
            "list addresses in network.peers; see also that no firewall or rp_filter drops the others, "
            "and that each has an address of its own"
        )
    return Finding("peers", "warn", detail, remedy)


def check_peers(
    config: Config, peers: Sequence[PeerStatus], announced: Collection[IPv4Address] = ()
) -> list[Finding]:
    """`announced` are the addresses that other daemons have given over IPv6."""
    findings = [finding for peer in peers for finding in _troubles(config, peer)]
    heard = {peer["id"] for peer in peers}
    rules, has_vehicle = config.rules, config.vehicle.source != "none"
    missing = ", ".join(f"car {car_id}" for car_id in sorted(set(config.roster or ()) - heard - {config.id}))
    if missing and rules.asks_everyone:
        detail = f"does not hear {missing}" + ", and would wait" * has_vehicle
        findings.append(_unheard(config, detail, () if peers else announced))
    elif not (peers or rules.asks_everyone) and config.network.interface != "lo":
        detail = "hears no other car, so nothing shows that it could"
        detail += "; with no roster, it would go" * (rules.rests_on_hearing and has_vehicle)
        findings.append(_unheard(config, detail, announced))
    detail = f"hears {len(heard)} other car(s)" + ", with the same map" * bool(config.site and heard)
    if missing:
        detail += f"; does not hear {missing}, which stops nobody if it has signed off"
    return findings or [Finding("peers", "ok", detail)]
