"""Checks of a robot that gives only its pose."""

from v2vd.car.pose.following import SIDEWAYS_SIGMAS
from v2vd.config.daemon import Config
from v2vd.config.fit import room_m
from v2vd.config.vehicles import Posed
from v2vd.core.settings import Body, Rules
from v2vd.core.site_car import place_m
from v2vd.daemon.operator.doctor.finding import Finding
from v2vd.daemon.operator.robot import PoseStatus, RobotStatus, describe_pose
from v2vd.daemon.operator.status import Status
from v2vd.maps.fleet import joined_refuges, most_vehicles

_OLD_SLOTS = 2  # one more, and a pose is of no use
_REMEDIES = {
    "astray": "steer it closer to the line, or raise site.stray_m on every car",
    "off_lanes": "put it on a lane; if it is on one, give its poses in metres, in the map's frame",
    "jumped": "let it stand for a few seconds; if it was not carried, see to its localisation",
}


def check_pose(pose: PoseStatus, slot_s: float) -> Finding:
    detail = describe_pose(pose)
    if pose["age_s"] > _OLD_SLOTS * slot_s:
        remedy = f"send a pose at least every {slot_s:g} s, with its time from CLOCK_MONOTONIC"
        return Finding("pose", "warn", f"{detail}; that is too old to drive by for long", remedy)
    if remedy_for := _REMEDIES.get(pose["where"]):
        return Finding("pose", "fail" if pose["where"] == "off_lanes" else "warn", detail, remedy_for)
    return Finding("pose", "ok", detail)


def check_route(robot: RobotStatus) -> Finding:
    if robot["refused"]:
        remedy = "send an order that the lanes allow; v2vd map show draws them, and names the places"
        return Finding("route", "fail", f"its order was refused: {robot['refused']}", remedy)
    if not robot["has_order"]:
        return Finding("route", "warn", "it has been given none, so it stands", "send a route or a path")
    if robot["paused"]:
        return Finding("route", "warn", "it is paused", 'send "pause": false to let it go on')
    return Finding("route", "ok", "it has arrived" if robot["arrived"] else "it has an order")


def check_sigma(body: Body, sigma_m: float, is_least: bool, rules: Rules) -> Finding:
    """The daemon cannot tell a body that is within a few σ of the line from one that is on it."""
    assert rules.map
    unseen_m, spare_m = SIDEWAYS_SIGMAS * sigma_m, room_m(rules.map, body)
    detail = (
        f"with {'its least σ, ' if is_least else 'σ = '}{sigma_m:.2g} m{',' * is_least} it can be "
        f"{unseen_m:.2g} m from the line unnoticed, and the map allows for {spare_m:.2g} m"
    )
    if unseen_m <= spare_m + 1e-9:
        return Finding("stray", "ok", detail)
    better = "lower vehicle.min_sigma_m" if is_least else "localise it better"
    remedy = f"{better}, or raise site.stray_m to {unseen_m:.2g} on every car"
    return Finding("stray", "warn", detail, remedy)


def check_refuges(body: Body, sigma_m: float, rules: Rules, fleet: int) -> Finding:
    site_map, margin_m = rules.map, rules.margin_sigmas * sigma_m
    assert site_map
    refuges = joined_refuges(site_map, site_map.size_of(body.length_m, body.width_m))
    needed_m = place_m(margin_m, body, rules)
    usable = sum(refuge.length_m >= needed_m for refuge in refuges)
    detail = f"it needs {needed_m:.2f} m to wait in, and fits {usable} of {len(refuges)} refuges and bays"
    if not usable:
        remedy = "lower its σ or the site's sizes, or draw longer lanes; v2vd map show draws the refuges"
        return Finding("refuges", "warn", f"{detail}, so it is in the way wherever it stands", remedy)
    most = most_vehicles(site_map, margin_m, bays_free=True)
    if most is not None and fleet > most:
        detail += f"; the roster has {fleet} cars, and over {most} can end up in a circle of waits"
        return Finding("refuges", "warn", detail, "use fewer cars, lower their σ, or draw longer lanes")
    return Finding("refuges", "ok", detail)


def check_robot(config: Config, daemon: Status | None) -> list[Finding]:
    """A vehicle with a receiver has its position checked elsewhere, and gets only its route checked here."""
    robot, vehicle, rules = daemon.get("robot") if daemon else None, config.vehicle, config.rules
    pose = robot["pose"] if robot else None
    findings = [check_route(robot)] if robot and (pose or robot["refused"]) else []
    if not isinstance(vehicle, Posed):
        return findings
    sigma_m = pose["sigma_m"] if pose else vehicle.least_sigma_m
    is_least = sigma_m <= vehicle.least_sigma_m + 1e-4
    return [
        *([check_pose(pose, rules.slot_s)] if pose else []),
        *findings,
        check_sigma(vehicle.body, sigma_m, is_least, rules),
        check_refuges(
            vehicle.body, sigma_m, rules, len({*(config.roster or ())} - {*(config.witnesses or ())})
        ),
    ]
