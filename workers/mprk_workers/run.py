"""Run a study without a server."""

import os
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import wait
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING

from distributed import Client
from filelock import FileLock, Timeout

from mprk_service.errors import ServiceError, check_output
from mprk_service.progress import Report, progress_bar
from mprk_service.reading.document import Source
from mprk_service.study.study import Study, load_study
from mprk_workers.clusters.choice import choose_cluster
from mprk_workers.dispatch.dispatcher import Dispatcher
from mprk_workers.dispatch.task_source import Job
from mprk_workers.storage.checkpoint import Checkpoint
from mprk_workers.storage.disk_room import (
    bytes_needed,
    check_fit,
    may_pass,
    next_delay,
    why_waiting,
)

if TYPE_CHECKING:
    import xarray as xr

_QUIET_SECONDS = 5  # workers need a moment to start, which is not worth a message
_FIRST_CONTACT_SECONDS = 20  # a scheduler that never answers is probably a wrong address
_REPORT_SECONDS = 0.1  # often enough for a smooth progress bar


def run_study(
    study: Source,
    *,
    client: Client | None = None,
    scheduler: str | None = None,
    workers: int | None = None,
    output: str | os.PathLike[str] | None = None,
    progress: bool | None = None,
) -> "xr.Dataset":
    """Run a study, given as a path or a mapping, and return its result.

    It runs on the dask `client`, or on the cluster at the address `scheduler`, or else on local
    `workers` (one for each core). With `output`, the result is also saved there, and an
    interrupted call resumes from the checkpoint beside it.
    """
    from mprk_service.results.netcdf import load_result
    from mprk_service.results.saving import saving

    checked = load_study(study)
    with (
        tempfile.TemporaryDirectory() as folder,
        saving(Path(output or Path(folder, "result.nc"))) as path,
    ):
        run_to_file(checked, path, scheduler, workers, client, progress)
        return load_result(path)


def run_to_file(
    study: Study,
    output: Path,
    scheduler: str | None = None,
    workers: int | None = None,
    client: Client | None = None,
    progress: bool | None = None,
) -> None:
    """As `run_study`, for a checked study, and without reading the NetCDF file back."""
    with (
        _checkpoint_beside(output, study) as checkpoint,
        progress_bar(study.name, progress) as report,
    ):
        with closing(Dispatcher(choose_cluster(scheduler, workers, client))) as dispatcher:
            # It imports the result's libraries, and so comes while the workers start.
            check_fit(bytes_needed(study) - checkpoint.size, output.parent)
            follow(Job(study, checkpoint), dispatcher, report)
        _write_until_saved(output, study, checkpoint, report)


def follow(job: Job, dispatcher: Dispatcher, report: Report) -> None:
    """Run a job to its end, reporting its progress. Raises whatever ended it early."""
    started, reached = time.monotonic(), False
    saved, runs = job.checkpoint.runs_done, job.study.runs
    report(saved, runs, f"Resuming: {saved:,} of {runs:,} runs are saved." if saved else "")
    dispatcher.add(job)
    while not wait([job.ended], timeout=_REPORT_SECONDS).done:
        waited, reached = time.monotonic() - started, reached or dispatcher.connected
        if not reached and waited > _FIRST_CONTACT_SECONDS:
            raise ServiceError(f"gave up after {_FIRST_CONTACT_SECONDS} s. {dispatcher.trouble}")
        report(job.checkpoint.runs_done, runs, job.trouble)
        if waited > _QUIET_SECONDS:
            report(job.checkpoint.runs_done, runs, dispatcher.trouble)
    job.ended.result()
    report(runs, runs, "")


def _write_until_saved(output: Path, study: Study, checkpoint: Checkpoint, report: Report) -> None:
    from mprk_service.results.result_file import write_result

    delay = 0.0
    while True:
        try:
            return write_result(output, study, checkpoint, checkpoint.notes)
        except OSError as error:
            if not may_pass(error):
                raise
            report(study.runs, study.runs, why_waiting(error))
            time.sleep(delay := next_delay(error, delay))


@contextmanager
def _checkpoint_beside(output: Path, study: Study) -> Iterator[Checkpoint]:
    """The output's checkpoint, locked. It is kept only if the work stops with something saved."""
    check_output(output)
    path, lock = (output.with_name(f"{output.name}.{kind}") for kind in ("checkpoint", "lock"))
    try:
        with FileLock(lock, blocking=False):
            checkpoint, finished = Checkpoint(path, study), False
            try:
                yield checkpoint
                finished = True
            except OSError as error:
                if checkpoint.batches():
                    error.add_note(f"The finished runs are kept in {path}. Run it again to resume.")
                raise
            finally:
                checkpoint.close()
                if finished or not checkpoint.batches():
                    path.unlink()
    except Timeout:
        raise ServiceError(f"another run is writing {output}.") from None
    except BaseException:
        _remove(lock)
        raise
    _remove(lock)


def _remove(path: Path) -> None:
    with suppress(OSError):
        path.unlink()
