"""From a datagram that anyone may have sent to a message that the station may believe."""

from v2vd.car.station import Count, Station
from v2vd.config.keys import Security
from v2vd.core.messages import Message, SiteMessage, ballot_of, may_be_there
from v2vd.daemon.network.plausible import impossibility, impossible_claim
from v2vd.daemon.records.link_quality import Hearing
from v2vd.wire.auth import Key, Keyring
from v2vd.wire.codec import GarbageError, OtherVersionError, decode, is_authentic, skim

# Signatures that may be checked in vain each slot: of messages in their slot, and as many again of others,
# so that a recording of old traffic cannot crowd out the new.
MAX_IN_VAIN = 64


def _cause(key: Key | None, key_id: int) -> str:
    if key:
        return "its tag is wrong"
    return f"its key, {key_id:08x}, is not trusted for that car" if key_id else "it has no key"


def distrust(datagram: bytes, sender: int, key_id: int, tag: bytes, keyring: Keyring) -> str | None:
    """Say why a datagram is not authentic, if it is not."""
    key = keyring.find(key_id, sender)
    return None if key and is_authentic(datagram, tag, key) else _cause(key, key_id)


class Gate:
    def __init__(
        self, station: Station, hearing: Hearing, security: Security, keyring: Keyring | None = None
    ) -> None:
        self._station = station
        self._hearing = hearing
        self._security = security
        self._protocol = station.car.protocol
        self._rules = station.car.rules
        self._slot = 0
        self._in_vain = [0, 0]  # out of their slot, and in it
        station.holds_for_strangers = security.hold_for != "nobody"
        self.use(keyring)

    def use(self, keyring: Keyring | None) -> None:
        self._keyring = keyring
        self._station.key = keyring.own if keyring else None
        self._believes_relays = self._security.believe_relays
        if self._believes_relays is None:  # a relay is one car speaking for another
            self._believes_relays = keyring is None or keyring.own.car is None

    def receive(self, datagram: bytes, time_ns: int, is_repeat: bool = False) -> None:
        """Take in a datagram that the kernel received at `time_ns` on the shared clock."""
        # To read what a crowd acknowledges of other cars would double a message's cost. Any of that may void
        # a clearance, though.
        if message := self.check(datagram, time_ns, is_repeat, not self._protocol.peers.clearances.counters):
            self._hearing.note(message, time_ns, is_repeat)
            self._station.admit(message, time_ns, datagram, is_repeat)

    def _reads_all_acks(self, message: Message) -> bool:
        """Whether they show who misses whom, which records its sender holds, or a clearance's counter."""
        if self._station.minds(message.id):
            return True
        if type(message) is not Message and (ballot := ballot_of(message)) and ballot.asks:
            return True
        return bool(message.finished) and any(
            not trip and car != message.id for car, trip in message.finished
        )

    def check(
        self, datagram: bytes, time_ns: int, is_repeat: bool = False, skims: bool = False
    ) -> Message | None:
        """Return the message if it is well formed, new, authentic and possible. Else count it."""
        station, protocol = self._station, self._protocol
        try:
            message, key_id, tag, is_cut = skim(datagram, protocol.id if skims else None)
        except GarbageError as error:
            station.discard(Count.GARBAGE, None, str(error))
            return None
        except OtherVersionError as error:
            if error.junction != self._rules.junction_id:
                station.discard(Count.OTHER_JUNCTION, None, f"junction {error.junction}")
            else:
                self._unproven(Count.OTHER_VERSION, error.id, str(error))
            return None
        # Until its tag has been checked, a message can be dropped but must change nothing.
        if not station.wants(message, datagram, is_repeat):
            return None
        if self._keyring and not self._is_authentic(datagram, message, key_id, tag, time_ns, self._keyring):
            return None
        peer = protocol.peers.active.get(message.id)
        last = peer.message if peer and message.counter > peer.counter else None
        if type(message) is SiteMessage:  # with another map, its lanes mean nothing here
            cause = impossible_claim(message, self._rules) if station.understands(message) else None
        else:
            cause = impossibility(message, last, self._rules)
        if cause:
            self._hearing.note_unreadable(message.id, cause)
            station.discard(Count.IMPOSSIBLE, message.id, cause, stranger=True)
            return None
        if is_cut and self._reads_all_acks(message):
            message = decode(datagram)
        if message.finished and not self._believes_relays:
            # A clearance has trip 0. It is meant to reach every car, unless the operator has said otherwise.
            # So has the mark of a stated braking, in which a car speaks only for itself.
            clears = self._security.believe_relays is not False
            kept = [(car, 0) for car, trip in message.finished if not trip and (clears or car == message.id)]
            message = message._replace(finished=tuple(kept))
        return message

    def _is_authentic(
        self, datagram: bytes, message: Message, key_id: int, tag: bytes, time_ns: int, keyring: Keyring
    ) -> bool:
        key = keyring.find(key_id, message.id)
        if key and key.is_slow:
            return self._is_signed(datagram, message, tag, time_ns, key)
        if key and is_authentic(datagram, tag, key):
            return True
        self._unproven(Count.UNAUTHENTIC, message.id, _cause(key, key_id), may_be_there(message))
        return False

    def _is_signed(self, datagram: bytes, message: Message, tag: bytes, time_ns: int, key: Key) -> bool:
        """Check a signature, if this slot has time left for that."""
        slot = time_ns // self._station.slot_ns
        if slot != self._slot:
            self._slot, self._in_vain = slot, [0, 0]
        in_slot, on_road = message.slot == slot, may_be_there(message)
        if self._in_vain[in_slot] >= MAX_IN_VAIN:
            why = "too many signatures in one slot"
            if in_slot and on_road:  # it may be a key holder's, which forgeries must not be able to hide
                self._hearing.note_unreadable(message.id, why)
                self._station.discard(Count.UNCHECKED, message.id, why, always=True)
            else:
                self._unproven(Count.UNCHECKED, message.id, why, on_road)
            return False
        is_signed = is_authentic(datagram, tag, key)
        self._in_vain[in_slot] += not (is_signed and in_slot)
        if not is_signed:
            self._unproven(Count.UNAUTHENTIC, message.id, _cause(key, key.id), on_road)
        return is_signed

    def _unproven(self, count: Count, sender: int, cause: str, on_road: bool = True) -> None:
        """Note what may be a car that we cannot talk to, or may be anyone's invention."""
        is_there = on_road and self._security.hold_for == "anyone"
        self._hearing.note_unreadable(sender, cause, is_there)
        self._station.discard(count, sender, cause, stranger=is_there)
