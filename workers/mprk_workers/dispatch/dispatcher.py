"""Keep a cluster busy with all jobs' tasks, fairly, while workers and schedulers come and go."""

import heapq
import logging
import threading
import time
from concurrent.futures import CancelledError
from queue import SimpleQueue

from mprk_service.errors import ServiceError
from mprk_workers.clusters.base import Cluster
from mprk_workers.dispatch.flights import PER_THREAD, Errand, Flights
from mprk_workers.dispatch.scheduler_link import Link
from mprk_workers.dispatch.task_source import Job
from mprk_workers.dispatch.worker_health import Worker

log = logging.getLogger(__name__)
_REFRESH_SECONDS = 0.25
_MOST_NAMED = 3


class Dispatcher:
    def __init__(self, cluster: Cluster) -> None:
        self.cluster = cluster
        self._link: Link | None = None
        self._jobs: list[Job] = []
        self._arrivals: SimpleQueue[Job] = SimpleQueue()
        self._wake, self._closing = threading.Event(), threading.Event()
        self._refreshed = 0.0
        self.flights = Flights()
        self.workers = self.cores = self.barred = 0
        self.connected = False
        self._trouble = "Waiting for workers."
        self._thread = threading.Thread(target=self._run, name="mprk-dispatcher", daemon=True)
        self._thread.start()

    @property
    def trouble(self) -> str:
        """Why jobs wait, or which workers cannot help. Empty if all is well."""
        link = self._link
        if link and link.unanswered:
            return f"Waiting for {self.cluster.description}, which does not answer."
        return self._trouble

    @property
    def ready(self) -> bool:
        """Whether a new job would run, or have workers requested for it."""
        link = self._link
        return bool(link and not link.unanswered and (self.workers or self.cluster.on_demand))

    def add(self, job: Job) -> None:
        job.ended.add_done_callback(lambda _: self._wake.set())
        self._arrivals.put(job)
        self._wake.set()

    def close(self) -> None:
        self._closing.set()
        self._wake.set()
        self._thread.join(timeout=10)
        self.cluster.close()

    def _run(self) -> None:
        while not self._closing.is_set():
            self._wake.clear()
            while not self._arrivals.empty():
                self._jobs.append(self._arrivals.get())
            self._jobs = [job for job in self._jobs if not job.ended.done()]
            try:
                self._turn()
            except ServiceError as error:
                self._trouble = f"Waiting for workers: {error}"
                for job in self._jobs:
                    job.end(error)
                self._closing.wait(_REFRESH_SECONDS)
            except (Exception, CancelledError) as error:  # dask has many ways to say "it is gone"
                trouble = f"Waiting for {self.cluster.description}, which cannot be reached."
                if trouble != self._trouble:
                    log.warning("%s %r", trouble, error)
                self._trouble = trouble
                self._disconnect()
                self._closing.wait(_REFRESH_SECONDS)
            self._wake.wait(self._interval())
        self._disconnect()

    def _interval(self) -> float:
        """A starting worker is looked for more often, since a job may be waiting for it."""
        return _REFRESH_SECONDS if self.workers or self.cluster.on_demand else 0.03

    def _turn(self) -> None:
        if self._link is None:
            self._link = Link(self.cluster.connect(), self._wake.set, self.cluster.patience)
            log.info("connected to %s", self.cluster.description)
        link = self._link
        due = time.monotonic() - self._refreshed >= self._interval()
        if due:
            self._refresh(link)
        for worker in self.flights.dead_workers():
            self._lose(link.part_with(worker.address))
        self.flights.land(link)
        fit = link.fit_workers()
        self.workers, self.cores, self.connected = len(fit), sum(w.threads for w in fit), True
        self._send(link, fit)
        if due:
            self._send_copies(link, fit)
        self._explain(link)

    def _refresh(self, link: Link) -> None:
        for worker in link.refresh(self.cluster.pulse, has_work=bool(self._jobs)):
            self._lose(worker)
        self._refreshed, held_up = time.monotonic(), self.flights.count_held_up()
        for job in self._jobs:
            job.held_up = held_up[job]
        self.cluster.tend(list(link.workers.values()), work_waits=self._work_waits())

    def _lose(self, worker: Worker) -> None:
        log.warning("the worker %s has left", worker.address)
        self.flights.lose(worker)

    def _work_waits(self) -> bool:
        """Whether another worker would have something to do."""
        stranded = {e.job for e in self.flights.errands() if e.job.held_up and e.held_up}
        return any(
            not job.all_sent or job.suspects or job in stranded
            for job in self._jobs
            if not job.disk_trouble
        )

    def _explain(self, link: Link) -> None:
        complaints = sorted(filter(None, (w.complaint for w in link.workers.values())))
        self.barred, more = len(complaints), len(complaints) - _MOST_NAMED
        waiting = not self.workers and bool(self._jobs or not self.cluster.on_demand)
        sentences = ["Waiting for workers." * waiting, self.cluster.trouble]
        sentences += [*complaints[:_MOST_NAMED], f"Nor do {more} more." * (more > 0)]
        trouble = " ".join(filter(None, sentences))
        if (complaints or self.cluster.trouble) and trouble != self._trouble:
            log.warning("%s", trouble)
        self._trouble = trouble

    def _send(self, link: Link, fit: list[Worker]) -> None:
        """The job with the fewest moving tasks goes first, to the least loaded worker."""
        queue = [(w.load / w.threads, w.address, w) for w in fit if not w.reserved]
        heapq.heapify(queue)
        for job in self._jobs:
            with job.guarded():
                job.save()
                job.end_if_complete(self.cores)
        jobs = [job for job in self._jobs if not job.ended.done() and not job.disk_trouble]
        for job in jobs:
            # A busy worker that is taken off the queue drains, and is free on a later turn.
            while job.suspects and queue and not (worker := heapq.heappop(queue)[2]).load:
                self.flights.launch(link, Errand(job, job.suspects.popleft()), worker, self.cores)
        share = max(1, self.cores // max(1, len(jobs)))
        while jobs and queue:
            job, worker = min(jobs, key=lambda j: (j.moving, j.sent)), queue[0][2]
            # Its share is a job's right even when others' long tasks fill the workers.
            if worker.load >= PER_THREAD * worker.threads and job.moving >= share:
                break
            task = None
            with job.guarded():
                task = job.next_task(self.cores)
            if task:
                self.flights.launch(link, Errand(job, task), worker, self.cores)
                heapq.heapreplace(queue, (worker.load / worker.threads, worker.address, worker))
                continue
            jobs.remove(job)

    def _send_copies(self, link: Link, workers: list[Worker]) -> None:
        """Only for jobs that have nothing else to send, so that a false alarm costs little."""
        for errand in self.flights.errands():
            if errand.job.all_sent and errand.is_late(self.cluster.patience):
                takers = (w for w in workers if not w.reserved and errand.welcomes(w))
                if worker := min(takers, key=lambda w: w.load / w.threads, default=None):
                    self.flights.launch(link, errand, worker, self.cores)

    def _disconnect(self) -> None:
        self.flights.recall()
        link, self._link = self._link, None
        self.workers, self.cores, self.connected = 0, 0, False
        if link:
            link.drop_all()
            self.cluster.disconnect(link.client)
