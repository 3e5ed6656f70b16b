"""Run a study without a server."""

import os
import tempfile
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import wait
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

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

    from mprk_workers.storage.earlier_results import Result

Earlier: TypeAlias = "str | os.PathLike[str] | xr.Dataset"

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
    reuse: "Sequence[Earlier] | Earlier | None" = None,
) -> "xr.Dataset":
    """Run a study, given as a path or a mapping, and return its result.

    It runs on the dask `client`, or on the cluster at the address `scheduler`, or else on local
    `workers` (one for each core). With `output`, the result is also saved there, and an
    interrupted call resumes from the checkpoint beside it. The runs that the results in `reuse`
    already hold are not computed again.
    """
    from mprk_service.results.netcdf import load_result

    checked = load_study(study)
    with place_for_result(output) as path:
        run_to_file(checked, path, scheduler, workers, client, progress, reuse)
        return load_result(path)


@contextmanager
def place_for_result(output: str | os.PathLike[str] | None) -> Iterator[Path]:
    """Where to write NetCDF so that it becomes `output`; without that, a temporary place."""
    from mprk_service.results.saving import saving

    with tempfile.TemporaryDirectory() as folder:
        try:
            with saving(Path(output or Path(folder, "result.nc"))) as path:
                yield path
        except OSError as error:
            if not output:
                error.__notes__ = []  # they say how to resume from a folder that is about to go
            raise


def run_to_file(
    study: Study,
    output: Path,
    scheduler: str | None = None,
    workers: int | None = None,
    client: Client | None = None,
    progress: bool | None = None,
    reuse: object = None,
) -> None:
    """As `run_study`, for a checked study, and without reading the NetCDF file back."""
    earlier = [] if reuse is None else _checked(reuse)
    with (
        _checkpoint_beside(output, study) as checkpoint,
        progress_bar(study.name, progress) as report,
    ):
        if saved := checkpoint.runs_done:
            report(saved, study.runs, f"Resuming: {saved:,} of {study.runs:,} runs are saved.")
        with closing(Dispatcher(choose_cluster(scheduler, workers, client))) as dispatcher:
            # It imports the result's libraries, and so comes while the workers start.
            check_fit(bytes_needed(study) - checkpoint.size, output.parent)
            if earlier:
                _take_from(earlier, study, checkpoint)
            follow(Job(study, checkpoint), dispatcher, report)
        _write_until_saved(output, study, checkpoint, report)


def _checked(reuse: object) -> "list[tuple[str, Result]]":
    from mprk_workers.storage.earlier_results import named_results

    return named_results(reuse)


def _take_from(earlier: "list[tuple[str, Result]]", study: Study, checkpoint: Checkpoint) -> None:
    from mprk_workers.storage.earlier_results import pieces_from, save_pieces

    saved = list(checkpoint.batches())
    save_pieces(pieces_from(earlier, study, saved, checkpoint.runs_reused), checkpoint)


def follow(job: Job, dispatcher: Dispatcher, report: Report) -> None:
    """Run a job to its end, reporting its progress. Raises whatever ended it early."""
    started, reached = time.monotonic(), False
    runs = job.study.runs
    report(job.checkpoint.runs_done, runs, job.checkpoint.provenance.words)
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
    path = output.with_name(f"{output.name}.checkpoint")
    with sole_writer_of(output):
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


@contextmanager
def sole_writer_of(output: Path) -> Iterator[None]:
    check_output(output)
    lock = output.with_name(f"{output.name}.lock")
    try:
        with FileLock(lock, blocking=False):
            yield
    except Timeout:
        raise ServiceError(f"another run is writing {output}.") from None
    except BaseException:
        _remove(lock)
        raise
    _remove(lock)


def _remove(path: Path) -> None:
    with suppress(OSError):
        path.unlink()
