"""Spreads independent jobs over this machine's cores, or over a Dask cluster."""

import multiprocessing
import os
import signal
import tempfile
import uuid
from collections.abc import Callable, Generator, Iterator, MutableSequence, Sequence
from concurrent.futures import CancelledError, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextvars import ContextVar
from functools import partial
from queue import Empty, SimpleQueue
from typing import Any, TypeVar

from v2vd.errors import UsageError

Job = TypeVar("Job")
Result = TypeVar("Result")
Progress = Callable[[Sequence[float]], None]  # takes the share of each job that is done
DIED = "a worker process died; was it killed, or out of memory?"
_CONNECT_S = 10
_LOOK_S = 0.5  # between two looks at the shares
_work: Callable[[Any], Any]  # in a worker
_shares: MutableSequence[float]  # in a worker: memory that its parent reads
_listener: ContextVar[Callable[[float], None]] = ContextVar("listener")


def report_share(share: float) -> None:
    """Say how much of the running job is done. Outside a job, nobody listens."""
    if listener := _listener.get(None):
        listener(share)


def listened_to(listener: Callable[[float], None], work: Callable[[Job], Result], job: Job) -> Result:
    token = _listener.set(listener)
    try:
        return work(job)
    finally:
        _listener.reset(token)


def _as_they_come(
    futures: Sequence[Any], shares: MutableSequence[float], progress: Progress | None
) -> Iterator[Any]:
    done: SimpleQueue[tuple[int, Any]] = SimpleQueue()
    for index, future in enumerate(futures):
        future.add_done_callback(partial(lambda index, future: done.put((index, future)), index))
    left = len(futures)
    while left:
        try:
            index, future = done.get(timeout=_LOOK_S)
        except Empty:
            pass
        else:
            shares[index], left = 1.0, left - 1
            yield future.result()
        if progress:
            progress(shares)


def _start_worker(work: Callable[[Any], Any], shares: MutableSequence[float], scratch: str) -> None:
    from v2vd.lab.live.processes import die_with_parent

    global _work, _shares
    _work, _shares = work, shares
    tempfile.tempdir = scratch  # a worker that is killed removes nothing
    die_with_parent()
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent hears Ctrl-C, and ends the workers


def _do(index: int, job: object) -> Any:
    return listened_to(partial(_shares.__setitem__, index), _work, job)


def on_cores(
    work: Callable[[Job], Result], jobs: Sequence[Job], progress: Progress | None = None
) -> Generator[Result, None, None]:
    """Yield the results as they come.

    The workers are forked and inherit `work`. So it may hold a class from a notebook or a function, and the
    user's script is not run again.
    """
    cores = min(len(os.sched_getaffinity(0)), len(jobs))
    before = set(multiprocessing.active_children())
    shares: Any = multiprocessing.RawArray("d", len(jobs))
    with (
        tempfile.TemporaryDirectory(prefix="v2vd-", ignore_cleanup_errors=True) as scratch,
        ProcessPoolExecutor(
            cores, multiprocessing.get_context("fork"), _start_worker, (work, shares, scratch)
        ) as pool,
    ):
        try:
            futures = [pool.submit(_do, index, job) for index, job in enumerate(jobs)]
            yield from _as_they_come(futures, shares, progress)
        except BaseException as error:
            for worker in set(multiprocessing.active_children()) - before:
                worker.kill()
            if isinstance(error, BrokenProcessPool):
                raise UsageError(DIED) from None
            raise


def require_dask() -> Any:
    try:
        import distributed
    except ImportError:
        raise UsageError("--cluster needs Dask: install v2vd with the extra [cluster]") from None
    return distributed


def _do_on_cluster(topic: str, index: int, work: Callable[[Job], Result], job: Job) -> Result:
    worker = require_dask().get_worker()
    task = worker.state.tasks[worker.get_current_task()]

    def tell(share: float) -> None:
        if task.state == "cancelled":  # the client has gone, and Dask cannot stop a task that is running
            raise CancelledError
        worker.log_event(topic, (index, share))

    return listened_to(tell, work, job)


def on_cluster(
    work: Callable[[Job], Result], jobs: Sequence[Job], address: str, progress: Progress | None = None
) -> Generator[Result, None, None]:
    """Yield the results as they come. Every worker needs this version of v2vd installed."""
    dask = require_dask()
    try:
        client = dask.Client(address, timeout=_CONNECT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise UsageError(f"--cluster: no Dask scheduler answers at {address}: {error}") from None
    shares, topic = [0.0] * len(jobs), f"v2vd-{uuid.uuid4()}"

    def hear(event: tuple[float, tuple[int, float]]) -> None:
        index, share = event[1]
        shares[index] = max(shares[index], share)

    with client:
        try:
            client.wait_for_workers(1, timeout=6 * _CONNECT_S)
        except TimeoutError:
            raise UsageError(f"--cluster: the scheduler at {address} has no workers") from None
        client.subscribe_topic(topic, hear)
        # In a partial, since Dask takes apart a tuple that is an argument.
        futures = [
            client.submit(partial(_do_on_cluster, topic, index, work, job), key=f"{topic}-{index}")
            for index, job in enumerate(jobs)
        ]
        try:
            yield from _as_they_come(futures, shares, progress)
        except dask.KilledWorker:
            raise UsageError(f"--cluster: {DIED}") from None
        except CancelledError:
            raise UsageError(f"--cluster: the scheduler at {address} has gone, or dropped the jobs") from None
