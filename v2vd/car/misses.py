"""Reads from the messages of one slot who misses whom (docs/repeats.md)."""

from collections.abc import Collection, Iterator, Mapping
from functools import lru_cache

from v2vd.core.messages import (
    ABSENT,
    FINISHED,
    INBOUND,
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

Need = tuple[int, int]  # a car whose message is missed, and how badly

URGENT = 10  # as bad as having missed so many messages in a row
_ANSWER_SLOTS = 3  # in which a voter that hears a car can pass it a record, and vote


def _is_on_trip(message: Message) -> bool:
    return ABSENT < message.stage < FINISHED


@lru_cache(maxsize=256)
def _lanes_near(site_map: SiteMap, lanes: tuple[int, ...], size: int, other_size: int) -> frozenset[int]:
    return frozenset[int]().union(*(site_map.touches(size, other_size, lane) for lane in lanes))


class Misses:
    """`heard` are this slot's messages, with our own. `before` are a few of the same cars' last ones."""

    def __init__(self, own: Protocol, heard: Mapping[int, Message], before: Mapping[int, Message]) -> None:
        self._own, self._heard, self._before = own, heard, before

    def of(self, listener: Message) -> list[Need]:
        """Return what a repeat of ours could mend, by one listener's message."""
        ballot, own = ballot_of(listener), self._own
        needs = [] if ballot and ballot.blind else self._by_acks(listener)
        if needs:
            if any(car == own.id for car, _ in needs):  # so it would not hear our repeat either
                return []
            # Nobody acknowledges a car that is off the road, but a link that fails often fails both ways.
            if not _is_on_trip(listener):
                needs.append((listener.id, 1))
        if ballot and own.check_in:
            needs += ((car, URGENT) for car in ballot.misses)
            if ballot.asks and ballot.standing != NEW and listener.counter - ballot.stay >= _ANSWER_SLOTS:
                needs += self._by_votes(listener.id, ballot, own.check_in.electorate.voters)
        return needs

    def _by_acks(self, listener: Message) -> list[Need]:
        heard, needs, unlisted = self._heard, [], {*self._before}
        for car, request, counter in listener.acks:
            unlisted.discard(car)
            if (author := heard.get(car)) and (behind := author.counter - 1 - counter) > 0:
                is_unanswered = author.stage == INBOUND and author.request not in (0, request)
                needs.append((car, min(behind, URGENT) + URGENT * is_unanswered))
        unlisted.discard(listener.id)
        if unlisted and len(listener.acks) < self._own.most_acks:  # a full list takes turns
            needs += ((car, URGENT) for car in unlisted if self._would_show(listener, self._before[car]))
        return needs

    def _would_show(self, listener: Message, last: Message) -> bool:
        """Whether a listener that had heard this message of the last slot would have shown that."""
        rules = self._own.rules
        if last.stage == FINISHED:  # it would relay the finish, where those are sent and all fit
            is_relayed = rules.wire_version == 1 and len(listener.finished) < MAX_FINISHED and is_gone(last)
            return is_relayed and _is_on_trip(listener) and (last.id, last.trip) not in listener.finished
        if rules.asks_everyone:
            return last.id in self._own.peers.roster or _is_on_trip(last)
        if not _is_on_trip(last):
            return False
        if rules.map and type(listener) is SiteMessage and type(last) is SiteMessage:
            ours, theirs = listener.claim, last.claim
            if listener.id in theirs.waits_for or last.id in ours.waits_for:
                return True
            return not _lanes_near(rules.map, ours.lanes, ours.size, theirs.size).isdisjoint(theirs.lanes)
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
