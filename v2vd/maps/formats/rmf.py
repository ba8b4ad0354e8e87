"""Reads an Open-RMF navigation graph: YAML with the vertices and directed lanes of each level."""

from collections import Counter, defaultdict
from typing import Any

import yaml

from v2vd.maps.drawing import FASTEST_MPS, Drawing, point
from v2vd.maps.errors import MapError, check_size, listed, number, quoted, warnings_of
from v2vd.maps.graph import Edge, drawing_of
from v2vd.reading import decode_text

MAX_BYTES = 4 << 20
MAX_VALUES = 500_000  # with every alias written out
_MAX_DEPTH = 32
# This loader leaves every value as text, so a vertex named 010 or no keeps its name.
_BASE: Any = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
_NOTHING = ("", "~", "null")

Notes = defaultdict[str, list[str]]


class _Loader(_BASE):  # type: ignore[misc]
    def construct_mapping(self, node: Any, deep: bool = False) -> Any:
        """PyYAML would keep only the last of two levels, or lists of lanes, with one name."""
        seen = set()
        for key in (key for key, _ in node.value if isinstance(key, yaml.ScalarNode)):
            if key.value in seen:
                raise MapError(f"line {key.start_mark.line + 1}: the key {quoted(key.value)} is given twice")
            seen.add(key.value)
        return super().construct_mapping(node, deep)


def _check_expansion(text: str) -> None:
    """RMF's own tools write aliases, so they are counted and not forbidden."""
    values = 0
    sizes: dict[str | None, int] = {}
    opened: list[tuple[str | None, int]] = []
    for event in yaml.parse(text, _BASE):
        if isinstance(event, yaml.CollectionStartEvent):
            opened.append((event.anchor, values))
            sizes[event.anchor] = MAX_VALUES  # an alias inside its own anchor never ends
        elif isinstance(event, yaml.CollectionEndEvent):
            anchor, before = opened.pop()
            sizes[anchor] = values - before
            continue
        values += sizes.get(event.anchor, 1) if isinstance(event, yaml.AliasEvent) else 1
        if values > MAX_VALUES:
            raise MapError(
                f"with its aliases written out, it has more than the limit of {MAX_VALUES:,} values"
            )
        if len(opened) > _MAX_DEPTH:
            raise MapError("nested too deeply")


def _levels(raw: bytes) -> dict[str, Any]:
    check_size(len(raw), MAX_BYTES)
    text = decode_text(raw)
    try:
        _check_expansion(text)
        data = yaml.load(text, _Loader)
    except yaml.MarkedYAMLError as error:
        line = f"line {error.problem_mark.line + 1}: " if error.problem_mark else ""
        raise MapError(f"{line}not valid YAML: {error.problem}") from None
    except yaml.YAMLError:
        raise MapError("not readable as text; save the file as UTF-8") from None
    data = data if isinstance(data, dict) else {}
    if "image" in data and "levels" not in data:
        raise MapError("this is an occupancy grid, which has no lanes; give a route graph, or type a map")
    if not isinstance(levels := data.get("levels"), dict) or not levels:
        raise MapError("this YAML has no `levels`, so it is no Open-RMF navigation graph")
    return levels


def _rows(level: object, key: str, where: str) -> list[tuple[list[Any], dict[str, Any]]]:
    """Return the first two values of each vertex or lane, and its options."""
    rows = level.get(key, []) if isinstance(level, dict) else None
    if not isinstance(rows, list):
        raise MapError(f"{where}: it should have a list of {key}")
    found = []
    for index, row in enumerate(rows):
        if isinstance(row, list) and len(row) > 3:
            raise MapError(
                f"{where}: {key}[{index}] has more than three values, as in a building's file, which is in "
                "pixels; give the navigation graph that `building_map_generator nav` makes of it"
            )
        if not isinstance(row, list) or len(row) < 2 or not all(isinstance(o, dict) for o in row[2:]):
            raise MapError(f"{where}: {key}[{index}] should be two numbers and options, not {quoted(row)}")
        options = row[2] if row[2:] else {}
        found.append((row[:2], (options["<<"] if isinstance(options.get("<<"), dict) else {}) | options))
    return found


def _given(options: dict[str, Any], key: str) -> str | None:
    value = options.get(key, "")
    return value if isinstance(value, str) and value not in _NOTHING else None


def _edges(level: object, names: list[str], where: str, notes: Notes) -> list[Edge]:
    edges = []
    for index, (ends, options) in enumerate(_rows(level, "lanes", where)):
        lane = f"{where}: lanes[{index}]"
        for each in ends:
            if not (isinstance(each, str) and each.isdecimal() and len(each) < 10 and int(each) < len(names)):
                raise MapError(
                    f"{lane}: there is no vertex {quoted(each)}; the level has {len(names)}, from 0"
                )
        start, end = (names[int(each)] for each in ends)
        speed_mps = (
            number(_given(options, "speed_limit") or 0, f"{lane}: speed_limit", 0, FASTEST_MPS) or None
        )
        edges.append(Edge(start, end, speed_mps))
        if (_given(options, "is_bidirectional") or "").lower() == "true":
            edges.append(Edge(end, start, speed_mps))
        if door := _given(options, "door_name"):
            notes["doors are left to the robots"].append(door)
        if mutex := _given(options, "mutex"):
            notes["mutex groups are left out, as conflicts come from geometry"].append(mutex)
        if _given(options, "dock_name"):
            notes["a robot that docks must keep to its lane"].append(f"{start}>{end}")
    return edges


def read(raw: bytes, chosen: str | None) -> Drawing:
    levels = _levels(raw)
    if chosen is not None:
        if chosen not in levels:
            raise MapError(f"there is no level {quoted(chosen)}; choose from {listed(list(levels))}")
        levels = {chosen: levels[chosen]}
    vertices = {name: _rows(level, "vertices", f"level {quoted(name)}") for name, level in levels.items()}
    uses = Counter(_given(options, "name") for rows in vertices.values() for _, options in rows)
    nodes: dict[str, complex] = {}
    edges: list[Edge] = []
    notes: Notes = defaultdict(list)
    for level, rows in vertices.items():
        where, names = f"level {quoted(level)}", []
        for index, (pair, options) in enumerate(rows):
            name = _given(options, "name")
            if name and "\ufffd" in name:
                raise MapError(f"{where}: vertices[{index}]: not readable as text; save the file as UTF-8")
            if name and uses[name] > 1:
                notes["vertices that share a name go by their numbers"].append(name)
            if not name or uses[name] > 1:
                name = f"{level}/{index}" if len(levels) > 1 else str(index)
                while name in uses:
                    name = f"#{name}"
            if lift := _given(options, "lift"):
                notes["no route goes by a lift"].append(lift)
            names.append(name)
            nodes[name] = point(pair, f"{where}: vertices[{index}]")
        edges += _edges(levels[level], names, where, notes)
    if len(levels) > 1:
        note = "its levels lie on one plane, so robots wait for those above them; import each with --level"
        notes[note] = list(levels)
    drawing = drawing_of(nodes, edges)
    own = warnings_of({note: list(dict.fromkeys(names)) for note, names in notes.items()})
    return drawing._replace(warnings=own + drawing.warnings)
