"""The table of cars that have been heard. It is bounded, since anyone can invent a car."""

import time
from collections import Counter
from collections.abc import Callable

from v2vd.car.station import Count
from v2vd.core.messages import ABSENT, FINISHED
from v2vd.core.safety.voting import electorate
from v2vd.core.settings import Rules
from v2vd.core.site.geometry import Layout
from v2vd.core.site.map import SiteMap
from v2vd.daemon.network.gate import distrust
from v2vd.daemon.network.sockets import PROBE
from v2vd.daemon.records.link_quality import LIVE_S
from v2vd.lab.watching.car_view import CarView as CarView
from v2vd.lab.watching.car_view import view_of
from v2vd.lab.watching.expected import Expected, Usual
from v2vd.lab.watching.phases import PHASES as PHASES
from v2vd.lab.watching.phases import phase_of as phase_of
from v2vd.lab.watching.sender import PACES as PACES
from v2vd.lab.watching.sender import SILENT_SLOTS as SILENT_SLOTS
from v2vd.lab.watching.sender import Sender
from v2vd.lab.watching.sender import slot_by_epoch as slot_by_epoch
from v2vd.lab.watching.voting import Cleared
from v2vd.wire.auth import Keyring
from v2vd.wire.codec import GarbageError, OtherVersionError, unpack

MAX_ROWS = 1024

RowKey = tuple[int, int, bool]  # junction, id, and whether its messages fail authentication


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
        self._expected = Expected(rules, site_map)
        self._rules, self.site_map = self._expected.rules, self._expected.site_map
        self._keyring = keyring
        self._junction = junction
        self._now_s = now_s
        self._rows: dict[RowKey, Sender] = {}  # the longest silent first
        self._cleared = Cleared()
        self._doubtful: dict[RowKey, None] = {}  # the first to make room

    def layout_of(self, digest: int) -> Layout | None:
        return self._rules.layout if digest == self._expected.digest and not self._rules.map else None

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
        row = old or Sender(self._expected, self._now_s, message, time_ns, now_s)
        before = old and phase_of(old.message)
        if row.hear(message, time_ns, is_repeat):
            row.key_id, row.distrust = key_id, cause
            row.source = row.source if is_repeat else source
            if not cause:
                self._cleared.hear(message)
            self._rows[key] = self._rows.pop(key, row)
            self._doubtful.pop(key, None)
            if cause or (old is None and not self._keyring):
                self._doubtful[key] = None
        return self._view(row, Usual()) if phase_of(row.message) != before else None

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

    def _view(self, row: Sender, usual: Usual, is_busy: bool = True) -> CarView:
        is_cleared = (row.message.junction, row.message.id) in self._cleared.counters
        return view_of(row, usual, is_busy, is_cleared, has_keys=bool(self._keyring))

    def cars(self) -> list[CarView]:
        rows, now_s = [row for _, row in sorted(self._rows.items())], self._now_s()
        settings = Counter(
            (row.message.junction, Usual.of(row.message))
            for row in rows
            if row.messages > 1 and now_s - row.at_s < SILENT_SLOTS * LIVE_S
        )
        usual = dict(pair for pair, _ in reversed(settings.most_common()))
        if self._expected.is_configured:
            voters = electorate.digest(self._rules.voters) if self._rules.voters else None
            usual[self._rules.junction_id] = Usual(self._expected.digest, voters)
        busy = {
            row.message.junction
            for row in rows
            if row.message.stage not in (ABSENT, FINISHED) and not row.distrust and not row.is_quiet
        }
        return [
            self._view(row, usual.get(row.message.junction, Usual()), row.message.junction in busy)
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
        return sum(row is not None and not row.is_quiet for row in rows), electorate.majority(voters)

    def cleared(self) -> list[tuple[int, int]]:
        """Return the junction and id of each car that is said to be cleared, heard or not."""
        return sorted(self._cleared.counters)
