"""Says in words how v2vd did beside the lights and signs, for the terminal and for a notebook."""

from v2vd.lab.sumo.controls import FLOOR
from v2vd.lab.sumo.summary import Result, Row


def _against_best(own: Row, result: Result) -> str:
    best = next(row for row in result.rows if row.control == own.best and row.level == own.level)
    where = f"At the {'demand' if own.scale is None else 'scale'} {own.level:g}, the"
    line = (
        f"{where if sum(row.is_own for row in result.rows) > 1 else 'The'} best light or sign is "
        f"{best.control}{', although cars collide under it,' * bool(best.collisions)} "
        f"with a mean delay of {best.mean_delay_s:.2f} s."
    )
    if own.collisions or own.unfinished:
        return f"{line} v2vd's run failed, so its delay cannot be compared."
    if own.share_of_best is None:
        return line
    return f"{line} v2vd's {own.mean_delay_s:.2f} s is {own.share_of_best:.0%} of that."


def remarks(result: Result) -> list[str]:
    lines = []
    if any(row.control == FLOOR for row in result.rows):
        lines.append(f"{FLOOR} is the floor, not a control: its cars pass through each other.")
        if result.scenario and not result.scenario.lights:
            lines.append("This network has no lights to replace, so the other controls are all alike.")
    return lines + [_against_best(row, result) for row in result.rows if row.best]
