"""What both protocols share: hearing peers, committing, withdrawing, and surviving a restart.

A protocol sees motion only as the few facts in a `Situation`, which is what lets the verifier explore this
very code. Each slot it is asked to `hear`, to `decide` and to `compose`, in that order.

A car's claim on the junction is in one of these states (docs/protocol.md, "The claim"):

| State         | Its authority    | Peers hear | Next                                                     |
|---------------|------------------|------------|----------------------------------------------------------|
| no `request`  | ends at the line | inbound    | `request`, when the protocol asks: `_negotiate`          |
| `request`     | ends at the line | inbound    | `committed`, when nothing blocks it: `_try_to_commit`    |
| `committed`   | passes the line  | committed  | `withdrawing`, on a `_doubt` while it can stop           |
| `withdrawing` | is cut back      | committed  | a new `request`, once the vehicle has given it back; or  |
|               |                  |            | `committed`, if it can stop no longer: `_reconsider`     |
"""

import zlib
from abc import ABC, abstractmethod
from collections.abc import Collection, Container, Iterator, Sequence

from v2vd.core.messages import (
    ABSENT,
    COMMITTED,
    EXIT,
    FINISHED,
    HB,
    INBOUND,
    MAX_ACKS,
    MAX_FINISHED,
    MAX_SITE_FINISHED,
    Ballot,
    Kind,
    Message,
    Message2,
    Stranger,
    is_gone,
)
from v2vd.core.reasons import Blocker, Why
from v2vd.core.safety import hearsay
from v2vd.core.safety.check_in import CheckIn
from v2vd.core.safety.claims import Progress
from v2vd.core.safety.clearances import announced
from v2vd.core.safety.crowd import CROWD_RELAYS, Crowd
from v2vd.core.safety.order import shares_exit
from v2vd.core.safety.peer import Standpoint
from v2vd.core.safety.peers import Peers
from v2vd.core.safety.strangers import is_on_the_road
from v2vd.core.safety.terms import Control, Handshake, Pair, Phase, Situation, Stored
from v2vd.core.settings import Rules

__all__ = [
    "ECHO_SLOTS",
    "NO_MOTION",
    "UNANSWERED",
    "Control",
    "Handshake",
    "Pair",
    "Phase",
    "Protocol",
    "Situation",
    "Stored",
]

ECHO_SLOTS = 3  # how old our newest message that a peer has heard may be, for its answer to count as prompt
_SPARE_BITS = {1: 1, 2: 16}  # of the nonce, by wire version, that a first request does without
NO_MOTION: tuple[int, ...] = tuple(Message._field_defaults.values())


UNANSWERED = (Why.UNHEARD, Why.NO_ACK, Why.VOTES, Why.LOST, Why.CHANGING)
_CONTROLS = dict.fromkeys(Phase, Control.MAIN) | {
    Phase.ABSENT: Control.CRUISE,
    Phase.APPROACH: Control.CRUISE,
    Phase.ENTER: Control.SAFE,
}


class Protocol(ABC):
    handshake: Handshake | None = None
    most_acks = MAX_ACKS
    _crowd: Crowd | None = None
    states_hardest_brake = False  # of its vehicle

    def __init__(self, car_id: int, rules: Rules, stored: Stored, nonce: int, now_s: int) -> None:
        self.id = car_id
        self.rules = rules
        self.nonce = nonce
        # Counters and requests go on rising: the stored count covers a clock that was set back, and the
        # clock covers a store that was deleted.
        self.start = max(stored.start + 1, now_s)
        self.counter = self.start << 32
        # With both gone, a start can repeat, and an old acknowledgement must not fit a new request.
        self.last_request = self.start << 32 | (
            0 if stored.start else nonce >> _SPARE_BITS[rules.wire_version]
        )
        # Before there were voters, every car of the roster was stored, wherever it was.
        peers = [each for each in stored.peers if each[1] or stored.roll or not rules.voters]
        self.peers = Peers(car_id, rules.roster or () if rules.asks_everyone else (), peers, stored.ahead)
        self.peers.restore(stored.floors, stored.cleared)
        self.check_in: CheckIn | None = None
        if rules.voters:
            self.check_in = CheckIn(car_id, rules, stored.roll, nonce, self.counter, self.peers.clearances)
        self._cleared_at = 0  # the counter of the newest clearance of this very car that it has acted on
        self._was_cleared = False  # and it has not checked in since
        self.trip, self.wire_trip, self.route = stored.trip, stored.wire_trip or stored.trip, stored.route
        self.closed = stored.closed
        self.ungranted = False
        self.given_up = 0  # the last trip, as messages called it, if it ended short of the exit
        self.begun = False
        self.alarms: dict[Why, tuple[int | str, int]] = {}  # whom each is about, and the slots it has left
        self._clear_trip()

    def _clear_trip(self) -> None:
        self.request = 0
        self.rank = 0
        self.committed = False
        self.withdrawing: Blocker | None = None
        self.through = False
        self.agreed = False
        # A peer that has heard only our first message may have a vehicle report from before we were placed.
        self.answers_from = self.counter + 2
        self.placed_at = self.counter
        # A car that has been cleared may be back, and may hold us for cleared in turn.
        listens = self.rules.rests_on_hearing or (self.rules.asks_everyone and self.peers.clearances.counters)
        self.to_listen = self.rules.listen_slots if listens else 0
        if self.check_in:
            self.check_in.begin(self.counter + 1)

    @property
    def lack(self) -> Blocker | None:
        """What keeps the car from having checked in, where there are voters."""
        return self.check_in.lack if self.check_in else None

    def change_roster(self, roster: frozenset[int] | None, voters: frozenset[int] | None) -> None:
        """Take other ids for the roster or the voters. Whether there are any cannot change."""
        if self.check_in and voters:
            self.check_in.change(roster, voters, self.counter)
        elif roster:
            self.peers.change_roster(roster)

    def clear(self, peer_id: int) -> bool:
        """Take an operator's or the vehicle's word that a car is gone. Return whether it mattered."""
        heard = hearsay.on_roll(self.check_in, peer_id)
        mattered = bool(heard) and peer_id not in self.peers.clearances
        return self.peers.clear(peer_id, heard) or mattered

    @property
    def may_cross(self) -> bool:
        """Whether the authority may reach past the line."""
        return self.committed and not self.withdrawing

    def stored(self) -> Stored:
        return self._stored()

    def _stored(self, but: Container[int] = (), passages: tuple[tuple[int, float], ...] = ()) -> Stored:
        # Every peer is kept, requesting or not. One that we acknowledged relies on us to ask it in turn,
        # and one that has not requested yet may be standing just ahead.
        peers, ahead, floors = [], [], []
        for peer_id, peer in self.peers.active.items():
            if peer_id in but:
                continue
            peers.append((peer_id, 0 if peer.unproven else peer.trip))
            if peer.ahead:  # or estimates that have drifted in a queue would decide it afresh
                ahead.append(peer_id)
            if peer.floor:
                floors.append((peer_id, peer.floor))
        if self.peers.strangers.seen or self.peers.lingering:
            peers += self._also_waited_for()
        return Stored(
            self.start,
            self.trip,
            tuple(peers),
            self.handshake,
            tuple(ahead),
            self.wire_trip,
            self.route,
            self.closed or self.ungranted,
            passages,
            tuple(floors),
            tuple(self.peers.clearances.counters.items()),
            self.check_in.kept(self.counter) if self.check_in else None,
        )

    def _also_waited_for(self) -> list[tuple[int, int]]:
        """Return the strangers, and the bodies in our exit lane. After a restart they are unheard peers."""
        cars = [message for message in self.peers.strangers.there() if message.id not in self.peers.active]
        if self.peers.lingering and self.route in range(len(self.rules.layout.paths)) and not self.closed:
            links = self.rules.zones.links[self.route or 0]
            cars += (body for body in self.peers.lingering.values() if shares_exit(links[body.route]))
        return [(message.id, message.trip) for message in cars]

    def is_new_trip(self, trip: int, route: int, left: bool) -> bool:
        """Whether the vehicle has been placed or taken off. It may use a number again, after a power cut."""
        if trip != self.trip:
            return True
        return bool(trip) and not left and (self.closed or self.route not in (route, None))

    def hear(self, own: Situation, inbox: Sequence[Message | Stranger]) -> None:
        """Take in the messages of the last slot."""
        self._next_slot()
        if self.is_new_trip(own.trip, own.route, own.left) or not self.begun:
            self._begin(own)
        elif self.to_listen:
            self.to_listen -= 1
        self.closed, self.ungranted = own.left, own.ungranted
        was_asking = bool(self.lack)
        passed_over = self._hear_of_others(inbox)
        if inbox := self._concerning(inbox):
            standpoint = self._standpoint(own)
            nonces, hear = {self.id: self.nonce}, self.peers.hear
            for message in inbox:
                if isinstance(message, Stranger):
                    self._meet(message)
                elif nonces.setdefault(message.id, message.nonce) != message.nonce:
                    self._alarm(Why.TWINS, message.id)
                    self.peers.unused.append((message.id, "two cars have this id"))
                elif message.id in passed_over:
                    continue
                elif message.id != self.id and not hear(message, standpoint):
                    self._alarm(Why.FULL, message.id)
        if self.check_in:
            self._follow_roll(self.check_in, was_asking)
        if self.peers.strangers.seen and Why.STRANGER not in self.alarms:
            for message in self.peers.strangers.there()[:1]:
                self.alarms[Why.STRANGER] = message.id, 1

    def overhear(self, inbox: Sequence[Message | Stranger]) -> None:
        """With no word from our vehicle we can place nobody, but a car that is heard is still there."""
        self._next_slot()
        was_asking = bool(self.lack)
        self._hear_of_others(inbox)
        if self.check_in:
            self._follow_roll(self.check_in, was_asking)
        for message in inbox:
            if isinstance(message, Stranger):
                self._meet(message)
            elif not self.check_in:  # or the roll has it
                self._meet(Stranger.of(message, timely=True))

    def _concerning(self, inbox: Sequence[Message | Stranger]) -> Sequence[Message | Stranger]:
        """Return the messages whose senders are to be peers."""
        return inbox

    def _hear_of_others(self, inbox: Sequence[Message | Stranger]) -> Collection[int]:
        """Take in the votes, records and clearances. Return the senders whose messages end here."""
        check_in = self.check_in
        for message in hearsay.hear_of_clearances(self.peers, check_in, inbox):
            self._hear_own_clearance(message)
        if check_in is None:
            return ()
        messages = [each for each in inbox if not isinstance(each, Stranger)]
        passed_over = check_in.hear(messages, self.counter)
        hearsay.void_by_roll(self.peers, check_in)
        if check_in.overtaken_by:
            self._count_on_from(
                max(check_in.overtaken_by >> 32, messages[0].slot * self.rules.slot_ms // 1000)
            )
            check_in.start_anew(self.counter)
        self._was_cleared &= bool(check_in.lack)
        if self._was_cleared:
            self._alarm(Why.CLEARED, self.id)
        return passed_over

    def _hear_own_clearance(self, message: Message) -> None:
        """Others may have gone through the place where a car stands that was cleared during its trip."""
        if not self.trip or self.closed:
            return
        counter, _ = announced(message).get(self.id, (0, 0))
        if max(self.placed_at, self._cleared_at) < counter <= self.counter:
            self._cleared_at = counter
            self._alarm(Why.CLEARED, self.id)
            if self.check_in:
                self._was_cleared = True
                self.check_in.begin(self.counter + 1)

    def _count_on_from(self, start: int) -> None:
        """Take a start above those of an earlier life, whose records would otherwise win over ours."""
        self.start = min(max(self.start, start) + 1, 2**32 - 2)
        self.counter = self.last_request = self.peers.own_counter = self.start << 32
        self.answers_from = self.counter + 2
        if self.request:
            self._renew(self.rank)

    def _follow_roll(self, check_in: CheckIn, was_asking: bool) -> None:
        hearsay.dismiss_the_gone(self.peers, check_in)
        hearsay.expect_the_named(self.peers, check_in, was_asking and bool(self.trip) and not self.closed)

    def _next_slot(self) -> None:
        peers = self.peers
        peers.own_counter = self.counter
        if self.alarms:
            self.alarms = {why: (who, left - 1) for why, (who, left) in self.alarms.items() if left > 1}
        if peers.unused:
            peers.unused = []
        if peers.strangers.seen:
            peers.strangers.age()

    def _standpoint(self, own: Situation) -> Standpoint | None:
        if not own.trip or own.left:
            return None
        place = own.front_m, own.sigma_m, self.rules.margin_sigmas, own.held_m
        return Standpoint(
            self.rules.zones.links[own.route], *place, self.committed, self._recent(), self.counter
        )

    def _recent(self) -> int:
        """Return the oldest of our counters that a prompt answer can list."""
        return max(self.counter - ECHO_SLOTS, self.answers_from)

    def _meet(self, stranger: Stranger) -> None:
        if stranger.unreadable:
            self.alarms[Why.UNREADABLE] = stranger.unreadable, self.rules.alarm_slots
        elif stranger.id in self.peers.active:  # we wait for it as it is
            if stranger.message and not self.rules.asks_everyone:
                self.peers.hear_farewell(stranger.message)
        elif stranger.bsm_only:
            self._alarm(Why.BSM_ONLY, stranger.id)
        elif self.rules.roster is not None:  # which says that there is no such car
            return
        elif stranger.message is None:
            self._alarm(Why.STRANGER, stranger.id)
        elif self.peers.is_news(stranger.message):
            self._sight(stranger.message, stranger.timely)

    def _sight(self, message: Message, timely: bool) -> None:
        slots = self.rules.alarm_slots
        since = max(self.counter - slots, self.start << 32)
        if self.trip and not self.closed:
            since = min(since, self.placed_at)
        genuine = timely or self.peers.lists_us_since(message, since + 1)
        self.peers.strangers.note(message, genuine, slots)
        # Until it proves itself, a lower counter than we have heard is taken for a recording.
        is_doubtful = not (genuine and is_on_the_road(message)) and not is_gone(message)
        if is_doubtful and message.counter > self.peers.newest(message.id):
            self._alarm(Why.STRANGER, message.id)

    def _alarm(self, why: Why, peer_id: int) -> None:
        self.alarms[why] = peer_id, self.rules.alarm_slots

    def _begin(self, own: Situation) -> None:
        """The vehicle has been placed on the road or taken off it, or the daemon has started."""
        resumes = not self.is_new_trip(own.trip, own.route, own.left)
        self.peers.start_over(same_trip=resumes)
        self._clear_trip()
        if not resumes:
            self.given_up = 0 if own.trip or self.closed else self.wire_trip
            self.wire_trip = own.trip and self._name(own.trip)
        self.trip, self.route, self.begun = own.trip, own.route if own.trip else None, True
        # Only the vehicle's authority says whether it was committed. A drifting estimate alone could tell a
        # car that waits at the line that it can no longer stop.
        if own.released and not own.ungranted:
            self.committed, self.withdrawing = True, Blocker(Why.RESTARTED)

    def _name(self, trip: int) -> int:
        """Name a trip for the wire. With the vehicle's number, an old relay could end a new trip."""
        return zlib.crc32(f"{self.nonce},{self.counter},{trip}".encode()) or 1

    def decide(
        self, own: Situation, rank: int, holds: Sequence[Blocker] = (), ready: bool = True
    ) -> list[Blocker]:
        """Request, commit or withdraw, and return what stands in the way.

        The driver's `holds` forbid a commit, and so does a scheduler that is not `ready`.
        """
        if not own.trip or own.left:
            return []
        if self.committed:
            self.through = own.through or (self.through and not own.reversing)
            self._reconsider(own, holds)
        self._negotiate(own, rank)
        if self.committed:
            return [self.withdrawing] if self.withdrawing else []
        return self._try_to_commit(own, holds, ready)

    def _reconsider(self, own: Situation, holds: Sequence[Blocker]) -> None:
        """Move a committed car's claim on. One that cannot stop at the line is safest driving through."""
        if own.can_stop:
            self.withdrawing = self.withdrawing or self._own_doubt(own, holds) or self._doubt(own)
        else:
            self.withdrawing = None
        has_given_it_back = not own.released
        if self.withdrawing and has_given_it_back:
            self.committed, self.withdrawing = False, None
            self._renew(self.rank)

    def _try_to_commit(self, own: Situation, holds: Sequence[Blocker], ready: bool) -> list[Blocker]:
        blockers = [*holds]
        if own.reversing or (own.resting and not self.withdrawing):
            blockers.append(Blocker(Why.REVERSING if own.reversing else Why.RESTING))
        for why, (who, _) in self.alarms.items():
            blockers.append(Blocker(why, who))
        blockers += self._blockers(own)
        if self.to_listen:
            blockers.append(Blocker(Why.LISTENING))
        if self.request and not ready and not blockers:
            blockers.append(Blocker(Why.EARLY))
        self.committed = bool(self.request) and not blockers
        return blockers

    def _renew(self, rank: int) -> None:
        """Make a new request. A rank never changes under an old number, for that has been acknowledged."""
        self.last_request += 1
        self.request, self.rank = self.last_request, rank

    def stranger(self) -> Blocker | None:
        """Return a car that is there but that we cannot place: it might be standing just ahead."""
        for why in (Why.STRANGER, Why.BSM_ONLY, Why.UNREADABLE, Why.FULL, Why.CLEARED):
            if why in self.alarms:
                return Blocker(why, self.alarms[why][0])
        return None

    def unplaced(self) -> Blocker | None:
        """Return a reason why a car that is known of, or that the voters could name, might be just ahead."""
        if lack := self.lack:
            return lack
        for peer_id, peer in self.peers.active.items():
            if peer.message is None:
                return Blocker(Why.UNHEARD, peer_id)
        return None

    def deafness(self, holds: Sequence[Blocker]) -> Blocker | None:
        """Return a fault of the radio, where that could hide a car: with neither a roster nor voters."""
        if holds and self.rules.rests_on_hearing:
            return next((hold for hold in holds if hold.why is Why.RADIO), None)
        return None

    def _own_doubt(self, own: Situation, holds: Sequence[Blocker]) -> Blocker | None:
        """Return a reason to withdraw that lies with this car, and not with a peer."""
        if own.reversing or own.resting:
            return Blocker(Why.REVERSING if own.reversing else Why.RESTING)
        return self.deafness(holds)

    def _doubt(self, own: Situation) -> Blocker | None:
        """Return a reason for a committed car to withdraw, if it still can."""
        return self.stranger() if self.alarms else None

    def is_wanted(self) -> bool:
        """Whether another car asks for our place, and the protocol has a way to give it up."""
        return False

    def compose(self, own: Situation, slot: int, digest: int, motion: tuple[int, ...] = NO_MOTION) -> Message:
        """Return this slot's message. `motion` holds its fields from `front_mm` on."""
        self.counter += 1
        is_over = own.left or bool(self.given_up)
        if is_over:
            stage = FINISHED
        elif self.committed or own.overrun:  # for its peers, an overrun is as good as a commit
            stage = COMMITTED
        else:
            stage = INBOUND if own.trip else ABSENT
        fields = (
            EXIT if is_over or self.through else self._kind(),
            slot,
            self.rules.junction_id,
            self.id,
            digest,
            self.nonce,
            self.counter,
            stage,
            self.wire_trip or self.given_up,
            0 if self.rules.map else own.route,
            self.request,
            self.rank,
            0 if self.rules.map else own.mti_ms,
            # With no answer in it, an EXIT frees only those that heard this trip.
            *self._lists(answers=not own.lapsed),
        )
        return self._completed(tuple.__new__(Message, fields + motion), own.progress, blind=False)

    def compose_blind(self, slot: int, digest: int) -> Message | None:
        """Return a message that says nothing of the vehicle. A daemon whose vehicle is off can still vote."""
        if self.check_in is None:
            return None
        self.counter += 1
        head = HB, slot, self.rules.junction_id, self.id, digest, self.nonce, self.counter, ABSENT
        return self._completed(Message(*head, 0, 0, 0, 0, 0, *self._lists(answers=False)), None, blind=True)

    def _completed(self, message: Message, own: Progress | None, blind: bool) -> Message:
        """Add what version 2 has more."""
        if self.check_in is None:
            return message
        wanted = [*self.peers.active, *self.peers.lingering] if message.stage in (INBOUND, COMMITTED) else []
        return Message2.joined(message, self._ballot(self.check_in, message, blind, wanted))

    def _ballot(self, check_in: CheckIn, message: Message, blind: bool, waits_for: list[int]) -> Ballot:
        return check_in.ballot(message, blind, self.peers.clearances.fresh(self.counter) or waits_for)

    def _lists(self, answers: bool) -> tuple[tuple[tuple[int, int, int], ...], tuple[tuple[int, int], ...]]:
        """Return the message's `acks` and `finished`."""
        clearances = self.peers.clearances
        marks, rows = (
            clearances.announce(self.counter) if clearances.counters or clearances.voided else ((), ())
        )
        if self.states_hardest_brake and self.rules.map is None:
            marks = [(self.id, 0), *marks]
        room = self.most_acks - len(rows)
        if self.check_in:
            room = min(room, MAX_ACKS - len(rows) - self.check_in.rows_taken())
        acks = self._acks(room) if answers else ()
        if self.check_in:  # whose sign-offs take the place of relays
            return (*rows, *self.check_in.listing(acks, room)), (*marks,)
        room = MAX_FINISHED if self.rules.wire_version == 1 else MAX_SITE_FINISHED
        room -= len(marks)
        relays = self.peers.relays(self.counter, min(room, CROWD_RELAYS) if self.is_crowded else room)
        return (*rows, *acks), (*marks, *relays)

    @property
    def is_crowded(self) -> bool:
        """Whether it lists only what is new. The tables of version 2 are small enough as they are."""
        return len(self.peers.active) > MAX_ACKS and self.rules.wire_version == 1

    def _acks(self, room: int) -> tuple[tuple[int, int, int], ...]:
        if not self.is_crowded:
            return self.peers.acks(self.counter, room)
        self._crowd = self._crowd or Crowd()
        return self._crowd.choose(self.peers.all_acks(), room, self.counter)

    def phase(self, own: Situation, blockers: Sequence[Blocker]) -> Phase:
        if not own.trip:
            return Phase.ABSENT
        if own.left or self.through:
            return Phase.EXIT
        if self.may_cross:
            return Phase.CROSS
        if not self.request:
            return Phase.APPROACH
        for blocker in blockers:
            if blocker.why in UNANSWERED:
                return Phase.ENTER
        return Phase.WAIT

    def control(self, phase: Phase) -> Control:
        return _CONTROLS[phase]

    def skip(self) -> None:
        """Note that one or more slots have passed without a step."""
        self.answers_from = max(self.answers_from, self.counter + 1)
        if self.check_in:
            self.check_in.skip()

    @abstractmethod
    def _negotiate(self, own: Situation, rank: int) -> None:
        """Move the request on, given what has been heard."""

    @abstractmethod
    def _blockers(self, own: Situation) -> Iterator[Blocker]:
        """Yield the peers that keep an uncommitted car from committing."""

    @abstractmethod
    def _kind(self) -> Kind:
        """Return what to send until COND2 holds."""
