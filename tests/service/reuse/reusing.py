"""Run a study in this process, on top of earlier results."""

import tempfile
from contextlib import closing
from pathlib import Path

from mprk_service.diagnostics.notes import from_attributes
from mprk_service.integration.ensemble import never_stop
from mprk_service.results.netcdf import load_result
from mprk_service.results.result_file import write_result
from mprk_service.study.study import load_study
from mprk_workers.dispatch.task_source import Job
from mprk_workers.storage.checkpoint import Checkpoint
from mprk_workers.storage.earlier_results import named_results, pieces_from, save_pieces


def take(checkpoint, study, earlier):
    saved = list(checkpoint.batches())
    pieces = pieces_from(named_results(earlier), study, saved, checkpoint.runs_reused)
    save_pieces(pieces, checkpoint)


def compute_some(study, checkpoint, keeps=lambda: True, fails=lambda task: False):
    """Compute what the checkpoint lacks, but save only the batches that it `keeps`."""
    job = Job(study, checkpoint)
    while task := job.next_task(cores=1) or (job.retry_alone and job.retry_alone.popleft()):
        if fails(task):
            job.task_failed(task, "a worker died")
            continue
        reply = task.compute(study, never_stop)
        reply.records[:] = [record for record in reply.records if keeps()]
        job.receive(task, reply)


def result_of(study, checkpoint, folder):
    write_result(path := Path(folder, "result.nc"), study, checkpoint, checkpoint.notes)
    return load_result(path)


def reusing(written, *earlier, **faults):
    study = load_study(written)
    with (
        tempfile.TemporaryDirectory() as folder,
        closing(Checkpoint(Path(folder, "checkpoint"), study)) as checkpoint,
    ):
        if earlier:
            take(checkpoint, study, earlier)
        compute_some(study, checkpoint, **faults)
        assert faults or checkpoint.runs_done == study.runs, "a run is saved twice, or never"
        return result_of(study, checkpoint, folder)


def topics(result):
    return {note.topic for note in from_attributes(result.attrs)[0]}
