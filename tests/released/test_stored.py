"""What each release stored opens whole: state, trips, journeys and traces."""

import json
import shutil
import tomllib
from contextlib import closing

import pytest

from tests.released import stand_ins
from tests.released.data import differences
from tests.released.release import FIRST, SECOND, for_each, json_lines
from tests.released.rig import Daemon, ask, ask_here, own_network
from tests.released.uses import ROBOT
from v2vd.core.car import Car, Measurement
from v2vd.core.geometry import ARMS, entry_arm, turn_of
from v2vd.core.settings import Body, Rules
from v2vd.daemon.gnss.source import read_trip
from v2vd.daemon.store import Store, read_state
from v2vd.lab.check.reading import read_all
from v2vd.lab.check.summary import check
from v2vd.lab.report.lines import PathLine, StepLine


def state_file(release, name):
    return release.fixtures / "stored" / f"car-{name}.json"


@for_each("state")
def test_a_state_file_opens_whole_and_loses_nothing_when_saved_again(tmp_path, release, name, was):
    shutil.copy(state_file(release, name), tmp_path / "car-5.json")
    with closing(Store(tmp_path, 5)) as store:
        assert list(differences(was["stored"], store.load())) == []
        store.save(store.load())
        assert list(differences(was["stored"], store.load())) == []


@for_each("state", lambda was: "site" not in was)
def test_a_car_goes_on_from_a_state_file_where_the_release_left_off(release, name, was):
    old, stored = was["car"], was["stored"]
    rules = Rules(old["protocol"], frozenset(old["roster"]), voters=frozenset(old.get("voters", ())) or None)
    car = Car.start(old["id"], Body(), rules, read_state(state_file(release, name)), nonce=1, now_s=0)
    message, _ = car.step(1, Measurement(**was["measurement"]), [])
    assert (message.stage, message.trip) == (old["stage"], stored.get("wire_trip") or stored["trip"])
    assert message.counter >> 32 > stored["start"]  # or a released peer would take it for a recording
    if "ballot" in old:
        assert list(differences(old["ballot"], message.ballot)) == []
        others = [record for record in stored["roll"]["records"] if record["id"] != old["id"]]
        kept = [record for record in car.protocol.stored().roll.records if record.id != old["id"]]
        assert others
        assert list(differences(others, kept)) == []


def upgraded(stack, directory, release, name, config, where):
    """Start a daemon from a released state, with its vehicle at rest. Return the first authority's answer."""
    was = release.recorded("state")[name]
    car, told = was["car"], was["measurement"]
    (directory / "state").mkdir()
    shutil.copy(state_file(release, name), directory / "state" / f"car-{car['id']}.json")
    config |= {"id": car["id"], "roster": car["roster"], "network": own_network(stack)}
    daemon = Daemon(stack, directory, config | {"vehicle": {"source": "socket"}})
    report = {"version": 1, **where, "speed_mps": 0.0}
    report |= {key: told[key] for key in ("trip", "front_m", "sigma_m", "authority_m")}
    answers = stand_ins.vehicle(stack, daemon, report)
    return daemon.until(lambda: [one for one in answers if one["authority_m"] is not None])[0]


def test_a_daemon_that_is_upgraded_in_the_box_lets_its_vehicle_drive_on(directory, stack):
    told = FIRST.recorded("state")["in-the-box"]["measurement"]
    where = {"arm": ARMS[entry_arm(told["route"])], "turn": turn_of(told["route"])}
    answer = upgraded(stack, directory, FIRST, "in-the-box", {}, where)
    assert (answer["trip"], answer["phase"]) == (told["trip"], "cross")
    assert answer["authority_m"] > told["front_m"]


def test_a_daemon_that_is_upgraded_on_a_site_keeps_its_claim(directory, stack):
    """It hears neither its peer nor its witness, so any authority comes from the stored claim."""
    was = SECOND.recorded("state")["on-a-site"]
    scenario = tomllib.loads((SECOND.inputs / was["site"]).read_text(encoding="utf-8"))
    config = {key: scenario[key] for key in ("slot_ms", "witnesses", "site")}
    config["site"]["map"] = str(SECOND.inputs / scenario["site"]["map"])
    (car,) = (car for car in scenario["cars"] if car["id"] == was["car"]["id"])
    where = {key: car[key] for key in ("route", "end") if key in car}
    answer = upgraded(stack, directory, SECOND, "on-a-site", config, where)
    assert answer["trip"] == was["measurement"]["trip"]
    assert answer["authority_m"] > was["measurement"]["front_m"] + 0.5
    now = read_state(directory / "state" / f"car-{was['car']['id']}.json")
    assert (now.wire_trip, [*now.passages[-1]]) == (was["stored"]["wire_trip"], was["stored"]["passages"][-1])


@for_each("trips")
def test_a_trip_file_opens_whole(release, name, was):
    assert list(differences(was, read_trip(release.fixtures / "stored" / f"trip-{name}.json"))) == []


@for_each("journeys")
def test_a_robot_that_gives_no_order_goes_on_with_its_stored_journey(directory, stack, release, name, was):
    kept = shutil.copytree(release.fixtures / "journeys" / name, directory / "state")
    trip = json.loads((kept / "journey-1.json").read_text())["state"]["trip"]
    site = {"map": str(release.fixtures / "compiled/track.toml.site")}
    daemon = Daemon(stack, directory, ROBOT | {"site": site, "network": own_network(stack)})
    answers = stand_ins.vehicle(stack, daemon, pose := stand_ins.standing_at(**was["pose"]))
    assert list(differences(was["status"], daemon.shows(lambda status: status["site"]))) == []
    pose["pause"] = False
    answer, *_ = daemon.until(lambda: [one for one in answers if one["max_speed_mps"]])
    assert answer["trip"] == trip


@for_each("traces", lambda was: was["car"])
@pytest.mark.parametrize(("prefix", "model"), [("car", PathLine), ("radio", StepLine)])
def test_a_trace_gives_every_value_that_the_release_read_from_it(release, name, was, prefix, model):
    directory = release.fixtures / "traces" / name
    paths = {int(path.stem.partition("-")[2]): path for path in directory.glob(f"{prefix}-*.jsonl")}
    loaded = read_all(directory, prefix, model)
    assert sorted(loaded) == sorted(paths) != []
    for car_id, lines in loaded.items():
        read = [{key: line[key] for key in was[prefix] if key in line} for line in json_lines(paths[car_id])]
        assert list(differences(read, lines)) == []


@for_each("traces", lambda was: was["car"])
def test_check_gives_a_released_run_the_summary_that_it_had(release, name, was):
    directory = release.fixtures / "traces" / name
    summary = json.loads((directory / "summary.json").read_text(encoding="utf-8"))
    if "rows" in summary:  # SUMO's own
        summary = {key: summary[key] for key in ("collisions", "crossed")}
    if release is FIRST:
        for car in summary["cars"]:
            del car["lost"]  # it counted too few
    assert list(differences(summary, check(directory))) == []


@for_each("traces")
def test_report_gives_a_released_run_the_verdict_that_it_had(tmp_path, release, name, was):
    directory, verdict = shutil.copytree(release.fixtures / "traces" / name, tmp_path / name), was["report"]
    asks = ask if release is FIRST else ask_here  # those are enough to try the program as a whole
    assert list(differences(verdict, asks("report", directory, statuses=[not verdict["passed"]]))) == []
    assert (directory / "report.html").exists()
