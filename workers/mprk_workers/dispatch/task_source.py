"""Turn a study's plan into tasks, and save what they give in its checkpoint."""

import math
import zlib
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, InvalidStateError
from contextlib import contextmanager, suppress
from dataclasses import replace
from datetime import UTC, datetime
from itertools import chain

from mprk_service.references.reference import References
from mprk_service.running.batch import failed_batch
from mprk_service.running.plan import BATCH_SECONDS, Block, Work, study_seconds
from mprk_service.running.remainder import Remainder
from mprk_service.study.study import Study
from mprk_workers.dispatch.task import Reply, Task, references_for
from mprk_workers.storage import records
from mprk_workers.storage.checkpoint import Checkpoint
from mprk_workers.storage.disk_room import may_pass, why_waiting

TASK_OVERHEAD = 0.005
"""Seconds of the scheduler's or the service's time that one task may take."""
_MOST_RETRIES = 3  # a batch that fails this often while it runs alone is stored as failed
_INTERRUPTIONS_WORTH_TELLING = 3  # fewer are normal where workers have time limits
_USUAL_BATCHES_PER_TASK = 3  # so a small cluster spends little of its time on the overhead
_FULL_TASK_SHARE = 0.7  # of the wanted length; the last batch that is taken overshoots this


class Job:
    """One study being computed. Only the dispatcher's thread calls its methods."""

    def __init__(
        self,
        study: Study,
        checkpoint: Checkpoint,
        id: str = "",
        waits_for: Callable[[OSError], bool] = may_pass,
    ) -> None:
        """`waits_for` says which errors of the disk hold it up. The others end it."""
        self._waits_for = waits_for
        self.study, self.checkpoint, self.id = study, checkpoint, id or study.name
        self.payload = zlib.compress(study.text.encode())
        """The study as it travels with each task."""
        self.ended: Future[None] = Future()
        """Done when every batch is saved. Cancel it to stop the job."""
        self.started: datetime | None = None
        self.sent = 0
        self.running_tasks = 0
        self.stalled_tasks = 0
        """How many of those were on stalled workers, when last counted."""
        self.retry_alone: deque[Task] = deque()
        """Tasks that have failed. Each runs alone on a worker, to see whether it is the cause."""
        self.retry_fresh: deque[Task] = deque()
        """Tasks that may not fit the time limit. Each waits for a fresh worker of its own."""
        self.disk_trouble = ""
        """Why finished batches cannot be saved. Meanwhile, nothing more is to be sent."""
        self._unwritten: deque[bytes] = deque()
        self.interruptions = 0
        """The most times that one task has lost its worker. Zero again once that task is done."""
        self.all_sent = False
        """Nothing more can be sent before something comes back."""
        self._again: deque[Task] = deque()
        self._ready: deque[tuple[Block, list[References], Iterator[Work]]] = deque()
        self._awaiting_references: dict[Block, Iterator[Work]] = {}
        self._remainder = Remainder(study, checkpoint.batches())
        self._blocks = self._remainder.blocks()
        self._analyses = deque(self._remainder.analyses())
        self._all_analyses = len(self._analyses)

    @property
    def trouble(self) -> str:
        """What holds up this job in particular. Any thread may ask."""
        if self.disk_trouble or self.interruptions < _INTERRUPTIONS_WORTH_TELLING:
            return self.disk_trouble
        return (
            f"A task has lost its worker {self.interruptions} times, and starts again. "
            "If workers have a time limit, the task may need longer than that."
        )

    @property
    def active_tasks(self) -> int:
        """Its part of the cluster, without the tasks on stalled workers."""
        return max(0, self.running_tasks - self.stalled_tasks)

    def end(self, error: Exception | None = None) -> None:
        """Complete `ended`, with the error if there is one."""
        with suppress(InvalidStateError):  # it was cancelled meanwhile
            if error:
                self.ended.set_exception(error)
            else:
                self.ended.set_result(None)

    @contextmanager
    def ending_on_error(self) -> Iterator[None]:
        """What goes wrong in one job ends that job and no other."""
        try:
            yield
        except Exception as error:
            self.end(error)

    def count_sent(self) -> None:
        self.started = self.started or datetime.now(UTC)
        self.sent += 1
        self.running_tasks += 1

    def task_seconds(self, cores: int) -> float:
        """How long a task should take on a cluster of this many cores.

        Tasks grow with the cluster, so that handing them out never takes more than half the time.
        A small study keeps them shorter, so that it is still spread over the workers.
        """
        for_cluster = max(_USUAL_BATCHES_PER_TASK * BATCH_SECONDS, 2 * cores * TASK_OVERHEAD)
        for_study = math.sqrt(study_seconds(self.study) * TASK_OVERHEAD)
        return max(BATCH_SECONDS, min(for_cluster, for_study))

    def next_task(self, cores: int) -> Task | None:
        """A task for batches that the checkpoint lacks, or None if there is none for now."""
        if self._again:
            return self._again.popleft()
        seconds = self.task_seconds(cores)
        # Progress counts runs only, so the analyses keep pace with them.
        runs_left = 1 - self.checkpoint.runs_done / self.study.runs
        behind = len(self._analyses) > runs_left * self._all_analyses
        task = (None if behind else self._next_runs(seconds)) or self._next_analyses(seconds)
        self.all_sent = task is None
        return task

    def end_if_complete(self, cores: int) -> None:
        """End the job if every batch is saved, even if the cluster has no worker."""
        if self.running_tasks or self.retry_alone or self.retry_fresh or self.disk_trouble:
            return
        if task := self.next_task(cores):
            self._again.appendleft(task)
        else:
            self.end()

    def _next_analyses(self, seconds: float) -> Task | None:
        works = _take((self._analyses.popleft() for _ in range(len(self._analyses))), seconds)
        return Task(None, works) if works else None

    def _next_runs(self, seconds: float) -> Task | None:
        while self._ready:
            block, references, left = self._ready[0]
            if works := _take(left, seconds):
                return Task(block, works, references_for(works, block, references))
            self._ready.popleft()
        for block in self._blocks:
            left = self._remainder.work(block)
            works, more = _take(left, seconds), next(left, None)
            if more:
                self._awaiting_references[block] = chain(works, [more], left)
                return Task(block, [])
            if works:  # nobody else needs these references, so they never leave the worker
                return Task(block, works)
        return None

    def receive(self, task: Task, reply: Reply) -> None:
        """Save a task's batches, or release the batches that waited for its references."""
        if task.interruptions >= self.interruptions:
            self.interruptions = 0
        if reply.references:
            self.all_sent = False
        self._unwritten.extend(reply.records)
        self.save()
        if task.block and reply.references:
            self._ready.append(
                (task.block, reply.references, self._awaiting_references.pop(task.block))
            )

    def save(self) -> None:
        """What the disk does not take stays in memory for the next call."""
        try:
            while self._unwritten:
                self.checkpoint.append(self._unwritten[0])
                self._unwritten.popleft()
        except OSError as error:
            if not self._waits_for(error):
                raise
            self.disk_trouble = why_waiting(error)
        else:
            self.disk_trouble = ""

    def send_again(self, task: Task) -> None:
        """Queue a task that was lost, without counting that against it."""
        self.all_sent = False
        if task.needs_fresh_worker:
            self.retry_fresh.append(task)
        else:
            (self.retry_alone if task.failures else self._again).append(task)

    def task_interrupted(self, task: Task) -> None:
        """Queue a task whose worker was stopped or cut off."""
        self.interruptions = max(self.interruptions, task.interruptions + 1)
        self.send_again(replace(task, interruptions=task.interruptions + 1))

    def task_failed(self, task: Task, cause: str) -> None:
        """Retry a task that raised an error or whose worker died, and at last store it as failed.

        The first failure may be another task's fault, so each retry runs alone, with one batch.
        """
        task = replace(task, failures=task.failures + 1)
        if task.has_own_references or task.failures <= _MOST_RETRIES:
            self._send_parts_again(task)
        else:
            self._store_as_failed(task, cause)

    def task_overran(self, task: Task, cause: str, *, proven: bool) -> None:
        """Narrow down what the time limit keeps cutting off, and at last store that as failed.

        It is `proven` too long if it has had a worker to itself for that one's whole time.
        """
        self.interruptions = max(self.interruptions, task.interruptions + 1)
        task = replace(task, interruptions=task.interruptions + 1, seconds_cut_off=0)
        if task.has_own_references or len(task.works) > 1:
            self._send_parts_again(task)
        elif proven:
            self._store_as_failed(task, cause)
        else:
            self.send_again(replace(task, needs_fresh_worker=True))

    def _send_parts_again(self, task: Task) -> None:
        """Its references by themselves, if it computes them; else each of its batches."""
        if task.block and task.has_own_references:
            self._awaiting_references[task.block] = iter(task.works)
            self.send_again(replace(task, works=[]))
        else:
            for part in task.split() or [task]:
                self.send_again(part)

    def _store_as_failed(self, task: Task, cause: str) -> None:
        if task.block and not task.works:
            missing = References.missing(task.block.stop - task.block.start, cause)
            self.receive(task, Reply(references=[missing] * len(self.study.step_axis)))
        else:
            self.receive(task, Reply([records.encode(w, failed_batch(cause)) for w in task.works]))


def _take(works: Iterator[Work], seconds: float) -> list[Work]:
    """Take batches from the iterator until they fill a task of about this length."""
    taken, total = [], 0.0
    while total < _FULL_TASK_SHARE * seconds and (work := next(works, None)):
        taken.append(work)
        total += work.seconds
    return taken
