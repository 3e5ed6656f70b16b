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
from contextlib import contextmanager, suppress
from typing import Any

from distributed import get_worker, secede

EFFORT = "mprk"
"""In a heartbeat's metrics: the tasks ended so far, and each running task's processor time."""
FAREWELL = "closing-worker"
"""The action that dask logs for a worker that leaves in order."""
_LONG_SECONDS = 1.0
_MEMORY_SHARE = 0.8


class _CancelledError(Exception):
    pass


def prepare() -> None:
    """Once this has returned, the worker reports its effort, and announces a SIGTERM."""
    worker: Any = get_worker()
    if worker.metrics.setdefault(EFFORT, fresh := Effort()) is fresh:
        loop = worker.loop.asyncio_loop
        asyncio.run_coroutine_threadsafe(_announce_termination(worker), loop).result()


def run(key: str, study_text: bytes, task: bytes) -> bytes:
    with _effort_reported(key):
        from mprk_service.study.study import accepted_study
        from mprk_workers.dispatch.task import Reply

        try:
            study = accepted_study(zlib.decompress(study_text).decode())
            reply = pickle.loads(task).compute(study, _pause(key))
        except _CancelledError:
            return b""
        except Exception:  # as text: an exception that dask cannot pickle breaks the whole client
            reply = Reply(error=traceback.format_exc(limit=-10))
        return pickle.dumps(reply, pickle.HIGHEST_PROTOCOL)


def _pause(key: str) -> Callable[[], None]:
    worker, long_from = get_worker(), time.monotonic() + _LONG_SECONDS

    def pause() -> None:
        nonlocal long_from
        # dask only marks a running task as cancelled; stopping is up to the task.
        state = worker.state.tasks.get(key)
        if state is None or state.state == "cancelled" or worker.status.name.startswith("clos"):
            raise _CancelledError
        if time.monotonic() > long_from:
            # Give up the worker's thread slot, so that other studies' tasks can start beside it.
            secede()
            long_from = float("inf")

    return pause


class Effort:
    """The metric that dask calls for each heartbeat."""

    def __init__(self) -> None:
        self.ended = 0
        self.clocks: dict[str, Callable[[], float]] = {}

    def __call__(self, worker: object) -> tuple[int, dict[str, float]]:
        return self.ended, {key: clock() for key, clock in self.clocks.copy().items()}


@contextmanager
def _effort_reported(key: str) -> Iterator[None]:
    prepare()  # dask may have passed the task on to a new worker at the same address
    effort: Any = get_worker().metrics[EFFORT]
    effort.clocks[key] = thread_clock()
    try:
        yield
    finally:
        effort.ended += 1
        del effort.clocks[key]


def thread_clock() -> Callable[[], float]:
    """Without clocks for threads (macOS, Windows), a task is never seen to be stuck."""
    if not hasattr(time, "pthread_getcpuclockid"):
        return time.monotonic
    clock = time.pthread_getcpuclockid(threading.get_ident())
    return lambda: time.clock_gettime(clock)


async def _announce_termination(worker: Any) -> None:
    """Tell the scheduler before the signal takes its course: to dask it looks like a crash."""

    def caught(*_: object) -> None:
        signal.signal(signal.SIGTERM, previous)
        if worker.status.name.startswith("clos"):
            signal.raise_signal(signal.SIGTERM)
        else:
            worker.loop.asyncio_loop.call_soon_threadsafe(worker.loop.add_callback, leave)

    async def leave() -> None:
        with suppress(Exception):
            # A nanny ends a worker that outgrows its memory by the same signal.
            limit = worker.nanny and worker.memory_manager.memory_limit
            if not limit or worker.monitor.get_process_memory() < _MEMORY_SHARE * limit:
                said = worker.scheduler.log_event(topic=worker.address, msg={"action": FAREWELL})
                await asyncio.wait_for(said, 3)
        signal.raise_signal(signal.SIGTERM)

    previous = signal.getsignal(signal.SIGTERM)
    if previous not in (signal.SIG_IGN, None):
        with suppress(ValueError):  # the worker is a thread of some other program
            signal.signal(signal.SIGTERM, caught)
