"""Reads a map's bytes, packed with gzip or not, and no more of them than the limit."""

import gzip
import io
import zlib
from pathlib import Path

from v2vd.maps.errors import MapError, check_size
from v2vd.maps.site_file import MAGIC

MAX_SOURCE_BYTES = 32 << 20
MAX_COMPILED_BYTES = 256 << 20


def _bounded(file: io.BufferedIOBase, most_source: int) -> bytes:
    start = file.read(len(MAGIC))
    most = MAX_COMPILED_BYTES if start == MAGIC else most_source
    raw = start + file.read(most)
    check_size(len(raw), most)
    return raw


def read_bytes(path: Path, most_source: int = MAX_SOURCE_BYTES) -> bytes:
    try:
        with path.open("rb") as file:
            raw = _bounded(file, most_source)
    except OSError as error:
        raise MapError(error.strerror) from None
    if not raw.startswith(b"\x1f\x8b"):
        return raw
    try:
        return _bounded(gzip.GzipFile(fileobj=io.BytesIO(raw)), most_source)
    except (OSError, EOFError, zlib.error):
        raise MapError("its gzip packing is damaged or cut short") from None
