"""One row of the table, as the screen and `--json` give it."""

from typing import TypedDict

from v2vd.core.messages import ABSENT, FINISHED, SPEED_MPS, Message2, SiteMessage, ballot_of, lingers
from v2vd.core.site.geometry import ARMS, entry_arm, turn_of
from v2vd.lab.watching.expected import Usual
from v2vd.lab.watching.on_site import SiteView, site_view
from v2vd.lab.watching.phases import THROUGH
from v2vd.lab.watching.sender import Sender
from v2vd.lab.watching.voting import BallotView, ballot_view, voting_troubles
from v2vd.wire.codec import SITE_VERSION, VERSION


class CarView(TypedDict):
    id: int
    junction: int
    source: str | None  # None while it has been heard only in repeats
    phase: str
    route: int | None
    arm: str | None
    turn: str | None
    front_m: float | None
    authority_m: float | None
    speed_mps: float | None
    length_m: float | None
    digest: int
    slot_ms: int | None
    loss: float | None
    offset_ms: float | None
    key_id: int
    authentic: bool | None  # None with no keys to check by
    silent_s: float
    messages: int
    troubles: dict[str, str]  # by a name for the kind
    gone: bool  # it has left the junction, and stopped sending
    version: int  # of the wire
    site: SiteView | None  # while it is on a trip on a site
    on_site: bool
    by_repeat: float | None
    ballot: BallotView | None  # with voters
    cleared: bool


def _troubles(sender: Sender, usual: Usual, skew: str | None, is_silent: bool) -> dict[str, str]:
    message = sender.message
    is_astray = isinstance(message, SiteMessage) and message.claim.astray_mm
    troubles = {
        "unauthentic": sender.distrust,
        "overrun": "it has not kept to its authority" if message.overrun else None,
        "astray": "it has strayed from its lane" if is_astray else None,
        "twins": "two daemons use this id" if sender.has_twin else None,
        "silent": "it is silent" if is_silent else None,
        "impossible": sender.expected.impossibility(message),
        "settings": sender.expected.difference(message, usual),
        "clock": skew and skew.replace(f"car {message.id}'s", "its"),
    }
    if ballot := ballot_of(message):
        troubles |= voting_troubles(ballot, usual.voters, sender.has_asked_long)
    return {kind: text for kind, text in troubles.items() if text}


def view_of(sender: Sender, usual: Usual, is_busy: bool, is_cleared: bool, has_keys: bool) -> CarView:
    """While its junction `is_busy`, others may wait for a car that is through but still on the lanes."""
    message, expected = sender.message, sender.expected
    phase, ballot = expected.phase(message), ballot_of(message)
    has_body = message.stage not in (ABSENT, FINISHED) or lingers(message)
    is_quiet, may_be_off = sender.is_quiet, phase in THROUGH and not (has_body and is_busy)
    may_be_off |= expected.has_signed_off(message)
    is_parked = phase == "parked" or (lingers(message) and not message.speed)
    gone = is_quiet and (is_cleared or (may_be_off and not is_parked))
    heard = sender.hearing[0].status()[0] if sender.hearing else None
    on_road = has_body and not gone
    on_site = message if isinstance(message, SiteMessage) else None
    has_route, has_line = message.stage != ABSENT and not on_site, on_road and not on_site
    return {
        "id": message.id,
        "junction": message.junction,
        "source": sender.source,
        "phase": "finished" if gone else phase,
        "route": message.route if has_route else None,
        "arm": ARMS[entry_arm(message.route)] if has_route else None,
        "turn": turn_of(message.route) if has_route else None,
        "front_m": message.front_mm / 1000 if has_line else None,
        "authority_m": message.authority_mm / 1000 if has_line else None,
        "speed_mps": round(message.speed * SPEED_MPS, 2) if on_road else None,
        "length_m": message.length_cm / 100 if on_road else None,
        "digest": message.digest,
        "slot_ms": sender.slot_ms,
        "loss": heard["loss"] if heard else None,
        "offset_ms": heard["offset_ms"] if heard else None,
        "key_id": sender.key_id,
        "authentic": sender.distrust is None if has_keys else None,
        "silent_s": round(sender.now_s() - sender.at_s, 2),
        "messages": sender.messages,
        "troubles": _troubles(
            sender, usual, heard["trouble"] if heard else None, is_quiet and not (may_be_off or gone)
        ),
        "gone": gone,
        "version": SITE_VERSION if isinstance(message, Message2) else VERSION,
        "site": site_view(on_site, expected.site_map) if on_site and on_road else None,
        "on_site": on_site is not None,
        "by_repeat": heard["by_repeat"] if heard else None,
        "ballot": ballot_view(ballot) if ballot else None,
        "cleared": is_cleared,
    }
