"""Puts one car's slot into words."""

from collections.abc import Sequence

from v2vd.core.messages import SETTLED, Kind, Message, SiteMessage, Stage, Standing, Where, ballot_of
from v2vd.core.safety.on_site.passages import Passages
from v2vd.lab.verify.automaton import State
from v2vd.lab.verify.finite import CURRENT
from v2vd.lab.verify.machine import Facts, Place
from v2vd.lab.verify.site_vehicle import SiteFacts
from v2vd.lab.verify.vote_machine import Slot


def _spell(state: State, message: Message) -> str:
    details = []
    if message.kind == Kind.ENTER and state.protocol.rules.protocol == "paper":
        details.append(f"MTI {message.mti_ms}")
    elif message.kind == Kind.ENTER:
        details.append(f"{'new' if state.sent.renewer else 'same'} request, rank {message.rank}")
    if isinstance(protocol := state.protocol, Passages) and type(message) is SiteMessage:
        if message.request:
            details.append(f"{'back ' if protocol.withdrawing else ''}to {protocol.wanted_m:.2f} m")
        details += (f"turn {turn} to {end_m:.2f} m" for turn, end_m in protocol.passages)
    for car, request in (ack[:2] for ack in message.acks if ack[1]):
        details.append(f"acknowledges {'' if request == CURRENT else 'an old request of '}car {car}")
    if message.stage == Stage.COMMITTED:
        details.append("committed")
    return Kind(message.kind).name + (f" ({', '.join(details)})" if details else "")


def _whereabouts(facts: SiteFacts) -> str:
    if facts.left:
        return "left"
    if not facts.is_solid:
        return "off the site"
    return f"at {facts.centre_m:.2f} m, may go to {facts.authority_m:.2f} m"


def describe(
    before: State, after: State, offered: Sequence[Message | None], heard: Sequence[Message | None]
) -> str:
    parts = []
    if before.protocol.begun and not after.protocol.begun:
        parts.append("is killed and restarts")
    parts += (
        f"{'hears' if message in heard else 'misses'} car {message.id}" for message in offered if message
    )
    parts += (f"hears an old message of car {old.id}" for old in heard if old and old not in offered)
    parts.append(f"sends {_spell(after, after.sent.message)}" if after.sent.message else "sends nothing")
    return _line(after.facts, parts)


def _line(facts: Facts | SiteFacts, parts: list[str]) -> str:
    if isinstance(facts, SiteFacts):
        return f"({_whereabouts(facts)}): {'; '.join(parts)}"
    if facts.released and facts.place < Place.THROUGH:
        parts.append("MAY CROSS")
    return f"({facts.place.name.lower()}{', rushing' * facts.rushes}): {'; '.join(parts)}"


def _stay(counter: int) -> str:
    """Name a stay by the daemon's start, and by its place among the counters of that start."""
    return f"stay {counter >> 32}.{counter % 2**32 // 2}"


def _spell_ballot(state: State, message: Message) -> str:
    ballot = ballot_of(message)
    assert ballot
    details = ["blind"] * ballot.blind
    if ballot.standing != SETTLED:
        details.append(Standing(ballot.standing).name.lower())
    if ballot.asks:
        details.append(f"asks for votes on {_stay(ballot.stay)}")
    elif message.stage in (Stage.INBOUND, Stage.COMMITTED) and not state.protocol.lack:
        details.append("checked in")
    details += (f"votes for {_stay(stay)} of car {car}" for car, stay in ballot.votes)
    details += (f"passes on the record of car {record.id}" for record in ballot.records)
    details += (f"acknowledges car {car}" for car, request, _ in message.acks if request)
    if message.stage == Stage.COMMITTED:
        details.append("committed")
    return Kind(message.kind).name + (f" ({', '.join(details)})" if details else "")


def describe_vote(
    before: State, after: State, offered: Sequence[Message | None], slot: Slot, inbox: list[Message]
) -> str:
    """The same with voters."""
    parts = [slot.event.value] if slot.event else []
    parts += (f"times out {timer}" for timer in slot.expired)
    heard = [message.id for message in inbox]
    if after.facts.replays < before.facts.replays:
        parts.append(f"hears an old message of car {heard.pop()}")
    parts += (f"{'hears' if each.id in heard else 'misses'} car {each.id}" for each in offered if each)
    for message in inbox:
        for record in getattr(ballot_of(message), "records", ()):
            where = f"{Where(record.where).name.lower()} in {_stay(record.stay)}"
            parts.append(f"is told by car {message.id} that car {record.id} is {where}")
    sent = after.sent.message
    parts.append(f"sends {_spell_ballot(after, sent)}" if sent else "sends nothing")
    return _line(after.facts.vehicle, parts)
