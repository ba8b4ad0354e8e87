"""What all protocols share: requesting, committing and withdrawing, and what is sent and stored for that.

A protocol sees motion only as the few facts in a `Situation`, which is what lets the verifier explore this
very code. Each slot it is asked to `hear` (see `Hearing`), to `decide` and to `compose`, in that order.

A car's claim on the junction is in one of these states (docs/protocol.md, "The claim"):

| State         | Its authority    | Peers hear | Next                                                     |
|---------------|------------------|------------|----------------------------------------------------------|
| no `request`  | ends at the line | inbound    | `request`, when the protocol asks: `_negotiate`          |
| `request`     | ends at the line | inbound    | `committed`, when nothing blocks it: `_try_to_commit`    |
| `committed`   | passes the line  | committed  | `withdrawing`, on a `_doubt` while it can stop           |
| `withdrawing` | is cut back      | committed  | a new `request`, once the vehicle has given it back; or  |
|               |                  |            | `committed`, if it can stop no longer: `_reconsider`     |
"""

from abc import abstractmethod
from collections.abc import Container, Iterator, Sequence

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
)
from v2vd.core.reasons import Blocker, Why
from v2vd.core.safety.crowd import CROWD_RELAYS, Crowd
from v2vd.core.safety.hearing import ECHO_SLOTS, Hearing
from v2vd.core.safety.on_site.claims import Progress
from v2vd.core.safety.order import shares_exit
from v2vd.core.safety.peer import Standpoint
from v2vd.core.safety.terms import Control, Handshake, Pair, Phase, Situation, Stored
from v2vd.core.safety.voting.check_in import CheckIn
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

_SPARE_BITS = {1: 1, 2: 16}  # of the nonce, by wire version, that a first request does without
NO_MOTION: tuple[int, ...] = tuple(Message._field_defaults.values())


UNANSWERED = (Why.UNHEARD, Why.NO_ACK, Why.VOTES, Why.LOST, Why.CHANGING)
_CONTROLS = dict.fromkeys(Phase, Control.MAIN) | {
    Phase.ABSENT: Control.CRUISE,
    Phase.APPROACH: Control.CRUISE,
    Phase.ENTER: Control.SAFE,
}


class Protocol(Hearing):
    handshake: Handshake | None = None
    most_acks = MAX_ACKS
    _crowd: Crowd | None = None
    states_hardest_brake = False  # of its vehicle

    def __init__(self, car_id: int, rules: Rules, stored: Stored, nonce: int, now_s: int) -> None:
        super().__init__(car_id, rules, stored, nonce, now_s)
        # With the store and the clock both gone, a start can repeat. An old acknowledgement must not fit a
        # new request even then.
        self.last_request = self.start << 32 | (
            0 if stored.start else nonce >> _SPARE_BITS[rules.wire_version]
        )

    def _clear_trip(self) -> None:
        super()._clear_trip()
        self.request = 0
        self.rank = 0
        self.committed = False
        self.withdrawing: Blocker | None = None
        self.through = False
        self.agreed = False

    def _begin(self, own: Situation) -> None:
        super()._begin(own)
        # Only the vehicle's authority says whether it was committed. A drifting estimate alone could tell a
        # car that waits at the line that it can no longer stop.
        if own.released and not own.ungranted:
            self.committed, self.withdrawing = True, Blocker(Why.RESTARTED)

    def _count_on_from(self, start: int) -> None:
        super()._count_on_from(start)
        self.last_request = self.counter
        if self.request:
            self._renew(self.rank)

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

    def _standpoint(self, own: Situation) -> Standpoint | None:
        if not own.trip or own.left:
            return None
        place = own.front_m, own.sigma_m, self.rules.margin_sigmas, own.held_m
        return Standpoint(
            self.rules.zones.links[own.route], *place, self.committed, self._recent(), self.counter
        )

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

    @abstractmethod
    def _negotiate(self, own: Situation, rank: int) -> None:
        """Move the request on, given what has been heard."""

    @abstractmethod
    def _blockers(self, own: Situation) -> Iterator[Blocker]:
        """Yield the peers that keep an uncommitted car from committing."""

    @abstractmethod
    def _kind(self) -> Kind:
        """Return what to send until COND2 holds."""
