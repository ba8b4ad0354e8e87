"""The peers on a site whose paths come near our own, and what they leave to us."""

from collections.abc import Mapping
from functools import lru_cache
from math import inf

from v2vd.core.messages import SiteMessage
from v2vd.core.reasons import Blocker, Why
from v2vd.core.safety.on_site.claims import Progress
from v2vd.core.safety.on_site.rival import Rival
from v2vd.core.safety.peer import Peer
from v2vd.core.site.map import Refuge
from v2vd.core.site.meeting import Meeting
from v2vd.core.site.way import Way


@lru_cache(maxsize=256)
def lanes_near(way: Way, size: int) -> frozenset[int]:
    """Return the lanes on which any body could touch one that is anywhere on this way."""
    return way.map.near(size, set(way.lanes))


def least_gain_m(own: Progress) -> float:
    """Return the shortest move up a queue that is worth a request."""
    return own.way.map.sizes[own.size].length_m / 4


class Rivals:
    def __init__(self) -> None:
        self.near: list[Rival] = []
        self.apart: list[int] = []  # the peers that are heard, and neither come near nor wait for us
        self.withdrawing: list[Rival] = []
        self.any_astray = False  # of all the peers
        self._known: dict[int, Rival] = {}

    def update(self, peers: Mapping[int, Peer], own: Progress | None, window: range, own_id: int) -> None:
        """Lay each peer's newest message beside the lanes of our way that `window` counts."""
        known, rivals, near, apart = self._known, dict[int, Rival](), list[Rival](), list[int]()
        self.any_astray = False
        for peer_id, peer in peers.items():
            message = peer.message
            if type(message) is not SiteMessage:
                continue
            claim, rival = message.claim, known.get(peer_id)
            if claim.astray_mm:
                self.any_astray = True
            if own and claim.lanes:
                meeting = rival and rival.meeting
                if not (
                    meeting
                    and meeting.lanes == claim.lanes
                    and meeting.own is window
                    and meeting.other_size == claim.size
                ):
                    rival = Rival(message, Meeting(own.way, window, own.size, claim.lanes, claim.size))
                elif rival and rival.message is not message:
                    rival = Rival(message, meeting, rival)
                assert rival
                rivals[peer_id] = rival
                if rival.meeting.touches:
                    near.append(rival)
                    continue
            if own_id not in claim.waits_for:
                apart.append(peer_id)
        self._known, self.near, self.apart = rivals, near, apart
        self.withdrawing = [rival for rival in near if rival.wanted_m < rival.end_m and rival.is_withdrawing]

    def room(self, own: Progress, from_m: float, stop: Refuge) -> tuple[float | None, Blocker | None]:
        """Return where a passage to this refuge could end, if it has room; and who is in the way, if any."""
        end_m, blocker = stop.end_m, None
        for rival in self.near:
            if (room_m := rival.standing_room(from_m, stop.end_m, own.size, own.way)) < end_m:
                end_m, blocker = room_m, Blocker(Why.PARKED if rival.is_parked else Why.NO_ROOM, rival.id)
        inside_m = from_m if stop.start_m <= from_m else stop.start_m + own.place_m
        can_queue = not stop.is_bay and end_m >= max(inside_m, from_m + least_gain_m(own))
        return end_m if blocker is None or can_queue else None, blocker

    def of(self, peer_id: int | None) -> Rival | None:
        return None if peer_id is None else self._known.get(peer_id)

    def turn_after(self, from_m: float, to_m: float) -> int:
        """Return the first turn that comes after every committed passage which touches this stretch."""
        return 1 + max((rival.turn_at(from_m, to_m) for rival in self.near), default=0)

    def left_by_withdrawals(self, own: Progress, turn: int, end_m: float) -> tuple[float, int] | None:
        """Return how far our claim could reach once the cars ahead have withdrawn, and who limits it."""
        rooms = [
            (rival.room_behind(rival.wanted_m, own.head_m, end_m, own.size, own.way), rival.id)
            for rival in self.withdrawing
            # Only after an earlier claim, or round a loop each would keep the next withdrawing for good.
            if rival.claim.passages[-1][0] < turn
        ]
        room = min(rooms, default=(inf, 0))
        return room if room[0] < end_m else None
