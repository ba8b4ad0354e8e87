"""Reads a whole run, one car's traces at a time."""

from collections.abc import Mapping, Sequence
from operator import attrgetter
from pathlib import Path

from v2vd.errors import UsageError
from v2vd.lab.check.reading import Traces
from v2vd.lab.check.summary import DEFAULT_BOX_M, Judge, is_station, scheduler_in
from v2vd.lab.check.timing import slot_ms_of, zero_slot
from v2vd.lab.check.travels import Travels
from v2vd.lab.report.reading import paths, radio
from v2vd.lab.report.reading.drawing import read_site
from v2vd.lab.report.reading.lines import PathLine, StepLine
from v2vd.lab.report.run import Car, Run
from v2vd.lab.report.verdict import Verdict, checked, from_sumo
from v2vd.text import printable

MAX_TICKS = 1_000_000  # a day of 100 ms slots

Tops = Mapping[int, Sequence[PathLine]]  # each vehicle's earliest line, if it has one


def blank_run(
    directory: Path, tops: Tops, radios: Mapping[int, Sequence[StepLine]], box_m: float | None
) -> Run:
    """Return a run with its clock and its junction or site, from the first line of each trace."""
    run = Run()
    firsts = [lines[0] for lines in tops.values() if lines]
    setting = next((line.run for line in firsts if line.run), None)
    if slot_ms := slot_ms_of(tops, radios):
        run.slot_s = slot_ms / 1000
    else:
        run.assumed.append(f"slots of {run.slot_s * 1000:g} ms")
    if firsts:
        run.zero_slot, run.has_vehicles = zero_slot(tops), True
    if setting:
        run.title, run.protocol = setting.title, setting.protocol
    digests = {line.run.map for line in firsts if line.run and line.run.route}
    digests |= {lines[0].map for lines in radios.values() if lines and lines[0].map is not None}
    if digests:
        run.site = read_site(directory, {digest for digest in digests if digest is not None})
    elif firsts:
        if not box_m and not setting:
            run.assumed.append(f"a box of {DEFAULT_BOX_M:g} m")
        run.layout = paths.layout_of(firsts, setting, box_m or (setting and setting.box_m) or DEFAULT_BOX_M)
    return run


class _Reading:
    """One pass over the traces, which takes `tops` for the vehicles' earliest lines."""

    def __init__(
        self,
        directory: Path,
        vehicles: Traces[PathLine],
        radios: Traces[StepLine],
        tops: Tops,
        box_m: float | None,
        sumo: Verdict | None,
    ) -> None:
        self._directory, self._sumo = directory, sumo
        starts = {car: [top] for car in radios if (top := radios.first(car, StepLine))}
        self.run = run = blank_run(directory, tops, starts, box_m)
        if sumo:
            run.is_sumo, run.is_city, run.names = True, bool(sumo.scenario), sumo.names
            run.title = f"sumo {printable(sumo.scenario)}" if sumo.scenario else run.title
        self.judge = Judge(directory, vehicles.keys(), radios.keys(), box_m)
        self.tops: dict[int, Sequence[PathLine]] = {car: [] for car in vehicles}
        self.span = 0
        if not run.has_vehicles and starts:  # the daemons' shared clock is then the only one
            slots = [line.slot for car in radios for line in radios.stream(car, StepLine)]
            run.zero_slot, self.span = min(slots), max(slots) + 1 - min(slots)
        run.ticks = MAX_TICKS  # until the last vehicle's trace has been read
        for car_id in sorted({*vehicles, *radios}):
            car = run.cars[car_id] = Car(car_id)
            if car_id in radios:
                self._add_radio(car, radios[car_id], has_vehicle=car_id in vehicles)
            if car_id in vehicles:
                self._add_vehicle(car, sorted(vehicles[car_id], key=attrgetter("slot")))
        run.ticks = min(self.span, MAX_TICKS)
        for car_id, reception in self.judge.post.receptions().items():
            run.cars[car_id].reception = reception
            run.cars[car_id].steps.end_at(run.ticks)  # daemons run on long after their vehicles have left

    def _add_radio(self, car: Car, lines: Sequence[StepLine], has_vehicle: bool) -> None:
        self.judge.add_radio(car.id, lines)
        car.is_station = not has_vehicle and is_station(lines)
        if self.run.has_vehicles:
            radio.align(lines)
        radio.add_radio(self.run, car, lines)

    def _add_vehicle(self, car: Car, lines: Sequence[PathLine]) -> None:
        run, travels = self.run, None
        if not self._sumo:
            travels = self.judge.add_vehicle(car.id, lines)
        elif car.id not in self._sumo.delays_s:
            travels = Travels(car.id, lines)
        if not lines:
            return
        self.tops[car.id] = lines[:1]
        self.span = max(self.span, lines[-1].slot + 1 - run.zero_slot)
        if self.span <= MAX_TICKS and lines[0].slot >= run.zero_slot:
            paths.add_vehicle(run, car, lines, travels, self._directory)


def load_whole(directory: Path, box_m: float | None) -> tuple[Run, Verdict | None]:
    verdict = from_sumo(directory)
    vehicles, radios = Traces(directory, "car", PathLine), Traces(directory, "radio", StepLine)
    if not (verdict or vehicles or any(radios.first(car, StepLine) for car in radios)):
        raise UsageError(f"{directory}: holds no traces; give a run --out DIR, as in `v2vd demo --out DIR`")
    tops = {car: [top] if (top := vehicles.first(car, PathLine)) else [] for car in vehicles}
    reading = _Reading(directory, vehicles, radios, tops, box_m, verdict)
    if reading.tops != tops:  # a trace's lines are out of order
        reading = _Reading(directory, vehicles, radios, reading.tops, box_m, verdict)
    if vehicles and not verdict:
        verdict = checked(reading.judge.summary())
    if reading.span > MAX_TICKS:
        raise UsageError(
            f"{directory}: slot: the traces span {reading.span} slots, and a report shows at most "
            f"{MAX_TICKS}; are they from one run, on one clock?"
        )
    run = reading.run
    run.scheduler = (verdict and verdict.scheduler) or scheduler_in(reading.judge.starts)
    if verdict:
        for car in run.cars.values():
            car.delay_s, car.sumo_name = verdict.delays_s.get(car.id), run.names.get(car.id)
    return run, verdict
