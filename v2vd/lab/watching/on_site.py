"""What a message of wire version 2 says of where its sender is, with a map to read it by or with none."""

from typing import TypedDict

from v2vd.core.messages import HEADING_DEG, NO_HEADING, SiteMessage
from v2vd.core.site.map import SiteMap
from v2vd.core.site.way import Way

_ROUNDING_M = 0.02


class SiteView(TypedDict):
    x_m: float  # of its centre, in the map's frame
    y_m: float
    heading_deg: float | None
    lane: str | None  # None unless our map is the car's
    claim_m: float | None  # how far ahead of its centre its committed passages end
    to_go_m: float
    waits_for: int | None
    astray_m: float  # above 0 if it has strayed from its lane: how far the others keep from its body


def lane_of(message: SiteMessage, site_map: SiteMap) -> str | None:
    """Name the sender's lane, if this map puts it where it says that it is.

    The digest would not do: it also covers the vehicles' sizes, which a bystander need not know.
    """
    claim, along_m = message.claim, message.front_mm / 1000
    if not claim.lanes or max(claim.lanes) >= len(site_map.lanes):
        return None
    way = Way(site_map, claim.lanes)
    # An estimate can slip back to before the first lane that is announced, and so round a corner.
    slack_m = _ROUNDING_M + 2 * min(max(-along_m, 0.0), message.length_cm / 100)
    # A vehicle that gives its pose says where it truly is, which is somewhat off the centre line.
    slack_m += site_map.stray_m + message.length_cm / 200
    if not claim.astray_mm and abs(way.point(along_m) - complex(claim.x_cm, claim.y_cm) / 100) > slack_m:
        return None
    return site_map.lanes[claim.lanes[way.index_at(along_m)]].name


def site_view(message: SiteMessage, site_map: SiteMap | None) -> SiteView:
    claim = message.claim
    return {
        "x_m": claim.x_cm / 100,
        "y_m": claim.y_cm / 100,
        "heading_deg": None if message.heading == NO_HEADING else round(message.heading * HEADING_DEG, 2),
        "lane": lane_of(message, site_map) if site_map else None,
        "claim_m": (claim.passages[-1][1] - message.front_mm) / 1000 if claim.passages else None,
        "to_go_m": (claim.goal_mm - message.front_mm) / 1000,
        "waits_for": claim.waits_for[0] if claim.waits_for else None,
        "astray_m": claim.astray_mm / 1000,
    }
