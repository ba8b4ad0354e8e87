"""Puts one car's slot into words."""

from collections.abc import Sequence

from v2vd.core.messages import Kind, Message, Stage
from v2vd.lab.verify.finite import CURRENT
from v2vd.lab.verify.machine import Place, State


def _spell(state: State, message: Message) -> str:
    details = []
    if message.kind == Kind.ENTER and state.protocol.rules.protocol == "paper":
        details.append(f"MTI {message.mti_ms}")
    elif message.kind == Kind.ENTER:
        details.append(f"{'new' if state.sent.renewer else 'same'} request, rank {message.rank}")
    for car, request in (ack[:2] for ack in message.acks if ack[1]):
        details.append(f"acknowledges {'' if request == CURRENT else 'an old request of '}car {car}")
    if message.stage == Stage.COMMITTED:
        details.append("committed")
    return Kind(message.kind).name + (f" ({', '.join(details)})" if details else "")


def describe(
    before: State, after: State, offered: Sequence[Message | None], heard: Sequence[Message | None]
) -> str:
    parts = []
    if before.protocol.begun and not after.protocol.begun:
        parts.append("is killed and restarts")
    parts += (
        f"{'hears' if message in heard else 'misses'} car {message.id}" for message in offered if message
    )
    parts.append(f"sends {_spell(after, after.sent.message)}" if after.sent.message else "sends nothing")
    if after.facts.released and after.facts.place < Place.THROUGH:
        parts.append("MAY CROSS")
    return f"({after.facts.place.name.lower()}): {'; '.join(parts)}"
