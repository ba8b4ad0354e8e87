"""What cars compare, to know that they drive by the same tables."""

import zlib

from v2vd.maps.anchor import Anchor
from v2vd.maps.drawing import Drawing, Limits

COMPILER = 1  # raise this whenever an importer or the compiler would make other tables of the same source


def digest_of(drawing: Drawing, limits: Limits) -> int:
    """Machines may round differently, so this covers what the tables were made from, and not the tables."""
    lanes = [(lane.name, lane.next) for lane in drawing.lanes]
    digest = zlib.crc32(ascii((COMPILER, drawing.source, lanes, limits.numbers())).encode())
    return anchored(digest, drawing.anchor) if drawing.anchor else digest


def anchored(digest: int, anchor: Anchor) -> int:
    """Cars that put a map in different places would mean different spots by the same position on it."""
    return zlib.crc32(str(anchor).encode(), digest)
