"""How much of a site a car minds: the lanes that it announces, and the cars that it listens to.

A car whose path is nowhere near is `elsewhere`. It is no peer, so it costs no work and no room in a message.

| Membership           | A car announces its path             | Another is elsewhere if it is not near    |
|----------------------|--------------------------------------|-------------------------------------------|
| a roster             | as far as it could ask now           | (none is: the whole roster are peers)     |
| voters               | as far as it could ask now           | the whole route                           |
| open                 | `ANNOUNCE_S` further                 | the whole route; `FarCars` remembers it   |
| open, with a horizon | as far as it will ask in `horizon_s` | what is announced, and `LISTEN_S` further |
"""

from collections.abc import Sequence

from v2vd.core.messages import MAX_PATH, Message, SiteMessage, Stranger
from v2vd.core.safety.on_site.claims import Progress
from v2vd.core.safety.on_site.far import FarCars
from v2vd.core.safety.on_site.rivals import lanes_near
from v2vd.core.safety.peers import Peers
from v2vd.core.settings import Rules, digest_of

ANNOUNCE_S = 15.0  # at the top speed
LISTEN_S = 8.0  # at the speed limit there

Inbox = Sequence[Message | Stranger]


class Outlook:
    """Each slot: `sort` the inbox, let the peers hear what is `concerning`, `forget`, and then `announce`."""

    def __init__(self, car_id: int, rules: Rules) -> None:
        self._id, self._rules, self._digest = car_id, rules, digest_of(rules)
        self.horizon_s = rules.horizon_s if rules.rests_on_hearing else None
        self.elsewhere: dict[int, SiteMessage] = {}  # in this slot
        self.far = FarCars()
        self.start_over()

    def start_over(self) -> None:
        self.window = range(0)  # counts the lanes of our way that we announce
        self.near: frozenset[int] = frozenset()  # a car that announces none of these lanes is elsewhere
        self._grown: tuple[tuple[int, int], ...] = ()  # with a horizon: since when it has listened how far

    def without_far_strangers(self, inbox: Inbox, peers: Peers) -> Inbox:
        """Drop the late messages from beyond the horizon. On a busy channel they would hold a whole city."""
        # In its first slot it has yet to work out what is near.
        if self.horizon_s is None or not self.near or Stranger not in map(type, inbox):
            return inbox
        return [each for each in inbox if not (isinstance(each, Stranger) and self._is_far(each, peers))]

    def _is_far(self, stranger: Stranger, peers: Peers) -> bool:
        message = stranger.message
        return (
            type(message) is SiteMessage
            and message.digest == self._digest
            and self.near.isdisjoint(message.claim.lanes)
            and not self._needs_us(message)
            and not peers.knows(message.id)
        )

    def _needs_us(self, message: SiteMessage) -> bool:
        """Whether a car needs a word from us, or could be in our way wherever its path is."""
        return self._id in message.claim.waits_for or bool(message.claim.astray_mm)

    def sort(self, inbox: Inbox, own: Progress | None, is_new_way: bool) -> None:
        """Find the cars that are elsewhere."""
        if self._rules.asks_everyone:
            return
        if own is None:
            self.near = frozenset()
        elif self.horizon_s is None or is_new_way:
            self.near = lanes_near(own.way, own.size)
        near = self.near
        self.elsewhere = {
            each.id: each
            for each in inbox
            if type(each) is SiteMessage and near.isdisjoint(each.claim.lanes) and not self._needs_us(each)
        }

    def concerning(self, inbox: Inbox, peers: Peers) -> Inbox:
        """A peer's message is taken in even from elsewhere, or it could never be known to have gone there."""
        if not (elsewhere := self.elsewhere):
            return inbox
        return [each for each in inbox if elsewhere.get(each.id) is not each or peers.knows(each.id)]

    def forget(self, inbox: Inbox, own: Progress | None, is_new_way: bool, peers: Peers) -> None:
        """Forget the peers that have gone elsewhere, and recall the cars that a new way comes near."""
        for peer_id, message in self.elsewhere.items():
            if (peer := peers.active.get(peer_id)) and peer.message is message:
                del peers.active[peer_id]
        # With voters the roll knows of them, and with a horizon they have to be heard in time.
        if self._rules.rests_on_hearing and self.horizon_s is None:
            self.far.note(inbox, self.elsewhere)
            if own and is_new_way:
                self.far.recall(lanes_near(own.way, own.size), peers)

    def announce(self, own: Progress, from_m: float, to_m: float, counter: int) -> None:
        """Announce at least the lanes of this stretch, as far as a message has room."""
        way, has_horizon = own.way, self.horizon_s is not None
        to_m += way.map.spacing_m(own.size, -1)  # a car that stands there keeps ours back
        if self._rules.rests_on_hearing and not has_horizon:
            to_m += ANNOUNCE_S * way.map.top_mps
        first, stop = way.index_at(from_m), way.index_at(to_m) + 1
        if has_horizon and stop < self.window.stop:  # or it would have to listen again after slowing
            stop = self.window.stop
        window = range(first, min(stop, first + MAX_PATH))
        if window == self.window:
            return
        self.window = window
        if has_horizon:
            stop = way.index_at(to_m + LISTEN_S * way.limit_at(to_m)) + 1
            stop = max([stop, window.stop, *(known for _, known in self._grown)])
            self.near = way.map.near(own.size, way.lanes[first:stop])
            self._grown = (*self._grown[-self._rules.listen_slots :], (counter, stop))

    def origin_m(self, own: Progress) -> float:
        """Return the position that this slot's message calls 0."""
        return own.way.starts_m[self.window.start]

    def known_m(self, own: Progress, counter: int) -> float:
        """Return how far the car may ask: for announced lanes, on which it has listened for long enough."""
        known = self.window.stop
        for since, stop in reversed(self._grown):
            known = min(known, stop)
            if counter - since >= self._rules.listen_slots:
                break
        return own.way.starts_m[known]
