"""Writes a scenario or a configuration as TOML."""

import json
import re
from collections.abc import Mapping
from typing import Any

_BARE = re.compile(r"[\w-]+", re.ASCII)


def to_toml(data: Mapping[str, Any]) -> str:
    """Write values, tables and lists of tables, which is all that scenarios and configurations have."""

    def pairs(table: Mapping[str, Any]) -> list[str]:
        return [
            f"{key if _BARE.fullmatch(key) else spelt(key)} = {spelt(value)}"
            for key, value in table.items()
            if value is not None
        ]

    def spelt(value: object) -> str:
        if isinstance(value, dict):
            return "{" + ", ".join(pairs(value)) + "}"
        if isinstance(value, list):
            return "[" + ", ".join(map(spelt, value)) + "]"
        return json.dumps(value, ensure_ascii=False)

    def values(table: Mapping[str, Any]) -> str:
        return "".join(f"{pair}\n" for pair in pairs(table))

    plain, sections = {}, []
    for key, value in data.items():
        if isinstance(value, dict):
            sections.append(f"[{key}]\n{values(value)}")
        elif isinstance(value, list) and value and isinstance(value[0], dict):
            sections += (f"[[{key}]]\n{values(table)}" for table in value)
        else:
            plain[key] = value
    return "\n".join([values(plain), *sections])
