"""Finds the cars that could have a use for a message, at a cost that does not grow with those elsewhere.

Any other car would drop it unread, as coming from elsewhere. To leave it undelivered is one more loss.
"""

from collections import defaultdict
from collections.abc import Mapping

from v2vd.core.messages import Message, SiteMessage
from v2vd.lab.sumo.radio import Node

_NONE = frozenset[int]()


class Audiences:
    def __init__(self, nodes: Mapping[int, Node]) -> None:
        self._nodes = nodes
        self._near: dict[int, frozenset[int]] = {}  # by car
        self._minding: defaultdict[int, set[int]] = defaultdict(set)  # by lane: the cars that it is near
        self._last: dict[int, tuple[set[int], list[Node]]] = {}  # by author

    def update(self, car: int, near: frozenset[int]) -> None:
        if (before := self._near.get(car, _NONE)) is not near:
            for lane in before - near:
                self._minding[lane].discard(car)
            for lane in near - before:
                self._minding[lane].add(car)
            self._near[car] = near

    def remove(self, car: int) -> None:
        self.update(car, _NONE)
        self._near.pop(car, None)
        self._last.pop(car, None)

    def of(self, message: Message) -> list[Node]:
        assert type(message) is SiteMessage
        nodes, author, claim, minding = self._nodes, message.id, message.claim, self._minding
        cars = set(claim.waits_for).union(*[minding[lane] for lane in claim.lanes])
        before, audience = self._last.get(author) or (set(), [])
        if cars != before:
            # Those that know it have to hear that it has moved away, or has finished.
            cars.update(
                [
                    car
                    for car in before - cars
                    if car in nodes and nodes[car].station.car.protocol.peers.knows(author)
                ]
            )
            audience = [nodes[car] for car in sorted(cars) if car in nodes and car != author]
            self._last[author] = cars, audience
        return audience
