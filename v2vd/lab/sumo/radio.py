"""The radio between SUMO's cars: losses on each link by its length, and one channel that they share."""

from collections.abc import Callable, Collection, Iterable
from math import exp, inf
from operator import attrgetter
from random import Random
from typing import NamedTuple

from v2vd.car.station import Station, repeat_offset_ns, send_offset_ns
from v2vd.core.messages import Message
from v2vd.lab.sumo.programs import STEP_S
from v2vd.lab.virtual.agenda import Agenda
from v2vd.lab.virtual.medium import Airtime, Medium
from v2vd.lab.virtual.simulator import EPOCH_MS
from v2vd.wire.codec import decode

SLOT_MS = round(STEP_S * 1000)
SLOT_NS = SLOT_MS * 1_000_000
FIRST_SLOT = EPOCH_MS // SLOT_MS  # at the start of a run
_DECODED = 16  # one message in so many. The rest are handed on as they were before they were encoded
_CROWDED_SLOTS = 10  # after a late message
_OFFSET, _REPEAT_OFFSET = attrgetter("author.offset_ns"), attrgetter("repeat_offset_ns")


class Channel(NamedTuple):
    decay_per_m: float = 0.0  # a link delivers e^(−λd) of its messages
    xi: float | None = None  # the chance of a loss after a loss; None for independent losses
    bit_rate_mbps: float | None = None  # without one, datagrams take no airtime
    range_m: float = inf  # no longer link delivers anything


class Node:
    """A car's daemon and its antenna."""

    def __init__(self, station: Station) -> None:
        self.id, self.station = station.car.protocol.id, station
        self.place = 0j
        self.links: dict[int, tuple[int, bool]] = {}  # by sender: the last slot, and whether that was lost
        self.offset_ns = send_offset_ns(self.id, SLOT_NS)
        self.repeat_offset_ns = repeat_offset_ns(self.id, SLOT_NS)


class Sent(NamedTuple):
    author: Node
    message: Message
    datagram: bytes
    audience: Iterable[Node]  # the cars that might have a use for it


def _in_bursts(chance: float, xi: float, last: tuple[int, bool] | None, slot: int) -> float:
    """Return the chance of a loss, which is `chance` after a delivery and `xi` after a loss.

    The slots since the link was last used count as well, whatever became of them.
    """
    usual = chance / (1 - xi + chance) if chance else 0.0
    return usual + (last[1] - usual) * (xi - chance) ** (slot - last[0]) if last else usual


class Radio:
    def __init__(self, channel: Channel, seed: int) -> None:
        self._channel = channel
        self._random: Callable[[], float] = Random(f"{seed}/radio").random
        self._medium = Medium(channel.bit_rate_mbps, SLOT_NS) if channel.bit_rate_mbps else None
        self._agenda = Agenda()
        self._said: dict[bytes, Sent] = {}  # in this slot
        self._late = self._is_crowded_until = 0

    def carry(self, slot: int, sent: Iterable[Sent], repeaters: Collection[Node]) -> None:
        """Deliver a slot's messages, and what is repeated of them."""
        self._said, start_ns, agenda = {}, slot * SLOT_NS, self._agenda
        in_turn = sorted(sent, key=_OFFSET)
        offsets_ns = [*map(_OFFSET, in_turn)]
        # Radios that wait for the air draw lots for it, so it is not always the same that come too late.
        if self._medium and self._medium.late_messages > self._late:
            self._late, self._is_crowded_until = self._medium.late_messages, slot + _CROWDED_SLOTS
        if slot <= self._is_crowded_until:
            in_turn.sort(key=lambda _: self._random())
        for offset_ns, each in zip(offsets_ns, in_turn, strict=True):
            author = each.author
            if not (slot + author.id) % _DECODED:
                each = each._replace(message=decode(each.datagram))
            self._said[each.datagram] = each
            self._send(start_ns + offset_ns, author, each)
        for node in sorted(repeaters, key=_REPEAT_OFFSET):
            now_ns = start_ns + node.repeat_offset_ns
            agenda.run_until(now_ns)
            for datagram in node.station.repeats(now_ns):
                self._send(now_ns, node, self._said[datagram])
        agenda.run_until(start_ns + SLOT_NS)

    def close(self) -> Airtime | None:
        return self._medium.close() if self._medium else None

    def _send(self, now_ns: int, sender: Node, sent: Sent) -> None:
        if self._medium is None:
            self._deliver(now_ns, sender, sent)
            return
        due_ns, is_repeat = (sent.message.slot + 1) * SLOT_NS, sender is not sent.author
        size, range_m = len(sent.datagram), self._channel.range_m
        if ends_ns := self._medium.transmit(size, now_ns, due_ns, is_repeat, sender.place, range_m):
            if ends_ns < due_ns - SLOT_NS // 2:  # before any car repeats, so the order does not matter
                self._deliver(ends_ns, sender, sent)
            else:
                self._agenda.at(ends_ns, self._deliver, sender, sent)

    def _deliver(self, now_ns: int, sender: Node, sent: Sent) -> None:
        (decay_per_m, xi, _, range_m), random = self._channel, self._random
        author, message, datagram, audience = sent
        is_repeat, link, place = sender is not author, sender.id, sender.place
        for receiver in audience:
            if receiver is sender or receiver is author or (apart_m := abs(receiver.place - place)) > range_m:
                continue
            chance = 1 - exp(-decay_per_m * apart_m)
            if xi is None:
                is_lost = random() < chance
            else:
                is_lost = random() < _in_bursts(
                    chance, xi, receiver.links.get(link), message.slot + is_repeat
                )
                if not is_repeat:  # or repeats would make bursts shorter in time
                    receiver.links[link] = message.slot, is_lost
            if not is_lost:
                receiver.station.take(message, now_ns, datagram, is_repeat)
