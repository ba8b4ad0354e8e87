"""The verdict on a run in which daemons recorded their vehicles' own poses."""

from collections.abc import Iterator, Mapping
from pathlib import Path

from v2vd.errors import UsageError
from v2vd.lab.check.own.encounters import Encounters, Sample
from v2vd.lab.check.own.figures import Gap, OwnPositions, Robot, Wait
from v2vd.lab.check.own.lines import OwnLine, Recorder
from v2vd.lab.check.own.radios import Radio, listen
from v2vd.lab.check.own.robot import MOST_APART, OwnRobot
from v2vd.lab.check.reading import KernelLine, RadioLine, Traces, VehicleLine, read_all
from v2vd.lab.check.summary import (
    Collision,
    Summary,
    box_of,
    car_summary,
    is_station,
    require_whole,
    scheduler_in,
    station_summary,
)
from v2vd.lab.check.travels import Travels

_MOST_WAITS = 8


def _true_samples(travels: Travels) -> Iterator[Sample]:
    """A simulated or tracked vehicle may drive among the robots."""
    due = None
    for stretch in travels.stretches:
        before = None
        for slot in range(stretch.first if due is None else max(stretch.first, due), stretch.last + 1):
            pose, due = stretch.at(slot), slot + 1
            yield (*pose, 0.0, bool(before), bool(before and before[1:] != pose[1:]), False)
            before = pose


class _Clock:
    def __init__(self, first_slot: int, slot_ms: int) -> None:
        self._first_slot, self._slot_ms = first_slot, slot_ms

    def span(self, slots: int) -> float:
        return slots * self._slot_ms / 1000

    def time(self, slot: int) -> float:
        return self.span(max(slot - self._first_slot, 0))

    def time_if(self, slot: int | None) -> float | None:
        return None if slot is None else self.time(slot)


def _figures(car: int, robot: OwnRobot, before_first: int, clock: _Clock) -> Robot:
    first, last = robot.first, robot.last
    dropped = first.slot - first.since_slot if first and first.since_slot is not None else 0
    waits = sorted(robot.waits.items(), key=lambda item: -item[1].total)
    return Robot(
        id=car,
        trips=robot.trips,
        laps=robot.laps,
        driven_m=round(robot.driven_m, 1),
        waited_s=clock.span(sum(each.total for _, each in waits)),
        waits=[
            Wait(
                reason=reason,
                count=each.count,
                total_s=clock.span(each.total),
                longest_s=clock.span(each.longest),
                longest_at_s=clock.time(each.longest_at),
            )
            for reason, each in waits[:_MOST_WAITS]
        ],
        paused_s=clock.span(robot.paused),
        astray_s=clock.span(robot.astray),
        no_heading_s=clock.span(robot.no_heading),
        jumps=robot.jumps,
        first_jump_s=clock.time_if(robot.first_jump),
        largest_sigma_m=robot.largest_sigma_m,
        no_pose_s=clock.span(robot.no_pose),
        first_no_pose_s=clock.time_if(robot.first_no_pose),
        before_first_pose_s=0.0 if dropped else clock.span(before_first),
        dropped_s=clock.span(max(dropped, 0)),
        first_s=clock.time_if(first.slot if first else None),
        last_s=clock.time_if(last.slot if last else None),
    )


def _slot_ms(directory: Path, lengths_ms: Mapping[int, int]) -> int:
    (first, slot_ms), *others = lengths_ms.items()
    for car, other_ms in others:
        if other_ms != slot_ms:
            raise UsageError(
                f"{directory / f'car-{car}.jsonl'}: slot_ms: {other_ms}, but car {first} has {slot_ms}; "
                "these traces are not from one run"
            )
    return slot_ms


def _lines(directory: Path, car: int, lines: Iterator[OwnLine], slot_ms: int) -> Iterator[OwnLine]:
    for line in lines:
        if line.own and line.own.slot_ms != slot_ms:
            raise UsageError(
                f"{directory / f'car-{car}.jsonl'}: slot_ms: changes from {slot_ms} to {line.own.slot_ms}; "
                "give each run its own --out"
            )
        yield line


def judge_own(
    directory: Path,
    traces: Traces[VehicleLine],
    recorders: Mapping[int, Recorder],
    box_m: float | None,
    allowed_unjudged_s: float,
) -> Summary:
    others = {car: Travels(car, traces[car]) for car in traces if car not in recorders}
    stated = {car: each.run.slot_ms for car, each in others.items() if each.run}
    slot_ms = _slot_ms(directory, {car: each.slot_ms for car, each in recorders.items()} | stated)
    robots = {car: OwnRobot(slot_ms / 1000) for car in recorders}
    met = Encounters(
        {
            car: robots[car].samples(_lines(directory, car, traces.stream(car, OwnLine), slot_ms))
            for car in robots
        }
        | {car: _true_samples(each) for car, each in others.items()}
    )
    if not met.touches:
        require_whole(directory, others)
    slots = [line.slot for each in robots.values() for line in (each.first, each.last) if line]
    slots += (slot for each in others.values() for part in each.stretches for slot in (part.first, part.last))
    clock = _Clock(min(slots), slot_ms)
    for car, robot in robots.items():
        robot.lacks(
            met.after_last[car] if met.after_last[car] >= MOST_APART else 0,
            robot.last.slot + 1 if robot.last else 0,
        )

    radio_traces, kernels = Traces(directory, "radio", RadioLine), read_all(directory, "kernel", KernelLine)
    radios = listen({car: radio_traces.stream(car, RadioLine) for car in radio_traces})
    stations = sorted(car for car in radios.keys() - {*traces} if is_station(radios[car].starts))
    box_m, cars = box_of(others.values(), box_m), []
    for car in sorted({*traces, *radios} - {*stations}):
        radio, travels = radios.get(car) or Radio(), others.get(car) or Travels(car, [])
        arrival = robots[car].arrival() if car in robots else travels.arrival(box_m, radio.reason)
        cars.append(car_summary(car, arrival, radio.reception, radio.repeated, kernels.get(car, [])))
    nearest = met.nearest
    return Summary(
        collisions=len(met.touches),
        crossed=sum(car.crossed for car in cars),
        agreement_slots=None,
        cars=cars,
        contacts=[Collision(**touch._asdict(), time_s=clock.time(touch.slot)) for touch in met.touches],
        scheduler=scheduler_in({car: radio.starts for car, radio in radios.items()}),
        stations=[station_summary(station, radios[station].reception) for station in stations],
        own_positions=OwnPositions(
            first_slot=min(slots),
            slot_ms=slot_ms,
            duration_s=clock.time(max(slots) + 1),
            least_gap=None
            if nearest is None
            else Gap(
                gap_m=round(nearest.gap_m, 3),
                cars=nearest.cars,
                slot=nearest.slot,
                time_s=clock.time(nearest.slot),
                sigma_m=round(nearest.sigma_m, 4),
            ),
            allowed_unjudged_s=allowed_unjudged_s,
            untraced=sorted({car for radio in radios.values() for car in radio.strangers} - {*traces}),
            robots=[_figures(car, robots[car], met.before_first[car], clock) for car in sorted(robots)],
        ),
    )
