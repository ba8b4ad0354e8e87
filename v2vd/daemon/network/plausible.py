"""Tells a message that no vehicle could truthfully send.

A refused message is as good as lost, and a speeding car's are the ones that matter most. So these bounds are
those of physics, and far outside the junction's rules.
"""

from itertools import pairwise

from v2vd.core.messages import (
    ABSENT,
    ACCURACY_M,
    FINISHED,
    SPEED_MPS,
    Message,
    SiteMessage,
    ballot_of,
)
from v2vd.core.settings import Rules
from v2vd.core.site.map import SiteMap
from v2vd.wire.records import impossible_path, impossible_record, is_a_stay

FASTEST_MPS = 100
_UNKNOWN_ACCURACY = 254  # and above
_SLACK_M = 1
MAX_TURN = 2**62


def _margin_m(message: Message, rules: Rules) -> float:
    return rules.margin_sigmas * message.accuracy * ACCURACY_M + _SLACK_M


def _impossible_ballot(message: Message, site_map: SiteMap | None) -> str | None:
    if (ballot := ballot_of(message)) is None:
        return None
    if not is_a_stay(ballot.stay, message.counter):
        return "its stay does not fit its counter"
    if ballot.blind and (message.stage != ABSENT or message.trip or message.request):
        return "it is blind, but speaks of its vehicle"
    for record in ballot.records:
        if record.id == message.id and not ballot.blind:
            return "it passes on a record of itself, although it is not blind"
        if cause := impossible_record(record, site_map):
            return f"its record of car {record.id} {cause}"
    return None


def impossibility(message: Message, last: Message | None, rules: Rules) -> str | None:
    """Say what cannot be true of `message`, given the `last` one that was believed of its sender."""
    if type(message) is not Message and (cause := _impossible_ballot(message, None)):
        return cause
    if message.stage in (ABSENT, FINISHED):
        return None
    if not (message.trip and message.length_cm and message.width_cm and message.brake):
        return "it is on the road with no trip, no size or no brakes"
    if message.speed * SPEED_MPS > FASTEST_MPS:
        return f"it claims over {FASTEST_MPS} m/s"
    if message.accuracy >= _UNKNOWN_ACCURACY:
        return None
    # Margins only widen a bound, so they are not worked out for a message that is within it anyway.
    rear_m = (message.tail_mm - message.front_mm) / 1000
    if rear_m > 0 and rear_m > _margin_m(message, rules):
        return "its rear is ahead of its front"
    if last and last.trip == message.trip and last.accuracy < _UNKNOWN_ACCURACY:
        moved_m = abs(message.front_mm - last.front_mm) / 1000
        if moved_m <= 2 * FASTEST_MPS * rules.slot_s:
            return None
        # Counters stand still while a daemon sleeps, and slots go back with its clock.
        slots = max(abs(message.slot - last.slot), message.counter - last.counter) + 2
        reach_m = FASTEST_MPS * slots * rules.slot_s + _margin_m(message, rules) + _margin_m(last, rules)
        if moved_m > reach_m:
            return f"it has moved at over {FASTEST_MPS} m/s"
    return None


def impossible_claim(message: SiteMessage, rules: Rules) -> str | None:
    """Say what cannot be true of a message from a car that has our map."""
    claim, site_map = message.claim, rules.map
    assert site_map
    if cause := _impossible_ballot(message, site_map):
        return cause
    if message.stage in (ABSENT, FINISHED):
        is_placed = claim.lanes or claim.astray_mm or message.front_mm
        return "it is off the site, but says where it is" if is_placed else None
    if not (message.trip and claim.lanes and message.brake):
        return "it is on the site with no trip, no path or no brakes"
    if claim.sure_brake > message.brake:
        return "it can always brake harder than its hardest"
    if cause := impossible_path(claim.lanes, claim.size, site_map):
        return f"it {cause}"
    if any(a[0] > b[0] or a[1] > b[1] for a, b in pairwise(claim.passages)):
        return "its passages are out of order"
    if not claim.passages and claim.wanted_mm < 0:
        return "it has no claim, but asks to give one up"
    if claim.passages and claim.passages[-1][0] >= MAX_TURN:
        return "its turn is higher than all cars together could have counted"
    return None
