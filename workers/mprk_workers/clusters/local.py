"""A scheduler in this process, and workers as plain subprocesses, all on loopback.

dask's own LocalCluster starts workers with multiprocessing, which runs the caller's script again
unless that has a `__main__` guard.
"""

import logging
import signal
import subprocess
import tempfile
import uuid
from contextlib import suppress

import dask.system
import psutil
from distributed import Client

from mprk_service.errors import Fault, InputError, ServiceError
from mprk_workers import child_processes
from mprk_workers.clusters.base import Cluster, OwnScheduler
from mprk_workers.clusters.worker_health import StallTimer, Worker

log = logging.getLogger(__name__)
_MOST_FAILED_STARTS = 5  # for each worker; past these, starting again will not help
_STALLS_BEFORE_REPLACING = 2  # a copy of its tasks comes first, and a new process only later
_STARTUP_CHECK_SECONDS = 0.5  # the longest usual gap between two looks at a starting worker


class _Process:
    def __init__(self, scratch: str) -> None:
        self.name = uuid.uuid4().hex
        self.joined = False
        self.startup_stall = StallTimer()
        self.popen = child_processes.start(
            "mprk_workers.clusters.local_worker", scratch, self.name, stdout=subprocess.DEVNULL
        )

    def processor_time(self) -> float | None:
        with suppress(psutil.Error):
            if self.popen.returncode is None:
                return float(sum(psutil.Process(self.popen.pid).cpu_times()[:2]))
        return None

    def send_address(self, scheduler: str) -> None:
        assert self.popen.stdin
        with suppress(OSError):  # it has died, and will be replaced
            self.popen.stdin.write(f"{scheduler}\n".encode())
            self.popen.stdin.flush()

    def stop(self) -> None:
        child_processes.end(self.popen)


class Local(Cluster):
    description = "the local scheduler"

    def __init__(self, workers: int | None) -> None:
        super().__init__()
        if workers is not None and workers < 1:
            raise InputError(Fault("workers", f"must be at least 1, but is {workers}."))
        self._scratch = tempfile.TemporaryDirectory(prefix="mprk-", ignore_cleanup_errors=True)
        self._scheduler = OwnScheduler()
        self._processes: dict[str, _Process] = {}
        self._failed_starts = 0
        for _ in range(workers or dask.system.CPU_COUNT):
            self._start()

    def connect(self) -> Client:
        first = not self._scheduler.address
        if self._scheduler.ensure_running():
            for process in list(self._processes.values()):
                if first:
                    process.send_address(self._scheduler.address)
                else:
                    self._replace(process)
        return self._scheduler.client()

    def sign_of_life(self, worker: Worker) -> object:
        process = self._processes.get(worker.name)
        return process.processor_time() if process else None

    def maintain(self, workers: list[Worker], *, work_waits: bool) -> None:
        if workers:
            self._failed_starts = 0
        stall_limit = _STALLS_BEFORE_REPLACING * self.stall_seconds
        by_name = {worker.name: worker for worker in workers}
        for process in list(self._processes.values()):
            process.joined |= process.name in by_name
            status = process.popen.poll()
            if status is not None:
                self._replace(process)
                if not process.joined and status != -signal.SIGTERM:
                    self._failed_starts += 1
                if self._failed_starts > _MOST_FAILED_STARTS * len(self._processes):
                    self._failed_starts = 0
                    raise ServiceError(f"local workers keep exiting, with status {status}.")
            elif self._stalled_seconds(process, by_name.get(process.name)) > stall_limit:
                log.warning("a local worker stands still, and is replaced")
                self._replace(process)

    def close(self) -> None:
        for process in self._processes.values():
            process.stop()
        self._scheduler.close()
        self._scratch.cleanup()

    def _stalled_seconds(self, process: _Process, worker: Worker | None) -> float:
        """Zero while it computes, however slowly, and whether or not it lets go of the GIL."""
        if worker:
            return max(worker.silence.seconds, worker.idleness.seconds)
        process.startup_stall.observe(process.processor_time(), _STARTUP_CHECK_SECONDS)
        return process.startup_stall.seconds

    def _start(self) -> _Process:
        process = _Process(self._scratch.name)
        self._processes[process.name] = process
        return process

    def _replace(self, process: _Process) -> None:
        self._start().send_address(self._scheduler.address)
        self._processes.pop(process.name).stop()
