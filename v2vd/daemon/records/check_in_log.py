"""The log's lines about check-in. On a site a car is voted on every few seconds, and that gets none."""

from v2vd.core.messages import CHANGING, LOST, OFF, SETTLED, Record
from v2vd.core.safety.protocol import Protocol
from v2vd.core.safety.voting.check_in import CheckIn
from v2vd.core.safety.voting.electorate import Electorate, outvote
from v2vd.daemon.records.log import STANDSTILL_S, Journal


class CheckInLog:
    def __init__(self, protocol: Protocol, journal: Journal) -> None:
        self._protocol = protocol
        self._log = journal.log
        self._electorate: Electorate | None = None
        self._saved: tuple[Record, ...] = ()
        self._there: set[int] = set()
        self._checked_in_trip = 0  # as messages call it
        self._lacking_slots = 0

    def stepped(self, is_on_trip: bool) -> None:
        if check_in := self._protocol.check_in:
            if check_in.electorate != self._electorate:
                self._tell_of_standing(check_in.electorate)
            if check_in.roll.saved is not self._saved:
                self._tell_of_roll(check_in.roll.saved)
            self._tell_of_votes(check_in, is_on_trip)

    def _tell_of_standing(self, now: Electorate) -> None:
        before, self._electorate = self._electorate, now
        if now.standing == LOST:
            self._log.warning("has lost its stored state, and catches up", voters=now.voters)
        elif now.standing == CHANGING:
            self._log.info("changes its voters", voters=now.voters, former=now.former)
        elif now.standing == SETTLED and before and before.standing in (LOST, CHANGING):
            self._log.info("has caught up", voters=now.voters)
        if any(outvote(former, now.voters) for former in now.former):  # it was restarted with them
            self._log.warning(
                "the added voters alone are a majority",
                risk="they know only of the cars that they hear, and could let another run into one",
            )

    def _tell_of_roll(self, saved: tuple[Record, ...]) -> None:
        there = {record.id for record in saved if record.where != OFF} - {self._protocol.id}
        if came := sorted(there - self._there):
            self._log.info("cars are on the lanes", peers=came)
        if gone := sorted(self._there - there):
            self._log.info("cars have signed off", peers=gone)
        self._saved, self._there = saved, there

    def _tell_of_votes(self, check_in: CheckIn, is_on_trip: bool) -> None:
        protocol = self._protocol
        patience = round(STANDSTILL_S / protocol.rules.slot_s)
        if not is_on_trip:
            self._lacking_slots = 0
        elif check_in.lack:
            self._lacking_slots += 1
            if self._lacking_slots == patience + 1:
                self._log.warning(
                    "has no majority", reason=str(check_in.lack), voters=check_in.electorate.voters
                )
        else:
            if protocol.wire_trip != self._checked_in_trip or self._lacking_slots > patience:
                self._log.info("has checked in")
            self._checked_in_trip, self._lacking_slots = protocol.wire_trip, 0
