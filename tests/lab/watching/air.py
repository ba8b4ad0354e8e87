"""A board with a clock of the test's own, and cars that send to it."""

from tests.wire.test_codec import SAMPLE
from v2vd.car.station import send_offset_ns
from v2vd.lab.watching.board import Board
from v2vd.wire.codec import encode

START_MS = SAMPLE.slot * 100


class Air:
    def __init__(self, *settings, **keys):
        self.now_s = 0.0
        self.board = Board(*settings, **keys, now_s=lambda: self.now_s)

    def send(self, step=0, slot_ms=100, ahead_ms=0, key=None, sample=SAMPLE, repeated=False, **changes):
        """Deliver the message of the `step`th slot, on time by a clock that is `ahead_ms` fast."""
        slot = (START_MS + ahead_ms) // slot_ms + step
        message = sample._replace(**{"slot": slot, "counter": SAMPLE.counter + step, **changes})
        self.now_s = step * slot_ms / 1000
        time_ns = (slot * slot_ms - ahead_ms) * 10**6 + send_offset_ns(message.id, slot_ms * 10**6)
        if repeated:  # by another daemon, later in the slot
            return self.board.take(encode(message, key), time_ns + slot_ms * 400_000, "10.27.35.9", True)
        return self.board.take(encode(message, key), time_ns, "10.27.35.1")

    def only(self):
        (car,) = self.board.cars()
        return car
