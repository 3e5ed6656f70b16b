"""Keep a cluster busy with all jobs' tasks, fairly, while workers and schedulers come and go."""

import heapq
import logging
import threading
import time
from concurrent.futures import CancelledError
from queue import SimpleQueue

from mprk_service.errors import ServiceError
from mprk_workers.clusters.base import Cluster
from mprk_workers.clusters.worker_health import Worker
from mprk_workers.dispatch.running_tasks import TASKS_PER_THREAD, RunningTask, RunningTasks
from mprk_workers.dispatch.scheduler_link import SchedulerLink
from mprk_workers.dispatch.task_source import Job

log = logging.getLogger(__name__)
_REFRESH_SECONDS = 0.25  # each look at the list of workers is a request to the scheduler
_STARTUP_REFRESH_SECONDS = 0.03  # while there is no worker, a job may be waiting for the first
# A round looks at every task and worker, and a refresh lists every worker. So the larger the
# cluster, the rarer both are; then they take a fixed share of the time, and messages are fuller.
_ROUND_SECONDS_PER_TASK = 5e-5
_REFRESH_SECONDS_PER_WORKER = 1e-3
_MOST_SENDING_SECONDS = 1  # in a round; meanwhile, new jobs and replies wait
_CLOSE_SECONDS = 10  # a scheduler that hangs must not keep the program from ending
_MOST_NAMED_WORKERS = 3  # in a message; the others are counted


class Dispatcher:
    """Runs jobs on a cluster, in a thread of its own. It closes the cluster when it is closed."""

    def __init__(self, cluster: Cluster) -> None:
        self.cluster = cluster
        self._link: SchedulerLink | None = None
        self._jobs: list[Job] = []
        self._arrivals: SimpleQueue[Job] = SimpleQueue()
        self._wake, self._closing = threading.Event(), threading.Event()
        self._refreshed = 0.0
        self.running = RunningTasks()
        self.workers = self.cores = self.excluded_workers = 0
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
        """Queue a job, from any thread. `job.ended` tells when it is over."""
        job.ended.add_done_callback(lambda _: self._wake.set())
        self._arrivals.put(job)
        self._wake.set()

    def close(self) -> None:
        self._closing.set()
        self._wake.set()
        self._thread.join(timeout=_CLOSE_SECONDS)
        self.cluster.close()

    def _run(self) -> None:
        while not self._closing.is_set():
            self._wake.clear()
            while not self._arrivals.empty():
                self._jobs.append(self._arrivals.get())
            self._jobs = [job for job in self._jobs if not job.ended.done()]
            try:
                self._dispatch()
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
            self._closing.wait(_ROUND_SECONDS_PER_TASK * (len(self.running) + self.workers))
            self._wake.wait(min(self._interval(), _REFRESH_SECONDS))
        self._disconnect()

    def _interval(self) -> float:
        """The time between two looks at the list of workers."""
        if not self.workers and not self.cluster.on_demand:
            return _STARTUP_REFRESH_SECONDS
        return max(_REFRESH_SECONDS, _REFRESH_SECONDS_PER_WORKER * self.workers)

    def _dispatch(self) -> None:
        """One round: see which workers there are, collect replies, and send more tasks."""
        if self._link is None:
            self._link = SchedulerLink(
                self.cluster.connect(), self._wake.set, self.cluster.stall_seconds
            )
            log.info("connected to %s", self.cluster.description)
        link = self._link
        due = time.monotonic() - self._refreshed >= self._interval()
        if due:
            self._refresh(link)
        for worker in self.running.dead_workers():
            self._worker_left(link.remove_worker(worker.address))
        self.running.collect_finished(link)
        usable = link.usable_workers()
        self.workers, self.cores, self.connected = len(usable), sum(w.threads for w in usable), True
        self._send(link, usable)
        if due:
            self._send_copies(link, usable)
        link.calls.exchange()
        self._update_trouble(link)

    def _refresh(self, link: SchedulerLink) -> None:
        for worker in link.refresh(self.cluster.sign_of_life, has_work=bool(self._jobs)):
            self._worker_left(worker)
        self._refreshed = time.monotonic()
        stalled_tasks = self.running.count_stalled()
        for job in self._jobs:
            job.stalled_tasks = stalled_tasks[job]
        self.cluster.maintain(list(link.workers.values()), work_waits=self._work_waits())

    def _worker_left(self, worker: Worker) -> None:
        log.warning("the worker %s has left", worker.address)
        self.running.worker_left(worker)

    def _work_waits(self) -> bool:
        """Whether another worker would have something to do."""
        stalled = {t.job for t in self.running.tasks() if t.job.stalled_tasks and t.stalled}
        return any(
            not job.all_sent or job.retry_alone or job.retry_fresh or job in stalled
            for job in self._jobs
            if not job.disk_trouble
        )

    def _update_trouble(self, link: SchedulerLink) -> None:
        exclusions = sorted(filter(None, (w.exclusion_message for w in link.workers.values())))
        self.excluded_workers = len(exclusions)
        sentences = []
        if not self.workers and (self._jobs or not self.cluster.on_demand):
            sentences.append("Waiting for workers.")
        sentences += [self.cluster.trouble, *exclusions[:_MOST_NAMED_WORKERS]]
        if unnamed := exclusions[_MOST_NAMED_WORKERS:]:
            sentences.append(f"Nor do {len(unnamed)} more.")
        trouble = " ".join(filter(None, sentences))
        if (exclusions or self.cluster.trouble) and trouble != self._trouble:
            log.warning("%s", trouble)
        self._trouble = trouble

    def _send(self, link: SchedulerLink, usable: list[Worker]) -> None:
        """The job with the fewest active tasks goes first, to the least loaded worker."""
        for job in self._jobs:
            with job.ending_on_error():
                job.save()
                job.end_if_complete(self.cores)
        jobs = [job for job in self._jobs if not job.ended.done() and not job.disk_trouble]
        self._send_to_fresh_workers(link, jobs, usable)
        queue = [(w.load / w.threads, w.address, w) for w in usable if not w.reserved]
        heapq.heapify(queue)
        for job in jobs:
            # A busy worker that is taken off the queue drains, and is free on a later turn.
            while job.retry_alone and queue and not (worker := heapq.heappop(queue)[2]).load:
                self.running.start(
                    link, RunningTask(job, job.retry_alone.popleft()), worker, self.cores
                )
        share = max(1, self.cores // max(1, len(jobs)))
        until = time.monotonic() + _MOST_SENDING_SECONDS
        while jobs and queue:
            job, worker = min(jobs, key=lambda j: (j.active_tasks, j.sent)), queue[0][2]
            # A job gets its share of the cores even when others' long tasks fill the workers.
            if worker.load >= TASKS_PER_THREAD * worker.threads and job.active_tasks >= share:
                break
            task = None
            with job.ending_on_error():
                task = job.next_task(self.cores)
            if task:
                self.running.start(link, RunningTask(job, task), worker, self.cores)
                heapq.heapreplace(queue, (worker.load / worker.threads, worker.address, worker))
                if link.calls.message_is_full:
                    link.calls.exchange()
                    if time.monotonic() > until:
                        self._wake.set()
                        break
            else:
                jobs.remove(job)

    def _send_to_fresh_workers(
        self, link: SchedulerLink, jobs: list[Job], usable: list[Worker]
    ) -> None:
        fresh = (w for w in usable if not w.load and w.was_fresh(time.monotonic()))
        for job in jobs:
            while job.retry_fresh and (worker := next(fresh, None)):
                task = RunningTask(job, job.retry_fresh.popleft())
                self.running.start(link, task, worker, self.cores)

    def _send_copies(self, link: SchedulerLink, workers: list[Worker]) -> None:
        """Only for jobs that have nothing else to send, so that a false alarm costs little."""
        for task in self.running.tasks():
            if task.job.all_sent and task.needs_copy(self.cluster.stall_seconds):
                candidates = (w for w in workers if not w.reserved and task.may_be_copied_to(w))
                if worker := min(candidates, key=lambda w: w.load / w.threads, default=None):
                    self.running.start(link, task, worker, self.cores)

    def _disconnect(self) -> None:
        self.running.return_all()
        link, self._link = self._link, None
        self.workers, self.cores, self.connected = 0, 0, False
        if link:
            link.drop_all()
            self.cluster.disconnect(link.client)
