"""Someone's word that a car is gone, which every daemon stores and passes on (docs/check-in.md, "Clearing").

A clearance names the car and the last counter heard from it, and any higher counter voids it. In a message it
is an entry of `finished` with trip 0. Its counter is the lowest that `acks` lists for that car, and a higher
one beside it says that it is void. A daemon that does not know of clearances reads neither as anything.
"""

from collections.abc import Iterable
from typing import NamedTuple

from v2vd.core.messages import Message
from v2vd.core.safety.room import take_turns

MAX_CLEARED = 256
PER_MESSAGE = 2
_LAST = 2**64 - 1  # of the counters
# For so many messages after the word is given, the other daemons may still know of a later counter. For as
# many, a clearance that has turned out wrong is announced as void, so that its car learns of it too.
FRESH = 20


class Void(NamedTuple):
    counter: int  # of the clearance
    later: int  # a counter that voids it
    until: int  # our own counter at which we stop announcing it


class Fresh(NamedTuple):
    until: int = 0  # our own counter
    peers: frozenset[int] = frozenset()  # that have raised it


def announced(message: Message) -> dict[int, tuple[int, int]]:
    """Return the clearances in a message: by car, its counter and the highest that is listed."""
    found = {}
    for car, trip in message.finished:
        if trip or car == message.id:  # that is the mark of a stated braking, even if it lists a twin
            continue
        if counters := [counter for listed, _, counter in message.acks if listed == car]:
            found[car] = min(counters), max(counters)
    return found


class Clearances:
    def __init__(self, stored: Iterable[tuple[int, int]] = ()) -> None:
        self.counters = dict(stored)  # by cleared car
        self.voided: dict[int, Void] = {}
        self._fresh: dict[int, Fresh] = {}  # by car, for those given here

    def __contains__(self, car: object) -> bool:
        return car in self.counters

    def add(self, car: int, counter: int) -> None:
        self.voided.pop(car, None)
        self.counters.pop(car, None)
        self.counters[car] = counter
        if len(self.counters) > MAX_CLEARED:  # to forget a clearance can only hold a car
            self.void(next(iter(self.counters)), 0, 0)

    def give(self, car: int, counter: int, now: int) -> None:
        """Take the word of this car's own operator or vehicle."""
        self.add(car, max(counter, self.counters.get(car, 0), self.floor(car)))
        self._fresh[car] = Fresh(now + FRESH)

    def fresh(self, now: int) -> list[int]:
        """Return the cars that were cleared here a moment ago."""
        return [car for car, fresh in self._fresh.items() if now <= fresh.until]

    def floor(self, car: int) -> int:
        """Return the counter below which a clearance is known to be void."""
        return self.voided[car].later if car in self.voided else 0

    def is_corrected(self, car: int, counter: int, sender: int, now: int) -> bool:
        """Let a peer that heard the car's very last message raise a clearance that was just given here.

        Each peer can do so once. A counter that goes on rising is from a car that is still there.
        """
        fresh = self._fresh.get(car, Fresh())
        if now > fresh.until or sender in fresh.peers:
            return False
        self._fresh[car] = fresh._replace(peers=fresh.peers | {sender})
        self.counters[car] = counter
        return True

    def void(self, car: int, later: int, now: int) -> None:
        self._fresh.pop(car, None)
        self.refute(car, self.counters.pop(car), later, now)

    def refute(self, car: int, counter: int, later: int, now: int) -> None:
        # After its state was lost, a car's counters can be below the clearance.
        self.voided[car] = Void(counter, min(max(later, counter + 1, self.floor(car)), _LAST), now + FRESH)
        if len(self.voided) > MAX_CLEARED:
            del self.voided[next(iter(self.voided))]

    def announce(self, turn: int) -> tuple[list[tuple[int, int]], list[tuple[int, int, int]]]:
        """Return what this slot's message adds to `finished` and to `acks`."""
        told: list[tuple[int, ...]] = [*self.counters.items()]
        told += (
            (car, void.counter, void.later)
            for car, void in self.voided.items()
            if turn <= void.until and void.later > void.counter and car not in self.counters
        )
        shown = take_turns(told, PER_MESSAGE, turn)
        return [(car, 0) for car, *_ in shown], [(car, 0, n) for car, *counters in shown for n in counters]
