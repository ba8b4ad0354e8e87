"""A site on the Earth: where on its map a place is."""

from cmath import phase, rect
from math import degrees, hypot, radians

from v2vd.car.earth import Place, Pose
from v2vd.car.pose.matching import index_of, leeway_m
from v2vd.core.site.map import SiteMap
from v2vd.maps.anchor import Anchor


class Ground:
    def __init__(self, site_map: SiteMap, anchor: Anchor) -> None:
        self._map, self._anchor = site_map, anchor
        xs, ys = zip(
            *((point.real, point.imag) for lane in site_map.lanes for point in lane.points), strict=True
        )
        low, high = complex(min(xs), min(ys)), complex(max(xs), max(ys))
        self._middle, self._half = (low + high) / 2, (high - low) / 2

    def to_plane(self, place: Place) -> Pose:
        point, north = self._anchor.to_map(place.latitude_deg, place.longitude_deg)
        return Pose(
            point, None if place.heading_deg is None else north * rect(1, -radians(place.heading_deg))
        )

    def with_heading(self, place: Place, direction: complex | None) -> Place:
        """Return the place, with the heading that a direction on the map has there."""
        _, north = self._anchor.to_map(place.latitude_deg, place.longitude_deg)
        return place._replace(heading_deg=degrees(phase(north / direction)) if direction else None)

    def outside_m(self, point: complex) -> float:
        """Return the distance from the rectangle that holds all lanes."""
        away, half = point - self._middle, self._half
        return hypot(max(abs(away.real) - half.real, 0), max(abs(away.imag) - half.imag, 0))

    def lane_at(self, point: complex) -> tuple[str, float] | None:
        """Return the nearest lane that a vehicle there could be on, and the distance from its line."""
        feet = index_of(self._map).near(point, leeway_m(self._map))
        return (self._map.lanes[feet[0].lane].name, feet[0].offset_m) if feet else None
