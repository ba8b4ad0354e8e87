"""Makes the state of a protocol with voters finite. Only this and `finite` reach inside a protocol.

Counters. A daemon's counter moves on only when its stay or its record changes, which the bounds of a case
allow a few times. So stays, requests and records keep their true order everywhere. A counter that is kept is
odd, and a message on the air has the even one above, so that it is later than all that was heard before.

Timers. None counts slots. Each that is running may run out in any slot, or never. There are two exceptions.
The long silence after which a car on a site gives up its rank or its claim never comes. And a clearance is
fresh only in the slot in which it is given, since the promise assumes that its car does not return so soon.
"""

from collections.abc import Collection, Hashable
from functools import cache
from typing import Any

from v2vd.core.messages import Message, Record, ballot_of
from v2vd.core.safety.on_site.voted_passages import VotedPassages
from v2vd.core.safety.protocol import Protocol
from v2vd.core.safety.voting.check_in import QUIET_SLOTS, CheckIn
from v2vd.lab.verify import finite

_WAIT, _ALARM, _VOID = "its wait", "its alarm", "its void clearance"
_VOTE, _ASK, _QUIET = "the vote of car {}", "the question of car {}", "its last word from car {}"
_NEVER, _PROMPT = 2**64, -1


def _check_in(protocol: Protocol) -> CheckIn:
    assert protocol.check_in
    return protocol.check_in


def _copy(part: Any) -> Any:
    twin = object.__new__(type(part))
    twin.__dict__ = {
        name: value.copy() if type(value) in (dict, set) else value for name, value in vars(part).items()
    }
    return twin


def _frozen(part: object, *but: str) -> Hashable:
    """Sum up every attribute, so that one added later cannot be overlooked."""
    return tuple(
        [
            frozenset(value.items())
            if type(value) is dict
            else frozenset(value)
            if type(value) is set
            else value
            for name, value in vars(part).items()
            if name not in but
        ]
    )


def clone(protocol: finite.P) -> finite.P:
    twin = finite.clone(protocol)
    peers, check_in = twin.peers, _copy(protocol.check_in)
    peers.clearances, peers._dropped = _copy(peers.clearances), dict(peers._dropped)
    check_in.roll, check_in._cleared, twin.check_in = _copy(check_in.roll), peers.clearances, check_in
    return twin


def fingerprint(protocol: Protocol) -> Hashable:
    check_in, peers = _check_in(protocol), protocol.peers
    return (
        finite.fingerprint(protocol),
        _frozen(check_in, "roll", "_cleared", "_map"),
        _frozen(check_in.roll),
        _frozen(peers.clearances),
        frozenset(peers._dropped),
    )


def _kept(counter: int) -> int:
    return counter and (counter - 1) | 1


@cache
def _kept_record(record: Record) -> Record:
    return record._replace(counter=_kept(record.counter))


@cache
def _read(message: Message) -> Message:
    """Return a peer's message without what was read when it came, and is not read again."""
    return _changed(message, counter=0, acks=(), finished=(), ballot=None)


def timers(protocol: Protocol, heard: Collection[int]) -> list[str]:
    """Name the timers that could run out in a slot in which these cars are heard."""
    check_in, clearances = _check_in(protocol), protocol.peers.clearances
    running = {
        _WAIT: check_in._to_wait,
        _ALARM: protocol.alarms,
        _VOID: any(void.until for void in clearances.voided.values()),
    }
    names = [*filter(running.get, running), *map(_VOTE.format, sorted(check_in._votes))]
    names += (_ASK.format(car) for car in sorted(check_in._asks) if car not in heard)
    if isinstance(protocol, VotedPassages):
        names += (_QUIET.format(car) for car in sorted(protocol.peers.active) if car not in heard)
    return names


def wind(protocol: Protocol, expired: Collection[str]) -> None:
    """Set these timers to run out in the coming slot, and all others not to."""
    check_in, clearances, now = _check_in(protocol), protocol.peers.clearances, protocol.counter
    if check_in._to_wait:
        check_in._to_wait = 1 if _WAIT in expired else 2
    if protocol.alarms:
        left = 1 if _ALARM in expired else 2
        protocol.alarms = {why: (who, left) for why, (who, _) in protocol.alarms.items()}
    if _VOID in expired:
        clearances.voided = {car: void._replace(until=0) for car, void in clearances.voided.items()}
    for car, vote in check_in._votes.items():
        if _VOTE.format(car) not in expired:
            check_in._votes[car] = vote._replace(at=now)
    for car, ask in check_in._asks.items():
        if _ASK.format(car) not in expired:
            check_in._asks[car] = ask._replace(heard_at=now)
    check_in._heard_at = dict.fromkeys(check_in.roll.records, now - QUIET_SLOTS - 1)
    if isinstance(protocol, VotedPassages):
        check_in._heard_at |= {car: now for car in protocol.peers.active if _QUIET.format(car) not in expired}


def as_read(message: Message, car: int, start: int, has_clearances: bool) -> Message:
    """Return a message without what this daemon does not read, so that more of them are alike.

    Every answer to its present start counts as prompt, which only adds behaviours.
    """
    ballot = ballot_of(message)
    assert ballot
    acks = []
    for listed, request, counter in message.acks:
        if listed == car:
            is_answer = counter >> 32 == start and (car, 0) not in message.finished
            acks.append((car, request, _PROMPT if is_answer else counter))
        elif ballot.asks or has_clearances:
            acks.append((listed, 0, counter))
    votes = tuple(vote for vote in ballot.votes if vote[0] == car)
    return _changed(message, acks=tuple(acks), ballot=ballot._replace(votes=votes))


@cache
def answering(message: Message, counter: int) -> Message:
    """Fill in the counter that a prompt answer lists."""
    acks = tuple((car, request, counter if n == _PROMPT else n) for car, request, n in message.acks)
    return message._replace(acks=acks)


def _changed(message: Any, **changes: object) -> Message:
    changed: Message = message._replace(**changes)
    return changed


def roll_of(protocol: Protocol) -> dict[int, Record]:
    return _check_in(protocol).roll.records


def end_slot(protocol: Protocol, message: Message, said: Record | None, may_restart: bool) -> Message:
    """Rename all counters, and return the message as it is sent. `said` was its record before the slot."""
    check_in = _check_in(protocol)
    says = check_in.roll.records.get(protocol.id)
    is_same = says is said or (says and said and says._replace(counter=said.counter) == said)
    newest = message.counter - 2 if is_same and check_in.stay != message.counter else message.counter
    if says is not said and says:
        check_in.roll.records[protocol.id] = says._replace(counter=newest)
    protocol.counter = newest + 1
    _forget_in_peers(protocol)
    _forget_in_check_in(check_in, may_restart)
    return _as_sent(message, newest + 1)


@cache
def _as_sent(message: Message, counter: int) -> Message:
    ballot = ballot_of(message)
    assert ballot
    acks = tuple((car, request, _kept(listed)) for car, request, listed in message.acks)
    ballot = ballot._replace(records=tuple(map(_kept_record, ballot.records)))
    return _changed(message, counter=counter, acks=acks, ballot=ballot)


def _forget_in_peers(protocol: Protocol) -> None:
    peers, clearances = protocol.peers, protocol.peers.clearances
    finite.forget_reported(protocol)
    protocol.alarms = {why: (who, 1) for why, (who, _) in protocol.alarms.items()}
    if isinstance(protocol, VotedPassages):
        protocol._unanswered = 0
    for peer in peers.active.values():
        peer.counter, peer.floor, peer.heard_at = _kept(peer.counter), _kept(peer.floor), 0
        peer.message = peer.message and _read(peer.message)
        if peer.acked != protocol.request:
            peer.acked = 0  # no request to come can match it
    peers.finished = {car: (0, _kept(counter)) for car, (_, counter) in peers.finished.items()}
    peers.starts = {}
    clearances._fresh = {}
    clearances.voided = {
        car: void._replace(later=_kept(void.later), until=void.until and _NEVER)
        for car, void in clearances.voided.items()
    }
    # Clones share these, and no search has strangers or bodies that linger.
    assert not any((peers.strangers.seen, peers.lingering))


def _forget_in_check_in(check_in: CheckIn, may_restart: bool) -> None:
    roll = check_in.roll
    roll.records = {car: _kept_record(record) for car, record in roll.records.items()}
    roll._earlier = {}  # so the disk keeps the first record of each stay, which is the widest
    roll.saved = tuple(sorted(roll.save(1))) if may_restart else ()
    roll._is_stale = False
    check_in._to_pass, check_in._to_list, check_in._heard_at = {}, set(), {}
    check_in._to_wait = min(check_in._to_wait, 1)
    check_in._asks = {car: ask._replace(heard_at=0) for car, ask in check_in._asks.items()}
    votes = check_in._votes if check_in.lack else {}
    check_in._votes = {car: vote._replace(at=0) for car, vote in votes.items()}
