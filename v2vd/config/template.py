"""Makes a first configuration from the options of `v2vd init`."""

import os
import shutil
import tempfile
from collections.abc import Mapping
from math import inf
from pathlib import Path
from typing import Any, TypeVar

from v2vd.config.comments import commented
from v2vd.config.common import fold_case
from v2vd.config.daemon import Config, model_for
from v2vd.config.site import SiteKeys
from v2vd.config.vehicles import ROBOT_BRAKE_MPS2, ROBOT_M
from v2vd.core.settings import Body
from v2vd.core.site.geometry import ARMS, id_from
from v2vd.errors import UsageError
from v2vd.maps import loading
from v2vd.maps.drawing import Limits
from v2vd.reading import Key, Table, validate

_BODY = Body()
_ROBOT = {"accel_mps2": 1.0, "brake_mps2": ROBOT_BRAKE_MPS2}

M = TypeVar("M", bound=Table)


class _SiteOnly(Table):
    site: SiteKeys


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
    if vehicle["length_m"] < ROBOT_M:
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
    place = "site" if "site" in data else "intersection"
    origins = {key: option for option, (key, _) in options.items()}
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
    config = _checked(model_for(data), data, origins)
    if "id" not in data.get(place, {}) and (junction_id := _junction_id(config)):
        data.setdefault(place, {})["id"] = junction_id
    if place == "site":
        data["site"]["map"] = name
    return commented(data)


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
