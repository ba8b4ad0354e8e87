"""Reads a user's XML. Entities, which can expand without bound or name a file, are refused."""

from collections import deque
from collections.abc import Iterator
from typing import NamedTuple
from xml.etree import ElementTree
from xml.parsers import expat

from v2vd.maps.errors import MapError, check_count

MAX_ELEMENTS = 1_000_000
_MAX_DEPTH = 32
_CHUNK = 1 << 20


class Element(NamedTuple):
    tag: str
    attributes: dict[str, str]
    depth: int  # 0 for the root
    line: int


def _parsed(raw: bytes, builder: ElementTree.TreeBuilder | None = None) -> Iterator[Element]:
    parser = expat.ParserCreate()
    found: list[Element] = []
    depth = 0

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal depth
        found.append(Element(tag, attributes, depth, parser.CurrentLineNumber))
        depth += 1
        if depth > _MAX_DEPTH:
            raise MapError(f"line {parser.CurrentLineNumber}: nested too deeply")
        if builder:
            builder.start(tag, attributes)

    def end(tag: str) -> None:
        nonlocal depth
        depth -= 1
        if builder:
            builder.end(tag)

    def refuse(*_: object) -> None:
        raise MapError(f"line {parser.CurrentLineNumber}: it may have no DOCTYPE, and so no XML entities")

    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.StartDoctypeDeclHandler = refuse
    parser.CharacterDataHandler = builder.data if builder else None
    for first in range(0, len(raw) or 1, _CHUNK):
        try:
            parser.Parse(raw[first : first + _CHUNK], first + _CHUNK >= len(raw))
        except expat.ExpatError as error:
            raise MapError(f"line {error.lineno}: not valid XML: {expat.ErrorString(error.code)}") from None
        except MapError:
            raise
        except (LookupError, ValueError):
            raise MapError("its encoding cannot be read; save the file as UTF-8") from None
        yield from found
        found.clear()


def elements(raw: bytes) -> Iterator[Element]:
    """Yield the elements without their text, and keep none."""
    for count, element in enumerate(_parsed(raw), 1):
        check_count(count, MAX_ELEMENTS, "XML elements")
        yield element


def tree(raw: bytes) -> ElementTree.Element:
    builder = ElementTree.TreeBuilder()
    deque(_parsed(raw, builder), maxlen=0)
    return builder.close()


def root_of(raw: bytes) -> str:
    return next(elements(raw)).tag
