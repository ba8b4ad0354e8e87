"""Reads ROS messages into plain values, and refuses those that cannot be trusted."""

from math import hypot, isfinite, sqrt
from typing import Any, NamedTuple

from v2vd_gate import UnusableError

_FAR_M = 1e7  # the daemon takes no point beyond this
_TOO_FAST = 100.0  # in metres or radians a second


class Velocity(NamedTuple):
    """Of the base frame, and in it: x is forward and y is to the left."""

    linear: complex = 0j
    angular: float = 0.0

    def scaled(self, share: float) -> "Velocity":
        """Return another velocity along the same curve."""
        return Velocity(self.linear * share, self.angular * share)

    def at(self, point: complex) -> complex:
        """Return the velocity of a point of the body."""
        return self.linear + 1j * self.angular * point


class Placement(NamedTuple):
    """Where the base frame is, in some other."""

    point: complex
    direction: complex  # of length 1


def stamp_s(header: Any) -> float:
    return float(header.stamp.sec + header.stamp.nanosec / 1e9)


def check_frame(given: str, wanted: str, parameter: str) -> None:
    """The gate has no tf2, so it cannot move anything from one frame to another."""
    if given.lstrip("/") != wanted.lstrip("/"):
        raise UnusableError(f"it has the frame {given[:80]!r}, but {parameter} is {wanted!r}")


def read_point(position: Any) -> complex:
    if not (abs(position.x) <= _FAR_M and abs(position.y) <= _FAR_M):
        raise UnusableError("a position is not a number, or is too far off")
    return complex(position.x, position.y)


def read_placement(pose: Any) -> Placement:
    x, y, z, w = (getattr(pose.orientation, name) for name in "xyzw")
    forward = complex(w * w + x * x - y * y - z * z, 2 * (w * z + x * y))
    if not (abs(hypot(x, y, z, w) - 1) < 0.05 and abs(forward) > 0.1):
        raise UnusableError("its orientation is no unit quaternion, or points straight up or down")
    return Placement(read_point(pose.position), forward / abs(forward))


def read_velocity(twist: Any) -> Velocity:
    x, y, angular = twist.linear.x, twist.linear.y, twist.angular.z
    if not all(abs(each) <= _TOO_FAST for each in (x, y, angular)):
        raise UnusableError(f"its velocity is not a number, or is over {_TOO_FAST:.0f}")
    return Velocity(complex(x, y), angular)


def read_sigmas(covariance: Any, least_m: float) -> tuple[float, float]:
    """Return σ of the position in its worst direction, and σ of the yaw."""
    xx, xy, yx, yy, yaw = (float(covariance[index]) for index in (0, 1, 6, 7, 35))
    if not all(map(isfinite, (xx, xy, yx, yy, yaw))) or min(xx, yy, yaw) < 0:
        raise UnusableError("its covariance is negative or not a number")
    sigma_m = max(sqrt((xx + yy) / 2 + hypot((xx - yy) / 2, max(abs(xy), abs(yx)))), least_m)
    if not sigma_m:
        raise UnusableError("its covariance is zero, which means unknown; set min_sigma_m")
    return sigma_m, sqrt(yaw)
