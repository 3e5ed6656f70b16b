"""The service's studies: accepted, queued, run, resumed, cancelled and removed."""

import errno
import logging
import threading
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import closing, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from mprk_service.errors import ServiceError
from mprk_service.limits import Limits
from mprk_service.results.result_file import write_result
from mprk_service.study.study import Study, accepted_study
from mprk_workers.checkpoint import Checkpoint
from mprk_workers.data_folder import Record, Store, now
from mprk_workers.dispatcher import Dispatcher
from mprk_workers.task_source import Job

log = logging.getLogger(__name__)


class UnknownStudyError(LookupError):
    pass


class Studies:
    """Reading a status takes no lock and touches no disk, so it is quick under any load."""

    def __init__(self, store: Store, dispatcher: Dispatcher, limits: Limits) -> None:
        self.store, self.dispatcher, self.limits = store, dispatcher, limits
        self._records = {record.id: record for record in store.records()}
        self._jobs: dict[str, Job] = {}
        self._partial_runs: dict[str, int] = {}
        self._changing, self._assembling = threading.RLock(), threading.Lock()
        self._closing = False
        self._background = ThreadPoolExecutor(4, "mprk-study")
        for record in list(self._records.values()):
            if record.state == "done":
                self._remove(record.id, "checkpoint", "partial.nc")
            elif not record.ended:
                log.info("study %s resumes", record.id)
                self._background.submit(self._start, record.id, None)

    def close(self) -> None:
        """Unfinished studies stay as they are on disk, and resume at the next start."""
        self._closing = True
        self.dispatcher.close()
        self._background.shutdown(cancel_futures=True)
        for job in self._jobs.values():
            job.checkpoint.close()

    def all(self) -> list[Record]:
        """Newest first."""
        return [self._live(record) for record in list(self._records.values())[::-1]]

    def status(self, id: str) -> Record:
        if record := self._records.get(id):
            return self._live(record)
        raise UnknownStudyError(id)

    def _live(self, record: Record) -> Record:
        job = self._jobs.get(record.id)
        if record.ended or job is None:
            return self._records.get(record.id, record)  # it may have ended this instant
        return replace(
            record,
            state="running" if job.started else "queued",
            done=min(job.checkpoint.runs_done, record.total),
            started=job.started.isoformat() if job.started else None,
            message=f"{self.dispatcher.trouble} {job.checkpoint.message}".strip(),
        )

    def check_room(self) -> None:
        unfinished = sum(not record.ended for record in list(self._records.values()))
        self.limits.check("queue", unfinished + 1, "study")

    def submit(self, study: Study) -> Record:
        with self._changing:
            self.check_room()
            record = self.store.create(study.name, study.runs, study.text)
            self._records[record.id] = record
        log.info("study %s accepted: %s runs", record.id, f"{study.runs:,}")
        self._start(record.id, study)
        return self.status(record.id)

    def cancel(self, id: str) -> Record:
        self._conclude(id, state="cancelled")
        return self.status(id)

    def delete(self, id: str) -> None:
        with self._changing:
            self.status(id)
            self._stop(id)
            self.store.delete(id)
            del self._records[id]
        log.info("study %s deleted", id)

    def result_path(self, id: str) -> Path:
        """For a study that is not done, a file with the runs that are saved by now."""
        if self.status(id).state != "done":
            self.limits.check("partial_runs", self.status(id).total, "partial")
            with self._assembling, suppress(FileNotFoundError):  # it may finish meanwhile
                return self._partial_result(id)
            self.status(id)
        return self.store.path(id, "result.nc")

    def _partial_result(self, id: str) -> Path:
        record, path = self.status(id), self.store.path(id, "partial.nc")
        if self._partial_runs.get(id) != record.done or not path.exists():
            study, saved = accepted_study(self.store.request(id)), self.store.path(id, "checkpoint")
            self._partial_runs[id] = -1
            if record.state == "failed":
                saved.touch()
            with closing(Checkpoint(saved, study, to_continue=False)) as checkpoint:
                write_result(path, study, checkpoint, checkpoint.message)
            self._partial_runs[id] = record.done
        return path

    def _start(self, id: str, study: Study | None) -> None:
        try:
            study = study or accepted_study(self.store.request(id))
            job = Job(study, Checkpoint(self.store.path(id, "checkpoint"), study), id)
        except Exception as error:
            self._fail(id, error)
            return
        with self._changing:
            if id not in self._records or self._records[id].ended:
                job.checkpoint.close()
                return
            self._jobs[id] = job
        job.ended.add_done_callback(lambda _: self._background.submit(self._finish, id, job))
        self.dispatcher.add(job)

    def _finish(self, id: str, job: Job) -> None:
        def pause() -> None:
            if self._closing or id not in self._jobs:
                raise CancelledError

        try:
            job.ended.result()
            message = job.checkpoint.message
            write_result(
                self.store.path(id, "result.nc"), job.study, job.checkpoint, message, pause
            )
            self._conclude(id, state="done", done=job.study.runs, message=message)
        except CancelledError:
            return
        except Exception as error:
            self._fail(id, error)

    def _fail(self, id: str, error: Exception) -> None:
        with suppress(UnknownStudyError):
            if self.status(id).ended:
                return
            expected = isinstance(error, OSError | ServiceError)
            log.error("study %s: %r", id, error, exc_info=None if expected else error)
            if isinstance(error, OSError) and error.errno in (
                errno.ENOSPC,
                errno.EDQUOT,
                errno.EFBIG,
                errno.EIO,
            ):
                # Its batches give way, so that the other studies have room to finish.
                self._stop(id)
                self._remove(id, "checkpoint", "partial.nc")
                cause = (
                    f"The disk is full ({error.strerror}). Make room, then submit the study again."
                )
                self._conclude(id, state="failed", message=cause, done=0)
            else:
                self._conclude(
                    id,
                    state="failed",
                    message=f"The study failed: {getattr(error, 'strerror', None) or error}",
                )

    def _conclude(self, id: str, **changes: Any) -> None:
        with self._changing:
            record, job = self.status(id), self._jobs.get(id)
            if record.ended:
                return
            if job:
                job.ended.cancel()
                job.checkpoint.close()
                record = replace(self.status(id), message=job.checkpoint.message)
            record = replace(record, finished=now(), **changes)
            try:
                self.store.save(record)
            except OSError as error:
                log.error(
                    "study %s: its state cannot be saved, so it resumes on restart: %s", id, error
                )
            else:
                if record.state == "done":
                    self._remove(id, "checkpoint")
                    if self._partial_runs.pop(id, None) is not None:
                        # Not at once: a request may be about to open it.
                        later = threading.Timer(60, self._remove, (id, "partial.nc"))
                        later.daemon = True
                        later.start()
            self._records[id] = record
            self._jobs.pop(id, None)
        log.info("study %s %s", id, record.state)

    def _remove(self, id: str, *names: str) -> None:
        for name in names:
            with suppress(OSError):
                self.store.path(id, name).unlink()

    def _stop(self, id: str) -> None:
        if job := self._jobs.pop(id, None):
            job.ended.cancel()
            job.checkpoint.close()
