"""Keeps the radio working while the daemon runs, and says when its silence cannot be trusted."""

import asyncio
from collections import deque
from collections.abc import Callable

from v2vd.car.station import MAX_INBOX
from v2vd.config.daemon import Config
from v2vd.core.reasons import Blocker, Why
from v2vd.daemon.network.neighbours import Neighbours, can_discard
from v2vd.daemon.network.sockets import PROBE, Radio, explain
from v2vd.daemon.records.log import Journal
from v2vd.errors import UsageError

_BATCH = 64  # datagrams read before the timer gets a turn
# To wake for each datagram would cost more than to read it. The kernel notes when each came, and the slot's
# step reads what is left, so letting a few gather changes nothing.
_GATHER_S = 0.008
# The socket must be emptied often, but it is far cheaper to work on a slot's messages in one go, while the
# processor's caches are warm.
_MOST_HELD = 256
# Several probes, so that a rule which loses only a share of what comes in is not taken for deafness.
_PROBES, _PROBE_WAIT_S = 8, 0.0005
_SURVEY_SLOTS = 5  # twice in the ten slots for which a car listens before it may commit
# A switch forgets a member after some 260 s. A car that hears nobody may have been forgotten already.
_RENEW_S, _RENEW_ALONE_S = 60.0, 2.0
_OVERLOADED = "more comes in than it can read"

Deliver = Callable[[bytes, int], None]  # takes a datagram, and when it came on the wall clock


class Channel:
    def __init__(
        self, config: Config, journal: Journal, deliver: Deliver, deliver_repeat: Deliver | None = None
    ) -> None:
        self._config = config
        self._journal = journal
        self._deliver = deliver
        self._deliver_repeat = deliver_repeat or deliver
        self._is_open = config.rules.rests_on_hearing
        self._use(Radio(config.network))
        self.trouble: str | None = None  # why the radio cannot be relied on, even where that holds no car
        self._fault = ""
        self._to_listen = 0  # slots, after the last fault
        self._gathering: asyncio.Handle | None = None
        self._held: deque[tuple[bytes, int, bool]] = deque()  # read, but not yet delivered
        self._slot = 0  # counts the calls of `check`
        self._sent = b""  # since the last of them
        self._repeated: list[bytes] = []  # by us in that time, and yet to come back
        self._has_heard = self._is_deaf = self._is_behind = self._is_flooded = False
        self._has_driven = False  # the vehicle has reported
        self._company_slot = self._renewed_slot = 0

    def _use(self, radio: Radio) -> None:
        self._radio = radio
        self._is_loopback = radio.network.interface == "lo"
        self._neighbours = Neighbours(radio) if can_discard(radio) else None
        self._survey_slot = 0  # of the next one
        self._announces = True  # until one fails
        self._filtered: str | None = None
        self._unheard: str | None = None

    def listen(self) -> None:
        asyncio.get_running_loop().add_reader(self._radio.socket.fileno(), self._read)

    def _read(self) -> None:
        self.stop_listening()
        self._gather()

    def _gather(self) -> None:
        """Empty the socket until the air falls quiet, and then deliver what came."""
        loop, fetched = asyncio.get_running_loop(), self._fetch(_BATCH)
        # In a flood nothing is held back, or the socket would overflow while the step waits for the backlog.
        self._is_flooded = bool(fetched) and (self._is_flooded or len(self._held) > _MOST_HELD)
        if self._is_flooded or not fetched:
            self._hand_on(fetched + _BATCH)
        if 0 < fetched < _BATCH:
            self._gathering = loop.call_later(_GATHER_S, self._gather)
        elif self._held or fetched:
            self._gathering = loop.call_soon(self._gather)
        else:
            self.listen()

    def receive(self, most: int) -> int:
        """Deliver what has been read and up to `most` waiting datagrams. Return how many were waiting."""
        waiting = self._fetch(most)
        self._hand_on(len(self._held))
        return waiting

    def _fetch(self, most: int) -> int:
        received = list(self._radio.receive_marked(most))
        for each in received:
            datagram, _, is_repeat = each
            if is_repeat and datagram in self._repeated:
                self._repeated.remove(datagram)
            elif not datagram.startswith(PROBE):
                if is_repeat or datagram != self._sent:
                    self._company_slot = self._slot
                self._held.append(each)
        self._has_heard |= bool(received)
        self._is_behind = len(received) == most
        return len(received)

    def _hand_on(self, most: int) -> None:
        for _ in range(min(most, len(self._held))):
            datagram, time_ns, is_repeat = self._held.popleft()
            (self._deliver_repeat if is_repeat else self._deliver)(datagram, time_ns)

    def overflowed(self) -> int:
        """Return how many datagrams the kernel has had no room for since the last call."""
        if dropped := self._radio.new_overflows():
            self._journal.warn("overflow", "cannot keep up with the radio", dropped=dropped)
            self._failed(_OVERLOADED)
        return dropped

    def send(self, datagram: bytes) -> bool:
        """Return whether the datagram left by any way."""
        self._sent = datagram
        if error := self._transmit(datagram, is_repeat=False):
            self._failed(explain(error))
        return not error

    def repeat(self, datagram: bytes) -> bool:
        """Send another daemon's datagram again. No car relies on that, so a failure holds none."""
        self._repeated.append(datagram)
        return not self._transmit(datagram, is_repeat=True)

    def _transmit(self, datagram: bytes, is_repeat: bool) -> OSError | None:
        failures = self._radio.send(datagram, is_repeat=is_repeat)
        for address, error in failures.items():
            self._journal.warn((address, error.errno), "cannot send", to=address, cause=explain(error))
        network = self._config.network
        return failures[network.group] if len(failures) > len(network.peers) else None

    def _failed(self, cause: str) -> None:
        self._fault, self._to_listen = cause, self._config.rules.listen_slots

    def check(self, is_driving: bool = True) -> list[Blocker]:
        """Rejoin the group if need be, and return a hold if the car cannot trust the silence that it hears.

        Call it once a slot, after `receive`. In open membership a car with a dead radio would find the
        junction empty, and commit. With a roster it waits for acknowledgements anyway. A car whose vehicle
        is not reporting is not `is_driving`, and is granted nothing.
        """
        self._slot += 1
        if self._is_behind:  # a car's message may be among those that still wait
            self._failed(_OVERLOADED)
        if self._radio.was_replaced():
            self._reopen()
        self._renew_if_due()
        cause = self._radio.trouble() or self._deafness(is_driving) or self._survey()
        self._has_heard, self._sent, self._repeated = False, b"", []
        self._has_driven |= is_driving
        # Anyone can make an announcement, so it holds the car only where anyone's message would.
        if cause or (self._unheard and self._config.security.hold_for == "anyone"):
            self._failed(cause or self._unheard or "")
        self._tell(cause or self._unheard)
        if not self._to_listen:
            return []
        self._to_listen -= 1
        return [Blocker(Why.RADIO, self._fault)] if self._is_open else []

    def _tell(self, cause: str | None) -> None:
        if cause:
            # One kind for all announcements, or invented addresses would each get a line.
            kind = "unheard" if cause is self._unheard else cause
            self._journal.warn(("radio", kind), "has no radio", cause=cause)
        trouble = cause or (self._fault if self._to_listen else None)
        if self.trouble and not trouble:
            self._journal.log.info("has its radio back")
        self.trouble = trouble

    def _renew_if_due(self) -> None:
        if self._is_loopback and not self._is_deaf:  # there is no switch to tell
            return
        slot_s = self._config.rules.slot_s
        is_alone = (self._slot - self._company_slot) * slot_s >= _RENEW_ALONE_S
        if (self._slot - self._renewed_slot) * slot_s >= (_RENEW_ALONE_S if is_alone else _RENEW_S):
            self._renewed_slot = self._slot
            self._radio.renew()

    def _deafness(self, is_driving: bool) -> str | None:
        """Say why the socket is not known to hear. Any datagram shows that it does, and ours come back."""
        # Other programs in the group get the probes too, so none is sent unless something rests on it.
        # Nothing does with a roster, nor in the first step, when the car only listens.
        rests_on_it = self._is_open and is_driving and self._has_driven
        if not (rests_on_it or self._sent or self._is_deaf):
            return None
        error = None
        for _ in range(_PROBES):
            if self._has_heard or error:
                break
            error = self._radio.probe(_PROBE_WAIT_S)
            self.receive(_BATCH)
        self._is_deaf = not self._has_heard
        if not self._is_deaf:
            return None
        if error:
            return explain(error)
        network = self._config.network
        return (
            "it does not hear even its own datagrams; see whether a firewall drops UDP to "
            f"{network.group} port {network.port} on {network.interface}"
        )

    def _survey(self) -> str | None:
        """Say what in this machine's set-up shuts others out."""
        if self._is_loopback:
            return None
        try:
            if cause := self._radio.misconfiguration():
                return cause
            if self._neighbours and self._slot >= self._survey_slot:
                self._announce(self._neighbours)
                self._unheard = self._neighbours.unheard(self._slot)
                self._filtered = self._neighbours.filtered()
                self._survey_slot = self._slot + _SURVEY_SLOTS
        except OSError as error:
            return f"it cannot ask the kernel about its interface ({error.strerror})"
        return self._filtered

    def _announce(self, neighbours: Neighbours) -> None:
        announced_before, self._announces = self._announces, neighbours.announce()
        if self._is_open and announced_before and not self._announces and (risk := neighbours.blind_spot()):
            self._journal.warn("announce", "cannot announce its address", risk=risk)

    def _reopen(self) -> None:
        self._radio.leave()
        try:
            radio = Radio(self._config.network)
        except UsageError as error:
            self._journal.warn("reopen", "cannot rejoin the group", cause=str(error))
            self._failed("it cannot rejoin the group")
            return
        self.receive(MAX_INBOX)  # what still waits would go with the old socket
        self._failed("the interface was replaced")
        self.close()
        self._use(radio)
        self._has_heard = False
        self.listen()
        self._journal.log.info("rejoined the group")

    def stop_listening(self) -> None:
        if self._gathering:
            self._gathering.cancel()
        asyncio.get_running_loop().remove_reader(self._radio.socket.fileno())

    def close(self) -> None:
        self.stop_listening()
        self._radio.close()
        if self._neighbours:
            self._neighbours.close()
