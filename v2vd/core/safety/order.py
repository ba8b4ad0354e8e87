"""Which of two cars leads, on a lane that they share (docs/protocol.md, "Who leads")."""

from math import hypot, inf

from v2vd.core.kinematics import braking_distance, least, most
from v2vd.core.messages import ACCEL_MPS2, ACCURACY_M, COMMITTED, FAR_MM, SPEED_MPS, Message
from v2vd.core.reasons import Why
from v2vd.core.safety.peer import Peer, Standpoint
from v2vd.core.site.zones import Link, Relation


def has_cleared(message: Message, link: Link) -> bool:
    """Whether the sender has left the conflict zone, or has turned off our path."""
    return message.tail_mm >= link.clear_m * 1000


def is_in_the_way(message: Message, link: Link) -> bool:
    """Whether the sender is on a conflicting route, and short of the end of the zone."""
    return link.conflict and message.tail_mm < link.clear_m * 1000


def is_backing_up(message: Message) -> bool:
    return message.tail_mm == -FAR_MM and bool(message.overrun)


def why_overrun(message: Message) -> Why:
    return Why.BACKS_UP if is_backing_up(message) else Why.OVERRUN


def shares_exit(link: Link) -> bool:
    return link.relation is Relation.MERGE or link.clear_m == inf


def rolls_on_m(leader: Message, own_brake_mps2: float) -> float:
    """Return how far a follower can count on its leader to move, had that braked when it sent this message.

    With the gentler of the two brakes, the follower could touch it on the way to a safe standstill.
    """
    return braking_distance(leader.speed * SPEED_MPS, most(leader.brake * ACCEL_MPS2, own_brake_mps2))


def _our_lead_m(message: Message, own: Standpoint) -> float:
    """Return how far our front was ahead of the sender's when it sent this, by both estimates.

    Judged later, a deaf follower that reaches the last heard position of a stalled leader would take itself
    to be in front.
    """
    # Whatever its estimate says, it is within its authority unless it has certainly passed that.
    bound_mm = message.authority_mm
    if message.overrun:
        bound_mm = max(bound_mm, message.tail_mm + 10 * message.length_cm)
    return own.front_m - least(message.front_mm, bound_mm) / 1000


def _joint_margin_m(message: Message, own: Standpoint) -> float:
    """Return the most by which that lead can be wrong."""
    return own.margin_sigmas * hypot(own.sigma_m, message.accuracy * ACCURACY_M)


def _has_shorter_authority(message: Message, own: Standpoint) -> bool:
    """Whether the authorities put the sender behind us. They tell nothing once it has committed."""
    return message.stage != COMMITTED and message.authority_mm + 1 < own.held_m * 1000


def is_behind(message: Message, own: Standpoint) -> bool:
    """Judge a car in our lane that is heard for the first time. In doubt it is not behind."""
    lead_m = _our_lead_m(message, own)
    if _has_shorter_authority(message, own):  # which settles estimates that are too close to tell apart
        return lead_m >= 0
    return lead_m >= most(_joint_margin_m(message, own) - message.length_cm / 100, 0)


def is_certainly_ahead(message: Message, own: Standpoint) -> bool:
    """Whether no error within the margins could put the sender behind us, on the lane in."""
    return own.front_m <= 0 and _our_lead_m(message, own) < -_joint_margin_m(message, own)


def was_put_back(message: Message, own: Standpoint) -> bool:
    """Whether a leader has been carried behind us. Otherwise its authority would end ahead of our front."""
    behind_m = own.front_m - own.margin_sigmas * own.sigma_m - message.authority_mm / 1000
    return behind_m > message.length_cm / 100 and not message.overrun


def is_ahead(peer: Peer, message: Message, own: Standpoint) -> bool:
    """Judge who leads. Nobody overtakes, so this is judged once, and drifting estimates cannot flip it."""
    link, judged = own.links[message.route], peer.trip == message.trip
    if link.relation is Relation.LANE:
        if not judged:
            return not is_behind(message, own)
        # While our daemon was down, our vehicle may have come round again under the same number.
        return peer.ahead or (peer.message is None and is_certainly_ahead(message, own))
    if link.relation is not Relation.MERGE or message.stage != COMMITTED:
        return False
    # Of two cars that merge, the first to commit leads.
    if not own.committed:
        return True
    return peer.ahead if judged else message.tail_mm / 1000 + link.shift_m > own.front_m
