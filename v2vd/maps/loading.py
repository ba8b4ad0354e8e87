"""From a file of any kind to a compiled map.

`limits` always has those fields of `Limits` that the user gave. The map's kind gives the others, or the
compiled file does.
"""

import hashlib
from collections.abc import Callable, Hashable, Mapping
from pathlib import Path

from v2vd.core.site.map import SiteMap
from v2vd.maps import site_file
from v2vd.maps.drawing import Drawing
from v2vd.maps.errors import MapError, naming
from v2vd.maps.files import read_bytes
from v2vd.maps.site_file import Compiled

_KEPT = 16  # a map that is read from a file takes two entries
_recent: dict[Hashable, Compiled] = {}


def _remembered(key: Hashable, make: Callable[[], Compiled]) -> Compiled:
    _recent[key] = found = _recent.pop(key, None) or make()
    for old in list(_recent)[:-_KEPT]:
        _recent.pop(old, None)
    return found


def _compile(drawing: Drawing, limits: Mapping[str, float]) -> Compiled:
    from v2vd.maps.compiling import compile_map

    drawing = drawing._replace(defaults=drawing.defaults._replace(**limits))
    key = drawing.lanes, tuple(drawing.places.items()), *drawing[2:]
    return _remembered(key, lambda: Compiled(drawing, compile_map(drawing, drawing.defaults)))


def _open(raw: bytes, path: Path, limits: Mapping[str, float], level: str | None) -> Compiled:
    if not raw.startswith(site_file.MAGIC):
        from v2vd.maps.kinds import drawing_of

        return _compile(drawing_of(raw, path, level), limits)
    if level is not None:
        raise MapError("a compiled map has no levels to choose from")
    drawing, site_map = site_file.decode(raw)
    if site_map and drawing.defaults._replace(**limits).numbers() == drawing.defaults.numbers():
        return Compiled(drawing, site_map)
    return _compile(drawing, limits)


def load(path: Path, limits: Mapping[str, float], level: str | None = None) -> Compiled:
    """Return the map with its drawing. `level` chooses one floor of an Open-RMF graph."""
    with naming(path):
        raw = read_bytes(path)
        key = hashlib.sha256(raw).digest(), tuple(path.suffixes), frozenset(limits.items()), level
        return _remembered(key, lambda: _open(raw, path, limits, level))


def load_map(path: Path, limits: Mapping[str, float]) -> SiteMap:
    return load(path, limits).site_map


def compiled(drawing: Drawing, limits: Mapping[str, float], source: object) -> SiteMap:
    """Compile a drawing. `source` names it in an error."""
    with naming(source):
        return _compile(drawing, limits).site_map


def to_bytes(given: Path | Drawing, limits: Mapping[str, float], source: object = "the map") -> bytes:
    """Return the compiled file of a map. `source` names a drawing in an error."""
    with naming(source):
        return site_file.encode(load(given, limits) if isinstance(given, Path) else _compile(given, limits))
