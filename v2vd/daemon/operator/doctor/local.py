"""Checks of the state directory, keys, brakes and vehicle link. They take no lock and make no connection."""

import os
import tempfile
import time
from pathlib import Path

from v2vd.config.daemon import Config
from v2vd.config.fit import import_command
from v2vd.core.safety.protocol import Stored
from v2vd.core.settings import Body, Rules, digest_of
from v2vd.daemon.operator.control import MAX_PATH
from v2vd.daemon.operator.doctor.finding import Finding
from v2vd.daemon.operator.status import Status
from v2vd.daemon.state.store import DamagedError, read_state, state_path, to_bytes
from v2vd.wire.auth import Keyring

_WRITES = 3


def _is_in_memory(directory: Path) -> bool:
    device = directory.stat().st_dev
    try:
        mounts = Path("/proc/self/mountinfo").read_text(errors="replace").splitlines()
    except OSError:
        return False
    return any(
        line.split()[2] == f"{os.major(device)}:{os.minor(device)}"
        and line.partition(" - ")[2].startswith(("tmpfs ", "ramfs "))
        for line in mounts
    )


def _write_ms(directory: Path) -> float:
    with tempfile.TemporaryFile(dir=directory, buffering=0) as file:
        began_s = time.monotonic()
        file.write(to_bytes(Stored()))
        os.fsync(file.fileno())
        return (time.monotonic() - began_s) * 1000


def check_state(directory: Path, car_id: int, slot_ms: int, rules: Rules | None = None) -> Finding:
    check, path = "state", state_path(directory, car_id)
    try:
        # The daemon makes what is missing. Made by us, perhaps as root, it might not be the daemon's to use.
        nearest = next(place for place in path.absolute().parents if place.exists())
        write_ms = min(_write_ms(nearest) for _ in range(_WRITES))
        read_state(path, rules)
    except OSError as error:
        remedy = (
            "make state_dir a directory, with room, that the daemon's user can write to; check as that user"
        )
        return Finding(check, "fail", f"cannot write in {directory}: {error.strerror}", remedy)
    except DamagedError as error:
        remedy = "check as the daemon's user; if it is the same, take the car off the road and delete it"
        return Finding(check, "fail", f"{path} {error}", remedy)
    if _is_in_memory(nearest):
        detail = f"{directory} is in memory, so a reboot would make the car forget its peers"
        return Finding(check, "warn", detail, "put state_dir on a disk")
    detail = f"{directory} takes a synced write in {write_ms:.1f} ms"
    # A save syncs the file and then its directory.
    if write_ms > slot_ms / 3:
        return Finding(check, "warn", f"{detail}, so a save costs slots", "put state_dir on a faster disk")
    return Finding(check, "ok", detail)


def check_map(config: Config, daemon: Status | None) -> Finding:
    """The map has loaded, or the configuration would have been refused."""
    site_map = config.rules.map
    assert site_map
    assert config.site
    if daemon and daemon.get("digest") != digest_of(config.rules):
        detail = "the running daemon has another map, place, sizes or slot_ms than the files now give"
        return Finding("map", "fail", detail, "restart it once the car stands, as on every other car")
    length_m, width_m = site_map.sizes[-1]
    detail = (
        f"{len(site_map.lanes):,} lanes, for vehicles up to {length_m:g} m by {width_m:g} m; "
        f"every car must have the map with the digest {site_map.digest:08x}"
    )
    if command := import_command(config.site):
        detail += "; it is large, and every start of the daemon compiles it"
        return Finding("map", "warn", detail, f"run {command}, and set site.map to the result")
    return Finding("map", "ok", detail)


def check_brakes(body: Body) -> Finding:
    """For a real vehicle that has stated its hardest braking, on which other cars then rely."""
    detail = (
        f"it can always brake at {body.brake_mps2:g} m/s², and never harder than {body.most_brake_mps2:g}"
    )
    if body.most_brake_mps2 > body.brake_mps2:
        return Finding("brakes", "ok", detail)
    remedy = "measure an emergency stop on the best surface for hardest_brake_mps2, or leave that key out"
    return Finding("brakes", "warn", f"{detail}, but no real brakes are so exact", remedy)


def check_keys(config: Config, keyring: Keyring | None) -> Finding:
    if keyring is None:
        remedy = "run v2vd keygen, and set security.key"
        return Finding("keys", "warn", "none, so anyone in range can speak for any car", remedy)
    covered, witnesses = {key.car for key in keyring.keys.values()}, config.witnesses or ()
    if None not in covered and (missing := sorted({*(config.roster or ()), *witnesses} - covered)):
        names = (f"{'witness' if each in witnesses else 'car'} {each}" for each in missing)
        remedy = "list the public key of every car and witness in security.trusted"
        return Finding("keys", "fail", f"none is trusted for {', '.join(names)}", remedy)
    return Finding("keys", "ok", f"signs with {keyring.own.id:08x}, and trusts {len(keyring.keys)} key(s)")


def _is_listened_on(path: Path) -> bool:
    try:
        lines = Path("/proc/net/unix").read_bytes().splitlines()
    except OSError:
        return False
    return any(line.endswith(b" " + os.fsencode(name)) for line in lines for name in (path, path.resolve()))


def check_link(
    path: Path | None, state_dir: Path, daemon: Status | None, advice_only: bool = False
) -> Finding:
    """Connecting would take the link away from the vehicle, so a running daemon is asked instead."""
    check = "vehicle link"
    if path is None:
        return Finding(check, "ok", "the vehicle is simulated inside the daemon")
    advises = Finding(check, "ok", f"the advice goes out on {path}") if advice_only else None
    if daemon and advises:
        return advises
    if daemon:
        faults = [blocker["reason"] for blocker in daemon["blockers"] if blocker["why"] == "vehicle"]
        if trouble := daemon["vehicle_trouble"] or next(iter(faults), None):
            page = "robots" if daemon.get("robot") else "vehicle-link"
            remedy = f"have the vehicle connect to {path} and report every slot, as docs/{page}.md says"
            return Finding(check, "fail", f"the vehicle is not usable: {trouble}", remedy)
        return Finding(check, "ok", f"the vehicle reports on {path}")
    trouble = None
    try:
        if len(os.fsencode(path)) > MAX_PATH:
            trouble = f"is longer than the {MAX_PATH} bytes that a socket's path may have"
        elif path.parent != state_dir and not (path.parent.is_dir() and os.access(path.parent, os.W_OK)):
            trouble = "is not in a directory that can be written to"
        elif path.exists() and not path.is_socket():
            trouble = "exists, and is no socket"
        elif path.exists() and _is_listened_on(path):
            trouble = "is in use by another program"
    except OSError as error:
        trouble = f"cannot be looked at ({error.strerror})"
    if trouble:
        return Finding(check, "fail", f"{path} {trouble}", "set vehicle.socket to another path")
    detail = f"{path} can be made, but with no daemon the vehicle cannot be tried"
    return advises or Finding(check, "warn", detail, "start the daemon and the vehicle, and check again")
