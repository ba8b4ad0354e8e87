"""Takes arguments as Python users give them, and names them in errors as Python users wrote them."""

import os
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from numbers import Integral, Real
from pathlib import Path

from pydantic import BaseModel

from v2vd.errors import UsageError

PathLike = str | os.PathLike[str]


def path_of(name: str, given: object) -> Path:
    text = os.fspath(given) if isinstance(given, os.PathLike) else given
    if not isinstance(text, str) or not text or "\0" in text:
        raise UsageError(f"{name}: should be a path, not {given!r:.60}")
    return Path(os.path.expanduser(text))  # noqa: PTH111, which raises for an unknown user


def optional_path(name: str, given: object) -> Path | None:
    return None if given is None else path_of(name, given)


def plain(value: object) -> object:
    """Return the value as TOML would give it: tuples and ranges as lists, NumPy's numbers as Python's."""
    if isinstance(value, BaseModel):
        return value.model_dump(exclude_unset=True, by_alias=True)
    if isinstance(value, bool | str | bytes):
        return value
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, Real):
        return int(value) if isinstance(value, Integral) else float(value)
    if isinstance(value, Mapping):
        return {key: plain(inner) for key, inner in value.items()}
    return [*map(plain, value)] if isinstance(value, Iterable) else value


@contextmanager
def named_as_in_python() -> Iterator[None]:
    """The lab's errors begin with the command line's flag."""
    try:
        yield
    except UsageError as error:
        error.args = (re.sub(r"^--(\w[\w-]*)", lambda flag: flag[1].replace("-", "_"), str(error)),)
        raise
