"""What a task and a run cost the scheduler and the server, and how many cores they can keep busy."""

import asyncio
import sys
import time

import numpy as np
from distributed import Worker

from benchmarks.measure import finish, grid, processes, show
from benchmarks.scale import short_runs
from mprk_service.integration.metrics import METRICS
from mprk_service.study.batch import BatchResult
from mprk_workers import records
from mprk_workers.task import Reply, Task
from tests.processes import free_port

WORKERS, THREADS, WINDOW = 125, 8, 60


def cpu_seconds(*programs):
    return np.array([sum(program.cpu_times()[:2]) for program in programs])


def costs(started, address, scheduler, server):
    worker = started.worker(address)
    many_tasks = [{"name": "linear", "parameters": {"a": a}} for a in range(1, 1001)]
    finish(server, short_runs(10_000))
    for unit, scale, study in (
        ("task", 1e3, {"problems": many_tasks, "schemes": "MPE", "steps": 1}),
        ("run", 1e6, short_runs(10**7)),
    ):
        before, count = cpu_seconds(scheduler, server.process), server.metric(f"mprk_{unit}s_total")
        server.http.delete(finish(server, study))
        count = server.metric(f"mprk_{unit}s_total") - count
        spent = (cpu_seconds(scheduler, server.process) - before) * scale / count
        for name, value in zip(("scheduler", "server"), spent, strict=True):
            show(
                f"processor time of the {name} for each {unit}",
                value,
                "ms" if unit == "task" else "us",
            )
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
    time.sleep(WINDOW)
    loads = (cpu_seconds(scheduler, server.process) - before) / WINDOW
    spans = np.clip(np.loadtxt(log), start, start + WINDOW)
    busy = np.diff(spans).sum() / WINDOW / (WORKERS * THREADS)
    show(
        f"{WORKERS * THREADS:,} simulated cores: share of the time that they are busy",
        100 * busy,
        "%",
        at_least=95,
    )
    for name, load in zip(("scheduler", "server"), loads, strict=True):
        show(f"load of the {name} meanwhile, of one core", 100 * load, "%")


async def simulate(address, log_path):
    """Real dask workers whose batches sleep for their estimated time, and return full-size arrays."""
    compute = Task.compute

    def sleep_instead(task, study, pause):
        if not task.works:
            return compute(task, study, pause)
        log.write(f"{time.time()} {time.time() + task.seconds}\n")
        time.sleep(task.seconds)
        arrays = [dict.fromkeys(METRICS, np.zeros((1, work.runs))) for work in task.works]
        return Reply(
            [records.encode(w, BatchResult(a, {})) for w, a in zip(task.works, arrays, strict=True)]
        )

    Task.compute = sleep_instead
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
        costs(running, *parts)
        thousand_cores(running, *parts)
