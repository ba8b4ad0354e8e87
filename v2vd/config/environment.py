"""V2VD_ variables, which override the keys of a configuration."""

import difflib
import tomllib
from collections.abc import Mapping
from typing import Any

from v2vd.errors import UsageError
from v2vd.reading import Key, Table, keys_of

_PREFIX = "V2VD_"
# Taken as they are, even if they look like numbers.
_TEXT_KEYS = {"key", "state_dir", "interface", "group", "socket", "ntp", "address", "gpsd", "device", "map"}


def override(data: dict[str, Any], environment: Mapping[str, str], model: type[Table]) -> dict[Key, str]:
    """Apply the variables to `data`, and return which variable set which key."""
    origins: dict[Key, str] = {}
    for name, text in environment.items():
        if not name.startswith(_PREFIX):
            continue
        *tables, last = key = tuple(name.removeprefix(_PREFIX).lower().split("__"))
        head, _, tail = key[0].partition("_")
        if tail in keys_of(model, head):
            raise UsageError(f"{name}: write {_PREFIX}{head.upper()}__{tail.upper()}, with two underscores")
        # A near miss is passed on, to be refused as a misspelling. Anything else is some script's own.
        if not difflib.get_close_matches(key[0], model.model_fields, cutoff=0.85):
            continue
        table = data
        for part in tables:
            table = table.setdefault(part, {})
            if not isinstance(table, dict):
                raise UsageError(f"{name}: {part} is not a table")
        try:
            table[last] = text if last in _TEXT_KEYS else tomllib.loads(f"value = {text}")["value"]
        except (ValueError, RecursionError):
            table[last] = text
        origins[key] = name
    return origins
