"""Makes a protocol's state finite, by renaming the numbers that only ever grow.

Requests are only compared for equality, so a car's newest is called CURRENT and all before it OLD. A message
counts only in its own slot, so its counter is always above the last that was heard. A number is renamed only
if it really is new: code that used one twice would be caught doing so.

The turns of a site are not renamed. They are bounded, by `cases.LAST_TURN`.
"""

from collections.abc import Collection, Hashable
from operator import attrgetter
from typing import TypeVar

from v2vd.core.messages import Message, states_hardest_brake
from v2vd.core.safety.cumulative import Cumulative
from v2vd.core.safety.on_site.far import FarCars
from v2vd.core.safety.on_site.outlook import Outlook
from v2vd.core.safety.on_site.passages import Passages
from v2vd.core.safety.on_site.rivals import Rivals
from v2vd.core.safety.paper import Paper
from v2vd.core.safety.peer import Peer
from v2vd.core.safety.peers import Peers
from v2vd.core.safety.protocol import Protocol

START = 1
OLD, CURRENT = (START << 32) + 1, (START << 32) + 2
_UNCHANGING = ("id", "rules", "nonce", "links", "peer_id")
_SUMMED_UP_APART = ("check_in",)
_WORKED_OUT_ANEW = ("rivals", "_own", "_centre_m")  # on a site, by each `hear`
_peer_fields = attrgetter(*Peer.__slots__)


P = TypeVar("P", bound=Protocol)


def clone(protocol: P) -> P:
    twin, peers = object.__new__(type(protocol)), object.__new__(Peers)
    vars(peers).update(
        vars(protocol.peers),
        active={car: Peer(*_peer_fields(peer)) for car, peer in protocol.peers.active.items()},
        finished=dict(protocol.peers.finished),
        starts=dict(protocol.peers.starts),
    )
    vars(twin).update(vars(protocol), peers=peers, alarms=dict(protocol.alarms))
    if isinstance(twin, Passages):
        rivals, twin.rivals = twin.rivals, object.__new__(Rivals)
        vars(twin.rivals).update(vars(rivals))
        twin.passages, twin._stops = [*twin.passages], [*twin._stops]
        outlook, twin.outlook = twin.outlook, object.__new__(Outlook)
        vars(twin.outlook).update(vars(outlook), far=FarCars())
        twin.outlook.far.last = dict(outlook.far.last)
    return twin


def fingerprint(protocol: Protocol) -> Hashable:
    """Sum up every attribute, so that one added later cannot be overlooked."""
    own = vars(protocol).copy()
    for name in _UNCHANGING + _SUMMED_UP_APART:
        own.pop(name, None)
    if isinstance(protocol, Passages):
        own.update(
            dict.fromkeys(_WORKED_OUT_ANEW), passages=(*protocol.passages,), _stops=(*protocol._stops,)
        )
        assert protocol.outlook.horizon_s is None  # with one, `near` would last from slot to slot
        outlook = vars(protocol.outlook) | dict.fromkeys(("_rules", "elsewhere", "near"))
        far = protocol.outlook.far.last.values()
        outlook["far"] = tuple(sorted(each._replace(acks=(), finished=()) for each in far))
        own["outlook"] = tuple(outlook.values())
    if isinstance(protocol, Cumulative):
        own["going"] = tuple(sorted(protocol.going.items()))
    own["alarms"] = tuple(protocol.alarms.items())
    own["peers"] = (
        tuple(sorted([(car, _peer_fields(peer)) for car, peer in protocol.peers.active.items()])),
        tuple(sorted(protocol.peers.finished.items())),
    )
    return tuple(own.values())


def rename_start(protocol: Protocol) -> None:
    if protocol.start >= START:
        if protocol.start > START:
            protocol.last_request = CURRENT
        protocol.start, protocol.counter = START, START << 32


def rename_request(protocol: Protocol) -> bool:
    """Return whether the car has made a new request, which ages all copies of its last one."""
    if protocol.request <= CURRENT:
        # A request that is given up or settled in the slot that makes it is never sent.
        protocol.last_request = min(protocol.last_request, CURRENT)
        return False
    protocol.request = protocol.last_request = CURRENT
    for peer in protocol.peers.active.values():
        peer.acked = 0
    return True


def age_requests(protocol: Protocol, renewers: Collection[int]) -> None:
    for car in renewers:
        if (peer := protocol.peers.active.get(car)) and peer.message and peer.message.request == CURRENT:
            peer.message = peer.message._replace(request=OLD)


def age_acks(message: Message, car: int) -> Message:
    return message._replace(
        acks=tuple((to, OLD if to == car and request else request, n) for to, request, n in message.acks)
    )


def rename_counters(message: Message) -> Message:
    return message._replace(acks=tuple((to, request, START << 32) for to, request, _ in message.acks))


def forget_spent(protocol: Protocol) -> None:
    """Drop what is only reported, or was read when it came and is not read again."""
    protocol.counter -= 1
    forget_reported(protocol)
    forget_heard(protocol)


def forget_reported(protocol: Protocol) -> None:
    protocol.answers_from = 0  # every answer counts as prompt, which only adds behaviours
    protocol.agreed = False
    if isinstance(protocol, Paper):
        protocol.failed = False
    if isinstance(protocol, Passages):
        protocol._no_room = protocol._held_for = None


def forget_heard(protocol: Protocol) -> None:
    """Drop what `hear` has read of the messages, and nothing reads again."""
    peers, on_site = protocol.peers, isinstance(protocol, Passages)
    # On a site a request can be given up and made again, and broken code might keep its number.
    newest = protocol.last_request if on_site else protocol.request
    for peer in peers.active.values():
        if peer.counter or not on_site:  # on a site, 0 lets an old message in
            peer.counter = START << 32
        peer.heard_at = peer.floor = 0  # only a clearance reads the floor
        if peer.acked != newest and protocol.last_request == CURRENT:
            peer.acked = 0  # no request to come can match it
        if (message := peer.message) and (message.acks or message.finished or message.mti_ms):
            mark = message.finished[:1] if states_hardest_brake(message) else ()
            peer.message = message._replace(acks=(), finished=mark, mti_ms=0)
    peers.finished = {car: (trip, START << 32) for car, (trip, _) in peers.finished.items()}
    peers.starts = {car: (nonce, 0) for car, (nonce, _) in peers.starts.items()}
    # Clones share these, and these searches have no strangers, lingering bodies, clearances or voters.
    assert not any((peers.strangers.seen, peers.lingering, peers.clearances.counters, protocol.check_in))
