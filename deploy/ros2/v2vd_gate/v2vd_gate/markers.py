"""What RViz shows: the way ahead, the part of it that is granted, and why the robot holds."""

from collections.abc import Sequence
from typing import Any

from geometry_msgs.msg import Point
from std_msgs.msg import ColorRGBA
from visualization_msgs.msg import Marker, MarkerArray

from v2vd_gate.gate import Output

_GREY = ColorRGBA(r=0.6, g=0.6, b=0.6, a=0.8)
_GREEN = ColorRGBA(r=0.1, g=0.8, b=0.2, a=1.0)
_ORANGE = ColorRGBA(r=1.0, g=0.6, b=0.0, a=1.0)
_LIFETIME_S = 1  # so that a gate that has died shows nothing


def _marker(name: str, kind: int, colour: Any, header: Any, is_shown: bool) -> Any:
    marker = Marker(header=header, ns=name, type=kind, color=colour)
    marker.action = Marker.ADD if is_shown else Marker.DELETE
    marker.pose.orientation.w, marker.lifetime.sec = 1.0, _LIFETIME_S
    return marker


def _line(name: str, points: Sequence[complex], colour: Any, width_m: float, header: Any) -> Any:
    marker = _marker(name, Marker.LINE_STRIP, colour, header, len(points) > 1)
    marker.scale.x = width_m
    marker.points = [Point(x=point.real, y=point.imag, z=width_m / 10) for point in points]
    return marker


def markers(output: Output, place: complex, length_m: float, header: Any) -> Any:
    answer = output.answer
    text = _marker("reason", Marker.TEXT_VIEW_FACING, _ORANGE, header, bool(output.reason))
    text.text, text.scale.z = output.reason, length_m / 3
    text.pose.position = Point(x=place.real, y=place.imag, z=length_m)
    way = _line("way", answer.way if answer else (), _GREY, length_m / 20, header)
    granted = _line("authority", answer.granted() if answer else (), _GREEN, length_m / 5, header)
    return MarkerArray(markers=[way, granted, text])
