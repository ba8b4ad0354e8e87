"""Reads a run of real vehicles, and of a long one only the part that the page replays."""

from collections.abc import Collection
from operator import attrgetter
from pathlib import Path

from v2vd.lab.check.own.figures import OwnPositions
from v2vd.lab.check.own.lines import recorders_of
from v2vd.lab.check.reading import Traces, VehicleLine
from v2vd.lab.check.reception import receptions
from v2vd.lab.check.summary import Summary, scheduler_in
from v2vd.lab.check.travels import Travels
from v2vd.lab.report.reading import excerpt, paths, radio
from v2vd.lab.report.reading.drawing import read_site
from v2vd.lab.report.reading.lines import OwnPathLine, PathLine, StepLine
from v2vd.lab.report.reading.own_paths import add_own_path
from v2vd.lab.report.reading.whole_run import blank_run
from v2vd.lab.report.run import Car, Run
from v2vd.lab.report.story.own_positions import findings
from v2vd.lab.report.timeline.track import Track


def _add_excerpt(run: Run, vehicles: Collection[int], traces: Traces[StepLine], slots: range) -> None:
    lasting = ("reasons",)
    radios = {
        car: excerpt.lines_within(files, StepLine, slots, lasting) for car, files in traces.files.items()
    }
    for lines in radios.values():
        for line in lines:
            line.ahead_slots = 0  # their slots are on the shared clock, whatever their machines' clocks said
    run.zero_slot, run.ticks = slots.start, len(slots)
    run.cars = {car_id: Car(car_id) for car_id in sorted({*vehicles, *radios})}
    radio.add_steps(run, radios)
    for car_id, reception in receptions(radios).items():
        run.cars[car_id].reception = reception
        top = traces.first(car_id, StepLine)
        run.cars[car_id].is_station = car_id not in vehicles and bool(top and top.station)


def _add_true_path(run: Run, car: Car, vehicles: Traces[VehicleLine], directory: Path) -> None:
    """A simulated or tracked vehicle may drive among the robots."""
    if lines := sorted(vehicles.stream(car.id, PathLine), key=attrgetter("slot")):
        paths.add_vehicle(run, car, lines, Travels(car.id, lines), directory)
        car.states = Track({tick: car.states[tick] for tick in car.states if 0 <= tick < run.ticks})


def _focus_s(summary: Summary, own: OwnPositions) -> float:
    """Return the moment that most needs a look."""
    told = (finding.time_s for finding in findings(summary, own) if finding.alarm)
    return next(
        (time_s for time_s in told if time_s is not None), own.least_gap.time_s if own.least_gap else 0.0
    )


def load_own(
    directory: Path,
    vehicles: Traces[VehicleLine],
    radios: Traces[StepLine],
    summary: Summary,
    from_s: float | None,
) -> Run:
    own, recorders = summary.own_positions, recorders_of(vehicles)
    assert own
    slot_s = own.slot_ms / 1000
    whole = range(own.first_slot, own.first_slot + round(own.duration_s / slot_s))
    focus = whole.start + round(_focus_s(summary, own) / slot_s)
    slots = excerpt.choose(whole, len({*vehicles, *radios}), own.slot_ms, focus, from_s)
    run = Run(slot_s=slot_s, scheduler=summary.scheduler, has_vehicles=True, is_own=True)
    run.whole = None if slots == whole else whole
    run.protocol = next(iter(recorders.values())).protocol
    run.site = read_site(directory, set())  # the map may have changed, which each robot's path minds
    _add_excerpt(run, vehicles.keys(), radios, slots)
    for car, files in vehicles.files.items():
        if car not in recorders:
            _add_true_path(run, run.cars[car], vehicles, directory)
        elif lines := excerpt.lines_within(files, OwnPathLine, slots, ("own", "order", "way")):
            add_own_path(run.cars[car], lines, run, str(files[-1]))
    return run


def load_radios(directory: Path, radios: Traces[StepLine], from_s: float | None) -> Run:
    """Return the newest part of long radio traces, or the part that was asked for."""
    tops = {car: [top] for car in radios if (top := radios.first(car, StepLine))}
    run, whole = blank_run(directory, {}, tops, None), excerpt.slots_of(radios)
    slots = excerpt.choose(whole, len(radios), round(run.slot_s * 1000), whole.stop, from_s)
    run.whole, run.scheduler = None if slots == whole else whole, scheduler_in(tops)
    run.dropped_slots = max((top.slot - (top.since_slot or top.slot) for (top,) in tops.values()), default=0)
    _add_excerpt(run, (), radios, slots)
    return run
