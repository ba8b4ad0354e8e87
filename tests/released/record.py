"""Records fixtures/VERSION from a checkout of a release: python tests/released/record.py CHECKOUT [PART ...]

A test that fails is no reason to run this. What a release did never changes.
"""

import json
import os
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, closing
from dataclasses import asdict
from functools import cache
from pathlib import Path
from typing import get_args
from unittest.mock import patch

if __name__ == "__main__":
    CHECKOUT = Path(sys.argv[1]).resolve()
    # The package comes from the release, here and in every process started from here.
    sys.path[:1] = [str(CHECKOUT), str(Path(__file__).resolve().parents[2])]
    sys.dont_write_bytecode = True
    os.environ |= {"PYTHONPATH": str(CHECKOUT), "PYTHONSAFEPATH": "1", "PYTHONDONTWRITEBYTECODE": "1"}

import typer
from pydantic import BaseModel

import v2vd.cli
from tests.released import stand_ins
from tests.released.commands import describe_commands
from tests.released.data import added, plain, shape
from tests.released.names import describe_exports, describe_module, describe_package
from tests.released.release import COMMIT, FIRST, RELEASES, copy_keys
from tests.released.rig import V2VD, Daemon, ask, bound, own_network, run
from tests.released.samples import COMPILED, MESSAGES, RUNS, STATES, Step
from tests.released.uses import REPORT, ROBOT, SITE, USES, VARYING
from v2vd.core.car import Car, digest_of
from v2vd.core.geometry import route_of
from v2vd.daemon.config import Config, load_config
from v2vd.daemon.files import read_toml
from v2vd.daemon.gnss.journey import Trip
from v2vd.daemon.keys import read_keys
from v2vd.daemon.store import Store, replace_file, to_bytes
from v2vd.lab.check.reading import read_all
from v2vd.lab.report.lines import PathLine, StepLine
from v2vd.lab.scenario import Scenario, load_scenario
from v2vd.lab.simulator import simulate
from v2vd.wire.codec import encode

RELEASE = next((release for release in RELEASES if release.version == v2vd.__version__), None)
# `v2vd run` with so little room that a short trace has earlier parts. The flag takes only whole megabytes.
IN_PARTS = """
import pathlib, sys
from v2vd.daemon.run import run
run(pathlib.Path(sys.argv[2]), pathlib.Path(sys.argv[4]), 0.1)
"""
MEASURED = 10  # the fields of a Measurement that a vehicle at a junction gives
REPEAT_MARK = 0x0C


def save(name, data, depth=2):
    """Write JSON with a line for each value that is `depth` deep."""

    def spelt(value, level):
        if level == depth or not value or not isinstance(value, dict):
            return json.dumps(value, ensure_ascii=False)
        lines = (f"{' ' * (level + 1)}{json.dumps(k)}: {spelt(v, level + 1)}" for k, v in value.items())
        return "{\n" + ",\n".join(lines) + f"\n{' ' * level}}}"

    (RELEASE.fixtures / f"{name}.json").write_text(spelt(data, 0) + "\n", encoding="utf-8")


def save_additions(name, data, depth=2):
    save(name, added(json.loads(json.dumps(data)), RELEASE.inherited(name), depth), depth)


def emptied(name):
    shutil.rmtree(RELEASE.fixtures / name, ignore_errors=True)
    (RELEASE.fixtures / name).mkdir()
    return RELEASE.fixtures / name


def names(scratch):
    """The first release named no interface, so all of its modules count."""
    if RELEASE is FIRST:
        modules = describe_package(CHECKOUT / "v2vd")
    else:
        client = describe_module(CHECKOUT / "v2vd/client.py", "v2vd.client")
        modules = {"v2vd": describe_exports(v2vd), "v2vd.client": client}
    save_additions("python", modules)
    save_additions("commands", describe_commands(typer.main.get_command(v2vd.cli.app)))


def programs(scratch):
    """Copy each example that a user may have built on, unless an earlier release's copy serves."""
    for name in ("deploy/examples/vehicle.py", "deploy/examples/laps.py", "v2vd/client.py"):
        path = CHECKOUT / name
        if path.exists() and not any((each.fixtures / path.name).exists() for each in RELEASE.earlier):
            shutil.copy(path, RELEASE.fixtures)


def _allowed(annotation, path=""):
    """Yield every key that a file may have."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        for name, field in annotation.model_fields.items():
            yield f"{path}{field.alias or name}"
            yield from _allowed(field.annotation, f"{path}{name}.")
    for inner in get_args(annotation):
        yield from _allowed(inner, path)


def _copy_if_new(path, copy, kind):
    """Copy a shipped file with its map, unless an earlier release has one with the same settings."""
    table, earlier = (
        read_toml(path),
        (p for each in RELEASE.earlier for p in each.settings_files(kind).values()),
    )
    if table in map(read_toml, earlier):
        return
    shutil.copy(path, copy)
    if name := table.get("site", {}).get("map"):
        (target := (copy.parent / name).resolve()).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(path.parent / name, target)


def _settings_of(loaded):
    values = plain(loaded)
    (values.get("site") or {}).pop("map", None)  # a path on this machine; the digest covers the map
    return {"digest": digest_of(loaded.rules), "values": values}


def settings(scratch):
    configurations, scenarios = emptied("configurations"), emptied("scenarios")
    for path in (CHECKOUT / "deploy").glob("*/*.toml"):
        if "id" in read_toml(path):
            _copy_if_new(path, configurations / f"{path.parent.name}-{path.name}", "configurations")
    run(*V2VD, "init", scratch / "init.toml", "--id", 1, "--interface", "lo")
    _copy_if_new(scratch / "init.toml", configurations / "init.toml", "configurations")
    for path in (CHECKOUT / "v2vd/lab/scenarios").glob("*.toml"):
        _copy_if_new(path, scenarios / path.name, "scenarios")
    for kind, model, load in (
        ("configurations", Config, lambda path: load_config(path, {})),
        ("scenarios", Scenario, lambda path: load_scenario(str(path))),
    ):
        so_far = [path for each in (*RELEASE.earlier, RELEASE) for path in each.settings_files(kind).values()]
        used = {key.replace("[]", "") for key in shape([*map(read_toml, so_far)])}
        if unused := {key for each in (model, *model.__subclasses__()) for key in _allowed(each)} - used:
            sys.exit(f"no file in inputs/{RELEASE.version}/{kind} sets {', '.join(sorted(unused))}")
        save(kind, {name: _settings_of(load(path)) for name, path in RELEASE.settings_files(kind).items()})


def gate(scratch):
    """Record the parameters of the ROS 2 gate, with their defaults."""
    sys.path.append(str(CHECKOUT / "deploy/ros2/v2vd_gate"))
    from v2vd_gate.settings import read_settings

    given = {
        "socket": "vehicle-1.sock",
        "length_m": 0.5,
        "accel_mps2": 1,
        "brake_mps2": 2,
        "base_timeout_s": 0.5,
    }
    save("gate", {"defaults": {"given": given, "values": asdict(read_settings(given))}})


def maps(scratch):
    directory, values = emptied("compiled"), {}
    free = "map", "out", "warnings", "most_vehicles", "most_vehicles_if_bays_free"
    for path in sorted((RELEASE.inputs / "maps").iterdir()):
        out = directory if path.name in COMPILED else scratch
        found = ask("map", "import", path, "--out", out / f"{path.name}.site")
        values[path.name] = {key: value for key, value in found.items() if key not in free}
    save("maps", values, depth=1)


@cache
def _steps(path):
    """Simulate a scenario, and return each step in which a car sent a message."""
    steps, step = [], Car.step

    def recorded(car, slot, measurement, inbox, holds=()):
        message, command = step(car, slot, measurement, inbox, holds)
        steps.append(Step(measurement, message, car.protocol.stored()))
        return message, command

    with patch.object(Car, "step", recorded):
        simulate(load_scenario(str(path)))
    return [step for step in steps if step.sent]


def _car_of(rules, sent):
    car = {"id": sent.id, "protocol": rules.protocol, "roster": sorted(rules.roster), "stage": sent.stage}
    if ballot := getattr(sent, "ballot", None):
        car |= {"voters": sorted(rules.voters), "ballot": {"voters": ballot.voters, "life": ballot.life}}
    return car


def state(scratch):
    directory, values = RELEASE.fixtures / "stored", {}
    directory.mkdir(exist_ok=True)
    for name, (path, is_wanted, *changes) in STATES[RELEASE].items():
        told, sent, stored = next(filter(is_wanted, _steps(path)))
        for change in changes:
            stored = change(stored)
        with closing(Store(scratch, sent.id)) as store:
            store.save(stored)
            stored = store.load()
        shutil.copy(store.path, directory / f"car-{name}.json")
        measurement = dict(zip(told._fields[:MEASURED], told, strict=False))
        scenario = load_scenario(str(path))
        values[name] = {
            "stored": plain(stored),
            "car": _car_of(scenario.rules, sent),
            "measurement": measurement,
        }
        if getattr(scenario, "site", None):
            values[name]["site"] = path.name
    save("state", values)


def trips(scratch):
    kept = {
        "begun": Trip(1, route_of("west", None)),
        "granted": Trip(2**32 - 1, route_of("south", "left"), 0.001),
        "in-the-box": Trip(305_419_896, route_of("north", "straight"), 30.0, entered=True),
        "left": Trip(77, route_of("east", "right"), entered=True, left=True),
    }
    for name, trip in kept.items():
        replace_file(RELEASE.fixtures / f"stored/trip-{name}.json", to_bytes(trip))
    save("trips", {name: plain(trip) for name, trip in kept.items()}, depth=1)


def _drive(stack, daemon, *words):
    """Start the release's example robot."""
    command = [sys.executable, CHECKOUT / "deploy/examples/laps.py", daemon.link, *map(str, words)]
    robot = stack.enter_context(subprocess.Popen(command, stdout=subprocess.DEVNULL))
    stack.callback(robot.terminate)


def _on_its_second_lap(stack, daemon):
    _drive(stack, daemon, "a", "c", "a", "--laps", 3, "--at", 0, 0, 0)
    return lambda status: status["site"] and status["site"]["lap"] == 2 and status["site"]["x_m"] > 1


def _paused_on_a_path(stack, daemon):
    order = {"path": [[1, 0], [4, 0], [4, 2]], "end": "leave"}
    answers = stand_ins.vehicle(stack, daemon, pose := stand_ins.standing_at(1, 0), order)
    daemon.until(lambda: any(answer["max_speed_mps"] for answer in answers))
    pose["pause"] = True
    return lambda status: status["robot"]["paused"]


def journeys(scratch):
    """Stop a robot's daemon in mid-trip, and keep its files with what its status said."""
    directory, values = emptied("journeys"), {}
    for name, begin in {"second-lap": _on_its_second_lap, "paused-on-a-path": _paused_on_a_path}.items():
        (scratch / name).mkdir()
        with ExitStack() as stack:
            daemon = Daemon(stack, scratch / name, ROBOT | {"network": own_network(stack)})
            daemon.shows(begin(stack, daemon))
            status = daemon.request("status")  # a slot later, when its journey has been stored
            daemon.stop()
        shutil.copytree(daemon.link.parent, directory / name, ignore=shutil.ignore_patterns("*.lock"))
        site = {key: status["site"][key] for key in ("lane", "goal", "lap", "laps", "parks")}
        robot = {key: status["robot"][key] for key in ("has_order", "paused", "refused")}
        pose = {key: status["robot"]["pose"][key] for key in ("x_m", "y_m", "yaw_rad")}
        values[name] = {"pose": pose, "status": {"site": site, "robot": robot}}
    save("journeys", values)


def keys(scratch):
    directory = emptied("keys")
    for flags in ((), ("--car", 1), ("--car", 2)):
        run(*V2VD, "keygen", *flags, cwd=directory)
    halves = (path.read_text() for path in sorted(directory.glob("*.pub")))
    (directory / "trusted.keys").write_text("# These keys are for tests, and no secret.\n" + "".join(halves))
    described = {
        path.name: [{"kind": type(key).__name__, "id": key.id, "car": key.car} for key in read_keys(path)]
        for path in sorted(directory.iterdir())
    }
    save("keys", described, depth=1)


def datagrams(scratch):
    """Record each message with no tag, and with each kind of key."""
    copy_keys(scratch)
    signers = {"none": None} | {file: read_keys(scratch / file)[0] for file in ("fleet.key", "car-1.key")}
    values = {}
    for name, (path, is_wanted, *changes) in MESSAGES[RELEASE].items():
        message = next(filter(is_wanted, (step.sent for step in _steps(path))))
        for change in changes:
            message = change(message)
        values[name] = {"message": plain(message)} | {f: encode(message, k).hex() for f, k in signers.items()}
    save("datagrams", values)


def _capture_a_daemon(stack, scratch, directory):
    """Record a daemon with `watch --pcap`, and a Basic Safety Message that it sends."""
    copy_keys(scratch)
    unit = bound(stack)
    config = {"id": 1, "network": own_network(stack), "intersection": SITE, "vehicle": {"source": "socket"}}
    config |= {"security": {"key": "fleet.key"}, "bsm": {"send_to": "{}:{}".format(*unit.getsockname())}}
    daemon = Daemon(stack, scratch, config)
    stand_ins.vehicle(stack, daemon, REPORT)
    (directory / "bsm.hex").write_text(unit.recv(2048).hex() + "\n")
    run(*V2VD, "watch", daemon.path, "--duration", 0.3, "--pcap", directory / "watch.pcap")


def _capture_datagrams(stack, scratch, directory):
    """Record with `watch --pcap` the first of the release's datagrams, and the last as a repeat."""
    network, path = own_network(stack), directory / "watch.pcap"
    flags = [word for key, value in network.items() for word in (f"--{key}", str(value))]
    command = [*V2VD, "watch", *flags, "--duration", "3", "--pcap", path, "--json"]
    stack.enter_context(subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.STDOUT))
    sender = bound(stack)
    sender.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_IF, socket.inet_aton("127.0.0.1"))
    first, *_, last = RELEASE.recorded("datagrams").values()
    while not path.exists():
        time.sleep(0.1)
    time.sleep(1)
    for mark, sample in ((0, first), (REPEAT_MARK, last)):
        sender.setsockopt(socket.IPPROTO_IP, socket.IP_TOS, mark)
        sender.sendto(bytes.fromhex(sample["fleet.key"]), (network["group"], network["port"]))


def captures(scratch):
    directory = emptied("captures")
    with ExitStack() as stack:
        (_capture_a_daemon if RELEASE is FIRST else _capture_datagrams)(stack, scratch, directory)
    save("captures", {path.name: ask("decode", path) for path in sorted(directory.iterdir())})


def _run_a_robot(scratch, out):
    """Leave the traces of a robot's own poses, with the verdict of `check` as their summary."""
    with ExitStack() as stack:
        config = ROBOT | {"network": own_network(stack)}
        daemon = Daemon(stack, scratch, config, command=(sys.executable, "-c", IN_PARTS))
        _drive(stack, daemon, "dock", "a", "--at", -0.8, 0, 0)
        daemon.shows(lambda status: status["finished"] and not status["speed_mps"])
        time.sleep(1)  # so that the trace shows it standing, and has a second part
        daemon.stop()
    (daemon.out / "summary.json").write_text(json.dumps(ask("check", daemon.out)) + "\n")
    daemon.out.rename(out)


def traces(scratch):
    directory, values = emptied("traces"), {}
    for name, words in RUNS[RELEASE].items():
        if words:
            run(*V2VD, *words, "--out", scratch / name, statuses=[name == "collision"])
        else:
            _run_a_robot(scratch, scratch / name)
        unread = shutil.ignore_patterns("*.log", "*.xml", "*.png", "*-[12]")
        shutil.copytree(scratch / name, directory / name, ignore=unread)
        report = ask("report", scratch / name, statuses=[name == "collision"])
        values[name] = {"report": {key: report[key] for key in ("passed", "collisions", "crossed")}}
        for prefix, model in (("car", PathLine), ("radio", StepLine)):
            lines = [line for each in read_all(scratch / name, prefix, model).values() for line in each]
            values[name][prefix] = sorted({key for line in lines for key in line.model_fields_set})
    save("traces", values)


def outputs(scratch):
    shapes = {}
    for use in (use for each in (*RELEASE.earlier, RELEASE) for use in USES.get(each, ())):
        (directory := scratch / use.__name__).mkdir()
        shapes[use.__name__] = {
            output: {path: kinds for path, kinds in shape(samples).items() if not VARYING.search(path)}
            for output, samples in use(directory).items()
        }
    save_additions("outputs", shapes, depth=3)


PARTS = (
    names,
    programs,
    settings,
    gate,
    maps,
    state,
    trips,
    journeys,
    keys,
    datagrams,
    captures,
    traces,
    outputs,
)


def main(parts):
    if not Path(v2vd.__file__).is_relative_to(CHECKOUT):
        sys.exit(f"{CHECKOUT} is no checkout of v2vd")
    if RELEASE is None:
        sys.exit(f"{CHECKOUT} has version {v2vd.__version__}; add that to RELEASES in release.py")
    # Later commits have its version too.
    if RELEASE is FIRST and run("git", "-C", CHECKOUT, "rev-parse", "HEAD").strip() != COMMIT:
        sys.exit(f"{CHECKOUT} is no checkout of {COMMIT}")
    known = {part.__name__: part for part in PARTS if part.__name__ not in RELEASE.lacks}
    if unknown := [name for name in parts if name not in known]:
        sys.exit(f"{unknown[0]} is no part; choose from {', '.join(known)}")
    RELEASE.fixtures.mkdir(exist_ok=True)
    for name in parts or known:
        with tempfile.TemporaryDirectory(prefix="v2vd-") as scratch:
            known[name](Path(scratch))


if __name__ == "__main__":
    main(sys.argv[2:])
