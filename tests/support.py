"""What many tests need: the command line, scenarios, and the machine's tools."""

import json
import os
import subprocess
import sys

import pytest

from v2vd.lab.scenario import Scenario

V2VD = [sys.executable, "-m", "v2vd"]


def v2vd(*words, **options):
    """Run the command line as a user would."""
    return subprocess.run([*V2VD, *map(str, words)], capture_output=True, text=True, check=False, **options)


def require(condition, reason):
    """Skip a test that this machine cannot run, except in CI."""
    if not condition:
        (pytest.fail if os.environ.get("REQUIRE_ALL_TESTS") else pytest.skip)(reason)


def read_lines(path):
    return [json.loads(line) for line in path.read_text().splitlines()]


def car(car_id, arm, distance_m, turn="straight", **keys):
    return {"id": car_id, "arm": arm, "turn": turn, "distance_m": distance_m, **keys}


def fault(kind, **keys):
    return {"kind": kind, **keys}


def scenario(*cars, faults=(), **keys):
    return Scenario.model_validate({"cars": list(cars), "faults": list(faults), **keys})
