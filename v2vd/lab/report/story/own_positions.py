"""The verdict on robots' own positions in plain words, for the terminal and the page alike."""

from collections.abc import Iterator
from typing import NamedTuple

from v2vd.lab.check.own.figures import OwnPositions, Robot
from v2vd.lab.check.summary import Summary
from v2vd.lab.report import words

BASIS = (
    "This verdict rests on the robots' own positions. "
    "A robot that was wrong about its place may have touched another unseen."
)
_SURE_SIGMAS = 3


class Finding(NamedTuple):
    text: str
    car: int | None = None
    time_s: float | None = None
    alarm: bool = False


def _at(own: OwnPositions, time_s: float | None) -> str:
    return words.moment(own.first_slot, own.slot_ms / 1000, time_s or 0.0)


def headline(summary: Summary, own: OwnPositions) -> str:
    is_partial = own.untraced or any(robot.no_pose_s or robot.dropped_s for robot in own.robots)
    touched = words.count(summary.collisions, "collision")
    touched = touched if summary.collisions else "no contact seen" if is_partial else "no contact"
    stuck, cars = len(summary.cars) - summary.crossed, len(summary.cars)
    crossed = f"{stuck} of {cars} did not cross" if stuck else f"{cars} of {cars} crossed"
    but = ", but part of the run cannot be judged" if own.unjudged else ""
    return f"By the robots' own positions: {touched}, and {crossed}{but}"


def _failures(summary: Summary, own: OwnPositions) -> Iterator[Finding]:
    for contact in summary.contacts:
        doubt = " The pose of one had jumped, so it may have been elsewhere." if contact.after_jump else ""
        text = f"At {_at(own, contact.time_s)}, {words.cars(contact.cars)} collided.{doubt}"
        yield Finding(text, contact.cars[0], contact.time_s, alarm=True)
    lasts_s = {robot.id: robot.last_s for robot in own.robots}
    for car in summary.cars:
        if not car.crossed:
            text = f"Car {car.id} did not cross{f': {car.reason}' if car.reason else ''}."
            yield Finding(text, car.id, lasts_s.get(car.id), alarm=True)


def _least_gap(summary: Summary, own: OwnPositions) -> Iterator[Finding]:
    if (gap := own.least_gap) is None:
        if len(summary.cars) > 1:
            yield Finding("No two robots had a pose at the same time.")
        return
    sigma = f"By their own σ, that is known to ±\xa0{words.gap(gap.sigma_m)}"
    if summary.collisions:
        yield Finding(f"By their own σ, the first two knew their distance to ±\xa0{words.gap(gap.sigma_m)}.")
        return
    if not gap.sigma_m:
        sigma = "They stated no σ"
    elif (sigmas := gap.gap_m / gap.sigma_m) < _SURE_SIGMAS:
        sigma += f". The gap is only {sigmas:.1f}\xa0σ, so a contact cannot be ruled out"
    else:
        sigma += f", so the gap is {sigmas:.0f}\xa0σ"
    text = (
        f"The least gap was {words.gap(gap.gap_m)}, between {words.cars(gap.cars)} at {_at(own, gap.time_s)}."
    )
    yield Finding(f"{text} {sigma}.", gap.cars[0], gap.time_s)


def _unknowns(own: OwnPositions, robot: Robot) -> Iterator[Finding]:
    car = f"Car {robot.id}"
    if robot.no_pose_s:
        is_too_long = robot in own.unjudged
        text = (
            f"{car} had no pose for {words.duration(robot.no_pose_s)} in all, first at "
            f"{_at(own, robot.first_no_pose_s)}. Nothing can be judged of it in that time"
        )
        allowed = "." if is_too_long else ", which --allow-unjudged-s accepts."
        yield Finding(text + allowed, robot.id, robot.first_no_pose_s, is_too_long)
    if robot.before_first_pose_s >= 1:
        text = (
            f"Others drove for {words.duration(robot.before_first_pose_s)} before car {robot.id} gave a pose."
        )
        yield Finding(f"{text} Nothing is known of it until then.", robot.id, robot.first_s)
    if robot.jumps:
        text = f"The pose of car {robot.id} made {words.count(robot.jumps, 'jump')}, first at "
        text += f"{_at(own, robot.first_jump_s)}. It is not taken to have passed what lies between."
        yield Finding(text, robot.id, robot.first_jump_s)
    if robot.no_heading_s:
        yield Finding(f"{car} gave no heading for {words.duration(robot.no_heading_s)}, so one is assumed.")


def _doings(robot: Robot) -> Iterator[Finding]:
    spans_s = {"paused": robot.paused_s, "was off its lane": robot.astray_s}
    if parts := [f"{what} for {words.duration(time_s)}" for what, time_s in spans_s.items() if time_s]:
        yield Finding(f"Car {robot.id} {words.listed(parts)}.")


def _dropped(own: OwnPositions) -> Iterator[Finding]:
    if cut := [robot for robot in own.robots if robot.dropped_s]:
        lost = words.listed([f"{words.duration(robot.dropped_s)} of car {robot.id}" for robot in cut])
        whole_s = max(robot.first_s or 0.0 for robot in cut)
        yield Finding(
            f"The oldest traces were dropped, and are not judged or counted: {lost}. Times count from the "
            f"first pose that is kept, and all robots are judged from {_at(own, whole_s)} on."
        )


def _untraced(own: OwnPositions) -> Iterator[Finding]:
    if own.untraced:
        who = words.cars(own.untraced)
        yield Finding(
            f"The daemons also heard {who}, of which there is no trace here, and no verdict.", alarm=True
        )


def findings(summary: Summary, own: OwnPositions) -> list[Finding]:
    trips, laps = sum(robot.trips for robot in own.robots), sum(robot.laps for robot in own.robots)
    done = f"{words.count(trips, 'trip')} and {words.count(laps, 'lap')}"
    return [
        *_failures(summary, own),
        *_untraced(own),
        *_least_gap(summary, own),
        Finding(f"In {words.duration(own.duration_s)}, the robots completed {done}."),
        *_dropped(own),
        *(finding for robot in own.robots for finding in _unknowns(own, robot)),
        *(finding for robot in own.robots for finding in _doings(robot)),
    ]
