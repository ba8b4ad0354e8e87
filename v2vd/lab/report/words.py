"""Faults, names and numbers in plain words."""

from collections.abc import Sequence
from datetime import UTC, datetime
from typing import assert_never

from v2vd.lab import faults
from v2vd.lab.report.meanings import BECAUSE as BECAUSE
from v2vd.lab.report.meanings import OFFLINE as OFFLINE
from v2vd.lab.report.meanings import STALLED as STALLED
from v2vd.lab.report.meanings import UNTOLD as UNTOLD
from v2vd.lab.report.meanings import Reason as Reason
from v2vd.lab.report.meanings import understand as understand

_LONGEST_NAME = 80
_REAL_TIMES_S = range(10**9, 10**10)  # a slot's number is a time of day, unless someone made it up


def short(name: str, most: int = _LONGEST_NAME) -> str:
    return name if len(name) <= most else f"{name[: most - 1]}…"


def place(name: str) -> str:
    return f"“{short(name)}”"


def route(places: Sequence[str], laps: int, parks: bool) -> str:
    names = [*map(short, places if len(places) <= 8 else [*places[:6], "…", places[-1]])]
    return " → ".join(names) + (f", {laps} laps" if laps > 1 else "") + (", and parks" if parks else "")


def scheduler(name: str) -> str:
    """The base class's own name would say nothing."""
    return "first come, first served" if name == "Scheduler" else name


def span(ms: float) -> str:
    return f"{ms:g}\xa0ms" if ms < 1000 else f"{ms / 1000:g}\xa0s"


def clock(ahead_ms: float) -> str:
    return f"{span(abs(ahead_ms))} {'ahead' if ahead_ms > 0 else 'behind'}"


def metres(length_m: float) -> str:
    return f"{length_m * 100:.0f}\xa0cm" if length_m < 0.995 else f"{length_m:.1f}\xa0m"


def percent(share: float) -> str:
    return f"{share * 100:.{2 if share < 0.995 else 3}g}\xa0%"


def count(number: int, thing: str) -> str:
    return f"{number:,} {thing}{'' if number == 1 else 's'}"


def listed(words: Sequence[str], most: int = 6) -> str:
    if len(words) > most:
        words = [*words[: most - 1], f"{len(words) - most + 1} more"]
    return " and ".join(filter(None, (", ".join(words[:-1]), *words[-1:])))


def upper(text: str) -> str:
    """Unlike `str.capitalize`, leave the names in it as they are."""
    return text[:1].upper() + text[1:]


def lower(text: str) -> str:
    return text[:1].lower() + text[1:]


def tenths(time_s: float) -> str:
    return f"{time_s:,.1f}\xa0s"


def duration(time_s: float) -> str:
    if time_s < 600:
        return f"{time_s:.1f}\xa0s"
    hours, minutes = divmod(round(time_s / 60), 60)
    return f"{hours}\xa0h {minutes}\xa0min" if hours else f"{minutes}\xa0min"


def moment(first_slot: int, slot_s: float, time_s: float) -> str:
    """Give the seconds that `--from-s` takes, and in a long run the time of day too."""
    unix_s = int(first_slot * slot_s + time_s)
    if time_s < 600 or unix_s not in _REAL_TIMES_S:
        return f"{time_s:.1f}\xa0s"
    return f"{time_s:.1f}\xa0s ({datetime.fromtimestamp(unix_s, UTC):%d %b %H:%M:%S}\xa0UTC)"


def gap(length_m: float) -> str:
    """As `metres`, but to the millimetre below 10 cm."""
    return f"{length_m * 100:.1f}\xa0cm" if length_m < 0.0995 else metres(length_m)


def apportioned(parts: Sequence[float], total: float, unit: float) -> list[float]:
    """Round parts to a unit so that they still add up to the rounded total: the largest remainders go up."""
    units = [part / unit for part in parts]
    whole = [int(each) for each in units]
    short_of = round(round(total, 1) / unit) - sum(whole)
    for index in sorted(range(len(parts)), key=lambda index: whole[index] - units[index])[:short_of]:
        whole[index] += 1
    return [each * unit for each in whole]


def cars(ids: Sequence[int | str]) -> str:
    return f"car{'' if len(ids) == 1 else 's'} {listed([*map(str, ids)])}"


def fault(made: faults.Fault) -> tuple[str, str]:
    """Return a fault's name, and what a car that suffered it did."""
    name, did = _fault(made)
    if isinstance(made, faults.RadioFault) and made.between:
        link = "between {} and {}".format(*made.between)
        return f"{name} {link}", f"{did} on the link {link}"
    return name, did


def _fault(made: faults.Fault) -> tuple[str, str]:
    match made:
        case faults.Blackout():
            return "blackout", "heard nothing (a blackout)"
        case faults.Burst():
            return "burst of loss", f"heard nothing (a burst of {count(made.slots, 'slot')})"
        case faults.Loss():
            runs = "" if made.xi is None else f", or {percent(made.xi)} after a loss"
            return f"{percent(made.rate)} loss", f"lost messages with a chance of {percent(made.rate)}{runs}"
        case faults.Distance():
            return "loss with distance", "lost more messages the further off the sender was"
        case faults.Delay():
            jitter = f" ±\xa0{span(made.jitter_ms)}" if made.jitter_ms else ""
            return f"{span(made.ms)} delay", f"heard everything {span(made.ms)}{jitter} late"
        case faults.Duplicate():
            return "duplicates", f"heard {percent(made.rate)} of messages twice"
        case faults.Skew():
            return f"clock {clock(made.ms)}", f"had a clock that was {clock(made.ms)}"
        case faults.Crash():
            return "daemon killed", "had no daemon (it was killed)"
        case faults.Freeze():
            return "daemon suspended", "had a suspended daemon"
        case faults.Stall():
            return "stall", "stalled"
        case faults.Range():
            return f"range of {metres(made.metres)}", f"heard no car beyond {metres(made.metres)}"
        case faults.Off():
            return "due to be off", "was due to be switched off, once off the road"
        case faults.Wipe():
            return "state lost", "would have found no stored state at a start"
        case faults.Lag():
            return f"commands {span(made.ms)} late", f"acted on each command {span(made.ms)} late"
        case faults.Stale():
            return f"reports {span(made.ms)} old", f"reported where it had been {span(made.ms)} before"
        case faults.Unplug():
            return "link down", "had no link to its daemon"
        case faults.Reverse():
            return "backing up", f"braked, and then backed up at {made.speed_mps:g}\xa0m/s"
        case faults.PullOut():
            return "pulling out", "stopped, to turn off"
        case _:
            assert_never(made)
