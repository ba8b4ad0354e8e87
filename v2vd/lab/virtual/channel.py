"""The simulated radio, as one car hears it."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import inf
from operator import attrgetter
from random import Random
from typing import TypeGuard, get_args

from v2vd.core.messages import Message
from v2vd.lab.actor import Host
from v2vd.lab.faults import Blackout, Burst, Delay, Distance, Duplicate, Fault, Loss, RadioFault, Range
from v2vd.wire.codec import decode

LATENCY_NS = 1_000_000
_BUFFER = 256  # datagrams that the kernel keeps for a daemon that is not reading
_RADIO_FAULTS = frozenset(get_args(RadioFault))


class Datagram(bytes):
    """Keeps what it says and who wrote it, so that it is decoded once however often it is heard."""

    message: Message
    author: Host
    tick: int

    @classmethod
    def of(cls, payload: bytes, author: Host, tick: int) -> "Datagram":
        datagram = cls(payload)
        datagram.message, datagram.author, datagram.tick = decode(payload), author, tick
        return datagram


@dataclass(slots=True)
class Packet:
    arrives_ns: int
    tick: int  # in which it was written
    sender: Host  # the transmitter
    message: Message
    faults: Sequence[Fault]
    datagram: Datagram | None = None  # without it, nobody can repeat the message

    @property
    def author(self) -> Host:
        return self.sender if self.datagram is None else self.datagram.author

    @property
    def is_repeat(self) -> bool:
        return self.sender is not self.author


def _is_on_the_radio(fault: Fault) -> TypeGuard[RadioFault]:
    return type(fault) in _RADIO_FAULTS  # pydantic makes `isinstance` slow


def range_of(faults: Sequence[Fault]) -> float:
    """Return how far a radio with these faults senses others. A fault of one link does not count."""
    return min((f.metres for f in faults if type(f) is Range and not f.between), default=inf)


class Antenna:
    def __init__(self, actor: Host, seed: int) -> None:
        self.first_enter: int | None = None  # the tick from which a burst counts
        self._host = actor
        self._random = Random(f"{seed}/radio/{actor.id}")
        self._queue: list[Packet] = []
        self._lost_last: set[tuple[int, int]] = set()  # by fault and sender

    def send(
        self,
        sender: Host,
        message: Message,
        tick: int,
        sent_ns: int,
        faults: Sequence[Fault],
        datagram: Datagram | None = None,
    ) -> None:
        """Put a datagram on its way. `faults` are the receiver's."""
        arrives_ns = sent_ns + LATENCY_NS
        if faults:
            faults = [f for f in faults if _is_on_the_radio(f) and sender.id in (f.between or (sender.id,))]
        for fault in faults:
            if type(fault) is Delay:
                arrives_ns += int(max(0.0, fault.ms + fault.jitter_ms * self._random.uniform(-1, 1)) * 1e6)
        self._queue.append(Packet(arrives_ns, tick, sender, message, faults, datagram))

    def overflow(self, now_ns: int, listening: bool) -> None:
        """Drop what has arrived for a daemon that is dead, or that is suspended and has a full buffer."""
        arrived = [packet for packet in self._queue if packet.arrives_ns <= now_ns]
        self._queue = [packet for packet in self._queue if packet.arrives_ns > now_ns]
        if listening:
            self._queue += arrived[:_BUFFER]

    def receive(self, now_ns: int) -> list[Packet]:
        """Return what has arrived by now and was not lost."""
        queue, self._queue, heard = self._queue, [], []
        if len(queue) > 1:
            queue.sort(key=attrgetter("arrives_ns"))
        for packet in queue:
            if packet.arrives_ns > now_ns:
                self._queue.append(packet)
            else:
                heard += [packet] * (self._copies(packet) if packet.faults else 1)
        return heard

    def _copies(self, packet: Packet) -> int:
        copies, lost = 1, False
        for fault in packet.faults:
            if type(fault) is Loss or type(fault) is Distance:
                lost |= self._loses(fault, packet)
            elif type(fault) is Blackout:
                lost = True
            elif type(fault) is Range:
                lost |= self._host.distance_to(packet.sender) > fault.metres
            elif type(fault) is Burst and self.first_enter is not None:
                lost |= 0 <= packet.tick - self.first_enter - fault.after_slots < fault.slots
            elif type(fault) is Duplicate:
                copies += self._random.random() < fault.rate
        return 0 if lost else copies

    def _loses(self, fault: Loss | Distance, packet: Packet) -> bool:
        sender = packet.sender
        key = id(fault), sender.id
        if fault.xi is not None and key in self._lost_last:
            chance = fault.xi
        else:
            chance = fault.rate_at(self._host.distance_to(sender) if type(fault) is Distance else 0.0)
        lost = self._random.random() < chance
        if not packet.is_repeat:  # or repeats would make bursts shorter in time
            (self._lost_last.add if lost else self._lost_last.discard)(key)
        return lost
