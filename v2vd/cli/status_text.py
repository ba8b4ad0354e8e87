"""A daemon's status in words. An older daemon's lacks the later keys, so those are read with `get`."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from v2vd.daemon.operator.robot import RobotStatus
    from v2vd.daemon.operator.standing import CheckInStatus
    from v2vd.daemon.operator.status import Status
    from v2vd.daemon.operator.whereabouts import Whereabouts
    from v2vd.daemon.records.link_quality import PeerStatus
    from v2vd.daemon.timing.clock import ClockStatus


_ORIGINS = {
    "operator": "by an operator here",
    "vehicle": "by this vehicle",
    "passed_on": "passed on by another daemon",
    "restored": "from before this start",
}
_STANDINGS = {
    "new": "has just started with no stored state, and listens",
    "lost": "has lost its stored state, and catches up",
    "changing": "is changing its voters",
}
_PLACES = {"on": "on the lanes", "run_out": "in the exit lane", "off": "off the lanes"}


def _figure(value: float | None, form: str, unit: str = "") -> str:
    return "-" if value is None else f"{value:{form}}{unit}"


def peer_table(peers: Sequence["PeerStatus"]) -> Iterator[str]:
    row = "{:>6} {:>6} {:>10} {:>10} {:>13} {:>11}  {}".format
    if peers:
        yield ""
        yield row("peer", "loss", "by repeat", "latency", "clock offset", "last heard", "").rstrip()
    for peer in peers:
        yield row(
            peer["id"],
            _figure(peer["loss"], ".0%"),
            _figure(peer.get("by_repeat") or None, ".0%"),
            _figure(peer["latency_ms"], ".1f", " ms"),
            _figure(peer["offset_ms"], "+.1f", " ms"),
            _figure(peer["silent_s"], ".1f", " s ago"),
            peer["trouble"] or "",
        ).rstrip()


def _of_route(state: "Status", site: "Whereabouts") -> Iterator[str]:
    lap = f", on lap {site['lap']} of {site['laps']}" if site["laps"] > 1 else ""
    end = "parks" if site["parks"] else "leaves"
    yield f"route      heads for {site['heads_for']}{lap}; {end} at {site['goal']} in {site['to_go_m']:.1f} m"
    if state["authority_m"] is not None and state["front_m"] is not None and not site["joining"]:
        yield f"authority  to {max(state['authority_m'] - state['front_m'], 0):.2f} m ahead of its front"


def _of_robot(state: "Status", robot: "RobotStatus") -> Iterator[str]:
    from v2vd.daemon.operator.robot import describe_pose

    pose, site = robot["pose"], state["site"]
    if pose:
        yield f"pose       {describe_pose(pose)}"
    if robot["refused"] or not robot["has_order"]:
        yield "route      " + ("refused" if robot["refused"] else "none")
    elif robot["arrived"]:
        yield "route      has arrived" + (f" at {site['goal']}" if site else "")
    elif site and pose and pose["where"] in ("on_lane", "astray"):
        yield f"lane       {site['lane']}"
        yield from _of_route(state, site)
    else:
        yield "route      given, but it cannot be followed just now"
    if state["speed_mps"] is not None:
        yield f"speed      {state['speed_mps']:.2f} m/s, and may do {robot['max_speed_mps']:.2f} m/s"


def _on_site(state: "Status", site: "Whereabouts") -> Iterator[str]:
    place = f"lane {site['lane']}, at ({site['x_m']:z.2f}, {site['y_m']:z.2f})"
    if site["joining"]:
        yield f"place      off the lanes; asks to join {place}"
    else:
        yield f"place      on {place}, {_figure(state['speed_mps'], '.2f', ' m/s')}"
    if not state["finished"]:
        yield from _of_route(state, site)


def _of_check_in(state: "Status", check_in: "CheckInStatus") -> Iterator[str]:
    is_voter = state["id"] in check_in["voters"]
    yield "voters     " + ", ".join(map(str, check_in["voters"])) + "; this is one of them" * is_voter
    votes = f"has {check_in['votes']} of the {check_in['votes_needed']} votes that it needs"
    if check_in["standing"] in _STANDINGS:
        yield f"check-in   {_STANDINGS[check_in['standing']]}; {votes}"
    elif check_in["votes"] is not None:
        yield f"check-in   {'checked in' if check_in['checked_in'] else 'NOT checked in'}; {votes}"
    elif not state["station"]:
        yield "check-in   " + (
            "unknown: its vehicle does not report" if state["vehicle_trouble"] else "signed off"
        )
    label = "roll"
    for where, words in _PLACES.items():
        entries = [entry for entry in check_in["roll"] if entry["where"] == where]
        if names := [f"{each['id']}" + " (silent)" * (each["silent"] and where != "off") for each in entries]:
            yield f"{label:<11}{words}: {', '.join(names)}"
            label = ""


def _of_others(state: "Status") -> Iterator[str]:
    if state["unheard"]:
        yield "unheard    " + ", ".join(f"car {car}" for car in state["unheard"])
    if state["cleared"]:
        origins = {each["id"]: f" ({_ORIGINS[each['origin']]})" for each in state.get("clearances", ())}
        yield "cleared    " + ", ".join(f"car {car}{origins.get(car, '')}" for car in state["cleared"])
    if voided := state.get("clearances_voided"):
        yield f"voided     {voided} clearance{'s' * (voided > 1)} since this start"
    if (tally := state.get("messages")) and any(tally.values()):
        yield (
            f"messages   {tally['direct']} came directly, {tally['through_repeats']} only as repeats; "
            f"it has repeated {tally['repeats_sent']}"
        )


def _heading(state: "Status") -> str:
    if state.get("station"):
        return f"station {state['id']}: has no vehicle"
    # Without a fresh pose, it is not known whether a robot has left or stands at its goal.
    ending = "parked" if state.get("site") else "arrived" if state.get("robot") else "left"
    return f"car {state['id']}: {state['phase']}" + (f", and has {ending}" if state["finished"] else "")


def _of_vehicle(state: "Status") -> Iterator[str]:
    from v2vd.daemon.vehicles.sources import describe

    if robot := state.get("robot"):
        yield from _of_robot(state, robot)
    elif site := state.get("site"):
        yield from _on_site(state, site)
    elif state["authority_m"] is not None and not state["finished"]:
        front, speed = _figure(state["front_m"], "+.1f", " m"), _figure(state["speed_mps"], ".1f", " m/s")
        yield f"authority  to {state['authority_m']:+.1f} m from the line; front at {front}, {speed}"
    if position := state["position"]:
        yield f"position   {describe(position)}"
        yield from (f"           {flaw}" for flaw in position["flaws"])


def _of_clock(clock: "ClockStatus") -> str:
    if clock["ntp"] is None:
        return "this machine's, unchecked"
    if clock["bound_ms"] is None:
        return str(clock["fault"])
    return (
        f"corrected by {clock['correction_ms']:+.1f} ms ± {clock['bound_ms']:.1f} ms "
        f"(limit {clock['limit_ms']:g} ms) from {clock['ntp']}"
        + (f", which {clock['source_trouble']}" if clock["source_trouble"] else "")
    )


def _of_counts(state: "Status") -> Iterator[str]:
    if counts := [f"{name} {total}" for name, total in state["counts"].items() if total]:
        yield "counts     " + ", ".join(counts)
    if bsm := state.get("bsm"):
        counts = [f"{name} {total}" for name, total in bsm["counts"].items() if total or name == "heard"]
        yield "BSMs       " + ", ".join(counts)
        if bsm["last_unreadable"]:
            yield f"           the last that could not be read: {bsm['last_unreadable']}"


def status_lines(state: "Status") -> Iterator[str]:
    yield _heading(state)
    yield "slots      " + ("kept" if state["keeping_slots"] else "NOT KEPT: the machine is overloaded")
    yield from _of_vehicle(state)
    for blocker in state["blockers"]:
        yield f"blocked    {blocker['reason']}"
    if check_in := state.get("check_in"):
        yield from _of_check_in(state, check_in)
    if trouble := state.get("radio_trouble"):
        yield f"radio      {trouble}"
    yield f"clock      {_of_clock(state['clock'])}"
    yield from _of_others(state)
    yield from _of_counts(state)
    yield from peer_table(state["peers"])
