"""That each judgement can go either way. Nothing here depends on how fast the machine is."""

import time
from collections import Counter

import pytest

from v2vd.car.station import Count
from v2vd.daemon.network.gate import Gate
from v2vd.daemon.network.sockets import PROBE, Radio
from v2vd.errors import UsageError
from v2vd.lab.bench import day, decoding, flood, junk, peers, rig, sizes
from v2vd.lab.bench.cast import SLOT_NS, Receiver, inbound
from v2vd.lab.bench.figures import Figure, percentile
from v2vd.lab.bench.lateness import lateness_ms
from v2vd.lab.check.summary import CarSummary, Summary
from v2vd.wire.auth import FleetKey, Keyring
from v2vd.wire.codec import encode

KEY = FleetKey(bytes(32))


def missed(figures):
    return [figure.name for figure in figures if figure.met is False]


@pytest.fixture
def brief(tmp_path):
    return rig.Rig(tmp_path, 0.2, 0.05, lambda _: None)


@pytest.mark.parametrize(
    ("value", "limits", "met"),
    [
        (2, {"most": 2}, True),
        (2.01, {"most": 2}, False),
        (1, {"most": 0}, False),
        (99, {"least": 99}, True),
        (0, {"least": 99}, False),
        (float("nan"), {"most": 2}, False),
        (5, {}, None),
        (None, {"most": 2}, None),
    ],
)
def test_a_figure_is_judged_only_with_a_value_and_a_target(value, limits, met):
    assert Figure("name", "what", value, "ms", **limits).met is met


def test_a_percentile_is_a_value_that_was_measured():
    assert [percentile(range(200, 0, -1), share) for share in (0.5, 0.99, 1)] == [100, 198, 200]


def test_a_send_that_never_came_is_late_until_the_next():
    due_ms, came_ms = (0, 20, 40, 60), (1, 42)
    assert lateness_ms([ms * 10**6 for ms in due_ms], [ms * 10**6 for ms in came_ms], 90 * 10**6) == [
        1,
        22,
        2,
        30,
    ]


def test_a_message_that_the_daemon_refuses_is_not_timed(brief, monkeypatch):
    monkeypatch.setattr(FleetKey, "vouches", lambda *_: False)
    with pytest.raises(UsageError, match="refuses the message"):
        decoding.measure(brief)


def test_messages_that_the_daemon_drops_do_not_count_as_heard(brief, monkeypatch):
    monkeypatch.setattr(peers, "encode", lambda message, _: encode(message, KEY))
    used = next(figure for figure in peers.measure(brief) if figure.name == "used")
    assert (used.value, used.met) == (0, False)


def test_sizes_are_of_signed_messages_with_full_lists_and_grow_with_the_time_between_starts():
    voting = sizes.junction() | {"quorum": "majority"}
    together, apart = (max(sizes.sizes(voting, 1.5, apart_s)) for apart_s in (0, sizes.APART_S))
    assert 32 * 4 + FleetKey.tag_bytes + 100 < together < apart < max(sizes.sizes(sizes.junction(), 1.5, 0))
    assert together <= sizes.MOST_BYTES


def test_a_process_that_ends_says_why(brief):
    with (
        rig.child(brief, "-c", "raise SystemExit('no room')") as python,
        pytest.raises(UsageError, match="status 1: no room"),
    ):
        python.line()


def test_the_day_has_a_car_that_crosses_and_hears_everything():
    sample = day.Day().run(600)
    assert sample.sent > 1000
    # A car that finishes just as our own begins a trip is not believed until it has answered.
    assert 0 <= sample.sent - sample.used <= sample.trips
    assert sample.trips > 2


def test_the_day_shows_an_object_that_is_kept_for_each_message(monkeypatch):
    def grown():
        today = day.Day()
        first = today.run(30)
        return today.run(600).blocks - first.blocks

    grown()  # what is cached once is no leak
    sound, kept, receive = grown(), [], Gate.receive
    monkeypatch.setattr(Gate, "receive", lambda *given: (kept.append(given[2]), receive(*given)))
    assert grown() - sound == pytest.approx(len(kept), rel=0.2)


@pytest.mark.parametrize(
    ("change", "names"),
    [
        ({}, []),
        ({"resident_mb": 42}, ["growth"]),
        ({"blocks": 9600}, ["blocks"]),
        ({"used": 150}, ["used"]),
        ({"trips": 5}, ["trips"]),
    ],
)
def test_a_day_is_judged(change, names):
    first, last = day.Sample(40, 9000, 100, 100, 5), day.Sample(40.5, 9010, 200, 200, 9)
    assert missed(day.judge([first, last._replace(**change)], 1)) == names


def test_junk_is_of_four_kinds_and_forgeries_get_as_far_as_their_tag():
    message = inbound(2, 0, 1000, -50_000)
    datagram, outsider = encode(message, KEY), junk.Junk()
    receiver = Receiver(Keyring(KEY), time.monotonic)
    outsider.overhear(datagram)
    for each in (datagram, *outsider.datagrams):
        receiver.gate.receive(each, message.slot * SLOT_NS)
    assert receiver.station.counts == {Count.GARBAGE: 50, Count.REPEATED: 25, Count.UNAUTHENTIC: 25}
    assert {peer["trouble"] for peer in receiver.hearing.status()} == {None, "its tag is wrong"}


def flooded(rate=20_000, slots=(range(100),) * 2, end_mb=40, replays=9, crossed=2, collisions=0, delay_s=1):
    cars = [CarSummary.model_construct(delay_s=each) for each in (0, delay_s)]
    summary = Summary.model_construct(collisions=collisions, crossed=crossed, cars=cars)
    samples = [
        flood.Sample(second * 10**9, [40, end_mb if second > 8 else 40], [0, 0]) for second in range(11)
    ]
    counts = Counter({Count.GARBAGE: 9, Count.UNAUTHENTIC: 9, Count.REPEATED: replays})
    return flood.judge(summary, junk.Tally(rate, slots), samples, counts)


@pytest.mark.parametrize(
    ("change", "names"),
    [
        ({}, []),
        ({"slots": (range(100), range(99))}, []),
        ({"slots": (range(100), range(2, 200))}, ["slots"]),
        ({"slots": (range(100),)}, ["slots"]),
        ({"rate": 15_000}, ["rate"]),
        ({"replays": 0}, ["refused"]),
        ({"end_mb": 42}, ["growth"]),
        ({"crossed": 1, "delay_s": None}, ["crossed"]),
        ({"collisions": 1}, ["collisions"]),
        ({"delay_s": 6}, ["delay"]),
    ],
)
def test_a_flood_is_judged(change, names):
    assert missed(flooded(**change)) == names


def test_a_probe_is_not_taken_for_the_daemons_first_message(brief, monkeypatch):
    receive, probed_ns = Radio.receive, []

    def probes_first(radio, most):
        received = list(receive(radio, most))
        if received and not probed_ns:
            probed_ns.append(received[-1][1])
            return [(PROBE, probed_ns[0])]
        return received

    monkeypatch.setattr(Radio, "receive", probes_first)
    with rig.subject(brief, rig.FAR_OUT) as car:
        assert car.start() > probed_ns[0]
