"""An operator's or a vehicle's word that a car is gone, which stands only until that car is heard again."""

from v2vd.core.messages import OFF
from v2vd.core.safety.peers import Peers
from v2vd.core.safety.protocol import Protocol
from v2vd.core.safety.voting.check_in import QUIET_SLOTS as QUIET_SLOTS
from v2vd.daemon.records.link_quality import Hearing
from v2vd.daemon.records.log import Journal

_MOST_NAMED = 20


class Clearances:
    """The core stores clearances and passes them on. This refuses the wrong ones, and tells of them all."""

    def __init__(
        self,
        peers: Peers,
        hearing: Hearing,
        journal: Journal,
        slot_s: float,
        protocol: Protocol | None = None,
    ) -> None:
        self._peers = peers
        self._protocol = protocol
        self._hearing = hearing
        self._journal = journal
        self._quiet_s = QUIET_SLOTS * slot_s  # a car that was heard within this is plainly not gone
        self._reviewed_s = hearing.now_s()
        self.since_s = dict.fromkeys(peers.clearances.counters, self._reviewed_s)
        self.origins = dict.fromkeys(self.since_s, "restored")  # or operator, vehicle or passed_on
        self.voided = 0
        self._restored = sorted(self.since_s)  # until the log has them

    def _heard_since(self, peer_id: int, time_s: float) -> bool:
        heard = self._hearing.peers.get(peer_id)
        return heard is not None and heard.on_road_s is not None and heard.on_road_s >= time_s

    def clear(self, peer_id: int, uid: int) -> str | None:
        """Release a peer on an operator's word, or return why not."""
        if refusal := self._give(peer_id, "operator"):
            self._journal.warn(("clear", uid), "refused to clear", peer=peer_id, uid=uid, cause=refusal)
        else:
            self._journal.cleared(peer_id, uid)
        return refusal

    def clear_for_vehicle(self, peer_id: int) -> str | None:
        """Release a peer on the word of a program, which may well say the same in every slot."""
        clearances = self._peers.clearances
        if peer_id in clearances:
            return None
        void = clearances.voided.get(peer_id)
        if void and self._peers.own_counter <= void.until:  # or it would overrule those that hear the car
            refusal: str | None = f"car {peer_id} is still being heard, here or by another car"
        else:
            refusal = self._give(peer_id, "vehicle")
        if refusal:
            self._journal.warn("clear", "refused to clear", peer=peer_id, by="vehicle", cause=refusal)
        else:
            self._journal.clearance(peer_id, "cleared a peer", by="vehicle")
        return refusal

    def _give(self, peer_id: int, origin: str) -> str | None:
        peers, protocol, now_s = self._peers, self._protocol, self._hearing.now_s()
        if peer_id == peers.own_id:
            return f"car {peer_id} is this car"
        if self._heard_since(peer_id, now_s - self._quiet_s):
            return f"car {peer_id} is still being heard, so it is not gone"
        (protocol or peers).clear(peer_id)
        heard = self._hearing.peers.get(peer_id)
        is_unknown = peer_id not in peers.clearances and not (protocol and protocol.check_in)
        # With no roll, a daemon on a site keeps no car that is elsewhere. Others may wait for it.
        if is_unknown and heard and heard.newest > 0 and not heard.has_left:
            peers.clear(peer_id, heard.newest)
        if peer_id not in peers.clearances:
            return self._why_unknown(peer_id)
        self.since_s[peer_id], self.origins[peer_id] = now_s, origin
        return None

    def _why_unknown(self, peer_id: int) -> str:
        known = set(self._peers.active)
        if check_in := self._protocol and self._protocol.check_in:
            record = check_in.roll.records.get(peer_id)
            if record and record.where == OFF:
                return f"car {peer_id} is not on the lanes by the roll, so it holds nobody"
            known.update(each.id for each in check_in.present())
        names = ", ".join(map(str, sorted(known)[:_MOST_NAMED])) + ", ..." * (len(known) > _MOST_NAMED)
        return f"car {peer_id} is not among the peers that still matter ({names or 'none'})"

    def review(self) -> None:
        """Before each step, take note of what the last one did, and undo what has turned out wrong."""
        counters, journal = self._peers.clearances.counters, self._journal
        if self._restored:
            journal.log.warning("restored its clearances", peers=self._restored)
            self._restored = []
        for peer_id in sorted(counters.keys() - self.since_s.keys()):
            self.since_s[peer_id], self.origins[peer_id] = self._reviewed_s - self._quiet_s, "passed_on"
            journal.clearance(peer_id, "was told of a clearance")
        self._reviewed_s = self._hearing.now_s()
        for peer_id, since_s in list(self.since_s.items()):
            if self._heard_since(peer_id, since_s):
                # The core would wait for a message that it can use. But a car with a wrong clock or other
                # settings is there all the same, and on a roster nothing else would hold us back for it.
                if peer_id in counters:
                    self._peers.void(peer_id, self._peers.newest(peer_id))
                cause = "it was heard again"
            elif peer_id not in counters:
                cause = "another car has heard it since, or there are too many clearances to keep"
            else:
                continue
            del self.since_s[peer_id], self.origins[peer_id]
            self.voided += 1
            journal.clearance(peer_id, "undid a clearance", cause=cause)
