"""Whatever comes to a car on a site: over the air, from its vehicle, or from its state file."""

import json
from contextlib import suppress
from math import isfinite

from hypothesis import strategies as st

from tests.car.test_station import middle, play
from tests.daemon.network.test_gate import FLEET
from tests.daemon.site_rig import Robot, eight
from tests.fuzz.spoil import fuzz
from tests.fuzz.test_files import stored_files
from tests.fuzz.test_local import lines
from tests.wire.test_site_codec import CLAIM_RANGES, HEAD_RANGES, site_changed
from v2vd.core.messages import FAR_MM, MAX_PASSAGES, MAX_PATH
from v2vd.core.safety.protocol import Stored
from v2vd.core.site.routes import MAX_WAY_M
from v2vd.daemon.network.plausible import MAX_TURN
from v2vd.daemon.operator.whereabouts import whereabouts
from v2vd.daemon.state.store import DamagedError, from_bytes, to_bytes
from v2vd.daemon.vehicles.link_lines import (
    BadReportError,
    answer_line,
    check_report,
    parse_report_and_end,
    report_line,
)
from v2vd.wire.codec import decode, encode

ROSTERS = st.sampled_from([(1, 2), ()])
ROUTES = st.sampled_from([("ada", "leave"), ("db", "park"), ("c", "park")])
ALONG_MM = st.integers(-500, 25_000) | st.sampled_from([0, -FAR_MM, FAR_MM])
TURNS = st.sampled_from([0, 1, 2, 3, 4, MAX_TURN - 1])


def round_the_eight(first, count):
    return tuple((first + step) % 6 for step in range(count))


def in_order(passages):
    return tuple(zip(*map(sorted, zip(*passages, strict=True)), strict=True))


# Most are near enough to the truth to pass the gate.
CLAIMS = st.fixed_dictionaries(
    {
        "lanes": st.builds(round_the_eight, st.integers(0, 5), st.integers(1, 7) | st.just(MAX_PATH)),
        "size": st.integers(0, 2),
        "passages": st.lists(st.tuples(TURNS, ALONG_MM), max_size=MAX_PASSAGES).map(in_order),
        "waits_for": st.sampled_from([(), (1,), (2,), (3,)]),
        "request": st.integers(0, 2),
        "forecast": st.just(()) | st.tuples(st.integers(0, 255), ALONG_MM, st.binary(max_size=12)),
        **dict.fromkeys(("wanted_mm", "goal_mm", "front_mm", "tail_mm", "authority_mm"), ALONG_MM),
    }
)
FIELDS = st.one_of(
    st.tuples(st.just("lanes"), st.lists(st.integers(0, 6), max_size=3).map(tuple)),
    st.tuples(st.just("passages"), st.sampled_from([((2**64 - 1, 5000),), ((2, 1), (1, 2))])),
    st.tuples(st.just("overrun"), st.just(1)),
    *(
        st.tuples(st.just(name), st.sampled_from([low, high, min(1, high)]) | st.integers(low, high))
        for name, (low, high) in (HEAD_RANGES | CLAIM_RANGES).items()
    ),
)


def assert_valid(robot, release):
    message, datagram, command = release
    if message:  # its peers can read it, and it answers a request by the lower half of its number
        assert decode(datagram)._replace(acks=()) == message._replace(acks=())
    assert isfinite(command.accel_mps2 + (command.authority_m or 0))
    assert from_bytes(to_bytes(stored := robot.station.car.protocol.stored())) == stored
    json.dumps([robot.hearing.status(), json.loads(answer_line(0, 0.0, command))], allow_nan=False)


@fuzz(
    ROSTERS,
    ROUTES,
    st.booleans(),
    st.lists(st.tuples(CLAIMS, st.lists(FIELDS, max_size=2), st.integers(1, 12)), min_size=1, max_size=4),
)
def test_no_lie_crashes_the_car_or_spoils_what_it_sends_and_stores(roster, route, joins, lies):
    robot = Robot(1, eight(*roster), route[0], key=FLEET, end=route[1])
    if joins:
        robot.vehicle.ask_to_join()
    slot = 50
    sent = robot.step(slot).message
    for claim, fields, slots in lies:
        for _ in range(slots):
            acks = ((1, sent.request, sent.counter),)
            lie = site_changed(sent, **{"id": 2, "nonce": 22, "acks": acks} | claim | dict(fields))
            robot.gate.receive(encode(lie, FLEET), middle(slot))
            slot += 1
            assert_valid(robot, release := robot.step(slot))
            sent = release.message


def reports():
    robot = Robot(1, eight(1), "ada", laps=2)
    first = robot.vehicle.measure(100.0)
    parked = Robot(1, eight(1), "a", end="park").vehicle.measure(100.1)._replace(trip=2)
    later = first._replace(time_s=100.1, front_m=0.3)
    return map(report_line, (first, later, first._replace(joining=True), parked))


@fuzz(st.data(), ROSTERS)
def test_a_report_is_refused_or_gives_a_message_an_answer_and_a_status(data, roster):
    robot, last, samples = Robot(1, eight(*roster), "ada"), None, list(reports())
    car = robot.station.car
    for slot, line in enumerate(data.draw(st.lists(lines(*samples) | st.sampled_from(samples), max_size=5))):
        try:
            report, _ = parse_report_and_end(line, car.rules.map)
            check_report(report, last, 200.0, car.body, car.rules)
        except BadReportError:
            continue
        last = report if report.trip and report.front_m is not None else None
        assert_valid(robot, play(robot.station, slot, report))
        json.dumps(whereabouts(report, car.body.length_m), allow_nan=False)
        assert not (roster and car.protocol.agreed)


@fuzz(st.data(), ROSTERS, st.booleans())
def test_stored_state_is_refused_or_starts_a_car_that_waits_for_its_peer(data, roster, joins):
    checksum = Robot(1, eight(), "ada").vehicle.way.checksum
    state = Stored(5, 1, ((2, 4),), None, (), 77, checksum, False, ((1, 2.0), (3, 7.5)))
    with suppress(DamagedError):
        stored = from_bytes(data.draw(stored_files(state)))
        robot = Robot(1, eight(*roster), "ada", stored)
        if joins:
            robot.vehicle.ask_to_join()
        held_m = robot.vehicle.authority_m
        for slot in range(3):
            assert_valid(robot, release := robot.step(slot))
            assert not roster or release.command.authority_m <= held_m


@fuzz(
    ROUTES,
    st.lists(
        st.tuples(TURNS | st.just(2**63 - 1), st.floats(0, 30) | st.just(MAX_WAY_M)), max_size=MAX_PASSAGES
    ).map(in_order),
)
def test_a_car_drives_on_from_any_stored_claim(route, passages):
    checksum = Robot(1, eight(1), route[0], end=route[1]).vehicle.way.checksum
    with suppress(DamagedError):
        stored = from_bytes(to_bytes(Stored(5, 1, route=checksum, passages=passages)))
        robot = Robot(1, eight(1), route[0], stored, end=route[1])
        for slot in range(20):
            assert_valid(robot, robot.step(slot))
