"""A dask worker that lives as long as its parent.

It is given a scratch folder and a name. The scheduler's address comes on its standard input.
"""

import asyncio
import logging
import os
import sys
from importlib import import_module

import dask
from distributed import Worker

from mprk_workers.child_processes import become_child
from mprk_workers.clusters.base import OWN_SETTINGS


async def _work(scheduler: str, scratch: str, name: str) -> None:
    async with Worker(
        scheduler,
        name=name,
        nthreads=1,
        memory_limit=0,
        local_directory=scratch,
        host="127.0.0.1",
        dashboard=False,
        dashboard_address="127.0.0.1:0",
    ) as worker:
        await worker.finished()


def main() -> None:
    logging.disable(logging.CRITICAL)  # the parent reports what goes wrong
    scratch, name = become_child()
    dask.config.set(OWN_SETTINGS)
    import_module("mprk_workers.dispatch.task")  # while the parent starts its scheduler
    if scheduler := sys.stdin.readline().strip():
        asyncio.run(_work(scheduler, scratch, name))
    os._exit(0)


if __name__ == "__main__":
    main()
