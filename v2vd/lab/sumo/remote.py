"""Does a run on a cluster's worker, and brings its files back, since the two share no disk.

Each run has a process of its own there: libsumo holds one simulation, and a worker may have several threads.
"""

import io
import os
import pickle
import subprocess
import sys
import tempfile
import zipfile
from collections.abc import Callable, Generator, Sequence
from contextlib import closing
from functools import partial
from pathlib import Path

from v2vd.core.planning.scheduler import Scheduler
from v2vd.errors import UsageError
from v2vd.lab import workers
from v2vd.lab.live.processes import die_with_parent
from v2vd.lab.sumo.runs import Job, Run

Work = Callable[[Job], Run]
_REPORT_S = 1.0
_CHILD = f"import sys, {__name__} as remote; remote.serve(sys.argv[1])"


def serve(directory: str) -> None:
    """Do the job in `directory`, in the run's own process. Its progress goes into a file there."""
    die_with_parent()
    home = Path(directory)
    work, job = pickle.loads((home / "job").read_bytes())
    outcome: Run | UsageError
    with (home / "share").open("r+b", buffering=0) as file:
        try:
            outcome = workers.listened_to(lambda share: _write_share(file.fileno(), share), work, job)
        except UsageError as error:
            outcome = error
    (home / "outcome").write_bytes(pickle.dumps(outcome))


def _write_share(file: int, share: float) -> None:
    os.pwrite(file, b"%.6f" % share, 0)


def _zipped(directory: Path) -> bytes:
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for path in directory.iterdir():
            archive.write(path, path.name)
    return packed.getvalue()


def _run_apart(work: Work, job: Job) -> tuple[Run, bytes]:
    with tempfile.TemporaryDirectory(prefix="v2vd-") as scratch:
        home = Path(scratch)
        (out := home / "out").mkdir()
        (home / "job").write_bytes(pickle.dumps((work, job._replace(out=job.out and out))))
        (home / "share").write_bytes(b"0")
        settings = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path), "TMPDIR": scratch}
        command = [sys.executable, "-c", _CHILD, scratch]
        with subprocess.Popen(command, stdin=subprocess.DEVNULL, env=settings) as child:
            try:
                while not _has_ended(child):
                    workers.report_share(float((home / "share").read_bytes()))
            finally:
                child.kill()
        if child.returncode:
            raise UsageError(f"--cluster: {workers.DIED}")
        outcome = pickle.loads((home / "outcome").read_bytes())
        if isinstance(outcome, UsageError):
            raise outcome
        return outcome._replace(job=job), _zipped(out)


def _has_ended(child: "subprocess.Popen[bytes]") -> bool:
    try:
        child.wait(_REPORT_S)
    except subprocess.TimeoutExpired:
        return False
    return True


def on_cluster(
    work: Work,
    jobs: Sequence[Job],
    address: str,
    scheduler: type[Scheduler] | None,
    progress: workers.Progress,
) -> Generator[Run, None, None]:
    """Yield the runs as they come, each once its files are in its `out`."""
    workers.require_dask()
    if scheduler:
        from v2vd.lab.plugin.shipping import Parcel

        work = Parcel(work, scheduler)
    with closing(workers.on_cluster(partial(_run_apart, work), jobs, address, progress)) as results:
        for run, packed in results:
            if run.job.out:
                try:
                    zipfile.ZipFile(io.BytesIO(packed)).extractall(run.job.out)
                except OSError as error:
                    raise UsageError(f"--out: {run.job.out}: {error.strerror}") from None
            yield run
