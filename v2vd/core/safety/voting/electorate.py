"""Who the voters are, and which of their votes are enough (docs/check-in.md).

| Standing | It needs, for its present stay                  | Because                                |
|----------|-------------------------------------------------|----------------------------------------|
| settled  | a majority of the voters, each of them settled  | any two majorities share a voter       |
| new      | a few slots in which it learns of no other car  | nobody has relied on it yet            |
| lost     | so many other voters that every majority has    | its own earlier votes are forgotten    |
|          | one of them; or every car on the roster         |                                        |
| changing | a majority of the former voters, all with the   | the former voters can then check       |
|          | new list; or one daemon that has already made   | nobody in, and one of those knows of   |
|          | this very change                                | each car that they did check in        |
"""

import zlib
from collections.abc import Collection, Iterable, Mapping
from typing import NamedTuple

from v2vd.core.messages import CHANGING, LOST, NEW, SETTLED
from v2vd.core.reasons import Blocker, Why

Voters = tuple[int, ...]  # in order


class Vote(NamedTuple):
    at: int  # our own counter when it came
    standing: int  # of the daemon that gave it
    came_from: int = 0
    blind: int = 0


class Shortfall(NamedTuple):
    why: Why
    held: int  # votes
    needed: int

    @property
    def blocker(self) -> Blocker:
        return Blocker(self.why, f"{self.held} of the {self.needed}")


def digest(voters: Iterable[int]) -> int:
    return zlib.crc32(",".join(map(str, sorted(voters))).encode()) or 1


def majority(voters: Collection[int]) -> int:
    return len(voters) // 2 + 1


def outvote(former: Collection[int], voters: Collection[int]) -> bool:
    """Whether the added voters could form a majority alone, and so check a car in past all the others."""
    return len(set(voters) - set(former)) >= majority(voters)


class Electorate(NamedTuple):
    """It is stored, so that a restart cannot cut a change short."""

    voters: Voters
    former: tuple[Voters, ...] = ()  # those from which it has yet to catch up
    came_from: int = 0
    is_new: bool = False
    is_lost: bool = False

    @property
    def standing(self) -> int:
        if self.is_lost:
            return LOST
        return CHANGING if self.former else NEW if self.is_new else SETTLED

    def changed(self, voters: Iterable[int]) -> "Electorate":
        if (wanted := tuple(sorted(voters))) == self.voters:
            return self
        former = tuple(each for each in dict.fromkeys((*self.former, self.voters)) if each != wanted)
        return self._replace(voters=wanted, former=former)

    def caught_up(self) -> "Electorate":
        """Return it once its present standing has had the votes that it needs."""
        if self.is_lost:
            return self._replace(is_lost=False, is_new=False)
        return Electorate(self.voters, came_from=self._history() if self.former else self.came_from)

    def _history(self) -> int:
        """Sum up every list before this one, so that a change which is undone and made again is another."""
        return zlib.crc32(",".join(map(str, (self.came_from, *map(digest, self.former)))).encode()) or 1

    def lack(self, own_id: int, votes: Mapping[int, Vote], roster: Collection[int]) -> Shortfall | None:
        """Say what is missing from these votes, if anything is. Its own is among them."""
        settled = [car for car in self.voters if car in votes and votes[car].standing == SETTLED]
        standing, needed = self.standing, majority(self.voters)
        if standing in (SETTLED, NEW):
            lacks = standing == NEW or len(settled) < needed
            return Shortfall(Why.VOTES, len(settled), needed) if lacks else None
        if roster and all(car in votes and not votes[car].blind for car in roster if car != own_id):
            return None if standing == LOST else self._lack_to_change(votes, everyone=True)
        if standing == CHANGING:
            return self._lack_to_change(votes, everyone=False)
        needed = len(self.voters) - needed + 1
        return Shortfall(Why.LOST, len(settled), needed) if len(settled) < needed else None

    def _lack_to_change(self, votes: Mapping[int, Vote], everyone: bool) -> Shortfall | None:
        if any(vote.standing == SETTLED and vote.came_from == self._history() for vote in votes.values()):
            return None
        for former in self.former:
            count = sum(
                car in votes and (everyone or votes[car].standing in (SETTLED, CHANGING)) for car in former
            )
            if count < majority(former):
                return Shortfall(Why.CHANGING, count, majority(former))
        return None
