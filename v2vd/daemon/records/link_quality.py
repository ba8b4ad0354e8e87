"""How well each peer is heard: its loss, and what the timing of its messages says of its clock."""

import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TypedDict

from v2vd.car.station import difference, send_offset_ns
from v2vd.core.messages import ABSENT, FINISHED, Message, may_be_there
from v2vd.core.safety.peers import MAX_PEERS
from v2vd.core.settings import Rules, digest_of
from v2vd.daemon.timing.clock import AGREE_WITHIN

LOSS_SLOTS = 100
TIMED = 20  # the newest messages, by which a clock is judged
LEAST_TIMED = 8
LIVE_S = 2.0  # for so long, what a message showed of its sender stands against recordings and forgeries


class PeerStatus(TypedDict):
    id: int
    silent_s: float
    loss: float | None  # on its own link, whether or not a repeat made up for it
    by_repeat: float  # the share that came only as repeats
    latency_ms: float | None  # the median, beyond that of its quickest message
    offset_ms: float | None  # positive if its clock is ahead of ours
    trouble: str | None


@dataclass(slots=True)
class Heard:
    nonce: int | None
    offset_ns: int  # of its turn in the slot
    at_s: float = 0.0
    on_road_s: float | None = None  # when it last showed that its vehicle may be there
    unusable: str | None = None
    first: int = 0
    newest: int = -1  # so that a new counter need not be looked for among the others
    counters: deque[int] = field(default_factory=lambda: deque(maxlen=LOSS_SLOTS))
    lags_ns: deque[int] = field(default_factory=lambda: deque(maxlen=TIMED))  # after it was due to be sent
    punctual: int = 0  # how many of the newest lags in a row the slots tolerate
    has_left: bool = False  # by its newest message
    by_repeat: deque[int] = field(default_factory=lambda: deque(maxlen=LOSS_SLOTS))  # counters too


def roughly(ms: float) -> str:
    if ms >= 10_000:
        return f"{ms / 1000:.0f} s"
    return f"{round(ms, -1) if ms >= 50 else ms:.0f} ms"


class Hearing:
    def __init__(self, rules: Rules, now_s: Callable[[], float] = time.monotonic) -> None:
        self.peers: dict[int, Heard] = {}  # the longest silent first
        self.now_s = now_s
        self._rules = rules
        self._digest = digest_of(rules)
        self._slot_ns = rules.slot_ms * 1_000_000
        self._tolerance_ns = self._slot_ns * AGREE_WITHIN

    def _entry(self, peer_id: int, nonce: int | None, on_road: bool) -> Heard:
        old = self.peers.pop(peer_id, None)
        heard = old if old and old.nonce == nonce else Heard(nonce, send_offset_ns(peer_id, self._slot_ns))
        self.peers[peer_id] = heard
        heard.at_s = self.now_s()
        if on_road:
            heard.on_road_s = heard.at_s
        elif old:
            heard.on_road_s = old.on_road_s
        if len(self.peers) > MAX_PEERS:
            del self.peers[next(iter(self.peers))]
        return heard

    def note(self, message: Message, time_ns: int, is_repeat: bool = False) -> None:
        """Note a message, in its slot or not, that the kernel received at `time_ns` on the shared clock."""
        if message.junction != self._rules.junction_id:
            return
        known = self.peers.get(message.id)
        counter = message.counter
        if known and known.nonce == message.nonce:
            if counter <= known.newest and counter in known.counters:
                return
        elif known and counter < known.first and self._is_live(known):
            return
        stage = message.stage
        heard = self._entry(message.id, message.nonce, ABSENT < stage < FINISHED or may_be_there(message))
        if counter > heard.newest:
            heard.newest, heard.has_left = counter, stage == FINISHED
        if counter < heard.first or not heard.first:
            heard.first = counter
        (heard.by_repeat if is_repeat else heard.counters).append(counter)
        if message.digest != self._digest:
            heard.unusable = difference(message, self._rules)
        elif not is_repeat:  # whose timing is that of another daemon
            lag_ns = time_ns - message.slot * self._slot_ns - heard.offset_ns
            heard.lags_ns.append(lag_ns)
            heard.punctual = heard.punctual + 1 if abs(lag_ns) <= self._tolerance_ns else 0

    def note_unreadable(self, peer_id: int, cause: str, on_road: bool = True) -> None:
        """Anyone can send such a message, so it displaces nothing that is known of a real peer."""
        known = self.peers.get(peer_id)
        if known and known.nonce is not None and self._is_live(known):
            return
        if not known and len(self.peers) >= MAX_PEERS and self._is_live(next(iter(self.peers.values()))):
            return
        self._entry(peer_id, None, on_road).unusable = cause

    def _is_live(self, heard: Heard) -> bool:
        return self.now_s() - heard.at_s < LIVE_S

    def forget_timing(self) -> None:
        """Our own clock has moved."""
        for heard in self.peers.values():
            heard.lags_ns.clear()

    def skew(self, peer_id: int) -> str | None:
        """Say how far off a peer's clock is, if that is more than the slots tolerate."""
        heard = self.peers[peer_id]
        if heard.punctual >= TIMED or len(heard.lags_ns) < LEAST_TIMED:
            return None
        # Nothing is sent before it is due, so the quickest message says the most.
        ahead_ns = -min(heard.lags_ns)
        if abs(ahead_ns) <= self._tolerance_ns:
            return None
        way = "ahead" if ahead_ns > 0 else "behind"
        return f"car {peer_id}'s clock is about {roughly(abs(ahead_ns) / 1e6)} {way}"

    def _shares(self, heard: Heard, silent_s: float) -> tuple[float | None, float]:
        """Return the share of its last messages that did not come directly, and that came as repeats."""
        if heard.newest < 0:
            return None, 0.0
        # A car that has left may drive out of range or be switched off, so its silence is not loss.
        overdue = 0 if heard.has_left else max(0, int(silent_s / self._rules.slot_s) - 1)
        due = heard.newest + overdue
        span = min(LOSS_SLOTS, due - heard.first + 1)
        direct = sum(counter > due - span for counter in heard.counters)
        repeated = sum(counter > due - span for counter in heard.by_repeat)
        return round(1 - direct / span, 3), round(repeated / span, 3)

    def status(self) -> list[PeerStatus]:
        now_s = self.now_s()
        peers: list[PeerStatus] = []
        for peer_id, heard in sorted(self.peers.items()):
            lags = sorted(heard.lags_ns)
            loss, by_repeat = self._shares(heard, now_s - heard.at_s)
            peers.append(
                {
                    "id": peer_id,
                    "silent_s": round(now_s - heard.at_s, 2),
                    "loss": loss,
                    "by_repeat": by_repeat,
                    "latency_ms": round((lags[len(lags) // 2] - lags[0]) / 1e6, 2) if lags else None,
                    "offset_ms": round(-lags[0] / 1e6, 2) if lags else None,
                    "trouble": heard.unusable or self.skew(peer_id),
                }
            )
        return peers
