"""Reads a run's directory."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from v2vd.errors import UsageError
from v2vd.lab.check.reading import read_all
from v2vd.lab.check.reception import receptions
from v2vd.lab.check.summary import DEFAULT_BOX_M, is_station, judge, scheduler_in
from v2vd.lab.check.timing import slot_ms_of, zero_slot
from v2vd.lab.report import paths, radio
from v2vd.lab.report.lines import PathLine, StepLine
from v2vd.lab.report.run import Car, Run
from v2vd.lab.report.site import read_site
from v2vd.lab.report.verdict import Verdict, checked, from_sumo

MAX_BYTES = 400_000_000  # of traces; each takes about ten in memory
MAX_TICKS = 1_000_000  # a day of 100 ms slots


def _require_small(directory: Path) -> None:
    try:
        size = sum(path.stat().st_size for path in directory.iterdir() if path.suffix.lower() == ".jsonl")
    except OSError as error:
        raise UsageError(f"{error.filename}: {error.strerror}") from None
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


def load(directory: Path, box_m: float | None = None) -> tuple[Run, Verdict | None]:
    """Return the run, and a verdict unless there are only radio traces."""
    _require_small(directory)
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
    run.cars = {car_id: Car(car_id) for car_id in sorted(vehicles.keys() | radios.keys())}
    run.scheduler = (verdict and verdict.scheduler) or scheduler_in(radios)
    radio.add_steps(run, radios)
    for car_id, reception in received.items():
        run.cars[car_id].reception = reception
        run.cars[car_id].is_station = car_id not in vehicles and is_station(radios[car_id])
    for car_id, lines in vehicles.items():
        if lines:
            paths.add_path(run.cars[car_id], lines, run, run.layout.box_m if run.layout else DEFAULT_BOX_M)
        if lines and run.site and (setting := lines[0].run):
            run.cars[car_id].way = run.site.way(setting.lanes, str(directory / f"car-{car_id}.jsonl"))
    return run, verdict
