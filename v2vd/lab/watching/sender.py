"""What is remembered of one sender: its newest message, its slot, its loss and its clock."""

from collections.abc import Callable
from dataclasses import dataclass, field
from statistics import median_low

from v2vd.core.messages import Message, ballot_of
from v2vd.core.settings import Rules, digest_of
from v2vd.daemon.records.link_quality import LIVE_S, Hearing
from v2vd.lab.watching.expected import Expected
from v2vd.lab.watching.phases import THROUGH, phase_of

PACES = 15  # gaps between messages, from which the slot of a car with a wild clock is taken
_SLOTS_MS = range(10, 2001)  # that a configuration allows
_CREDIBLE_NS = 3600 * 10**9  # a slot that is 1 ms longer would put a clock ten days out, or more
SILENT_SLOTS = 3


def slot_by_epoch(slot: int, time_ns: int) -> int | None:
    """Slots count from the epoch, so one number gives their length, if the two clocks roughly agree."""
    slot_ms = round(time_ns / 1e6 / slot) if slot else 0
    return slot_ms if slot_ms in _SLOTS_MS and abs(time_ns - slot * slot_ms * 10**6) < _CREDIBLE_NS else None


@dataclass(slots=True)
class Sender:
    expected: Expected
    now_s: Callable[[], float]
    message: Message  # the newest
    time_ns: int | None  # None if that came as a repeat
    at_s: float
    source: str | None = None
    key_id: int = 0
    distrust: str | None = None
    messages: int = 0
    slot_ms: int | None = None
    _last: tuple[int, int] | None = None  # the slot and nonce of the last to arrive
    _twins_s: float | None = None
    _asking: tuple[int, float] | None = None  # the stay for which it asks for votes, and since when
    _paces_ms: list[float] = field(default_factory=list)
    # The daemon's own measure of loss and clocks, and the digest that it takes for its own.
    hearing: tuple[Hearing, int] | None = None

    @property
    def _patience_s(self) -> float:
        return max(LIVE_S, SILENT_SLOTS * (self.slot_ms or 0) / 1000)

    @property
    def is_quiet(self) -> bool:
        return self.now_s() - self.at_s >= self._patience_s

    @property
    def has_twin(self) -> bool:
        return self._twins_s is not None and self.now_s() - self._twins_s < self._patience_s

    @property
    def has_asked_long(self) -> bool:
        return self._asking is not None and self.at_s - self._asking[1] >= self._patience_s

    def hear(self, message: Message, time_ns: int, is_repeat: bool) -> bool:
        """Take in a message, and return whether it is the newest."""
        now_s = self.now_s()
        is_new = not self.messages or message.counter > self.message.counter or now_s - self.at_s >= LIVE_S
        self.messages += is_new or not is_repeat
        if self._last and self._last[0] == message.slot and self._last[1] != message.nonce:
            self._twins_s = now_s
        self._last = message.slot, message.nonce
        if is_new:
            self._find_slot(message, time_ns, is_repeat)
            self.message, self.time_ns, self.at_s = message, None if is_repeat else time_ns, now_s
            ballot = ballot_of(message)
            if not (ballot and ballot.asks):
                self._asking = None
            elif not self._asking or self._asking[0] != ballot.stay:
                self._asking = ballot.stay, now_s
        if self.hearing and message.digest == self.message.digest:
            self.hearing[0].note(message._replace(digest=self.hearing[1]), time_ns, is_repeat)
        return is_new

    def _find_slot(self, message: Message, time_ns: int, is_repeat: bool) -> None:
        if message.digest != self.message.digest:
            self.slot_ms, self.hearing, self._paces_ms = None, None, []
        elif self.slot_ms:
            return
        elif message.slot > self.message.slot and self.time_ns is not None and not is_repeat:
            self._paces_ms.append((time_ns - self.time_ns) / 1e6 / (message.slot - self.message.slot))
        is_ours = message.digest == self.expected.digest
        self.slot_ms = self.expected.rules.slot_ms if is_ours else slot_by_epoch(message.slot, time_ns)
        if self.slot_ms is None and len(self._paces_ms) >= PACES:
            pace_ms, self._paces_ms = round(median_low(self._paces_ms)), []
            self.slot_ms = pace_ms if pace_ms in _SLOTS_MS else None
        if self.slot_ms:
            rules = Rules(junction_id=message.junction, slot_ms=self.slot_ms)
            self.hearing = Hearing(rules, self._due_until_s), digest_of(rules)

    def _due_until_s(self) -> float:
        """A car that is through may be switched off at any moment, so its silence is not loss."""
        is_through = phase_of(self.message) in THROUGH or self.expected.has_signed_off(self.message)
        return self.at_s if is_through else self.now_s()
