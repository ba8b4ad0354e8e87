"""Reads the PROJ string with which SUMO and OpenDRIVE say where on the Earth a network is."""

from v2vd.maps.anchor import Anchor
from v2vd.maps.drawing import MAX_COORDINATE_M
from v2vd.maps.errors import MapError, number, quoted

# GRS 80 is within a millimetre of WGS 84. Any other ellipsoid comes with a datum that is far from it.
_FIXED = {"ellps": {"WGS84", "GRS80"}, "datum": {"WGS84"}, "units": {"m"}, "axis": {"enu"}}
_OF_NO_ACCOUNT = {"no_defs", "type", "wktext", "vunits", "geoidgrids"}


def anchor_of(text: str, offset: complex) -> Anchor:
    """Return the anchor of coordinates that are the projection's plus `offset`, or raise MapError."""
    given = dict(word.removeprefix("+").partition("=")[::2] for word in text.split())

    def take(key: str, limit: float, default: float | None = 0.0) -> float:
        return number(given.pop(key, default), key, -limit, limit)

    kind = given.pop("proj", None)
    if kind == "utm":
        zone = number(given.pop("zone", None), "zone", 1, 60)
        south_m = 0.0 if given.pop("south", None) is None else 1e7
        anchor = Anchor(0.0, 6 * zone - 183, 0.0, 0.9996, 500_000.0, south_m)
    elif kind in ("tmerc", "etmerc"):
        scale = number(given.pop("k_0" if "k_0" in given else "k", 1), "k", 0.5, 2)
        false_m = take("x_0", MAX_COORDINATE_M), take("y_0", MAX_COORDINATE_M)
        anchor = Anchor(take("lat_0", 90), take("lon_0", 180), 0.0, scale, *false_m)
    else:
        raise MapError(f"{quoted(text)} is neither UTM nor transverse Mercator")
    for key, value in given.items():
        is_no_shift = key == "towgs84" and not value.strip("0.,")
        if not (key in _OF_NO_ACCOUNT or is_no_shift or value in _FIXED.get(key, ())):
            raise MapError(f"{quoted(f'+{key}={value}')} is not supported")
    return anchor._replace(x_m=anchor.x_m + offset.real, y_m=anchor.y_m + offset.imag)
