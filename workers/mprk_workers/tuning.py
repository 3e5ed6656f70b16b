"""Tune a family without a server. One cluster serves all the generations."""

import hashlib
import os
import tempfile
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

import xarray as xr
from distributed import Client

from mprk_service.errors import InputError
from mprk_service.progress import Report, progress_bar
from mprk_service.reading.document import Source
from mprk_service.results.netcdf import load_result
from mprk_service.results.result_file import write_result
from mprk_service.study.study import Study
from mprk_service.tuning.judgement import judgement
from mprk_service.tuning.request import Request, read_request
from mprk_service.tuning.search import Search
from mprk_workers.clusters.choice import choose_cluster
from mprk_workers.dispatch.dispatcher import Dispatcher
from mprk_workers.dispatch.task_source import Job
from mprk_workers.run import follow, place_for_result, sole_writer_of
from mprk_workers.storage.checkpoint import Checkpoint


def tune(
    study: Source,
    *,
    client: Client | None = None,
    scheduler: str | None = None,
    workers: int | None = None,
    output: str | os.PathLike[str] | None = None,
    progress: bool | None = None,
) -> xr.Dataset:
    """Search the ranges of the study's one ranged family for the member with the least error.

    Returns an ordinary result: the winner, MPRK43II(1/2) and the study's other schemes, on all the
    problems. Its attribute `tuned` is the winner's label, and `tuning` says whether the gain
    carries over to the problems that were held out. The keywords are those of `run_study`, without
    `reuse`. With `output`, an interrupted search goes on where it was.
    """
    request = read_request(study)
    with place_for_result(output) as path:
        tune_to_file(request, path, scheduler, workers, client, progress)
        return load_result(path)


def tune_to_file(
    request: Request,
    output: Path,
    scheduler: str | None = None,
    workers: int | None = None,
    client: Client | None = None,
    progress: bool | None = None,
) -> str:
    """As `tune`, for a checked request. Writes NetCDF, and returns the judgement in words."""
    with (
        _generations_beside(output) as saved,
        tempfile.TemporaryDirectory() as folder,
        closing(Dispatcher(choose_cluster(scheduler, workers, client))) as dispatcher,
        progress_bar(f"tuning {request.family.name}", progress) as report,
    ):
        path, interrupted = Path(folder, "generation.nc"), any(saved.iterdir())

        def checkpoint_of(study: Study) -> Path:
            return saved / f"{hashlib.sha256(study.text.encode()).hexdigest()[:32]}.checkpoint"

        def compute(study: Study, report: Report) -> xr.Dataset:
            if interrupted and not search.generations:
                resumes = checkpoint_of(study).exists()
                other = f"The runs in {saved} are of another search, and are dropped."
                report(0, study.runs, f"Resuming from {saved}." if resumes else other)
            with closing(Checkpoint(checkpoint_of(study), study)) as checkpoint:
                follow(Job(study, checkpoint), dispatcher, report)
                write_result(path, study, checkpoint, checkpoint.notes)
            return load_result(path)

        search = Search(request, compute, report)
        winner = search.best()
        study, before = request.final(winner), search.runs
        result = compute(study, lambda done, runs, text: report(before + done, before + runs, text))
        attributes = judgement(request, search, winner, study, result)
        with closing(Checkpoint(checkpoint_of(study), study, to_continue=False)) as checkpoint:
            write_result(output, study, checkpoint, checkpoint.notes, attributes=attributes)
    return str(attributes["tuning"])


@contextmanager
def _generations_beside(output: Path) -> Iterator[Path]:
    """A folder for the checkpoint of each generation, which is kept if the search is cut short.

    A search is seeded. So it asks for the same studies again, and finds their runs saved.
    """
    folder = output.with_name(f"{output.name}.generations")
    with sole_writer_of(output):
        folder.mkdir(exist_ok=True)
        try:
            yield folder
        except OSError as error:
            error.add_note(f"The finished runs are kept in {folder}. Run it again to resume.")
            raise
        except InputError:  # the search has ended, without a member that meets the conditions
            _remove(folder)
            raise
        finally:
            with suppress(OSError):
                folder.rmdir()  # only if it is empty
        _remove(folder)


def _remove(folder: Path) -> None:
    with suppress(OSError):
        for checkpoint in folder.glob("*.checkpoint"):
            checkpoint.unlink()
        folder.rmdir()
