"""A simulated robot with two driven wheels, which laps a map through v2vd's client (docs/robots.md).

Replace `Body` with your own motors and localisation. `Driver` follows the way that the daemon gives.
"""

import argparse
import json
import signal
import sys
import time
from cmath import phase, rect
from math import atan, radians, sqrt

try:
    from v2vd.client import Client
except ImportError:  # on a robot that has only a copy of that file
    from client import Client

TOP_MPS, TURN_RADPS, ACCEL_MPS2 = 1.0, 2.5, 1.0  # it brakes as hard as it accelerates
SIGMA_M = 0.01
LOOP_S = 0.02
NEAR_M = 0.02  # a corner counts as reached
STRAIGHT_RAD = 0.2  # for a sharper corner it stops, and turns on the spot


def clamp(value, most):
    return max(-most, min(value, most))


class Body:
    def __init__(self, centre, yaw_rad):
        self.centre, self.yaw_rad, self.speed_mps = centre, yaw_rad, 0.0
        self.time_s = time.monotonic()

    def move(self, speed_mps, turn_radps):
        """Drive until now. As a real base should, it brakes by itself if its program stalls."""
        given_s, now_s = self.time_s, time.monotonic()
        while self.time_s < now_s:
            if self.time_s - given_s > 2 * LOOP_S:
                speed_mps = turn_radps = 0.0
            step_s = min(now_s - self.time_s, LOOP_S)
            self.speed_mps += clamp(speed_mps - self.speed_mps, ACCEL_MPS2 * step_s)
            self.yaw_rad += turn_radps * step_s
            self.centre += rect(self.speed_mps * step_s, self.yaw_rad)
            self.time_s += step_s


class Driver:
    def __init__(self):
        self._reached = None  # the last corner, which the daemon may still list

    def _ahead(self, way, centre):
        """Return the straight pieces that are still to be driven: the end and the direction of each."""
        points = [complex(*point) for point in way]
        pieces = [(end, end - points[index]) for index, end in enumerate(points[1:]) if end != points[index]]
        pieces = [(end, line / abs(line)) for end, line in pieces]
        if pieces and pieces[0][0] == self._reached and abs(centre - self._reached) < 0.3:
            del pieces[0]
        while pieces and ((pieces[0][0] - centre) / pieces[0][1]).real < NEAR_M:
            self._reached = pieces.pop(0)[0]
        return pieces

    def wanted(self, way, body):
        """Return the speed and the rate of turn that it would choose if it were alone."""
        pieces = self._ahead(way, body.centre)
        if not pieces:
            return 0.0, 0.0
        end, direction = pieces[0]
        beside_m = ((body.centre - end) / direction).imag
        off_rad = phase(direction / rect(1, body.yaw_rad + atan(3 * beside_m)))
        if abs(off_rad) > STRAIGHT_RAD:
            return 0.0, 0.0 if body.speed_mps > 0.05 else clamp(8 * off_rad, TURN_RADPS)
        for later_end, later in pieces[1:]:
            if abs(phase(later / direction)) > STRAIGHT_RAD:
                break
            end = later_end
        return min(TOP_MPS, sqrt(1.4 * ACCEL_MPS2 * abs(end - body.centre))), clamp(8 * off_rad, TURN_RADPS)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("socket", help="the daemon's vehicle-ID.sock")
    parser.add_argument("places", nargs="+", help="its route")
    parser.add_argument("--at", type=float, nargs=3, required=True, metavar=("X", "Y", "YAW_DEG"))
    parser.add_argument("--laps", type=int, default=1)
    parser.add_argument("--truth", type=argparse.FileType("w", 1), help="write where it really is to a file")
    options = parser.parse_args()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: sys.exit())

    x_m, y_m, yaw_deg = options.at
    body, driver, client = Body(complex(x_m, y_m), radians(yaw_deg)), Driver(), Client(options.socket)
    client.cancel()  # or a daemon that has seen this route through would take it for done
    has_ordered, velocity, said = False, (0.0, 0.0), None
    while True:  # even once it has parked, since the others need to hear where it is
        body.move(*velocity)
        x_m, y_m = body.centre.real, body.centre.imag
        client.pose(x_m, y_m, body.yaw_rad, body.speed_mps, SIGMA_M, body.time_s)
        if not has_ordered and client.is_heard:
            client.route(options.places, options.laps)
            has_ordered = True
        velocity = client.limit(*driver.wanted(client.way, body))

        if options.truth:
            print(json.dumps([body.time_s, x_m, y_m, body.yaw_rad]), file=options.truth)
        reason = None if body.speed_mps else client.reason
        news = "has arrived" if client.arrived else reason or "drives"
        if news != said:
            print(f"({x_m:5.2f}, {y_m:5.2f}) {news}", flush=True)
            said = news
        time.sleep(LOOP_S)


if __name__ == "__main__":
    main()
