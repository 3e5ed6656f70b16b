"""What tasks and runs cost the scheduler and the server, and how many cores they keep busy.

An argument runs one part: `runs`, `busy` or `capacity`.
"""

import os
import sys
import time

import numpy as np
from distributed.scheduler import heartbeat_interval

from benchmarks.measure import finish, grid, processes, show
from benchmarks.scale import short_runs
from mprk_service.running.costs import step_seconds
from mprk_service.study.members import members
from mprk_service.study.study import load_study
from tests.processes import free_port, wait_until

WORKERS, WARM_UP, WINDOW = 125, 15, 60
RUN_SECONDS, RUNS, MANY_CORES = 0.01, 10**7, 10_000
PROGRAMS = ("scheduler", "server", "simulated workers")


class Bench:
    """A scheduler and a server."""

    def __init__(self, started):
        port = free_port()
        self.started, self.address = started, f"tcp://127.0.0.1:{port}"
        self.programs = [started.scheduler(port)]
        self.server = started.server("--scheduler", self.address)
        self.programs.append(self.server.process)

    def simulate(self, cores, *log):
        """In two processes, since one would be held up by its own global lock."""
        command = "python", "-m", "benchmarks.simulated_workers", self.address
        for count in (WORKERS // 2, WORKERS - WORKERS // 2):
            arguments = *command, count, cores // WORKERS, *log
            process = self.started.start(*arguments, PYTHONPATH=os.pathsep.join(sys.path))
            self.programs.append(process)
        wait_until(lambda: time.sleep(1) or self.server.health()["workers"] == WORKERS)

    def cpu_seconds(self):
        """Of the `PROGRAMS`."""
        scheduler, server, *workers = (sum(program.cpu_times()[:2]) for program in self.programs)
        return np.array([scheduler, server, sum(workers)])

    def tasks(self):
        return self.server.metric("mprk_tasks_total")


def show_each(what, values, unit):
    for name, value in zip(PROGRAMS, values, strict=False):
        show(f"processor time of the {name} {what}", value, unit)


def runs(bench):
    """Real runs, so short that only their number matters."""
    bench.started.worker(bench.address)
    finish(bench.server, short_runs(10_000))
    before = bench.cpu_seconds()
    finish(bench.server, short_runs(RUNS))
    show_each("for each short run", 1e6 * (bench.cpu_seconds() - before)[:2] / RUNS, "us")


def busy(bench, cores=1000):
    bench.simulate(cores, log := bench.started.folder / "busy")
    bench.server.submit(
        {"problems": "linear", "schemes": grid(10**6), "steps": list(range(10**6, 10**6 + 60))}
    )
    wait_until(lambda: time.sleep(1) or (log.stat().st_size > 0))
    time.sleep(WARM_UP)
    start, before, tasks = time.time(), bench.cpu_seconds(), bench.tasks()
    time.sleep(WINDOW)
    spent, tasks = bench.cpu_seconds() - before, bench.tasks() - tasks
    spans = np.loadtxt(log)
    average = np.diff(np.clip(spans, start, start + WINDOW)).sum() / WINDOW
    show(f"of {cores:,} simulated cores, busy on average", average, at_least=0.9 * cores)
    show("length of a task", np.median(np.diff(spans)), "s")
    show_each("for each task", 1000 * spent / tasks, "ms")
    show_each("in each second", spent / WINDOW, "s")


def capacity(bench):
    """A whole study, cut up for many cores. Its tasks answer at once, and only costs count."""
    bench.simulate(MANY_CORES)
    study, server = {"problems": "linear", "schemes": grid(RUNS // 10), "steps": 1}, bench.server
    checked = load_study(study)
    (method,) = members(checked, 0, 1).methods()
    steps = round(RUN_SECONDS / step_seconds(checked.problems.entries[0].problem, method))

    before = bench.cpu_seconds()[:2]
    time.sleep(WARM_UP)
    # Heartbeats and reports on workers are all that an idle cluster costs.
    more = MANY_CORES / heartbeat_interval(MANY_CORES) / (WORKERS / heartbeat_interval(WORKERS))
    idle = (bench.cpu_seconds()[:2] - before) / WARM_UP
    watching = more * idle
    show_each(f"in each second, for {MANY_CORES:,} idle workers", watching, "s")

    def beyond_idle():
        return bench.cpu_seconds()[:2] - idle * (time.monotonic() - start)

    start = time.monotonic()
    before = beyond_idle()
    address = server.submit(study | {"steps": list(range(steps, steps + 10))})
    wait_until(lambda: time.sleep(0.5) or server.done_runs(address) == RUNS, seconds=3600)
    computed = beyond_idle()
    server.http.get(f"{address}/events")
    assert server.status(address)["state"] == "done", server.status(address)
    running, writing = computed - before, beyond_idle() - computed
    show("length of a task", RUNS * RUN_SECONDS / bench.tasks(), "s")
    show_each("for each task", 1000 * running / bench.tasks(), "ms")
    show("processor time of the server for each run in the file", 1e6 * writing[1] / RUNS, "us")
    cores = (1 - watching) * RUNS * RUN_SECONDS / running
    show("cores that the scheduler could feed with runs of 10 ms", cores[0], at_least=MANY_CORES)
    show("cores that the server could feed", cores[1], at_least=MANY_CORES)
    with_file = cores[1] * running[1] / (running[1] + writing[1])
    show("the same, while it writes as many results", with_file)


if __name__ == "__main__":
    for part in (runs, busy, capacity):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            with processes() as started:
                part(Bench(started))
