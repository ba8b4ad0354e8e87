"""Makes the state of a protocol with voters finite. Only this and `finite` reach inside a protocol.

Counters. A daemon's counter moves on only when its stay or its record changes, which the bounds of a case
allow a few times. So stays, requests and records keep their true order everywhere. A counter that is kept is
odd, and a message on the air has the even one above, so that it is later than all that was heard before.

Timers. None counts slots. Each that is running may run out in any slot, or never. The exception is the long
silence after which a car on a site gives up its rank or its claim, which never comes.
"""

from collections.abc import Collection, Hashable
from functools import cache
from typing import Any

from v2vd.core.messages import Message, Message2, Record, ballot_of
from v2vd.core.safety.check_in import QUIET_SLOTS, CheckIn
from v2vd.core.safety.passages import Passages
from v2vd.core.safety.protocol import Protocol
from v2vd.core.safety.roll import record_of
from v2vd.lab.verify import finite

_WAIT, _ALARM, _FRESH, _VOID = "its wait", "its alarm", "its fresh clearance", "its void clearance"
_VOTE, _ASK, _QUIET = "the vote of car {}", "the question of car {}", "its last word from car {}"
_NEVER = 2**64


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
def _kept_record(record: Record, newest: int = _NEVER) -> Record:
    return record._replace(counter=min(_kept(record.counter), newest))


@cache
def _read(message: Message) -> Message:
    """Return a peer's message without what was read when it came, and is not read again."""
    return message._replace(counter=0, acks=(), finished=(), ballot=None)  # type: ignore[call-arg]


def timers(protocol: Protocol, heard: Collection[int]) -> list[str]:
    """Name the timers that could run out in a slot in which these cars are heard."""
    check_in, clearances = _check_in(protocol), protocol.peers.clearances
    running = {
        _WAIT: check_in._to_wait,
        _ALARM: protocol.alarms,
        _FRESH: clearances._fresh,
        _VOID: any(void.until for void in clearances.voided.values()),
    }
    names = [*filter(running.get, running), *map(_VOTE.format, sorted(check_in._votes))]
    names += (_ASK.format(car) for car in sorted(check_in._asks) if car not in heard)
    if isinstance(protocol, Passages):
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
    if _FRESH in expired:
        clearances._fresh = {}
    if _VOID in expired:
        clearances.voided = {car: void._replace(until=0) for car, void in clearances.voided.items()}
    for car, vote in check_in._votes.items():
        if _VOTE.format(car) not in expired:
            check_in._votes[car] = vote._replace(at=now)
    for car, ask in check_in._asks.items():
        if _ASK.format(car) not in expired:
            check_in._asks[car] = ask._replace(heard_at=now)
    check_in._heard_at = dict.fromkeys(check_in.roll.records, now - QUIET_SLOTS - 1)
    if isinstance(protocol, Passages):
        check_in._heard_at |= {car: now for car in protocol.peers.active if _QUIET.format(car) not in expired}


def as_heard(message: Message, protocol: Protocol) -> Message:
    """Let every answer to this start of the daemon count as prompt, which only adds behaviours."""
    acks = tuple(
        (car, request, protocol.counter)
        if car == protocol.id and counter >> 32 == protocol.start and (car, 0) not in message.finished
        else (car, request, counter)
        for car, request, counter in message.acks
    )
    return message if acks == message.acks else message._replace(acks=acks)


def roll_of(protocol: Protocol) -> dict[int, Record]:
    return _check_in(protocol).roll.records


def end_slot(
    protocol: Protocol, message: Message, said: Hashable, may_restart: bool
) -> tuple[Message, Hashable]:
    """Rename all counters. Return the message as it is sent, and what to pass as `said` in the next slot."""
    ballot = ballot_of(message)
    assert ballot
    says = said if ballot.blind else record_of(message, ballot)._replace(counter=0)
    newest = message.counter if says != said or ballot.stay == message.counter else message.counter - 2
    protocol.counter = newest + 1
    _forget_in_peers(protocol)
    _forget_in_check_in(_check_in(protocol), newest, may_restart)
    records = tuple(
        _kept_record(each, newest if each.id == message.id else _NEVER) for each in ballot.records
    )
    acks = tuple((car, request, _kept(counter)) for car, request, counter in message.acks)
    assert isinstance(message, Message2)
    return message._replace(counter=newest + 1, acks=acks, ballot=ballot._replace(records=records)), says


def _forget_in_peers(protocol: Protocol) -> None:
    peers, clearances = protocol.peers, protocol.peers.clearances
    finite.forget_reported(protocol)
    protocol.alarms = {why: (who, 1) for why, (who, _) in protocol.alarms.items()}
    if isinstance(protocol, Passages):
        protocol._unanswered = 0
    for peer in peers.active.values():
        peer.counter, peer.floor, peer.heard_at = _kept(peer.counter), _kept(peer.floor), 0
        peer.message = peer.message and _read(peer.message)
        if peer.acked != protocol.request:
            peer.acked = 0  # no request to come can match it
    peers.finished = {car: (0, _kept(counter)) for car, (_, counter) in peers.finished.items()}
    peers.starts = {}
    clearances._fresh = {car: (_NEVER, *rest) for car, (_, *rest) in clearances._fresh.items()}  # type: ignore[misc]
    clearances.voided = {
        car: void._replace(later=_kept(void.later), until=void.until and _NEVER)
        for car, void in clearances.voided.items()
    }
    # Clones share these, and no search has strangers or bodies that linger.
    assert not (peers.strangers.seen or peers.lingering)


def _forget_in_check_in(check_in: CheckIn, newest: int, may_restart: bool) -> None:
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
