"""A car's authority: how far along its path its front may go."""

from collections.abc import Sequence
from math import inf

from v2vd.core.kinematics import braking_distance, least, most
from v2vd.core.messages import Message
from v2vd.core.reasons import Blocker, Why
from v2vd.core.safety.order import has_cleared, is_backing_up, rolls_on_m, shares_exit
from v2vd.core.safety.protocol import Protocol, Situation
from v2vd.core.settings import Body, Rules
from v2vd.core.site.zones import Link, Relation

STARTING_S = 0.5
FIRST_SLOTS = 2  # in open membership, nothing is added to that before a car just ahead can have been heard


def starting_authority(front_m: float, margin_m: float, speed_mps: float, body: Body, rules: Rules) -> float:
    """What whoever places a vehicle vouches for: a moment's travel and a stop, but never past the line."""
    stop_m = front_m + margin_m + speed_mps * STARTING_S + braking_distance(speed_mps, body.brake_mps2)
    return least(stop_m, rules.zones.hold_m)


def end_of_reach(route: int, margin_m: float, body: Body, rules: Rules) -> float:
    """An authority long enough to leave the junction at the speed limit without braking."""
    top_mps = rules.layout.speed_limit_mps
    leaves_m = rules.zones.through_m[route] + rules.layout.exit_m + body.length_m + 2 * margin_m
    fastest_mps = top_mps + 3 * rules.slot_s * body.accel_mps2  # as the guard has to assume
    return leaves_m + fastest_mps * 12 * rules.slot_s + 2 * braking_distance(fastest_mps, body.brake_mps2)


def behind(leader: Message, link: Link, body: Body) -> float:
    """Return the point behind where the leader would stand, had it braked when it sent this message."""
    return leader.tail_mm / 1000 + rolls_on_m(leader, body.brake_mps2) + link.shift_m - link.gap_m


def must_stop(protocol: Protocol, own: Situation) -> Blocker | None:
    """Return a reason to stop as soon as the car can."""
    if protocol.alarms and own.can_stop and (stranger := protocol.stranger()):
        return stranger
    return Blocker(Why.REVERSING) if own.reversing else None


def may_not_grow(protocol: Protocol, holds: Sequence[Blocker]) -> Blocker | None:
    """Return a reason why a car could be just ahead, unknown to us."""
    if protocol.to_listen > most(protocol.rules.listen_slots - FIRST_SLOTS, 0):
        return Blocker(Why.LISTENING)
    # The store may have held such a peer, and a deaf radio may hide one.
    for hold in holds:
        if hold.why is Why.STORE or protocol.deafness((hold,)):
            return hold
    return protocol.unplaced()


def limit(
    protocol: Protocol,
    own: Situation,
    body: Body,
    margin_m: float,
    reported_m: float,
    holds: Sequence[Blocker],
) -> tuple[float, Blocker | None]:
    """Return where the authority should end, and what makes that shorter than the protocol alone would."""
    rules = protocol.rules
    if cause := must_stop(protocol, own):
        return -inf, cause
    end_m = end_of_reach(own.route, margin_m, body, rules) if protocol.may_cross else rules.zones.hold_m
    if reported_m < end_m and (cause := may_not_grow(protocol, holds)):
        end_m = reported_m
    links = rules.zones.links[own.route]
    for peer_id, peer in protocol.peers.active.items():
        if peer.ahead and (message := peer.message):
            link = links[message.route]
            # A leader that turns off is followed until its body has left our path. After a merge it is
            # followed, EXIT or not, until it has finished.
            follows = not has_cleared(message, link) if link.relation is Relation.LANE else protocol.committed
            if follows and (behind_m := behind(message, link, body)) < end_m:
                why = Why.UNORDERED if peer.in_doubt else Why.FOLLOWING
                end_m, cause = behind_m, Blocker(Why.BACKS_UP if is_backing_up(message) else why, peer_id)
    # Or the vehicle would take over at a speed from which it cannot stop behind that car.
    for peer_id, message in protocol.peers.lingering.items():
        link = links[message.route]
        if shares_exit(link) and (behind_m := behind(message, link, body)) < end_m:
            end_m, cause = behind_m, Blocker(Why.EXIT_LANE, peer_id)
    return end_m, cause


def next_authority(limit_m: float, held_m: float, nearest_stop_m: float) -> float:
    """An authority shrinks only to a point at which the car can still stop."""
    return most(limit_m, least(held_m, nearest_stop_m))
