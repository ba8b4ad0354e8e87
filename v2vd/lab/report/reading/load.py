"""Reads a run's directory, in the way that suits its kind and size."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from v2vd.errors import UsageError
from v2vd.lab.check.own.lines import recorders_of
from v2vd.lab.check.reading import Traces, VehicleLine
from v2vd.lab.check.summary import check
from v2vd.lab.report import thinning
from v2vd.lab.report.reading.lines import StepLine
from v2vd.lab.report.reading.real_run import load_own, load_radios
from v2vd.lab.report.reading.whole_run import MAX_TICKS as MAX_TICKS
from v2vd.lab.report.reading.whole_run import load_whole
from v2vd.lab.report.run import Run
from v2vd.lab.report.verdict import Verdict, checked

MAX_BYTES = 400_000_000  # of one trace, which takes about ten times that in memory while it is read
MAX_RUN_BYTES = 2_000_000_000  # of all traces, which take less than that once they are packed
_WHOLE_RADIO_BYTES = 40_000_000  # of radio traces that stand alone; of more, a part is replayed
_PACKED = 10  # about how many times smaller a packed part is


def _sizes(*traces: Mapping[int, Sequence[Path]]) -> dict[Path, int]:
    """Return the bytes of each trace, with its earlier parts."""
    try:
        return {
            files[-1]: sum(path.stat().st_size * (_PACKED if path.suffix == ".gz" else 1) for path in files)
            for each in traces
            for files in each.values()
        }
    except OSError as error:
        raise UsageError(f"{error.filename}: {error.strerror}") from None


def _require_small(directory: Path, sizes: Mapping[Path, int]) -> None:
    limits = [(path, size, MAX_BYTES, "of one trace") for path, size in sizes.items()]
    for path, size, most, of_what in (*limits, (directory, sum(sizes.values()), MAX_RUN_BYTES, "of traces")):
        if size > most:
            raise UsageError(
                f"{path}: holds {size // 10**6} MB, and a report shows at most {most // 10**6} MB {of_what}; "
                "make a shorter run"
            )


def load(
    directory: Path, box_m: float | None = None, from_s: float | None = None, allowed_unjudged_s: float = 0.0
) -> tuple[Run, Verdict | None]:
    """Return the run, or of a long real one a part, and a verdict unless there are only radio traces."""
    vehicles, radios = Traces(directory, "car", VehicleLine), Traces(directory, "radio", StepLine)
    sizes = _sizes(vehicles.files, radios.files)
    try:
        is_own = bool(recorders_of(vehicles))
    except UsageError:
        _require_small(directory, sizes)
        raise
    if is_own:
        summary = check(directory, box_m, allowed_unjudged_s)
        return load_own(directory, vehicles, radios, summary, from_s), checked(summary)
    is_in_parts = any(len(files) > 1 for files in radios.files.values())
    is_long = is_in_parts or sum(sizes.values()) > _WHOLE_RADIO_BYTES or from_s is not None
    if not vehicles and is_long and any(radios.first(car, StepLine) for car in radios):
        return load_radios(directory, radios, from_s), None
    _require_small(directory, sizes)
    run, verdict = load_whole(directory, box_m)
    if from_s is not None:
        if not thinning.is_needed(run):
            raise UsageError(f"--from-s: the run in {directory} is short enough to be replayed whole")
        if (tick := int(from_s / run.slot_s)) >= run.ticks:
            raise UsageError(f"--from-s: the traces end at {run.ticks * run.slot_s:.1f} s")
        run.asked_tick = tick
    return run, verdict
