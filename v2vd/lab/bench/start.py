"""From starting the daemon to its first message, beside importing its four main dependencies."""

import time
from statistics import median

from v2vd.lab.bench.cast import RULES, SLOT_NS
from v2vd.lab.bench.figures import Figure
from v2vd.lab.bench.rig import FAR_OUT, Rig, child, sleep_until, subject

_IMPORTS = "import uvloop, msgpack, pydantic, structlog, time; print(time.time_ns(), flush=True)"
_ROUND_S = 1.5


def _imports_ms(rig: Rig) -> float:
    start_ns = time.time_ns()
    with child(rig, "-c", _IMPORTS) as python:
        return (int(python.line()) - start_ns) / 1e6


def _daemon_ms(rig: Rig, phase: float) -> float:
    with subject(rig, FAR_OUT) as car:
        sleep_until(int((time.time_ns() // SLOT_NS + 1 + phase) * SLOT_NS))
        start_ns = time.time_ns()
        return (car.start() - start_ns) / 1e6


def measure(rig: Rig) -> list[Figure]:
    rounds = max(1, round(rig.seconds / _ROUND_S))
    times = []
    # The first round compiles the modules. The others start all over the slot, as real starts do.
    for index in range(rounds + 1):
        times.append((_daemon_ms(rig, index / rounds % 1), _imports_ms(rig)))
        rig.show(index / rounds)
    ours, bare = map(median, zip(*times[1:], strict=True))
    return [
        Figure(
            "start",
            "to the first message",
            ours,
            "ms",
            most=2 * bare + RULES.slot_ms,
            yardstick=bare,
            against="imports",
            rule="2 × + slot",
        )
    ]
