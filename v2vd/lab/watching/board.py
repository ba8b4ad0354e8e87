"""The table of cars that have been heard. It is bounded, since anyone can invent a car."""

import time
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from statistics import median_low
from typing import NamedTuple, TypedDict

from v2vd.car.station import Count, difference
from v2vd.core.car import digest_of
from v2vd.core.messages import (
    ABSENT,
    COMMITTED,
    EXIT,
    FINISHED,
    SPEED_MPS,
    Message,
    Message2,
    SiteMessage,
    ballot_of,
    is_blind,
    lingers,
)
from v2vd.core.safety import electorate
from v2vd.core.settings import Rules
from v2vd.core.site.geometry import ARMS, Layout, entry_arm, turn_of
from v2vd.core.site.map import SiteMap
from v2vd.daemon.network.gate import distrust
from v2vd.daemon.network.plausible import impossibility, impossible_claim
from v2vd.daemon.network.sockets import PROBE
from v2vd.daemon.records.link_quality import LIVE_S, Hearing
from v2vd.daemon.records.log import CREEPING
from v2vd.lab.watching.on_site import SiteView, lane_of, site_view
from v2vd.lab.watching.voting import BallotView, Cleared, ballot_view, voting_troubles
from v2vd.wire.auth import Keyring
from v2vd.wire.codec import SITE_VERSION, VERSION, GarbageError, OtherVersionError, unpack

MAX_ROWS = 1024
PACES = 15  # gaps between messages, from which the slot of a car with a wild clock is taken
_SLOTS_MS = range(10, 2001)  # that a configuration allows
_CREDIBLE_NS = 3600 * 10**9  # a slot that is 1 ms longer would put a clock ten days out, or more
SILENT_SLOTS = 3
# A bystander cannot tell the daemon's `enter` from its `wait`, since it does not know whom the car asks.
PHASES = {
    "cross": "goes",
    "request": "requests",
    "approach": "approaches",
    "wait": "waits",  # this and the next two are only on a site
    "join": "asks to join",
    "parked": "has parked",
    "exit": "is through",
    "absent": "is not on the road",
    "blind": "only votes, since its vehicle does not report",
    "witness": "is a witness",
    "finished": "has left",
}
_THROUGH = ("exit", "parked", "finished")

RowKey = tuple[int, int, bool]  # junction, id, and whether its messages fail authentication


class CarView(TypedDict):
    id: int
    junction: int
    source: str | None  # None while it has been heard only in repeats
    phase: str
    route: int | None
    arm: str | None
    turn: str | None
    front_m: float | None
    authority_m: float | None
    speed_mps: float | None
    length_m: float | None
    digest: int
    slot_ms: int | None
    loss: float | None
    offset_ms: float | None
    key_id: int
    authentic: bool | None  # None with no keys to check by
    silent_s: float
    messages: int
    troubles: dict[str, str]  # by a name for the kind
    gone: bool  # it has left the junction, and stopped sending
    version: int  # of the wire
    site: SiteView | None  # while it is on a trip on a site
    on_site: bool
    by_repeat: float | None
    ballot: BallotView | None  # with voters
    cleared: bool


def phase_of(message: Message) -> str:
    if is_blind(message):
        return "blind"
    if message.stage in (ABSENT, FINISHED):
        return "absent" if message.stage == ABSENT else "finished"
    if isinstance(message, SiteMessage):  # where a request every few seconds is a part of driving
        if not message.claim.passages:
            return "join"
        if message.kind == EXIT:
            return "parked"
        creeps = message.speed * SPEED_MPS <= CREEPING * message.length_cm / 100
        if message.claim.waits_for and creeps:
            return "wait"
        is_at_goal = message.claim.goal_mm - message.front_mm <= 10 * message.length_cm
        return "exit" if is_at_goal and not message.claim.parks else "cross"
    if message.kind == EXIT:
        return "exit"
    if message.stage == COMMITTED:
        return "cross"
    return "request" if message.request else "approach"


def slot_by_epoch(slot: int, time_ns: int) -> int | None:
    """Slots count from the epoch, so one number gives their length, if the two clocks roughly agree."""
    slot_ms = round(time_ns / 1e6 / slot) if slot else 0
    return slot_ms if slot_ms in _SLOTS_MS and abs(time_ns - slot * slot_ms * 10**6) < _CREDIBLE_NS else None


class _Usual(NamedTuple):
    """The digests that a junction's cars should have: of their settings, and of their voters."""

    digest: int | None = None
    voters: int | None = None

    @classmethod
    def of(cls, message: Message) -> "_Usual":
        ballot = ballot_of(message)
        return cls(message.digest, ballot.voters if ballot else None)


@dataclass(slots=True)
class _Row:
    message: Message  # the newest
    time_ns: int | None  # None if that came as a repeat
    at_s: float
    source: str | None = None
    key_id: int = 0
    distrust: str | None = None
    messages: int = 0
    last: tuple[int, int] | None = None  # the slot and nonce of the last to arrive
    twins_s: float | None = None
    asking: tuple[int, float] | None = None  # the stay for which it asks for votes, and since when
    slot_ms: int | None = None
    paces_ms: list[float] = field(default_factory=list)
    # The daemon's own measure of loss and clocks, and the digest that it takes for its own.
    hearing: tuple[Hearing, int] | None = None

    @property
    def patience_s(self) -> float:
        return max(LIVE_S, SILENT_SLOTS * (self.slot_ms or 0) / 1000)


class Board:
    def __init__(
        self,
        rules: Rules | None = None,
        keyring: Keyring | None = None,
        junction: int | None = None,
        now_s: Callable[[], float] = time.monotonic,
        site_map: SiteMap | None = None,
    ) -> None:
        """With no `rules`, the cars' settings are unknown. With no `junction`, all are shown."""
        self.counts: Counter[str] = Counter()
        self.causes: dict[str, str] = {}  # the newest, for each count that has one
        self._rules = rules or Rules()
        self.site_map = site_map or self._rules.map
        self._digest = digest_of(self._rules)
        self._is_configured = rules is not None
        self._keyring = keyring
        self._junction = junction
        self._now_s = now_s
        self._rows: dict[RowKey, _Row] = {}  # the longest silent first
        self._cleared = Cleared()
        self._doubtful: dict[RowKey, None] = {}  # the first to make room

    def layout_of(self, digest: int) -> Layout | None:
        return self._rules.layout if digest == self._digest and not self._rules.map else None

    def take(self, datagram: bytes, time_ns: int, source: str, is_repeat: bool = False) -> CarView | None:
        """Take in a datagram, and return its sender if that is new or has changed its phase."""
        if datagram.startswith(PROBE):
            return None
        try:
            message, key_id, tag = unpack(datagram)
        except (GarbageError, OtherVersionError) as error:
            count = Count.GARBAGE if isinstance(error, GarbageError) else Count.OTHER_VERSION
            self.counts[count] += 1
            self.causes[count] = f"from {source}: {error}"
            return None
        if self._junction not in (None, message.junction):
            self.counts[Count.OTHER_JUNCTION] += 1
            return None
        cause = distrust(datagram, message.id, key_id, tag, self._keyring) if self._keyring else None
        self.counts[Count.UNAUTHENTIC if cause else "repeats" if is_repeat else "messages"] += 1
        # A forgery has a row of its own, and so changes nothing that is shown of the real car.
        key, now_s = (message.junction, message.id, bool(cause)), self._now_s()
        old = self._rows.get(key)
        if old is None and not self._make_room(now_s):
            self.counts["unlisted"] += 1
            return None
        row = old or _Row(message, time_ns, now_s)
        before = old and phase_of(old.message)
        is_new = old is None or message.counter > row.message.counter or now_s - row.at_s >= LIVE_S
        row.messages += is_new or not is_repeat
        if row.last and row.last[0] == message.slot and row.last[1] != message.nonce:
            row.twins_s = now_s
        row.last = message.slot, message.nonce
        if is_new:
            self._follow(row, message, time_ns, is_repeat)
            row.at_s, row.key_id, row.distrust = now_s, key_id, cause
            row.source = row.source if is_repeat else source
            if not cause:
                self._cleared.hear(message)
            self._rows[key] = self._rows.pop(key, row)
            self._doubtful.pop(key, None)
            if cause or (old is None and not self._keyring):
                self._doubtful[key] = None
        if row.hearing and message.digest == row.message.digest:
            row.hearing[0].note(message._replace(digest=row.hearing[1]), time_ns, is_repeat)
        return self._view(row, _Usual()) if phase_of(row.message) != before else None

    def _follow(self, row: _Row, message: Message, time_ns: int, is_repeat: bool) -> None:
        self._find_slot(row, message, time_ns, is_repeat)
        row.message, row.time_ns = message, None if is_repeat else time_ns
        ballot = ballot_of(message)
        if not (ballot and ballot.asks):
            row.asking = None
        elif not row.asking or row.asking[0] != ballot.stay:
            row.asking = ballot.stay, self._now_s()

    def _phase(self, message: Message) -> str:
        """A station sends what a car that is off the road does, so only a configuration can name one."""
        rules, phase = self._rules, phase_of(message)
        is_witness = message.id in (rules.voters or ()) and message.id not in (rules.roster or ())
        return "witness" if is_witness and phase == "absent" and message.digest == self._digest else phase

    def _make_room(self, now_s: float) -> bool:
        if len(self._rows) < MAX_ROWS:
            return True
        key = next(iter(self._doubtful or self._rows))
        if key not in self._doubtful and now_s - self._rows[key].at_s < LIVE_S:
            return False
        del self._rows[key]
        self._doubtful.pop(key, None)
        self.counts["forgotten"] += 1
        return True

    def _find_slot(self, row: _Row, message: Message, time_ns: int, is_repeat: bool) -> None:
        if message.digest != row.message.digest:
            row.slot_ms, row.hearing, row.paces_ms = None, None, []
        elif row.slot_ms:
            return
        elif message.slot > row.message.slot and row.time_ns is not None and not is_repeat:
            row.paces_ms.append((time_ns - row.time_ns) / 1e6 / (message.slot - row.message.slot))
        is_ours = message.digest == self._digest
        row.slot_ms = self._rules.slot_ms if is_ours else slot_by_epoch(message.slot, time_ns)
        if row.slot_ms is None and len(row.paces_ms) >= PACES:
            pace_ms, row.paces_ms = round(median_low(row.paces_ms)), []
            row.slot_ms = pace_ms if pace_ms in _SLOTS_MS else None
        if row.slot_ms:
            rules = Rules(junction_id=message.junction, slot_ms=row.slot_ms)
            row.hearing = Hearing(rules, lambda: self._due_until_s(row)), digest_of(rules)

    def _due_until_s(self, row: _Row) -> float:
        """A car that is through may be switched off at any moment, so its silence is not loss."""
        is_through = phase_of(row.message) in _THROUGH or self._has_signed_off(row.message)
        return row.at_s if is_through else self._now_s()

    def _has_signed_off(self, message: Message) -> bool:
        return ballot_of(message) is not None and self._phase(message) == "absent"

    def _is_quiet(self, row: _Row) -> bool:
        return self._now_s() - row.at_s >= row.patience_s

    def _is_off_our_map(self, message: Message) -> bool:
        if self.site_map and isinstance(message, SiteMessage) and message.claim.lanes:
            return lane_of(message, self.site_map) is None
        return False

    def _impossibility(self, message: Message) -> str | None:
        if not isinstance(message, SiteMessage):
            return impossibility(message, None, self._rules)
        has_our_map = self._rules.map is not None and message.digest == self._digest
        return impossible_claim(message, self._rules) if has_our_map else None

    def _troubles(self, row: _Row, usual: _Usual, skew: str | None, is_silent: bool) -> dict[str, str]:
        message, now_s = row.message, self._now_s()
        is_on_site, differs = isinstance(message, SiteMessage), None
        if self._is_configured and message.digest != self._digest:
            differs = difference(message, self._rules)
        elif not self._is_configured and usual.digest not in (None, message.digest):
            keys = "slot_ms, map or [site]" if is_on_site else "protocol, slot_ms or [intersection]"
            differs = f"its {keys} differs from another car's"
            if (ballot_of(message) is None) != (usual.voters is None):
                differs = f"it has {'no ' if usual.voters else ''}voters, unlike another car"
        elif self._is_off_our_map(message):
            differs = "it is not where our map puts it, so it has another"
        is_astray = isinstance(message, SiteMessage) and message.claim.astray_mm
        has_twin = row.twins_s is not None and now_s - row.twins_s < row.patience_s
        troubles = {
            "unauthentic": row.distrust,
            "overrun": "it has not kept to its authority" if message.overrun else None,
            "astray": "it has strayed from its lane" if is_astray else None,
            "twins": "two daemons use this id" if has_twin else None,
            "silent": "it is silent" if is_silent else None,
            "impossible": self._impossibility(message),
            "settings": differs,
            "clock": skew and skew.replace(f"car {message.id}'s", "its"),
        }
        if ballot := ballot_of(message):
            has_asked_long = row.asking is not None and row.at_s - row.asking[1] >= row.patience_s
            troubles |= voting_troubles(ballot, usual.voters, has_asked_long)
        return {kind: text for kind, text in troubles.items() if text}

    def _view(self, row: _Row, usual: _Usual, is_busy: bool = True) -> CarView:
        """While its junction `is_busy`, others may wait for a car that is through but still on the lanes."""
        message, phase = row.message, self._phase(row.message)
        ballot, is_cleared = ballot_of(message), (message.junction, message.id) in self._cleared.counters
        has_body = message.stage not in (ABSENT, FINISHED) or lingers(message)
        is_quiet, may_be_off = self._is_quiet(row), phase in _THROUGH and not (has_body and is_busy)
        may_be_off |= self._has_signed_off(message)
        is_parked = phase == "parked" or (lingers(message) and not message.speed)
        gone = is_quiet and (is_cleared or (may_be_off and not is_parked))
        heard = row.hearing[0].status()[0] if row.hearing else None
        on_road = has_body and not gone
        on_site = message if isinstance(message, SiteMessage) else None
        has_route, has_line = message.stage != ABSENT and not on_site, on_road and not on_site
        return {
            "id": message.id,
            "junction": message.junction,
            "source": row.source,
            "phase": "finished" if gone else phase,
            "route": message.route if has_route else None,
            "arm": ARMS[entry_arm(message.route)] if has_route else None,
            "turn": turn_of(message.route) if has_route else None,
            "front_m": message.front_mm / 1000 if has_line else None,
            "authority_m": message.authority_mm / 1000 if has_line else None,
            "speed_mps": round(message.speed * SPEED_MPS, 2) if on_road else None,
            "length_m": message.length_cm / 100 if on_road else None,
            "digest": message.digest,
            "slot_ms": row.slot_ms,
            "loss": heard["loss"] if heard else None,
            "offset_ms": heard["offset_ms"] if heard else None,
            "key_id": row.key_id,
            "authentic": row.distrust is None if self._keyring else None,
            "silent_s": round(self._now_s() - row.at_s, 2),
            "messages": row.messages,
            "troubles": self._troubles(
                row, usual, heard["trouble"] if heard else None, is_quiet and not (may_be_off or gone)
            ),
            "gone": gone,
            "version": SITE_VERSION if isinstance(message, Message2) else VERSION,
            "site": site_view(on_site, self.site_map) if on_site and on_road else None,
            "on_site": on_site is not None,
            "by_repeat": heard["by_repeat"] if heard else None,
            "ballot": ballot_view(ballot) if ballot else None,
            "cleared": is_cleared,
        }

    def cars(self) -> list[CarView]:
        rows, now_s = [row for _, row in sorted(self._rows.items())], self._now_s()
        settings = Counter(
            (row.message.junction, _Usual.of(row.message))
            for row in rows
            if row.messages > 1 and now_s - row.at_s < SILENT_SLOTS * LIVE_S
        )
        usual = dict(pair for pair, _ in reversed(settings.most_common()))
        if self._is_configured:
            voters = electorate.digest(self._rules.voters) if self._rules.voters else None
            usual[self._rules.junction_id] = _Usual(self._digest, voters)
        busy = {
            row.message.junction
            for row in rows
            if row.message.stage not in (ABSENT, FINISHED) and not row.distrust and not self._is_quiet(row)
        }
        return [
            self._view(row, usual.get(row.message.junction, _Usual()), row.message.junction in busy)
            for row in rows
        ]

    def unheard(self) -> list[int]:
        """Return the cars on the roster and the witnesses that have not been heard."""
        rules, junction = self._rules, self._rules.junction_id
        listed = {*(rules.roster or ()), *(rules.voters or ())} if junction == self._junction else ()
        return sorted(car for car in listed if (junction, car, False) not in self._rows)

    def voters(self) -> tuple[int, int] | None:
        """Return how many of the configuration's voters are heard now, and how many votes a car needs."""
        voters, junction = self._rules.voters, self._rules.junction_id
        if not voters or junction != self._junction:
            return None
        rows = (self._rows.get((junction, car, False)) for car in voters)
        return sum(row is not None and not self._is_quiet(row) for row in rows), electorate.majority(voters)

    def cleared(self) -> list[tuple[int, int]]:
        """Return the junction and id of each car that is said to be cleared, heard or not."""
        return sorted(self._cleared.counters)
