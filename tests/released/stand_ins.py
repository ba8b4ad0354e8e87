"""What a daemon talks to on its own machine: a vehicle, gpsd and a time server, each on a thread."""

import contextlib
import json
import socket
import struct
import threading
import time
from datetime import UTC, datetime

from tests.released.rig import bound

PERIOD_S = 0.02
_NTP_EPOCH_NS = 2_208_988_800 * 10**9


def _repeat(stack, work):
    """Call `work` again and again, until `stack` closes."""
    done = threading.Event()

    def loop():
        while not done.is_set():
            try:
                work()
            except (TimeoutError, ConnectionError):
                done.wait(PERIOD_S)

    thread = threading.Thread(target=loop)
    thread.start()
    stack.callback(thread.join)
    stack.callback(done.set)


def _line(data):
    return json.dumps(data).encode() + b"\n"


def vehicle(stack, daemon, report, *first_lines):
    """Send the same report or pose for ever, and return a list that grows by the daemon's answers."""
    link, answers, unread = stack.enter_context(daemon.connect(daemon.link)), [], bytearray()
    link.sendall(b"".join(_line({"version": 1} | line) for line in first_lines))
    link.settimeout(PERIOD_S)

    def exchange():
        link.sendall(_line(report | {"time_s": time.monotonic()} if "sigma_m" in report else report))
        with contextlib.suppress(TimeoutError):
            *lines, unread[:] = (unread + link.recv(65536)).split(b"\n")
            answers.extend(map(json.loads, lines))

    _repeat(stack, exchange)
    return answers


def standing_at(x_m, y_m, yaw_rad=0.0):
    return {"version": 1, "x_m": x_m, "y_m": y_m, "yaw_rad": yaw_rad, "sigma_m": 0.01, "speed_mps": 0.0}


def gpsd(stack, latitude_deg, longitude_deg):
    """Report a good fix of a car that stands and faces south. Return the server's address."""
    listener, clients = bound(stack, socket.SOCK_STREAM), []
    listener.listen()
    listener.settimeout(0.1)
    stack.callback(lambda: [client.close() for client in clients])
    device = "/dev/ttyACM0"

    def serve():
        with contextlib.suppress(TimeoutError):
            clients.append(listener.accept()[0])
            clients[-1].sendall(
                _line({"class": "VERSION", "release": "3.25", "proto_major": 3, "proto_minor": 15})
                + _line({"class": "DEVICES", "devices": [{"path": device, "driver": "NMEA0183"}]})
            )
        now = {"device": device, "time": datetime.now(UTC).isoformat(timespec="milliseconds")}
        fix = {"class": "TPV", "mode": 3, "lat": latitude_deg, "lon": longitude_deg, "track": 180, "speed": 0}
        error = {"class": "GST", "major": 0.1, "minor": 0.1, "lat": 0.1, "lon": 0.1}
        for client in clients:
            with contextlib.suppress(ConnectionError):
                client.sendall(_line(error | now) + _line(fix | now))

    _repeat(stack, serve)
    return f"127.0.0.1:{listener.getsockname()[1]}"


def time_server(stack):
    """Give this machine's own time by NTP. Return the server's address."""
    server = bound(stack)
    server.settimeout(0.1)

    def answer():
        with contextlib.suppress(TimeoutError):
            question, client = server.recvfrom(512)
            now = (((time.time_ns() + _NTP_EPOCH_NS) << 32) // 10**9) % 2**64
            fields = 0x24, 2, 0, -20, 0, 0, b"TEST", now, question[40:48], now, now
            server.sendto(struct.pack(">BBbbII4sQ8sQQ", *fields), client)

    _repeat(stack, answer)
    return f"127.0.0.1:{server.getsockname()[1]}"
