"""One radio channel that datagrams take turns on, for `sim` and `sumo` (docs/repeats.md)."""

from math import inf
from operator import itemgetter

from pydantic import BaseModel

from v2vd.car.airtime import airtime_ns
from v2vd.wire.auth import FleetKey

_KEY_BYTES = FleetKey.tag_bytes + 4  # what a fleet key's tag and id add, which simulated cars do without
_START = itemgetter(0)
_SQUARE_M = 1000.0  # datagrams are filed by squares of this side, so that those far away need no look
_AROUND = [complex(east, north) for east in (-1, 0, 1) for north in (-1, 0, 1)]
_PLACES = 8  # among more senders, the air is measured where it was busiest, and at one other in turn


class Airtime(BaseModel):
    """What was asked of the channel. A share is of a slot, at the place where the air was busiest."""

    bit_rate_mbps: float
    slots: int = 0  # in which anything was sent
    mean_share: float = 0.0
    peak_share: float = 0.0
    messages: int = 0
    repeats: int = 0
    late_messages: int = 0  # which did not fit in their slot
    late_repeats: int = 0

    def __add__(self, other: "Airtime") -> "Airtime":
        slots = self.slots + other.slots
        return Airtime(
            bit_rate_mbps=self.bit_rate_mbps,
            slots=slots,
            mean_share=round(
                (self.mean_share * self.slots + other.mean_share * other.slots) / (slots or 1), 4
            ),
            peak_share=max(self.peak_share, other.peak_share),
            messages=self.messages + other.messages,
            repeats=self.repeats + other.repeats,
            late_messages=self.late_messages + other.late_messages,
            late_repeats=self.late_repeats + other.late_repeats,
        )

    def __str__(self) -> str:
        return (
            f"Airtime at {self.bit_rate_mbps:g} Mb/s: {self.mean_share:.1%} of a slot on average, and "
            f"{self.peak_share:.1%} at most. Of {self.messages:,} messages {self.late_messages:,} did not "
            f"fit in their slot, and of {self.repeats:,} repeats {self.late_repeats:,}."
        )


class Medium:
    """First come, first served. A transmitter waits only for those within its range."""

    def __init__(self, bit_rate_mbps: float, slot_ns: int) -> None:
        self._bit_rate_mbps, self._slot_ns = bit_rate_mbps, slot_ns
        self._queues: dict[
            complex, list[tuple[int, int, complex]]
        ] = {}  # each datagram's start, end and place
        self._slot = 0
        self._busiest = 0j, 0.0  # a place, and the range there
        self._asked: dict[tuple[complex, float], int] = {}  # in that slot: airtime, by place and range
        self._slots = self._total_ns = self._peak_ns = 0
        self._sent, self._late = [0, 0], [0, 0]  # messages, and repeats

    @property
    def late_messages(self) -> int:
        return self._late[False]

    def transmit(
        self,
        size: int,
        ready_ns: int,
        due_ns: int,
        is_repeat: bool,
        place: complex = 0j,
        range_m: float = inf,
    ) -> int | None:
        """Return when a datagram has been sent, or None if its radio drops it after waiting a whole slot.

        Calls come in the order of `ready_ns`. Its slot ends at `due_ns`.
        """
        if ready_ns // self._slot_ns != self._slot:
            self._close_slot()
            self._slot = ready_ns // self._slot_ns
            self._queues = {
                square: left
                for square, queue in self._queues.items()
                if (left := [each for each in queue if each[1] > ready_ns])
            }
        takes_ns = airtime_ns(size + _KEY_BYTES, self._bit_rate_mbps)
        self._asked[place, range_m] = self._asked.get((place, range_m), 0) + takes_ns
        self._sent[is_repeat] += 1
        square, starts_ns = complex(place.real // _SQUARE_M, place.imag // _SQUARE_M), ready_ns
        queues = self._queues
        own = queues.setdefault(square, [])
        while own and own[0][1] <= ready_ns:
            del own[0]
        around = (
            queues.values()
            if range_m > _SQUARE_M or len(queues) <= len(_AROUND)
            else [queues[each] for step in _AROUND if (each := square + step) in queues]
        )
        heard = [
            each
            for queue in around
            for each in queue
            if each[1] > ready_ns and abs(each[2] - place) <= range_m
        ]
        # It takes the first gap, which there may be while its neighbours wait for cars that it cannot hear.
        for from_ns, to_ns, _ in sorted(heard, key=_START):
            if from_ns >= starts_ns + takes_ns:
                break
            if to_ns > starts_ns:
                starts_ns = to_ns
        self._late[is_repeat] += starts_ns + takes_ns >= due_ns
        if starts_ns - ready_ns > self._slot_ns:
            return None
        own.append((starts_ns, starts_ns + takes_ns, place))
        return starts_ns + takes_ns

    def _close_slot(self) -> None:
        asked, self._asked = self._asked, {}
        if not asked:
            return
        if any(range_m == inf for _, range_m in asked):
            busy_ns = sum(asked.values())
        else:
            places = [*asked]
            if len(places) > _PLACES:
                places = [self._busiest, places[self._slot % len(places)]]
            busy_ns = 0
            for place, range_m in places:
                there_ns = sum([ns for (other, _), ns in asked.items() if abs(other - place) <= range_m])
                if there_ns > busy_ns:
                    busy_ns, self._busiest = there_ns, (place, range_m)
        self._slots += 1
        self._total_ns += busy_ns
        self._peak_ns = max(self._peak_ns, busy_ns)

    def close(self) -> Airtime:
        self._close_slot()
        return Airtime(
            bit_rate_mbps=self._bit_rate_mbps,
            slots=self._slots,
            mean_share=round(self._total_ns / self._slot_ns / (self._slots or 1), 4),
            peak_share=round(self._peak_ns / self._slot_ns, 4),
            messages=self._sent[False],
            repeats=self._sent[True],
            late_messages=self._late[False],
            late_repeats=self._late[True],
        )
