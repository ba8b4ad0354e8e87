"""What it costs to hear a crowd: three daemons at once, with none, 20 and 200 peers; then one with voters."""

import json
import socket
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from typing import NamedTuple

from v2vd.car.station import send_offset_ns
from v2vd.core.messages import MAX_ACKS, Ballot, Message, Message2, ballot_of
from v2vd.core.safety.room import take_turns
from v2vd.core.safety.voting.electorate import digest
from v2vd.core.settings import Rules, digest_of
from v2vd.core.site.geometry import ARMS, TURNS, route_of
from v2vd.lab.bench.cast import SLOT_NS, ack, inbound
from v2vd.lab.bench.figures import Figure
from v2vd.lab.bench.rig import (
    FAR_OUT,
    SUBJECT_ID,
    Rig,
    Subject,
    cpu_s,
    resident_mb,
    sender,
    sleep_until,
    subject,
)
from v2vd.lab.live.launcher import START_S
from v2vd.wire.codec import encode

FEW, MANY = 20, 200
_SETTLE_SLOTS = 20  # in which everyone is stored and acknowledged
_SPACING_MM = 12_000
_FIRST_ID = 1000
_VOTERS = SUBJECT_ID, _FIRST_ID, _FIRST_ID + 1
_IN_LINE = {"distance_m": 4, "speed_mps": 0}


class Send(NamedTuple):
    time_ns: int
    datagram: bytes
    address: tuple[str, int]


class Crowd:
    """Cars that queue on all four arms. The daemon's own is first on its arm, and ranks after the others."""

    def __init__(self, car: Subject, size: int, slot: int, voters: Sequence[int] = ()) -> None:
        self._car = car
        self._voters = voters
        self._digests = digest_of(Rules(voters=frozenset(voters) or None)), digest(voters)
        self._votes: tuple[tuple[int, int], ...] = ()
        self._slot = slot
        self._subject: list[tuple[int, int, int]] = []
        self._acknowledged: dict[int, int] = {}
        self._firsts = []
        for index in range(size):
            place, arm = divmod(index, len(ARMS))
            route = route_of(ARMS[arm], TURNS[index % len(TURNS)])
            front_mm = -4000 - _SPACING_MM * (place + (ARMS[arm] == "south"))
            self._firsts.append(inbound(_FIRST_ID + index, route, slot, front_mm))

    @property
    def has_heard(self) -> bool:
        return bool(self._subject)

    def listen(self) -> None:
        for message, _ in self._car.sent():
            self._subject = [ack(message)]
            if ballot := ballot_of(message):
                self._votes = ((message.id, ballot.stay),) if ballot.asks else ()
            self._acknowledged.update((car_id, request) for car_id, request, _ in message.acks)

    def _with_ballot(self, message: Message, stay: int) -> Message:
        """The crowd has checked in. Those of it that are voters vote for the daemon's car when it asks."""
        votes = self._votes if message.id in self._voters else ()
        ballot = Ballot(self._digests[1], life=message.nonce, stay=stay, votes=votes)
        return Message2.joined(message._replace(digest=self._digests[0]), ballot)

    def sends(self, slot: int) -> list[Send]:
        self.listen()
        age, network = slot - self._slot, self._car.network
        heard = [(first.id, first.request, first.counter + age - 1) for first in self._firsts]
        sends = []
        for index, first in enumerate(self._firsts):
            acks = take_turns(heard[:index] + self._subject + heard[index + 1 :], MAX_ACKS, slot + index)
            message = first._replace(slot=slot, counter=first.counter + age, acks=acks)
            if self._voters:
                message = self._with_ballot(message, first.counter)
            time_ns = slot * SLOT_NS + send_offset_ns(first.id, SLOT_NS)
            sends.append(Send(time_ns, encode(message, self._car.key), (network.group, network.port)))
        return sends

    def used(self, slots: range) -> int:
        """Count the messages of these slots that the daemon stepped on, from cars that it acknowledges."""
        self.listen()
        known = {first.id for first in self._firsts if self._acknowledged.get(first.id) == first.request}
        trace = (self._car.folder / f"radio-{SUBJECT_ID}.jsonl").read_text(encoding="utf-8")
        lines = map(json.loads, trace.split("\n")[:-1])
        # A car that had crossed, or that had not checked in and so made no request, would have less to do.
        steps = (line for line in lines if line["slot"] - 1 in slots and line["sent"] not in ("EXIT", "HB"))
        return sum(len(known.intersection(line["heard"])) for line in steps)


def _play(link: socket.socket, crowds: list[Crowd], slot: int) -> None:
    for send in sorted(send for crowd in crowds for send in crowd.sends(slot)):
        sleep_until(send.time_ns)
        link.sendto(send.datagram, send.address)
    sleep_until(slot * SLOT_NS + SLOT_NS // 2)  # by when the daemons have sent too


class Cost(NamedTuple):
    cpu_s: float  # for a slot
    used: float  # the share of the crowd's messages
    peak_mb: float


def _costs(
    rig: Rig, sizes: Sequence[int], voters: Sequence[int], show: Callable[[float], None]
) -> list[Cost]:
    """Run a daemon for each size of crowd, all at once."""
    with ExitStack() as stack:
        keys = {"witnesses": list(voters)} if voters else {}
        cars = [
            stack.enter_context(subject(rig, _IN_LINE if size else FAR_OUT, 100, **keys)) for size in sizes
        ]
        link = stack.enter_context(sender())
        # The crowd is there first, or the car would find the junction empty and cross.
        slot = time.time_ns() // SLOT_NS + 1
        crowds = [Crowd(car, size, slot - 100, voters) for car, size in zip(cars, sizes, strict=True)]
        for car in cars:
            car.daemon.start()
        deadline_s = time.monotonic() + START_S
        while not all(crowd.has_heard for crowd in crowds):
            _play(link, crowds, time.time_ns() // SLOT_NS + 1)
            for car in cars:
                car.require_hope(deadline_s)
        first = time.time_ns() // SLOT_NS + 1 + _SETTLE_SLOTS
        slots = range(first, first + max(1, round(rig.seconds * 1e9 / SLOT_NS)))
        for slot in range(first - _SETTLE_SLOTS, first):
            _play(link, crowds, slot)
        before = [cpu_s(car.pid) for car in cars]
        for slot in slots:
            _play(link, crowds, slot)
            show((slot - first) / len(slots))
        spent = [cpu_s(car.pid) - before_s for car, before_s in zip(cars, before, strict=True)]
        _play(link, crowds, slots.stop)  # in which the daemons step on the last
        sleep_until((slots.stop + 1) * SLOT_NS)
        return [
            Cost(
                spent_s / len(slots),
                crowd.used(slots) / (size or 1) / len(slots),
                resident_mb(car.pid, peak=True),
            )
            for car, crowd, size, spent_s in zip(cars, crowds, sizes, spent, strict=True)
        ]


def measure(rig: Rig) -> list[Figure]:
    costs = _costs(rig, (0, FEW, MANY), (), lambda share: rig.show(share / 2))
    (voting,) = _costs(rig, (MANY,), _VOTERS, lambda share: rig.show((1 + share) / 2))
    alone, few, many = (cost.cpu_s for cost in costs)
    used, peak_mb = min(costs[1].used, costs[2].used, voting.used), costs[2].peak_mb
    each_few, each_many = (few - alone) / FEW * 1e6, (many - alone) / MANY * 1e6
    return [
        Figure("cpu", f"a core, with {MANY} peers", 100 * many / (SLOT_NS / 1e9), "%", most=10),
        Figure("cpu_voters", "the same, with voters", 100 * voting.cpu_s / (SLOT_NS / 1e9), "%"),
        Figure(
            "per_peer",
            "for a peer and slot",
            each_many,
            "µs",
            most=2 * each_few,
            yardstick=each_few,
            against=f"with {FEW} peers",
            rule="2 ×",
        ),
        Figure("used", "messages used", 100 * used, "%", least=99),
        Figure("resident", "peak resident memory", peak_mb, "MB", most=70),
    ]
