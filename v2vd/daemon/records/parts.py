"""Keeps a long trace within its room on disk: full files become numbered parts, and the oldest go."""

import gzip
import re
import shutil
import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

_PARTS = 8  # a file is full at this share of the room,
_LARGEST = 16_000_000  # or at this size
_PACKING = 3  # files' worth of room: the one being written, and the one being packed with its copy
_LEVEL = 4  # about as small as the default, in half the time


class Parts:
    """The earlier parts of NAME are NAME.1.gz, NAME.2.gz and so on, the oldest first."""

    def __init__(self, path: Path, room_bytes: int, complain: Callable[[OSError], None]) -> None:
        self.full_bytes = min(room_bytes // _PARTS, _LARGEST)
        self._path, self._complain = path, complain
        self._packed_bytes = room_bytes - _PACKING * self.full_bytes
        self._last = max((number for number, _ in parts_of(path)), default=0)
        self._packer: threading.Thread | None = None
        if self._last:  # an earlier daemon may have been killed while it packed, or have had more room
            self._start_packing()

    @property
    def is_busy(self) -> bool:
        return bool(self._packer and self._packer.is_alive())

    def retire(self) -> None:
        """Make the file a part. All that takes time happens on another thread."""
        self._last += 1
        self._path.rename(f"{self._path}.{self._last}")
        self._start_packing()

    def _start_packing(self) -> None:
        self._packer = threading.Thread(target=self._tidy, name="traces", daemon=True)
        self._packer.start()

    def _tidy(self) -> None:
        for step in (self._pack, self._drop):  # a disk that is too full for the first needs the second
            try:
                step()
            except OSError as error:
                self._complain(error)

    def _pack(self) -> None:
        scratch = self._path.with_name(f".{self._path.name}.gz")
        for _, part in parts_of(self._path):
            if part.suffix != ".gz":
                try:
                    with part.open("rb") as plain, gzip.open(scratch, "wb", _LEVEL) as packed:
                        shutil.copyfileobj(plain, packed, 1 << 20)
                    scratch.replace(f"{part}.gz")
                finally:
                    scratch.unlink(missing_ok=True)
                part.unlink()

    def _drop(self) -> None:
        total = 0
        for index, (_, part) in enumerate(reversed(parts_of(self._path))):
            with suppress(FileNotFoundError):  # someone may be moving them elsewhere
                total += part.stat().st_size
                if index and total > self._packed_bytes:  # the newest carries the numbering on
                    part.unlink()

    def finish(self) -> None:
        if self._packer:
            self._packer.join()


def parts_of(path: Path) -> list[tuple[int, Path]]:
    pattern = re.compile(rf"{re.escape(path.name)}\.(\d{{1,18}})(\.gz)?", re.ASCII)
    found = ((pattern.fullmatch(each.name), each) for each in path.parent.iterdir())
    return sorted((int(match[1]), each) for match, each in found if match)
