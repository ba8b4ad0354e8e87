"""Reads a run's directory."""

from collections.abc import Collection, Mapping, Sequence
from pathlib import Path

from v2vd.errors import UsageError
from v2vd.lab.check.own.figures import OwnPositions
from v2vd.lab.check.own.lines import recorders_of
from v2vd.lab.check.reading import Traces, VehicleLine, read_all
from v2vd.lab.check.reception import receptions
from v2vd.lab.check.summary import DEFAULT_BOX_M, Summary, check, is_station, judge, scheduler_in
from v2vd.lab.check.timing import slot_ms_of, zero_slot
from v2vd.lab.report import excerpt, paths, radio
from v2vd.lab.report.lines import OwnPathLine, PathLine, StepLine
from v2vd.lab.report.own_paths import add_own_path
from v2vd.lab.report.own_words import findings
from v2vd.lab.report.run import Car, Run
from v2vd.lab.report.site import read_site
from v2vd.lab.report.verdict import Verdict, checked, from_sumo

MAX_BYTES = 400_000_000  # of traces; each takes about ten in memory
MAX_TICKS = 1_000_000  # a day of 100 ms slots
_WHOLE_RADIO_BYTES = 40_000_000  # of radio traces that stand alone; of more, a part is replayed
_PACKED = 10  # about how many times smaller a packed part is


def _bytes_of(*traces: Mapping[int, Sequence[Path]]) -> int:
    files = (path for each in traces for own in each.values() for path in own)
    try:
        return sum(path.stat().st_size * (_PACKED if path.suffix == ".gz" else 1) for path in files)
    except OSError as error:
        raise UsageError(f"{error.filename}: {error.strerror}") from None


def _require_small(directory: Path, size: int) -> None:
    if size > MAX_BYTES:
        raise UsageError(
            f"{directory}: holds {size // 10**6} MB of traces, and a report shows at most "
            f"{MAX_BYTES // 10**6} MB; make a shorter run"
        )


def _frame(
    directory: Path,
    vehicles: Mapping[int, Sequence[PathLine]],
    radios: Mapping[int, Sequence[StepLine]],
    box_m: float | None,
) -> Run:
    """Return a run with its clock and its junction or site, and no cars yet."""
    run = Run()
    firsts = [lines[0] for lines in vehicles.values() if lines]
    setting = next((line.run for line in firsts if line.run), None)
    slot_ms = slot_ms_of(vehicles, radios)
    if slot_ms:
        run.slot_s = slot_ms / 1000
    else:
        run.assumed.append(f"slots of {run.slot_s * 1000:g} ms")
    # Daemons run on long after their vehicles have left.
    if slots := [line.slot for lines in (vehicles if firsts else radios).values() for line in lines]:
        run.zero_slot = zero_slot(vehicles) if firsts else min(slots)
        run.ticks = max(slots) + 1 - run.zero_slot
    if setting:
        run.title, run.protocol = setting.title, setting.protocol
    run.has_vehicles = bool(firsts)
    digests = {line.run.map for line in firsts if line.run and line.run.route}
    digests |= {lines[0].map for lines in radios.values() if lines and lines[0].map is not None}
    if digests:
        run.site = read_site(directory, {digest for digest in digests if digest is not None})
    elif firsts:
        if not box_m and not setting:
            run.assumed.append(f"a box of {DEFAULT_BOX_M:g} m")
        run.layout = paths.layout_of(firsts, setting, box_m or (setting and setting.box_m) or DEFAULT_BOX_M)
    return run


def _add_cars(run: Run, vehicles: Collection[int], radios: Mapping[int, Sequence[StepLine]]) -> None:
    run.cars = {car_id: Car(car_id) for car_id in sorted({*vehicles, *radios})}
    radio.add_steps(run, radios)
    for car_id, lines in radios.items():
        run.cars[car_id].is_station = car_id not in vehicles and is_station(lines)


def _add_true_path(run: Run, car_id: int, lines: Sequence[PathLine], directory: Path) -> None:
    if lines:
        paths.add_path(run.cars[car_id], lines, run, run.layout.box_m if run.layout else DEFAULT_BOX_M)
    if lines and run.site and (setting := lines[0].run):
        run.cars[car_id].way = run.site.way(setting.lanes, str(directory / f"car-{car_id}.jsonl"))


def _add_excerpt(run: Run, vehicles: Collection[int], traces: Traces[StepLine], slots: range) -> None:
    lasting = ("reasons",)
    radios = {
        car: excerpt.lines_within(files, StepLine, slots, lasting) for car, files in traces.files.items()
    }
    for lines in radios.values():
        for line in lines:
            line.ahead_slots = 0  # their slots are on the shared clock, whatever their machines' clocks said
    run.zero_slot, run.ticks = slots.start, len(slots)
    _add_cars(run, vehicles, radios)
    for car_id, reception in receptions(radios).items():
        run.cars[car_id].reception = reception
        top = traces.first(car_id, StepLine)
        run.cars[car_id].is_station = car_id not in vehicles and bool(top and top.station)


def _focus_s(summary: Summary, own: OwnPositions) -> float:
    """Return the moment that most needs a look."""
    told = (finding.time_s for finding in findings(summary, own) if finding.alarm)
    return next(
        (time_s for time_s in told if time_s is not None), own.least_gap.time_s if own.least_gap else 0.0
    )


def _load_own(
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
    run = Run(
        slot_s=slot_s, scheduler=summary.scheduler, has_vehicles=True, whole=None if slots == whole else whole
    )
    run.protocol = next(iter(recorders.values())).protocol
    run.site = read_site(
        directory, set()
    )  # the map may have changed meanwhile, which each robot's path minds
    _add_excerpt(run, vehicles.keys(), radios, slots)
    for car, files in vehicles.files.items():
        if car not in recorders:
            _add_true_path(
                run, car, sorted(vehicles.stream(car, PathLine), key=lambda line: line.slot), directory
            )
            run.cars[car].states = {
                t: state for t, state in run.cars[car].states.items() if 0 <= t < run.ticks
            }
        elif lines := excerpt.lines_within(files, OwnPathLine, slots, ("own", "order", "way")):
            add_own_path(run.cars[car], lines, run, str(files[-1]))
    return run


def _load_radios(directory: Path, radios: Traces[StepLine], from_s: float | None) -> Run:
    """Return the newest part of long radio traces, or the part that was asked for."""
    tops = {car: [top] for car in radios if (top := radios.first(car, StepLine))}
    run, whole = _frame(directory, {}, tops, None), excerpt.slots_of(radios)
    slots = excerpt.choose(whole, len(radios), round(run.slot_s * 1000), whole.stop, from_s)
    run.whole, run.scheduler = None if slots == whole else whole, scheduler_in(tops)
    run.dropped_slots = max((top.slot - (top.since_slot or top.slot) for (top,) in tops.values()), default=0)
    _add_excerpt(run, (), radios, slots)
    return run


def load(
    directory: Path, box_m: float | None = None, from_s: float | None = None, allowed_unjudged_s: float = 0.0
) -> tuple[Run, Verdict | None]:
    """Return the run, or of a long real one a part, and a verdict unless there are only radio traces."""
    vehicles, radios = Traces(directory, "car", VehicleLine), Traces(directory, "radio", StepLine)
    size = _bytes_of(vehicles.files, radios.files)
    try:
        is_own = bool(recorders_of(vehicles))
    except UsageError:
        _require_small(directory, size)
        raise
    if is_own:
        summary = check(directory, box_m, allowed_unjudged_s)
        return _load_own(directory, vehicles, radios, summary, from_s), checked(summary)
    is_in_parts = any(len(files) > 1 for files in radios.files.values())
    is_long = is_in_parts or size > _WHOLE_RADIO_BYTES or from_s is not None
    if not vehicles and is_long and any(radios.first(car, StepLine) for car in radios):
        return _load_radios(directory, radios, from_s), None
    if from_s is not None:
        raise UsageError(
            f"--from-s: {directory} holds no run of real vehicles, and any other is replayed whole"
        )
    _require_small(directory, size)
    return _load_whole(directory, box_m)


def _load_whole(directory: Path, box_m: float | None) -> tuple[Run, Verdict | None]:
    verdict = from_sumo(directory)
    vehicles, radios = read_all(directory, "car", PathLine), read_all(directory, "radio", StepLine)
    if not (verdict or vehicles or any(radios.values())):
        raise UsageError(f"{directory}: holds no traces; give a run --out DIR, as in `v2vd demo --out DIR`")
    for lines in vehicles.values():
        lines.sort(key=lambda line: line.slot)
    if vehicles and not verdict:
        verdict = checked(judge(directory, vehicles, radios, box_m))
    received = receptions(radios)
    if any(vehicles.values()):  # otherwise the daemons' shared clock is the only one
        for steps in radios.values():
            radio.align(steps)
    run = _frame(directory, vehicles, radios, box_m)
    if run.ticks > MAX_TICKS:
        raise UsageError(
            f"{directory}: slot: the traces span {run.ticks} slots, and a report shows at most {MAX_TICKS}; "
            "are they from one run, on one clock?"
        )
    run.scheduler = (verdict and verdict.scheduler) or scheduler_in(radios)
    _add_cars(run, vehicles.keys(), radios)
    for car_id, reception in received.items():
        run.cars[car_id].reception = reception
    for car_id, lines in vehicles.items():
        _add_true_path(run, car_id, lines, directory)
    return run, verdict
