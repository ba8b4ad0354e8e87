"""Chooses which of a slot's datagrams to send again, for cars that miss them (docs/repeats.md)."""

from v2vd.car.airtime import BIT_RATE_MBPS, airtime_ns
from v2vd.car.misses import URGENT, Misses
from v2vd.core.messages import Message
from v2vd.core.safety.protocol import Protocol
from v2vd.core.safety.room import take_turns

MAX_REPEATS = 2  # of one daemon in a slot
MINDED = 8  # listeners whose acknowledgements a daemon reads in a slot
_AUTHORS = 32  # that it looks for in each of those lists
# Shares of a slot's airtime: the most and the least for all daemons' repeats, and the most for everything.
_MOST, _LEAST, _FULL = 0.3, 0.02, 0.65
_CHOOSY = 0.2  # from this share on, only an urgent need is met


class Repeater:
    """Each slot: `begin`, then `offer` and `overhear` as datagrams come, and then `choose` once."""

    def __init__(self, protocol: Protocol) -> None:
        self._protocol = protocol
        self._slot: int | None = None
        self._heard: dict[int, Message] = {}  # in this slot
        self._before: dict[int, Message] = {}  # in the last
        self._datagrams: dict[int, bytes] = {}  # those that came directly, and that nobody has repeated
        self._unminded: set[int] = set()
        self._bytes = self._count = 0  # of the messages of others
        self._credit = 0.0

    def begin(self, slot: int) -> None:
        """Begin a slot, unless it has begun already: a car whose clock is ahead may speak before our step."""
        if slot == self._slot:
            return
        self._before = self._heard if slot - 1 == self._slot else {}
        self._slot, self._heard, self._datagrams = slot, {}, {}
        self._bytes = self._count = 0
        others = [car for car in self._before if car != self._protocol.id]
        self._unminded = {*others}.difference(take_turns(others, MINDED, self._turn()))

    def _turn(self) -> int:
        """Neighbours take different turns, so that between them they mind everyone."""
        return (self._slot or 0) + self._protocol.id

    def minds(self, car_id: int) -> bool:
        """Whether it may read what this car's message of this slot acknowledges of others."""
        return car_id not in self._unminded

    def offer(self, message: Message, datagram: bytes, is_repeat: bool) -> None:
        """Note an authentic message that is new, and has come in its own slot."""
        if message.slot != self._slot:
            self.begin(message.slot)
        if message.id not in self._heard and message.id != self._protocol.id:
            self._heard[message.id] = message
            self._bytes += len(datagram)
            self._count += 1
            if not is_repeat:
                self._datagrams[message.id] = datagram

    def said(self, message: Message) -> None:
        """Note our own message, which shows who hears us."""
        if message.slot == self._slot:
            self._heard[message.id] = message

    def overhear(self, message: Message, datagram: bytes) -> None:
        """Note another daemon's repeat. Its tag is unchecked, so it counts only if it has the same bytes."""
        if self._datagrams.get(message.id) == datagram:
            del self._datagrams[message.id]

    def choose(self, slot: int) -> dict[int, bytes]:
        """Return the datagrams to send again, by author. A second call in the same slot returns none."""
        if slot != self._slot:
            return {}
        datagrams, self._datagrams = self._datagrams, {}
        if not datagrams or self._count < 2:
            return {}
        load = self._load()
        # What each daemon may send, if all that share the air do the same.
        allowance = max(min(_MOST, _FULL - load), _LEAST) / load
        self._credit = min(self._credit + allowance, MAX_REPEATS)
        if self._credit < 1:
            return {}
        needs, least = self._needs(), URGENT * min(load / _CHOOSY, 1)
        chosen = [car for car, need in needs.items() if need >= least and car in datagrams]
        chosen.sort(key=needs.__getitem__, reverse=True)
        del chosen[int(self._credit) :]
        self._credit -= len(chosen)
        return {car: datagrams[car] for car in chosen}

    def _needs(self) -> dict[int, int]:
        heard, before, own_id, turn = self._heard, self._before, self._protocol.id, self._turn()
        authors = (own_id, *take_turns([*heard], _AUTHORS, turn))
        misses = Misses(
            self._protocol, heard, {car: before[car] for car in authors if car in before and car in heard}
        )
        needs: dict[int, int] = {}
        minded = [car for car in heard if car not in self._unminded and car != own_id]
        for listener in take_turns(minded, MINDED, turn):
            for car, weight in misses.of(heard[listener]):
                needs[car] = needs.get(car, 0) + weight
        return needs

    def _load(self) -> float:
        """Return the share of a slot that everyone's own messages take, were the radio 802.11p."""
        protocol, heard = self._protocol, self._count
        daemons = 1 + max(heard, len(protocol.peers.active))  # a message that we lose takes airtime too
        return daemons * airtime_ns(self._bytes // heard, BIT_RATE_MBPS) / (protocol.rules.slot_ms * 1e6)
