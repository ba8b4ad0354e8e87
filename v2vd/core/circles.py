"""Finds a circle of waits on a site, which no protocol can end (docs/sites.md, "Standstills")."""

from v2vd.core.messages import SPEED_MPS, SiteMessage
from v2vd.core.reasons import Blocker, Why
from v2vd.core.safety.on_site.passages import Passages

CREEPING = 0.1  # of the top speed: the noise in its position makes a car that waits move up now and then
# A car that waits for one of these goes on only when the other has moved.
_FOR_A_BODY = (Why.NO_ROOM, Why.CLAIMED, Why.FOLLOWING, Why.OUTRANKED, Why.UNAGREED, Why.OVERRUN)


def circle_through(protocol: Passages, blocker: Blocker) -> Blocker | None:
    """Name the cars, if each stands and waits for the next, and the last for us."""
    if blocker.why not in _FOR_A_BODY:
        return None
    cars, creeping_mps = [int(blocker.subject)], CREEPING * protocol.rules.layout.speed_limit_mps
    while cars[-1] != protocol.id:
        message = protocol.peers.last_message(cars[-1]) or protocol.outlook.elsewhere.get(cars[-1])
        if (
            type(message) is not SiteMessage
            or message.speed * SPEED_MPS > creeping_mps
            or not message.claim.waits_for
        ):
            return None
        # One that has asked for something may yet get it. And we may only be waiting behind a circle.
        if message.request or message.claim.waits_for[0] in cars:
            return None
        cars += message.claim.waits_for
    waits = ", which waits for ".join(f"car {car}" for car in cars)
    return Blocker(Why.CIRCLE, f"car {protocol.id} waits for {waits}")
