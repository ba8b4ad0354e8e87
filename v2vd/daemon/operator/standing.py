"""How a daemon stands with its voters, for the status."""

from typing import TypedDict

from v2vd.core.messages import SETTLED, Standing, Where
from v2vd.core.safety.protocol import Protocol
from v2vd.core.safety.voting.check_in import CheckIn
from v2vd.core.safety.voting.electorate import majority


class RollEntry(TypedDict):
    id: int
    where: str  # on, run_out or off; or cleared
    silent: bool


class CheckInStatus(TypedDict):
    voters: list[int]
    standing: str
    checked_in: bool
    votes: int | None  # None while it asks for none
    votes_needed: int
    roll: list[RollEntry]


def _votes(check_in: CheckIn) -> tuple[int, int]:
    """Return those that it holds and needs. It stops asking once it has enough."""
    if shortfall := check_in.shortfall:
        return shortfall.held, shortfall.needed
    return (majority(check_in.electorate.voters),) * 2


def check_in_status(protocol: Protocol, is_on_trip: bool) -> CheckInStatus | None:
    if (check_in := protocol.check_in) is None:
        return None
    electorate, (held, needed) = check_in.electorate, _votes(check_in)
    return {
        "voters": list(electorate.voters),
        "standing": Standing(electorate.standing).name.lower(),
        "checked_in": is_on_trip and not check_in.lack,
        "votes": held if is_on_trip or electorate.standing != SETTLED else None,
        "votes_needed": needed,
        "roll": [
            {
                "id": car,
                "where": "cleared" if car in protocol.peers.clearances else Where(record.where).name.lower(),
                "silent": check_in.is_silent(car, protocol.counter),
            }
            for car, record in sorted(check_in.roll.records.items())
            if car != protocol.id
        ],
    }
