"""Check-in: a car learns from a majority of the voters which cars it could meet (docs/check-in.md).

Why it is safe. A voter stores a car's record, and then looks up the cars whose records touch it. It votes
only once the car has shown that it holds those records too. Two majorities share a voter, and that voter
stored one of two records first. So of two cars that could meet, one knows of the other, and has to ask it.
"""

from collections.abc import Collection, Container, Iterator, Sequence
from typing import NamedTuple

from v2vd.core.messages import (
    MAX_MISSES,
    MAX_PATH,
    MAX_RECORDS,
    MAX_VOTES,
    NEW,
    OFF,
    ON,
    SETTLED,
    Ballot,
    Message,
    Record,
    SiteMessage,
    ballot_of,
)
from v2vd.core.reasons import Blocker, Why
from v2vd.core.safety.room import take_turns
from v2vd.core.safety.voting.electorate import Electorate, Shortfall, Vote, digest
from v2vd.core.safety.voting.roll import Roll, anywhere, record_of, touch, where_is
from v2vd.core.settings import Rules

NEW_SLOTS = 3  # a daemon with no stored state abstains for so long, in which others can tell it of a loss
# A majority must come together within so many slots, and a voter that has lost its state waits for longer
# before it catches up. Or a vote that it has forgotten could be completed after that.
VOTE_SLOTS, LOST_SLOTS = 50, 60
ASK_SLOTS = 20  # for so long after it last heard a car ask, a voter goes on answering
QUIET_SLOTS = 3  # a car that has not been heard for longer is silent
_RECORD_LANES = 32  # what the rest of a record takes in a message, counted in lanes
_LAST_COUNTER = 2**64 - 2**56  # no clock gives a later start, and there must be room to count on


class Kept(NamedTuple):
    """The part of the stored state that check-in rests on."""

    life: int
    knows_loss: int
    electorate: Electorate
    records: tuple[Record, ...]
    map: int | None = None  # the digest of the one whose lanes the records name


class Ask(NamedTuple):
    stay: int
    standing: int
    heard_at: int  # our own counter
    owed: tuple[tuple[int, int], ...]  # the id and stay of each car that it has yet to show that it knows of


class CheckIn:
    """Each slot: `hear`, and then `listing` and `ballot` for the message. Counters are the car's own."""

    def __init__(
        self, car_id: int, rules: Rules, kept: Kept | None, nonce: int, counter: int, cleared: Container[int]
    ) -> None:
        assert rules.voters
        self.id, self.roster, self._map, self._cleared = (
            car_id,
            rules.roster or frozenset(),
            rules.map,
            cleared,
        )
        kept = kept or Kept(nonce, 0, Electorate(tuple(sorted(rules.voters)), is_new=True), ())
        self.life, self.knows_loss = kept.life, kept.knows_loss
        self._map_digest = rules.map.digest if rules.map else None
        self.roll = Roll(kept.records if kept.map == self._map_digest else map(anywhere, kept.records))
        self.overtaken_by = 0  # a counter from an earlier life of ours, above which the car must count on
        self._where: int = OFF
        self._heard_at: dict[int, int] = {}
        self._other_lives: dict[int, Record] = {}  # of cars that we may know only since they lost their state
        self._to_pass: dict[int, Record] = {}  # in this slot
        self._to_list: set[int] = set()
        self._stand(kept.electorate.changed(rules.voters), counter + 1)

    def _stand(self, electorate: Electorate, stay: int) -> None:
        self.electorate, self._digest = electorate, digest(electorate.voters)
        self._asks: dict[int, Ask] = {}  # what it looked up before may have been incomplete
        self._to_wait = LOST_SLOTS if electorate.is_lost else NEW_SLOTS if electorate.standing == NEW else 0
        self.begin(stay)

    def begin(self, stay: int) -> None:
        """Begin a stay with the message of this counter. No vote for an earlier stay counts for it."""
        self.stay, self._votes = stay, dict[int, Vote]()
        self._fall_short(self._count() or Shortfall(Why.VOTES, 0, 1))

    def _fall_short(self, shortfall: Shortfall | None) -> None:
        self.shortfall = shortfall
        self.lack: Blocker | None = shortfall.blocker if shortfall else None

    def change(self, roster: frozenset[int] | None, voters: frozenset[int], counter: int) -> None:
        self.roster = roster or frozenset()
        if (changed := self.electorate.changed(voters)) != self.electorate:
            self._stand(changed, counter + 1)

    def vouch(self, counter: int) -> bool:
        """Take an operator's word that the roll is complete. Return whether it was in doubt."""
        in_doubt = self.electorate.standing not in (SETTLED, NEW)
        if in_doubt:
            self._stand(Electorate(self.electorate.voters), counter + 1)
        return in_doubt

    def skip(self) -> None:
        """Note that slots have passed uncounted, so that the votes may be of any age."""
        self._votes = {}

    def present(self) -> Iterator[Record]:
        """Yield the records of the other cars that have neither signed off nor been cleared."""
        for car, record in self.roll.records.items():
            if record.where != OFF and car not in self._cleared and car != self.id:
                yield record

    def is_silent(self, car: int, counter: int, slots: int = QUIET_SLOTS) -> bool:
        return counter - self._heard_at.get(car, 0) > slots

    # Hearing

    def hear(self, messages: Sequence[Message], counter: int) -> set[int]:
        """Take in the messages of the last slot. Return the senders of those that are only votes, or old."""
        self._to_pass, self._to_list = {}, set()
        passed_over = set()
        for message in messages:
            ballot = ballot_of(message)
            if ballot is None or message.id == self.id:
                continue
            is_taken = self._take(message, ballot, counter)
            for record in ballot.records:
                if (
                    record.id == self.id
                ):  # even from a car that we doubt, or two could doubt each other for good
                    self._hear_own_record(record)
                elif is_taken:
                    self._hear_record(record)
            if ballot.blind or not is_taken:
                passed_over.add(message.id)
            if not is_taken:
                continue
            for car in ballot.misses:
                if car in self.roll.records:
                    self._to_pass.setdefault(car, self.roll.records[car])
            if ballot.voters == self._digest:
                self._hear_ask(message, ballot, counter)
                if (self.id, self.stay) in ballot.votes:
                    self._votes[message.id] = Vote(counter, ballot.standing, ballot.came_from, ballot.blind)
        if self.lack:
            self._go_on(counter)
        return passed_over

    def _take(self, message: Message, ballot: Ballot, counter: int) -> bool:
        """Put the sender on the roll, unless its message is old or it has lost its state unawares."""
        car = message.id
        held, other = self.roll.records.get(car), self._other_lives.get(car)
        if other and (other.life == ballot.life or (ballot.knows_loss and message.counter > other.counter)):
            del self._other_lives[car]
        elif other:
            self._to_pass[car] = other
            return False
        if held and (message.counter < held.counter or (held.life != ballot.life and not ballot.knows_loss)):
            self._to_pass[car] = held
            return False
        if not ballot.blind:
            self._heard_at[car] = counter
        elif held:
            # Counters of two lives cannot be compared, and its vote must come with where its car is now.
            if held.life != ballot.life:
                held = next((record for record in ballot.records if record.id == car), held)
            held = held._replace(life=ballot.life, knows_loss=ballot.knows_loss)
            return self.roll.take(held, self.electorate.voters)
        if len(self._heard_at) > 2 * len(self.roll.records) + 2:
            self._heard_at = {each: at for each, at in self._heard_at.items() if each in self.roll.records}
        return self.roll.take(record_of(message, ballot), self.electorate.voters)

    def _hear_record(self, record: Record) -> None:
        car, held = record.id, self.roll.records.get(record.id)
        if held and held.life != record.life and not (record.knows_loss and record.counter > held.counter):
            if not held.knows_loss:
                self._other_lives[car] = record
                self._votes.pop(car, None)
            if record.counter > held.counter:  # so it is no answer to this very record
                self._to_pass[car] = held
            return
        if held is None or record.counter > held.counter:
            if not self.roll.take(record, self.electorate.voters):
                return
            if held is None and self.electorate.standing == NEW:
                self._to_wait = NEW_SLOTS
        elif held.stay > record.stay:
            self._to_pass[car] = held
        self._to_list.add(car)

    def _hear_own_record(self, own: Record) -> None:
        """Notice a loss of state that this car has not yet dealt with."""
        start, its_start = self.stay >> 32, own.counter >> 32
        is_earlier_life = own.life != self.life and (its_start == start or not self.knows_loss)
        if (is_earlier_life or its_start > start) and own.counter < _LAST_COUNTER:
            self.overtaken_by = max(self.overtaken_by, own.counter, 1)

    def start_anew(self, counter: int) -> None:
        """Note that the car now counts on from above its earlier life, whose votes it has forgotten."""
        self.overtaken_by, self.knows_loss = 0, 1
        self.roll.forget(self.id)
        is_voter = self.id in self.electorate.voters
        self._stand(self.electorate._replace(is_lost=is_voter, is_new=False), counter + 1)

    def _hear_ask(self, message: Message, ballot: Ballot, counter: int) -> None:
        """Work out which records the sender must hold before it gets our vote."""
        car, standing = message.id, self.electorate.standing
        may_vote = standing == SETTLED and self.id in self.electorate.voters
        if not ballot.asks or not (may_vote or (ballot.standing != SETTLED and standing != NEW)):
            self._asks.pop(car, None)
            return
        ask, records = self._asks.get(car), self.roll.records
        if ask and ask.stay == ballot.stay:
            owed = ask.owed
        else:  # one that is catching up has to know of every car
            owed = tuple(
                (other.id, other.stay)
                for other in self.present()
                if other.id != car and (ballot.standing != SETTLED or touch(self._map, records[car], other))
            )
        if owed:
            # The counters of a clearance are listed too, and show nothing of the roll.
            shown = {
                listed: newest for listed, _, newest in message.acks if (listed, 0) not in message.finished
            }
            there = {other.id for other in self.present()}
            owed = tuple(
                (other, stay) for other, stay in owed if other in there and shown.get(other, 0) < stay
            )
        self._asks[car] = Ask(ballot.stay, ballot.standing, counter, owed)

    def _count(self) -> Shortfall | None:
        own = {self.id: Vote(0, self.electorate.standing)}
        return self.electorate.lack(self.id, self._votes | own, self.roster)

    def _go_on(self, counter: int) -> None:
        self._votes = {car: vote for car, vote in self._votes.items() if counter - vote.at < VOTE_SLOTS}
        standing = self.electorate.standing
        if self._to_wait:
            self._to_wait -= 1
            if self._to_wait:
                return
            if standing != NEW:  # only what is looked up from now on counts
                self.begin(counter + 1)
                return
        if standing == SETTLED:
            self._fall_short(self._count())
        elif standing != NEW and (shortfall := self._count()):
            self._fall_short(shortfall)
        else:
            self._stand(self.electorate.caught_up(), counter + 1)

    # Telling

    def rows_taken(self) -> int:
        """Return how many acknowledgements give way to votes and records, to keep the message short."""
        records = {car for ask in self._asks.values() for car, _ in ask.owed} | self._to_pass.keys()
        return min(len(self._asks), MAX_VOTES) + 4 * min(len(records), MAX_RECORDS)

    def listing(self, acks: Sequence[tuple[int, int, int]], room: int) -> tuple[tuple[int, int, int], ...]:
        """Return the acknowledgements to send. A voter takes each to show that the car is on our roll."""
        records = self.roll.records
        rows = {ack[0]: ack for ack in acks if ack[0] in records and ack[2] <= records[ack[0]].counter}
        told = [
            car
            for car in sorted(self._to_list)
            if car in records and rows.get(car, (0, 0, 0))[2] < records[car].stay
        ]
        first = {car: (car, 0, records[car].counter) for car in take_turns(told, room // 4, 0)}
        return (*first.values(), *(ack for car, ack in rows.items() if car not in first))[:room]

    def ballot(self, message: Message, blind: bool, wanted: Collection[int]) -> Ballot:
        """Return the ballot for a message. `wanted` are the cars that hold this one back."""
        counter, electorate = message.counter, self.electorate
        if not blind and (where := where_is(message)) != self._where:
            self._where = where
            if electorate.standing == SETTLED:
                self.begin(counter)
        self._asks = {car: ask for car, ask in self._asks.items() if counter - ask.heard_at <= ASK_SLOTS}
        asks = self.lack and (electorate.standing != SETTLED or (self._where == ON and not blind))
        votes = [(car, ask.stay) for car, ask in self._asks.items() if not ask.owed and ask.standing != NEW]
        own = self.roll.records.get(self.id)
        if blind and own is None and self.knows_loss:  # its vote would hide its own car, wherever that is
            votes = []
        ballot = Ballot(
            self._digest,
            electorate.came_from,
            self.life,
            self.knows_loss,
            electorate.standing,
            self.stay,
            int(bool(asks)),
            int(blind),
            take_turns(votes, MAX_VOTES, counter),
            self._records(message, (own,) if blind and own else ()),
            self._misses(wanted, counter),
        )
        if not blind:
            # Even a full roll must have this car, or its votes would hide it once it is blind.
            self.roll.records.setdefault(self.id, Record(self.id, self.life, self.knows_loss, 0, 0))
            self.roll.take(record_of(message, ballot), electorate.voters)
        return ballot

    def _records(self, message: Message, own: tuple[Record, ...]) -> tuple[Record, ...]:
        """Return the records to pass on, as far as the datagram has room beside the car's own lanes.

        A vote comes with where the voter's own car is. So a blind message has that record first.
        """
        records, lanes = self.roll.records, len(message.claim.lanes) if type(message) is SiteMessage else 0
        owed = {car: records[car] for ask in self._asks.values() for car, _ in ask.owed if car in records}
        others = [record for car, record in (owed | self._to_pass).items() if car != self.id]
        fitting = []
        for record in own + take_turns(others, MAX_RECORDS - len(own), message.counter):
            if lanes + len(record.lanes) + _RECORD_LANES <= MAX_PATH + (0 if lanes else _RECORD_LANES):
                lanes += len(record.lanes) + _RECORD_LANES
                fitting.append(record)
        return tuple(fitting)

    def _misses(self, wanted: Collection[int], counter: int) -> tuple[int, ...]:
        silent = [car for car in wanted if self.is_silent(car, counter)]
        if not silent and not counter % ASK_SLOTS:  # or a sign-off that we missed would stay missed
            silent = [record.id for record in self.present() if self.is_silent(record.id, counter)]
            counter //= ASK_SLOTS
        return take_turns(silent, MAX_MISSES, counter)

    def kept(self, counter: int) -> Kept:
        return Kept(self.life, self.knows_loss, self.electorate, self.roll.save(counter), self._map_digest)
