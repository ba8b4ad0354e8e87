"""Reads and writes the XML files of a user's scenario."""

import gzip
import zlib
from math import isfinite
from pathlib import Path
from typing import NoReturn
from xml.etree import ElementTree
from xml.etree.ElementTree import Element
from xml.parsers import expat

from v2vd.errors import UsageError

MAX_BYTES = 128 << 20
_MAX_DEPTH = 32
_UNITS_S = 1, 60, 3600, 86_400


def read_bytes(path: Path) -> bytes:
    """Return what the file holds, unpacked if it is packed with gzip."""
    try:
        with path.open("rb") as file:
            raw = (gzip.GzipFile(fileobj=file) if file.peek(2)[:2] == b"\x1f\x8b" else file).read(
                MAX_BYTES + 1
            )
    except (gzip.BadGzipFile, EOFError, zlib.error):
        raise UsageError(f"{path}: its gzip packing is damaged or cut short") from None
    except OSError as error:
        raise UsageError(f"{path}: {error.strerror}") from None
    if len(raw) > MAX_BYTES:
        raise UsageError(f"{path}: larger than the limit of {MAX_BYTES >> 20} MiB")
    return raw


def parse(raw: bytes, path: Path) -> Element:
    """Entities, which can expand without bound or name a file, are refused."""
    parser, builder, depth = expat.ParserCreate(), ElementTree.TreeBuilder(), 0

    def refuse(cause: str) -> NoReturn:
        raise UsageError(f"{path}: line {parser.CurrentLineNumber}: {cause}") from None

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal depth
        if (depth := depth + 1) > _MAX_DEPTH:
            refuse("nested too deeply")
        builder.start(tag, attributes)

    def end(tag: str) -> None:
        nonlocal depth
        depth -= 1
        builder.end(tag)

    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.CharacterDataHandler = builder.data
    parser.StartDoctypeDeclHandler = lambda *_: refuse("a scenario may have no DOCTYPE, and so no entities")
    try:
        parser.Parse(raw, True)
    except expat.ExpatError as error:
        refuse(f"not valid XML: {expat.ErrorString(error.code)}")
    except (LookupError, ValueError):
        refuse("its encoding cannot be read; save the file as UTF-8")
    return builder.close()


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
