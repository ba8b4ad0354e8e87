import json
import os
import shutil
import subprocess
import sys

import pytest

from tests.daemon.rig import built_in, cross, granted, has_saved
from tests.support import require
from v2vd.config.daemon import Clock
from v2vd.daemon.timing import clock as clock_module
from v2vd.daemon.timing.clock import SharedClock
from v2vd.daemon.timing.ntp import Instant, NtpError, Sample
from v2vd.daemon.timing.polling import MAX_POLL_S, POLL_S

MS, S = 10**6, 10**9


class Bench:
    """A shared clock on a machine whose clocks, and whose server's answers, the test sets."""

    def __init__(self, monkeypatch):
        self.now = Instant(wall_ns=1000 * S, steady_ns=0, slept_ns=0)
        self.clock = SharedClock(Clock(ntp="clock", offset_ms=300), 100, lambda: self.now)
        self._monkeypatch = monkeypatch
        self.is_public = False

    def passes(self, seconds):
        self.now = self.now._replace(
            wall_ns=self.now.wall_ns + seconds * S, steady_ns=self.now.steady_ns + seconds * S
        )

    def hears(self, ahead_ms=0, error_ms=1):
        sample = Sample(self.now, 1000 * S + ahead_ms * MS, error_ms * MS, is_public=self.is_public)
        self._monkeypatch.setattr(clock_module, "ask", lambda _: sample)
        wait_s = self.clock.poll()
        self.clock.adjust()
        return wait_s

    def fails(self, cause, kiss="", was_asked=True):
        def ask(_):
            raise NtpError(cause, kiss, self.is_public, was_asked)

        self._monkeypatch.setattr(clock_module, "ask", ask)
        return self.clock.poll()


@pytest.fixture
def bench(monkeypatch):
    return Bench(monkeypatch)


def test_until_the_first_answer_the_local_clock_is_used_and_not_trusted(bench):
    assert (bench.clock.offset_ns, bench.clock.fault()) == (300 * MS, "clock has not answered yet")
    bench.hears()
    assert (bench.clock.offset_ns, bench.clock.fault()) == (0, None)
    assert bench.clock.status()["correction_ms"] == -300


def test_an_answer_that_comes_in_the_middle_of_a_slot_shows_whole_in_the_status(bench, monkeypatch):
    monkeypatch.setattr(bench.clock, "adjust", lambda: 0)
    bench.hears()
    status = bench.clock.status()
    assert (status["fault"], status["correction_ms"]) == (None, -300)


def test_losing_the_source_widens_the_bound_slowly_until_it_is_too_wide(bench):
    bench.hears()
    bench.fails("does not answer")
    bench.passes(170)
    assert (bench.clock.status()["bound_ms"], bench.clock.fault()) == (9.5, None)
    bench.passes(20)
    assert bench.clock.fault() == "it may be 10.5 ms off, and the slots tolerate 10 ms; clock does not answer"
    bench.hears()
    assert bench.clock.fault() is None


def test_a_slow_answer_does_not_replace_a_better_one(bench):
    bench.hears()
    bench.passes(4)
    bench.hears(ahead_ms=40, error_ms=50)
    assert (bench.clock.offset_ns, bench.clock.status()["bound_ms"]) == (0, 1.2)


@pytest.mark.parametrize(("then_ms", "offset_ms"), [(0, 0), (5000, 5000)], ids=["once", "for good"])
def test_a_wild_answer_holds_the_car_and_moves_nothing_unless_it_is_confirmed(bench, then_ms, offset_ms):
    bench.hears()
    bench.hears(ahead_ms=5000)
    assert (bench.clock.offset_ns, bench.clock.fault()) == (0, "clock contradicts its earlier answers")
    bench.hears(ahead_ms=then_ms)
    assert (bench.clock.offset_ns, bench.clock.fault()) == (offset_ms * MS, None)


@pytest.mark.parametrize("step_s", [-600, 600])
def test_a_step_of_the_local_clock_leaves_the_slots_where_they_were(bench, step_s):
    bench.hears()
    bench.now = bench.now._replace(wall_ns=bench.now.wall_ns + step_s * S)
    assert bench.clock.adjust() == -step_s * S
    assert bench.clock.fault() is None


def test_a_poor_crystal_widens_the_bound_and_does_not_hold_the_car(bench):
    for answer in range(5):
        bench.hears(ahead_ms=answer, error_ms=0)
        assert (bench.clock.offset_ns, bench.clock.fault()) == (answer * MS, None)
        assert bench.clock.status()["bound_ms"] == answer % 2
        bench.passes(4)


def test_after_a_suspend_there_is_no_bound_until_the_next_answer(bench):
    bench.hears()
    bench.now = bench.now._replace(wall_ns=bench.now.wall_ns + 60 * S, slept_ns=60 * S)
    assert "slept" in bench.clock.fault()
    bench.hears(ahead_ms=60_000)
    assert (bench.clock.offset_ns, bench.clock.fault()) == (0, None)


def test_a_kiss_of_death_slows_the_questions_or_ends_them(bench):
    waits_s = [bench.fails("asks for fewer questions", "RATE") for _ in range(12)]
    assert waits_s[:2] == [2 * POLL_S, 4 * POLL_S]
    assert waits_s[-1] == MAX_POLL_S
    assert bench.fails("refuses us", "DENY") is None


@pytest.mark.parametrize(("error_ms", "wait_s"), [(1, 4), (8, 4), (9.9, 1), (30, 1)])
def test_a_local_server_is_hurried_only_when_the_bound_is_running_out(bench, error_ms, wait_s):
    assert bench.hears(error_ms=error_ms) == wait_s
    assert [bench.fails("does not answer") for _ in range(3)] == [1, 1, 1]


@pytest.mark.parametrize(
    ("error_ms", "waits_s"), [(0.1, [15, 30, 60, 64]), (4, [15, 30, 40, 40]), (9, [15] * 4), (30, [15] * 4)]
)
def test_a_public_server_is_asked_as_seldom_as_the_bound_allows(bench, error_ms, waits_s):
    bench.is_public = True
    for wait_s in waits_s:
        assert bench.hears(error_ms=error_ms) == pytest.approx(wait_s)
        bench.passes(wait_s)
        assert bool(bench.clock.fault()) == (error_ms > 10)


def test_one_lost_answer_from_a_public_server_does_not_hold_the_car(bench):
    bench.is_public = True
    for _ in range(5):
        bench.passes(bench.hears(error_ms=6))
    bench.passes(bench.fails("does not answer"))
    assert bench.clock.fault() is None


def test_a_silent_public_server_is_asked_ever_less_often_until_it_answers(bench):
    bench.is_public = True
    assert [bench.fails("does not answer") for _ in range(9)] == [15, 30, 60, 120, 240, 480, 960, 1024, 1024]
    assert (bench.hears(), bench.fails("does not answer")) == (15, 15)


def test_a_question_that_cannot_leave_is_soon_tried_again(bench):
    assert [bench.fails("cannot be reached", was_asked=False) for _ in range(6)] == [1, 2, 4, 8, 15, 15]


@pytest.mark.parametrize(("is_public", "first_s", "usual_s"), [(False, 8, 4), (True, 30, 60)])
def test_the_penalty_of_a_kiss_halves_with_each_answer_until_the_car_holds_no_more(
    bench, is_public, first_s, usual_s
):
    bench.is_public = is_public
    waits_s = [bench.fails("asks for fewer questions", "RATE") for _ in range(10)]
    assert (waits_s[0], waits_s[-1], bench.fails("does not answer")) == (first_s, 1024, 1024)
    waits_s = [bench.hears() for _ in range(10)]
    assert (waits_s[:3], waits_s[-1]) == ([512, 256, 128], pytest.approx(usual_s))


@pytest.mark.parametrize("ppm", [-200, 20, 120])
def test_between_slow_polls_the_bound_comes_to_cover_a_poor_crystal_and_the_car_is_not_held(bench, ppm):
    bench.is_public = True
    for answer in range(30):
        bench.passes(bench.hears(ahead_ms=bench.now.steady_ns * ppm / 1e6 / MS, error_ms=0.5))
        if answer >= 2:
            off_ms = abs(bench.clock.offset_ns - bench.now.steady_ns * ppm / 1e6) / MS
            assert off_ms <= bench.clock.status()["bound_ms"] <= 10


def test_an_answer_that_looked_like_a_poor_crystal_is_lived_down(bench):
    bench.is_public = True
    for ahead_ms in (0, 0, 0, 15, *[0] * 20):
        bench.passes(wait_s := bench.hears(ahead_ms, error_ms=4))
        assert ahead_ms == 0 or bench.clock.fault()
    assert (wait_s, bench.clock.fault()) == (pytest.approx(40), None)


POLL = """
import socket, sys, threading, time
from tests.daemon.rig import ntp_reply
from v2vd.config.daemon import Clock
from v2vd.daemon.timing.clock import SharedClock

def answer(server):
    question, client = server.recvfrom(100)
    server.sendto(ntp_reply(time.time_ns(), question[40:], dispersion_s=1), client)
    server.close()

for address in sys.argv[1:]:
    server = socket.socket(socket.AF_INET6 if ":" in address else socket.AF_INET, socket.SOCK_DGRAM)
    server.bind((address, 123))
    (thread := threading.Thread(target=answer, args=[server])).start()
    clock = SharedClock(Clock(ntp=address), 100)
    print(clock.poll(), thread.join() or clock.poll(), clock.poll())
print(SharedClock(Clock(ntp="198.51.100.9"), 100).poll())
"""


def test_a_server_is_local_or_public_by_its_address(namespace, pytestconfig):
    place = namespace()
    place.ip("link set lo up")
    local, public = ["10.27.35.1", "172.18.0.2", "fd00::1"], ["203.0.113.5", "172.32.0.1", "2001:db8::1"]
    for address in local + public:
        place.ip(f"address add {address} dev lo" + " nodad" * (":" in address))
    script = f"import sys; sys.path.append({str(pytestconfig.rootpath)!r})\n{POLL}"
    said = subprocess.check_output([*place.prefix, sys.executable, "-c", script, *local, *public], text=True)
    # Each answers once. There is no route to the last.
    assert said.splitlines() == ["1.0 1.0 1.0"] * 3 + ["15.0 15.0 30.0"] * 3 + ["1.0"]


def test_a_car_does_not_commit_until_its_bound_is_good_and_outlasts_the_source(daemon, connect, time_server):
    time_server.fields = {"flags": 0xE4}
    car = daemon(slot_ms=200, clock={"ntp": time_server.name}).start()
    vehicle = connect(car)

    def held_for(reason):
        def is_it(answer):
            assert not granted(answer)
            return reason in (answer["reason"] or "")

        vehicle.until(is_it)

    held_for(f"cannot rely on its clock: {time_server.name} is not synchronised")
    time_server.fields = {"dispersion_s": 0.5}
    held_for("ms off, and the slots tolerate 20 ms")
    time_server.fields = {}
    vehicle.until(granted)
    time_server.spoil = lambda reply: [reply[:40]]
    first = car.shows(lambda status: status["clock"]["source_trouble"])["clock"]
    later = car.shows(lambda status: status["clock"]["bound_ms"] > first["bound_ms"])["clock"]
    assert "no answer to our question" in later["source_trouble"]
    car.logs("has no time source", "no answer to our question")


def pair(daemon, prefix=(), **clock):
    return [
        daemon(car_id, prefix, roster=[1, 2], vehicle=built_in(arm), clock={"offset_ms": ms, **clock}).start()
        for car_id, arm, ms in ((1, "south", 0), (2, "west", 300))
    ]


def test_with_no_source_cars_300_ms_apart_hold_and_name_the_offset(daemon):
    cars = pair(daemon)
    for car, peer, way, sign in ((cars[0], 2, "ahead", 1), (cars[1], 1, "behind", -1)):
        words = f"car {peer}'s clock is about 300 ms {way}"
        status = car.shows(
            lambda status, words=words: (
                [p["trouble"] for p in status["peers"]] == [words] and has_saved(status)
            )
        )
        assert status["peers"][0]["offset_ms"] == pytest.approx(sign * 300, abs=5)
        assert [blocker["reason"] for blocker in status["blockers"]] == [f"has not heard car {peer}"]
        assert [line for line in car.events() if line["event"].endswith(f"ms {way}")]
        assert not car.events("goes")


def test_with_a_chronyd_that_starts_late_cars_300_ms_apart_cross(daemon, namespace, directory, stack):
    chronyd = shutil.which("chronyd", path=f"{os.environ['PATH']}:/usr/sbin:/sbin")
    require(chronyd, "needs chrony")
    place = namespace()
    place.ip("link set lo up")
    # In here the name has no address yet, and there is no network on which to ask for one.
    hosts = directory / "hosts"
    hosts.write_text("")
    place.run("mount", "--bind", hosts, "/etc/hosts")
    cars = pair(daemon, place.prefix, ntp="sidecar")
    for car in cars:
        car.logs("holds", "cannot rely on its clock: sidecar has a name that does not resolve")
    hosts.write_text("127.0.0.1 sidecar\n")
    settings = [
        "local stratum 8",
        "allow 127.0.0.1",
        "cmdport 0",
        "bindcmdaddress /",
        f"pidfile {directory}/pid",
    ]
    server = subprocess.Popen([*place.prefix, chronyd, "-x", "-d", "-u", "root", *settings])
    stack.callback(server.wait)
    stack.callback(server.kill)
    for car, correction_ms in zip(cars, (0, -300), strict=True):
        clock = car.shows(lambda status: not status["clock"]["fault"])["clock"]
        assert abs(clock["correction_ms"] - correction_ms) <= clock["bound_ms"] + 0.5
    checks = json.loads(cars[1].cli("doctor", "--json").stdout)["checks"]
    assert "corrected by" in next(check["detail"] for check in checks if check["check"] == "clock")
    for car in cars:
        car.shows(lambda status: status["finished"])
    cross(*cars)
