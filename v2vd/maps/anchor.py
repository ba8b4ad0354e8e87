"""Where a map lies on the Earth: a transverse Mercator projection of WGS 84, which is shifted and turned.

That covers UTM, and a plane round any one point. It is Krüger's series, good to a millimetre within 3,000 km
of its meridian, and is written out here so that a car needs no PROJ.
"""

import cmath
from math import asinh, atan, atan2, atanh, cos, degrees, hypot, radians, sin, sinh, sqrt, tan
from typing import NamedTuple

from v2vd.core.kinematics import clamp

_FLATTENING = 1 / 298.257223563
_ECCENTRICITY = sqrt(_FLATTENING * (2 - _FLATTENING))
_N = _FLATTENING / (2 - _FLATTENING)
_RADIUS_M = 6_378_137 / (1 + _N) * (1 + _N**2 / 4 + _N**4 / 64)  # of a circle as long as a meridian
_SERIES = {
    2: _N / 2 - 2 * _N**2 / 3 + 5 * _N**3 / 16,
    4: 13 * _N**2 / 48 - 3 * _N**3 / 5,
    6: 61 * _N**3 / 240,
}
_ROUNDS = 8  # of an iteration, each of which gains two digits
_MAX_STRETCH = 0.005  # UTM stays within a fifth of this in its own zone


def _squeeze(latitude: float) -> float:
    return _ECCENTRICITY * atanh(_ECCENTRICITY * sin(latitude))


def _series(angles: complex) -> complex:
    return sum(factor * cmath.sin(times * angles) for times, factor in _SERIES.items())


def _projected(latitude_deg: float, longitude_deg: float) -> tuple[complex, complex]:
    """Return east + i·north from the equator on meridian 0, and the direction of true north there."""
    latitude, longitude = radians(latitude_deg), radians(longitude_deg)
    isometric = asinh(tan(latitude)) - _squeeze(latitude)
    slope = sinh(isometric)
    # A quarter of the way round the Earth the series has no limit, and a receiver may claim to be there.
    across = clamp(asinh(sin(longitude) / hypot(slope, cos(longitude))), -1.5, 1.5)
    angles = complex(atan2(slope, cos(longitude)), across)
    bent = 1 + sum(times * factor * cmath.cos(times * angles) for times, factor in _SERIES.items())
    north = cmath.rect(1, cmath.phase(cmath.cosh(complex(isometric, longitude))) - cmath.phase(bent)) * 1j
    return _RADIUS_M * 1j * (angles + _series(angles)).conjugate(), north


class Anchor(NamedTuple):
    """The point at this latitude and longitude is at `x_m`, `y_m` on the map."""

    latitude_deg: float
    longitude_deg: float  # and the projection's meridian
    bearing_deg: float = 0.0  # of the map's y axis on that meridian, clockwise from true north
    scale: float = 1.0  # on that meridian
    x_m: float = 0.0
    y_m: float = 0.0

    def to_map(self, latitude_deg: float, longitude_deg: float) -> tuple[complex, complex]:
        """Return a point on the map, and the direction of true north there."""
        point, north = _projected(latitude_deg, longitude_deg - self.longitude_deg)
        turn = cmath.rect(1, radians(self.bearing_deg))
        point -= _projected(self.latitude_deg, 0)[0]
        return point * turn * self.scale + complex(self.x_m, self.y_m), north * turn

    def _unshifted(self, point: complex) -> complex:
        return (point - complex(self.x_m, self.y_m)) / cmath.rect(self.scale, radians(self.bearing_deg))

    def to_earth(self, point: complex) -> tuple[float, float]:
        """Return the latitude and longitude of a point on the map."""
        point = self._unshifted(point) + _projected(self.latitude_deg, 0)[0]
        angles = wanted = complex(point.imag, clamp(point.real, -_RADIUS_M, _RADIUS_M)) / _RADIUS_M
        for _ in range(_ROUNDS):
            angles = wanted - _series(angles)
        isometric, latitude = asinh(sin(angles.real) / hypot(sinh(angles.imag), cos(angles.real))), 0.0
        for _ in range(_ROUNDS):
            latitude = atan(sinh(isometric + _squeeze(latitude)))
        longitude_deg = self.longitude_deg + degrees(atan2(sinh(angles.imag), cos(angles.real)))
        return degrees(latitude), (longitude_deg + 180) % 360 - 180

    def is_true_at(self, point: complex) -> bool:
        """Whether a metre on the map is a metre on the ground there, as braking distances need."""
        away = self._unshifted(point) / _RADIUS_M
        return abs(self.scale * (1 + away.real**2 / 2) - 1) <= _MAX_STRETCH and abs(away.imag) < 2

    def __str__(self) -> str:
        """However they were written, the same numbers give the same text, for a digest."""
        return ",".join(f"{round(each, 9) + 0.0:.9f}" for each in self)
