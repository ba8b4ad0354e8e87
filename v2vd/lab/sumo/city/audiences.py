"""Finds the cars that could have a use for a message, at a cost that does not grow with those elsewhere.

Any other car would drop it unread. To leave a message undelivered is only one more loss.
"""

from collections import defaultdict

from v2vd.core.messages import Message, SiteMessage
from v2vd.core.safety.on_site.passages import Passages
from v2vd.lab.sumo.radio import Node

FAINT = 8  # a car that listens for a path which does not meet its own yet is given one message in so many
_UNDER_WAY = 2  # slots in which a late message may yet make its sender known
_NONE = frozenset[int]()


class Audiences:
    def __init__(self) -> None:
        self._nodes: dict[int, Node] = {}
        self._protocols: dict[int, Passages] = {}
        self._near: dict[int, frozenset[int]] = {}  # by car
        self._minding: defaultdict[int, set[int]] = defaultdict(set)  # by lane: the cars that it is near
        self._last: dict[int, set[int]] = {}  # by author
        self._parted: dict[
            tuple[int, int], int
        ] = {}  # by author and listener: the last slot that it is given
        self._ends: dict[int, tuple[int, ...]] = {}  # by author: the last lane that it has announced

    def add(self, node: Node, protocol: Passages) -> None:
        self._nodes[node.id], self._protocols[node.id] = node, protocol

    def update(self, car: int, near: frozenset[int]) -> None:
        if (before := self._near.get(car, _NONE)) is not near:
            for lane in before - near:
                self._minding[lane].discard(car)
            for lane in near - before:
                self._minding[lane].add(car)
            self._near[car] = near

    def remove(self, car: int) -> None:
        self.update(car, _NONE)
        for table in (self._nodes, self._protocols, self._near, self._last, self._ends):
            table.pop(car, None)
        self._parted = {pair: slot for pair, slot in self._parted.items() if car not in pair}

    def of(self, message: Message) -> list[Node]:
        assert type(message) is SiteMessage
        protocols, author, claim, minding = self._protocols, message.id, message.claim, self._minding
        cars = set(claim.waits_for).union(*[minding[lane] for lane in claim.lanes])
        # Those that know it have to hear that it has moved away, or has finished.
        for car in self._last.get(author, cars) - cars:
            if car in protocols and protocols[car].peers.knows(author):
                self._parted.pop((author, car), None)
            elif message.slot > self._parted.setdefault((author, car), message.slot + _UNDER_WAY):
                del self._parted[author, car]
                continue
            cars.add(car)
        self._last[author] = cars
        # Two whose paths grow into each other at the same time would each go on taking the other for far off.
        has_grown, self._ends[author] = self._ends.get(author) != claim.lanes[-1:], claim.lanes[-1:]
        if claim.lanes and not has_grown and (message.slot + author) % FAINT:
            cars = {car for car in cars if car in protocols and author not in protocols[car].rivals.apart}
            cars.update(claim.waits_for, [rival.id for rival in protocols[author].rivals.near])
        return [self._nodes[car] for car in sorted(cars) if car in protocols and car != author]
