"""What a daemon knows of a vehicle that gives only its pose."""

import time
from cmath import phase
from typing import TYPE_CHECKING, Literal, TypedDict

from v2vd.car.pose.matching import Pose
from v2vd.car.pose.orders import lanes_under
from v2vd.core.site.map import SiteMap
from v2vd.daemon.vehicles.sources import Source

if TYPE_CHECKING:
    from v2vd.car.pose.pilot import Pilot

Where = Literal["on_lane", "astray", "off_lanes", "jumped", "left"]


class PoseStatus(TypedDict):
    x_m: float
    y_m: float
    yaw_rad: float | None
    sigma_m: float
    age_s: float
    where: Where
    offset_m: float | None  # from the nearest lane's line, if it is on a lane at all


class RobotStatus(TypedDict):
    pose: PoseStatus | None
    has_order: bool
    refused: str | None
    paused: bool
    arrived: bool
    max_speed_mps: float


def _where(pilot: "Pilot", is_near: bool) -> Where:
    if pilot.has_left:
        return "left"
    if not is_near:
        return "off_lanes"
    if pilot.poses.is_in_doubt:
        return "jumped"
    placed = pilot.measurement and pilot.measurement.placed
    return "astray" if placed and placed.astray_m else "on_lane"


def _pose_status(pilot: "Pilot", pose: Pose, site_map: SiteMap) -> PoseStatus:
    feet = lanes_under(site_map, pose)
    return {
        "x_m": round(pose.centre.real, 3),
        "y_m": round(pose.centre.imag, 3),
        "yaw_rad": None if pose.direction is None else round(phase(pose.direction), 3),
        "sigma_m": round(pose.sigma_m, 4),
        "age_s": round(max(time.monotonic() - pose.time_s, 0.0), 3),
        "where": _where(pilot, bool(feet)),
        "offset_m": round(min(foot.offset_m for foot in feet), 3) if feet else None,
    }


def robot_status(source: Source, site_map: SiteMap | None) -> RobotStatus | None:
    pilot, advice = source.pilot, source.advice
    if pilot is None or site_map is None:
        return None
    pose = pilot.poses.pose
    return {
        "pose": _pose_status(pilot, pose, site_map) if pose else None,
        "has_order": pilot.has_a_goal,
        "refused": pilot.unread or pilot.refused,
        "paused": pilot.is_paused,
        "arrived": pilot.has_arrived,
        "max_speed_mps": round(advice.max_speed_mps, 3) if advice else 0.0,
    }


def describe_pose(pose: PoseStatus) -> str:
    where = {
        "on_lane": "on a lane",
        "astray": "astray",
        "off_lanes": "on no lane",
        "jumped": "after a jump",
        "left": "past the end of its route",
    }[pose["where"]]
    if pose["offset_m"] is not None:
        where += f", {pose['offset_m']:.2f} m from the line"
    point = f"({pose['x_m']:z.2f}, {pose['y_m']:z.2f})"
    return f"{point}, σ {pose['sigma_m']:.2g} m, {pose['age_s']:.1f} s ago: {where}"
