"""Reads a scenario's configuration, NAME.sumocfg."""

import os
from pathlib import Path
from typing import NamedTuple
from urllib.parse import unquote

from v2vd.errors import UsageError
from v2vd.lab.sumo import MAX_SCALE, MIN_SCALE
from v2vd.lab.sumo.scenario import xml_files

EXAMPLE = Path(__file__).parents[1] / "town" / "town.sumocfg"
_LATEST_S = 10**9
_SYNONYMS = {
    "net-file": ("n", "net"),
    "route-files": ("r", "routes"),
    "additional-files": ("a", "additional"),
    "begin": ("b",),
    "end": ("e",),
    "scale": (),
}
_OPTIONS = {word: option for option, words in _SYNONYMS.items() for word in (option, *words)}


class Config(NamedTuple):
    path: Path
    network: Path
    routes: list[Path]
    additional: list[Path]
    begin_s: float
    end_s: float | None
    scale: float
    ignored: list[str]  # its other options


def _exists(path: Path) -> bool:
    return os.path.exists(path)  # noqa: PTH110, which can raise


def find(name: Path) -> Path:
    """Return the file that a user means: theirs, or else the example."""
    if str(name) == EXAMPLE.stem and not os.path.isfile(name):  # noqa: PTH113, which can raise
        return EXAMPLE
    if not name.suffix and len(name.parts) == 1 and not _exists(name):
        raise UsageError(f"{name}: no such file or example; give a NAME.sumocfg, or {EXAMPLE.stem}")
    return name


def beside(file: Path, name: str) -> Path:
    """Return the path that `file` names. SUMO's tools write a space as %20, and on Windows \\ for /."""
    expanded = os.path.expanduser(os.path.expandvars(name))  # noqa: PTH111, which raises for an unknown user
    spellings = name, expanded, unquote(expanded).replace("\\", "/")
    return next(filter(_exists, (file.parent / spelling for spelling in spellings)), file.parent / name)


def _files(path: Path, text: str) -> list[Path]:
    if text and _exists(whole := beside(path, text)):  # one name, even if it has a comma
        return [whole]
    return [beside(path, name.strip()) for name in text.split(",") if name.strip()]


def _time_s(path: Path, option: str, text: str) -> float:
    time_s = xml_files.seconds(text)
    if time_s is None or time_s > _LATEST_S or (time_s < 0 and option == "begin"):
        raise UsageError(f"{path}: {option}: {text!r:.40} is not a time, such as 25200 or 7:00:00")
    return time_s


def _scale(path: Path, text: str) -> float:
    try:
        if MIN_SCALE <= (scale := float(text)) <= MAX_SCALE:
            return scale
    except ValueError:
        pass
    raise UsageError(f"{path}: scale: {text!r:.40} is not a number from {MIN_SCALE:g} to {MAX_SCALE:g}")


def read_config(path: Path) -> Config:
    root = xml_files.read(path)
    if root.tag in ("net", "routes", "additional"):
        raise UsageError(f"{path}: this is a file of <{root.tag}>; give the NAME.sumocfg that names it")
    given, ignored = {}, []
    for element in root.iter():
        if not (value := element.get("value", element.get("v", element.text or "")).strip()):
            continue
        option = _OPTIONS.get(element.tag)
        if option is None:
            ignored.append(element.tag)
        elif option in given:
            raise UsageError(f"{path}: {option} is given twice")
        else:
            given[option] = value
    networks, routes, additional = (
        _files(path, given.get(option, "")) for option in ("net-file", "route-files", "additional-files")
    )
    if len(networks) != 1:
        raise UsageError(f"{path}: net-file must name one network, and names {len(networks) or 'none'}")
    if not routes and not additional:
        raise UsageError(f"{path}: it has no route-files, and so no cars")
    begin_s = _time_s(path, "begin", given.get("begin", "0"))
    end_s = _time_s(path, "end", given.get("end", "-1"))
    if 0 <= end_s <= begin_s:
        raise UsageError(f"{path}: its end, {end_s:g} s, is not after its begin, {begin_s:g} s")
    scale = _scale(path, given.get("scale", "1"))
    return Config(
        path, networks[0], routes, additional, begin_s, None if end_s < 0 else end_s, scale, ignored
    )
