"""The workers' side of `processes.Gate`. dask calls `dask_setup` as each worker starts."""

import os
import time
from contextlib import suppress
from pathlib import Path

from mprk_workers.dispatch.task import Task

FOLDER = Path(os.environ["GATE_FOLDER"])


def may_pass():
    with suppress(FileNotFoundError):
        (FOLDER / "ticket").unlink()
        return True
    return (FOLDER / "open").exists()


def dask_setup(worker):
    compute = Task.compute

    def compute_when_allowed(task, study, pause):
        while task.works and not may_pass():
            pause()
            time.sleep(0.01)
        return compute(task, study, pause)

    Task.compute = compute_when_allowed
