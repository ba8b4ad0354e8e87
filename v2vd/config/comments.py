"""The comments and the examples in a configuration that `v2vd init` writes."""

import json
import tomllib
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from v2vd.config.common import Intersection
from v2vd.config.daemon import Network
from v2vd.config.vehicles import GPSD_PORT
from v2vd.core.settings import Body, Rules

_BODY = Body()
_VEHICLES = ("simulated", "socket", "pose", "gpsd")


class _Entry(NamedTuple):
    key: str
    comment: str
    example: object = None  # shown behind a # if the key is not given
    sources: tuple[str, ...] = ()  # the only ones that take it
    only_in: str = ""  # "intersection" or "site"


def _default(key: str, comment: str) -> _Entry:
    field = (Intersection.model_fields | Network.model_fields)[key]
    return _Entry(key, comment, field.default)


_SIMULATED_AT_JUNCTION = ("simulated",), "intersection"
_TABLES: dict[str, tuple[_Entry, ...]] = {
    "": (
        _Entry("id", "Unique among the cars."),
        _Entry(
            "roster",
            "Every car that may come, this one included. With none, any car may join, and a car that has\n"
            "not been heard cannot be waited for. A test track should have a roster.",
            [1, 2],
        ),
        _Entry(
            "quorum",
            'With "majority", a car goes once more than half of the voters know of it, so a car that is\n'
            'switched off stops nobody. With "all", the default, it waits for the whole roster. The voters\n'
            "are the roster, unless there are witnesses. The same for all cars.",
            "majority",
        ),
        _Entry(
            "witnesses", "Daemons with no vehicle that vote in place of the roster. The same for all.", [9]
        ),
        _Entry("state_dir", "It must survive a reboot. A relative path starts from this file.", "state"),
        _Entry("slot_ms", "The same for all cars.", Rules.slot_ms),
    ),
    "network": (
        _Entry("interface", "Where the other cars are heard."),
        _default("group", "The multicast group and port of all cars."),
        _default("port", ""),
    ),
    "clock": (
        _Entry("ntp", "The cars' clocks must agree to a fifth of a slot. A server to go by:", "127.0.0.1"),
    ),
    "security": (
        _Entry("key", "From `v2vd keygen`. With none, anyone in range can speak for any car.", "fleet.key"),
    ),
    "intersection": (
        _default(
            "id",
            "The same for all cars at this junction, since cars ignore messages with another. Each junction\n"
            "within radio range needs its own.",
        ),
        _Entry("latitude_deg", "The centre, in degrees north and east (WGS 84).", 57.6859776),
        _Entry("longitude_deg", "", 11.9748384),
        _Entry("bearing_deg", 'From the centre along the arm called "north", clockwise from true north.', 0),
        _default("drive_on", '"right" or "left".'),
        _default("box_m", "The side of the square where the roads cross. Its edges are the stop lines."),
        _default("lane_width_m", ""),
        _default("speed_limit_mps", ""),
    ),
    "site": (
        _Entry(
            "map", "A map of any kind, or what `v2vd map import` makes of one. From this file's directory."
        ),
        _Entry(
            "id",
            "The same for all cars on this site, since cars ignore messages with another. Each site within\n"
            "radio range needs its own.",
            0,
        ),
        _Entry("max_length_m", "The largest vehicle of all, for which the map's conflicts are drawn."),
        _Entry("max_width_m", ""),
        _Entry("stray_m", "How far a vehicle's centre may be from its lane's line: safety rests on this."),
        _Entry("speed_limit_mps", "For lanes that have none."),
        _Entry("latitude_deg", "The map's (0, 0), unless the map says where it is.", 57.6859776, ("gpsd",)),
        _Entry("longitude_deg", "", 11.9748384, ("gpsd",)),
        _Entry("bearing_deg", "Of its y axis, clockwise from true north.", 0, ("gpsd",)),
    ),
    "vehicle": (
        _Entry(
            "source",
            '"simulated", "socket" for a vehicle of your own, "gpsd" for a GNSS receiver, or "none" for a\n'
            "station, which only votes and repeats.",
            only_in="intersection",
        ),
        _Entry(
            "source",
            '"pose" for a robot that gives its pose (docs/robots.md), "simulated", "socket", "gpsd", or\n'
            '"none" for a station, which only votes and repeats.',
            only_in="site",
        ),
        _Entry("gpsd", "Where gpsd listens.", f"127.0.0.1:{GPSD_PORT}", ("gpsd",)),
        _Entry("socket", "Where the vehicle connects; in state_dir if omitted.", "v.sock", _VEHICLES[1:]),
        _Entry(
            "arm", 'Where it comes from: "north", "east", "south" or "west".', None, *_SIMULATED_AT_JUNCTION
        ),
        _Entry("turn", '"left", "straight" or "right".', "straight", ("simulated", "gpsd"), "intersection"),
        _Entry("distance_m", "From its front to the stop line, at the start.", None, *_SIMULATED_AT_JUNCTION),
        _Entry("speed_mps", "", None, *_SIMULATED_AT_JUNCTION),
        _Entry("route", "The places to pass, in order.", ["a", "b"], ("simulated", "gpsd"), "site"),
        _Entry("length_m", "Measure these: safety rests on them.", _BODY.length_m, _VEHICLES),
        _Entry("width_m", "", _BODY.width_m, _VEHICLES),
        _Entry("accel_mps2", "The most that it can accelerate.", _BODY.accel_mps2, _VEHICLES),
        _Entry("brake_mps2", "Braking that it can always deliver.", _BODY.brake_mps2, _VEHICLES),
        _Entry(
            "hardest_brake_mps2",
            "The hardest that it can ever brake, in an emergency stop too. Followers allow for this, and\n"
            "crossing cars go sooner. Leave it out unless you have measured it.",
            9,
            _VEHICLES,
        ),
    ),
}
_HEAD = """\
# One car's configuration. Check it with `v2vd doctor FILE`, and start the car with `v2vd run FILE`.
# A key behind a # is not set. All cars need the same [{}]. docs/configuration.md has every key.
"""


def _lines(data: Mapping[str, Any]) -> Iterator[str]:
    place, other = ("site", "intersection") if "site" in data else ("intersection", "site")
    source = data["vehicle"]["source"]
    yield _HEAD.format(place)
    for name, entries in _TABLES.items():
        if name == other:
            continue
        table = data.get(name, {}) if name else data
        if name:
            yield f"\n[{name}]"
        for key, comment, example, sources, only_in in entries:
            if (key in table and not only_in) or (only_in != other and (not sources or source in sources)):
                yield from (f"# {line}" for line in comment.splitlines())
                # For numbers, lists and printable text, JSON is TOML.
                value = json.dumps(table.get(key, example), ensure_ascii=False)
                yield f"{key} = {value}" if key in table else f"# {key} = {value}"


def commented(data: Mapping[str, Any]) -> str:
    """Write the keys as TOML, each with its comment, and show the usual ones that are not set."""
    text = "\n".join(_lines(data)) + "\n"
    assert {key: value for key, value in tomllib.loads(text).items() if value != {}} == data
    return text
