"""`v2vd status` and `v2vd clear`."""

import json
import os
import signal
import socket
import stat
from contextlib import closing

import pytest

from tests.daemon.rig import PARKED, built_in, granted, has_saved
from tests.support import v2vd
from v2vd.daemon.operator import control
from v2vd.daemon.operator.control import MAX_CLIENTS, ControlSocket, NoAnswerError, request
from v2vd.daemon.operator.status import Punctuality


def test_status_names_who_blocks_and_a_cleared_car_blocks_no_more(daemon):
    car = daemon(roster=[1, 2], vehicle=built_in("south"))
    result = car.cli("status", "--json")
    assert (result.returncode, json.loads(result.stdout)["finished"]) == (1, False)
    assert "no daemon listens" in result.stderr

    status = car.start().shows(lambda status: status["phase"] == "enter" and has_saved(status))
    assert status["blockers"] == [{"why": "unheard", "peer": 2, "reason": "has not heard car 2"}]
    assert (status["finished"], status["unheard"]) == (False, [2])
    assert status["authority_m"] <= 0
    assert stat.S_IMODE(car.control.stat().st_mode) == 0o660
    assert "blocked    has not heard car 2" in car.cli("status").stdout
    assert "is this car" in request(car.control, "clear 1", 1)["error"]
    result = car.cli("clear", 3)
    assert (result.returncode, "not among the peers" in result.stderr) == (1, True)

    assert v2vd("clear", 2, env=os.environ | {"V2VD_CONFIG": str(car.path)}).returncode == 0
    assert car.logs("cleared a peer")["uid"] == os.getuid()
    assert car.shows(lambda status: status["finished"])["cleared"] == [2]
    car.until(lambda: car.cli("status").returncode == 0)
    car.stop()
    assert not car.control.exists()


@pytest.mark.parametrize(
    "keys",
    [{}, {"clock": {"offset_ms": 300}}, {"slot_ms": 40}],
    ids=["usable", "wrong clock", "other settings"],
)
def test_a_clearance_is_undone_by_any_message_from_that_car(daemon, connect, keys):
    car = daemon(roster=[1, 2]).start()
    vehicle = connect(car)
    vehicle.until(lambda answer: answer["reason"] == "has not heard car 2")
    assert request(car.control, "clear 2", 1)["cleared"]
    vehicle.until(granted)
    daemon(2, roster=[1, 2], vehicle=PARKED, **keys).start()
    vehicle.until(lambda _: car.events("undid a clearance"))
    assert car.shows()["cleared"] == []
    car.until(lambda: [peer for peer, _ in json.loads(car.state.read_text())["state"]["peers"]] == [2])
    if keys:
        answer = vehicle.until(lambda answer: answer["reason"] == "has not heard car 2")
        assert not granted(answer)
    car.until(lambda: "still being heard" in (request(car.control, "clear 2", 1)["error"] or ""))


def test_a_frozen_daemon_does_not_answer_and_one_that_was_killed_is_replaced(daemon, monkeypatch):
    car = daemon(state_dir="deep/" * 30, vehicle=PARKED).start()
    car.control = car.path.parent / ("deep/" * 30) / "control-1.sock"
    first = car.shows()
    car.process.send_signal(signal.SIGSTOP)
    os.waitid(os.P_PID, car.process.pid, os.WSTOPPED | os.WNOWAIT)
    with monkeypatch.context() as patch:
        patch.setattr(control, "PATIENCE_S", 0.1)
        with pytest.raises(NoAnswerError, match="does not answer"):
            request(car.control, "status", 0.01)
    car.kill()
    assert car.start().shows()["nonce"] != first["nonce"]


def test_idle_garbled_and_vanished_clients_are_never_waited_for_and_clear_nobody(directory, stack):
    cleared = []
    path = directory / "control.sock"
    server = stack.enter_context(
        closing(ControlSocket(path, lambda: "fine", lambda *who: cleared.append(who)))
    )

    def client(line):
        link = stack.enter_context(socket.socket(socket.AF_UNIX))
        link.connect(str(path))
        link.sendall(line)
        return link

    idle = [client(b"") for _ in range(2 * MAX_CLIENTS)]
    garbled = [client(line) for line in (b"\xff\x00\n", b"x" * 50_000, b"clear -1\n", b"clear 1")]
    garbled[-1].shutdown(socket.SHUT_WR)
    client(b"clear 2\n").close()
    slow = client(b"sta")
    for _ in range(3):
        server.serve()
    slow.sendall(b"tus\n")
    server.serve()
    assert slow.recv(100) == b'"fine"\n'
    assert all("error" in json.loads(link.recv(100)) for link in garbled)
    assert idle[0].recv(1) == b""
    assert cleared == []


def test_slots_are_kept_while_half_of_the_recent_ones_were_on_time():
    now_s = 0.0
    punctuality = Punctuality(0.1, lambda: now_s)
    assert not punctuality.is_good()
    for pattern, good in (([True], True), ([True, False, False], False), ([True, True, False], True)):
        for on_time in pattern * 60:
            now_s += 0.1
            punctuality.note(on_time)
        assert punctuality.is_good() == good
    now_s += 5
    assert not punctuality.is_good()
