"""The service's studies: accepted, queued, run, resumed, cancelled and removed."""

import logging
import threading
from collections import defaultdict
from collections.abc import Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from mprk_service.errors import Fault, InputError, ServiceError, shown
from mprk_service.files import InUseError, move
from mprk_service.limits import Limits
from mprk_service.results.result_file import write_result
from mprk_service.study.study import Study, accepted_study
from mprk_workers.dispatch.dispatcher import Dispatcher
from mprk_workers.dispatch.task_source import Job
from mprk_workers.side_processes.pool import Call, EndedError, SideProcesses
from mprk_workers.storage.checkpoint import Checkpoint, DamagedError
from mprk_workers.storage.data_folder import Record, Store, now
from mprk_workers.storage.disk_room import bytes_needed, can_be_mended
from mprk_workers.storage.disk_watch import Admission, DiskWork
from mprk_workers.storage.earlier_results import save_pieces
from mprk_workers.storage.reused_studies import count_known, held_pieces, hold
from mprk_workers.storage.side_work import is_quickly_written, verified_orders, write_saved
from mprk_workers.storage.submission import Submission

log = logging.getLogger(__name__)
_OWN_WORK = "studies"  # one owner for all of them, so that half of the side processes stay free
_KEEP_PARTIAL_SECONDS = 60  # a request may be about to open a partial result that is outdated


class UnknownStudyError(LookupError):
    """Its argument is the id that was asked for."""


class Studies:
    """All studies of one data folder, by id. It resumes those that were unfinished.

    Reading a status takes no lock and touches no disk, so it is quick under any load.
    """

    def __init__(
        self, store: Store, dispatcher: Dispatcher, side_processes: SideProcesses, limits: Limits
    ) -> None:
        self.store, self.dispatcher, self.limits = store, dispatcher, limits
        self.side_processes = side_processes
        self._records = {record.id: record for record in store.records()}
        self._jobs: dict[str, Job] = {}
        self._partial_runs: dict[str, int] = {}
        self._calls: dict[str, Call] = {}
        self._changing = threading.RLock()
        self._assembling = defaultdict[str, threading.Lock](threading.Lock)
        self._closing = False
        self._disk, self._admission = DiskWork(self._fail), Admission(store)
        for record in list(self._records.values()):
            if record.state == "done":
                store.remove(record.id, "checkpoint", "partial.nc", "reuse")
            elif not record.ended:
                log.info("study %s resumes", record.id)
                self._disk.later(record.id, partial(self._start, record.id, None))

    def stop_computing(self) -> None:
        """End all side processes, as the first step of closing."""
        self._closing = True
        self.side_processes.close()

    def close(self) -> None:
        """Unfinished studies stay as they are on disk, and resume at the next start."""
        self.stop_computing()
        self.dispatcher.close()
        self._admission.close()
        self._disk.close()
        for job in self._jobs.values():
            job.checkpoint.close()

    @property
    def refusal(self) -> str:
        """Why even the smallest study would be refused now. Empty if it would be taken."""
        try:
            self.check_queue()
        except InputError as error:
            return f"Studies are refused: {error.faults[0].message}"
        if self.side_processes.is_full:
            return f"Studies wait: {self.side_processes.busy} requests are being computed."
        return self._admission.refusal

    def all(self) -> list[Record]:
        """Newest first."""
        return [self._with_progress(record) for record in list(self._records.values())[::-1]]

    def status(self, id: str) -> Record:
        if record := self._records.get(id):
            return self._with_progress(record)
        raise UnknownStudyError(id)

    def _with_progress(self, record: Record) -> Record:
        job, waiting = self._jobs.get(record.id), self._disk.waiting.get(record.id, "")
        if record.ended or job is None:
            record = self._records.get(record.id, record)  # it may have ended this instant
            return replace(record, message=waiting) if waiting and not record.ended else record
        trouble = waiting or f"{self.dispatcher.trouble} {job.trouble}".strip()
        return replace(
            record,
            state="running" if job.started else "queued",
            done=min(job.checkpoint.runs_done, record.total),
            started=job.started.isoformat() if job.started else None,
            message=f"{trouble} {job.checkpoint.message}".strip(),
            reuse=job.checkpoint.provenance.words,
        )

    def check_queue(self) -> None:
        """Raise InputError if the queue has no place for one more study."""
        unfinished = sum(not record.ended for record in list(self._records.values()))
        self.limits.check("queue", unfinished + 1, "study")

    def submit(self, study: Submission, reuse: Sequence[str] = ()) -> Record:
        """Store a study, and queue it. It takes what it can from the studies with these ids."""
        with self._holding(reuse) as held, self._changing:
            self.check_queue()
            with self._admission.admitting(study.bytes_needed):
                record = self.store.create(
                    study.name, study.runs, study.request, study.written, held
                )
            self._records[record.id] = record
            self._admission.reserve(record.id, study.bytes_needed)
        log.info("study %s accepted: %s runs", record.id, f"{study.runs:,}")
        self._disk.apart(record.id, partial(self._start, record.id, None))
        return self.status(record.id)

    def count_known(self, body: bytes, reuse: Sequence[str], call: Call) -> dict[str, Any]:
        """What a study would take from those with these ids."""
        with self._holding(reuse) as held:
            assert held
            return self.side_processes.run(call, partial(count_known, held, body, self.limits))

    @contextmanager
    def _holding(self, ids: Sequence[str]) -> Iterator[Path | None]:
        """A folder with these studies' files, if there are any."""
        for id in ids:
            if not (record := self._records.get(id)):
                raise InputError(Fault("reuse", f"there is no study {shown(id)} on this server."))
            if record.state != "done":
                self.limits.check("partial_runs", record.total, "reuse")
        if not ids:
            yield None
            return
        with self.store.temporary_folder() as folder:
            yield hold(self.store, ids, Path(folder, "held"))

    def cancel(self, id: str) -> Record:
        self._end(id, state="cancelled")
        return self.status(id)

    def delete(self, id: str) -> None:
        with self._changing:
            self.status(id)
            self._stop(id)
            self.side_processes.end_calls(id, UnknownStudyError(id))
            self._assembling.pop(id, None)
            self.store.delete(id)
            self._admission.release(id)
            del self._records[id]
        log.info("study %s deleted", id)

    def result_path(self, id: str, call: Call) -> Path:
        """The study's NetCDF file. If it is not done, one with the runs that are saved by now.

        That is written by a side process, in `call`.
        """
        if self.status(id).state != "done":
            self.limits.check("partial_runs", self.status(id).total, "partial")
            with self._assembling[id], suppress(FileNotFoundError):  # it may finish meanwhile
                return self._partial_result(id, call)
            self.status(id)
        return self.store.path(id, "result.nc")

    def _partial_result(self, id: str, call: Call) -> Path:
        record, path = self.status(id), self.store.path(id, "partial.nc")
        if self._partial_runs.get(id) != record.done or not path.exists():
            self._partial_runs[id] = -1
            if record.state == "failed":
                self.store.path(id, "checkpoint").touch()
            with suppress(InUseError):  # a download reads the last one, which must then do
                self._write_aside(id, path, call)
                self._partial_runs[id] = record.done
        return path

    def _write_aside(self, id: str, path: Path, call: Call, least_batches: int = 0) -> None:
        job, saved = self._jobs.get(id), self.store.path(id, "checkpoint")
        orders = job.study.known_orders if job and job.study.has_own_families else None
        with self.store.temporary_folder() as folder:
            written = Path(folder, path.name)
            work = partial(
                write_saved, written, self.store.request(id), saved, orders, least_batches
            )
            self.side_processes.run(call, work)
            move(written, path)

    def _own_call(self, id: str) -> Call:
        """For work on the study itself. Once the study has ended, it raises CancelledError."""
        with self._changing:
            if id not in self._records or self._records[id].ended:
                raise CancelledError
            call = self._calls[id] = Call(_OWN_WORK)
        return call

    def _end_own_call(self, id: str) -> None:
        if call := self._calls.pop(id, None):
            self.side_processes.end(call, CancelledError())

    def _start(self, id: str, study: Study | None) -> None:
        if self.status(id).ended:
            return
        study = study or accepted_study(self.store.request(id))
        if study.has_own_families:
            # The plan needs their orders. Without them, it holds up all studies to verify them.
            with suppress(CancelledError, EndedError, InputError):
                work = partial(verified_orders, study.text)
                study.known_orders[:] = self.side_processes.run(self._own_call(id), work)
        if not self._closing:
            self._queue(id, study, Checkpoint(self.store.path(id, "checkpoint"), study))

    def _queue(self, id: str, study: Study, checkpoint: Checkpoint) -> None:
        job = Job(study, checkpoint, id, can_be_mended)
        with self._changing:
            if id not in self._records or self._records[id].ended:
                checkpoint.close()
                return
            self._jobs[id] = job
            self._admission.reserve(id, bytes_needed(study), checkpoint)
        if self.store.path(id, "reuse").exists() and not checkpoint.provenance.of_results:
            self._disk.apart(id, partial(self._take_reused, id, job))
            return
        self.store.remove(id, "reuse")
        job.ended.add_done_callback(lambda _: self._computed(id, job))
        self.dispatcher.add(job)

    def _take_reused(self, id: str, waiting: Job) -> None:
        """The `waiting` job shows the progress, and is then replaced by one for what is left."""
        study, checkpoint = waiting.study, waiting.checkpoint
        held, saved = self.store.path(id, "reuse"), list(checkpoint.batches())
        try:
            with self.store.temporary_folder() as scratch:
                given = held, Path(scratch), study.text, saved, checkpoint.runs_reused
                pieces = self.side_processes.stream(
                    self._own_call(id), partial(held_pieces, *given)
                )
                save_pieces(pieces, checkpoint)
        except Exception as error:
            if waiting.ended.cancelled() or self._closing or isinstance(error, CancelledError):
                return
            if isinstance(error, OSError) and can_be_mended(error):
                raise
            log.warning("study %s: reuse has stopped: %r", id, error)
            told = f"Reuse has stopped after {checkpoint.runs_reused:,} runs. {error}"
            checkpoint.update(checkpoint.provenance._replace(of_results=told))
        self._queue(id, study, checkpoint)

    def _computed(self, id: str, job: Job) -> None:
        if not job.ended.cancelled():
            error = job.ended.exception()
            work = partial(self._fail, id, error) if error else partial(self._finish, id, job)
            self._disk.apart(id, work)

    def _finish(self, id: str, job: Job) -> None:
        def pause() -> None:
            if self._closing or id not in self._jobs:
                raise CancelledError

        message, path = job.checkpoint.message, self.store.path(id, "result.nc")
        try:
            pause()
            if id in self._disk.waiting:
                self._drop_partial(id)  # it may hold the very room that is missing
            if is_quickly_written(job.study) or not self._finished_aside(id, job, path):
                pause()
                write_result(path, job.study, job.checkpoint, job.checkpoint.notes, pause)
        except CancelledError:
            return
        except DamagedError:
            log.warning("study %s: the disk has damaged batches, so they are computed again", id)
            job.checkpoint.close()
            self._disk.later(id, partial(self._start, id, job.study))
        else:
            self._end(id, state="done", done=job.study.runs, message=message)

    def _finished_aside(self, id: str, job: Job, path: Path) -> bool:
        """False if the side process has failed, which must not cost a study that is computed."""
        try:
            self._write_aside(id, path, self._own_call(id), len(list(job.checkpoint.batches())))
        except (EndedError, InputError) as error:
            log.warning("study %s: no side process has written its result: %s", id, error)
            return False
        return True

    def _fail(self, id: str, error: BaseException) -> None:
        with suppress(UnknownStudyError):
            if self.status(id).ended:
                return
            expected = isinstance(error, OSError | ServiceError)
            log.error("study %s: %r", id, error, exc_info=None if expected else error)
            cause = getattr(error, "strerror", None) or error
            self._end(id, state="failed", message=f"The study failed: {cause}")

    def _end(self, id: str, **changes: Any) -> None:
        with self._changing:
            record, job = self.status(id), self._jobs.get(id)
            if record.ended:
                return
            self._end_own_call(id)
            if job:
                job.ended.cancel()
                job.checkpoint.close()
                record = self.status(id)
            record = replace(record, message=job.checkpoint.message if job else "")
            record = replace(record, finished=now(), **changes)
            self._disk.now(id, partial(self._save_ended, record))
            self._records[id] = record
            self._jobs.pop(id, None)
            self._admission.release(id)
        log.info("study %s %s", id, record.state)

    def _save_ended(self, record: Record) -> None:
        """Until this works, a restart resumes the study from its checkpoint."""
        self.store.save(record)
        self.store.remove(record.id, "reuse")
        if record.state == "done":
            self.store.remove(record.id, "checkpoint")
            self._drop_partial(record.id)

    def _drop_partial(self, id: str) -> None:
        if self._partial_runs.pop(id, None) is not None:
            self._disk.later(
                id, partial(self.store.remove, id, "partial.nc"), _KEEP_PARTIAL_SECONDS
            )

    def _stop(self, id: str) -> None:
        self._end_own_call(id)
        if job := self._jobs.pop(id, None):
            job.ended.cancel()
            job.checkpoint.close()
