"""Keep a cluster busy with all jobs' tasks, fairly, while workers and schedulers come and go."""

import heapq
import logging
import pickle
import threading
import time
import uuid
from collections.abc import Iterator
from concurrent.futures import CancelledError, InvalidStateError
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from queue import SimpleQueue

from distributed import KilledWorker

from mprk_service.errors import ServiceError
from mprk_workers import worker_entry
from mprk_workers.cluster import Cluster
from mprk_workers.scheduler_link import Call, Link, Worker
from mprk_workers.task import Reply, Task
from mprk_workers.task_source import Job

log = logging.getLogger(__name__)
_PER_THREAD = 2  # one task runs and the next one waits, so a worker never idles
_REFRESH_SECONDS = 0.25
_KILLED = "their batch kept killing its worker, perhaps for lack of memory"


@dataclass(eq=False)
class _Flight:
    job: Job
    task: Task
    worker: Worker
    call: Call
    weight: int


class Dispatcher:
    def __init__(self, cluster: Cluster) -> None:
        self._cluster = cluster
        self._link: Link | None = None
        self._jobs: list[Job] = []
        self._arrivals: SimpleQueue[Job] = SimpleQueue()
        self._flights: set[_Flight] = set()
        self._wake, self._closing = threading.Event(), threading.Event()
        self._refreshed = 0.0
        self.workers = self.cores = self.tasks_done = self.runs_done = 0
        self.connected = False
        self.trouble = "Waiting for workers."
        """Why jobs wait, or which workers cannot help. Empty if all is well."""
        self._thread = threading.Thread(target=self._run, name="mprk-dispatcher", daemon=True)
        self._thread.start()

    @property
    def tasks_in_flight(self) -> int:
        return len(self._flights)

    def add(self, job: Job) -> None:
        job.ended.add_done_callback(lambda _: self._wake.set())
        self._arrivals.put(job)
        self._wake.set()

    def close(self) -> None:
        self._closing.set()
        self._wake.set()
        self._thread.join(timeout=10)
        self._cluster.close()

    def _run(self) -> None:
        while not self._closing.is_set():
            self._wake.clear()
            while not self._arrivals.empty():
                self._jobs.append(self._arrivals.get())
            self._jobs = [job for job in self._jobs if not job.ended.done()]
            try:
                self._turn()
            except ServiceError as error:
                self.trouble = f"Waiting for workers: {error}"
                for job in self._jobs:
                    _end(job, error)
                self._closing.wait(_REFRESH_SECONDS)
            except (Exception, CancelledError) as error:  # dask has many ways to say "it is gone"
                trouble = f"Waiting for {self._cluster.description}, which cannot be reached."
                if trouble != self.trouble:
                    log.warning("%s %r", trouble, error)
                self.trouble = trouble
                self._disconnect()
                self._closing.wait(_REFRESH_SECONDS)
            # A starting worker is looked for more often, since a job may be waiting for it.
            self._wake.wait(_REFRESH_SECONDS if self.workers else 0.03)
        self._disconnect()

    def _turn(self) -> None:
        if self._link is None:
            self._link = Link(self._cluster.connect(), self._wake.set)
            log.info("connected to %s", self._cluster.description)
        link = self._link
        for flight in [f for f in self._flights if f.job.ended.done() or f.call.outcome.done()]:
            self._land(flight, link)
        if time.monotonic() - self._refreshed > (_REFRESH_SECONDS if self.workers else 0.02):
            self._refresh(link)
        fit = link.fit_workers()
        self.workers, self.cores, self.connected = len(fit), sum(w.threads for w in fit), True
        unfit = sorted(worker.unfit for worker in link.workers.values() if worker.unfit)
        trouble = " ".join(["Waiting for workers."] * (not fit) + unfit[:3])
        if unfit and trouble != self.trouble:
            log.warning("%s", trouble)
        self.trouble = trouble
        self._send(link, fit)

    def _refresh(self, link: Link) -> None:
        for worker in link.refresh(has_work=bool(self._jobs)):
            log.warning("the worker %s has left", worker.address)
            for flight in [f for f in self._flights if f.worker is worker]:
                self._ground(flight)
                with _guarded(flight.job):
                    flight.job.blame(flight.task, _KILLED)
        self._refreshed = time.monotonic()
        self._cluster.tend(len(link.workers))

    def _land(self, flight: _Flight, link: Link) -> None:
        job, task, outcome = flight.job, flight.task, flight.call.outcome
        self._ground(flight)
        if job.ended.done():
            return
        error = CancelledError() if outcome.cancelled() else outcome.exception()
        with _guarded(job):
            if error is None and outcome.result():
                self._receive(flight, pickle.loads(outcome.result()))
            elif (
                error is None
                or isinstance(error, CancelledError)
                or link.client.status != "running"
            ):
                job.send_again(task)
            else:
                cause = _KILLED if isinstance(error, KilledWorker) else repr(error)
                self._receive(flight, Reply(error=cause))

    def _receive(self, flight: _Flight, reply: Reply) -> None:
        if reply.error:
            log.warning(
                "study %s: a task failed on %s: %s",
                flight.job.id,
                flight.worker.address,
                reply.error,
            )
            flight.job.blame(flight.task, reply.error.strip().splitlines()[-1][:200])
        else:
            flight.job.receive(flight.task, reply)
            self.tasks_done += 1
            self.runs_done += sum(work.runs for work in flight.task.works)

    def _ground(self, flight: _Flight) -> None:
        self._flights.remove(flight)
        flight.call.drop()
        flight.job.in_flight -= 1
        flight.worker.load -= flight.weight
        flight.worker.reserved &= not flight.task.strikes

    def _send(self, link: Link, fit: list[Worker]) -> None:
        """The job with the fewest tasks in flight goes first, to the least loaded worker."""
        queue = [(w.load / w.threads, w.address, w) for w in fit if not w.reserved]
        heapq.heapify(queue)
        for job in self._jobs:
            with _guarded(job):
                job.save()
        jobs = [job for job in self._jobs if not job.ended.done() and not job.disk_trouble]
        for job in jobs:
            # A busy worker that is taken off the queue drains, and is free on a later turn.
            while job.suspects and queue and not (worker := heapq.heappop(queue)[2]).load:
                worker.reserved = True
                self._launch(link, job, job.suspects.popleft(), worker)
        share = max(1, self.cores // max(1, len(jobs)))
        while jobs and queue:
            job, worker = min(jobs, key=lambda j: (j.in_flight, j.sent)), queue[0][2]
            # Its share is a job's right even when others' long tasks fill the workers.
            if worker.load >= _PER_THREAD * worker.threads and job.in_flight >= share:
                break
            task = None
            with _guarded(job):
                task = job.next_task(self.cores)
            if task:
                self._launch(link, job, task, worker)
                heapq.heapreplace(queue, (worker.load / worker.threads, worker.address, worker))
                continue
            jobs.remove(job)
            if not job.in_flight and not job.suspects:
                _end(job)

    def _launch(self, link: Link, job: Job, task: Task, worker: Worker) -> None:
        key, payload = f"mprk-{uuid.uuid4().hex}", pickle.dumps(task, pickle.HIGHEST_PROTOCOL)
        try:
            call = link.call(
                worker.address, key, worker_entry.run, key, job.payload, payload, priority=-job.sent
            )
        except BaseException:
            job.send_again(task)
            raise
        # A task that is long for a small cluster has no need of another one waiting behind it.
        weight = _PER_THREAD if task.seconds > 4 * job.task_seconds(self.cores) else 1
        self._flights.add(_Flight(job, task, worker, call, weight))
        job.started = job.started or datetime.now(UTC)
        job.sent += 1
        job.in_flight += 1
        worker.load += weight

    def _disconnect(self) -> None:
        for flight in list(self._flights):
            self._ground(flight)
            flight.job.send_again(flight.task)
        link, self._link = self._link, None
        self.workers, self.cores, self.connected = 0, 0, False
        if link:
            link.drop_all()
            self._cluster.disconnect(link.client)


@contextmanager
def _guarded(job: Job) -> Iterator[None]:
    """What goes wrong in one job ends that job and no other."""
    try:
        yield
    except Exception as error:
        _end(job, error)


def _end(job: Job, error: Exception | None = None) -> None:
    with suppress(InvalidStateError):  # it was cancelled meanwhile
        if error:
            job.ended.set_exception(error)
        else:
            job.ended.set_result(None)
