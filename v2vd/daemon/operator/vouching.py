"""An operator's word that a daemon hears every car on the lanes, so that it need not catch up."""

from v2vd.core.safety.protocol import Protocol
from v2vd.daemon.records.log import Journal


class Vouching:
    def __init__(self, protocol: Protocol, journal: Journal) -> None:
        self._protocol = protocol
        self._journal = journal
        self._listened = 0  # slots in a row with a working radio

    def note(self, radio_trouble: str | None) -> None:
        self._listened = 0 if radio_trouble else self._listened + 1

    def vouch(self, uid: int) -> str | None:
        """End the daemon's doubt about its roll, or return why not."""
        protocol, refusal = self._protocol, None
        if protocol.check_in is None:
            refusal = "this daemon has no voters, so it has nothing to catch up on"
        elif self._listened < protocol.rules.listen_slots:  # cars in range may not be on the roll yet
            refusal = f"its radio has not yet worked for {protocol.rules.listen_slots} slots in a row"
        elif not protocol.check_in.vouch(protocol.counter):
            refusal = "this daemon is not catching up, and vouching cannot replace a majority"
        if refusal:
            self._journal.warn(("vouch", uid), "refused to be vouched for", uid=uid, cause=refusal)
        else:
            self._journal.log.warning("was vouched for", uid=uid)
        return refusal
