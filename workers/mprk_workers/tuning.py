"""Tune a family without a server. One cluster serves all the generations."""

import os
import tempfile
from collections.abc import Callable
from contextlib import closing, suppress
from pathlib import Path

import xarray as xr
from distributed import Client

from mprk_service.progress import Report, progress_bar
from mprk_service.reading.document import Source
from mprk_service.results.netcdf import load_result
from mprk_service.results.result_file import write_result
from mprk_service.results.saving import saving
from mprk_service.study.study import Study
from mprk_service.tuning.judgement import judgement
from mprk_service.tuning.request import Request, read_request
from mprk_service.tuning.search import Search
from mprk_workers.clusters.choice import choose_cluster
from mprk_workers.dispatch.dispatcher import Dispatcher
from mprk_workers.dispatch.task_source import Job
from mprk_workers.run import follow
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
    carries over to the problems that were held out. The keywords are those of `run_study`.
    """
    request = read_request(study)
    with (
        tempfile.TemporaryDirectory() as folder,
        saving(Path(output or Path(folder, "result.nc"))) as path,
    ):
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
        tempfile.TemporaryDirectory() as folder,
        closing(Dispatcher(choose_cluster(scheduler, workers, client))) as dispatcher,
        progress_bar(f"tuning {request.family.name}", progress) as report,
    ):
        saved, path = Path(folder, "checkpoint"), Path(folder, "generation.nc")

        def compute(study: Study, report: Report) -> xr.Dataset:
            saved.unlink(missing_ok=True)
            with closing(Checkpoint(saved, study)) as checkpoint:
                follow(Job(study, checkpoint), dispatcher, report)
                write_result(path, study, checkpoint, checkpoint.notes)
            return load_result(path)

        search = Search(request, compute, report)
        winner = search.best()
        study, before = request.final(winner), search.runs
        result = compute(study, lambda done, runs, text: report(before + done, before + runs, text))
        attributes = judgement(request, search, winner, study, result)
        with closing(Checkpoint(saved, study, to_continue=False)) as checkpoint:
            _save_somewhere(
                output,
                lambda at: write_result(
                    at, study, checkpoint, checkpoint.notes, attributes=attributes
                ),
            )
    return str(attributes["tuning"])


def _save_somewhere(output: Path, write: Callable[[Path], None]) -> None:
    """A search cannot resume. So if `output` cannot be written, the result is kept elsewhere."""
    try:
        write(output)
    except OSError as error:
        with suppress(OSError):
            write(kept := Path(tempfile.mkdtemp(prefix="mprk-"), "tuned.nc"))
            error.add_note(f"The result is kept in {kept}.")
        raise
