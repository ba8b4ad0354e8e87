"""Refuses a vehicle's report that cannot be true, or that ends a trip where it may be a slip."""

from v2vd.core.car import Measurement
from v2vd.core.kinematics import braking_distance, travel
from v2vd.core.settings import Body, Rules


class BadReportError(ValueError):
    """The report is malformed or physically impossible, and is not used."""


def _is_through(report: Measurement, body: Body, rules: Rules) -> bool:
    """Whether it is past a junction's box, or at its goal on a site."""
    if report.front_m is None:
        return False
    if report.way:
        slack_m = rules.margin_sigmas * report.sigma_m + body.length_m / 10
        return report.front_m - body.length_m / 2 + slack_m >= report.way.goal_m
    return report.front_m - body.length_m >= rules.zones.through_m[report.route]


def _check_end_on_site(new: Measurement, last: Measurement, body: Body, rules: Rules) -> None:
    """A body that has parked is still there, so only a new trip from that place needs no word."""
    assert last.way
    is_at_goal = _is_through(last, body, rules)
    drives_on = is_at_goal and new.way is not None and not new.joining
    if not (last.left or last.joining or drives_on or (is_at_goal and not last.way.parks)):
        raise BadReportError(
            f'its trip ended on the lanes; if it is off them, it must report "ended": {last.trip}'
        )


def _check_end_at_junction(
    new: Measurement, last: Measurement, body: Body, rules: Rules, unbroken: bool
) -> None:
    """Refuse the end of a trip that may be a slip, if the vehicle has not said that it means it.

    A vehicle whose software restarts may say "not on the road" wherever it is, and peers would drive on.
    """
    assert last.front_m is not None
    speed_mps, hold_m = abs(last.speed_mps), rules.zones.hold_m
    furthest_m = last.front_m + travel(speed_mps, body.accel_mps2, new.time_s - last.time_s)[0]
    out_m = rules.zones.through_m[last.route] + body.length_m
    if new.trip and new.front_m is not None:  # it says where it is instead, and has had time to get there
        is_plausible = furthest_m >= out_m
    else:
        may_have_crossed = min(furthest_m, last.authority_m) >= out_m
        stops_m = furthest_m + braking_distance(speed_mps, body.brake_mps2)
        has_turned_off = last.front_m <= hold_m and min(stops_m, last.authority_m) <= hold_m
        is_plausible = unbroken and (may_have_crossed or has_turned_off)
    if not is_plausible:
        raise BadReportError(
            f'its trip ended short of the exit; if it is off those lanes, it must report "ended": {last.trip}'
        )


def uses_number_again(new: Measurement, last: Measurement) -> bool:
    """Whether a report can only be of another trip with the same number, as after a power cut."""
    return new.trip == last.trip and not new.left and (last.left or new.route != last.route)


def check_time(time_s: float, now_s: float, rules: Rules) -> None:
    if time_s > now_s + rules.slot_s / 10:
        raise BadReportError("time_s is in the future; it must be read from CLOCK_MONOTONIC")


def check_report(
    new: Measurement, last: Measurement | None, now_s: float, body: Body, rules: Rules, unbroken: bool = True
) -> None:
    """Refuse a report that cannot be true, given the last one that was accepted with a position.

    The link is `unbroken` if the vehicle has neither connected anew nor been refused since that one.
    """
    check_time(new.time_s, now_s, rules)
    if new.left and not _is_through(new, body, rules):
        raise BadReportError(
            "it says that it has left, but its position is not "
            + ("at its goal" if new.way else "past the box")
        )
    if last is None:
        return
    if new.trip != last.trip:
        if last.way:
            _check_end_on_site(new, last, body, rules)
        elif not _is_through(last, body, rules):
            _check_end_at_junction(new, last, body, rules, unbroken)
        return
    elapsed_s = new.time_s - last.time_s
    if new.route != last.route:
        raise BadReportError("the route changed within a trip")
    if new.joining and not last.joining:
        raise BadReportError("it was on the lanes, so joining them again needs a new trip")
    if last.left:
        if not new.left:
            raise BadReportError("it had left, so a new approach needs a new trip")
        return
    # Twice what the motor and brakes can do, so that only a fault is refused and never a bump in the road.
    change_mps = 2 * max(body.accel_mps2, body.most_brake_mps2) * (elapsed_s + rules.slot_s)
    if abs(new.speed_mps - last.speed_mps) > change_mps:
        raise BadReportError(f"the speed jumped from {last.speed_mps:g} to {new.speed_mps:g} m/s")
    if new.front_m is not None and last.front_m is not None:
        moved_m, driven_m = new.front_m - last.front_m, (new.speed_mps + last.speed_mps) / 2 * elapsed_s
        # A vehicle that backs up may give its speed without a sign, and its peers must hear of it.
        jump_m = min(moved_m - driven_m, moved_m + driven_m, key=abs)
        slack_m = rules.margin_sigmas * (new.sigma_m + last.sigma_m) + body.length_m / 10
        # One that has left may go on giving the position at which it did, so it can lag but never leap.
        if (jump_m if new.left else abs(jump_m)) > slack_m + change_mps * elapsed_s:
            raise BadReportError(f"the position jumped by {jump_m:.3g} m, more than its σ allows")
