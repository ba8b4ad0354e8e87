"""A car with the rules of the radio and of stored state around it, still with no I/O.

The daemon and the simulator both drive this class. Each slot: `step`, save `unsaved` if there is any,
and only then `release`. Later in the slot, at `repeat_offset_ns`, send the `repeats`.
"""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import StrEnum
from typing import TYPE_CHECKING, NamedTuple

from v2vd.car.counters import MAX_SENDERS as MAX_SENDERS
from v2vd.car.counters import Counters
from v2vd.car.repeats import Repeater
from v2vd.core.car import Car, Command, Measurement
from v2vd.core.messages import ABSENT, FINISHED, Message, SiteMessage, Stranger, ballot_of, is_blind
from v2vd.core.reasons import Blocker, Why
from v2vd.core.safety.protocol import Stored
from v2vd.core.settings import Rules
from v2vd.core.site.geometry import ROUTES
from v2vd.wire.auth import SigningKey
from v2vd.wire.codec import encode

if TYPE_CHECKING:
    from v2vd.car.earth import Earth, Place

MAX_INBOX = 1024
DIFFERS = "its protocol, slot_ms or [intersection] differs from ours"
# After the clock is set back by up to this many slots the car waits, and so never uses a slot twice.
_WAIT_OUT_SLOTS = 3
_LAST_REPEAT = 0.9  # of the slot; a repeat that left later might well come late
_GOLDEN = (5**0.5 - 1) / 2


class Count(StrEnum):
    """What became of datagrams that were not used, and of slots in which nothing was sent."""

    LATE = "late"
    EARLY = "early"
    REPEATED = "repeated"
    LOST = "lost"
    GARBAGE = "garbage"
    OTHER_JUNCTION = "other_junction"
    OTHER_VERSION = "other_version"
    OTHER_SETTINGS = "other_settings"
    UNAUTHENTIC = "unauthentic"
    UNCHECKED = "unchecked"
    IMPOSSIBLE = "impossible"
    UNUSED = "unused"
    INBOX_FULL = "inbox_full"
    OVERFLOWED = "overflowed"
    SEND_FAILED = "send_failed"
    SLOTS_SKIPPED = "slots_skipped"


@dataclass(slots=True)
class Tally:
    """How usable messages came, and what the station did for others."""

    direct: int = 0
    through_repeats: int = 0  # only
    spare_repeats: int = 0  # of messages that it had already
    repeats_sent: int = 0


class Release(NamedTuple):
    message: Message | None
    datagram: bytes | None
    command: Command


def send_offset_ns(car_id: int, slot_ns: int) -> int:
    """Spread the cars over the second quarter of the slot, so that clocks a fifth of it apart still agree."""
    return int(slot_ns * (1 + car_id * _GOLDEN % 1) / 4)


def repeat_offset_ns(car_id: int, slot_ns: int) -> int:
    """Spread repeats from 0.55 to 0.8 of the slot: after all turns, and in time for a clock ahead."""
    return send_offset_ns(car_id, slot_ns) + slot_ns * 3 // 10


def _is_our_version(message: Message, rules: Rules) -> bool:
    if type(message) is SiteMessage:
        return rules.map is not None and (message.ballot is None) is (rules.voters is None)
    return rules.map is None and (ballot_of(message) is None) is (rules.voters is None)


def difference(message: Message, rules: Rules) -> str:
    """Say what may differ between our settings and those of a sender that we do not understand."""
    if (ballot_of(message) is None) != (rules.voters is None):
        return (
            "it checks in with no voters, and we do"
            if rules.voters
            else "it checks in with voters, and we have none"
        )
    if type(message) is not SiteMessage:
        return "it is at an [intersection], and we are on a [site]" if rules.map else DIFFERS
    if rules.map is None:
        return "it is on a [site], and we are at an [intersection]"
    return "its slot_ms, its map or the sizes in its [site] differ from ours"


class Station:
    def __init__(self, car: Car, on_discard: Callable[[Count, int | None, str], None] | None = None) -> None:
        self.car = car
        self.slot_ns = car.rules.slot_ms * 1_000_000
        self.counts: Counter[Count] = Counter()
        self.slot: int | None = None
        self.heard: list[int] = []  # the senders whose messages the last step used
        self.heard_through_repeats: list[int] = []  # those of them that did not come directly
        self.repeated: list[int] = []  # the cars whose datagrams it has sent again since the last step
        self.tally = Tally()
        self.unsaved: Stored | None = None
        self.store_fault: str | None = None
        self.place: Place | None = None  # of the body's centre, if the driver knows more than the route says
        self.earth: Earth | None = None
        if car.rules.site:
            from v2vd.car import earth

            self.earth = earth.Earth(car.rules)
        self.bsm_only: list[Stranger] = []  # for the next step, from the driver
        self.key: SigningKey | None = None
        self.holds_for_strangers = True
        self._on_discard = on_discard
        self._saved: Stored | None = None
        self._pending: list[Message] = []
        self._repeater = Repeater(car.protocol) if car.rules.repeat else None
        self._indirect: set[tuple[int, int]] = set()  # the id and slot of the pending that came as repeats
        self._strangers: set[int] = set()
        self._sighted: list[Stranger] = []  # those of which an authentic message is known
        self._counters = Counters()
        self._result: tuple[Message | None, Command, Measurement | None] | None = None

    def wants(self, message: Message, datagram: bytes = b"", is_repeat: bool = False) -> bool:
        """Whether a message is news from another car here. Asked of a forgery, this changes only counts.

        `is_repeat` says that the datagram was sent by another daemon than its author's.
        """
        protocol = self.car.protocol
        # The nonce, not the id alone: a second car with our id must not be mistaken for our own echo.
        if message.nonce == protocol.nonce and message.id == protocol.id:
            return False
        if message.junction != protocol.rules.junction_id and not self._is_here(message):
            listed = message.id in protocol.peers.roster
            cause = f"junction {message.junction}" + (
                f", although car {message.id} is on our roster" * listed
            )
            self.discard(Count.OTHER_JUNCTION, message.id if listed else None, cause)
            return False
        if self._counters.has_heard(message):
            if is_repeat and self.slot is not None and abs(message.slot - self.slot) <= 1:
                self.tally.spare_repeats += 1
                if self._repeater:
                    self._repeater.overhear(message, datagram)
            else:
                self.discard(Count.REPEATED, message.id, "heard before")
            return False
        return True

    def _is_here(self, message: Message) -> bool:
        """Whether a car that names another junction is at ours after all.

        `v2vd init` takes the id from the place, so a slip in one car's latitude would give it another.
        """
        rules = self.car.rules
        if self.earth is None or rules.site is None or rules.junction_id != rules.site.junction_id:
            return False
        return message.id in self.car.protocol.peers.strangers.seen or self.earth.is_here(message)

    def understands(self, message: Message) -> bool:
        rules = self.car.rules
        is_our_place = message.digest == self.car.digest and message.junction == rules.junction_id
        if type(message) is Message:  # as most of a crowd's are, so this is worth its own line
            return is_our_place and rules.wire_version == 1
        return is_our_place and _is_our_version(message, rules)

    def take(self, message: Message, time_ns: int, datagram: bytes = b"", is_repeat: bool = False) -> None:
        """Take in an honest car's message, which the kernel received at `time_ns` on the shared clock."""
        if self.wants(message, datagram, is_repeat):
            self.admit(message, time_ns, datagram, is_repeat)

    def admit(self, message: Message, time_ns: int, datagram: bytes = b"", is_repeat: bool = False) -> None:
        """Take in a message that the station `wants`. Without its `datagram` it is never repeated."""
        if lost := self._counters.note(message):  # first, or one recording could be a stranger for ever
            self.counts[Count.LOST] += lost
        slots_late, rules = time_ns // self.slot_ns - message.slot, self.car.rules
        if not self.understands(message):
            count = Count.OTHER_SETTINGS if _is_our_version(message, rules) else Count.OTHER_VERSION
            # Its slots may have another length, so one that seems early could be of any age.
            return self._sight(
                count, message, difference(message, rules), abs(slots_late) <= rules.alarm_slots
            )
        if slots_late:
            return self._miss(message, slots_late, timely=slots_late <= rules.alarm_slots)
        if len(self._pending) >= MAX_INBOX:
            return self.discard(Count.INBOX_FULL, message.id, f"over {MAX_INBOX} in a slot", always=True)
        self._pending.append(message)
        if is_repeat:
            self.tally.through_repeats += 1
            self._indirect.add((message.id, message.slot))
        else:
            self.tally.direct += 1
        if self._repeater and datagram:
            self._repeater.offer(message, datagram, is_repeat)
        return None

    def minds(self, car_id: int) -> bool:
        """Whether `repeats` needs all the acknowledgements of this car in this slot, and not just ours."""
        return self._repeater is not None and self._repeater.minds(car_id)

    def repeats(self, time_ns: int) -> Sequence[bytes]:
        """Return the datagrams of this slot to send again, unchanged and at once."""
        slot, into_ns = divmod(time_ns, self.slot_ns)
        if self._repeater is None or into_ns > self.slot_ns * _LAST_REPEAT:
            return ()
        chosen = self._repeater.choose(slot)
        self.tally.repeats_sent += len(chosen)
        self.repeated += chosen
        return [*chosen.values()]

    def _miss(self, message: Message, slots_late: int, timely: bool) -> None:
        count = Count.LATE if slots_late > 0 else Count.EARLY
        self._sight(count, message, f"{abs(slots_late)} slot(s) {count}", timely)

    def _sight(self, count: Count, message: Message, cause: str, timely: bool) -> None:
        """Count an authentic message that cannot be used, and tell the car that its sender is there."""
        protocol = self.car.protocol
        is_our_recording = message.id == protocol.id and message.counter <= protocol.counter
        has_room = len(self._sighted) < MAX_INBOX
        if self.holds_for_strangers and has_room and not is_our_recording:
            self._sighted.append(Stranger.of(message, timely))
        self.discard(count, message.id, cause, stranger=not has_room)

    def discard(
        self, count: Count, sender: int | None, cause: str, stranger: bool = False, always: bool = False
    ) -> None:
        """Count a datagram. A `stranger` holds the car if that is the setting; with `always`, anyway."""
        self.counts[count] += 1
        holds = always or (stranger and self.holds_for_strangers)
        if holds and sender is not None and len(self._strangers) < MAX_INBOX:
            self._strangers.add(sender)
        if self._on_discard:
            self._on_discard(count, sender, cause)

    def is_due(self, slot: int) -> bool:
        return self.slot is None or not 0 <= self.slot - slot <= _WAIT_OUT_SLOTS

    def step(self, slot: int, measurement: Measurement | None, holds: Sequence[Blocker] = ()) -> None:
        """Step the car on what was heard in the slot before this one."""
        if self.slot is not None and slot > self.slot + 1:
            self.counts[Count.SLOTS_SKIPPED] += slot - self.slot - 1
        self.slot, self.repeated = slot, []
        if self._repeater:
            self._repeater.begin(slot)
        pending, self._pending = self._pending, []
        inbox: list[Message | Stranger] = []
        self.heard = []
        for message in pending:
            if message.slot == slot - 1:
                inbox.append(message)
                self.heard.append(message.id)
            elif message.slot == slot:
                self._pending.append(message)
            else:  # we overslept, or our clock was stepped
                self._miss(message, slot - 1 - message.slot, timely=True)
        if self._strangers:
            inbox += map(Stranger, sorted(self._strangers))
            self._strangers.clear()
        if self._sighted:
            inbox += self._sighted
            self._sighted = []
        inbox += self.bsm_only  # last, so that a peer first heard in this slot is not taken for one
        if self.store_fault:
            holds = [Blocker(Why.STORE, self.store_fault), *holds]
        self._result = *self.car.step(slot, measurement, inbox, holds), measurement
        self._count_unused(
            self._result[0] is None or (bool(self.car.rules.voters) and is_blind(self._result[0]))
        )
        self.heard_through_repeats = []
        if indirect := self._indirect:
            self.heard_through_repeats = [car for car in self.heard if (car, slot - 1) in indirect]
            self._indirect = {each for each in indirect if each[1] == slot}
        stored = self.car.protocol.stored()
        if stored == self._saved:
            self.unsaved = self.store_fault = None
        else:
            self.unsaved = stored

    def _count_unused(self, blind: bool) -> None:
        if blind:  # the vehicle's fault is in the log already
            if self.heard and not self.car.protocol.check_in:
                self.counts[Count.UNUSED] += len(self.heard)
            return
        for sender, cause in self.car.protocol.peers.unused:
            self.heard.remove(sender)
            self.discard(Count.UNUSED, sender, cause)

    def saving(self) -> None:
        """A write has begun, so what is on disk is unknown until it ends well."""
        self._saved = None

    def saved(self, stored: Stored) -> None:
        self._saved = stored
        if stored == self.unsaved:
            self.unsaved = self.store_fault = None

    def _placed(self, message: Message, earth: "Earth") -> Message:
        """Fill in where on the Earth the car is, for as long as it is on its trip."""
        if not ABSENT < message.stage < FINISHED:
            return message
        place, centre_m = self.place, message.front_mm / 1000 - self.car.body.length_m / 2
        if place is None:
            if message.route not in ROUTES and centre_m > 0:  # it could have gone any of three ways
                return message
            place = earth.to_earth(earth.on_route(message.route, centre_m))
        lat, long, heading = place.in_j2735()
        return message._replace(lat=lat, long=long, heading=heading)

    def release(self) -> Release:
        """Return what may leave the daemon. Nothing that rests on unsaved state does."""
        assert self._result is not None
        message, command, measurement = self._result
        if self.unsaved is None:
            if self.earth and message:
                message = self._placed(message, self.earth)
            if self._repeater and message:
                self._repeater.said(message)
            return Release(message, message and encode(message, self.key), command)
        # Judged by what the vehicle says it has: the car counts a grant that was withheld here as made.
        if command.authority_m is not None and (
            not measurement or command.authority_m > measurement.authority_m
        ):
            command = command._replace(authority_m=None)
        return Release(
            None, None, command._replace(blocker=Blocker(Why.STORE, self.store_fault or "not saved yet"))
        )
