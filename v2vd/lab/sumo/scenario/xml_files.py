"""Reads and writes the XML files of a user's scenario."""

from math import isfinite
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from v2vd.errors import UsageError
from v2vd.maps import files
from v2vd.maps.errors import naming
from v2vd.maps.formats import xml

MAX_BYTES = 128 << 20
_UNITS_S = 1, 60, 3600, 86_400


def read_bytes(path: Path) -> bytes:
    """Return what the file holds, unpacked if it is packed with gzip."""
    with naming(path):
        return files.read_bytes(path, MAX_BYTES)


def parse(raw: bytes, path: Path) -> Element:
    with naming(path):
        return xml.tree(raw)


def read(path: Path) -> Element:
    return parse(read_bytes(path), path)


def text_of(root: Element) -> bytes:
    return ElementTree.tostring(root, encoding="unicode").encode() + b"\n"


def save(raw: bytes, path: Path) -> Path:
    try:
        path.write_bytes(raw)
    except OSError as error:
        raise UsageError(f"{path}: {error.strerror}") from None
    return path


def seconds(text: str) -> float | None:
    """Read a time as SUMO does: seconds, H:M:S or D:H:M:S. Return None if it is none."""
    parts = text.split(":")
    try:
        time_s = sum(float(part) * unit_s for part, unit_s in zip(reversed(parts), _UNITS_S, strict=False))
    except ValueError:
        return None
    return time_s if len(parts) in (1, 3, 4) and isfinite(time_s) else None
