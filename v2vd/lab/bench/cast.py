"""Scripted cars, whose messages cost far less to make than a daemon's, and a daemon's parts to hear them."""

from collections.abc import Callable
from random import Random

from v2vd.car.station import Station
from v2vd.config.keys import Security
from v2vd.core.car import Car
from v2vd.core.messages import ENTER, INBOUND, Message
from v2vd.core.planning.scheduler import RANKS_PER_SLOT
from v2vd.core.safety.protocol import Stored
from v2vd.core.settings import Body, Rules, digest_of
from v2vd.daemon.network.gate import Gate
from v2vd.daemon.records.link_quality import Hearing
from v2vd.daemon.records.log import Journal
from v2vd.lab.bench.rig import SUBJECT_ID
from v2vd.wire.auth import Keyring

RULES = Rules()
SLOT_NS = RULES.slot_ms * 1_000_000
TAIL_MM = 7500  # behind the front: a car's length, and the margin for a σ of half a metre
_DIGEST = digest_of(RULES)


def inbound(car_id: int, route: int, slot: int, front_mm: int, speed: int = 0) -> Message:
    """Return the first message of a car that requests, with numbers as large as a real one's."""
    random, start = Random(car_id), slot * RULES.slot_ms // 1000 << 32
    return Message(
        kind=ENTER,
        slot=slot,
        junction=RULES.junction_id,
        id=car_id,
        digest=_DIGEST,
        nonce=random.getrandbits(32),
        counter=start + 1,
        stage=INBOUND,
        trip=1 + random.getrandbits(31),
        route=route,
        request=start + 1,
        rank=slot * RANKS_PER_SLOT - front_mm,
        mti_ms=-front_mm // 10,
        acks=(),
        finished=(),
        front_mm=front_mm,
        tail_mm=front_mm - TAIL_MM,
        authority_mm=min(0, front_mm + 100 * speed + 3000),
        lat=481_234_567,
        long=115_678_901,
        heading=7200,
        accuracy=10,
        speed=speed,
        length_cm=450,
        width_cm=180,
        brake=450,
    )


def ack(message: Message) -> tuple[int, int, int]:
    return message.id, message.request, message.counter


class Receiver:
    """A daemon from its socket to its car, on a clock of the caller's."""

    def __init__(self, keyring: Keyring, now_s: Callable[[], float]) -> None:
        self.journal = Journal(SUBJECT_ID, now_s=now_s)
        self.hearing = Hearing(RULES, now_s)
        car = Car.start(SUBJECT_ID, Body(), RULES, Stored(), 2**31, int(now_s()))
        self.station = Station(car, self.journal.discarded)
        self.gate = Gate(self.station, self.hearing, Security(), keyring)
