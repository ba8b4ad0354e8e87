"""Reads the files that a run leaves (docs/traces.md)."""

import codecs
import re
from pathlib import Path
from typing import Annotated, Literal, TypeVar

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from v2vd.errors import UsageError

_MAX_LINE = 1 << 16
Metres = Annotated[float, Field(ge=-1e7, le=1e7)]


class _Line(BaseModel):
    model_config = ConfigDict(strict=True, allow_inf_nan=False)


class RunFacts(_Line):
    format: Literal[1]
    box_m: float = Field(gt=0)
    slot_ms: int = Field(gt=0)
    finish_m: float
    alone_s: float
    waited_s: float


class VehicleLine(_Line):
    slot: int
    x_m: Metres
    y_m: Metres
    heading_deg: float
    length_m: float = Field(gt=0, le=1000)
    width_m: float = Field(gt=0, le=1000)
    front_m: float | None = None
    reason: str | None = None
    run: RunFacts | None = None


class RadioLine(_Line):
    format: Literal[1] = 1
    slot: int
    sent: str | None
    agreed: bool
    late: int = 0
    early: int = 0
    lost: int = 0
    repeated: int = 0


class KernelLine(_Line):
    format: Literal[1]
    drops: int


L = TypeVar("L", bound=_Line)


def _read(path: Path, model: type[L]) -> list[L]:
    lines = []
    try:
        with path.open("rb") as file:
            for number, raw in enumerate(iter(lambda: file.readline(_MAX_LINE), b""), start=1):
                try:
                    if text := raw.removeprefix(codecs.BOM_UTF8).strip():
                        lines.append(model.model_validate_json(text))
                except ValidationError as error:
                    first = error.errors(include_url=False)[0]
                    cut_off = not raw.endswith(b"\n") and len(raw) < _MAX_LINE
                    if cut_off and lines and first["type"] == "json_invalid":
                        break  # the writer was killed in the middle of its last line
                    key = "".join(f"{part}: " for part in first["loc"])
                    raise UsageError(f"{path}: line {number}: {key}{first['msg']}") from None
    except OSError as error:
        raise UsageError(f"{path}: {error.strerror}") from None
    return lines


def read_all(directory: Path, prefix: str, model: type[L]) -> dict[int, list[L]]:
    """Read every `prefix-ID.jsonl`."""
    files: dict[int, list[L]] = {}
    for path in sorted(directory.glob(f"{prefix}-*.jsonl")):
        found = re.fullmatch(rf"{prefix}-(\d+)", path.stem, re.ASCII)
        if not found or int(found[1]) in files:  # passing over it could hide a collision
            raise UsageError(f"{path}: the name must be {prefix}-ID.jsonl, with each id used once")
        files[int(found[1])] = _read(path, model)
    return files
