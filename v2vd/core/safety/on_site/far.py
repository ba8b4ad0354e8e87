"""The cars on a site that were last heard far from our route, in open membership.

They are no peers, and cost one entry each. But our route can change while one of them is silent, and it may
then be in our way without our hearing it again.
"""

from collections.abc import Collection, Mapping, Sequence

from v2vd.core.messages import Message, SiteMessage, Stranger
from v2vd.core.safety.peer import Peer
from v2vd.core.safety.peers import Peers

MAX_FAR = 256


class FarCars:
    def __init__(self) -> None:
        self.last: dict[int, SiteMessage] = {}  # the longest silent first

    def note(self, inbox: Sequence[Message | Stranger], elsewhere: Mapping[int, SiteMessage]) -> None:
        """Keep this slot's messages from `elsewhere`, and forget the cars that are peers or have finished."""
        last = self.last
        for each in inbox:
            if isinstance(each, Stranger):
                continue
            known = last.get(each.id)
            if known and known.nonce == each.nonce and known.counter > each.counter:
                continue
            last.pop(each.id, None)
            if (message := elsewhere.get(each.id)) is each and message.claim.lanes:
                last[each.id] = message
            for car, trip in each.finished:
                if car in last and last[car].trip == trip:
                    del last[car]
        for car in [*last][:-MAX_FAR] if len(last) > MAX_FAR else ():
            del last[car]

    def recall(self, near: Collection[int], peers: Peers) -> None:
        """Make peers of those whose last paths have any of these lanes."""
        for car, message in [*self.last.items()]:
            if car in peers.clearances or car in peers.active:
                del self.last[car]
            elif any(lane in near for lane in message.claim.lanes):
                del self.last[car]
                peers.active[car] = Peer(message.counter, message.trip, message=message, nonce=message.nonce)
