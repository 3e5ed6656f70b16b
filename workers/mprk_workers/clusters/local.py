"""A scheduler in this process, and workers as plain subprocesses, all on loopback.

dask's own LocalCluster starts workers with multiprocessing, which runs the caller's script again
unless that has a `__main__` guard.
"""

import logging
import os
import signal
import subprocess
import sys
import tempfile
import uuid
from contextlib import suppress

import dask.system
import psutil
from distributed import Client

from mprk_service.errors import Fault, InputError, ServiceError
from mprk_workers.clusters.base import Cluster, OwnScheduler
from mprk_workers.dispatch.worker_health import Stillness, Worker

log = logging.getLogger(__name__)
_MOST_FALSE_STARTS = 5


class _Process:
    def __init__(self, scratch: str) -> None:
        self.name, self.joined, self.rest = uuid.uuid4().hex, False, Stillness()
        single_threaded = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
        self.popen = subprocess.Popen(
            [sys.executable, "-P", "-m", "mprk_workers.clusters.local_worker", scratch, self.name],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            bufsize=0,
            env=os.environ
            | single_threaded
            | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))},
            # Ctrl-C is for the parent alone. Each system ignores the other's setting.
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )

    def processor_time(self) -> float | None:
        with suppress(psutil.Error):
            process = psutil.Process(self.popen.pid)
            # On Windows, the python.exe of a virtual environment only starts the real one.
            family = [process, *(process.children() if os.name == "nt" else ())]
            return float(sum(sum(member.cpu_times()[:2]) for member in family))
        return None

    def introduce(self, scheduler: str) -> None:
        assert self.popen.stdin
        with suppress(OSError):  # it has died, and will be replaced
            self.popen.stdin.write(f"{scheduler}\n".encode())

    def stop(self) -> None:
        assert self.popen.stdin
        self.popen.kill()
        with suppress(subprocess.TimeoutExpired):  # a hanging disk delays even a kill
            self.popen.wait(2)
        self.popen.stdin.close()


class Local(Cluster):
    description = "the local scheduler"

    def __init__(self, workers: int | None) -> None:
        super().__init__()
        if workers is not None and workers < 1:
            raise InputError(Fault("workers", f"must be at least 1, but is {workers}."))
        self._scratch = tempfile.TemporaryDirectory(prefix="mprk-", ignore_cleanup_errors=True)
        self._scheduler = OwnScheduler()
        self._processes: dict[str, _Process] = {}
        self._false_starts = 0
        for _ in range(workers or dask.system.CPU_COUNT):
            self._start()

    def connect(self) -> Client:
        first = not self._scheduler.address
        if self._scheduler.revive():
            for process in list(self._processes.values()):
                if first:
                    process.introduce(self._scheduler.address)
                else:
                    self._replace(process)
        return self._scheduler.client()

    def pulse(self, worker: Worker) -> object:
        process = self._processes.get(worker.name)
        return process and process.processor_time()

    def tend(self, workers: list[Worker], *, work_waits: bool) -> None:
        self._false_starts *= not workers
        by_name = {worker.name: worker for worker in workers}
        for process in list(self._processes.values()):
            process.joined |= process.name in by_name
            status = process.popen.poll()
            if status is not None:
                self._replace(process)
                self._false_starts += not process.joined and status != -signal.SIGTERM
                if self._false_starts > _MOST_FALSE_STARTS * len(self._processes):
                    self._false_starts = 0
                    raise ServiceError(f"local workers keep exiting, with status {status}.")
            elif self._still_seconds(process, by_name.get(process.name)) > 2 * self.patience:
                log.warning("a local worker stands still, and is replaced")
                self._replace(process)

    def close(self) -> None:
        for process in self._processes.values():
            process.stop()
        self._scheduler.close()
        self._scratch.cleanup()

    def _still_seconds(self, process: _Process, worker: Worker | None) -> float:
        """Zero while it computes, however slowly, and whether or not it lets go of the GIL."""
        if worker:
            return max(worker.silence.seconds, worker.idleness.seconds)
        process.rest.observe(process.processor_time(), 0.5)
        return process.rest.seconds

    def _start(self) -> _Process:
        process = _Process(self._scratch.name)
        self._processes[process.name] = process
        return process

    def _replace(self, process: _Process) -> None:
        self._start().introduce(self._scheduler.address)
        self._processes.pop(process.name).stop()
