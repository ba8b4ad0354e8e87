"""What a person sees of the board: a screen, or a line for each change."""

from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import zip_longest

from rich.text import Text

from v2vd.lab.watching.board import Board
from v2vd.lab.watching.car_view import CarView
from v2vd.lab.watching.phases import PHASES
from v2vd.lab.watching.sketch import site_sketch, sketch

_HEADINGS = ("car", "phase", "route", "place m", "m/s", "loss", "clock", "key", "silent")
_SITE_HEADINGS = (*_HEADINGS[:2], "lane", "x, y m", *_HEADINGS[4:])
_LEFT = ("phase", "route", "lane", "key")
_LANE_COLUMNS = 14
_STYLES = {"request": "yellow", "cross": "green", "exit": "cyan", "absent": "dim", "finished": "dim"}
_STYLES |= {"wait": "yellow", "join": "yellow", "parked": "cyan", "blind": "yellow", "witness": "dim"}
_RADII = (9, 8, 7, 6, 5)
_CAPTION = 28  # columns
_LEAST_ROWS = 6  # that a map below the table must leave it
_SPANS = (("ms", 1, 1000), ("s", 1000, 1000), ("h", 3.6e6, 48), ("d", 8.64e7, 10_000))


def _label(junction: int, car_id: int) -> str:
    return f"{car_id}@{junction}" if junction else str(car_id)


def _name(car: CarView) -> str:
    return _label(car["junction"], car["id"])


def _span(ms: float | None, sign: str = "") -> str:
    if ms is None:
        return "-"
    for unit, unit_ms, most in _SPANS:
        if abs(value := ms / unit_ms) < most:
            return f"{value:{sign}z.{int(abs(value) < 10)}f} {unit}"
    return "years"


def _metres(car: CarView, value: float | None, sign: str = "") -> str:
    """A table-top robot needs a decimal more."""
    return "-" if value is None else f"{value:{sign}.{1 if (car['length_m'] or 0) >= 1 else 2}f}"


def _is_a_site(cars: Sequence[CarView]) -> bool:
    return 2 * sum(car["on_site"] for car in cars) > len(cars)


def _doing(car: CarView) -> tuple[str, str, str]:
    """Return the cells for its phase, its route or lane, and its place."""
    phase = ("cleared" if car["cleared"] else "gone") if car["gone"] else car["phase"]
    if (site := car["site"]) is None:
        route = f"{car['arm'][0].upper()} {car['turn'] or '?'}" if car["arm"] else "-"
        return phase, route, _metres(car, car["front_m"], "+")
    lane = site["lane"] or "?"
    return (
        f"wait {site['waits_for']}" if phase == "wait" else phase,
        lane if len(lane) <= _LANE_COLUMNS else f"{lane[: _LANE_COLUMNS - 3]}...",
        f"{_metres(car, site['x_m'])}, {_metres(car, site['y_m'])}",
    )


def _cells(car: CarView) -> tuple[str, ...]:
    key = f"{car['key_id']:08x}" if car["key_id"] else "none"
    return (
        ("!" if car["troubles"] else "") + _name(car),
        *_doing(car),
        _metres(car, car["speed_mps"]),
        "-" if car["loss"] is None else f"{car['loss']:.0%}",
        _span(car["offset_ms"], "+"),
        key + {None: "", True: " ok", False: " BAD"}[car["authentic"]],
        _span(car["silent_s"] * 1000) if car["silent_s"] >= 1 and not car["gone"] else "",
    )


def table(cars: Sequence[CarView]) -> list[Text]:
    is_site = _is_a_site(cars)
    headings = _SITE_HEADINGS if is_site else _HEADINGS
    rows = [headings, *map(_cells, cars)]
    # Figures get room to grow, so that the columns stand still.
    least = (4, 7, 6, 12, 5, 4, 7, 4, 6) if is_site else (4, 8, 10, 7, 5, 4, 7, 4, 6)
    widths = [max(*map(len, column), width) for *column, width in zip(*rows, least, strict=True)]
    styles = ["bold", *("red" if car["troubles"] else _STYLES.get(car["phase"], "") for car in cars)]
    forms = [f"{'<' if name in _LEFT else '>'}{width}" for name, width in zip(headings, widths, strict=True)]
    gap = "  " if sum(widths) + 2 * len(widths) <= 80 else " "
    return [Text(gap.join(map(format, row, forms)), style) for row, style in zip(rows, styles, strict=True)]


def tally(board: Board, cars: Sequence[CarView]) -> str:
    counts = {"cars": len(cars), "messages": 0, **board.counts}
    parts = [f"{name} {total}" for name, total in counts.items() if total or name == "messages"]
    if voters := board.voters():
        parts.insert(1, "voters {} ({} needed)".format(*voters))
    return ", ".join(parts)


def notes(board: Board, cars: Sequence[CarView]) -> list[str]:
    unheard, voters = board.unheard(), board.voters()
    lacking = [f"on the roster, and not heard: {', '.join(map(str, unheard))}"] if unheard else []
    if voters:  # with a majority, nobody waits for those
        lacking = ["too few voters are heard here for any car to check in"] if voters[0] < voters[1] else []
    cleared = [_label(*each) for each in board.cleared()]
    return [
        *lacking,
        *([f"cleared, so that nobody waits for them: {', '.join(cleared)}"] if cleared else []),
        *(f"car {_name(car)}: {text}" for car in cars for text in car["troubles"].values()),
        *(f"{count}, last {cause}" for count, cause in board.causes.items()),
    ]


def _urgency(car: CarView) -> tuple[object, ...]:
    """What may be junk comes last, so that it cannot push real cars off the screen."""
    is_doubtful = car["authentic"] is False or car["messages"] < 2
    off_road = car["front_m"] is None and car["site"] is None
    nearness = car["phase"] != "wait" if car["site"] else abs(car["front_m"] or 0)
    return is_doubtful, car["phase"] == "finished", not car["troubles"], off_road, nearness


def _draw(board: Board, cars: Sequence[CarView], radius: int) -> list[str]:
    if board.site_map or _is_a_site(cars):
        return site_sketch(cars, board.site_map, radius)
    return sketch(cars, board.layout_of, radius)


def _fit(board: Board, cars: Sequence[CarView], height: int) -> list[Text]:
    """Return the table and its notes in `height` lines, with the cars that matter most."""
    urgent = sorted(cars, key=_urgency)
    remarks = notes(board, urgent)
    room = max(height - 1 - len(cars), height // 4, 1)
    if len(remarks) > room:
        remarks[room - 1 :] = [f"and {len(remarks) - room + 1} more notes"]
    room = max(height - 1 - len(remarks), 1)
    shown = len(cars) if len(cars) <= room else room - 1
    lines = table(sorted(urgent[:shown], key=lambda car: (car["junction"], car["id"])))
    if rest := Counter(car["phase"] for car in urgent[shown:]):
        phases = ", ".join(f"{rest[phase]} {phase}" for phase in PHASES if rest[phase])
        lines.append(Text(f"and {rest.total()} more: {phases}", "dim"))
    return lines + [Text(remark, "red") for remark in remarks]


def screen(board: Board, title: str, width: int, height: int) -> list[Text]:
    """Return at most `height` lines of `width` characters, with the map wherever it has room."""
    cars = board.cars()
    head = [Text(title, "bold"), Text(tally(board, cars)), Text()]
    room = height - len(head)
    body = _fit(board, cars, room)
    left = len(body[0]) + 3
    needed = min(len(body), max(_LEAST_ROWS, room // 2 - 4))
    if radius := next(
        (r for r in _RADII if left + max(4 * r + 2, _CAPTION) <= width and 2 * r + 3 <= room), 0
    ):
        drawn = _draw(board, cars, radius)
        for line in body[: len(drawn)]:
            line.truncate(left - 1, overflow="crop", pad=True)
        pairs = zip_longest(body, drawn)
        body = [Text.assemble(line or " " * (left - 1), " ", part or "") for line, part in pairs]
    elif radius := next((r for r in _RADII if 4 * r + 2 <= width and 2 * r + 4 + needed <= room), 0):
        drawn = _draw(board, cars, radius)
        body = [*_fit(board, cars, room - len(drawn) - 1), Text(), *map(Text, drawn)]
    lines = (head + body)[:height]
    for line in lines:
        line.truncate(width, overflow="crop")
    return lines


def phase_change(car: CarView) -> str:
    text = f"car {_name(car)} {PHASES[car['phase']]}"
    if site := car["site"]:
        text += f" for car {site['waits_for']}" if car["phase"] == "wait" else ""
        text += f": on lane {site['lane']}," if site["lane"] else ":"
        text += f" at ({_doing(car)[2]}), {_metres(car, car['speed_mps'])} m/s"
    elif car["front_m"] is not None and car["phase"] != "finished":
        place, speed = _metres(car, car["front_m"], "+"), _metres(car, car["speed_mps"])
        text += f": from the {car['arm']}, {car['turn'] or 'turn unknown'}, at {place} m, {speed} m/s"
    return text + {None: "", True: " (authentic)", False: " (NOT authentic)"}[car["authentic"]]


class TroubleLog:
    """Tells of each trouble as it starts and as it ends, and not as its figures change."""

    def __init__(self) -> None:
        self._told: dict[tuple[str, bool | None], dict[str, str]] = {}
        self._counted: set[str] = set()
        self._gone: set[tuple[str, bool | None]] = set()
        self._cleared: set[tuple[int, int]] = set()

    def changes(self, board: Board) -> Iterator[str]:
        before, self._told = self._told, {}
        gone_before, self._gone = self._gone, set()
        for car in board.cars():
            name, troubles = _name(car), car["troubles"]
            old = before.get((name, car["authentic"]), {})
            self._told[name, car["authentic"]] = troubles
            if car["gone"]:
                self._gone.add((name, car["authentic"]))
                if (name, car["authentic"]) not in gone_before:
                    yield f"car {name} is gone"
            yield from (f"car {name}: {text}" for kind, text in troubles.items() if kind not in old)
            yield from (
                f"car {name}: no longer so: {text}" for kind, text in old.items() if kind not in troubles
            )
        cleared_before, self._cleared = self._cleared, set(board.cleared())
        for each in sorted(cleared_before ^ self._cleared):
            yield f"car {_label(*each)} is {'' if each in self._cleared else 'no longer '}cleared"
        for count in sorted(board.causes.keys() - self._counted):
            self._counted.add(count)
            yield f"{count} {board.causes[count]}; more of it is only counted"
