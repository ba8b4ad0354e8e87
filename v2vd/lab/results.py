"""The directory in which a run leaves its traces."""

import os
import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from pydantic import BaseModel

from v2vd.daemon.records.site_drawing import DRAWING
from v2vd.daemon.records.traces import REPORT
from v2vd.errors import UsageError
from v2vd.lab.check.summary import Summary, check
from v2vd.text import printable

SUMO_FILES = ("tripinfo.xml", "collisions.xml", "junction.net.xml", "arrivals.rou.xml")
SCENARIO_FILES = (*SUMO_FILES[:2], "v2vd.net.xml", "v2vd.rou.xml")  # not what a user would call theirs
COMPARISON = "delays.png"
COMPARISON_MARK = "v2vd sumo --compare"  # in the picture's head, which tells it from a user's own
_OURS = re.compile(r"(car|radio|kernel)-\d+\.jsonl(\.\d+(\.gz)?)?|daemon-\d+\.log|summary\.json")
_SUMO_RUN = re.compile(r"\d+(\.\d+)?-\d+")  # a demand or a scale, and a seed


def run_title(command: str, scenario_name: str) -> str:
    """Name a run in its traces, without the directories that lead to its scenario."""
    return printable(f"{command} {Path(scenario_name).name}")


def begins_with(path: Path, text: str, within: int = 0) -> bool:
    """Whether a file has `text` at its start, or at most `within` bytes on."""
    with suppress(OSError):
        if path.is_file():
            with path.open("rb") as file:
                return text.encode() in file.read(within + len(text))
    return False


def _sumo_files_in(directory: Path) -> list[str]:
    """SUMO's outputs have the same names in a user's own study, but our network and routes do not."""
    return [
        name
        for names in (SUMO_FILES, SCENARIO_FILES)
        if all(os.path.isfile(directory / ours) for ours in names[2:])  # noqa: PTH113, which can raise
        for name in names
    ]


def _clear(directory: Path) -> None:
    names = (REPORT, DRAWING, *_sumo_files_in(directory))
    for path in directory.iterdir():
        is_plot = path.name == COMPARISON and begins_with(path, COMPARISON_MARK, within=200)
        if _OURS.fullmatch(path.name) or path.name in names or is_plot:
            path.unlink()
        elif _SUMO_RUN.fullmatch(path.name) and not path.is_symlink() and _is_part_of_a_series(path):
            _clear(path)
            with suppress(OSError):  # it also holds files of the user's
                path.rmdir()


def _is_part_of_a_series(directory: Path) -> bool:
    """A run that was given this directory as its own --out has a summary in it."""
    return bool(_sumo_files_in(directory)) and not (directory / "summary.json").exists()


@contextmanager
def run_directory(out: Path | None) -> Iterator[Path]:
    """Yield `out`, rid of an earlier run's files and of nothing else, or a directory that does not last."""
    if out is None:
        with tempfile.TemporaryDirectory(prefix="v2vd-") as scratch:
            yield Path(scratch)
        return
    try:
        out.mkdir(parents=True, exist_ok=True)
        _clear(out)
    except OSError as error:
        cause = "not a directory" if isinstance(error, FileExistsError) else error.strerror
        raise UsageError(f"--out: {out}: {cause}") from None
    yield out


def save_summary(summary: BaseModel, directory: Path) -> None:
    try:
        (directory / "summary.json").write_text(summary.model_dump_json(indent=2) + "\n", encoding="utf-8")
    except OSError as error:
        raise UsageError(f"--out: {directory}: {error.strerror}") from None


def summarise(directory: Path) -> Summary:
    summary = check(directory)
    save_summary(summary, directory)
    return summary
