"""The file in which a vehicle's order and way outlast its daemon.

Safety does not rest on it: without it, the vehicle begins a new trip where it stands.
"""

from itertools import pairwise
from math import isfinite
from pathlib import Path
from typing import NamedTuple

from pydantic import TypeAdapter

from v2vd.car.pose.orders import Order
from v2vd.car.pose.pilot import Pilot
from v2vd.car.pose.trips import Due, Trip
from v2vd.config.site import MAX_LAPS
from v2vd.core.safety.protocol import Stored
from v2vd.core.site.map import SiteMap
from v2vd.core.site.way import Way
from v2vd.daemon.state.store import WRONG_FIELDS, DamagedError, read_file


class Journey(NamedTuple):
    places: tuple[str, ...]
    path: tuple[tuple[float, float], ...]
    laps: int
    parks: bool
    is_due: bool
    is_paused: bool
    unread: str | None
    trip: int = 0
    lanes: tuple[int, ...] = ()
    ends_at_m: float | None = None
    way_parks: bool = True
    is_beside: bool = False


_JOURNEY = TypeAdapter(Journey)


def summary(pilot: Pilot) -> tuple[object, ...]:
    """Return what changes whenever the file has to. A planner's repeats of the same way do not count."""
    is_due = pilot.due is Due.A_TRIP
    return pilot.trip, is_due and pilot.order, pilot.is_paused, bool(pilot.unread)


def journey_of(pilot: Pilot) -> Journey:
    order, trip = pilot.order, pilot.trip
    path = tuple((point.real, point.imag) for point in order.path)
    is_due = pilot.due is not Due.NOTHING or pilot.refused is not None
    head = order.places, path, order.laps, order.parks, is_due, pilot.is_paused, pilot.unread
    if trip is None:
        return Journey(*head)
    return Journey(*head, trip.number, trip.way.lanes, trip.way.ends_at_m, trip.way.parks, trip.is_beside)


def _trip(journey: Journey, stored: Stored, site_map: SiteMap) -> Trip | None:
    """Return the trip, if it is the one whose claim is stored. The checksum covers the map too."""
    lanes = journey.lanes
    if not (
        journey.trip
        and journey.trip == stored.trip
        and lanes
        and 0 <= min(lanes) <= max(lanes) < len(site_map.lanes)
    ):
        return None
    if any(after not in site_map.lanes[lane].next for lane, after in pairwise(lanes)):
        return None
    way = Way(site_map, lanes, journey.way_parks, False, journey.places, journey.laps, journey.ends_at_m)
    is_whole = way.checksum == stored.route and 0 <= way.goal_m <= way.starts_m[-1] + 1e-6
    return (
        Trip(journey.trip, way, journey.is_beside)
        if is_whole and (stored.passages or stored.closed)
        else None
    )


def resume(pilot: Pilot, path: Path, stored: Stored, site_map: SiteMap) -> None:
    """Give the pilot what the file holds. After a DamagedError, it still knows of the stored claim."""
    claim_m = stored.passages[-1][1] if stored.passages else None
    pilot.resume(Order(), True, None, claim_m, False)
    if (journey := read_file(path, _JOURNEY)) is None:
        return
    if not (
        1 <= journey.laps <= MAX_LAPS
        and all(isfinite(each) and abs(each) <= 1e7 for point in journey.path for each in point)
    ):
        raise DamagedError(WRONG_FIELDS)
    order = Order(
        journey.places, tuple(complex(*point) for point in journey.path), journey.laps, journey.parks
    )
    pilot.resume(order, journey.is_due, _trip(journey, stored, site_map), claim_m, stored.closed)
    pilot.is_paused, pilot.unread = journey.is_paused, journey.unread
