"""For a worker. Its runs at the first step size last as long as a file named slow exists."""

import os
import socket
import time
from pathlib import Path

from mprk_workers.dispatch import task


def dask_setup(worker):
    run_batch = task.run_batch
    mark = Path(f"running-{os.environ.get('SLURM_JOB_ID')}-{socket.gethostname()}-{os.getpid()}")

    def slowed(study, batch, references, pause):
        while batch.step == 0 and Path("slow").exists():
            mark.touch()
            pause()
            time.sleep(0.05)
        return run_batch(study, batch, references, pause)

    task.run_batch = slowed
