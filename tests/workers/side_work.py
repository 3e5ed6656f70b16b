"""What the tests give a side process to do. It imports little, so that the process starts soon."""

import os
import sys
import time
from functools import partial
from pathlib import Path

_kept = []


def keep(size):
    _kept.append(b"x" * size)
    return os.getpid()


def hold(file, size=0):
    """Write the process's id into the file, and go on until that is removed."""
    file.write_text(str(keep(size)))
    while file.exists():
        time.sleep(0.01)
    return os.getpid()


def count(stop):
    yield from range(stop)


def environment():
    return sys.prefix


if __name__ == "__main__":  # as a server
    from mprk_service.limits import Limits
    from mprk_workers.side_processes.pool import Call, SideProcesses
    from tests.workers import side_work

    SideProcesses(Limits()).run(Call(""), partial(side_work.hold, Path(sys.argv[1])))
