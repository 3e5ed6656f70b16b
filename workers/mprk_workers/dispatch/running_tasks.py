"""The tasks that have been sent to workers: how each one ends, and which need a copy.

A task that is late is never taken away, since its worker may only be slow. A copy starts on
another worker, and the first reply counts. Both compute the same bits.
"""

import logging
import pickle
import time
import uuid
from collections import Counter
from collections.abc import Iterable, Iterator
from concurrent.futures import CancelledError
from dataclasses import dataclass, field, replace
from datetime import timedelta

from distributed import KilledWorker

from mprk_workers.clusters.worker_health import Worker
from mprk_workers.dispatch import worker_entry
from mprk_workers.dispatch.calls import Call
from mprk_workers.dispatch.scheduler_link import SchedulerLink
from mprk_workers.dispatch.task import Reply, Task
from mprk_workers.dispatch.task_source import Job

log = logging.getLogger(__name__)
TASKS_PER_THREAD = 2
"""One task runs and the next one waits, so a worker never idles."""
_LONG_TASK_FACTOR = 4  # a task this many times the usual length needs no other waiting behind it
_MOST_SILENT_LOSSES = 10  # past these, the task itself may be what silences its workers
_OVERDUE_FACTOR = 4  # estimates are rough, so a task is overdue only at this many times its own
_URGENT_LATENESS = 3  # from here on, a copy is worth the time of a worker that has other tasks
_SUSPECT_SHARE = 0.5  # of a time limit; a task that has lost as much to it may never fit
_MOST_CAUSE_CHARACTERS = 200  # the cause goes into the study's message
_KILLED = "their batch kept killing its worker, perhaps for lack of memory"
_STUCK = "their batch kept blocking its worker"
_TOO_LONG = "their batch needs longer than the workers' time limit of {}"


@dataclass(eq=False)
class RunningTask:
    """One task, with its copies on one or more workers."""

    job: Job
    task: Task
    copies: list["_Copy"] = field(default_factory=list)
    starts: int = 0
    last_start: float = 0.0

    @property
    def stalled(self) -> bool:
        """Whether no copy is making progress."""
        return all(copy.stalled for copy in self.copies)

    def needs_copy(self, stall_seconds: float) -> bool:
        """Whether it is stalled or overdue. Each further copy waits twice as long."""
        if time.monotonic() - self.last_start < stall_seconds * (2 ** (self.starts - 1) - 1):
            return False
        active = sum(not copy.stalled for copy in self.copies)
        return active == 0 or (active == 1 and self._lateness(stall_seconds) > 1)

    def may_be_copied_to(self, worker: Worker) -> bool:
        """An idle worker takes any copy. A busy one takes only urgent ones that never failed."""
        if any(copy.worker is worker for copy in self.copies):
            return False
        urgent = self.stalled or self._lateness(worker.stall_seconds) > _URGENT_LATENESS
        return not worker.load or (urgent and not self.task.runs_alone)

    def _lateness(self, stall_seconds: float) -> float:
        """The time taken over the time allowed. A worker that uses its processor may yet hang."""
        allowed = stall_seconds + _OVERDUE_FACTOR * self.task.seconds
        return (time.monotonic() - self.last_start) / allowed


@dataclass(eq=False)
class _Copy:
    """A task on one worker."""

    running: RunningTask
    worker: Worker
    call: Call
    load: int
    turn: int | None
    """How many tasks its worker had been sent with it. None if that had others at the time."""
    started: float = field(default_factory=time.monotonic)

    @property
    def had_whole_worker(self) -> bool:
        """Whether it has been alone on its worker since that was fresh."""
        return self.turn == self.worker.tasks_sent and self.worker.was_fresh(self.started)

    @property
    def stalled(self) -> bool:
        return self.worker.is_stalled_on(self.call.key)

    @property
    def error(self) -> BaseException | None:
        outcome = self.call.outcome
        if not outcome.done():
            return None
        return CancelledError() if outcome.cancelled() else outcome.exception()

    @property
    def worker_died(self) -> bool:
        return isinstance(self.error, KilledWorker)


class RunningTasks:
    """Its length is the number of tasks on workers, counting every copy."""

    def __init__(self) -> None:
        self._copies: dict[_Copy, None] = {}  # a set that keeps the oldest first
        self._on_worker: dict[Worker, dict[_Copy, None]] = {}
        self.tasks_done = self.runs_done = self.extra_copies = 0

    def __len__(self) -> int:
        return len(self._copies)

    def tasks(self) -> list[RunningTask]:
        return list(dict.fromkeys(copy.running for copy in self._copies))

    def count_stalled(self) -> Counter[Job]:
        return Counter(copy.running.job for copy in self._copies if copy.stalled)

    def start(self, link: SchedulerLink, running: RunningTask, worker: Worker, cores: int) -> None:
        """Send a task, or one more copy of it, to a worker. `cores` is the cluster's size."""
        job, task = running.job, running.task
        key, payload = f"mprk-{uuid.uuid4().hex}", pickle.dumps(task, pickle.HIGHEST_PROTOCOL)
        call = link.calls.add(
            worker.address, key, worker_entry.run, key, job.payload, payload, priority=-job.sent
        )
        if running.copies:
            self.extra_copies += 1
            late = running.copies[-1].worker.address
            log.info("study %s: a task on %s is late; %s joins in", job.id, late, worker.address)
        is_long = task.seconds > _LONG_TASK_FACTOR * job.task_seconds(cores)
        worker.tasks_sent += 1
        turn = None if worker.load else worker.tasks_sent
        copy = _Copy(running, worker, call, TASKS_PER_THREAD if is_long else 1, turn)
        running.copies.append(copy)
        running.starts += 1
        running.last_start = time.monotonic()
        self._copies[copy] = self._on_worker.setdefault(worker, {})[copy] = None
        job.count_sent()
        worker.load += copy.load
        if task.runs_alone:
            worker.reserved = True

    def dead_workers(self) -> set[Worker]:
        """dask may report a death that its list of workers has not shown, or never will."""
        return {copy.worker for copy in self._copies if copy.worker_died}

    def collect_finished(self, link: SchedulerLink) -> None:
        """Hand replies and errors to their jobs. A dead worker's tasks wait for `worker_left`."""
        for copy in self._remaining(self._copies):
            if copy.running.job.ended.done():
                self._remove(copy)
            elif copy.call.outcome.done() and not copy.worker_died:
                with copy.running.job.ending_on_error():
                    self._collect(copy, link)

    def worker_left(self, worker: Worker) -> None:
        """Return its tasks to their jobs. How it left decides whether they count as failed."""
        for copy in self._remaining(self._on_worker.get(worker, ())):
            job, task = copy.running.job, copy.running.task
            cut_off = worker.silent and task.interruptions < _MOST_SILENT_LOSSES
            with job.ending_on_error():
                if worker.out_of_time or worker.left_cleanly or cut_off:
                    self._interrupt(copy)
                elif self._abandon(copy):
                    job.task_failed(task, _STUCK if worker.stuck else _KILLED)

    def return_all(self) -> None:
        """Give every task back to its job, as when the scheduler is lost."""
        for running in self.tasks():
            self._remove_all_copies(running)
            running.job.send_again(running.task)

    def _remaining(self, copies: Iterable[_Copy]) -> Iterator[_Copy]:
        """Skips those that are removed during the loop."""
        return (copy for copy in list(copies) if copy in self._copies)

    def _collect(self, copy: _Copy, link: SchedulerLink) -> None:
        job, task, error = copy.running.job, copy.running.task, copy.error
        if error is None and (answer := copy.call.outcome.result()):
            reply = pickle.loads(answer)
        elif error is None:  # an empty answer: the task saw its worker close
            self._interrupt(copy)
            return
        elif isinstance(error, CancelledError | OSError) or link.client.status != "running":
            if self._abandon(copy):
                job.send_again(task)
            return
        else:
            reply = Reply(error=repr(error))
        if reply.error:
            log.warning(
                "study %s: a task failed on %s: %s", job.id, copy.worker.address, reply.error
            )
            if self._abandon(copy):
                last_line = reply.error.strip().splitlines()[-1]
                job.task_failed(task, last_line[:_MOST_CAUSE_CHARACTERS])
        else:
            self._remove_all_copies(copy.running)
            job.receive(task, reply)
            self.tasks_done += 1
            self.runs_done += sum(work.runs for work in task.works)

    def _interrupt(self, copy: _Copy) -> None:
        """Its worker was stopped. The time limit can count against a task; preemption never."""
        running, worker = copy.running, copy.worker
        if worker.out_of_time:
            lost = running.task.seconds_cut_off + time.monotonic() - copy.started
            running.task = task = replace(running.task, seconds_cut_off=lost)
            suspect = lost > _SUSPECT_SHARE * worker.time_limit and not task.needs_fresh_worker
            if copy.had_whole_worker or suspect:
                self._remove_all_copies(running)
                cause = _TOO_LONG.format(timedelta(seconds=worker.time_limit))
                running.job.task_overran(task, cause, proven=copy.had_whole_worker)
                return
        if self._abandon(copy):
            running.job.task_interrupted(running.task)

    def _abandon(self, copy: _Copy) -> bool:
        """Remove it. Returns whether the task must go back to its job, having no active copy."""
        self._remove(copy)
        if not copy.running.stalled:
            return False
        self._remove_all_copies(copy.running)
        return True

    def _remove_all_copies(self, running: RunningTask) -> None:
        for copy in list(running.copies):
            self._remove(copy)

    def _remove(self, copy: _Copy) -> None:
        del self._copies[copy], self._on_worker[copy.worker][copy]
        if not self._on_worker[copy.worker]:
            del self._on_worker[copy.worker]
        copy.running.copies.remove(copy)
        copy.call.drop()
        copy.running.job.running_tasks -= 1
        copy.worker.load -= copy.load
        if copy.running.task.runs_alone:
            copy.worker.reserved = False
