"""The roll: the newest record of where each car could be, whether it was heard or passed on."""

from collections.abc import Container, Iterable
from functools import lru_cache
from math import ceil, hypot, inf

from v2vd.core.messages import (
    ABSENT,
    FINISHED,
    OFF,
    ON,
    RUN_OUT,
    Ballot,
    Message,
    Record,
    SiteMessage,
    lingers,
)
from v2vd.core.site.map import SiteMap
from v2vd.core.site.meeting import Meeting
from v2vd.core.site.way import Way

MAX_PRESENT = 1024
MAX_SIGNED_OFF = 256
_STILL_SLOTS = 10
_PLACE = Record._fields.index("where")


def where_is(message: Message) -> int:
    if message.stage not in (ABSENT, FINISHED):
        return ON
    return RUN_OUT if lingers(message) else OFF


def record_of(message: Message, ballot: Ballot) -> Record:
    if ballot.blind:  # below any that says where it is
        return Record(message.id, ballot.life, ballot.knows_loss, 0, 0)
    where = where_is(message)
    head = message.id, ballot.life, ballot.knows_loss, ballot.stay, message.counter, where
    if where == RUN_OUT:
        return Record(*head, message.route, (), message.tail_mm)
    if where == OFF or type(message) is not SiteMessage:
        return Record(*head)
    claim = message.claim
    if not (claim.passages or message.request):  # it waits off the lanes
        return Record(*head, claim.size, claim.lanes, 0, -1)
    ends_mm = [claim.wanted_mm, message.tail_mm, *(end_mm for _, end_mm in claim.passages[-1:])]
    to_mm = max(message.authority_mm, *ends_mm) if message.overrun else max(ends_mm)
    record = Record(*head, claim.size, claim.lanes, min(message.tail_mm, claim.wanted_mm), to_mm)
    if not claim.astray_mm:
        return record
    radius_cm = ceil(hypot(message.length_cm, message.width_cm) / 2 + claim.astray_mm / 10) + 2
    return record._replace(astray=(claim.x_cm, claim.y_cm, radius_cm))


def anywhere(record: Record) -> Record:
    """Return what is still known of a car once the map has changed. With no lanes, it could be on any."""
    return Record(record.id, record.life, record.knows_loss, record.stay, record.counter, record.where and ON)


@lru_cache(maxsize=4096)
def _meeting(
    site_map: SiteMap, lanes: tuple[int, ...], size: int, others: tuple[int, ...], other_size: int
) -> Meeting:
    return Meeting(Way(site_map, lanes), range(len(lanes)), size, others, other_size)


def first_touch(
    site_map: SiteMap, lanes: tuple[int, ...], size: int, from_m: float, to_m: float, other: Record
) -> float:
    """Return the first point of a stretch at which a body could touch the other car, or infinity."""
    if other.to_mm < other.from_mm or to_m < from_m:
        return inf
    if not (lanes and other.lanes):
        return from_m
    meeting = _meeting(site_map, lanes, size, other.lanes, other.kind)
    return meeting.first_touch(from_m, to_m, other.from_mm / 1000, other.to_mm / 1000)


def touch(site_map: SiteMap | None, own: Record, other: Record) -> bool:
    """Whether two cars that are there could meet. At a junction any two could, as could one off its lane."""
    if site_map is None or own.astray or other.astray:
        return True
    return first_touch(site_map, own.lanes, own.kind, own.from_mm / 1000, own.to_mm / 1000, other) < inf


class Roll:
    """To forget a sign-off can only hold a car. A car that has not signed off is never forgotten."""

    def __init__(self, stored: Iterable[Record]) -> None:
        self.records = {record.id: record for record in stored}
        self.saved = tuple(self.records.values())  # is replaced only when the disk has to change
        self._earlier: dict[int, Record] = {}
        self._is_stale = False

    def take(self, record: Record, voters: Container[int]) -> bool:
        """Take in a record that is newer than ours. Return False if there is no room."""
        old = self.records.get(record.id)
        if old is None or old.stay != record.stay or old.where != record.where or old.life != record.life:
            if old is None and len(self.records) >= MAX_SIGNED_OFF and not self._make_room(voters):
                return False
            self._is_stale = True
        elif old.knows_loss != record.knows_loss:
            self._is_stale = True
        self.records[record.id] = record
        return True

    def forget(self, car: int) -> None:
        self._is_stale |= self.records.pop(car, None) is not None

    def _make_room(self, voters: Container[int]) -> bool:
        spare = [car for car, record in self.records.items() if record.where == OFF and car not in voters]
        if len(spare) >= MAX_SIGNED_OFF:
            del self.records[min(spare, key=lambda car: self.records[car].counter)]
        return len(self.records) - len(spare) < MAX_PRESENT

    def save(self, counter: int) -> tuple[Record, ...]:
        """Return what must be on disk. A stay only shrinks, so its first record does until the car stands."""
        if not counter % _STILL_SLOTS:
            self._is_stale |= any(map(self._has_come_to_rest, self.saved))
            self._earlier = dict(self.records)
        if self._is_stale:
            self.saved, self._is_stale = tuple(self.records.values()), False
        return self.saved

    def _has_come_to_rest(self, saved: Record) -> bool:
        now, earlier = self.records.get(saved.id), self._earlier.get(saved.id)
        return now is not None and earlier is not None and earlier[_PLACE:] == now[_PLACE:] != saved[_PLACE:]
