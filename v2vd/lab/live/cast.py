"""Who gets a real daemon in a run, and who does not."""

from collections.abc import Iterator, Sequence

from v2vd.core.safety.voting.electorate import majority
from v2vd.lab.scenario import Scenario


def _ids(ids: Sequence[int]) -> str:
    return ", ".join(map(str, ids[:8])) + (f" and {len(ids) - 8} more" if len(ids) > 8 else "")


def remarks(scenario: Scenario) -> Iterator[str]:
    """Yield what a person should know before the run, which may otherwise wait in silence until its end."""
    rules, stations = scenario.rules, [station.id for station in scenario.stations]
    running = {*stations, *(car.id for car in scenario.cars)}
    if stations:
        yield f"Daemons with no vehicle: {_ids(stations)}."
    off = sorted({*(rules.roster or ()), *(rules.voters or ())} - running)
    if off:
        yield f"Switched off: {_ids(off)}."
    ends = f"The run ends after {scenario.duration_s:g} s."
    if rules.voters and (votes := len(rules.voters & running)) < (needed := majority(rules.voters)):
        yield f"No car can check in: it needs {needed} votes, and can get only {votes}. {ends}"
    elif off and rules.asks_everyone:
        yield f'No car can go: it needs the whole roster, unless quorum = "majority". {ends}'
