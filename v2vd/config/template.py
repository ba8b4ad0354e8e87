"""A first configuration, with comments, for `v2vd init`."""

import json
import os
import shutil
import tempfile
import tomllib
from collections.abc import Iterator, Mapping
from math import inf
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from v2vd.config.common import Intersection, fold_case
from v2vd.config.daemon import GPSD_PORT, Config, Network, SiteConfig
from v2vd.config.site import SiteKeys, with_map_found
from v2vd.core.safety.electorate import majority
from v2vd.core.settings import Body, Rules
from v2vd.core.site.geometry import ARMS, id_from
from v2vd.errors import UsageError
from v2vd.maps import loading
from v2vd.maps.drawing import Limits
from v2vd.reading import Key, Table, validate

_BODY = Body()
_VEHICLES = ("simulated", "socket", "pose", "gpsd")
_ROBOT_M = 2.0  # a shorter vehicle is not given a car's motor and brakes
_ROBOT = {"accel_mps2": 1.0, "brake_mps2": 0.5}
MAJORITY_FROM = 3  # cars; a majority of two is both


M = TypeVar("M", bound=Table)


class _SiteOnly(Table):
    site: SiteKeys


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


def _junction_id(config: Config) -> int | None:
    """Return an id that every car at this junction is given, and the cars at another are not.

    A random one would not do: two cars that were set up apart would ignore each other, and collide.
    """
    if site := config.intersection.site:
        return site.junction_id
    # Never from a map: a car with an older copy must be heard and waited for, and not ignored.
    ids = (config.witnesses or config.roster) if config.site else (config.roster or config.witnesses)
    return id_from(str(sorted(ids))) if ids else None


def _map_name(given: str, path: Path | None) -> str:
    """Return the name by which a configuration at `path` finds a map. With none, it may go anywhere."""
    if not given:
        raise UsageError("--map: name a file")
    if path and os.path.realpath(path) == os.path.realpath(given):
        raise UsageError(f"{path}: is the map itself; name another file to write")
    if Path(given).is_absolute():
        return given
    # A `..` is followed from where a directory really is, and not from a link to it.
    whole = Path(os.path.realpath(Path(given).parent), Path(given).name)
    return os.path.relpath(whole, os.path.realpath(path.parent)) if path else str(whole)


def _checked(model: type[M], data: object, origins: Mapping[Key, str]) -> M:
    try:
        return validate(model, data, "init", origins)
    except UsageError as error:  # the option at fault may be one that was not given
        raise UsageError(str(error).replace("(set by ", "(", 1)) from None


def _fit_to_map(data: dict[str, Any], origins: Mapping[Key, str]) -> None:
    """Spell the sizes out. The site's never follow from this vehicle's, since all cars need the same."""
    keys = _checked(_SiteOnly, {"site": data["site"]}, origins).site
    drawing = loading.load(Path(data["site"]["map"]), keys.limits).drawing
    data["site"] = dict(zip(Limits._fields, drawing.defaults.numbers(), strict=True)) | data["site"]
    site, vehicle = data["site"], data["vehicle"]
    if vehicle["source"] == "none":
        return
    for side in ("length", "width"):
        most_m = site[f"max_{side}_m"]
        size_m = vehicle.setdefault(f"{side}_m", min(most_m, getattr(_BODY, f"{side}_m")))
        if most_m < size_m < inf:
            raise UsageError(
                f"--{side}-m: the map is drawn for up to {most_m:g} m; "
                f"give every car --max-{side}-m {size_m:g} or more"
            )
    if vehicle["length_m"] < _ROBOT_M:
        data["vehicle"] = _ROBOT | vehicle


def render(options: Mapping[str, tuple[Key, object]], path: Path | None = None) -> str:
    """Return the text for `path`. `options` gives, for each option's name, its key and its value or None."""
    data: dict[str, Any] = {"vehicle": {}}
    for option, ((*tables, key), value) in options.items():
        if isinstance(value, str) and (not value.isprintable() or "\ufffd" in value):
            raise UsageError(f"{option}: {value!r:.60} is not printable text")
        if value is not None:
            (data.setdefault(str(tables[0]), {}) if tables else data)[str(key)] = value
    vehicle, is_witness = data["vehicle"], data["id"] in data.get("witnesses", ())
    place, origins = (
        "site" if "site" in data else "intersection",
        {k: name for name, (k, _) in options.items()},
    )
    usual = "pose" if place == "site" else "simulated"
    vehicle["source"] = fold_case(vehicle.get("source", "none" if is_witness else usual))
    if place == "site":
        name = _map_name(data["site"]["map"], path)
        if not name.isprintable():
            raise UsageError(f"--map: {name!r:.60} is not printable text")
        _fit_to_map(data, origins)
    elif vehicle["source"] == "simulated":
        # Cars with ids in a row come by different arms. At rest, each waits until it has heard the others.
        start = {
            "arm": ARMS[(data["id"] + 1) % len(ARMS)],
            "turn": "straight",
            "distance_m": 50,
            "speed_mps": 0,
        }
        data["vehicle"] = start | vehicle
    config = _checked(SiteConfig if place == "site" else Config, data, origins)
    if "id" not in data.get(place, {}) and (junction_id := _junction_id(config)):
        data.setdefault(place, {})["id"] = junction_id
    if place == "site":
        data["site"]["map"] = name
    text = "\n".join(_lines(data)) + "\n"
    assert {key: value for key, value in tomllib.loads(text).items() if value != {}} == data
    return text


def read_back(text: str, path: Path) -> Config:
    data = with_map_found(tomllib.loads(text), path)
    return validate(SiteConfig if "site" in data else Config, data, path)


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
            with tempfile.NamedTemporaryFile("w", encoding="utf-8", dir=target.parent, delete=False) as new:
                made = Path(new.name)
                new.write(text)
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
