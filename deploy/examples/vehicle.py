"""A vehicle on v2vd's link (docs/vehicle-link.md): python vehicle.py SOCKET ARM TURN DISTANCE_M

It starts at rest, and prints its state as it goes. Replace `move` with your motor and your sensors.
"""

import json
import random
import socket
import sys
import time

SLOT_S, BRAKE_MPS2, SIGMA_M = 0.1, 4.5, 0.05  # the first two as in the daemon's configuration
FINISH_M = 15 + 20 + 4.5  # box_m + exit_m + length_m

path, arm, turn, distance_m = sys.argv[1:]
state = {"version": 1, "time_s": time.monotonic(), "trip": random.randrange(1, 2**32), "left": False}
state |= {"arm": arm, "turn": turn, "front_m": -float(distance_m), "sigma_m": SIGMA_M, "speed_mps": 0.0}
state["authority_m"] = state["front_m"]  # only the daemon moves it
link, partial, accel_mps2, until_s = None, b"", 0.0, 0.0


def move(accel_mps2, to_s):
    seconds, speed_mps = max(0.0, to_s - state["time_s"]), state["speed_mps"]
    moving_s = min(seconds, speed_mps / -accel_mps2) if accel_mps2 < 0 else seconds
    state["front_m"] += (speed_mps + accel_mps2 * moving_s / 2) * moving_s
    state["speed_mps"] = max(0.0, speed_mps + accel_mps2 * moving_s)
    state["time_s"] += seconds


while True:
    time.sleep(SLOT_S / 5)
    now_s, lines = time.monotonic(), []
    move(accel_mps2, min(now_s, until_s))
    move(-BRAKE_MPS2, now_s)  # with no fresh answer, the hardest braking always ends within the authority
    state["left"] = state["front_m"] >= FINISH_M
    print(json.dumps(state), flush=True)
    try:
        if link is None:
            link, partial = socket.socket(socket.AF_UNIX), b""
            link.settimeout(0)
            link.connect(path)
        if link.send(report := json.dumps(state).encode() + b"\n") < len(report):
            raise ConnectionError
        if not (data := link.recv(65536)):
            raise ConnectionError
        *lines, partial = (partial + data).split(b"\n")
    except BlockingIOError:
        pass  # no answer yet
    except OSError:  # the daemon is down: try again next time round
        link.close()
        link = None
    for answer in map(json.loads, lines):
        fresh = answer["trip"] == state["trip"] and now_s <= answer["expires_s"]
        if fresh and answer["authority_m"] is not None:
            state["authority_m"], accel_mps2 = answer["authority_m"], answer["accel_mps2"]
            until_s = now_s + SLOT_S
