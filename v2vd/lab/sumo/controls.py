"""The lights and signs with which v2vd is compared."""

from typing import NamedTuple


class Junction(NamedTuple):
    """How SUMO runs the junction: its type of node, and options for netconvert."""

    node: str
    options: tuple[str, ...] = ()


FLOOR = "free_flow"  # no control at all: crossing cars pass through each other
CONVENTIONAL = {
    FLOOR: Junction("unregulated"),
    "allway_stop": Junction("allway_stop"),
    "priority": Junction("priority"),
    "right_before_left": Junction("right_before_left"),
    "fixed_default": Junction("traffic_light"),
    **{f"fixed_{s}": Junction("traffic_light", ("--tls.cycle.time", str(s))) for s in (20, 30, 40, 60)},
    "actuated": Junction("traffic_light", ("--tls.default-type", "actuated")),
    "delay_based": Junction("traffic_light", ("--tls.default-type", "delay_based")),
}
AS_GIVEN = "as_given"  # a scenario's own lights and signs
ON_STREETS = AS_GIVEN, FLOOR, "priority", "allway_stop", "actuated", "delay_based"  # a scenario's controls


def is_conventional(control: str) -> bool:
    return control == AS_GIVEN or control in CONVENTIONAL
