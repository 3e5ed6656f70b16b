"""The tasks that are out on workers: how each ends, and which need a copy.

A task that is held up is never taken away, since its worker may only be slow. A copy starts on
another worker, and the first reply counts. Both compute the same bits.
"""

import logging
import pickle
import time
import uuid
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import CancelledError
from dataclasses import dataclass, field

from distributed import KilledWorker

from mprk_workers.dispatch import worker_entry
from mprk_workers.dispatch.scheduler_link import Call, Link
from mprk_workers.dispatch.task import Reply, Task
from mprk_workers.dispatch.task_source import Job
from mprk_workers.dispatch.worker_health import Worker

log = logging.getLogger(__name__)
PER_THREAD = 2
"""One task runs and the next one waits, so a worker never idles."""
_KILLED = "their batch kept killing its worker, perhaps for lack of memory"
_STUCK = "their batch kept blocking its worker"
_MOST_SILENT_LOSSES = 10  # past these, the task itself may be what silences its workers
_OVERDUE = 4  # times the estimate
_FAR_OVERDUE = 3


@dataclass(eq=False)
class Errand:
    """One task, however many copies of it are out."""

    job: Job
    task: Task
    flights: list["_Flight"] = field(default_factory=list)
    launches: int = 0
    last_launch: float = 0.0

    @property
    def held_up(self) -> bool:
        return all(flight.held_up for flight in self.flights)

    def is_late(self, patience: float) -> bool:
        """Whether it deserves a copy. Each further copy waits twice as long."""
        if time.monotonic() - self.last_launch < patience * (2 ** (self.launches - 1) - 1):
            return False
        moving = sum(not flight.held_up for flight in self.flights)
        return not moving or (moving == 1 and self._lateness(patience) > 1)

    def welcomes(self, worker: Worker) -> bool:
        """A task that is merely overdue takes a busy worker's time only much later."""
        if any(flight.worker is worker for flight in self.flights):
            return False
        urgent = self.held_up or self._lateness(worker.patience) > _FAR_OVERDUE
        return not worker.load or (urgent and not self.task.strikes)

    def _lateness(self, patience: float) -> float:
        """Above 1 it is overdue: a worker that shows every sign of life may yet crawl, or spin."""
        return (time.monotonic() - self.last_launch) / (patience + _OVERDUE * self.task.seconds)


@dataclass(eq=False)
class _Flight:
    errand: Errand
    worker: Worker
    call: Call
    weight: int

    @property
    def held_up(self) -> bool:
        return self.worker.holds_up(self.call.key)


class Flights:
    def __init__(self) -> None:
        self._flights: dict[_Flight, None] = {}  # oldest first
        self.tasks_done = self.runs_done = self.copies = 0

    def __len__(self) -> int:
        return len(self._flights)

    def errands(self) -> list[Errand]:
        return list(dict.fromkeys(flight.errand for flight in self._flights))

    def count_held_up(self) -> Counter[Job]:
        return Counter(flight.errand.job for flight in self._flights if flight.held_up)

    def launch(self, link: Link, errand: Errand, worker: Worker, cores: int) -> None:
        job, task = errand.job, errand.task
        key, payload = f"mprk-{uuid.uuid4().hex}", pickle.dumps(task, pickle.HIGHEST_PROTOCOL)
        try:
            call = link.call(
                worker.address, key, worker_entry.run, key, job.payload, payload, priority=-job.sent
            )
        except BaseException:
            if not errand.flights:
                job.send_again(task)
            raise
        if errand.flights:
            self.copies += 1
            late = errand.flights[-1].worker.address
            log.info("study %s: a task on %s is late; %s joins in", job.id, late, worker.address)
        # A task that is long for a small cluster has no need of another one waiting behind it.
        weight = PER_THREAD if task.seconds > 4 * job.task_seconds(cores) else 1
        errand.flights.append(flight := _Flight(errand, worker, call, weight))
        errand.launches, errand.last_launch = errand.launches + 1, time.monotonic()
        self._flights[flight] = None
        job.count_sent()
        worker.load += weight
        worker.reserved |= bool(task.strikes)

    def dead_workers(self) -> set[Worker]:
        """dask may report a death that its list of workers has not shown, or never will."""
        return {flight.worker for flight in self._flights if _worker_died(flight)}

    def land(self, link: Link) -> None:
        """A dead worker's tasks are left to `lose`: only its way of leaving can blame them."""
        for flight in self._each():
            if flight.errand.job.ended.done():
                self._ground(flight)
            elif flight.call.outcome.done() and not _worker_died(flight):
                with flight.errand.job.guarded():
                    self._land(flight, link)

    def lose(self, worker: Worker) -> None:
        for flight in self._each():
            job, task = flight.errand.job, flight.errand.task
            if flight.worker is worker and self._give_up(flight):
                excused = worker.silent and task.interruptions < _MOST_SILENT_LOSSES
                with job.guarded():
                    if worker.left_in_order or excused:
                        job.interrupt(task)
                    else:
                        job.blame(task, _STUCK if worker.stuck else _KILLED)

    def recall(self) -> None:
        for errand in self.errands():
            self._close(errand)
            errand.job.send_again(errand.task)

    def _each(self) -> Iterator[_Flight]:
        return (flight for flight in list(self._flights) if flight in self._flights)

    def _land(self, flight: _Flight, link: Link) -> None:
        job, task, error = flight.errand.job, flight.errand.task, _error(flight)
        if error is None and (answer := flight.call.outcome.result()):
            reply = pickle.loads(answer)
        elif error is None:  # it saw its worker close
            if self._give_up(flight):
                job.interrupt(task)
            return
        elif isinstance(error, CancelledError | OSError) or link.client.status != "running":
            if self._give_up(flight):
                job.send_again(task)
            return
        else:
            reply = Reply(error=repr(error))
        if reply.error:
            where = flight.worker.address
            log.warning("study %s: a task failed on %s: %s", job.id, where, reply.error)
            if self._give_up(flight):
                job.blame(task, reply.error.strip().splitlines()[-1][:200])
        else:
            self._close(flight.errand)
            job.receive(task, reply)
            self.tasks_done += 1
            self.runs_done += sum(work.runs for work in task.works)

    def _give_up(self, flight: _Flight) -> bool:
        """Whether the task goes back to its job, which it does unless a copy is doing well."""
        self._ground(flight)
        if not flight.errand.held_up:
            return False
        self._close(flight.errand)
        return True

    def _close(self, errand: Errand) -> None:
        for flight in list(errand.flights):
            self._ground(flight)

    def _ground(self, flight: _Flight) -> None:
        del self._flights[flight]
        flight.errand.flights.remove(flight)
        flight.call.drop()
        flight.errand.job.in_flight -= 1
        flight.worker.load -= flight.weight
        flight.worker.reserved &= not flight.errand.task.strikes


def _worker_died(flight: _Flight) -> bool:
    return isinstance(_error(flight), KilledWorker)


def _error(flight: _Flight) -> BaseException | None:
    outcome = flight.call.outcome
    if not outcome.done():
        return None
    return CancelledError() if outcome.cancelled() else outcome.exception()
