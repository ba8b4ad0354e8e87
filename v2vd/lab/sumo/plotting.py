"""Draws the delays under each control."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from v2vd.lab.sumo.controls import FLOOR
from v2vd.lab.sumo.summary import Row
from v2vd.text import printable

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def _label(rows: Sequence[Row]) -> str:
    control = rows[0].control
    if rows[0].is_own:
        control = f"v2vd ({control})"
    elif control == FLOOR:
        return f"{control} (unsafe)"
    flaws = ["collisions"] * any(row.collisions for row in rows)
    flaws += ["unfinished cars"] * any(row.unfinished for row in rows)
    return f"{control}, with {' and '.join(flaws)}" if flaws else control


def plot(
    rows: Sequence[Row], figure: "Figure", scheduler: str | None = None, scenario: str | None = None
) -> None:
    """Draw each control's mean and 95th percentile: bars for one demand, and lines for several."""
    rows = [row for row in rows if row.crossed]
    controls = list(dict.fromkeys(row.control for row in rows))
    one_demand = len({row.level for row in rows}) < 2
    levels = "scale of the demand" if any(row.scale for row in rows) else "vehicles an hour on each arm"
    for index, (field, title) in enumerate((("mean_delay_s", "Mean"), ("p95_delay_s", "95th percentile"))):
        panel = figure.add_subplot(1, 2, index + 1)
        for number, control in enumerate(controls):
            alike = [row for row in rows if row.control == control]
            demands, delays_s = [row.level for row in alike], [getattr(row, field) for row in alike]
            is_own, label = alike[0].is_own, _label(alike)
            if one_demand:
                bars = panel.barh(label, delays_s, color="C0" if is_own else "0.7")
                panel.bar_label(bars, fmt="%.1f", padding=3)
            else:
                panel.plot(
                    demands,
                    delays_s,
                    ":" if control == FLOOR else "-",
                    color="black" if is_own else f"C{number}",
                    marker="osv^Dx+*<>ph"[number],
                    linewidth=3 if is_own else 1,
                    label=None if index else label,
                )
        if one_demand:
            panel.invert_yaxis()
            panel.margins(x=0.18)
            panel.set(title=title, xlabel="delay (s)")
        else:
            panel.set(title=title, xlabel=levels, ylabel="delay (s)", yscale="log")
            panel.yaxis.set_major_formatter("{x:g}")
            panel.grid(alpha=0.3)
    if heading := ". ".join(filter(None, (scenario, scheduler and f"v2vd's scheduler: {scheduler}"))):
        figure.suptitle(printable(heading), parse_math=False, fontsize="medium")
    if not one_demand:
        figure.legend(loc="outside right center")
