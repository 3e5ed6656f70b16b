"""A result from a checkpoint on disk, so that a side process can write it."""

from contextlib import closing
from pathlib import Path

from mprk_service.results.result_file import write_result
from mprk_service.study.study import accepted_study
from mprk_workers.storage.checkpoint import Checkpoint


def write_saved(path: Path, request: str, saved: Path) -> None:
    """Write the result of the study `request`, with the runs that are `saved` by now."""
    study = accepted_study(request)
    with closing(Checkpoint(saved, study, to_continue=False)) as checkpoint:
        write_result(path, study, checkpoint, checkpoint.notes)
