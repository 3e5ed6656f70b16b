"""Many real dask workers in one process, whose batches compute nothing.

Its arguments are the scheduler's address, the number of workers, the cores of each, and optionally
a log. With a log, each task holds a core for its estimated time, and writes there when it did.
Without one, tasks answer at once.
"""

import asyncio
import sys
import threading
import time
from pathlib import Path

import dask
import numpy as np
from distributed import Worker
from distributed.threadpoolexecutor import ThreadPoolExecutor

from mprk_service.results.layout import run_variables
from mprk_service.running.batch import BatchResult
from mprk_workers.clusters.base import OWN_SETTINGS
from mprk_workers.dispatch import worker_entry
from mprk_workers.dispatch.task import Reply, Task
from mprk_workers.storage import records


def full_size(study, work):
    """A record with every variable of every run. Real ones store a constant only once."""
    variables = run_variables(study)
    arrays = {name: np.zeros((1, work.runs), each.kind) for name, each in variables.items()}
    return records.encode(work, BatchResult(arrays, []))


async def simulate(address, count, cores, log):
    compute, stop_if_told = Task.compute, worker_entry._stop_if_told
    free_cores, current = {}, threading.local()

    def note_worker(worker, key):
        current.worker = worker
        stop_if_told(worker, key)

    def sleep_instead(task, study, pause):
        if not task.works:
            return compute(task, study, pause)
        if not log:
            time.sleep(0.001)
        else:
            pause()
            with free_cores[current.worker]:  # a task that starts beside a long one adds no core
                log.write(f"{time.time()} {time.time() + task.seconds}\n")
                time.sleep(task.seconds)
        return Reply([full_size(study, work) for work in task.works])

    Task.compute, worker_entry._stop_if_told = sleep_instead, note_worker
    worker_entry.thread_clock = lambda: time.monotonic  # a sleeping task would count as stuck
    if not log:
        worker_entry._LONG_SECONDS = 0  # a real task would tell the scheduler that it is long
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "memory_limit": 0}
    for _ in range(count):
        threads = ThreadPoolExecutor(cores if log else 1)
        worker = await Worker(address, nthreads=cores, executor=threads, **options)
        free_cores[worker] = threading.Semaphore(cores)
    await worker.finished()


if __name__ == "__main__":
    address, count, cores, *log_path = sys.argv[1:]
    # Each worker would watch the one process, with all its threads.
    dask.config.set(OWN_SETTINGS | {"distributed.admin.system-monitor.interval": "1 h"})
    log = Path(*log_path).open("a", buffering=1) if log_path else None  # noqa: SIM115
    asyncio.run(simulate(address, int(count), int(cores), log))
