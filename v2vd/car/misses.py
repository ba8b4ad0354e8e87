"""Reads from the messages of one slot who misses whom (docs/repeats.md)."""

from collections.abc import Iterator, Mapping

from v2vd.core.messages import (
    ABSENT,
    FINISHED,
    INBOUND,
    NEW,
    SETTLED,
    Ballot,
    Message,
    SiteMessage,
    ballot_of,
)
from v2vd.core.safety.protocol import Protocol

Heard = Mapping[int, Message]
Needs = Iterator[tuple[int, int]]  # a car whose message should be repeated, and how badly

_URGENT = 10  # a weight: as bad as having missed so many messages in a row
_ANSWER_SLOTS = 3  # in which a voter that hears a car can pass it a record, and vote


def missed(listener: Message, authors: Heard, heard: Heard, before: Heard, own: Protocol) -> Needs:
    """Yield what a listener shows. `authors` are a few of the `heard`; `before` is from the last slot."""
    ballot = ballot_of(listener)
    if ballot and own.check_in:
        yield from _by_ballot(listener, ballot, authors, heard, own.check_in.electorate.voters)
    if not (ballot and ballot.blind):
        yield from _by_acks(listener, authors, heard, before, own)


def _is_on_trip(message: Message) -> bool:
    return ABSENT < message.stage < FINISHED


def _by_acks(listener: Message, authors: Heard, heard: Heard, before: Heard, own: Protocol) -> Needs:
    listed = {}
    for car, request, counter in listener.acks:
        listed[car] = counter
        if (author := heard.get(car)) and (behind := author.counter - 1 - counter) > 0:
            is_unanswered = author.stage == INBOUND and author.request not in (0, request)
            yield car, min(behind, _URGENT) + _URGENT * is_unanswered
            if not _is_on_trip(listener):
                yield listener.id, 1
    if len(listener.acks) >= own.most_acks:  # a full list takes turns
        return
    for car, author in authors.items():
        if car not in listed and car in before and car != listener.id:
            if _should_list(listener, before[car], own):
                yield car, _URGENT
                if not _is_on_trip(listener):
                    yield listener.id, 1


def _should_list(listener: Message, author: Message, own: Protocol) -> bool:
    """Whether a listener that had heard this message of the last slot would acknowledge its author."""
    if own.rules.asks_everyone:
        return author.stage != FINISHED and author.id in own.peers.roster
    if not _is_on_trip(author):
        return False
    if type(listener) is SiteMessage and type(author) is SiteMessage:
        return listener.id in author.claim.waits_for or author.id in listener.claim.waits_for
    return True


def _by_ballot(
    listener: Message, ballot: Ballot, authors: Heard, heard: Heard, voters: tuple[int, ...]
) -> Needs:
    for car in ballot.misses:
        if car in heard:
            yield car, _URGENT
    if not ballot.asks or ballot.standing == NEW or listener.counter - ballot.stay < _ANSWER_SLOTS:
        return
    for car, author in authors.items():
        theirs = ballot_of(author)
        if theirs is None or car == listener.id or theirs.standing == NEW:
            continue
        if ballot.standing != SETTLED or (car in voters and theirs.standing == SETTLED):
            has_voted = (listener.id, ballot.stay) in theirs.votes
            if has_voted or theirs.records:
                yield car, _URGENT
            if not has_voted:
                yield listener.id, _URGENT
