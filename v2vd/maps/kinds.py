"""Tells which kind of map a file holds, by its content or else its suffix, and has it read."""

import re
from pathlib import Path

from v2vd.maps.drawing import Drawing
from v2vd.maps.errors import MapError, quoted
from v2vd.maps.formats import j2735, nav2, netconvert, rmf, sumo, xml
from v2vd.maps.typed import TypedMap
from v2vd.reading import decode_text, read_toml, validate

_KINDS = "a typed map, a Nav2 or Open-RMF graph, a SUMO network, OpenDRIVE, OpenStreetMap or a J2735 MAP"
_SIGNS = {
    "xml": r"\A\s*+<",
    "rmf": r"""^[ \t{]*+["']?(?:levels|building_name)["']?[ \t]*+:|^(?:image|resolution):""",
    "nav2": r"\A\s*+\{",
    "hex": r"\A\s*+(?:0x)?0[\s0-9a-fA-Fx,:]{16,}+\Z",
    "typed": r"^[ \t]*+(?:\[\[?[ \t]*+(?:nodes|ways)|(?:nodes|ways)[ \t]*+[=.])",
}
_SUFFIXES = {
    ".toml": "typed",
    ".geojson": "nav2",
    ".json": "nav2",
    ".yaml": "rmf",
    ".yml": "rmf",
    ".hex": "hex",
}
_NOT_MAPS = {
    "configuration": "a SUMO configuration; give the network that its net-file names",
    "sumoConfiguration": "a SUMO configuration; give the network that its net-file names",
    "routes": "a SUMO file of routes; give the network, NAME.net.xml",
    "MessageFrame": "a J2735 frame as XML; give the frame as it is sent, in UPER, as bytes or hex",
}


def _kind_of(raw: bytes, path: Path) -> str:
    if raw.startswith((b"\x00\x12", b"\x03\x80", b"\x03\x81", b"\x03\x00", b"\x0b\x00")):
        return "j2735"
    if b"OSMHeader" in raw[:32]:
        raise MapError("this is OpenStreetMap as PBF; convert it to XML, as with `osmium cat`")
    start = decode_text(raw[: 1 << 16])
    if not start.strip():
        raise MapError("the file is empty")
    kind = next((kind for kind, sign in _SIGNS.items() if re.search(sign, start, re.MULTILINE)), None)
    if kind == "rmf" and "FeatureCollection" in start:
        return "nav2"
    if kind := kind or _SUFFIXES.get(path.suffix.lower()):
        return kind
    if j2735.frames_in(raw[: j2735.MAX_BYTES]):
        return "j2735"
    raise MapError(f"this is not {_KINDS}")


def _from_xml(raw: bytes) -> Drawing:
    root = xml.root_of(raw)
    if root == "net":
        return sumo.read(raw)
    if root == "OpenDRIVE":
        return netconvert.read_opendrive(raw)
    if root == "osm":
        return netconvert.read_osm(raw)
    raise MapError(f"this is {_NOT_MAPS.get(root, f'XML whose root is {quoted(root)}, and not {_KINDS}')}")


def drawing_of(raw: bytes, path: Path, level: str | None) -> Drawing:
    kind = _kind_of(raw, path)
    if level is not None and kind != "rmf":
        raise MapError("only an Open-RMF graph has levels to choose from")
    match kind:
        case "xml":
            return _from_xml(raw)
        case "rmf":
            return rmf.read(raw, level)
        case "nav2":
            return nav2.read(raw)
        case "hex":
            return j2735.read(j2735.from_hex(raw))
        case "j2735":
            return j2735.read(raw)
    return validate(TypedMap, read_toml(path), path).drawing()
