"""How well a configuration suits its map, for `v2vd init` and `v2vd doctor`."""

import shlex
from pathlib import Path

from v2vd.config.site import SiteKeys
from v2vd.core.settings import Body
from v2vd.core.site.map import SiteMap
from v2vd.maps import loading, site_file
from v2vd.maps.files import read_bytes

# A map with so many lanes, or with lanes of so many vehicle lengths, takes seconds to compile.
LARGE_LANES, LARGE_LENGTHS = 100, 2000


def _is_ready_made(path: Path, limits: dict[str, float]) -> bool:
    raw = read_bytes(path)
    stored = site_file.decode(raw)[1] if raw.startswith(site_file.MAGIC) else None
    return stored is not None and stored.digest == loading.load_map(path, limits).digest


def import_command(site: SiteKeys) -> str | None:
    """Return the command that would spare each start the compiling of a large map."""
    site_map, source = site.compiled, site.source
    lengths = sum(site_map.lengths_m) / site_map.sizes[-1].length_m
    is_large = len(site_map.lanes) >= LARGE_LANES or lengths >= LARGE_LENGTHS
    if not is_large or (isinstance(source, Path) and _is_ready_made(source, site.limits)):
        return None
    flags = "".join(f" --{key.replace('_', '-')} {value!r}" for key, value in site.limits.items())
    name = str(source) if isinstance(source, Path) else "FILE"
    out = "site-2.v2vd" if Path(name).name == "site.v2vd" else "site.v2vd"
    return f"v2vd map import {shlex.quote(name)} --out {out}{flags}"


def room_m(site_map: SiteMap, body: Body) -> float:
    """Return how far a body can be from its lane's line, and still be within what the map was drawn for."""
    size = site_map.sizes[site_map.size_of(body.length_m, body.width_m)]
    return site_map.stray_m + min(size.length_m - body.length_m, size.width_m - body.width_m) / 2
