"""The paper's expected delay: how many slots agreement takes when one car suffers one burst of loss."""

from collections.abc import Callable
from math import ceil, exp
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.figure import Figure

DECAY_PER_M = {"open": 0.00063, "harsh": 0.0013}  # λ, which the paper fits to measurements of 802.11p
MOST_FAILURES = 50  # M
AGREEMENT_SLOTS: dict[str, Callable[[int], int]] = {  # t_EN, after a burst of so many slots
    "paper": lambda failures: 2 * ceil(failures / 2) + 3,
    "cumulative": lambda failures: failures + 3,
}


def delivery_ratio(environment: str, distance_m: float) -> float:
    return exp(-DECAY_PER_M[environment] * distance_m)


def expected_slots(environment: str, distance_m: float, xi: float | None, protocol: str) -> float:
    """`xi` is the chance of a loss after a loss, or None for independent losses."""
    lost = 1 - delivery_ratio(environment, distance_m)
    again = lost if xi is None else xi
    # Each of the paper's p(f = m) has a factor PDR, which cancels.
    weights = [1.0, *(lost * again ** (m - 1) for m in range(1, MOST_FAILURES + 1))]
    return sum(weight * AGREEMENT_SLOTS[protocol](m) for m, weight in enumerate(weights)) / sum(weights)


def plot(figure: "Figure") -> None:
    """Draw the paper's four result panels, with `cumulative` beside `paper`."""
    distances = range(0, 501, 10)
    for row, (environment, title) in enumerate((("open", "open field"), ("harsh", "harsh"))):
        ratio, delay = (figure.add_subplot(2, 2, 2 * row + column) for column in (1, 2))
        ratio.plot(distances, [delivery_ratio(environment, d) for d in distances], color="black")
        ratio.set(title=f"({'ac'[row]}) Delivery, {title}", ylabel="packet delivery ratio", ylim=(0.4, 1.02))
        for colour, xi in enumerate((None, 0.5, 0.7, 0.9)):
            for protocol, style in (("paper", "-"), ("cumulative", "--")):
                slots = [expected_slots(environment, d, xi, protocol) for d in distances]
                label = f"{protocol}, " + ("independent" if xi is None else f"ξ = {xi}")
                delay.plot(distances, slots, style, color=f"C{colour}", label=None if row else label)
        delay.set(title=f"({'bd'[row]}) Agreement, {title}", ylabel="expected slots", ylim=(2.5, 12))
        for panel in (ratio, delay):
            panel.set(xlabel="distance (m)", xlim=(0, 500))
            panel.grid(alpha=0.3)
    figure.legend(loc="outside lower center", ncols=4)
