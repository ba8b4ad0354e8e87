"""What a bystander can tell of check-in and of clearances."""

from typing import TypedDict

from v2vd.core.messages import CHANGING, LOST, Ballot, Message, Standing, Where, may_be_there
from v2vd.core.safety.clearances import MAX_CLEARED, announced

_STANDINGS: dict[int, str] = {
    LOST: "it has lost its stored state, and does not vote until it has caught up",
    CHANGING: "it is changing its voters, and does not vote until it has caught up",
}


class BallotView(TypedDict):
    voters: int  # their digest
    standing: str
    asks: bool
    votes_for: list[int]
    passes_on: dict[int, str]  # by car, where its record has it
    misses: list[int]


def ballot_view(ballot: Ballot) -> BallotView:
    return {
        "voters": ballot.voters,
        "standing": Standing(ballot.standing).name.lower(),
        "asks": bool(ballot.asks),
        "votes_for": [car for car, _ in ballot.votes],
        "passes_on": {record.id: Where(record.where).name.lower() for record in ballot.records},
        "misses": [*ballot.misses],
    }


def voting_troubles(ballot: Ballot, usual_voters: int | None, has_asked_long: bool) -> dict[str, str | None]:
    differs, standing = usual_voters not in (None, ballot.voters), _STANDINGS.get(ballot.standing)
    return {
        "voters": "it has other voters, so its votes and the others' do not count" if differs else None,
        "standing": standing,
        "votes": "it asks for votes, and has no majority yet" if has_asked_long and not standing else None,
    }


class Cleared:
    """The clearances that are announced. A message has room for only a few, so they are remembered."""

    def __init__(self) -> None:
        self.counters: dict[tuple[int, int], int] = {}  # by junction and car

    def hear(self, message: Message) -> None:
        if may_be_there(message):
            self.counters.pop((message.junction, message.id), None)
        for car, (counter, later) in announced(message).items():
            key = message.junction, car
            if later == counter:
                self.counters[key] = max(counter, self.counters.get(key, 0))
            elif later > self.counters.get(key, later):
                del self.counters[key]
        while len(self.counters) > MAX_CLEARED:
            del self.counters[next(iter(self.counters))]
