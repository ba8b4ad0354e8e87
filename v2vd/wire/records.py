"""Tells a record that cannot be true, whether it comes from another daemon or from the disk."""

from itertools import pairwise

from v2vd.core.messages import ON, RUN_OUT, Record
from v2vd.core.site.map import SiteMap

_LOW = 2**32 - 1  # the part of a counter that counts from its start


def impossible_path(lanes: tuple[int, ...], size: int, site_map: SiteMap) -> str | None:
    if size >= len(site_map.sizes) or max(lanes) >= len(site_map.lanes):
        return "names a size or a lane that the map does not have"
    if any(after not in site_map.lanes[lane].next for lane, after in pairwise(lanes)):
        return "has a broken path"
    return None


def is_a_stay(stay: int, counter: int) -> bool:
    """Whether a stay began with a message of the same start as this counter, and no later."""
    return counter & ~_LOW < stay <= counter


def impossible_record(record: Record, site_map: SiteMap | None) -> str | None:
    """Say what cannot be true of a record, on this map or at a junction.

    Records are passed on, so this must accept the record of every message that is accepted. Or one liar could
    make the honest cars that quote it seem to lie.
    """
    # A daemon that has only ever been heard blind has no stay, no counter and no place.
    if not is_a_stay(record.stay, record.counter) and (record.stay or record.counter or record.where):
        return "has a stay that does not fit its counter"
    if site_map and record.where == RUN_OUT:
        return "is in a run-out, which a site does not have"
    if site_map and record.where == ON and record.lanes:
        return impossible_path(record.lanes, record.kind, site_map)
    if record.lanes:
        return "is off the site, but has a path" if site_map else "has a path on a site"
    if record.to_mm or record.astray or (record.where != RUN_OUT and (record.kind or record.from_mm)):
        return "gives a place where it can have none"
    return None
