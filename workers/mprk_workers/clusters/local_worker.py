"""A dask worker that lives exactly as long as the pipe from its parent.

Its arguments are a scratch folder and its name. The scheduler's address comes through the pipe.
"""

import asyncio
import logging
import os
import sys
import threading
from importlib import import_module

import dask
from distributed import Worker

from mprk_workers.clusters.base import OWN_SETTINGS

_NICENESS = 5  # with all cores busy, the server's replies go first


async def _work(scheduler: str) -> None:
    async with Worker(
        scheduler,
        name=sys.argv[2],
        nthreads=1,
        memory_limit=0,
        local_directory=sys.argv[1],
        host="127.0.0.1",
        dashboard=False,
        dashboard_address="127.0.0.1:0",
    ) as worker:
        await worker.finished()


def _exit_with_parent() -> None:
    sys.stdin.read()
    os._exit(0)


def main() -> None:
    logging.disable(logging.CRITICAL)  # the parent reports what goes wrong
    if hasattr(os, "nice"):
        os.nice(_NICENESS)
    dask.config.set(OWN_SETTINGS)
    import_module("mprk_workers.dispatch.task")  # while the parent starts its scheduler
    if scheduler := sys.stdin.readline().strip():
        threading.Thread(target=_exit_with_parent, daemon=True).start()
        asyncio.run(_work(scheduler))
    os._exit(0)


if __name__ == "__main__":
    main()
