"""What runs on a worker.

Arguments and results are bytes, which dask passes on without looking into them. A task needs
nothing from any other worker, so losing a worker loses only the tasks that it was running.
"""

import asyncio
import pickle
import signal
import threading
import time
import traceback
import zlib
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

import psutil
from distributed import Status, get_worker, secede

from mprk_workers.clusters.worker_health import PROGRESS_METRIC

CLOSING_EVENT = "closing-worker"
"""The action that dask logs for a worker that leaves cleanly."""
_CLOSING = (Status.closing, Status.closing_gracefully, Status.closed)
_LONG_SECONDS = 1.0  # the longest that a task keeps others from starting on its thread
_MEMORY_SHARE = 0.8  # of the limit; above it, a SIGTERM is taken to be for lack of memory
_ANNOUNCE_SECONDS = 3  # a scheduler that does not answer must not keep the worker alive


class _CancelledError(Exception):
    pass


def prepare() -> None:
    """Once this has returned, the worker reports its progress, and announces a SIGTERM."""
    worker: Any = get_worker()
    if worker.metrics.setdefault(PROGRESS_METRIC, fresh := TaskProgress()) is fresh:
        loop = worker.loop.asyncio_loop
        asyncio.run_coroutine_threadsafe(_announce_termination(worker), loop).result()


def run(key: str, study_text: bytes, task: bytes) -> bytes:
    """Compute a pickled `Task` of a compressed study, under dask's `key` for this call.

    Returns a pickled `Reply`, or no bytes if the task was cancelled or the worker is closing.
    """
    prepare()  # dask may have passed the task on to a new worker at the same address
    worker, reply = get_worker(), Future[bytes]()

    def compute() -> None:
        try:
            with _progress_reported(worker, key):
                reply.set_result(_compute(study_text, task, partial(_stop_if_told, worker, key)))
        except BaseException as error:
            reply.set_exception(error)

    # In a thread of its own, so that this one can give up its slot whatever the task is doing.
    threading.Thread(target=compute, name="mprk-task", daemon=True).start()
    if not wait([reply], _LONG_SECONDS).done:
        secede()  # other studies' tasks can now start beside it
    return reply.result()


def _compute(study_text: bytes, task: bytes, pause: Callable[[], None]) -> bytes:
    from mprk_service.study.study import accepted_study
    from mprk_workers.dispatch.task import Reply

    try:
        study = accepted_study(zlib.decompress(study_text).decode())
        reply = pickle.loads(task).compute(study, pause)
    except _CancelledError:
        return b""
    except Exception:  # as text: an exception that dask cannot pickle breaks the whole client
        reply = Reply(error=traceback.format_exc(limit=-10))
    return pickle.dumps(reply, pickle.HIGHEST_PROTOCOL)


def _stop_if_told(worker: Any, key: str) -> None:
    """dask only marks a running task as cancelled; stopping is up to the task."""
    state = worker.state.tasks.get(key)
    if state is None or state.state == "cancelled" or worker.status in _CLOSING:
        raise _CancelledError


class TaskProgress:
    """The metric that dask calls for each heartbeat."""

    def __init__(self) -> None:
        self.ended = 0
        self.clocks: dict[str, Callable[[], float]] = {}

    def __call__(self, worker: object) -> tuple[int, dict[str, float]]:
        return self.ended, {key: clock() for key, clock in self.clocks.copy().items()}


@contextmanager
def _progress_reported(worker: Any, key: str) -> Iterator[None]:
    progress = worker.metrics[PROGRESS_METRIC]
    progress.clocks[key] = thread_clock()
    try:
        yield
    finally:
        progress.ended += 1
        del progress.clocks[key]


def thread_clock() -> Callable[[], float]:
    """A clock for this thread's processor time, which other threads can read.

    macOS and Windows have none, so there a task is never seen to be stuck.
    """
    if not hasattr(time, "pthread_getcpuclockid"):
        return time.monotonic
    clock = time.pthread_getcpuclockid(threading.get_ident())
    return lambda: time.clock_gettime(clock)


async def _announce_termination(worker: Any) -> None:
    """Tell the scheduler before the signal takes its course: to dask it looks like a crash."""

    def caught(*_: object) -> None:
        signal.signal(signal.SIGTERM, previous)
        if worker.status in _CLOSING:
            signal.raise_signal(signal.SIGTERM)
        else:
            worker.loop.asyncio_loop.call_soon_threadsafe(worker.loop.add_callback, leave)

    async def leave() -> None:
        with suppress(Exception):
            # A nanny ends a worker that outgrows its memory by the same signal.
            limit = worker.nanny and worker.memory_manager.memory_limit
            if not limit or psutil.Process().memory_info().rss < _MEMORY_SHARE * limit:
                said = worker.scheduler.log_event(
                    topic=worker.address, msg={"action": CLOSING_EVENT}
                )
                await asyncio.wait_for(said, _ANNOUNCE_SECONDS)
        signal.raise_signal(signal.SIGTERM)

    previous = signal.getsignal(signal.SIGTERM)
    if previous not in (signal.SIG_IGN, None):
        with suppress(ValueError):  # the worker is a thread of some other program
            signal.signal(signal.SIGTERM, caught)
