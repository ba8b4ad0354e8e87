"""From bytes to a validated, authenticated message."""

import hmac
import secrets
import time
from collections.abc import Callable, Sequence
from importlib import import_module
from statistics import median
from typing import Any, get_type_hints

import msgpack
from pydantic import TypeAdapter

from v2vd.core.car import Measurement
from v2vd.core.messages import Message
from v2vd.errors import UsageError
from v2vd.lab.bench.cast import SLOT_NS, Receiver, ack, inbound
from v2vd.lab.bench.figures import Figure
from v2vd.lab.bench.rig import SUBJECT_ID, Rig
from v2vd.wire.auth import KEY_BYTES, FleetKey, Keyring, PrivateKey, SigningKey
from v2vd.wire.codec import encode

_BATCH = 100
_SHARE = 0.25  # of a row's time: this one needs few samples
_PEER_ID = 2

Work = Callable[[], object]


def _message() -> Message:
    slot = time.time_ns() // SLOT_NS
    return inbound(_PEER_ID, 10, slot, -50_000, 690)._replace(acks=(ack(inbound(SUBJECT_ID, 7, slot, -1)),))


def _ours(key: SigningKey, message: Message) -> Work:
    """All the daemon's checks, on a message from a peer that it has heard before."""
    receiver, time_ns = Receiver(Keyring(key), time.time), message.slot * SLOT_NS
    earlier = message._replace(slot=message.slot - 1, counter=message.counter - 1)
    receiver.gate.receive(encode(earlier, key), time_ns - SLOT_NS)
    receiver.station.step(message.slot, Measurement())
    check, datagram = receiver.gate.check, encode(message, key)
    if check(datagram, time_ns) != message:
        raise UsageError("the daemon refuses the message that it was to be timed on")
    return lambda: check(datagram, time_ns)


def _bare(secret: bytes, message: Message) -> Work:
    """One call to each library. A tuple is the quickest shape in which pydantic can check these ranges."""
    shape: Any = tuple
    fields = int, *get_type_hints(Message, include_extras=True).values(), int, bytes
    validate = TypeAdapter(shape[fields]).validator.validate_python
    datagram = encode(message, FleetKey(secret))
    body, tag = datagram[: -FleetKey.tag_bytes], datagram[-FleetKey.tag_bytes :]
    return lambda: (
        hmac.compare_digest(hmac.digest(secret, body, "sha256"), tag)
        and validate(msgpack.unpackb(datagram, use_list=False))
    )


def _flexstack() -> Work | None:
    """The smallest CAM that there is. FlexStack is under the AGPL, so v2vd does not depend on it."""
    service = "flexstack.facilities.ca_basic_service"
    try:
        coder = import_module(f"{service}.cam_coder").CAMCoder()
        cam = import_module(f"{service}.cam_transmission_management").CooperativeAwarenessMessage().cam
    except (ImportError, AttributeError):
        return None
    datagram = coder.encode(cam)
    return lambda: coder.decode(datagram)


def _race(rig: Rig, works: Sequence[Work]) -> list[float]:
    """Return each one's CPU time in µs. They take turns, so that other work on the machine hits all alike."""
    taken: list[list[float]] = [[] for _ in works]
    start_s, done = time.monotonic(), 0.0
    while done < 1:
        for work, times in zip(works, taken, strict=True):
            before_ns = time.thread_time_ns()
            for _ in range(_BATCH):
                work()
            times.append((time.thread_time_ns() - before_ns) / _BATCH / 1000)
        done = (time.monotonic() - start_s) / (_SHARE * rig.seconds)
        rig.show(done)
    return [median(times) for times in taken]


def measure(rig: Rig) -> list[Figure]:
    secret, message = secrets.token_bytes(KEY_BYTES), _message()
    works = [
        _ours(FleetKey(secret), message),
        _bare(secret, message),
        _ours(PrivateKey(_PEER_ID, secret), message),
    ]
    cam = _flexstack()
    ours, bare, signed, *flexstack = _race(rig, [*works, cam] if cam else works)
    what = "a message, with HMAC"
    return [
        Figure("hmac", what, ours, "µs", most=2 * bare, yardstick=bare, against="bare libraries", rule="2 ×"),
        Figure(
            "cam",
            what,
            ours,
            "µs",
            most=flexstack[0] / 3,
            yardstick=flexstack[0],
            against="FlexStack",
            rule="1/3",
        )
        if flexstack
        else Figure("cam", what, None, "µs", against="needs FlexStack"),
        Figure("ed25519", "with Ed25519", signed, "µs", yardstick=ours, against="with HMAC"),
    ]
