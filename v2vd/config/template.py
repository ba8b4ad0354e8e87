"""A first configuration, with comments, for `v2vd init`."""

import json
import shutil
import tempfile
import tomllib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from v2vd.config.common import Intersection, fold_case
from v2vd.config.daemon import GPSD_PORT, Config, Network
from v2vd.core.safety.electorate import majority
from v2vd.core.settings import Body, Rules
from v2vd.core.site.geometry import ARMS, id_from
from v2vd.errors import UsageError
from v2vd.reading import Key, validate

_BODY = Body()
_VEHICLES = ("simulated", "socket", "gpsd")
MAJORITY_FROM = 3  # cars; a majority of two is both


class _Entry(NamedTuple):
    key: str
    comment: str
    example: object = None  # shown behind a # if the key is not given
    sources: tuple[str, ...] = ()  # the only ones that take it


def _default(key: str, comment: str) -> _Entry:
    field = (Intersection.model_fields | Network.model_fields)[key]
    return _Entry(key, comment, field.default)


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
    "vehicle": (
        _Entry(
            "source",
            '"simulated", "socket" for a vehicle of your own, "gpsd" for a GNSS receiver, or "none" for a\n'
            "station, which only votes and repeats.",
        ),
        _Entry("gpsd", "Where gpsd listens.", f"127.0.0.1:{GPSD_PORT}", ("gpsd",)),
        _Entry(
            "socket", "Where the vehicle connects; in state_dir if omitted.", "v.sock", ("socket", "gpsd")
        ),
        _Entry("arm", 'Where it comes from: "north", "east", "south" or "west".', None, ("simulated",)),
        _Entry("turn", '"left", "straight" or "right".', "straight", ("simulated", "gpsd")),
        _Entry("distance_m", "From its front to the stop line, at the start.", None, ("simulated",)),
        _Entry("speed_mps", "", None, ("simulated",)),
        _Entry("length_m", "Measure these: safety rests on them.", _BODY.length_m, _VEHICLES),
        _Entry("width_m", "", _BODY.width_m, _VEHICLES),
        _Entry("accel_mps2", "The most that it can accelerate.", _BODY.accel_mps2, _VEHICLES),
        _Entry("brake_mps2", "Braking that it can always deliver.", _BODY.brake_mps2, _VEHICLES),
    ),
}
_HEAD = """\
# One car's configuration. Check it with `v2vd doctor FILE`, and start the car with `v2vd run FILE`.
# A key behind a # is not set. All cars need the same [intersection]. docs/configuration.md has every key.
"""


def _lines(data: Mapping[str, Any]) -> Iterator[str]:
    yield _HEAD
    for name, entries in _TABLES.items():
        table = data.get(name, {}) if name else data
        if name:
            yield f"\n[{name}]"
        for key, comment, example, sources in entries:
            if not sources or data["vehicle"]["source"] in sources:
                yield from (f"# {line}" for line in comment.splitlines())
                # For numbers, lists and printable text, JSON is TOML.
                value = json.dumps(table.get(key, example), ensure_ascii=False)
                yield f"{key} = {value}" if key in table else f"# {key} = {value}"


def _junction_id(config: Config) -> int | None:
    """Return an id that every car at this junction is given, and the cars at another are not.

    A random one would not do: two cars that were set up apart would ignore each other, and collide.
    """
    if site := config.intersection.site:
        return site.junction_id
    ids = config.roster or config.witnesses
    return id_from(str(sorted(ids))) if ids else None


def render(options: Mapping[str, tuple[Key, object]]) -> str:
    """Return the file's text. `options` gives, for each option's name, its key and its value or None."""
    data: dict[str, Any] = {"vehicle": {}}
    for option, ((*tables, key), value) in options.items():
        if isinstance(value, str) and (not value.isprintable() or "\ufffd" in value):
            raise UsageError(f"{option}: {value!r:.60} is not printable text")
        if value is not None:
            (data.setdefault(str(tables[0]), {}) if tables else data)[str(key)] = value
    vehicle, is_witness = data["vehicle"], data["id"] in data.get("witnesses", ())
    vehicle["source"] = fold_case(vehicle.get("source", "none" if is_witness else "simulated"))
    if vehicle["source"] == "simulated":
        # Cars with ids in a row come by different arms. At rest, each waits until it has heard the others.
        start = {
            "arm": ARMS[(data["id"] + 1) % len(ARMS)],
            "turn": "straight",
            "distance_m": 50,
            "speed_mps": 0,
        }
        data["vehicle"] = start | vehicle
    try:
        config = validate(Config, data, "init", {key: option for option, (key, _) in options.items()})
    except UsageError as error:  # the option at fault may be one that was not given
        raise UsageError(str(error).replace("(set by ", "(", 1)) from None
    if "id" not in data.get("intersection", {}) and (junction_id := _junction_id(config)):
        data.setdefault("intersection", {})["id"] = junction_id
        config = Config.model_validate(data)
    text = "\n".join(_lines(data)) + "\n"
    assert Config.model_validate(tomllib.loads(text)) == config
    return text


def advice_on_voters(config: Config) -> str | None:
    """Say what the quorum means for this fleet, or suggest a better one."""
    if voters := config.rules.voters:
        needed, kind = majority(voters), "witnesses" if config.witnesses else "cars"
        advice = (
            f"A car goes once {needed} of the {len(voters)} {kind} know of it." if len(voters) > 1 else ""
        )
        if needed == len(voters):
            advice += " No car goes while a voter is off; with three voters, one can be."
        return f"{advice} Every daemon needs the same voters.".lstrip()
    if len(config.roster or ()) >= MAJORITY_FROM and config.quorum is None:
        return (
            "As it is, one car that is switched off stops all the others. To let a majority go on, set "
            'quorum = "majority" for every car, or give --quorum majority.'
        )
    return None


def write(path: Path, text: str, overwrite: bool) -> None:
    """Write all of the text, or leave things as they were."""
    made = None
    try:
        if overwrite and path.is_file():
            target = path.resolve()
            with tempfile.NamedTemporaryFile("w", encoding="utf-8", dir=target.parent, delete=False) as draft:
                made = Path(draft.name)
                draft.write(text)
            shutil.copymode(target, made)
            made.replace(target)
        else:
            with path.open("x", encoding="utf-8") as file:
                made = path
                file.write(text)
    except FileExistsError:
        advice = "give --force to replace it" if path.is_file() else "it is no plain file"
        raise UsageError(f"{path}: exists already; {advice}") from None
    except OSError as error:
        if made:
            made.unlink(missing_ok=True)
        raise UsageError(f"{path}: {error.strerror}") from None
