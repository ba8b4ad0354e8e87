"""`v2vd chaos run`: real daemons, and the kernel's faults."""

import os
import shutil
import signal
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

import v2vd as package
from tests.lab.chaos.rig import FILTERS, has, need, run
from tests.lab.watch import BOX, assert_crossed_without_contact, body, family
from tests.support import V2VD, car, fault, require, v2vd
from v2vd.lab.scenario import find_scenario, to_toml

PAIR = [car(1, "south", 40), car(2, "west", 38)]
SLOTS_MS = (100, 200, 400, 800, 1600)


def first_slot(summary):
    """A vehicle's first line is for the slot before the run's first."""
    return min(line["slot"] for keys in summary["cars"] for line in keys["car"][:1]) + 1


def heard(receiver, sender_id):
    """Return the slots, by the receiver's clock, of the messages that it used."""
    return {line["slot"] - 1 for line in receiver["radio"] if sender_id in line["heard"]}


def undisturbed(tmp_path, scenario, backend, ticks):
    """Run for some slots. To miss one is a fault of its own, so a busy machine is given longer ones."""
    for slot_ms in SLOTS_MS:
        timing = {"slot_ms": slot_ms, "duration_s": (ticks + 2) * slot_ms / 1000}
        summary = run(tmp_path, scenario | timing, backend)
        slots = [first_slot(summary) + tick for tick in range(ticks)]
        lines = [{line["slot"]: line for line in keys["radio"]} for keys in summary["cars"]]
        wanted = [by_slot.get(slot, {}) for by_slot in lines for slot in slots]
        if all(line.get("sent") and not line.keys() & {"late", "slots_skipped"} for line in wanted):
            return summary
    return pytest.fail(f"the daemons missed a slot even of {SLOTS_MS[-1]} ms")


def example(name):
    return tomllib.loads(find_scenario(name).read_text())


@pytest.mark.parametrize("backend", FILTERS)
@pytest.mark.parametrize(("burst", "agreement"), [(1, 5), (3, 7)])
def test_real_daemons_reproduce_the_paper_s_time_diagrams(tmp_path, backend, burst, agreement):
    summary = undisturbed(tmp_path, example(f"paper-burst-{burst}"), backend, ticks=8)
    assert summary["agreement_slots"] == agreement
    assert [keys["kernel_drops"] for keys in summary["cars"]] == [0, burst]


@pytest.mark.parametrize(("backend", "after"), [("nft", 0), ("iptables", 2)])
def test_a_burst_counts_from_an_enter_that_comes_on_the_way(tmp_path, backend, after):
    # Car 2 sends before car 1 in each slot, so to see car 1's ENTER would be too late.
    cars = [car(1, "south", 184), car(2, "west", 60)]
    faults = [fault("burst", car=1, slots=3, after_slots=after)]
    summary = undisturbed(tmp_path, {"cars": cars, "faults": faults}, backend, ticks=16)
    one = summary["cars"][0]
    enter = next(line["slot"] for line in one["radio"] if line["sent"] == "ENTER")
    assert 0 < enter - first_slot(summary) < 10
    missed = set(range(enter - 1, enter + 6)) - heard(one, 2)
    assert missed == set(range(enter + after, enter + after + 3))
    assert one["kernel_drops"] == 3


@pytest.mark.parametrize("backend", FILTERS)
def test_in_a_blackout_no_car_passes_its_line_and_both_cross_afterwards(tmp_path, backend):
    summary = run(tmp_path, "blackout", backend)
    end = first_slot(summary) + 70
    assert summary["status"] == 0
    assert_crossed_without_contact(tmp_path / "out")
    for keys, other in zip(summary["cars"], summary["cars"][::-1], strict=True):
        assert not any(body(line).intersects(BOX) for line in keys["car"] if line["slot"] <= end)
        assert min(heard(keys, other["id"])) >= end
        sent = [line["slot"] for line in other["radio"] if line["sent"] and line["slot"] < end]
        # What was sent before this daemon had joined the group never got as far as the rule.
        assert 0 < sum(slot >= end - 70 for slot in sent) <= keys["kernel_drops"] <= len(sent)


@pytest.mark.parametrize("backend", FILTERS)
@pytest.mark.slow
def test_a_daemon_killed_just_before_the_box_under_loss_causes_no_contact(tmp_path, backend):
    summary = run(tmp_path, "crash", backend)
    assert summary["status"] == 0
    assert_crossed_without_contact(tmp_path / "out")
    one, start = summary["cars"][0], first_slot(summary)
    assert 0 < body(one["car"][30]).distance(BOX) < 25
    assert not any(start + 33 < line["slot"] < start + 60 for line in one["radio"])
    assert sum("format" in line for line in one["radio"]) == 2  # each start writes it once
    assert all(keys["kernel_drops"] and keys["lost"] for keys in summary["cars"])


@pytest.mark.slow
def test_eight_daemons_cross_through_loss_a_blackout_and_a_kill(tmp_path):
    faults = [
        fault("loss", rate=0.2),
        fault("blackout", car=3, at_s=1, for_s=2),
        fault("crash", car=5, at_s=3, for_s=1),
    ]
    summary = run(tmp_path, example("rush-hour") | {"faults": faults}, "nft")
    assert (summary["status"], summary["crossed"]) == (0, 8)
    assert_crossed_without_contact(tmp_path / "out", 8)
    assert all(keys["kernel_drops"] for keys in summary["cars"])


@pytest.mark.parametrize("backend", FILTERS)
def test_a_window_is_exact_also_for_a_sender_whose_clock_is_off(tmp_path, backend):
    faults = [fault("skew", car=2, ms=600_000), fault("blackout", at_s=1, for_s=1)]
    scenario = {"duration_s": 4, "slot_ms": 200, "cars": PAIR, "faults": faults}
    summary = run(tmp_path, scenario, backend)
    one, two = summary["cars"]
    for receiver, sender, lead in ((one, two, 3000), (two, one, 0)):
        sent = {line["slot"] - lead - first_slot(summary) for line in sender["radio"] if line["sent"]}
        assert receiver["kernel_drops"] == len(sent & set(range(5, 10))) > 0
        assert receiver["late"] > 0
        assert not heard(receiver, sender["id"])


def test_a_frozen_daemon_is_silent_and_a_stalled_vehicle_stands(tmp_path):
    faults = [fault("freeze", car=1, at_s=0.5, for_s=2), fault("stall", car=2, for_s=3.5)]
    summary = run(tmp_path, {"duration_s": 5, "cars": PAIR, "faults": faults}, "nft")
    one, two = summary["cars"]
    ticks = {line["slot"] - first_slot(summary) for line in one["radio"] if line["sent"]}
    assert not ticks & set(range(10, 24))
    assert max(ticks) > 25
    assert sum("format" in line for line in one["radio"]) == 1
    assert two["car"][34]["speed_mps"] == 0 < two["car"][-1]["speed_mps"]


def test_a_car_out_of_range_is_not_heard_directly_and_one_unplugged_or_off_is_silent(tmp_path):
    cars = [*PAIR, car(3, "north", 140, speed_mps=0), car(4, "east", 40, start_s=60)]
    faults = [
        fault("range", car=1, metres=100, for_s=60),
        fault("unplug", car=2, at_s=1),
        fault("off", car=4, at_s=1),
    ]
    summary = run(tmp_path, {"duration_s": 3, "slot_ms": 200, "cars": cars, "faults": faults}, "nft")
    one, two, three, four = summary["cars"]
    start = first_slot(summary)
    assert all([heard(two, 3), heard(three, 1), one["kernel_drops"]])
    direct = [line for line in one["radio"] if 3 in line["heard"] and 3 not in line.get("by_repeat", ())]
    assert not any(line["slot"] > start for line in direct)
    assert two["radio"][-1]["sent"] is None
    assert four["radio"][-1]["slot"] < two["radio"][-1]["slot"] - 2
    assert two["car"][-1]["phase"] == "offline"


@pytest.mark.netem
def test_under_a_150_ms_delay_every_message_is_late_and_both_cars_hold(tmp_path):
    summary = run(tmp_path, {"duration_s": 8, "cars": PAIR, "faults": [fault("delay", ms=150)]}, "netem")
    assert (summary["status"], summary["crossed"], summary["collisions"]) == (1, 0, 0)
    for keys, other in zip(summary["cars"], summary["cars"][::-1], strict=True):
        sent = sum(1 for line in other["radio"] if line["sent"] and line["slot"] >= first_slot(summary))
        assert keys["late"] >= sent / 2 > 0
        assert (keys["kernel_drops"], heard(keys, other["id"])) == (0, set())
        assert keys["car"][-1]["speed_mps"] < 0.5
        assert not any(body(line).intersects(BOX) for line in keys["car"])


@pytest.mark.netem
def test_cars_cross_while_netem_loses_and_repeats(tmp_path):
    faults = [fault("loss", rate=0.2, xi=0.5), fault("duplicate", car=1, rate=1), fault("blackout", for_s=2)]
    cars = [keys | {"speed_mps": 8.0} for keys in PAIR]
    summary = run(tmp_path, {"slot_ms": 400, "cars": cars, "faults": faults}, "netem")
    assert summary["status"] == 0
    assert_crossed_without_contact(tmp_path / "out")
    one, two = summary["cars"]
    assert min(heard(one, 2) | heard(two, 1)) >= first_slot(summary) + 5
    assert one["repeated"] >= len(heard(one, 2)) > 0 == two["repeated"]
    assert all(keys["kernel_drops"] for keys in summary["cars"])


@pytest.mark.parametrize(
    ("faults", "backend", "cause"),
    [
        ([fault("delay", ms=150)], "iptables", "iptables cannot make delay; use --backend netem"),
        (
            [fault("burst", slots=1)],
            "netem",
            "netem cannot make burst; use --backend nft or --backend iptables",
        ),
        (
            [fault("burst", slots=1), fault("duplicate", rate=1)],
            "nft",
            "burst needs nft or iptables; duplicate",
        ),
    ],
)
def test_a_fault_that_a_back_end_cannot_make_is_refused_before_starting(tmp_path, faults, backend, cause):
    (tmp_path / "s.toml").write_text(to_toml({"cars": PAIR, "faults": faults}))
    done = v2vd("chaos", "run", tmp_path / "s.toml", "--backend", backend, "--out", tmp_path / "out")
    assert (done.returncode, done.stdout) == (2, "")
    assert cause in done.stderr
    assert not (tmp_path / "out").exists()


def test_a_back_end_that_fails_here_is_passed_over(tmp_path):
    need("iptables")
    (tmp_path / "nft").symlink_to(shutil.which("false"))
    (tmp_path / "s.toml").write_text(to_toml({"duration_s": 0.1, "cars": PAIR}))
    done = v2vd("chaos", "run", tmp_path / "s.toml", env=os.environ | {"PATH": f"{tmp_path}:{os.defpath}"})
    assert "faults made by iptables" in done.stdout
    assert "kernel drops" in done.stdout


def test_a_missing_tool_is_named_with_its_package(tmp_path):
    need("nft")
    done = v2vd("chaos", "run", "blackout", "--backend", "nft", env=os.environ | {"PATH": str(tmp_path)})
    assert done.returncode == 2
    assert "unshare is not installed; install the package util-linux" in done.stderr


def test_a_machine_that_allows_no_namespace_is_told_the_remedy():
    need("nft")
    # This limit belongs to the test's own user namespace.
    script = 'echo 0 >/proc/sys/user/max_net_namespaces && exec "$@"'
    command = [has("unshare"), "-Ur", "sh", "-c", script, "sh", *V2VD, "chaos", "run", "blackout"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 2
    assert "use sudo, allow user namespaces" in done.stderr


def as_ordinary_user():
    """Return the words that drop root. Python may lie in root's home, so it gets a private view of it."""
    if os.geteuid():
        return []
    needed = {
        Path(path).resolve() for path in (sys.base_prefix, sys.prefix, Path(package.__file__).parents[1])
    }
    closed = {p: next((up for up in p.parents[::-1] if not up.stat().st_mode & 1), None) for p in needed}
    hidden = sorted(path for path, up in closed.items() if up)
    script = f"""
import os, subprocess, sys
held = {{path: os.open(path, os.O_PATH) for path in {list(map(str, hidden))}}}
for up in {[str(up) for up in set(closed.values()) if up]}:
    subprocess.run(["mount", "-t", "tmpfs", "view", up], check=True)
for path, fd in held.items():
    os.makedirs(path, exist_ok=True)
    bind = ["mount", "--no-canonicalize", "--bind", f"/proc/self/fd/{{fd}}", path]
    subprocess.run(bind, check=True, pass_fds=[fd])
os.execv(sys.argv[1], sys.argv[1:])
"""
    nobody = [has("setpriv"), "--reuid=65534", "--regid=65534", "--clear-groups"]
    words = [has("unshare"), "--mount", sys.executable, "-c", script, *nobody]
    done = subprocess.run([*words, has("unshare"), "-Urn", "true"], capture_output=True, text=True)
    require(done.returncode == 0, f"no user namespace for an ordinary user: {done.stderr}")
    return words


@pytest.mark.parametrize(
    ("backend", "number", "ordinary"),
    [("nft", signal.SIGINT, False), ("nft", signal.SIGKILL, True), ("iptables", signal.SIGTERM, True)],
)
def test_it_runs_without_root_and_a_signal_leaves_nothing(backend, number, ordinary):
    need(backend)
    command = [
        *(as_ordinary_user() if ordinary else []),
        *V2VD,
        "chaos",
        "run",
        "crash",
        "--backend",
        backend,
    ]
    with family(command, cwd="/", env={"PATH": "/usr/bin:/bin"}) as chaos:
        chaos.wait_for("requests")
        members, daemons = chaos.members(), chaos.daemons()
        assert not ordinary or all(Path(f"/proc/{pid}").stat().st_uid for pid in members)
        spaces = {Path(f"/proc/{pid}/ns/net").readlink() for pid in members}
        assert len(spaces) == 4  # ours, the bridge's and two cars'
        mounts = Path(f"/proc/{chaos.process.pid}/mountinfo").read_text()
        assert not any(str(space) in mounts for space in spaces - {Path("/proc/self/ns/net").readlink()})
        os.killpg(chaos.process.pid, number)
        assert "Traceback" not in chaos.process.communicate()[1]
        assert chaos.process.returncode in (128 + number, -signal.SIGKILL)
        assert number == signal.SIGKILL or not chaos.members()
        chaos.assert_gone()  # and with its last process goes a namespace that is not mounted
    if number == signal.SIGKILL:
        shutil.rmtree(Path(next(iter(daemons.values()))[5]).parent)
