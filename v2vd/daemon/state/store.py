"""Stored state: one small JSON file per car, replaced atomically."""

import errno
import fcntl
import json
import os
import zlib
from pathlib import Path
from typing import Any, TypeVar

from pydantic import TypeAdapter, ValidationError

from v2vd.core.messages import MAX_PASSAGES, MAX_PATH
from v2vd.core.safety.protocol import Stored
from v2vd.core.safety.voting.check_in import Kept
from v2vd.core.settings import Rules
from v2vd.core.site.geometry import UNKNOWN_TURNS
from v2vd.core.site.map import MAX_LANES
from v2vd.core.site.routes import MAX_WAY_M
from v2vd.errors import UsageError
from v2vd.wire.records import impossible_record

FORMAT = 1
SITE_FORMAT = 2  # has a claim or a roll, which a daemon that reads only format 1 must not pass over
WRONG_FIELDS = "is damaged (wrong fields)"
_MAX_BYTES = 1 << 22
_STORED = TypeAdapter(Stored)
# Keys that a file of this format need not have, and is written without while they are unset.
_LATER = {key: Stored._field_defaults[key] for key in Stored._fields[Stored._fields.index("wire_trip") :]}

T = TypeVar("T")


class DamagedError(ValueError):
    """The file cannot be trusted."""


def _plain(value: Any) -> Any:
    if not hasattr(value, "_asdict"):
        return value
    unset = _LATER.items() if isinstance(value, Stored) else ()
    return {k: _plain(v) for k, v in value._asdict().items() if (k, v) not in unset}


def _checksum(state: object) -> int:
    return zlib.crc32(json.dumps(state, sort_keys=True, separators=(",", ":")).encode())


def _needs_format_2(stored: Stored) -> bool:
    return bool(stored.passages or stored.roll) or (stored.route or 0) > max(UNKNOWN_TURNS)


def to_bytes(stored: tuple[object, ...]) -> bytes:
    state = _plain(stored)
    version = SITE_FORMAT if isinstance(stored, Stored) and _needs_format_2(stored) else FORMAT
    return json.dumps({"format": version, "crc32": _checksum(state), "state": state}).encode() + b"\n"


def from_bytes(raw: bytes) -> Stored:
    return _in_range(_parse(raw, _STORED))


def _is_a_roll(roll: Kept) -> bool:
    """The ranges of a record's numbers are in its type, and have been checked."""
    electorate, records = roll.electorate, roll.records
    lists = electorate.voters, *electorate.former
    numbers = [roll.life, electorate.came_from, *(voter for voters in lists for voter in voters)]
    return (
        all(0 <= number < 2**32 for number in numbers)
        and roll.knows_loss in (0, 1)
        and all(voters and list(voters) == sorted(set(voters)) for voters in lists)
        and len({record.id for record in records}) == len(records)
        and all(len(record.lanes) <= MAX_PATH for record in records)
        and all(0 <= lane <= MAX_LANES for record in records for lane in record.lanes)
    )


def fitting(stored: Stored, rules: Rules) -> Stored:
    """Return the state, if its roll fits the map that it names. Or others would refuse its records."""
    roll, digest = stored.roll, rules.map.digest if rules.map else None
    for record in roll.records if roll and rules.voters and roll.map == digest else ():
        if cause := impossible_record(record, rules.map):
            raise DamagedError(f"is damaged: its record of car {record.id} {cause}")
    return stored


def _in_range(stored: Stored) -> Stored:
    """A good checksum does not show that the numbers fit in a message."""
    numbers = [stored.start, stored.start + 1, stored.trip, stored.wire_trip, stored.route or 0]
    numbers += (number for peer in stored.peers for number in peer)
    numbers += (car for car, _ in (*stored.floors, *stored.cleared))
    if not all(0 <= counter < 2**64 for _, counter in (*stored.floors, *stored.cleared)):
        raise DamagedError(WRONG_FIELDS)
    if stored.roll and not _is_a_roll(stored.roll):
        raise DamagedError(WRONG_FIELDS)
    route = stored.handshake.pair.peer_route if stored.handshake and stored.handshake.pair else 0
    if not all(0 <= number < 2**32 for number in numbers) or not 0 <= route <= max(UNKNOWN_TURNS):
        raise DamagedError(WRONG_FIELDS)
    turns, ends_m = ([each[n] for each in stored.passages] for n in (0, 1))
    in_order = turns == sorted(turns) and ends_m == sorted(ends_m) and len(turns) <= MAX_PASSAGES
    if not in_order or not all(
        0 <= turn < 2**63 and 0 <= end_m <= MAX_WAY_M for turn, end_m in stored.passages
    ):
        raise DamagedError(WRONG_FIELDS)
    return stored


def _parse(raw: bytes, shape: TypeAdapter[T]) -> T:
    known = (FORMAT, SITE_FORMAT) if shape is _STORED else (FORMAT,)  # a trip and a journey have only one
    try:
        file = json.loads(raw)
        version = file["format"]
        intact = version not in known or file["crc32"] == _checksum(file["state"])
    except (ValueError, KeyError, TypeError, RecursionError):
        raise DamagedError("is damaged (not a whole state file)") from None
    if version not in known:
        reads = f"format{'s' * (len(known) > 1)} {' and '.join(map(str, known))}"
        raise DamagedError(f"has format {version!r:.20}, and this v2vd reads {reads}")
    if not intact:
        raise DamagedError("is damaged (wrong checksum)")
    try:
        return shape.validate_python(file["state"])
    except ValidationError:
        raise DamagedError(WRONG_FIELDS) from None


def state_path(directory: Path, car_id: int) -> Path:
    return directory / f"car-{car_id}.json"


def read_state(path: Path, rules: Rules | None = None) -> Stored:
    """With `rules`, a state that does not fit them is refused."""
    stored = _in_range(read_file(path, _STORED) or Stored())
    return fitting(stored, rules) if rules else stored


def read_file(path: Path, shape: TypeAdapter[T]) -> T | None:
    try:
        with path.open("rb") as file:
            return _parse(file.read(_MAX_BYTES), shape)
    except FileNotFoundError:
        return None
    except OSError as error:
        raise DamagedError(f"cannot be read ({error.strerror})") from None


def _sync(directory: Path) -> None:
    descriptor = os.open(directory, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def replace_file(path: Path, content: bytes) -> None:
    """Block until `content` would survive a power cut. The old file stays whole until the new one is."""
    scratch = path.with_suffix(".new")
    with scratch.open("wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())
    scratch.replace(path)
    _sync(path.parent)


class Store:
    def __init__(self, directory: Path, car_id: int, rules: Rules | None = None) -> None:
        self.path = state_path(directory, car_id)
        self._rules = rules
        self._lock: int | None = None
        try:
            self._claim()
        except BlockingIOError:
            raise UsageError(
                f"state_dir: another daemon already runs car {car_id} from {directory}"
            ) from None
        except OSError as error:
            # A full disk holds the car until there is room.
            if error.errno not in (errno.ENOSPC, errno.EDQUOT):
                cause = "not a directory" if isinstance(error, FileExistsError) else error.strerror
                raise UsageError(f"state_dir: {directory}: {cause}") from None

    def _claim(self) -> None:
        if self._lock is None:
            made = [directory for directory in self.path.parents if not directory.exists()]
            self.path.parent.mkdir(parents=True, exist_ok=True)
            for directory in made:  # or a power cut could take it away, with all that was saved in it
                _sync(directory.parent)
            lock = os.open(self.path.with_suffix(".lock"), os.O_CREAT | os.O_RDWR, 0o600)
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except OSError:
                os.close(lock)
                raise
            self._lock = lock

    def load(self) -> Stored:
        return read_state(self.path, self._rules)

    def save(self, stored: Stored) -> None:
        self._claim()
        replace_file(self.path, to_bytes(stored))

    def close(self) -> None:
        if self._lock is not None:
            os.close(self._lock)
            self._lock = None
