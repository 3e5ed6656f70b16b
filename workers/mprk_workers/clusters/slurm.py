"""A scheduler in this process, and workers in SLURM jobs that exist only while there is work.

While tasks wait, the jobs are topped up to their allowed number; so one that reaches its time
limit is replaced. A job that has had nothing to do for a while is cancelled. SLURM's commands can
take long, so a thread of its own runs them.
"""

import logging
import math
import threading
import time
from contextlib import suppress
from dataclasses import dataclass, field

from distributed import Client

from mprk_service.errors import ServiceError
from mprk_workers.clusters.base import Cluster, OwnScheduler
from mprk_workers.clusters.slurm_jobs import SlurmJobs, job_of
from mprk_workers.clusters.worker_health import Worker

log = logging.getLogger(__name__)
_MOST_FAILED_STARTS = 3  # jobs in a row that end before any worker joins
# SLURM's controller is shared, so it is asked less often once nothing has changed for a while.
# Both are multiples of the stall time.
_CALM_AFTER = 6
_CALM_INTERVAL = 3


@dataclass
class _Allocation:
    """A SLURM job: when it last had work, whether a worker of it has ever joined, and its end."""

    needed_at: float = field(default_factory=time.monotonic)
    joined: bool = False
    time_limit: float = math.inf
    deadline: float = math.inf


def _allow_many_connections() -> None:
    """Each worker takes three, so the usual limit of 1,024 open files would allow only 300."""
    with suppress(ImportError, ValueError, OSError):
        import resource

        _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
        resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))


class Slurm(Cluster):
    description = "the scheduler for SLURM"
    on_demand = True

    def __init__(self, options: str) -> None:
        super().__init__()
        self._jobs = SlurmJobs(options)
        _allow_many_connections()
        self._scheduler = OwnScheduler(self._jobs.host, self._jobs.security)
        self._allocations: dict[str, _Allocation] = {}
        self._work_waits, self._failed_starts, self._failure = False, 0, ""
        self._joined: set[str] = set()
        self._changed = self._asked = 0.0
        self._reason = ""
        self._wake, self._closing = threading.Event(), threading.Event()
        self._thread = threading.Thread(target=self._manage_jobs, name="mprk-slurm", daemon=True)
        self._thread.start()

    def connect(self) -> Client:
        self._scheduler.ensure_running()
        return self._scheduler.client()

    def maintain(self, workers: list[Worker], *, work_waits: bool) -> None:
        if self._failure:
            failure, self._work_waits, self._failure = self._failure, False, ""
            raise ServiceError(failure)
        joined = {job_of(worker.name) for worker in workers}
        if joined != self._joined:
            self._joined, self._changed = joined, time.monotonic()
        # If work waits beside a job that is ready and idle, that work needs a fresh job.
        idle = {job_of(worker.name) for worker in workers if worker.takes_work}
        busy = {job_of(worker.name) for worker in workers if worker.load}
        allocations = self._allocations.copy()
        for id, allocation in allocations.items():
            allocation.joined |= id in joined
            if id in busy or (work_waits and id not in idle):
                allocation.needed_at = time.monotonic()
        for worker in workers:
            if job := allocations.get(job_of(worker.name)):
                worker.time_limit, worker.deadline = job.time_limit, job.deadline
        began, self._work_waits = work_waits and not self._work_waits, work_waits
        if began and len(self._allocations) < self._jobs.most:
            self._wake.set()

    def close(self) -> None:
        self._closing.set()
        self._wake.set()
        self._thread.join()
        try:
            self._release(list(self._allocations))
        except OSError as error:
            log.error("SLURM jobs cannot be cancelled, and will end by themselves: %s", error)
        self._scheduler.close()
        with suppress(OSError):
            self._jobs.logs.rmdir()

    def _manage_jobs(self) -> None:
        while not self._closing.is_set():
            self._wake.clear()
            try:
                self._adjust()
                self.trouble = self._reason if self._allocations else ""
            except OSError as error:  # a controller that restarts, or a limit on queued jobs
                self.trouble = f"SLURM says: {error}"
            self._wake.wait(self.stall_seconds / 2)

    def _adjust(self) -> None:
        now = time.monotonic()
        calm = now - self._changed > _CALM_AFTER * self.stall_seconds
        asked_lately = now - self._asked < _CALM_INTERVAL * self.stall_seconds
        if self._allocations and not (calm and asked_lately):
            self._read_queue()
        unneeded = time.monotonic() - self.stall_seconds
        self._release([id for id, a in self._allocations.items() if a.needed_at < unneeded])
        while self._wants_more():
            id = self._jobs.submit(self._scheduler.address)
            self._allocations[id], self._changed, self._reason = _Allocation(), time.monotonic(), ""
            log.info("SLURM job %s is requested", id)

    def _read_queue(self) -> None:
        queue, self._asked = self._jobs.queue(), time.monotonic()
        for id in self._allocations.keys() - queue.keys():
            self._job_ended(id)
        for id, allocation in self._allocations.items():
            if (job := queue[id]).state == "RUNNING":
                allocation.time_limit = job.time_limit
                allocation.deadline = self._asked + job.time_limit - job.time_used
        jobs = [queue[id] for id in self._allocations]
        all_wait = jobs and all(job.state == "PENDING" for job in jobs)
        self._reason = (
            f"Their SLURM jobs have not started yet ({jobs[0].reason})." if all_wait else ""
        )

    def _wants_more(self) -> bool:
        stopped = self._failure or self._closing.is_set()
        return self._work_waits and not stopped and len(self._allocations) < self._jobs.most

    def _job_ended(self, id: str) -> None:
        log.info("SLURM job %s has ended", id)
        joined = self._allocations.pop(id).joined
        # One bad node is no reason to give up while others work.
        working = joined or any(allocation.joined for allocation in self._allocations.values())
        self._failed_starts = 0 if working else self._failed_starts + 1
        if self._failed_starts >= _MOST_FAILED_STARTS:
            self._failed_starts = 0
            self._failure = (
                f"SLURM jobs keep ending before their workers reach {self._scheduler.address}. "
                f"{self._jobs.last_error(id)}"
            )

    def _release(self, ids: list[str]) -> None:
        self._jobs.cancel(ids)
        for id in ids:
            log.info("SLURM job %s is released", id)
            del self._allocations[id]
            with suppress(OSError):  # only a job that ended by itself may have something to tell
                (self._jobs.logs / f"{id}.log").unlink()
