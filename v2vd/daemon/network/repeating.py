"""Sends a station's repeats, later in the slot. It has a timer of its own, so that it can cost no step."""

import asyncio
from collections.abc import Callable

from v2vd.car.station import Station, repeat_offset_ns
from v2vd.daemon.network.channel import Channel

SEND_BY = 0.95  # of the slot; any later, and a datagram would arrive late
_MOST_READ = 32  # before it repeats; to work off a flood here could delay the next step


class Repeating:
    def __init__(self, station: Station, channel: Channel, now_ns: Callable[[], int]) -> None:
        self._station = station
        self._channel = channel
        self._now_ns = now_ns
        self._offset_ns = repeat_offset_ns(station.car.protocol.id, station.slot_ns)
        self._timer: asyncio.TimerHandle | None = None

    def plan(self, boundary_ns: int) -> None:
        """Repeat in the slot that began then."""
        self.cancel()
        if self._station.car.rules.repeat:
            wait_s = (boundary_ns + self._offset_ns - self._now_ns()) / 1e9
            self._timer = asyncio.get_running_loop().call_later(wait_s, self.send, boundary_ns)

    def _is_in_time(self, boundary_ns: int) -> bool:
        return 0 <= self._now_ns() - boundary_ns < SEND_BY * self._station.slot_ns

    def send(self, boundary_ns: int) -> None:
        self._channel.receive(_MOST_READ)  # another daemon may just have made the same repeat
        if self._is_in_time(boundary_ns):
            station = self._station
            for datagram, author in zip(station.repeats(self._now_ns()), [*station.repeated], strict=False):
                if not (self._is_in_time(boundary_ns) and self._channel.repeat(datagram)):
                    station.tally.repeats_sent -= 1
                    station.repeated.remove(author)

    def cancel(self) -> None:
        if self._timer:
            self._timer.cancel()
