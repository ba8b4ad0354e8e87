"""Uses of v2vd whose output programs read. The recorder runs them on a release, and a test on today's code.

Each takes an empty directory, and returns samples of JSON under the name of the output. Each is set up so
that every key turns up whatever the seed and the machine's speed.
"""

import json
import re
import socket
import sys
from contextlib import ExitStack
from http.client import HTTPConnection
from xml.etree import ElementTree

import v2vd
from tests.released import stand_ins
from tests.released.release import FIRST, INPUTS, SECOND, json_lines
from tests.released.rig import PATIENCE_S, V2VD, Daemon, ask, bound, own_network
from tests.released.samples import LAPS, MERGE, ON_A_SITE
from v2vd.daemon.station import Count

# The whole search takes minutes, and a small one prints the same keys.
SMALL_VERIFY = """
from v2vd.lab.verify import cases
cases.TWO_CARS = (cases.Case("cumulative", troubled=0, staggered=False, brief=True),)
from v2vd.cli import main
main()
"""
ATTEMPTS = 20
TRACK = SECOND.inputs / "maps/track.toml"
OWN_NAMESPACE = ("unshare", "-Urn")
SITE = {"latitude_deg": 48.1, "longitude_deg": 11.5, "bearing_deg": 0}
REPORT = {"version": 1, "trip": 7, "arm": "west", "turn": "straight", "front_m": -10.0, "sigma_m": 0.1}
REPORT |= {"speed_mps": 0.0, "accel_mps2": 0.0, "authority_m": -10.0, "left": False}
# A robot that is alone on its roster, and its own voter.
ROBOT = {"id": 1, "roster": [1], "quorum": "majority", "site": {"map": str(TRACK)}}
ROBOT["vehicle"] = {"source": "pose", "length_m": 0.4, "width_m": 0.3, "accel_mps2": 1, "brake_mps2": 1}
# Which keys these objects have depends on the run.
VARYING = re.compile(r"\b(causes|troubles|passes_on)\.")


def _lines(directory, pattern):
    return [line for path in sorted(directory.glob(pattern)) for line in json_lines(path)]


def _without(sample, *keys):
    """Leave out keys that another use pins, and that chance or the machine's speed would decide here."""
    return {key: value for key, value in sample.items() if key not in keys}


def _until_full(sample, *keys):
    """Sample until these keys hold something, which can depend on the seed or on a stall of the machine."""
    for attempt in range(ATTEMPTS):
        if all(map((taken := sample(attempt)).get, keys)):
            break
    return [taken]


def simulation(directory):
    out, crash = directory / "faults", directory / "crash"
    summaries = [
        ask("sim", INPUTS / "faults.toml", "--out", out),
        ask("sim", INPUTS / "short.toml", "--protocol", "none", "--out", crash, statuses=[1]),
    ]
    return {
        "sim": summaries,
        "summary.json": [json.loads((each / "summary.json").read_text()) for each in (out, crash)],
        "car-ID.jsonl": _lines(out, "car-*.jsonl"),
        "radio-ID.jsonl": _lines(out, "radio-*.jsonl"),
        "check": [ask("check", crash, statuses=[1])],
        "report": [ask("report", out)],
    }


def setting_up(directory):
    return {
        "init": [ask("init", "--id", 1, "--interface", "lo", cwd=directory)],
        "status, with no daemon": [ask("status", "v2vd.toml", cwd=directory, statuses=[1])],
        "clear, with no daemon": [ask("clear", 2, "v2vd.toml", cwd=directory, statuses=[1])],
        "keygen": [ask("keygen", "--car", 1, cwd=directory)],
    }


def evidence(directory):
    (directory / "cut.hex").write_text("dc0020\n")

    def campaign(seed):  # without the protocol, so that there are failures to list
        return ask(
            "campaign", "--runs", 12, "--seed", seed, "--protocol", "none", cwd=directory, statuses=[0, 1]
        )

    return {
        "delay": [ask("delay", "--xi", 0.5)],
        "campaign": _until_full(campaign, "failures"),
        "verify": [ask("verify", command=(sys.executable, "-c", SMALL_VERIFY))],
        "decode": [ask("decode", directory / "cut.hex", "--format", "v2vd", statuses=[0, 2])],
        "bench": [ask("bench", "decode", "--seconds", 1, statuses=[0, 1])],
    }


def sumo(directory):
    return {"sumo": [ask("sumo", "--demand", 1000, "--duration", 5, cwd=directory)]}


def demo(directory):
    summary = ask("demo", INPUTS / "short.toml", "--out", directory)
    lines = _lines(directory, "daemon-*.log")
    always = [{key: lines[0][key] for key in ("event", "level", "timestamp", "car")}]
    return {"demo": [summary], "daemon-ID.log": always}


def chaos(directory):
    apart = {"command": (*OWN_NAMESPACE, *V2VD)}
    return {
        "chaos apply": [ask("chaos", "apply", "--interface", "lo", "--loss", 0.1, "--dry-run", **apart)],
        "chaos clear": [ask("chaos", "clear", "--dry-run", **apart)],
        "chaos run": [ask("chaos", "run", INPUTS / "short.toml", "--out", directory)],
        "kernel-ID.jsonl": _lines(directory, "kernel-*.jsonl"),
    }


def _reserved_port(stack):
    """Bound but not listening, which keeps the port from other tests and lets the daemon have it too."""
    reserved = bound(stack, socket.SOCK_STREAM)
    reserved.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    return reserved.getsockname()[1]


def _metrics(port):
    """Return each metric's type and labels, and the values of the labels that name something."""
    connection = HTTPConnection("127.0.0.1", port, timeout=PATIENCE_S)
    connection.request("GET", "/metrics")
    text = connection.getresponse().read().decode()
    connection.close()
    found = {f"{name} is a {kind}": True for name, kind in re.findall(r"^# TYPE (\w+) (\w+)", text, re.M)}
    for name, labels in re.findall(r"^(\w+)\{(.*)\}", text, re.M):
        found |= {f"{name}{{{label}}}": True for label in labels.split(",")}
    return found


def _is_settled(status):
    peers = status["peers"]
    timed = peers and None not in (peers[0]["loss"], peers[0]["offset_ms"], status["clock"]["bound_ms"])
    return timed and status["blockers"] and status["authority_m"] is not None


def daemons(directory):
    """Car 1 is on the vehicle link and car 2 on gpsd. Both wait for car 3, which never comes."""
    with ExitStack() as stack:
        systemd = stack.enter_context(socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM))
        systemd.bind(str(directory / "notify"))
        systemd.settimeout(PATIENCE_S)
        port = _reserved_port(stack)
        common = {"roster": [1, 2, 3], "network": own_network(stack), "intersection": SITE}
        first = {"id": 1, "vehicle": {"source": "socket"}, "metrics": {"port": port}}
        first["clock"] = {"ntp": stand_ins.time_server(stack)}
        second = {"id": 2, "vehicle": {"source": "gpsd", "gpsd": stand_ins.gpsd(stack, 48.1004, 11.49997)}}
        told = {"NOTIFY_SOCKET": systemd.getsockname(), "WATCHDOG_USEC": "1000000"}
        linked = Daemon(stack, directory, common | first, **told)
        placed = Daemon(stack, directory, common | second)
        answers = stand_ins.vehicle(stack, linked, REPORT)
        advice = stand_ins.vehicle(stack, placed, {"version": 1, "turn": "left"})
        notes = {}

        def note(_):
            notes.update(dict.fromkeys(re.findall(r"^(\w+)=", systemd.recv(4096).decode(), re.M), True))
            return notes

        def scrape(_):
            linked.shows(_is_settled)
            return _metrics(port)

        outputs = {
            "systemd": _until_full(note, "READY", "WATCHDOG", "STATUS"),
            "link": linked.until(lambda: [one for one in answers if one["authority_m"] is not None]),
            "link, with gpsd": placed.until(lambda: [one for one in advice if one["turn"] == "left"]),
            "control: status": [linked.shows(_is_settled), placed.shows(lambda status: status["position"])],
        }
        outputs["metrics"] = _until_full(scrape, "v2vd_authority_meters is a gauge")
        outputs["status"] = [ask("status", linked.path, statuses=[0, 1])]
        outputs["watch"] = _until_full(lambda _: ask("watch", linked.path, "--duration", 0.5), "cars")
        outputs["doctor"] = _until_full(lambda _: ask("doctor", linked.path, statuses=[0, 1]), "peers")
        outputs["control: clear"] = [linked.request("clear 3"), linked.request("clear 1")]
        assert [answer["cleared"] for answer in outputs["control: clear"]] == [True, False]
        outputs["control: anything else"] = [linked.request("?")]
        outputs["clear"] = [ask("clear", 3, placed.path)]
        linked.stop()
        # Counts are written only when they change, which depends on the machine.
        lines = [line for line in json_lines(linked.out / "radio-1.jsonl") if "front_m" in line]
        keys = "front_m", "speed_mps", "authority_m"
        return outputs | {"radio-ID.jsonl, on the link": [{key: lines[0][key] for key in keys}]}


def sites(directory):
    out, laps = directory / "site", directory / "laps"
    summary = ask("sim", ON_A_SITE, "--bit-rate-mbps", 6, "--out", out)
    v2vd.simulate(LAPS, out=laps)
    return {
        "map import": [ask("map", "import", TRACK, "--out", directory / "track.site")],
        "sim": [summary],
        "car-ID.jsonl": _lines(out, "car-*.jsonl") + _lines(laps, "car-*.jsonl"),
        "radio-ID.jsonl": [_without(line, *Count) for line in _lines(out, "radio-*.jsonl")],
        "site-drawing.json": [json.loads((out / "site-drawing.json").read_text())],
    }


def streets(directory):
    summary = ask("sumo", "--scenario", MERGE, "--bit-rate-mbps", 6, "--out", directory)
    trips = ElementTree.parse(directory / "tripinfo.xml").iter("tripinfo")
    return {
        "sumo": [summary],
        "files": [{path.name: True for path in directory.iterdir()}],
        "tripinfo.xml": [{trip.get("id"): True for trip in trips}],
        "run, in car-ID.jsonl": [json_lines(directory / "car-0.jsonl")[0]["run"]],
    }


def _is_under_way(status):
    return status["site"] and status["robot"]["pose"] and status["robot"]["max_speed_mps"]


def robots(directory):
    """Robots 1 and 2 stand with orders, and check in with a witness. Then 2 falls silent, and is cleared."""
    with ExitStack() as stack:
        port = _reserved_port(stack)
        common = ROBOT | {"roster": [1, 2], "witnesses": [9], "network": own_network(stack)}
        robot = Daemon(stack, directory, common | {"metrics": {"port": port}})
        other = Daemon(stack, directory, common | {"id": 2})
        witness = Daemon(stack, directory, common | {"id": 9, "vehicle": {"source": "none"}})
        order = {"route": ["a", "dock"], "laps": 1, "end": "park"}
        answers = stand_ins.vehicle(stack, robot, stand_ins.standing_at(0, 0, 3.14), order, {"clear": 3})
        stand_ins.vehicle(stack, other, stand_ins.standing_at(2.5, -2.5, 1.57), {"route": ["north"]})
        robot.until(lambda: any(answer["max_speed_mps"] for answer in answers))
        other.shows(_is_under_way)
        robot.shows(lambda status: 2 in [entry["id"] for entry in status["check_in"]["roll"]])
        other.stop()
        robot.until(lambda: robot.request("clear 2")["cleared"])

        def scrape(_):
            robot.shows(_is_under_way)
            return {name: True for name in _metrics(port) if "peer=" not in name}

        def watch(_):
            seen = _without(ask("watch", robot.path, "--duration", 0.4), "counts")
            return seen | {"cars": [car for car in seen["cars"] if car["site"]]}

        outputs = {
            "link": [*answers],
            "control: status": [_without(robot.shows(_is_under_way), "blockers", "peers")],
            "control: vouch": [witness.request("vouch")],
            "vouch": [ask("vouch", witness.path, statuses=[1])],
            "metrics": _until_full(scrape, "v2vd_lap is a gauge", "v2vd_votes is a gauge"),
            "watch": _until_full(watch, "cars", "cleared"),
        }
        robot.stop()
        witness.stop()
    posed = next(line for line in json_lines(robot.out / "radio-1.jsonl") if "pose" in line)
    return outputs | {
        "car-ID.jsonl": _lines(robot.out, "car-1.jsonl"),
        "radio-ID.jsonl": [{key: posed[key] for key in ("pose", "speed_mps")}],
        "check": [ask("check", robot.out, statuses=[1])],
    }


# Each release is recorded with its own uses, and with those of the earlier ones.
USES = {
    FIRST: (daemons, chaos, demo, evidence, simulation, sumo, setting_up),
    SECOND: (robots, sites, streets),
}
