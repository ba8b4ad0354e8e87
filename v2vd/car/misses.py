"""Reads from the messages of one slot who misses whom (docs/repeats.md)."""

from collections.abc import Collection, Iterator, Mapping
from functools import lru_cache

from v2vd.core.messages import (
    ABSENT,
    FINISHED,
    INBOUND,
    MAX_ACKS,
    MAX_FINISHED,
    NEW,
    SETTLED,
    Ballot,
    Message,
    SiteMessage,
    ballot_of,
    is_gone,
)
from v2vd.core.safety.protocol import Protocol
from v2vd.core.site.map import SiteMap
from v2vd.wire.codec import decode

Need = tuple[int, int]  # a car whose message is missed, and how badly

URGENT = 10  # as bad as having missed so many messages in a row
_ANSWER_SLOTS = 3  # in which a voter that hears a car can pass it a record, and vote


def _is_on_trip(message: Message) -> bool:
    return ABSENT < message.stage < FINISHED


@lru_cache(maxsize=1024)
def _lanes_near(site_map: SiteMap, lanes: tuple[int, ...], size: int, other_size: int) -> frozenset[int]:
    """Unlike `SiteMap.near` this is for one size, as a car answers only those that it could touch."""
    return frozenset[int]().union(*(site_map.touches(size, other_size, lane) for lane in lanes))


class Misses:
    """`heard` are this slot's messages, with our own. `before` are a few of the same cars' last ones."""

    def __init__(
        self,
        own: Protocol,
        heard: Mapping[int, Message],
        before: Mapping[int, Message],
        datagrams: Mapping[int, bytes],
    ) -> None:
        self._own, self._heard, self._before, self._datagrams = own, heard, before, datagrams
        # Votes and records take their room from the list, though never half of it.
        self._room = min(own.most_acks, MAX_ACKS // 2) if own.check_in else own.most_acks
        if own.is_crowded:  # where a short list says nothing of who was heard
            self._room = 0

    def of(self, listener: Message) -> list[Need]:
        """Return what a repeat of ours could mend, by one listener's message."""
        ballot, own = ballot_of(listener), self._own
        needs = [] if ballot and ballot.blind else self._by_acks(listener)
        if needs:
            if any(car == own.id for car, _ in needs):  # so it would not hear our repeat either
                return []
            # Nobody acknowledges a car that is off the road, but a link that fails often fails both ways.
            if not _is_on_trip(listener):
                needs.append((listener.id, max(weight for _, weight in needs)))
        if ballot and own.check_in:
            needs += ((car, URGENT) for car in ballot.misses)
            if ballot.asks and ballot.standing != NEW and listener.counter - ballot.stay >= _ANSWER_SLOTS:
                needs += self._by_votes(listener.id, ballot, own.check_in.electorate.voters)
        return needs

    def _by_acks(self, listener: Message) -> list[Need]:
        heard, needs, unlisted = self._heard, [], {*self._before}
        awaited = listener.claim.waits_for if type(listener) is SiteMessage else ()
        for car, request, counter in listener.acks:
            unlisted.discard(car)
            if (author := heard.get(car)) and (behind := author.counter - 1 - counter) > 0:
                is_unanswered = author.stage == INBOUND and author.request not in (0, request)
                needs.append((car, min(behind, URGENT) + URGENT * (is_unanswered or car in awaited)))
        unlisted.discard(listener.id)
        if unlisted and len(listener.acks) < self._room:  # a full list takes turns
            finishes = []
            for car in unlisted:
                last = self._before[car]
                if car in awaited or (last.stage != FINISHED and self._would_list(listener, last)):
                    needs.append((car, URGENT))
                elif is_gone(last):
                    finishes.append((car, last.trip))
            needs += ((car, URGENT) for car, _ in self._unrelayed(listener, finishes))
        return needs

    def _unrelayed(self, listener: Message, finishes: list[tuple[int, int]]) -> set[tuple[int, int]]:
        """Return the finishes that a car on its trip has not heard of, where its message has room for all."""
        if not finishes or self._own.rules.wire_version != 1 or not _is_on_trip(listener):
            return set()
        if unrelayed := {*finishes}.difference(listener.finished):
            relays = decode(self._datagrams[listener.id]).finished  # a daemon that believes none drops them
            return unrelayed.difference(relays) if len(relays) < MAX_FINISHED else set()
        return unrelayed

    def _would_list(self, listener: Message, last: Message) -> bool:
        """Whether a listener that had heard this message of the last slot would acknowledge it."""
        rules = self._own.rules
        if rules.asks_everyone:
            return last.id in self._own.peers.roster or _is_on_trip(last)
        if not _is_on_trip(last):
            return False
        if rules.map and type(listener) is SiteMessage and type(last) is SiteMessage:
            ours, theirs = listener.claim, last.claim
            near = _lanes_near(rules.map, ours.lanes, ours.size, theirs.size)
            return listener.id in theirs.waits_for or not near.isdisjoint(theirs.lanes)
        return True

    def _by_votes(self, asker: int, ballot: Ballot, voters: Collection[int]) -> Iterator[Need]:
        for car in self._before:
            theirs = ballot_of(self._heard[car])
            if theirs is None or car in (asker, self._own.id) or theirs.standing == NEW:
                continue
            if ballot.standing != SETTLED or (car in voters and theirs.standing == SETTLED):
                has_voted = (asker, ballot.stay) in theirs.votes
                if has_voted or theirs.records:
                    yield car, URGENT
                if not has_voted:
                    yield asker, URGENT
