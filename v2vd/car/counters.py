"""Tells from each sender's counters which messages have been heard before, and how many were lost."""

from v2vd.core.messages import Message

MAX_SENDERS = 1024
_WINDOW = 64  # how many of a sender's counters are remembered
_ALL_GAPS = (1 << _WINDOW) - 1


class Counters:
    def __init__(self) -> None:
        # By id and nonce: the newest counter, and a bit for each before it that is still missing.
        self._seen: dict[tuple[int, int], tuple[int, int]] = {}

    def has_heard(self, message: Message) -> bool:
        """One that is older than the window counts as heard."""
        seen = self._seen.get((message.id, message.nonce))
        return seen is not None and (behind := seen[0] - message.counter) >= 0 and not seen[1] >> behind & 1

    def note(self, message: Message) -> int:
        """Note a new message. Return how many were lost just before it, or −1 if it fills such a gap."""
        sender, lost = (message.id, message.nonce), 0
        newest, gaps = self._seen.pop(sender, (message.counter - 1, 0))
        ahead = message.counter - newest
        if ahead == 1 and message.counter & 0xFFFF:  # as nearly all are
            newest, gaps = newest + 1, gaps << 1 & _ALL_GAPS
        elif ahead <= 0:
            lost, gaps = -1, gaps ^ 1 << -ahead
        elif message.counter >> 32 > newest >> 32:  # it counts on from a later start
            newest, gaps = message.counter, 0
        else:
            shift = min(ahead, _WINDOW)
            lost, newest, gaps = ahead - 1, message.counter, (gaps << shift | (1 << shift) - 2) & _ALL_GAPS
        self._seen[sender] = newest, gaps
        if len(self._seen) > MAX_SENDERS:
            del self._seen[next(iter(self._seen))]
        return lost
