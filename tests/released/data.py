"""Compares today's data with a release's. A comparison yields a sentence for each loss, and no more."""

import json
from collections.abc import Mapping

from pydantic import BaseModel

_GONE = object()


def plain(value):
    """Return a model, a named tuple or a message as JSON would hold it."""
    if isinstance(value, BaseModel):
        return value.model_dump(mode="json")
    if hasattr(value, "_asdict"):
        parts = {name: getattr(value, name) for name in ("ballot", "claim") if hasattr(value, name)}
        return {key: plain(inner) for key, inner in (value._asdict() | parts).items()}
    return [*map(plain, value)] if isinstance(value, tuple | bytes) else value


def merged(*tables):
    """Join tables of tables. Of any other two values, the later one counts."""
    whole = {}
    for table in tables:
        for key, value in table.items():
            is_table = isinstance(value, dict) and isinstance(whole.get(key), dict)
            whole[key] = merged(whole[key], value) if is_table else value
    return whole


def added(new, old, depth):
    """Return the entries of `new`, `depth` deep, that `old` lacks or has otherwise."""
    changed = {key: value for key, value in new.items() if old.get(key, _GONE) != value}
    if depth == 1:
        return changed
    inner = {key: added(value, old.get(key, {}), depth - 1) for key, value in changed.items()}
    return {key: value for key, value in inner.items() if value or key not in old}


def _part(value, key):
    return value.get(key, _GONE) if isinstance(value, Mapping) else getattr(value, key, _GONE)


def differences(old, new, path=""):
    """Compare recorded JSON with `new`, in which an attribute stands for a key and a tuple for a list."""
    if new is _GONE:
        yield f"{path} is gone"
    elif isinstance(old, dict) and new is not None:
        for key, value in old.items():
            yield from differences(value, _part(new, key), f"{path}.{key}".lstrip("."))
    elif isinstance(old, list) and isinstance(new, list | tuple) and len(old) == len(new):
        for index, pair in enumerate(zip(old, new, strict=True)):
            yield from differences(*pair, f"{path}[{index}]")
    elif old != new or isinstance(old, bool) != isinstance(new, bool):
        yield f"{path} is {new!r}, not {old!r}"


def _kind(value):
    kinds = {dict: "object", list: "list", str: "text", bool: "boolean", int: "number", float: "number"}
    return None if value is None else kinds[type(value)]


def _walk(value, path):
    if path:
        yield path, _kind(value)
    if isinstance(value, dict):
        for key, inner in value.items():
            yield from _walk(inner, f"{path}.{key}".lstrip("."))
    elif isinstance(value, list):
        for inner in value:
            yield from _walk(inner, f"{path}[]")


def shape(samples):
    """Return each key that some sample has, as in `cars[].id`, with its kinds of value other than null."""
    kinds = {}
    for sample in json.loads(json.dumps(samples)):
        for path, kind in _walk(sample, ""):
            kinds.setdefault(path, set()).add(kind)
    return {path: sorted(found - {None}) for path, found in kinds.items()}


def shape_breaks(old, new):
    """Whether a value is null, and whether a list of plain values is empty, can depend on the run."""
    for path, kinds in old.items():
        if path not in new:
            if not path.endswith("[]"):
                yield f"{path} is gone"
        elif kinds and (others := [kind for kind in new[path] if kind not in kinds]):
            yield f"{path} is now {' or '.join(others)}, not {' or '.join(kinds)}"
