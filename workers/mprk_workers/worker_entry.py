"""What runs on a worker.

Arguments and results are bytes, which dask passes on without looking into them. A task needs
nothing from any other worker, so losing a worker loses only the tasks that it was running.
"""

import pickle
import time
import traceback
import zlib
from collections.abc import Callable

from distributed import get_worker, secede

_LONG_SECONDS = 1.0


class _CancelledError(Exception):
    pass


def run(key: str, study_text: bytes, task: bytes) -> bytes:
    from mprk_service.study.study import accepted_study
    from mprk_workers.task import Reply

    try:
        study = accepted_study(zlib.decompress(study_text).decode())
        reply = pickle.loads(task).compute(study, _pause(key))
    except _CancelledError:
        return b""
    except Exception:  # as text: an exception that dask cannot pickle breaks the whole client
        reply = Reply(error=traceback.format_exc(limit=-10))
    return pickle.dumps(reply, pickle.HIGHEST_PROTOCOL)


def _pause(key: str) -> Callable[[], None]:
    worker, long_from = get_worker(), time.monotonic() + _LONG_SECONDS

    def pause() -> None:
        nonlocal long_from
        # dask only marks a running task as cancelled; stopping is up to the task.
        state = worker.state.tasks.get(key)
        if state is None or state.state == "cancelled" or worker.status.name.startswith("clos"):
            raise _CancelledError
        if time.monotonic() > long_from:
            # Give up the worker's thread slot, so that other studies' tasks can start beside it.
            secede()
            long_from = float("inf")

    return pause
