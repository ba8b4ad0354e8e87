"""Chooses which of a slot's datagrams to send again, for cars that miss them (docs/repeats.md)."""

import zlib

from v2vd.car.airtime import BIT_RATE_MBPS, airtime_ns
from v2vd.car.misses import URGENT, Misses
from v2vd.core.messages import Message
from v2vd.core.safety.protocol import Protocol
from v2vd.core.safety.room import take_turns

MAX_REPEATS = 2  # of one daemon in a slot
MINDED = 8  # listeners whose acknowledgements a daemon reads in a slot
# With a horizon a site is large and its cars are many. Between them, they still mind each other in each slot.
_MINDED_IN_A_CITY = 1
_AUTHORS = 32  # that it looks for in each of those lists
_COUNTED_SLOTS = 32  # over which it counts the daemons that share the air, since a burst hides some
# Shares of a slot's airtime: the most and the least for all daemons' repeats, and the most for everything.
_MOST, _LEAST, _FULL = 0.3, 0.02, 0.65
_CHOOSY = 0.15  # from this share on, a need mostly has to be urgent
_GOLDEN = 40_503  # of 2**16: its multiples spread evenly


class Repeater:
    """Each slot: `begin`, then `offer` and `overhear` as datagrams come, and then `choose` once."""

    def __init__(self, protocol: Protocol) -> None:
        self._protocol = protocol
        self._most_minded = _MINDED_IN_A_CITY if protocol.rules.horizon_s else MINDED
        self._slot = -1
        self._heard: dict[int, Message] = {}  # in this slot, with our own
        self._before: dict[int, Message] = {}  # in the last
        self._datagrams: dict[int, bytes] = {}  # of the others
        self._repeated: set[int] = set()  # by anyone, in this slot
        self._unminded: set[int] = set()
        self._has_chosen = False
        self._lately: set[int] = set()  # the cars heard since the count last began anew
        self._earlier = 0  # how many the count before had reached
        self._runs: dict[int, int] = {}  # by author: in how many slots running we have repeated it

    def begin(self, slot: int) -> None:
        """Begin a slot, unless it has begun already: a car whose clock is ahead may speak before our step."""
        if slot == self._slot:
            return
        self._before = self._heard if slot - 1 == self._slot else {}
        others = [*self._datagrams]
        self._lately.update(others)
        if slot // _COUNTED_SLOTS != self._slot // _COUNTED_SLOTS:
            self._earlier, self._lately = len(self._lately), set()
        self._slot = slot
        # In a crowd there is seldom room for a repeat, and then it need read nobody's acknowledgements.
        minded = self._most_minded if len(others) <= _AUTHORS or self._room(self._load()) else 0
        self._unminded = {*others}.difference(take_turns(others, minded, self._turn()))
        self._heard, self._datagrams, self._repeated = {}, {}, set()
        self._has_chosen = False

    def _turn(self) -> int:
        """Neighbours take different turns, so that between them they mind everyone."""
        return self._slot + self._protocol.id

    def minds(self, car_id: int) -> bool:
        """Whether it may read what this car's message of this slot acknowledges of others."""
        return car_id not in self._unminded

    def said(self, message: Message) -> None:
        """Note our own message, which shows who hears us."""
        if message.slot == self._slot:
            self._heard[message.id] = message

    def offer(self, message: Message, datagram: bytes, is_repeat: bool) -> None:
        """Note an authentic message that is new, and has come in its own slot."""
        if message.slot != self._slot:
            self.begin(message.slot)
        if message.id not in self._heard and message.id != self._protocol.id:
            self._heard[message.id], self._datagrams[message.id] = message, datagram
            if is_repeat:
                self._repeated.add(message.id)

    def overhear(self, message: Message, datagram: bytes) -> None:
        """Note another daemon's repeat. Its tag is unchecked, so it counts only if it has the same bytes."""
        if self._datagrams.get(message.id) == datagram:
            self._repeated.add(message.id)

    def choose(self, slot: int) -> dict[int, bytes]:
        """Return the datagrams to send again, by author. A second call in the same slot returns none."""
        if slot != self._slot or self._has_chosen:
            return {}
        self._has_chosen = True
        chosen = self._most_needed() if len(self._datagrams) > 1 else []
        self._runs = {car: self._runs.get(car, 0) + 1 for car in chosen}
        return {car: self._datagrams[car] for car in chosen}

    def _room(self, load: float) -> int:
        allowance = max(min(_MOST, _FULL - load), _LEAST) / load  # if all that share the air do the same
        # Rounded up in a few slots, and for each daemon in others.
        return min(int(allowance + self._turn() * _GOLDEN % 2**16 / 2**16), MAX_REPEATS)

    def _most_needed(self) -> list[int]:
        # Of the room and the needs, whichever is the more likely to be lacking is looked at first.
        is_crowd = len(self._datagrams) > _AUTHORS
        if (is_crowd and not self._room(self._load())) or not (needs := self._needs()):
            return []
        room = self._room(load := self._load())
        # With a steady threshold, two cars could each be repeated just too late to count as an answer.
        jitter = zlib.crc32(self._turn().to_bytes(9)) / 2**31
        least = URGENT * min(jitter * load / _CHOOSY, 1)
        # After two repeats in vain it leaves a slot to others, whom the listener may hear better.
        cars = [
            car
            for car, need in needs.items()
            if need >= least and car in self._datagrams and car not in self._repeated
            if self._runs.get(car, 0) < 2
        ]
        return sorted(cars, key=needs.__getitem__, reverse=True)[:room]

    def _needs(self) -> dict[int, int]:
        heard, before, turn = self._heard, self._before, self._turn()
        authors = (
            heard
            if len(heard) <= _AUTHORS
            else (self._protocol.id, *take_turns([*self._datagrams], _AUTHORS, turn))
        )
        lasts = {car: before[car] for car in authors if car in before and car in heard}
        misses = Misses(self._protocol, heard, lasts, self._datagrams)
        needs: dict[int, int] = {}
        minded = [car for car in self._datagrams if car not in self._unminded]
        for listener in take_turns(minded, self._most_minded, turn):
            for car, weight in misses.of(heard[listener]):
                needs[car] = needs.get(car, 0) + weight
        return needs

    def _load(self) -> float:
        """Return the share of a slot that everyone's own messages take, were the radio 802.11p."""
        heard = len(self._datagrams)
        daemons = 1 + max(heard, len(self._lately), self._earlier)
        size = sum(map(len, self._datagrams.values())) // heard
        return daemons * airtime_ns(size, BIT_RATE_MBPS) / (self._protocol.rules.slot_ms * 1e6)
