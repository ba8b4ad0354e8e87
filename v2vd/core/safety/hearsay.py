"""What others say of a car, by a clearance or on the roll, and what that does to the table of peers."""

from collections.abc import Sequence

from v2vd.core.messages import OFF, ON, Message, Stranger, may_be_there
from v2vd.core.safety.clearances import announced
from v2vd.core.safety.peers import Peers
from v2vd.core.safety.voting.check_in import CheckIn

_NEVER = 2**64  # above every counter


def on_roll(check_in: CheckIn | None, car: int) -> int:
    """Return the counter by which the roll has a car on the lanes, or 0."""
    record = check_in.roll.records.get(car) if check_in else None
    return record.counter if record and record.where != OFF else 0


def _void_those_heard(peers: Peers, message: Message, has_roll: bool) -> None:
    clearances, now = peers.clearances, peers.own_counter
    # Whatever its counter, which goes back if it has lost its state.
    if message.id in clearances and may_be_there(message):
        peers.void(message.id, message.counter)
    told = announced(message)
    # A counter alone does not show that it is from the same stay, so the roll has to correct these.
    left_to_roll = clearances.fresh(now) if has_roll else ()
    for car, _, counter in message.acks:
        is_later = counter > clearances.counters.get(car, _NEVER) and told.get(car) != (counter, counter)
        if (
            is_later
            and car not in left_to_roll
            and not clearances.is_corrected(car, counter, message.id, now)
        ):
            peers.void(car, counter)


def _may_clear(message: Message) -> bool:
    for car, trip in message.finished:  # noqa: SIM110, as `any` takes three times as long
        if not trip and car != message.id:
            return True
    return False


def hear_of_clearances(
    peers: Peers, check_in: CheckIn | None, inbox: Sequence[Message | Stranger]
) -> list[Message]:
    """Void the clearances that are shown to be wrong, and adopt others. Return the messages that clear us."""
    counters, of_us = peers.clearances.counters, []
    for each in inbox:
        if isinstance(each, Stranger):
            message = each.message
            if message and may_be_there(message) and message.counter > counters.get(each.id, _NEVER):
                peers.void(each.id, message.counter)
        elif (counters or _may_clear(each)) and each.id != peers.own_id:
            if counters:
                _void_those_heard(peers, each, check_in is not None)
            for car, (counter, highest) in announced(each).items():
                if car == peers.own_id:
                    of_us.append(each)
                elif counters.get(car, -1) < counter == highest:
                    peers.adopt(car, counter, on_roll(check_in, car))
    return of_us


def void_by_roll(peers: Peers, check_in: CheckIn) -> None:
    """Void each clearance that a record is later than. A fresh one may be raised within the stay it names."""
    clearances = peers.clearances
    for car, counter in [*clearances.counters.items()]:
        if (later := on_roll(check_in, car)) > counter:
            is_same_stay = check_in.roll.records[car].stay <= counter
            if not (is_same_stay and clearances.is_corrected(car, later, peers.own_id, peers.own_counter)):
                peers.void(car, later)


def dismiss_the_gone(peers: Peers, check_in: CheckIn) -> None:
    """End the peers that have signed off. Those in the run-out are followed there."""
    for car in [*peers.active, *peers.lingering, *peers.strangers.seen]:
        record, sighting = check_in.roll.records.get(car), peers.strangers.seen.get(car)
        if record and record.where != ON and record.counter > (sighting.message.counter if sighting else 0):
            peers.dismiss(record)


def expect_the_named(peers: Peers, check_in: CheckIn, is_asking: bool) -> None:
    """At a junction, deal with the cars on the roll as with any peers.

    Once it has checked in, a car need not wait for one that it only hears of. That one comes later, so it
    will learn of this car and ask it.
    """
    for record in check_in.present():
        if record.where != ON:
            peers.dismiss(record)
        elif is_asking or record.id in peers.clearances.voided:
            peers.expect(record)
