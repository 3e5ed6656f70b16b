"""What tasks and runs cost the scheduler and the server, and how many cores they keep busy."""

import asyncio
import sys
import time

import numpy as np
from distributed import Worker

from benchmarks.measure import finish, grid, processes, show
from benchmarks.scale import short_runs
from mprk_service.results.variables import RUN_METRICS
from mprk_service.running.batch import BatchResult
from mprk_workers.dispatch import worker_entry
from mprk_workers.dispatch.task import Reply, Task
from mprk_workers.storage import records
from tests.processes import free_port

WORKERS, THREADS, WINDOW = 125, 8, 60
PROGRAMS = ("scheduler", "server")


def cpu_seconds(*programs):
    return np.array([sum(program.cpu_times()[:2]) for program in programs])


def cost_of_a_run(started, address, scheduler, server):
    worker = started.worker(address)
    finish(server, short_runs(10_000))
    before = cpu_seconds(scheduler, server.process)
    server.http.delete(finish(server, short_runs(10**7)))
    for name, spent in zip(PROGRAMS, cpu_seconds(scheduler, server.process) - before, strict=True):
        show(f"processor time of the {name} for each run", spent / 10, "us")
    worker.kill()


def thousand_cores(started, address, scheduler, server):
    log = started.folder / "busy"
    started.start("python", "-m", "benchmarks.cluster", address, log, PYTHONPATH=sys.path[0])
    server.wait_for_workers(WORKERS)
    server.submit(
        {"problems": "linear", "schemes": grid(10**6), "steps": list(range(10**6, 10**6 + 60))}
    )
    time.sleep(15)
    start, before = time.time(), cpu_seconds(scheduler, server.process)
    tasks = server.metric("mprk_tasks_total")
    time.sleep(WINDOW)
    spent = cpu_seconds(scheduler, server.process) - before
    tasks = server.metric("mprk_tasks_total") - tasks
    spans = np.loadtxt(log)
    busy = np.diff(np.clip(spans, start, start + WINDOW)).sum() / WINDOW
    length = np.median(np.diff(spans))
    show(f"of {WORKERS * THREADS:,} simulated cores, busy on average", busy)
    show("length of a task", length, "s")
    for name, seconds in zip(PROGRAMS, spent, strict=True):
        show(f"processor time of the {name} for each task", 1000 * seconds / tasks, "ms")
    capacity = length / (spent.max() / tasks)
    show("cores that tasks of this length could keep busy", capacity, at_least=1000)


async def simulate(address, log_path):
    """Real dask workers whose batches sleep for their estimated time, with full-size results."""
    compute = Task.compute

    def sleep_instead(task, study, pause):
        if not task.works:
            return compute(task, study, pause)
        log.write(f"{time.time()} {time.time() + task.seconds}\n")
        time.sleep(task.seconds)
        arrays = [dict.fromkeys(RUN_METRICS, np.zeros((1, work.runs))) for work in task.works]
        return Reply(
            [records.encode(w, BatchResult(a, {})) for w, a in zip(task.works, arrays, strict=True)]
        )

    Task.compute = sleep_instead
    worker_entry.thread_clock = lambda: time.monotonic  # a sleeping task would count as stuck
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "memory_limit": 0}
    with open(log_path, "w", buffering=1) as log:  # noqa: PTH123
        workers = [await Worker(address, nthreads=THREADS, **options) for _ in range(WORKERS)]
        await workers[0].finished()


if __name__ == "__main__" and sys.argv[1:]:
    import dask

    dask.config.set(
        {"distributed.worker.profile.enabled": False, "distributed.admin.tick.interval": "1s"}
    )
    asyncio.run(simulate(*sys.argv[1:]))
elif __name__ == "__main__":
    with processes() as running:
        port = free_port()
        parts = f"tcp://127.0.0.1:{port}", running.scheduler(port)
        parts += (running.server("--scheduler", parts[0]),)
        cost_of_a_run(running, *parts)
        thousand_cores(running, *parts)
