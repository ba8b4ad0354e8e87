"""What cars do about a body that has strayed from its lane (docs/robots.md, "Straying").

The map's tables say nothing of such a body, so it is announced where it really is. That limits the harm and
is outside the promise, since a car that is already too near cannot stop for it.
"""

from cmath import rect
from collections.abc import Iterable, Iterator, Mapping
from math import inf, pi, radians

from v2vd.core.kinematics import braking_distance
from v2vd.core.messages import ACCEL_MPS2, HEADING_DEG, SPEED_MPS, Record, SiteMessage
from v2vd.core.reasons import Blocker, Why
from v2vd.core.safety.on_site.claims import Progress
from v2vd.core.safety.peers import Peers
from v2vd.core.safety.voting.check_in import CheckIn
from v2vd.core.site.bodies import Outline, first_overlap

REACTION_SLOTS = 4  # from a pose to the moment at which a vehicle has acted on the answer
LATE_SLOTS = 3  # a peer that has not been heard for longer may be anywhere within its authority


def outline_of(message: SiteMessage, slot_s: float, is_late: bool = False) -> Outline:
    """Return what a peer's body covers now, and until it has stopped."""
    claim, speed_mps = message.claim, message.speed * SPEED_MPS
    direction = rect(1, pi / 2 - radians(message.heading * HEADING_DEG))
    body = Outline(
        complex(claim.x_cm, claim.y_cm) / 100, direction, message.length_cm / 200, message.width_cm / 200
    )
    brake_mps2 = (claim.sure_brake or message.brake) * ACCEL_MPS2
    ahead_m = speed_mps * REACTION_SLOTS * slot_s + braking_distance(speed_mps, brake_mps2)
    if is_late and not claim.astray_mm:
        ahead_m = max(ahead_m, (message.authority_mm - message.front_mm) / 1000)
    return body.grown(claim.astray_mm / 1000 + 0.01, ahead_m)


def disc_of(record: Record) -> Outline:
    """Return what holds a body that is known only from the roll."""
    assert record.astray
    x_cm, y_cm, radius_cm = record.astray
    return Outline(complex(x_cm, y_cm) / 100, 1, radius_cm / 100, radius_cm / 100)


def _heard(peers: Peers) -> dict[int, SiteMessage]:
    return {car: each for car, peer in peers.active.items() if type(each := peer.message) is SiteMessage}


def strays(peers: Peers, check_in: CheckIn | None, slot_s: float) -> list[tuple[int, Outline]]:
    """Return the bodies that have strayed, whether they are heard or only on the roll."""
    found = [
        (car, outline_of(each, slot_s))
        for car, peer in peers.active.items()
        if type(each := peer.message) is SiteMessage and each.claim.astray_mm
    ]
    heard = _heard(peers) if check_in else {}
    for record in check_in.present() if check_in else ():
        if record.astray and not (record.id in heard and heard[record.id].counter >= record.stay):
            found.append((record.id, disc_of(record)))
    return found


def bodies(
    peers: Peers, elsewhere: Mapping[int, SiteMessage], slot_s: float
) -> Iterator[tuple[int, Outline]]:
    """Yield what each other body that has been heard covers, until it has stopped."""
    for car, message in (_heard(peers) | dict(elsewhere)).items():
        if message.claim.passages:
            is_late = car not in elsewhere and peers.own_counter - peers.active[car].heard_at > LATE_SLOTS
            yield car, outline_of(message, slot_s, is_late)


def limit(own: Progress, to_m: float, strays: Iterable[tuple[int, Outline]]) -> tuple[float, Blocker | None]:
    """Return how far a car can go and keep clear of the bodies that have strayed."""
    site_map = own.way.map
    length_m, width_m = site_map.sizes[own.size]
    body = Outline(0j, 1, length_m / 2, width_m / 2).grown(site_map.stray_m)
    end_m, cause = inf, None
    for car, other in strays:
        from_m = 0.0 if own.joining else (own.tail_m + own.head_m) / 2
        if (touch_m := first_overlap(own.way, from_m, min(to_m, end_m), body, other)) < end_m:
            end_m, cause = touch_m, Blocker(Why.ASTRAY, car)
    return end_m, cause


def in_the_way(body: Outline, peers: Iterable[tuple[int, Outline]]) -> int | None:
    """Return a car that a body could touch as it creeps on. `body` has the room that it needs for that."""
    return next(
        (car for car, other in peers if body.overlaps(other) and not body.has_behind(other.centre)), None
    )


def in_the_swing(body: Outline, peers: Iterable[tuple[int, Outline]]) -> int | None:
    """Return a car that a body could touch if it turned on the spot."""
    return next((car for car, other in peers if other.is_near(body.centre, body.radius_m)), None)
