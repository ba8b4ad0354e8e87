"""The half of a protocol that knows who is there: peers, strangers, clearances and the roll of the voters.

The other half, which asks those cars and commits, is `Protocol`.
"""

import zlib
from abc import ABC, abstractmethod
from collections.abc import Collection, Sequence

from v2vd.core.messages import Message, Stranger, is_gone
from v2vd.core.reasons import Blocker, Why
from v2vd.core.safety import hearsay
from v2vd.core.safety.clearances import announced
from v2vd.core.safety.peer import Standpoint
from v2vd.core.safety.peers import Peers
from v2vd.core.safety.strangers import is_on_the_road
from v2vd.core.safety.terms import Situation, Stored
from v2vd.core.safety.voting.check_in import CheckIn
from v2vd.core.settings import Rules

ECHO_SLOTS = 3  # how old our newest message that a peer has heard may be, for its answer to count as prompt


class Hearing(ABC):
    def __init__(self, car_id: int, rules: Rules, stored: Stored, nonce: int, now_s: int) -> None:
        self.id = car_id
        self.rules = rules
        self.nonce = nonce
        # Counters and requests go on rising: the stored count covers a clock that was set back, and the
        # clock covers a store that was deleted.
        self.start = max(stored.start + 1, now_s)
        self.counter = self.start << 32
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

    def skip(self) -> None:
        """Note that one or more slots have passed without a step."""
        self.answers_from = max(self.answers_from, self.counter + 1)
        if self.check_in:
            self.check_in.skip()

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
        self.counter = self.peers.own_counter = self.start << 32
        self.answers_from = self.counter + 2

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

    @abstractmethod
    def _standpoint(self, own: Situation) -> Standpoint | None:
        """Return what this slot's messages are judged by, or None while the vehicle is off the road."""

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

    def _name(self, trip: int) -> int:
        """Name a trip for the wire. With the vehicle's number, an old relay could end a new trip."""
        return zlib.crc32(f"{self.nonce},{self.counter},{trip}".encode()) or 1

    # Reasons why a car might be there, unknown to us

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
